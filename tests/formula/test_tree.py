import builtins
import random
import re

import pandas as pd
import pytest

from inlapy.errors import FormulaError, InputError
from inlapy.formula.frame import Frame
from inlapy.formula.tree import parse_formula

TERMS = ("intercept", "linear", "C", "iid", "rw1", "rw2", "kron")
FRAME = Frame(pd.DataFrame({"y": [1, 2], "x": [0.5, 0.0], "z": [-1.0, None], "g": ["a", "b"]}))


def written(summand):
    term = summand.term
    start = [f"{term.value}({', '.join(part.text for part in term.arguments)})"] if term else ["known"]
    return " x ".join(start + [multiplier.text for multiplier in summand.multipliers])


@pytest.mark.parametrize(
    ("right", "sums"),
    [
        ("1", ["intercept()"]),
        ("x + log(z)", ["intercept() + linear(x) + linear(log(z))"]),
        ("0 + x", ["linear(x)"]),
        ("x - 1", ["linear(x)"]),
        ("-1 + x", ["linear(x)"]),
        ("x + intercept(prior=normal(0, 1))", ["linear(x) + intercept()"]),
        ("C(g) + I(x * z)", ["intercept() + C(g) + linear(I(x * z))"]),
        ("offset(log(x))", ["intercept() + known x log(x)"]),
        ("0 + (x + (z + rw1(year - age)))", ["linear(x) + linear(z) + rw1(year - age)"]),
        ("0 + x * iid(g)", ["iid(g) x x"]),
        ("0 + rw1(t) * I(x - mean(x)) * 2", ["rw1(t) x I(x - mean(x)) x 2"]),
        ("0 + x * (iid(g) + z * rw1(t))", ["iid(g) x x + rw1(t) x z x x"]),
        ("0 + kron(rw1(a), rw2(t))", ["kron(rw1(a), rw2(t))"]),
        ("0 + rw1(a) + iid(a) * rw2(t)", ["rw1(a)", "iid(a)", "rw2(t)"]),
        ("0 + iid(a) * x * rw2(t)", ["", "iid(a) x x", "rw2(t)"]),
        ("(1 + iid(a)) * (t + rw2(t))", ["intercept()", "known x 1 + iid(a)", "linear(t) + rw2(t)"]),
        ("0 + iid(a) * rw1(t) + iid(b) * rw1(c)", ["", "iid(a)", "rw1(t)", "iid(b)", "rw1(c)"]),
    ],
)
def test_shape_of_the_predictor(right, sums):
    formula = parse_formula(f"y ~ {right}", TERMS)
    assert [" + ".join(map(written, summands)) for summands in formula.sums] == sums


@pytest.mark.parametrize(
    ("right", "message", "marked"),
    [
        ("x * z", "I(x * z)", "x * z"),
        ("C(g) * x", "linear(x, by=z)", "C(g) * x"),
        ("x / z", "I(x / z)", "x / z"),
        ("x ** 2", "I(x ** 2)", "x ** 2"),
        ("(x + z) * iid(g)", "I(x + z)", "x + z"),
        ("rw1(a) + rw3(t)", "Did you mean 'rw", "rw3(t)"),
        ("ofset(x)", "Did you mean 'offset'", "ofset(x)"),
        ("f(age, model='rw1')", "as in rw1(age)", "f(age, model='rw1')"),
        ("I(lg(x))", "Did you mean 'log'", "lg(x)"),
        ("iid(a) * iid(b) * iid(c)", "At most two", "iid(a) * iid(b) * iid(c)"),
        ("x * (z + iid(a) * iid(b))", "Multiply the brackets out", "iid(a) * iid(b)"),
        ("x - rw1(t)", "cannot be subtracted", "rw1(t)"),
        ("rw1(t) / x", "only be added and multiplied", "rw1(t) / x"),
        ("exp(rw1(t))", "only be added and multiplied", "exp(rw1(t))"),
        ("x + 2", "offset(...)", "2"),
        ("'x'", "stand alone", "'x'"),
        ("offset(x, z)", "one expression", "offset(x, z)"),
        ("1 + x + 0", "both asks for an intercept and drops it", "0"),
        ("0 + offset(x)", "nothing to estimate", "0 + offset(x)"),
        ("0 + offset(x) * offset(z)", "nothing to estimate", "0 + offset(x) * offset(z)"),
    ],
)
def test_errors_mark_the_place_and_lead_to_the_fix(right, message, marked):
    with pytest.raises(FormulaError, match=re.escape(message)) as caught:
        parse_formula(f"y ~ {right}", TERMS)
    _, line, underline = str(caught.value).split("\n")
    assert line[underline.index("^") : len(underline)] == marked


def test_a_constant_in_a_factor_keeps_its_sign():
    (((_, constant), _),) = parse_formula("y ~ (iid(a) - 2) * rw2(t)", TERMS).products
    assert constant.term is None
    assert FRAME.numbers(*constant.multipliers).tolist() == [-2, -2]


def evaluate_everything(text):
    formula = parse_formula(text, TERMS)
    FRAME.numbers(formula.response)
    for summands in formula.sums:
        for summand in summands:
            for node in (*summand.multipliers, *(summand.term.arguments if summand.term else ())):
                FRAME.labels(node)


@pytest.mark.parametrize("place", ["y ~ {}", "y ~ I({})", "y ~ rw1({})", "y ~ offset({})", "{} ~ 1"])
@pytest.mark.parametrize(
    "code", ["probe()", "eval('probe()')", "__import__('builtins').probe()", "(lambda: probe())()", "`probe()`"]
)
def test_formula_text_never_runs_as_code(monkeypatch, place, code):
    calls = []
    monkeypatch.setattr(builtins, "probe", lambda: calls.append(code), raising=False)
    with pytest.raises(InputError):
        evaluate_everything(place.format(code))
    assert not calls


LEAVES = ["x", "z", "g", "`x`", "nothing", "0", "1", "2.5", "1e999", "'a'", "''", "None", "True"]
CALLS = [*TERMS, "offset", "I", "log", "mean", "maximum", "other"]
NOISE = [*"()=,~*+-/.`'\"#\n\\^[\x00é²\ud800", "**", " ", ""]


def random_expression(rng, depth):
    choice = rng.random()
    if depth == 0 or choice < 0.25:
        return rng.choice(LEAVES)
    first, second = random_expression(rng, depth - 1), random_expression(rng, depth - 1)
    if choice < 0.6:
        arguments = rng.choice(["", first, first, first, f"{first}, {second}", f"{first}, by={second}"])
        return f"{rng.choice(CALLS)}({arguments})"
    return rng.choice(["{} + {}", "({} + {})", "{} * {}", "{} - {}", "{} / {}", "{} ** -{}"]).format(first, second)


@pytest.mark.filterwarnings("error")
def test_random_text_raises_only_input_errors():
    rng, accepted = random.Random(0), 0
    for _ in range(4000):
        text = f"y ~ {random_expression(rng, 3)}"
        for _ in range(rng.choice([0, 0, 1, 3])):
            place = rng.randrange(len(text))
            text = text[:place] + rng.choice(NOISE) + text[place + rng.randrange(2) :]
        try:
            evaluate_everything(text)
        except InputError:
            continue
        accepted += 1
    assert 100 < accepted < 3000
