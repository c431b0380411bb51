"""The scores against closed forms."""

import numpy as np
import pytest
from scipy import stats

from inlapy.backtests import scores

LEVELS = (np.arange(20_000) + 0.5) / 20_000


def test_crps_of_a_normal():
    z = np.array([-2.5, 0.0, 0.7])
    exact = 3 * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    np.testing.assert_allclose(scores.crps(np.tile(stats.norm.ppf(LEVELS, 1, 3), (3, 1)), 1 + 3 * z), exact, atol=1e-3)


def test_dawid_sebastiani_is_the_normal_deviance():
    found = scores.dawid_sebastiani(np.array([2.0]), np.array([3.0]), np.array([7.0]))
    assert found == pytest.approx(-2 * stats.norm.logpdf(7, 2, 3) - np.log(2 * np.pi))


def test_pit_of_small_counts_is_flat_only_under_the_true_mean():
    observed = stats.poisson.ppf(LEVELS[10::20], 0.8)

    def shares(mean):
        draws = np.tile(stats.poisson.ppf(LEVELS[10::20], mean), (len(observed), 1))
        return scores.pit_histogram(*scores.pit_bounds(draws, observed))["share"].to_numpy()

    np.testing.assert_allclose(shares(0.8), 0.1, atol=1e-9)
    assert shares(2.0)[0] > 0.3


def test_pit_keeps_observations_beyond_every_draw():
    points = np.array([0.0, 0.25, 1.0, 1.0])
    np.testing.assert_allclose(scores.pit_histogram(points, points)["share"], [0.25, 0, 0.25, 0, 0, 0, 0, 0, 0, 0.5])
