"""Eurostat's TSV packs its labels into a first column headed `unit,sex,age,geo\\TIME_PERIOD`."""

from inlapy.io.files.cells import distinct, labelled
from inlapy.io.layout.blocks import Block
from inlapy.io.reading import Reading


def regularised(block: Block, reading: Reading) -> Block:
    (corner, packed), *others = block.columns()
    keys = [key.strip() for key in corner.split("\\")[0].split(",")]
    if len(block.header) > 1 or "\\" not in corner or len(keys) < 2:
        return block
    codes, labels = distinct(packed)
    parts = [label.split(",") for label in labels]
    if any(len(cells) != len(keys) for cells in parts):
        return block
    unpacked = [(key, labelled(codes, [cells[at].strip() for cells in parts])) for at, key in enumerate(keys)]
    return block.with_columns([*unpacked, *others])
