"""Laplace beside MCMC on sparse real tables, judged by what a registry would publish.

The self-check's limits were set on the tables marked "design". Those marked "check" were not used for that.
"""

import hashlib
import pickle
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import inlapy
from inlapy.fitting import build_model
from inlapy.inference.checks.self_check import LIMITS
from inlapy.models import catalogue
from inlapy.posterior.fit import internals
from validation.problems import CACHE, CLOSE, LONGER
from validation.self_check import OUTCOMES
from validation.shared import publish, third_party

MODELS = ("apc", "lee-carter", "projection", "incidence")
COLUMNS = ["age", "year", "deaths", "exposure"]
ABRIDGED = np.r_[0, 1, 5:95:5]
# `ess` is that of the worst hyperparameter or row. Most rows have several times as many effective draws.
ESS, BUDGET, DRAWS = 400, 60, 8000
PROBABILITIES = np.array([0.025, 0.5, 0.975])
# Monte Carlo error is this many standard errors, since the worst of about a thousand limits is taken in each fit.
STANDARD_ERRORS = 3
BATCHES = 40
# In sd for the first three, as a share for the total, and in units of deviance.
ALLOWED = {"rate_limits": 0.25, "standardised_rate": 0.25, "life_expectancy": 0.25, "total": 0.02, "waic": 3}


class Table(NamedTuple):
    name: str
    rows: pd.DataFrame
    all_causes: bool = False


def thinned(table, share, seed):
    deaths = np.random.default_rng(seed).binomial(table["deaths"].round().astype(int), share)
    return table.assign(deaths=deaths, exposure=table["exposure"] * share)[COLUMNS]


def suppressed(table, most):
    hidden = table["deaths"] <= most
    bounds = {"deaths_low": np.where(hidden, 0, np.nan), "deaths_high": np.where(hidden, most, np.nan)}
    return table.assign(deaths=table["deaths"].mask(hidden), **bounds)


def abridged(table):
    ages = ABRIDGED[np.searchsorted(ABRIDGED, table["age"], side="right") - 1]
    return table.assign(age=ages).groupby(["age", "year"], as_index=False)[["deaths", "exposure"]].sum()


def smallest(table, keys, count, fewest):
    """Every other one of the series with the fewest events, from those that have at least `fewest`."""
    totals = table.groupby(keys)["deaths"].sum().sort_values(kind="stable")
    for key in totals[totals >= fewest].index[: 2 * count : 2]:
        yield " ".join(key), table[(table[keys] == list(key)).all(axis=1)][COLUMNS]


def tables():
    saarland = third_party("cancer/saarland.csv.gz").query("year >= 2000")
    for name, rows in smallest(saarland, ["site", "sex"], 22, fewest=30):
        yield Table(f"Saarland {name.split()[0]} {name.split()[-1]}", rows)
    for name, rows in smallest(third_party("spain_suicide.csv", dtype={"region": str}), ["region", "sex"], 24, 0):
        yield Table(f"Spain {name}", rows)
    german = third_party("germany_cancer.csv").query("site != 'stomach_and_lung'")
    for seed, ((site, sex), rows) in enumerate(german.groupby(["site", "sex"])):
        for share in (1000, 300):
            yield Table(f"Germany {site} {sex} 1/{share}", thinned(rows, 1 / share, seed))
    danish = inlapy.datasets.load("denmark_mortality").query("year >= 1998")
    for seed, (sex, rows) in enumerate(danish.groupby("sex")):
        small = thinned(abridged(rows), 0.01, seed)
        yield Table(f"Denmark {sex} 1/100", small, True)
        for most in (9, 4):
            yield Table(f"Denmark {sex} 1/100, 0-{most} suppressed", suppressed(small, most), True)


def published(table, rates):
    """Draws of each year's log standardised rate and life expectancy, from draws of the rows' rates."""
    rows = table.rows
    order = np.lexsort((rows["year"], rows["age"]))
    ages = np.unique(rows["age"])
    rates = rates[:, order].reshape(len(rates), len(ages), -1)
    standard = rows.groupby("age")["exposure"].sum().to_numpy()
    found = {"standardised_rate": np.log(np.einsum("dat,a->dt", rates, standard / standard.sum()))}
    if table.all_causes:
        dying = -np.expm1(-rates[:, :-1] * np.diff(ages)[:, None])
        alive = np.cumprod(np.concatenate([np.ones_like(dying[:, :1]), 1 - dying], axis=1), axis=1)
        found["life_expectancy"] = (alive[:, :-1] * dying / rates[:, :-1]).sum(axis=1) + alive[:, -1] / rates[:, -1]
    return found


def bands(draws):
    """The range in which Monte Carlo error leaves each quantile, by batch means of its indicator, and the sd."""
    below = draws[:, None] <= np.quantile(draws, PROBABILITIES, axis=0)
    means = np.array([batch.mean(axis=0) for batch in np.array_split(below, BATCHES)])
    margin = STANDARD_ERRORS * means.std(axis=0, ddof=1) / np.sqrt(BATCHES)
    ordered = np.sort(draws, axis=0)
    places = (np.clip(PROBABILITIES[:, None] + sign * margin, 0, 1) * (len(draws) - 1) for sign in (-1, 1))
    low, high = (np.take_along_axis(ordered, np.round(own).astype(int), axis=0) for own in places)
    return low, high, draws.std(axis=0)


def fit(model, table, method, **options):
    return inlapy.fit(catalogue.build(model, {}), table.rows.reset_index(drop=True), method=method, **options)


def reference(model, table, length=1):
    """MCMC's answers, kept for as long as the formula and the table stay the same."""
    formula = build_model(catalogue.build(model, {}), table.rows).specification.formula
    key = hashlib.sha256((formula + table.rows.to_csv()).encode()).hexdigest()[:16]
    path = CACHE / f"few_events_{key}-{length}.pickle"
    if not path.exists():
        sampled = fit(model, table, "mcmc", ess=length * ESS, budget=length * BUDGET, cores=1)
        eta = internals(sampled).approximation.rows.values
        answers = {name: bands(draws) for name, draws in {"rate_limits": eta, **published(table, np.exp(eta))}.items()}
        answers |= {"total": np.exp(eta).mean(axis=0) @ table.rows["exposure"].to_numpy(), "waic": sampled.waic}
        CACHE.mkdir(exist_ok=True)
        path.write_bytes(pickle.dumps(answers | {"ess": sampled.diagnostics.min_ess}))
    return pickle.loads(path.read_bytes())


def beyond(quantiles, low, high, sd):
    return float((np.maximum(np.maximum(low - quantiles, quantiles - high), 0) / sd).max())


def judge(model, table, length=1):
    """As in the other studies, a verdict near a limit, on either side, goes to a longer run."""
    truth = reference(model, table, length)
    ours = fit(model, table, "laplace")
    fitted = ours.fitted()
    quantiles = {"rate_limits": fitted[["eta_q025", "eta_q50", "eta_q975"]].to_numpy().T}
    for name, draws in published(table, ours.sample(DRAWS).rate.to_numpy()).items():
        quantiles[name] = np.quantile(draws, PROBABILITIES, axis=0)
    errors = {name: beyond(values, *truth[name]) for name, values in quantiles.items()}
    # With a flat level, the exact posterior's total is the observed one.
    total = truth["total"] if table.rows["deaths"].isna().any() else table.rows["deaths"].sum()
    errors |= {"total": fitted["count_mean"].sum() / total - 1, "waic": ours.waic - truth["waic"]}
    excess = max(abs(error) / ALLOWED[name] for name, error in errors.items())
    if length == 1 and CLOSE[0] < excess < CLOSE[1]:
        return judge(model, table, LONGER)
    details = ours.diagnostics.details
    alarms = [name for name, limit in LIMITS.items() if details.get(name, 0) > limit.largest]
    outcome = OUTCOMES[excess <= 1, not ours.diagnostics.reliable]
    return {"outcome": outcome, "alarms": " ".join(alarms), **errors, "mcmc_ess": round(truth["ess"])}


def main():
    warnings.simplefilter("ignore", inlapy.InlapyWarning)
    results = pd.DataFrame(
        {"table": table.name, "use": "check" if place % 2 else "design", "model": model, **judge(model, table)}
        for place, table in enumerate(tables())
        for model in MODELS
    )
    publish("few_events", results)
    print(pd.crosstab([results["use"], results["model"]], results["outcome"], margins=True))
    return not (results["outcome"] == "missed").any()


if __name__ == "__main__":
    main()
