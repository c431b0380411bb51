"""Lee-Carter models for several populations, which share one trend and each add their own."""

from collections.abc import Mapping
from typing import Any

from inlapy.lgm.named import NamedModel
from inlapy.models import parts, strata
from inlapy.models.catalogue import named_model
from inlapy.models.shocks import Shocks

# Liu's probit field has mean 0.1 and, with its noise, variance 2: Phi(0.1 / sqrt(2)).
INCLUSION = 0.528
# A unit vector's entries are about 1 / sqrt(ages), so its partner is several times a log rate.
UNIT_PARTNER = "pc(3, 0.01)"
VAGUE, VAGUER = "gamma(0.01, 0.01)", "gamma(0.001, 0.001)"
PUBLISHED_LINE = "normal(0, 3.162)"
# The priors of rho that have the variances of N(0, 1) and N(0, 0.1) cut to (-1, 1).
WIDE_RHO, NARROW_RHO = "beta(1.2, 1.2)", "beta(4.6, 4.6)"


@named_model
def li_lee(
    *,
    group: str = "region",
    shared: bool = True,
    constraint: str = "weighted",
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Populations that stay together: log rate = alpha_ix + beta_x kappa_t + beta_ix kappa_it + epsilon.

    The model is Li and Lee's (2005). kappa is a walk with drift, and each kappa_i is a stationary AR(1). The
    fitted slopes of the kappa_i add up to zero, so that kappa carries the trend, as it does in their two-step fit.

    group: the column that names the populations.
    shared: false gives each population's own terms their own hyperparameters.
    constraint: each beta has a death-weighted mean of 1. With "sum", effects are reported with sum(beta) = 1.
    """
    options = parts.checked(locals())
    terms = [
        parts.age_profile(),
        strata.own_profile(group),
        f"{parts.age_response()} * {parts.period_effect()}",
        f"{_own_response(group, shared)} * {strata.own_period(group, shared=shared, sum=0, balanced=True)}",
    ]
    return parts.assemble("li-lee", terms, options, epsilon=_own_error(group, shared))


@named_model
def antonio(
    *,
    group: str = "region",
    constraint: str = "weighted",
    priors: str = "default",
    family: str = "poisson",
    error: bool = False,
    shocks: Shocks = False,
) -> NamedModel:
    """A common trend and stationary departures: log rate = alpha_ix + beta_x kappa_t + beta_ix kappa_it.

    The model is that of Antonio, Bardoutsos and Ouburg (2015), as Liu, Sun, Liu and Wang give it in equation 4.
    kappa is AR(1) around a line, each kappa_i is AR(1), and each beta_i has unit length.

    group, constraint: as in li-lee.
    priors: "published" gives those of Liu, Sun, Liu and Wang, in which beta is iid and sums to 1.
    error: true adds overdispersion, which the published model lacks.
    """
    options = parts.checked(locals())
    return _with_own_scales("antonio", [*_common_terms(group, priors), _unit_product(group, priors)], options)


@named_model
def liu(
    *,
    group: str = "region",
    graph: str | None = None,
    constraint: str = "weighted",
    priors: str = "default",
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Selects the populations' own trends: log rate = alpha_ix + beta_x kappa_t + beta_ix kappa_it + epsilon.

    This is Liu, Sun, Liu and Wang's BPLNLCrm. It is antonio with overdispersion by population, and with each
    kappa_i around a line whose intercept and slope may each be exactly zero.

    group, constraint, priors: as in antonio.
    graph: the name of a graph over the populations. Neighbours then tend to have or lack a trend together.
    """
    options = parts.checked(locals())
    linked = "" if graph is None else f", graph={parts.column(graph, 'graph')}"
    own = _unit_product(group, priors, trend=f"spike({INCLUSION}{linked})")
    return _with_own_scales("liu", [*_common_terms(group, priors), own], options)


@named_model
def liu_spatial(
    *,
    group: str = "region",
    graph: str = "graph",
    shared: bool = True,
    constraint: str = "weighted",
    priors: str = "default",
    family: str = "poisson",
    error: bool = False,
    shocks: Shocks = False,
) -> NamedModel:
    """Regions with their own trends: log rate = alpha_ix + beta_x kappa_t + beta_ix kappa_it + theta_i.

    This is PLBS in chapter 3 of Liu's dissertation. kappa and each kappa_i are AR(1) around lines, and theta is a
    proper CAR field with precision (I - rho W) / sd^2.

    group, shared, constraint: as in li-lee.
    graph: the name of the graph over the regions.
    priors: "published" gives the dissertation's, with unit-length beta_i and hyperparameters for each region.
    error: true adds overdispersion, which the published model lacks.
    """
    options = parts.checked(locals())
    if priors == "published":
        own = _unit_product(group, priors, trend=PUBLISHED_LINE, rho=WIDE_RHO)
        theta = strata.over_graph("car", group, graph, "theta", degree=False, prior="gamma(0.1, 0.1)")
        return _with_own_scales("liu-spatial", [*_common_terms(group, priors), own, theta], options)
    line = f"{strata.DECADES} * {parts.term('iid', parts.column(group), 'slope_own', prior=strata.DEPARTURE)}"
    terms = [
        *_common_terms(group, priors),
        f"{_own_response(group, shared)} * ({strata.own_period(group, shared=shared, sum=0)} + {line})",
        strata.over_graph("car", group, graph, "theta", degree=False),
    ]
    return parts.assemble("liu-spatial", terms, options, epsilon=_own_error(group, shared))


def _common_terms(group: str, priors: str) -> list[str]:
    """alpha_ix and beta_x kappa_t, with kappa AR(1) around a line."""
    if priors == "default":
        kappa = parts.period_effect("ar1", rho=strata.PERSISTENCE)
        return [parts.age_profile(), strata.own_profile(group), f"{parts.age_response()} * {kappa}"]
    beta = parts.term("iid", "age", "beta", sum=1, prior=VAGUE)
    kappa = parts.period_effect("ar1", trend=PUBLISHED_LINE, rho=WIDE_RHO, prior=VAGUER)
    return [parts.term("iid", "age", "alpha", **strata.by(group), prior="fixed(sd=10)"), f"{beta} * {kappa}"]


def _own_response(group: str, shared: bool) -> str:
    return parts.age_response(name="beta_own", **strata.by(group, shared))


def _unit_product(group: str, priors: str, **period: Any) -> str:
    """beta_ix kappa_it with |beta_i| = 1 and hyperparameters for each population.

    The sd of beta_i never has the papers' vague prior. On a sphere, any large sd fits as well as a uniform direction
    does, so that prior would put nearly all of the posterior at absurd values.
    """
    beta = parts.term("iid", "age", "beta_own", **strata.by(group, False), norm=1)
    defaults = {"rho": NARROW_RHO, "prior": VAGUER} if priors == "published" else {"prior": UNIT_PARTNER}
    return f"{beta} * {strata.own_period(group, shared=False, sum=0, **defaults | period)}"


def _own_error(group: str, shared: bool, prior: str | None = None) -> str:
    return parts.term("iid", "age, year", "epsilon", **strata.by(group, shared), prior=prior)


def _with_own_scales(name: str, terms: list[str], options: Mapping[str, Any]) -> NamedModel:
    prior = "gamma(2.5, 2.5)" if options["priors"] == "published" else None
    return parts.assemble(name, terms, options, epsilon=_own_error(options["group"], False, prior))
