"""Long chains against closed forms, quadrature and enumeration, with the Laplace fit beside them.

An error is that of the worst expectation (mean, spread, either tail, or inclusion), in posterior sd. `mcmc_z` is the
sampler's error over a Monte Carlo standard error of 1 / sqrt(worst ESS).
"""

import math
import sys

import pandas as pd

from tests import toys
from validation.shared import publish

ESS, BUDGET = 2000, 10
LARGEST_Z = 4.0


def compare(make):
    print(make.__name__, file=sys.stderr, flush=True)
    toy = make()
    laplace, mcmc = toy.fit("laplace"), toy.fit("mcmc", ess=ESS, budget=BUDGET)
    error = toy.errors(mcmc).abs().max()
    return {
        "model": make.__name__.replace("_", " "),
        "ess": round(mcmc.diagnostics.min_ess),
        "mcmc_error": error,
        "mcmc_z": error * math.sqrt(mcmc.diagnostics.min_ess),
        "laplace_error": toy.errors(laplace).abs().max(),
        "laplace_reliable": laplace.diagnostics.reliable,
    }


def main():
    table = pd.DataFrame([compare(make) for make in toys.FOR_THE_SAMPLER])
    publish("sampler_exactness", table)
    if (missed := table.loc[table["mcmc_z"] > LARGEST_Z, "model"]).size:
        raise SystemExit(f"The sampler misses the exact posterior of: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
