"""Counts that are known only by their bounds."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import inlapy
from inlapy.errors import DataError, UnidentifiedError
from inlapy.fitting import build_model

NONE, AREAS = np.nan, 150
# The last two rows are exact, since a response overrules its bounds, and missing.
TABLE = pd.DataFrame(
    {
        "y": [NONE, NONE, NONE, NONE, NONE, 4, NONE],
        "y_low": [0, 1, 3, 0.5, 10, 0, NONE],
        "y_high": [15, 9, 3, 4.5, 40, 15, NONE],
        "n": [30, 20, 10, 12, 25, 9, 5],
    }
)
LOW, HIGH, TRIALS = np.array([0, 1, 3, 1, 10, 4]), np.array([15, 9, 3, 4, 40, 4]), TABLE["n"].to_numpy()[:6]
DISTRIBUTIONS = {
    "poisson": ([], lambda eta: stats.poisson(TRIALS * np.exp(eta))),
    "negative_binomial": ([2.5], lambda eta: stats.nbinom(2.5, 2.5 / (2.5 + TRIALS * np.exp(eta)))),
    "binomial": ([], lambda eta: stats.binom(TRIALS, special.expit(eta))),
}


@pytest.mark.parametrize("family", DISTRIBUTIONS)
@pytest.mark.parametrize("eta", [-9, -1.5, 0.3, 4])
def test_the_likelihood_and_its_derivatives(family, eta):
    values, distribution = DISTRIBUTIONS[family]
    counts, step = np.arange(41)[:, None], 0.01
    inside = (counts >= LOW) & (counts <= HIGH)
    exact = [special.logsumexp(distribution(eta + k * step).logpmf(counts), 0, inside) for k in range(-2, 3)]
    stencils = [[0, 0, 12, 0, 0], [1, -8, 0, 8, -1], [1, -16, 30, -16, 1], [-6, 12, 0, -12, 6]]
    expected = np.array(stencils) / 12 / step ** np.arange(4)[:, None] @ exact
    likelihood, at = build_model("y ~ 1", TABLE, family, "n").likelihood, np.full(7, float(eta))
    density = likelihood.log_density(at, values) + likelihood.constant
    found = [density, *likelihood.derivatives(at, values), likelihood.third_derivative(at, values)]
    for ours, theirs, tolerance in zip(found, expected, (1e-10, 1e-6, 1e-6, 1e-3), strict=True):
        np.testing.assert_allclose(ours, np.append(theirs, 0), tolerance, tolerance)


@pytest.mark.parametrize(
    ("family", "low", "high", "n", "message"),
    [
        ("poisson", 5, 2, 10, "must enclose"),
        ("poisson", -1, 2, 10, "must enclose"),
        ("poisson", 1, NONE, 10, "must enclose"),
        ("poisson", 1, np.inf, 10, "y_high"),
        ("poisson", 1, 9, 0, "cannot have a positive count"),
        ("binomial", 5, 9, 4, "must not exceed its trials"),
    ],
)
def test_impossible_bounds_name_their_row(family, low, high, n, message):
    table = pd.DataFrame({"y": [3, NONE], "y_low": [NONE, low], "y_high": [NONE, high], "n": [10, n]})
    with pytest.raises(DataError, match=f"(?s){message}.*row 1"):
        inlapy.fit("y ~ 1", table, family, "n")


@pytest.mark.parametrize(("family", "n"), [("poisson", 5), ("binomial", 50), ("binomial", 15)])
def test_bounds_from_zero_cannot_hold_a_flat_level(family, n):
    table = pd.DataFrame({"y": [20, NONE], "y_low": 0, "y_high": 15, "n": [50, n], "s": ["a", "b"]})
    with pytest.raises(UnidentifiedError, match="Intercept"):
        inlapy.fit("y ~ intercept(by=s)", table, family, "n")


def suppressed_table():
    """Independent rates, so that coverage is close to a binomial share. Over half of the counts are under 16."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"area": np.repeat(range(AREAS), 2), "n": np.tile([1000, 4000], AREAS)})
    table["true"] = (-5.1 + 0.4 * rng.normal(size=AREAS))[table["area"]]
    counts = pd.Series(rng.poisson(table["n"] * np.exp(table["true"])))
    return table.assign(y=counts.mask(counts < 16), y_low=0, y_high=15)


def coverage_and_bias(table, **options):
    rows = inlapy.fit("y ~ iid(area)", table, exposure="n", **options).fitted()
    covered = np.exp(rows["true"]).between(rows["rate_q025"], rows["rate_q975"])
    return covered.mean(), (rows["eta_mean"] - rows["true"]).mean()


@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
@pytest.mark.parametrize("method", ["laplace", "mcmc"])
def test_suppressed_counts_cover_the_true_rates(method):
    coverage, bias = coverage_and_bias(suppressed_table(), method=method, ess=100, cores=1)
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / AREAS))
    # The error of the overall level is about that of a mean over areas of 30 events each.
    assert abs(bias) < 3 * 0.18 / np.sqrt(AREAS)


def test_suppressed_counts_taken_as_missing_overstate_the_rates():
    coverage, bias = coverage_and_bias(suppressed_table().drop(columns=["y_low", "y_high"]), method="laplace")
    assert bias > 6 * 0.18 / np.sqrt(AREAS)
    assert coverage < 0.95 - 2 * np.sqrt(0.95 * 0.05 / AREAS)
