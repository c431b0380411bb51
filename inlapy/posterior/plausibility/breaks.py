"""Breaks in the table that a forecast takes for real change. validation/forecast_warnings.py counts false alarms."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from inlapy.latent.levels import label_text
from inlapy.latent.shock import Shock
from inlapy.posterior.plausibility.panel import Panel, Population
from inlapy.posterior.plausibility.rules import Finding
from inlapy.support.arrays import Floats

# In log rate. Few real trends lose this much in one period, and late registration often does.
LARGEST_LAST_FALL = 0.15
# The last period is compared with the lowest of this many before it, so that the end of an epidemic is no break.
COMPARED_PERIODS = 3
# In log person-years. Births, deaths and migration do not change a population by this much more than they usually do.
LARGEST_POPULATION_STEP = 0.1
# The rates must move against the population by at least this share of its step. If not, the events have followed it.
LEAST_SHARE_IN_RATES = 0.5
# A step must also be this many times the sd of the table's other steps, or of its own Poisson noise.
LEAST_SCORE = 5
# The usual step and its sd cannot be told from fewer periods.
FEWEST_PERIODS = 6
# From the median absolute deviation of a normal to its sd.
SD_A_DEVIATION = 1.4826
# Well above what a hard winter does to a year's rates, and well below a period that is counted twice or by half.
LARGEST_PERIOD_RATIO = 1.4
# A digit too many or too few is a factor of 10. This is halfway there on the log scale.
LARGEST_CELL_RATIO = 3
# In sd of the Poisson noise. It is high because a table has thousands of cells, and their counts are overdispersed.
LEAST_CELL_SCORE = 10
# A cell's usual rate is the median over its own period and this many on either side.
NEIGHBOURING_PERIODS = 2

# Its kind, the problem and the advice.
_Break = tuple[str, str, str]


def on_table(population: Population, panel: Panel) -> Iterator[Finding]:
    """The first kind of break that is found, since it may be the cause of the others."""
    # Shorter periods have seasons, whose dips are no breaks.
    if len(population.periods) < FEWEST_PERIODS or not panel.counts_years:
        return
    for find in (_odd_cell, _population_step, _last_fall, _rate_step):
        if found := find(population, panel):
            kind, problem, advice = found
            yield Finding(kind, panel.last + panel.axis.last_step, problem, population, advice)
            return


class _Levels:
    """Each period's log of its observed events over those expected at the population's recent rates."""

    def __init__(self, population: Population) -> None:
        self.times = population.periods.index
        # Half an event keeps the logarithm of an empty period finite.
        events = population.periods["events"].to_numpy() + 0.5
        self.values = np.log(events / population.periods["expected"].to_numpy())
        self.steps = _unusual(np.diff(self.values))
        noise = np.sqrt(1 / events[1:] + 1 / events[:-1])
        usual = SD_A_DEVIATION * np.median(np.abs(self.steps))
        self.is_clear = np.abs(self.steps) > LEAST_SCORE * np.maximum(usual, noise)


def _population_step(population: Population, panel: Panel) -> _Break | None:
    levels = _Levels(population)
    growth = _unusual(np.diff(np.log(population.periods["exposure"].to_numpy())))
    is_unmatched = -levels.steps * np.sign(growth) > LEAST_SHARE_IN_RATES * np.abs(growth)
    found = np.flatnonzero(levels.is_clear & is_unmatched & (np.abs(growth) > LARGEST_POPULATION_STEP))
    if not len(found):
        return None
    when = panel.timeline.text(levels.times[found[-1] + 1])
    problem = (
        f"the forecast rests on a population that changes by {np.expm1(growth[found[-1]]):+.0%} in {when}, "
        "while its events do not"
    )
    return "population", problem, f"Check that both cover the same people, or fit only one side of {when}."


def _last_fall(population: Population, panel: Panel) -> _Break | None:
    levels = _Levels(population)
    step = levels.steps[-1]
    fall = min(levels.values[-1 - COMPARED_PERIODS : -1].min() - levels.values[-1], -step)
    if not (levels.is_clear[-1] and fall > LARGEST_LAST_FALL) or _is_in_shock(panel, levels.times[-1]):
        return None
    when = panel.timeline.text(levels.times[-1])
    problem = f"the forecast carries on a sudden fall of {-np.expm1(step):.0%} in the rates of {when}"
    return "last period", problem, f"If {when} is incomplete, as when cases are registered late, leave it out."


def _rate_step(population: Population, panel: Panel) -> _Break | None:
    """The last sudden change of the rates, whether it lasts or not."""
    levels = _Levels(population)
    is_sudden = levels.is_clear & (np.abs(levels.steps) > np.log(LARGEST_PERIOD_RATIO))
    for place in np.flatnonzero(is_sudden)[::-1]:
        times = levels.times[place : place + 2]
        if any(_is_in_shock(panel, time) for time in times):
            continue
        before, after = map(panel.timeline.text, times)
        factor = np.exp(abs(levels.steps[place]))
        change = f"{'rise' if levels.steps[place] > 0 else 'fall'} by a factor of {factor:,.1f}"
        problem = f"the forecast rests on rates that {change} from {before} to {after}, beyond their usual trend"
        advice = (
            "Check the counts of both periods. Set a passing event apart as a shock, or leave its counts empty. After "
            "a lasting change in what is counted, fit only the later periods."
        )
        return "step", problem, advice
    return None


def _odd_cell(population: Population, panel: Panel) -> _Break | None:
    """The cell that stands out most from both the neighbouring periods and the neighbouring ages, as a slip would.

    A war or an epidemic moves several ages together. The score is 2 (sqrt(events) - sqrt(usual events)).
    """
    if len(population.series) < 2:
        return None
    sizes = population.sizes.where(population.sizes > 0)
    logs = np.log((population.counts + 0.5) / sizes)
    departures = logs.to_numpy() - _running_median(logs.ffill(axis=1).bfill(axis=1).to_numpy())
    beside = np.pad(np.nan_to_num(departures), ((1, 1), (0, 0)), mode="reflect")
    signs = np.sign(departures)
    shared = np.maximum(np.maximum(signs * beside[:-2], signs * beside[2:]), 0)
    events = population.counts.to_numpy()
    usual = (events + 0.5) * np.exp(-departures)
    scores = 2 * np.abs(np.sqrt(events) - np.sqrt(usual))
    limit = np.log(LARGEST_CELL_RATIO)
    is_odd = (shared < limit) & (np.abs(departures) - shared > limit) & (scores > LEAST_CELL_SCORE)
    times = population.counts.columns
    cells = [cell for cell in zip(*np.nonzero(is_odd), strict=True) if not _is_in_shock(panel, times[cell[1]])]
    if not cells:
        return None
    worst = max(cells, key=lambda cell: scores[cell])
    labels = panel.labels.iloc[population.series[worst[0]]]
    place = " ".join(f"{key} {label_text(labels[key])}" for key in panel.keys if key not in panel.population_keys)
    problem = (
        f"the forecast rests on {events[worst]:,.0f} events at {place} in {panel.timeline.text(times[worst[1]])}, "
        f"where the neighbouring periods suggest about {usual[worst]:,.0f}"
    )
    others = f" {len(cells):,} cells stand out in this way." * (len(cells) > 1)
    advice = f"Check that count and its population. If it is a true accident, leave the count empty.{others}"
    return "cell", problem, advice


def on_periods(panel: Panel) -> Iterator[Finding]:
    """Later periods start as far apart as the fitted ones, so they would not follow on from a short last one."""
    table, name = panel.model.frame.table, f"{panel.time}_width"
    if name not in table.columns:
        return
    widths = panel.model.frame.numeric_column(name)
    last = widths[panel.times == panel.times.max()].max()
    before = widths[panel.times < panel.times.max()]
    if np.ptp(before) == 0 and last != before[0]:
        problem = f"the periods are misplaced, since the last fitted one is {last:g} long and the others {before[0]:g}"
        advice = "Group the years into periods of one length, counting back from the last year."
        yield Finding("periods", panel.last + panel.axis.last_step, problem, advice=advice)


def _running_median(cells: Floats) -> Floats:
    padded = np.pad(cells, ((0, 0), (NEIGHBOURING_PERIODS, NEIGHBOURING_PERIODS)), mode="reflect")
    return np.median(sliding_window_view(padded, 2 * NEIGHBOURING_PERIODS + 1, axis=1), axis=2)


def _unusual(steps: Floats) -> Floats:
    return steps - np.median(steps)


def _is_in_shock(panel: Panel, time: float) -> bool:
    """A shock's term takes up the fall, and the trend does not."""
    shocks = [term.prior for term in panel.model.terms if isinstance(term.prior, Shock)]
    return any(shock.first < time + panel.axis.last_step and time <= shock.last for shock in shocks)
