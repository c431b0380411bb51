"""Cross-validation without refitting: CPO and PIT, for rows or groups of rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from inlapy.errors import DataError, FitError, InputError, unknown
from inlapy.inference.approximation import Approximation
from inlapy.inference.mcmc.chains import Chains
from inlapy.lgm.model import Model
from inlapy.posterior.assessment.cavities import Gaussian, in_blocks
from inlapy.posterior.assessment.components import conditionals, effective_share
from inlapy.posterior.assessment.predictive import Predictive, cumulative
from inlapy.support.arrays import Booleans, Floats, Integers

# A group costs the cube of its size at every theta, so beyond this a refit is quicker.
LARGEST_GROUP = 1000
# In log CPO. These limits were chosen on the simulated tables of `validation.leave_out`.
LARGEST_CUBIC_TERM = 0.04
LARGEST_WEIGHTING_ERROR = 0.15
# With less, the hyperparameters' posterior without the group lies where the fit has few points.
LEAST_EFFECTIVE_SHARE = 0.5
# The cubic term costs a solve a row. So it is measured on the most influential groups first, and on at least this many
# rows, until a whole block of them is under a fifth of the limit.
FEWEST_MEASURED = 500
HARMLESS_CUBIC_TERM = LARGEST_CUBIC_TERM / 5
# The chains' own draws are reweighted where a group's log likelihood varies less than this. The error is then at most
# 0.025 with 400 effective draws, and the weights have no heavy tail.
LARGEST_LOG_WEIGHT_VARIANCE = 0.25
# In posterior sd: how far the Gaussians' mean of a predictor may be from the chains', with its Monte Carlo error.
LARGEST_DISAGREEMENT = 0.3
# In log CPO: four times that error. Draws that miss the cavity's tail give too high a density.
LARGEST_EXCESS = 0.1


class Estimates(NamedTuple):
    log_cpo: Floats
    pit: Floats
    trusted: Booleans


class _GivenTheta(NamedTuple):
    """By row: the log predictive density of its whole group and of itself, its PIT, and its posterior mean."""

    of_group: Floats
    of_row: Floats
    pit: Floats
    means: Floats


def leave_out(approximation: Approximation, groups: str | Sequence[str] | None) -> pd.DataFrame:
    model = approximation.model
    observed = model.likelihood.observed
    labels = _label_rows(model, groups)
    estimates, means = _by_cavities(approximation, labels)
    if isinstance(approximation, Chains):
        estimates = _with_draws(approximation, labels, estimates, means)
    log_cpo = np.where(observed, estimates.log_cpo, np.nan)
    pit = np.where(np.isnan(log_cpo), np.nan, np.clip(estimates.pit, 0, 1))
    below = np.maximum(pit - np.exp(log_cpo), 0) if model.likelihood.family.counts else pit
    flag = observed & ~(estimates.trusted & np.isfinite(log_cpo + pit))
    return pd.DataFrame({"log_cpo": log_cpo, "pit": pit, "pit_below": below, "flag": flag}, model.frame.table.index)


def _label_rows(model: Model, groups: str | Sequence[str] | None) -> Integers:
    table = model.frame.table
    if groups is None:
        return np.arange(len(table))
    names = [groups] if isinstance(groups, str) else groups
    if not isinstance(names, list | tuple) or not names or not all(isinstance(name, str) for name in names):
        raise InputError("groups= takes the name of a column of the fitted table, or a list of such names.")
    for name in names:
        if name not in table.columns:
            raise InputError(unknown("column", name, table.columns))
        model.frame.require(table[name].notna().to_numpy(), f"Column {name!r} must give every row's group")
    labels = table.reset_index(drop=True).groupby(list(names), sort=False, observed=True).ngroup().to_numpy()
    sizes = np.bincount(labels[model.likelihood.observed])
    if sizes.max() > LARGEST_GROUP:
        raise DataError(
            f"A group of {', '.join(names)} has {sizes.max():,} rows, and at most {LARGEST_GROUP:,} can be left out "
            "together. Fit the table again with their responses missing, which is quicker."
        )
    return labels


def _by_cavities(approximation: Approximation, labels: Integers) -> tuple[Estimates, Floats]:
    """p(theta | y without G) is in proportion to p(theta | y) / p(y_G | y without G, theta). Also the rows' means."""
    model = approximation.model
    rows = np.flatnonzero(model.likelihood.observed)
    singles = np.bincount(labels[rows]).max() == 1
    blocks = [] if singles else in_blocks(labels, rows, model.size)
    shares: list[float] = []
    found: list[_GivenTheta] = []
    for weight, conditional in conditionals(approximation):
        gaussian = Gaussian(conditional)
        if not found:
            cubic_terms = _cubic_terms(gaussian, labels, rows)
        shares.append(weight)
        found.append(_given_theta(gaussian, blocks))
    if not found:
        raise FitError("No Gaussian approximation could be found at the fit's hyperparameters, so no row was left out.")
    before = np.array(shares) / sum(shares)
    of_group, of_row, pit, means = np.array(found).transpose(1, 0, 2)
    log_weights = np.log(before)[:, None] - of_group
    log_weights -= logsumexp(log_weights, axis=0)
    after = np.exp(log_weights)
    log_cpo = logsumexp(log_weights + of_row, axis=0)
    # The delta method's standard error of log CPO, if the points were independent draws.
    errors = np.linalg.norm(np.exp(log_weights + of_row - log_cpo) - after, axis=0)
    is_covered = (errors <= LARGEST_WEIGHTING_ERROR) & (effective_share(before, after) >= LEAST_EFFECTIVE_SHARE)
    trusted = is_covered & (np.abs(cubic_terms) <= LARGEST_CUBIC_TERM)
    return Estimates(log_cpo, (after * pit).sum(axis=0), trusted), before @ means


def _given_theta(gaussian: Gaussian, blocks: list[Integers]) -> _GivenTheta:
    """A group's density is that of its stand-ins, times the ratio of each row's exact density to its stand-in's."""
    alone = gaussian.cavities(np.arange(len(gaussian.modes))[:, None])
    means = alone.means.ravel().copy()
    variances = alone.covariances.ravel().copy()
    predictive = Predictive(gaussian, means, variances)
    of_group = predictive.log_densities.copy()
    ratios = predictive.log_densities - alone.log_masses
    for groups in blocks:
        cavities = gaussian.cavities(groups)
        means[groups] = cavities.means
        variances[groups] = cavities.covariances.diagonal(axis1=1, axis2=2)
        of_group[groups] = (cavities.log_masses + ratios[groups].sum(axis=1))[:, None]
    if blocks:
        predictive = Predictive(gaussian, means, variances)
    return _GivenTheta(of_group, predictive.log_densities, predictive.probabilities, gaussian.means)


def _cubic_terms(gaussian: Gaussian, labels: Integers, rows: Integers) -> Floats:
    """That of each row's group, and 0 where it was not worth measuring."""
    terms = np.zeros(len(labels))
    if not gaussian.conditional.third_derivatives.any():
        return terms
    influences = np.bincount(labels[rows], np.nan_to_num(gaussian.influences()[rows]))
    ranked = np.argsort(-influences)
    batches = np.empty(len(ranked), dtype=int)
    batches[ranked] = (np.cumsum(np.bincount(labels[rows])[ranked]) - 1) // FEWEST_MEASURED
    for batch in np.unique(batches[labels[rows]]):
        own = rows[batches[labels[rows]] == batch]
        for groups in in_blocks(labels, own, max(len(labels), gaussian.conditional.model.size)):
            terms[groups] = gaussian.cubic_terms(groups)[:, None]
        if (np.abs(terms[own]) < HARMLESS_CUBIC_TERM).all():
            break
    return terms


def _with_draws(chains: Chains, labels: Integers, cavities: Estimates, means: Floats) -> Estimates:
    """Weigh each draw by 1 / p(y_G | eta) where that is stable, and else keep what the cavities gave."""
    likelihood = chains.model.likelihood
    parameters = chains.parameters.values[:, chains.model.hyperparameters.family_parameters]
    draws = list(zip(chains.rows.values, parameters, strict=True))
    of_row = np.array([likelihood.log_density(*draw) for draw in draws]) + likelihood.constant
    of_group = np.array([np.bincount(labels, own)[labels] for own in of_row])
    after = softmax(-of_group, axis=0)
    pit = sum(weights * cumulative(likelihood, *draw) for weights, draw in zip(after, draws, strict=True))
    # A row that alone holds its predictor back has a steady likelihood too. Its cavity, though, is far from the draws.
    log_cpo = logsumexp(of_row, axis=0, b=after)
    is_contradicted = np.isnan(cavities.log_cpo) | (cavities.trusted & (log_cpo - cavities.log_cpo > LARGEST_EXCESS))
    is_stable = (of_group.var(axis=0) <= LARGEST_LOG_WEIGHT_VARIANCE) & ~is_contradicted
    centres, sds = chains.rows.moments()
    agrees = np.abs(means - centres) <= LARGEST_DISAGREEMENT * sds
    return Estimates(
        np.where(is_stable, log_cpo, cavities.log_cpo),
        np.where(is_stable, pit, cavities.pit),
        is_stable | (cavities.trusted & agrees),
    )
