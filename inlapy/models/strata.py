"""The terms by which a population departs from what all share."""

from typing import Any

from inlapy.errors import InputError
from inlapy.models import parts

DECADES = "I((year - mean(year)) / 10)"
PERSISTENCE = "uniform(0, 1)"
# Over time, related populations seldom move apart by more than a third in their rates.
DEPARTURE = "pc(0.3, 0.01)"
# A polynomial of this degree in year - age is a sum of a few products of age and time, as the other terms are.
# Left in the cohort effect, it cancels against them in the table and no longer does so in a forecast.
COHORT_DEGREE = 3


def by(group: str, shared: bool = True) -> dict[str, Any]:
    return {"by": _group(group)} | ({} if shared else {"shared": False})


def own_profile(group: str) -> str:
    """Its prior is proper, so that a population with few deaths or none takes the common profile."""
    return parts.term("ar1", "age", "alpha_own", **by(group), rho=PERSISTENCE)


def smooth_own_profile(group: str) -> str:
    """The same with a known correlation, which halves over 35 years of age."""
    return parts.term("ar1", "age", "alpha_own", **by(group), rho=0.98, unit=1)


def own_period(group: str, *, shared: bool = True, **options: Any) -> str:
    defaults = {"rho": PERSISTENCE, "prior": DEPARTURE}
    return parts.term("ar1", "year", "kappa_own", **by(group, shared), **defaults | options)


def common_cohorts(cohort: object) -> list[str]:
    """What `cohort=` adds."""
    return [parts.cohort_effect(orthogonal=COHORT_DEGREE)] if parts.switch("cohort", cohort) else []


def over_graph(kind: str, group: str, graph: str, name: str, **options: Any) -> str:
    return parts.term(kind, _group(group), name, graph=parts.column(graph, "graph"), **options)


def _group(group: str) -> str:
    if group in parts.COLUMNS:
        raise InputError(f"group= takes the column that names the populations, such as sex or region, not {group!r}.")
    return parts.column(group)
