from dataclasses import dataclass

import numpy as np
import pytest
from scipy.special import digamma, logsumexp, polygamma

from inlapy.errors import FitError
from inlapy.inference.mcmc.convergence import diagnose
from inlapy.inference.mcmc.nuts import State, transition

COVARIANCE = np.array([[1.0, 1.7, -0.1], [1.7, 4.0, 0.0], [-0.1, 0.0, 0.25]])
PRECISION = np.linalg.inv(COVARIANCE)
SHAPES = np.array([0.7, 3.0])


def standard_normal(position):
    return -0.5 * position @ position, -position


def correlated_normal(position):
    gradient = -PRECISION @ position
    return 0.5 * position @ gradient, gradient


def log_gamma(position):
    return SHAPES @ position - np.exp(position).sum(), SHAPES - np.exp(position)


def half_normal(outside):
    return lambda position: standard_normal(position) if position[0] > 0 else outside


def run(density, start, step_size, inverse_mass, count, seed=0, **options):
    rng, state = np.random.default_rng(seed), State.at(density, np.array(start, dtype=float))
    positions, records = [], []
    for _ in range(count):
        state, record = transition(density, state, step_size, np.array(inverse_mass, dtype=float), rng, **options)
        positions.append(state.position)
        records.append(record)
    return np.array(positions), records


def assert_means(values, expected):
    diagnostics = diagnose(values[None])
    assert diagnostics.bulk_ess.min() > 400
    np.testing.assert_array_less(np.abs(values.mean(axis=0) - expected), 4.5 * diagnostics.mcse)


@pytest.mark.parametrize(("step_size", "inverse_mass", "max_depth"), [(0.5, [1, 4, 0.25], 10), (0.5, [1, 2, 0.5], 2)])
def test_correlated_normal_moments(step_size, inverse_mass, max_depth):
    draws, _ = run(correlated_normal, [0, 0, 0], step_size, inverse_mass, 15_000, max_depth=max_depth)
    assert_means(draws, 0)
    assert_means((draws[:, :, None] * draws[:, None, :]).reshape(len(draws), -1), COVARIANCE.ravel())


def test_skewed_moments_despite_large_energy_errors():
    draws, records = run(log_gamma, [0, 1], 0.8, [1, 1], 20_000)
    assert np.mean([record.acceptance for record in records]) < 0.85
    centred = draws - digamma(SHAPES)
    assert_means(centred, 0)
    assert_means(centred**2, polygamma(1, SHAPES))
    assert_means(centred**3, polygamma(2, SHAPES))


@pytest.mark.parametrize("outside", [(-np.inf, 0.0), (np.nan, 0.0), (np.inf, 0.0), (0.0, np.nan)])
def test_bounded_support_diverges_at_the_wall_and_keeps_its_moments(outside):
    draws, records = run(half_normal((outside[0], np.full(2, outside[1]))), [1, 0], 0.4, [1, 1], 8000)
    assert draws[:, 0].min() > 0
    assert any(record.divergent for record in records)
    assert all(0 <= record.acceptance <= 1 for record in records)
    assert_means(np.hstack([draws, draws**2]), [np.sqrt(2 / np.pi), 0, 1, 1])


@dataclass
class Point:
    state: State
    momentum: np.ndarray
    energy: float


def leapfrog(density, point, step, inverse_mass):
    momentum = point.momentum + step / 2 * point.state.gradient
    state = State.at(density, point.state.position + step * inverse_mass * momentum)
    momentum = momentum + step / 2 * state.gradient
    return Point(state, momentum, inverse_mass @ momentum**2 / 2 - state.log_density)


def halves_turn(points, inverse_mass):
    def turns(stretch):
        direction = inverse_mass * sum(point.momentum for point in stretch)
        return min(direction @ stretch[0].momentum, direction @ stretch[-1].momentum) <= 0

    half = len(points) // 2
    return turns(points) or turns(points[: half + 1]) or turns(points[half - 1 :])


def plain_transition(density, state, step_size, inverse_mass, rng):
    """Keeps every point in a list, and uses the same random numbers. Gives the draw, the depth and all the energies."""
    momentum = rng.standard_normal(len(inverse_mass)) / np.sqrt(inverse_mass)
    chosen = Point(state, momentum, inverse_mass @ momentum**2 / 2 - state.log_density)
    tree, energies = [chosen], [chosen.energy]
    for depth in range(10):
        sign, uniforms, new = -1 if rng.random() < 0.5 else 1, rng.random(2**depth + 1), []
        for uniform in uniforms[:-1]:
            new.append(leapfrog(density, (new or tree[::sign])[-1], sign * step_size, inverse_mass))
            energies.append(new[-1].energy)
            weight = logsumexp([-point.energy for point in new])
            if np.log(uniform) < -new[-1].energy - weight:
                candidate = new[-1]
            finished = [new[-(2**level) :] for level in range(1, depth + 1) if len(new) % 2**level == 0]
            if energies[-1] - energies[0] > 1000 or any(halves_turn(points, inverse_mass) for points in finished):
                return chosen, depth, np.array(energies)
        if np.log(uniforms[-1]) < weight - logsumexp([-point.energy for point in tree]):
            chosen = candidate
        tree = (tree[::sign] + new)[::sign]
        if halves_turn(tree, inverse_mass):
            break
    return chosen, depth + 1, np.array(energies)


@pytest.mark.parametrize(
    ("density", "step_size", "inverse_mass"),
    [(correlated_normal, 0.2, [0.5, 2, 1]), (log_gamma, 0.9, [2, 0.5]), (standard_normal, 0.42, [1] * 30)],
)
def test_transition_equals_its_plain_twin(density, step_size, inverse_mass):
    inverse_mass = np.array(inverse_mass, dtype=float)
    state = State.at(density, np.full(len(inverse_mass), 0.3))
    for seed in range(150):
        point, depth, energies = plain_transition(density, state, step_size, inverse_mass, np.random.default_rng(seed))
        state, record = transition(density, state, step_size, inverse_mass, np.random.default_rng(seed))
        errors = energies[1:] - energies[0]
        assert (record.depth, record.leapfrogs, record.divergent) == (depth, len(errors), errors[-1] > 1000)
        assert record.acceptance == pytest.approx(np.exp(-np.maximum(errors, 0)).mean())
        assert (record.energy, state.log_density) == pytest.approx((point.energy, point.state.log_density))
        np.testing.assert_allclose(state.position, point.state.position, atol=1e-9)
        np.testing.assert_allclose(state.gradient, point.state.gradient, atol=1e-9)


def test_depth_is_capped():
    _, records = run(standard_normal, [1] * 20, 1e-4, [1] * 20, 5, max_depth=6)
    assert {(record.depth, record.leapfrogs, record.divergent) for record in records} == {(6, 63, False)}


def test_a_divergent_first_step_leaves_the_state_where_it_was():
    draws, (record,) = run(standard_normal, [1, 2], 100.0, [1, 1], 1)
    assert draws.tolist() == [[1, 2]]
    assert (record.divergent, record.depth, record.leapfrogs, record.acceptance) == (True, 0, 1, 0)


def test_the_seed_fixes_the_draws_even_if_the_density_recycles_arrays():
    buffer = np.empty(2)

    def recycling(position):
        log_density, buffer[:] = standard_normal(position)
        if position.any():
            position[:] = np.nan
        return log_density, buffer

    expected, _ = run(standard_normal, [0, 0], 0.5, [1, 1], 50)
    np.testing.assert_array_equal(run(recycling, [0, 0], 0.5, [1, 1], 50)[0], expected)
    assert (run(standard_normal, [0, 0], 0.5, [1, 1], 50, seed=1)[0] != expected).any()


def test_a_start_outside_the_support_is_refused():
    with pytest.raises(FitError, match="cannot start"):
        run(half_normal((-np.inf, np.zeros(1))), [-1], 0.5, [1], 1)


def test_a_gradient_of_the_wrong_length_is_refused():
    state = State.at(standard_normal, np.ones(3))
    with pytest.raises(ValueError, match="shape"):
        transition(lambda position: (0.0, position[:2]), state, 0.1, np.ones(3), np.random.default_rng(0))
