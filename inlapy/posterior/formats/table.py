"""A DataFrame as JSON and plain arrays, with its index, its text and the order of its categories."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd


def store_table(table: pd.DataFrame) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    index = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    stored = [_store(column) for column in (*index, *(column for _, column in table.items()))]
    descriptions = [description for description, _ in stored]
    arrays = {str(place): values for place, (_, values) in enumerate(stored)}
    return {"index": descriptions[: len(index)], "columns": descriptions[len(index) :]}, arrays


def restore_table(description: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> pd.DataFrame:
    depth = len(description["index"])
    every = [_restore(own, arrays[str(at)]) for at, own in enumerate(description["index"] + description["columns"])]
    if len({len(column) for column in every}) != 1:
        raise ValueError("the table's columns differ in length")
    index = pd.MultiIndex.from_arrays(every[:depth]) if depth > 1 else pd.Index(every[0])
    return pd.concat(every[depth:], axis=1, keys=[column.name for column in every[depth:]]).set_axis(index)


def _plain(value: object) -> object:
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _store(column: pd.Series | pd.Index) -> tuple[dict[str, Any], np.ndarray]:
    description: dict[str, Any] = {"name": _plain(column.name)}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return description, column.to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.array.codes, column.dtype.categories
        description["ordered"] = bool(column.dtype.ordered)
    elif column.dtype.kind in "biuf":
        return description | {"nullable": str(column.dtype)}, column.to_numpy(dtype=float, na_value=np.nan)
    else:
        # Databases give these. As plain text they would no longer be taken for a slope's numbers.
        description |= {"decimal": True} if pd.api.types.infer_dtype(column) == "decimal" else {}
        codes, labels = pd.factorize(column.astype(object).map(_plain, na_action="ignore").astype(object))
    return description | {"labels": [_plain(label) for label in labels]}, codes


def _restore(description: Mapping[str, Any], values: np.ndarray) -> pd.Series:
    column: Any = values
    if "ordered" in description:
        column = pd.Categorical.from_codes(values, description["labels"], ordered=description["ordered"])
    elif "labels" in description:
        labels = map(Decimal, description["labels"]) if description.get("decimal") else description["labels"]
        column = np.array([*labels, np.nan], dtype=object)[values]
    elif description.get("nullable", "").startswith(("Int", "UInt", "Float", "boolean")):
        column = pd.Series(values).astype(description["nullable"])
    return pd.Series(column, name=description["name"])
