import numpy as np
import pandas as pd
import pytest
from scipy import stats

import inlapy
from inlapy.comparison import Comparison


def test_draws_agree_with_the_summaries_and_keep_the_constraints(fit, table):
    samples = fit.sample(4000)
    for name, summary in fit.effects.items():
        assert (np.abs(samples[name].mean() - summary["mean"]) < 0.1 * summary["sd"]).all()
        np.testing.assert_allclose(samples[name].std(), summary["sd"], rtol=0.08)
    np.testing.assert_allclose(samples.eta.std(), fit.fitted()["eta_sd"], rtol=0.08)
    np.testing.assert_allclose(samples["kappa"].sum(axis=1), 0, atol=1e-8)
    np.testing.assert_allclose(np.average(samples["beta"], 1, table.groupby("age")["deaths"].sum()), 1)


def test_predicting_fitted_rows_in_any_order_gives_the_fitted_values(fit, table):
    rows = table.sample(frac=1, random_state=0).iloc[[*range(20), 0]]
    predicted, fitted = fit.predict(rows), fit.fitted().loc[rows.index]
    assert (np.abs(predicted["eta_mean"] - fitted["eta_mean"]) < 0.1 * fitted["eta_sd"]).all()
    np.testing.assert_allclose(predicted["count_sd"], fitted["count_sd"], rtol=0.05)
    assert predicted["eta_q975"].iloc[0] == predicted["eta_q975"].iloc[-1]


def test_the_horizon_changes_neither_the_fit_nor_the_first_years(fit, table):
    future = pd.DataFrame({"year": range(2012, 2042), "exposure": 1e5})
    before, short, long = fit.effects_table(), fit.forecast(5, future=future), fit.forecast(30, future=future)
    pd.testing.assert_frame_equal(short, long.iloc[: len(short)], rtol=1e-10)
    pd.testing.assert_frame_equal(before, fit.effects_table())
    assert (np.diff(long.query("age == 60")["eta_sd"].iloc[::5]) > 0).all()
    assert short["count_q50"].notna().all() and fit.forecast(1)["count_q50"].isna().all()


def test_the_engines_forecast_alike(laplace, mcmc):
    ours, exact = laplace.forecast(20), mcmc.forecast(20)
    assert (np.abs(ours["eta_mean"] - exact["eta_mean"]) < 0.15 * exact["eta_sd"]).all()
    np.testing.assert_allclose(ours["eta_sd"], exact["eta_sd"], rtol=0.12)


def test_a_comparison_measures_differences_in_posterior_sd(laplace, mcmc):
    comparison = Comparison(laplace, mcmc)
    kappa, exact = comparison.table.query("term == 'kappa' and kind == 'effects'"), mcmc.effects["kappa"]
    np.testing.assert_allclose(kappa["difference"], (laplace.effects["kappa"]["mean"] - exact["mean"]) / exact["sd"])
    assert (comparison.table["difference"].abs() < 0.05 + 4.5 * comparison.table["mc_error"]).all()
    assert len(comparison.plot(4).axes) == 4


def test_intervals_and_densities_of_a_skewed_scale(fit):
    marginal = fit.marginal("kappa", parameter="sd")
    (low, high), density = marginal.hdi(0.9), marginal.density()
    assert marginal.cdf(high) - marginal.cdf(low) == pytest.approx(0.9, abs=0.005)
    assert high - low < marginal.quantile(0.95) - marginal.quantile(0.05)
    assert density.sum() * np.diff(density.index)[0] == pytest.approx(1, abs=0.02)
    assert tuple(fit.hdi(probability=0.9).loc["kappa", "", "sd"]) == (low, high)


def test_criteria_and_predictive_counts_of_a_normal_mean_have_closed_forms():
    y = np.random.default_rng(0).normal(3, 2, 25)
    fit = inlapy.fit("y ~ 1", pd.DataFrame({"y": y}), "gaussian(prior=fixed(sd=2))")
    residuals, variance = y - y.mean(), 4 / 25
    assert fit.dic == pytest.approx(-2 * stats.norm.logpdf(residuals, 0, 2).sum() + 2)
    spread = (residuals**2 * variance / 16 + variance**2 / 32).sum()
    assert fit.waic == pytest.approx(-2 * (stats.norm.logpdf(residuals, 0, (4 + variance) ** 0.5).sum() - spread))
    assert fit.marginal("Intercept").hdi() == pytest.approx(stats.norm.interval(0.95, y.mean(), 0.4), abs=1e-4)
    np.testing.assert_allclose(fit.fitted()["count_sd"], (4 + variance) ** 0.5)
    np.testing.assert_allclose(fit.fitted()["count_q975"], y.mean() + 1.96 * (4 + variance) ** 0.5, atol=0.3)


def test_arviz_finds_the_same_convergence(mcmc):
    arviz = pytest.importorskip("arviz")
    exported = mcmc.to_arviz()
    np.testing.assert_allclose(exported.posterior["kappa"].mean(("chain", "draw")), mcmc.effects["kappa"]["mean"])
    assert float(arviz.rhat(exported)["kappa"].max()) <= mcmc.diagnostics.max_rhat + 1e-9


def test_one_seed_fixes_every_number(laplace, table):
    again, other = (inlapy.fit(laplace.formula, table, exposure="exposure", seed=seed) for seed in (0, 1))
    pd.testing.assert_frame_equal(again.forecast(2), laplace.forecast(2), check_exact=True)
    assert not other.forecast(2).equals(laplace.forecast(2))


def test_the_linearized_method_keeps_its_history_and_is_exact_for_a_linear_model(laplace, table):
    fit = inlapy.fit(laplace.formula, table, exposure="exposure", method="linearized")
    history = pd.DataFrame(fit.diagnostics.details["history"])
    assert history["change"].iloc[-1] < 0.1 < history["change"].iloc[0]
    np.testing.assert_allclose(fit.forecast(3)["eta_mean"], laplace.forecast(3)["eta_mean"], atol=0.01)
    one, nested = (
        inlapy.fit("deaths ~ rw1(age) + rw1(year)", table, exposure="exposure", method=method).effects_table()
        for method in ("linearized", "laplace")
    )
    pd.testing.assert_frame_equal(one, nested, atol=1e-4)


def test_print_says_what_was_fitted_and_whether_to_trust_it(laplace):
    assert all(part in str(laplace) for part in ("Reliable", "pc(1, 0.01)", "drift ~ flat", "kappa.drift", "72 rows"))


@pytest.mark.parametrize(
    ("formula", "future", "message"),
    [
        ("deaths ~ policy + rw1(age)", None, "future values of the column 'policy'"),
        ("deaths ~ policy + rw1(age)", {"year": [2012], "policy": [1]}, "'policy' for year 2013"),
        ("deaths ~ rw1(age) + rw1(cohort)", None, "future values of the column 'cohort'"),
        ("deaths ~ rw1(age)", {"year": [2012], "age": [52], "exposure": [1]}, "fitted age, year"),
        ("deaths ~ rw1(age)", {"year": [2012, 2012], "sex": ["f", "m"], "exposure": [1, 2]}, "one value of sex"),
        ("deaths ~ rw1(age)", {"year": [1990], "exposure": [1]}, "no row for year 2012 to 2013"),
    ],
)
def test_a_forecast_does_not_guess_at_the_future(table, formula, future, message):
    table = table.assign(policy=(table["year"] > 2003 + table["age"] // 20) * 1, cohort=table["year"] - table["age"])
    fit = inlapy.fit(formula, table, exposure="exposure", method="laplace")
    with pytest.raises(inlapy.DataError, match=message):
        fit.forecast(2, future=future and pd.DataFrame(future))


@pytest.mark.parametrize("model", ["lee-carter", inlapy.models.lee_carter])
def test_a_named_model_that_was_not_called_gets_a_hint(model, table):
    with pytest.raises(inlapy.FormulaError, match="call a named model"):
        inlapy.fit(model, table)


def test_a_future_table_of_another_population_warns(table, recwarn):
    fit = inlapy.fit("deaths ~ age + year", table.assign(sex="female", region=5), exposure="exposure", method="laplace")
    future = table.query("year == 2011").assign(year=2012, sex="F", region="05")
    fit.future_rows(1, future=future)
    assert not recwarn.list
    for name, other, fitted in (("sex", "male", "female"), ("region", 6, 5)):
        with pytest.warns(inlapy.InlapyWarning, match=f"still those of {name} {fitted}"):
            fit.future_rows(1, future=future.assign(**{name: other}))


def test_numbered_groups_are_all_forecast_though_no_year_holds_them_all(table):
    parts = [table.query("year < 2006"), table.query("year >= 2006"), table]
    ragged = pd.concat([part.assign(region=code) for code, part in enumerate(parts)])
    fit = inlapy.fit("deaths ~ rw1(age, by=region) + year", ragged, exposure="exposure", method="laplace")
    assert fit.future_rows(1)["region"].value_counts().to_dict() == {0: 6, 1: 6, 2: 6}


def test_yearly_exposures_for_five_year_periods_warn(table, recwarn):
    periods = table.assign(year=5 * table["year"] - 8040)
    fit = inlapy.fit("deaths ~ age + year", periods, exposure="exposure", method="laplace")
    future = pd.DataFrame({"year": range(2015, 2040)}).merge(table.query("year == 2011")[["age", "exposure"]], "cross")
    fit.future_rows(2, future=future.query("year % 5 == 0"))
    assert not recwarn.list
    with pytest.warns(inlapy.InlapyWarning, match="year 2021 is not used"):
        fit.future_rows(2, future=future)
