"""Save fits that between them have every prior, hyperprior, family and engine, and the numbers that each showed.

Run it once for each new stored format, with the release that writes it:

    python tests/released/make_fits.py tests/released/format2_fits
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import inlapy
from inlapy import models

PERIODS = 3
# Enough that the stored forecasts have much less Monte Carlo error than a test's.
DRAWS = 40_000
# "e" is an island.
NEIGHBOURS = {"a": ["b", "c"], "b": ["a", "c"], "c": ["a", "b", "d"], "d": ["c"], "e": []}
GRAPH = {"graph": NEIGHBOURS}
MCMC = {"method": "mcmc", "ess": 50, "budget": 10, "cores": 1}


def made_up(regions, ages, years, exposure):
    rng = np.random.default_rng(0)
    cells = pd.MultiIndex.from_product([list(regions), ages, range(2000, 2000 + years)])
    table = cells.to_frame(index=False, name=["region", "age", "year"])
    place = table["region"].map(list(regions).index).to_numpy()
    kappa = np.cumsum(rng.normal(-0.06, 0.04, years))[table["year"] - 2000]
    eta = -7 + 0.04 * table["age"] + (2.5 - table["age"] / 40) * kappa + rng.normal(0, 0.2, len(regions))[place]
    eta += rng.normal(0, 0.05, len(table))
    return table.assign(
        coast=np.where(place % 2, "inland", "shore"),
        wealth=np.sqrt(place + 1),
        deaths=rng.poisson(exposure * np.exp(eta)),
        exposure=exposure,
    )


def suppressed(table, most):
    hidden = table["deaths"].between(1, most)
    bounds = {"deaths_low": np.where(hidden, 1, np.nan), "deaths_high": np.where(hidden, most, np.nan)}
    return table.assign(deaths=table["deaths"].mask(hidden), **bounds)


def cases():
    """Each fit's formula or named model, its table, and its further arguments."""
    one = made_up("a", range(50, 75, 5), 7, 2e4)
    uneven = made_up("a", [0, 1, 5, 10, 20], 6, 2e5).query("year != 2002")
    sparse = made_up("a", range(50, 75, 5), 7, 1e3)
    two = made_up("ab", [50, 60, 70], 5, 2e4)
    five = made_up("abcde", [50, 60], 4, 2e4)
    logs = five.assign(y=np.log(five["deaths"] / five["exposure"]))
    steps = np.diff(np.eye(5), axis=0)
    matrices = {"R": steps.T @ steps, "W": 1 - np.eye(2)}
    product = "deaths ~ 0 + rw1(age, sum=None) + iid(age, name='beta', {}) * rw1(year, name='kappa', drift=True)"
    return {
        "walks": ("deaths ~ rw2(age) + rw1(year, drift=True) + iid(age, year)", one, {}),
        "uneven": (
            "deaths ~ intercept(prior=normal(-6, 2)) + rw2(age, scale=False, prior=gamma(1, 0.001))"
            " + rw1(year, drift=normal(-0.1, 0.2), slope=True, prior=fixed(precision=100))",
            uneven,
            {"family": "negative_binomial(size=fixed(200))"},
        ),
        "autoregression": ("deaths ~ 0 + C(age) + ar1(year, trend=True)", one, {"family": "negative_binomial"}),
        "copies": (
            "deaths ~ 0 + region + linear(age, by=region, prior=normal(0.04, 0.1))"
            " + ar1(year, by=region, shared=False, rho=0.6, trend=normal(0, 0.5), sum=0, prior=pc(0.5, 0.05))",
            two,
            {},
        ),
        "varying": (
            "deaths ~ age + I(age - mean(age)) * rw1(year, by=region, prior=fixed(sd=0.01))"
            " + ar1(year, rho=beta(3, 2), prior=fixed(sd=0.2)) + rw1(year - age / 10, orthogonal=1)"
            " + offset(log(wealth))",
            two,
            {"family": "negative_binomial(size=pc(3))"},
        ),
        "icar": (
            "deaths ~ age + coast + year + icar(region) + kron(icar(region), rw1(year))",
            five,
            {"family": "binomial", "graphs": GRAPH},
        ),
        "car": (
            "y ~ age + year + car(region)",
            logs,
            {"family": "gaussian", "exposure": None, "weights": "deaths", "graphs": GRAPH},
        ),
        "leroux": (
            "y ~ age + leroux(region) + kron(iid(age), ar1(year, rho=fixed(0.5)), prior=fixed(sd=0.1))",
            logs,
            {"family": "gaussian(prior=fixed(sd=0.1))", "exposure": None, "graphs": GRAPH},
        ),
        "bym2": ("deaths ~ age + log(wealth) + bym2(region) + rw1(year)", five, {"graphs": GRAPH}),
        "bounded": (
            "deaths ~ age + year + car(region, degree=False, rho=uniform(0, 0.4), prior=fixed(sd=0.1))"
            " + leroux(region, phi=normal(0.5, 1), prior=fixed(sd=0.1))"
            " + bym2(region, phi=pc(0.3, 0.6), prior=fixed(sd=0.1)) + icar(region, scale=False, prior=fixed(sd=0.1))",
            five,
            {"graphs": GRAPH},
        ),
        "matrices": (
            "deaths ~ year + generic(region, structure=R, sum=0) + icar(age, graph=W, prior=fixed(sd=0.3))",
            five,
            {"family": "negative_binomial(size=gamma(2, 0.01), by=coast)", "graphs": matrices},
        ),
        "regressions": (
            "deaths ~ 0 + regressions(year, group=region, age=age, time=year, profile=-7 + age / 25, ahead=2,"
            " smooth=over(age=1, time=1, age_weights=age) + over(group=1, prior=fixed(sd=0.3)))",
            five,
            {"graphs": GRAPH},
        ),
        "product": (product.format("sum=1"), sparse, {}),
        "censored": (product.format("mean=1, weights=deaths, prior=fixed(sd=0.3)"), suppressed(sparse, 7), {}),
        "unit_length": (product.format("norm=1"), one, {}),
        "linearized": (product.format("mean=1") + " + iid(age, year)", one, {"method": "linearized"}),
        "point_mass": (
            "deaths ~ age + linear(wealth, prior=spike(0.3, 1)) + rw1(year, drift=True, slope=spike())",
            two,
            {},
        ),
        "mcmc_unit_length": (
            product.format("norm=1, prior=fixed(sd=0.2)") + " + iid(age, year, prior=gamma(20, 0.05))",
            suppressed(one, 110),
            MCMC,
        ),
        "mcmc_point_mass": (
            "deaths ~ age + region + ar1(year, by=region, rho=0.5, trend=spike(0.5, graph=graph), sum=0)",
            two,
            MCMC | {"graphs": GRAPH},
        ),
        "lee_carter": (models.lee_carter(), one, {}),
        "projection": (models.projection(cohort=False, error=False), one, {}),
        "girosi_king": (models.girosi_king(group="region", log_trend=False, ahead=3), two, {}),
    }


def fit_case(model, table, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        return inlapy.fit(model, table, **{"exposure": "exposure", "method": "laplace"} | arguments)


def summaries(fit):
    """What a fit shows that takes no random numbers, by table and column."""
    tables = {
        "effects": fit.effects_table(),
        "hyperparameters": fit.hyperparameters.reset_index(),
        "fitted": fit.fitted().filter(regex="^(eta_|rate_|count_mean)").iloc[::3],
        "criteria": pd.DataFrame({"dic": [fit.dic], "waic": [fit.waic]}),
    }
    if fit.selection is not None:
        tables["selection"] = fit.selection
    return {name: table.to_dict("list") for name, table in tables.items()}


def facts(fit):
    return {
        "formula": fit.formula,
        "family": fit.family,
        "priors": fit.priors,
        "named": fit.named,
        "method": fit.diagnostics.method,
        "reliable": fit.diagnostics.reliable,
        "log_evidence": fit.log_evidence,
    }


def forecast(fit, draws):
    """The predictor's summaries in the next periods."""
    return fit.forecast(PERIODS, draws=draws).filter(regex="^eta_")


def main(folder):
    folder.mkdir()
    for name, case in cases().items():
        fit = fit_case(*case)
        fit.save(folder / f"{name}.inlapy")
        shown = {"facts": facts(fit), "summaries": summaries(fit), "forecast": forecast(fit, DRAWS).to_dict("list")}
        (folder / f"{name}.json").write_text(json.dumps(shown) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
