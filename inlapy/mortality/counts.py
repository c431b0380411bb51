"""Counts added up over any rows: totals with their gaps filled in, and the excess over a baseline."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, listing, unknown
from inlapy.families.family import Observations
from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.latent.levels import label_text
from inlapy.lgm.censoring import read_bounds
from inlapy.mortality.arguments import Numbers, age_limits, require_fitted_age_groups, whole_number
from inlapy.mortality.populations import number_populations, overlap_notes, population_columns
from inlapy.mortality.schedules import Batch, Block, Measure, blocks, measure
from inlapy.mortality.summaries import VALUE, Drawn, Summaries
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.future import check_rows, periods_in, time_column
from inlapy.posterior.row_tables import Responses
from inlapy.posterior.timeline import Timeline
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy.support.tables import as_pandas

By = str | Sequence[str]
# In years. An age group that ends this little past a limit does so by rounding.
WIDTH_ROUNDING = 1e-9
_OWN_COLUMNS = ("forecast", "cells_filled", "observed", "expected", "mean", "sd", "draw", VALUE)


def totals(
    fit: Fit,
    by: By = ("year",),
    *,
    ages: tuple[float, float] | None = None,
    forecast: int | None = None,
    future: pd.DataFrame | None = None,
    time: str = "year",
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """The number of events for each value of the columns `by`, added up over all the others.

    The summaries are those of the predictive count. An observed cell enters it as it is, a missing or future cell as
    a draw, and a suppressed cell as a draw within its bounds (after Gong, Sun, Liu and Wang). So a total whose cells
    were all observed is exact. `observed` adds up the exact cells, `cells_filled` counts the others, and `expected` is
    the sum of rate x exposure over all of them.

    ages: the first and the last age, as in (0, 74).
    forecast: how many periods of `time` follow the fitted ones. By default, as many as `future` has.
    future: their population, as for `fit.forecast`.

    The other arguments are those of `life_expectancy`.
    """
    summaries = Summaries(fit, draws, quantiles, summarise)
    time = time_column(internals(fit).model, time)
    rows, notes = _fitted_and_future(fit, forecast, as_pandas(future), time, _names(by))
    rows = rows if ages is None else rows[_within(rows, ages)]
    axes = [name for name in (time, "age") if name in rows.columns]
    populations = population_columns(fit, axes)
    # In the order of the tables by age and year, so that every cell has the same draws as there.
    order = [rows[name] for name in axes]
    order.insert(int(time in axes), number_populations(rows, populations)[0])
    rows = rows.iloc[np.lexsort(order[::-1])].reset_index(drop=True)
    sums = Totals(fit, rows, by, time)
    sums.notes += notes
    sums.cautions += overlap_notes(rows, [name for name in populations if name not in sums.by])
    sums.has_passed = internals(fit).judge.warn(rows)
    return measure(blocks(fit, rows, summaries.count), [sums], summaries)[0]


def excess(
    fit: Fit,
    rows: pd.DataFrame,
    by: By = (),
    *,
    draws: int | None = None,
    quantiles: Numbers = None,
    summarise: bool = True,
) -> pd.DataFrame:
    """Observed counts minus their predictive counts, for each value of the columns `by`.

    rows: counts and exposures that the fit did not see, in the columns of the fitted table. They may be years, weeks or
        anything else that `fit.predict` takes. A row without a count is left out on both sides.

    `expected` is the baseline. The summaries are those of the excess, and include the chance variation of the counts.
    The other arguments are those of `life_expectancy`.
    """
    summaries = Summaries(fit, draws, quantiles, summarise)
    rows = as_pandas(rows)
    check_rows(rows)
    require_fitted_age_groups(fit.data, rows)
    given = Counts(fit, rows)
    if np.isnan(given.observed).all():
        raise DataError(f"The rows need the observed counts, in a column {given.name!r}.")
    has_count = ~np.isnan(given.observed) | ~np.isnan(given.low)
    rule = f"A row with a count needs its {internals(fit).model.specification.exposure!r}"
    Frame(rows).require(~has_count | ~np.isnan(given.exposure), rule)
    rows = rows[has_count].reset_index(drop=True)
    sums = Excess(fit, rows, by)
    if not has_count.all():
        sums.cautions.append(f"{(~has_count).sum():,} rows have no count, so the excess leaves them out.")
    sums.cautions += _absent_ages(fit.data, rows)
    if seen := _seen_by(fit, rows):
        sums.cautions.append(
            f"The fit saw {seen:,} of these {len(rows):,} rows, so its baseline follows them and hides their excess. "
            "Fit it without them."
        )
    sums.cautions += overlap_notes(rows, [name for name in rows.columns if name not in sums.by])
    sums.has_passed = internals(fit).judge.warn(rows)
    return measure(blocks(fit, rows, summaries.count), [sums], summaries)[0]


class Counts:
    """What some rows say of their counts. `observed`, or else `low` and `high`, are NaN where they say nothing."""

    def __init__(self, fit: Fit, rows: pd.DataFrame) -> None:
        self.model = model = internals(fit).model
        self.family, response = model.likelihood.family, model.formula.response
        if not self.family.counts:
            raise InputError(f"Only counts can be added up, and this fit has the {self.family.name} family.")
        frame = Frame(rows, model.frame.means)
        self.name = response.text
        self.observed = frame.numbers(response, missing_allowed=True)
        frame.require(~(self.observed < 0) & ~np.isinf(self.observed), "A count must be finite and not negative")
        self.responses = Responses.of(model, frame)
        self.exposure = self.responses.exposure
        bounded, low, high = read_bounds(response, frame, np.isnan(self.observed), True)
        self.low, self.high = np.full((2, len(rows)), np.nan)
        self.low[bounded] = low
        self.high[bounded] = high
        self.rng = np.random.default_rng([fit.seed, 0])

    def expected(self, block: Block) -> Floats:
        share = self.responses[block.places].share_at_risk(block.parameters)
        return share * self.exposure[block.places, None] * self.family.rate(block.eta)

    def new(self, block: Block) -> Floats:
        """Predictive counts that take no notice of the observed ones."""
        responses = Responses(self.model, self.exposure[block.places], self.responses.groups[block.places])
        return responses.simulate(block.eta, block.parameters, self.rng)

    def filled(self, block: Block) -> Floats:
        """The observed counts, with draws for the rest."""
        counts = np.repeat(self.observed[block.places, None], block.eta.shape[1], axis=1)
        for place in np.flatnonzero(np.isnan(counts[:, 0])):
            own = block[place : place + 1]
            is_bounded = not np.isnan(self.low[own.places[0]]) and self.exposure[own.places[0]] > 0
            counts[place] = self._within_bounds(own) if is_bounded else self.new(own)[0]
        return counts

    def _within_bounds(self, cell: Block) -> Floats:
        """From p(y | eta) over the counts that the bounds allow, by inverting its distribution function."""
        row, model = cell.places[0], self.model
        counts = np.arange(self.low[row], self.high[row] + 1)
        if rule := self.family.rule(Observations(counts, np.full(len(counts), self.exposure[row]))):
            counts = counts[rule[0]]
        data = Observations(counts[:, None], np.full((len(counts), 1), self.exposure[row]))
        parameters = cell.parameters[model.hyperparameters.family_parameters]
        values = list(model.likelihood.values_at(parameters, self.responses.groups[row]))
        logs = self.family.log_density(data, cell.eta, values) + self.family.constant(data)
        below = np.cumsum(np.exp(logs - logs.max(axis=0)), axis=0)
        return counts[(below < below[-1] * self.rng.random(below.shape[1])).sum(axis=0)]


class Sums(Measure):
    """Adds up the draws of `rows` within each group, and hands a group over when its last row has come."""

    def __init__(self, fit: Fit, rows: pd.DataFrame, by: By) -> None:
        super().__init__()
        self.by = _names(by)
        for name in self.by:
            if name not in rows.columns:
                raise InputError("by= takes columns of the table. " + unknown("column", name, rows.columns))
        self.counts = Counts(fit, rows)
        self.group_of, labels = number_populations(rows, self.by)
        self.labels = labels.rename(columns={name: f"{name}_input" for name in _OWN_COLUMNS})
        is_filled = np.isnan(self.counts.observed)
        observed = pd.Series(self.counts.observed).groupby(self.group_of).sum(min_count=1)
        self.known = pd.DataFrame({"cells_filled": self.count(is_filled), "observed": observed})
        self.is_possible = self.count(is_filled & np.isnan(self.counts.exposure)) == 0
        if not self.is_possible.any():
            raise DataError("Every total has cells with neither a count nor an exposure, so none can be given.")
        self.awaited = np.bincount(self.group_of)
        self.begun: dict[int, Floats] = {}

    def count(self, rows: Booleans) -> Integers:
        """How many of these rows each group has."""
        return np.bincount(self.group_of[rows], minlength=len(self.labels))

    @abstractmethod
    def values(self, block: Block) -> Floats: ...

    def add(self, batch: Batch | Block) -> Iterator[Drawn]:
        block = batch if isinstance(batch, Block) else batch.block
        assert block is not None
        block = block[(block.places >= 0) & (block.places < len(self.group_of))]
        block = block[self.is_possible[self.group_of[block.places]]]
        groups = self.group_of[block.places]
        values = np.stack([self.counts.expected(block), self.values(block)], axis=1)
        for group, own in zip(groups, values, strict=True):
            self.begun[group] = self.begun.get(group, 0.0) + own
        np.subtract.at(self.awaited, groups, 1)
        if done := [group for group in self.begun if not self.awaited[group]]:
            sums = np.array([self.begun.pop(group) for group in done])
            keys = self.known.iloc[done].assign(group=done)
            yield Drawn(keys, {VALUE: sums[:, 1]}, {"expected": sums[:, 0]})

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        if (lacking := self.labels[self.awaited > 0]).shape[0]:
            names = [" ".join(map(label_text, own)) or "the table" for own in lacking.to_numpy(dtype=object)]
            self.cautions.append(
                f"There is no total for {listing(names, 3)}, where some cells have neither a count nor an exposure."
            )
        # Numbers and dates ascend, and labels keep the order of the table.
        ranks = [pd.factorize(own, sort=own.dtype.kind in "iufM")[0] for _, own in self.labels.items()]
        groups = table.pop("group").to_numpy()
        order = np.lexsort([groups, *(rank[groups] for rank in reversed(ranks))])
        parts = self.labels.iloc[groups[order]], table.iloc[order]
        self.keys = list(self.labels.columns)
        return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


class Totals(Sums):
    name = "the totals"

    def __init__(self, fit: Fit, rows: pd.DataFrame, by: By, time: str = "year") -> None:
        super().__init__(fit, rows, by)
        counts = self.counts
        is_future = np.zeros(len(rows), dtype=bool)
        if time in rows.columns:
            timeline = Timeline(counts.model.frame, time)
            times = timeline.numbers(rows)
            is_future = times > timeline.last(counts.model.likelihood.observed)
            self._compare_periods(timeline, times[~is_future], times[is_future])
            self.known.insert(0, "forecast", self.count(is_future) > 0)
        is_filled = np.isnan(counts.observed) & ~is_future & self.is_possible[self.group_of]
        suppressed = int((is_filled & ~np.isnan(counts.low)).sum())
        if is_filled.any():
            self.notes.append(
                f"The totals fill in {is_filled.sum() - suppressed:,} missing and {suppressed:,} suppressed counts "
                "from the model. The column observed leaves them out."
            )

    def _compare_periods(self, timeline: Timeline, fitted: Floats, future: Floats) -> None:
        """Totals over different numbers of cells cannot be compared."""
        sizes, time = pd.Series(fitted).value_counts().sort_index(), timeline.name
        if sizes.min() < sizes.max():
            self.notes.append(
                f"The table has {sizes.min():,} rows for {time} {timeline.text(sizes.idxmin())} and {sizes.max():,} "
                f"for {timeline.text(sizes.idxmax())}. A cell without a row is in no total."
            )
        usual = sizes.mode().max()
        if len(future) and (later := (future == future.min()).sum()) != usual:
            self.cautions.append(
                f"Each forecast {time} has {later:,} rows, where a fitted one usually has {usual:,}, so their totals "
                "cover different cells. Give every period the same rows, or, for weeks, use a column of dates."
            )

    def values(self, block: Block) -> Floats:
        return self.counts.filled(block)


class Excess(Sums):
    name = "the excess"

    def __init__(self, fit: Fit, rows: pd.DataFrame, by: By) -> None:
        super().__init__(fit, rows, by)
        if suppressed := int(self.known["cells_filled"].sum()):
            self.notes.append(
                f"{suppressed:,} suppressed counts are drawn from the baseline within their bounds, which draws their "
                "excess towards zero. The column observed leaves them out."
            )

    def values(self, block: Block) -> Floats:
        return self.counts.filled(block) - self.counts.new(block)


def _names(by: By) -> list[str]:
    return list(dict.fromkeys([by] if isinstance(by, str) else by or ()))


def _fitted_and_future(
    fit: Fit, forecast: int | None, future: pd.DataFrame | None, time: str, by: list[str]
) -> tuple[pd.DataFrame, list[str]]:
    model = internals(fit).model
    if forecast is None:
        forecast = 0 if future is None else periods_in(model, time, future)
    if not whole_number("forecast", forecast, 0):
        return fit.data, []
    if future is None and model.specification.exposure:
        raise InputError("Future totals need the future population. Give it with future=.")
    later = fit.future_rows(forecast, time=time, future=future)
    if lacking := [name for name in by if name in fit.data.columns and name not in later.columns]:
        raise DataError(
            f"The forecast continues {time!r}, and has no values of {listing(lacking)} to add up by. Give them with "
            "future=, or choose other columns with by=."
        )
    return pd.concat([fit.data, later], ignore_index=True), later.attrs["notes"]


def _within(rows: pd.DataFrame, ages: tuple[float, float]) -> Booleans:
    """The groups may differ from one period to another, as where the open one has been raised."""
    frame = Frame(rows)
    starts = tidy_numbers(frame.numeric_column("age"))
    edges = np.unique(starts)
    if "age_width" in rows.columns:
        ends = starts + frame.numeric_column("age_width")
    else:
        # A last single age is taken to be one year wide, and a wider group to be open.
        last = edges[-1] + 1 if len(edges) > 1 and edges[-1] - edges[-2] == 1 else np.inf
        ends = np.append(edges[1:], last)[np.searchsorted(edges, starts)]
    low, high = age_limits(ages, np.append(edges, ends.max()))
    for limit in (low, high):
        runs_across = (starts < limit) & (limit < ends - WIDTH_ROUNDING)
        frame.require(~runs_across, f"The ages would start or stop at {limit:g}, so no age group may run across it")
    return (low <= starts) & (starts < high)


def _absent_ages(fitted: pd.DataFrame, rows: pd.DataFrame) -> list[str]:
    """Unless both tables state their widths, the rows may hold the absent ages in wider groups."""
    has_ages = all("age" in own.columns and own["age"].dtype.kind in "iuf" for own in (fitted, rows))
    if not has_ages or ("age_width" in fitted.columns and "age_width" in rows.columns):
        return []
    absent = np.setdiff1d(fitted["age"][fitted["age"] > rows["age"].min()], rows["age"])
    if not len(absent):
        return []
    return [
        f"The rows lack the fitted ages {listing(map(label_text, absent), 3)}. If they hold them in wider groups, "
        "the excess is too high: fit the baseline to the same groups."
    ]


def _seen_by(fit: Fit, rows: pd.DataFrame) -> int:
    """How many rows are cells that the fit observed, even if their counts or exposures have since been revised.

    Without a column of time, only the counts tell another period's rows from the fitted ones, so every column counts.
    """
    model = internals(fit).model
    fitted = fit.data[model.likelihood.observed]
    shared = [name for name in rows.columns if name in fitted.columns]
    axes = [name for name in (time_column(model, "year"), "age") if name in shared]
    if time_column(model, "year") in shared:
        shared = [*axes, *(name for name in population_columns(fit, axes) if name in shared)]
    both = pd.concat([fitted[shared], rows[shared]], ignore_index=True)
    codes = number_populations(both, shared)[0]
    return int(np.isin(codes[len(fitted) :], codes[: len(fitted)]).sum())
