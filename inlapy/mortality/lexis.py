"""A fit's table as a grid of populations, ages and years, which continues into the future."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, listing
from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.io.labels.ages import YOUNGEST_OPEN_GROUP
from inlapy.io.labels.sexes import parse_sex
from inlapy.latent.levels import Axis
from inlapy.mortality.arguments import age_span, numbers, whole_number
from inlapy.mortality.life_tables.decrements import OLDEST
from inlapy.mortality.populations import number_populations, population_columns, population_names
from inlapy.posterior.fit import Fit, internals
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy.support.tables import as_pandas

# In old age no single year holds this many times the deaths of the year before, but an open group does.
OPEN_SURPLUS = 1.5
MOST_PERIODS = 1000


class Lexis:
    """`ages` and `years` are lower bounds. A table without one of these columns has the single value 0 for it.

    `future` holds the covariates of later years. `notes` gathers what was assumed in reading the grid.
    `has_passed` is the verdict of `Judge.warn` on the last rows.
    """

    def __init__(self, fit: Fit, future: pd.DataFrame | None = None) -> None:
        self.fit, self.response, self.table = fit, internals(fit).response(), fit.data
        self.future = as_pandas(future)
        self.notes: list[str] = []
        self.has_passed = True
        self.axes = [name for name in ("age", "year") if name in self.table.columns]
        self.columns = population_columns(fit, self.axes)
        keys = [*self.columns, *self.axes]
        if repeated := (self.table.duplicated(keys).sum() if keys else len(self.table) - 1):
            raise DataError(
                f"Each {listing(keys) or 'population'} needs one row, and {repeated:,} rows repeat another."
            )
        self.population_of, self.labels = number_populations(self.table, self.columns)
        self.names = population_names(self.labels)
        self.ages, self.age_of = np.unique(self._axis(self.table, "age"), return_inverse=True)
        years = self._axis(self.table, "year")
        self._time = Axis.of(years, "year")
        self.years = self._time.values
        spans = pd.Series(years).groupby(self.population_of).agg(["min", "max"])
        self.first_years, self.last_years = spans.to_numpy().T
        self._known: dict[int, pd.DataFrame] = {0: self.table}

    def _axis(self, table: pd.DataFrame, name: str) -> Floats:
        if name not in self.axes:
            return np.zeros(len(table))
        values = Frame(table).numeric_column(name)
        Frame(table).require(np.isfinite(values), f"Column {name!r} must be a finite number", values)
        return tidy_numbers(values)

    def require_rates(self, by_age: bool = True) -> None:
        """Refuse a fit whose `rate` is not events per person."""
        if self.response.is_count and not self.response.has_exposure:
            raise InputError(
                "This fit has no exposure=, so its rates are counts. Fit it with exposure=, not an offset."
            )
        if not self.response.is_count and not self.response.is_logarithm:
            raise InputError("A Gaussian fit gives rates only if its response is written as log(deaths / exposure).")
        if by_age and "age" not in self.axes:
            raise DataError("The fitted table has no column 'age' of the age groups' lower bounds.")

    @cached_property
    def widths(self) -> Floats:
        """Of the age groups, which must follow each other without a gap. An open group's is infinite."""
        widths = self._stated_widths() if "age_width" in self.table.columns else self._implied_widths()
        if self.ages[-1] >= OLDEST:
            widths[-1] = np.inf
        if len(widths) > 1 and widths[-1] == widths[-2] == 1 and self.ages[-1] >= 70:
            before, last = self.totals[0].sum(axis=0)[-2:] if self.response.is_count else (0, 0)
            if last > OPEN_SURPLUS * before + 4 * math.sqrt(last) and before > 0:
                self.notes.append(
                    f"Age {self.ages[-1]:g} has {last / before:.1f} times the {self.response.name} of the age before, "
                    f"so it was taken to be {self.ages[-1]:g}+."
                )
                widths[-1] = np.inf
        return widths

    def _stated_widths(self) -> Floats:
        stated = pd.Series(Frame(self.table).numeric_column("age_width")).groupby(self.age_of)
        widths, widest = stated.min().to_numpy(dtype=float, copy=True), stated.max().to_numpy()
        for place in np.flatnonzero(~(widths == widest) | ~(widths > 0))[:1]:
            raise DataError(f"The age group {self.ages[place]:g} needs the same positive age_width in every row.")
        for place in np.flatnonzero(~np.isclose(widths[:-1], np.diff(self.ages)))[:1]:
            raise DataError(
                f"The age groups must follow each other, but the one from {self.ages[place]:g} has width "
                f"{widths[place]:g} and the next starts at {self.ages[place + 1]:g}."
            )
        return widths

    def _implied_widths(self) -> Floats:
        steps = np.diff(self.ages)
        if not len(steps):
            raise DataError("The table has one age group. Give its width in a column age_width.")
        for place in np.flatnonzero(steps[:-1] > steps[1:] + 1e-9)[:1]:
            raise DataError(
                f"The ages jump from {self.ages[place]:g} to {self.ages[place + 1]:g}. If that is one wide group and "
                "not a gap, give the table a column age_width."
            )
        is_open = steps[-1] > 1 and self.ages[-1] >= YOUNGEST_OPEN_GROUP
        if steps[-1] > 1:
            taken = age_span(self.ages[-1], np.inf if is_open else self.ages[-1] + steps[-1])
            self.notes.append(f"The last age group was taken to be {taken}. A column age_width would settle it.")
        return np.append(steps, np.inf if is_open else steps[-1])

    @property
    def end(self) -> float:
        return float(self.ages[-1] + self.widths[-1])

    @property
    def edges(self) -> Floats:
        return np.append(self.ages, self.end)

    @cached_property
    def observed_years(self) -> Floats:
        """The periods from the first with an observation to the last. A table without any has all its periods."""
        seen = self._axis(self.table, "year")[internals(self.fit).model.likelihood.observed]
        return self.years[(seen.min() <= self.years) & (self.years <= seen.max())] if len(seen) else self.years

    def is_forecast(self, years: Floats) -> Booleans:
        """After the last observation, whether or not the table has empty rows for them."""
        return years > self.observed_years[-1]

    @property
    def first_forecast_year(self) -> float:
        after_table = 2 * self.years[-1] - self.years[-2]
        return float(self.years[self.is_forecast(self.years)].min(initial=after_table))

    @cached_property
    def totals(self) -> tuple[Floats, Floats]:
        """The observed events and their exposure, by population and age. A log rate counts as one person-year."""
        values, seen = self.response.values, ~np.isnan(self.response.values)
        pair = (values, self.response.exposure) if self.response.is_count else (np.exp(values), np.ones(len(values)))
        events, exposure = (self._by_population_and_age(np.where(seen, own, 0)) for own in pair)
        return events, exposure

    @cached_property
    def sizes(self) -> Floats:
        """The mean exposure of a cell, by population and age; 1 where the fit has no exposures."""
        exposure = self.response.exposure
        if not self.response.is_count:
            exposure = Frame(self.table).numeric_column("exposure") if "exposure" in self.table else exposure**0
        known = self._by_population_and_age(np.isfinite(exposure))
        return self._by_population_and_age(np.nan_to_num(exposure)) / np.maximum(known, 1)

    def _by_population_and_age(self, values: Floats) -> Floats:
        shape = len(self.labels), len(self.ages)
        return np.bincount(self.population_of * shape[1] + self.age_of, values, shape[0] * shape[1]).reshape(shape)

    @cached_property
    def female_share(self) -> Floats:
        """For each population 1, 0, or a half where its sex is not known."""
        name = next((name for name in self.table.columns if str(name).lower() in ("sex", "gender")), None)
        if name is None:
            return np.full(len(self.labels), 0.5)
        codes, labels = pd.factorize(self.table[name], use_na_sentinel=False)
        shares = np.array([{"female": 1.0, "male": 0.0}.get(parse_sex(str(label)) or "", 0.5) for label in labels])
        return np.bincount(self.population_of, shares[codes]) / np.bincount(self.population_of)

    def years_to(self, last: float) -> Floats:
        """The fitted periods, and as many more as it takes to hold the year `last`."""
        if last <= self.years[-1]:
            return self.years
        later = self._later(MOST_PERIODS + 1)
        if last >= later[-1]:
            raise InputError(f"The year {last:g} is more than {MOST_PERIODS:,} periods after the last fitted one.")
        return np.append(self.years, later[later <= last])

    def middles(self, years: Floats) -> Floats:
        """Of the periods that start in these years. Without stated widths all are equally long, so the starts do."""
        if "year_width" not in self.table.columns:
            return years
        stated = pd.Series(Frame(self.table).numeric_column("year_width"))
        widths = stated.groupby(self._axis(self.table, "year")).max().dropna()
        return years + np.interp(years, widths.index, widths) / 2 if len(widths) else years

    def _later(self, periods: int) -> Floats:
        """Exactly the years of `Fit.future_rows`, fractions such as months included."""
        if len(self.years) < 2:
            raise DataError("A forecast needs a table with a column 'year' and at least two years.")
        return self._time.following(periods)

    def choose_years(self, years: Any, forecast: int | None) -> Floats:
        """The given years, or else the fitted ones and `forecast` more."""
        if years is not None and forecast:
            raise InputError("Give either years= or forecast=. A year after the last fitted one is forecast anyway.")
        if years is None:
            periods = 0 if forecast is None else whole_number("forecast", forecast, 0)
            if periods > MOST_PERIODS:
                raise InputError(f"forecast= takes at most {MOST_PERIODS:,} periods, not {periods:,}.")
            return np.append(self.years, self._later(periods)) if periods else self.years
        wanted = np.unique(tidy_numbers(numbers("years", years)))
        known = self.years_to(wanted.max())
        if "year" not in self.axes or not np.isin(wanted, known).all():
            lacking = listing(f"{year:g}" for year in wanted[~np.isin(wanted, known)])
            starts = listing((f"{year:g}" for year in self.years), 3) if "year" in self.axes else "no year"
            raise InputError(
                f"No period of the table starts in {lacking or 'those years'}. Its periods start in {starts}."
            )
        return wanted

    def covers(self, populations: Integers, years: Floats) -> Booleans:
        """From a population's first year to its last, and every year that is forecast."""
        return (years > self.years[-1]) | (
            (self.first_years[populations] <= years) & (years <= self.last_years[populations])
        )

    def known(self, last: float) -> pd.DataFrame:
        """The fitted rows, and then those of the forecast as far as the year `last`."""
        ahead = len(self.years_to(last)) - len(self.years)
        if ahead not in self._known:
            later = self.fit.future_rows(ahead, future=self.future)
            self.notes += later.attrs["notes"]
            known = pd.concat([self.table, later], ignore_index=True)
            # A forecast need not tell apart populations that the formula does not. `rows` fills in their cells.
            is_ours = number_populations(known, self.columns)[0] < len(self.labels)
            self._known[ahead] = known[is_ours].reset_index(drop=True)
        return self._known[ahead]

    def _cells(self, last: float) -> Integers:
        """The population, age group and period of each row of `known`."""
        known = self.known(last)
        ages = np.searchsorted(self.ages, self._axis(known, "age"))
        periods = np.searchsorted(self.years_to(last), self._axis(known, "year"))
        return np.array([number_populations(known, self.columns)[0], ages, periods])

    def _places(self, last: float) -> Integers:
        """By population, age group and period, the row of `known`, or -1."""
        cells = self._cells(last)
        places = np.full((len(self.labels), len(self.ages), len(self.years_to(last))), -1)
        places[tuple(cells)] = np.arange(cells.shape[1])
        return places

    def exposures(self, last: float) -> Floats:
        """By population, age group and period as far as the year `last`. NaN where they are not known."""
        known, places = self.known(last), self._places(last)
        name = internals(self.fit).model.specification.exposure or "exposure"
        if name not in known.columns:
            return np.full(places.shape, np.nan)
        return np.where(places >= 0, Frame(known).numeric_column(name)[places], np.nan)

    def rows(self, populations: Integers, ages: Integers, years: Floats) -> pd.DataFrame:
        """These cells as rows to predict, with a warning if their forecast is absurd. `ages` number the groups.

        The index is each cell's row in `known`, or -1.
        """
        last = years.max()
        known = self.known(last)
        if "year" in self.axes:
            self.has_passed = internals(self.fit).judge.warn(known[self._axis(known, "year") <= last], "year")
        ours = np.array([populations, ages, np.searchsorted(self.years_to(last), years)])
        found = self._places(last)[tuple(ours)]
        rows = known.iloc[found].reset_index(drop=True)
        if (absent := found < 0).any():
            self.notes.append(f"{absent.sum():,} cells have no row in the fitted table, so their rates are predicted.")
            rows = _filled(rows, absent, known, self._cells(last), ours)
            for name, values in (("age", self.ages[ages]), ("year", years)):
                rows = rows.assign(**{name: values}) if name in self.axes else rows
        return rows.set_axis(found)


def _filled(
    rows: pd.DataFrame, absent: Booleans, known: pd.DataFrame, theirs: Integers, ours: Integers
) -> pd.DataFrame:
    """An absent cell takes each column that its population, age or year determines. The rest are left empty."""
    filled, sizes = {}, np.maximum(theirs.max(axis=1), ours.max(axis=1)) + 1
    for name in known.columns:
        codes, column = pd.factorize(known[name])[0], rows[name].mask(absent)
        for axes in ([0], [1], [2], [0, 1], [0, 2], [1, 2]):
            keys, wanted = (np.ravel_multi_index(tuple(cells[axes]), tuple(sizes[axes])) for cells in (theirs, ours))
            source = np.full(int(np.prod(sizes[axes])), -1)
            source[keys] = np.arange(len(known))
            if (codes[source[keys]] == codes).all():
                column = known[name].reset_index(drop=True).reindex(source[wanted]).reset_index(drop=True)
                break
        filled[name] = column
    return pd.DataFrame(filled)
