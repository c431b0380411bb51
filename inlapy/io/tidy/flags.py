"""A flag must take effect. One that the table contradicts is an error, and one that it merely bears out gets a note."""

import numpy as np
import pandas as pd

from inlapy.errors import DataError, unknown
from inlapy.io.labels.codes import as_code
from inlapy.io.labels.names import find_column, role_of
from inlapy.io.reading import TOTAL, Reading, listed


def require_choices_used(reading: Reading, tables: list[pd.DataFrame]) -> None:
    choices = reading.choices
    present = [name for table in tables for name in table.columns]
    for role, headings in choices.columns.items():
        if f"column {role}" not in reading.used:
            raise DataError(unknown("column", listed(headings)[0], present))
    for name, replacements in choices.labels.items():
        for label in replacements:
            if f"label {name}:{as_code(label).casefold()}" not in reading.used:
                raise DataError(f"There is no label {label!r} to replace in a column {name!r}.")
    for name in (*listed(choices.sum_over), *listed(choices.same_population)):
        if find_column(name, present) is None and f"sum {name}" not in reading.used:
            raise DataError(unknown("column", name, present))
    for name, reason in _contradictions(reading, tables).items():
        value = getattr(choices, name)
        given = f"--{name.replace('_', '-')}{'' if value is True else f' {value}'}"
        raise reading.error(f"{given} changes nothing, since {reason}.")
    idle = [name for name in ("dash", "suppressed") if getattr(choices, name) and name not in reading.used]
    if choices.population_date and "exposure" not in present:
        idle.append("population-date")
    if listed(choices.same_population) and len(tables) == 1 and not listed(choices.sum_over):
        idle.append("same-population")
    for name in idle:
        reading.note(f"--{name} changed nothing, since nothing here needs it.")


def _contradictions(reading: Reading, tables: list[pd.DataFrame]) -> dict[str, str]:
    """Why the tables are not as each flag says."""
    choices, found = reading.choices, {}
    years = [table for table in tables if "year" in table]
    if choices.across and not {f"across {choices.across}", f"across {role_of(choices.across)}"} & reading.used:
        found["across"] = "no row of headings was left to name. Leave it out"
    if choices.measure and not any(choices.measure in table for table in tables):
        found["measure"] = f"its heading says what it counts. To overrule that, give --column {choices.measure}=NAME"
    if choices.year_width and not any((table["year_width"] == choices.year_width).any() for table in years):
        found["year_width"] = "it is for years that are several apart and do not state their length. Leave it out"
    if choices.century and not any(
        table["year"][table["year"] > TOTAL].min() // 100 * 100 == choices.century for table in years
    ):
        found["century"] = "no period lacks its century. Leave it out"
    is_open = (bool(np.isinf(table["age_width"]).any()) for table in tables if "age" in table)
    if choices.last_age and "last_age" not in reading.used and (choices.last_age == "open") not in is_open:
        found["last_age"] = "the last age is no bare number. To change its end, use --label"
    if choices.absent_as_zero and len(tables) == 1:
        found["absent_as_zero"] = (
            "only a population from another file or sheet shows which cells are absent. Leave it out"
        )
    return found
