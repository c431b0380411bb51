"""The search for the highest peak, and the map around it."""

import numpy as np
import pytest

from inlapy import datasets, models
from inlapy.fitting import build_model
from inlapy.inference.checks.self_check import APART
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.integration import axes
from inlapy.inference.integration.ridge import Ridges
from inlapy.inference.integration.transport import Transport
from inlapy.inference.laplace import first_conditional
from inlapy.inference.modes import rivals
from inlapy.inference.modes.optimiser import climb
from inlapy.support.threads import quiet_numerics
from validation.problems import grouped
from validation.simulations import liu_spatial


@pytest.fixture(autouse=True)
def _quiet():
    with quiet_numerics():
        yield


def first_peak(regions, seed):
    table, graph = liu_spatial(regions, 20, 30, seed)
    return climb(first_conditional(build_model(models.liu_spatial(), table, graphs={"graph": graph})))


def test_one_population_is_reversed_alone():
    """Its two modes hold comparable mass, and reversing all the populations together finds only one."""
    best, rival = (peak.centre for peak in rivals.find_peaks(first_peak(16, 10)))
    place = best.model.places["beta_own"]
    first, second = (peak.field.x[place].reshape(16, -1) for peak in (best, rival))
    assert ((first * second).sum(axis=1) < -10).sum() == 1


def test_random_starts_find_a_rival_that_no_reversal_leads_to():
    women = grouped(datasets.load("denmark_mortality").query("sex == 'female'"), 10, 2)
    peaks = rivals.find_peaks(climb(first_conditional(build_model(models.renshaw_haberman(), women))))
    best, rival = (peak.centre for peak in peaks[:2])
    assert rival.value > best.value - 1
    assert rivals.separation(rival.field, best) > APART


def test_the_value_does_not_depend_on_where_newton_stops():
    centre = first_peak(16, 4).centre
    for step in 0.003 * np.eye(len(centre.theta)):
        usual, exact = (Conditional.at(centre.model, centre.theta + step, centre.field, to) for to in (0.02, 1e-9))
        assert usual.value == pytest.approx(exact.value, abs=0.003)


def test_the_map_from_beside_the_peak_is_the_map_from_the_peak():
    """If every other axis dragged the last one back to the peak, their sum would overshoot it."""
    centre = first_peak(8, 1).centre
    found = axes.find_axes(centre)
    last = found.follows.sum(axis=1).argmax()
    beside = Conditional.at(centre.model, centre.theta + 0.4 * found.root[:, last], centre.field, 1e-6)
    scores = np.random.default_rng(0).standard_normal((2000, len(centre.theta)))
    right, moved = (Transport(Ridges(start, found)).theta(scores)[:, last] for start in (centre, beside))
    assert abs(moved.mean() - right.mean()) < 0.1 * right.std()
