"""Fixed effects and the options that all terms share, against dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from inlapy.fitting import build_model
from tests import dense
from tests.dense import Block, Posterior, assert_same, check, crossed, fit_gaussian, intercept, picks, slope, table_of

TABLE = table_of(t=range(6), s=["a", "b", "c"])
TABLE.loc[3, "y"] = np.nan
TIMES, ONES = np.arange(6), np.ones(6)
BY_TIME, BY_GROUP = picks(TABLE["t"], TIMES), picks(TABLE["s"], ["a", "b", "c"])
STRUCTURES = {
    "iid(t": np.eye(6),
    "rw1(t": dense.scaled(dense.rw1(TIMES)),
    "rw2(t": dense.scaled(dense.rw2(TIMES)),
    "ar1(t, rho=fixed(0.8)": dense.ar1(TIMES, 0.8),
}


@pytest.mark.parametrize("term", STRUCTURES)
@pytest.mark.parametrize(
    ("options", "constraints", "shift"),
    [
        ("sum=3", ONES, 0.5),
        ("mean=2", ONES, 2),
        ("mean=1, weights=v", TABLE["w"].where(TABLE["x"] < 1, 0) @ BY_TIME, 1),
        ("orthogonal=1", np.vander(TIMES, 2).T, 0),
        ("orthogonal=2, sum=6", np.vander(TIMES, 3).T, 1),
    ],
)
def test_constraints(term, options, constraints, shift):
    table = TABLE.assign(v=TABLE["w"].where(TABLE["x"] < 1))
    block = Block("f", BY_TIME, STRUCTURES[term] / 0.2**2, constraints, shift)
    check(f"{term}, name='f', {options}, prior=fixed(sd=0.2))", table, block)


@pytest.mark.parametrize("term", ["rw1(t", "rw2(t"])
def test_lifting_the_sum(term):
    exact = Posterior([Block("f", BY_TIME, STRUCTURES[term] * 4), slope("x", TABLE["x"])], TABLE["y"])
    assert_same(fit_gaussian(f"0 + {term}, name='f', sum=None, prior=fixed(precision=4)) + x", TABLE), exact)


@pytest.mark.parametrize("term", STRUCTURES)
@pytest.mark.parametrize("shared", [True, False])
def test_each_copy_has_its_own_weighted_mean(term, shared):
    design = crossed(BY_GROUP, BY_TIME)
    constraints = linalg.block_diag(*(TABLE["w"].to_numpy() @ design).reshape(3, 6))
    block = Block("f", design, np.kron(np.eye(3), STRUCTURES[term]) * 4, constraints, 1)
    fit = check(f"{term}, name='f', by=s, shared={shared}, mean=1, weights=w, prior=fixed(sd=0.5))", TABLE, block)
    assert list(fit.effects["f"].index[:2]) == [("a", 0), ("a", 1)]


def test_varying_coefficients():
    walk = Block("f", BY_TIME * TABLE[["x"]].to_numpy(), STRUCTURES["rw1(t"] * 4)
    groups = Block("g", BY_GROUP * (TABLE[["t"]].to_numpy() - 2.5), np.eye(3))
    terms = "x * rw1(t, name='f', sum=None, prior=fixed(sd=0.5)) + I(t - mean(t)) * iid(s, name='g', prior=fixed(sd=1))"
    check(terms, TABLE, walk, groups)


def test_offsets_row_weights_and_coefficient_priors():
    blocks = [slope("Intercept", np.ones(18), 2, 0.25), slope("x", TABLE["x"], -1, 0.01)]
    exact = Posterior(blocks, TABLE["y"], dense.NOISE / np.sqrt(TABLE["w"]), np.log(TABLE["w"].to_numpy()))
    terms = "intercept(prior=normal(2, 0.5)) + linear(x, prior=normal(-1, 0.1)) + offset(log(w))"
    assert_same(fit_gaussian(terms, TABLE, weights="w"), exact)


def test_treatment_coding():
    fit = check("s + C(t)", TABLE, slope("s", BY_GROUP[:, 1:]), slope("t", BY_TIME[:, 1:]))
    assert list(fit.effects["s"].index) == ["b", "c"]


def test_a_categorical_column_chooses_its_own_baseline():
    check("s", TABLE.assign(s=pd.Categorical(TABLE["s"], ["c", "a", "b"])), slope("s", BY_GROUP[:, :2]))


def test_without_an_intercept_the_first_category_has_a_coefficient():
    exact = Posterior([slope("s", BY_GROUP), slope("t", BY_TIME[:, 1:])], TABLE["y"])
    assert_same(fit_gaussian("0 + s + C(t)", TABLE), exact)


FAR = TABLE.assign(x=TABLE["x"] + 1e6)


@pytest.mark.parametrize(
    ("terms", "blocks"),
    [
        ("x", [intercept(FAR), slope("x", FAR["x"])]),
        (
            "0 + x + rw1(t, name='f', sum=None, prior=fixed(sd=1))",
            [slope("x", FAR["x"]), Block("f", BY_TIME, STRUCTURES["rw1(t"])],
        ),
        ("0 + linear(s, prior=normal(0, 30)) + x", [slope("s", BY_GROUP, variance=900), slope("x", FAR["x"])]),
    ],
)
def test_a_covariate_near_a_million(terms, blocks):
    assert_same(fit_gaussian(terms, FAR), Posterior(blocks, FAR["y"]), 1e-6)


@pytest.mark.parametrize("term", ["iid(s, t", "iid(t, by=s", "iid(t, by=s, shared=False", "one * iid(s, t"])
def test_row_errors_are_the_same_whether_or_not_they_are_eliminated(term):
    walk, errors = (
        Block("f", BY_TIME, STRUCTURES["rw2(t"], ONES),
        Block("e", crossed(BY_GROUP, BY_TIME), np.eye(18) * 4),
    )
    terms = f"rw2(t, name='f', prior=fixed(sd=1)) + {term}, name='e', prior=fixed(sd=0.5))"
    fit = check(terms, TABLE.assign(one=1.0), walk, errors)
    assert (fit._model.row_effect is None) == term.startswith("one")


def test_a_model_cannot_be_changed():
    model = build_model("y ~ rw1(t)", dense.table_of(t=range(5)), "gaussian")
    with pytest.raises(AttributeError, match="cannot be changed"):
        model.size = 0
