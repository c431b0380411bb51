"""A seasonal pattern that may change from one cycle to the next (Rue and Held, 2005, section 3.4)."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from inlapy.errors import DataError
from inlapy.formula.options import computed, flag, positive
from inlapy.formula.syntax import Node
from inlapy.latent.levels import whole_steps
from inlapy.latent.penalties import Penalties, standardised
from inlapy.latent.prior import Context, Prior
from inlapy.latent.series import Series
from inlapy.support.arrays import Floats


class Seasonal(Series, name="seasonal"):
    """The sums of m consecutive levels are independently N(0, sd^2 / scale), where m steps make a period.

    The prior is flat in the m - 1 patterns that repeat exactly and sum to zero, so Q has rank n - m + 1.
    """

    options = ("period", "scale")

    def __init__(self, call: Node, context: Context) -> None:
        super().__init__(call, context)
        if "period" in call.options:
            period = positive(call.options["period"], "period=")
        elif self.calendar and self.calendar.unit == "month":
            period = self.calendar.year
        else:
            raise call.error(
                "Give a whole number of steps, as in seasonal(t, period=12). For a year of weeks or days, which is "
                "none, use rw2(date, cyclic=True) or harmonics(date)."
            )
        if self.axis.step is None:
            raise call.error("seasonal() needs an evenly spaced index. Use harmonics() for any other.")
        self.length = whole_steps(period, self.axis.step)
        if not 2 <= self.length < self.level_count:
            raise call.error(
                f"The period must be a whole number of the index's steps of {self.axis.step:g}: at least 2, and fewer "
                f"than its {self.level_count} levels."
            )
        self.scale = 1.0
        if flag(call, "scale", True):
            self.scale = float(computed(call, "scale", lambda: standardised(self.structure(), self.null_space())[0]))
        self.assemble()

    def structure(self) -> Penalties:
        size = len(self.axis.values)
        if (self.distance != np.round(self.distance)).any():
            raise DataError(f"{self.call.text} has no value between the steps of its index.")
        shape = (size - self.length + 1, size)
        sums = sparse.diags_array([1.0] * self.length, offsets=range(self.length), shape=shape)
        return Penalties.of(self.scale * (sums.T @ sums))

    def structure_weights(self, values: Sequence[float]) -> tuple[Floats, Floats]:
        return Prior.weights(self, values)

    def null_space(self) -> sparse.csc_array:
        """Each season against the next."""
        contrasts = sparse.csr_array(np.diff(np.eye(self.length), axis=1))
        return sparse.csc_array(contrasts[np.arange(self.level_count) % self.length])
