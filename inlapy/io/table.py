"""A plain table with the user's own columns and rows."""

import io

import pandas as pd

from inlapy.io.files import PathLike, decode, load


def read_table(path: PathLike) -> pd.DataFrame:
    """Empty cells are NaN. Codes with leading zeros stay text, and so does a region called NA."""
    table = pd.read_csv(io.StringIO(decode(load(path), path)), dtype=str, keep_default_na=False, na_values=[""])
    for name in table.columns:
        numbers = pd.to_numeric(table[name], errors="coerce")
        if (numbers.notna() | table[name].isna()).all() and not table[name].str.match(r"0\d").any():
            table[name] = numbers
    return table
