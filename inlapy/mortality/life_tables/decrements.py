"""The arithmetic of a life table (Preston, Heuveline and Guillot, 2001, chapter 3), on many draws at once.

Arrays have the age groups along their first axis.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from inlapy.support.arrays import Floats

# A table that is extrapolated ends with this open age, as in the Human Mortality Database.
OLDEST = 110
# The curve that extends a table is fitted to its last ages, over this many years.
FITTED_SPAN = 10
# Andreev and Kingkade's (2015) a0 is linear in m0 between these points, and constant after them.
_A0 = {
    "female": ((0, 0.01724, 0.06891), (0.14903, 0.11359, 0.31411)),
    "male": ((0, 0.0230, 0.08307), (0.14929, 0.10335, 0.29915)),
}
# The same for Coale and Demeny's years lived at ages 1-4.
_A1 = {"female": ((0, 0.107), (1.522, 1.3596)), "male": ((0, 0.107), (1.651, 1.3497))}
# Of the deaths in a first group such as 0-4, about this share are infants'.
INFANT_SHARE = 0.8


def extrapolated(ages: Floats, widths: Floats, rates: Floats) -> tuple[Floats, Floats, Floats]:
    """With single ages added up to `OLDEST`+, on Kannisto's curve logit m = a + b x, fitted to each draw."""
    end, middles = ages[-1] + widths[-1], ages + widths / 2
    last = slice(min(np.searchsorted(ages, end - FITTED_SPAN - 1e-9), len(ages) - 2), None)
    centred, logits = middles[last] - middles[last].mean(), logit(np.clip(rates[last], 1e-12, 0.99))
    slope = np.maximum(np.tensordot(centred / (centred @ centred), logits, 1), 0)
    added = np.arange(end, max(end, OLDEST) + 0.5)
    curve = expit(logits.mean(axis=0) + np.multiply.outer(added + 0.5 - middles[last].mean(), slope))
    return np.append(ages, added), np.r_[widths, np.ones(len(added) - 1), np.inf], np.concatenate([rates, curve])


def years_lived_by_the_dying(
    ages: Floats, widths: Floats, rates: Floats, female_share: Floats | float, a0: float | None = None
) -> Floats:
    """ax: a half for single ages, the rules for infants and children, and `_in_wide_groups` for the rest."""

    def by_sex(rule: Mapping[str, tuple[Sequence[float], Sequence[float]]]) -> Floats:
        female, male = (np.interp(rates[0], *rule[sex]) for sex in ("female", "male"))
        return female_share * female + (1 - female_share) * male

    ax, from_birth = np.empty(rates.shape), ages[0] == 0
    ax[:] = _column(widths / 2, rates)
    adult = np.flatnonzero(np.isfinite(widths) & (ages > 0))
    if (widths[adult] > 1).any():
        wide = widths[adult] > 1
        ax[adult[wide]] = _in_wide_groups(ages[adult], widths[adult], rates[adult])[wide]
    if from_birth and widths[0] >= 1:
        later = (1 + widths[0]) / 2
        ax[0] = by_sex(_A0) if widths[0] == 1 else INFANT_SHARE * 0.15 + (1 - INFANT_SHARE) * later
    if from_birth and widths[:2].tolist() == [1, 4]:
        ax[1] = by_sex(_A1)
    if from_birth and a0 is not None:
        ax[0] = a0
    return ax


def _in_wide_groups(ages: Floats, widths: Floats, rates: Floats) -> Floats:
    """Deaths fall as exp(-(m - k) t) within a group, where k is the slope of log m. Their mean time is n g(n (m - k)).

    g(z) = 1 / z - 1 / (e^z - 1). To first order that is Greville's n / 2 - n^2 (m - k) / 12, but it stays within the
    group at any rate, and is exact for a constant hazard.
    """
    n, logs = _column(widths, rates), np.log(np.maximum(rates, 1e-300))
    slopes = np.gradient(logs, ages + widths / 2, axis=0) if len(ages) > 1 else 0.0
    z = np.minimum(n * (rates - slopes), 700)
    safe = np.where(np.abs(z) < 1e-4, 1.0, z)
    return n * np.where(np.abs(z) < 1e-4, 0.5 - z / 12, 1 / safe - 1 / np.expm1(safe))


def _column(values: Floats, like: Floats) -> Floats:
    return values.reshape(-1, *[1] * (like.ndim - 1))


@dataclass(frozen=True)
class Decrements:
    """q = n m / (1 + (n - a) m), and 1 in an open group. If the last group is closed, every sum stops at its end."""

    ages: Floats
    widths: Floats
    mx: Floats
    assumed_ax: Floats

    @cached_property
    def ax(self) -> Floats:
        """At most 1 / m, at which everyone dies."""
        return np.minimum(self.assumed_ax, 1 / self.mx)

    @cached_property
    def lived(self) -> Floats:
        """The years lived in a group by one who enters it: q / m."""
        inverse = _column(1 / self.widths, self.mx)
        return 1 / (inverse + (1 - self.ax * inverse) * self.mx)

    @cached_property
    def qx(self) -> Floats:
        return np.minimum(self.lived * self.mx, 1)

    @cached_property
    def lx(self) -> Floats:
        """From a radix of 1."""
        return np.concatenate([np.ones_like(self.mx[:1]), np.cumprod(1 - self.qx[:-1], axis=0)])

    @cached_property
    def ex(self) -> Floats:
        """Backwards, so that it is defined even where nobody is left."""
        ex = self.lived.copy()
        for place in range(len(ex) - 2, -1, -1):
            ex[place] += (1 - self.qx[place]) * ex[place + 1]
        return ex

    def _within(self, age: float) -> tuple[int, Floats | float, Floats | float]:
        """The age's group, and for one who enters that, the chance of reaching the age and the years lived before it.

        The share of a group's deaths that come before the fraction u of it is u^(a / (n - a)), whose mean time is a.
        """
        place = int(np.searchsorted(self.ages, age + 1e-9)) - 1
        n, time = self.widths[place], age - self.ages[place]
        if time < 1e-9:
            return place, 1.0, 0.0
        if math.isinf(n):
            alive = np.exp(-self.mx[place] * time)
            return place, alive, (1 - alive) / self.mx[place]
        power = self.ax[place] / (n - self.ax[place])
        dead = self.qx[place] * (time / n) ** power
        return place, 1 - dead, time * (1 - dead / (power + 1))

    def expectancy(self, age: float) -> Floats:
        place, alive, before = self._within(age)
        return (self.ex[place] - before) / alive

    def annuity(self, age: float, interest: float, first: int, count: int | None) -> Floats:
        """The sum of v^k l(x + k) / l(x) over `count` payments from k = `first`. In an open group it is geometric."""
        discount, end = 1 / (1 + interest), self.ages[-1] + self.widths[-1]
        stop = math.inf if count is None else first + count
        start, at_start, _ = self._within(age)
        entering = np.concatenate([np.ones_like(self.mx[:1]), np.cumprod(1 - self.qx[start:-1], axis=0)]) / at_start
        total, k = np.zeros(self.mx.shape[1:]), first
        while k < stop and age + k <= end + 1e-9:
            place, alive, _ = self._within(age + k)
            payment = discount**k * entering[place - start] * alive
            if math.isinf(self.widths[place]):
                ratio = discount * np.exp(-self.mx[place])
                return total + payment * (1 - ratio ** (stop - k)) / (1 - ratio)
            total, k = total + payment, k + 1
        return total
