"""surface() against a Gaussian process whose covariance is written out densely."""

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import BSpline
from scipy.stats import multivariate_normal

import inlapy

AGES, YEARS, LATER = np.array([0, 1, 5, 12, 20, 29]), np.arange(2000, 2008), np.arange(2008, 2013)
SD, NOISE, DRAWS = 0.3, 0.2, 8000
# Steps of 3 years from the last one. The first four span the fitted years.
KNOTS, FITTED_KNOTS = np.arange(1998, 2014, 3), 4


def cells(years):
    return pd.MultiIndex.from_product([years, AGES], names=["year", "age"]).to_frame(index=False)


def covariance(rows, memory):
    splines = BSpline.design_matrix(rows["age"].to_numpy(float), np.arange(-20, 51, 10.0), 2).toarray()
    across = splines @ np.exp(-np.abs(np.subtract.outer(*[np.arange(5) * 10] * 2)) / 25) @ splines.T
    apart = np.abs(np.subtract.outer(KNOTS[1:], KNOTS[1:]))
    changes = 3 * (apart == 0) if memory is None else 9 * np.exp(-apart / memory)
    paths = np.tri(len(KNOTS), len(KNOTS) - 1, -1)
    paths -= paths[:FITTED_KNOTS].mean(axis=0)
    at_rows = np.column_stack([np.interp(rows["year"], KNOTS, path) for path in paths.T])
    return SD**2 * across * (at_rows @ changes @ at_rows.T)


def fit_surface(data, options=""):
    formula = f"y ~ 0 + surface(age, year, spacing=10, step=3, reach=25, prior=fixed(sd={SD}){options})"
    return inlapy.fit(formula, data, family=f"gaussian(prior=fixed(sd={NOISE}))", method="laplace")


@pytest.fixture(scope="module")
def data():
    return cells(YEARS).assign(y=lambda rows: np.random.default_rng(0).normal(0.05 * (rows["year"] - 2003), 0.3))


@pytest.mark.parametrize("memory", [None, 7])
def test_evidence_fit_and_forecast_equal_the_dense_process(data, memory):
    fit, count = fit_surface(data, f", memory={memory}" if memory else ""), len(data)
    prior = covariance(cells([*YEARS, *LATER]), memory)
    marginal = prior[:count, :count] + NOISE**2 * np.eye(count)
    gain = np.linalg.solve(marginal, prior[:count]).T
    mean, spread = gain @ data["y"], prior - gain @ prior[:count]
    assert fit.log_evidence == pytest.approx(multivariate_normal(cov=marginal).logpdf(data["y"]), abs=1e-5)
    np.testing.assert_allclose(fit.fitted()["eta_mean"], mean[:count], atol=1e-6)
    np.testing.assert_allclose(fit.fitted()["eta_sd"], np.sqrt(spread.diagonal()[:count]), atol=1e-6)
    future, sds = fit.sample(DRAWS, fit.future_rows(len(LATER))).eta, np.sqrt(spread.diagonal()[count:])
    assert np.abs((future.mean() - mean[count:]) / sds).max() < 4.5 / DRAWS**0.5
    assert np.abs((future.cov() - spread[count:, count:]) / np.outer(sds, sds)).max(axis=None) < 7 / DRAWS**0.5


def test_it_does_not_extrapolate_over_its_first_index(data):
    with pytest.raises(inlapy.DataError, match="between 0 and 30"):
        fit_surface(data).predict(pd.DataFrame({"age": [31], "year": [2003]}))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("surface(age, spacing=1, step=1, reach=1)", "two indices"),
        ("surface(age, year, spacing=1, step=1)", "three lengths"),
        ("surface(age, year, spacing=0, step=1, reach=1)", "spacing= must be positive"),
        ("surface(age, year, spacing=1e-9, step=1, reach=1)", "the limit is"),
        ("kron(surface(age, year, spacing=10, step=3, reach=25), iid(age))", "factor of kron"),
    ],
)
def test_bad_terms_are_refused(data, term, message):
    with pytest.raises(inlapy.InputError, match=message):
        inlapy.fit(f"y ~ {term}", data, family="gaussian")
