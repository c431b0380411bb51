"""Baselines for weekly deaths: how they forecast ordinary years, and their excess in 2020-21 beside WHO's.

Each is fitted to five ISO years of one country, with the sexes added up, and forecasts the next. The formula is chosen
on four countries, and the other four are reported apart. `--choose` repeats that choice. The source has no week 53.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import inlapy
from inlapy import mortality
from validation import excess_deaths
from validation.shared import publish, third_party

CHOOSING = ("BE", "DE", "PL", "SE")
HELD_OUT = ("ES", "FR", "NL", "PT")
FITTED_YEARS = 5
FORECAST_YEARS = range(2015, 2020)
LINES = "deaths ~ C(age) + C(age):I(date - mean(date))"
FORMULAS = {
    "harmonics": f"{LINES} + harmonics(date, by=age) + iid(age, date)",
    "harmonics, ar1": f"{LINES} + harmonics(date, by=age) + ar1(date) + iid(age, date)",
    "cyclic rw2, ar1": f"{LINES} + rw2(date, cyclic=True, by=age) + ar1(date) + iid(age, date)",
}
CHOSEN = "harmonics, ar1"
COVERAGE = (0.90, 0.98)
# In per cent. It is the worst of the weekly baselines that Schöley compared.
LARGEST_ANNUAL_ERROR = 3.4
DRAWS = 2000
# By the two-letter codes of the weekly data. Germany has no annual table, so the other study lacks it.
CODES = {"BE": "BEL", "ES": "ESP", "FR": "FRA", "NL": "NLD", "PL": "POL", "PT": "PRT", "SE": "SWE"}
WHO = {short: excess_deaths.WHO[long] for short, long in CODES.items()} | {"DE": (122_432, 99_881, 141_833)}


def tables():
    table = third_party("weekly.csv.gz", parse_dates=["date"])
    table = table.groupby(["country", "date", "age"], as_index=False)[["deaths", "exposure"]].sum()
    return dict(list(table.assign(year=table["date"].dt.isocalendar()["year"].astype(int)).groupby("country")))


def fit_before(table, year, name):
    past = table[table["year"].between(year - FITTED_YEARS, year - 1)]
    with warnings.catch_warnings(action="ignore", category=inlapy.InlapyWarning):
        return inlapy.fit(FORMULAS[name], past, exposure="exposure", method="laplace")


def ordinary_year(table, year, name):
    """The excess should be nothing. Scores are in per cent of the observed deaths of all ages."""
    fit = fit_before(table, year, name)
    draws = mortality.excess(fit, table[table["year"] == year], by="date", draws=DRAWS, summarise=False)
    observed = draws.groupby("date")["observed"].first().to_numpy()
    excess = draws.pivot(index="date", columns="draw", values="value").to_numpy()
    low, high = 100 * np.quantile(excess, [0.025, 0.975], axis=1) / observed
    missed = np.maximum(low, 0) + np.maximum(-high, 0)
    annual = 100 * np.quantile(excess.sum(axis=0), [0.025, 0.5, 0.975]) / observed.sum()
    return {
        "weekly_coverage": np.mean(missed == 0),
        # Gneiting and Raftery (2007).
        "weekly_interval_score": np.mean(high - low + 2 / 0.05 * missed),
        "annual_error": abs(annual[1]),
        "annual_coverage": float(annual[0] <= 0 <= annual[2]),
        "reliable": float(fit.diagnostics.reliable),
    }


def scores(by_country, countries, name):
    rows = [
        {"country": country} | ordinary_year(by_country[country], year, name)
        for country in countries
        for year in FORECAST_YEARS
    ]
    return pd.DataFrame(rows).set_index("country")


def pandemic(table, country):
    fit = fit_before(table, 2020, CHOSEN)
    found = mortality.excess(fit, table[table["year"].between(2020, 2021)]).iloc[0]
    ours = found[["observed", "q50", "q025", "q975"]].astype(float).round().astype(int).to_dict()
    theirs = dict(zip(("who", "who_low", "who_high"), WHO[country], strict=True))
    return {"country": country, **ours, **theirs, "reliable": fit.diagnostics.reliable}


def main():
    by_country = tables()
    if "--choose" in sys.argv:
        means = {name: scores(by_country, CHOOSING, name).mean() for name in FORMULAS}
        publish("weekly_baselines", pd.DataFrame(means).T.reset_index(names="formula"))
        return True
    found = scores(by_country, HELD_OUT, CHOSEN)
    means = pd.concat([found.groupby("country").mean(), found.mean().to_frame("all").T])
    publish("weekly_coverage", means.reset_index(names="country"))
    publish("weekly_excess", pd.DataFrame([pandemic(by_country[country], country) for country in sorted(WHO)]))
    overall = found.mean()
    return bool(
        COVERAGE[0] <= overall["weekly_coverage"] <= COVERAGE[1] and overall["annual_error"] <= LARGEST_ANNUAL_ERROR
    )


if __name__ == "__main__":
    raise SystemExit(not main())
