"""The rows of a forecast: every series of the table, continued for some periods."""

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, is_whole, listing
from inlapy.formula.dates import holds_dates
from inlapy.formula.frame import Frame, columns_in
from inlapy.latent.levels import match_levels
from inlapy.lgm.model import Model
from inlapy.posterior.cautions import future_table
from inlapy.posterior.cautions.notes import warn_user
from inlapy.posterior.timeline import Timeline
from inlapy.support.limits import MAX_ROWS

# One period holds at least this share of the levels of an index such as age, but not of one such as the cohort.
RECURRING_SHARE = 0.7
# From one period to the next, neither a population nor its events change by this factor.
LARGEST_STEP = 2


def future_rows(model: Model, periods: int, time: str, future: pd.DataFrame | None) -> pd.DataFrame:
    """In order of time and then of series. `future` supplies exposures and the covariates that change over time.

    `attrs["notes"]` says what was assumed of `future`, and `attrs["doubts"]` why its counts may be wrong.
    """
    if not is_whole(periods, 1):
        raise InputError(f"A forecast needs a whole, positive number of periods, not {periods!r}.")
    table, time = model.frame.table, time_column(model, time)
    timeline = Timeline(model.frame, time)
    times = timeline.fitted
    model.frame.require(np.isfinite(times), f"The time column {time!r} must be a finite number", times)
    keys, fixed = series_columns(model, time)
    series = table.drop_duplicates(keys) if keys else table.iloc[:1]
    if len(series) * periods > MAX_ROWS:
        raise InputError(f"The forecast would have {len(series) * periods:,} rows; the limit is {MAX_ROWS:,}.")
    later = timeline.following(periods)
    rows = series[[*keys, *fixed]].iloc[np.tile(np.arange(len(series)), periods)].reset_index(drop=True)
    rows[time] = later.repeat(len(series))
    notes: list[str] = []
    cautions: list[str] = []
    doubts: list[str] = []
    if future is not None:
        check_rows(future)
        future, notes = _with_exposure_named(model, timeline.aligned(future), time)
        bare = rows
        rows = _with_future(bare, future, [*keys, time], time, outcome_columns(model) - {model.specification.scaling})
        cautions = future_table.other_labels(bare, rows, [name for name in fixed if name not in needed_columns(model)])
        if (exposure := model.specification.exposure) is not None:
            cautions += future_table.lacking_exposure(exposure, rows, future, [time, *keys])
            doubts = _doubts_on_exposure(model, rows, future, timeline, keys) if exposure in future.columns else []
    _require_needed_columns(model, rows, time)
    for sentence in (*cautions, *doubts):
        warn_user(sentence)
    rows = rows[[name for name in table.columns if name in rows.columns]]
    rows.attrs = {"notes": notes, "doubts": doubts}
    return rows


def _require_needed_columns(model: Model, rows: pd.DataFrame, time: str) -> None:
    example = f"year({time}) is for a date's year" if holds_dates(rows[time]) else "year - age is for a cohort"
    for name in needed_columns(model):
        if name not in rows.columns or rows[name].isna().any():
            lacking = "" if name not in rows.columns else f" for {time} {rows[time][rows[name].isna()].iloc[0]}"
            raise DataError(
                f"The forecast needs future values of the column {name!r}{lacking}. Give them with future= or "
                f"--future, or write the column as an expression in the formula, as {example}."
            )


def _doubts_on_exposure(
    model: Model, rows: pd.DataFrame, future: pd.DataFrame, timeline: Timeline, keys: list[str]
) -> list[str]:
    """A step in the population is reported only if no cause of it has been."""
    causes = future_table.repeated_exposure(str(model.specification.exposure), future, keys)
    if timeline.calendar is None:
        causes += future_table.finer_periods(rows, future, timeline.name, timeline.axis.last_step)
    return causes or future_table.population_jump(model, rows, timeline, keys)


def periods_in(model: Model, time: str, future: pd.DataFrame) -> int:
    """How many periods it takes to reach the last one of `future`, and at least one."""
    check_rows(future)
    timeline = Timeline(model.frame, time_column(model, time))
    axis = timeline.axis
    if len(axis.values) < 2:
        return 1
    ahead = (timeline.numbers(future) - axis.values[-1]) / axis.last_step
    # Rounding keeps a step such as a twelfth from losing the last period.
    return int(np.round(ahead[np.isfinite(ahead)].max(initial=1), 3))


def time_column(model: Model, time: str) -> str:
    """`year` is the default everywhere. It stands for a model's one column of dates, unless those recur every year."""
    needed, table = needed_columns(model), model.frame.table
    if time != "year":
        return time
    dated = [name for name in needed if holds_dates(table[name])]
    if time in needed:
        dated = [name for name in dated if table.groupby(name, observed=True)[time].nunique().max() == 1]
    return dated[0] if len(dated) == 1 else time


def outcome_columns(model: Model) -> set[str]:
    """The response, its bounds and what scales it. None is carried forward, even where it happens to be constant."""
    response = columns_in(model.formula.response)
    bounds = (f"{name}_{end}" for name in response for end in ("low", "high"))
    return {name for name in (*response, *bounds, model.specification.scaling) if name}


def needed_columns(model: Model) -> list[str]:
    nodes = [
        multiplier for summands in model.formula.sums for summand in summands for multiplier in summand.multipliers
    ]
    nodes += [node for term in model.terms for node in (*term.prior.inputs, term.by) if node is not None]
    return list(dict.fromkeys(name for node in nodes for name in columns_in(node)))


def series_columns(model: Model, time: str) -> tuple[list[str], list[str]]:
    """The columns that tell the rows of one period apart and recur in every period, and those that they determine."""
    table, needed = model.frame.table, needed_columns(model)
    names = [name for name in table.columns if name != time and name not in outcome_columns(model)]
    codes = pd.DataFrame({name: pd.factorize(table[name])[0] for name in [time, *names]})
    indices = {index.value for term in model.terms for index in term.prior.indices if index.kind == "name"}
    groups = {term.by.value for term in model.terms if term.by and term.by.kind == "name"}
    keys: list[str] = []
    for name in sorted(names, key=lambda name: (codes[name].max(), name not in needed)):
        share = codes.groupby(time)[name].nunique().max() / max(codes[name].max() + 1, 1)
        is_label = name in groups or (table[name].dtype.kind not in "iuf" and not holds_dates(table[name]))
        recurs = is_label or share >= (RECURRING_SHARE if name in indices else 1)
        wanted = name in needed or table[name].dtype.kind != "f"
        if recurs and wanted and codes.duplicated([time, *keys, name]).sum() < codes.duplicated([time, *keys]).sum():
            keys.append(name)
    # A covariate with few values may have been taken before the columns that make it needless.
    for name in sorted(keys, key=lambda name: (name in indices, table[name].dtype.kind not in "biuf")):
        rest = [key for key in keys if key != name]
        keys = rest if codes.duplicated([time, *rest]).sum() == codes.duplicated([time, *keys]).sum() else keys
    series = len(codes.drop_duplicates(keys)) if keys else 1
    return keys, [name for name in names if name not in keys and len(codes.drop_duplicates([*keys, name])) == series]


def _with_exposure_named(model: Model, future: pd.DataFrame, time: str) -> tuple[pd.DataFrame, list[str]]:
    """`inlapy.read` calls a population `exposure`, or `deaths` if the file does not say what its numbers are."""
    name = model.specification.exposure
    if name is None or name in future.columns:
        return future, []
    if "exposure" in future.columns and "exposure" not in model.frame.table.columns:
        source = "exposure"
    elif "deaths" in future.columns and _continues_the_exposure(model, future, time):
        source = "deaths"
    else:
        return future, []
    note = f"The future table has no column {name!r}. Its column {source!r} was taken for the population."
    return future.rename(columns={source: name}), [note]


def _continues_the_exposure(model: Model, future: pd.DataFrame, time: str) -> bool:
    """Whether the first future `deaths` are of the size of the last fitted exposures, and far above the counts."""
    likelihood, times = model.likelihood, model.frame.numeric_column(time)
    last = likelihood.observed & (times == times[likelihood.observed].max())
    exposure, events = likelihood.exposure[last].mean(), np.nan_to_num(likelihood.response[last]).mean()
    later = pd.Series(Frame(future).numeric_column(time))
    first = later == later[later > times.max()].min()
    given = pd.to_numeric(future["deaths"], errors="coerce")[first.to_numpy()].mean()
    return bool(max(exposure / LARGEST_STEP, events * LARGEST_STEP) < given < exposure * LARGEST_STEP)


def _with_future(rows: pd.DataFrame, future: pd.DataFrame, keys: list[str], time: str, skip: set[str]) -> pd.DataFrame:
    given = Frame(future)
    given.column(time)
    shared = [name for name in keys if name in future.columns]
    if future.duplicated(shared).any():
        repeated = future[future.duplicated(shared, keep=False)]
        labels = [name for name in future.columns if name not in shared and future[name].dtype.kind not in "if"]
        varying = [name for name in labels if repeated[name].nunique() > 1]
        row = given.describe_row(int(future.duplicated(shared).argmax()))
        choice = f" Choose one value of {listing(varying)}, as --where does, or add the rows up." if varying else ""
        raise DataError(f"The future table needs one row for each {listing(shared)}, but {row} repeats one.{choice}")
    ours, theirs = ([_labels(table[name]) for name in shared] for table in (rows, future))
    found = match_levels(theirs, ours)
    within = np.isin(given.numeric_column(time), Frame(rows).numeric_column(time))
    if not within.any():
        raise DataError(f"The future table has no row for {time} {rows[time].min()} to {rows[time].max()}.")
    given.require(~within | (match_levels(ours, theirs) >= 0), f"A future row must have a fitted {listing(shared)}")
    names = [name for name in future.columns if name not in keys and name not in skip]
    values = future[names].reset_index(drop=True).reindex(found).reset_index(drop=True)
    for name in (name for name in names if name.endswith("_width") and name in rows):
        Frame(rows).require(
            (values[name].isna() | (values[name] == rows[name])).to_numpy(), f"A future row must have the fitted {name}"
        )
    return rows.assign(**{name: _filled(values[name], rows[name]) if name in rows else values[name] for name in names})


def _filled(given: pd.Series, fitted: pd.Series) -> pd.Series:
    """Two tables may hold one column in different types, which pandas does not mix."""
    if given.dtype == fitted.dtype:
        return given.fillna(fitted)
    return given.astype(object).where(given.notna(), fitted.astype(object)).infer_objects()


def _labels(column: pd.Series) -> np.ndarray:
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    return np.array([str(label).strip() for label in column])


def check_rows(rows: pd.DataFrame) -> None:
    if not isinstance(rows, pd.DataFrame) or rows.empty or rows.columns.has_duplicates:
        raise DataError("The rows to predict must be a DataFrame with at least one row, and no column twice.")
