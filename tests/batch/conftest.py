import pytest

from inlapy.batch import running
from inlapy.batch.attempt import attempt
from tests.batch.support import run, tables, write_job


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """A job, and the tables that one worker gives for it."""
    folder = tmp_path_factory.mktemp("undisturbed")
    job = write_job(folder)
    assert run(job, folder / "out", workers=1).index["status"].tolist() == ["ok"] * 8
    return job, tables(folder / "out")


@pytest.fixture
def attempted(monkeypatch):
    """Fits run in this process, which saves starting another. The list gains the folder of each."""
    paths = []

    def run_here(tasks, workers, time_limit, scratch):
        for task in tasks:
            paths.append(task.path)
            yield task, attempt(task, scratch)

    monkeypatch.setattr(running, "run_locally", run_here)
    return paths
