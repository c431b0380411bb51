"""Age-standardised rates, and the probability that a population's exceeds a reference."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import InputError, unknown
from inlapy.latent.levels import label_text
from inlapy.mortality.arguments import Numbers, number_above
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.populations import number_populations, population_names
from inlapy.mortality.schedules import Batch, labelled, measure, periods, summarise
from inlapy.mortality.standards import regroup
from inlapy.posterior.fit import Fit
from inlapy.support.arrays import Floats

PER = 100_000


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
) -> pd.DataFrame:
    """The directly standardised rate, per x sum of w_x m_x with weights that sum to 1, by population and year.

    standard: "who", "segi" or "european"; a weight for each fitted age group; a mapping from the groups' first ages to
        weights; or a table with the columns `age`, `weight` and perhaps `age_width`.
    ages: the first and last age of a truncated rate, as in (35, 64). The column `ages` always says which were used.

    The other arguments are those of `life_expectancy`. `attrs["notes"]` says how the weights were regrouped.
    """
    lexis, per = Lexis(fit, future), number_above("per", per, 0)
    lexis.require_rates()
    rates = Standardised(lexis, standard, ages, per)
    return measure(periods(lexis, lexis.choose_years(years, forecast), draws), [rates])[0]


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
    comparison = Exceedance(Standardised(lexis, standard, ages), threshold, reference, within, ratio)
    return measure(periods(lexis, lexis.choose_years(years, forecast), draws), [comparison])[0]


class Standardised:
    """A table without ages has one weight, and its rates stay in their own unit."""

    def __init__(self, lexis: Lexis, standard: Any = "who", ages: Any = None, per: float = PER) -> None:
        self.lexis, self.weights, self.notes = lexis, np.ones(1), list[str]()
        self.columns: dict[str, Any] = {}
        if "age" in lexis.axes:
            own = regroup(standard, np.append(lexis.ages, lexis.end), ages)
            self.weights, self.notes = per * own.values, own.notes
            self.columns = {"standard": own.name, "ages": own.span, "per": per}
        if lexis.response.family == "binomial":
            self.notes.append("The standardised rates are of binomial probabilities, not of events per person-year.")

    def keys(self, batch: Batch) -> dict[str, np.ndarray]:
        return {
            "population": batch.populations,
            "year": batch.origins,
            "forecast": batch.origins > self.lexis.years[-1],
        }

    def rows(self, batch: Batch) -> pd.DataFrame:
        return pd.DataFrame(self.keys(batch) | summarise(self.values(batch)))

    def values(self, batch: Batch) -> Floats:
        return np.einsum("a,asd->sd", self.weights, batch.rates)

    def label(self, parts: list[pd.DataFrame]) -> pd.DataFrame:
        return labelled(self.lexis, pd.concat(parts, ignore_index=True), self.notes, **self.columns)


class Exceedance:
    """Batches come by year. A year's rows are made when its last population has come."""

    def __init__(
        self,
        rates: Standardised,
        threshold: float | None = None,
        reference: Any = None,
        within: str | Sequence[str] = (),
        ratio: float = 1.0,
    ) -> None:
        self.rates, self.lexis, self.ratio = rates, rates.lexis, number_above("ratio", ratio, 0)
        self.threshold = None if threshold is None else number_above("threshold", threshold, 0)
        lexis, self.waiting = self.lexis, list[tuple[int, Floats, Floats]]()
        strata = [within] if isinstance(within, str) else list(within)
        for name in (name for name in strata if name not in lexis.columns):
            raise InputError(unknown("column of populations", name, lexis.columns))
        self.strata = number_populations(lexis.labels, strata)[0]
        if threshold is None and np.bincount(self.strata).max() < 2:
            raise InputError("There is no other population to compare with. Give a threshold.")
        # The weight of each population's rate at each age in the reference, before dividing by their total.
        self.sizes = lexis.sizes + 1e-12
        self.reference = "all" + (f" of the same {', '.join(strata)}" if strata else "")
        self.members = np.ones(len(lexis.labels), dtype=bool)
        if reference is not None:
            names = population_names(lexis.labels.drop(columns=strata))
            self.reference = ", ".join(map(label_text, reference if isinstance(reference, tuple) else (reference,)))
            if self.reference not in names:
                raise InputError(unknown("population", self.reference, dict.fromkeys(names)))
            self.members = np.array(names) == self.reference

    def rows(self, batch: Batch) -> pd.DataFrame:
        values, parts = self.rates.values(batch), []
        if self.threshold is not None:
            return self._compared(self.rates.keys(batch), values / self.threshold)
        everyone = np.arange(len(self.members))
        for place, (population, year) in enumerate(zip(batch.populations, batch.origins, strict=True)):
            present = self.lexis.covers(everyone, np.full(len(everyone), year))
            pooled = present & self.members & (self.strata == self.strata[population])
            shares = self.sizes[population] / self.sizes[pooled].sum(axis=0) if pooled[population] else 0.0
            self.waiting.append((population, values[place], (self.rates.weights * shares) @ batch.rates[:, place]))
            if len(self.waiting) == present.sum():
                parts.append(self._year(year))
        return pd.concat(parts) if parts else pd.DataFrame()

    def _year(self, year: float) -> pd.DataFrame:
        populations, values, shares = map(np.array, zip(*self.waiting, strict=True))
        self.waiting, strata = [], self.strata[populations]
        totals = np.zeros((self.strata.max() + 1, values.shape[1]))
        np.add.at(totals, strata, shares)
        # A population is not compared with itself alone, nor with a reference that lacks the year.
        others = np.bincount(strata, self.members[populations])[strata] - self.members[populations]
        kept = others > 0
        keys = self.rates.keys(Batch(populations[kept], np.full(kept.sum(), year), values))
        return self._compared(keys, values[kept] / totals[strata[kept]])

    def _compared(self, keys: dict[str, np.ndarray], ratios: Floats) -> pd.DataFrame:
        return pd.DataFrame(keys | {"probability": (ratios > self.ratio).mean(axis=1)} | summarise(ratios))

    def label(self, parts: list[pd.DataFrame]) -> pd.DataFrame:
        parts = [part for part in parts if len(part.columns)]
        lexis, notes = self.lexis, list(self.rates.notes)
        if self.threshold is None and self.members.all() and np.ptp(lexis.first_years) + np.ptp(lexis.last_years):
            notes.append("The populations cover different years. Each year's reference holds those that cover it.")
        columns = {name: value for name, value in self.rates.columns.items() if name != "per"}
        columns |= {"reference": self.reference if self.threshold is None else self.threshold, "ratio": self.ratio}
        return labelled(lexis, pd.concat(parts, ignore_index=True), notes, **columns)
