"""Where the studies find third-party data, and where they leave their results."""

import os
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parent.parent
SHARED = Path(os.environ.get("INLAPY_SHARED", ROOT.parent / "shared"))
RESULTS = ROOT / "validation" / "results"


class MissingData(FileNotFoundError):
    """A study needs data that may not be distributed with inlapy."""


def shared_path(name):
    if not (SHARED / name).exists():
        raise MissingData(f"{name} is not under INLAPY_SHARED")
    return SHARED / name


def third_party(name, **options):
    return pd.read_csv(shared_path(f"data/third_party/{name}"), **options)


def publish(name, table):
    """Keep a study's table as validation/results/NAME.csv, and show it."""
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.4g")
    print(f"\n{name}\n{table.to_string(index=False, float_format='{:.4g}'.format)}", flush=True)
