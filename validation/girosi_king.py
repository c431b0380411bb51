"""Girosi and King's Tables 7.1 and 7.2, forecasts of German cancer deaths and other series, and Laplace beside MCMC.

`priors="published"` is the example of section 7.6.1 at the first row of Table 7.1. The tables' 50 rows are repeated
with 11 age groups, reading equation 7.22 with a square root in SD. Their F columns depend on years and a profile that
the chapter does not give, so two spans of years are tried, with a profile that rises by 0.55 an age group.
"""

import itertools
import re

import numpy as np
import pandas as pd

import inlapy
from inlapy.calibration import SmoothPrior
from inlapy.models import girosi_king
from validation.shared import publish, shared_path, third_party

SDS, MEASURES = ["sd_age", "sd_time", "sd_age_time"], ["sd", "f_age", "f_time", "f_age_time"]
REGRESSIONS_ALONE = {"error": False, "departures": False}
MODELS = {
    "separate": girosi_king(group="sex", **REGRESSIONS_ALONE, **dict.fromkeys([*SDS, "sd_group", "sd_group_time"])),
    "default": girosi_king(group="sex"),
    "gaussian": girosi_king(group="sex", family="gaussian"),
    "error=False": girosi_king(group="sex", error=False),
    "departures=False": girosi_king(group="sex", departures=False),
    "regressions alone": girosi_king(group="sex", **REGRESSIONS_ALONE),
    "published": girosi_king(group="sex", priors="published"),
    "ahead=0": girosi_king(group="sex", ahead=0),
    "sd_age free": girosi_king(group="sex", sd_age="pc(3, 0.01)"),
}
SITES = ("lung", "stomach", "stomach_and_lung")
LAST_FITTED = 2010
# The last fitted year, the years fitted and the years forecast. The other series take these in turn.
WINDOWS = ((1995, 12, 6), (2004, 30, 10), (1985, 20, 10), (2008, 12, 6))
# Cancer sites by their rank in size, and countries. The default's departures were chosen on the first set alone.
OTHERS = {
    "chosen on": {"japan": range(1, 13, 2), "nordcan": range(2, 26, 6), "countries": ("FRA", "SWE")},
    "not chosen on": {"japan": range(2, 14, 2), "nordcan": range(5, 29, 6), "countries": ("GBR", "HUN")},
}


def book_tables(first=1950, last=2000):
    """The chapter gives neither its years nor its mean profile. Here the profile rises by 0.55 an age group."""
    text = shared_path("papers/girosi_king_chapter7.txt").read_text(encoding="utf-8")
    rows = [line.split() for line in text.splitlines() if re.fullmatch(r"([0-9.]+\s+){6}[0-9.]+", line.strip())]
    book = pd.DataFrame(np.array(rows, dtype=float), columns=[*SDS, *(f"book_{name}" for name in MEASURES)])
    book.insert(0, "table", np.repeat(["7.1", "7.2"], 25))
    cells = pd.DataFrame(itertools.product(range(30, 85, 5), range(first, last + 1)), columns=["age", "year"])
    cells = cells.assign(profile=0.11 * cells["age"] - 14, deaths=1, exposure=1.0)
    prior = SmoothPrior(girosi_king(priors="published", profile="profile", ahead=0), cells)
    both = book.join(book[SDS].apply(lambda sds: prior.measures(sds.to_dict()), axis=1))
    return both[["table", *SDS, *(column for name in MEASURES for column in (f"book_{name}", name))]]


def ratios_to_book():
    for years in ((1950, 2000), (1950, 2030)):
        table = book_tables(*years)
        for name in MEASURES:
            ratio = table[name] / table[f"book_{name}"]
            yield {"years": "{}-{}".format(*years), "measure": name, "least": ratio.min(), "greatest": ratio.max()}


def german(site):
    return third_party("germany_cancer.csv").query("site == @site and age >= 30")


def roughness(rows):
    """For each sex, the root mean square second difference over age in the last year."""
    last = rows[rows["year"] == rows["year"].max()].pivot(index="age", columns="sex", values="eta_mean")
    return np.sqrt((np.diff(last, 2, axis=0) ** 2).mean(axis=0))


def assess(model, data):
    scores = inlapy.backtest(model, data, data["year"].max() - LAST_FITTED, method="laplace").scores.iloc[0]
    fit = inlapy.fit(model, data[data["year"] <= LAST_FITTED], method="laplace")
    ratio = (roughness(fit.forecast(30)) / roughness(fit.fitted())).max()
    return scores[["crps_log", "coverage", "coverage_80", "reliable"]].to_dict() | {"roughness_ratio": ratio}


def other_series(chosen):
    """Tables of both sexes from age 30, each with its holdout."""
    for file, first_window in (("japan", 0), ("nordcan", 2)):
        table = third_party(f"cancer/{file}.csv.gz").query("age >= 30")
        sizes = table.groupby(["site", "sex"])["deaths"].sum().unstack().dropna().min(axis=1)
        for turn, site in enumerate(sizes.sort_values(ascending=False).index[chosen[file]], first_window):
            yield window(table[table["site"] == site], turn)
    for turn, country in enumerate(chosen["countries"]):
        table = third_party(f"hmd/{country}.csv.gz").query("30 <= age < 90")
        table = table.assign(age=table["age"] // 5 * 5)
        yield window(table.groupby(["sex", "age", "year"], as_index=False).sum(), turn)


def window(table, turn):
    origin, base, holdout = WINDOWS[turn % len(WINDOWS)]
    return table[table["year"].between(origin - base + 1, origin + holdout)], holdout


def other_forecasts():
    models = {name: MODELS[name] for name in ("default", "gaussian", "regressions alone")}
    for name, chosen in OTHERS.items():
        found = [inlapy.backtest(models, *case, method="laplace", draws=1000).scores for case in other_series(chosen)]
        by_model = pd.concat(found).groupby("model", sort=False)
        means = by_model[["crps_log", "coverage", "coverage_80", "reliable"]].mean()
        yield means.assign(worst_coverage=by_model["coverage"].min(), series=name, tables=len(found)).reset_index()


def engines():
    data = german("lung").query("year <= @LAST_FITTED")
    comparison = inlapy.validate(MODELS["default"], data, ess=2000, budget=120, cores=1)
    sampled = comparison.mcmc.diagnostics
    return comparison.summary.reset_index().assign(min_ess=sampled.min_ess, max_rhat=sampled.max_rhat)


def main():
    # The book's own figures are shown but not kept.
    table = book_tables()
    print(table.to_string(index=False, float_format="{:.3g}".format))
    publish("girosi_king_tables", pd.DataFrame(ratios_to_book()))
    runs = itertools.product(SITES, MODELS)
    scores = [{"site": site, "model": name} | assess(MODELS[name], german(site)) for site, name in runs]
    publish("girosi_king_forecasts", pd.DataFrame(scores))
    publish("girosi_king_other_forecasts", pd.concat(other_forecasts()))
    publish("girosi_king_engines", engines())


if __name__ == "__main__":
    main()
