"""Rows that cannot be read. One stops a reading, unless a batch collects them so as to fail only their own series."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import pandas as pd

from inlapy.errors import DataError
from inlapy.io.labels.codes import as_code
from inlapy.io.labels.names import CORE
from inlapy.io.reading import Reading
from inlapy.support.arrays import Booleans


@dataclass(frozen=True)
class Fault:
    """`labels` are the strata of the row, by column, as far as its own file has them."""

    labels: dict[str, str]
    message: str


# So many different mistakes mean that a whole column was misread.
MOST_REFUSALS = 100
_collected: ContextVar[list[list[Fault]] | None] = ContextVar("faults", default=None)


@contextmanager
def collecting_faults() -> Iterator[list[list[Fault]]]:
    """The list gains the faults of each refusal."""
    refusals: list[list[Fault]] = []
    token = _collected.set(refusals)
    try:
        yield refusals
    finally:
        _collected.reset(token)


def is_collecting() -> bool:
    return _collected.get() is not None


def refuse(table: pd.DataFrame, rows: Booleans, reading: Reading, problem: str | Callable[[int], str]) -> None:
    """Raise an error at the first of these rows. While faults are collected, record the first of each series instead.

    The caller must then go on without their values. `problem` may depend on the row's position.
    """

    def error_at(row: int) -> DataError:
        return reading.error(problem(row) if callable(problem) else problem, table.index[row])

    refusals = _collected.get()
    if refusals is None or len(refusals) == MOST_REFUSALS:
        raise error_at(int(rows.argmax())) from None
    names = [name for name in table.columns if name not in CORE]
    strata = table[names].reset_index(drop=True)[rows]
    firsts = strata.drop_duplicates() if names else strata.iloc[:1]
    labels = (dict(zip(names, map(as_code, own), strict=True)) for own in firsts.to_numpy(dtype=object))
    refusals.append([Fault(own, str(error_at(row))) for own, row in zip(labels, firsts.index, strict=True)])
