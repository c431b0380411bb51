"""The model for projections of cancers and other single causes.

The lengths and priors were chosen on half of the series in validation/forecasts.py, which reports the rest apart.
"""

from typing import Any

from inlapy.lgm.named import NamedModel
from inlapy.models import parts, strata
from inlapy.models.catalogue import named_model
from inlapy.models.parts import around
from inlapy.models.shocks import Shocks

# In years. A slope keeps 66% of its size after five years and 19% after twenty, which is close to Nordpred's cuts.
MEMORY = 12


@named_model
def incidence(
    *,
    group: str | None = None,
    shocks: Shocks = "auto",
    cohort: bool = True,
    family: str = "poisson",
    error: bool = True,
) -> NamedModel:
    """For projections of cancers and other single causes: the recent trend fades, and cohorts carry their risk on.

    log rate = alpha_x + kappa_t + omega_xt + gamma_c + epsilon. kappa is a walk without drift. omega has slopes that
    are smooth over age and fade over about twelve years. The column `deaths` holds the cases.

    group: the column that names populations, such as sexes. Each adds its own age profile, fading trend and cohorts.
    shocks: years that are a passing shock, such as 2009,2020-2022. "auto" is the pandemic, if the table has it.
    cohort: false leaves out gamma, a walk over the year of birth.
    """
    options = dict(locals())
    kappa = parts.term("rw1", "year", "kappa", **parts.YEARLY, prior=around(0.01))
    terms = [parts.sloping_age_profile(), kappa, fading_trend()]
    if parts.switch("cohort", cohort):
        terms.append(cohorts())
    if group is not None:
        terms += departures(group, cohort)
    return parts.assemble("incidence", terms, options, epsilon=parts.row_effect(group, prior=around(0.014)))


def fading_trend(name: str = "omega", sd: float = 0.024, **options: Any) -> str:
    """A rare cancer says little about how fast trends change, so the prior holds what common ones show."""
    return parts.surface(name, spacing=20, step=3, reach=40, memory=MEMORY, **options, prior=around(sd, 3))


def cohorts(name: str = "gamma", sd: float = 0.032, **options: Any) -> str:
    return parts.term("rw1", parts.COHORT, name, **parts.YEARLY, **options, prior=around(sd, 2))


def departures(group: str, cohort: bool = True) -> list[str]:
    """They do not revert, since one cancer may well rise in women while it falls in men. Their slopes fade."""
    own = strata.by(group)
    terms = [strata.smooth_own_profile(group), fading_trend("omega_own", 0.012, **own)]
    return [*terms, cohorts("gamma_own", 0.015, **own)] if cohort else terms
