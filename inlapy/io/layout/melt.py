"""From a block of any shape to a long table, whose cells are still as the file spells them."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from inlapy.errors import listing
from inlapy.io.files.cells import blank, cell_ids, distinct, filled_down, labelled, labels_of
from inlapy.io.labels.names import AXES, is_total, mentions_year_of_birth, names_dimension, role_of
from inlapy.io.labels.numbers import is_number
from inlapy.io.layout.blocks import ONE_TABLE, Block
from inlapy.io.layout.captions import TITLES, note_stray_text, title_columns, without_captions
from inlapy.io.layout.extent import Row
from inlapy.io.layout.headings import (
    COUNTS,
    corner,
    dimension,
    heading_rows,
    holds_values,
    kinds_of,
    lowest_labels,
    mostly,
    value_columns,
)
from inlapy.io.layout.table import column_names
from inlapy.io.reading import Reading

# Subtotals may repeat a few labels of a wide table. A second table repeats about half.
_MOST_REPEATED_SHARE = 0.25


def long_form(block: Block, reading: Reading) -> pd.DataFrame:
    assert block.body is not None
    body, sections = without_captions(block, block.body, reading)
    header, body = _without_flags(block.header, body)
    values, unwanted = value_columns(header, body, reading)
    if unwanted:
        reading.note(f"left out {listing(repr(header[0][at]) for at in unwanted)}, where there are no counts.")
    stub = [at for at in body.columns if at not in values and at not in unwanted]
    names = [next((row[at] for row in reversed(header) if row[at]), "") for at in stub]
    headings = heading_rows(header, values, reading) if values else []
    if values:  # The corner of a wide table may hold a caption in place of a name.
        if 0 in stub and not names_dimension(names[0]) and mostly(labels_of(body[0])):
            reading.title += f"\n{names[0]}"
        names = ["" if at == 0 and role_of(name) in COUNTS else name for at, name in zip(stub, names, strict=True)]
        names, headings = _with_corner_split(names, headings, reading)
    table = body[stub].set_axis(column_names(names, reading) if stub else [], axis=1)
    table = _with_labels_repeated(_with_first(table, sections), reading)
    if TITLES in sections:
        table = _with_titles_settled(table, reading)
    return _melted(table, body[values], headings, reading) if values else table


def _with_corner_split(names: Row, headings: list[tuple[str, Row]], reading: Reading) -> tuple[Row, list]:
    """GEO/AGE names the last column of labels and the headings, usually in that order."""
    # Headings that are years of birth would pass for calendar years, so their name counts in any column of labels.
    at = next((at for at, name in enumerate(names) if any(map(mentions_year_of_birth, corner(name)))), len(names) - 1)
    parts = corner(names[at]) if names and not reading.mentions(names[at]) else []
    if not parts:
        return names, headings
    labels = headings[-1][1]
    rows, columns = parts[::-1] if kinds_of(labels) == [role_of(parts[0])] else parts
    is_misleading = "\\" in names[at] or role_of(names[at]) or role_of(rows)
    return [*names[:at], rows if is_misleading else names[at], *names[at + 1 :]], [*headings[:-1], (columns, labels)]


def _free_name(name: str, table: pd.DataFrame) -> str:
    return next(free for n in range(1, table.shape[1] + 2) if (free := f"{name}_{n}".removesuffix("_1")) not in table)


def _with_titles_settled(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Captions are the titles of separate tables if the labels start again below them."""
    labels = [name for name in table.columns if name != TITLES and _is_label_column(name, table[name])]
    titles, table = table[TITLES], table.drop(columns=TITLES)
    cells = cell_ids(table, labels)
    is_repeated = pd.Index(cells).duplicated()
    is_repeated_within = pd.MultiIndex.from_arrays([cells, titles]).duplicated()
    if is_repeated_within.any() or not is_repeated.any():
        note_stray_text(titles.iloc[(titles != titles.iloc[0]).argmax()], reading)
        return table
    return _with_first(table, title_columns(titles, [role_of(name) for name in table.columns], reading))


def _with_first(table: pd.DataFrame, columns: dict) -> pd.DataFrame:
    for position, (name, cells) in enumerate(columns.items()):
        table.insert(position, _free_name(name, table), cells)
    return table


def _without_flags(header: list[Row], body: pd.DataFrame) -> tuple[list[Row], pd.DataFrame]:
    """Eurostat and Destatis may follow each column of values with one of quality flags."""
    lowest = lowest_labels(header)
    kept = [
        at
        for at in body.columns
        if not (
            at > 1
            and lowest[at] in ("", lowest[at - 1])
            and body[at].dtype.kind != "f"
            and all(re.fullmatch(r"[a-z]{0,3}|\(\)", label) for label in labels_of(body[at]))
            and holds_values(body[at - 1])
        )
    ]
    return [[row[at] for at in kept] for row in header], body[kept].set_axis(range(len(kept)), axis=1)


def _melted(
    stub: pd.DataFrame, values: pd.DataFrame, headings: list[tuple[str, Row]], reading: Reading
) -> pd.DataFrame:
    table = stub.iloc[np.repeat(np.arange(len(stub)), values.shape[1])].copy()
    columns = np.tile(np.arange(values.shape[1]), len(stub))
    _require_distinct([labels for _, labels in headings], reading)
    _require_one_table(stub, reading)
    for name, labels in headings:
        kind = dimension(name, labels, stub, reading)
        reading.used.add(f"across {kind}")
        if kind != "group" or len(set(labels)) > 1:
            if kind in ("age", "year", "sex") and kind in map(role_of, table.columns):
                raise reading.error(
                    f"both its headings and its rows give the {kind}. Name the first, as in --across region."
                )
            table[_free_name(kind, table)] = labelled(columns, labels)
        else:
            reading.title += f"\n{labels[0]}"
    if all(dtype.kind == "f" for dtype in values.dtypes):
        return table.assign(**{_free_name("value", table): values.to_numpy().ravel()})
    parts = [distinct(values[at]) for at in values.columns]
    offsets = np.cumsum([0, *(len(labels) for _, labels in parts)])
    codes = np.column_stack([codes + offset for (codes, _), offset in zip(parts, offsets, strict=False)])
    return table.assign(
        **{_free_name("value", table): labelled(codes.ravel(), [x for _, labels in parts for x in labels])}
    )


def _require_distinct(headings: list[Row], reading: Reading) -> None:
    """A second run of the same headings often holds rates, or another population."""
    for labels, count in Counter(zip(*headings, strict=True)).items():
        if count > 1 and not any(map(is_total, labels)):
            raise reading.error(
                f"{count} columns have the heading {' '.join(labels)!r}. Remove all but one, or add a row of headings "
                "above that tells them apart."
            )


def _require_one_table(stub: pd.DataFrame, reading: Reading) -> None:
    """Ages or years that start again belong to another table, whose headings or subject would be lost."""
    if not any(role_of(name) in AXES or mostly(labels_of(stub[name])) for name in stub.columns):
        return
    rows = stub[~np.logical_and.reduce([blank(stub[name]) for name in stub.columns])]
    is_repeated = pd.Index(cell_ids(rows, list(rows.columns))).duplicated()
    if is_repeated.sum() > max(1, _MOST_REPEATED_SHARE * len(rows)):
        raise reading.error(
            f"the labels of its rows start again here, as if in a second table. {ONE_TABLE}",
            rows.index[is_repeated.argmax()],
        )


def _with_labels_repeated(table: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A label written once for a run of rows, as in merged cells, holds for the whole run."""
    labels = [name for name in table.columns if _is_label_column(name, table[name])]
    sparse = [name for name in labels[:-1] if _is_written_once(table[name])]
    if not sparse:
        return table
    repeated = table.assign(**{name: filled_down(table[name]) for name in sparse})
    if cell_ids(repeated, labels).max() + 1 < len(table):
        return table
    if any(not name.startswith("column_") for name in sparse):
        reading.note(f"empty cells under {', '.join(sparse)} were read as repeats of the label above.")
    return repeated


def _is_label_column(name: str, column: pd.Series) -> bool:
    if column.dtype.kind == "f" or role_of(name) not in (None, "age", "year", "sex"):
        return False
    return bool(role_of(name)) or name.startswith("column_") or not all(map(is_number, filter(None, labels_of(column))))


def _is_written_once(column: pd.Series) -> bool:
    empty = blank(column)
    if empty[0] or 2 * empty.sum() < len(empty) - 1 or not empty.any():
        return False
    codes = distinct(column)[0]
    return not (~empty[1:] & (codes[1:] == codes[:-1])).any()
