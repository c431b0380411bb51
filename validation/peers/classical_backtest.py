"""Backtest of maximum-likelihood Poisson Lee-Carter (pystmomo): ages 0-89, fit 1970-2004, score 2005-2019.

Usage: python -m validation.peers.classical_backtest TABLE, with columns country, sex, age, year, deaths and exposure.
"""

import argparse

import numpy as np
import pandas as pd
import pystmomo

AGES, FITTED_YEARS, HORIZON = np.arange(90), np.arange(1970, 2005), 15
PATHS = 2000


def score(population: pd.DataFrame, rng: np.random.Generator) -> dict[str, float]:
    """Coverage of the 95% intervals, and the CRPS of log(count + 0.5)."""
    grid, known = population.pivot(index="age", columns="year"), len(FITTED_YEARS)
    deaths, exposure = grid["deaths"].to_numpy(), grid["exposure"].to_numpy()
    fit = pystmomo.lc().fit(deaths[:, :known], exposure[:, :known], AGES, FITTED_YEARS)
    rates = np.minimum(pystmomo.simulate(fit, nsim=PATHS, h=HORIZON, seed=1).rates, 5)
    observed, counts = deaths[:, known:, None], np.sort(rng.poisson(rates * exposure[:, known:, None]), axis=2)
    logs = np.log(counts + 0.5)
    half_spread = logs @ (2 * np.arange(1, PATHS + 1) - PATHS - 1) / PATHS**2
    crps = np.abs(logs - np.log(observed + 0.5)).mean(axis=2) - half_spread
    low, high = np.quantile(counts, [0.025, 0.975], axis=2, keepdims=True)
    return {"coverage": ((low <= observed) & (observed <= high)).mean(), "crps": crps.mean()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table")
    table = pd.read_csv(parser.parse_args().table)
    table = table[table["age"].isin(AGES) & table["year"].between(FITTED_YEARS[0], FITTED_YEARS[-1] + HORIZON)]
    rng = np.random.default_rng(0)
    rows = [
        {"country": country, "sex": sex, **score(population, rng)}
        for (country, sex), population in table.groupby(["country", "sex"])
    ]
    scores = pd.DataFrame(rows).round(4)
    print(scores.to_csv(index=False), scores[["coverage", "crps"]].mean().round(4).to_dict())


if __name__ == "__main__":
    main()
