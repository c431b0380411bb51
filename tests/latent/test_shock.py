"""shock(), reverting surfaces, unit= and balanced=, against covariances that are written out densely."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from scipy.stats import multivariate_normal

import inlapy
from tests import dense

AGES, SD, DRAWS = np.array([0, 1, 5, 12, 20, 29]), 0.4, 8000


def cells(years):
    return pd.MultiIndex.from_product([years, AGES], names=["year", "age"]).to_frame(index=False)


def over_ages(rows):
    splines = BSpline.design_matrix(rows["age"].to_numpy(float), np.arange(-20, 51, 10.0), 2).toarray()
    return splines @ np.exp(-np.abs(np.subtract.outer(*[np.arange(5) * 10] * 2)) / 25) @ splines.T


def assert_process(term, fitted_years, later_years, over_time):
    """`over_time` is the covariance between all those years."""
    rows, count = cells([*fitted_years, *later_years]), len(fitted_years) * len(AGES)
    data = rows[:count].assign(y=np.random.default_rng(0).normal(0.3, 0.4, count))
    fit = dense.fit_gaussian(f"0 + {term}", data)
    prior = SD**2 * over_ages(rows) * np.kron(over_time, np.ones((len(AGES), len(AGES))))
    marginal = prior[:count, :count] + dense.NOISE**2 * np.eye(count)
    gain = np.linalg.solve(marginal, prior[:count]).T
    mean, sds = gain @ data["y"], np.sqrt((prior - gain @ prior[:count]).diagonal())
    assert fit.log_evidence == pytest.approx(multivariate_normal(cov=marginal).logpdf(data["y"]), abs=1e-5)
    np.testing.assert_allclose(fit.fitted()["eta_mean"], mean[:count], atol=1e-6)
    future = fit.sample(DRAWS, rows[count:]).eta
    assert (np.abs(future.mean() - mean[count:]) <= 4.5 * sds[count:] / DRAWS**0.5).all()
    np.testing.assert_allclose(future.std(), sds[count:], rtol=4.5 / (DRAWS) ** 0.5)


@pytest.mark.parametrize(("step", "first", "last"), [(1, 2003, 2005), (1, 2001, 2001), (5, 2017, 2021)])
def test_a_shock_is_free_while_it_lasts_and_then_fades(step, first, last):
    years = 2000 + step * np.arange(10)
    alive = (years + step > first) & (years <= last + 4)
    apart = np.subtract.outer(years, years)
    responses = np.where(apart >= 0, 0.6 ** np.abs(apart), 0) * np.outer(alive, alive)
    root = responses * 0.5 ** np.maximum(years - last, 0)
    options = f"first={first}, last={last}, spacing=10, reach=25, rho=0.6, lasting=4, prior=fixed(sd={SD})"
    assert_process(f"shock(age, year, {options})", years[:5], years[5:], root @ root.T)


@pytest.mark.parametrize("memory", [None, 7])
def test_a_surface_that_reverts_is_stationary(memory):
    """The knots of the distant past stand in for an endless one."""
    knots = 3 * np.arange(300)
    apart = np.subtract.outer(knots, knots)
    changes = 3 * (apart == 0) if memory is None else 9 * np.exp(-np.abs(apart) / memory)
    responses = np.where(apart >= 0, np.exp(-np.abs(apart) / 20), 0)
    options = f"spacing=10, step=3, reach=25, reversion=20, prior=fixed(sd={SD})" + f", memory={memory}" * bool(memory)
    over_time = (responses @ changes @ responses.T)[-8:, -8:]
    assert_process(f"surface(age, year, {options})", knots[:4], knots[4:8], over_time)


def test_unit_states_a_prior_in_the_units_of_the_index():
    table = dense.table_of(year=range(1990, 2020, 5), copy=range(2))
    years = np.arange(1990, 2020, 5)
    block = dense.Block("kappa", dense.picks(table["year"], years), dense.rw1(years) / SD**2, np.ones(6))
    dense.check(f"rw1(year, name='kappa', scale=False, unit=1, prior=fixed(sd={SD}))", table, block)


def test_balanced_copies_have_slopes_that_add_up_to_zero():
    table = dense.table_of(sex=["f", "m"], year=range(6), copy=range(2))
    design = dense.crossed(dense.picks(table["sex"], ["f", "m"]), dense.picks(table["year"], range(6)))
    precision = np.kron(np.eye(2), dense.ar1(np.arange(6), 0.7)) / SD**2
    block = dense.Block("own", design, precision, np.tile(np.arange(6) - 2.5, 2))
    dense.check(f"ar1(year, name='own', by=sex, rho=0.7, balanced=True, prior=fixed(sd={SD}))", table, block)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("shock(age, year, first=2001, spacing=10, reach=25)", "Write shock"),
        ("shock(age, year, first=2002, last=2001, spacing=10, reach=25)", "cannot end before"),
        ("rw1(year, unit=0)", "unit= must be positive"),
        ("rw1(year, balanced=True)", "needs by="),
        ("iid(age, norm=1, by=sex) * ar1(year, by=sex, balanced=True)", "cannot take balanced="),
    ],
)
def test_bad_terms_are_refused(term, message):
    with pytest.raises(inlapy.InputError, match=message):
        dense.fit_gaussian(term, dense.table_of(sex=["f", "m"], age=range(3), year=range(2000, 2004)))


def spiked(times, spike, **columns):
    """A thousand events a cell, and twice as many at one time."""
    table = pd.DataFrame({"year": times, **columns}).merge(pd.DataFrame({"age": [60, 70, 80]}), how="cross")
    return table.assign(deaths=np.where(table["year"] == times[spike], 2000, 1000))


@pytest.mark.parametrize(
    ("times", "first", "spike"),
    [
        (pd.date_range("2019-01-01", periods=24, freq="MS"), 2020.2, 14),
        (pd.date_range("2019-01-01", periods=24, freq="MS"), 2020, 14),
        (pd.date_range("2018-01-01", periods=12, freq="QS"), 2020, 9),
        (pd.date_range("2019-12-02", periods=20, freq="7D"), 2020.2, 14),
        (2019.5 + np.arange(40) / 52, 2020, 27),
        (np.array([2005, 2010, 2015, 2019, 2021, 2022]), 2020, 4),
    ],
)
def test_every_period_of_a_shock_has_a_level_of_its_own(times, first, spike):
    table = spiked(times, spike)
    term = f"shock(age, year, first={first}, last=2021, spacing=20, reach=40, lasting=1, rho=0.1, prior=fixed(sd=1))"
    fitted = inlapy.fit(f"deaths ~ 1 + {term}", table).fitted()
    np.testing.assert_allclose(fitted["rate_q50"], table["deaths"], rtol=0.04)


@pytest.mark.parametrize(("width", "start"), [(1, 2021), (10, 2011)])
def test_a_shock_starts_with_the_first_period_that_lasts_into_it(width, start):
    table = spiked([1991, 2001, 2011, 2021], 3, year_width=width)
    fit = inlapy.fit("deaths ~ 1 + shock(age, year, name='u', first=2020, last=2022, spacing=20, reach=40)", table)
    assert fit.effects["u"].index.get_level_values(-1).min() == start


@pytest.mark.parametrize(
    "term",
    [
        "rw2(year, prior=fixed(sd=0.1))",
        "surface(age, year, spacing=10, step=2, reach=25, memory=12, prior=fixed(sd=0.1))",
        "surface(age, year, spacing=10, step=2, reach=25, reversion=10, prior=fixed(sd=0.1))",
    ],
)
def test_a_distant_forecast_from_uneven_years_does_not_depend_on_the_years_before_it(term):
    table = cells([1975, 1985, 1992, 1997, 2000]).assign(y=0.0)
    fit = dense.fit_gaussian(term, table)
    rows = fit.future_rows(10)
    is_last = rows["year"] == 2030
    alone = fit.sample(500, rows[is_last]).eta.to_numpy()
    np.testing.assert_allclose(alone, fit.sample(500, rows).eta.to_numpy()[:, is_last], atol=1e-8)


def test_balanced_copies_are_constrained_only_where_they_have_data():
    table = dense.table_of(sex=["f", "m"], year=range(6), copy=range(2))
    table = table[(table["sex"] == "f") | (table["year"] >= 3)].reset_index(drop=True)
    design = dense.crossed(dense.picks(table["sex"], ["f", "m"]), dense.picks(table["year"], range(6)))
    precision = np.kron(np.eye(2), dense.ar1(np.arange(6), 0.7)) / SD**2
    block = dense.Block("own", design, precision, np.r_[np.arange(6) - 2.5, 0, 0, 0, -1, 0, 1])
    dense.check(f"ar1(year, name='own', by=sex, rho=0.7, balanced=True, prior=fixed(sd={SD}))", table, block)
