"""A small made-up registry, and ways to look at what a batch leaves behind."""

import time
import warnings

import numpy as np
import pandas as pd
import psutil

import inlapy

FORMULA = "deaths ~ age + rw1(year)"
SITES = ("colon", "lung", "skin", "thyroid")
JOB = f"""
data = "deaths.csv"
by = ["site", "sex"]
formula = "{FORMULA}"
exposure = "exposure"
forecast = 2
method = "laplace"
seed = 7
report = false
"""


def registry(sites=SITES, sexes=("female", "male")):
    cells = [sites, sexes, [50, 60, 70], range(2000, 2008)]
    table = pd.MultiIndex.from_product(cells, names=["site", "sex", "age", "year"]).to_frame(index=False)
    rates = np.exp(-11 + 0.08 * table["age"] - 0.04 * (table["year"] - 2000))
    return table.assign(deaths=np.random.default_rng(1).poisson(1e5 * rates), exposure=1e5)


def write_job(folder, table=None, text=JOB):
    (registry() if table is None else table).to_csv(folder / "deaths.csv", index=False)
    (folder / "job.toml").write_text(text, encoding="utf-8")
    return folder / "job.toml"


def run(job, out, **keywords):
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        return inlapy.batch.run(job, out, quiet=True, **keywords)


def tables(folder):
    """Every CSV file, byte for byte."""
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*.csv")}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "The awaited event never came."
        time.sleep(0.005)
    return found


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
