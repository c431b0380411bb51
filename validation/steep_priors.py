"""Predictors under R-INLA's default prior, against quadrature, on tables that leave its mode and the data's in balance.

A gamma(1, 5e-5) on a precision has its mode at an sd of 0.007. Unless the data are strong, the posterior has a mode
there too, and the intervals depend on how the mass is shared between the two.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import inlapy
from validation.shared import publish

PRIOR = "gamma(1, 5e-5)"
SDS = np.geomspace(0.001, 5, 140)
LOG_PRIOR = np.log(SDS**-2) - 5e-5 * SDS**-2
# The search for modes was developed on seeds below 100.
SEEDS = range(100, 110)
# Rows, mean count and the sd of the row effects.
COUNTS = ((30, 3, 0.7), (56, 10, 0.27), (100, 3, 0.43), (100, 50, 0.1), (500, 3, 0.27), (500, 1, 0.45))
# Term, levels, rows a level, the term's sd and the noise's.
MEASUREMENTS = (
    ("rw1", 30, 1, 0.3, 0.3),
    ("rw1", 100, 1, 0.3, 0.2),
    ("rw1", 100, 1, 0.1, 1),
    ("iid", 20, 5, 0.5, 1),
    ("iid", 200, 5, 0.03, 0.1),
    ("iid", 200, 5, 0.25, 1),
)
SCORES = np.linspace(-6, 6, 81)
# A pair of sds with less of the mass than this is left out.
LEAST_WEIGHT = 1e-9
# The limits of docs/validation.md for a predictor.
LARGEST_ERROR = 0.12
LARGEST_WIDTH_ERROR = 0.1


def distribution(values, weights):
    """The values in order, with their probabilities."""
    order = np.argsort(values, axis=None)
    return values.ravel()[order], weights.ravel()[order] / weights.sum()


def telling_rows(y):
    """The lowest, the middle and the highest."""
    return np.argsort(y)[[0, len(y) // 2, -1]]


def overdispersed(rng, size, mean, sd):
    """The grid's axes are the sd, the intercept and a row's effect."""
    y = rng.poisson(mean * np.exp(rng.normal(0, sd, size)))
    widths = np.sqrt(1 / y.sum() + SDS**2 / size)
    intercepts = (np.log(y.mean()) - SDS**2 / 2)[:, None] + widths[:, None] * SCORES
    eta = intercepts[..., None] + SDS[:, None, None] * SCORES
    base = -np.exp(eta) - SCORES**2 / 2
    log_posterior = (LOG_PRIOR + np.log(widths))[:, None]
    for count, times in zip(*np.unique(y, return_counts=True), strict=True):
        log_posterior = log_posterior + times * special.logsumexp(count * eta + base, axis=2)
    weights = special.softmax(log_posterior)[..., None]
    exact = {}
    for row in telling_rows(y):
        exact[row] = distribution(eta, weights * special.softmax(y[row] * eta + base, axis=2))
    table = pd.DataFrame({"row": range(size), "y": y, "exposure": 1.0})
    return inlapy.fit(f"y ~ 1 + iid(row, prior={PRIOR})", table, exposure="exposure", method="laplace"), exact


def noisy(rng, term, levels, repeats, sd, noise):
    """In the eigenvectors of the term's covariance, the posterior given both sds is a set of independent normals."""
    level = np.repeat(np.arange(levels), repeats)
    root = (np.tril(np.ones((levels, levels))) if term == "rw1" else np.eye(levels))[level]
    y = root @ rng.normal(0, sd, levels) + rng.normal(0, noise, len(level))
    vectors, singular_values, _ = np.linalg.svd(root - root.mean(axis=0), full_matrices=False)
    vectors, eigenvalues = vectors[:, :-1], singular_values[:-1] ** 2
    rotated = vectors.T @ y
    residual_squares = len(y) * y.var() - rotated @ rotated

    first, second = np.indices((len(SDS), len(SDS))).reshape(2, -1)
    signals, noises = SDS[first, None] ** 2 * eigenvalues, SDS[second, None] ** 2
    log_posterior = stats.norm.logpdf(rotated, scale=np.sqrt(signals + noises)).sum(axis=1)
    log_posterior -= ((len(y) - levels) * np.log(noises) + residual_squares / noises)[:, 0] / 2
    weights = special.softmax(log_posterior + LOG_PRIOR[first] + LOG_PRIOR[second])
    kept = weights > LEAST_WEIGHT
    shares = (signals / (signals + noises))[kept]
    exact = {}
    for row in telling_rows(y):
        means = y.mean() + shares @ (rotated * vectors[row])
        sds = np.sqrt(noises[kept, 0] * (shares @ vectors[row] ** 2 + 1 / len(y)))
        eta = means[:, None] + sds[:, None] * SCORES
        exact[row] = distribution(eta, weights[kept, None] * stats.norm.pdf(SCORES))
    formula = f"y ~ 1 + {term}(level, prior={PRIOR}{', scale=False' * (term == 'rw1')})"
    table = pd.DataFrame({"level": level, "y": y})
    return inlapy.fit(formula, table, family=f"gaussian(prior={PRIOR})", method="laplace"), exact


def compare_row(row, values, weights):
    """The error of the mean in sd, the width of the 95% interval over the true one's, and what the interval holds."""
    below = np.cumsum(weights) - weights / 2
    mean = weights @ values
    sd = np.sqrt(weights @ (values - mean) ** 2)
    limits = row[["eta_q025", "eta_q975"]].to_numpy(dtype=float)
    true_width = np.ptp(np.interp([0.025, 0.975], below, values))
    return abs(row["eta_mean"] - mean) / sd, np.ptp(limits) / true_width, np.ptp(np.interp(limits, values, below))


def compare(fit, exact):
    fitted = fit.fitted()
    errors, ratios, held = np.transpose([compare_row(fitted.iloc[row], *own) for row, own in exact.items()])
    error = errors.max()
    ratio = max(ratios, key=lambda own: abs(np.log(own)))
    return {
        "error": error,
        "width_ratio": ratio,
        "least_held": held.min(),
        "most_held": held.max(),
        "within_limits": error <= LARGEST_ERROR and abs(ratio - 1) <= LARGEST_WIDTH_ERROR,
        "reliable": fit.diagnostics.reliable,
    }


def main():
    # The table counts the fits that were flagged.
    warnings.simplefilter("ignore", inlapy.InlapyWarning)
    rows = [
        {"problem": make.__name__, "settings": " ".join(map(str, settings)), "seed": seed}
        | compare(*make(np.random.default_rng(seed), *settings))
        for make, every in ((overdispersed, COUNTS), (noisy, MEASUREMENTS))
        for settings in every
        for seed in SEEDS
    ]
    publish("steep_priors", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
