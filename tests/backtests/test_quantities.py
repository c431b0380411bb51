"""Life expectancy, standardised rates and totals in a backtest, against direct calculation."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import inlapy
from inlapy.backtests.nordpred import first_modelled_age, nordpred
from inlapy.cli import main
from inlapy.mortality.standards import STANDARDS

TREND = "deaths ~ I(age - 60) + I(year - 2000)"
QUICK = {"method": "laplace", "draws": 400, "exposure": "exposure"}


def simulate(ages=range(60, 95, 5), years=range(1990, 2012), level=-10.5, exposure=2e4):
    cells = pd.MultiIndex.from_product([years, ages], names=["year", "age"]).to_frame(index=False)
    rates = np.exp(level + 0.095 * cells["age"] - 0.02 * (cells["year"] - 2000))
    return cells.assign(deaths=np.random.default_rng(0).poisson(exposure * rates).astype(float), exposure=exposure)


def rows_of(result, quantity, model="formula", pooled=False):
    return result.quantities.query("quantity == @quantity and model == @model and pooled == @pooled")


def expectancy(rates):
    """From single ages and an open group, with deaths in the middle of each year."""
    dying = rates[:-1] / (1 + rates[:-1] / 2)
    alive = np.cumprod(np.append(1, 1 - dying))
    return alive[:-1] @ (1 - dying / 2) + alive[-1] / rates[-1]


def test_totals_have_the_exact_predictive_distribution_without_ages():
    """Under a flat prior on the log rate, a future total is negative binomial, and wider than independent cells'."""
    data = pd.DataFrame({"year": np.repeat(np.arange(4), 40), "exposure": 10.0})
    data["deaths"] = np.random.default_rng(1).poisson(20, len(data))
    result = inlapy.backtest("deaths ~ 1", data.assign(deaths=data["deaths"] + 0.5), 1, exposure="exposure", draws=8000)
    observed, (found,) = data["deaths"][120:].sum() + 20, result.quantities.to_dict("records")
    exact, counts = stats.nbinom(data["deaths"][:120].sum() + 60, 3 / 4), np.arange(2000)
    limits = [found[name] for name in ("q025", "q10", "q50", "q90", "q975")]
    np.testing.assert_allclose(limits, exact.ppf([0.025, 0.1, 0.5, 0.9, 0.975]), atol=4)
    assert found["observed"] == observed
    assert found["bias"] == found["q50"] - observed
    assert found["crps"] == pytest.approx(((exact.cdf(counts) - (counts >= observed)) ** 2).sum(), rel=0.05)
    assert found["covered_80"] == (limits[1] <= observed <= limits[3])
    low, high = stats.nbinom(data["deaths"][:120].sum() + 60, 120 / 121).interval(0.8)
    assert result.scores["coverage_80"].item() == (data["deaths"][120:] + 0.5).between(low, high).mean()
    assert "Only totals" in result.quantity_notes[0]


def test_the_truth_is_the_observed_table_and_the_draws_have_its_noise():
    data = simulate(ages=range(60, 96), years=range(1990, 2012), exposure=2000)
    data["age_width"] = np.where(data["age"] == 95, np.inf, 1)
    result = inlapy.backtest(TREND, data, 2, **QUICK | {"draws": 2000})
    rates = (data["deaths"] / 2000)[data["year"] == 2011].to_numpy()
    at_60, at_65 = (rows_of(result, f"life_expectancy_{age}").iloc[-1] for age in (60, 65))
    assert [at_60["observed"], at_65["observed"]] == pytest.approx([expectancy(rates), expectancy(rates[5:])])
    noisy = [expectancy(own / 2000) for own in np.random.default_rng(2).poisson(2000 * rates, (2000, len(rates)))]
    assert at_60["q90"] - at_60["q10"] == pytest.approx(np.ptp(np.quantile(noisy, [0.1, 0.9])), rel=0.2)
    assert rows_of(result, "life_expectancy_60", "Lee-Miller")["observed"].iloc[-1] == at_60["observed"]


def test_empty_cells_at_the_oldest_ages_are_pooled():
    data = simulate(ages=range(70, 111), years=range(2000, 2010))
    data["exposure"] = np.where(data["age"] < 104, 2e4 * 0.85 ** (data["age"] - 70), (data["age"] == 106) * 0.5)
    data["deaths"] = np.round(data["deaths"] * data["exposure"] / 2e4)
    result = inlapy.backtest(TREND, data, 1, **QUICK)
    last = data.query("year == 2009")
    pooled = last.groupby(np.minimum(last["age"], 102))[["deaths", "exposure"]].sum()
    assert pooled["exposure"].iloc[-1] >= 100 > last.query("age > 102")["exposure"].sum()
    found = result.quantities.query("quantity == 'life_expectancy_70'")
    assert found["model"].tolist() == ["formula", "Lee-Miller"]
    np.testing.assert_allclose(found["observed"], expectancy((pooled["deaths"] / pooled["exposure"]).to_numpy()))
    assert (found["error"] < 0.5).all()


def test_a_cancer_is_pooled_for_nordpred_and_has_no_life_expectancy():
    data = simulate(ages=range(30, 90), years=range(1988, 2017), level=-14)
    result = inlapy.backtest(TREND, data, 12, standard="segi", **QUICK)
    assert set(result.quantities["quantity"]) == {"standardised_rate", "total"}
    assert any("too low for deaths from all causes" in note for note in result.quantity_notes)
    whole = data.query("1990 <= year < 2015")
    cases = whole.pivot_table("deaths", whole["age"] // 5, whole["year"] // 5, aggfunc="sum").to_numpy()
    rates = nordpred(cases[:, :3], np.full((12, 3), 5e5), 2, first_modelled_age(cases[:, :3]))
    totals = rows_of(result, "total", "Nordpred", pooled=True)
    assert totals["horizon"].tolist() == [5, 10]
    np.testing.assert_allclose(totals["q50"], 5e5 * rates.sum(axis=0))
    assert totals[["crps", "covered_80", "covered_95"]].isna().all(axis=None)
    for model in ("formula", "Lee-Miller", "Nordpred"):
        assert rows_of(result, "total", model, pooled=True)["observed"].tolist() == cases[:, 3:].sum(axis=0).tolist()


def test_five_year_periods_need_no_pooling():
    data = simulate(ages=range(30, 90, 5), years=range(1960, 2020, 5), level=-13, exposure=1e6)
    result = inlapy.backtest(TREND, data, 6, standard="segi", **QUICK)
    found, weights = rows_of(result, "standardised_rate", "Nordpred"), np.array(STANDARDS["segi"][1][6:])
    assert found["horizon"].tolist() == [1, 2, 3, 4, 5]
    assert found["observed"].iloc[0] == pytest.approx(
        weights @ data.query("year == 1990")["deaths"] / 10 / weights.sum()
    )
    assert not result.quantities["pooled"].any()


@pytest.mark.parametrize(
    ("table", "arguments", "reason"),
    [
        ({}, {"holdout": 3}, "Nordpred is left out. It forecasts five-year periods"),
        ({}, {"holdout": 8}, "Nordpred is left out. It needs 15 fitted years"),
        ({}, {"origins": 2, "step": 3}, "Nordpred is left out, as it does not apply from 2003"),
        ({"ages": range(30, 90, 10)}, {}, "Nordpred is left out. It needs five-year age groups"),
        ({"years": range(1970, 2012, 2)}, {}, "Nordpred is left out. It needs five-year periods"),
        ({"years": [1950, 1961, 1970, 1982, 1991]}, {"holdout": 1}, "Lee-Miller is left out. It needs evenly spaced"),
        ({}, {"family": "binomial"}, "Lee-Miller is left out. It needs person-years"),
        ({}, {"exposure": None}, "Only totals are scored, and no baseline. This fit has no exposure="),
    ],
)
@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
def test_a_baseline_that_does_not_apply_says_why(table, arguments, reason):
    result = inlapy.backtest(TREND, simulate(**table), **QUICK | {"holdout": 5} | arguments)
    assert reason in " ".join(str(result).split())
    assert "Nordpred" not in set(result.quantities["model"])
    assert not result.quantities["pooled"].any()


@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
def test_groups_with_missing_and_suppressed_counts():
    women = simulate().assign(sex="female")
    data = pd.concat([women, simulate(level=-10).assign(sex="male")], ignore_index=True)
    hidden = (data["sex"] == "male") & (data["age"] == 65) & data["year"].isin([2009, 2011])
    data = data.assign(deaths_low=data["deaths"][hidden] - 3, deaths_high=data["deaths"][hidden] + 3)
    whole = inlapy.backtest(f"{TREND} + sex", data.drop(columns=["deaths_low", "deaths_high"]), 2, **QUICK)
    data["deaths"] = data["deaths"].mask(hidden | (data["year"] == 1995))
    result = inlapy.backtest(f"{TREND} + sex", data, 2, **QUICK)
    counts = result.quantity_scores("group").xs("Lee-Miller", level="model").droplevel("pooled")["forecasts"]
    assert counts["life_expectancy_60"].to_dict() == counts["standardised_rate"].to_dict() == {"female": 2, "male": 1}
    assert counts["total"].to_dict() == {"female": 2, "male": 2}
    assert rows_of(result, "overall_total")["observed"].tolist() == data.groupby("year")["deaths"].sum()[-2:].tolist()
    medians = [rows_of(own, "life_expectancy_60", "Lee-Miller")["q50"].iloc[:3] for own in (result, whole)]
    np.testing.assert_allclose(*medians, atol=0.1)
    with pytest.raises(inlapy.InputError, match="column of quantities"):
        result.quantity_scores("sex")


def test_a_response_that_is_no_count_has_only_its_cells_scored():
    result = inlapy.backtest("log(deaths / exposure) ~ age + year", simulate(), 2, family="gaussian", draws=100)
    assert result.quantities.empty
    assert result.quantity_scores("horizon").empty
    assert "is not a count" in str(result)


def test_the_command_writes_and_prints_them(tmp_path):
    simulate().to_csv(tmp_path / "deaths.csv", index=False)
    given = ["backtest", str(tmp_path / "deaths.csv"), "--model", "cbd", "--holdout", "5", "--origins", "2"]
    ran = CliRunner().invoke(main, [*given, "--standard", "european", "--out", str(tmp_path / "out")])
    assert ran.exit_code == 0, ran.output
    assert all(words in ran.output for words in ("Life expectancy at 65", "Nordpred", "European 2013"))
    table = pd.read_csv(tmp_path / "out/quantities.csv").query("quantity == 'total' and model == 'cbd' and pooled")
    summary = pd.DataFrame(json.loads((tmp_path / "out/scores.json").read_text())["quantities"])
    (found,) = summary.query("quantity == 'total' and model == 'cbd' and pooled").to_dict("records")
    assert found["forecasts"] == len(table) == 2
    assert found["error_percent"] == pytest.approx(100 * table["error"].sum() / table["observed"].sum())
