"""Real tables against long runs of an independent sampler. tests/reference/README.md gives the limits."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import inlapy
from validation.shared import SHARED

BUNDLED = ["denmark_lee_carter", "denmark_testis_apc"]
OTHERS = ["lung_male_lee_carter", "lung_male_cohort", "lung_female_forecast", "oral_bym", "ohio_interaction"]
LIMITS = {"predictor": (0.12, 0.90, 1.10), "effects": (0.20, 0.82, 1.20), "scales": (0.30, 0.70, 1.50)}


def fit_case(name):
    folder = (Path(__file__).parents[1] if name in BUNDLED else SHARED) / "reference" / name
    if name not in BUNDLED and not folder.exists():
        pytest.skip("The table may not be distributed, and is not under INLAPY_SHARED.")
    keys = tomllib.loads((folder / "model.toml").read_text())
    graphs = {graph: inlapy.read_graph(folder / path) for graph, path in keys.get("graphs", {}).items()}
    table = pd.read_csv(folder / keys["data"])
    fit = inlapy.fit(keys["formula"], table, keys["family"], keys["exposure"], graphs, "laplace")
    return fit, pd.read_csv(folder / "posterior.csv", dtype={"level": str})


def keyed(table):
    """A lone level needs no label."""
    lone = (table.groupby("term")["term"].transform("size") == 1) & (table["term"] != "sd")
    levels = table["level"].astype(str).str.replace(r"\.0(?=\||$)", "", regex=True).mask(lone, "")
    return table.assign(level=levels).set_index(["term", "level"])[["mean", "sd", "q025", "q975"]]


def misses(fit, reference):
    eta = fit.fitted().filter(like="eta_").rename(columns=lambda name: name.removeprefix("eta_"))
    scales = fit.hyperparameters.reset_index().query("parameter == 'sd'")
    parts = [
        eta.assign(term="eta", level=eta.index),
        scales.assign(level=scales["term"], term="sd"),
        fit.effects_table(),
    ]
    theirs = keyed(reference)
    ours = keyed(pd.concat(parts, ignore_index=True)).loc[theirs.index]
    kinds = theirs.index.get_level_values("term").map(lambda term: {"eta": "predictor", "sd": "scales"}.get(term))
    most, narrowest, widest = np.array([LIMITS[kind] for kind in kinds.fillna("effects")]).T
    found = pd.DataFrame(
        {
            "error": (ours["mean"] - theirs["mean"]).abs() / theirs["sd"],
            "width": (ours["q975"] - ours["q025"]) / (theirs["q975"] - theirs["q025"]),
        }
    )
    return found[~((found["error"] <= most) & (found["width"] >= narrowest) & (found["width"] <= widest))]


@pytest.mark.parametrize("name", BUNDLED + OTHERS)
def test_within_the_limits_and_reliable(name):
    fit, reference = fit_case(name)
    assert misses(fit, reference).head().to_dict("index") == {}
    assert fit.diagnostics.reliable


@pytest.mark.filterwarnings("ignore::inlapy.InlapyWarning")
def test_two_modes_are_both_found_and_flagged():
    """The predictor and the effects are right. One scale's interval is only 0.7 of its true width."""
    fit, reference = fit_case("female_two_modes")
    assert misses(fit, reference[reference["term"] != "sd"]).head().to_dict("index") == {}
    assert not fit.diagnostics.reliable
    assert ["several modes" in warning for warning in fit.diagnostics.warnings] == [True]
