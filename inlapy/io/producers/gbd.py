"""The Global Burden of Disease. Its columns `measure` and `metric` are obeyed as those of any table are."""

import re
from dataclasses import replace

from inlapy.errors import listing
from inlapy.io.files.cells import labels_of, recoded, rows_where
from inlapy.io.layout.blocks import Block
from inlapy.io.reading import Reading

_REPEATED_CODES = ("age_id", "age_group_id", "sex_id", "measure_id", "metric_id")
_PART_OF_INFANCY = re.compile(r"(?i).*neonatal|(<|\d+-)\d+ days|(1-5|6-11) months")
_WITH_INFANCY = {"<1 year", "<5 years", "Under 5"}


def regularised(block: Block, reading: Reading) -> Block:
    columns = {name.lower(): cells for name, cells in block.columns()}
    if not {"val", "upper", "lower"} <= columns.keys() or len(columns) < len(block.header[-1]):
        return block
    age = next((name for name in ("age", "age_name", "age_group_name") if name in columns), None)
    if age is None and "age_id" in columns and not reading.choices.labels:
        raise reading.error("it gives the GBD's codes without their names. Download it again with names, or with both.")
    if not reading.mentions("val"):
        named = [code for code in _REPEATED_CODES if code.replace("_id", "_name") in columns or code.startswith("age")]
        left_out = [name for name in ("upper", "lower", *named) if not reading.mentions(name)]
        columns = {name: cells for name, cells in columns.items() if name not in left_out}
        reading.note("its values are estimates. Their bounds were left out, and a fit does not know of them.")
    if age is None or reading.choices.labels:
        return block.with_columns(list(columns.items()))
    labels = labels_of(columns[age])
    parts = [label for label in labels if _PART_OF_INFANCY.fullmatch(label)]
    columns[age] = recoded(columns[age], lambda label: "1 year" if label == "12-23 months" else label)
    block = block.with_columns(list(columns.items()))
    if not parts or reading.mentions(age) or reading.mentions("age"):
        return block
    if _WITH_INFANCY.isdisjoint(labels):
        raise reading.error(f"it splits the first year into {listing(parts)}. Download the age group <1 year as well.")
    assert block.body is not None
    reading.note(f"left out {listing(parts)}, which are parts of the first year.")
    return replace(block, body=block.body[~rows_where(dict(block.columns())[age], parts.__contains__)])
