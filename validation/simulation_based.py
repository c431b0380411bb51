"""Simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman, 2018) of both engines.

A truth is drawn from the prior with dense algebra, and data from the truth. If an engine is right, the posterior
probability below the truth is uniform over the replications.
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from scipy import stats

import inlapy
from validation.shared import ROOT, publish

REPLICATIONS = {"laplace": 400, "mcmc": 120}
AGES, YEARS, SIDE = 6, 8, 5


def pc_draw(limit, rng):
    return rng.exponential(limit / -np.log(0.01))


def intrinsic_draw(structure, rng):
    """Scaled to a typical sd of 1, and summing to zero."""
    covariance = np.linalg.pinv(structure, hermitian=True)
    scaled = covariance / np.exp(np.log(covariance.diagonal()).mean())
    return rng.multivariate_normal(np.zeros(len(scaled)), scaled, method="eigh")


def walk(size):
    differences = np.diff(np.eye(size), axis=0)
    return differences.T @ differences


def lee_carter(rng):
    age, year = np.divmod(np.arange(AGES * YEARS), YEARS)
    sds = {"beta": pc_draw(1, rng), "kappa": pc_draw(0.3, rng), "epsilon": pc_draw(0.2, rng)}
    weights, free, drift = np.arange(1.0, AGES + 1), rng.normal(size=AGES), rng.normal(-0.1, 0.03)
    beta = 1 + sds["beta"] * (free - weights * (weights @ free) / (weights @ weights))
    kappa = drift * (np.arange(YEARS) - (YEARS - 1) / 2) + sds["kappa"] * intrinsic_draw(walk(YEARS), rng)
    alpha = rng.normal(0, 0.7, AGES)
    eta = alpha[age] + beta[age] * kappa[year] + sds["epsilon"] * rng.normal(size=len(age))
    data = pd.DataFrame({"age": age, "year": year, "weight": weights[age], "exposure": 100.0})
    formula = (
        "deaths ~ 0 + iid(age, name='alpha', prior=fixed(sd=0.7)) + iid(age, name='beta', mean=1, weights=weight)"
        "* rw1(year, name='kappa', drift=normal(-0.1, 0.03), prior=pc(0.3, 0.01))"
        "+ iid(age, year, name='epsilon', prior=pc(0.2, 0.01))"
    )
    effects = {("alpha", 0): alpha[0], ("beta", 0): beta[0], ("kappa", 7): kappa[7], ("kappa.drift", None): drift}
    return formula, data.assign(deaths=rng.poisson(100 * np.exp(eta))), {}, sds, effects


def spatial(rng):
    structure = np.kron(walk(SIDE), np.eye(SIDE)) + np.kron(np.eye(SIDE), walk(SIDE))
    sds, intercept = {"space": pc_draw(1, rng), "epsilon": pc_draw(0.5, rng)}, rng.normal(0, 0.5)
    space, epsilon = sds["space"] * intrinsic_draw(structure, rng), sds["epsilon"] * rng.normal(size=SIDE**2)
    data = pd.DataFrame({"region": range(SIDE**2), "exposure": 20.0})
    formula = (
        "deaths ~ intercept(prior=normal(0, 0.5)) + icar(region, graph=g, name='space')"
        "+ iid(region, name='epsilon', prior=pc(0.5, 0.01))"
    )
    effects = {
        ("Intercept", None): intercept,
        ("space", 0): space[0],
        ("space", 12): space[12],
        ("epsilon", 0): epsilon[0],
    }
    graphs = {"g": np.diag(structure.diagonal()) - structure}
    return formula, data.assign(deaths=rng.poisson(20 * np.exp(intercept + space + epsilon))), graphs, sds, effects


def replicate(simulate, method, seed):
    formula, data, graphs, sds, effects = simulate(np.random.default_rng(seed))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", inlapy.InlapyWarning)
        fit = inlapy.fit(formula, data, exposure="exposure", graphs=graphs, method=method, seed=seed, ess=50, cores=1)
    ranks = {f"{term} sd": fit.marginal(term, parameter="sd").cdf(value) for term, value in sds.items()}
    return ranks | {(own := fit.marginal(*key)).name: own.cdf(value) for key, value in effects.items()}


def draw(axes, ranks, title):
    grid = np.linspace(0, 1, 101)
    band = 1.96 * np.sqrt(grid * (1 - grid) / len(ranks))
    axes.fill_between(grid, -band, band, color="0.9", label="95% pointwise")
    for name, column in ranks.items():
        axes.plot(grid, (column.to_numpy()[:, None] <= grid).mean(axis=0) - grid, linewidth=1, label=name)
    axes.set(title=f"{title}, {len(ranks)} replications", ylim=(-0.2, 0.2), xlim=(0, 1))
    axes.legend(ncols=4, fontsize=6.5, frameon=False, loc="lower center")


def main(jobs=-1):
    figure, rows = Figure((10, 6), layout="constrained"), []
    for panels, simulate in zip(figure.subplots(2, 2), (lee_carter, spatial), strict=True):
        for axes, (method, count) in zip(panels, REPLICATIONS.items(), strict=True):
            ranks = pd.DataFrame(Parallel(jobs)(delayed(replicate)(simulate, method, seed) for seed in range(count)))
            draw(axes, ranks, f"{simulate.__name__.replace('_', '-').title()}, {method}")
            for name, column in ranks.items():
                test = {
                    "coverage_90": column.between(0.05, 0.95).mean(),
                    "p_uniform": stats.kstest(column, "uniform").pvalue,
                }
                rows.append({"model": simulate.__name__, "method": method, "quantity": name} | test)
    figure.supxlabel("Posterior probability below the truth")
    figure.supylabel("Share of replications below that, minus uniform")
    figure.savefig(ROOT / "docs" / "figures" / "calibration.png", dpi=90)
    publish("simulation_based", table := pd.DataFrame(rows))
    return bool(table["p_uniform"].min() > 0.01 / len(table))


if __name__ == "__main__":
    raise SystemExit(not main())
