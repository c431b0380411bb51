"""What the self-check reports of the measures that it takes and of those that it skips."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.inference.checks.reported import total_error
from inlapy.inference.gaussian.sites import MOST_SITES
from inlapy.posterior.fit import internals
from tests import toys

BY_SLICES = ["mean_error", "width_error", "tail_error"]
OF_SITES = ["rate_error", "propagation_error", "site_width"]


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
    with pytest.warns(inlapy.InlapyWarning, match=r"y=1, row=\d+. is far from normal"):
        fit = inlapy.fit("y ~ 1 + iid(row, prior=fixed(sd=3))", lone_events(2 * MOST_SITES), method="laplace")
    details = fit.diagnostics.details
    assert all(details[name] > 0 for name in (*BY_SLICES, *OF_SITES, "total_error"))


def test_the_total_error_is_the_share_by_which_the_fitted_counts_miss_the_observed():
    mixture = internals(inlapy.fit("y ~ 1", lone_events(8), method="laplace")).approximation
    raised = replace(mixture, predictor_moments=mixture.predictor_moments + np.reshape([0.1, 0], (2, 1, 1)))
    assert total_error(mixture) < 0.003
    assert total_error(raised) == pytest.approx(1 - np.exp(-0.1), abs=0.003)
