"""How a life table ends, and whether the fitted rates can make one at all."""

import numpy as np

from inlapy.errors import DataError, InputError, unknown
from inlapy.mortality.arguments import age_span
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.life_tables import causes
from inlapy.mortality.life_tables.decrements import FITTED_SPAN, OLDEST

CLOSURES = ("auto", "open", "extrapolate", "truncate")
# A table that ends before this age leaves too much of life to a curve: from 80, e0 can be two years too high.
YOUNGEST_END = 85


def choose_closure(lexis: Lexis, closure: str, within: bool = False) -> tuple[str, str]:
    """The closure to use, and a sentence on what it does. Only "auto" checks that the rates suit a life table.

    `within` says that no age after the fitted ones matters.
    """
    if closure not in CLOSURES:
        raise InputError(unknown("closure", closure, CLOSURES))
    last, end = lexis.ages[-1], lexis.end
    if closure == "auto":
        if end < YOUNGEST_END and not within:
            raise DataError(
                f"The ages stop at {end - 1:g}, too young for a whole life table. From Python, closure='truncate' "
                f"gives the years lived before age {end:g}."
            )
        _require_all_causes(lexis)
        closure = "open" if np.isinf(end) else "truncate" if within else "extrapolate"
    if closure == "open":
        caution = " That is rough for so wide a group, and too long where it is growing." if last < 80 else ""
        return closure, f"The life table ends with the open group {last:g}+, in which people live 1 / m years.{caution}"
    if np.isinf(end) or len(lexis.ages) < 2:
        raise InputError(
            f"closure={closure!r} needs several age groups and a closed last one, not {age_span(last, end)}."
        )
    if closure == "truncate":
        return closure, f"The life table stops at exact age {end:g}, and counts nothing after it."
    return closure, (
        f"The fitted ages stop at {end - 1:g}. The life table continues to {max(end, OLDEST):g}+ on a logistic "
        f"(Kannisto) curve through the last {FITTED_SPAN} years of age, whose own error is not in the intervals."
    )


def _require_all_causes(lexis: Lexis) -> None:
    """Incidence, one cause of death or exposures in thousands would all give a life expectancy, and an absurd one."""
    place = causes.checked_place(lexis.ages)
    age, width = lexis.ages[place], lexis.widths[place]
    least = causes.least_rate(age, width)
    events, exposure = (total[:, place] for total in lexis.totals)
    chance = causes.chance(events) if lexis.response.is_count else 0
    for wrong, problem in (
        (events + chance < least * exposure, "too low for deaths from all causes"),
        (events - chance > exposure, "too high for deaths per person-year"),
    ):
        for population in np.flatnonzero(wrong)[:1]:
            whose = f" of {lexis.names[population]}" if lexis.columns else ""
            raise DataError(
                f"The observed rate{whose} at age {age_span(age, age + width)} is "
                f"{events[population] / exposure[population]:.2g}, {problem}, so a life table would mislead. "
                "From Python, naming a closure= makes one all the same."
            )
