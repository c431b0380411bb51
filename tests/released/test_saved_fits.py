"""Fits that earlier releases saved show the numbers that they showed then. make_fits.py wrote them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import inlapy
from tests.released import make_fits

SAVED = sorted(Path(__file__).parent.glob("format*_fits/*.inlapy"))
DRAWS = 4000
# In posterior sd, about five times the Monte Carlo error of so many draws. Tails are heavier than a normal's.
LIMITS = {"eta_mean": 0.08, "eta_q50": 0.1, "eta_q025": 0.3, "eta_q975": 0.3, "eta_sd": 0.1}


def assert_shows_what_it_showed(path):
    fit, shown = inlapy.load(path), json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    facts = json.loads(json.dumps(make_fits.facts(fit)))
    assert facts == shown["facts"]
    summaries = make_fits.summaries(fit)
    for name, columns in shown["summaries"].items():
        found = pd.DataFrame(summaries[name])[list(columns)]
        pd.testing.assert_frame_equal(found, pd.DataFrame(columns), rtol=1e-9, atol=1e-12, obj=f"{path.stem} {name}")
    forecast, expected = make_fits.forecast(fit, DRAWS), pd.DataFrame(shown["forecast"])
    for column, limit in LIMITS.items():
        errors = (forecast[column] - expected[column]) / expected["eta_sd"]
        assert np.abs(errors.to_numpy()).max() < limit, f"{path.stem} {column}"


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_fit_shows_what_it_showed(path):
    assert_shows_what_it_showed(path)
