"""The gradient of the Laplace value by the hyperparameters, against central differences of that value."""

import numpy as np
import pandas as pd
import pytest

from inlapy.fitting import build_model
from inlapy.inference.gaussian.auxiliary import Auxiliaries
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.target import Target
from inlapy.inference.modes.start import first_conditional
from inlapy.support.threads import quiet_numerics
from tests.dense import GRAPHS

STEP, TOLERANCE = 1e-3, 1e-11
AGES = "0 + rw1(age, sum=None)"
PRODUCT = "iid(age, name='beta', mean=1, weights=n) * rw1(year, name='kappa', drift=True)"
FAMILIES = ["poisson", "binomial", "negbin", "negbin(by=s)", "gaussian", "gaussian(by=s)"]


def table(family, censored=False):
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([["a", "b"], range(8), range(6)], names=["s", "age", "year"]).to_frame(
        index=False
    )
    eta = -2.5 + 0.2 * rows["age"] - (0.6 + 0.1 * rows["age"]) * 0.3 * (rows["year"] - 2.5)
    eta += 0.3 * np.cos(rows["age"]) * np.sin(2 * rows["year"]) + 0.2 * rng.normal(size=len(rows))
    rows = rows.assign(n=60.0, x=rng.normal(size=len(rows)), y=rng.binomial(60, 1 / (1 + np.exp(-eta))) * 1.0)
    rows["y"] = (eta if family.startswith("gaussian") else rows["y"]).mask(rows.index == 5)
    if censored:
        small = rows["y"] < 8
        rows = rows.assign(y=rows["y"].mask(small), y_low=np.where(small, 0, np.nan), y_high=np.where(small, 7, np.nan))
    return rows


def first(terms, family="poisson", censored=False):
    scaling = {"weights" if family.startswith("gaussian") else "exposure": "n"}
    model = build_model(f"y ~ {terms}", table(family, censored), family, graphs=GRAPHS, **scaling)
    return first_conditional(Target.of(model))


def assert_exact(target, theta, field):
    theta = theta + 0.3 * np.random.default_rng(1).normal(size=len(theta))
    centre = Conditional.at(target, theta, field, TOLERANCE)
    values = [
        [Conditional.at(target, theta + side * step, centre.field, TOLERANCE).value for side in (1, -1)]
        for step in STEP * np.eye(len(theta))
    ]
    # With a product, the adjoint solve stops at a relative accuracy of 0.001.
    accuracy = 1e-4 if target.predictor.is_linear else 2e-3
    np.testing.assert_allclose(centre.gradient, np.array(values) @ [0.5, -0.5] / STEP, 1e-5, accuracy)


@pytest.fixture(autouse=True)
def _quiet():
    with quiet_numerics():
        yield


@pytest.mark.parametrize(
    "terms", ["x + rw2(age) + ar1(year)", f"{AGES} + {PRODUCT} + iid(age, year, by=s, shared=False)"]
)
@pytest.mark.parametrize(
    ("family", "censored"), [(family, False) for family in FAMILIES] + [(family, True) for family in FAMILIES[:4]]
)
def test_families(terms, family, censored):
    start = first(terms, family, censored)
    assert_exact(start.target, start.theta, start.field)


@pytest.mark.parametrize(
    "terms",
    [
        "icar(age) + ar1(year ** 2, trend=True, sum=0)",
        "car(age, sum=0) + rw1(year, by=s, shared=False, drift=normal(0, 1), orthogonal=1)",
        "bym2(age) + leroux(age, by=s)",
        "bym2(age, sum=0, by=s, shared=False)",
        "kron(car(age), ar1(year)) + kron(icar(age), rw1(year), iid(s))",
        f"{AGES} + {PRODUCT} + iid(age, mean=1) * ar1(year, by=s, shared=False, sum=0)",
        f"{AGES} + iid(age, mean=1, prior=gamma(2, 0.1)) * rw1(year, sum=None)",
        f"{AGES} + (1 + iid(age, sum=0)) * (rw2(year) + rw1(year - age))",
        f"{AGES} + iid(age, norm=1) * rw1(year, by=s, drift=True)",
        f"{AGES} + iid(age, norm=1, by=s, shared=False) * rw1(year) + iid(s, age, year)",
        f"{AGES} + iid(age, norm=1, prior=pc(30, 0.5)) * rw1(year) + iid(age, norm=1, by=s) * ar1(year, by=s, sum=0)",
    ],
)
def test_priors_and_products(terms):
    start = first(terms)
    assert_exact(start.target, start.theta, start.field)


@pytest.mark.parametrize("normalisation", ["mean=1", "norm=1"])
def test_auxiliary_variables(normalisation):
    start = first(f"{AGES} + iid(age, {normalisation}) * rw2(year, name='kappa') + iid(s, age, year)", "negbin")
    nodes = start.model.places["kappa"].start + np.array([0, 3])
    target = start.target.with_auxiliaries(Auxiliaries(nodes, start.field.x[nodes], np.array([0.1, 0.05])))
    assert_exact(target, np.append(start.theta, [0, 0]), start.field)


@pytest.mark.parametrize("included", [[1, 1, 1, 1, 1], [0, 1, 0, 0, 1], [0, 0, 0, 0, 0]])
@pytest.mark.parametrize(
    "series",
    [
        "rw1(year, by=s, drift=spike(), slope=spike(0.5, 0.1))",
        "ar1(year, by=s, shared=False, trend=spike(), sum=0)",
        "ar1(year, by=s, trend=spike())",
    ],
)
def test_excluded_coefficients(series, included):
    start = first(f"{AGES} + linear(x, prior=spike(0.5, 1)) + iid(age, norm=1) * {series}")
    assert_exact(start.target.including(np.array(included, dtype=bool)), start.theta, start.field)
