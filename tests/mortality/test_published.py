"""A registry's and an actuary's quantities, each against a direct calculation on `fit.sample`."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy
from inlapy import DataError, InlapyWarning, InputError, mortality
from inlapy.mortality import schedules
from inlapy.mortality.usual import usual_tables

FORMULA = "deaths ~ sex + age + I((year - 2000) * age / 100) + rw1(year, drift=True, prior=fixed(sd=0.02))"
AGES = np.arange(0, 90, 5)
YEARS = np.arange(2000, 2008)
DRAWS = 200
FIVE = ["mean", "sd", "q025", "q50", "q975"]


def grid(years, ages=AGES):
    table = pd.MultiIndex.from_product([years, ["female", "male"], ages], names=["year", "sex", "age"]).to_frame(False)
    growth = (table["year"] - 2000) * (0.01 + table["age"] / 2000)
    width = np.where(table["age"] == ages[-1], np.inf, ages[1] - ages[0])
    return table.assign(age_width=width, exposure=2e4 * np.exp(growth - table["age"] / 40))


def simulated(years, ages=AGES):
    table = grid(years, ages)
    rate = np.exp(-8 + 0.3 * (table["sex"] == "male") + 0.065 * table["age"] - 0.02 * (table["year"] - 2000))
    return table.assign(deaths=np.random.default_rng(years[0]).poisson(rate * table["exposure"]).astype(float))


def fit(table, formula=FORMULA, **options):
    return inlapy.fit(formula, table, **{"exposure": "exposure", "method": "laplace"} | options)


def five(values):
    return pytest.approx([values.mean(), values.std(), *np.quantile(values, [0.025, 0.5, 0.975])])


@pytest.fixture(scope="module")
def own():
    return fit(simulated(YEARS))


@pytest.fixture(scope="module")
def future():
    return grid([2008, 2009])


@pytest.fixture(scope="module")
def cube(own):
    """The men's rates by draw, year and age, and their exposures by year and age, to 2009."""
    rows = grid(np.arange(2000, 2010)).query("sex == 'male'")
    return own.sample(DRAWS, rows).rate.to_numpy().reshape(DRAWS, 10, -1), rows["exposure"].to_numpy().reshape(10, -1)


def test_future_totals_are_sums_of_joint_predictive_counts(own, future):
    found = mortality.totals(own, future=future, draws=DRAWS).set_index("year")
    samples = own.sample(DRAWS, future)
    last = (future["year"] == 2009).to_numpy()
    assert found.loc[2009, FIVE].tolist() == five(samples.count.to_numpy()[:, last].sum(axis=1))
    expected = samples.rate.to_numpy()[:, last] @ future["exposure"][last]
    assert found.loc[2009, ["expected", "expected_q975"]].tolist() == pytest.approx(
        [expected.mean(), np.quantile(expected, 0.975)]
    )
    assert found["forecast"].tolist() == [False] * 8 + [True] * 2
    assert found["observed"].isna().tolist() == found["forecast"].tolist()


def test_an_observed_total_is_exact_over_any_columns_and_ages(own):
    found = mortality.totals(own, ["sex", "age"], ages=(30, 74), draws=20).set_index(["sex", "age"])
    observed = own.data.query("30 <= age < 75").groupby(["sex", "age"])["deaths"].sum()
    for column in ("observed", "q025", "q975"):
        pd.testing.assert_series_equal(found[column], observed, check_names=False)
    whole = mortality.totals(own, [], draws=DRAWS)
    assert whole["expected"].item() == pytest.approx(own.data["deaths"].sum(), rel=0.005)


@pytest.mark.parametrize(
    ("family", "law"),
    [
        ("poisson", lambda rate, _: stats.poisson(20 * rate)),
        ("binomial", lambda rate, _: stats.binom(20, rate)),
        ("negative_binomial", lambda rate, size: stats.nbinom(size, size / (size + 20 * rate))),
    ],
)
def test_missing_and_suppressed_cells_are_drawn_from_their_own_laws(family, law):
    counts = [*np.random.default_rng(0).binomial(20, 0.25, 30), np.nan, np.nan]
    table = pd.DataFrame({"year": np.arange(32), "deaths": counts, "exposure": 20, "deaths_low": np.nan})
    table = table.assign(deaths_high=np.nan)
    table.loc[31, ["deaths_low", "deaths_high"]] = 1, 4
    own = fit(table, "deaths ~ 1", family=family)
    found = mortality.totals(own, draws=4000, summarise=False)
    samples = own.sample(4000)
    size = samples.hyperparameters.to_numpy()[:, 0] if family == "negative_binomial" else None
    chances = law(samples.rate[0].to_numpy(), size).pmf(np.arange(60)[:, None])
    bounded = chances * np.isin(np.arange(60), [1, 2, 3, 4])[:, None]
    for year, expected in ((30, chances), (31, bounded / bounded.sum(axis=0))):
        shares = np.bincount(found["value"][found["year"] == year].astype(int), minlength=60) / 4000
        assert shares == pytest.approx(expected.mean(axis=1), abs=0.03)
    assert found.query("year == 31")["value"].between(1, 4).all()
    whole = mortality.totals(own, [], draws=4000)
    assert whole[["observed", "cells_filled"]].to_numpy().tolist() == [[np.nansum(counts), 2]]
    assert whole["mean"].item() == pytest.approx(found["value"].sum() / 4000)
    assert "1 missing and 1 suppressed" in whole.attrs["notes"][0]


def test_a_total_that_lacks_an_exposure_is_left_out_and_named(own, future):
    with pytest.warns(InlapyWarning) as caught:
        found = mortality.totals(own, ["sex", "year"], future=future[:-1], draws=20)
    assert found.groupby("sex")["year"].max().tolist() == [2009, 2008]
    assert "no total for male 2009" in str(caught[-1].message)


def test_a_sum_over_a_total_and_its_parts_is_warned_of():
    table = simulated(YEARS[:2]).replace({"sex": {"male": "total"}})
    with pytest.warns(InlapyWarning, match="counted twice"):
        mortality.totals(fit(table, "deaths ~ sex + age"), draws=20)


def test_the_split_follows_its_definition_and_adds_up_in_every_draw(own, future, cube):
    rates, sizes = cube
    before = rates[:, 3] @ sizes[3]
    expected = {
        "risk": (rates[:, 9] - rates[:, 3]) @ sizes[9],
        "ageing": rates[:, 3] @ (sizes[9] - sizes[3] * sizes[9].sum() / sizes[3].sum()),
        "size": before * (sizes[9].sum() / sizes[3].sum() - 1),
        "total": rates[:, 9] @ sizes[9] - before,
    }
    found = mortality.decomposition(own, 2003, 2009, future=future, draws=DRAWS).query("sex == 'male'")
    assert found["part"].tolist() == list(expected)
    for (_, row), values in zip(found.iterrows(), expected.values(), strict=True):
        assert row[FIVE].tolist() == five(values)
        assert row["percent"] == pytest.approx(100 * (values / before).mean())
    draws = mortality.decomposition(own, 2003, [2005, 2009], future, draws=20, summarise=False)
    parts = draws.pivot(index=["sex", "end", "draw"], columns="part", values="value")
    assert (parts["risk"] + parts["ageing"] + parts["size"]).to_numpy() == pytest.approx(parts["total"].to_numpy())


def test_trends_are_least_squares_slopes(own, cube, monkeypatch):
    monkeypatch.setattr(schedules, "BATCH", 10_000)
    rates, weights = cube[0], np.arange(18.0, 0, -1)
    slopes = np.polyfit(np.arange(2002, 2010), np.log(rates[:, 2:] @ weights).T, 1)[0]
    found = mortality.annual_change(own, 2002, 2009, standard=weights, draws=DRAWS)
    assert found.loc[1, FIVE].tolist() == five(100 * np.expm1(slopes))
    found = mortality.drifts(own, ages=(30, 84), draws=DRAWS).query("sex == 'male'")
    logs = np.log(rates[:, :8, 6:17])
    assert found.query("age == 35")[FIVE].iloc[0].tolist() == five(
        100 * np.expm1(np.polyfit(YEARS, logs[..., 1].T, 1)[0])
    )
    design = np.column_stack([np.repeat(YEARS - 2000, 11), np.tile(np.eye(11), (8, 1))])
    common = np.linalg.lstsq(design, logs.reshape(DRAWS, -1).T, rcond=None)[0][0]
    assert found[found["age"].isna()][FIVE].iloc[0].tolist() == five(100 * np.expm1(common))


def test_cumulative_risk(own, cube):
    found = mortality.cumulative_risk(own, years=2009, draws=DRAWS)
    assert found.loc[1, FIVE].tolist() == five(1 - np.exp(-5 * cube[0][:, 9, :15].sum(axis=1)))


def test_excess_is_observed_minus_predicted_whatever_the_time_column():
    table = simulated(np.arange(2000, 2010)).rename(columns={"year": "week"})
    own = fit(table.query("week < 2008"), FORMULA.replace("year", "week"))
    rows = table.query("week >= 2008").assign(deaths=lambda rows: rows["deaths"] + 3)
    gaps = rows["deaths"].to_numpy() - own.sample(DRAWS, rows).count.to_numpy()
    assert mortality.excess(own, rows, draws=DRAWS).loc[0, FIVE].tolist() == five(gaps.sum(axis=1))
    found = mortality.excess(own, rows, by=["sex", "week"], draws=DRAWS)
    assert found.loc[3, FIVE].tolist() == five(gaps[:, -18:].sum(axis=1))
    assert found.loc[3, "observed"] == rows["deaths"][-18:].sum()
    with pytest.warns(InlapyWarning, match="saw 36 of these 108 rows"):
        mortality.excess(own, table.query("week >= 2007"), draws=20)
    with pytest.warns(InlapyWarning, match="1 rows have no count"):
        found = mortality.excess(own, rows.assign(deaths=rows["deaths"].shift()), draws=20)
    assert found["observed"].item() == rows["deaths"][:-1].sum()


CALLS = {
    "life_expectancy": lambda own, **more: mortality.life_expectancy(own, years=2007, **more),
    "annuities": lambda own, **more: mortality.annuities(own, 65, 0.03, years=2007, **more),
    "standardised_rates": lambda own, **more: mortality.standardised_rates(own, years=2007, **more),
    "exceedance": lambda own, **more: mortality.exceedance(own, years=2007, **more),
    "cumulative_risk": lambda own, **more: mortality.cumulative_risk(own, years=2007, **more),
    "totals": lambda own, **more: mortality.totals(own, future=grid([2008]), **more),
    "excess": lambda own, **more: mortality.excess(own, simulated([2008]), "sex", **more),
    "decomposition": lambda own, **more: mortality.decomposition(own, 2000, 2007, **more),
    "annual_change": mortality.annual_change,
    "drifts": mortality.drifts,
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_any_quantile_is_that_of_the_draws(own, call):
    found = call(own, quantiles=[0.5, 0.1, 0.85], draws=250)
    draws = call(own, summarise=False, draws=250)
    assert draws["draw"].tolist() == list(range(250)) * len(found)
    assert found.columns[-7:].tolist() == [*FIVE, "q10", "q85"]
    expected = np.quantile(draws["value"].to_numpy().reshape(-1, 250), [0.1, 0.5, 0.85], axis=1).T
    assert found[["q10", "q50", "q85"]].to_numpy() == pytest.approx(expected)


def test_a_life_table_gives_quantiles_and_draws_of_every_column(own):
    found = mortality.life_table(own, years=2007, quantiles=0.75, draws=100)
    draws = mortality.life_table(own, years=2007, summarise=False, draws=100)
    assert draws.groupby(["sex", "age"])["lx"].quantile(0.75).to_numpy() == pytest.approx(found["lx_q75"].to_numpy())


def test_a_far_quantile_takes_enough_draws_or_says_so(own):
    found = CALLS["annuities"](own, quantiles=[0.995])
    pd.testing.assert_frame_equal(found, CALLS["annuities"](own, quantiles=[0.995], draws=5000))
    assert (found["q995"] > found["q975"]).all()
    with pytest.warns(InlapyWarning, match="0.5% beyond it is rough from 1,000 draws. Give draws=5000"):
        CALLS["annuities"](own, quantiles=[0.995], draws=1000)


def test_single_ages_are_pooled_as_in_the_official_standardised_rate():
    ages = np.arange(0, 93)
    own = fit(simulated(YEARS[:3], ages), "deaths ~ sex + age + I(year - 2000)")
    weights = pd.Series([12, 10, 9, 9, 8, 8, 6, 6, 6, 6, 5, 4, 4, 3, 2, 1, 0.5, 0.5])
    future = grid([2003], ages).assign(exposure=lambda rows: rows["exposure"] * (1 + rows["age"] % 5))

    def official(year, population):
        rows = grid([year], ages).query("sex == 'male'")
        sizes = population.query("sex == 'male'")["exposure"].to_numpy()
        groups = np.minimum(ages // 5, 17)
        events = (own.sample(50, rows).rate * sizes).T.groupby(groups).sum()
        return five(1000 * (weights @ events.div(np.bincount(groups, sizes), axis=0)).to_numpy())

    alone = mortality.standardised_rates(own, "segi", forecast=1, draws=50)
    found = alone.set_index(["sex", "year"])[FIVE]
    assert found.loc["male", 2001].tolist() == official(2001, grid([2001], ages))
    assert found.loc["male", 2003].tolist() == official(2003, grid([2002], ages))
    assert "last known one is used" in alone.attrs["notes"][-1]
    given = mortality.standardised_rates(own, "segi", years=2003, future=future, draws=50)
    assert given.loc[1, FIVE].tolist() == official(2003, future)
    draws = mortality.standardised_rates(own, years=2002, draws=50, summarise=False)["value"].to_numpy()
    ratio = mortality.exceedance(own, reference="female", years=2002, draws=50)
    assert ratio.loc[0, FIVE].tolist() == five(draws[50:] / draws[:50])


def test_the_usual_tables_are_those_of_the_functions(future):
    table = simulated(YEARS).assign(deaths=lambda rows: rows["deaths"].mask(rows.index == 50)).sort_values("age")
    own = fit(table, FORMULA + " + iid(sex, age, year, prior=fixed(sd=0.02))")
    tables, _ = usual_tables(own, 2, future)
    pd.testing.assert_frame_equal(tables["totals"], mortality.totals(own, ["sex", "year"], future=future))
    pd.testing.assert_frame_equal(tables["drifts"], mortality.drifts(own))
    pd.testing.assert_frame_equal(tables["annual_change"], mortality.annual_change(own))
    assert set(zip(*tables["decomposition"][["start", "end"]].to_numpy().T, strict=True)) == {
        (2007, 2008),
        (2007, 2009),
    }
    tables, notes = usual_tables(own, 2)
    assert "decomposition" not in tables
    assert tables["totals"]["year"].max() == 2007
    assert any("need a future population" in note for note in notes)


def test_a_population_file_that_was_read_as_deaths_is_the_future_exposure(own, future):
    read = future.rename(columns={"exposure": "deaths"})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = own.forecast(2, future=read, draws=20)
        totals = mortality.totals(own, future=read, draws=20)
    pd.testing.assert_frame_equal(found, own.forecast(2, future=future, draws=20))
    pd.testing.assert_frame_equal(totals, mortality.totals(own, future=future, draws=20))
    assert all("'deaths' was taken for the population" in table.attrs["notes"][0] for table in (found, totals))
    named = fit(own.data.rename(columns={"exposure": "pyears"}), exposure="pyears")
    assert named.future_rows(2, future=future)["pyears"].tolist() == future["exposure"].tolist()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (simulated([2008, 2009]).drop(columns="exposure"), "no column 'exposure'"),
        (grid([2008, 2009]).rename(columns={"exposure": "persons"}), "persons. is the population, rename it"),
        (grid([2008]), "36 of the forecast's 72 rows, the first at year 2009"),
        (grid([2008, 2009]).assign(exposure=np.nan), "72 of the forecast's 72 rows"),
    ],
)
def test_a_future_that_gives_no_exposure_is_never_silent(own, given, message):
    with pytest.warns(InlapyWarning, match=message):
        own.forecast(2, future=given, draws=20)
    with pytest.warns(InlapyWarning, match=message):
        mortality.standardised_rates(own, forecast=2, future=given, draws=20)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda own: mortality.totals(own, forecast=2), InputError, "future population"),
        (lambda own: mortality.totals(own, "yaer"), InputError, "Did you mean 'year'"),
        (lambda own: mortality.totals(own, ages=(0, 72)), InputError, "inside the fitted age group 70-74"),
        (lambda own: mortality.totals(own, quantiles=[99.5]), InputError, "0.995 is for 99.5%"),
        (lambda own: mortality.decomposition(own, 2007, 2009), DataError, "in 2009. Give it with future="),
        (lambda own: mortality.decomposition(own, 2007, 2003), InputError, "must come after"),
        (lambda own: mortality.annual_change(own, 1990), InputError, "starts in 1990"),
        (lambda own: mortality.cumulative_risk(own, (0, np.inf)), InputError, "before the open age group"),
        (lambda own: mortality.excess(own, grid([2008])), InputError, "column .deaths."),
        (lambda own: mortality.excess(own, simulated([2008]).drop(columns="exposure")), DataError, "its 'exposure'"),
    ],
)
def test_bad_arguments_are_named(own, call, error, message):
    with pytest.raises(error, match=message):
        call(own)


@pytest.mark.parametrize("absent", ["sex", "age"])
def test_a_future_population_that_is_not_divided_like_the_fitted_one_is_warned_of(own, future, absent):
    kept = [name for name in ("year", "sex", "age") if name != absent]
    pooled = future.groupby(kept, as_index=False)["exposure"].sum()
    with pytest.warns(InlapyWarning, match=f"not divided by {absent}"):
        own.forecast(2, future=pooled, draws=DRAWS)


def test_a_step_into_the_future_population_is_warned_of(own, future):
    with pytest.warns(InlapyWarning, match="changes by -(79|80)% in 2008"):
        own.future_rows(2, future=future.assign(exposure=future["exposure"] / 5))
    with pytest.warns(InlapyWarning, match="changes by -100% in 2009"):
        own.future_rows(2, future=future.assign(exposure=future["exposure"] / 1000 ** (future["year"] - 2008)))
    ragged = fit(simulated(YEARS).query("sex == 'female' or year > 2003").iloc[:-1])
    with pytest.warns(InlapyWarning, match=r"changes by \+10\d% in 2008"):
        ragged.future_rows(2, future=future.assign(exposure=2 * future["exposure"]))
    with warnings.catch_warnings(action="error"):
        own.future_rows(2, future=future)


def test_totals_refuse_ages_that_cut_the_open_group_of_some_years():
    table = pd.concat([simulated(YEARS[:4], AGES[:-2]), simulated(YEARS[4:])], ignore_index=True)
    changed = fit(table)
    with pytest.raises(DataError, match=r"stop at 80.*year=2000.*age=75"):
        mortality.totals(changed, ages=(0, 79))
    totals = mortality.totals(changed, ages=(0, 74), draws=DRAWS)
    assert totals["mean"].tolist() == table.query("age < 75").groupby("year")["deaths"].sum().tolist()


def test_trends_over_periods_of_unequal_length_are_in_calendar_years():
    periods = pd.DataFrame({"year": [2010, 2015, 2020], "year_width": [5, 5, 2]})
    table = periods.merge(pd.DataFrame({"age": [60, 65], "age_width": 5, "exposure": 1e9}), how="cross")
    table["deaths"] = (1e7 * 0.98 ** (table["year"] + table["year_width"] / 2 - 2010)).round()
    uneven = fit(table, "deaths ~ 1 + iid(year)")
    assert "The periods differ in length" in uneven.diagnostics.notes[0]
    assert mortality.annual_change(uneven, draws=DRAWS)["q50"].item() == pytest.approx(-2, abs=0.01)
    assert mortality.drifts(uneven, draws=DRAWS)["q50"].to_numpy() == pytest.approx(-2, abs=0.01)


def test_excess_notices_fitted_cells_whose_numbers_have_been_revised(own):
    rows = own.data.query("year == 2007")
    with pytest.warns(InlapyWarning, match="The fit saw 36 of these 36 rows"):
        mortality.excess(own, rows.assign(exposure=rows["exposure"] * 1.001, deaths=rows["deaths"] + 1), draws=DRAWS)


def test_the_split_of_a_zero_inflated_fit_is_of_its_expected_events():
    table = simulated(YEARS, AGES[10:])
    table["deaths"] *= np.random.default_rng(0).random(len(table)) > 0.3
    inflated = fit(table, family="zero_inflated_poisson")
    expected = mortality.totals(inflated, by=["sex", "year"]).set_index(["sex", "year"])["expected"]["male"]
    split = mortality.decomposition(inflated, 2000, 2007).set_index(["sex", "part"])["mean"]["male"]
    assert split["total"] == pytest.approx(expected[2007] - expected[2000], rel=1e-6)


@pytest.fixture(scope="module")
def weeks():
    dates = pd.date_range("2014-12-29", "2019-12-23", freq="7D")
    table = dates.isocalendar()[["year", "week"]].astype(int).reset_index(drop=True).assign(date=dates)
    return table.assign(deaths=np.random.default_rng(0).poisson(1000, len(table)))


def test_a_forecast_continues_dates_and_never_repeats_them(weeks):
    with pytest.raises(DataError, match=r"future values of the column 'year'.*year\(date\)"):
        inlapy.fit("deaths ~ harmonics(date) + iid(year)", weeks).forecast(1)
    by_year = inlapy.fit("deaths ~ harmonics(date) + iid(year(date))", weeks)
    assert by_year.effects["iid(year(date))"].index.tolist() == list(range(2014, 2020))
    assert by_year.future_rows(2)["date"].astype(str).tolist() == ["2019-12-30", "2020-01-06"]
    with pytest.raises(DataError, match="no values of year to add up by"):
        mortality.totals(by_year, forecast=2)


def test_totals_warn_when_forecast_years_have_more_weeks_than_most_fitted_ones(weeks):
    numbered = inlapy.fit("deaths ~ harmonics(week, period=52.18)", weeks.drop(columns="date"))
    with pytest.warns(InlapyWarning, match="has 53 rows, where a fitted one usually has 52"):
        mortality.totals(numbered, forecast=1, draws=DRAWS)


def test_totals_take_dates_as_categories(weeks):
    table = weeks.assign(date=weeks["date"].astype(str).astype("category"))
    totals = mortality.totals(inlapy.fit("deaths ~ harmonics(date)", table), draws=DRAWS)
    assert totals["mean"].tolist() == weeks.groupby("year")["deaths"].sum().tolist()


def test_excess_notices_rows_in_wider_age_groups(own):
    wider = simulated([2008], AGES[::2])
    with pytest.raises(DataError, match="the same age_width"):
        mortality.excess(own, wider)
    with pytest.warns(InlapyWarning, match="lack the fitted ages 5, 15"):
        mortality.excess(own, wider.drop(columns="age_width"), draws=DRAWS)


def test_a_backtest_refuses_held_out_rows_in_other_age_groups():
    table = pd.concat([simulated(YEARS), simulated([2008], AGES[:-2])], ignore_index=True)
    with pytest.raises(DataError, match=r"the same age_width.*age=75"):
        inlapy.backtest(FORMULA, table, 1, exposure="exposure")


def test_excess_takes_a_polars_table(own):
    rows = simulated([2008])
    foreign = pytest.importorskip("polars").DataFrame(rows.to_dict("list"))
    pd.testing.assert_frame_equal(mortality.excess(own, foreign, draws=DRAWS), mortality.excess(own, rows, draws=DRAWS))


def test_a_second_label_for_each_population_does_not_displace_the_one_that_the_model_reads(future):
    table = simulated(YEARS)
    table.insert(0, "name", table["sex"].str.upper())
    assert fit(table).future_rows(2, future=future)["exposure"].tolist() == future["exposure"].tolist()
