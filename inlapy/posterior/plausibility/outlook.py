"""What people publish from a forecast, by population and period: an overall rate, and life expectancy."""

from dataclasses import dataclass

import numpy as np
from scipy.special import exp1

from inlapy.inference.marginals import PROBABILITIES
from inlapy.posterior.plausibility.panel import Population
from inlapy.support.arrays import Floats

# The judge takes this many of the usual draws, so that its verdict does not depend on the caller's `draws=`. The width
# of an interval is then known to about 4%.
DRAWS = 500
# Rates are taken for deaths from all causes if they leave those aged 80 between 3 and 15 years. Nations lie between
# about 4 and 13, and a single cause or the incidence of a cancer leaves more than 20.
CHECKED_AGE = 80
ALL_CAUSE_EXPECTANCY = (3.0, 15.0)
# A table with a closed last age goes on rising as its fitted rates do over this many years before that age.
FINAL_SPAN = 10


@dataclass(frozen=True)
class Summary:
    """One quantity by period: its mean, its median and its 95% interval."""

    mean: Floats
    low: Floats
    median: Floats
    high: Floats


@dataclass(frozen=True)
class Outlook:
    """`overall` is the rate standardised to the population's own recent ages. `rates` are medians by period and series.

    `expectancy` is life expectancy at the youngest age, if the rates are of deaths from all causes.
    """

    population: Population
    times: Floats
    overall: Summary
    expectancy: Summary | None
    rates: Floats


class Collector:
    """Takes one population's draws a period at a time, and keeps only their summaries."""

    def __init__(self, population: Population) -> None:
        self.population = population
        self.has_expectancy = bool(is_all_causes(population))
        self.times: list[float] = []
        self.overall: list[Floats] = []
        self.expectancy: list[Floats] = []
        self.rates: list[Floats] = []

    def add(self, time: float, rates: Floats) -> None:
        """`rates` has a row for each series and a column for each draw."""
        rates = np.clip(rates, 1e-100, 1e100)
        self.times.append(time)
        self.overall.append(_summarise(self.population.weights @ rates))
        self.rates.append(np.median(rates, axis=1))
        if self.has_expectancy:
            self.expectancy.append(_summarise(life_expectancy(self.population, rates)))

    def outlook(self) -> Outlook:
        expectancy = Summary(*np.transpose(self.expectancy)) if self.expectancy else None
        overall = Summary(*np.transpose(self.overall))
        return Outlook(self.population, np.array(self.times), overall, expectancy, np.array(self.rates))


def _summarise(draws: Floats) -> Floats:
    return np.append(draws.mean(), np.quantile(draws, PROBABILITIES))


def life_expectancy(population: Population, rates: Floats, start: float = -np.inf) -> Floats:
    """At the first age from `start`, with a constant hazard in each group: e = sum of l_x q_x / m_x.

    `rates` has a row for each age. This is rougher than `inlapy.mortality`'s life table, but it refuses no ages.
    """
    ages, rates = population.ages[population.ages >= start], rates[population.ages >= start]
    hazards = rates[:-1] * np.diff(ages).reshape(-1, *[1] * (rates.ndim - 1))
    alive = np.exp(-np.concatenate([np.zeros_like(rates[:1]), np.cumsum(hazards, axis=0)]))
    return (alive[:-1] * -np.expm1(-hazards) / rates[:-1]).sum(axis=0) + alive[-1] * _final_years(population, rates[-1])


def _final_years(population: Population, rate: Floats) -> Floats:
    """Lived from the last age: 1 / m in an open group, and e^z E1(z) / b with z = m / b if log m rises by b a year."""
    ages, logs = population.ages, np.log(population.recent)
    if population.is_open or len(ages) < 2:
        return 1 / rate
    first = min(int(np.searchsorted(ages, ages[-1] - FINAL_SPAN)), len(ages) - 2)
    slope = (logs[-1] - logs[first]) / (ages[-1] - ages[first])
    if slope <= 0:
        return 1 / rate
    # Before e^z overflows, e^z E1(z) is close to 1 / z.
    z = np.minimum(rate / slope, 500)
    return z * np.exp(z) * exp1(z) / rate


def is_all_causes(population: Population) -> bool | None:
    """None if the ages do not tell."""
    old = population.ages[population.ages >= CHECKED_AGE]
    if not len(old):
        return None
    least, most = ALL_CAUSE_EXPECTANCY
    remaining = life_expectancy(population, population.recent, CHECKED_AGE)
    return bool(least < remaining + old[0] - CHECKED_AGE and remaining < most)
