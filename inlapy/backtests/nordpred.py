"""The cancer registries' projection by age, period and cohort (Møller and others, 2003).

Tables are shaped (ages, periods), with five years to each age group and each period.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from inlapy.support.arrays import Floats

YEARS = 5
# The last age group is 85+.
OLDEST = 85
# Three of each are the fewest that show a bend.
FEWEST_PERIODS = 3
FEWEST_AGES = 3
# The share of the drift that each future period adds.
DAMPING = (1, 0.75, 0.5, 0.25, 0.25)
POWER = 5
# The model is fitted to the last six periods, or to five or four if a test at this level rejects the longer base.
LONGEST_BASE = 6
SHORTEST_BASE = 4
MISFIT_LEVEL = 0.01
# At this level a bend in the trend replaces the average slope by the recent one.
BEND_LEVEL = 0.05
# An age group is modelled if it and all older ones have this many cases in every period.
FEWEST_CASES = 10
# A cohort without cases has its estimate at a rate of zero. The iterations stop short of that, at this rate.
LEAST_RATE = 1e-15
MOST_ITERATIONS = 50
SETTLED = 1e-10


def first_modelled_age(cases: Floats) -> int:
    """Nordpred leaves this to its user. The older half of the ages is modelled however few cases it has."""
    sparse = np.flatnonzero(cases.min(axis=1) < FEWEST_CASES)
    return min(int(sparse.max(initial=-1)) + 1, len(cases) // 2)


def nordpred(cases: Floats, exposure: Floats, ahead: int, first: int) -> Floats:
    """The rates in the next `ahead` periods, from a Poisson regression on the age groups from the place `first` on:

        rate^(1/5) = A_age + D period + P_period + C_cohort,

    with P and C zero in their first and last level. The future keeps the last P and adds the shares `DAMPING` of a
    slope. That is D, or where the trend bends D - P of the last period but one, the slope of the last ten years.

    The youngest modelled group only helps the fit, as its last cohort rests on one cell. It and the younger groups
    keep the mean rate of the last two periods, and new cohorts take the C of the last cohort but one.
    """
    design, coefficients = _fit_longest_base(cases[first:], exposure[first:])
    ages, periods = design.cases.shape
    levels, (drift,), bends, cohorts = np.split(coefficients, [ages, ages + 1, ages + periods - 1])
    slope = drift - bends[-1] if design.trend_bends() else drift
    cohorts = np.append(0, cohorts)
    born = ages - 1 - np.arange(ages)[:, None] + periods + np.arange(ahead)
    trend = drift * periods + slope * np.cumsum(DAMPING)[:ahead]
    roots = levels[:, None] + trend + cohorts[np.minimum(born, len(cohorts) - 1)]
    recent = (cases[:, -2:] / exposure[:, -2:]).mean(axis=1)
    rates = np.repeat(recent[:, None], ahead, axis=1)
    rates[first + 1 :] = np.maximum(roots[1:], 0) ** POWER
    return rates


def _fit_longest_base(cases: Floats, exposure: Floats) -> tuple["_Design", Floats]:
    periods = min(LONGEST_BASE, cases.shape[1])
    while True:
        design = _Design(cases[:, -periods:], exposure[:, -periods:])
        columns = np.column_stack([design.ages, design.drift, design.periods, design.cohorts])
        coefficients, deviance = design.regress(columns, POWER)
        freedom = columns.shape[0] - columns.shape[1]
        if periods <= SHORTEST_BASE or stats.chi2.sf(deviance, freedom) >= MISFIT_LEVEL:
            return design, coefficients
        periods -= 1


@dataclass
class _Design:
    """A table with the columns of its regressions, which have a row for each cell."""

    cases: Floats
    exposure: Floats

    def __post_init__(self) -> None:
        age, period = np.indices(self.cases.shape).reshape(2, -1)
        cohort = age.max() - age + period
        self.ages = np.eye(age.max() + 1)[age]
        self.drift = period + 1.0
        self.periods = np.eye(period.max() + 1)[period, 1:-1]
        self.cohorts = np.eye(cohort.max() + 1)[cohort, 1:-1]

    def trend_bends(self) -> bool:
        """The likelihood-ratio test of a square of the period, in the log-linear model of age, drift and cohort."""
        straight = np.column_stack([self.ages, self.drift, self.cohorts])
        bent = np.column_stack([straight, self.drift**2])
        gain = self.regress(straight, None)[1] - self.regress(bent, None)[1]
        return bool(stats.chi2.sf(gain, 1) < BEND_LEVEL)

    def regress(self, columns: Floats, power: int | None) -> tuple[Floats, float]:
        """Coefficients and deviance by Fisher scoring, for the link rate^(1 / power), or for None the logarithm."""
        cases, exposure = self.cases.ravel(), self.exposure.ravel()
        rates = (cases + 0.1) / exposure
        for _ in range(MOST_ITERATIONS):
            expected = rates * exposure
            predictor = np.log(rates) if power is None else rates ** (1 / power)
            log_slope = 1.0 if power is None else power / predictor
            working = predictor + (cases / expected - 1) / log_slope
            root_weights = np.sqrt(expected) * log_slope
            coefficients = np.linalg.lstsq(columns * root_weights[:, None], working * root_weights, rcond=None)[0]
            predictor = columns @ coefficients
            rates = np.maximum(np.exp(predictor) if power is None else predictor**power, LEAST_RATE)
            if np.allclose(rates * exposure, expected, rtol=SETTLED, atol=SETTLED):
                break
        return coefficients, 2 * float(special.kl_div(cases, rates * exposure).sum())
