import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import inlapy
from inlapy.errors import UnidentifiedError
from inlapy.families.family import Observations, read_family
from inlapy.lgm.censoring import Censored
from inlapy.mortality.counts import totals
from inlapy.posterior.fit import internals

POISSON = "zero_inflated_poisson"
DATA = Observations(np.array([0.0, 0, 0, 1, 12]), np.array([0.5, 3, 6, 2, 10]))
ETA = np.array([-0.4, 0.1, 0.2, 0.3, -0.2])
both = pytest.mark.parametrize("values", [[0.3], [6.0, 0.3]], ids=["poisson", "negative binomial"])


def build(values):
    kind, call = read_family(POISSON if len(values) == 1 else "zeroinflatednbinomial1")
    return kind(call, DATA)


def probability(count, mean, values):
    *size, zero = values
    base = stats.nbinom(size[0], size[0] / (size[0] + mean)) if size else stats.poisson(mean)
    return zero * (count == 0) + (1 - zero) * base.pmf(count)


def slope(function, point):
    return (np.asarray(function(point + 1e-5)) - np.asarray(function(point - 1e-5))) / 2e-5


@both
def test_density_and_moments_equal_the_mixture(values):
    family, mean, counts = build(values), DATA.exposure * np.exp(ETA), np.arange(200)[:, None]
    density = family.log_density(DATA, ETA, values) + family.constant(DATA)
    np.testing.assert_allclose(density, np.log(probability(DATA.response, mean, values)))
    masses = probability(counts, mean, values)
    centre = (counts * masses).sum(axis=0)
    variance = ((counts - centre) ** 2 * masses).sum(axis=0)
    np.testing.assert_allclose(family.share_at_risk(values) * mean, centre)
    np.testing.assert_allclose(family.variance(DATA.exposure, ETA, values), variance)
    draws = family.simulate(DATA.exposure, np.tile(ETA, (10_000, 1)), values, np.random.default_rng(0))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - centre), 5 * np.sqrt(variance) / 100)
    np.testing.assert_allclose((draws == 0).mean(axis=0), masses[0], atol=0.025)


@both
@pytest.mark.parametrize("suppressed", [False, True])
def test_derivatives_are_exact_where_the_weight_is_negative(values, suppressed):
    family, data = build(values), DATA
    if suppressed:
        family, data = Censored.of(family, DATA.response, DATA.response + 2, DATA.exposure)

    def terms(eta, values):
        return np.array([family.log_density(data, eta, values), *family.derivatives(data, eta, values)])

    _, score, weight = terms(ETA, values)
    assert weight.min() < 0
    expected = [score, -weight, -family.third_derivative(data, ETA, values)]
    np.testing.assert_allclose(slope(lambda eta: terms(eta, values), ETA), expected, atol=1e-6)
    for found, direction in zip(family.parameter_derivatives(data, ETA, values), np.eye(len(values)), strict=True):
        along = slope(lambda step, direction=direction: terms(ETA, list(values + step * direction)), 0.0)
        np.testing.assert_allclose(found, along, atol=1e-6)


@pytest.fixture(scope="module")
def table():
    """The last ten counts are known only to be at most 2."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"year": np.arange(150), "exposure": rng.uniform(1, 2, 150), "y_low": np.nan, "y_high": np.nan}
    )
    table["y"] = rng.poisson(1.6 * table["exposure"]) * (rng.random(150) > 0.4).astype(float)
    table.loc[140:, ["y", "y_low", "y_high"]] = np.nan, 0, 2
    return table


@pytest.fixture(scope="module")
def fit(table):
    return inlapy.fit("y ~ 1", table, POISSON, exposure="exposure", method="laplace")


@pytest.fixture(scope="module")
def exact(table):
    """The rate, the zero probability and the posterior mass on a grid."""
    eta, theta = np.meshgrid(np.linspace(-0.1, 1, 45), np.linspace(-2, 0.8, 45))
    rate, zero = np.exp(eta.ravel()), expit(theta.ravel())
    mean = table["exposure"].to_numpy()[:, None] * rate
    observed = probability(table["y"].to_numpy()[:140, None], mean[:140], [zero])
    bounded = sum(probability(count, mean[140:], [zero]) for count in range(3))
    logs = np.log(np.vstack([observed, bounded])).sum(axis=0) + stats.norm.logpdf(theta.ravel(), -1, 5**0.5)
    return rate, zero, np.exp(logs) * (1.1 / 44) * (2.8 / 44)


def moments(values, masses):
    mean = np.average(values, weights=masses)
    return mean, np.average((values - mean) ** 2, weights=masses) ** 0.5


def test_the_posterior_equals_quadrature(fit, exact):
    rate, zero, masses = exact
    found = [fit.fitted()[["rate_mean", "rate_sd"]].iloc[0], fit.hyperparameters[["mean", "sd"]].iloc[0]]
    for own, values in zip(found, (rate, zero), strict=True):
        mean, sd = moments(values, masses)
        np.testing.assert_allclose(own, [mean, sd], atol=0.03 * sd)
    assert fit.log_evidence == pytest.approx(np.log(masses.sum()), abs=0.02)
    assert fit.diagnostics.reliable


def test_counts_totals_and_residuals_allow_for_structural_zeros(fit, exact, table, tmp_path):
    rate, zero, masses = exact
    exposure = table["exposure"].to_numpy()
    per_unit = moments((1 - zero) * rate, masses)[0]
    square = moments((1 - zero) * rate**2, masses)[0]
    variance = exposure * per_unit + exposure**2 * (square - per_unit**2)
    fit.save(tmp_path / "fit.inlapy")
    for rows in (fit.fitted(), inlapy.load(tmp_path / "fit.inlapy").predict(table)):
        np.testing.assert_allclose(rows["count_mean"], exposure * per_unit, rtol=0.005)
        np.testing.assert_allclose(rows["count_sd"], variance**0.5, rtol=0.005)
    assert totals(fit, by=())["expected"].item() == pytest.approx(exposure.sum() * per_unit, rel=0.01)
    np.testing.assert_allclose(internals(fit).response_moments(True), [exposure * per_unit, variance], rtol=0.03)


def test_each_group_s_counts_use_its_own_zero_probability():
    table = pd.DataFrame({"g": np.repeat(["a", "b"], 100), "y": 20.0})
    table.loc[90:159, "y"] = 0
    fit = inlapy.fit("y ~ 1", table, f"{POISSON}(by=g)", method="laplace")
    np.testing.assert_allclose(fit.fitted()["count_mean"].iloc[[0, -1]], [18, 8], rtol=0.02)


@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
@pytest.mark.parametrize(("usual", "zeros"), [(8, 1), (30, 3)])
def test_zeros_with_two_explanations_are_flagged(usual, zeros):
    """Group 0 has a mode at a low rate, and another at the usual rate, where its zeros are structural."""
    table = pd.DataFrame({"g": np.repeat(np.arange(12), zeros), "log_usual": np.log(usual)})
    table["y"] = np.where(table["g"] == 0, 0, usual)
    formula = "y ~ 0 + offset(log_usual) + iid(g, prior=fixed(sd=1.2))"
    fit = inlapy.fit(formula, table, f"{POISSON}(zero_probability=0.1)", method="laplace")
    assert fit.diagnostics.details["convexity"] > 0.05
    assert not fit.diagnostics.reliable


def test_mcmc_is_exact_where_the_row_effects_make_the_posterior_bimodal():
    table = pd.DataFrame({"row": np.arange(3), "y": [0.0, 9, 14]})
    formula = "y ~ 0 + intercept(prior=normal(2.3, 0.001)) + iid(row, prior=fixed(sd=1.2))"
    fit = inlapy.fit(formula, table, f"{POISSON}(zero_probability=0.1)", ess=400, cores=1)
    grid = np.linspace(-5, 9, 400)
    mean, sd = moments(grid, stats.norm.pdf(grid, 2.3, 1.2) * probability(0, np.exp(grid), [0.1]))
    assert fit.diagnostics.method == "mcmc"
    np.testing.assert_allclose(fit.fitted()[["eta_mean", "eta_sd"]].iloc[0], [mean, sd], atol=0.2 * sd)


def test_zeros_on_both_sides_do_not_identify_a_flat_slope():
    table = pd.DataFrame({"x": [-1.0, 0, 0, 1], "y": [0, 3, 4, 0]})
    with pytest.raises(UnidentifiedError, match="improper"):
        inlapy.fit("y ~ rw2(x)", table, POISSON)
