"""Beyond 16 hyperparameters, where the groups' own are profiled together and the points are not weighted."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import inlapy
from validation.problems import Problem, many_hyperparameters


def test_each_groups_sd_matches_quadrature():
    rng, groups, size, noise = np.random.default_rng(0), 20, 6, 0.1
    values = np.hypot(np.linspace(0, 0.5, groups), noise)[:, None] * rng.standard_normal((groups, size))
    group, row = np.divmod(np.arange(values.size), size)
    table = pd.DataFrame({"y": values.ravel(), "group": group, "row": row})
    family = f"gaussian(prior=fixed(sd={noise}))"
    fit = inlapy.fit("y ~ 0 + iid(row, by=group, shared=False)", table, family, method="laplace")

    sds = np.linspace(0, 3, 6001)[1:]
    variances = sds**2 + noise**2
    density = np.exp(np.log(0.01) * sds - (size * np.log(variances) + (values**2).sum(axis=1)[:, None] / variances) / 2)
    density /= density.sum(axis=1, keepdims=True)
    mean = density @ sds
    spread = np.sqrt(density @ sds**2 - mean**2)
    assert fit.diagnostics.reliable
    assert (fit.hyperparameters["mean"].to_numpy() - mean) / spread == pytest.approx(0, abs=0.07)
    assert fit.hyperparameters["sd"].to_numpy() == pytest.approx(spread, rel=0.07)


def repeated_measures(groups, size, noise):
    """Each group's effects have their own sd, and each is measured twice with a noise that all groups share."""
    rng = np.random.default_rng(3)
    effects = np.linspace(0, 0.5, groups)[:, None, None] * rng.standard_normal((groups, size, 1))
    values = effects + noise * rng.standard_normal((groups, size, 2))
    group, row, _ = np.indices(values.shape).reshape(3, -1)
    table = pd.DataFrame({"y": values.ravel(), "group": group, "row": row})
    formula, family = "y ~ 0 + iid(row, by=group, shared=False)", "gaussian(prior=pc(1, 0.01))"
    return values, Problem("", formula, table, {"family": family}).fit("laplace")


@pytest.mark.parametrize("groups", [20, 60])
def test_the_shared_sd_matches_quadrature(groups):
    """Its mode with every group at its own mode is up to an sd from its mean."""
    values, fit = repeated_measures(groups, 6, 0.15)
    means, sds, noises = values.mean(axis=2), np.arange(0.001, 2, 0.002), np.linspace(0.1, 0.2, 200)
    variances = sds**2 + noises[:, None] ** 2 / 2
    own = np.log(0.01) * sds - (6 * np.log(variances) + (means**2).sum(axis=1)[:, None, None] / variances) / 2
    within = means.size * np.log(noises) + ((values - means[..., None]) ** 2).sum() / (2 * noises**2)
    density = softmax(logsumexp(own, axis=2).sum(axis=0) + np.log(0.01) * noises - within)
    mean = density @ noises
    spread = np.sqrt(density @ noises**2 - mean**2)
    found = fit.hyperparameters.loc["likelihood"].iloc[0]
    assert fit.diagnostics.reliable
    assert found["mean"] == pytest.approx(mean, abs=0.12 * spread)
    assert found["sd"] == pytest.approx(spread, rel=0.07)


def test_a_shared_sd_far_from_its_mode_is_flagged():
    assert not repeated_measures(100, 10, 0.5)[1].diagnostics.reliable


def test_two_terms_that_compete_in_every_group_are_flagged():
    """MCMC puts some of these means a third of an sd from the approximation's."""
    (problem,) = (each for each in many_hyperparameters() if each.name == "9 groups' own walks and errors, mean 30")
    diagnostics = problem.fit("laplace").diagnostics
    assert diagnostics.warnings == ["The hyperparameters' posterior is too irregular to integrate over."]
