"""Lee-Carter for incomplete tables, with a choice between a steady and a changing rate of improvement."""

from typing import Any

from inlapy.lgm.named import NamedModel
from inlapy.models import parts
from inlapy.models.catalogue import named_model
from inlapy.models.shocks import Shocks

WALK: dict[str, Any] = {"drift": True, "slope": "spike(0.5)"}


@named_model
def gong(
    *,
    constraint: str = "gong",
    priors: str = "default",
    family: str = "poisson",
    error: bool = True,
    shocks: Shocks = False,
) -> NamedModel:
    """Lee-Carter whose drift may change: kappa_t = kappa_(t-1) + theta1 + theta2 t + noise, and theta2 may be 0.

    log rate = alpha_x + beta_x kappa_t + epsilon (Gong and co-authors, section 3). theta1 is reported as kappa.drift
    and theta2 as kappa.slope.

    constraint: "gong" has sum(alpha) = 0 and sum(beta) = 1, so that kappa holds the level. "weighted" and "sum" are as
        in lee-carter; they suit tables in which some ages have almost no deaths.
    priors: "published" gives the paper's, made proper, in which alpha and beta are iid. It needs constraint="gong".
    """
    options = dict(locals())
    published = parts.choice("priors", priors, parts.PRIORS) == "published"
    parts.choice("constraint", constraint, ("gong",) if published else ("gong", *parts.CONSTRAINTS))
    if published:
        alpha = parts.term("iid", "age", "alpha", sum=0, prior="gamma(0.01, 0.01)")
        beta = parts.term("iid", "age", "beta", sum=1, prior="gamma(0.01, 0.01)")
        walk: dict[str, Any] = WALK | {"slope": "spike(0.5, 1)", "scale": False, "prior": "gamma(0.001, 0.001)"}
        kappa = parts.period_effect(sum=None, **walk)
    elif constraint == "gong":
        # kappa is now a sum of log rates over up to a hundred ages, and alpha makes up for beta times its level.
        alpha = parts.age_profile(sum=0, prior="pc(10, 0.01)")
        beta = parts.term("rw1", "age", "beta", sum=1, prior="pc(0.1, 0.01)")
        kappa = parts.period_effect(sum=None, **WALK, prior="pc(30, 0.01)")
    else:
        alpha, beta, kappa = parts.age_profile(), parts.age_response(), parts.period_effect(**WALK)
    return parts.assemble("gong", [alpha, f"{beta} * {kappa}"], options)
