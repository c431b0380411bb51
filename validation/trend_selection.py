"""Selection of each population's trend: both engines against enumeration, and against each other on real tables.

The enumeration shares no code with the engines. It uses dense covariances, quadrature and a simulated prior.
"""

import itertools

import numpy as np
import pandas as pd
from scipy.special import logsumexp, ndtri

import inlapy
from inlapy.inference.mcmc.convergence import diagnose
from inlapy.inference.mcmc.engine import CHAINS
from inlapy.models.populations import INCLUSION
from validation import liu_tables
from validation.populations import japan
from validation.shared import publish
from validation.simulations import liu_spatial

NOISE, SD_LIMIT = 0.1, 1.0
SLOPES = (0.0, 0.04, 0.07)
FORMULA = f"""y ~ 0 + ar1(year, by=region, shared=False, sum=0, name='kappa_own', rho=uniform(0, 1),
    prior=pc({SD_LIMIT}, 0.01), trend=spike({INCLUSION}, graph=graph))"""
FAMILY = f"gaussian(prior=fixed(sd={NOISE}))"


def simulate(regions, years=15, seed=0):
    """Regions in a row, each with a noisy series of the kind that `liu` gives a population."""
    rng, time = np.random.default_rng(seed), np.arange(years)
    root = np.linalg.cholesky(0.5 ** np.abs(time[:, None] - time))
    series = np.outer(SLOPES[:regions], time) + 0.2 * rng.standard_normal((regions, years)) @ root.T
    series += NOISE * rng.standard_normal(series.shape) - series.mean(axis=1, keepdims=True)
    names = list("ABC"[:regions])
    table = pd.DataFrame({"region": np.repeat(names, years), "year": np.tile(time, regions), "y": series.ravel()})
    return table, {name: names[max(at - 1, 0) : at] + names[at + 1 : at + 2] for at, name in enumerate(names)}


def log_evidence(series, intercept, slope, points=48):
    """log p(y | structure) up to a constant, by the midpoint rule over log sd and the logit of rho."""
    time = np.arange(1, len(series) + 1)
    sd, logit = (grid.ravel() for grid in np.meshgrid(np.geomspace(1e-3, 5, points), np.linspace(-8, 10, points)))
    rho = 1 / (1 + np.exp(-logit))
    free = sd[:, None, None] ** 2 * rho[:, None, None] ** np.abs(time[:, None] - time)
    line = (sd**2 * (1 - rho**2))[:, None, None] * (intercept + slope * np.outer(time, time))
    # Given its line, a series is conditioned to sum to zero. That is a linear map of the unconditioned series.
    centring = np.eye(len(time)) - (free.sum(axis=2) / free.sum(axis=(1, 2))[:, None])[:, :, None]
    covariance = centring @ (free + line) @ centring.transpose(0, 2, 1) + NOISE**2 * np.eye(len(time))
    misfit = np.linalg.solve(covariance, np.broadcast_to(series[:, None], (len(sd), len(time), 1)))[..., 0] @ series
    log_prior = np.log(sd) + np.log(0.01) / SD_LIMIT * sd + np.log(rho * (1 - rho))
    return logsumexp(log_prior - (np.linalg.slogdet(covariance)[1] + misfit) / 2)


def pattern_chances(regions, draws=1_000_000):
    """The prior probability of each pattern of inclusion along the row, from Liu et al.'s equations 8 and 9."""
    rng = np.random.default_rng(1)
    values, vectors = np.linalg.eigh(np.eye(regions, k=1) + np.eye(regions, k=-1))
    tau = rng.uniform(1 / values[0], 1 / values[-1], (draws, 1))
    eta = np.sqrt(2) * ndtri(INCLUSION) + rng.standard_normal((draws, regions))
    field = eta + rng.standard_normal((draws, regions)) / np.sqrt(1 - tau * values) @ vectors.T
    return np.bincount((field > 0) @ 2 ** np.arange(regions)) / draws


def enumerate_structures(table):
    """Every structure, as each region's intercept and then its slope, and its posterior probability."""
    series = table.pivot(index="region", columns="year", values="y").to_numpy()
    count, chances = len(series), pattern_chances(len(series))
    evidence = np.array([[[log_evidence(own, a, b) for b in (0, 1)] for a in (0, 1)] for own in series])
    structures = np.array(list(itertools.product((0, 1), repeat=2 * count)))
    intercepts, slopes, places = structures[:, ::2], structures[:, 1::2], 2 ** np.arange(count)
    logs = evidence[np.arange(count), intercepts, slopes].sum(axis=1)
    logs += np.log(chances[intercepts @ places] * chances[slopes @ places])
    return structures.astype(bool), np.exp(logs - logsumexp(logs))


def shares_and_errors(events):
    """The mean of each column over the draws of MCMC, and its Monte Carlo error."""
    return events.mean(axis=0), diagnose(events.astype(float).reshape(CHAINS, -1, events.shape[1])).mcse


def against_enumeration(regions, ess):
    table, graph = simulate(regions)
    structures, exact = enumerate_structures(table)
    both = inlapy.validate(FORMULA, table, family=FAMILY, graphs={"graph": graph}, ess=ess, budget=100, cores=1)
    drawn, likely = both.mcmc._approximation.inclusion_patterns[0], exact > 0.005
    shares, errors = shares_and_errors((drawn[:, None] == structures[likely]).all(axis=2))
    scores = (shares - exact[likely]) / errors
    summary = {
        "regions": regions,
        "structures": len(exact),
        "compared": likely.sum(),
        "largest_gap": np.abs(shares - exact[likely]).max(),
        "largest_z": np.abs(scores).max(),
        "rms_z": np.sqrt(np.mean(scores**2)),
    }
    return summary, inclusion(f"{regions} simulated regions", both).assign(enumeration=exact @ structures)


def inclusion(problem, both):
    return (
        both.approximate.selection.drop(columns="term")
        .rename(columns={"probability": "laplace"})
        .assign(
            mcmc=both.mcmc.selection["probability"],
            mc_error=shares_and_errors(both.mcmc._approximation.inclusion_patterns[0])[1],
            predictor_sd=abs(both.summary.loc["predictor", "difference"]),
            flagged=not both.approximate.diagnostics.reliable,
            min_ess=both.mcmc.diagnostics.min_ess,
            max_rhat=both.mcmc.diagnostics.details["max_rhat"],
            problem=problem,
        )
    )


def against_mcmc(problem, model, table, options, budget):
    """Beside the inclusion probabilities, the engines' largest gaps in fitted and in forecast log rates."""
    both = inlapy.validate(model, table, **options, ess=400, budget=budget, cores=1)
    laplace, mcmc = (fit.forecast(15, draws=4000) for fit in (both.approximate, both.mcmc))
    return inclusion(problem, both).assign(
        forecast_sd=((laplace["eta_mean"] - mcmc["eta_mean"]) / mcmc["eta_sd"]).abs().max(),
        forecast_width=(laplace["eta_sd"] / mcmc["eta_sd"] - 1).abs().max(),
    )


def on_japan(budget=100):
    return against_mcmc("Japan", inlapy.models.liu(group="sex"), japan(width=5).query("year <= 2000"), {}, budget)


def on_australia(budget=2400):
    return against_mcmc("Australia", *liu_tables.australia(), budget)


def recovery(seeds=6):
    """Six regions over 30 years, of which two leave the common trend by a given slope. All wander as AR(1) series."""
    for slope, seed in itertools.product((0.005, 0.01), range(seeds)):
        table, graph = liu_spatial(6, 10, 30, seed)
        rng, time = np.random.default_rng(seed), np.arange(30) - 14.5
        wander = 0.01 * rng.standard_normal((6, 30)) @ np.linalg.cholesky(0.6 ** np.abs(time[:, None] - time)).T
        slopes = rng.permutation([slope, -slope, 0, 0, 0, 0])
        own = (wander + np.outer(slopes, time))[:, None] * (1 + rng.normal(0, 0.2, (6, 10)).cumsum(axis=1))[..., None]
        common = table.groupby(["age", "year"])["true_log_rate"].transform("mean")
        table["deaths"] = rng.poisson(table["exposure"] * np.exp(common + own.ravel()))
        fit = inlapy.fit(inlapy.models.liu(graph="graph"), table, graphs={"graph": graph}, method="laplace")
        found = fit.selection.query("coefficient == 'slope'")["probability"].to_numpy()
        for has_trend, probability in zip(slopes != 0, found, strict=True):
            yield slope, has_trend, probability, probability > 0.5, not fit.diagnostics.reliable


def recovered():
    regions = pd.DataFrame(recovery(), columns=["slope", "has_trend", "probability", "selected", "flagged"])
    groups = regions.groupby(["slope", "has_trend"])
    return groups.mean().assign(regions=groups.size()).reset_index()


def simulated():
    summaries, tables = zip(
        *(against_enumeration(regions, ess) for regions, ess in ((2, 4000), (3, 1600))), strict=True
    )
    publish("selection_structures", pd.DataFrame(summaries))
    publish("selection_simulated", pd.concat(tables))


def main():
    simulated()
    publish("selection_japan", on_japan())
    publish("selection_australia", on_australia())
    publish("selection_recovery", recovered())


if __name__ == "__main__":
    main()
