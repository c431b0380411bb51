"""Beyond 16 hyperparameters, where the groups' own are walked together and the points are not weighted."""

import numpy as np
import pandas as pd
import pytest

import inlapy
from validation.problems import many_hyperparameters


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


def test_two_terms_that_compete_in_every_group_are_flagged():
    """MCMC puts some of these means a third of an sd from the approximation's."""
    (problem,) = (each for each in many_hyperparameters() if each.name == "9 groups' own walks and errors, mean 30")
    diagnostics = problem.fit("laplace").diagnostics
    assert diagnostics.warnings == ["The hyperparameters' posterior is too irregular to integrate over."]
