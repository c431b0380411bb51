"""What each way of looking for other modes earns: Laplace fits with it switched off, beside fits with everything on."""

import itertools
import time
import tomllib
from contextlib import ExitStack
from unittest import mock

import numpy as np
import pandas as pd

import inlapy
from inlapy import models
from inlapy.inference.integration import integral, region
from inlapy.inference.modes import restarts
from tests import toys
from validation import self_check
from validation.problems import Problem, grouped, thinned
from validation.shared import MissingData, publish, shared_path, third_party
from validation.simulations import liu_spatial

# The function behind each mechanism. Each gives starting points or regions, and is switched off by giving none.
SOURCES = {
    "reversed groups": (restarts, "reversed_groups"),
    "reversed products": (restarts, "reversed_products"),
    "prior modes": (restarts, "prior_modes"),
    "random shapes": (restarts, "random_shapes"),
    "boundary regions": (integral, "boundary_regions"),
}
# This one maximises again when a profile finds a higher point, and is switched off by raising its threshold.
RISING_PROFILES = "rising profiles"
# A fit has changed if its verdict has, or if a mean has moved by this many posterior sd, or an interval's width by this
# share. Either is about the error that a fit may have and still pass validation.
LEAST_CHANGE = 0.1


def hard_problems():
    """Competing variances, steep priors and several products, which the self-check's problems hardly have."""
    toy = toys.two_modes()
    yield Problem("Two branches of a hyperbola", toy.formula, toy.table, toy.options)
    for seed in range(4):
        toy = toys.noise_or_row_effects(seed)
        yield Problem(f"Noise or row effects, seed {seed}", toy.formula, toy.table, toy.options)
    rng = np.random.default_rng(5)
    # The precision's prior is R-INLA's default, whose mode lies at an sd of 0.007.
    formula = "y ~ 1 + iid(group, prior=gamma(1, 5e-5))"
    for sd in (0.3, 0.4, 0.5, 0.6, 0.8):
        group = np.repeat(np.arange(20), 5)
        table = pd.DataFrame({"group": group, "y": sd * rng.normal(size=20)[group] + rng.normal(size=len(group))})
        yield Problem(f"Groups of sd {sd} under a steep prior", formula, table, {"family": "gaussian"})
    denmark = inlapy.datasets.load("denmark_mortality")
    testis = grouped(inlapy.datasets.load("denmark_testis_cancer").rename(columns={"cases": "deaths"}), 5, 5)
    for share in (1, 0.1):
        yield Problem(
            f"Danish testis x {share}, published apc", models.apc(priors="published"), thinned(testis, share, rng)
        )
    for sex in ("female", "male"):
        table = grouped(denmark[denmark["sex"] == sex], 10, 2)
        yield Problem(f"Danish {sex}s, renshaw-haberman", models.renshaw_haberman(), table)
    for seed in (4, 10, 11):
        table, graph = liu_spatial(16, 20, 30, seed)
        yield Problem(f"16 simulated regions, seed {seed}", models.liu_spatial(), table, {"graphs": {"graph": graph}})
    try:
        yield from _from_third_parties()
    except MissingData as reason:
        print(f"Left out the third-party tables: {reason}")


def _from_third_parties():
    for name in ("female_two_modes", "lung_male_cohort", "lung_female_forecast"):
        folder = shared_path(f"reference/{name}")
        keys = tomllib.loads((folder / "model.toml").read_text())
        yield Problem(name, keys["formula"], pd.read_csv(folder / keys["data"]), {"exposure": keys["exposure"]})
    germany = third_party("germany_cancer.csv")
    for site, sex in itertools.product(("lung", "stomach"), ("female", "male")):
        table = germany.query("site == @site and sex == @sex")
        yield Problem(f"German {sex} {site}, renshaw-haberman", models.renshaw_haberman(), table)
        yield Problem(f"German {sex} {site}, published apc", models.apc(priors="published"), table)
    countries = third_party("hmd_countries.csv.gz").query("age < 90 and 1970 <= year < 2020 and sex != 'total'")
    for country in ("EST", "ISL", "SWE"):
        by_sex = {sex: grouped(own, 10, 2) for sex, own in countries[countries["country"] == country].groupby("sex")}
        yield Problem(f"{country} males, renshaw-haberman", models.renshaw_haberman(), by_sex["male"])
        both = pd.concat(by_sex, names=["sex"]).reset_index("sex").reset_index(drop=True)
        yield Problem(f"{country} by sex, antonio", models.antonio(group="sex", error=True), both)
    recent = countries.query("country == 'EST' and year >= 1990").assign(age=lambda rows: rows["age"] // 10 * 10)
    recent = recent.groupby(["sex", "age", "year"], as_index=False)[["deaths", "exposure"]].sum()
    yield Problem("EST by sex, liu", models.liu(group="sex"), recent)


def fit_and_watch(problem):
    """The usual fit, and the mechanisms that had anything to try in it."""
    acted = set()

    def watched(name, function):
        def wrapper(*arguments):
            for found in function(*arguments):
                acted.add(name)
                yield found

        return wrapper if name != "boundary regions" else lambda *arguments: list(wrapper(*arguments))

    with ExitStack() as patches:
        for name, (module, attribute) in SOURCES.items():
            patches.enter_context(mock.patch.object(module, attribute, watched(name, getattr(module, attribute))))
        again = patches.enter_context(mock.patch.object(region, "maximise", wraps=region.maximise))
        fit, seconds = timed(problem)
    return fit, seconds, [name for name in SOURCES if name in acted] + [RISING_PROFILES] * again.called


def switched_off(name):
    if name == RISING_PROFILES:
        return mock.patch.object(region, "LARGEST_PROFILE_RISE", np.inf)
    return mock.patch.object(*SOURCES[name], return_value=[])


def timed(problem):
    started = time.process_time()
    return problem.fit("laplace"), time.process_time() - started


def summaries(fit):
    """Of every effect and every sd. Levels that the constraints fix are left out by `compare`."""
    return pd.concat([fit.effects_table(), fit.hyperparameters.query("parameter == 'sd'")], ignore_index=True)


def compare(usual, without):
    ours, theirs = summaries(usual), summaries(without)
    varies = ours["sd"] > 1e-7 * ours["sd"].max()
    widths = (theirs["q975"] - theirs["q025"]) / (ours["q975"] - ours["q025"])
    return {
        "mean_change": ((theirs["mean"] - ours["mean"]) / ours["sd"])[varies].abs().max(),
        "width_change": (widths - 1)[varies].abs().max(),
        "log_evidence_change": without.log_evidence - usual.log_evidence,
        "reliable": usual.diagnostics.reliable,
        "reliable_without": without.diagnostics.reliable,
    }


def ablate(problem):
    usual, seconds, acted = fit_and_watch(problem)
    for name in acted:
        with switched_off(name):
            without, fewer_seconds = timed(problem)
        row = {"mechanism": name, "problem": problem.name, **compare(usual, without)}
        yield row | {"cpu_seconds": seconds, "cpu_seconds_without": fewer_seconds}


def main():
    problems = [*self_check.problems(), *hard_problems()]
    table = pd.DataFrame(row for problem in problems for row in ablate(problem))
    moved = table[["mean_change", "width_change"]].max(axis=1) > LEAST_CHANGE
    table["changed"] = moved | (table["reliable"] != table["reliable_without"])
    table["silently"] = table["changed"] & table["reliable_without"]
    publish("mode_search_changes", table[table["changed"]].sort_values("mechanism", kind="stable").iloc[:, :7])
    totals = table.groupby("mechanism").agg(
        tried=("problem", "size"),
        changed=("changed", "sum"),
        silently=("silently", "sum"),
        largest_mean_change=("mean_change", "max"),
        cpu_seconds=("cpu_seconds", "sum"),
        cpu_seconds_without=("cpu_seconds_without", "sum"),
    )
    publish("mode_search", totals.reset_index().assign(problems=len(problems)))


if __name__ == "__main__":
    main()
