import re

import pytest

from inlapy.errors import FormulaError
from inlapy.formula.options import check_options, flag, is_constant, number, numbers_of, word
from inlapy.formula.syntax import parse_expression


@pytest.mark.parametrize("text", ["pc(2, 0.25)", "pc(2, a=1/4)", "pc(a=0.5**2, u=sqrt(4))"])
def test_numbers_are_given_in_order_or_by_name(text):
    assert numbers_of(parse_expression(text), "u", "a") == [2, 0.25]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pc(1)", "Write pc(u, a)."),
        ("pc(1, 2, 3)", "Write pc(u, a)."),
        ("pc(1, u=2)", "'u' is given twice"),
        ("pc(1, 2, a=3)", "'a' is given twice"),
        ("pc(1, 2, alpha=3)", "Unknown option of pc() 'alpha'"),
        ("pc(x, 1)", "u in pc() must be a number"),
        ("pc(1, True)", "a in pc() must be a number"),
    ],
)
def test_wrong_arguments(text, message):
    with pytest.raises(FormulaError, match=re.escape(message)):
        numbers_of(parse_expression(text), "u", "a")


@pytest.mark.parametrize("text", ["1/0", "log(-1)", "1e999", "'1'", "None"])
def test_a_number_must_be_finite(text):
    with pytest.raises(FormulaError, match="sum= must be a number"):
        number(parse_expression(text), "sum=")


def test_an_unknown_option_suggests_the_nearest():
    call = parse_expression("rw1(age, prio=1)")
    check_options(call, ["prio"])
    with pytest.raises(FormulaError, match="Did you mean 'prior'"):
        check_options(call, ["name", "prior"])
    with pytest.raises(FormulaError, match="takes no options"):
        check_options(call, [])


def test_flags_are_not_numbers():
    call = parse_expression("rw1(scale=False, drift=1)")
    assert (flag(call, "scale", True), flag(call, "shared", True)) == (False, True)
    assert is_constant(call.options["scale"], False)
    assert not is_constant(call.options["drift"], True)
    with pytest.raises(FormulaError, match="drift= must be True or False"):
        flag(call, "drift", False)


def test_a_word_may_be_quoted():
    assert [word(parse_expression(text), "name=") for text in ("beta", "'beta'", "`beta`")] == ["beta"] * 3
    for text in ("1", "' '", "f(x)"):
        with pytest.raises(FormulaError, match="name= must be a name"):
            word(parse_expression(text), "name=")
