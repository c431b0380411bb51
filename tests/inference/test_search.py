"""The search for the highest mode, and the map around it."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import argrelmax

from inlapy import datasets, models
from inlapy.fitting import build_model
from inlapy.inference.checks.self_check import LEAST_SEPARATION
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.target import Target
from inlapy.inference.integration import axes
from inlapy.inference.integration.profiles import Profiles
from inlapy.inference.integration.transport import TransportMap
from inlapy.inference.modes import search
from inlapy.inference.modes.optimiser import maximise
from inlapy.inference.modes.restarts import prior_modes
from inlapy.inference.modes.start import first_conditional, widest_theta
from inlapy.support.threads import quiet_numerics
from validation.problems import grouped
from validation.simulations import liu_spatial


@pytest.fixture(autouse=True)
def _quiet():
    with quiet_numerics():
        yield


def first_mode(regions, seed):
    table, graph = liu_spatial(regions, 20, 30, seed)
    return maximise(first_conditional(Target.of(build_model(models.liu_spatial(), table, graphs={"graph": graph}))))


def test_one_population_is_reversed_alone():
    """Its two modes hold comparable mass, and reversing all the populations together finds only one."""
    best, other = (mode.centre for mode in search.find_modes(first_mode(16, 10)))
    place = best.model.places["beta_own"]
    first, second = (mode.field.x[place].reshape(16, -1) for mode in (best, other))
    assert ((first * second).sum(axis=1) < -10).sum() == 1


def test_random_starts_find_a_mode_that_no_reversal_leads_to():
    women = grouped(datasets.load("denmark_mortality").query("sex == 'female'"), 10, 2)
    modes = search.find_modes(maximise(first_conditional(Target.of(build_model(models.renshaw_haberman(), women)))))
    best, other = (mode.centre for mode in modes[:2])
    assert other.value > best.value - 1
    assert search.separation(other.field, best) > LEAST_SEPARATION


def group_means(count, sd, error):
    """Means with a known error, under R-INLA's default prior, whose mode lies at an sd of 0.007."""
    means = np.random.default_rng(0).normal(size=count)
    table = pd.DataFrame({"group": range(count), "y": means / means.std(ddof=1) * np.hypot(sd, error)})
    formula = "y ~ 1 + iid(group, prior=gamma(1, 5e-5))"
    return Target.of(build_model(formula, table, family=f"gaussian(prior=fixed(sd={error}))"))


@pytest.mark.parametrize("start", [0.007, 0.6])
def test_either_mode_under_a_steep_prior_leads_to_the_other(start):
    count, sd, error = 20, 0.6, 0.45
    grid = np.geomspace(0.001, 3, 5000)
    variance, precision = grid**2 + error**2, grid**-2
    log_likelihood = -(count - 1) / 2 * (np.log(variance) + (sd**2 + error**2) / variance)
    exact = grid[argrelmax(log_likelihood + np.log(precision) - 5e-5 * precision)]

    first = maximise(first_conditional(group_means(count, sd, error), np.log([start])))
    found = sorted(np.exp(mode.centre.theta[0]) for mode in search.find_modes(first))
    assert len(exact) == 2
    assert found == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("seed", [3, 5])
def test_noise_that_its_prior_holds_at_zero_is_searched_from_a_large_sd(seed):
    """The walk can pass through every point, so one mode has no noise. The other lies near the truth."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"t": range(100), "y": np.cumsum([0, *rng.normal(0, 0.3, 99)]) + rng.normal(0, 0.2, 100)})
    formula = "y ~ 1 + rw1(t, scale=False, prior=gamma(1, 5e-5))"
    model = build_model(formula, table, family="gaussian(prior=gamma(1, 5e-5))")
    found = [np.exp(mode.centre.theta) for mode in search.find_modes(maximise(first_conditional(Target.of(model))))]
    assert any(noise < 0.01 for _, noise in found)
    assert any(sds == pytest.approx([0.3, 0.2], rel=0.25) for sds in found)


def test_a_small_sd_that_the_data_fix_is_not_searched_again_from_a_large_one():
    steps = np.random.default_rng(0).normal(0, 0.007, 2000)
    table = pd.DataFrame({"t": range(len(steps)), "y": np.cumsum(steps)})
    formula = "y ~ 1 + rw1(t, scale=False, prior=gamma(1, 5e-5))"
    model = build_model(formula, table, family="gaussian(prior=fixed(sd=0.001))")
    centre = maximise(first_conditional(Target.of(model))).centre
    assert widest_theta(centre.target)[0] > centre.theta[0] + 1
    assert not list(prior_modes(centre))


def test_the_value_does_not_depend_on_where_newton_stops():
    centre = first_mode(16, 4).centre
    for step in 0.003 * np.eye(len(centre.theta)):
        usual, exact = (Conditional.at(centre.target, centre.theta + step, centre.field, to) for to in (0.02, 1e-9))
        assert usual.value == pytest.approx(exact.value, abs=0.003)


def test_the_map_from_beside_the_mode_is_the_map_from_the_mode():
    """If every other axis dragged the last one back to the mode, their sum would overshoot it."""
    centre = first_mode(8, 1).centre
    found = axes.find_axes(centre)
    last = found.follows.sum(axis=1).argmax()
    beside = Conditional.at(centre.target, centre.theta + 0.4 * found.root[:, last], centre.field, 1e-6)
    scores = np.random.default_rng(0).standard_normal((2000, len(centre.theta)))
    right, moved = (TransportMap.through(Profiles(start, found)).theta(scores)[:, last] for start in (centre, beside))
    assert abs(moved.mean() - right.mean()) < 0.1 * right.std()


def test_moving_a_map_leaves_the_original_as_it_was():
    centre = first_mode(8, 1).centre
    original = TransportMap.through(Profiles(centre, axes.find_axes(centre)))
    scores = np.zeros((1, len(centre.theta)))
    before = original.theta(scores)
    moved = original.moved(np.array([0]), np.array([1.0]))
    np.testing.assert_array_equal(original.theta(scores), before)
    assert moved.theta(scores)[0, 0] > before[0, 0]
