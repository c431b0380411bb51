"""What makes a forecast incredible, and from which period. validation/forecast_warnings.py tries the thresholds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from inlapy.posterior.plausibility.outlook import DRAWS, Outlook, Summary, life_expectancy
from inlapy.posterior.plausibility.panel import Panel, Population
from inlapy.support.arrays import Booleans

# A forecast may reach this many times as far as the data. Published ones reach about as far, and a table cannot show
# how often a trend changes over a much longer time.
LONGEST_HORIZON = 2
# Years between the 95% limits of life expectancy. The United Nations' are about 10 apart after 50 years, so 20 is the
# most that can be believed, and 2 more allow for Monte Carlo error. After that horizon the limit grows in proportion.
WIDEST_EXPECTANCY = 22
USUAL_HORIZON = 50
# The upper 95% limit of the overall rate over the lower one. A tenth to ten times the median says nothing at all.
WIDEST_RATIO = 100
# The overall rate's mean over its median. A lognormal of the widest ratio has 2, so more than 3 takes a heavier tail.
LARGEST_MEAN_RATIO = 3
# Years between the mean and the median of life expectancy. They differ by under 1 where the interval is believable.
LARGEST_MEAN_GAP = 2
# The overall rate's median over the highest fitted one. It takes 5% a year for half a century.
LARGEST_RISE = 10
# Before this age, no population has had one death per person-year.
OLDEST_BELOW_ONE = 90
# Rates are compared in bands of five years, to even out single ages and cohorts. Before 50 the death rate has humps of
# its own, and from 100 it levels off and rests on few deaths.
OLD_AGES = (50, 100)
BAND = 5
# A band counts only if its rate was this many times that of the band before, both early and late in the table.
CLEAR_RISE = 1.1
# The share of a younger band's rate that an older one must keep. Deaths from all causes always rise, so that share only
# allows for Monte Carlo error. The cohort effects of a single cause can really reverse a rise.
KEPT_BY_ALL_CAUSES = 0.95
KEPT_BY_ONE_CAUSE = 0.7
# Life expectancy that gained the first number of years in the table must not lose the second over at least the third.
# Smaller or shorter setbacks have happened in peacetime.
CLEAR_GAIN = 1.0
LARGEST_LOSS = 0.5
LONG_DECLINE = 10
# Years by which the forecast's first life expectancy may leave the fitted ones, and how many more for each year between
# them. A hard winter moves it by less than the first, and few populations have gained faster than the second.
LARGEST_JUMP = 1.0
JUMP_A_YEAR = 0.5
# Years that life expectancy may gain in a decade, once the mean age at death has passed the second number. The world's
# record has risen by 2.5 a decade (Oeppen and Vaupel, 2002), and only populations far behind it have kept up more.
LARGEST_DECADE_GAIN = 4
HIGH_AGE_AT_DEATH = 80
DECADE = 10
# Three standard errors of a median of normal draws, as a share of their 95% interval's width.
MEDIAN_NOISE = 3 * 1.25 / (3.92 * DRAWS**0.5)
# Among several populations, one with fewer events than this in all is a few empty cells, which nobody publishes alone.
FEWEST_EVENTS = 10


@dataclass(frozen=True)
class Finding:
    """From the period `start`, `population`'s forecast has the `problem`. Findings of one `kind` share a sentence.

    `advice` replaces the usual remedies, which are a shorter horizon and another model.
    """

    kind: str
    start: float
    problem: str
    population: Population | None = None
    advice: str | None = None


def furthest(panel: Panel) -> float:
    """The last period that the data can bear."""
    return panel.last + LONGEST_HORIZON * panel.span


def on_horizon(panel: Panel, end: float) -> Iterator[Finding]:
    start = furthest(panel) + panel.axis.last_step
    if end > start - panel.axis.last_step / 2:
        problem = f"the forecast reaches more than {LONGEST_HORIZON} times as far ahead as the data reach back"
        yield Finding("horizon", min(start, end), problem)


def on_outlook(outlook: Outlook, panel: Panel) -> Iterator[Finding]:
    if len(panel.populations) > 1 and outlook.population.events < FEWEST_EVENTS:
        return
    yield from _on_overall_rate(outlook)
    yield from _on_old_ages(outlook)
    if outlook.expectancy is not None:
        yield from _on_all_causes(outlook, outlook.expectancy, panel)
        if panel.counts_years:
            yield from _on_jump_off(outlook, outlook.expectancy, panel)
            yield from _on_gain(outlook, outlook.expectancy)
            yield from _on_decline(outlook, outlook.expectancy)


def _from_first(outlook: Outlook, broken: Booleans, kind: str, problem: str) -> Iterator[Finding]:
    if broken.any():
        yield Finding(kind, float(outlook.times[broken][0]), problem, outlook.population)


def _on_overall_rate(outlook: Outlook) -> Iterator[Finding]:
    rate = outlook.overall
    problem = f"the 95% interval of the overall rate spans a factor of more than {WIDEST_RATIO}"
    yield from _from_first(outlook, rate.high > WIDEST_RATIO * rate.low, "interval", problem)
    problem = f"a few extreme draws make the mean of the overall rate more than {LARGEST_MEAN_RATIO} times its median"
    yield from _from_first(outlook, rate.mean > LARGEST_MEAN_RATIO * rate.median, "mean", problem)
    problem = f"the overall rate is more than {LARGEST_RISE} times the highest that was fitted"
    yield from _from_first(outlook, rate.median > LARGEST_RISE * outlook.population.highest, "level", problem)


def _on_all_causes(outlook: Outlook, life: Summary, panel: Panel) -> Iterator[Finding]:
    stretch = np.maximum((outlook.times - panel.last) / USUAL_HORIZON, 1) if panel.counts_years else 1
    problem = f"the 95% interval of life expectancy is more than {WIDEST_EXPECTANCY} years wide"
    yield from _from_first(outlook, life.high - life.low > WIDEST_EXPECTANCY * stretch, "interval", problem)
    problem = f"a few extreme draws put the mean of life expectancy more than {LARGEST_MEAN_GAP} years from its median"
    yield from _from_first(outlook, np.abs(life.mean - life.median) > LARGEST_MEAN_GAP * stretch, "mean", problem)
    younger = outlook.rates[:, outlook.population.ages < OLDEST_BELOW_ONE]
    problem = f"the rate at some age under {OLDEST_BELOW_ONE} is more than one death per person-year"
    yield from _from_first(outlook, younger.max(axis=1, initial=0) > 1, "level", problem)


def _on_jump_off(outlook: Outlook, life: Summary, panel: Panel) -> Iterator[Finding]:
    """An error term can hide a misfit that the forecast then shows. A rebound from a shock is no such jump."""
    population = outlook.population
    fitted = life_expectancy(population, population.rates)
    # A population whose data end early has had longer to gain, which is no reason to have lost.
    loss = LARGEST_JUMP + JUMP_A_YEAR * panel.axis.last_step
    gain = LARGEST_JUMP + JUMP_A_YEAR * (outlook.times[0] - population.last)
    if not fitted[-1] - loss <= life.median[0] <= fitted.max() + gain:
        jump = life.median[0] - fitted[-1]
        problem = (
            f"life expectancy starts {abs(jump):.1f} years {'above' if jump > 0 else 'below'} its last fitted value"
        )
        yield Finding("jump", float(outlook.times[0]), problem, population)


def _on_gain(outlook: Outlook, life: Summary) -> Iterator[Finding]:
    age_at_death = outlook.population.ages[0] + life.median
    decade_before = np.interp(outlook.times - DECADE, outlook.times, age_at_death)
    gain = age_at_death - np.maximum(decade_before, HIGH_AGE_AT_DEATH)
    problem = f"life expectancy is already high, yet gains more than {LARGEST_DECADE_GAIN} years in a decade"
    yield from _from_first(outlook, gain > LARGEST_DECADE_GAIN, "gain", problem)


def _on_decline(outlook: Outlook, life: Summary) -> Iterator[Finding]:
    population = outlook.population
    early, recent = (life_expectancy(population, rates) for rates in (population.early, population.recent))
    if recent - early < CLEAR_GAIN:
        return
    allowed = np.maximum(LARGEST_LOSS, MEDIAN_NOISE * (life.high - life.low))
    for now in range(len(outlook.times)):
        peak = int(life.median[: now + 1].argmax())
        is_long = outlook.times[now] - outlook.times[peak] >= LONG_DECLINE
        if is_long and life.median[peak] - life.median[now] > allowed[now]:
            problem = f"life expectancy falls for {LONG_DECLINE} years or more, although it rose over the fitted years"
            yield Finding("decline", float(outlook.times[peak + 1]), problem, population)
            return


def _on_old_ages(outlook: Outlook) -> Iterator[Finding]:
    """Each band is compared with the highest of the younger ones, as far back as the fitted rates rose throughout."""
    population = outlook.population
    ages = population.ages
    starts = np.unique(ages[(ages >= OLD_AGES[0]) & (ages < OLD_AGES[1])] // BAND) * BAND
    members = [(start <= ages) & (ages < start + BAND) for start in starts]
    early, recent, later = (
        [np.exp(np.log(rates[..., own]).mean(axis=-1)) for own in members]
        for rates in (population.early, population.recent, outlook.rates)
    )
    kept = KEPT_BY_ONE_CAUSE if outlook.expectancy is None else KEPT_BY_ALL_CAUSES
    first_rising = 0
    for band in range(1, len(starts)):
        if min(early[band] / early[band - 1], recent[band] / recent[band - 1]) < CLEAR_RISE:
            first_rising = band
            continue
        falls = later[band] < kept * np.max(later[first_rising:band], axis=0)
        problem = f"old-age rates fall with age, first at about {starts[band]:g}, where the fitted rates rise"
        yield from _from_first(outlook, falls, "age", problem)
