"""Change over time: its split into risk, ageing and size, and the yearly trends of the rates."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError
from inlapy.formula.frame import Frame
from inlapy.mortality.arguments import Numbers, age_limits, age_span, number_above, numbers
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.rates import Standardised
from inlapy.mortality.schedules import Batch, ByPopulation, over_periods
from inlapy.mortality.summaries import VALUE, Drawn, Summaries
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.row_tables import Responses
from inlapy.support.arrays import Floats

PARTS = ("risk", "ageing", "size", "total")


def decomposition(
    fit: Fit,
    start: float,
    end: Numbers,
    future: pd.DataFrame | None = None,
    *,
    ages: tuple[float, float] | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The change in expected events from the period `start` to the period `end`, split into parts, by population.

    With N(r, n) the sum of rates r times population n over the ages, the column `part` has

        total = N(r1, n1) - N(r0, n0)
        risk  = N(r1, n1) - N(r0, n1)
        size  = N(r0, n0) (sum n1 / sum n0 - 1)

    and ageing, which is the rest. The summaries are in events, and `percent` is of N(r0, n0). `end` may be a list.
    `future` has the population of any period after the fitted ones. The other arguments are those of `totals`.
    """
    lexis = Lexis(fit, future)
    lexis.require_rates()
    first, ends = number_above("start", start, -np.inf), numbers("end", end)
    if ends[0] <= first:
        raise InputError(f"end= must come after start=, and {ends[0]:g} is not after {first:g}.")
    years = lexis.choose_years([first, *ends], None)
    return over_periods(years, Decomposition(lexis, years, ages), Summaries(fit, draws, quantiles, summarise))


def annual_change(
    fit: Fit,
    start: float | None = None,
    end: float | None = None,
    *,
    standard: Any = "who",
    ages: tuple[float, float] | None = None,
    future: pd.DataFrame | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The per cent change a year in the standardised rate, 100 (exp(b) - 1), by population.

    b is the least-squares slope of the log rate over the periods from `start` to `end`, which may lie in the future.
    By default they are the first and the last with an observation. The other arguments are those of
    `standardised_rates`.
    """
    lexis = Lexis(fit, future)
    lexis.require_rates(by_age=False)
    years = _span(lexis, start, end)
    change = AnnualChange(Standardised(lexis, years, standard, ages), years)
    return over_periods(years, change, Summaries(fit, draws, quantiles, summarise))


def drifts(
    fit: Fit,
    start: float | None = None,
    end: float | None = None,
    *,
    ages: tuple[float, float] | None = None,
    future: pd.DataFrame | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The per cent change a year in the rate at each age (local drift), and at all of them together (net drift).

    Each is 100 (exp(b) - 1). For a local drift b is the least-squares slope of that age's log rate over the years. For
    the net drift, whose `age` is NaN, it is the slope common to all `ages`, which is the mean of theirs. The other
    arguments are those of `annual_change`.
    """
    lexis = Lexis(fit, future)
    lexis.require_rates()
    years = _span(lexis, start, end)
    return over_periods(years, Drifts(lexis, years, ages), Summaries(fit, draws, quantiles, summarise))


def _span(lexis: Lexis, start: float | None, end: float | None) -> Floats:
    first = lexis.observed_years[0] if start is None else number_above("start", start, -np.inf)
    last = lexis.observed_years[-1] if end is None else number_above("end", end, -np.inf)
    if last <= first:
        raise InputError(f"A trend needs at least two periods, and there are not two from {first:g} to {last:g}.")
    first, last = lexis.choose_years([first, last], None)
    years = lexis.years_to(last)
    return years[(first <= years) & (years <= last)]


def _age_groups(lexis: Lexis, ages: Any) -> slice:
    if ages is None:
        return slice(None)
    return slice(*np.searchsorted(lexis.ages, age_limits(ages, lexis.edges)))


class Decomposition(ByPopulation):
    """From the first of `years` to each of the others."""

    name = "the split of the change"

    def __init__(self, lexis: Lexis, years: Floats, ages: Any = None) -> None:
        super().__init__(lexis)
        if not lexis.response.is_count:
            raise InputError("A change in events needs a fit to counts, with exposure=.")
        self.years, self.groups = years, _age_groups(lexis, ages)
        self.sizes = lexis.exposures(years[-1])[:, self.groups][..., np.isin(lexis.years_to(years[-1]), years)]
        self.is_known = self.sizes.sum(axis=1) > 0
        self.is_known &= self.is_known[:, :1]
        for population, period in np.argwhere(~self.is_known)[:1]:
            whose = f" of {lexis.names[population]}" if lexis.columns else ""
            lacking = f"The split of a change needs the population{whose} at every age in {years[period]:g}."
            if not self.is_known[:, 1:].any():
                raise DataError(lacking + " Give it with future= or --future." * bool(years[period] > lexis.years[-1]))
            self.cautions.append(f"{lacking} Rows without one are left out.")
        if "year_width" in lexis.table and lexis.table["year_width"].nunique() > 1:
            self.notes.append("The periods differ in length, and the part for size includes any such difference.")
        model = internals(lexis.fit).model
        self.responses = Responses.of(model, Frame(lexis.known(years[-1]), model.frame.means))
        self.first_rates: dict[int, Floats] = {}

    def add(self, batch: Batch) -> Iterator[Drawn]:
        for place in np.flatnonzero(np.isin(batch.origins, self.years)).tolist():
            population, rates = batch.populations[place], self._event_rates(batch, place)[self.groups]
            period = int(np.searchsorted(self.years, batch.origins[place]))
            if period == 0:
                self.first_rates[population] = rates.copy()
            elif self.is_known[population, period]:
                yield self._split(population, period, rates)

    def _event_rates(self, batch: Batch, place: int) -> Floats:
        """Expected events for each unit of exposure, which a zero-inflated family makes fewer than the rates."""
        assert batch.block is not None
        cells = batch.block.places.reshape(len(batch.origins), -1)[place]
        return self.responses[cells].share_at_risk(batch.block.parameters) * batch.rates[:, place]

    def _split(self, population: int, period: int, r1: Floats) -> Drawn:
        r0 = self.first_rates[population]
        n0, n1 = self.sizes[population][:, [0, period]].T
        before = n0 @ r0
        total = n1 @ r1 - before
        risk = n1 @ (r1 - r0)
        size = before * (n1.sum() / n0.sum() - 1)
        parts = np.array([risk, total - risk - size, size, total])
        end = self.years[period]
        keys = {"population": population, "start": self.years[0], "end": end, "forecast": self.lexis.is_forecast(end)}
        return Drawn(pd.DataFrame(keys | {"part": PARTS}), {VALUE: parts}, {"percent": 100 * parts / before})


class Slopes(ByPopulation):
    """Least-squares slopes of logarithms, sum of (t - mean t) log y / sum of (t - mean t)^2, gathered year by year.

    t is the middle of a period. Each population has those of `years` that it covers.
    """

    def __init__(self, lexis: Lexis, years: Floats) -> None:
        super().__init__(lexis)
        self.years = years
        self.middles = lexis.middles(years)
        self.covered = lexis.covers(np.arange(len(lexis.labels))[:, None], years)
        if self.covered.sum(axis=1).max() < 2:
            raise DataError("A trend needs at least two periods.")
        if not self.covered.all():
            self.notes.append("Each population's trend is over those of the periods that it covers, if it has two.")
        self.slopes: dict[int, Floats] = {}

    @abstractmethod
    def values(self, batch: Batch) -> Floats:
        """Shaped (quantities, schedules, draws)."""

    @abstractmethod
    def rows(self, keys: dict[str, Any], slopes: Floats) -> Drawn: ...

    def add(self, batch: Batch) -> Iterator[Drawn]:
        places = np.flatnonzero(np.isin(batch.origins, self.years))
        if not len(places):
            return
        logs = np.log(self.values(batch))
        for place in places:
            population, year = batch.populations[place], batch.origins[place]
            own = self.years[self.covered[population]]
            if len(own) < 2:
                continue
            middles = self.middles[self.covered[population]]
            centred = middles - middles.mean()
            weight = centred[np.searchsorted(own, year)] / (centred @ centred)
            self.slopes[population] = self.slopes.get(population, 0.0) + weight * logs[:, place]
            if year == own[-1]:
                keys = {"population": population, "start": own[0], "end": year}
                keys["forecast"] = self.lexis.is_forecast(year)
                yield self.rows(keys, self.slopes.pop(population))


def _per_cent(slopes: Floats) -> dict[str, Floats]:
    return {VALUE: 100 * np.expm1(slopes)}


class AnnualChange(Slopes):
    name = "the annual change"

    def __init__(self, rates: Standardised, years: Floats) -> None:
        super().__init__(rates.lexis, years)
        self.rates = rates
        self.notes += rates.notes
        self.constants = {name: value for name, value in rates.constants.items() if name != "per"}

    def values(self, batch: Batch) -> Floats:
        return self.rates.values(batch)[None]

    def rows(self, keys: dict[str, Any], slopes: Floats) -> Drawn:
        return Drawn(pd.DataFrame([keys]), _per_cent(slopes))


class Drifts(Slopes):
    name = "the drifts"

    def __init__(self, lexis: Lexis, years: Floats, ages: Any = None) -> None:
        super().__init__(lexis, years)
        self.groups = _age_groups(lexis, ages)
        span = f"the ages {age_span(*age_limits(ages, lexis.edges))}" if ages else "every age group"
        self.notes.append(f"The net drift, in the row without an age, gives {span} the same weight.")

    def values(self, batch: Batch) -> Floats:
        return batch.rates[self.groups]

    def rows(self, keys: dict[str, Any], slopes: Floats) -> Drawn:
        table = pd.DataFrame(keys | {"age": np.append(self.lexis.ages[self.groups], np.nan)})
        return Drawn(table, _per_cent(np.vstack([slopes, slopes.mean(axis=0)])))
