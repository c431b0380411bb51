"""What a batch computes and writes, and what a rerun does."""

import hashlib
import json
import re
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import inlapy
from inlapy.batch import attempt, tasks
from inlapy.batch.job import read_batch_job
from inlapy.batch.names import folder_name
from inlapy.batch.tables import index_table, ranking_table
from inlapy.cli import main
from inlapy.jobs.folder import publishing
from tests.batch.support import FORMULA, JOB, registry, run, tables, write_job

pytestmark = pytest.mark.usefixtures("attempted")
PAIR = registry(["lung"])
KEYS = {"by": "sex", "formula": FORMULA, "exposure": "exposure", "method": "laplace", "report": False}


def command(*arguments):
    return CliRunner().invoke(main, ["batch", *map(str, arguments)])


def test_a_stratum_gets_the_numbers_of_a_fit_on_its_own(tmp_path):
    batch = run(PAIR, tmp_path, forecast=2, seed=7, **KEYS)
    seed = int(batch.index["seed"][1])
    alone = inlapy.fit(FORMULA, PAIR[PAIR["sex"] == "male"], exposure="exposure", method="laplace", seed=seed)
    combined = inlapy.batch.load(tmp_path).table("forecast")
    assert list(combined.columns[:5]) == ["sex", "model", "site", "age", "year"]
    assert combined.query("sex == 'male'")["rate_q975"].tolist() == pytest.approx(
        alone.forecast(2)["rate_q975"].tolist(), rel=1e-10, abs=0
    )
    pd.testing.assert_frame_equal(batch.fit(sex="male").hyperparameters, alone.hyperparameters)


def test_a_seed_comes_from_the_jobs_seed_and_the_stratum_alone():
    digest = hashlib.sha256(b'[7, [["sex", "male"], ["site", "lung"]]]').hexdigest()
    assert tasks.stratum_seed(7, {"site": "lung", "sex": "male"}) == int(digest[:8], 16) // 2
    assert len({tasks.stratum_seed(seed, {"sex": sex}) for seed in (0, 1) for sex in ("male", "Male")}) == 4


def test_a_bad_series_fails_alone_and_sets_the_exit_status(tmp_path):
    table = PAIR.copy()
    table.loc[30, "deaths"] = -1
    job = write_job(tmp_path, table)
    planned = command(job, "--dry-run", "--out", tmp_path / "out")
    assert planned.exit_code == 1 and "would fail" in planned.output and not (tmp_path / "out").exists()
    assert command(job, "--out", tmp_path / "out").exit_code == 1
    index = pd.read_csv(tmp_path / "out/index.csv")
    assert index["status"].tolist() == ["ok", "failed"] and "31" in index["message"][1]
    assert set(pd.read_csv(tmp_path / "out/fitted.csv")["sex"]) == {"female"}
    with pytest.raises(inlapy.FitError, match="31"):
        inlapy.batch.load(tmp_path / "out").fit(sex="male")
    assert command(write_job(tmp_path, PAIR), "--out", tmp_path / "out").exit_code == 0


def test_an_unexpected_error_is_recorded_and_earlier_results_do_not_outlive_it(tmp_path, monkeypatch):
    run(PAIR, tmp_path, **KEYS)
    monkeypatch.setattr(attempt, "run_job", lambda *_, **__: 1 / 0)
    with pytest.warns(inlapy.InlapyWarning, match="2 failed"):
        batch = inlapy.batch.run(PAIR, tmp_path, seed=1, **KEYS)
    assert "ZeroDivisionError" in batch.failed["message"][0]
    assert list(tables(tmp_path)) == ["index.csv"] and (tmp_path / "fits/male/formula/traceback.txt").exists()


def test_a_rerun_redoes_only_what_has_changed(tmp_path, attempted, monkeypatch):
    def redone(table=PAIR, **keys):
        attempted.clear()
        run(table, tmp_path / "out", **KEYS | keys)
        return [path.split("/")[1] for path in attempted]

    assert redone() == ["female", "male"]
    first = tables(tmp_path / "out")
    assert redone(time_limit=50) == [] and tables(tmp_path / "out") == first
    assert redone(pd.concat([registry(["lung"], ["other"]), PAIR], ignore_index=True)) == ["other"]
    assert redone(PAIR.assign(deaths=PAIR["deaths"] + (PAIR.index == 40))) == ["male"]
    (tmp_path / "out/fits/female/formula/effects.csv").write_text("cut short")
    assert redone() == ["female", "male"] and first.items() <= tables(tmp_path / "out").items()
    assert set(inlapy.batch.plan(PAIR, tmp_path / "out", **KEYS)["status"]) == {"done"}
    for change in ({"seed": 1}, {"forecast": 1}, {"family": "negative_binomial"}, {"holdout": 2}, {"report": True}):
        assert set(inlapy.batch.plan(PAIR, tmp_path / "out", **KEYS | change)["status"]) == {"to do"}
    monkeypatch.setattr(tasks, "__version__", "99.0")
    assert redone() == ["female", "male"]


def test_files_that_are_not_its_own_are_never_replaced(tmp_path):
    (tmp_path / "index.html").write_text("mine")
    with pytest.raises(inlapy.InputError, match=r"index\.html, which inlapy did not write"):
        run(PAIR, tmp_path, **KEYS)
    assert [path.name for path in tmp_path.iterdir()] == ["index.html"]
    mine = [tmp_path / "out/fits/male/formula/effects.csv", tmp_path / "out/fits/female/formula/notes.txt"]
    for path in mine:
        path.parent.mkdir(parents=True)
        path.write_text("mine")
    assert run(PAIR, tmp_path / "out", **KEYS).index["status"].tolist() == ["ok", "failed"]
    assert [path.read_text() for path in mine] == ["mine", "mine"]


def test_the_results_of_a_single_fit_are_not_replaced(tmp_path):
    with publishing(tmp_path) as scratch:
        (scratch / "summary.json").write_text("{}")
    with pytest.raises(inlapy.InputError, match="another inlapy command"):
        run(PAIR, tmp_path, **KEYS)


def test_a_newer_or_unfinished_folder_is_refused(tmp_path):
    (tmp_path / "batch.json").write_text(json.dumps({"format": 2, "inlapy": "9.0"}))
    for use in (inlapy.batch.load, lambda folder: run(PAIR, folder, **KEYS)):
        with pytest.raises(inlapy.DataError, match=r"inlapy 9\.0 wrote .* format 2.*Upgrade"):
            use(tmp_path)
    (tmp_path / "batch.json").write_text(json.dumps({"format": 1, "inlapy": "0.1.0", "fits": None}))
    with pytest.raises(inlapy.DataError, match="interrupted"):
        inlapy.batch.load(tmp_path)


def test_labels_stay_text(tmp_path):
    labels = ["../x", "<script>", "=1+1", "A", "a", "con", "007", "NA", "東京"]
    table = registry(labels, ["male"]).rename(columns={"site": "group"})
    batch = run(table, tmp_path / "out", **KEYS | {"by": "group", "formula": "deaths ~ age"})
    assert [path.name for path in tmp_path.iterdir()] == ["out"] and not len(batch.failed)
    assert len({path.name.casefold() for path in (tmp_path / "out/fits").iterdir()}) == len(labels)
    assert set(batch.table("effects")["group_stratum"]) == set(labels)
    assert batch.fit(group="a").data["deaths"].tolist() == table.query("group == 'a'")["deaths"].tolist()
    written = b"\n".join(tables(tmp_path / "out").values())
    assert b"'=1+1" in written and not re.search(rb'(^|,)"?=', written, re.MULTILINE)


@pytest.mark.parametrize("labels", [["01", "10"], ["=1+1", "'a"]])
def test_labels_inside_a_fit_come_back_as_they_were(tmp_path, labels):
    batch = run(registry(labels, ["male"]), tmp_path, **KEYS | {"formula": "deaths ~ age + iid(site, name='s')"})
    assert (
        set(batch.table("fitted")["site"]) == set(batch.table("effects").query("term == 's'")["level"]) == set(labels)
    )


def test_a_future_in_memory_is_selected_as_the_data_file_is(tmp_path):
    future = PAIR.query("year == 2007").drop(columns="deaths").assign(year=2008)
    batch = run(write_job(tmp_path, PAIR), tmp_path / "out", forecast=1, future=future, ages="60+")
    assert batch.table("forecast")[["age", "exposure"]].to_numpy().tolist() == [[60, 1e5], [70, 1e5]] * 2


def test_folder_names_are_legal_and_distinct_everywhere():
    labels = ["", ".", "..", "a", "A", "a.", "a ", "a/b", "a\\b", "a-b", "c:", "nul", "COM1", "é", "e", "ß", "ss"]
    names = [folder_name(label) for label in [*labels, "x" * 300, "x" * 301, folder_name("A")]]
    assert len(set(names)) == len(names) and not {"nul", "com1"} & set(names)
    assert all(re.fullmatch(r"[a-z0-9][a-z0-9_-]{0,39}", name) for name in names)


def test_each_stratum_gets_its_own_future(tmp_path):
    table = registry([1, 2, 3], ["male"])
    future = table.query("year == 2007 and site < 3").drop(columns="deaths")
    future = future.assign(year=2008, exposure=1000.0 * future["site"], site=future["site"].map("{:02}".format))
    batch = run(table, tmp_path, forecast=1, future=future, **KEYS | {"by": "site"})
    assert batch.table("forecast").groupby("site")["exposure"].mean().to_dict() == {"1": 1000, "2": 2000}
    assert batch.failed["message"].tolist() == ["The future table has no rows for this stratum."]


def test_a_map_travels_with_its_task(tmp_path):
    square = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    features = [{"type": "Feature", "properties": {"id": sex}, "geometry": square} for sex in ("female", "male")]
    (outlines := tmp_path / "map.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    keys = KEYS | {"by": "site", "formula": "deaths ~ sex + age", "geojson": outlines, "report": True}
    (task,), _ = tasks.make_tasks(read_batch_job(PAIR, keys))
    outlines.unlink()
    assert b"Plot of the regions" in attempt.attempt(task, tmp_path).files["report.html"]


def test_backtests_rank_the_models(tmp_path):
    models = [{"name": "flat", "formula": "deaths ~ age"}, {"name": "sloped", "formula": "deaths ~ age + I(year-2004)"}]
    batch = run(PAIR, tmp_path, holdout=2, **KEYS | {"formula": None, "models": models})
    assert batch.index["rank"].tolist() == [2, 1, 2, 1]
    assert batch.table("ranking")[["model", "wins"]].to_numpy().tolist() == [["sloped", 2], ["flat", 0]]
    options = {"exposure": "exposure", "method": "laplace", "seed": int(batch.index["seed"][0])}
    alone = inlapy.backtest("deaths ~ age", PAIR[PAIR["sex"] == "female"], 2, **options)
    assert batch.index["crps_log"][0] == alone.scores["crps_log"].iloc[0]


def test_models_are_compared_only_where_all_were_scored_on_the_same_counts():
    fits = [("a", 1, "same"), ("a", 2, "same"), ("b", 9, "same"), ("b", None, None), ("c", 5, "one"), ("c", 1, "other")]
    records = [
        {"stratum": {"site": site}, "model": "xy"[place % 2]}
        | ({"scores": {"crps_log": score}, "scored": scored} if score else {})
        for place, (site, score, scored) in enumerate(fits)
    ]
    ranking = ranking_table(["site"], index_table(["site"], records))
    assert ranking[["model", "strata", "crps_log"]].to_numpy().tolist() == [["x", 1, 1], ["y", 1, 2]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"site"', '"sitte"', "Did you mean 'site'"),
        ('["site", "sex"]', "3", "by must list columns"),
        ('"site"', '"sex"', "twice"),
        ("rw1(year)", "rw1(yaer)", "No stratum can be fitted"),
        ('"laplace"', '"fast"', "Unknown method"),
        ("seed = 7", "seed = -1", "seed"),
        ("seed = 7", "time_limit = 0", "time_limit must be"),
        ("seed = 7", "holdout = 2.5", "holdout must be"),
        ("seed = 7", 'models = ["apc"]', "not both"),
        (f'formula = "{FORMULA}"', 'models = ["lee-cater"]', "Did you mean 'lee-carter'"),
        (f'formula = "{FORMULA}"', 'models = ["lee-carter", "lee_carter"]', "Two models are called"),
        (f'formula = "{FORMULA}"', '[[models]]\nmodel = "lee-carter"', "goes above the first"),
    ],
)
def test_a_mistake_in_the_job_stops_it_before_anything_is_written(tmp_path, old, new, message):
    result = command(write_job(tmp_path, PAIR, JOB.replace(old, new)), "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.output and not (tmp_path / "out").exists()


def test_named_models_can_be_given_as_objects(tmp_path):
    model = inlapy.models.lee_carter(error=False)
    batch = run(PAIR, tmp_path, by="sex", models=[model], where={"sex": "male"}, method="laplace", report=False)
    assert batch.fit("lee-carter").formula == model.formula
    with pytest.raises(inlapy.InputError, match="altered"):
        inlapy.batch.plan(PAIR, by="sex", models=[replace(model, formula=FORMULA)])


def test_the_example_job_is_sound():
    planned = inlapy.batch.plan(Path(__file__).parents[2] / "examples/denmark.toml")
    assert planned["status"].tolist() == ["to do"] * 4


def test_forecast_warnings_reach_the_index_and_stay_there_on_a_rerun(tmp_path):
    table = registry(["lung"]).query("sex == 'female' or year >= 2004")
    job, out = write_job(tmp_path, table), tmp_path / "out"
    with pytest.warns(inlapy.InlapyWarning, match="1 has a forecast warning"):
        batch = inlapy.batch.run(job, out, forecast=10, quiet=True)
    assert batch.index["reliable"].all() and batch.flagged.empty
    assert batch.table("index")["forecast_warnings"].fillna("").str[:9].tolist() == ["", "From 2016"]
    again = run(job, out, forecast=10)
    assert again.skipped == 2 and again.index.equals(batch.index)
