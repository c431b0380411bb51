import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import inlapy
from inlapy.errors import InputError
from inlapy.models import gong
from validation.incomplete_data import CLEAR_SLOPE, hide
from validation.simulations import changing_drift

NOISE, STEP, SLAB, DIFFUSE = 0.1, 0.05, 0.01, 1e4


def kalman_smoother(residuals, beta, slab):
    """The state is (kappa_t, theta1, theta2). Returns its smoothed means and variances, and the log likelihood."""
    mean, variance = np.zeros(3), np.diag([DIFFUSE, DIFFUSE, slab**2])
    filtered, predicted, log_likelihood = [], [], 0.0
    for t, year in enumerate(residuals.T, 1):
        move = np.eye(3)
        if t > 1:
            move[0, 1:] = 1, t
            mean, variance = move @ mean, move @ variance @ move.T + np.diag([STEP**2, 0, 0])
        predicted.append((move, mean, variance))
        for value, loading in zip(year[~np.isnan(year)], beta[~np.isnan(year)], strict=True):
            spread, surprise = loading**2 * variance[0, 0] + NOISE**2, value - loading * mean[0]
            gain = loading * variance[0] / spread
            mean, variance = mean + gain * surprise, variance - spread * np.outer(gain, gain)
            log_likelihood -= (np.log(spread) + surprise**2 / spread) / 2
        filtered.append((mean, variance))
    smoothed = [filtered[-1]]
    for (mean, variance), (move, ahead, spread) in zip(filtered[-2::-1], predicted[:0:-1], strict=True):
        gain = variance @ move.T @ np.linalg.pinv(spread, 1e-14)
        later_mean, later_variance = smoothed[0]
        smoothed.insert(0, (mean + gain @ (later_mean - ahead), variance + gain @ (later_variance - spread) @ gain.T))
    return np.array([own for own, _ in smoothed]), np.array([np.diag(own) for _, own in smoothed]), log_likelihood


def test_the_period_effects_conditional_is_a_kalman_smoothers():
    """Given alpha, beta, the log rates and the scales, the model is a state-space model (Gong et al., section 3.1)."""
    rng, years = np.random.default_rng(0), np.arange(1, 17)
    alpha, beta = np.linspace(-1, 1, 5), np.array([0.3, 0.25, 0.2, 0.15, 0.1])
    kappa = np.cumsum(-0.1 - 0.008 * years + rng.normal(0, STEP, len(years)))
    residuals = np.outer(beta, kappa) + rng.normal(0, NOISE, (5, len(years)))
    residuals[(rng.random(residuals.shape) < 0.2) | (years == 9)] = np.nan
    table = pd.DataFrame({"year": np.tile(years, 5), "alpha": alpha.repeat(16), "beta": beta.repeat(16)})
    table["log_rate"] = table["alpha"] + residuals.ravel()
    walk = (
        f"rw1(year, name='kappa', sum=None, drift=True, slope=spike(0.5, {SLAB}), scale=False, prior=fixed(sd={STEP}))"
    )
    formula, family = f"log_rate ~ 0 + offset(alpha) + beta * {walk}", f"gaussian(prior=fixed(sd={NOISE}))"
    fit = inlapy.fit(formula, table.dropna(), family=family, method="laplace")

    means, variances, evidence = zip(*(kalman_smoother(residuals, beta, slab) for slab in (0, SLAB)), strict=True)
    chance = expit(evidence[1] - evidence[0])
    assert 0.1 < chance < 0.9
    assert fit.selection["probability"].item() == pytest.approx(chance, abs=1e-4)
    mean = np.average(means, axis=0, weights=[1 - chance, chance])
    variance = np.average(variances + (means - mean) ** 2, axis=0, weights=[1 - chance, chance])
    np.testing.assert_allclose(fit.effects["kappa"]["mean"], mean[:, 0], atol=1e-4)
    np.testing.assert_allclose(fit.effects["kappa"]["sd"], variance[:, 0] ** 0.5, rtol=1e-3)
    assert fit.effects["kappa.slope"]["mean"].item() == pytest.approx(mean[-1, 2], rel=1e-3)


@pytest.mark.parametrize("priors", ["default", "published"])
def test_effects_meet_gongs_constraints(priors):
    draws = inlapy.fit(gong(priors=priors), changing_drift(0), method="laplace").sample(20)
    np.testing.assert_allclose(draws["alpha"].sum(axis=1), 0, atol=1e-6)
    np.testing.assert_allclose(draws["beta"].sum(axis=1), 1, atol=1e-6)


@pytest.mark.parametrize("constraint", ["gong", "weighted"])
def test_a_clear_change_of_drift_is_found_and_none_is_invented(constraint):
    def chances(slope):
        fits = (
            inlapy.fit(gong(constraint=constraint), changing_drift(slope, seed=s), method="laplace") for s in range(3)
        )
        return [fit.selection["probability"].item() for fit in fits]

    assert np.median(chances(0)) < 0.4
    assert min(chances(2 * CLEAR_SLOPE)) > 0.95


def test_hidden_counts_and_exposures_get_intervals():
    table = inlapy.datasets.load("denmark_mortality").query("sex == 'male' and 30 <= age < 90")
    hidden, _ = hide(table)
    unknown = hidden & (table["age"] % 7 == 0)
    given = table.assign(deaths=table["deaths"].mask(hidden), exposure=table["exposure"].mask(unknown))
    fitted = inlapy.fit(gong(), given, method="laplace").fitted()
    assert np.isfinite(fitted["rate_q975"]).all()
    assert fitted["count_mean"].isna().equals(unknown)
    covered = table["deaths"].between(fitted["count_q025"], fitted["count_q975"])
    assert 0.92 <= covered[hidden & ~unknown].mean() <= 0.98


def test_published_priors_need_the_published_constraints():
    with pytest.raises(InputError, match="constraint="):
        gong(priors="published", constraint="weighted")
