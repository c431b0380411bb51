"""A future population, read as a file of population is, and summed into the ages and periods of the fitted table."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import pandas as pd

from inlapy.errors import DataError, listing
from inlapy.io import registry
from inlapy.io.files.cells import labels_of, rows_where
from inlapy.io.labels.names import AXES, CORE, find_column, role_of
from inlapy.io.labels.sexes import parse_sex
from inlapy.io.reading import Choices, Reading, amount, intervals, listed, span, spans
from inlapy.io.tidy.regroup import Interval, collapsed, regrouped
from inlapy.io.tidy.selection import require_unique_cells
from inlapy.io.tidy.totals import keys_of
from inlapy.jobs.job import Job

# The other flags, such as the sheet, the century and the day of the count, are true of the data alone.
_SHARED_FLAGS = ("encoding", "decimal", "dash", "labels", "across", "last_age")
# An age group seldom grows by more than this factor in one period, while 80+ is at least 1.4 times 80-84.
_LARGEST_GROWTH = 1.25
# Not even the first cohort after a war is this many times the one before it, so such an age has older people too.
_IMPOSSIBLE_GROWTH = 2.5
# An open group starts at a multiple of this, so a last age of 89 is more likely the end of an extract.
_ROUND_AGE = 5


def needs_reader(future: pd.DataFrame, job: Job, fitted: pd.DataFrame) -> bool:
    """Whether a file, read with its own columns as `future`, holds a population or labels that must be parsed."""
    axes = [name for name in (job.time, "age") if name in future.columns]
    if job.time not in axes or any(future[name].dtype.kind not in "if" for name in axes):
        return True
    if job.time != "year":
        return False
    own = {name: find_column(name, fitted.columns) for name in future.columns}
    covariates = [name for name, column in own.items() if column not in (None, *CORE, *keys_of(fitted))]
    others = [name for name in future.columns if name not in covariates]
    if any(role_of(name) in ("exposure", "value") or name in _exposure_headings(job) for name in others):
        return True
    return not covariates and any(column is None and future[name].dtype.kind in "if" for name, column in own.items())


def flags_used_by_future(job: Job) -> set[str]:
    """As `Reading.used` records them. A file that cannot be read to its end has used those before the fault."""
    if job.future is None:
        return set()
    reading = _reading(job, None)
    with suppress(DataError):
        registry.read_population(job.future, reading, job.ages)
    return reading.used


def future_population(job: Job, fitted: pd.DataFrame) -> pd.DataFrame:
    """`attrs["notes"]` says how it was read. Its rows are numbered from 1."""
    assert job.future is not None
    periods = _periods(fitted)
    reading = _reading(job, int(periods[1]) if periods else None)
    try:
        future = registry.read_population(job.future, reading, job.ages)
    except DataError as error:
        # No flag chooses a sheet of this file.
        raise DataError(str(error).replace("Pick one with --population-sheet", "Save one on its own")) from None
    if "sex" in fitted:
        future = _in_fitted_sexes(future, set(labels_of(fitted["sex"])), reading)
    if all(axis in future and axis in fitted for axis in AXES):
        future = _in_fitted_ages(future, fitted, reading)
    if "year" in future and periods:
        future = _in_fitted_periods(future, *periods, reading)
    if "age" in reading.assumed:
        reading.note(reading.assumed["age"])
    if reading.population_date in ("start", "end"):
        reading.note("its population is counted at the turn of the year, and was taken for that of the whole year.")
    summary = f"Read {amount(future)} from {reading.source} as the future population."
    future.index = pd.RangeIndex(1, len(future) + 1)
    return registry.finished(future, [summary, *reading.notes], from_file=True)


def _exposure_headings(job: Job) -> list[str]:
    """What the user has called the population."""
    columns = job.reading.get("columns", {})
    given = [own for role, headings in columns.items() if role_of(role) == "exposure" for own in listed(headings)]
    return given or ([job.exposure] if job.exposure and job.formula is None else [])


def _reading(job: Job, period: int | None) -> Reading:
    """Bare years that are several apart start periods of the fitted length."""
    assert job.future is not None
    given = job.reading
    columns = {role: own for role, own in given.get("columns", {}).items() if role_of(role) != "deaths"}
    if headings := _exposure_headings(job):
        columns.setdefault("exposure", headings)
    choices = Choices(
        columns=columns,
        measure="exposure",
        year_width=period,
        sum_over=[name for name in listed(given.get("sum_over") or ()) if role_of(name) != "year"],
        **{name: given[name] for name in _SHARED_FLAGS if given.get(name) is not None},
    )
    where = {name: wanted for name, wanted in job.where.items() if not _is_for_data_alone(name, wanted)}
    return Reading(job.future.name, choices, is_population=True, where=where)


def _is_for_data_alone(name: str, wanted: object) -> bool:
    """The future has other years, and it may give both sexes without their total."""
    is_total = role_of(name) == "sex" and all(parse_sex(str(sex)) == "total" for sex in listed(wanted))
    return is_total or role_of(name) == "year"


def _in_fitted_sexes(future: pd.DataFrame, sexes: set[str], reading: Reading) -> pd.DataFrame:
    if "sex" not in future:
        if reading.sex and sexes != {reading.sex}:
            raise reading.error(
                f"by a heading, a title or its name it is for sex={reading.sex}, but the data are for "
                f"sex={listing(sorted(sexes))}. If so, use files for the same sex. If not, change that wording."
            )
        return future
    given = set(labels_of(future["sex"]))
    if sexes == {"total"} and {"female", "male"} <= given:
        return collapsed(future, "sex", reading).assign(sex="total")
    if sexes < given:
        reading.note(f"kept sex={listing(sorted(sexes))}, as in the data.")
        return future[rows_where(future["sex"], sexes.__contains__)]
    return future


def _in_fitted_ages(future: pd.DataFrame, fitted: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    groups = intervals(fitted, "age")
    if _overlap(groups):
        groups = intervals(fitted[fitted["year"] == fitted["year"].max()], "age")
    if _overlap(groups):  # The series have different groups, so each must find its own.
        return future
    if _has_bare_ages(reading):
        future = _with_bare_ages_settled(future, fitted, dict(groups), reading)
    wanted = set()
    for own in intervals(future, "age"):
        met = [group for group in groups if _overlap(sorted([own, group]))]
        if met and not (met[0][0] <= own[0] and sum(own) <= sum(met[0])):
            raise reading.error(_too_wide(own, met[0], groups[0][0], reading))
        if met:
            wanted.add(own[0])
    if not wanted:
        raise reading.error(f"it has none of the fitted ages, {listing(spans(fitted, 'age'))}.")
    rows = future["age"].isin(wanted)
    if not rows.all():
        reading.note(f"left out ages {listing(spans(future[~rows], 'age'))}, which are not fitted.")
    return _summed_into(future[rows], "age", groups, reading)


def _has_bare_ages(reading: Reading) -> bool:
    """Whether its last age had no end, so that a rule or a flag gave it one."""
    return "age" in reading.assumed or "last_age" in reading.used


def _overlap(groups: list[Interval]) -> bool:
    return any(lower + width > following for (lower, width), (following, _) in pairwise(groups))


def _too_wide(own: Interval, group: Interval, youngest: float, reading: Reading) -> str:
    advice = "Give it in the fitted groups or finer ones"
    if own[1] == np.inf and group[0] > youngest:
        advice += f", or fit --ages {span(youngest, group[0] - youngest)}"
    if own[1] == np.inf and _has_bare_ages(reading):
        advice += f". If its last age, {own[0]:g}, has an end, give --last-age closed"
    return f"its ages {span(*own)} do not lie within the fitted group {span(*group)}. {advice}."


def _with_bare_ages_settled(
    future: pd.DataFrame, fitted: pd.DataFrame, widths: dict[float, float], reading: Reading
) -> pd.DataFrame:
    """An age without an end stands for the fitted group that it starts, unless it has too many people for that."""
    given = dict(intervals(future, "age"))
    last, oldest = max(given), max(widths)
    is_finer = any(lower < age < lower + width for age in given for lower, width in widths.items())
    settled = {}
    for age in [] if is_finer else [age for age in given if age in widths and given[age] != widths[age]]:
        if given[age] < widths[age] or _growth(future, fitted, age) <= _LARGEST_GROWTH:
            settled[age] = widths[age]
    suits_open_group = widths[oldest] == np.inf and (last == oldest or (last > oldest and last % _ROUND_AGE == 0))
    if "age" in reading.assumed and (suits_open_group or _growth(future, fitted, last) > _IMPOSSIBLE_GROWTH):
        settled[last] = np.inf
    if last in settled:
        reading.assumed.pop("age", None)
        reading.used.add("last_age")
    if changed := [span(age, width) for age, width in settled.items() if width != given[age]]:
        reading.note(f"some of its ages have no upper end, and were read as {listing(changed)} to suit the data.")
    return future.assign(age_width=future["age"].map(settled).fillna(future["age_width"]))


def _growth(future: pd.DataFrame, fitted: pd.DataFrame, age: float) -> float:
    """The people of one age in the first future period, over those in the last fitted one. NaN if either lacks it."""
    before = fitted[fitted["year"] == fitted["year"].max()]
    later = future[future["year"] > fitted["year"].max()]
    after = later[later["year"] == later["year"].min()]
    if "exposure" not in before:
        return np.nan
    old, new = ((rows["exposure"] / rows["year_width"])[rows["age"] == age].mean() for rows in (before, after))
    return new / old if old else np.nan


def _periods(fitted: pd.DataFrame) -> tuple[float, float] | None:
    """The start of the last fitted period, and the whole number of years that each period to come will have."""
    found = intervals(fitted, "year") if "year" in fitted else []
    if not found:
        return None
    # A last period that was cut short does not shorten those after it.
    width = max(width for _, width in found[-2:])
    return (found[-1][0], width) if width % 1 == 0 else None


def _in_fitted_periods(future: pd.DataFrame, last: float, width: float, reading: Reading) -> pd.DataFrame:
    if not (future["year_width"] < width).all():
        return future
    starts = last + (future["year"] - last) // width * width
    inside = future["year"] + future["year_width"] <= starts + width
    spanned = future[inside].assign(start=starts[inside]).drop_duplicates("year").groupby("start")["year_width"].sum()
    whole = spanned.index[spanned == width]
    rows = starts.isin(whole)
    if not (whole > last).any():
        raise reading.error(
            f"its years ({listing(spans(future, 'year'), 3)}) fill no period after the fitted ones, such as "
            f"{span(last + width, width)}. Give each year of a period, or one row with the person-years of all of it."
        )
    if not rows.all():
        reading.note(f"left out {listing(spans(future[~rows], 'year'), 3)}, for lack of the other years of a period.")
    return _summed_into(future[rows], "year", [(start, width) for start in whole], reading)


def _summed_into(future: pd.DataFrame, axis: str, groups: list[Interval], reading: Reading) -> pd.DataFrame:
    if set(intervals(future, axis)) <= set(groups):
        return future
    try:
        require_unique_cells(future, keys_of(future))  # A sum would hide the repeats.
    except DataError as error:
        raise reading.error(str(error)) from None
    return regrouped(future, axis, groups, reading)
