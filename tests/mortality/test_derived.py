"""Derived tables of whole fits, against the rates that made the data and against plain loops over the same draws."""

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy import DataError, InputError, mortality
from inlapy.mortality import schedules
from inlapy.mortality.usual import usual_tables

pytestmark = pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
LINEAR = "deaths ~ sex + I(age - 80) + I(year - 2000)"
SEXES = {"female": 0.0, "male": 0.4}


def truth(sex, age, year):
    return np.exp(-3 + SEXES[sex] + 0.1 * (age - 80) - 0.02 * (year - 2000))


def population(ages=range(60, 101), years=range(2000, 2006), exposure=1e9, is_open=True):
    rows = [(sex, age, year, truth(sex, age, year)) for sex in SEXES for age in ages for year in years]
    table = pd.DataFrame(rows, columns=["sex", "age", "year", "deaths"])
    width = np.where(is_open & (table["age"] == ages[-1]), np.inf, ages.step)
    return table.assign(deaths=(exposure * table["deaths"]).round(), exposure=exposure, age_width=width)


def fit(table, formula=LINEAR, **options):
    return inlapy.fit(formula, table, **{"exposure": "exposure", "method": "laplace"} | options)


def expectancy(rates):
    """Single ages, the last of them open."""
    alive, total = 1.0, 0.0
    for rate in rates[:-1]:
        dying = alive * rate / (1 + rate / 2)
        alive, total = alive - dying, total + alive - dying / 2
    return total + alive / rates[-1]


@pytest.fixture(scope="module")
def exact():
    return fit(population())


@pytest.fixture(scope="module")
def uncertain():
    return fit(population(exposure=300), "deaths ~ sex + I(age - 80) + rw1(year, drift=True, prior=fixed(sd=0.03))")


def test_period_and_cohort_expectancy_follow_the_true_rates(exact):
    ages = np.arange(65, 101)
    period = mortality.life_expectancy(exact, 65, forecast=2, draws=20)
    assert period["forecast"].tolist() == 2 * ([False] * 6 + [True] * 2)
    for row in period.itertuples():
        assert row.mean == pytest.approx(expectancy(truth(row.sex, ages, row.year)), abs=1e-3)
    cohort = mortality.life_expectancy(exact, [65, 100], years=[2001, 2010], cohort=True, draws=20)
    assert len(cohort) == 8
    for row in cohort.itertuples():
        own = ages[ages >= row.age]
        assert row.mean == pytest.approx(expectancy(truth(row.sex, own, row.year + own - row.age)), abs=2e-3)
        assert row.cohort == row.year - row.age
        assert row.forecast == (row.cohort + 100 > 2005)


def test_summaries_are_those_of_joint_draws(uncertain, monkeypatch):
    monkeypatch.setattr(schedules, "BATCH", 30_000)
    found = mortality.life_expectancy(uncertain, forecast=8, draws=300).set_index(["sex", "year"])
    rows = uncertain.future_rows(8).query("sex == 'male' and year == 2013")
    values = expectancy(uncertain.sample(300, rows).rate.to_numpy().T)
    expected = [values.mean(), values.std(), *np.quantile(values, [0.025, 0.5, 0.975])]
    assert found.loc[("male", 2013), "mean":].tolist() == pytest.approx(expected)


def test_a_longer_horizon_changes_no_earlier_year():
    own = fit(population(range(60, 95, 5), exposure=3000), LINEAR + " + iid(sex, age, year, prior=fixed(sd=0.05))")
    short, long = (mortality.life_expectancy(own, forecast=periods) for periods in (2, 9))
    pd.testing.assert_frame_equal(short, long[long["year"] <= 2007].reset_index(drop=True))


def test_the_columns_of_a_life_table_add_up(uncertain):
    table = mortality.life_table(uncertain, years=2003, start=70, draws=50).query("sex == 'male'")
    assert table["age"].tolist() == list(range(70, 101))
    assert table["dx_mean"].sum() == pytest.approx(100_000)
    assert table["Lx_mean"][::-1].cumsum()[::-1].to_numpy() == pytest.approx(table["Tx_mean"].to_numpy())
    alone = mortality.life_expectancy(uncertain, 70, years=2003, draws=50)
    assert table["ex_q975"].iloc[0] == pytest.approx(alone["q975"].iloc[1])
    cohort = mortality.life_table(uncertain, years=2003, start=70, cohort=True, draws=50)
    assert (cohort["year"] - cohort["age"] == 1933).all()
    assert len(cohort) == 2 * 31


def test_annuities_by_direct_summation(exact):
    k = np.arange(20)
    rates = truth("female", 65 + k, 2005 + k)
    payments = np.append(1, np.cumprod((1 - rates / 2) / (1 + rates / 2))) / 1.03 ** np.arange(21)

    def value(**options):
        return mortality.annuities(exact, 65, 0.03, years=2005, cohort=True, draws=20, **options)["mean"].iloc[0]

    assert value(term=20) == pytest.approx(payments[:20].sum(), abs=1e-3)
    assert value(term=5, deferred=10, timing="immediate") == pytest.approx(payments[11:16].sum(), abs=1e-3)
    assert value() - value(timing="immediate") == pytest.approx(1)


def test_a_cohort_crosses_five_year_periods_on_the_diagonal():
    own = fit(population(range(60, 95, 5), range(1980, 2005, 5)).assign(year_width=5))
    table = mortality.life_table(own, years=1990, cohort=True, draws=20).query("sex == 'female'")
    assert table["mx_mean"].to_numpy() == pytest.approx(truth("female", table["age"], table["year"]), rel=1e-3)
    assert table["forecast"].all()
    with pytest.raises(InputError, match="starts in 1992"):
        mortality.life_expectancy(own, years=1992)
    with pytest.raises(DataError, match="rates for every year"):
        mortality.life_expectancy(fit(own.data.assign(year_width=1)), cohort=True)


def test_a_table_cut_at_89_is_continued_and_says_so():
    own = fit(population(range(60, 90), is_open=False))
    whole, cut = (truth("female", np.arange(60, end), 2000) for end in (111, 90))
    found = {
        closure: mortality.life_expectancy(own, years=2000, closure=closure, draws=20)
        for closure in ("auto", "open", "truncate")
    }
    assert found["auto"]["mean"][0] == pytest.approx(expectancy(whole), abs=0.1)
    assert "stop at 89" in found["auto"].attrs["notes"][0]
    assert found["open"]["mean"][0] == pytest.approx(expectancy(cut), abs=1e-3)
    assert found["truncate"]["mean"][0] == pytest.approx(
        expectancy(np.append(cut, [2, np.inf])) - 0.5 * np.prod((2 - cut) / (2 + cut)), abs=1e-3
    )
    assert found["truncate"]["up_to_age"][0] == 90


def test_a_bare_last_age_that_holds_all_older_ones_is_open():
    table = inlapy.datasets.load("denmark_mortality").query("year > 2010 and age >= 80")
    notes = mortality.life_expectancy(fit(table), draws=20).attrs["notes"]
    assert "taken to be 99+" in notes[0]
    assert "stop at 98" in mortality.life_expectancy(fit(table.query("age < 99")), draws=20).attrs["notes"][0]


def test_absent_cells_are_predicted_and_uncovered_years_left_out(exact):
    table = population().query("not (age == 70 and year == 2002) and not (sex == 'male' and year < 2002)")
    table = table.assign(older=table["age"] - 80.0).sample(frac=1, random_state=0)
    found = mortality.life_expectancy(fit(table, "deaths ~ sex + older + I(year - 2000)"), draws=20)
    whole = mortality.life_expectancy(exact, draws=20).query("sex == 'female' or year >= 2002")
    assert found.sort_values(["sex", "year"])["mean"].to_numpy() == pytest.approx(whole["mean"].to_numpy(), abs=1e-3)
    assert "2 cells have no row" in found.attrs["notes"][0]


def test_binomial_probabilities_are_the_tables_qx():
    table = population(range(0, 90), is_open=False)
    chance = 1 / (1 + np.exp(3 - 0.05 * (table["age"] - 80)))
    own = fit(table.assign(deaths=(1e9 * chance).round()), "deaths ~ I(age - 80)", family="binomial")
    found = mortality.life_table(own, years=2000, draws=20).query("sex == 'male' and not extrapolated")
    assert found["qx_mean"].to_numpy() == pytest.approx(chance.unique(), rel=1e-4)


def test_gaussian_log_rates_are_exponentiated(exact):
    formula = LINEAR.replace("deaths", "log(deaths / exposure)")
    own = fit(population(), formula, family="gaussian(prior=fixed(sd=1e-4))", exposure=None)
    found, expected = (mortality.standardised_rates(each, draws=20)["mean"].to_numpy() for each in (own, exact))
    assert found == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(deaths=t["deaths"] // 30), {}, "too low for deaths from all causes"),
        (lambda t: t.assign(exposure=t["exposure"] / 1000), {}, "too high"),
        (lambda t: t[t["age"] < 70], {}, "too young"),
        (lambda t: t[t["age"] != 70], {}, "the next starts at 71"),
        (lambda t: t[t["age"] != 70].drop(columns="age_width"), {}, "jump from 69 to 71"),
        (lambda t: t.assign(age_width=t["age_width"].where(t["year"] > 2000, 1)), {}, "same positive age_width"),
        (lambda t: pd.concat([t, t]), {}, "repeat another"),
        (lambda t: t, {"exposure": None}, "no exposure="),
        (
            lambda t: t.assign(deaths=t["deaths"] / 1e9),
            {"exposure": None, "family": "gaussian(prior=fixed(sd=1))"},
            "Gaussian",
        ),
    ],
)
def test_tables_that_would_mislead_are_refused(change, options, message):
    with pytest.raises(InputError, match=message):
        mortality.life_expectancy(fit(change(population()), **options))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: mortality.life_expectancy(f, 0), "not age 0"),
        (lambda f: mortality.life_expectancy(f, 101), "not age 101"),
        (lambda f: mortality.life_expectancy(f, a0=0.1), "starts at birth"),
        (lambda f: mortality.life_expectancy(f, years=1999), "1999"),
        (lambda f: mortality.life_expectancy(f, closure="extrapolate"), "closed last one"),
        (lambda f: mortality.life_expectancy(f.fitted()), "not a DataFrame"),
        (lambda f: mortality.annuities(f, 65, 3), "0.03 is for 3%"),
        (lambda f: mortality.exceedance(f, reference="males"), "Did you mean 'male'"),
        (lambda f: mortality.exceedance(f, within="sex"), "no other population"),
    ],
)
def test_bad_arguments_are_named(exact, call, message):
    with pytest.raises(InputError, match=message):
        call(exact)


def test_a_standardised_rate_is_the_weighted_sum(exact):
    found = mortality.standardised_rates(exact, "segi", ages=(60, 69), years=2008, per=1000, draws=20)
    weights = np.repeat([4, 3], 5) / 35
    assert found["mean"].tolist() == pytest.approx(
        [1000 * weights @ truth(sex, np.arange(60, 70), 2008) for sex in SEXES], rel=1e-3
    )
    assert found[["standard", "ages", "per"]].iloc[0].tolist() == ["Segi", "60-69", 1000]


def test_exceedance_against_each_kind_of_reference(uncertain, monkeypatch):
    monkeypatch.setattr(schedules, "BATCH", 1)
    weights, options = np.ones(41), {"years": 2004, "draws": 400}
    rates = uncertain.sample(400, uncertain.data.query("year == 2004")).rate.to_numpy()
    female, male = rates.reshape(400, 2, 41).mean(axis=2).T
    level = 1e5 * np.quantile(male, 0.3)
    assert mortality.exceedance(uncertain, level, standard=weights, **options)["probability"].tolist() == [0, 0.7]
    paired = mortality.exceedance(uncertain, reference="female", ratio=1.5, standard=weights, **options)
    assert paired[["sex", "probability"]].to_numpy().tolist() == [["male", (male / female > 1.5).mean()]]
    assert 0.05 < paired["probability"][0] < 0.95
    pooled = mortality.exceedance(uncertain, standard=weights, **options)
    assert pooled["mean"][1] == pytest.approx((2 * male / (male + female)).mean())


def test_the_pooled_reference_weighs_by_exposure_within_strata():
    small, large = population(exposure=1e8).assign(region="a"), population(exposure=3e8).assign(region="b")
    own = fit(pd.concat([small.assign(deaths=2 * small["deaths"]), large]), LINEAR + " + region")
    found = mortality.exceedance(own, within="sex", years=2000, draws=20).set_index(["region", "sex"])["mean"]
    assert found["a"].tolist() == pytest.approx([2 / 1.25] * 2, rel=1e-3)
    assert found["b"].tolist() == pytest.approx([1 / 1.25] * 2, rel=1e-3)


def test_exceedance_of_relative_risks_needs_no_age_or_year():
    table = pd.DataFrame({"region": [1, 2, 3], "cases": [50, 104, 200], "expected": 100.0})
    own = fit(table, "cases ~ 0 + iid(region, prior=fixed(sd=1))", exposure="expected")
    found = mortality.exceedance(own, 1)
    assert found.columns[0] == "region"
    expected = [1 - own.marginal("iid(region)", region).cdf(0) for region in table["region"]]
    assert found["probability"].tolist() == pytest.approx(expected, abs=0.03)


def test_the_usual_tables_leave_out_only_what_makes_no_sense(exact):
    tables, _ = usual_tables(exact, 1)
    others = ["standardised_rates", "exceedance", "totals", "annual_change", "drifts", "cumulative_risk"]
    assert list(tables) == ["life_expectancy", *others]
    pd.testing.assert_frame_equal(tables["life_expectancy"], mortality.life_expectancy(exact, [60, 65], forecast=1))
    tables, notes = usual_tables(fit(exact.data.assign(exposure=1e12)))
    assert list(tables) == others
    assert "life_expectancy.csv was left out" in notes[-1]


@pytest.mark.parametrize("months", [25, 26, 27])
def test_months_are_forecast_in_their_own_periods(months):
    own = fit(population(range(60, 70, 5), 2000 + np.arange(months) / 12, is_open=False))
    found = mortality.standardised_rates(own, [1, 0], per=1, forecast=12, draws=20).query("sex == 'female'")
    years = 2000 + np.arange(months + 12) / 12
    assert found["year"].to_numpy() == pytest.approx(years, abs=1e-7)
    assert found["mean"].to_numpy() == pytest.approx(truth("female", 60, years), rel=3e-4)


def test_populations_that_the_formula_pools_are_each_forecast():
    women = population().query("sex == 'female'")
    own = fit(pd.concat([women.assign(region=1.0), women.assign(region=2.0)]), LINEAR.replace("sex + ", ""))
    found = mortality.life_expectancy(own, years=2007, draws=20)
    assert found["region"].tolist() == [1, 2]
    assert found["mean"].to_numpy() == pytest.approx(expectancy(truth("female", np.arange(60, 101), 2007)), abs=1e-3)
