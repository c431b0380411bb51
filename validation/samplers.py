"""What a maintained NUTS would cost, beside inlapy's own: disk space, import time and overhead per gradient.

Usage, in a spare virtual environment: pip install . nutpie littlemcmc mici && python -m validation.samplers

The target is a standard normal behind a Python callback, as inlapy's whitened posteriors nearly are. Disk space and
import time count only what a sampler adds to inlapy's own dependencies. Times are processor times.
"""

import importlib.metadata
import importlib.util
import logging
import subprocess
import sys
import time
import timeit
from collections.abc import Callable

import numpy as np
import pandas as pd
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from threadpoolctl import threadpool_limits

from inlapy.inference.mcmc.adaptation import Warmup
from inlapy.inference.mcmc.nuts import Density, State, transition
from inlapy.support.arrays import Floats

DIMENSIONS = (500, 5000)
WARMUP, DRAWS, REPEATS = 200, 600, 3
CALLS_PER_READING = 200


class TimedNormal:
    """Reads the clock from inside the callback, which leaves out a sampler's start and its packing of results."""

    def __init__(self) -> None:
        self.calls = 0
        self.readings: list[float] = []

    def __call__(self, position: Floats) -> tuple[float, Floats]:
        self.calls += 1
        if self.calls % CALLS_PER_READING == 0:
            self.readings.append(time.process_time())
        return -0.5 * (position @ position), -position

    def seconds_per_call(self) -> float:
        """Over the later half of the calls, which lies past the warm-up."""
        return float(np.diff(self.readings[len(self.readings) // 2 :]).mean()) / CALLS_PER_READING


def run_inlapy(density: Density, start: Floats) -> None:
    rng, warmup, state = np.random.default_rng(0), Warmup(len(start), WARMUP), State.at(density, start)
    draws = np.empty((WARMUP + DRAWS, len(start)))
    for draw in draws:
        state, record = transition(density, state, warmup.step_size, warmup.inverse_mass, rng)
        warmup.update(state, record)
        draw[:] = state.position


def run_nutpie(density: Density, start: Floats) -> None:
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    def make_expansion(*seeds: int) -> Callable[[Floats], dict[str, Floats]]:
        return lambda position: {"position": position}

    model = from_pyfunc(len(start), lambda: density, make_expansion, [start.dtype], [start.shape], ["position"])
    nutpie.sample(model, draws=DRAWS, tune=WARMUP, chains=1, cores=1, seed=1, progress_bar=False)


def run_littlemcmc(density: Density, start: Floats) -> None:
    import littlemcmc

    logging.getLogger("littlemcmc").setLevel(logging.ERROR)
    littlemcmc.sample(density, len(start), DRAWS, WARMUP, chains=1, cores=1, progressbar=False, random_seed=1)


def run_mici(density: Density, start: Floats) -> None:
    import mici

    def potential_gradient(position: Floats) -> tuple[Floats, float]:
        log_density, gradient = density(position)
        return -gradient, -log_density

    system = mici.systems.EuclideanMetricSystem(lambda x: -density(x)[0], grad_neg_log_dens=potential_gradient)
    integrator = mici.integrators.LeapfrogIntegrator(system)
    sampler = mici.samplers.DynamicMultinomialHMC(system, integrator, np.random.default_rng(0))
    sampler.sample_chains(WARMUP, DRAWS, [start], display_progress=False)


SAMPLERS = {"inlapy": run_inlapy, "nutpie": run_nutpie, "littlemcmc": run_littlemcmc, "mici": run_mici}


def overhead_microseconds(name: str, dimension: int) -> float:
    start, times = np.random.default_rng(0).standard_normal(dimension), []
    for _ in range(REPEATS):
        density = TimedNormal()
        SAMPLERS[name](density, start.copy())
        times.append(density.seconds_per_call())
    bare = min(timeit.repeat(lambda: density(start), timer=time.process_time, number=10_000)) / 10_000
    return 1e6 * (min(times) - bare)


def requirements(name: str) -> set[str]:
    """A package and all that it needs."""
    found, waiting = set(), [(name, "")]
    while waiting:
        package, extra = item = waiting.pop()
        if item not in found:
            found.add(item)
            for needed in map(Requirement, importlib.metadata.requires(package) or []):
                if needed.marker is None or needed.marker.evaluate({"extra": extra}):
                    waiting.extend((needed.name, wanted) for wanted in ("", *needed.extras))
    return {canonicalize_name(package) for package, _ in found}


def import_seconds(name: str) -> float:
    module = "inlapy.inference.mcmc.nuts" if name == "inlapy" else name
    loaded = "import time, numba, pandas, scipy.linalg, scipy.sparse, scipy.special, inlapy"
    code = f"{loaded}; start = time.process_time(); import {module}; print(time.process_time() - start)"
    runs = [subprocess.run([sys.executable, "-c", code], capture_output=True, check=True) for _ in range(REPEATS)]
    return min(float(run.stdout) for run in runs)


def measure(name: str) -> dict[str, object]:
    added = requirements(name) - requirements("inlapy")
    files = [file for package in added for file in importlib.metadata.files(package) or []]
    return {
        "sampler": f"{name} {importlib.metadata.version(name)}",
        "packages": len(added),
        "MB": sum(file.size or 0 for file in files) / 1e6,
        "import s": import_seconds(name),
        **{f"us/gradient at {size}": overhead_microseconds(name, size) for size in DIMENSIONS},
    }


def main() -> None:
    installed = [name for name in SAMPLERS if importlib.util.find_spec(name)]
    for name in SAMPLERS.keys() - installed:
        print(f"{name} is not installed, and is left out.", file=sys.stderr)
    with threadpool_limits(1):
        print(pd.DataFrame(map(measure, installed)).round(2).to_string(index=False))


if __name__ == "__main__":
    main()
