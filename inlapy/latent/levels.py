"""The levels of an index: which there are, how far apart, and which one a row has."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from inlapy.errors import DataError
from inlapy.formula.dates import Calendar, respelled
from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.formula.options import computed
from inlapy.formula.syntax import Node
from inlapy.support.arrays import Floats, Integers
from inlapy.support.limits import MAX_LEVELS

# A spacing is a whole number of steps if it is this close to one.
GRID_TOLERANCE = 1e-6
# New levels are drawn with dense algebra. An index that would take more steps than this is no sequence of periods.
MOST_STRIDES = 1000


@dataclass(frozen=True)
class Axis:
    """Sorted numeric levels. On a grid, `step` is the unit of distance; otherwise it is None and the unit is 1."""

    values: Floats
    step: float | None

    @staticmethod
    def of(index: Floats, name: str) -> "Axis":
        """A grid if at least half of the spacings equal the smallest, and that divides the rest. Gaps are levels."""
        values = np.unique(index)
        if len(values) < 2:
            return Axis(values, None)
        steps = np.diff(values) / np.diff(values).min()
        if not _whole(steps).all() or 2 * (np.round(steps) == 1).sum() < len(steps):
            return Axis(values, None)
        positions = np.concatenate([[0], np.cumsum(np.round(steps))])
        check_level_count(positions[-1] + 1, name, f" from {values[0]:g} to {values[-1]:g}")
        step = (values[-1] - values[0]) / positions[-1]
        grid = tidy_numbers(values[0] + step * np.arange(positions[-1] + 1))
        grid[positions.astype(int)] = values
        return Axis(grid, float(step))

    def distance(self, origin: float) -> Floats:
        """From the origin to each level, in the axis's unit."""
        distance = (self.values - origin) / (self.step or 1.0)
        return np.where(_whole(distance), np.round(distance), distance) if self.step else distance

    @property
    def last_step(self) -> float:
        """The length of a later period. It needs two levels."""
        return self.step or float(self.values[-1] - self.values[-2])

    def following(self, count: int) -> Floats:
        """The next values, each `last_step` after the one before."""
        return tidy_numbers(self.values[-1] + self.last_step * np.arange(1, count + 1))

    def widened(self, new: Floats, name: str, stride: float) -> "Axis":
        """With the new values, and the grid continued as far as they reach.

        Any other axis is continued in steps of `stride`, so that a distant level has the same distribution whether or
        not those before it were asked for. One long step would overstate the variance of a second-order walk.
        """
        values = np.union1d(self.values, new)
        if self.step is None:
            strides = (values[-1] - self.values[-1]) / stride
            between = self.values[-1] + stride * np.arange(
                1, strides - GRID_TOLERANCE if strides <= MOST_STRIDES else 0
            )
            return Axis(np.union1d(values, tidy_numbers(between)), None)
        held = Axis(values, self.step).distance(self.values[0])
        check_level_count(held[-1] - held[0], name, f" from {values[0]:g} to {values[-1]:g}")
        gaps = np.setdiff1d(np.arange(np.ceil(held[0]), held[-1]), held)
        return Axis(np.union1d(values, self.values[0] + self.step * gaps), self.step)


def read_axis(call: Node, role: str, index: Floats, name: str) -> Axis:
    """`Axis.of`, recorded with the call as ROLE_levels and ROLE_step. A step of 0 says that it is no grid."""
    axis = cache(lambda: Axis.of(index, name))
    values = computed(call, f"{role}_levels", lambda: axis().values)
    step = computed(call, f"{role}_step", lambda: axis().step or 0.0)
    return Axis(values, float(step) or None)


def read_calendar(call: Node, frame: Frame, index: Node) -> Calendar | None:
    """How a column of dates is counted, recorded with the call. None for any other index."""
    if not frame.holds_dates(index):
        return None
    found = cache(lambda: Calendar.of(frame.date_column(index.value)))
    unit = computed(call, "date_unit", lambda: found().unit)
    return Calendar(unit.item(), int(computed(call, "date_day", lambda: found().day)))


def positions_of(frame: Frame, index: Node, calendar: Calendar | None) -> Floats:
    """Each row's place along an ordered index."""
    if calendar is None and frame.holds_dates(index):
        raise DataError(f"Column {index.value!r} holds dates here, but held numbers in the fitted table.")
    return calendar.count(frame.date_column(index.value)) if calendar else tidy_numbers(frame.numbers(index))


def whole_steps(length: float, step: float) -> int:
    """The number of steps in a length, or 0 if that is not whole."""
    return round(length / step) if _whole(np.array(length / step)) else 0


def _whole(values: Floats) -> np.ndarray:
    return np.abs(values - np.round(values)) < GRID_TOLERANCE * np.maximum(1, np.abs(values))


def check_level_count(count: float, name: str, detail: str = "") -> None:
    if count > MAX_LEVELS:
        raise DataError(f"{name} would have {count:,.0f} levels{detail}; the limit is {MAX_LEVELS:,}.")


def levels_present(frame: Frame, indices: Sequence[Node]) -> tuple[np.ndarray, ...]:
    """The combinations that occur, sorted; a categorical column keeps its own order."""
    columns = [frame.labels(index) for index in indices]
    keys = np.zeros(len(frame), dtype=np.int64)
    for index, column in zip(indices, columns, strict=True):
        order = frame.categories(index)
        ranks = pd.Index(order).get_indexer(column) if order else np.unique(column, return_inverse=True)[1]
        _, first, keys = np.unique(keys * (ranks.max() + 1) + ranks, return_index=True, return_inverse=True)
    return tuple(column[first] for column in columns)


def read_groups(by: Node | None, frame: Frame) -> tuple[np.ndarray, Integers]:
    """The labels of `by=`, and each row's. Without it there is one group, whose label is empty."""
    if by is not None and by.kind == "constant":
        raise by.error("by= takes a column. Write its name without quotes.")
    groups = np.array([""]) if by is None else levels_present(frame, [by])[0]
    return groups, match_groups(by, groups, frame, "")


def match_groups(by: Node | None, groups: np.ndarray, frame: Frame, owner: str) -> Integers:
    if by is None:
        return np.zeros(len(frame), dtype=np.int64)
    labels = frame.labels(by)
    codes = match_levels((groups,), [labels])
    frame.require(codes >= 0, f"{by.text!r} must be one of the fitted groups of {owner}", labels)
    return codes


def match_levels(levels: Sequence[np.ndarray], columns: Sequence[np.ndarray]) -> Integers:
    """The position of each row's combination among the levels, or -1."""
    count = len(levels[0])
    keys = np.zeros(count + len(columns[0]), dtype=np.int64)
    for known, column in zip(levels, columns, strict=True):
        ranks = np.unique(np.concatenate([known, _like(known, column)]), return_inverse=True)[1]
        keys = ranks if len(levels) == 1 else np.unique(keys * (ranks.max() + 1) + ranks, return_inverse=True)[1]
    positions = np.full(keys.max() + 1, -1)
    positions[keys[:count]] = np.arange(count)
    return positions[keys[count:]]


def _like(known: np.ndarray, column: np.ndarray) -> np.ndarray:
    """Let 5 match '5' and '05', and a date its other spellings, since two tables may hold one column differently."""
    if known.dtype.kind == "U" and column.dtype.kind == "U":
        return respelled(column, known)
    if (known.dtype.kind == "f") == (column.dtype.kind == "f"):
        return column
    if known.dtype.kind == "f":
        return np.asarray(pd.to_numeric(column.astype(object), errors="coerce"), dtype=float)
    spelling = dict(zip(pd.to_numeric(known.astype(object), errors="coerce"), known, strict=True))
    return np.array([spelling.get(value, label_text(value)) for value in column])


def label_text(label: object) -> str:
    if isinstance(label, pd.Timestamp):
        return str(label).removesuffix(" 00:00:00")
    return f"{label:.15g}" if isinstance(label, float) else str(label)
