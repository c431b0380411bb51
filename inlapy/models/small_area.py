"""The default model when a graph is given."""

from inlapy.lgm.named import NamedModel
from inlapy.models import parts, strata
from inlapy.models.catalogue import named_model
from inlapy.models.shocks import Shocks

# A short table may happen to show steady progress. These priors weigh as much as two changes of 1.4% and 2.5%.
COMMON_CHANGE, CHANGE_BY_AGE = "gamma(1, 0.0002)", "gamma(1, 0.0006)"


@named_model
def small_area(
    *,
    group: str = "region",
    graph: str = "graph",
    cohort: bool = False,
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Small regions share one surface over age and time, and depart from it as their neighbours do.

    log rate = alpha_x + kappa_t + delta_xt + theta_i + tilt_i x + trend_i t + alpha_ix + kappa_it + epsilon. kappa is a
    walk with drift, and delta a walk of each age that is smooth over age. theta is BYM2 over the graph, and tilt and
    trend are ICAR. What is left to a region alone is AR(1) over age and over time.

    group: the column that names the regions.
    graph: the name of the graph over them.
    cohort: as in li-lee.
    """
    options = dict(locals())
    tilt, trend = (strata.over_graph("icar", group, graph, name, prior=strata.DEPARTURE) for name in ("tilt", "trend"))
    terms = [
        parts.age_profile(),
        parts.period_effect(scale=False, prior=COMMON_CHANGE),
        parts.surface("delta", spacing=5, step=2, reach=5, prior=CHANGE_BY_AGE),
        strata.over_graph("bym2", group, graph, "theta"),
        f"I((age - mean(age)) / 50) * {tilt}",
        f"{strata.DECADES} * {trend}",
        strata.own_profile(group),
        strata.own_period(group),
        *strata.common_cohorts(cohort),
    ]
    return parts.assemble("small-area", terms, options)
