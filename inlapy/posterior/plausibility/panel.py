"""A fit's table as series of rates over time, gathered into populations."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from inlapy.formula.frame import columns_in
from inlapy.inference.approximation import Approximation
from inlapy.latent.levels import label_text, match_levels
from inlapy.latent.series import Series
from inlapy.latent.surface import Surface
from inlapy.lgm.model import Model, offsets
from inlapy.posterior.future import needed_columns, series_columns, time_column
from inlapy.posterior.timeline import Timeline
from inlapy.support.arrays import Floats, Integers

_AGE = re.compile(r"(^|[^a-z])age", re.IGNORECASE)
_TIME = re.compile(r"year|period|time|quarter|month|week|^(t|yr|day)$", re.IGNORECASE)
# The early and the recent rates are means over this share of the fitted periods, so that no single year decides.
END_SHARE = 0.2
CALENDAR_YEARS = (1500, 2500)


def has_rates(model: Model) -> bool:
    """Counts have rates. A Gaussian response must be the logarithm of a small ratio, or of a small value by age."""
    response, likelihood = model.formula.response, model.likelihood
    if likelihood.family.counts:
        return True
    if not response.is_call("log") or not (likelihood.response[likelihood.observed] < 0).mean() > 0.9:
        return False
    return response.arguments[0].value == "/" or any(_AGE.search(name) for name in needed_columns(model))


def find_time(model: Model, rows: pd.DataFrame) -> str | None:
    """The column of time, if some of the rows lie after its last observed value."""
    if (dated := time_column(model, "year")) != "year":
        return dated if dated in rows else None
    table, ordered = model.frame.table, _ordered_columns(model)
    numeric = [name for name in needed_columns(model) if table[name].dtype.kind in "iuf" and not _AGE.search(name)]
    named = [name for name in numeric if _TIME.search(name)]
    candidates = named or [name for name in numeric if name in ordered]
    # A cohort's column runs on with time, but has more values.
    for name in sorted(candidates, key=lambda name: (name != "year", table[name].nunique())):
        last = table[name][model.likelihood.observed].max()
        if name in rows and pd.to_numeric(rows[name], errors="coerce").max() > last:
            return name
        if name == "year":
            break
    return None


def _ordered_columns(model: Model) -> set[str]:
    """The columns along which some term is smooth."""
    priors = [term.prior for term in model.terms if isinstance(term.prior, Series | Surface)]
    return {name for prior in priors for index in prior.indices for name in columns_in(index)}


@dataclass(frozen=True, eq=False)
class Population:
    """Its `series` are in order of age. `ages` are NaN unless each has a numeric age of its own.

    `weights` are the series' shares of the recent exposure, and `rates` their fitted rates in each period. `last` is
    the period in which their observations typically end, and `events` their observed total. `is_open` says that the
    last series holds all the older ages too. `counts` and `sizes` are the observed events and their exposures, by
    series and period.
    """

    name: str
    series: Integers
    ages: Floats
    weights: Floats
    rates: Floats
    last: float
    is_open: bool
    events: float
    counts: pd.DataFrame
    sizes: pd.DataFrame

    @cached_property
    def early(self) -> Floats:
        return np.exp(np.log(self.rates[:, : _end_periods(self.rates)]).mean(axis=1))

    @cached_property
    def recent(self) -> Floats:
        return np.exp(np.log(self.rates[:, -_end_periods(self.rates) :]).mean(axis=1))

    @cached_property
    def periods(self) -> pd.DataFrame:
        """The `events`, `exposure` and `expected` events at the recent rates, of the exact counts in each period."""
        sizes = self.sizes.where(self.counts.notna())
        totals = {
            "events": self.counts.sum(),
            "exposure": sizes.sum(),
            "expected": sizes.mul(self.recent, axis=0).sum(),
        }
        return pd.DataFrame(totals)[sizes.sum() > 0]

    @property
    def highest(self) -> float:
        """The greatest overall rate of any fitted period."""
        return float((self.weights @ self.rates).max())


def _end_periods(cells: Floats) -> int:
    return max(1, round(END_SHARE * cells.shape[1]))


class Panel:
    """A series is one age of one population. `first` and `last` are the periods with observations at either end."""

    def __init__(self, approximation: Approximation, time: str) -> None:
        self.approximation, self.time = approximation, time
        self.model = model = approximation.model
        self.timeline = Timeline(model.frame, time)
        self.times, self.axis = self.timeline.fitted, self.timeline.axis
        self.first = float(self.times[model.likelihood.observed].min())
        self.last = self.timeline.last(model.likelihood.observed)

    @property
    def span(self) -> float:
        """The time that the observations cover, the last period included."""
        return self.last - self.first + self.axis.last_step

    @property
    def counts_years(self) -> bool:
        """Whether time is in calendar years, and its periods are too long for seasons."""
        if self.timeline.calendar:
            return False
        return CALENDAR_YEARS[0] < self.first < self.last < CALENDAR_YEARS[1] and self.axis.last_step >= 1

    @cached_property
    def keys(self) -> list[str]:
        """The columns that tell the series apart."""
        return series_columns(self.model, self.time)[0]

    @cached_property
    def population_keys(self) -> list[str]:
        """Rates are added up over age, whatever its column is called."""
        named = [name for name in self.keys if _AGE.search(str(name))]
        ages = named or _ordered_columns(self.model)
        return [name for name in self.keys if name not in ages]

    @cached_property
    def labels(self) -> pd.DataFrame:
        """A row of the table for each series."""
        table = self.model.frame.table
        return (table.drop_duplicates(self.keys) if self.keys else table.iloc[:1]).reset_index(drop=True)

    def series_of(self, rows: pd.DataFrame) -> Integers:
        """Each row's series, or -1."""
        if not self.keys:
            return np.zeros(len(rows), dtype=np.int64)
        if not set(self.keys) <= set(rows.columns):
            return np.full(len(rows), -1)
        return match_levels(_texts(self.labels, self.keys), _texts(rows, self.keys))

    def rate(self, eta: Floats, known: Floats) -> Floats:
        """`known` is the offset. Where the fit has no exposure= it stands for one, and so is no part of the rate."""
        family = self.model.likelihood.family
        if not family.counts:
            return np.exp(eta)
        return family.rate(eta if self.model.specification.exposure else eta - known)

    @cached_property
    def populations(self) -> list[Population]:
        cells = self._fitted_cells()
        labels = self.labels[cells["rate"].notna().any(axis=1)]
        # A series that lacks some periods takes those nearest to them.
        rates, sizes = (cells[name].ffill(axis=1).bfill(axis=1).to_numpy() for name in ("rate", "exposure"))
        groups = labels.groupby(self.population_keys or np.zeros(len(labels)), sort=False, dropna=False, observed=True)
        ends = np.where(cells["rate"].notna(), cells["rate"].columns, -np.inf).max(axis=1)
        return [self._population(own, cells, rates, sizes, ends) for _, own in groups]

    def _population(
        self, labels: pd.DataFrame, cells: dict[str, pd.DataFrame], rates: Floats, sizes: Floats, ends: Floats
    ) -> Population:
        ages = self._ages(labels)
        order = np.argsort(ages, kind="stable")
        series, ages = labels.index.to_numpy()[order], ages[order]
        counts = cells["events"].iloc[series]
        recent_sizes = sizes[series, -_end_periods(sizes) :].sum(axis=1)
        if "age_width" in labels:
            is_open = bool(np.isinf(pd.to_numeric(labels["age_width"], errors="coerce")).any())
        else:
            is_open = len(ages) < 2 or ages[-1] - ages[-2] > 1
        return Population(
            name=" ".join(f"{key} {label_text(labels[key].iloc[0])}" for key in self.population_keys),
            series=series,
            ages=ages if (np.diff(ages) > 0).all() else np.full(len(series), np.nan),
            weights=recent_sizes / recent_sizes.sum(),
            rates=rates[series],
            last=float(np.median(ends[series])),
            is_open=is_open,
            events=float(np.nansum(counts)) if self.model.likelihood.family.counts else np.inf,
            counts=counts,
            sizes=cells["exposure"].iloc[series],
        )

    def _fitted_cells(self) -> dict[str, pd.DataFrame]:
        """The fitted `rate`, the `exposure` and the exact `events`, each by series and observed period."""
        model, likelihood = self.model, self.model.likelihood
        known, series = offsets(model.formula, model.frame)[:, 0], self.series_of(model.frame.table)
        if not likelihood.family.counts:
            has_exposure = "exposure" in columns_in(model.formula.response)
            exposure = model.frame.numeric_column("exposure") if has_exposure else np.ones(len(series))
        else:
            exposure = likelihood.exposure if model.specification.exposure else np.exp(known)
        rate = self.rate(self.approximation.rows.moments()[0], known)
        events = likelihood.response if likelihood.family.counts else np.nan
        cells = pd.DataFrame({"rate": rate, "exposure": exposure, "events": events})[likelihood.observed]
        grouped = cells.groupby([series[likelihood.observed], self.times[likelihood.observed]])
        totals = grouped.sum(min_count=1).assign(rate=grouped["rate"].mean()).unstack().reindex(self.labels.index)
        return {name: totals[name] for name in cells.columns}

    def _ages(self, labels: pd.DataFrame) -> Floats:
        """Of these series, or NaN."""
        for name in ["age", *(key for key in self.keys if _AGE.search(str(key)))]:
            if name != self.time and name in labels and labels[name].dtype.kind in "iuf":
                return labels[name].to_numpy(dtype=float, na_value=np.nan)
        return np.full(len(labels), np.nan)


def _texts(table: pd.DataFrame, names: list[str]) -> list[np.ndarray]:
    """Labels that match whatever their type, and even where they are missing."""
    factors = [pd.factorize(table[name], use_na_sentinel=False) for name in names]
    return [np.array([label_text(label) for label in labels])[codes] for codes, labels in factors]
