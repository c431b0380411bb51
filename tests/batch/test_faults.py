"""A row that cannot be read fails its own stratum, and changes no other."""

import pandas as pd
import pytest

from inlapy.batch import plan
from inlapy.batch.job import read_batch_job
from inlapy.batch.tasks import make_tasks
from inlapy.errors import DataError
from tests.batch.support import registry, run

CLEAN = registry(sites=("Colon", "Lung")).astype(str).rename(columns={"site": "Cancer Site"})
CLEAN["age"] = CLEAN["age"].map({"50": "50-59", "60": "60-69", "70": "70-79"})
KEYS = {"by": ["Cancer Site", "sex"], "model": "lee-carter", "report": False}
# The last row is one of lung cancer in men.
LAST, LINE = len(CLEAN) - 1, len(CLEAN) + 1


def written(folder, table, apart=False):
    if not apart:
        table.to_csv(folder / "deaths.csv", index=False)
        return {}
    table.drop(columns="exposure").to_csv(folder / "deaths.csv", index=False)
    people = CLEAN[["sex", "age", "year"]].tail(48).assign(exposure=table["exposure"].tail(48))
    people.to_csv(folder / "people.csv", index=False)
    return {"population": folder / "people.csv"}


def tasks_of(folder, table, apart=False, **keys):
    keys = KEYS | written(folder, table, apart) | keys
    return make_tasks(read_batch_job(folder / "deaths.csv", keys))[0]


def changed(column, value, rows=LAST):
    table = CLEAN.copy()
    table.loc[rows, column] = value
    return table


@pytest.mark.parametrize("apart", [False, True])
@pytest.mark.parametrize(
    ("table", "said"),
    [
        (changed("deaths", "-3"), f"deaths.csv, line {LINE}: deaths must be finite and not negative, but is -3"),
        (changed("deaths", "1O"), f"line {LINE}: deaths must be a number, but is '1O'"),
        (changed("age", "7O-79"), f"line {LINE}: '7O-79' is not an age"),
        (changed("year", "20o7"), f"line {LINE}: '20o7' is not a year"),
    ],
)
def test_a_bad_cell(tmp_path, table, said, apart):
    expected = tasks_of(tmp_path, CLEAN, apart)
    found = tasks_of(tmp_path, table, apart)
    for task, clean in zip(found[:3], expected[:3], strict=True):
        pd.testing.assert_frame_equal(task.inputs.table, clean.inputs.table, check_dtype=False)
    assert [bool(task.fault) for task in found] == [False, False, False, True] and said in found[3].fault


@pytest.mark.parametrize(
    ("table", "said"),
    [
        (changed("age", "65-74"), "overlap"),
        (changed("age", "old", slice(LAST - 23, LAST)), "'old' is not an age"),
    ],
)
def test_a_bad_series(tmp_path, table, said):
    found = tasks_of(tmp_path, table)
    assert [task.title for task in found if task.fault] == ["Lung, male: lee-carter"] and said in found[3].fault


def test_a_repeated_row_beside_a_population(tmp_path):
    found = tasks_of(tmp_path, pd.concat([CLEAN.head(1), CLEAN]), apart=True)
    assert [bool(task.fault) for task in found] == [True, False, False, False] and "line 3" in found[0].fault


def test_a_bad_population_fails_the_strata_that_share_it(tmp_path):
    found = tasks_of(tmp_path, changed("exposure", "-1"), apart=True)
    assert [task.stratum["sex"] for task in found if "people.csv, line 49" in task.fault] == ["male", "male"]
    assert not found[0].fault and not found[2].fault


def test_a_row_that_is_not_selected_fails_nothing(tmp_path):
    found = tasks_of(tmp_path, changed("deaths", "-3"), by=["Cancer Site"], where={"sex": "female"})
    assert [task.fault for task in found] == ["", ""]


def test_a_fault_in_every_stratum_is_the_jobs(tmp_path):
    with pytest.raises(DataError, match="line 2: 'young' is not an age"):
        tasks_of(tmp_path, CLEAN.replace("50-59", "young"))


def test_the_other_strata_are_fitted_and_an_earlier_fit_does_not_hide_the_fault(tmp_path, attempted):
    path, keys = tmp_path / "deaths.csv", KEYS | {"where": {"sex": "male"}, "method": "laplace"}
    written(tmp_path, changed("deaths", ""))
    assert run(path, tmp_path / "out", **keys).index["status"].tolist() == ["ok", "ok"]
    written(tmp_path, changed("deaths", "-3"))
    assert plan(path, tmp_path / "out", **keys)["status"].tolist() == ["done", "would fail"]
    index = run(path, tmp_path / "out", **keys).index
    assert index["status"].tolist() == ["ok", "failed"] and f"line {LINE}" in index["message"][1]
