"""From schedules of rates to life tables, and from those to rows for the user."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.mortality import schedules
from inlapy.mortality.arguments import Numbers, age_span, number_above, numbers
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.life_tables.closure import choose_closure
from inlapy.mortality.life_tables.decrements import Decrements, extrapolated, years_lived_by_the_dying
from inlapy.mortality.schedules import Batch, ByPopulation
from inlapy.mortality.summaries import VALUE, Drawn
from inlapy.support.arrays import Floats

RADIX = 100_000


class Survival:
    """The assumptions of a life table, checked against the fitted table before anything is drawn."""

    def __init__(
        self, lexis: Lexis, a0: float | None = None, closure: str = "auto", cohort: bool = False, within: bool = False
    ) -> None:
        lexis.require_rates()
        self.lexis, self.a0, self.cohort = lexis, a0, cohort
        self.closure, note = choose_closure(lexis, closure, within)
        self.notes, self.is_partial = [note] * (not within), self.closure == "truncate" and not within
        if a0 is not None and (lexis.ages[0] != 0 or number_above("a0", a0, 0) >= lexis.widths[0]):
            first = age_span(lexis.ages[0], lexis.ages[0] + lexis.widths[0])
            raise InputError(f"a0= is a time within an age group that starts at birth, and the first is {first}.")
        if lexis.response.family == "binomial":
            self.notes.append("The binomial probabilities were taken to be those of dying within one year.")

    def check_ages(self, ages: Numbers) -> Floats:
        lexis = self.lexis
        wanted = lexis.ages[:1] if ages is None else numbers("ages", ages)
        beyond = wanted > lexis.ages[-1] if self.closure == "open" else wanted >= lexis.end
        for age in wanted[beyond | (wanted < lexis.ages[0])][:1]:
            last = lexis.ages[-1] if self.closure == "open" else lexis.end - 1
            raise InputError(f"The fitted table tells ages {lexis.ages[0]:g} to {last:g} apart, and not age {age:g}.")
        return wanted

    def batches(self, ages: Floats, years: Floats, count: int) -> Iterator[Batch]:
        if self.cohort:
            return schedules.cohorts(self.lexis, np.unique(np.subtract.outer(years, ages)), count)
        return schedules.periods(self.lexis, years, count)

    def decrements(self, batch: Batch) -> Decrements:
        lexis, is_binomial = self.lexis, self.lexis.response.family == "binomial"
        ages, widths = lexis.ages, lexis.widths
        rates = batch.rates / (1 - batch.rates / 2) if is_binomial else np.ascontiguousarray(batch.rates)
        if self.closure == "extrapolate":
            ages, widths, rates = extrapolated(ages, widths, rates)
        elif self.closure == "open":
            widths = np.append(widths[:-1], np.inf)
        ax = years_lived_by_the_dying(ages, widths, rates, lexis.female_share[batch.populations, None], self.a0)
        if is_binomial and widths[0] == 1:
            rates[0] = batch.rates[0] / (1 - (1 - ax[0]) * batch.rates[0])
        return Decrements(ages, widths, rates, ax)

    def keys(self, batch: Batch, ages: Floats) -> dict[str, np.ndarray]:
        """A cohort's row is a forecast if any year that the cohort has yet to live through is."""
        lexis = self.lexis
        origins, age = np.tile(batch.origins, len(ages)), np.repeat(ages, len(batch.origins))
        keys = {"population": np.tile(batch.populations, len(ages)), "year": origins + age * self.cohort, "age": age}
        if not self.cohort:
            return keys | {"forecast": lexis.is_forecast(origins)}
        oldest = lexis.ages[-1] if np.isinf(lexis.end) else lexis.end - 1
        return keys | {"cohort": origins, "forecast": origins + oldest >= lexis.first_forecast_year}


class _FromLifeTables(ByPopulation):
    def __init__(self, survival: Survival) -> None:
        super().__init__(survival.lexis)
        self.survival = survival
        self.notes += survival.notes
        self.constants = {"up_to_age": survival.lexis.end} if survival.is_partial else {}


class AtAges(_FromLifeTables):
    """One value of each life table at each of some ages."""

    def __init__(
        self, name: str, survival: Survival, value: Callable[[Decrements, float], Floats], ages: Floats, years: Floats
    ) -> None:
        super().__init__(survival)
        self.name, self.value, self.ages, self.years = name, value, ages, years

    def add(self, batch: Batch) -> Iterator[Drawn]:
        table, keys = self.survival.decrements(batch), self.survival.keys(batch, self.ages)
        drawn = Drawn(pd.DataFrame(keys), {VALUE: np.concatenate([self.value(table, age) for age in self.ages])})
        yield drawn[np.isin(keys["year"], self.years) & self.lexis.covers(keys["population"], keys["year"])]


class WholeTables(_FromLifeTables):
    """Every column of each life table, from the age `start`."""

    name = "the life table"

    def __init__(self, survival: Survival, start: float) -> None:
        super().__init__(survival)
        self.start = start

    def add(self, batch: Batch) -> Iterator[Drawn]:
        survival, whole = self.survival, self.survival.decrements(batch)
        kept = whole.ages >= self.start
        table = Decrements(whole.ages[kept], whole.widths[kept], whole.mx[kept], whole.assumed_ax[kept])
        lx = RADIX * table.lx
        quantities = {"mx": table.mx, "ax": table.ax, "qx": table.qx, "lx": lx, "dx": lx * table.qx}
        quantities |= {"Lx": lx * table.lived, "Tx": lx * table.ex, "ex": table.ex}
        columns = survival.keys(batch, table.ages)
        columns["age_width"] = np.repeat(table.widths, len(batch.origins))
        columns |= {"forecast": columns.pop("forecast"), "extrapolated": columns["age"] > survival.lexis.ages[-1]}
        drawn = Drawn(pd.DataFrame(columns), {name: np.concatenate(own) for name, own in quantities.items()})
        begun = columns["cohort"] + self.start if survival.cohort else columns["year"]
        yield drawn[survival.lexis.covers(columns["population"], begun)]
