import re
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, gammaln

from inlapy.errors import FormulaError
from inlapy.families.family import FAMILIES, Observations, read_family
from inlapy.hyperpriors import Fixed

DATA = Observations(np.array([0.0, 1, 4, 12, 130, 900]), np.array([3.0, 1, 10, 12, 400, 5000]))
FRACTIONAL = Observations(np.array([0.0, 0.25, 4.5, 11.9, 130.2, 900]), DATA.exposure + 0.3)
ETA = np.array([-0.4, 0.3, -1.2, 0.8, -1.0, -1.7])
CASES = [
    ("poisson", []),
    ("binomial", []),
    ("gaussian", [7.0]),
    *(("negative_binomial", [size]) for size in (0.3, 8.0, 99.0, 101.0, 3000.0)),
]
every_family = pytest.mark.parametrize(("name", "values"), CASES, ids=str)


def build(text, data=DATA):
    kind, call = read_family(text)
    return kind(call, data)


def distribution(name, exposure, eta, values):
    mean = exposure * np.exp(eta)
    return {
        "poisson": lambda: stats.poisson(mean),
        "binomial": lambda: stats.binom(exposure.astype(int), expit(eta)),
        "gaussian": lambda: stats.norm(eta, values[0] / np.sqrt(exposure)),
        "negative_binomial": lambda: stats.nbinom(values[0], values[0] / (values[0] + mean)),
    }[name]()


def slope(function, point, step=4e-3):
    near, far = (np.asarray(function(point + k * step)) - np.asarray(function(point - k * step)) for k in (1, 2))
    return (8 * near - far) / (12 * step)


def test_every_family_has_a_case():
    """The others are in test_zero_inflated.py."""
    assert {kind.name for kind in FAMILIES.values() if kind.is_concave} == {name for name, _ in CASES}


@every_family
def test_density_equals_scipy(name, values):
    family, known = build(name), distribution(name, DATA.exposure, ETA, values)
    expected = known.logpdf(DATA.response) if name == "gaussian" else known.logpmf(DATA.response)
    np.testing.assert_allclose(family.log_density(DATA, ETA, values) + family.constant(DATA), expected, rtol=1e-10)


def test_fractional_counts_are_used_as_they_are():
    family, count, mean = build("poisson"), FRACTIONAL.response, FRACTIONAL.exposure * np.exp(ETA)
    expected = count * np.log(mean) - mean - gammaln(count + 1)
    np.testing.assert_allclose(family.log_density(FRACTIONAL, ETA, []) + family.constant(FRACTIONAL), expected)


@every_family
def test_derivatives_by_the_predictor(name, values):
    family, data = build(name), FRACTIONAL
    score, weight = family.derivatives(data, ETA, values)
    bend, weight_slope = slope(lambda eta: family.derivatives(data, eta, values), ETA)
    np.testing.assert_allclose(score, slope(lambda eta: family.log_density(data, eta, values), ETA), rtol=1e-7)
    np.testing.assert_allclose(weight, -bend, rtol=1e-7)
    np.testing.assert_allclose(family.third_derivative(data, ETA, values), -weight_slope, rtol=1e-7)
    assert (weight > 0).all()


@pytest.mark.parametrize(("name", "values"), [case for case in CASES if case[1]], ids=str)
def test_derivatives_by_the_parameter(name, values):
    family, data = build(name), FRACTIONAL

    def terms(value):
        return [family.log_density(data, ETA, [value]), *family.derivatives(data, ETA, [value])]

    (derivatives,) = family.parameter_derivatives(data, ETA, values)
    np.testing.assert_allclose(derivatives, slope(terms, values[0], 5e-3 * values[0]), rtol=1e-6)


@pytest.mark.parametrize("size", [1e-5, 50.0, 1e6, 1e15])
def test_negative_binomial_keeps_its_digits_at_any_size(size):
    def exact(count, mean, size):
        rising = sum((size + k).ln() - Decimal(k + 1).ln() for k in range(count))
        return rising + size * (size / (size + mean)).ln() + count * (mean / (size + mean)).ln()

    family, data, eta = build("negbin"), Observations(np.array([0.0, 40]), np.array([1e12, 25])), np.zeros(2)
    with localcontext(prec=80):
        rows = [(int(count), Decimal(mean)) for count, mean in zip(data.response, data.exposure, strict=True)]
        at, step = Decimal(size), Decimal(size) / 10**20
        densities = [float(exact(*row, at)) for row in rows]
        slopes = [float((exact(*row, at + step) - exact(*row, at - step)) / (2 * step)) for row in rows]
    np.testing.assert_allclose(family.log_density(data, eta, [size]) + family.constant(data), densities, rtol=1e-9)
    by_size = family.parameter_derivatives(data, eta, [size])[0][0]
    np.testing.assert_allclose(size * by_size, size * np.array(slopes), rtol=1e-9, atol=1e-12)


@pytest.mark.filterwarnings("error")
@every_family
def test_far_predictors_give_finite_values(name, values):
    family = build(name)
    for eta in (np.full(6, -60.0), np.full(6, 60.0)):
        terms = [family.log_density(DATA, eta, values), family.third_derivative(DATA, eta, values)]
        assert np.isfinite([*terms, *family.derivatives(DATA, eta, values)]).all()
        assert np.isfinite(family.parameter_derivatives(DATA, eta, values)).all()


@every_family
def test_simulated_moments(name, values):
    family, known, count = build(name), distribution(name, DATA.exposure, ETA, values), 40_000
    draws = family.simulate(DATA.exposure, np.tile(ETA, (count, 1)), values, np.random.default_rng(0))
    for sample, expected in [(draws, known.mean()), ((draws - known.mean()) ** 2, known.var())]:
        np.testing.assert_array_less(np.abs(sample.mean(axis=0) - expected), 5 * sample.std(axis=0) / np.sqrt(count))
    np.testing.assert_allclose(family.rate(ETA) * (DATA.exposure if family.counts else 1), known.mean())


@every_family
def test_rows_that_share_a_predictor_get_independent_draws(name, values):
    family, rng = build(name), np.random.default_rng(0)
    assert len(np.unique(family.simulate(np.full(50, 100.0), np.zeros(1), values, rng))) > 5
    if values:
        draws = family.simulate(np.full(1, 100.0), np.zeros(1), [np.full(50, values[0])], rng)
        assert len(np.unique(draws)) > 5


def test_a_fraction_of_a_trial_keeps_the_mean():
    draws = build("binomial").simulate(np.full(40_000, 2.5), np.zeros(40_000), [], np.random.default_rng(0))
    assert draws.mean() == pytest.approx(1.25, abs=5 * draws.std() / 200)


@pytest.mark.parametrize("name", ["poisson", "binomial", "gaussian"])
@pytest.mark.parametrize(
    ("mean", "sd"), [(-3, 0), (-8, 0.1), (0.5, 1), (-2, 1.41), (-6, 1.42), (14, 2), (1, 5), (-4, 12)]
)
def test_rate_moments_equal_quadrature(name, mean, sd):
    family, grid = build(name), np.linspace(-36, 36, 20_001)
    weights, rates = stats.norm.pdf(grid) * (grid[1] - grid[0]), family.rate(mean + sd * grid)
    centre = weights @ rates
    expected = [[centre], [np.sum((np.sqrt(weights) * (rates - centre)) ** 2)]]
    moments = family.rate_moments(np.array([mean], dtype=float), np.array([sd**2], dtype=float))
    np.testing.assert_allclose(moments, expected, rtol=1e-5, atol=1e-20)


@every_family
def test_the_guess_is_near_each_row_s_best_predictor(name, values):
    family = build(name)
    score, weight = family.derivatives(DATA, family.guess(DATA), values)
    assert (np.abs(score) <= np.sqrt(weight)).all()


@every_family
def test_escapes_are_where_the_density_keeps_rising(name, values):
    family = build(name)
    low, high = (family.derivatives(DATA, np.full(6, eta), values)[0] for eta in (-25.0, 25.0))
    expected = (high > 0).astype(float) - (low < 0) if family.counts else 0
    np.testing.assert_array_equal(family.escapes(DATA), expected)


def test_a_binomial_count_must_not_exceed_its_trials():
    holds, _ = build("binomial").rule(Observations(np.array([3.0, 4]), np.array([3.0, 3])))
    assert holds.tolist() == [True, False]


@pytest.mark.parametrize(
    ("text", "name", "priors"),
    [
        (" Poisson ", "poisson", {}),
        ("Negative-Binomial", "negative_binomial", {"size": "pc(7)"}),
        ("nbinomial(size=gamma(2, 0.1))", "negative_binomial", {"size": "gamma(2, 0.1)"}),
        ("negbin(size=fixed(5))", "negative_binomial", {"size": "fixed(5)"}),
        ("normal(prior=pc(2, 0.05))", "gaussian", {"sd": "pc(2, 0.05)"}),
    ],
)
def test_names_and_options(text, name, priors):
    family = build(text)
    assert (family.name, {key: prior.text for key, prior in family.parameters.items()}) == (name, priors)


def test_a_known_gaussian_precision():
    assert build("gaussian(prior=fixed(precision=4))").parameters == {"sd": Fixed(0.5, "fixed(precision=4)")}


@pytest.mark.parametrize(
    ("response", "prior"),
    [([1e6 - 100, 1e6 + 100], "pc(300, 0.01)"), ([0.1] * 3, "pc(3, 0.01)"), ([], "pc(3, 0.01)")],
)
def test_the_default_gaussian_prior_follows_the_spread_if_there_is_one(response, prior):
    data = Observations(np.array(response), np.ones(len(response)))
    assert build("gaussian", data).parameters["sd"].text == prior


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("poison", "Did you mean 'poisson'?"),
        ("gaussian(0.1)", "by name"),
        ("poisson() + 1", "by name"),
        ("gaussian(prio=pc(1, 0.1))", "Did you mean 'prior'?"),
        ("poisson(size=1)", "takes no options"),
        ("negbin(size=5)", "fixed(size)"),
        ("negbin(size=fixed(0))", "must be positive"),
        ("negbin(size=", "never closed"),
        (None, "not NoneType"),
    ],
)
def test_errors(text, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        build(text)
