"""`fit.leave_out()` beside refits in which the rows' responses are missing.

The limits of the flag were chosen on the simulated tables, and Scotland's lip cancers are the test. With names as
arguments only those cases are run, and the other rows of the results are kept.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import inlapy
from inlapy.posterior.fit import internals
from validation.shared import RESULTS, publish, shared_path, third_party

NAME = "leave_out"
LARGEST_ERROR = 0.1
MOST_FLAGGED = 3
MOST_FITS = 2


def scotland():
    table = third_party("scotland_lip.csv").rename(columns={"expected": "exposure"})
    return table, {"graph": inlapy.read_graph(shared_path("data/third_party/graphs/scotland.graph"))}


def small_map():
    """A ring of 24 regions with a few cases each, of which one has eight times its neighbours' risk."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"region": range(24), "x": rng.normal(size=24), "exposure": rng.gamma(2, 3, 24)})
    risk = np.exp(0.3 * table["x"] + 0.5 * np.sin(table["region"] / 3.8) + 2.1 * (table["region"] == 5))
    edges = pd.DataFrame({"from": range(24), "to": np.roll(range(24), 1)})
    return table.assign(cases=rng.poisson(table["exposure"] * risk)), {"graph": edges}


def surface(exposure, ages, years):
    rng = np.random.default_rng(2)
    table = pd.DataFrame([(age, year) for age in range(ages) for year in range(years)], columns=["age", "year"])
    kappa = np.cumsum(rng.normal(-0.08, 0.05, years))[table["year"]]
    eta = 0.7 * table["age"] + (1.5 - table["age"] / ages) * kappa + rng.normal(0, 0.03, len(table))
    return table.assign(cases=rng.poisson(exposure * np.exp(eta)), exposure=exposure), {}


LEE_CARTER = """cases ~ 0 + rw1(age, sum=None) + iid(age, name='beta', mean=1) * rw1(year, drift=True)
    + iid(age, year)"""
# A name, and its formula, the maker of its table and graphs, and the column of groups.
CASES = {
    "simulated map with an outlier": ("cases ~ x + bym2(region, graph=graph)", small_map, None),
    "simulated few events": ("cases ~ rw1(age) + year", lambda: surface(0.1, 7, 4), None),
    "simulated few events, by age": ("cases ~ rw1(age) + year", lambda: surface(0.1, 7, 4), "age"),
    "simulated Lee-Carter, by year": (LEE_CARTER, lambda: surface(300.0, 6, 10), "year"),
    "Scotland, iid": ("cases ~ outdoor + iid(region)", scotland, None),
    "Scotland, bym2": ("cases ~ outdoor + bym2(region, graph=graph)", scotland, None),
}


def fitted(formula, table, graphs):
    return inlapy.fit(formula, table, exposure="exposure", graphs=graphs, method="laplace")


def refitted(formula, table, graphs, groups):
    """Each row's log CPO and PIT, from its predictor's marginal in a fit without its group."""
    labels = table[groups] if groups else table.index
    found = np.empty((len(table), 2))
    for label in labels.unique():
        refit = fitted(formula, table.assign(cases=table["cases"].mask(labels == label)), graphs)
        for row in np.flatnonzero(labels == label):
            marginal = internals(refit).approximation.rows[[row]]
            eta = np.linspace(*marginal.quantiles((1e-9, 1 - 1e-9))[:, 0], 4000)
            shares = marginal.density(eta)
            counts = stats.poisson(table["exposure"][row] * np.exp(eta))
            found[row] = np.array([counts.pmf(table["cases"][row]), counts.cdf(table["cases"][row])]) @ shares
            found[row] /= shares.sum()
    return np.log(found[:, 0]), found[:, 1]


def timed(call):
    """The result, and the least process time of three calls."""
    seconds = []
    for _ in range(3):
        started = time.process_time()
        result = call()
        seconds.append(time.process_time() - started)
    return result, min(seconds)


def compare(name):
    formula, make, groups = CASES[name]
    table, graphs = make()
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        fit, fit_seconds = timed(lambda: fitted(formula, table, graphs))
        left, seconds = timed(lambda: fit.leave_out(groups))
        log_cpo, pit = refitted(formula, table, graphs, groups)
    errors = (left["log_cpo"] - log_cpo).abs()
    return {
        "case": name,
        "rows": len(table),
        "flagged": left["flag"].sum(),
        "worst_log_cpo": errors[~left["flag"]].max(),
        "worst_flagged_log_cpo": errors[left["flag"]].max(),
        "worst_pit": (left["pit"] - pit).abs()[~left["flag"]].max(),
        "cost_in_fits": seconds / fit_seconds,
    }


def main():
    """It fails if Scotland misses a limit on the error, the flags or the cost."""
    names = sys.argv[1:]
    found = pd.DataFrame(map(compare, names or CASES))
    if names:
        found = pd.concat([pd.read_csv(RESULTS / f"{NAME}.csv").query("case not in @names"), found])
    publish(NAME, found)
    tested = found[found["case"].str.startswith("Scotland")]
    is_right = (tested["worst_log_cpo"] <= LARGEST_ERROR) & (tested["flagged"] <= MOST_FLAGGED)
    return bool((is_right & (tested["cost_in_fits"] < MOST_FITS)).all())


if __name__ == "__main__":
    raise SystemExit(not main())
