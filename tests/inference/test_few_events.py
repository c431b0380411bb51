"""Skewed marginals and draws, against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import inlapy

LIMITS = [0.025, 0.5, 0.975]
ETA, RATE = ([f"{quantity}_{name}" for name in ("q025", "q50", "q975")] for quantity in ("eta", "rate"))
GRID = np.linspace(-22, 8, 1201)


def laplace(formula, table, **options):
    fit = inlapy.fit(formula, pd.DataFrame(table), method="laplace", **options)
    assert fit.diagnostics.reliable
    return fit


def on_grid(log_density):
    """The shares of `GRID`, their quantiles and their sd."""
    shares = np.exp(log_density - logsumexp(log_density))
    sd = np.sqrt(shares @ GRID**2 - (shares @ GRID) ** 2)
    return shares, np.interp(LIMITS, np.cumsum(shares) - shares / 2, GRID), sd


@pytest.mark.parametrize("events", [1, 2, 3, 5, 10, 20])
def test_one_rate_has_the_gamma_posterior(events):
    fit, exact = laplace("y ~ 1", {"y": [events, 0, 0]}), stats.gamma(events, scale=1 / 3)
    fitted = fit.fitted().iloc[0]
    np.testing.assert_allclose(fitted[RATE], exact.ppf(LIMITS), rtol=0.03)
    np.testing.assert_allclose(fitted[["rate_mean", "rate_sd"]], [exact.mean(), exact.std()], rtol=0.015)
    assert fit.log_evidence == pytest.approx(-np.log(events) - events * np.log(3), abs=0.02)
    marginal, points = fit.marginal("Intercept"), np.log(exact.ppf([0.1, 0.5, 0.9]))
    np.testing.assert_allclose(marginal.density(points), exact.pdf(np.exp(points)) * np.exp(points), rtol=0.05)
    assert marginal.cdf(points[0]) == pytest.approx(0.1, abs=0.004)
    low, high = np.exp(marginal.hdi())
    assert exact.pdf(low) * low == pytest.approx(exact.pdf(high) * high, rel=0.25)


@pytest.mark.parametrize(
    ("family", "row", "log_likelihood"),
    [
        ("poisson", {"y": 0}, lambda eta: -np.exp(eta)),
        ("poisson", {"y": np.nan, "y_low": 0, "y_high": 9}, lambda eta: stats.poisson.logcdf(9, np.exp(eta))),
        ("binomial", {"y": 1}, lambda eta: np.log(expit(eta))),
        ("negative_binomial(size=fixed(2))", {"y": 0}, lambda eta: -2 * np.log1p(np.exp(eta) / 2)),
    ],
)
def test_many_rows_that_meet_one_wall(family, row, log_likelihood):
    mean = -3 if family == "binomial" else -1
    sd = 2 if family == "binomial" else 3
    fit = laplace(f"y ~ intercept(prior=normal({mean}, {sd}))", [row] * 12, family=family)
    each = np.fmax(log_likelihood(GRID), -1e4)
    shares, limits, spread = on_grid(12 * each + stats.norm.logpdf(GRID, mean, sd))
    np.testing.assert_allclose(fit.fitted()[ETA].iloc[0], limits, atol=0.06 * spread)
    np.testing.assert_allclose(fit.predict(fit.data[:1], draws=20_000)[ETA].iloc[0], limits, atol=0.12 * spread)
    rate = shares @ (expit(GRID) if family == "binomial" else np.exp(GRID))
    assert fit.fitted()["rate_mean"].iloc[0] == pytest.approx(rate, rel=0.06)
    waic = -2 * 12 * (np.log(shares @ np.exp(each)) - (shares @ each**2 - (shares @ each) ** 2))
    assert fit.waic == pytest.approx(waic, abs=0.3)


@pytest.mark.parametrize("second", ["iid(age, prior=fixed(sd=2))", "iid(age, copy, prior=fixed(sd=2))"])
def test_two_walls_that_share_a_level(second):
    """The second term is part of the field, or with one row a level is a row effect."""
    copies = 1 if "copy" in second else 5
    table = {"age": [0] * copies + [1] * copies, "copy": 0, "y": [0] * (2 * copies - 1) + [3]}
    fit = laplace(f"y ~ intercept(prior=normal(0, 2)) + {second}", table)
    pairs = np.stack(np.meshgrid(GRID, GRID, indexing="ij"), axis=-1)
    joint = stats.multivariate_normal(cov=[[8, 4], [4, 8]]).logpdf(pairs)
    joint += 3 * pairs[..., 1] - copies * np.exp(pairs).sum(axis=-1)
    draws = fit.sample(20_000)
    for row, others in ((0, 1), (-1, 0)):
        _, limits, spread = on_grid(logsumexp(joint, axis=others))
        np.testing.assert_allclose(fit.fitted()[ETA].iloc[row], limits, atol=0.1 * spread)
        np.testing.assert_allclose(draws.eta.iloc[:, row].quantile(LIMITS), limits, atol=0.15 * spread)
    total = np.exp(joint - logsumexp(joint)).ravel() @ (copies * np.exp(pairs).sum(axis=-1)).ravel()
    assert draws.rate.sum(axis=1).mean() == pytest.approx(total, rel=0.04)


def test_a_sparse_table_keeps_its_total_and_is_saved_whole(tmp_path):
    testis = inlapy.datasets.load("denmark_testis_cancer").query("year >= 1987 and age < 60")
    table = testis.assign(age=testis["age"] // 5 * 5).groupby(["age", "year"], as_index=False).sum()
    table["deaths"] = np.random.default_rng(0).binomial(table.pop("cases"), 0.03)
    fit = laplace(inlapy.models.apc(), table.assign(exposure=0.03 * table["exposure"]))
    assert fit.fitted()["count_mean"].sum() == pytest.approx(table["deaths"].sum(), rel=0.005)
    assert fit.sample(4000).count.sum(axis=1).mean() == pytest.approx(table["deaths"].sum(), rel=0.02)
    fit.save(tmp_path / "fit.inlapy")
    loaded = inlapy.load(tmp_path / "fit.inlapy")
    pd.testing.assert_frame_equal(loaded.fitted(), fit.fitted())
    pd.testing.assert_frame_equal(loaded.sample(10).eta, fit.sample(10).eta)


@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
@pytest.mark.parametrize(("sd", "reliable"), [(3, True), (10, True), (20, False), (100, False)])
def test_the_upper_limit_of_a_rate_without_events_is_right_or_flagged(sd, reliable):
    table = pd.DataFrame({"group": ["a", "b"], "y": [0, 12], "exposure": 1000.0})
    fit = inlapy.fit(f"y ~ 0 + iid(group, prior=fixed(sd={sd}))", table, exposure="exposure", method="laplace")
    eta = np.linspace(-8 * sd, 0, 100_001)
    masses = np.cumsum(np.exp(-((eta / sd) ** 2) / 2 - 1000 * np.exp(eta)))
    exact = np.interp(0.975, masses / masses[-1], eta)
    assert fit.diagnostics.reliable == reliable
    assert (abs(fit.fitted()["eta_q975"][0] - exact) < 0.05) == reliable


def test_rows_of_one_site_keep_the_spread_of_their_difference():
    """Without events the two row effects keep nearly their prior, and the shared level cancels."""
    table = pd.DataFrame({"row": [0, 1], "y": 0, "exposure": 10.0})
    formula = "y ~ intercept(prior=normal(0, 3)) + iid(row, prior=fixed(sd=0.3))"
    fit = inlapy.fit(formula, table, exposure="exposure", method="laplace")
    eta = fit.sample(4000).eta
    assert fit.diagnostics.details["site_width"] > 0
    assert (eta[0] - eta[1]).std() == pytest.approx(0.3 * np.sqrt(2), rel=0.07)
