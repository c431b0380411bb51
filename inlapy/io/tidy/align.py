"""Join deaths to a population from another file, by label."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from inlapy.errors import DataError, listing
from inlapy.io.files.cells import cell_ids, distinct, first_rows, labelled, labels_of, recoded
from inlapy.io.labels.codes import code_key, match_codes
from inlapy.io.labels.names import AMOUNTS, AXES, CORE, find_column, is_total, names_cause
from inlapy.io.layout.faults import is_collecting, refuse
from inlapy.io.reading import TOTAL, Reading, amount, intervals, listed, span, spans
from inlapy.io.tidy.regroup import at_mid_year, collapsed, common_groups, regrouped
from inlapy.io.tidy.selection import require_unique_cells
from inlapy.io.tidy.totals import has_value, keys_of, strata_of, total_labels


@dataclass
class Side:
    """One of the two tables, which each step replaces."""

    table: pd.DataFrame
    reading: Reading
    # The start of its first year and the end of its last, before the user's selection.
    years: tuple[float, float] = (0, 0)


def match_strata(deaths: Side, people: Side) -> None:
    """Give the population the deaths' names for its columns and their spelling for its labels."""
    countries = [side.reading.country for side in (deaths, people)]
    if all(countries) and countries[0] != countries[1]:
        raise DataError(f"The deaths are those of {countries[0]}, but the population is that of {countries[1]}.")
    for name in [name for name in strata_of(people.table) if name not in deaths.table]:
        own = _telling_labels(people.table[name])
        for other in [other for other in strata_of(deaths.table) if other not in people.table]:
            theirs = _telling_labels(deaths.table[other])
            if own and theirs and (own <= theirs or theirs <= own):
                people.reading.note(f"its column {name} was matched to {other}, which has the same labels.")
                people.table = people.table.rename(columns={name: other})
                break
    for name in [name for name in strata_of(people.table) if name in strata_of(deaths.table)]:
        known, (codes, labels) = labels_of(deaths.table[name]), distinct(people.table[name])
        spelled = [label if at < 0 else known[at] for label, at in zip(labels, match_codes(labels, known), strict=True)]
        people.table = people.table.assign(**{name: labelled(codes, spelled)})


def _telling_labels(column: pd.Series) -> set[str]:
    """Small whole numbers could be the codes of anything."""
    keys = {code_key(label) for label in labels_of(column) if not is_total(label)}
    return set() if keys <= set("0123456789") else keys


def require_population_for_strata(deaths: Side, people: Side) -> None:
    """Runs before any selection, so that one region is never set against the population of all."""
    choices = deaths.reading.choices
    settled = {
        find_column(name, deaths.table) for name in (*listed(choices.sum_over), *listed(choices.same_population))
    }
    shared = [name for name in keys_of(deaths.table) if name in people.table or name in settled or names_cause(name)]
    cells = cell_ids(deaths.table, [*shared, *(name for name in ("sex",) if name in deaths.table)]).max()
    for name in [name for name in keys_of(deaths.table) if name not in (*shared, "sex") and "_width" not in name]:
        if cell_ids(deaths.table, [*shared, name, *(name for name in ("sex",) if name in deaths.table)]).max() > cells:
            raise DataError(
                f"The deaths are split by {name}, but {people.reading.source} is not. Give --sum-over {name}, or "
                f"--same-population {name} if each {name} has the whole population at risk, "
                f"or --column {name}=NAME if the population calls it otherwise."
            )


def reconcile_sexes(deaths: Side, people: Side, sexes: set[str]) -> None:
    """`sexes` are those of the deaths before any selection."""
    by_sex = "sex" in people.table and labels_of(people.table["sex"]) != ["total"]
    kept = set(labels_of(deaths.table["sex"])) if "sex" in deaths.table else set()
    is_settled = any(find_column(name, ["sex"]) for name in listed(deaths.reading.choices.same_population))
    if not is_settled:
        _require_named_sex(deaths, people)
        _require_named_sex(people, deaths)
    is_settled = is_settled or kept == {people.reading.sex}
    if by_sex and kept == {"total"}:
        if (theirs := labels_of(people.table["sex"])) in (["female"], ["male"]) and not is_settled:
            raise DataError(
                f"The deaths are those of both sexes, but {people.reading.source} has only sex={theirs[0]}. "
                "Select that sex with --where, or give --same-population sex if it is the one at risk."
            )
        people.table = collapsed(people.table, "sex", people.reading)
    if by_sex or not kept:
        return
    stated_total = "sex" in people.table
    people.table = people.table.drop(columns="sex", errors="ignore")
    if kept == {"total"} or is_settled:
        return
    if "total" in kept or {"female", "male"} <= kept or kept == sexes != {min(kept)}:
        deaths.reading.note(f"{people.reading.source} has no sexes, so these are the deaths of both.")
        deaths.table = collapsed(deaths.table, "sex", deaths.reading).assign(sex="total")
    elif kept != sexes or stated_total:
        raise DataError(
            f"The deaths are for sex={listing(sorted(kept))}, but {people.reading.source} is not split by sex. "
            "Use a population by sex, or give --same-population sex if it is the one at risk."
        )
    else:
        people.reading.note(f"it names no sex, and was taken to be the population of sex={min(kept)}.")


def _require_named_sex(named: Side, other: Side) -> None:
    """A table without a column of sexes may be named after one, and must then not be set against another."""
    if named.reading.sex is None:
        return
    sex = named.reading.sex
    theirs = labels_of(other.table["sex"]) if "sex" in other.table else [other.reading.sex or sex]
    if theirs != [sex]:
        remedy = f"give --where sex={sex}" if sex in theirs else "use files for the same sex"
        raise DataError(
            f"By a heading, a title or its name, {named.reading.source} is for sex={sex}, but "
            f"{other.reading.source} is for sex={listing(theirs)}. If so, {remedy}. If not, change that wording."
        )


def without_own_strata(people: Side, deaths: Side) -> None:
    """Remove from the population whatever splits it more finely than the deaths."""
    for name in [name for name in strata_of(people.table) if name not in deaths.table]:
        table, others = people.table, [other for other in keys_of(people.table) if other != name]
        if name not in table or cell_ids(table, others).max() == cell_ids(table, [*others, name]).max():
            if name in table and len(levels := labels_of(table[name])) == 1 and not is_total(levels[0]):
                people.reading.note(f"its population is that of {name}={levels[0]}.")
            people.table = table.drop(columns=name, errors="ignore")
        elif name == "sex" or any(total_labels(table, name)):
            people.reading.note(f"the deaths have no {name}. If they are those of one, give --where {name}=VALUE.")
            people.table = collapsed(table, name, people.reading)
        else:
            raise DataError(
                f"{people.reading.source} is split by {name} ({listing(labels_of(table[name]))}), but the deaths are "
                f"not. Give --where {name}=VALUE or --sum-over {name}, or name the match with --column NAME={name}."
            )


def joined(deaths: Side, people: Side, mid_year: bool) -> pd.DataFrame:
    _require_same_axes(deaths, people)
    for side in (people, deaths):
        try:
            require_unique_cells(side.table, keys_of(side.table))
        except DataError as error:
            if not is_collecting():
                raise DataError(f"{side.reading.source}: {error}") from None
            repeats = side.table.duplicated(keys_of(side.table)).to_numpy()
            refuse(side.table, repeats, side.reading, "an earlier row has the same cell.")
            side.table = side.table[~repeats]
    axes = [axis for axis in AXES if axis in deaths.table and axis in people.table]
    if "year" in axes:
        _keep_shared_years(deaths, people, mid_year)
        if (people.table["year_width"] > 1).any():
            people.reading.note("its values were taken as person-years over each whole period, not as yearly means.")
    if "age" in axes:
        _share_open_group(deaths, people)
        _share_groups(deaths, people, "age")
    if mid_year:
        people.table = at_mid_year(people.table, people.reading)
    if "year" in axes:
        _share_groups(deaths, people, "year")
    return _merged(deaths, people)


def _require_same_axes(deaths: Side, people: Side) -> None:
    for axis in [axis for axis in AXES if axis in people.table and axis not in deaths.table]:
        if len(intervals(people.table, axis)) > 1:
            selection = "--ages" if axis == "age" else "--years"
            raise DataError(
                f"{people.reading.source} is split by {axis}, but the deaths are not. "
                f"Give --sum-over {axis}, after {selection} if the deaths cover only some."
            )
        people.table = people.table.drop(columns=[axis, f"{axis}_width"])
    same = {find_column(name, AXES) for name in listed(deaths.reading.choices.same_population)}
    for axis in [axis for axis in AXES if axis in deaths.table and axis not in people.table and axis not in same]:
        if len(intervals(deaths.table, axis)) > 1:
            raise DataError(
                f"The deaths are split by {axis}, but {people.reading.source} is not. Give --sum-over {axis}."
            )


def _keep_shared_years(deaths: Side, people: Side, mid_year: bool) -> None:
    """Years at either end that only one side covers would only stretch the model and coarsen its ages."""
    if any("year" in side.reading.assumed for side in (deaths, people)):
        widths = [{width for _, width in intervals(side.table, "year")} for side in (deaths, people)]
        if widths[0] != widths[1]:
            raise (deaths if "year" in deaths.reading.assumed else people).reading.error(
                "its years are several apart, and could be single years or the starts of periods. "
                f"Give --year-width 1 or --year-width {max(widths[0] | widths[1]):g}."
            )
    ranges = [year_range(side.table) for side in (deaths, people)]
    before, after = (mid_year and people.reading.population_date == moment for moment in ("end", "start"))
    first, end = max(ranges[0][0], ranges[1][0] + before), min(ranges[0][1], ranges[1][1] - after)
    if not first < end:
        shown = [listing(spans(side.table, "year"), 3) for side in (deaths, people)]
        raise DataError(f"No year has both deaths ({shown[0]}) and population ({shown[1]}).")
    for side, other, low, high in ((deaths, "population", first, end), (people, "deaths", first - before, end + after)):
        table = side.table
        kept = ((table["year"] + table["year_width"] > low) & (table["year"] < high)).to_numpy()
        unselected = (side is people) & table["year"].between(*deaths.years, inclusive="left").to_numpy()
        if len(lost := table[~kept & ~unselected]):
            lacking = other if has_value(lost).any() else "values"
            side.reading.note(f"left out {listing(spans(lost, 'year'))}, for lack of {lacking}: {amount(lost)}.")
        side.table = table[kept]
        if side.table.empty:
            raise DataError("No year has both deaths and population.")


def year_range(table: pd.DataFrame) -> tuple[float, float]:
    """From the start of the first year with a value to the end of the last."""
    table = table[has_value(table)]
    return (table["year"].min(), (table["year"] + table["year_width"]).max()) if len(table) else (-TOTAL, TOTAL)


def _share_open_group(deaths: Side, people: Side) -> None:
    """A bare last age is open-ended if the other file says so of the same age."""
    for side, other in ((deaths, people), (people, deaths)):
        last, theirs = intervals(side.table, "age")[-1], intervals(other.table, "age")[-1]
        if "age" in side.reading.assumed and "age" not in other.reading.assumed and theirs == (last[0], np.inf):
            side.table = side.table.assign(age_width=side.table["age_width"].mask(side.table["age"] == last[0], np.inf))
            side.reading.assumed["age"] = (
                f"the last age, {last[0]:g}, was read as {span(*theirs)}, as in the other file."
            )


def _share_groups(deaths: Side, people: Side, axis: str) -> None:
    groups = common_groups([deaths.table, people.table], axis)
    own = [intervals(side.table[has_value(side.table)], axis) for side in (deaths, people)]
    if not all(own):
        raise DataError("No cell has both deaths and population.")
    if len(groups) == 1 and min(map(len, own)) > 2:
        shown = [listing((span(*pair) for pair in pairs), 3) for pairs in own]
        raise DataError(
            f"The {axis} groups of the deaths ({shown[0]}) and the population ({shown[1]}) share no bounds."
        )
    for side, pairs in zip((deaths, people), own, strict=True):
        if axis == "age" and len({lower for lower, _ in pairs}) < len(pairs):
            side.reading.note("its age groups change, and the coarsest hold for all. --years or --where may keep more.")
        side.table = regrouped(side.table, axis, groups, side.reading)


def _merged(deaths: Side, people: Side) -> pd.DataFrame:
    table, population = deaths.table, people.table
    keys = [name for name in keys_of(population) if name in table]
    keys += [name for name in strata_of(table) if name in population and name not in keys and name in keys_of(table)]
    both = pd.concat([_comparable(table, keys), _comparable(population, keys)])
    ids = cell_ids(both, keys)
    own, theirs = ids[: len(table)], ids[len(table) :]
    rows = np.full(ids.max() + 1, -1)
    rows[theirs] = np.arange(len(theirs))
    extras = [name for name in population.columns if name not in CORE and name not in table]
    table = table.assign(**{name: population[name].array.take(rows[own], allow_fill=True) for name in extras})
    table = table.assign(exposure=np.append(population["exposure"].to_numpy(), np.nan)[rows[own]])
    lacking = table["exposure"].isna().to_numpy()
    if not (~lacking & has_value(table)).any():
        raise DataError(f"No cell has both deaths and population.{_unmatched(table, population)}")
    if (lacking & has_value(table)).any():
        deaths.reading.note(f"no population for {amount(table[lacking])}.{_unmatched(table, population)}")
    return _with_absent_rows(table, population[~np.isin(theirs, own) & has_value(population)], deaths, people)


def _comparable(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    columns = {key: table[key].to_numpy() if key in CORE else np.asarray(recoded(table[key], str)) for key in keys}
    return pd.DataFrame(columns, index=range(len(table)))


def _unmatched(table: pd.DataFrame, other: pd.DataFrame) -> str:
    for name in [name for name in (*strata_of(table), *AXES) if name in table and name in other]:
        known = set(labels_of(other[name]))
        if strangers := [label for label in labels_of(table[name]) if label not in known]:
            return f" The other file has no {name} {listing(strangers)}."
    return ""


def _with_absent_rows(table: pd.DataFrame, unused: pd.DataFrame, deaths: Side, people: Side) -> pd.DataFrame:
    """Population without a row of deaths is left out, unless the user says that such cells had no deaths."""
    inside = np.ones(len(unused), dtype=bool)
    for name in [name for name in strata_of(unused) if name in table]:
        inside &= np.isin(np.asarray(recoded(unused[name], str)), labels_of(table[name]))
    if deaths.reading.choices.absent_as_zero and inside.any():
        own = [name for name in keys_of(table) if name not in unused]
        levels = table[own].iloc[first_rows(cell_ids(table, own))]
        if len(levels) > 1:
            raise DataError(f"--absent-as-zero needs one {listing(own)} at a time. Select it with --where.")
        zeros = unused[inside].assign(deaths=0.0, **levels.iloc[0].to_dict())
        deaths.reading.note(f"added {amount(zeros)} for cells that have a population only.")
        table, unused = (
            pd.concat([table, zeros[[name for name in zeros if name in table or name in AMOUNTS]]]),
            unused[~inside],
        )
    if len(unused):
        hint = (
            " If they had none, give --absent-as-zero."
            if inside.any() and not deaths.reading.choices.absent_as_zero
            else ""
        )
        people.reading.note(
            f"left out cells without a row of deaths: {amount(unused)}.{_unmatched(unused, table)}{hint}"
        )
    return table
