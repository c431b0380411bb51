"""--sum-over, on one table or on deaths and a population that must then cover the same people."""

from inlapy.errors import DataError, listing
from inlapy.io.files.cells import labels_of, rows_where
from inlapy.io.labels.names import AXES, find_column, is_total, is_unknown
from inlapy.io.reading import intervals, spans
from inlapy.io.tidy.align import Side
from inlapy.io.tidy.regroup import AGE_OF_FULL_COVER, collapsed
from inlapy.io.tidy.totals import shortfall, total_labels


def sum_over(sides: list[Side], names: list[str], chosen: set[str]) -> None:
    """`chosen` are the strata of which the user has selected some levels."""
    for name in names:
        holders = [(side, column) for side in sides if (column := find_column(name, side.table.columns))]
        columns = [column for _, column in holders]
        if len(columns) == 2 and columns[0] == columns[1] != "sex":
            if columns[0] in AXES:
                _require_same_extent(sides[0], sides[1], columns[0])
            else:
                _match_levels(sides[0], sides[1], columns[0], columns[0] in chosen)
        for side, column in holders:
            side.table = collapsed(side.table, column, side.reading)


def _require_same_extent(deaths: Side, people: Side, axis: str) -> None:
    (first, end), (their_first, their_end) = (_extent(side, axis) for side in (deaths, people))
    is_inside = their_first <= first and end <= their_end
    # A year may be absent from either file, but an age only where nobody died.
    shown = [listing(spans(side.table, axis)) for side in (deaths, people)]
    is_same = shown[0] == shown[1] if axis == "year" else (first, end) == (their_first, their_end)
    if not is_same and not (is_inside and deaths.reading.choices.absent_as_zero):
        is_bare = axis == "age" and any(axis in side.reading.assumed for side in (deaths, people))
        raise DataError(
            f"The deaths would be summed over the {axis}s {shown[0]}, but the population over {shown[1]}. "
            f"Give --{axis}s for those that both have"
            + ", or --absent-as-zero if the others had no deaths" * is_inside
            + ". If a last age has no end, give --last-age open" * is_bare
            + "."
        )


def _extent(side: Side, axis: str) -> tuple[float, float]:
    found = intervals(side.table, axis)
    end = max(lower + width for lower, width in found)
    return found[0][0], min(end, AGE_OF_FULL_COVER) if axis == "age" else end


def _match_levels(deaths: Side, people: Side, name: str, is_chosen: bool) -> None:
    totals = [[label for labels in total_labels(side.table, name) for label in labels] for side in (deaths, people)]
    own, theirs = (
        [label for label in labels_of(side.table[name]) if label not in left_out and not is_unknown(label)]
        for side, left_out in zip((deaths, people), totals, strict=True)
    )
    # Files that share no level divide the same whole in different ways.
    if all(map(is_total, own)) or (set(own).isdisjoint(theirs) and not is_chosen):
        return
    is_whole = len(totals[0]) == 1
    if (lacking := sorted(set(own) - set(theirs))) and not (is_whole and totals[1]):
        raise DataError(
            f"{people.reading.source} has no {name} {listing(lacking)}, so its sum would cover fewer people than "
            f"that of the deaths. Select the others with --where, or respell them with --label."
        )
    if is_whole or deaths.reading.choices.absent_as_zero:
        return
    if further := sorted(set(theirs) - set(own)):
        raise DataError(
            f"The deaths have no {name} {listing(further)}, which the sum of {people.reading.source} would include. "
            "Select the others with --where, or give --absent-as-zero if there were no deaths there."
        )
    rows = rows_where(people.table[name], totals[1].__contains__)
    if rows.any() and shortfall(people.table, rows):  # That total is of more than these levels.
        people.table = people.table[~rows]
