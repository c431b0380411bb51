"""SDMX-CSV, as the OECD, the ABS and Eurostat write it: codes, `code: label` cells, or a label beside each code."""

import re

import pandas as pd

from inlapy.io.files.cells import blank, labels_of, recoded
from inlapy.io.labels.names import role_of
from inlapy.io.labels.quantities import names_measure, names_unit
from inlapy.io.layout.blocks import Block
from inlapy.io.reading import Reading

_CODED = re.compile(r"([\w@$.-]+): ?(.+)")
_ATTRIBUTES = re.compile(r"(?i)ACTION|DECIMALS|BASE_PER|CONF_STATUS|OBS_(?!VALUE)\w+")

Columns = list[tuple[str, pd.Series]]


def regularised(block: Block, reading: Reading) -> Block:
    codes = [name.split(":")[0].upper() for name in block.header[-1]]
    if len(block.header) > 1 or "OBS_VALUE" not in codes:
        return block
    columns = _paired(block.columns(), reading) if "STRUCTURE_NAME" in codes else block.columns()
    result = []
    for name, cells in columns:
        heading = _CODED.fullmatch(name)
        code = heading[1] if heading else name
        if _ATTRIBUTES.fullmatch(code) and not reading.mentions(code):
            continue
        if code.upper() != "OBS_VALUE" and (heading or _is_interpreted(code)):
            cells = _without_codes(cells, reading)
        result.append((name if reading.mentions(name) else code, cells))
    return block.with_columns(result)


def _is_interpreted(name: str) -> bool:
    return role_of(name) in ("age", "sex", "year") or names_unit(name) or names_measure(name)


def _paired(columns: Columns, reading: Reading) -> Columns:
    """Where the reader must understand a column, its labels take the place of its codes."""
    start = [name.split(":")[0].upper() for name, _ in columns].index("STRUCTURE_NAME") + 1
    start += columns[start][0].upper() == "ACTION" if columns[start:] else 0
    result, rest = columns[:start], columns[start:]
    if len(rest) % 2 or any(" " in code for code, _ in rest[::2]):
        return columns
    for (code, codes), (name, labels) in zip(rest[::2], rest[1::2], strict=True):
        if blank(labels).all() or _ATTRIBUTES.fullmatch(code) or role_of(code) == "remark":
            result.append((code, codes))
        elif _is_interpreted(code) and not any(map(reading.mentions, [name, *labels_of(codes)])):
            result.append((code, codes if blank(labels).any() else labels))
        else:
            result += [(code, codes), (name, labels)]
    return result


def _without_codes(cells: pd.Series, reading: Reading) -> pd.Series:
    """The codes stay where two of them share a label."""
    whole = labels_of(cells)
    labels = {cell: found[2] if (found := _CODED.fullmatch(cell)) else cell for cell in whole}
    if len(set(labels.values())) < len(whole) or any(reading.mentions(cell) for cell in whole if labels[cell] != cell):
        return cells
    return pd.Series(recoded(cells, labels.__getitem__))
