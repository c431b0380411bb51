"""Work on a column through its distinct labels, so that a million rows cost no more than a hundred."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from inlapy.io.files.sheets import cell_text
from inlapy.support.arrays import Booleans, Integers

# A prime, so that the sample does not fall in step with a cycle of ages or years.
_SAMPLING_STRIDE = 97


def distinct(column: pd.Series) -> tuple[Integers, list[str]]:
    """Each row's position among the labels in use, and those labels as text. A missing cell is ''."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, values = column.array.codes, column.cat.categories
    else:
        codes, values = pd.factorize(column)
    labels = [*map(cell_text, values.tolist()), ""]
    # Most labels turn up in a sample, which spares a pass over all the rows.
    seen = np.zeros(len(labels), dtype=bool)
    seen[codes[::_SAMPLING_STRIDE]] = True
    if not seen[:-1].all() or codes.min(initial=0) < 0:
        seen[codes] = True
    positions: dict[str, int] = {}
    renumbered = np.zeros(len(labels), dtype=np.intp)
    renumbered[seen] = [positions.setdefault(labels[code], len(positions)) for code in np.flatnonzero(seen).tolist()]
    unchanged = not seen[-1] and len(positions) == len(values)
    # A category's codes may have 8 bits, and NumPy 1 lets their sum with a scalar overflow in silence.
    return codes.astype(np.intp, copy=False) if unchanged else renumbered[codes], list(positions)


def labels_of(column: pd.Series) -> list[str]:
    return distinct(column)[1]


def labelled(codes: Integers, labels: Sequence[str]) -> pd.Categorical:
    """The column `labels[codes]`, where labels may repeat."""
    merged, categories = pd.factorize(np.array(labels, dtype=object))
    codes = codes if len(categories) == len(labels) else merged[codes]
    return pd.Categorical.from_codes(codes, pd.Index(categories, dtype=object), validate=False)


def recoded(column: pd.Series, rename: Callable[[str], str]) -> pd.Categorical:
    codes, labels = distinct(column)
    return labelled(codes, [rename(label) for label in labels])


def rows_where(column: pd.Series, test: Callable[[str], object]) -> Booleans:
    codes, labels = distinct(column)
    return np.array([bool(test(label)) for label in labels], dtype=bool)[codes]


def blank(column: pd.Series) -> Booleans:
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, (empty,) = column.array.codes, np.nonzero(column.cat.categories == "")
        return (codes < 0) | (codes == empty[0]) if len(empty) else codes < 0
    return column.isna().to_numpy() if column.dtype.kind in "iuf" else rows_where(column, lambda label: not label)


def filled_down(column: pd.Series) -> pd.Categorical:
    codes, labels = distinct(column)
    return labelled(codes[np.maximum.accumulate(np.where(blank(column), 0, np.arange(len(codes))))], labels)


def cell_ids(table: pd.DataFrame, keys: Sequence[str]) -> Integers:
    """Number the combinations of the keys in order of appearance."""
    ids = np.zeros(len(table), dtype=np.int64)
    for key in keys:
        codes, values = pd.factorize(table[key], use_na_sentinel=False)
        ids = pd.factorize(ids * len(values) + codes)[0]
    return ids


def first_rows(ids: Integers) -> Integers:
    return np.unique(ids, return_index=True)[1]
