"""Time the readers on a million-row CSV beside pandas.read_csv. Each must take at most three times as long.

python validation/read_speed.py
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from inlapy.io.layout.table import read_table
from inlapy.io.registry import read

LIMIT = 3
REPEATS = 5


def million_rows(labelled: bool) -> pd.DataFrame:
    """Either plain numbers, or a download's labels with leading zeros, age groups and whole populations."""
    rng = np.random.default_rng(0)
    ages = [*(f"{age}-{age + 4} years" for age in range(0, 95, 5)), "95+ years"] if labelled else range(100)
    regions = [f"{code:05d}" if labelled else f"R{code}" for code in range(10_000 // len(ages))]
    levels = [regions, ["female", "male"], ages, range(1970, 2020)]
    table = pd.MultiIndex.from_product(levels, names=["region", "sex", "age", "year"]).to_frame(index=False)
    exposure = rng.uniform(1e3, 1e6, len(table)).round(0 if labelled else 2)
    return table.assign(deaths=rng.poisson(exposure * 1e-3), exposure=exposure.astype(int) if labelled else exposure)


def best_seconds(readers: dict[str, Callable[[Path], pd.DataFrame]], path: Path) -> dict[str, float]:
    """The readers take turns, so that a busy machine slows them alike."""
    seconds = dict.fromkeys(readers, np.inf)
    for _ in range(REPEATS):
        for name, reader in readers.items():
            start = time.perf_counter()
            rows = len(reader(path))
            seconds[name] = min(seconds[name], time.perf_counter() - start)
            assert rows == 1_000_000
    return seconds


def main() -> int:
    readers = {"pandas.read_csv": pd.read_csv, "read": read, "read_table": read_table}
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        for labelled in (False, True):
            path = Path(folder, "million.csv")
            million_rows(labelled).to_csv(path, index=False)
            seconds = best_seconds(readers, path)
            print(f"{'Labelled' if labelled else 'Plain'} table, {path.stat().st_size / 1e6:.0f} MB")
            for name, taken in seconds.items():
                worst = max(worst, ratio := taken / seconds["pandas.read_csv"])
                print(f"  {name:16} {taken:5.2f} s  {ratio:4.1f} x")
    print(f"Worst ratio {worst:.1f}; the limit is {LIMIT}.")
    return int(worst > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
