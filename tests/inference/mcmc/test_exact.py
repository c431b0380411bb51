"""Short chains against exact posteriors. validation/sampler_exactness.py runs more of them, for longer."""

from functools import partial

import numpy as np
import pytest

from tests import toys

# In Monte Carlo standard errors, taken from the worst effective sample size.
LARGEST_Z = 4.0


def assert_exact(toy, fit):
    assert fit.diagnostics.method == "mcmc"
    assert fit.diagnostics.reliable
    scores = toy.errors(fit) * np.sqrt(fit.diagnostics.min_ess)
    assert scores[~(scores.abs() < LARGEST_Z)].to_dict() == {}


@pytest.mark.parametrize("make", [toys.poisson, toys.binomial])
def test_one_event(make):
    toy = make()
    assert_exact(toy, toy.fit("mcmc", ess=1500))


@pytest.mark.parametrize(
    "make",
    [
        toys.censored_negative_binomial,
        toys.gaussian_walk,
        toys.poisson_lognormal,
        toys.shared_unit_vector,
        toys.unit_vectors_by_group,
        toys.selected_slopes,
        toys.selected_autoregression,
        pytest.param(partial(toys.selected_neighbours, 3), id="selected_neighbours"),
        pytest.param(partial(toys.selected_groups, 3), id="selected_groups"),
    ],
)
def test_against_quadrature(make):
    toy = make()
    assert_exact(toy, toy.fit("mcmc", ess=200))


def test_two_modes_get_their_true_weights():
    toy = toys.two_modes()
    fit = toy.fit("auto", ess=200)
    assert_exact(toy, fit)
    exact, share = toy.weights[toy.quantities["a", 0] < 0].sum(), (fit.sample(4000)["a"] < 0).to_numpy().mean()
    assert 0.15 < exact < 0.35
    assert share == pytest.approx(exact, abs=LARGEST_Z * np.sqrt(exact * (1 - exact) / fit.diagnostics.min_ess))
