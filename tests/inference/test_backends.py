"""Every factorisation gives the same fit, to rounding."""

import importlib.util

import numpy as np
import pytest

import inlapy
from inlapy.fitting import build_model
from inlapy.inference.gaussian import conditional
from inlapy.inference.gaussian.target import Target
from inlapy.inference.modes.optimiser import maximise
from inlapy.inference.modes.start import first_conditional
from tests import dense
from tests.dense import Block, picks

BACKENDS = [
    "superlu",
    pytest.param(
        "cholmod", marks=pytest.mark.skipif(not importlib.util.find_spec("sksparse"), reason="needs inlapy[cholmod]")
    ),
]


@pytest.mark.parametrize("backend", ["lapack", *BACKENDS])
def test_a_large_interaction_with_many_constraints(backend, monkeypatch):
    monkeypatch.setenv("INLAPY_FACTOR", backend)
    table, space, time = dense.table_of(r=range(8), t=range(34)), dense.icar(dense.MAP), dense.rw1(np.arange(34))
    regions, times = picks(table["r"], range(8)), picks(table["t"], range(34))
    sums = np.vstack([np.kron(dense.components(dense.MAP), np.eye(34)), np.kron(np.eye(8), np.ones(34))])
    blocks = [
        Block("u", regions, dense.scaled(space), dense.components(dense.MAP)),
        Block("f", dense.crossed(regions, times), np.kron(dense.scaled(space), dense.scaled(time)) * 4, sums),
    ]
    terms = "icar(r, name='u', prior=fixed(sd=1)) + kron(icar(r), rw1(t), name='f', prior=fixed(sd=0.5))"
    dense.check(terms, table, *blocks)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("normalisation", ["mean=1, weights=y", "norm=1"])
def test_a_product_with_free_hyperparameters(backend, normalisation, monkeypatch):
    table = dense.table_of(age=range(5), year=range(6))
    eta = 6 + 0.3 * table["age"] - (0.1 + 0.03 * table["age"]) * table["year"] + 0.05 * table["x"]
    table["y"] = np.random.default_rng(0).poisson(np.exp(eta))
    formula = f"y ~ 0 + rw1(age, sum=None) + iid(age, {normalisation}) * rw1(year, drift=True) + iid(age, year)"
    means, sds = [], []
    for name in ("lapack", backend):
        monkeypatch.setenv("INLAPY_FACTOR", name)
        fit = inlapy.fit(formula, table, method="laplace")
        assert fit.diagnostics.details["factor"] == name
        means.append([fit.log_evidence, *fit.hyperparameters.to_numpy().ravel(), *fit.effects_table()["mean"]])
        sds.append(fit.effects_table()["sd"])
    np.testing.assert_allclose(*means, 1e-6, 1e-8)
    # A product's small addition to the variances is estimated from draws, which depend on the factor's ordering.
    np.testing.assert_allclose(*sds, 2e-3)


def test_a_nearby_factor_spares_a_factorisation_and_leaves_the_value(monkeypatch):
    monkeypatch.setattr(conditional, "LEAST_SOLVES_A_FACTOR", 0)
    table = dense.table_of(age=range(6), year=range(8))
    table["y"] = np.random.default_rng(0).poisson(np.exp(4 + 0.3 * table["age"] - 0.1 * table["year"]))
    target = Target.of(build_model("y ~ rw2(age) + rw1(year) + iid(age, year)", table))
    centre = maximise(first_conditional(target)).centre
    theta = centre.theta + np.array([0.5, -0.7, 0.6])
    plain = conditional.Conditional.at(target, theta, centre.field)
    spared = conditional.Conditional.at(target, theta, centre.field, nearby=centre)
    assert spared.mode.steps < plain.mode.steps
    assert spared.value == pytest.approx(plain.value, abs=1e-3)
    np.testing.assert_allclose(spared.field.x, plain.field.x, atol=1e-4)
