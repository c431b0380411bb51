"""What particular producers do that no general rule covers, and what their titles and small print reveal."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from inlapy.io.files.cells import blank, distinct, labelled, labels_of, recoded, rows_where
from inlapy.io.labels.names import fold, names_dimension, role_of
from inlapy.io.labels.numbers import is_value
from inlapy.io.labels.periods import parse_period
from inlapy.io.labels.sexes import parse_sex
from inlapy.io.layout.blocks import Block
from inlapy.io.layout.extent import Row

_RATES = re.compile(
    r"\brates?\b|life tables?|sterbetafel|(per|pro|je) 1[ ,.]?0{2}|percent|per (thousand|million)"
    r"|\bmx_|asdr|_acdr|\brt\b"
)
_DEATHS = re.compile(r"death|\bcases\b|gestorbene|sterbef|fallzahl|demo_mage|_aro\b")
_POPULATION = re.compile(r"population(?!.based)|exposure|person.?years|bev.{1,2}lkerung|pjan")
_DATES = {
    "start": re.compile(r"\b1(st)? jan|\bjanuary 1\b|pjan|, population size"),
    "end": re.compile(r"\b31(st|\.)? ?(dec|dez|12\.)|december 31|year.end|end.of.(the )?year|jahresende"),
}
_GENESIS_COLUMN = re.compile(r"(\d+)_(merkmal|auspraegung|variable_attribute|variable)_(code|label)")
_GENESIS_REMARKS = re.compile(r"(statistik|statistics|zeit|time)_(code|label)|value_variable_code|.*_q")
# Sheets that describe a Eurostat download.
DESCRIPTIVE_SHEETS = ("summary", "structure", "flags")


def regularised(block: Block) -> Block:
    """The block with one label in each cell and one name for each column."""
    for repair in (_eurostat_keys, _genesis_flat_file, _wonder_totals):
        if len(block.header) == 1 and block.body is not None:
            block = repair(block, block.header[0], block.body)
    return block


def _with_columns(block: Block, columns: list[tuple[str, object]], lines: pd.Index) -> Block:
    body = pd.DataFrame({at: cells for at, (_, cells) in enumerate(columns)}, index=lines)
    return replace(block, header=[[name for name, _ in columns]], body=body)


def _eurostat_keys(block: Block, names: Row, body: pd.DataFrame) -> Block:
    """Eurostat's TSV packs its labels into a first column headed `unit,sex,age,geo\\TIME_PERIOD`."""
    if "\\" not in names[0]:
        return block
    keys = [key.strip() for key in names[0].split("\\")[0].split(",")]
    codes, labels = distinct(body[0])
    parts = [label.split(",") if len(keys) > 1 else [label] for label in labels]
    if any(len(cells) != len(keys) for cells in parts):
        return block
    unpacked = [(key, labelled(codes, [cells[at].strip() for cells in parts])) for at, key in enumerate(keys)]
    return _with_columns(block, [*unpacked, *((names[at], body[at]) for at in body.columns[1:])], body.index)


def _genesis_flat_file(block: Block, names: Row, body: pd.DataFrame) -> Block:
    """The flat files of Destatis spend four columns on each variable, and give its name in one of them."""
    found = [_GENESIS_COLUMN.fullmatch(name.lower()) for name in names]
    if not any(found):
        return block
    columns: list[tuple[str, object]] = []
    variables: dict[str, str] = {}
    for at, (name, parts) in enumerate(zip(names, found, strict=True)):
        if parts and parts[2] in ("merkmal", "variable"):
            variables[parts[1]] = labels_of(body[at])[0]
        elif parts and parts[3] == "label":
            columns.append((variables.get(parts[1], name), body[at]))
        elif not parts and not _GENESIS_REMARKS.fullmatch(name.lower()):
            columns.append((name.split("__")[1].replace("_", " ") if name.count("__") > 1 else name, body[at]))
    subject = [labels_of(body[at])[0] for at, name in enumerate(names) if re.fullmatch("(?i)statisti.*_label", name)]
    return _with_columns(replace(block, titles=[*block.titles, ["GENESIS", *subject]]), columns, body.index)


def _wonder_totals(block: Block, names: Row, body: pd.DataFrame) -> Block:
    """CDC WONDER writes Total among its notes and leaves empty the labels that the row sums over."""
    if (names[0] and role_of(names[0]) != "remark") or set(labels_of(body[0])) != {"", "Total"}:
        return block
    totals, body = rows_where(body[0], bool), body.copy()
    for at in body.columns[1:]:
        if role_of(names[at]) not in ("deaths", "exposure", "value", "derived"):
            codes, labels = distinct(body[at])
            body[at] = labelled(
                np.where(totals & blank(body[at]), len(labels), codes.astype(np.intp)), [*labels, "Total"]
            )
    body[0] = recoded(body[0], lambda _: "")
    return replace(block, header=[["Notes", *names[1:]]], body=body)


def title_fields(titles: list[Row]) -> dict[str, str]:
    """Labels that hold for a whole sheet: `Sex | Males`, or a line with nothing but a sex or a year."""
    fields = {}
    for row in titles:
        cells = [cell for cell in row if cell]
        if len(cells) == 2 and not cells[0].endswith(":") and not names_dimension(cells[1]):
            fields[cells[0]] = cells[1]
        elif len(cells) == 1 and len(cells[0]) > 1 and parse_sex(cells[0]) in ("female", "male"):
            fields["sex"] = cells[0]
        elif len(cells) == 1 and is_value(cells[0]) and (period := parse_period(cells[0])) and period.lower > 0:
            fields["year"] = cells[0]
    return fields


def measure_in(title: str) -> str | None:
    """deaths, exposure or rates, if the title names just one."""
    title = fold(title)
    if _RATES.search(title) and not re.search(r"\b(number|counts?|anzahl|fallzahlen)\b", title):
        return "rates"
    named = [name for name, pattern in (("deaths", _DEATHS), ("exposure", _POPULATION)) if pattern.search(title)]
    return named[0] if len(named) == 1 else None


def population_date_in(title: str) -> str | None:
    return next((moment for moment, pattern in _DATES.items() if pattern.search(fold(title))), None)


def country_in(title: str) -> str | None:
    """The mortality databases begin their title with the country."""
    found = re.match(r"([^,\n]+), (Deaths|Exposure to risk|Population size) \(", title)
    return found[1] if found else None


def dash_is_zero(text: str) -> bool:
    return bool(re.search(r"GENESIS|Destatis|Statistische[sn]? (Bundesamt|Landesamt|.{1,2}mter)", text))


def suppression_limit(small_print: str) -> int | None:
    """The largest count that the small print says is hidden."""
    text = " ".join(small_print.lower().split())
    pattern = r"(?:suppress|not displayed|not shown)[^.]{0,120}?(?:fewer|less) than (\d{1,3}) (?:cases|deaths|events)"
    limits = {int(limit) - 1 for limit in re.findall(pattern, text)}
    if limits:
        return limits.pop() if len(limits) == 1 else None
    # The exports of deaths only link to the rule, which hides counts up to nine.
    return 9 if "wonder" in text and re.search(r"dataset: [^:]*(cause of death|compressed mortality)", text) else None


def hidden_rows(small_print: str) -> str | None:
    """Which rows a WONDER query left out."""
    pattern = r"Show (Zero Values|Suppressed): False"
    kinds = [kind.lower().removesuffix(" values") for kind in re.findall(pattern, small_print)]
    return " or ".join(kinds) or None
