"""Lee-Miller and Nordpred, against closed forms, a published example and an independent implementation."""

import runpy

import numpy as np
import pandas as pd
import pytest

from inlapy.backtests.lee_miller import lee_miller
from inlapy.backtests.nordpred import first_modelled_age, nordpred
from validation.shared import MissingData, shared_path


def shared(name):
    try:
        return shared_path(name)
    except MissingData as reason:
        pytest.skip(str(reason))


@pytest.fixture(scope="module")
def peers():
    return runpy.run_path(str(shared("peers/baselines.py")))


def test_lee_miller_has_the_moments_of_a_walk_with_an_estimated_drift():
    rng, response = np.random.default_rng(0), np.array([0.5, 1.0, 2.0])
    index = np.cumsum(rng.normal(-0.02, 0.03, 21))
    log_rates = -5 + np.outer(response, index)
    drawn = np.log(lee_miller(1e6 * np.exp(log_rates) - 0.5, np.full((3, 21), 1e6), 10, 20_000, rng))[:, -1]
    steps = np.diff(index)
    sd = response * steps.std(ddof=1) * np.sqrt(10 + 10**2 / 20)
    assert (np.abs(drawn.mean(axis=1) - log_rates[:, -1] - 10 * response * steps.mean()) < 4 * sd / 20_000**0.5).all()
    np.testing.assert_allclose(drawn.std(axis=1), sd, rtol=0.02)


def test_lee_miller_agrees_with_another_implementation(peers):
    rng, exposure = np.random.default_rng(1), np.full((8, 25), 1e5)
    deaths = rng.poisson(exposure * np.exp(-8 + 0.5 * np.arange(8)[:, None] - 0.02 * np.arange(25)))
    ours = np.log(lee_miller(deaths, exposure, 9, 20_000, rng))[:, [0, 8]]
    theirs = np.log(peers["lee_miller"](deaths, exposure, [1, 9], 20_000, rng))
    assert (np.abs(ours.mean(axis=2) - theirs.mean(axis=0)) < 0.05 * theirs.std(axis=0)).all()
    np.testing.assert_allclose(ours.std(axis=2), theirs.std(axis=0), rtol=0.03)


def test_nordpred_damps_a_straight_trend_in_the_fifth_root():
    levels, exposure = np.linspace(0.15, 0.3, 8)[:, None], np.full((8, 5), 1e6)
    rates = (levels + 0.004 * np.arange(5)) ** 5
    found = nordpred(rates * exposure, exposure, 5, first=1)
    np.testing.assert_allclose(found[2:], (levels[2:] + 0.004 * (4 + np.array([1, 1.75, 2.25, 2.5, 2.75]))) ** 5)
    np.testing.assert_allclose(found[:2], np.repeat(rates[:2, -2:].mean(axis=1, keepdims=True), 5, axis=1))


def test_nordpred_gives_the_published_norwegian_example():
    names = ("colon-men-Norway", "men-Norway", "men-Norway-pred")
    files = [shared(f"data/third_party/exports/nordpred/{name}.txt") for name in names]
    cases, exposure, future = (pd.read_csv(file, index_col=0).to_numpy(dtype=float) for file in files)
    assert round((nordpred(cases, exposure, 5, first=4) * future)[:, -1].sum()) == 7453


@pytest.mark.parametrize("periods", [3, 4, 6, 8])
@pytest.mark.parametrize("bend", [0, 0.03])
@pytest.mark.parametrize("size", [1e4, 1e6])
def test_nordpred_agrees_with_another_implementation(peers, periods, bend, size):
    rng, time = np.random.default_rng(periods), np.arange(periods)
    exposure = size * rng.uniform(0.8, 1.2, (18, periods))
    log_rates = -11 + 0.4 * np.arange(18)[:, None] + 0.1 * time - bend * time**2 + rng.normal(0, bend, exposure.shape)
    cases = rng.poisson(exposure * np.exp(log_rates)).astype(float)
    first = first_modelled_age(cases)
    assert first == next((age for age in range(9) if cases[age:].min() >= 10), 9)
    theirs = peers["nordpred"](cases, exposure, 4, first, first + 1)
    np.testing.assert_allclose(nordpred(cases, exposure, 4, first), theirs, rtol=1e-5)
