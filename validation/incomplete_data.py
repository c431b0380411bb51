"""The model `gong`: its intervals for hidden cells of real tables, and its choice of trend on simulated ones."""

import numpy as np
import pandas as pd

import inlapy
from inlapy.models import gong
from validation.shared import publish, third_party
from validation.simulations import changing_drift

HIDDEN_SHARE = 0.15
# By the last of 40 years, this has doubled the yearly fall of the log rates.
CLEAR_SLOPE = -0.0005
REPLICATES = 20


def real_tables():
    countries = third_party("hmd_countries.csv.gz").query("age < 90 and 1980 <= year <= 2019")
    return {
        "Denmark, women": inlapy.datasets.load("denmark_mortality").query("sex == 'female'"),
        "England and Wales, men": third_party("england_wales_male.csv"),
        "Japan, women": countries.query("country == 'JPN' and sex == 'female'"),
        "Estonia, men": countries.query("country == 'EST' and sex == 'male'"),
    }


def hide(table, seed=0):
    """Which rows to hide: a share of the cells, and the whole of the middle year."""
    whole_year = (table["year"] == int(table["year"].median())).to_numpy()
    return (np.random.default_rng(seed).random(len(table)) < HIDDEN_SHARE) | whole_year, whole_year


def hidden_cells(name, table):
    hidden, whole_year = hide(table)
    fit = inlapy.fit(gong(), table.assign(deaths=table["deaths"].mask(hidden)), method="laplace")
    covered = table["deaths"].between(*(fit.fitted()[f"count_{end}"] for end in ("q025", "q975")))
    return {
        "table": name,
        "hidden": hidden.sum(),
        "coverage": covered[hidden].mean(),
        "coverage_in_hidden_year": covered[whole_year].mean(),
        "reliable": fit.diagnostics.reliable,
    }


def inclusion(slope, seed, **options):
    table = changing_drift(slope, seed=seed)
    fit = inlapy.fit(gong(), table.assign(deaths=table["deaths"].mask(hide(table, seed)[0])), **options)
    return fit.selection["probability"].item()


def selection(slope):
    found = np.array([inclusion(slope, seed, method="laplace") for seed in range(REPLICATES)])
    # The engines can differ most where the answer is least clear.
    doubtful = int(np.abs(found - 0.5).argmin())
    gaps = [abs(inclusion(slope, seed, method="mcmc", ess=1000, cores=1) - found[seed]) for seed in {0, doubtful}]
    summary = {"least": found.min(), "median": np.median(found), "greatest": found.max()}
    return {"theta2": slope, "tables": len(found), "included": (found > 0.5).sum(), **summary, "mcmc_gap": max(gaps)}


def main():
    publish("gong_hidden_cells", pd.DataFrame(hidden_cells(*each) for each in real_tables().items()))
    publish("gong_selection", pd.DataFrame(selection(slope) for slope in (0, CLEAR_SLOPE)))


if __name__ == "__main__":
    main()
