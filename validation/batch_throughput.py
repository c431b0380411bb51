"""Fits a minute of a batch, beside independent processes that share out the same fits by hand.

The series are Danish mortality in 5-year age groups, thinned to regions of several sizes. Each contender is timed as
whole processes, from start to exit, and writes every fit's tables.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import inlapy
from inlapy.batch.workers.worker import ONE_THREAD
from validation.shared import publish

REGIONS, WITH_REPORTS = 60, 6
JOB = 'data = "deaths.csv"\nby = ["region"]\nmodel = "lee-carter"\nforecast = 10\nmethod = "laplace"\n'
# No pool, lock, record or combined table: the least that could write the same folders.
BY_HAND = """
import sys
from dataclasses import replace
from pathlib import Path
from inlapy.jobs.inputs import read_inputs
from inlapy.jobs.job import Job
from inlapy.reports.outputs import write_results
from inlapy.jobs.results import run_job

job = Job(Path("deaths.csv"), model="lee-carter", forecast=10, method="laplace", report=False)
inputs = read_inputs(job)
for region, rows in list(inputs.table.groupby("region"))[int(sys.argv[1]) :: 2]:
    (folder := Path("by-hand", region)).mkdir(parents=True)
    write_results(job, run_job(job, replace(inputs, table=rows), cores=1), folder)
"""


def registry():
    table = inlapy.datasets.load("denmark_mortality").query("sex == 'male' and age < 90 and year >= 1993")
    table = (
        table.assign(age=table["age"] // 5 * 5).groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()
    )
    rng = np.random.default_rng(0)
    return pd.concat(
        table.assign(
            region=f"r{at:02}", deaths=rng.binomial(table["deaths"], share), exposure=share * table["exposure"]
        )
        for at, share in enumerate(rng.uniform(0.1, 0.9, REGIONS))
    )


def batch(out, workers, *flags):
    return ["-m", "inlapy", "batch", "job.toml", "--out", out, "--workers", str(workers), *flags]


def seconds(folder, *commands):
    started = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "env": os.environ | ONE_THREAD}
    processes = [subprocess.Popen([sys.executable, *command], cwd=folder, **quiet) for command in commands]
    if any(statuses := [process.wait() for process in processes]):
        raise RuntimeError(f"A contender ended with status {statuses}.")
    return time.perf_counter() - started


def main():
    few = "region=" + ",".join(f"r{at:02}" for at in range(WITH_REPORTS))
    contenders = {
        "two independent processes": (REGIONS, [["-c", BY_HAND, "0"], ["-c", BY_HAND, "1"]]),
        "two workers": (REGIONS, [batch("two", 2, "--no-report")]),
        "two workers, with reports": (WITH_REPORTS, [batch("reports", 2, "--where", few)]),
    }
    with tempfile.TemporaryDirectory() as folder:
        registry().to_csv(Path(folder, "deaths.csv"), index=False)
        Path(folder, "job.toml").write_text(JOB)
        # Not timed: it fills the caches of compiled kernels and fonts.
        seconds(folder, batch("first", 1, "--where", "region=r00"))
        rows = [(name, fits, seconds(folder, *commands)) for name, (fits, commands) in contenders.items()]
    table = pd.DataFrame(rows, columns=["contender", "fits", "seconds"])
    table["fits_per_minute"] = 60 * table["fits"] / table["seconds"]
    table["share_of_independent"] = (table["fits_per_minute"] / table["fits_per_minute"][0]).where(
        table["fits"] == REGIONS
    )
    publish("batch_throughput", table)


if __name__ == "__main__":
    main()
