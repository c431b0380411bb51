"""Information criteria, with the predictor and its row effect as the focus."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.approximation import Approximation


@dataclass(frozen=True)
class Criteria:
    """On the deviance scale, where less is better. Each comes with its effective number of parameters."""

    dic: float
    dic_parameters: float
    waic: float
    waic_parameters: float


def information_criteria(approximation: Approximation) -> Criteria:
    """DIC = 2 E D - D(E eta) (Spiegelhalter et al., 2002); WAIC = -2 sum (log E p - Var log p) (Watanabe, 2010)."""
    likelihood, family = approximation.model.likelihood, approximation.model.hyperparameters.family_parameters
    typical = approximation.parameters[family].quantile(0.5)
    at_mean = likelihood.log_density(approximation.rows.moments()[0], list(typical))
    first, second, predictive = np.zeros(len(at_mean)), np.zeros(len(at_mean)), np.full(len(at_mean), -np.inf)
    for weight, eta, parameters in approximation.quadrature():
        if weight > 0:
            change = likelihood.log_density(eta, list(parameters[family])) - at_mean
            first, second = first + weight * change, second + weight * change**2
            predictive = np.logaddexp(predictive, change + np.log(weight))
    deviance = -2 * float((at_mean + likelihood.constant).sum())
    dic_parameters, waic_parameters = -2 * float(first.sum()), float((second - first**2).sum())
    waic = deviance - 2 * float(predictive.sum()) + 2 * waic_parameters
    return Criteria(deviance + 2 * dic_parameters, dic_parameters, waic, waic_parameters)
