"""The named model of Girosi and King, on simulated and real tables."""

import itertools

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.errors import DataError, InputError
from inlapy.models import girosi_king
from validation import girosi_king as study
from validation.shared import MissingData

SEPARATE = dict.fromkeys(["sd_age", "sd_time", "sd_age_time", "sd_group", "sd_group_time"])
REGRESSIONS_ALONE = {"error": False, "departures": False}


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    cells = itertools.product(["female", "male"], range(40, 80, 5), range(1990, 2015))
    rows = pd.DataFrame(cells, columns=["sex", "age", "year"]).assign(exposure=1e5)
    rows["tobacco"] = np.sin((rows["year"] - 1990) / 2 + (rows["sex"] == "male"))
    rows["truth"] = -10 + 0.08 * (rows["age"] - 40) - 0.015 * (rows["year"] - 1990) + 0.2 * rows["tobacco"]
    return rows.assign(deaths=rng.poisson(1e5 * np.exp(rows["truth"])))


@pytest.mark.parametrize(("options", "largest_sd"), [(REGRESSIONS_ALONE, 0.03), ({}, 0.04)])
def test_a_covariate_is_recovered_and_needs_its_future(table, options, largest_sd):
    past, future = table.query("year < 2010").drop(columns="truth"), table.query("year >= 2010")
    fit = inlapy.fit(girosi_king(group="sex", covariates="tobacco", **options), past, method="laplace")
    found = fit.forecast(5, future=future[["sex", "year", "tobacco"]].drop_duplicates()).merge(future)
    assert len(found) == len(future)
    assert ((found["eta_mean"] - found["truth"]).abs() < 3.5 * found["eta_sd"]).all()
    effect = fit.effects["beta"].xs("tobacco", level="covariate").xs(65, level="age")
    effect = effect.div(past.groupby("sex")["tobacco"].std(ddof=0), axis=0)
    assert (effect["sd"] < largest_sd).all()
    assert ((effect["mean"] - 0.2).abs() < 3.5 * effect["sd"]).all()
    with pytest.raises(DataError, match="'tobacco'"):
        fit.forecast(5)


def test_the_horizon_changes_nothing_and_a_saved_fit_forecasts_alike(table, tmp_path):
    fit = inlapy.fit(girosi_king(), table.query("sex == 'male'"), method="laplace")
    fit.save(tmp_path / "fit.inlapy")
    short, long = fit.forecast(2, draws=200), inlapy.load(tmp_path / "fit.inlapy").forecast(50, draws=200)
    pd.testing.assert_frame_equal(short, long[: len(short)])
    assert "null space of dimension 3" in " ".join(fit.diagnostics.notes)


@pytest.mark.parametrize(
    ("options", "terms", "advice"),
    [
        ({}, ["kappa", "omega", "epsilon"], None),
        ({"error": False}, ["kappa", "omega"], None),
        ({"departures": False}, ["epsilon"], "set departures=True,"),
        ({"priors": "published"}, [], "set error=True and departures=True,"),
        ({"priors": "published", "error": True}, ["epsilon"], "set departures=True,"),
    ],
)
def test_the_book_has_the_regressions_alone_and_says_what_that_costs(table, options, terms, advice):
    fit = inlapy.fit(girosi_king(**options), table.query("sex == 'male' and year < 2000"), method="laplace")
    assert list(fit.effects) == ["alpha", "beta", *terms]
    notes = [note for note in fit.diagnostics.notes if "too narrow" in note]
    assert [advice in note for note in notes] == ([True] if advice else [])


def test_the_default_allows_for_a_trend_that_wanders(table):
    rng = np.random.default_rng(0)
    wandering = np.cumsum(rng.normal(0, 0.02, 25))[table["year"] - 1990]
    log_rates = table["truth"] - 0.2 * table["tobacco"] + wandering + rng.normal(0, 0.02, len(table))
    large = table.assign(exposure=1e8, deaths=rng.poisson(1e8 * np.exp(log_rates)))
    large = large.query("age < 60 and sex == 'male'")
    models = [girosi_king(**REGRESSIONS_ALONE), girosi_king(), girosi_king(family="gaussian")]
    result = inlapy.backtest(models, large, 3, origins=4, step=3, method="laplace", draws=400)
    alone, *defaults = result.scores["coverage"]
    # Four futures leave a coverage uncertain by about 0.1.
    assert min(defaults) > max(0.75, alone + 0.3)


def test_a_region_that_is_only_in_the_graph_is_forecast_from_its_neighbours(table, tmp_path):
    rows = table.query("age < 60 and year < 2000").assign(region=table["sex"].map({"female": "north", "male": "south"}))
    (tmp_path / "edges.csv").write_text("region,neighbour\nnorth,south\nsouth,absent\n")
    graph = inlapy.read_graph(tmp_path / "edges.csv")
    fit = inlapy.fit(girosi_king(group="region", graph="g"), rows, graphs={"g": graph}, method="laplace")
    found = fit.predict(pd.DataFrame({"region": ["south", "absent"], "age": 50, "year": 2003}))
    assert abs(found["eta_mean"].diff()[1]) < found["eta_sd"][0] < found["eta_sd"][1]


def test_the_gaussian_form_without_penalties_is_weighted_least_squares(table):
    model = girosi_king(group="sex", family="gaussian(prior=fixed(sd=1))", **SEPARATE, **REGRESSIONS_ALONE)
    found = inlapy.fit(model, table, method="laplace").fitted().query("sex == 'male' and age == 45")
    root = np.sqrt(found["deaths"].to_numpy() + 0.5)
    z = np.column_stack([np.ones(len(found)), found["year"] - 2000, np.log(found["year"] - 1876)])
    hat = z @ np.linalg.pinv(z * root[:, None])
    np.testing.assert_allclose(found["eta_mean"], hat @ (root * np.log(root**2 / 1e5)), atol=1e-7)
    np.testing.assert_allclose(found["eta_sd"], np.linalg.norm(hat, axis=1), rtol=1e-6)


def test_the_gaussian_form_has_an_sd_for_each_cross_section(table):
    small = table.query("age < 55").copy()
    small.loc[0, ["deaths", "exposure"]] = 0
    fit = inlapy.fit(girosi_king(group="sex", family="gaussian", priors="published"), small, method="laplace")
    assert len(fit.hyperparameters.loc["likelihood"]) == 6
    assert fit.forecast(3, draws=100)["eta_mean"].between(-12, -8).all()


def test_each_sd_is_fixed_integrated_over_or_dropped(table):
    model = girosi_king(group="sex", sd_age="pc(2, 0.05)", sd_time=1.5, sd_group=None, sd_group_time=0.1)
    assert inlapy.fit(model, table, method="laplace").priors["beta"] == {
        "sd_age": "pc(2, 0.05)",
        "sd_time": "fixed(sd=1.5)",
        "sd_age_time": "pc(3, 0.01)",
        "sd_group_time": "fixed(sd=0.1)",
    }


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origin": 1990}, "origin= below 1990"),
        ({"origin": "early"}, "is a number"),
        ({"sd_age": -1}, "positive"),
        ({"sd_age": "wide"}, "sd_age="),
        ({"sd_group": 0.3}, "needs group="),
        ({"graph": "graph"}, "needs group="),
        ({"covariates": "tobaco"}, "Did you mean 'tobacco'"),
        ({"covariates": 3}, "names of columns"),
        ({"profile": "truth"}, "changes over time"),
    ],
)
def test_bad_options_are_explained(table, options, message):
    with pytest.raises(InputError, match=message):
        inlapy.fit(girosi_king(**options), table.query("sex == 'male'"), method="laplace")


@pytest.mark.parametrize("site", ["lung", "stomach"])
def test_german_cancer_forecasts_beat_separate_regressions_and_stay_smooth(site):
    try:
        data = study.german(site)
    except MissingData as reason:
        pytest.skip(str(reason))
    smooth, separate = (study.assess(study.MODELS[name], data) for name in ("default", "separate"))
    assert 0.88 <= smooth["coverage"] <= 0.98
    assert smooth["crps_log"] < separate["crps_log"]
    assert smooth["roughness_ratio"] <= 2 < separate["roughness_ratio"]
