"""Backtests, from Python and the command line."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import inlapy
from inlapy.backtests import run
from inlapy.cli import main

TREND = "deaths ~ I(age - 60) + I(year - 2000)"
QUICK = {"method": "laplace", "draws": 400}


@pytest.fixture(scope="module")
def table():
    cells = pd.MultiIndex.from_product([range(2000, 2012), range(50, 80, 5)], names=["year", "age"]).to_frame(False)
    rates = np.exp(-9 + 0.08 * cells["age"] - 0.03 * (cells["year"] - 2000))
    return cells.assign(deaths=np.random.default_rng(0).poisson(2e4 * rates).astype(float), exposure=2e4)


def test_scores_equal_those_of_the_exact_predictive_distribution():
    """Under a flat prior on the log rate, a future count is negative binomial."""
    data = pd.DataFrame({"year": np.repeat(np.arange(8), 40), "exposure": 10.0})
    data["deaths"] = np.random.default_rng(1).poisson(20, len(data))
    result = inlapy.backtest("deaths ~ 1", data, 2, exposure="exposure", draws=8000)
    past, observed = data["deaths"][:240], data["deaths"][240:].to_numpy()
    exact, counts = stats.nbinom(past.sum(), 240 / 241), np.arange(100)
    squares = (exact.cdf(counts) - (counts >= observed[:, None])) ** 2
    scores = result.scores.loc["formula"]
    assert scores["crps"] == pytest.approx(squares.sum(axis=1).mean(), rel=0.01)
    assert scores["crps_log"] == pytest.approx((squares @ np.log1p(1 / (counts + 0.5))).mean(), rel=0.01)
    assert scores["dss"] == pytest.approx(
        np.mean((observed - exact.mean()) ** 2 / exact.var()) + np.log(exact.var()), abs=0.01
    )
    assert scores["width"] == pytest.approx(np.ptp(exact.interval(0.95)), abs=0.6)
    np.testing.assert_allclose(result.cells["pit_high"], exact.cdf(observed), atol=0.025)
    assert result.cells["pit"].between(result.cells["pit_low"], result.cells["pit_high"]).all()


def test_the_intervals_are_those_of_a_forecast_and_include_their_ends(table):
    past, future = table.query("year <= 2008"), table.query("year > 2008")
    forecast = inlapy.fit(inlapy.models.lee_carter(), past, method="laplace").forecast(3, future=future, draws=400)
    edges = np.where(
        np.arange(len(future)) % 2, forecast["count_q025"], forecast["count_q975"] + (future["age"] == 50).to_numpy()
    )
    result = inlapy.backtest("lee-carter", pd.concat([past, future.assign(deaths=edges)]), 3, **QUICK)
    pd.testing.assert_frame_equal(result.cells.filter(like="count_"), forecast.filter(like="count_"))
    assert result.scores[["coverage", "below", "above"]].iloc[0].tolist() == pytest.approx([5 / 6, 0, 1 / 6])


@pytest.mark.parametrize(
    "model",
    [
        "lee-carter",
        "deaths ~ I(log(exposure) - mean(log(exposure))) + rw1(age) + rw1(year, drift=True)",
        inlapy.models.girosi_king(family="gaussian"),
    ],
    ids=["weights", "means", "gaussian"],
)
@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
def test_later_rows_never_reach_a_forecast(table, model):
    changed = table.assign(deaths=table["deaths"].mask(table["year"] > 2007, table["age"] * 7.0))
    changed.loc[changed["year"] > 2009, "exposure"] *= 3
    options = QUICK | ({"exposure": "exposure"} if "~" in str(model)[:9] else {})
    first, second = (inlapy.backtest(model, data, 2, origins=[2007], **options) for data in (table, changed))
    pd.testing.assert_frame_equal(first.cells.filter(like="count_"), second.cells.filter(like="count_"))
    assert second.scores["crps"].item() > 2 * first.scores["crps"].item()


def test_rolling_origins_and_models_side_by_side(table):
    models = {"trend": TREND, "level": "deaths ~ age", "cbd": inlapy.models.cbd()}
    result = inlapy.backtest(models, table, 3, origins=2, step=2, exposure="exposure", **QUICK)
    assert result.scores.index.tolist() == list(models)
    assert result.fits["origin"].tolist() == [2006, 2008] * 3
    assert (result.cells["year"] == result.cells["origin"] + result.cells["horizon"]).all()
    assert result.by_horizon["cells"].to_dict() == {(name, ahead): 12 for name in models for ahead in (1, 2, 3)}
    assert result.scores["crps_log"].idxmax() == "level"
    # Without the trend, 28 of the 36 counts fall in the lowest tenth. Over seeds the share has an sd of 0.015.
    assert result.pit().loc["level"]["share"].iloc[0] == pytest.approx(28 / 36, abs=0.05)
    np.testing.assert_allclose(result.pit("horizon").groupby(["model", "horizon"])["share"].sum(), 1)


def test_horizons_count_periods_and_gaps_and_skip_what_was_not_observed(table):
    data = table.assign(year=table["year"] * 5).query("year != 2009 * 5")
    data = data.assign(
        deaths=data["deaths"].mask((data["year"] == 2011 * 5) | (data["age"] == 50) & (data["year"] == 10050))
    )
    result = inlapy.backtest("deaths ~ age + year", data, 3, exposure="exposure", **QUICK)
    assert result.by_horizon["cells"]["formula"].to_dict() == {1: 6, 3: 5}
    assert "1 of 12 held-out rows" in result.notes[0]


def test_groups_and_gaussian_responses(table):
    both = pd.concat([table.assign(sex="female"), table.assign(sex="male", deaths=2 * table["deaths"])])
    result = inlapy.backtest("log(deaths / exposure) ~ sex + age + year", both, 2, family="gaussian", **QUICK)
    by_sex = result.by("sex").loc["formula"]
    assert by_sex["cells"].to_dict() == {"female": 12, "male": 12}
    assert by_sex["crps"].max() < 0.08 and by_sex["crps_log"].isna().all()


def test_scores_that_would_mislead_warn(table):
    with pytest.warns(inlapy.InlapyWarning, match="cannot be compared"):
        inlapy.backtest([TREND, "I(2 * deaths) ~ age"], table, 2, exposure="exposure", **QUICK)
    bound = pd.Series(9.0, table.index[-1:])
    suppressed = table.assign(deaths=table["deaths"].iloc[:-1], deaths_low=bound / 9, deaths_high=bound)
    with pytest.warns(inlapy.InlapyWarning, match="suppressed counts"):
        result = inlapy.backtest(TREND, suppressed, 2, exposure="exposure", **QUICK)
    assert "1 of 12 held-out rows" in result.notes[0]


def test_an_unreliable_fit_is_reported(table, monkeypatch):
    def doubting(model, data, **options):
        result = inlapy.fit(model, data, **options)
        if data["year"].max() == 2008:
            result.diagnostics = replace(result.diagnostics, reliable=False, warnings=["Two modes."])
        return result

    monkeypatch.setattr(run, "fit", doubting)
    with pytest.warns(inlapy.InlapyWarning, match="formula up to 2008"):
        result = inlapy.backtest(TREND, table, 2, origins=2, exposure="exposure", **QUICK)
    assert result.fits["warnings"].tolist() == ["Two modes.", ""]
    assert not result.scores["reliable"].item()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"holdout": 0}, "holdout must be a whole number"),
        ({"holdout": 10}, "fewer than 3 to fit"),
        ({"origins": 9}, "from 9 origins"),
        ({"origins": [2011]}, "from 2002 to 2010"),
        ({"time": "period"}, "Unknown column 'period'"),
        ({"models": []}, "at least one model"),
        ({"models": inlapy.models.cbd}, "a call such as"),
        ({"models": "deaths ~ rw1(region)"}, "backtest of formula, fitted up to year 2009"),
        ({"hold_out": 3}, "Did you mean"),
    ],
)
def test_bad_input_is_named(table, arguments, message):
    with pytest.raises(inlapy.InputError, match=message):
        inlapy.backtest(**{"models": TREND, "data": table, "holdout": 2} | arguments)


def test_the_command_writes_the_scores_of_each_model(table, tmp_path):
    table.to_csv(tmp_path / "deaths.csv", index=False)
    given = ["backtest", str(tmp_path / "deaths.csv"), "--holdout", "3", "--out", str(tmp_path / "out")]
    others = ["--compare", "m6,cohort=ar1,error=false", "--compare", TREND]
    ran = CliRunner().invoke(main, [*given, "--model", "cbd", *others, "--origins", "2", "--method", "laplace"])
    assert ran.exit_code == 0, ran.output
    scores, cells = json.loads((tmp_path / "out/scores.json").read_text()), pd.read_csv(tmp_path / "out/cells.csv")
    assert list(scores["models"]) == ["cbd", "m6,cohort=ar1,error=false", "formula #3"]
    expected = inlapy.backtest("cbd", table, 3, origins=2, method="laplace").scores.iloc[0]
    for name in ("coverage", "dss", "crps_log", "width"):
        assert scores[name] == scores["models"]["cbd"][name] == pytest.approx(expected[name])
    assert scores["models"]["formula #3"]["coverage"] == pytest.approx(cells["covered"].tail(36).mean())
    assert CliRunner().invoke(main, [*given, "--forecast", "3"]).exit_code == 2
