"""Random walks of first and second order (Rue and Held, 2005, sections 3.3 and 3.4)."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy import sparse

from inlapy.errors import DataError
from inlapy.formula.frame import Frame
from inlapy.formula.options import computed, flag, is_constant, option
from inlapy.formula.syntax import Node
from inlapy.latent.cycle import Cycle
from inlapy.latent.penalties import Penalties, standardised
from inlapy.latent.prior import Context, Prior
from inlapy.latent.series import Series
from inlapy.latent.spike import read_coefficient_prior
from inlapy.support.arrays import Floats

FLAT = (0.0, np.inf)
# Rounding moves a mean by about 1e-15 sd times the structure's condition number.
WORST_CONDITION = 3e13


class RandomWalk(Series):
    sums_to_zero = True
    order: int
    # The mean variance of the unscaled walk around its flat part, over a span of 1.
    unit_variance: float
    cycle: Cycle | None = None

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.scale = 1.0
        self._check_condition()
        if flag(call, "scale", True):
            flat = sparse.csc_array(self._polynomials())
            self.scale = float(computed(call, "scale", lambda: standardised(self.structure(), flat)[0]))

    def _read_axis(self, frame: Frame) -> None:
        super()._read_axis(frame)
        options = self.call.options
        if not ("cyclic" in options and flag(self.call, "cyclic", False)):
            if "period" in options:
                raise options["period"].error("period= goes with cyclic=True.")
            return
        if self.categories and "period" in options:
            raise options["period"].error("A cycle of categories is as long as their list, so it takes no period=.")
        self.cycle = Cycle.read(self.call, self.axis, self.calendar)
        self.axis = self.cycle.axis(self.cycle.wrap(self.axis.values), self.call.text)

    def _positions(self, frame: Frame) -> Floats:
        positions = super()._positions(frame)
        return self.cycle.wrap(positions) if self.cycle else positions

    @property
    def labels(self) -> tuple[np.ndarray, ...]:
        return (self.cycle.labels(self.axis.values),) if self.cycle and self.calendar else super().labels

    def _spacings(self) -> Floats:
        """From each level to the next. Around a cycle the first follows the last."""
        if self.cycle is None:
            return np.diff(self.distance)
        length = self.cycle.period / (self.unit or self.axis.step or 1.0)
        return np.diff(self.distance, append=self.distance[0] + length)

    def _unscaled_variance(self) -> float:
        return self.unit_variance * self.distance[-1] ** (2 * self.order - 1)

    def typical_effect(self) -> float:
        return self._unscaled_variance() ** 0.5 if self.scale == 1 else 1.0

    def _check_condition(self) -> None:
        structure, values = self.structure(), self.axis.values
        variance = self._unscaled_variance()
        if np.linalg.norm(structure.values[structure.rows == structure.columns]) * variance > WORST_CONDITION:
            closest = int(np.diff(values).argmin())
            advice = (
                "Use harmonics()." if self.cycle else f"For a continuous covariate write smooth({self.index.text})."
            )
            raise DataError(
                f"The levels of {self.call.text} are too close together for their range to be computed accurately, as "
                f"{values[closest]:.15g} and {values[closest + 1]:.15g} are. {advice}"
            )

    def structure_weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        return Prior.weights(self, values)

    def null_space(self) -> sparse.csc_array:
        flat = np.array([prior == FLAT for prior in self.trend_priors], dtype=bool)
        free_trend = np.vstack([self.trend(), np.eye(len(flat))])[:, flat]
        return sparse.csc_array(np.hstack([np.pad(self._polynomials(), ((0, len(flat)), (0, 0))), free_trend]))

    def _polynomials(self) -> Floats:
        centred = self.distance - self.distance.mean()
        return np.vander(centred / np.abs(centred).max(), 1 if self.cycle else self.order, increasing=True)

    def _squares(self, coefficients: Floats) -> Penalties:
        size = len(self.axis.values)
        nodes = (np.arange(len(coefficients))[:, None] + np.arange(self.order + 1)) % size
        return Penalties.squares(size, nodes, coefficients).scaled(self.scale)


class FirstOrderWalk(RandomWalk, name="rw1"):
    """x_t - x_(t-1) ~ N(drift + slope t, sd^2 / scale), with t = 1, 2, ... A spacing h adds up h such steps."""

    options = ("scale", "drift", "slope", "unit", "cyclic", "period")
    order = 1
    unit_variance = 1 / 6

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        for name in ("drift", "slope"):
            node = option(call, name, "False")
            if not is_constant(node, False):
                if self.cycle:
                    raise node.error(f"A cyclic walk returns to its start, so it has no {name}.")
                self.coefficients += (name,)
                self.trend_priors.append(FLAT if is_constant(node, True) else read_coefficient_prior(node, context))
        # The trend is centred, so that a coefficient's prior mean leaves the effect's sum alone.
        self.middle, self.time_variance = self._sums().mean(axis=0), float(self.distance.var())
        self.assemble()

    def structure(self) -> Penalties:
        return self._squares(np.outer(self._spacings() ** -0.5, [-1.0, 1.0]))

    def _sums(self) -> Floats:
        t = self.distance + 1
        return np.column_stack([t, t * (t + 1) / 2])[:, [name in self.coefficients for name in ("drift", "slope")]]

    def trend(self) -> Floats:
        return self._sums() - self.middle

    def slab_weight(self, coefficient: str, values: Sequence[float]) -> tuple[float, Floats]:
        """As much information as one step holds (Kass and Wasserman, 1995)."""
        weight, slopes = super().slab_weight(coefficient, values)
        information = self.scale * (self.time_variance if coefficient == "slope" else 1.0)
        return information * weight, information * slopes


class SecondOrderWalk(RandomWalk, name="rw2"):
    """Each change of slope is N(0, sd^2 (h_i + h_(i+1)) / (2 scale)) (Lindgren and Rue, 2008)."""

    options: ClassVar[tuple[str, ...]] = ("scale", "unit", "cyclic", "period")
    order = 2
    unit_variance = 1 / 420
    fewest_levels = 3

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        self.assemble()

    def structure(self) -> Penalties:
        spacing = self._spacings()
        before, after = (spacing, np.roll(spacing, -1)) if self.cycle else (spacing[:-1], spacing[1:])
        changes = np.column_stack([1 / before, -1 / before - 1 / after, 1 / after])
        return self._squares(changes * np.sqrt(2 / (before + after))[:, None])
