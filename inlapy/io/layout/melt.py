"""From a block of any shape to a long table, whose cells are still as the file spells them."""

import re

import numpy as np
import pandas as pd

from inlapy.io.files.cells import blank, cell_ids, distinct, filled_down, labelled, labels_of
from inlapy.io.labels.ages import looks_like_date, parse_age
from inlapy.io.labels.names import MEASURES, is_total, is_unknown, names_dimension, role_of
from inlapy.io.labels.numbers import is_number, is_value
from inlapy.io.labels.periods import parse_period
from inlapy.io.labels.sexes import parse_sex
from inlapy.io.layout.blocks import Block
from inlapy.io.layout.extent import Row, only_names_stub, spread_right
from inlapy.io.layout.table import column_names
from inlapy.io.reading import Reading, counted, listed

_COUNTS = (*MEASURES, "value")
_LABELS_EXAMINED = 500
_EDGE_WORD = (
    re.compile(r"(?P<word>(person.?)?[^\W\d_]+)[ _.,:-]*(?P<rest>(?<=[ _.,:-]).*|\d.*|$)", re.IGNORECASE),
    re.compile(r"(?P<rest>.*?)[ _.,:(-]+(?P<word>[^\W\d_]+)\)?"),
)


def kinds_of(labels: list[str]) -> list[str]:
    """Which of sex, year and age these labels could all be."""
    labels = [label for label in labels[:_LABELS_EXAMINED] if not is_total(label) and not is_unknown(label)]
    ages = [label for label in labels if parse_age(label)]
    fits = {
        "sex": all(map(parse_sex, labels)) and any(parse_sex(label) in ("female", "male") for label in labels),
        "year": all(map(parse_period, labels)),
        "age": bool(ages) and all(label in ages or looks_like_date(label) for label in labels),
    }
    return [kind for kind, fit in fits.items() if fit and labels]


def long_form(block: Block, reading: Reading) -> pd.DataFrame:
    assert block.body is not None
    body, sections = _without_captions(block, block.body, reading)
    header, body = _without_flags(block.header, body)
    values = _value_columns(header, body, reading)
    stub = [at for at in body.columns if at not in values]
    names = [next((row[at] for row in reversed(header) if row[at]), "") for at in stub]
    if values:  # The corner of a wide table may hold a caption in place of a name.
        names = ["" if at == 0 and role_of(name) in _COUNTS else name for at, name in zip(stub, names, strict=True)]
    table = body[stub].set_axis(column_names(names, reading) if stub else [], axis=1)
    for position, (name, cells) in enumerate(sections.items()):
        table.insert(position, _free_name(name, table), cells)
    table = _with_labels_repeated(table, reading)
    return _melted(table, body[values], _headings(header, values), reading) if values else table


def _free_name(name: str, table: pd.DataFrame) -> str:
    return next(free for n in range(1, table.shape[1] + 2) if (free := f"{name}_{n}".removesuffix("_1")) not in table)


def _without_captions(block: Block, body: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, dict]:
    """A row with a single label, such as a date or a sex, labels the rows below it."""
    empty = np.array([blank(body[at]) for at in body.columns])
    lone = np.flatnonzero(len(empty) - empty.sum(axis=0, dtype=np.int16) == 1)
    if not 0 < len(lone) < len(body):
        return body, {}
    others = body.drop(body.index[lone])
    kinds = {at: kinds_of(labels_of(others[at])) for at in body.columns[:2]}
    captions: dict[str, dict[int, str]] = {}
    for row in lone.tolist():
        at = int(empty[:, row].argmin())
        label = body.iat[row, at]
        if isinstance(label, str) and (kind := _caption_kind(label, at, kinds)):
            captions.setdefault(kind, {})[row] = label
    totals = captions.pop("total", {})
    if totals:
        captions.setdefault(next(reversed(captions), "group"), {}).update(totals)
    kept = np.ones(len(body), dtype=bool)
    kept[[row for rows in captions.values() for row in rows]] = False
    title = next(filter(None, block.titles[-1]), "") if block.titles else ""
    sections = {}
    for kind, rows in captions.items():
        if min(rows) > kept.argmax() and kind not in kinds_of([title]):
            reading.note(f"skipped {counted(len(rows), 'line')} of text inside the table, first {rows[min(rows)]!r}.")
            continue
        starts = sorted(rows)
        section = np.searchsorted(starts, np.flatnonzero(kept))
        sections[kind] = labelled(section, [title, *(rows[start] for start in starts)])
    return body[kept], sections


def _caption_kind(label: str, at: int, kinds: dict[int, list[str]]) -> str | None:
    """None for a row of the table proper whose values are all blank."""
    own, column = kinds_of([label]), kinds.get(at, [])
    if set(own) & set(column) or (is_value(label) and (at > 0 or own != ["year"])) or is_unknown(label):
        return None
    if own:
        return own[0]
    if at == 0 and not column and not kinds.get(1):
        return None
    return "total" if is_total(label) or parse_sex(label) == "total" else "group"


def _without_flags(header: list[Row], body: pd.DataFrame) -> tuple[list[Row], pd.DataFrame]:
    """Eurostat and Destatis may follow each column of values with one of quality flags."""
    lowest = _lowest_labels(header)
    kept = [
        at
        for at in body.columns
        if not (
            at > 1
            and lowest[at] in ("", lowest[at - 1])
            and body[at].dtype.kind != "f"
            and all(re.fullmatch(r"[a-z]{0,3}|\(\)", label) for label in labels_of(body[at]))
            and _holds_values(body[at - 1])
        )
    ]
    return [[row[at] for at in kept] for row in header], body[kept].set_axis(range(len(kept)), axis=1)


def _holds_values(column: pd.Series) -> bool:
    if column.dtype.kind == "f":
        return True
    labels = [label for label in labels_of(column)[:_LABELS_EXAMINED] if label]
    return 2 * sum(map(is_value, labels)) >= len(labels)


def _value_columns(header: list[Row], body: pd.DataFrame, reading: Reading) -> list[int]:
    """The columns whose headings are labels. A long table has none."""
    if len(header) == 1:
        return _labelled_columns(header[0], body, reading)
    lowest = _lowest_labels(header)
    starts = (at for at in body.columns if header[0][at] and lowest[at] and _holds_values(body[at]))
    return list(body.columns[next((at for at in starts if not names_dimension(lowest[at])), body.shape[1]) :])


def _lowest_labels(header: list[Row]) -> Row:
    return next((row for row in reversed(header) if not only_names_stub(row, len(row))), header[0])


def _labelled_columns(names: Row, body: pd.DataFrame, reading: Reading) -> list[int]:
    chosen = {str(name).casefold(): role for role, given in reading.choices.columns.items() for name in listed(given)}
    free = [at for at, name in enumerate(names) if name.casefold() not in chosen]
    values = [at for at in free if _is_label(names[at]) and _holds_values(body[at])]
    roles = [chosen.get(name.casefold()) or role_of(name) for at, name in enumerate(names) if at not in values]
    if any(role in _COUNTS for role in roles):
        return values if sum(kinds_of([names[at]]) == ["year"] for at in values) > 1 else []
    unknown = [at for at in free if at not in values and not role_of(names[at]) and not names_dimension(names[at])]
    unknown = [at for at in unknown if _holds_values(body[at]) and not blank(body[at]).all()]
    only_totals = all(is_total(names[at]) for at in values)
    groups = {at for at in unknown if names[at]} | set(values)
    trailing = [at for at in sorted(groups) if groups.issuperset(range(at, len(names)))]
    if len(trailing) > 1 and only_totals and (reading.choices.across or not names[0]):
        return trailing
    if only_totals and len(values) < 2:
        return []
    for at in [at for at in unknown if at > values[0]]:
        raise reading.error(
            f"column {at + 1} has the heading {names[at]!r}, which is not a year, an age or a sex like those "
            "before it. Correct the heading or remove the column."
        )
    return values


def _is_label(heading: str) -> bool:
    if not heading or (role_of(heading) in ("age", "year") and not re.search("[0-9]", heading)):
        return False
    _, sex, rest = _split(heading)
    return bool((parse_period(rest) or parse_age(rest) or looks_like_date(rest)) if rest else sex)


def _split(heading: str) -> tuple[str, str, str]:
    """A heading such as deaths_male or `Females 1990` as its measure, its sex and the rest."""
    measure = sex = ""
    if parse_sex(heading) and not is_unknown(heading) and not re.search(r"(?i)^total .|. total$", heading):
        return "", heading, ""
    for pattern in _EDGE_WORD * 2:
        found = pattern.fullmatch(heading)
        if found and not measure and len(found["word"]) > 1 and role_of(found["word"]) in _COUNTS:
            measure, heading = found["word"], found["rest"]
        elif found and not sex and parse_sex(found["word"]) not in (None, "unknown"):
            sex, heading = found["word"], found["rest"]
    return measure, sex, heading


def _headings(header: list[Row], values: list[int]) -> list[tuple[str, Row]]:
    """Each row of labels over the values, with the name that stands to its left."""
    if len(header) > 1:
        rows = [row for row in header if any(row[at] for at in values)]
        return [(next(filter(None, row[: values[0]]), ""), spread_right([row[at] for at in values])) for row in rows]
    whole = [header[0][at] for at in values]
    if kinds_of(whole):
        return [("", whole)]
    parts = [list(labels) for labels in zip(*map(_split, whole), strict=True) if any(labels)]
    if all(all(labels) for labels in parts) and all(kinds_of(labels) or role_of(labels[0]) for labels in parts):
        return [("", labels) for labels in parts]
    return [("", whole)]


def _melted(
    stub: pd.DataFrame, values: pd.DataFrame, headings: list[tuple[str, Row]], reading: Reading
) -> pd.DataFrame:
    table = stub.iloc[np.repeat(np.arange(len(stub)), values.shape[1])].copy()
    columns = np.tile(np.arange(values.shape[1]), len(stub))
    for name, labels in headings:
        dimension = _dimension(name, labels, stub, reading)
        if dimension != "group" or len(set(labels)) > 1:
            if dimension in ("age", "year", "sex") and dimension in map(role_of, table.columns):
                raise reading.error(
                    f"both its headings and its rows give the {dimension}. Name the headings with --across."
                )
            table[_free_name(dimension, table)] = labelled(columns, labels)
    if all(dtype.kind == "f" for dtype in values.dtypes):
        return table.assign(**{_free_name("value", table): values.to_numpy().ravel()})
    parts = [distinct(values[at]) for at in values.columns]
    offsets = np.cumsum([0, *(len(labels) for _, labels in parts)])
    codes = np.column_stack(
        [codes.astype(np.intp) + offset for (codes, _), offset in zip(parts, offsets, strict=False)]
    )
    return table.assign(
        **{_free_name("value", table): labelled(codes.ravel(), [x for _, labels in parts for x in labels])}
    )


def _dimension(name: str, labels: Row, stub: pd.DataFrame, reading: Reading) -> str:
    kinds = kinds_of(labels)
    if kinds == ["year", "age"]:
        return reading.choices.across or _years_or_ages(labels, stub, reading)
    if kinds:
        return kinds[0]
    if any(role_of(label) in _COUNTS for label in labels):
        return "measure"
    if all(map(is_total, labels)) and not name:
        return "group"
    # One odd heading among years or ages is better named by their parser than taken for a region.
    for kind, parse in (("year", parse_period), ("age", parse_age)):
        if 2 * sum(bool(parse(label)) and not is_total(label) for label in labels) > len(labels):
            return reading.choices.across or ("year" if kind == "age" and "age" in _stub_kinds(stub, reading) else kind)
    return reading.choices.across or name or "group"


def _stub_kinds(stub: pd.DataFrame, reading: Reading) -> set[str | None]:
    certain = [kinds[0] for name in stub.columns if len(kinds := kinds_of(labels_of(stub[name]))) == 1]
    return {*map(role_of, stub.columns), *certain, *reading.choices.columns}


def _years_or_ages(labels: Row, stub: pd.DataFrame, reading: Reading) -> str:
    """58-62 could be either, so the rows decide."""
    known = _stub_kinds(stub, reading)
    if ("age" in known) != ("year" in known):
        return "year" if "age" in known else "age"
    sides = [labels, *(labels_of(stub[name]) for name in stub.columns if "age" in kinds_of(labels_of(stub[name])))]
    round_starts = [all(age.lower % 5 == 0 for label in side if (age := parse_age(label))) for side in sides]
    if len(sides) == 2 and round_starts[0] != round_starts[1]:
        return "age" if round_starts[0] else "year"
    raise reading.error(f"headings such as {labels[0]} could be periods or ages. Give --across year or --across age.")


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
