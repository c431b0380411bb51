"""A posterior is refused exactly when it is improper."""

import numpy as np
import pytest

from inlapy.errors import FormulaError, UnidentifiedError
from inlapy.fitting import build_model
from tests.dense import GRAPHS, table_of

TABLE = table_of(age=range(5), year=range(2000, 2006), s=["a", "b"]).assign(y=lambda t: 3.0 + t["age"], n=20.0)
NAMES = ("Intercept", "A", "B", "C", "other")
OTHER = "rw1(x, name='other')"
NO_EVENTS = TABLE.assign(y=TABLE["y"].where(TABLE["s"] == "a", 0))
NO_DATA = TABLE.assign(y=TABLE["y"].where(TABLE["s"] == "a"))


def only(rows):
    return TABLE.assign(y=TABLE["y"].where(rows))


def events_at(age):
    return TABLE.assign(y=TABLE["y"].where(TABLE["age"] == age, 0))


def build(terms, table, family="poisson"):
    return build_model(f"y ~ {terms} + {OTHER}", table, family, "n", GRAPHS)


@pytest.mark.parametrize(
    ("terms", "table", "named"),
    [
        ("rw1(age, name='A', sum=None)", TABLE, "Intercept A"),
        ("0 + rw1(age, name='A', sum=None) + rw2(year, name='B', sum=None)", TABLE, "A B"),
        ("rw2(age, name='A') + rw2(year, name='B') + rw2(year - age, name='C')", TABLE, "A B C"),
        (
            "rw2(age, name='A') + rw1(year, name='B', drift=True) + rw1(year - age, name='C', drift=True)",
            TABLE,
            "A B C",
        ),
        ("rw2(year, name='A') + rw2(year, name='B', by=s)", TABLE, "A B"),
        ("rw2(year, name='A') + I(year - 2002.5) * rw1(age, name='B', sum=None)", TABLE, "A B"),
        ("rw2(year, name='A')", only(TABLE["year"] == 2001), "Intercept A"),
        ("rw2(year, name='A', by=s)", NO_DATA, "A"),
        ("0 + icar(age, name='A', sum=None)", only(TABLE["age"] < 4), "A"),
        ("iid(age, name='A') * rw1(year, name='B')", TABLE, "A B"),
        ("iid(age, name='A', sum=1) * (rw1(year, name='B', drift=True) + rw2(year, name='C'))", TABLE, "B C"),
        ("0 + rw1(age, name='A', sum=None) + iid(age, sum=1) * rw1(year, name='B', sum=None)", TABLE, "A B"),
        ("iid(age, norm=1) * rw1(year, name='B', sum=None)", TABLE, "Intercept B"),
        ("rw2(age, name='A') + rw1(age, mean=1) * rw2(year, name='B') + rw2(year - age, name='C')", TABLE, "A B C"),
        ("1", TABLE.assign(y=0), "Intercept"),
        ("0 + rw1(age, name='A', by=s, sum=None)", NO_EVENTS, "A"),
        ("rw2(age, name='A')", events_at(4), "Intercept A"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_improper_models_name_the_terms_at_fault(terms, table, named):
    with pytest.raises(UnidentifiedError) as caught:
        build(terms, table)
    assert [name for name in NAMES if repr(name) in str(caught.value)] == named.split()


def test_a_shared_linear_trend_suggests_the_option_that_removes_it():
    with pytest.raises(UnidentifiedError, match="orthogonal=1"):
        build("rw2(age) + rw2(year) + rw2(year - age)", TABLE)


@pytest.mark.parametrize("successes", [TABLE["n"], np.where(TABLE["age"] > 2, TABLE["n"], 0)])
def test_a_binomial_with_all_successes_or_with_separation_is_improper(successes):
    with pytest.raises(UnidentifiedError, match="improper"):
        build("rw2(age)", TABLE.assign(y=successes), "binomial")


@pytest.mark.parametrize(
    ("terms", "table"),
    [
        ("rw2(age) + rw2(year) + rw2(year - age, orthogonal=1)", TABLE),
        ("rw2(age) + rw2(year) + rw1(year - age)", TABLE),
        ("year + rw2(year) + C(year)", TABLE),
        ("intercept(prior=normal(0, 10)) + rw1(age, sum=None)", TABLE),
        ("intercept(prior=normal(-5, 5))", TABLE.assign(y=0)),
        ("rw2(age) + rw2(year) + kron(rw2(age), rw2(year))", TABLE),
        ("rw2(year)", only(TABLE["year"] < 2002)),
        ("s + rw1(year, by=s)", NO_DATA),
        ("s + rw1(age, by=s)", NO_EVENTS),
        ("icar(age)", only(TABLE["age"] < 4)),
        ("rw2(age)", events_at(2)),
        ("0 + rw1(age, sum=None) + iid(age, sum=1) * rw2(year) + rw1(year - age)", TABLE),
        ("rw2(age, sum=1) * rw2(year) + rw2(age) + rw2(year - age, orthogonal=1)", TABLE),
        ("iid(age, mean=1) * rw1(year, drift=True) + iid(age, by=s, mean=1) * rw1(year, by=s, drift=True)", TABLE),
        ("I(year * 1e6) * rw1(age, sum=None) + I(x * 1e-9) * rw1(age, sum=None)", TABLE),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_proper_models_are_accepted(terms, table):
    assert "other" in [term.name for term in build(terms, table).terms]


@pytest.mark.parametrize(
    "terms",
    [
        "iid(age, norm=1)",
        "(1 + iid(age, norm=1)) * rw1(year)",
        "iid(age, norm=1) * rw1(year, mean=1)",
        "iid(age, norm=1) * rw1(year, drift=normal(1, 1))",
    ],
)
def test_a_unit_vector_needs_a_factor_whose_sign_is_free(terms):
    with pytest.raises(FormulaError, match="norm=1"):
        build(terms, TABLE)
