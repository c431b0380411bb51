"""Tables 3 to 6 of Behrens's thesis, from lee-carter-cohort with the published priors.

The thesis's "stomach" series are stomach plus lung cancer. Its forecasts keep 2011-2016 in the table as missing counts,
its scores are for ages 30 and over, and its intervals leave out their upper end. Its text states PC priors for the
walks, but a misspelt key in its scripts gave gamma(1, 0.01).

The forecasts are also repeated with two things that inlabru does differently, singly and together:
- `prior`: R-INLA's prior for beta, in which the stated gamma(1, 5e-5) acts as gamma(1, 0.0278), as derived below.
- `products`: the scripts' `generate` multiplies each draw's beta and kappa, although the fit was linearised. That adds
  the product of their errors, which matters only when beta is as uncertain as R-INLA's prior leaves it. PLCC* gains
  most, because its trend starts from zero in 1999.
With both, only the forecast score of PLCC* still disagrees, for no known reason. A coverage counts 72 cells, so Monte
Carlo error can move it by 0.014 or 0.028. All this was read from R-INLA's source and the scripts, and neither was run.
"""

import warnings

import numpy as np
import pandas as pd

import inlapy
from inlapy.backtests.scores import dawid_sebastiani
from validation.shared import publish, third_party

LAST_FITTED, YOUNGEST, DRAWS = 2010, 30, 10_000
# The rate of the gamma prior on beta's precision tau. R-INLA penalises sum(beta^2) where inlapy penalises
# sum((beta - 1/n)^2). Given sum(beta) = 1, that is a further factor exp(-tau / 2n), and there are n = 18 ages.
STATED_RATE = 5e-5
R_INLA_RATE = STATED_RATE + 1 / (2 * 18)
WALK = "prior=gamma(1, 0.01)"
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


def fit_model(model, table, forecast, **options):
    known = table.assign(deaths=table["deaths"].mask(table["year"] > LAST_FITTED)) if forecast else table
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        return inlapy.fit(model, known, cores=1, **options)


def linearised_draws(table, drift, rate):
    """Forecast log rates from one linearised fit: on its tangent, and with each draw's beta and kappa multiplied."""
    table = table.assign(t=table["year"] - table["year"].min())
    # The thesis's trend starts from zero in the first year, where drift= would centre it.
    drifting = f"(linear(t, name='phi', prior=normal(0, 1)) + rw1(year, name='kappa', {WALK}))"
    period = drifting if drift else f"rw2(year, name='kappa', {WALK})"
    formula = f"""deaths ~ 0 + rw1(age, name='alpha', sum=None, {WALK})
        + iid(age, name='beta', sum=1, prior=gamma(1, {rate})) * {period}
        + rw1(year - age, name='gamma', {WALK}) + iid(age, year, name='epsilon', prior=gamma(1, {STATED_RATE}))"""
    fit = fit_model(formula, table, True, exposure="exposure", method="linearized")
    if not fit.diagnostics.converged:
        raise RuntimeError("The linearisation point did not settle.")
    draws, age, year = fit.sample(DRAWS), table["age"], table["year"]
    levels = {"alpha": age, "beta": age, "kappa": year, "gamma": year - age, "epsilon": zip(age, year, strict=True)}
    alpha, beta, kappa, gamma, epsilon = (draws[name][list(index)].to_numpy() for name, index in levels.items())
    trend = draws["phi"].to_numpy() * table["t"].to_numpy() if drift else 0
    return draws.eta.to_numpy(), alpha + beta * (kappa + trend) + gamma + epsilon


def measure(table, eta, forecast):
    counts = np.random.default_rng(0).poisson(table["exposure"].to_numpy() * np.exp(eta))
    deaths, later, adult = table["deaths"], table["year"] > LAST_FITTED, table["age"] >= YOUNGEST
    low, high = np.quantile(counts, [0.025, 0.975], axis=0)
    covered, scores = (low <= deaths) & (deaths < high), dawid_sebastiani(counts.mean(0), counts.std(0), deaths)
    scored = adult & later if forecast else adult
    figures = {"coverage, all ages": covered.mean(), "coverage": covered[scored].mean()}
    return pd.Series(figures | {"dss, fitted": scores[adult & ~later].mean(), "dss": scores[scored].mean()})


def agrees(found, column):
    return (found[column] - found["published"]).abs() <= np.where(found.index.str.startswith("dss"), 0.25, 0.03)


def compare(table, options, forecast, printed):
    """A row for each figure. A forecast also gets inlabru's two departures, singly and together."""
    fit = fit_model(inlapy.models.lee_carter_cohort(priors="published", **options), table, forecast)
    found = pd.DataFrame({"published": printed})
    found["inlapy"] = measure(table, fit.sample(DRAWS).eta.to_numpy(), forecast)
    found = found.assign(within=agrees(found, "inlapy"), method=fit.diagnostics.method)
    if forecast:
        tangent, products = linearised_draws(table, "period" in options, R_INLA_RATE)
        stated = linearised_draws(table, "period" in options, STATED_RATE)[1]
        for column, eta in {"prior": tangent, "products": stated, "both": products}.items():
            found[column] = measure(table, eta, forecast)
        found["both within"] = agrees(found, "both")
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
