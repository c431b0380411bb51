"""Random walks and autoregressions against dense algebra."""

import numpy as np
import pytest

from inlapy.errors import DataError, FormulaError
from tests import dense
from tests.dense import Block, check, picks, table_of

# The values present, the levels that they imply, and the unit of distance.
AXES = {
    "even": (range(7), range(7), 1),
    "gaps": ([1990, 1995, 2000, 2015, 2020, 2030], range(1990, 2031, 5), 5),
    "half are steps": ([0, 1, 2, 5, 9], range(10), 1),
    "tenths": ([0.1, 0.2, 0.3, 0.5, 0.6], [0.1, 0.2, 0.3, 0.4, 0.5, 0.6], 0.1),
    "abridged ages": ([0, 1, 5, 10, 15, 20], [0, 1, 5, 10, 15, 20], 1),
    "indivisible": ([0, 2, 4, 6, 9], [0, 2, 4, 6, 9], 1),
}


def axis(name):
    present, levels, unit = AXES[name]
    table = table_of(t=present, repeat=[0, 1])
    return table, picks(table["t"], levels), (np.array(levels) - levels[0]) / unit


@pytest.mark.parametrize("name", AXES)
@pytest.mark.parametrize("walk", ["rw1", "rw2"])
@pytest.mark.parametrize(("scale", "sd"), [(True, 0.7), (False, 0.2)])
def test_walks(name, walk, scale, sd):
    table, design, times = axis(name)
    structure = getattr(dense, walk)(times)
    block = Block("f", design, (dense.scaled(structure) if scale else structure) / sd**2, np.ones(len(times)))
    fit = check(f"{walk}(t, name='f', scale={scale}, prior=fixed(sd={sd}))", table, block)
    np.testing.assert_allclose(fit.effects["f"].index, AXES[name][1])


@pytest.mark.parametrize(
    ("walk", "size", "factor"),
    [
        ("rw1", 10, 1.498701),
        ("rw1", 18, 2.713716),
        ("rw1", 100, 15.114764),
        ("rw2", 10, 1.818653),
        ("rw2", 18, 10.151670),
        ("rw2", 100, 1713.153381),
    ],
)
def test_scaling_multiplies_the_precision_by_the_known_factor(walk, size, factor):
    table = table_of(t=range(size))
    scaled = dense.fit_gaussian(f"{walk}(t, prior=fixed(sd=1))", table)
    plain = dense.fit_gaussian(f"{walk}(t, scale=False, prior=fixed(precision={factor}))", table)
    assert scaled.log_evidence == pytest.approx(plain.log_evidence, abs=1e-5)


def nearly_tied(gap):
    return table_of(t=np.append(np.arange(20) / 20, 0.35 + gap))


def test_levels_that_nearly_coincide_keep_their_accuracy():
    """The twin's covariance comes from summing changes of slope twice, which loses no digits."""
    table = nearly_tied(1e-6).sort_values("t", ignore_index=True)
    times = table["t"].to_numpy()
    root = np.maximum(times[:, None] - times[1:-1], 0) * np.sqrt((times[2:] - times[:-2]) / 2)
    blocks = [Block("line", np.vander(times, 2), np.zeros((2, 2))), Block("bends", root, np.eye(19))]
    exact = dense.Posterior(blocks, table["y"])
    fitted = dense.fit_gaussian("rw2(t, scale=False, prior=fixed(sd=1))", table).fitted()
    np.testing.assert_allclose((fitted["eta_mean"] - exact.eta) / exact.eta_sd, 0, atol=1e-3)


@pytest.mark.parametrize("scale", [True, False])
def test_levels_too_close_to_compute_with_are_named(scale):
    with pytest.raises(DataError, match=r"0\.35 and 0\.350000001"):
        dense.fit_gaussian(f"rw2(t, scale={scale})", nearly_tied(1e-9))


def drifting(design, times, sd, priors, constraints):
    """Step t, counted from 2, has the mean drift + slope t. `priors` holds each one's mean and sd."""
    steps = np.arange(1, times[-1] + 2)
    sums = {"drift": np.cumsum(steps**0), "slope": np.cumsum(steps)}
    trend = np.column_stack([sums[name][times.astype(int)] for name in priors])
    means, sds = np.array(list(priors.values())).T
    precision = dense.around(dense.scaled(dense.rw1(times)) / sd**2, trend, sds**2)
    centre = np.append(trend @ means, means)
    return Block("f", design, precision, constraints, centre=centre, coefficients=tuple(priors))


@pytest.mark.parametrize("name", ["gaps", "abridged ages"])
@pytest.mark.parametrize("sd", [0.1, 2])
@pytest.mark.parametrize(
    ("options", "priors"),
    [
        ("drift=True", {"drift": (0, np.inf)}),
        ("drift=normal(-0.3, 0.1)", {"drift": (-0.3, 0.1)}),
        ("slope=normal(0.02, 0.05)", {"slope": (0.02, 0.05)}),
        ("drift=True, slope=normal(0.02, 0.05)", {"drift": (0, np.inf), "slope": (0.02, 0.05)}),
    ],
)
def test_drift_and_slope(name, sd, options, priors):
    table, design, times = axis(name)
    block = drifting(design, times, sd, priors, np.ones(len(times)))
    check(f"rw1(t, name='f', {options}, prior=fixed(sd={sd}))", table, block)


def test_a_drift_with_a_prior_mean_keeps_the_weighted_mean():
    table, design, times = axis("gaps")
    block = drifting(design, times, 0.5, {"drift": (-0.3, 0.1)}, table["w"] @ design)
    check("rw1(t, name='f', drift=normal(-0.3, 0.1), mean=0, weights=w, prior=fixed(sd=0.5))", table, block)


@pytest.mark.parametrize("sd", [0.1, 2])
def test_a_constraint_that_ties_the_drift_to_the_walk(sd):
    table, design, times = axis("even")
    block = drifting(design, times, sd, {"drift": (0, 0.2)}, np.vander(times, 2).T)
    check(f"rw1(t, name='f', drift=normal(0, 0.2), orthogonal=1, prior=fixed(sd={sd}))", table, block)


@pytest.mark.parametrize(
    "term",
    [
        "rw1(t, drift=normal(-0.3, 0.1), orthogonal=1)",
        "ar1(t, trend=normal(1, 2), sum=0)",
        "ar1(t, trend=normal(1, 2), mean=1, weights=w)",
        "C(t, prior=normal(1, 2), sum=0)",
    ],
)
def test_a_prior_mean_that_breaks_a_constraint_is_refused(term):
    with pytest.raises(FormulaError, match="prior mean"):
        dense.fit_gaussian(term, axis("even")[0])


@pytest.mark.parametrize("name", AXES)
@pytest.mark.parametrize("rho", [-0.6, 0.9])
def test_ar1(name, rho):
    table, design, times = axis(name)
    block = Block("f", design, dense.ar1(np.round(times), rho) / 0.49)
    check(f"ar1(t, name='f', rho=fixed({rho}), prior=fixed(sd=0.7))", table, block)


def test_ar1_between_whole_steps():
    times = np.array([0, 0.3, 1, 2.5, 2.9])
    table = table_of(t=times, repeat=[0, 1])
    block = Block("f", picks(table["t"], times), dense.ar1(times, 0.6) / 4)
    check("ar1(t, name='f', rho=fixed(0.6), prior=fixed(sd=2))", table, block)


@pytest.mark.parametrize("name", ["gaps", "abridged ages"])
@pytest.mark.parametrize(
    ("options", "mean", "variance"),
    [("trend=True", 0, 1000), ("trend=normal(0.2, 0.5)", 0.2, 0.25), ("trend=normal(0, 0.5), sum=0", 0, 0.25)],
)
def test_ar1_around_a_line(name, options, mean, variance):
    table, design, times = axis(name)
    line = np.column_stack([times**0, times + 1])
    precision, centre = dense.around(dense.ar1(times, 0.5) / 0.49, line, [variance] * 2), np.full(2, mean)
    constraints = np.ones(len(times)) if "sum" in options else None
    block = Block("f", design, precision, constraints, 0, np.append(line @ centre, centre), ("intercept", "slope"))
    check(f"ar1(t, name='f', {options}, rho=fixed(0.5), prior=fixed(sd=0.7))", table, block)


def test_a_cohort_of_wide_ages_and_single_years():
    table = table_of(age=[0, 5, 10], year=range(2000, 2004))
    cohorts = np.arange(1990, 2004)
    block = Block("f", picks(table["year"] - table["age"], cohorts), dense.scaled(dense.rw1(cohorts)), np.ones(14))
    check("rw1(year - age, name='f', prior=fixed(sd=1))", table, block)
