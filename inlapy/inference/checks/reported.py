"""Two identities that the exact posterior obeys, tried on the marginals that a fit reports.

Both follow from the score having mean zero (Stein, 1981). For counts, l' is the count less its fitted mean, so they
fail when a rate's mean is wrong, as it is when a tail spills over the likelihood's wall.
"""

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.gaussian.moments import corrected_moments
from inlapy.inference.gaussian.propagation import correct
from inlapy.inference.gaussian.sites import Sites
from inlapy.inference.gaussian.skewed import Skewed
from inlapy.inference.gaussian.skewed_mixture import skewed_marginals
from inlapy.inference.marginals import NormalMixture
from inlapy.support.numerics import QUADRATURE_SCORES, QUADRATURE_SHARES, TINY

# In eta. With no variance above this, the corrected mean leaves a total right to within its square.
HARMLESS_VARIANCE = 0.05


def total_error(mixture: Mixture) -> float | None:
    """|sum E l'| / sum E w. For Poisson counts that is the fitted total's distance from the observed, as a share.

    The sum is zero only if the overall level is free of the prior. Otherwise, and for Gaussian data, it is skipped.
    """
    model = mixture.model
    likelihood = model.likelihood
    is_wide = mixture.predictor_moments[1][:, likelihood.observed].max() > HARMLESS_VARIANCE
    if not (is_wide and likelihood.family.counts and any(term.has_free_level(model.frame) for term in model.field)):
        return None
    totals = np.zeros(2)
    for weight, eta, parameters in mixture.quadrature():
        family = list(parameters[model.hyperparameters.family_parameters])
        totals += weight * np.sum(likelihood.derivatives(eta, family), axis=1)
    return float(abs(totals[0]) / totals[1])


def site_width(gaussian: Conditional, mixture: Mixture, sites: Sites | None) -> tuple[float, int] | None:
    """The largest sd of a site's predictor, before or after the correction, and that row.

    A shape is tabulated in sd, but a count's wall is about 1 wide in eta. So a very wide site misplaces its wall, by
    little in sd and yet by a large factor in the rate.
    """
    if sites is None or not gaussian.model.likelihood.family.counts:
        return None
    corrected = mixture.weights @ mixture.predictor_moments[1][:, sites.rows]
    sds = np.sqrt(np.maximum(gaussian.row_variances[sites.rows], corrected))
    return float(sds.max()), int(sites.rows[sds.argmax()])


def rate_error(gaussian: Conditional, sites: Sites | None) -> tuple[float, int] | None:
    """E eta = mode + C E R', where R is l less its quadratic expansion and C the covariance of eta.

    This gives the most that the two sides differ by, in sd, for the skewed marginals of one Gaussian, and that row.
    The cubic term's part of each side is equal by construction, and is left out, so that it holds for products too.
    """
    if sites is None:
        return None
    plain = corrected_moments(gaussian)
    correction = correct(gaussian, plain, sites)
    skewed = Skewed(gaussian.expansion, sites, correction.precisions, correction.shapes)
    moments = correction.moments.nodes, correction.moments.rows
    normals = [NormalMixture(np.ones(1), own.means[None], own.variances[None]) for own in moments]
    rows = skewed_marginals(normals, sites, lambda _: skewed)[1]
    means, sds = rows.moments()
    expansion = gaussian.expansion
    excess = expansion.likelihood_weight * (means - gaussian.point.eta) - expansion.score
    excess -= gaussian.determinant_row_gradient
    for score, share in zip(QUADRATURE_SCORES, QUADRATURE_SHARES, strict=True):
        eta = means + score * sds
        eta[rows.is_skewed] = rows.at_scores(score)
        excess += share * gaussian.model.likelihood.derivatives(eta, gaussian.hyper.family)[0]
    errors = np.abs(gaussian.row_covariances(excess) - (means - plain.rows.means)) / (sds + TINY)
    return float(errors.max()), int(errors.argmax())
