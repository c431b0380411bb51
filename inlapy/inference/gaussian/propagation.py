"""Expectation propagation among the sites (Minka, 2001), which corrects one Gaussian's means, variances and mass."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.moments import Moments, Normals, reported_moves
from inlapy.inference.gaussian.sites import FINE_SCORES, Covariances, Sites, log_densities
from inlapy.support.arrays import Floats
from inlapy.support.numerics import interpolate_rows

# In sd after the correction: the grid of a site's or a quantity's shape.
SHAPE_SCORES = np.linspace(-8, 8, 81)
# All sites move at once, so correlated ones would overshoot with whole steps. The step shrinks when that happens.
FIRST_STEP = 0.8
STEP_SHRINKAGE = 0.5
MOST_SWEEPS = 40
# In sd, and as a share of a variance: how closely each site's moments must be matched.
MOMENT_ACCURACY = 0.02
# A variance below that of one cell of the grid is not resolved.
_SPACING = FINE_SCORES[1] - FINE_SCORES[0]
LEAST_VARIANCE = _SPACING**2
_POWERS = np.vander(FINE_SCORES, 3, increasing=True)


@dataclass(frozen=True)
class Correction:
    """The corrected moments of one Gaussian, and what its skewed marginals and draws need.

    Each site is replaced by exp(-precision z^2 / 2 + linear z). `shapes` has each one's log density on `SHAPE_SCORES`.
    `log_mass` is to be added to the Laplace value, and `mismatch` is how far from matched the moments were left.
    """

    moments: Moments
    precisions: Floats
    shapes: Floats
    log_mass: float
    mismatch: float


class _Gaussian(NamedTuple):
    """N(0, C) times the sites' stand-ins has the covariance (I + C T)^-1 C, where T holds the precisions."""

    precisions: Floats
    linears: Floats
    means: Floats
    variances: Floats
    log_determinant: float


class _Tilted(NamedTuple):
    """Each z's cavity times its exact site."""

    log_densities: Floats
    log_masses: Floats
    means: Floats
    variances: Floats


def correct(conditional: Conditional, moments: Moments, sites: Sites) -> Correction:
    """For a quantity with covariances c with z, the mean gains c'(linears - T E z), and the variance loses c'M c.

    M = (I + T C)^-1 T. The rows outside the sites keep the correction of the mean that `moments` gave them.
    """
    covariances = Covariances(conditional.expansion, sites)
    gaussian, tilted = _propagate(covariances.among, log_densities(conditional, moments, covariances))
    pulls = gaussian.linears - gaussian.precisions * gaussian.means
    losses = np.linalg.solve(
        np.eye(len(sites)) + gaussian.precisions[:, None] * covariances.among, np.diag(gaussian.precisions)
    )

    def corrected(own: Normals, with_sites: Floats) -> Normals:
        lost = ((with_sites @ losses) * with_sites).sum(axis=1)
        return Normals(own.means + with_sites @ pulls, np.where(own.variances > 0, np.abs(own.variances - lost), 0))

    nodes = reported_moves(conditional.expansion, covariances.nodes)
    positions = gaussian.means[:, None] + np.sqrt(gaussian.variances)[:, None] * SHAPE_SCORES
    return Correction(
        moments=Moments(
            corrected(moments.nodes, nodes),
            corrected(moments.rows, covariances.rows),
            corrected(moments.row_effects, covariances.row_effects),
        ),
        precisions=gaussian.precisions,
        shapes=interpolate_rows(tilted.log_densities, FINE_SCORES, positions, outside=-np.inf),
        log_mass=_log_mass(gaussian, tilted) + _log_mass_of_shift(conditional, sites),
        mismatch=_mismatch(gaussian, tilted),
    )


def _propagate(among: Floats, site_densities: Floats) -> tuple[_Gaussian, _Tilted]:
    count = len(among)
    gaussian = _Gaussian(np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count), 0.0)
    tilted = _tilt(gaussian, site_densities)
    step = FIRST_STEP
    for _ in range(MOST_SWEEPS):
        if _mismatch(gaussian, tilted) < MOMENT_ACCURACY:
            break
        precisions = gaussian.precisions + step * (1 / tilted.variances - 1 / gaussian.variances)
        linears = gaussian.linears + step * (tilted.means / tilted.variances - gaussian.means / gaussian.variances)
        trial = _combine(among, precisions, linears)
        if trial is None:
            step *= STEP_SHRINKAGE
            continue
        before = tilted.means - gaussian.means
        gaussian = trial
        tilted = _tilt(gaussian, site_densities)
        if before @ (tilted.means - gaussian.means) < -STEP_SHRINKAGE * before @ before:
            step *= STEP_SHRINKAGE
    return gaussian, tilted


def _combine(among: Floats, precisions: Floats, linears: Floats) -> _Gaussian | None:
    """None if the product is not a proper Gaussian."""
    system = np.eye(len(among)) + among * precisions
    sign, log_determinant = np.linalg.slogdet(system)
    if not sign > 0:
        return None
    covariance = np.linalg.solve(system, among)
    variances = covariance.diagonal()
    return (
        _Gaussian(precisions, linears, covariance @ linears, variances, log_determinant)
        if variances.min() > 0
        else None
    )


def _tilt(gaussian: _Gaussian, site_densities: Floats) -> _Tilted:
    """The cavity is z's marginal without its own stand-in. `site_densities` already hold a standard normal."""
    precisions = 1 / gaussian.variances - gaussian.precisions - 1
    linears = gaussian.means / gaussian.variances - gaussian.linears
    heights = site_densities + FINE_SCORES * (linears[:, None] - precisions[:, None] * FINE_SCORES / 2)
    peaks = heights.max(axis=1)
    heights -= peaks[:, None]
    masses, firsts, seconds = (np.exp(heights) @ _POWERS).T
    means = firsts / masses
    variances = np.maximum(seconds / masses - means**2, LEAST_VARIANCE)
    return _Tilted(heights, peaks + np.log(masses * _SPACING), means, variances)


def _mismatch(gaussian: _Gaussian, tilted: _Tilted) -> float:
    of_means = np.abs(tilted.means - gaussian.means) / np.sqrt(gaussian.variances)
    return float(np.maximum(of_means, np.abs(tilted.variances / gaussian.variances - 1)).max())


def _log_mass(gaussian: _Gaussian, tilted: _Tilted) -> float:
    """log E exp(sum of the sites), as expectation propagation estimates it (Rasmussen and Williams, 2006, 3.6.3)."""
    of_marginals = (np.log(2 * np.pi * gaussian.variances) + gaussian.means**2 / gaussian.variances) / 2
    of_stand_ins = (gaussian.linears @ gaussian.means - gaussian.log_determinant) / 2
    return float((tilted.log_masses - of_marginals).sum() + of_stand_ins)


def _log_mass_of_shift(conditional: Conditional, sites: Sites) -> float:
    """The sites have the shift's linear term divided out, so its mass g'S g / 2 is restored.

    That nearly cancels against the quartic terms, which the sites hold for their own rows. The others' are added.
    """
    gradient = conditional.determinant_row_gradient
    quartic = conditional.quartic_terms
    return float(gradient @ conditional.row_covariances(gradient) / 2 + quartic.sum() - quartic[sites.rows].sum())
