"""The default model, made for forecasts."""

from inlapy.model.named import NamedModel
from inlapy.models import parts
from inlapy.models.catalogue import named_model


@named_model
def projection(*, family: str = "poisson", error: bool = True) -> NamedModel:
    """Lee-Carter whose ages wander from the common trend, neighbours together."""
    options = dict(locals())
    terms = [
        parts.age_profile(),
        f"{parts.age_response()} * {parts.period_effect()}",
        parts.term("kron", "rw1(age), rw1(year)", "delta"),
    ]
    return parts.assemble("projection", terms, options)
