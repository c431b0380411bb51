"""Models whose functions of age are known, so that the log rate is linear: age-period-cohort and the CBD family."""

from typing import Any

from inlapy.lgm.named import NamedModel
from inlapy.models import parts
from inlapy.models.catalogue import named_model
from inlapy.models.shocks import Shocks

CENTRED_AGE = "age - mean(age)"
COHORTS = ("rw1", "rw2", "ar1")
# Ages lie some tens of years from their mean, so these allow about the same change of log rate as pc(1, 0.01).
PER_YEAR_OF_AGE, PER_SQUARED_YEAR = "pc(0.1, 0.01)", "pc(0.01, 0.01)"


@named_model
def apc(*, priors: str = "default", family: str = "poisson", error: bool = True, shocks: Shocks = False) -> NamedModel:
    """Age-period-cohort: log rate = intercept + alpha_x + kappa_t + gamma_c + epsilon, each a second-order walk.

    The data cannot say whose the linear trend is. It is kept out of gamma, which changes no rate and no forecast.

    priors: "published" gives those of the R package BAPC (Riebler and Held, 2017).
    """
    options = dict(locals())
    published = parts.choice("priors", priors, parts.PRIORS) == "published"
    walk: dict[str, Any] = {"scale": False, "prior": "gamma(1, 5e-5)"} if published else {}
    terms = [
        parts.age_profile("rw2", sum=0, **walk),
        parts.period_effect("rw2", **walk),
        parts.cohort_effect("rw2", orthogonal=1, **walk),
    ]
    epsilon = parts.row_effect(prior="gamma(1, 0.005)" if published else None)
    return parts.assemble("apc", terms, options, epsilon=epsilon, intercept=True)


@named_model
def cbd(*, family: str = "poisson", error: bool = True, shocks: Shocks = False) -> NamedModel:
    """For old ages, a line in age: log rate = kappa1_t + z kappa2_t + epsilon, where z is age minus its mean.

    The model is Cairns, Blake and Dowd's (2006), with independent walks with drift.
    """
    options = dict(locals())
    return parts.assemble("cbd", _line_in_age(), options)


@named_model
def m6(*, cohort: str = "rw1", family: str = "poisson", error: bool = True, shocks: Shocks = False) -> NamedModel:
    """For old ages, cbd with a cohort effect gamma_c that has no linear trend (Cairns and others, 2009).

    cohort: gamma is a walk ("rw1"), a second-order walk ("rw2"), or stationary ("ar1").
    """
    options = dict(locals())
    return parts.assemble("m6", [*_line_in_age(), _cohort(cohort, 1)], options)


@named_model
def m7(*, cohort: str = "rw1", family: str = "poisson", error: bool = True, shocks: Shocks = False) -> NamedModel:
    """For old ages, m6 with a curve in age, (z^2 - mean z^2) kappa3_t; gamma has no quadratic trend.

    cohort: as in m6.
    """
    options = dict(locals())
    square = f"({CENTRED_AGE})**2"
    curve = f"I({square} - mean({square})) * {parts.period_effect(name='kappa3', sum=None, prior=PER_SQUARED_YEAR)}"
    return parts.assemble("m7", [*_line_in_age(), curve, _cohort(cohort, 2)], options)


@named_model
def plat(
    *, young: bool = True, cohort: str = "rw1", family: str = "poisson", error: bool = True, shocks: Shocks = False
) -> NamedModel:
    """Plat's model: log rate = alpha_x + kappa1_t - z kappa2_t + max(-z, 0) kappa3_t + gamma_c + epsilon.

    z is age minus its mean. Each kappa sums to zero, and gamma has no quadratic trend (Plat, 2009).

    young: false leaves out kappa3, which a table of old ages does not need.
    cohort: as in m6.
    """
    options = dict(locals())
    terms = [
        parts.age_profile(),
        parts.period_effect(name="kappa1"),
        f"I(mean(age) - age) * {parts.period_effect(name='kappa2', prior=PER_YEAR_OF_AGE)}",
    ]
    if parts.switch("young", young):
        terms.append(f"maximum(mean(age) - age, 0) * {parts.period_effect(name='kappa3', prior=PER_YEAR_OF_AGE)}")
    return parts.assemble("plat", [*terms, _cohort(cohort, 2)], options)


def _line_in_age() -> list[str]:
    slope = parts.period_effect(name="kappa2", sum=None, prior=PER_YEAR_OF_AGE)
    return [parts.period_effect(name="kappa1", sum=None), f"I({CENTRED_AGE}) * {slope}"]


def _cohort(kind: str, degree: int) -> str:
    """Polynomials in the cohort up to this degree can be written with the other terms."""
    return parts.cohort_effect(parts.choice("cohort", kind, COHORTS), orthogonal=degree)
