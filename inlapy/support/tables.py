"""Polars and Arrow tables as pandas holds them. Neither library is imported."""

from typing import Any

import pandas as pd


def as_pandas(table: Any) -> Any:
    """A DataFrame for a Polars or Arrow table. Anything else is returned as it is, for the caller to judge."""
    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(table).__mro__}
    if ("polars", "LazyFrame") in kinds:
        return as_pandas(table.collect())
    if ("polars", "DataFrame") in kinds:
        # Column by column, because Polars' own conversion needs pyarrow.
        return pd.DataFrame({column.name: _polars_column(column) for column in table.get_columns()})
    if kinds & {("pyarrow", "Table"), ("pyarrow", "RecordBatch")}:
        return table.to_pandas(date_as_object=False)
    return table


def _polars_column(column: Any) -> Any:
    """Only an Enum has an order of categories that its user chose. A Categorical is plain text."""
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    return column.to_list() if kind in ("List", "Array", "Struct") else column.to_numpy()
