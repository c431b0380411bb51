"""Age-standardised rates, cumulative risk, and the probability that a population's exceeds a reference."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import InputError, unknown
from inlapy.latent.levels import label_text
from inlapy.mortality.arguments import Numbers, age_limits, age_span, number_above
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.populations import number_populations, population_names
from inlapy.mortality.schedules import Batch, ByPopulation, over_periods
from inlapy.mortality.standards import Weights, regroup
from inlapy.mortality.summaries import VALUE, Drawn, Summaries
from inlapy.posterior.fit import Fit
from inlapy.support.arrays import Floats

PER = 100_000
# Cancer registries publish the risk before the 75th birthday.
RISK_AGES = (0, 74)


def standardised_rates(
    fit: Fit,
    standard: Any = "who",
    *,
    ages: tuple[float, float] | None = None,
    per: float = PER,
    forecast: int | None = None,
    years: Numbers = None,
    future: pd.DataFrame | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The directly standardised rate, per x sum of w_x m_x with weights that sum to 1, by population and year.

    standard: "who", "segi" or "european"; a weight for each fitted age group; a mapping from the groups' first ages to
        weights; or a table with the columns `age`, `weight` and perhaps `age_width`.
    ages: the first and last age of a truncated rate, as in (35, 64). The column `ages` always says which were used.

    Ages that divide a group of the standard are pooled by that year's population, or else by the last known one.
    The other arguments are those of `life_expectancy`. `attrs["notes"]` says how the weights were regrouped.
    """
    lexis, per = Lexis(fit, future), number_above("per", per, 0)
    lexis.require_rates()
    chosen = lexis.choose_years(years, forecast)
    rates = Standardised(lexis, chosen, standard, ages, per)
    return over_periods(chosen, rates, Summaries(fit, draws, quantiles, summarise))


def cumulative_risk(
    fit: Fit,
    ages: tuple[float, float] = RISK_AGES,
    *,
    forecast: int | None = None,
    years: Numbers = None,
    future: pd.DataFrame | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The probability of the event within `ages` at one period's rates, 1 - exp(-sum of rate x width).

    It is for someone who dies of nothing else. `ages` are the first and the last, so (0, 74) ends at the 75th birthday.
    The other arguments are those of `life_expectancy`.
    """
    lexis = Lexis(fit, future)
    lexis.require_rates()
    summaries = Summaries(fit, draws, quantiles, summarise)
    return over_periods(lexis.choose_years(years, forecast), CumulativeRisk(lexis, ages), summaries)


def exceedance(
    fit: Fit,
    threshold: float | None = None,
    *,
    reference: Any = None,
    within: str | Sequence[str] = (),
    ratio: float = 1.0,
    standard: Any = "who",
    ages: tuple[float, float] | None = None,
    forecast: int | None = None,
    years: Numbers = None,
    future: pd.DataFrame | None = None,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The `probability` that a population's standardised rate is above `ratio` times a reference, by year.

    The reference is `threshold`, per 100,000; or the population named by `reference`; or else all the populations of
    that year together, each with its mean exposure at each age. `within="sex"` compares only within each sex.
    The five summaries are of the rate over the reference. A table without ages has its fitted rates compared as they
    are, so that threshold=1 tests a relative risk. The other arguments are those of `standardised_rates`.
    """
    lexis = Lexis(fit, future)
    if threshold is not None and reference is not None:
        raise InputError("Give either a threshold or a reference population, not both.")
    if "age" in lexis.axes or threshold is None:
        lexis.require_rates(by_age=False)
    chosen = lexis.choose_years(years, forecast)
    comparison = Exceedance(Standardised(lexis, chosen, standard, ages), threshold, reference, within, ratio)
    return over_periods(chosen, comparison, Summaries(fit, draws, quantiles, summarise))


def _keys(lexis: Lexis, populations: np.ndarray, years: Floats) -> pd.DataFrame:
    return pd.DataFrame({"population": populations, "year": years, "forecast": lexis.is_forecast(years)})


class Standardised(ByPopulation):
    """For periods up to the last of `years`. A table without ages has one weight, and its rates keep their own unit."""

    name = "the standardised rate"

    def __init__(self, lexis: Lexis, years: Floats, standard: Any = "who", ages: Any = None, per: float = PER) -> None:
        super().__init__(lexis)
        self.standard, self.per = Weights("", np.ones(1), np.zeros(1, dtype=np.int64), "", []), 1.0
        if "age" in lexis.axes:
            self.standard, self.per = regroup(standard, lexis.edges, ages), per
            self.constants = {"standard": self.standard.name, "ages": self.standard.span, "per": per}
        self.notes += self.standard.notes
        self.years = lexis.years_to(years[-1])
        self.exposures = self._nearest_exposures(years) if self.standard.is_pooled else None
        if lexis.response.family == "binomial":
            self.notes.append("The standardised rates are of binomial probabilities, not of events per person-year.")

    def _nearest_exposures(self, years: Floats) -> Floats:
        """By population, age and period. An unknown one is the last before it, or else the first after it."""
        given = self.lexis.exposures(years[-1])
        nearest = pd.DataFrame(given.reshape(-1, given.shape[2])).ffill(axis=1).bfill(axis=1).to_numpy()
        if np.isnan(given).all():
            self.notes.append("The table has no exposures, so the ages within a group of the standard count equally.")
            return given
        note = "The ages within each group of the standard are pooled by their population."
        if np.isnan(given[..., np.isin(self.years, years)]).any():
            note += " Where a year has none, as in a forecast without a future population, the last known one is used."
        self.notes.append(note)
        return nearest.reshape(given.shape)

    def weights(self, batch: Batch) -> Floats:
        """A row for each schedule and a column for each age."""
        if self.exposures is None:
            return np.tile(self.per * self.standard.values, (len(batch.origins), 1))
        exposures = self.exposures[batch.populations, :, np.searchsorted(self.years, batch.origins)]
        return self.per * self.standard.shared_by(exposures)

    def values(self, batch: Batch) -> Floats:
        return np.einsum("sa,asd->sd", self.weights(batch), batch.rates)

    def add(self, batch: Batch) -> Iterator[Drawn]:
        yield Drawn(_keys(self.lexis, batch.populations, batch.origins), {VALUE: self.values(batch)})


class CumulativeRisk(ByPopulation):
    name = "the cumulative risk"

    def __init__(self, lexis: Lexis, ages: Any) -> None:
        super().__init__(lexis)
        low, high = age_limits(ages, lexis.edges)
        if np.isinf(high):
            raise InputError("A cumulative risk must end before the open age group, as ages=(0, 74) does.")
        self.groups = slice(*np.searchsorted(lexis.ages, [low, high]))
        self.constants = {"ages": age_span(low, high)}
        if lexis.response.family == "binomial":
            self.notes.append("The binomial probabilities were taken to be those of the event within one year.")

    def add(self, batch: Batch) -> Iterator[Drawn]:
        rates = batch.rates[self.groups]
        hazards = -np.log1p(-rates) if self.lexis.response.family == "binomial" else rates
        risks = -np.expm1(-np.tensordot(self.lexis.widths[self.groups], hazards, 1))
        yield Drawn(_keys(self.lexis, batch.populations, batch.origins), {VALUE: risks})


class Exceedance(ByPopulation):
    """Batches come by year. A year's rows are made when its last population has come."""

    name = "the ratio to the reference"

    def __init__(
        self,
        rates: Standardised,
        threshold: float | None = None,
        reference: Any = None,
        within: str | Sequence[str] = (),
        ratio: float = 1.0,
    ) -> None:
        super().__init__(rates.lexis)
        self.rates, self.ratio = rates, number_above("ratio", ratio, 0)
        self.threshold = None if threshold is None else number_above("threshold", threshold, 0)
        lexis, self.waiting = self.lexis, list[tuple[int, Floats, Floats]]()
        strata = [within] if isinstance(within, str) else list(within)
        for name in (name for name in strata if name not in lexis.columns):
            raise InputError(unknown("column of populations", name, lexis.columns))
        self.strata = number_populations(lexis.labels, strata)[0]
        if threshold is None and np.bincount(self.strata).max() < 2:
            raise InputError("There is no other population to compare with. Give a threshold.")
        # The weight of each population's rate at each age in the reference, before dividing by their total.
        self.sizes = rates.standard.pool_totals(lexis.sizes) + 1e-12
        self.reference = "all" + (f" of the same {', '.join(strata)}" if strata else "")
        self.members = np.ones(len(lexis.labels), dtype=bool)
        if reference is not None:
            names = population_names(lexis.labels.drop(columns=strata))
            self.reference = ", ".join(map(label_text, reference if isinstance(reference, tuple) else (reference,)))
            if self.reference not in names:
                raise InputError(unknown("population", self.reference, dict.fromkeys(names)))
            self.members = np.array(names) == self.reference
        self.notes += rates.notes
        if threshold is None and self.members.all() and np.ptp(lexis.first_years) + np.ptp(lexis.last_years):
            self.notes.append("The populations cover different years. Each year's reference holds those that cover it.")
        self.constants = {name: value for name, value in rates.constants.items() if name != "per"}
        self.constants |= {"reference": self.reference if threshold is None else self.threshold, "ratio": self.ratio}

    def add(self, batch: Batch) -> Iterator[Drawn]:
        values, weights = self.rates.values(batch), self.rates.weights(batch)
        if self.threshold is not None:
            yield self._compared(batch.populations, batch.origins, values / self.threshold)
            return
        everyone = np.arange(len(self.members))
        for place, (population, year) in enumerate(zip(batch.populations, batch.origins, strict=True)):
            present = self.lexis.covers(everyone, np.full(len(everyone), year))
            pooled = present & self.members & (self.strata == self.strata[population])
            shares = self.sizes[population] / self.sizes[pooled].sum(axis=0) if pooled[population] else 0.0
            self.waiting.append((population, values[place], (weights[place] * shares) @ batch.rates[:, place]))
            if len(self.waiting) == present.sum():
                yield self._year(year)

    def _year(self, year: float) -> Drawn:
        populations, values, shares = map(np.array, zip(*self.waiting, strict=True))
        self.waiting, strata = [], self.strata[populations]
        totals = np.zeros((self.strata.max() + 1, values.shape[1]))
        np.add.at(totals, strata, shares)
        # A population is not compared with itself alone, nor with a reference that lacks the year.
        others = np.bincount(strata, self.members[populations])[strata] - self.members[populations]
        kept = others > 0
        return self._compared(populations[kept], np.full(kept.sum(), year), values[kept] / totals[strata[kept]])

    def _compared(self, populations: np.ndarray, years: Floats, ratios: Floats) -> Drawn:
        keys = _keys(self.lexis, populations, years).assign(probability=(ratios > self.ratio).mean(axis=1))
        return Drawn(keys, {VALUE: ratios})
