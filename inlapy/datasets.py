"""Real tables that ship with the package. The README beside them gives their sources."""

from pathlib import Path

import pandas as pd

from inlapy.errors import InputError, unknown

__all__ = ["load", "path"]

NAMES = ("denmark_mortality", "denmark_testis_cancer")


def path(name: str) -> Path:
    """The CSV file of a bundled table."""
    if name not in NAMES:
        raise InputError(unknown("dataset", name, NAMES))
    package = Path(__file__).resolve().parent
    # A wheel holds the folder inside the package, and a checkout beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return folder / f"{name}.csv"


def load(name: str) -> pd.DataFrame:
    """A fresh copy of "denmark_mortality" or "denmark_testis_cancer"."""
    return pd.read_csv(path(name))
