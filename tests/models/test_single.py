"""The models for one population, against tables simulated from their equations."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import inlapy
from inlapy import models
from inlapy.cli import main
from inlapy.models import catalogue, parts

pytestmark = pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")

NAMES = ["lee-carter", "lee-carter-cohort", "renshaw-haberman", "apc", "cbd", "m6", "m7", "plat", "projection"]


def grid(ages, years, log_rate, exposure=1e6):
    age, year = (values.ravel() for values in np.meshgrid(ages, years))
    deaths = np.random.default_rng(0).poisson(exposure * np.exp(log_rate(age, year)))
    return pd.DataFrame({"age": age, "year": year, "deaths": deaths, "exposure": exposure})


def falling(age, year):
    """Every model can express this."""
    return -9 + 0.08 * age - 0.02 * (year - 2000)


@pytest.fixture(scope="module")
def table():
    return grid(np.arange(50, 90, 5), np.arange(2000, 2012), falling)


def means(fit, name, levels):
    return fit.effects[name]["mean"].loc[levels].to_numpy()


@pytest.mark.parametrize("name", NAMES)
def test_uneven_ages_and_long_periods_continue_a_steady_fall(name, tmp_path):
    data = grid([40, 41, 45, 50, 60, 70, 75, 80], np.arange(1970, 2010, 5), falling)
    fit = inlapy.fit(catalogue.build(name, {}), data, method="laplace")
    forecast = fit.forecast(2, draws=4000)
    truth = falling(forecast["age"], forecast["year"])
    assert forecast["year"].unique().tolist() == [2010, 2015]
    assert np.abs(forecast["eta_mean"] - truth).max() < 0.1
    assert truth.between(forecast["eta_q025"], forecast["eta_q975"]).all()
    fit.save(tmp_path / "fit.inlapy")
    loaded = inlapy.load(tmp_path / "fit.inlapy")
    assert loaded.named["name"] == name
    pd.testing.assert_frame_equal(loaded.forecast(2, draws=4000), forecast)


@pytest.mark.parametrize("name", ["cbd", "m6", "m7", "plat"])
def test_the_effects_make_up_the_predictor_as_in_stmomo(name):
    rng = np.random.default_rng(1)
    data = grid(np.arange(60, 70), np.arange(2000, 2008), lambda x, t: falling(x, t) + rng.normal(0, 0.05, len(x)))
    samples = inlapy.fit(catalogue.build(name, {"error": False}), data, method="laplace").sample(5)
    z, year = data["age"].to_numpy() - 64.5, data["year"]
    loadings = {"kappa1": 1, "kappa2": z, "kappa3": z**2 - 8.25}
    if name == "plat":
        loadings |= {"kappa2": -z, "kappa3": np.maximum(-z, 0)}
    eta = sum(loading * samples[term][year].to_numpy() for term, loading in loadings.items() if term in samples)
    if name == "plat":
        eta += samples["alpha"][data["age"]].to_numpy()
    if name != "cbd":
        gamma = samples["gamma"]
        eta += gamma[year - data["age"]].to_numpy()
        powers = np.vander(gamma.columns - 1939, 2 if name == "m6" else 3)
        np.testing.assert_allclose(gamma @ powers, 0, atol=1e-8)
    np.testing.assert_allclose(samples.eta, eta, atol=1e-8)


def test_lee_carter_recovers_its_effects_on_the_death_weighted_scale():
    ages, years = np.arange(50, 90, 5), np.arange(2000, 2012)
    kappa = np.cumsum(np.random.default_rng(2).normal(-0.05, 0.04, len(years)))
    beta = np.linspace(2, 0.5, len(ages))
    data = grid(ages, years, lambda x, t: -9 + 0.08 * x + beta[(x - 50) // 5] * kappa[t - 2000], exposure=1e7)
    fit = inlapy.fit(models.lee_carter(), data, method="laplace")
    scale = np.average(beta, weights=data.groupby("age")["deaths"].sum())
    np.testing.assert_allclose(means(fit, "beta", ages), beta / scale, rtol=0.02)
    np.testing.assert_allclose(means(fit, "kappa", years), (kappa - kappa.mean()) * scale, atol=0.003)


@pytest.mark.parametrize("name", ["lee-carter-cohort", "renshaw-haberman", "apc", "projection"])
def test_a_cohort_is_followed_into_the_future(name):
    def log_rate(age, year):
        return falling(age, year) + 0.3 * np.exp(-(((year - age - 1938) / 3) ** 2))

    fit = inlapy.fit(
        catalogue.build(name, {}), grid(np.arange(55, 76), np.arange(1995, 2005), log_rate), method="laplace"
    )
    last = fit.forecast(5, draws=400).query("year == 2009").set_index("age")
    assert (last["eta_mean"] - falling(last.index, 2009)).idxmax() == 2009 - 1938
    # The youngest ages belong to cohorts that the fit has not seen.
    assert np.abs(last["eta_mean"] - log_rate(last.index, 2009)).max() < 0.1


def test_projection_lets_ages_keep_their_own_trends_and_widens_with_the_horizon():
    def log_rate(age, year):
        return -9 + 0.08 * age + (0.0008 * age - 0.06) * (year - 2000)

    fit = inlapy.fit(models.projection(), grid(np.arange(20, 90, 5), np.arange(1985, 2005), log_rate, 1e7))
    short, long = fit.forecast(3, draws=400), fit.forecast(10, draws=400)
    assert fit.diagnostics.method == "laplace" and fit.diagnostics.reliable
    # The common trend alone would be out by 0.26 at the extreme ages. Their own trends fade slowly by design.
    assert np.abs(long["eta_mean"] - log_rate(long["age"], long["year"])).max() < 0.26 / 3
    assert (np.diff(long.groupby("year")["eta_sd"].mean()) > 0).all()
    pd.testing.assert_frame_equal(long.iloc[: len(short)], short)


@pytest.mark.parametrize("name", ["lee-carter", "projection"])
def test_ages_without_deaths_and_only_suppressed_counts(name):
    data = grid(np.arange(0, 90, 10), np.arange(2000, 2010), lambda x, t: -14.5 + 0.09 * x, exposure=1e4)
    shown = data["deaths"] == 0
    assert shown[data["age"] <= 10].all()
    low = (data["deaths"] // 3 * 3).clip(lower=1).mask(shown)
    hidden = data.assign(deaths=data["deaths"].where(shown), deaths_low=low, deaths_high=low // 3 * 3 + 2)
    fitted = inlapy.fit(catalogue.build(name, {}), hidden, method="laplace").fitted()
    assert fitted["count_mean"].sum() == pytest.approx(data["deaths"].sum(), rel=0.1)
    assert fitted.query("age == 0")["count_mean"].max() < 0.3


@pytest.mark.parametrize(
    "model",
    [
        models.lee_carter(period="ar1", beta="iid"),
        models.lee_carter(period="rw2", priors="published"),
        models.lee_carter(period="ar1", priors="published", error=False),
        models.lee_carter(family="negative_binomial", error=False),
        models.lee_carter_cohort(period="drift", priors="published"),
        models.renshaw_haberman(cohort_trend=True),
        models.apc(priors="published"),
        models.m7(cohort="ar1"),
        models.plat(young=False, cohort="rw2"),
        models.cbd(family="binomial"),
        models.projection(cohort=False, error=False),
    ],
    ids=lambda model: model.name,
)
def test_each_option_gives_a_model_that_fits(model, table):
    fit = inlapy.fit(model, table, method="laplace")
    assert ("epsilon" in fit.effects) == model.options["error"]
    np.testing.assert_allclose(fit.fitted()["rate_q50"], np.exp(falling(table["age"], table["year"])), rtol=0.06)


def test_behrens_priors_are_those_of_the_thesis_scripts(table):
    priors = inlapy.fit(models.lee_carter_cohort(priors="published"), table, method="laplace").priors
    walk, iid = "gamma(1, 0.01)", "gamma(1, 5e-05)"
    expected = {"alpha": walk, "kappa": walk, "gamma": walk, "beta": iid, "epsilon": iid}
    assert {name: own["sd"] for name, own in priors.items()} == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "rw3"}, "Did you mean 'rw2'"),
        ({"beta": 1}, "beta="),
        ({"priors": "paper"}, "published"),
        ({"constraint": "unit"}, "weighted, sum"),
        ({"error": "no"}, "true or false"),
        ({"family": "gaussian"}, "is for counts"),
        ({"family": "poison"}, "Did you mean 'poisson'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(inlapy.InputError, match=message):
        models.lee_carter(**options)


def test_prepare_keeps_rows_order_and_index(table):
    shuffled = table.sample(frac=1, random_state=0).rename(columns={"deaths": "Deaths", "age": "Age"})
    prepared = parts.prepare(shuffled)
    assert prepared.index.equals(shuffled.index)
    assert prepared["deaths"].tolist() == shuffled["Deaths"].tolist()


def test_prepare_refuses_what_is_not_one_population(table):
    both = pd.concat([table.assign(sex="female"), table.assign(sex="male")], ignore_index=True)
    assert len(parts.prepare(both, "sex")) == len(both)
    for data, message in [
        (both, "differ in sex"),
        (table.drop(columns="exposure"), "no exposure"),
        (table.query("year == 2000"), "only one year"),
    ]:
        with pytest.raises(inlapy.DataError, match=message):
            parts.prepare(data)


def test_the_command_lists_every_model():
    listed = CliRunner().invoke(main, ["models"])
    assert listed.exit_code == 0
    assert set(catalogue.CATALOGUE) <= set(listed.output.splitlines())
    assert listed.output.count("Options:") == listed.output.count(" ~ ") == len(catalogue.CATALOGUE)
    assert "rw2(year" in CliRunner().invoke(main, ["models", "lee-carter", "--option", "period=rw2"]).output
    assert CliRunner().invoke(main, ["models", "lee-karter"]).exit_code == 2
