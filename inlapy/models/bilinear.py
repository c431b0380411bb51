"""The Lee-Carter model, and its extensions with a cohort effect."""

from inlapy.model.named import NamedModel
from inlapy.models import parts
from inlapy.models.catalogue import named_model


@named_model
def lee_carter(*, period: str = "drift", family: str = "poisson", error: bool = True) -> NamedModel:
    """Lee-Carter with overdispersion: log rate = alpha_x + beta_x kappa_t + epsilon."""
    options = dict(locals())
    terms = [parts.age_profile(), f"{parts.age_response()} * {parts.period_effect(period)}"]
    return parts.assemble("lee-carter", terms, options)
