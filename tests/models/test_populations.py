import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy import models
from inlapy.errors import DataError, InputError
from inlapy.models import catalogue
from inlapy.mortality import classical_draws
from validation import trend_selection
from validation.simulations import liu_spatial

NAMES = ["li-lee", "antonio", "liu", "liu-spatial", "small-area"]
pytestmark = pytest.mark.filterwarnings("ignore::inlapy.errors.InlapyWarning")


def fitted_with(name, table, graph, **options):
    options |= {"graph": "graph"} if "graph" in catalogue.options_of(name) else {}
    return inlapy.fit(catalogue.build(name, options), table, graphs={"graph": graph}, method="laplace")


def coverage(rows):
    return rows["true_log_rate"].between(rows["eta_q025"], rows["eta_q975"]).mean()


@pytest.mark.parametrize("name", NAMES)
def test_a_ragged_table_is_fitted_and_forecast(name, tmp_path):
    """R01 starts late, R02 ends early, cells are missing, R03 is an island, and R04 has no rows."""
    whole = liu_spatial(3, 5, 14)[0]
    table = whole.query("year <= 2014 and not (region == 'R01' and year < 2006 or region == 'R02' and year > 2012)")
    table = table.assign(deaths=table["deaths"].mask(np.random.default_rng(0).random(len(table)) < 0.1))
    fit = fitted_with(name, table, {"R01": ["R02", "R04"], "R02": ["R01"], "R03": [], "R04": ["R01"]})
    fit.save(tmp_path / "fit.inlapy")
    forecast = inlapy.load(tmp_path / "fit.inlapy").forecast(2, draws=400)
    truth = whole.query("year > 2014").sort_values(["year", "region", "age"])
    assert (
        forecast[["region", "age", "year"]].to_numpy().tolist() == truth[["region", "age", "year"]].to_numpy().tolist()
    )
    for rows, true in ((fit.fitted(), table), (forecast, truth)):
        scores = (rows["eta_mean"].to_numpy() - true["true_log_rate"]) / rows["eta_sd"].to_numpy()
        assert 0.3 < np.sqrt(np.mean(scores**2)) < 2


def test_liu_spatial_holds_the_rates_that_it_simulated():
    fit = fitted_with("liu-spatial", *liu_spatial(8, 10, 15))
    assert fit.diagnostics.reliable
    assert 0.90 <= coverage(fit.fitted()) <= 0.99


def test_small_area_lends_rates_to_regions_with_few_deaths_or_no_data():
    table, graph = liu_spatial(12, 10, 8)
    table["deaths"] = np.random.default_rng(0).binomial(table["deaths"], 0.02)
    table = table.assign(exposure=table["exposure"] * 0.02, deaths=table["deaths"].mask(table["region"] == "R05"))
    assert (table["deaths"] == 0).mean() > 0.1
    fit = fitted_with("small-area", table, graph)
    rows = fit.fitted()
    assert fit.diagnostics.reliable
    assert coverage(rows) > 0.85
    crude = np.log((rows["deaths"] + 0.5) / rows["exposure"])
    assert (rows["eta_mean"] - rows["true_log_rate"]).abs().mean() < (crude - rows["true_log_rate"]).abs().mean() / 3
    spread = rows.query("age == 80").groupby("region")["eta_sd"].mean()
    assert spread.idxmax() == "R05"


def test_liu_finds_the_population_that_leaves_the_common_trend():
    table, graph = liu_spatial(3, 5, 20)
    profile, time = table.groupby("age")["true_log_rate"].transform("mean"), table["year"] - 2006.5
    log_rate = profile - 0.02 * time + 0.02 * time * (table["region"] == "R02") * (1.5 - table["age"] / 80)
    table["deaths"] = np.random.default_rng(0).poisson(table["exposure"] * np.exp(log_rate))
    fit = fitted_with("liu", table, graph, error=False)
    slopes = fit.selection.query("coefficient == 'slope'").set_index("level")["probability"]
    assert slopes["R02"] > 0.9
    assert slopes.drop("R02").max() < 0.5


def test_a_cohort_effect_is_found_and_forecast():
    table, graph = liu_spatial(3, 10, 12)
    table = table.assign(age=table["age"] / 10 + 60, exposure=table["exposure"] * 10)
    bump = 0.2 * (table["year"] - table["age"] == 1946)
    table["deaths"] = np.random.default_rng(0).poisson(table["exposure"] * np.exp(table["true_log_rate"] + bump))
    fit = fitted_with("li-lee", table, graph, cohort=True, error=False)
    gamma = fit.effects["gamma"]["mean"]
    assert gamma[1946] - gamma[[1945, 1947]].mean() == pytest.approx(0.2, abs=0.04)
    assert np.polynomial.Polynomial.fit(gamma.index, gamma, 3).coef == pytest.approx(0, abs=1e-6)
    assert np.isfinite(fit.forecast(2, draws=100)["rate_mean"]).all()


def test_the_prior_of_inclusion_is_saved_and_needs_no_future_covariates(tmp_path):
    table, graph = liu_spatial(3, 5, 8)
    table["mean income"] = table["region"].map({"R01": 1.0, "R02": 4.0, "R03": 2.0})
    fit = fitted_with("liu", table, graph, inclusion="beta(1, 9)", covariates="mean income", error=False)
    fit.save(tmp_path / "fit.inlapy")
    loaded = inlapy.load(tmp_path / "fit.inlapy")
    assert "spike(beta(1, 9), the term's own scale, over the graph, given mean income)" in str(loaded)
    pd.testing.assert_frame_equal(loaded.selection, fit.selection)
    assert loaded.selection.query("coefficient == 'intercept'")["probability"].max() < 0.35
    assert len(loaded.forecast(1, draws=100)) == 15


@pytest.mark.parametrize("options", [{"inclusion": 1}, {"inclusion": "0.5) + x"}, {"covariates": 3}, {"cohort": "yes"}])
def test_the_extensions_check_their_options(options):
    with pytest.raises(InputError, match=f"{next(iter(options))}="):
        models.liu(**options)


@pytest.mark.parametrize("name", ["antonio", "liu-spatial"])
def test_published_priors_come_with_the_published_constraints(name):
    draws = fitted_with(name, *liu_spatial(3, 5, 10), priors="published").sample(20)
    np.testing.assert_allclose(draws["beta"].sum(axis=1), 1, rtol=1e-6)
    np.testing.assert_allclose((draws["beta_own"]["R02"] ** 2).sum(axis=1), 1, rtol=1e-6)
    for series in (draws["kappa"], draws["kappa_own"]["R02"]):
        np.testing.assert_allclose(series.sum(axis=1), 0, atol=1e-6)


def test_each_regions_beta_sums_to_one_beside_a_sum_of_terms():
    fit = fitted_with("liu-spatial", *liu_spatial(3, 5, 10), constraint="sum")
    draws, original = classical_draws(fit, 20), fit.sample(20)

    def product(own):
        partner = own["kappa_own"]["R02"].iloc[:, 0] + 0.3 * own["slope_own"]["R02"]
        return own["beta_own"]["R02"].mul(partner, axis=0)

    np.testing.assert_allclose(draws["beta_own"]["R02"].sum(axis=1), 1)
    np.testing.assert_allclose(product(draws), product(original))


@pytest.mark.parametrize("regions", [2, 3])
def test_inclusion_probabilities_match_enumeration(regions):
    """Three regions have too many structures for the Laplace engine to visit."""
    table, graph = trend_selection.simulate(regions)
    structures, chances = trend_selection.enumerate_structures(table)
    fit = inlapy.fit(trend_selection.FORMULA, table, trend_selection.FAMILY, graphs={"graph": graph}, method="laplace")
    np.testing.assert_allclose(fit.selection["probability"], chances @ structures, atol=0.1)


def test_li_lee_keeps_populations_together():
    table = inlapy.datasets.load("denmark_mortality").query("age in [50, 60, 70, 80]")
    fit = inlapy.fit(models.li_lee(group="sex"), table, method="laplace")
    rows = fit.future_rows(200).query("age == 70 and year in [2112, 2212]")
    eta = fit.sample(300, rows).eta.to_numpy()
    women, gaps = eta[:, ::2], eta[:, 1::2] - eta[:, ::2]
    assert women[:, 1].std() > 1.4 * women[:, 0].std()
    assert gaps[:, 1].std() < 1.25 * gaps[:, 0].std()


@pytest.mark.parametrize("name", NAMES)
def test_options_and_columns_are_checked(name):
    assert "epsilon" in catalogue.build(name, {"error": True}).formula
    assert "epsilon" not in catalogue.build(name, {"error": False}).formula
    assert "year - age" in catalogue.build(name, {"cohort": True}).formula
    with pytest.raises(InputError, match="group="):
        catalogue.build(name, {"group": "age"})
    table, graph = liu_spatial(3, 5, 4)
    with pytest.raises((DataError, InputError), match="'district'"):
        fitted_with(name, table, graph, group="district")


def test_a_fit_from_python_notes_the_totals_left_out_and_regions_within_regions():
    table = liu_spatial(3, 5, 8)[0].drop(columns="true_log_rate")
    whole = table.groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()
    data = pd.concat([table, whole.assign(region="Mainland"), whole.assign(region="Total")], ignore_index=True)
    data.attrs["notes"] = ["From the reader."]
    notes = " ".join(inlapy.fit(models.li_lee(), data, method="laplace").diagnostics.notes)
    assert "Levels overlap" in notes
    assert "Total" in notes
    assert "From the reader" not in notes
