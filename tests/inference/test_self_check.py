"""What the self-check reports of the measures that it takes and of those that it skips."""

import math

import pandas as pd
import pytest

import inlapy
from tests import toys

BY_SLICES = ["mean_error", "width_error"]


def test_a_skipped_measure_is_not_reported_as_zero(tmp_path):
    fit = toys.gaussian_walk().fit("laplace")
    details = fit.diagnostics.details
    assert fit.diagnostics.reliable
    assert details["skipped"] == [*BY_SLICES, "hyperparameter_bias", "structure_error"]
    measures = {name: value for name, value in details.items() if name not in ("skipped", "factor")}
    assert [name for name, value in measures.items() if math.isnan(value)] == details["skipped"]
    fit.save(tmp_path / "fit.inlapy")
    assert inlapy.load(tmp_path / "fit.inlapy").diagnostics == fit.diagnostics


def test_a_measure_that_was_taken_has_its_value():
    details = toys.poisson_lognormal().fit("laplace").diagnostics.details
    assert details["skipped"] == ["structure_error"]
    assert all(details[name] > 0 for name in (*BY_SLICES, "hyperparameter_bias"))


def test_the_warning_names_the_row_with_few_events():
    table = pd.DataFrame({"y": [300, 1, 450], "group": ["a", "b", "c"]})
    with pytest.warns(inlapy.InlapyWarning, match=r"y=1, group=b. is far from normal"):
        inlapy.fit("y ~ group", table, method="laplace")
