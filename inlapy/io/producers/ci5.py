"""IARC's Cancer Incidence in Five Continents: cases headed N0_4 and people headed P0_4, or ages numbered from 1."""

import re

from inlapy.io.files.cells import labels_of, recoded
from inlapy.io.labels.codes import code_key
from inlapy.io.layout.blocks import Block
from inlapy.io.reading import Reading

_HEADING = re.compile(r"(?i)([NP])(\d+_\d+|85\W?|_UNK)")
_MEASURES = {"N": "cases", "P": "population"}
_NUMBERED = {str(group + 1): f"{5 * group}-{5 * group + 4}" for group in range(17)} | {"18": "85+", "19": "Unknown"}


def regularised(block: Block, reading: Reading) -> Block:
    names = {name.lower() for name in block.header[-1]}
    if len(block.header) == 1 and not names.isdisjoint({"n80_84", "p80_84"}) and not reading.mentions("total"):
        return _with_named_groups(block, reading)
    if {"cancer_code", "age", "cases", "py"} <= names and not reading.choices.labels.get("age"):
        return _with_numbered_groups(block, reading)
    return block


def _with_named_groups(block: Block, reading: Reading) -> Block:
    found = {name: parts for name in block.header[0] if (parts := _HEADING.fullmatch(name))}
    letters = {parts[1].upper() for parts in found.values()}
    columns = []
    for name, cells in block.columns():
        if name in found:
            letter, group = found[name].groups()
            group = "85+" if group.startswith("85") and "_" not in group else group.replace("_", "-").strip("-")
            columns.append((f"{_MEASURES[letter.upper()]} {group}", cells))
        elif name.lower() != "total":
            columns.append((name, cells))
        elif len(letters) == 1:
            columns.append((f"{_MEASURES[min(letters)]} all ages", cells))
    _note_early_end([cells for name, cells in columns if name == "population 85+"], reading)
    return block.with_columns(columns)


def _with_numbered_groups(block: Block, reading: Reading) -> Block:
    columns = {name.lower(): cells for name, cells in block.columns()}
    if not set(map(code_key, labels_of(columns["age"]))) <= _NUMBERED.keys():
        return block
    reading.note("read its ages as IARC's groups: 1 is 0-4, 18 is 85+ and 19 is unknown.")
    ages = recoded(columns["age"], lambda label: _NUMBERED[code_key(label)])
    _note_early_end([columns["py"][ages == "85+"]], reading)
    return block.with_columns([(name, ages if name.lower() == "age" else cells) for name, cells in block.columns()])


def _note_early_end(oldest: list, reading: Reading) -> None:
    if any(not label.strip("0.") for cells in oldest for label in labels_of(cells)):
        reading.note("where it has no population at 85+, the last group that has one may hold all older ages too.")
