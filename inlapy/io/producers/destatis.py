"""Destatis writes a dash for zero. Its flat files spend four columns on each variable, and name it in one of them."""

import re
from dataclasses import replace

from inlapy.io.files.cells import labels_of
from inlapy.io.layout.blocks import Block
from inlapy.io.reading import Reading

_VARIABLE = re.compile(r"(\d+)_(merkmal|auspraegung|variable_attribute|variable)_(code|label)")
_REMARKS = re.compile(r"(statistik|statistics|zeit|time)_(code|label)|value_variable_code|.*_q")
_OFFICE = re.compile(r"GENESIS|Destatis|Statistische[sn]? (Bundesamt|Landesamt|.{1,2}mter)")


def regularised(block: Block, reading: Reading) -> Block:
    if len(block.header) > 1 or not any(_VARIABLE.fullmatch(name.lower()) for name in block.header[0]):
        return block
    columns = []
    variables: dict[str, str] = {}
    for name, cells in block.columns():
        parts = _VARIABLE.fullmatch(name.lower())
        if parts and parts[2] in ("merkmal", "variable"):
            variables[parts[1]] = labels_of(cells)[0]
        elif parts and parts[3] == "label":
            columns.append((variables.get(parts[1], name), cells))
        elif not parts and not _REMARKS.fullmatch(name.lower()):
            columns.append((name.split("__")[1].replace("_", " ") if name.count("__") > 1 else name, cells))
    subject = [labels_of(cells)[0] for name, cells in block.columns() if re.fullmatch("(?i)statisti.*_label", name)]
    return replace(block, titles=[*block.titles, ["GENESIS", *subject]]).with_columns(columns)


def explain(reading: Reading) -> None:
    if _OFFICE.search(reading.title + reading.small_print):
        reading.dash = "zero"
