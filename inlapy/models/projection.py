"""The default model, made for forecasts up to a lifetime ahead.

The lengths and priors were chosen on half of the series in validation/forecasts.py, which reports the rest apart.
"""

from dataclasses import replace
from functools import partial

import pandas as pd

from inlapy.lgm.named import NamedModel
from inlapy.models import parts, strata
from inlapy.models.catalogue import named_model
from inlapy.models.incidence import cohorts, departures, fading_trend
from inlapy.models.parts import around
from inlapy.models.shocks import Shocks
from inlapy.mortality.life_tables.causes import could_be_all_causes

CAUSES = ("auto", "all", "single")
# Death rates change less, and more steadily, the older the age. This is 1 at age 40 and 0.5 at 85.
BY_AGE = "maximum((130 - age) / 90, 0.1)"
# A hard winter strikes the oldest most. Without this, kappa would help to fit winters, and its variance would carry
# them into the long run. It is 1 at age 70 and 2 at 91.
WINTER_BY_AGE = "exp((age - 70) / 30)"
# The long-run fall of log rates at age 40, a year. It is what industrialised countries have shown since 1950.
LONG_RUN = "normal(-0.026, 0.004)"
# A single cause may rise or fall, and its present pace says little about the distant future.
NO_LONG_RUN = "normal(0, 0.003)"


@named_model
def projection(
    *,
    group: str | None = None,
    shocks: Shocks = "auto",
    cause: str = "auto",
    cohort: bool = True,
    family: str = "poisson",
    error: bool = True,
) -> NamedModel:
    """For forecasts of mortality: each age's pace of improvement fades towards a long-run one, known from elsewhere.

    log rate = alpha_x + w_x (kappa_t + delta_xt + omega_xt) + gamma_c + v_x annual_t + epsilon, where w falls with age
    and v rises. kappa is a walk whose drift is the long-run pace. delta is a walk of each age's level, and omega has
    slopes that fade over decades; both are smooth over age. annual is what one year adds and the next forgets.

    group: the column that names populations, such as sexes. They share those terms, and their departures revert.
    shocks: years that are a passing shock, such as 1918,2020-2022. "auto" is the pandemic, if the table has it.
    cause: "all" expects rates to fall in the long run, and "single" does not. "auto" judges by the old-age rates.
    cohort: false leaves out gamma, a walk over the year of birth.
    """
    options = dict(locals())
    is_single = parts.choice("cause", cause, CAUSES) == "single"
    terms = [parts.sloping_age_profile(), *(_single_cause() if is_single else _all_causes())]
    if parts.switch("cohort", cohort):
        terms.append(cohorts() if is_single else parts.cohort_effect(**parts.YEARLY, prior=around(0.008)))
    annual = parts.term("iid", "year", "annual", prior=around(0.014))
    terms.append(annual if is_single else f"{WINTER_BY_AGE} * {annual}")
    if group is not None:
        terms += departures(group, cohort) if is_single else _reverting_departures(group)
    model = parts.assemble("projection", terms, options, epsilon=parts.row_effect(group, prior=around(0.014)))
    return replace(model, settlers=(*model.settlers, partial(_settle_cause, group))) if cause == "auto" else model


def _all_causes() -> list[str]:
    kappa = parts.period_effect(drift=LONG_RUN, **parts.YEARLY, prior=around(0.013))
    delta = parts.surface("delta", spacing=10, step=2, reach=12, prior=around(0.03, 2))
    # Its prior is firm, since a large country's passing changes of pace would otherwise be taken for lasting ones.
    omega = parts.surface("omega", spacing=20, step=5, reach=25, memory=30, prior=around(0.009, 15))
    return [f"{BY_AGE} * {term}" for term in (kappa, delta, omega)]


def _single_cause() -> list[str]:
    return [
        parts.period_effect(drift=NO_LONG_RUN, **parts.YEARLY, prior=around(0.01)),
        parts.surface("delta", spacing=10, step=2, reach=10, prior=around(0.01)),
        fading_trend(),
    ]


def _reverting_departures(group: str) -> list[str]:
    """Each is stationary, so the populations' rates keep within a bounded ratio (Hyndman, Booth and Yasmeen, 2013)."""
    own = strata.by(group)
    # Gaps between the sexes, and between neighbouring countries, have opened and closed over a generation or two.
    delta = parts.surface("delta_own", spacing=15, step=3, reach=10, reversion=25, **own, prior=around(0.015))
    # The sd is known, since the passing differences of two large countries would outweigh any prior on it.
    omega = parts.surface(
        "omega_own", spacing=20, step=5, reach=60, memory=20, reversion=40, **own, prior="fixed(sd=0.004)"
    )
    annual = parts.term("iid", "year", "annual_own", **own, prior=around(0.007))
    return [strata.smooth_own_profile(group), f"{BY_AGE} * {delta}", f"{BY_AGE} * {omega}", annual]


def _settle_cause(group: str | None, table: pd.DataFrame) -> tuple[dict[str, str], list[str]]:
    if could_be_all_causes(table, group):
        return {}, []
    return {"cause": "single"}, [
        "The rates at the oldest ages are too low for deaths from all causes, so they are taken for a single cause, "
        "and no long-run fall is assumed. The model incidence is made for that. The option cause=all overrules this."
    ]
