"""Where a precision is huge beside a trend, or a prior is very vague, the digits are kept or their loss is reported."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import inlapy
from inlapy.fitting import build_model
from inlapy.inference import laplace as engine
from inlapy.inference.gaussian.target import Target
from inlapy.inference.mcmc.chain import Chain, Record
from inlapy.inference.mcmc.proposals import Proposals
from inlapy.support.threads import quiet_numerics
from tests import dense, toys

NOISE = 0.1
FAMILY = f"gaussian(prior=fixed(sd={NOISE}))"


def line(size, rise):
    t = np.arange(size)
    return pd.DataFrame({"t": t, "y": rise * t / size + NOISE * np.random.default_rng(0).normal(size=size)})


def exact_sd_of_second_order_walk(y):
    """Its posterior mean and sd, by quadrature in the basis where the walk's prior is diagonal."""
    _, roots, basis = np.linalg.svd(np.diff(np.eye(len(y)), 2, axis=0), full_matrices=False)
    scale, log_sds = np.exp(np.log(basis.T**2 @ roots**-2).mean()), np.linspace(-20, 2, 500)
    variances = np.exp(2 * log_sds)[:, None] / (scale * roots**2) + NOISE**2
    logs = toys.penalised(log_sds) - (np.log(variances) + (basis @ y) ** 2 / variances).sum(axis=1) / 2
    weights = np.exp(logs - np.logaddexp.reduce(logs))
    mean = weights @ np.exp(log_sds)
    return mean, np.sqrt(weights @ (np.exp(log_sds) - mean) ** 2)


@pytest.mark.parametrize(
    ("size", "rise", "method", "error"),
    [(800, 1, "laplace", 0.03), (100, 1e4, "laplace", 0.03), (100, 10, "mcmc", 0.15)],
)
def test_a_walk_that_is_a_straight_line(size, rise, method, error):
    table = line(size, rise)
    fit = inlapy.fit("y ~ 1 + rw2(t, prior=pc(1, 0.01))", table, family=FAMILY, method=method, cores=1)
    mean, sd = exact_sd_of_second_order_walk(table["y"].to_numpy())
    assert fit.diagnostics.reliable
    assert fit.hyperparameters["mean"].iloc[0] == pytest.approx(mean, abs=error * sd)


@pytest.mark.parametrize(
    ("term", "vague"),
    [("rw1(t, drift=normal(0, {}))", 1e8), ("ar1(t, rho=0.5, sum=0, trend=normal(0, {}))", 100)],
)
def test_a_vaguer_prior_on_a_trend_changes_only_the_evidence(term, vague):
    """By the ratio of the priors' densities, for the one coefficient that the constraint leaves free."""
    mild, wide = (
        inlapy.fit(f"y ~ 1 + {term.format(sd)}", line(400, 1), family=FAMILY, method="laplace") for sd in (10, vague)
    )
    assert wide.diagnostics.reliable
    np.testing.assert_allclose(wide.hyperparameters[["mean", "sd"]], mild.hyperparameters[["mean", "sd"]], rtol=0.01)
    assert mild.log_evidence - wide.log_evidence == pytest.approx(np.log(vague / 10), abs=0.02)


@pytest.mark.parametrize(
    "term",
    [
        "ar1(t, trend=normal(0, 2))",
        "ar1(t, trend=True, sum=0, by=s, shared=False)",
        "ar1(t, trend=normal(0, 2), orthogonal=1, by=s)",
        "rw1(t, drift=True, slope=normal(0, 3), mean=1, weights=t)",
        "rw1(t, drift=normal(0, 1), sum=None, by=s)",
        "rw1(t, drift=spike(), slope=spike())",
    ],
)
def test_a_decoupled_trend_has_the_log_determinant_of_the_whole(term):
    model = build_model(f"y ~ 0 + {term}", dense.table_of(s=range(2), t=[0, 1, 2, 4, 5, 7]), FAMILY)
    (own,), hyperparameters = model.field, model.hyperparameters
    weights = hyperparameters.at(np.linspace(-0.5, 0.4, len(hyperparameters))).weights
    rows = np.vstack([own.constraints.toarray(), own.flat.T.toarray(), np.zeros(own.size)])
    basis = linalg.null_space(rows)
    expected = np.linalg.slogdet(basis.T @ own.penalties.matrix(weights) @ basis)[1]
    assert hyperparameters.normalisers[own.name].evaluate(weights)[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("method", ["laplace", "mcmc"])
@pytest.mark.parametrize(
    ("term", "rise"), [("rw1(t, drift=normal(0, 1e5))", 1e5), ("ar1(t, rho=0.5, trend=normal(0, 1e5))", 1)]
)
def test_lost_digits_are_reported(term, rise, method):
    with pytest.warns(inlapy.InlapyWarning, match="lost to rounding"):
        inlapy.fit(f"y ~ 1 + {term}", line(40, rise), family=FAMILY, method=method, budget=0.3, cores=1)


def test_a_chain_refuses_a_scale_at_which_the_density_is_rounding_error():
    model = build_model("y ~ 1 + rw1(t, drift=normal(0, 1))", line(40, 3), FAMILY)
    with quiet_numerics():
        proposals = Proposals.of(engine.approximate(model).integral.maps)
        chain = Chain(Target.of(model), proposals, 0, 0)
        found = [
            chain._whiten(Target.of(model), proposals.locate(np.array([log_sd]), np.zeros(0, dtype=bool)), Record())
            for log_sd in (-12.0, -17.0, -18.0)
        ]
    assert [each is not None for each in found] == [True, False, False]
