"""projection, incidence and shocks=, on tables whose future is known."""

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy import models
from inlapy.fitting import build_model
from inlapy.models import catalogue

pytestmark = pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")

AGES = np.arange(50, 95, 10)


def simulated(years, log_rate, exposure=1e6, seed=0):
    age, year = (values.ravel() for values in np.meshgrid(AGES, years))
    deaths = np.random.default_rng(seed).poisson(exposure * np.exp(log_rate(age, year)))
    return pd.DataFrame({"age": age, "year": year, "deaths": deaths, "exposure": exposure})


def steady(change, level=-10.5):
    return lambda age, year: level + 0.095 * age + change * (year - 2020)


def later(fit, years):
    """The median log rate at age 70."""
    rows = pd.DataFrame({"age": 70, "year": years})
    return fit.sample(1000, rows).eta.median().to_numpy()


def notes(model, table):
    return " ".join(build_model(model, table).frame.table.attrs["notes"])


@pytest.mark.parametrize("model", [models.projection(), models.lee_carter(shocks="auto")], ids=lambda own: own.name)
def test_a_pandemic_does_not_bend_the_trend(model):
    usual = steady(-0.017)
    table = simulated(range(2005, 2022), lambda age, year: usual(age, year) + 0.2 * (year >= 2020))
    fit = inlapy.fit(model, table, method="laplace")
    assert "2020-2022 are treated as a passing shock" in " ".join(fit.diagnostics.notes)
    years = np.array([2021, 2023, 2040])
    np.testing.assert_allclose(later(fit, years) - usual(70, years), [0.2, 0.055, 0], atol=0.035)


def test_an_ordinary_table_has_no_shock_and_a_declared_one_must_be_in_the_table():
    table = simulated(range(2005, 2020), steady(-0.017))
    assert build_model(models.projection(), table).specification.formula == models.projection().formula
    assert "shock" not in notes(models.projection(), table)
    declared = models.apc(shocks=[1918, "2008-2009", 2010])
    assert [term.name for term in build_model(declared, table).terms if "shock" in term.name] == ["shock"]
    assert "2008-2010 are treated" in notes(declared, table)
    assert "no data for 1918" in notes(declared, table)


def test_a_period_of_five_years_that_holds_the_pandemic_is_a_shock():
    table = simulated(range(1993, 2019, 5), steady(-0.017))
    assert "2020-2022 are treated" in notes(models.incidence(), table)
    assert "shock" not in notes(models.incidence(), table.assign(year_width=1))


@pytest.mark.parametrize("name", sorted(catalogue.CATALOGUE))
def test_every_model_takes_shocks_and_says_when_it_ends_in_the_pandemic_without(name):
    table = simulated(range(2015, 2024), steady(-0.017))
    assert "shock(" in catalogue.build(name, {"shocks": "2020-2022"}).formula_for(table)[0]
    assert "ends in 2023" in catalogue.build(name, {"shocks": False}).formula_for(table)[1][0]
    assert catalogue.options_of(name)["shocks"] == ("auto" if name in ("projection", "incidence") else False)


@pytest.mark.parametrize("shocks", ["covid", "2022-2020", "2020-22", 2020.5, [None]])
def test_unreadable_shocks_are_refused(shocks):
    with pytest.raises(inlapy.InputError, match="shocks= is"):
        models.projection(shocks=shocks)


@pytest.mark.parametrize(
    ("model", "level", "single"),
    [(models.projection(), -10.5, False), (models.projection(), -14, True), (models.incidence(), -14, False)],
)
def test_a_rising_rate_goes_on_rising_more_slowly(model, level, single):
    fit = inlapy.fit(model, simulated(range(1995, 2020), steady(0.02, level)), method="laplace")
    assert ("taken for a single cause" in " ".join(fit.diagnostics.notes)) == single
    now, soon, far = later(fit, [2019, 2029, 2049])
    assert 0.08 < soon - now < 0.2
    assert 0 < far - now < 0.5


def test_incidence_works_from_three_cases_a_year():
    table = simulated(range(2000, 2020), steady(0, -14), exposure=430)
    fit = inlapy.fit(models.incidence(), table, method="laplace")
    assert fit.diagnostics.reliable
    assert 45 < table["deaths"].sum() < 75
    cases = fit.sample(2000, table.query("year == 2019").assign(year=2030)).rate.sum(axis=1) * 430
    assert 0.3 < cases.quantile(0.025) < 3 < cases.quantile(0.975) < 25


@pytest.mark.parametrize(
    "model", [models.projection(group="sex"), models.li_lee(group="sex")], ids=lambda own: own.name
)
def test_the_sexes_share_a_trend_and_do_not_cross(model):
    """Men's rates are 35% higher and fall faster, so that separate trends would cross in 2050."""
    women = simulated(range(2000, 2020), steady(-0.012)).assign(sex="female")
    men = simulated(range(2000, 2020), steady(-0.022, -10.2), seed=1).assign(sex="male")
    fit = inlapy.fit(model, pd.concat([women, men]), method="laplace")
    rows = pd.DataFrame({"sex": ["female", "male"], "age": 70, "year": 2070})
    female, male = fit.sample(1000, rows).eta.median()
    assert 0.05 < male - female < 0.5
    assert (female + male) / 2 == pytest.approx(steady(-0.017, -10.35)(70, 2070), abs=0.2)


def test_hard_winters_at_old_ages_do_not_widen_the_long_run():
    years = np.arange(1980, 2020)
    winters = np.random.default_rng(1).normal(0, 0.04, len(years))

    def with_winters(age, year):
        return steady(-0.015)(age, year) + (age - 45) / 40 * winters[year - 1980]

    widths = []
    for log_rate in (steady(-0.015), with_winters):
        fit = inlapy.fit(models.projection(), simulated(years, log_rate, exposure=1e7), method="laplace")
        widths.append(fit.sample(2000, pd.DataFrame({"age": [70], "year": 2060})).eta.std().item())
    assert widths[1] < 1.25 * widths[0]


def test_a_population_whose_ages_end_early_is_noted():
    table = simulated(range(2000, 2010), steady(-0.01))
    both = pd.concat([table.assign(country="A"), table.query("age < 90").assign(country="B")])
    assert "ages of country B end at 80, and others at 90" in notes(models.projection(group="country"), both)


def test_large_populations_with_cohorts_of_their_own_do_not_widen_each_other():
    def with_cohorts(seed):
        walk = np.cumsum(np.random.default_rng(seed).normal(0, 0.03, 100))
        return lambda age, year: steady(-0.015)(age, year) + walk[year - age - 1890]

    years = range(1980, 2020)
    both = pd.concat([simulated(years, with_cohorts(seed), 1e8, seed).assign(country=seed) for seed in (1, 2)])
    rows = pd.DataFrame({"country": [1], "age": 70, "year": 2050})
    fits = [inlapy.fit(models.projection(group="country"), both, method="laplace")]
    fits.append(inlapy.fit(models.projection(), both.query("country == 1"), method="laplace"))
    together, alone = (fit.sample(1000, rows).eta.std().item() for fit in fits)
    assert together < 1.5 * alone
