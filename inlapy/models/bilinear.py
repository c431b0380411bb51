"""The Lee-Carter model, and its extensions with a cohort effect."""

from typing import Any

from inlapy.lgm.named import NamedModel
from inlapy.models import parts
from inlapy.models.catalogue import named_model
from inlapy.models.shocks import Shocks

# What R-INLA was given in Behrens's fits: the scripts' PC priors for the walks were ignored.
BEHRENS_WALK, BEHRENS_IID = "gamma(1, 0.01)", "gamma(1, 5e-5)"


@named_model
def lee_carter(
    *,
    period: str = "drift",
    beta: str = "rw1",
    constraint: str = "weighted",
    priors: str = "default",
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Lee-Carter with overdispersion: log rate = alpha_x + beta_x kappa_t + epsilon.

    Without epsilon it is the model of Brouhns, Denuit and Vermunt (2002).

    period: kappa is a walk with drift ("drift"), a second-order walk ("rw2"), or AR(1) around a line ("ar1").
    beta: "rw1" ties neighbouring ages together, and "iid" does not.
    constraint: beta has a death-weighted mean of 1. With "sum", effects are reported with sum(beta) = 1.
    priors: "published" gives those of Liu and co-authors, in which beta is iid and sums to 1.
    """
    options = parts.checked(locals())
    if priors == "default":
        terms = [parts.age_profile(), f"{parts.age_response(beta)} * {parts.period_effect(period)}"]
        return parts.assemble("lee-carter", terms, options)
    unscaled: dict[str, Any] = {} if period == "ar1" else {"scale": False}
    response = parts.term("iid", "age", "beta", sum=1, prior="gamma(0.01, 0.01)")
    kappa = parts.period_effect(period, **unscaled, prior="gamma(0.001, 0.001)")
    terms = [parts.term("iid", "age", "alpha", prior="fixed(sd=10)"), f"{response} * {kappa}"]
    return parts.assemble("lee-carter", terms, options, epsilon=parts.row_effect(prior="gamma(2.5, 2.5)"))


@named_model
def lee_carter_cohort(
    *,
    period: str = "rw2",
    beta: str = "rw1",
    constraint: str = "weighted",
    priors: str = "default",
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Lee-Carter with a cohort effect: log rate = alpha_x + beta_x kappa_t + gamma_c + epsilon.

    This is Behrens's PLCC, and with period="drift" PLCC*. gamma is a walk over c = year - age.

    period, beta, constraint: as in lee-carter.
    priors: "published" gives those that Behrens's fits used, in which beta is iid and sums to 1.
    """
    options = parts.checked(locals())
    if priors == "default":
        terms = [parts.sloping_age_profile(), f"{parts.age_response(beta)} * {parts.period_effect(period)}"]
        return parts.assemble("lee-carter-cohort", [*terms, parts.cohort_effect()], options)
    drift = {"drift": "normal(0, 1)"} if period == "drift" else {}
    response = parts.term("iid", "age", "beta", sum=1, prior=BEHRENS_IID)
    terms = [
        parts.age_profile(prior=BEHRENS_WALK),
        f"{response} * {parts.period_effect(period, **drift, prior=BEHRENS_WALK)}",
        parts.cohort_effect(prior=BEHRENS_WALK),
    ]
    return parts.assemble("lee-carter-cohort", terms, options, epsilon=parts.row_effect(prior=BEHRENS_IID))


@named_model
def renshaw_haberman(
    *,
    period: str = "drift",
    beta: str = "rw1",
    cohort_trend: bool = False,
    constraint: str = "weighted",
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Ages respond to periods and to cohorts: log rate = alpha_x + beta_x kappa_t + beta0_x gamma_c + epsilon.

    The model is Renshaw and Haberman's (2006). gamma is a walk over c = year - age.

    period, beta, constraint: as in lee-carter. The last two also apply to beta0.
    cohort_trend: gamma has no linear trend, as Hunt and Villegas propose, since the data can hardly tell it from
        kappa's. true allows one.
    """
    options = parts.checked(locals())
    level: dict[str, Any] = {} if parts.switch("cohort_trend", cohort_trend) else {"orthogonal": 1}
    terms = [
        parts.sloping_age_profile(),
        f"{parts.age_response(beta)} * {parts.period_effect(period)}",
        f"{parts.age_response(beta, 'beta0')} * {parts.cohort_effect(**level)}",
    ]
    return parts.assemble("renshaw-haberman", terms, options)
