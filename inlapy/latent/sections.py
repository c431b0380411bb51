"""Cross-sections, one for each population and age, and their covariates in every period."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from inlapy.errors import DataError
from inlapy.formula.frame import Frame, columns_in, tidy_numbers
from inlapy.formula.options import is_constant, number, option
from inlapy.formula.syntax import Node
from inlapy.latent.areal import Areal
from inlapy.latent.levels import Axis, check_level_count, label_text, levels_present, match_levels, read_axis
from inlapy.latent.prior import Context
from inlapy.support import memory
from inlapy.support.arrays import Booleans, Floats, Integers

# A covariate with less than this share of its sd left after the others costs a factorisation ten of its digits.
LEAST_INDEPENDENCE = 1e-5
# Values that differ by less than this share of their size differ by rounding error.
ROUNDING = 1e-12


class Sections:
    """The full grid of populations, ages and periods. Arrays over it have a row for each cross-section, ages inmost.

    Penalties run over `times`, of which the first `fitted_periods` are the table's.
    """

    def __init__(self, call: Node, context: Context) -> None:
        self.frame = context.frame
        self.group, self.age, self.time = (_index(call, name) for name in ("group", "age", "time"))
        if self.time is None:
            raise call.error(f"{call.value}() needs the column of periods, as in time=year.")
        names = [index.value for index in self.indices]
        if len(set(names)) < len(names):
            raise call.error("group=, age= and time= must be different columns.")
        self.ages = self._axis(call, "age", self.age)
        fitted = self._axis(call, "time", self.time)
        self.times = _continued(fitted, option(call, "ahead", "0"))
        self.fitted_periods = len(fitted.values)
        self._read_groups(call, context)
        self.shape = len(self.groups), len(self.ages.values), len(self.times.values)
        self.count = self.shape[0] * self.shape[1]
        check_level_count(self.count * (len(call.arguments) + 1), call.text)
        memory.check(160.0 * math.prod(self.shape) * (len(call.arguments) + 1), f"The covariates of {call.value}()")
        self.cells = self.locate(self.frame), np.searchsorted(self.times.values, self.frame.labels(self.time))

    @property
    def indices(self) -> tuple[Node, ...]:
        return tuple(index for index in (self.group, self.age, self.time) if index is not None)

    def _axis(self, call: Node, role: str, index: Node | None) -> Axis:
        if index is None:
            return Axis(np.zeros(1), None)
        return read_axis(call, role, tidy_numbers(self.frame.numbers(index)), index.text)

    def _read_groups(self, call: Node, context: Context) -> None:
        """Without a graph, every two populations are equally alike."""
        graph = call.options.get("graph")
        self._regions: Areal | None = None
        wanted = not is_constant(graph, None) and (graph is not None or bool(context.graphs))
        if self.group is None:
            if wanted and graph is not None:
                raise graph.error("graph= goes with group=, the column of populations.")
            self.groups = np.array([""])
        elif wanted:
            self._regions = Areal(replace(call, arguments=(self.group,)), context)
            self.groups = self._regions.levels[0]
        else:
            self.groups = levels_present(self.frame, [self.group])[0]

    @cached_property
    def similarity(self) -> sparse.csr_array:
        if self._regions is None:
            return sparse.csr_array(1 - np.eye(len(self.groups)))
        return sparse.csr_array(self._regions.graph.adjacency, dtype=float)

    def locate(self, frame: Frame) -> Integers:
        """Each row's cross-section."""
        found = np.zeros(len(frame), dtype=np.int64)
        for index, levels in ((self.group, self.groups), (self.age, self.ages.values)):
            if index is None:
                continue
            labels = frame.labels(index)
            regions = self._regions if index is self.group else None
            codes = regions.locate(frame) if regions else match_levels((levels,), [labels])
            frame.require(codes >= 0, f"Every {index.text!r} must be one that has a fitted regression", labels)
            found = found * len(levels) + codes
        return found

    def name(self, section: int, period: int | None = None) -> str:
        group, age = divmod(section, self.shape[1])
        parts = [(self.group, self.groups[group]), (self.age, self.ages.values[age])]
        parts += [] if period is None else [(self.time, self.times.values[period])]
        return ", ".join(f"{index.text} {label_text(label)}" for index, label in parts if index) or "the table"

    def evaluate(self, node: Node) -> Floats:
        """An expression in every cell, or NaN where the table does not give it.

        Beyond the table, one that reads more than age and time keeps its last value.
        """
        values = self.frame.numbers(node, missing_allowed=True)
        if self.is_known_ahead(node):
            return self._grid.numbers(node).reshape(self.count, -1)
        cells, known = np.full((self.count, self.shape[2]), np.nan), np.isfinite(values)
        cells[self.cells[0][known], self.cells[1][known]] = values[known]
        agrees = np.isclose(cells[self.cells], values, ROUNDING, 0, equal_nan=True)
        self.frame.require(agrees, f"Rows of one cross-section and period must have the same {node.text!r}", values)
        cells[:, self.fitted_periods :] = cells[:, [self.fitted_periods - 1]]
        return cells

    def is_known_ahead(self, node: Node) -> bool:
        return set(columns_in(node)) <= set(self._grid.table.columns)

    @cached_property
    def _grid(self) -> Frame:
        _, ages, times = np.meshgrid(np.arange(self.shape[0]), self.ages.values, self.times.values, indexing="ij")
        columns = {index.value: values.ravel() for index, values in ((self.age, ages), (self.time, times)) if index}
        return Frame(pd.DataFrame(columns), self.frame.means)


class Covariates:
    """Z_i for each cross-section i: a constant, then the covariates with mean 0 and sd 1 over the table's periods.

    A cross-section has no coefficient for a covariate that is empty or constant there, and a zero column in its place.
    Z_i = basis_i triangle_i, where the basis is orthonormal.
    """

    def __init__(self, nodes: tuple[Node, ...], sections: Sections) -> None:
        self.nodes, self.sections = nodes, sections
        self.names = ["constant", *(node.text for node in nodes)]
        raw = np.stack([np.ones((sections.count, sections.shape[2])), *map(self._read, nodes)], axis=2)
        fitted = raw[:, : sections.fitted_periods]
        spreads = fitted.std(axis=1)
        self.used: Booleans = spreads > ROUNDING * np.abs(fitted).max(axis=1)
        self.centres, self.spreads = np.where(self.used, fitted.mean(axis=1), 0), np.where(self.used, spreads, 1)
        self.used[:, 0] = True
        for node, used in zip(nodes, self.used.T[1:], strict=True):
            if not used.any():
                raise node.error(f"{node.text!r} changes over time in no cross-section, so it cannot be a covariate.")
        self.values = np.where(self.used[:, None], (raw - self.centres[:, None]) / self.spreads[:, None], 0)
        basis, self.triangle = self._factor(self.values)
        self.basis = basis[:, : sections.shape[2]]
        self._check_independence()

    def _factor(self, values: Floats) -> tuple[Floats, Floats]:
        """Extra rows keep the columns that are not used apart from the others."""
        return np.linalg.qr(np.hstack([values, np.eye(len(self.names)) * ~self.used[:, None]]))

    def _read(self, node: Node) -> Floats:
        cells, sections = self.sections.evaluate(node), self.sections
        gaps = np.isnan(cells) & ~np.isnan(cells).all(axis=1, keepdims=True)
        if gaps.any():
            raise DataError(
                f"The covariate {node.text!r} has no value for {sections.name(*np.argwhere(gaps)[0])}. The penalties "
                "need it in every period, so give it there, in a row with an empty response if need be. To leave it "
                "out of a cross-section, empty it in all of that cross-section's rows."
            )
        return cells

    def _check_independence(self) -> None:
        periods = self.sections.fitted_periods
        left = np.abs(self._factor(self.values[:, :periods])[1].diagonal(axis1=1, axis2=2)) / np.sqrt(periods)
        for section, covariate in np.argwhere(self.used & (left < LEAST_INDEPENDENCE))[:1]:
            raise self.nodes[covariate - 1].error(
                f"In {self.sections.name(section)}, this covariate is a combination of the constant and those before "
                f"it over the {periods} periods, or too nearly so to be told apart. Leave one out."
            )

    def at(self, frame: Frame) -> Floats:
        """Z for any rows, standardised as the table was."""
        owners = self.sections.locate(frame)
        used, raw = self.used[owners], np.ones((len(frame), len(self.names)))
        for place, node in enumerate(self.nodes, 1):
            rows = used[:, place]
            for name in columns_in(node) if rows.any() else ():
                if name not in frame.table.columns:
                    raise DataError(f"The rows to predict need the column {name!r}. Give it with future= or --future.")
            raw[rows, place] = Frame(frame.table[rows], frame.means).numbers(node) if rows.any() else 0
        return np.where(used, (raw - self.centres[owners]) / self.spreads[owners], 0)


def _index(call: Node, name: str) -> Node | None:
    node = call.options.get(name)
    if node is not None and node.kind != "name":
        raise node.error(f"{name}= takes a column. Write its name without quotes.")
    return node


def _continued(axis: Axis, ahead: Node) -> Axis:
    """With as many further periods as reach this far beyond the last, in the units of the time column."""
    if not (length := number(ahead, "ahead=")):
        return axis
    if length < 0 or len(axis.values) < 2:
        raise ahead.error("ahead= is a length of time that is not negative, and needs two or more periods to continue.")
    periods = np.ceil(round(length / axis.last_step, 9))
    check_level_count(periods, f"ahead={ahead.text}")
    return Axis(np.append(axis.values, axis.following(int(periods))), axis.step)
