"""The raw files of the WHO Mortality Database, whose 26 numbered columns mean what each record's Frmat says."""

import re

import numpy as np
import pandas as pd

from inlapy.io.files.cells import distinct, labelled, recoded
from inlapy.io.files.content import require_rows
from inlapy.io.labels.codes import code_key
from inlapy.io.labels.names import find_column, words
from inlapy.io.layout.blocks import Block
from inlapy.io.layout.matching import matching
from inlapy.io.reading import Reading, counted, span

# Column 1 holds all ages and column 26 unknown ages. Each of the others holds the group that starts at this age.
_STARTS = [0, 1, 2, 3, 4, *range(5, 100, 5)]
_SINGLE, _INFANT = [0, 1, 2, 3, 4], [0, 1]
_FORMATS = {
    0: [*_SINGLE, *range(5, 100, 5)],
    1: [*_SINGLE, *range(5, 90, 5)],
    2: [*_INFANT, *range(5, 90, 5)],
    3: [*_SINGLE, *range(5, 80, 5)],
    4: [*_INFANT, *range(5, 80, 5)],
    5: [*_INFANT, *range(5, 75, 5)],
    6: [*_INFANT, *range(5, 70, 5)],
    7: [*_INFANT, *range(5, 80, 10)],
    8: [*_INFANT, *range(5, 70, 10)],
    9: [],
}
_SEXES = {"1": "male", "2": "female", "9": "unknown"}
# Formats, infant deaths by day of life, which the first year already holds, and live births.
_LEFT_OUT = re.compile(r"(im)?frmat|imdeaths\d|lb|(deaths|pop)\d+")


def regularised(block: Block, reading: Reading) -> Block:
    names = [words(name).replace(" ", "") for name in block.header[-1]]
    measure = next((name for name in ("deaths", "pop") if {f"{name}1", f"{name}26"} <= set(names)), None)
    numbered = [f"{measure}{number}" for number in range(1, 27)]
    if measure is None or block.body is None or not set(numbered) <= set(names) or reading.mentions(numbered[0]):
        return block
    if "frmat" not in names:
        raise reading.error("it is numbered as WHO's files are, but lacks their column Frmat. Use the whole file.")
    records = _selected(block.body.set_axis(names, axis=1), reading)
    require_rows(len(records) * len(numbered), f"Unless --where picks a Country or a Cause, {reading.source}")
    codes, formats = distinct(
        pd.Series(recoded(records["frmat"], lambda label: code_key(label).zfill(2 * bool(label))))
    )
    ages = np.array([_age_labels(own, records.index[codes == at][0], reading) for at, own in enumerate(formats)])
    values = [distinct(records[name]) for name in numbered]
    offsets = np.cumsum([0, *(len(labels) for _, labels in values)])
    cells = np.column_stack([own + offset for (own, _), offset in zip(values, offsets, strict=False)])
    texts = [label for _, labels in values for label in labels]
    used = (ages != "")[codes]
    if (stray := ~used & np.array([bool(text.strip("0.")) for text in texts])[cells]).any():
        row, column = np.argwhere(stray)[0]
        problem = f"WHO's age format {formats[codes[row]]} has no group for the count in {numbered[column]}."
        raise reading.error(f"{problem} Select other records with --where.", records.index[row])
    rows, columns = np.nonzero(used)
    long = {name: _labels(name, records[name]).take(rows) for name in names if not _LEFT_OUT.fullmatch(name)}
    long["age"] = labelled(codes[rows] * len(numbered) + columns, ages.ravel().tolist())
    long[measure] = labelled(cells[used], texts)
    reading.note("read its ages by WHO's table of formats, and left out any births and deaths by day of life.")
    body = pd.DataFrame(dict(enumerate(long.values())), index=records.index[rows])
    return Block(block.name, block.titles, [list(long)], body, block.footer, block.separator, ".")


def _selected(records: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A file of deaths has a million records, so they are chosen before each becomes 26 rows."""
    for name, wanted in {} if reading.is_population else reading.where.items():
        column = find_column(name, records.columns)
        if column in ("country", "cause", "list") and not reading.choices.labels:
            records = records[matching(records[column], wanted)]
            reading.note(f"kept the {counted(len(records), 'record')} of the chosen {column}.")
    return records


def _age_labels(code: str, line: int, reading: Reading) -> list[str]:
    """The label of each numbered column, or '' where the format has no use for it."""
    if not code.isdecimal() or int(code) not in _FORMATS:
        raise reading.error(f"{code!r} is not one of WHO's age formats, 00 to 09. Correct or remove the record.", line)
    starts = _FORMATS[int(code)]
    groups = {start: span(start, end - start) for start, end in zip(starts, [*starts[1:], np.inf], strict=False)}
    return ["Total", *(groups.get(start, "") for start in _STARTS), "Unknown"]


def _labels(name: str, column: pd.Series) -> pd.Categorical:
    """A blank division is the whole country, and needs a label by which to select it."""
    if name in ("admin1", "subdiv"):
        return recoded(column, lambda label: label or "national")
    return recoded(column, lambda label: _SEXES.get(code_key(label), label) if name == "sex" else label)
