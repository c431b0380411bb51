import tracemalloc
import warnings

import numpy as np
import pytest

from inlapy.inference.mcmc import convergence
from inlapy.inference.mcmc.convergence import diagnose


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        return pytest.importorskip("arviz")


def autoregressive(rng, chains, length, correlations):
    draws = rng.standard_normal((chains, length, len(correlations)))
    for position in range(1, length):
        innovation = np.sqrt(1 - np.square(correlations)) * draws[:, position]
        draws[:, position] = correlations * draws[:, position - 1] + innovation
    return draws


def awkward_draws(chains, length):
    """Antithetic, sticky, heavy-tailed and tied, and with chains apart in location and in scale."""
    plain = autoregressive(np.random.default_rng(length), chains, length, [-0.9, -0.3, 0, 0.5, 0.9, 0.999])
    chain = np.arange(chains)[:, None, None]
    tied = np.repeat(plain, 3, axis=1)[:, :length]
    return np.concatenate([plain, np.exp(3 * plain), tied, plain + chain, plain * (1 + 3 * chain)], axis=2)


@pytest.mark.parametrize(("chains", "length"), [(4, 500), (2, 101), (3, 14), (4, 9), (4, 4), (1, 200)])
def test_equal_to_arviz(arviz, monkeypatch, chains, length):
    monkeypatch.setattr(convergence, "CHUNK_VALUES", 5 * chains * length)
    draws = awkward_draws(chains, length)
    result, quantities = diagnose(draws), np.moveaxis(draws, 2, 0)
    np.testing.assert_allclose(result.bulk_ess, [arviz.ess(one, method="bulk") for one in quantities], rtol=1e-7)
    tail_ess = [arviz.ess(one, method="tail", prob=(0.05, 0.95)) for one in quantities]
    np.testing.assert_allclose(result.tail_ess, tail_ess, rtol=1e-7)
    np.testing.assert_allclose(result.mcse, np.ravel([arviz.mcse(one) for one in quantities]), rtol=1e-7)
    # ArviZ gives no R-hat for one chain.
    if chains > 1:
        np.testing.assert_allclose(result.rhat, [arviz.rhat(one) for one in quantities], rtol=1e-7)


def test_autoregressive_chains_have_their_known_efficiency():
    correlations = np.array([-0.3, 0, 0.7])
    result = diagnose(autoregressive(np.random.default_rng(0), 4, 10_000, correlations))
    expected = 40_000 * (1 - correlations) / (1 + correlations)
    np.testing.assert_allclose(result.bulk_ess, expected, rtol=0.15)
    np.testing.assert_allclose(result.mcse, expected**-0.5, rtol=0.1)
    assert result.max_rhat < 1.005
    assert result.min_ess == result.bulk_ess[2]


@pytest.mark.parametrize("chains", [1, 4])
def test_a_drift_or_a_change_of_scale_raises_rhat(chains):
    noise, ramp = np.random.default_rng(0).standard_normal((chains, 1000)), np.linspace(0.1, 3, 1000)
    assert diagnose(np.stack([noise + ramp, noise * ramp], axis=2)).rhat.min() > 1.05


@pytest.mark.filterwarnings("error")
def test_constant_stuck_and_broken_quantities():
    draws = np.random.default_rng(0).standard_normal((4, 100, 7))
    draws[:, :, 0] = 0
    draws[:, :, 1] = 1 + 2e-16 * draws[:, :, 1]
    draws[:, :, 2] *= 1e-20
    draws[:, :, 3] = np.arange(4)[:, None]
    draws[0, 0, 4], draws[1, 5, 5], draws[:, :, 6] = np.nan, np.inf, np.inf
    result = diagnose(draws)
    assert result.constant.tolist() == [True, True] + [False] * 5
    table = np.array([result.rhat, result.bulk_ess, result.tail_ess, result.mcse]).T
    assert table[:2].tolist() == [[1, 400, 400, 0]] * 2
    assert result.mcse[2] == pytest.approx(1e-20 / 20, rel=0.4, abs=0)
    assert result.rhat[3] > 100
    assert result.bulk_ess[3] < 10
    assert table[4:].tolist() == [[np.inf, 0, 0, np.inf]] * 3
    assert (result.max_rhat, result.min_ess) == (np.inf, 0)


def test_memory_stays_below_the_size_of_the_draws(monkeypatch):
    monkeypatch.setattr(convergence, "CHUNK_VALUES", 2**13)
    draws = np.random.default_rng(0).standard_normal((4, 200, 1000))
    tracemalloc.start()
    diagnose(draws)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < draws.nbytes / 2


def test_too_few_draws_are_refused():
    with pytest.raises(ValueError, match="at least 4 draws"):
        diagnose(np.zeros((4, 3, 1)))


def test_a_large_offset_costs_no_accuracy():
    draws = np.random.default_rng(0).standard_normal((4, 100, 3))
    np.testing.assert_allclose(diagnose(draws + 1e8).mcse, diagnose(draws).mcse, rtol=1e-6)
