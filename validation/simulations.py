"""Tables simulated from the named models. Every figure in them is made up."""

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay

LAST_YEAR = 2016


def planar_graph(regions, rng):
    """The adjacency matrix of random regions in a long, narrow country."""
    centres = np.column_stack([np.sort(rng.uniform(0, 6, regions)), rng.uniform(0, 1, regions)])
    starts, neighbours = Delaunay(centres).vertex_neighbor_vertices
    adjacency = np.zeros((regions, regions), dtype=bool)
    adjacency[np.repeat(np.arange(regions), np.diff(starts)), neighbours] = True
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    return adjacency & (distances <= np.quantile(distances[adjacency], 0.85))


def autoregression(shape, sd, rho, rng):
    """Stationary along the last axis."""
    steps = np.arange(shape[-1])
    return sd * rng.standard_normal(shape) @ np.linalg.cholesky(rho ** np.abs(steps[:, None] - steps)).T


def car_field(adjacency, sd, closeness, rng):
    """N(0, sd^2 (I - rho W)^-1), with rho that share of its upper limit."""
    values, vectors = np.linalg.eigh(adjacency.astype(float))
    return sd * vectors @ (rng.standard_normal(len(values)) / np.sqrt(1 - closeness * values / values[-1]))


def log_hazard(age):
    """Siler's curve at the level of a long-lived population."""
    return np.log(3e-3 * np.exp(-2 * age) + 1.5e-4 + 1.2e-5 * np.exp(0.103 * age))


def liu_spatial(regions=45, ages=100, years=30, seed=0):
    """A table with `true_log_rate`, and its graph. Ages 0-99 fall into `ages` groups.

    A region has between 0.3 and 6.5 million people, about as many as one sex of a Japanese prefecture.
    """
    rng = np.random.default_rng(seed)
    age, time = np.arange(ages) * (100 // ages), np.arange(years) - (years - 1) / 2
    adjacency, middle = planar_graph(regions, rng), age + (100 // ages - 1) / 2
    alpha = log_hazard(middle) + autoregression((regions, ages), 0.08, 0.97 ** (100 / ages), rng)
    beta = 1.1 + 0.5 * np.exp(-middle / 12) - 0.6 * (middle / 100) ** 4 + 0.3 * np.exp(-(((middle - 72) / 15) ** 2))
    kappa = -0.016 * time + _centred(autoregression((years,), 0.025, 0.6, rng))
    beta_own = 1 + _centred(np.cumsum(rng.normal(0, 1.2 / ages**0.5, (regions, ages)), axis=1))
    slopes, wander = rng.normal(0, 0.003, (regions, 1)), rng.uniform(0.01, 0.025, (regions, 1))
    kappa_own = slopes * time + _centred(wander * autoregression((regions, years), 1, 0.6, rng))
    level = alpha + car_field(adjacency, 0.04, 0.9, rng)[:, None]
    log_rate = level[:, :, None] + np.outer(beta, kappa) + beta_own[:, :, None] * kappa_own[:, None, :]
    people = np.clip(rng.lognormal(np.log(1e6), 0.75, regions), 3e5, 6.5e6)
    alive = np.exp(-np.cumsum(np.exp(log_hazard(middle))) * (100 // ages) - 0.004 * middle)
    exposure = np.round(np.outer(people, alive / alive.sum())[:, :, None] * np.ones(years))
    names = [f"R{number:02d}" for number in range(1, regions + 1)]
    cells = pd.MultiIndex.from_product(
        [names, age, LAST_YEAR + np.arange(1 - years, 1)], names=["region", "age", "year"]
    )
    columns = {"deaths": rng.poisson(exposure * np.exp(log_rate)), "exposure": exposure, "true_log_rate": log_rate}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, cells).reset_index()
    return table, {name: [names[at] for at in np.flatnonzero(row)] for name, row in zip(names, adjacency, strict=True)}


def changing_drift(slope, years=40, seed=0):
    """Gong's model for ages 40-89 in groups of five, with theta2 = `slope` on the scale of a log rate."""
    rng, age, time = np.random.default_rng(seed), np.arange(40, 90, 5), np.arange(1, years + 1)
    kappa = np.cumsum(-0.02 + slope * time + rng.normal(0, 0.008, years))
    log_rate = log_hazard(age + 2)[:, None] + np.outer(np.linspace(1.3, 0.7, len(age)), _centred(kappa))
    deaths = rng.poisson(4e5 * np.exp(log_rate + rng.normal(0, 0.02, log_rate.shape)))
    cells = pd.MultiIndex.from_product([age, LAST_YEAR - years + time], names=["age", "year"])
    return pd.DataFrame({"deaths": deaths.ravel(), "exposure": 4e5}, cells).reset_index()


def _centred(values):
    return values - values.mean(axis=-1, keepdims=True)
