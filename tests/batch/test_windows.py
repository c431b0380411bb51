"""Excel's locks, folder permissions, code pages and paths of Windows, simulated on any system."""

import io
import os
import pickle
import sys
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import polars
import pytest

import inlapy
from inlapy.batch.attempt import attempt
from inlapy.batch.job import read_batch_job
from inlapy.batch.tasks import make_tasks
from inlapy.batch.workers import cluster
from inlapy.cli import main
from inlapy.errors import InputError
from inlapy.jobs.folder import own_files, publishing
from tests.batch.support import FORMULA, registry, run, tables, write_job

NAMES = ("effects.csv", "fitted.csv", "summary.json")


@pytest.fixture
def locked(monkeypatch):
    """A path in this set can be neither moved, replaced nor deleted."""
    paths = set()

    def guarded(function):
        def call(*arguments, **keywords):
            if paths & set(map(Path, arguments)):
                raise PermissionError(13, "It is being used by another process")
            return function(*arguments, **keywords)

        return call

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return paths


def publish(folder, text, names=NAMES):
    with publishing(folder) as scratch:
        for name in names:
            (scratch / name).write_text(text)


def contents(folder):
    return {path.name: path.read_text() for path in folder.glob("[!.]*") if path.is_file()}


@pytest.mark.parametrize("name", [*NAMES, "further.csv"])
def test_a_locked_file_loses_neither_the_old_results_nor_the_new(tmp_path, locked, name):
    publish(tmp_path, "old")
    locked.add(tmp_path / name)
    new = (*NAMES, "further.csv")
    for kept in ("new-results", "new-results-2"):
        with pytest.raises(InputError, match=f"{name} cannot be replaced.*Excel.*unchanged.*{kept}"):
            publish(tmp_path, "new", new)
        assert contents(tmp_path) == dict.fromkeys(NAMES, "old") and own_files(tmp_path) == set(NAMES)
        assert contents(tmp_path / kept) == dict.fromkeys(new, "new")
    locked.clear()
    publish(tmp_path, "new", new)
    assert contents(tmp_path) == dict.fromkeys(new, "new") and not list(tmp_path.glob(".inlapy-part*"))


def test_results_that_cannot_be_put_back_are_kept(tmp_path, monkeypatch):
    def refuse(source, target):
        if target == tmp_path / "fitted.csv":
            raise PermissionError(13, "Access is denied")
        os.replace(source, target)  # noqa: PTH105

    publish(tmp_path, "old")
    monkeypatch.setattr(Path, "replace", refuse)
    with pytest.raises(InputError, match="earlier-results"):
        publish(tmp_path, "new")
    assert contents(tmp_path) | contents(tmp_path / "earlier-results") == dict.fromkeys(NAMES, "old")
    assert contents(tmp_path / "new-results") == dict.fromkeys(NAMES, "new")


def test_a_locked_file_of_a_batch(tmp_path, locked, attempted):
    job, out = write_job(tmp_path, registry(sites=["lung"])), tmp_path / "out"
    run(job, out)
    before = tables(out)
    locked.add(out / "fitted.csv")
    with pytest.raises(InputError, match=r"fitted\.csv cannot be replaced"):
        run(job, out, seed=1)
    assert tables(out) == before and len(inlapy.batch.load(out).index) == 2
    locked.clear()
    locked.add(out / "fits/lung/male/formula/fitted.csv")
    index = run(job, out, seed=1).index
    assert index["status"].tolist() == ["ok", "failed"] and "fitted.csv cannot be replaced" in index["message"][1]
    assert all(tables(out)[name] == before[name] for name in before if "/male/" in name)


def test_results_are_made_in_a_folder_as_open_as_any_other(tmp_path):
    (tmp_path / "plain").mkdir()
    with publishing(tmp_path) as scratch:
        assert scratch.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_a_task_for_a_cluster_holds_no_path_of_its_client(tmp_path):
    task = make_tasks(read_batch_job(write_job(tmp_path), {}))[0][0]
    place = PureWindowsPath("C:/Users/Zofia")
    message = cluster.packed(replace(task, job=replace(task.job, data=place / "deaths.csv", future=place / "next.csv")))
    assert b"pathlib" not in message
    received = pickle.loads(message)
    assert received.job.data == Path("deaths.csv") and received.fingerprint == task.fingerprint
    assert attempt(received, tmp_path).files["fitted.csv"] == attempt(task, tmp_path).files["fitted.csv"]


def test_redirected_output_under_a_code_page(tmp_path, monkeypatch):
    job = write_job(tmp_path, registry(sites=["Łódź"]))
    redirected = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", redirected)
    with pytest.raises(SystemExit, match="0"):
        main(["batch", str(job), "--dry-run"])
    assert "Łódź" in redirected.buffer.getvalue().decode("utf-8")


def test_a_batch_takes_a_polars_table():
    keys = {"by": ["site", "sex"], "formula": FORMULA, "exposure": "exposure"}
    assert inlapy.batch.plan(polars.from_pandas(registry()), **keys).equals(inlapy.batch.plan(registry(), **keys))
