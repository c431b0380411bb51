"""Tables 3 to 6 of Behrens's thesis, from lee-carter-cohort with the published priors.

The thesis's "stomach" series are stomach plus lung cancer. Its forecasts keep 2011-2016 in the table as missing counts,
its scores are for ages 30 and over, and its intervals leave out their upper end.
"""

import warnings

import numpy as np
import pandas as pd

import inlapy
from inlapy.backtests.scores import dawid_sebastiani
from validation.shared import publish, third_party

LAST_FITTED, YOUNGEST, DRAWS = 2010, 30, 10_000
# Noise on the log rate, to test whether the published figures came from draws wider than the posterior.
BLUR = 0.03
SITES = {"lung": "lung", "stomach": "stomach_and_lung"}
# (table, site, sex, options) and the figures printed there.
PUBLISHED = [
    (3, "lung", "female", {}, {"coverage, all ages": 0.97, "coverage": 0.98}),
    (3, "lung", "male", {}, {"coverage, all ages": 0.98, "coverage": 0.98}),
    (3, "stomach", "female", {}, {"coverage, all ages": 0.98, "coverage": 0.98}),
    (3, "stomach", "male", {}, {"coverage, all ages": 0.98, "coverage": 0.99}),
    (4, "lung", "male", {"error": False}, {"coverage, all ages": 0.96, "coverage": 0.95}),
    (5, "lung", "female", {}, {"coverage": 0.89}),
    (5, "lung", "male", {}, {"coverage": 0.90}),
    (5, "stomach", "female", {}, {"coverage": 0.88}),
    (5, "stomach", "male", {}, {"coverage": 0.89}),
    (6, "lung", "female", {}, {"dss, fitted": 7.11, "dss": 9.23, "coverage": 0.89}),
    (6, "lung", "female", {"period": "drift"}, {"dss, fitted": 7.33, "dss": 9.57, "coverage": 0.92}),
]


def fit_model(table, options, forecast, method):
    known = table.assign(deaths=table["deaths"].mask(table["year"] > LAST_FITTED)) if forecast else table
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        return inlapy.fit(inlapy.models.lee_carter_cohort(priors="published", **options), known, method=method, cores=1)


def measure(table, fit, forecast, blur=0.0):
    rng, eta = np.random.default_rng(0), fit.sample(DRAWS).eta.to_numpy()
    counts = rng.poisson(table["exposure"].to_numpy() * np.exp(eta + blur * rng.standard_normal(eta.shape)))
    deaths, later, adult = table["deaths"], table["year"] > LAST_FITTED, table["age"] >= YOUNGEST
    low, high = np.quantile(counts, [0.025, 0.975], axis=0)
    covered, scores = (low <= deaths) & (deaths < high), dawid_sebastiani(counts.mean(0), counts.std(0), deaths)
    scored = adult & later if forecast else adult
    figures = {"coverage, all ages": covered.mean(), "coverage": covered[scored].mean()}
    return figures | {"dss, fitted": scores[adult & ~later].mean(), "dss": scores[scored].mean()}


def compare(table, options, forecast, printed):
    """A row for each figure. Where one differs, other engines and blurred draws look for the cause."""
    fit = fit_model(table, options, forecast, "auto")
    found = pd.DataFrame({"published": printed, "inlapy": measure(table, fit, forecast)}).loc[list(printed)]
    limits = np.where(found.index.str.startswith("dss"), 0.25, 0.03)
    found = found.assign(within=(found["inlapy"] - found["published"]).abs() <= limits, method=fit.diagnostics.method)
    if not found["within"].all():
        for method in ("mcmc", "linearized"):
            found[method] = pd.Series(measure(table, fit_model(table, options, forecast, method), forecast))
        found["blurred"] = pd.Series(measure(table, fit, forecast, BLUR))
    return found


def main():
    cancers, found = third_party("germany_cancer.csv"), {}
    for number, site, sex, options, printed in PUBLISHED:
        table = cancers[(cancers["site"] == SITES[site]) & (cancers["sex"] == sex)]
        model = "PLCC*" if "period" in options else "PLCC without epsilon" if options else "PLCC"
        found[number, f"{sex} {site}", model] = compare(table, options, number > 4, printed)
    publish("behrens_tables", pd.concat(found, names=["table", "series", "model", "figure"]).reset_index())


if __name__ == "__main__":
    main()
