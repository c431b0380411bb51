"""Every study in turn, or those named. Timings are apart, in `python -m validation.benchmark`."""

import importlib
import pkgutil
import sys

import validation
from validation.shared import MissingData

TIMINGS = ("benchmark", "batch_throughput", "read_speed", "samplers")


def main(names):
    """A study fails by returning False. One whose data is absent is skipped."""
    every = [module.name for module in pkgutil.iter_modules(validation.__path__) if module.name != "__main__"]
    failed = []
    for name in names or [name for name in every if name not in TIMINGS]:
        if study := getattr(importlib.import_module(f"validation.{name}"), "main", None):
            print(f"\n=== {name} ===", flush=True)
            sys.argv[1:] = []
            try:
                outcome = study()
            except MissingData as reason:
                print(f"Skipped: {reason}")
                continue
            failed += [name] * (outcome is False)
    print(f"\nFailed: {', '.join(failed)}" if failed else "\nNo study failed.")
    return bool(failed)


raise SystemExit(main(sys.argv[1:]))
