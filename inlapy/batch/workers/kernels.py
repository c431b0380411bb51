"""Compile the kernels once for all the workers of a machine, before any of them takes a fit."""

import gc
import hashlib
import importlib
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import llvmlite.binding
import numba
import numpy as np
import pandas as pd
from filelock import FileLock

from inlapy.errors import InlapyError
from inlapy.fitting import fit
from inlapy_kernels import slots

# Between two collections. With Python's default of 700, each figure would set off a great many.
YOUNG_OBJECTS = 50_000


def prepare(report: bool) -> None:
    """What a new worker does before its first fit."""
    compile_once()
    if report:
        importlib.import_module("inlapy.reports.page")
    # The modules live as long as the process, so the collector need not walk them during each fit.
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)


def compile_once() -> None:
    """The first process to arrive compiles into numba's cache. The others wait for it, and then only load."""
    stamp = _stamp()
    if stamp is None:
        return
    # If this fails, as where the cache cannot be locked, each worker compiles what it needs as it goes.
    with suppress(OSError, NotImplementedError, InlapyError):
        if not stamp.exists():
            with FileLock(stamp.with_name("compiling.lock")):
                if not stamp.exists():
                    use_every_kernel()
                    stamp.touch()


def use_every_kernel() -> None:
    """Two made-up tables: one with a product, by both engines, and one long enough for a sparse factor."""
    rng = np.random.default_rng(0)
    age, year = np.divmod(np.arange(24), 6)
    grid = pd.DataFrame({"age": age, "year": year, "deaths": rng.poisson(500 * np.exp(0.3 * age - 0.1 * year))})
    series = pd.DataFrame({"year": np.arange(1500), "deaths": rng.poisson(50, 1500)})
    product = "deaths ~ 0 + rw1(age, sum=None) + iid(age, mean=1) * rw1(year) + iid(age, year)"
    with warnings.catch_warnings(action="ignore"):
        fit(product, grid, method="mcmc", ess=50, budget=0.1, cores=1).forecast(1)
        fit("deaths ~ rw1(year)", series, method="laplace").sample(2).eta.sum()


def _stamp() -> Path | None:
    """In numba's cache, if there is one, under a name that changes with all that would make numba compile again."""
    sources = [(path.name, path.stat().st_mtime) for path in sorted(Path(slots.__file__).parent.glob("*.py"))]
    processor = llvmlite.binding.get_host_cpu_name(), llvmlite.binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(repr((sources, processor, numba.__version__, sys.version)).encode()).hexdigest()
    kernel = next(value for value in vars(slots).values() if hasattr(value, "py_func"))
    return Path(kernel.stats.cache_path) / f"compiled-{digest[:16]}" if kernel.stats.cache_path else None
