"""Which columns of a table tell its populations apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from inlapy.io.labels.sexes import parse_sex
from inlapy.latent.levels import label_text
from inlapy.posterior.fit import Fit, internals
from inlapy.support.arrays import Integers


def population_columns(fit: Fit, axes: Sequence[str]) -> list[str]:
    """A named model's group, and the fewest further columns that separate rows with the same `axes`."""
    table, indices = fit.data, internals(fit).index_columns()
    group = (fit.named or {}).get("group")
    chosen: list[Any] = [group] if group in table.columns else []
    skipped = {*axes, *chosen, *internals(fit).outcome_columns(), "age_width", "year_width"}
    names = [name for name in table.columns if name not in skipped and (name in indices or _holds_labels(table[name]))]
    codes = pd.DataFrame({name: pd.factorize(table[name])[0] for name in [*axes, *chosen, *names]}, table.index)

    def cells(columns: list[str]) -> int:
        return len(codes.drop_duplicates([*axes, *columns])) if axes or columns else 1

    # Text and the model's own indices come before numbers, which may be covariates.
    for name in sorted(names, key=lambda n: (n not in indices, table[n].dtype.kind in "iuf", codes[n].max())):
        if cells(chosen) < len(table) and cells([*chosen, name]) > cells(chosen):
            chosen.append(name)
    for name in [name for name in chosen if name != group]:
        if cells(others := [other for other in chosen if other != name]) == cells(chosen):
            chosen = others
    return [name for name in table.columns if name in chosen]


def _holds_labels(column: pd.Series) -> bool:
    return column.dtype.kind != "f" or bool((column == column.round()).all())


def number_populations(table: pd.DataFrame, columns: Sequence[str]) -> tuple[Integers, pd.DataFrame]:
    """Each row's population, and the populations' labels in order of first appearance."""
    if not columns:
        return np.zeros(len(table), dtype=np.int64), pd.DataFrame(index=range(1))
    codes = table.groupby(list(columns), sort=False, dropna=False, observed=True).ngroup().to_numpy()
    return codes, table[list(columns)].iloc[np.unique(codes, return_index=True)[1]].reset_index(drop=True)


def overlap_notes(table: pd.DataFrame, columns: Sequence[str]) -> list[str]:
    """A note for each column that holds a total beside its parts, so that a sum over it counts events twice."""
    notes = []
    for name in columns:
        labels = [label for label in table[name].unique() if isinstance(label, str)]
        wholes = [label for label in labels if parse_sex(label) == "total"]
        if wholes and len(wholes) < len(labels):
            notes.append(
                f"The sum runs over {name}, which has {wholes[0]!r} beside other values. If that is their total, "
                f"events are counted twice: add {name!r} to by=."
            )
    return notes


def population_names(labels: pd.DataFrame) -> list[str]:
    columns = [labels[name].tolist() for name in labels.columns]
    return [", ".join(label_text(column[row]) for column in columns) for row in range(len(labels))]
