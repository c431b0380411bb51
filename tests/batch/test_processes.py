"""Real worker processes: local ones, those behind Dask, and what happens when they are killed."""

import json
import math
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress

import psutil
import pytest

import inlapy
from inlapy.batch.attempt import attempt
from inlapy.batch.workers import kernels, worker
from tests.batch.support import has_ended, run, tables, wait_until

# PyDLL keeps the interpreter's lock, so no Python thread or signal handler can run during the call.
STUCK = "__import__('ctypes').PyDLL(None).sleep(600)"
SCRIPT = """
import sys
import inlapy
from inlapy.cli import main

print("once")
inlapy.batch.run(sys.argv[1], "out", workers=2)
main(["fit", sys.argv[2], "--formula", "deaths ~ age", "--no-report", "--out", "one"], standalone_mode=False)
assert not {"matplotlib", "jinja2"} & sys.modules.keys()
"""
posix_only = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and libc")


@contextmanager
def started(*arguments, **options):
    process = psutil.Popen([sys.executable, *map(str, arguments)], **options)
    try:
        yield process
    finally:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def call(own, function, *arguments, time_limit=math.inf):
    return own.call(function, arguments, time_limit, lambda: False)


def our_workers(parent=None):
    children = (parent or psutil.Process()).children()
    return [child for child in children if not has_ended(child) and "serve.py" in " ".join(child.cmdline())]


def test_two_workers_give_the_same_tables_from_a_script_without_a_guard(undisturbed, tmp_path):
    job, expected = undisturbed
    (tmp_path / "script.py").write_text(SCRIPT)
    command = [sys.executable, "script.py", job, job.with_name("deaths.csv")]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.count("once") == 1 and tables(tmp_path / "out") == expected


@posix_only
def test_a_killed_run_leaves_no_process_or_lock_and_resumes(undisturbed, tmp_path, attempted):
    job, expected = undisturbed
    with started("-m", "inlapy", "batch", job, "--out", tmp_path, "--workers", 1) as main:
        wait_until(lambda: any(tmp_path.glob("fits/*/*/*/summary.json")))
        main.suspend()
        (child,) = our_workers(main)
        with pytest.raises(inlapy.InputError, match="Another batch is running"):
            run(job, tmp_path)
    wait_until(lambda: has_ended(child))
    assert 0 < run(job, tmp_path).skipped == 8 - len(attempted) < 8
    assert tables(tmp_path) == expected and not any(tmp_path.rglob(".inlapy-part-*"))


def test_a_rerun_clears_the_scratch_of_a_fit_that_it_skips(undisturbed, tmp_path, attempted):
    job, expected = undisturbed
    out = shutil.copytree(job.with_name("out"), tmp_path / "out")
    (out / "fits/lung/female/formula/.inlapy-part-left").mkdir()
    assert run(job, out).skipped == 8 and not attempted
    assert tables(out) == expected and not any(out.rglob(".inlapy-part-*"))


@posix_only
def test_a_killed_worker_costs_one_fit(undisturbed, tmp_path, monkeypatch, request):
    (job, expected), send = undisturbed, worker._send

    def send_and_kill(process, value):
        send(process, value)
        if value[0] is attempt and value[1][0].path == "fits/lung/female/formula":
            process.kill()

    monkeypatch.setattr(worker, "_send", send_and_kill)
    failed = run(job, tmp_path, workers=1).failed
    assert failed["path"].tolist() == ["fits/lung/female/formula"] and "SIGKILL" in failed["message"].iloc[0]
    assert not our_workers()
    request.getfixturevalue("attempted")
    assert run(job, tmp_path).skipped == 7 and tables(tmp_path) == expected


@posix_only
def test_the_time_limit_stops_native_code_and_the_worker_goes_on():
    own = worker.Worker()
    first = psutil.Process(call(own, os.getpid))
    with pytest.raises(worker.Stopped, match=r"time limit of 0\.2 s"):
        call(own, eval, STUCK, time_limit=0.2)
    assert has_ended(first)
    with pytest.raises(worker.Stopped, match="ended with status 3"):
        call(own, os._exit, 3)
    assert call(own, os.write, 1, b"a library prints\n") == 17
    own.close()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a worker ends when the native call returns")
def test_a_worker_stuck_in_native_code_dies_with_its_parent(tmp_path):
    code = f"open('stuck', 'w').close() or {STUCK}"
    script = f"from inlapy.batch.workers.worker import Worker; Worker().call(eval, ({code!r},), 600, bool)"
    with started("-c", script, cwd=tmp_path) as parent:
        wait_until((tmp_path / "stuck").exists)
        (child,) = our_workers(parent)
    wait_until(lambda: has_ended(child), 30)


def test_a_worker_has_one_blas_thread(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    own = worker.Worker()
    pools = call(own, eval, "__import__('numpy') and __import__('threadpoolctl').threadpool_info()")
    own.close()
    assert all(pool["num_threads"] == 1 for pool in pools)


def test_one_of_several_workers_compiles_and_the_others_wait(tmp_path, monkeypatch):
    events, compile_all = [], kernels.use_every_kernel
    monkeypatch.setattr(kernels, "_stamp", lambda: tmp_path / "compiled")
    monkeypatch.setattr(kernels.gc, "freeze", lambda: events.append("ready"))
    monkeypatch.setattr(kernels, "use_every_kernel", lambda: compile_all() or events.append("compiled"))
    with ThreadPoolExecutor(3) as workers:
        list(workers.map(kernels.prepare, [False] * 3))
    assert events == ["compiled", "ready", "ready", "ready"]


def test_dask_gives_the_same_tables_and_keeps_the_time_limit(undisturbed, tmp_path):
    distributed = pytest.importorskip("distributed", reason="needs the extra [cluster]")
    (job, expected), place = undisturbed, tmp_path / "scheduler.json"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    dask_worker = ("-m", "dask", "worker", *loopback, "--scheduler-file", place, "--no-nanny", "--nthreads", 1)
    (tmp_path / "node").mkdir()
    with (
        started("-m", "dask", "scheduler", *loopback, "--port", 0, "--scheduler-file", place),
        started(*dask_worker, cwd=tmp_path / "node") as first,
        started(*dask_worker, cwd=tmp_path / "node") as second,
    ):
        with distributed.Client(scheduler_file=str(place), set_as_default=False, timeout=120) as client:
            client.wait_for_workers(2, 120)
        address = json.loads(place.read_text())["address"]
        run(job, tmp_path / "out", scheduler=address)
        assert tables(tmp_path / "out") == expected
        slow = {"where": {"site": "lung", "sex": "male"}, "method": "mcmc", "ess": 10**6, "budget": 1e6}
        stopped = run(job, tmp_path / "slow", scheduler=address, time_limit=0.3, **slow)
        assert "time limit of 0.3 s" in stopped.failed["message"][0]
        wait_until(lambda: not first.children() and not second.children())
        assert not has_ended(first) and not has_ended(second)
