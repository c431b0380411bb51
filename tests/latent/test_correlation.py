import re

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import inlapy
from inlapy.errors import FormulaError
from tests import dense
from tests.dense import Block, Posterior

TIMES = np.arange(6.0)
SD = 0.5
KNOWN = f"by=g, name='f', prior=fixed(sd={SD})"
WALK = dense.scaled(dense.rw1(TIMES))
ONES = np.ones((1, 6))


def table_of(copies=3):
    return dense.table_of(g=list("abcd"[:copies]), t=TIMES)


def inverse(copies, rho):
    return np.linalg.inv((1 - rho) * np.eye(copies) + rho)


def block(table, structure, rho, each=None, constraints=None, times=TIMES):
    groups = sorted(set(table["g"]))
    design = dense.crossed(dense.picks(table["g"], groups), dense.picks(table["t"], times))
    rows = constraints if each is None else np.kron(np.eye(len(groups)), each)
    return Block("f", design, np.kron(inverse(len(groups), rho), structure) / SD**2, rows)


@pytest.mark.parametrize(("copies", "rho"), [(2, -0.8), (3, 0.7)])
@pytest.mark.parametrize(
    ("term", "structure", "each"),
    [
        ("iid(t", np.eye(6), None),
        ("iid(t, sum=0", np.eye(6), ONES),
        ("rw1(t", WALK, ONES),
        ("rw2(t", dense.scaled(dense.rw2(TIMES)), ONES),
        ("ar1(t, rho=0.6, sum=0", dense.ar1(TIMES, 0.6), ONES),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_equals_the_dense_twin(term, structure, each, copies, rho):
    table = table_of(copies)
    dense.check(f"{term}, {KNOWN}, correlation={rho})", table, block(table, structure, rho, each))


def test_a_map_with_components_and_an_island():
    table = dense.table_of(g=list("abc"), t=range(8))
    twin = block(table, dense.scaled(dense.icar(dense.MAP)), 0.6, dense.components(dense.MAP), times=range(8))
    dense.check(f"icar(t, {KNOWN}, correlation=0.6)", table, twin)


@pytest.mark.parametrize("copies", [2, 3])
def test_constraints_that_differ_between_the_copies(copies):
    table = table_of(copies)
    weights = table.pivot(index="g", columns="t", values="w").to_numpy()
    twin = block(table, np.eye(6), 0.8, constraints=linalg.block_diag(*weights))
    dense.check(f"iid(t, {KNOWN}, correlation=0.8, mean=0, weights=w)", table, twin)


def test_a_constraint_across_the_copies():
    table = table_of()
    rows = np.vstack([np.kron(np.eye(3), ONES), np.tile(TIMES - TIMES.mean(), 3)])
    dense.check(f"rw1(t, {KNOWN}, correlation=0.8, balanced=True)", table, block(table, WALK, 0.8, constraints=rows))


def test_the_priors_of_drifts_stay_independent():
    table = table_of()
    trend = np.kron(np.eye(3), (TIMES - TIMES.mean())[:, None])
    walks = block(table, WALK, 0.7, ONES)
    twin = Block("f", walks.design, dense.around(walks.precision, trend, [0.2**2] * 3), walks.constraints)
    twin.places["f.drift"] = np.arange(18, 21)
    dense.check(f"rw1(t, {KNOWN}, correlation=0.7, drift=normal(0, 0.2))", table, twin)


@pytest.fixture(scope="module")
def estimated():
    return dense.fit_gaussian(f"rw1(t, {KNOWN}, correlation=True)", table_of())


def test_the_estimate_equals_quadrature_under_r_inla_s_prior(estimated):
    table, grid = table_of(), np.linspace(-6, 14, 101)
    rhos = np.expm1(grid) / (np.exp(grid) + 2)
    logs = [Posterior([dense.intercept(table), block(table, WALK, rho, ONES)], table["y"]).log_evidence for rho in rhos]
    masses = np.exp(logs) * stats.norm.pdf(grid, 0, 5**0.5) * (grid[1] - grid[0])
    mean = np.average(rhos, weights=masses)
    sd = np.average((rhos - mean) ** 2, weights=masses) ** 0.5
    assert estimated.hyperparameters["mean"].item() == pytest.approx(mean, abs=0.1 * sd)
    assert estimated.log_evidence == pytest.approx(np.log(masses.sum()), abs=0.05)
    assert "correlation" in estimated.priors["f"]


def test_a_saved_fit_forecasts_the_same(estimated, tmp_path):
    estimated.save(tmp_path / "fit.inlapy")
    rows = pd.DataFrame({"g": list("abc"), "t": 7.0})
    pd.testing.assert_frame_equal(inlapy.load(tmp_path / "fit.inlapy").predict(rows), estimated.predict(rows))


@pytest.mark.parametrize(
    ("term", "structure", "rho"),
    [("iid(t", np.eye(8), -0.4), ("ar1(t, rho=0.6", dense.ar1(np.arange(8.0), 0.6), 0.8)],
    ids=["iid", "ar1"],
)
def test_forecasts_have_the_twin_s_joint_covariance(term, structure, rho):
    table, count = table_of(), 20_000
    rows = pd.DataFrame({"g": list("abc") * 2, "t": np.repeat([6.0, 7.0], 3)})
    both = pd.concat([table, rows])
    exact = Posterior([dense.intercept(both), block(both, structure, rho, times=np.arange(8.0))], both["y"])
    draws = dense.fit_gaussian(f"{term}, {KNOWN}, correlation={rho})", table).sample(count, rows).eta
    covariance = exact.eta_root[-6:] @ exact.eta_root[-6:].T
    np.testing.assert_allclose(draws.mean(), exact.eta[-6:], atol=5 * (covariance.max() / count) ** 0.5)
    np.testing.assert_allclose(draws.cov(), covariance, atol=5 * covariance.max() * (2 / count) ** 0.5)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("rw1(t, correlation=True)", "needs by="),
        ("rw1(t, by=g, shared=False, correlation=True)", "drop shared=False"),
        ("rw1(t, by=g, correlation=-0.6)", "between -0.5 and 1"),
        ("linear(x, by=g, correlation=True)", "not for fixed effects"),
        ("rw1(t, by=g, drift=spike(0.5), correlation=True)", "spike()"),
        ("iid(t, by=g, norm=1) * iid(x, by=g, correlation=True)", "cannot take correlation="),
        ("kron(rw1(t, correlation=True), iid(g))", "belongs to kron() itself"),
    ],
)
def test_errors(terms, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        dense.fit_gaussian(terms, table_of())
