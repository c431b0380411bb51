"""Made-up tables whose forecasts go wrong in a known way, and sensible ones that must pass in silence."""

import json
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.integrate import quad

import inlapy
from inlapy import mortality, plots
from inlapy.cli import main
from inlapy.posterior.fit import internals
from inlapy.posterior.plausibility.outlook import Collector, is_all_causes, life_expectancy
from inlapy.posterior.plausibility.panel import Panel, Population
from inlapy.posterior.plausibility.rules import on_outlook
from inlapy.posterior.plausibility.wording import sentences

AGES, YEARS = range(50, 100, 5), range(1990, 2020)
STEADY = "deaths ~ age + rw1(year, drift=True, scale=False, prior=fixed(sd=0.01))"
# The log rate's sd after h periods is 0.3 sqrt(h), so its 95% limits are a factor of 100 apart from h = 16.
WILD = "deaths ~ age + rw1(year, scale=False, prior=fixed(sd=0.3))"


def made_up(log_rate=lambda age, t: -10.5 + 0.095 * age - 0.015 * t, ages=AGES, years=YEARS, exposure=1e6):
    table = pd.MultiIndex.from_product([ages, years], names=["age", "year"]).to_frame(index=False)
    rates = np.exp(log_rate(table["age"], table["year"] - years[0]))
    return table.assign(deaths=np.random.default_rng(0).poisson(exposure * rates), exposure=exposure)


def cancer(**options):
    return made_up(lambda age, t: -12 + 0.06 * age, **options)


def fitted(formula, table, **options):
    with warnings.catch_warnings(action="ignore"):
        return inlapy.fit(formula, table, method="laplace", **{"exposure": "exposure"} | options)


def said(function, *arguments, **keywords):
    """The text of the call's one warning, if any."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **keywords)
    assert [(own.category, own.filename) for own in caught] in ([], [(inlapy.InlapyWarning, __file__)])
    return str(caught[0].message) if caught else ""


def forecast(fit, periods, **options):
    return said(fit.forecast, periods, draws=10, **options)


def start(text, problem):
    return int(re.search(rf"From \D*(\d+)[^\n]*{problem}", text)[1])


@pytest.fixture(scope="module")
def wild():
    return fitted(WILD, cancer())


def test_a_wide_interval_is_dated_and_the_advice_ends_the_warning(wild):
    text = forecast(wild, 25)
    year = start(text, "factor of more than 100")
    assert abs(year - 2035) <= 3 and "'incidence'" in text and "projection" not in text
    assert forecast(wild, year - 2020) == "" and f"From {year}," in forecast(wild, year - 2019)


def test_life_expectancy_is_too_uncertain_when_the_published_one_is():
    fit = fitted(WILD, made_up(ages=range(50, 90)))
    text = forecast(fit, 30)
    with pytest.warns(inlapy.InlapyWarning):
        life = mortality.life_expectancy(fit, forecast=30, draws=1000)
    assert abs(start(text, "22 years wide") - life.query("q975 - q025 > 22")["year"].min()) <= 1
    assert "'projection'" in text and "incidence" not in text


def test_every_way_to_a_forecast_warns_once_and_alike(wild, tmp_path):
    text, one_cell = forecast(wild, 25), pd.DataFrame({"age": [60], "year": [2044]})
    assert said(wild.predict, one_cell) == said(wild.sample, 2, one_cell) == text
    assert said(mortality.standardised_rates, wild, forecast=25, draws=10) == text
    assert said(mortality.exceedance, wild, 10, years=[2044], draws=10) == text
    assert said(plots.forecast, wild, 25, ages=[60]) == text
    assert said(wild.report, tmp_path / "report.html", forecast=25) == text
    assert "verdict reliable" not in (tmp_path / "report.html").read_text()
    assert said(wild.fitted) == said(wild.sample, 2) == said(mortality.standardised_rates, wild, draws=10) == ""
    assert said(inlapy.backtest, WILD, cancer(), 20, exposure="exposure", method="laplace", draws=100) == ""


def test_empty_rows_after_the_last_observation_are_a_forecast():
    table = cancer(years=range(1990, 2045))
    fit = fitted(WILD, table.assign(deaths=table["deaths"].where(table["year"] < 2020)))
    assert abs(start(said(fit.fitted), "factor") - 2035) <= 3


def test_the_horizon_is_measured_against_the_data():
    fit = fitted(STEADY, made_up(years=range(2000, 2020, 5)))
    assert forecast(fit, 8) == ""
    assert start(forecast(fit, 9), "as far ahead") == 2060


@pytest.mark.parametrize(
    "formula, rename, options",
    [
        (WILD.replace("year", "period"), {"year": "period"}, {}),
        (WILD.replace("year", "k"), {"year": "k"}, {}),
        (WILD.replace("age", "rw2(x)"), {"age": "x"}, {}),
        (WILD + " + offset(log(exposure))", {}, {"exposure": None}),
        (WILD.replace("deaths", "log(deaths / exposure)"), {}, {"exposure": None, "family": "gaussian"}),
    ],
)
def test_other_columns_and_ways_to_write_a_rate(formula, rename, options):
    table = cancer(years=range(1990, 2040)).rename(columns=rename)
    time = rename.get("year", "year")
    fit = fitted(formula, table[table[time] < 2020], **options)
    assert abs(start(said(fit.predict, table[table[time] >= 2020], draws=10), "factor") - 2035) <= 3


def test_a_table_without_ages():
    fit = fitted(WILD.replace("age", "1"), cancer(ages=[70]).drop(columns="age"))
    text = forecast(fit, 25)
    assert abs(start(text, "factor") - 2035) <= 3 and "'projection'" in text and "'incidence'" in text


@pytest.mark.parametrize("response", ["deaths", "log(deaths)"])
def test_a_gaussian_response_that_is_no_rate_is_not_judged(response):
    assert forecast(fitted(WILD.replace("deaths", response), cancer(), exposure=None, family="gaussian"), 100) == ""


def test_only_the_population_at_fault_is_named():
    table = pd.concat([cancer().assign(sex="female", size=0.03), cancer().assign(sex="male", size=1.0)])
    fit = fitted("deaths ~ age + sex + size * rw1(year, by=sex, scale=False, prior=fixed(sd=0.3))", table)
    assert "for sex male," in forecast(fit, 25) and "female" not in forecast(fit, 25)
    assert said(fit.predict, fit.future_rows(25).query("sex == 'female'"), draws=10) == ""


def test_empty_young_cells_are_no_cause_for_alarm():
    table = made_up(lambda age, t: -22 + 0.16 * age, ages=range(0, 90, 10), exposure=1e4)
    fit = fitted("deaths ~ rw2(age) + rw1(year, scale=False, prior=fixed(sd=0.02))", table)
    assert forecast(fit, 20) == ""
    assert fit.forecast(20).eval("rate_q975 / rate_q025").max() > 100


def test_old_age_rates_that_come_to_fall_with_age():
    formula = "deaths ~ age + I(year - 1990) + I((year - 1990) * age)"
    # The slope over age is 0.095 - 0.0016 t. Over the 45 years of age that are compared, it loses 5% from t = 61.
    crossing = made_up(lambda age, t: -9.5 + 0.095 * age - 0.0016 * t * (age - 50) + 0.03 * t)
    assert start(forecast(fitted(formula, crossing), 40), "fall with age") in (2050, 2051)
    peaked = made_up(lambda age, t: -6 - 0.002 * (age - 70) ** 2)
    assert forecast(fitted("deaths ~ age + I(age**2) + I(year - 1990)", peaked), 40) == ""


def test_life_expectancy_that_turns_against_its_trend():
    formula = "deaths ~ age + I(year - 1990) + I((year - 1990)**2)"
    # The log rate is lowest at t = 35.
    turning = fitted(formula, made_up(lambda age, t: -10.5 + 0.095 * age - 0.028 * t + 0.0004 * t**2))
    assert start(forecast(turning, 30), "life expectancy falls") == 2026 and forecast(turning, 10) == ""
    assert forecast(fitted(formula, made_up(lambda age, t: -11 + 0.095 * age + 0.01 * t)), 30) == ""


def test_a_forecast_that_starts_above_the_fit():
    table = made_up(lambda age, t: -10.5 + 0.095 * age - 0.015 * t - 1.5 * age.between(50, 84), ages=range(0, 100, 5))
    # What a line misses goes into the error term, which the forecast forgets.
    line = fitted("deaths ~ age + I(year - 1990) + iid(age, year)", table)
    assert start(forecast(line, 1), "years above its last fitted value") == 2020
    assert forecast(fitted("deaths ~ C(age) + I(year - 1990) + iid(age, year)", table), 1) == ""


def test_a_model_for_old_ages_starts_below_the_fit_at_all_ages():
    women = inlapy.datasets.load("denmark_mortality").query("sex == 'female' and year < 1990")
    table = women.groupby([women["age"] // 5 * 5, "year"])[["deaths", "exposure"]].sum().reset_index()
    assert start(forecast(fitted(inlapy.models.cbd(), table), 1), "years below its last fitted value") == 1990
    assert forecast(fitted(inlapy.models.cbd(), table.query("age >= 60")), 1) == ""


def test_neither_a_rebound_nor_a_population_that_ends_early_is_a_jump():
    shocked = made_up(lambda age, t: -10.5 + 0.095 * age - 0.015 * t + 0.3 * (t == 29))
    assert forecast(fitted("deaths ~ age + I(year - 1990) + iid(year)", shocked), 1) == ""
    both = pd.concat([made_up().assign(region="A"), made_up().query("year < 2000").assign(region="B")])
    assert forecast(fitted("deaths ~ region + age + I(year - 1990)", both.reset_index(drop=True)), 1) == ""


def test_life_expectancy_that_gains_faster_than_any_has():
    def log_rate(age, t):
        return -10.5 + 0.095 * age - 0.005 * t - 0.0003 * t**2

    ages, years = np.arange(50, 200, 0.01), np.arange(2020, 2070)
    alive = np.exp(-0.01 * np.exp(log_rate(ages[:, None], years - 1990)).cumsum(axis=0))
    life = 0.01 * alive.sum(axis=0)
    first = years[10:][life[10:] - life[:-10] > 4][0]
    table = made_up(log_rate, ages=range(50, 111))
    speeding = fitted("deaths ~ age + I(year - 1990) + I((year - 1990)**2)", table)
    assert start(forecast(speeding, 50), "gains more than 4 years") == pytest.approx(first, abs=2)
    assert forecast(speeding, int(first) - 2023) == ""


def test_a_population_that_is_far_behind_may_catch_up_fast():
    def log_rate(age, t):
        return np.where(age < 65, -2.0 - 0.07 * t, -10.2 + 0.095 * age)

    ages = np.arange(30, 120, 0.01)
    now, later = (30 + 0.01 * np.exp(-0.01 * np.exp(log_rate(ages, t)).cumsum()).sum() for t in (30, 40))
    assert now + 4 < later < 80
    fit = fitted("deaths ~ C(age) + C(age):I(year - 1990)", made_up(log_rate, ages=range(30, 100, 5)))
    assert forecast(fit, 20) == ""


def test_rates_that_run_away():
    formula = "deaths ~ age + I(year - 1990)"
    rising = fitted(formula, made_up(lambda age, t: -14 + 0.06 * age + 0.1 * t))
    assert start(forecast(rising, 30), "10 times the highest") in (2042, 2043)
    # At 85 the log rate is -3.425 + 0.05 t, which passes 0 at t = 69.
    deadly = fitted(formula, made_up(lambda age, t: -11.5 + 0.095 * age + 0.05 * t))
    assert start(forecast(deadly, 42), "one death per person-year") == 2059


def test_a_few_extreme_draws_that_spoil_only_the_mean(wild):
    panel = Panel(internals(wild).approximation, "year")
    population = panel.populations[0]
    collector = Collector(population)
    for year, extreme in ((2020, 1), (2021, 100), (2022, 1000)):
        collector.add(year, np.outer(population.recent, [1] * 99 + [extreme]))
    (text,) = sentences(list(on_outlook(collector.outlook(), panel)), panel, None)
    assert start(text, "3 times its median") == 2022 and "Publish medians" in text


def test_the_model_in_use_is_never_advised():
    named = inlapy.models.projection()
    model = type(named)("projection", WILD)
    text = forecast(fitted(model, made_up()), 30)
    assert "End the forecast before" in text and "projection" not in text


@pytest.mark.parametrize("last", [80, 89, 110])
def test_the_rough_life_table_agrees_with_quadrature(last):
    ages = np.arange(60.0, last + 1)
    rates = np.exp(-11.5 + 0.1 * (ages + 0.5))
    cells = pd.DataFrame({2019: rates})
    population = Population("", np.arange(len(ages)), ages, rates, rates[:, None], 2019, False, 1, cells, cells)
    exact = quad(lambda x: np.exp(-np.exp(-11.5 + 6) * np.expm1(0.1 * x) / 0.1), 0, 80)[0]
    assert life_expectancy(population, rates) == pytest.approx(exact, abs=0.3)
    assert is_all_causes(population)


@pytest.mark.parametrize("periods", [2, 25])
def test_the_command_line_and_the_summary(tmp_path, periods):
    cancer().to_csv(tmp_path / "data.csv", index=False)
    flags = ["--formula", WILD, "--exposure", "exposure", "--forecast", str(periods), "--no-report"]
    result = CliRunner().invoke(main, ["fit", str(tmp_path / "data.csv"), *flags, "--out", str(tmp_path / "out")])
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert result.exit_code == 0 and summary["reliable"] and bool(summary["forecast_warnings"]) == (periods == 25)
    assert re.findall("Warning: (.*)", result.stderr) == summary["forecast_warnings"]
    assert not any("From 20" in note for note in summary["notes"])


def test_an_incomplete_last_year_is_named():
    table = cancer()
    late = table.assign(deaths=np.where(table["year"] == 2019, (0.7 * table["deaths"]).round(), table["deaths"]))
    text = said(fitted(STEADY, late).forecast, 5)
    assert re.search(r"From 2020, the forecast carries on a sudden fall of (2[89]|3[012])% in the rates of 2019", text)
    assert "leave it out" in text
    assert said(fitted(STEADY, late.query("year < 2019")).forecast, 5) == ""


def test_the_end_of_an_epidemic_and_a_fall_inside_a_shock_are_no_incomplete_year():
    table = cancer()
    spiked = table.assign(deaths=np.where(table["year"] == 2018, 2 * table["deaths"], table["deaths"]))
    assert "sudden fall" not in said(fitted(STEADY, spiked).forecast, 5)
    dipped = table.assign(deaths=np.where(table["year"] == 2019, table["deaths"] // 2, table["deaths"]))
    shock = "shock(age, year, first=2019, last=2019, spacing=40, reach=40)"
    assert "sudden fall" not in said(fitted(f"{STEADY} + {shock}", dipped).forecast, 5)


def test_a_population_that_steps_without_its_events_is_named():
    table = cancer()
    share = np.where(table["year"] < 2000, 0.8, 1)
    text = said(fitted(STEADY, table.assign(exposure=share * table["exposure"])).forecast, 5)
    assert "a population that changes by +25% in 2000, while its events do not" in text
    both = table.assign(exposure=share * table["exposure"], deaths=(share * table["deaths"]).round())
    assert said(fitted(STEADY, both).forecast, 5) == ""


@pytest.mark.parametrize(("year", "factor"), [(2019, 10), (2005, 10), (2019, 0)])
def test_a_slip_in_one_cell_is_named(year, factor):
    table = cancer()
    age = table["age"].max()
    is_slip = (table["year"] == year) & (table["age"] == age)
    slipped = table.assign(deaths=np.where(is_slip, factor * table["deaths"], table["deaths"]))
    count = slipped["deaths"][is_slip].item()
    assert f"{count:,.0f} events at age {age} in {year}" in said(fitted(STEADY, slipped).forecast, 5)
    assert said(fitted(STEADY, table.assign(deaths=table["deaths"].mask(is_slip))).forecast, 5) == ""


def test_a_year_that_strikes_several_ages_is_no_slip():
    table = cancer()
    is_struck = (table["year"] == 2005) & table["age"].isin(table["age"].unique()[-3:])
    struck = table.assign(deaths=np.where(is_struck, 5 * table["deaths"], table["deaths"]))
    assert "events at age" not in said(fitted(STEADY, struck).forecast, 5)


@pytest.mark.parametrize(
    ("first", "last", "factor", "step"),
    [
        (2019, 2019, 2, "rise by a factor of 2.0 from 2018 to 2019"),
        (2005, 2005, 0.5, "rise by a factor of 2.0 from 2005 to 2006"),
        (2016, 2019, 0.5, "fall by a factor of 2.0 from 2015 to 2016"),
    ],
)
def test_a_sudden_change_of_the_rates_is_named_unless_it_is_a_shock_or_empty(first, last, factor, step):
    table = cancer()
    is_changed = table["year"].between(first, last)
    changed = table.assign(deaths=np.where(is_changed, (factor * table["deaths"]).round(), table["deaths"]))
    assert step in said(fitted(STEADY, changed).forecast, 5)
    assert said(fitted(STEADY, table.assign(deaths=table["deaths"].mask(is_changed))).forecast, 5) == ""
    shock = f"shock(age, year, first={first}, last={last}, spacing=40, reach=40)"
    assert "by a factor" not in said(fitted(f"{STEADY} + {shock}", changed).forecast, 5)


def test_a_short_last_period_misplaces_the_forecast():
    table = cancer(years=range(1990, 2020, 5))
    assert said(fitted(STEADY, table.assign(year_width=5)).forecast, 1) == ""
    short = table.assign(year_width=np.where(table["year"] == 2015, 3, 5))
    assert "the last fitted one is 3 long and the others 5" in said(fitted(STEADY, short).forecast, 1)


@pytest.mark.parametrize(("least", "lacking"), [(1, "of zero"), (3, "below 3")])
def test_a_table_without_its_smallest_counts_is_warned_of(least, lacking):
    table = cancer(exposure=4e3)
    options = {"exposure": "exposure", "method": "laplace"}
    assert said(inlapy.fit, STEADY, table, **options) == ""
    assert f"no count {lacking}" in said(inlapy.fit, STEADY, table[table["deaths"] >= least], **options)
    hidden = table.assign(deaths=table["deaths"].where(table["deaths"] >= least), deaths_low=0, deaths_high=least - 1)
    assert "no count" not in said(inlapy.fit, STEADY, hidden, **options)


def test_a_complete_table_and_a_seasonal_dip_raise_no_alarm():
    table = cancer(exposure=1e3)
    assert said(inlapy.fit, "deaths ~ age", table.assign(deaths=table["deaths"] + 1), exposure="exposure") == ""
    months = pd.DataFrame({"date": pd.date_range("2015-01-01", "2019-02-01", freq="MS"), "exposure": 1e6})
    months["deaths"] = np.where(months["date"].dt.month == 2, 7000, 10_000)
    assert said(fitted("deaths ~ iid(month(date)) + I(date - 2017)", months).forecast, 2) == ""
