import importlib.util

import numpy as np
import pytest
from scipy import linalg, sparse

from inlapy.linalg import NotPositiveDefinite, Pattern, Solver, surviving
from inlapy.linalg import solver as solver_module
from inlapy.linalg.sparse_cholesky import FilledAnalysis, SuperluAnalysis

needs_cholmod = pytest.mark.skipif(not importlib.util.find_spec("sksparse"), reason="scikit-sparse is not installed")
BACKENDS = ["lapack", pytest.param("cholmod", marks=needs_cholmod), "superlu", "filled"]


@pytest.fixture(autouse=True)
def filled_backend(monkeypatch):
    """The solver chooses it by size, which these small problems lack."""
    monkeypatch.setitem(solver_module.BACKENDS, "filled", lambda own: FilledAnalysis(own, SuperluAnalysis(own).order))


def walk(size, order=1):
    differences = np.diff(np.eye(size), order, axis=0)
    return differences.T @ differences


def proper(rng):
    root = rng.random((60, 60)) * (rng.random((60, 60)) < 0.04)
    return root @ root.T + np.eye(60), np.zeros((0, 60)), np.zeros((60, 0))


def redundant_constraints(rng):
    rows = rng.standard_normal((3, 60))
    return proper(rng)[0], np.vstack([rows, rows[0] - 2 * rows[1], np.zeros(60)]), np.zeros((60, 0))


def confounded_levels(rng):
    """An intercept and two walks: singular in two directions until the constraints hold."""
    design = np.hstack([np.ones((63, 1)), np.repeat(np.eye(9), 7, 0), np.tile(np.eye(7), (9, 1))])
    precision = linalg.block_diag(0, 5 * walk(9), 200 * walk(7, 2)) + design.T * rng.gamma(2, 5, 63) @ design
    flat = linalg.block_diag(1, np.ones((9, 1)), np.vander(np.arange(7.0), 2))
    return precision, linalg.block_diag(np.zeros((0, 1)), np.ones(9), np.ones(7)), flat


def interaction(rng):
    constraints = np.vstack([np.kron(np.eye(45), np.ones(7)), np.kron(np.ones(45), np.eye(7))])
    return np.kron(walk(45), walk(7)), constraints, constraints[:-1].T


def two_weighted_constraints_a_group(rng):
    constraints = linalg.block_diag(*rng.standard_normal((30, 2, 11)))
    flat = np.kron(np.eye(30), np.ones((11, 1)))
    return np.kron(np.eye(30), walk(11)), np.vstack([constraints, rng.standard_normal(330)]), flat


def more_pins_and_constraints_than_nodes(rng):
    return walk(3, 2), np.vander(np.arange(3.0), 2).T, np.vander(np.arange(3.0), 2)


def factorise(precision, constraints, flat, backend):
    pattern = Pattern(len(precision), *np.nonzero(precision))
    solver = Solver(pattern, sparse.csr_array(constraints), sparse.csc_array(flat), backend)
    return pattern, solver, solver.factor(precision[pattern.rows, pattern.columns])


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize(
    "problem",
    [
        proper,
        redundant_constraints,
        confounded_levels,
        interaction,
        two_weighted_constraints_a_group,
        more_pins_and_constraints_than_nodes,
    ],
)
def test_factor_equals_dense_algebra(problem, backend):
    rng = np.random.default_rng(0)
    precision, constraints, flat = problem(rng)
    basis = linalg.null_space(constraints) if len(constraints) else np.eye(len(precision))
    covariance = basis @ np.linalg.solve(basis.T @ precision @ basis, basis.T)
    pattern, solver, factor = factorise(precision, constraints, flat, backend)
    right, close = rng.standard_normal((len(precision), 3)), {"atol": 1e-9 * np.abs(covariance).max()}
    root = factor.colour(np.eye(solver.normals))

    assert solver.dimension == basis.shape[1]
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(basis.T @ precision @ basis)[1], abs=1e-8)
    np.testing.assert_allclose(factor.solve(right), covariance @ right, **close)
    np.testing.assert_allclose(factor.solve(right[:, 0]), covariance @ right[:, 0], **close)
    np.testing.assert_allclose(factor.selected_inverse(), covariance[pattern.rows, pattern.columns], **close)
    np.testing.assert_allclose(root @ root.T, covariance, **close)
    np.testing.assert_allclose(factor.colour_transposed(right[:, 0]), root.T @ right[:, 0], **close)
    values = precision[pattern.rows, pattern.columns]
    np.testing.assert_allclose(pattern.multiply(values, right[:, 0].copy()), precision @ right[:, 0], atol=1e-9)


@pytest.mark.parametrize("backend", BACKENDS)
def test_indefinite_matrix_is_refused_and_the_solver_survives(backend):
    precision = walk(30) + np.eye(30)
    pattern, solver, factor = factorise(precision, np.zeros((0, 30)), np.zeros((30, 0)), backend)
    for spoilt in (precision - 2 * np.eye(30), precision * np.nan):
        with pytest.raises(NotPositiveDefinite):
            solver.factor(spoilt[pattern.rows, pattern.columns])
    assert solver.factor(precision[pattern.rows, pattern.columns]).log_determinant == factor.log_determinant


def test_many_small_constraints_are_absorbed():
    _, solver, _ = factorise(*interaction(None), None)
    assert solver.rank == 6


def test_surviving_directions_of_a_second_order_walk():
    flat = sparse.csc_array(np.vander(np.arange(5.0), 2))
    (line,) = surviving(flat, sparse.csr_array(np.ones((1, 5)))).toarray().T
    np.testing.assert_allclose(line / line[-1], [-1, -0.5, 0, 0.5, 1], atol=1e-12)
