"""Lee-Carter models for several populations, which share one trend and each add their own."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from inlapy.errors import InputError
from inlapy.lgm.named import NamedModel
from inlapy.models import parts, strata
from inlapy.models.catalogue import named_model
from inlapy.models.shocks import Shocks

# Liu's probit field has mean 0.1 and, with its noise, variance 2: Phi(0.1 / sqrt(2)).
INCLUSION = 0.528
# Of liu's beta_i about its mean of 1. Were it estimated, it could grow as the sd of kappa_i shrinks, until that mean
# fixed neither the scale nor the sign. The data still take beta_i below zero where they need to.
OWN_RESPONSE_SD = "fixed(sd=0.5)"
# Of liu's kappa_i from one year to the next, so that a departure from the line halves in 34 years. Were it estimated,
# it would move towards 1 to imitate any slope that is left out, and tie the populations' selections together.
OWN_PERSISTENCE = 0.98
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
    cohort: bool = False,
    constraint: str = "weighted",
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Populations that stay together: log rate = alpha_ix + beta_x kappa_t + beta_ix kappa_it + epsilon.

    The model is Li and Lee's (2005). kappa is a walk with drift, and each kappa_i is a stationary AR(1). The
    kappa_i have no common slope over the data, so that kappa carries the trend, as it does in their two-step fit.

    group: the column that names the populations.
    shared: false gives each population's own terms their own hyperparameters.
    cohort: true adds gamma, a walk over the year of birth that the populations share, without a cubic trend.
    constraint: each beta has a death-weighted mean of 1. With "sum", effects are reported with sum(beta) = 1.
    """
    options = parts.checked(locals())
    terms = [
        parts.age_profile(),
        strata.own_profile(group),
        f"{parts.age_response()} * {parts.period_effect()}",
        _balanced_product(group, shared),
    ]
    return _assemble("li-lee", terms, options, shared)


@named_model
def antonio(
    *,
    group: str = "region",
    cohort: bool = False,
    constraint: str = "weighted",
    priors: str = "default",
    family: str = "poisson",
    error: bool = False,
    shocks: Shocks = False,
) -> NamedModel:
    """A common trend and stationary departures: log rate = alpha_ix + beta_x kappa_t + beta_ix kappa_it.

    The model is that of Antonio, Bardoutsos and Ouburg (2015), as Liu, Sun, Liu and Wang give it in equation 4.
    kappa is AR(1) around a line, each kappa_i is AR(1), and each beta_i has unit length. Nothing keeps the trend out of
    the kappa_i, which revert in a forecast.

    group, cohort, constraint: as in li-lee.
    priors: "published" gives those of Liu, Sun, Liu and Wang, in which beta is iid and sums to 1.
    error: true adds overdispersion, which the published model lacks.
    """
    options = parts.checked(locals())
    period = {} if priors == "published" else {"rho": strata.PERSISTENCE, "prior": UNIT_PARTNER}
    own = _unit_product(group, **period)
    return _assemble("antonio", [*_common_terms(group, priors), own], options, shared_error=False)


@named_model
def liu(
    *,
    group: str = "region",
    graph: str | None = None,
    inclusion: float | str = INCLUSION,
    covariates: str | Sequence[str] | None = None,
    shared: bool = True,
    cohort: bool = False,
    constraint: str = "weighted",
    priors: str = "default",
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Selects the populations' own trends: log rate = alpha_ix + beta_x kappa_t + beta_ix kappa_it + epsilon.

    This is Liu, Sun, Liu and Wang's BPLNLCrm. It is antonio with overdispersion by population, and with each
    kappa_i around a line whose intercept and slope may each be exactly zero. By default beta_i is as in li-lee.

    group, cohort, constraint, priors: as in antonio.
    graph: the name of a graph over the populations. Neighbours then tend to have or lack a trend together.
    inclusion: the prior chance that an intercept or a slope is not zero. "beta(1, 1)" or the like estimates it.
    covariates: numeric columns that describe the populations, as a list or joined by commas. They shift that chance.
    shared: false gives each kappa_i its own sd.
    """
    options = parts.checked(locals())
    trend = _point_mass(inclusion, graph, covariates)
    if priors == "published":
        own = _unit_product(group, trend=trend)
    else:
        response = parts.age_response(name="beta_own", **strata.by(group), prior=OWN_RESPONSE_SD)
        period = strata.own_period(group, shared=shared, rho=OWN_PERSISTENCE, unit=1, sum=0, trend=trend)
        own = f"{response} * {period}"
    return _assemble("liu", [*_common_terms(group, priors), own], options, shared_error=False)


@named_model
def liu_spatial(
    *,
    group: str = "region",
    graph: str = "graph",
    shared: bool = True,
    cohort: bool = False,
    constraint: str = "weighted",
    priors: str = "default",
    family: str = "poisson",
    error: bool = False,
    shocks: Shocks = False,
) -> NamedModel:
    """Regions with their own trends: log rate = alpha_ix + beta_x kappa_t + beta_ix kappa_it + theta_i.

    This is PLBS in chapter 3 of Liu's dissertation. kappa and each kappa_i are AR(1) around lines, and theta is a
    proper CAR field with precision (I - rho W) / sd^2.

    group, shared, cohort, constraint: as in li-lee.
    graph: the name of the graph over the regions.
    priors: "published" gives the dissertation's, with unit-length beta_i and hyperparameters for each region.
    error: true adds overdispersion, which the published model lacks.
    """
    options = parts.checked(locals())
    if priors == "published":
        own = _unit_product(group, trend=PUBLISHED_LINE, rho=WIDE_RHO)
        theta = strata.over_graph("car", group, graph, "theta", degree=False, prior="gamma(0.1, 0.1)")
        return _assemble("liu-spatial", [*_common_terms(group, priors), own, theta], options, shared_error=False)
    line = f"{strata.DECADES} * {parts.term('iid', parts.column(group), 'slope_own', prior=strata.DEPARTURE)}"
    terms = [
        *_common_terms(group, priors),
        f"{_own_response(group, shared)} * ({strata.own_period(group, shared=shared, sum=0)} + {line})",
        strata.over_graph("car", group, graph, "theta", degree=False),
    ]
    return _assemble("liu-spatial", terms, options, shared)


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


def _balanced_product(group: str, shared: bool) -> str:
    """Each kappa_i reverts to zero in a forecast, so together they must not take over the common trend."""
    return f"{_own_response(group, shared)} * {strata.own_period(group, shared=shared, sum=0, balanced=True)}"


def _unit_product(group: str, **period: Any) -> str:
    """The papers' beta_ix kappa_it, with |beta_i| = 1 and hyperparameters for each population.

    The sd of beta_i does not have their vague prior. On a sphere, any large sd fits as well as a uniform direction
    does, so that prior would put nearly all of the posterior at absurd values.
    """
    beta = parts.term("iid", "age", "beta_own", **strata.by(group, False), norm=1)
    return f"{beta} * {strata.own_period(group, shared=False, sum=0, **{'rho': NARROW_RHO, 'prior': VAGUER} | period)}"


def _point_mass(inclusion: object, graph: str | None, covariates: object) -> str:
    is_chance = isinstance(inclusion, int | float) and 0 < inclusion < 1
    if not (is_chance or (isinstance(inclusion, str) and re.fullmatch(r"beta\([^()]*\)", inclusion.strip()))):
        raise InputError(f"inclusion= takes a chance between 0 and 1, or a prior like 'beta(1, 1)', not {inclusion!r}.")
    written = [str(inclusion)]
    if graph is not None:
        written.append(f"graph={parts.column(graph, 'graph')}")
    if isinstance(covariates, str):
        covariates = [name.strip() for name in covariates.split(",")]
    if not isinstance(covariates, list | tuple | None):
        raise InputError(f"covariates= takes the names of columns, not {covariates!r}.")
    if covariates:
        written.append("covariates=" + " + ".join(parts.column(name, "covariates") for name in covariates))
    return f"spike({', '.join(written)})"


def _assemble(name: str, terms: list[str], options: Mapping[str, Any], shared_error: bool) -> NamedModel:
    prior = "gamma(2.5, 2.5)" if options.get("priors") == "published" else None
    epsilon = parts.term("iid", "age, year", "epsilon", **strata.by(options["group"], shared_error), prior=prior)
    return parts.assemble(name, [*terms, *strata.common_cohorts(options["cohort"])], options, epsilon=epsilon)
