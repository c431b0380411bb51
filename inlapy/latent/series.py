"""What priors along an ordered index share: their axis, a trend, and continuation to new levels."""

import copy
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from inlapy.formula.dates import Calendar
from inlapy.formula.frame import Frame
from inlapy.formula.options import positive
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import normal_text
from inlapy.latent.levels import Axis, match_levels, positions_of, read_axis, read_calendar
from inlapy.latent.penalties import Penalties
from inlapy.latent.prior import Context, Extension, LinearMap, Prior
from inlapy.latent.spike import Selectable, Spike
from inlapy.support.arrays import Floats, Integers


class Series(Prior):
    """The effect minus its trend W b has the subclass's precision. The coefficients b are nodes after the levels."""

    fewest_levels = 2

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.index = self.single_index()
        self.categories: list[str] | None = None
        self.calendar: Calendar | None = None
        self._read_axis(context.frame)
        self.levels = (np.array(self.categories) if self.categories else self.axis.values,)
        if self.level_count < self.fewest_levels:
            raise call.error(f"This term needs at least {self.fewest_levels} levels, but has {self.level_count}.")
        self.unit = positive(call.options["unit"], "unit=") if "unit" in call.options else None
        self.origin = float(self.axis.values[0])
        # The mean and the sd of each trend coefficient's prior; an infinite sd is flat.
        self.trend_priors: list[tuple[float, float] | Spike] = []

    def _read_axis(self, frame: Frame) -> None:
        self.categories = frame.categories(self.index)
        if self.categories:
            self.axis = Axis(np.arange(len(self.categories), dtype=float), 1.0)
        else:
            self.calendar = read_calendar(self.call, frame, self.index)
            self.axis = read_axis(self.call, "index", self._positions(frame), self.call.text)

    @property
    def labels(self) -> tuple[np.ndarray, ...]:
        return (self.calendar.dates(self.axis.values),) if self.calendar else self.levels

    @abstractmethod
    def structure(self) -> Penalties:
        """The penalties over the levels of `axis`, without the trend."""

    @abstractmethod
    def structure_weights(self, values: Sequence[float]) -> tuple[Floats, Floats]: ...

    def trend(self) -> Floats:
        """W, with a column for each of `coefficients`."""
        return np.zeros((len(self.axis.values), 0))

    @property
    def distance(self) -> Floats:
        """From the first fitted level to each, in `unit=` of the index, or else in steps of its grid."""
        axis = self.axis if self.unit is None else Axis(self.axis.values, self.unit)
        return axis.distance(self.origin)

    def slab_weight(self, coefficient: str, values: Sequence[float]) -> tuple[float, Floats]:
        """The precision of a slab that was given no sd, and its derivatives."""
        weights, slopes = self.structure_weights(values)
        return weights[0], slopes[0]

    @property
    def _normals(self) -> Floats:
        """The mean and the sd of each coefficient. One with a point mass has a penalty of its own, so is flat here."""
        return np.array([(0.0, np.inf) if isinstance(p, Spike) else p for p in self.trend_priors]).reshape(-1, 2).T

    def assemble(self) -> None:
        size, precisions = len(self.axis.values), self._normals[1] ** -2.0
        parts = [self.structure().around(self.trend()) if self.coefficients else self.structure()]
        self._has_trend_penalty = bool(precisions.any())
        parts += [Penalties.diagonal(precisions)] * self._has_trend_penalty
        self.selectable = ()
        for place, prior in enumerate(self.trend_priors):
            if isinstance(prior, Spike):
                penalty = sum(part.count for part in parts)
                self.selectable += (Selectable(self.coefficients[place], size + place, penalty, prior),)
                parts.append(Penalties.diagonal(np.eye(len(precisions))[place]))
        self._slabs = parts[1:]
        self.trend_penalty_count = len(self._slabs)
        self.penalties = Penalties.stack(parts, [0] + [size] * len(self._slabs))

    def decoupled(self) -> tuple[Penalties, sparse.csr_array] | None:
        """u holds the effect minus its trend, and then the coefficients."""
        if not self._slabs:
            return None
        size, width = self.trend().shape
        shear = sparse.hstack([sparse.csr_array((size + width, size)), np.pad(self.trend(), ((0, width), (0, 0)))])
        penalties = Penalties.stack([self.structure(), *self._slabs], [0] + [size] * len(self._slabs))
        return penalties, sparse.csr_array(shear)

    def weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        weights, slopes = self.structure_weights(values)
        if not (self._has_trend_penalty or self.selectable):
            return weights, slopes
        still = np.zeros(len(values))
        added = [(1.0, still)] * self._has_trend_penalty + [
            self.slab_weight(each.coefficient, values) if each.spike.sd is None else (each.spike.sd**-2, still)
            for each in self.selectable
        ]
        return np.concatenate([weights, [own for own, _ in added]]), np.concatenate([slopes, [own for _, own in added]])

    def describe(self) -> dict[str, str]:
        trend = (prior.text if isinstance(prior, Spike) else normal_text(*prior) for prior in self.trend_priors)
        return super().describe() | dict(zip(self.coefficients, trend, strict=True))

    def mean(self) -> Floats:
        return np.concatenate([self.trend() @ self._normals[0], self._normals[0]])

    @property
    def stride(self) -> float:
        """The spacing of the levels that follow the fitted ones."""
        return self.axis.last_step if len(self.axis.values) > 1 else np.inf

    def widened(self, axis: Axis) -> "Series":
        wider = copy.copy(self)
        wider.axis = axis
        wider.assemble()
        return wider

    def locate(self, frame: Frame) -> Integers:
        return match_levels(self.levels, [frame.labels(self.index) if self.categories else self._positions(frame)])

    def extension(self, frame: Frame) -> Extension:
        """The same prior on a wider axis, conditioned on the fitted nodes: N(-Q_nn^-1 Q_no x, Q_nn^-1)."""
        if self.categories:
            return super().extension(frame)
        wanted = self._positions(frame)
        wider = self.widened(self.axis.widened(wanted, self.call.text, self.stride))
        values = wider.axis.values
        fitted = np.isin(values, self.axis.values)
        later = values > self.axis.values[-1]
        new = np.concatenate([np.flatnonzero(later), np.flatnonzero(~fitted & ~later)[::-1]])
        old = np.concatenate([np.flatnonzero(fitted), np.arange(len(values), wider.size)])

        def conditional(parameters: Sequence[float]) -> tuple[LinearMap, LinearMap]:
            rows = wider.penalties.matrix(wider.weights(parameters)[0])[new].toarray()
            # Q_nn = U U' with U upper triangular, so that U'^-1 is lower triangular.
            upper = linalg.cholesky(rows[:, new][::-1, ::-1], lower=True)[::-1, ::-1]
            root = linalg.solve_triangular(upper, np.eye(len(new))).T
            regression = -root @ (root.T @ rows[:, old])
            return regression.__matmul__, root.__matmul__

        return Extension(match_levels((values[new],), [wanted]), len(new), conditional)

    def _positions(self, frame: Frame) -> Floats:
        return positions_of(frame, self.index, self.calendar)
