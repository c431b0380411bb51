import pickle

import numpy as np
import pytest

from inlapy.inference.mcmc.adaptation import PRIOR_DRAWS, DualAveraging, MassWindow, Warmup
from inlapy.inference.mcmc.nuts import State, transition

VARIANCES = np.geomspace(0.1, 10, 50)


def density(position):
    gradient = -position / VARIANCES
    return 0.5 * position @ gradient, gradient


def run(warmup, state, rng, count):
    acceptances = []
    for _ in range(count):
        state, record = transition(density, state, warmup.step_size, warmup.inverse_mass, rng)
        warmup.update(state, record)
        acceptances.append(record.acceptance)
    return state, np.mean(acceptances)


@pytest.mark.parametrize("start", [1e-2, 1.0, 30.0])
def test_dual_averaging_finds_the_step_with_the_target_acceptance(start):
    averaging = DualAveraging(start, 0.8)
    for _ in range(2000):
        averaging.update(np.exp(-(averaging.step_size**2)))
    assert np.exp(-(averaging.settled_step_size**2)) == pytest.approx(0.8, abs=0.02)


def test_mass_is_exact_for_independent_normals_apart_from_shrinkage():
    window = MassWindow(len(VARIANCES))
    for position in np.random.default_rng(0).normal(3, 1, (15, len(VARIANCES))):
        window.add(State.at(density, position))
        window.add(State.at(density, position))
    np.testing.assert_allclose(window.inverse_mass(), VARIANCES ** (15 / (15 + PRIOR_DRAWS)))


def test_a_stuck_chain_keeps_the_unit_mass():
    window = MassWindow(len(VARIANCES))
    for _ in range(20):
        window.add(State.at(density, np.full(len(VARIANCES), 0.1)))
    assert (window.inverse_mass() == 1).all()


@pytest.mark.parametrize(("target", "tolerance"), [(0.8, 0.08), (0.95, 0.03)])
def test_a_short_warmup_reaches_the_target_and_then_stays_fixed(target, tolerance):
    rng, warmup = np.random.default_rng(0), Warmup(len(VARIANCES), 150, target)
    state, _ = run(warmup, State.at(density, np.ones(len(VARIANCES))), rng, 149)
    assert not warmup.done
    state, _ = run(warmup, state, rng, 1)
    assert warmup.done
    step_size, inverse_mass = warmup.step_size, warmup.inverse_mass.copy()
    np.testing.assert_allclose(inverse_mass, VARIANCES, rtol=0.3)
    assert run(warmup, state, rng, 600)[1] == pytest.approx(target, abs=tolerance)
    assert warmup.step_size == step_size
    np.testing.assert_array_equal(warmup.inverse_mass, inverse_mass)


def test_a_pickled_warmup_resumes_exactly():
    rng, warmup = np.random.default_rng(0), Warmup(len(VARIANCES), 100)
    state, _ = run(warmup, State.at(density, np.ones(len(VARIANCES))), rng, 40)
    resumed, _ = run(*pickle.loads(pickle.dumps((warmup, state, rng))), 80)
    np.testing.assert_array_equal(resumed.position, run(warmup, state, rng, 80)[0].position)


@pytest.mark.parametrize("iterations", [0, 1, 2, 5])
def test_a_tiny_warmup_ends_with_usable_settings(iterations):
    warmup = Warmup(len(VARIANCES), iterations)
    run(warmup, State.at(density, np.ones(len(VARIANCES))), np.random.default_rng(0), 6)
    assert warmup.done
    assert 0.01 < warmup.step_size < 2
    assert ((warmup.inverse_mass > 0.1) & (warmup.inverse_mass < 10)).all()
