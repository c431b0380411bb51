"""The Human Mortality Database and its kin. 1990- and 1990+ count the people before and after a change of borders."""

import re

from inlapy.errors import listing
from inlapy.io.files.cells import labels_of, recoded
from inlapy.io.labels.names import FORMER
from inlapy.io.layout.blocks import Block
from inlapy.io.reading import Reading


def regularised(block: Block, reading: Reading) -> Block:
    (first, years), *others = block.columns()
    if block.header[-1][1:] != ["Age", "Female", "Male", "Total"] or first != "Year":
        return block
    labels = labels_of(years)
    changes = [label[:-1] for label in labels if label.endswith("-") and f"{label[:-1]}+" in labels]
    is_chosen = reading.choices.columns and any(reading.mentions(name) for name, _ in others[1:])
    if not changes or is_chosen or "year" in reading.choices.labels:
        return block
    reading.note(
        f"its borders changed in {listing(changes)}. Each year has the population inside its own borders, "
        "and --mid-year ends the year before with the count inside the old ones."
    )
    measure = recoded(years, lambda label: FORMER if label[:-1] in changes and label[-1] == "-" else "population")
    plain = recoded(years, lambda label: label[:-1] if label[:-1] in changes else label)
    return block.with_columns([("measure", measure), (first, plain), *others])


def explain(reading: Reading) -> None:
    if re.search(r"\(cohort,? \d+x\d+\)", reading.title):
        raise reading.error("it is a cohort file, whose Year is the year of birth. Download the period file instead.")
    if found := re.match(r"([^,\n]+), (Deaths|Exposure to risk|Population size) \(", reading.title):
        reading.country = found[1]
