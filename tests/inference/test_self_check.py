"""What the self-check reports of the measures that it takes and of those that it skips."""

import math

import pandas as pd
import pytest

import inlapy
from inlapy.inference.gaussian.sites import MOST_SITES
from inlapy.inference.integration.region import Region
from tests import toys

BY_SLICES = ["mean_error", "width_error", "tail_error"]
OF_SITES = ["rate_error", "propagation_error"]


def test_a_skipped_measure_is_not_reported_as_zero(tmp_path):
    fit = toys.gaussian_walk().fit("laplace")
    details = fit.diagnostics.details
    assert fit.diagnostics.reliable
    assert details["skipped"] == [*BY_SLICES, *OF_SITES, "total_error", "hyperparameter_bias", "structure_error"]
    measures = {name: value for name, value in details.items() if name not in ("skipped", "factor")}
    assert [name for name, value in measures.items() if math.isnan(value)] == details["skipped"]
    fit.save(tmp_path / "fit.inlapy")
    assert inlapy.load(tmp_path / "fit.inlapy").diagnostics == fit.diagnostics


def lone_events(rows):
    """Each row has a vague effect of its own, and so needs a site of its own."""
    return pd.DataFrame({"y": [0, 1, 2, 0] * (rows // 4), "row": range(rows)})


def test_measures_are_taken_and_name_a_row_when_there_are_more_walls_than_sites():
    with pytest.warns(inlapy.InlapyWarning, match=r"y=0, row=\d+. is far from normal"):
        fit = inlapy.fit("y ~ 1 + iid(row, prior=fixed(sd=3))", lone_events(2 * MOST_SITES), method="laplace")
    details = fit.diagnostics.details
    assert all(details[name] > 0 for name in (*BY_SLICES, *OF_SITES, "total_error"))


def test_a_total_that_misses_the_observed_one_fails_the_check(monkeypatch):
    def fit():
        return inlapy.fit("y ~ 1 + iid(row, prior=fixed(sd=3))", lone_events(8), method="laplace")

    assert fit().diagnostics.reliable
    monkeypatch.setattr(Region, "find_sites", lambda _: None)
    with pytest.warns(inlapy.InlapyWarning, match="The fitted counts add up to"):
        plain = fit()
    total = plain.fitted()["count_mean"].sum()
    assert plain.diagnostics.details["total_error"] == pytest.approx((total - 6) / total, rel=0.01)
