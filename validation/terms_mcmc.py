"""Terms, priors and families beside MCMC, once each, on small simulated tables. To add one, add a row to `CASES`.

With names as arguments only those cases are run, and the other rows of the results are kept.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import inlapy
from validation.shared import RESULTS, publish

NAME = "terms_mcmc"


def monthly():
    """Four years of about 30 events a month, with a season, a covariate, a factor and twelve groups."""
    rng = np.random.default_rng(0)
    months = np.arange(48)
    table = pd.DataFrame({"date": pd.date_range("2015-01-01", periods=48, freq="MS"), "x": rng.uniform(-2, 2, 48)})
    table["kind"] = rng.choice(["a", "b", "c"], 48)
    table["group"] = months // 4
    season = (0.2 + months / 200) * np.cos(months * np.pi / 6)
    effects = {
        "seasonal": season,
        "curved": 0.4 * np.sin(1.5 * table["x"]),
        "crossed": 0.3 * table["x"] * (table["kind"] == "b"),
        "grouped": rng.normal(0, 0.3, 12)[table["group"]],
    }
    table = table.assign(**{name: rng.poisson(30 * np.exp(effect)) for name, effect in effects.items()})
    return table.assign(dollars=1e4 * (table["x"] + 3 * effects["grouped"] + rng.normal(0, 0.5, 48)))


def inflated():
    """Fifteen groups of twelve rows with about four events each, of which three in ten are structural zeros."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"group": np.repeat(np.arange(15), 12), "x": rng.normal(size=180)})
    mean = 4 * np.exp(rng.normal(0, 0.3, 15)[table["group"]] + 0.3 * table["x"]) * (rng.random(180) > 0.3)
    return table.assign(plain=rng.poisson(mean), dispersed=rng.poisson(mean * rng.gamma(3, 1 / 3, 180)))


def related():
    """Three populations over twenty years, whose walks have the correlation 0.7."""
    rng = np.random.default_rng(0)
    steps = 0.15 * (0.7**0.5 * rng.normal(size=20) + 0.3**0.5 * rng.normal(size=(3, 20)))
    table = pd.DataFrame({"country": np.repeat(["a", "b", "c"], 20), "year": np.tile(np.arange(2000, 2020), 3)})
    return table.assign(deaths=rng.poisson(100 * np.exp(steps.cumsum(axis=1).ravel())))


# A name, and its formula, the maker of its table, and any other arguments of `inlapy.fit`.
CASES = {
    "cyclic rw1": ("seasonal ~ rw1(date, cyclic=True)", monthly, {}),
    "cyclic rw2": ("seasonal ~ rw2(date, cyclic=True)", monthly, {}),
    "seasonal": ("seasonal ~ seasonal(date)", monthly, {}),
    "harmonics and ar1 on dates": ("seasonal ~ harmonics(date) + ar1(date)", monthly, {}),
    "smooth": ("curved ~ smooth(x)", monthly, {}),
    "interaction": ("crossed ~ C(kind, reference='b') + x + kind:x", monthly, {}),
    "half_normal": ("grouped ~ iid(group, prior=half_normal(1))", monthly, {}),
    "half_t": ("grouped ~ iid(group, prior=half_t(3, 1))", monthly, {}),
    "half_cauchy": ("grouped ~ iid(group, prior=half_cauchy(25))", monthly, {}),
    "uniform": ("grouped ~ iid(group, prior=uniform(0, 100))", monthly, {}),
    "uniform that binds": ("grouped ~ iid(group, prior=uniform(0.05, 0.2))", monthly, {}),
    "widened defaults": ("dollars ~ x + iid(group)", monthly, {"family": "gaussian"}),
    "zero-inflated Poisson": ("plain ~ x + iid(group)", inflated, {"family": "zero_inflated_poisson"}),
    "zero-inflated negative binomial": (
        "dispersed ~ x + iid(group)",
        inflated,
        {"family": "zero_inflated_negative_binomial"},
    ),
    "correlated copies": ("deaths ~ country + rw1(year, by=country, correlation=True)", related, {}),
}


def compare(name):
    formula, table, options = CASES[name]
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        comparison = inlapy.validate(formula, table(), cores=1, **options)
    return {
        "case": name,
        "worst_difference": comparison.table["difference"].abs().max(),
        "narrowest": comparison.table["width_ratio"].min(),
        "widest": comparison.table["width_ratio"].max(),
        "within_limits": comparison.within_limits,
        "self_check": comparison.approximate.diagnostics.reliable,
        "mcmc_reliable": comparison.mcmc.diagnostics.reliable,
        "min_ess": comparison.mcmc.diagnostics.min_ess,
    }


def main():
    """It fails if MCMC is not reliable, or if a Laplace fit is outside the limits and was not flagged."""
    names = sys.argv[1:]
    found = pd.DataFrame(map(compare, names or CASES))
    if names:
        found = pd.concat([pd.read_csv(RESULTS / f"{NAME}.csv").query("case not in @names"), found])
    publish(NAME, found)
    return bool((found["mcmc_reliable"] & (found["within_limits"] | ~found["self_check"])).all())


if __name__ == "__main__":
    raise SystemExit(not main())
