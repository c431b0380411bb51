"""Whether the Laplace approximation can be trusted."""

from inlapy.diagnostics import Diagnostics
from inlapy.laplace.integration import Integral
from inlapy.laplace.mixture import Mixture

RIVAL_SHARE = 0.01
INTEGRATION_ERROR = 0.1


def judge(integral: Integral, mixture: Mixture) -> Diagnostics:
    main, shares, warnings = integral.regions[0], integral.shares, []
    converged = main.converged and integral.failed_share <= 0.05
    if not converged:
        warnings.append("The search for the most probable hyperparameters did not converge.")
    if 1 - shares.max() > RIVAL_SHARE:
        warnings.append(
            f"The posterior has {len(shares)} modes, and the lesser hold about {1 - shares.max():.0%} of its mass. "
            "The Laplace approximation cannot weigh them accurately."
        )
    if integral.error > INTEGRATION_ERROR or main.cut_short:
        warnings.append("The hyperparameters' posterior is too irregular to integrate over accurately.")
    details = {"mode_shares": shares.tolist(), "points": len(mixture.weights), "integration_error": integral.error}
    return Diagnostics("laplace", converged, not warnings, warnings, details=details)
