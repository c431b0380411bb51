import math
import re

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import digamma

from inlapy.errors import FormulaError
from inlapy.families.negative_binomial import PenalisedSize
from inlapy.formula.syntax import parse_expression
from inlapy.hyperpriors import Fixed, GammaPower, read_bounded_prior, read_sd_prior, sd_prior_of


def sd_prior(text):
    return read_sd_prior(parse_expression(text))


def rho_prior(text):
    return read_bounded_prior(parse_expression(text), "rho", -1, 1)


def size_survival(size):
    return -np.expm1(-7 * np.sqrt(2 * (np.log(size) - digamma(size))))


# Each prior, with the distribution function of the value that users see.
CASES = [
    (sd_prior_of(parse_expression("iid(x)")), lambda sd: 1 - 0.01**sd),
    (sd_prior("pc(0.05, 0.2)"), lambda sd: 1 - 0.2 ** (sd / 0.05)),
    (sd_prior("pc(1e15, 0.01)"), lambda sd: 1 - 0.01 ** (sd / 1e15)),
    (sd_prior("gamma(1, 1e-30)"), lambda sd: np.exp(-1e-30 / sd**2)),
    (sd_prior("gamma(1, 5e-5)"), lambda sd: stats.gamma.sf(sd**-2, 1, scale=1 / 5e-5)),
    (sd_prior("gamma(rate=2, shape=3.5)"), lambda sd: stats.gamma.sf(sd**-2, 3.5, scale=1 / 2)),
    (sd_prior("half_normal(0.3)"), stats.halfnorm(scale=0.3).cdf),
    (sd_prior("half_cauchy(25)"), stats.halfcauchy(scale=25).cdf),
    (sd_prior("half_t(3, 2.5)"), lambda sd: 2 * stats.t.cdf(sd / 2.5, 3) - 1),
    (sd_prior("uniform(0, 3)"), stats.uniform(0, 3).cdf),
    (sd_prior("uniform(0.5, 2)"), stats.uniform(0.5, 1.5).cdf),
    (GammaPower(2, 0.1, power=1), stats.gamma(2, scale=10).cdf),
    (PenalisedSize(7), lambda size: 1 - size_survival(size)),
    (rho_prior("uniform()"), stats.uniform(-1, 2).cdf),
    (rho_prior("uniform(0.2, 0.7)"), stats.uniform(0.2, 0.5).cdf),
    (rho_prior("beta(5, 1.5)"), stats.beta(5, 1.5, -1, 2).cdf),
    (rho_prior("normal(0.5, 0.15**-0.5)"), lambda rho: stats.norm.cdf(np.log((1 + rho) / (1 - rho)), 0.5, 0.15**-0.5)),
]
PRIORS = [prior for prior, _ in CASES]
NAMES = [prior.text for prior in PRIORS]


def mass(prior, low, high):
    points = np.clip(prior.centre + np.array([-3, 0, 3]), low, high)
    return integrate.quad(lambda theta: math.exp(prior.log_density(theta)[0]), low, high, points=points)[0]


@pytest.mark.parametrize("prior", PRIORS, ids=NAMES)
def test_density_integrates_to_one_within_its_bounds(prior):
    assert mass(prior, *prior.bounds) == pytest.approx(1, abs=1e-6)
    assert 0.1 < mass(prior, prior.bounds[0], prior.centre) < 0.9


@pytest.mark.parametrize(("prior", "distribution"), CASES, ids=NAMES)
def test_the_value_has_the_stated_distribution(prior, distribution):
    for theta in prior.centre + np.array([-2, -0.5, 0, 1, 4]):
        assert mass(prior, prior.bounds[0], theta) == pytest.approx(distribution(prior.value(theta)), abs=1e-7)


@pytest.mark.parametrize("prior", PRIORS, ids=NAMES)
def test_slopes_equal_finite_differences(prior):
    step = 1e-4
    for theta in np.linspace(*prior.bounds, 41):
        rise = prior.log_density(theta + step)[0] - prior.log_density(theta - step)[0]
        assert prior.log_density(theta)[1] == pytest.approx(rise / (2 * step), rel=1e-6, abs=1e-7)
        below, value, above = prior.value(theta + np.array([-step, 0, step]))
        assert prior.value_and_slope(theta) == pytest.approx((value, (above - below) / (2 * step)), abs=1e-11, rel=1e-6)


@pytest.mark.parametrize("log_precision", [-3.0, 0.0, 4.0, 15.0])
def test_pc_equals_r_inla_s_density_of_the_log_precision(log_precision):
    rate = -math.log(0.05) / 3
    expected = math.log(rate / 2) - log_precision / 2 - rate * math.exp(-log_precision / 2)
    assert sd_prior("pc(3, 0.05)").log_density(-log_precision / 2)[0] - math.log(2) == pytest.approx(expected)


def test_the_size_prior_is_continuous_where_its_series_takes_over():
    below, above = (PenalisedSize(7).log_density(math.log(100) + step) for step in (-1e-12, 1e-12))
    assert below == pytest.approx(above, abs=1e-9)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        (sd_prior("fixed(sd=4)"), 4),
        (sd_prior("fixed(precision=4)"), 0.5),
        (rho_prior("fixed(0.3)"), 0.3),
        (rho_prior("-1/2"), -0.5),
    ],
)
def test_fixed_values(setting, value):
    assert isinstance(setting, Fixed)
    assert setting.value == value


@pytest.mark.parametrize(
    ("read", "text", "message"),
    [
        (sd_prior, "fixed(2)", "fixed(sd=...) or fixed(precision=...)"),
        (sd_prior, "fixed(sd=1, precision=1)", "Say which it is"),
        (sd_prior, "fixed(prec=1)", "Did you mean 'precision'?"),
        (sd_prior, "fixed(sd=0)", "must be positive"),
        (sd_prior, "pc(1, 1)", "a is a probability"),
        (sd_prior, "pc(-1, 0.1)", "must be positive"),
        (sd_prior, "gama(1, 1)", "Did you mean 'gamma'?"),
        (sd_prior, "half_t(0.5, 1)", "df is at least 1"),
        (sd_prior, "halfcauchy(1)", "Did you mean 'half_cauchy'?"),
        (sd_prior, "half_normal(0, 1)", "Write half_normal(scale)"),
        (sd_prior, "uniform(-1, 1)", "low is 0 or more"),
        (sd_prior, "uniform(2, 1)", "high is above it"),
        (sd_prior, "0.5", "Here a prior is pc(u, a)"),
        (rho_prior, "1", "strictly between -1 and 1"),
        (rho_prior, "uniform(0, 2)", "within (-1, 1)"),
        (rho_prior, "uniform(0.5, 0.2)", "within (-1, 1)"),
        (rho_prior, "uniform(1, 1 + 1e-10)", "within (-1, 1)"),
        (rho_prior, "normal(0, 0)", "must be positive"),
        (rho_prior, "beta(0, 1)", "must be positive"),
        (rho_prior, "unifrom()", "Did you mean 'uniform'?"),
    ],
)
def test_errors(read, text, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        read(text)
