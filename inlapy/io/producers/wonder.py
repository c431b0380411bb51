"""CDC WONDER writes Total among its notes, and leaves empty the labels that such a row sums over."""

import re

import numpy as np

from inlapy.io.files.cells import blank, distinct, labelled, labels_of, recoded, rows_where
from inlapy.io.labels.names import role_of
from inlapy.io.layout.blocks import Block
from inlapy.io.reading import Reading

# The exports of deaths only link to this rule.
_LARGEST_HIDDEN_DEATHS = 9


def regularised(block: Block, reading: Reading) -> Block:
    (first, notes), *others = block.columns()
    if len(block.header) > 1 or (first and role_of(first) != "remark") or set(labels_of(notes)) != {"", "Total"}:
        return block
    totals = rows_where(notes, bool)
    columns = [("Notes", recoded(notes, lambda _: ""))]
    for name, cells in others:
        if role_of(name) not in ("deaths", "exposure", "value", "derived"):
            codes, labels = distinct(cells)
            cells = labelled(np.where(totals & blank(cells), len(labels), codes.astype(np.intp)), [*labels, "Total"])
        columns.append((name, cells))
    return block.with_columns(columns)


def explain(reading: Reading) -> None:
    text = " ".join(reading.small_print.lower().split())
    if "wonder" in text and re.search(r"dataset: [^:]*(cause of death|compressed mortality)", text):
        reading.largest_suppressed = _LARGEST_HIDDEN_DEATHS
    hidden = re.findall(r"show (zero|suppressed)(?: values)?: false", text)
    if hidden and not reading.is_population:
        kinds = " or ".join(hidden)
        reading.note(f"the query omits any row whose count is {kinds}, which biases rates upwards if there are some.")
