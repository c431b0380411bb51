"""The default model, made for forecasts."""

from inlapy.lgm.named import NamedModel
from inlapy.models import parts
from inlapy.models.catalogue import named_model


@named_model
def projection(*, cohort: bool = True, family: str = "poisson", error: bool = True) -> NamedModel:
    """For forecasts: each age's level and rate of improvement wander from the common trend, neighbours together.

    log rate = alpha_x + kappa_t + delta_xt + omega_xt + gamma_c + epsilon. kappa is a walk with drift. delta is a walk
    of each age's level, and omega has slopes that change slowly and fade over decades; both are smooth over age.

    cohort: false leaves out gamma, a walk over the year of birth.
    """
    options = dict(locals())
    terms = [
        parts.sloping_age_profile(),
        parts.period_effect(scale=False, prior=_around(0.014)),
        parts.term("surface", "age, year", "delta", spacing=8, step=2, reach=25, prior=_around(0.025)),
        parts.term("surface", "age, year", "omega", spacing=20, step=5, reach=40, memory=40, prior=_around(0.013, 6)),
    ]
    if parts.switch("cohort", cohort):
        terms.append(parts.cohort_effect(scale=False, prior=_around(0.02)))
    return parts.assemble("projection", terms, options, epsilon=parts.cell_error(prior=_around(0.014)))


def _around(sd: float, shape: int = 1) -> str:
    """A prior that keeps an sd away from zero: a table too short to show a change of trend does not rule one out.

    It weighs as much as 2 * shape observed changes of that size.
    """
    return f"gamma({shape}, {shape * sd**2:.1g})"
