"""sum(beta) = 1, against the singular value decomposition of Lee and Carter."""

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.mortality.classical import classical_draws, classical_effects, reported_effects

# The grid of ages has a gap at 65, where a walk has a level that is no age of the table.
AGES, YEARS = np.array([50, 55, 60, 70, 75, 80]), np.arange(2000, 2010)


def population(beta, exposure=1e8):
    rng = np.random.default_rng(0)
    log_rates = (-9 + 0.08 * AGES)[:, None] + np.outer(beta, np.cumsum(rng.normal(-0.05, 0.03, len(YEARS))))
    deaths = rng.poisson(exposure * np.exp(log_rates)).ravel()
    cells = pd.MultiIndex.from_product([AGES, YEARS], names=["age", "year"]).to_frame(index=False)
    return cells.assign(deaths=deaths, exposure=exposure)


def decomposition(table):
    logs = np.log(table["deaths"] / table["exposure"]).to_numpy().reshape(len(AGES), -1)
    left, values, right = np.linalg.svd(logs - logs.mean(axis=1, keepdims=True))
    return left[:, 0] / left[:, 0].sum(), values[0] * right[0] * left[:, 0].sum()


@pytest.fixture(scope="module")
def fit():
    return inlapy.fit(inlapy.models.lee_carter(constraint="sum"), population(np.linspace(2, 0.5, 6)), method="laplace")


def test_effects_match_the_decomposition(fit):
    (beta, kappa), effects = decomposition(fit.data), classical_effects(fit)
    np.testing.assert_allclose(effects["beta"]["mean"].loc[AGES], beta, atol=0.001)
    np.testing.assert_allclose(effects["kappa"]["mean"], kappa, atol=0.01)
    assert effects["kappa.drift"]["mean"].item() == pytest.approx(np.diff(kappa).mean(), abs=0.005)


def test_every_draw_sums_to_one_and_keeps_its_products(fit):
    draws, original = classical_draws(fit, 50), fit.sample(50)
    np.testing.assert_allclose(draws["beta"][AGES].sum(axis=1), 1)
    np.testing.assert_allclose(draws["beta"][55] * draws["kappa"][2003], original["beta"][55] * original["kappa"][2003])


def test_the_table_follows_the_option(fit):
    table, own = reported_effects(fit), fit.effects_table()
    assert table.query("term == 'beta' and level != '65'")["mean"].sum() == pytest.approx(1)
    pd.testing.assert_frame_equal(table.query("term == 'alpha'"), own.query("term == 'alpha'"))
    plain = inlapy.fit(inlapy.models.lee_carter(), fit.data, method="laplace")
    pd.testing.assert_frame_equal(reported_effects(plain), plain.effects_table())


def test_each_group_has_its_own_scale():
    tables = {"a": population(np.linspace(2, 0.5, 6)), "b": population(np.linspace(0.5, 1, 6))}
    formula = """deaths ~ 0 + rw1(age, sum=None, by=place)
      + rw1(year, name='kappa', drift=True, by=place) * iid(age, name='beta', mean=1, weights=deaths, by=place)"""
    data = pd.concat(tables, names=["place"]).reset_index("place")
    effects = classical_effects(inlapy.fit(formula, data, exposure="exposure", method="laplace"), 200)
    for place, table in tables.items():
        np.testing.assert_allclose(effects["kappa"]["mean"][place], decomposition(table)[1], atol=0.02)


def test_a_sum_near_zero_warns():
    table = population(np.array([-1.5, -1, -0.5, 0.5, 1, 1.5]))
    with pytest.warns(inlapy.InlapyWarning, match="close to zero"):
        classical_draws(inlapy.fit(inlapy.models.lee_carter(), table, method="laplace"), 200)


def test_a_linear_model_has_nothing_to_rescale(fit):
    with pytest.raises(inlapy.InputError, match="nothing to rescale"):
        classical_effects(inlapy.fit(inlapy.models.cbd(), fit.data, method="laplace"))
