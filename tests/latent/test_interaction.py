"""Interactions and reference categories against design matrices that are written out by R's rules."""

import re

import numpy as np
import pandas as pd
import pytest

from inlapy.errors import InputError
from inlapy.fitting import build_model
from tests.dense import Posterior, assert_same, check, crossed, fit_gaussian, picks, slope, table_of

TABLE = table_of(a=["p", "q", "r"], b=["u", "v"], n=[10, 20, 30], repeat=[0, 1])
A, B, N = picks(TABLE["a"], ["p", "q", "r"]), picks(TABLE["b"], ["u", "v"]), picks(TABLE["n"], [10, 20, 30])
X, W = TABLE[["x"]].to_numpy(), TABLE[["w"]].to_numpy()


@pytest.mark.parametrize(
    ("terms", "designs"),
    [
        ("x:w", {"x:w": X * W}),
        ("a:x", {"a:x": A * X}),
        ("x + a:x", {"x": X, "a:x": A[:, 1:] * X}),
        ("x:a + a + x", {"x:a": A[:, 1:] * X, "a": A[:, 1:], "x": X}),
        ("a + b + a:b", {"a": A[:, 1:], "b": B[:, 1:], "a:b": crossed(A[:, 1:], B[:, 1:])}),
        ("a + a:b", {"a": A[:, 1:], "a:b": crossed(A, B[:, 1:])}),
        ("a:b", {"a:b": crossed(A, B)[:, 1:]}),
        ("(a + b):log(w)", {"a:log(w)": A * np.log(W), "b:log(w)": B[:, 1:] * np.log(W)}),
        ("a:x + a:C(n):x", {"a:x": A * X, "a:n:x": crossed(A, N[:, 1:]) * X}),
        ("C(a, reference='q') + x + a:x", {"a": A[:, [0, 2]], "x": X, "a:x": A[:, [0, 2]] * X}),
        ("x + C(n, reference=30):x", {"x": X, "n:x": N[:, :2] * X}),
        ("linear(b, reference=v)", {"b": B[:, :1]}),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_coding(terms, designs):
    check(terms, TABLE, *(slope(name, design) for name, design in designs.items()))
    assert np.linalg.matrix_rank(whole := np.hstack([X**0, *designs.values()])) == whole.shape[1]


def test_without_an_intercept_every_cell_has_a_coefficient():
    assert_same(fit_gaussian("0 + a:b", TABLE), Posterior([slope("a:b", crossed(A, B))], TABLE["y"]))


def test_a_prior_and_a_name_can_be_given():
    fit = check("linear(a:x, name='f', prior=normal(1, 0.5))", TABLE, slope("f", A * X, 1, 0.25))
    assert fit.effects["f"].index.tolist() == ["p", "q", "r"]


def test_predictions_replay_the_coding_and_refuse_an_empty_cell():
    table = TABLE.query("not (a == 'r' and b == 'v')")
    fit = fit_gaussian("C(a, reference='q') + b + a:b", table)
    assert "without a row" in fit.diagnostics.notes[0]
    some = table.query("a == 'p'")
    np.testing.assert_allclose(fit.predict(some)["eta_mean"], fit.fitted().loc[some.index, "eta_mean"], atol=0.02)
    with pytest.raises(InputError, match="combination that was fitted"):
        fit.predict(pd.DataFrame({"a": ["r"], "b": ["v"]}))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("x * w", "x + z + x:z"),
        ("a * b", "x + z + x:z"),
        ("x:x", "different columns"),
        ("a:rw1(n)", "rw1(year, by=sex)"),
        ("x * w:a", "':' joins columns"),
        ("x:w * rw1(n)", "cannot multiply a term"),
        ("I(x:w)", "':' joins fixed effects"),
        ("x:2", "':' joins columns"),
        ("C(a, reference='z')", "Unknown category of a 'z'"),
        ("C(n, reference=15)", "Unknown category of n '15'"),
        ("linear(n, reference=10)", "Write C(n, reference=...)"),
        ("C(a, ref='q'):x", "The choices are: reference"),
        (":".join(["(a + b)"] * 12), "more than 200 interactions"),
    ],
)
def test_errors(terms, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_model(f"y ~ {terms}", TABLE, "gaussian")
