"""What a user waits for: whole commands with their defaults, reports included, from start to exit."""

import json
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil

from validation.shared import shared_path

# How often, in seconds, the memory of a command and its workers is read.
POLL = 0.1


def _data(name):
    return shared_path(f"data/third_party/{name}").as_posix()


def _run(command, folder):
    started, peak = time.perf_counter(), 0
    process = psutil.Popen([*command, "--out", "out"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(own.memory_info().rss for own in (process, *process.children())))
        time.sleep(POLL)
    if process.returncode:
        raise RuntimeError(f"{command} ended with status {process.returncode}.")
    return {"seconds": time.perf_counter() - started, "megabytes": peak / 1e6}


def _fit(command, data, *flags):
    with tempfile.TemporaryDirectory() as folder:
        result = _run([*command, "fit", _data(data), "--where", "sex=male", *flags], folder)
        summary = json.loads(Path(folder, "out", "summary.json").read_text())
    return result | {"fits": 1, "fit_seconds": summary["seconds"], "reliable": int(summary["reliable"])}


def _batch(command, data, *flags):
    """The time is that of the whole batch over its number of series."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(f'data = "{_data(data)}"\nby = ["site", "sex"]\nforecast = 15\n')
        result = _run([*command, "batch", "job.toml", "--workers", "2", *flags], folder)
        index = pd.read_csv(Path(folder, "out", "index.csv"))
    counts = {"fits": len(index), "reliable": index["reliable"].sum(), "by_mcmc": index["method"].eq("mcmc").sum()}
    return result | counts | {"seconds": result["seconds"] / len(index)}


def warm_up(command):
    """Fills the caches of compiled kernels and fonts, which only the first run after installing pays for."""
    _fit(command, "hmd/FRA.csv.gz", "--years", "2000-2019", "--ages", "50-110", "--forecast", "1")


def france(command):
    return _fit(command, "hmd/FRA.csv.gz", "--years", "1970-2019", "--forecast", "50")


def bavaria(command):
    graph = "--group", "region", "--graph", _data("graphs/bavaria_edges.csv")
    return _fit(command, "bavaria.csv.gz", "--years", "2001-2017", *graph, "--forecast", "5")


def nordcan(command):
    return _batch(command, "cancer/nordcan.csv.gz", "--years", "1986-2015")


def saarland(command):
    return _batch(command, "cancer/saarland.csv.gz")


# With the time that each should take, in units of TMB's on the Danish table, and how often it is timed.
JOBS = {
    "French men, 50 years ahead": (france, 2.5, 5),
    "NORDCAN, a series": (nordcan, 0.45, 1),
    "Saarland, a series": (saarland, 0.9, 1),
    "Bavarian districts": (bavaria, 15, 3),
}
