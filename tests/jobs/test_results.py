import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.jobs.inputs import Inputs
from inlapy.jobs.job import Job
from inlapy.jobs.results import run_job

USUAL = ["effects", "hyperparameters", "fitted"]
DERIVED = ["standardised_rates", "totals", "annual_change", "drifts", "cumulative_risk"]


def run(share=1.0, **settings):
    path, table = inlapy.datasets.path("denmark_mortality"), inlapy.datasets.load("denmark_mortality")
    table = table.query("sex == 'male' and age >= 60 and year > 2000").assign(
        age=lambda t: np.minimum(t.age // 5 * 5, 90)
    )
    table = table.groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()
    inputs = Inputs(table.assign(deaths=(share * table["deaths"]).round()), None, {}, [])
    return run_job(Job(path, method="laplace", **settings), inputs)


def test_a_named_model_adds_the_derived_tables_and_follows_its_constraint():
    results = run(model="lee-carter", options={"constraint": "sum"}, forecast=2)
    assert list(results.tables) == [*USUAL, "forecast", "life_expectancy", *DERIVED]
    assert results.tables["effects"].query("term == 'beta'")["mean"].sum() == pytest.approx(1)
    assert inlapy.plots.effects(results.fit, "beta").axes[0].lines[0].get_ydata().sum() == pytest.approx(1, abs=0.02)
    life = results.tables["life_expectancy"]
    assert life[["year", "age"]].to_numpy().tolist() == [[year, age] for year in range(2001, 2015) for age in (60, 65)]
    rates = pd.concat([results.tables["fitted"], results.tables["forecast"]]).pivot(index="year", columns="age")
    weights = np.array([3720, 2960, 2210, 1520, 910, 440, 195])
    expected = 1e5 * rates["rate_mean"].to_numpy() @ weights / weights.sum()
    assert results.tables["standardised_rates"]["mean"].to_numpy() == pytest.approx(expected, rel=0.003)
    assert any("truncated to ages 60+" in note for note in results.summary["notes"])


def test_one_cause_of_death_gets_a_note_in_place_of_life_expectancy():
    results = run(0.03, model="lee-carter")
    assert list(results.tables) == [*USUAL, *DERIVED]
    assert any("life_expectancy.csv was left out" in note for note in results.summary["notes"])


def test_a_formula_gets_its_selection_and_no_mortality_tables():
    results = run(formula="deaths ~ year + linear(age, prior=spike(0.5, 1))", exposure="exposure")
    assert list(results.tables) == [*USUAL, "selection", "structures"]
    assert results.tables["selection"].columns.tolist() == ["term", "level", "coefficient", "probability"]
    assert results.tables["selection"]["probability"].tolist() == pytest.approx([1], abs=1e-3)


def test_a_future_table_of_another_population_is_noted():
    data = inlapy.datasets.load("denmark_mortality").query("70 <= age < 75 and year > 2002")
    future = data.query("sex == 'male' and year == 2012").assign(year=2013).drop(columns="deaths")
    job = Job(inlapy.datasets.path("denmark_mortality"), model="lee-carter", forecast=1, method="laplace")
    notes = run_job(job, Inputs(data.query("sex == 'female'"), future, {}, [])).summary["notes"]
    assert sum("still those of sex female" in note for note in notes) == 1
