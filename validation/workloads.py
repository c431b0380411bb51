"""What the benchmark times. `python -m validation.workloads NAME ARGUMENT...` runs one in a process of its own."""

import json
import resource
import sys
import time
import tomllib
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse

import inlapy
from inlapy.linalg import Factor, Solver
from validation import liu_tables, simulations


def lattice(rows, columns):
    def path(size):
        return sparse.diags_array([np.ones(size - 1)] * 2, offsets=[-1, 1])

    return sparse.csr_array(sparse.kronsum(path(columns), path(rows)))


def counts(table, eta, exposure):
    return table.assign(exposure=exposure, deaths=np.random.default_rng(1).poisson(exposure * np.exp(eta)))


def reference(folder, method="auto", seed=0):
    settings = tomllib.loads((Path(folder) / "model.toml").read_text())
    options = {"exposure": "exposure", "method": method, "seed": int(seed)}
    return settings["formula"], pd.read_csv(Path(folder) / "data.csv"), options


def liu(table):
    return getattr(liu_tables, table)()


def liu_spatial(regions):
    table, graph = simulations.liu_spatial(int(regions), 100, 30, seed=0)
    return inlapy.models.liu_spatial(group="region"), table, {"graphs": {"graph": graph}, "method": "laplace"}


def lee_carter(years):
    rng, (age, year) = np.random.default_rng(0), np.divmod(np.arange(100 * int(years)), int(years))
    kappa = np.cumsum(rng.normal(-0.003, 0.02, int(years)))
    eta = simulations.log_hazard(age) + (1.5 - age / 100) * (kappa - kappa.mean())[year] + rng.normal(0, 0.03, len(age))
    return inlapy.models.lee_carter(), counts(pd.DataFrame({"age": age, "year": year}), eta, 1e5), {}


def bym(side):
    rng, (row, column) = np.random.default_rng(0), np.divmod(np.arange(int(side) ** 2), int(side))
    eta = 0.3 * np.sin(row / 4) * np.cos(column / 5) + rng.normal(0, 0.15, len(row))
    table, graphs = pd.DataFrame({"region": np.arange(len(row))}), {"graph": lattice(int(side), int(side))}
    return (
        "deaths ~ 1 + icar(region) + iid(region)",
        counts(table, eta, 30.0),
        {"exposure": "exposure", "graphs": graphs},
    )


def besag(side):
    return "deaths ~ 1 + icar(region)", *bym(side)[1:]


def _panel(groups):
    rng, (region, year) = np.random.default_rng(0), np.divmod(np.arange(20 * groups), 20)
    eta = 0.2 * np.sin(region / 9) - 0.01 * year + np.cumsum(rng.normal(0, 0.03, (groups, 20)), axis=1).ravel()
    return counts(pd.DataFrame({"region": region, "year": year}), eta, 40.0)


def type_four():
    formula = "deaths ~ 1 + icar(region) + rw1(year) + kron(icar(region), rw1(year)) + iid(region, year)"
    return formula, _panel(544), {"exposure": "exposure", "graphs": {"graph": lattice(17, 32)}, "method": "laplace"}


def many_groups():
    return "deaths ~ 1 + iid(region) + rw1(year) + rw1(year, by=region)", _panel(2000), {"exposure": "exposure"}


def timed_factorisations():
    """Makes the solver add up the processor time of its factors and selected inverses, in whichever thread."""
    spent = [0.0]

    def timed(method):
        def wrapper(*arguments):
            started = time.thread_time()
            result = method(*arguments)
            spent[0] += time.thread_time() - started
            return result

        return wrapper

    Solver.factor, Factor.selected_inverse = timed(Solver.factor), timed(Factor.selected_inverse)
    return spent


def measure(name, repeats, *arguments):
    """The best of some warm fits with their effects and hyperparameters read. A small fit loads the kernels first."""
    warnings.simplefilter("ignore", inlapy.InlapyWarning)
    warm_formula, warm_table, warm_options = bym(18)
    inlapy.fit(warm_formula, warm_table, **warm_options)
    (formula, table, options), spent, runs = globals()[name](*arguments), timed_factorisations(), []
    for _ in range(int(repeats)):
        spent[0], started, used = 0.0, time.perf_counter(), time.process_time()
        fit = inlapy.fit(formula, table, **options)
        _ = list(fit.effects.values()), fit.hyperparameters
        runs.append((time.perf_counter() - started, spent[0] / (time.process_time() - used)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    seconds, factor_share = min(runs)
    result = {
        "seconds": seconds,
        "megabytes": peak,
        "factor_share": factor_share,
        "reliable": fit.diagnostics.reliable,
    }
    if "true_log_rate" in table:
        fitted = fit.fitted()
        result["coverage"] = fitted["true_log_rate"].between(fitted["eta_q025"], fitted["eta_q975"]).mean()
    return result | {"method": fit.diagnostics.method}


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
