import pytest

from inlapy.errors import FormulaError
from inlapy.formula.syntax import parse_expression, parse_sides
from inlapy.support.limits import MAX_FORMULA_LENGTH


def shape(node):
    if node.kind in ("name", "constant"):
        return node.value if node.kind == "name" else repr(node.value)
    options = (f"{name}={shape(value)}" for name, value in node.options.items())
    return f"{node.value}[{', '.join([*map(shape, node.arguments), *options])}]"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a + b - c", "+[a, b, negate[c]]"),
        ("a - (b - c)", "+[a, negate[+[b, negate[c]]]]"),
        ("a + b * c / d", "+[a, /[*[b, c], d]]"),
        ("-a ** 2", "negate[**[a, 2.0]]"),
        ("a ** b ** c", "**[a, **[b, c]]"),
        ("+a", "a"),
        ("f(1e-3, .5, 2., 007)", "f[0.001, 0.5, 2.0, 7.0]"),
        ("f(x, name='a ~ #b', other=\"it's\",)", "f[x, name='a ~ #b', other=\"it's\"]"),
        ("f(a=None, b=NULL, c=True, d=FALSE)", "f[a=None, b=None, c=True, d=False]"),
        ("`age group` + `a+b` + `True`", "+[age group, a+b, True]"),
        ("lambda + class + in + _0", "+[lambda, class, in, _0]"),
        ("person.years + år + \N{MICRO SIGN}", "+[person.years, år, \N{MICRO SIGN}]"),
        ("\n a  # first\r\n\t+ b\n", "+[a, b]"),
    ],
)
def test_grammar(text, expected):
    assert shape(parse_expression(text)) == expected


def test_a_node_remembers_how_it_was_written():
    response, right = parse_sides("`all deaths` ~ 1 + rw1(year\n   - age)")
    assert response.text == "all deaths"
    assert right.arguments[1].text == "rw1(year - age)"


@pytest.mark.parametrize(
    ("text", "message", "marks"),
    [
        ("y ~ x^2", "I(x**2)", "     ^"),
        ("y ~ (1 | g)", "iid(group)", "       ^"),
        ("y ~ a $ b", "backticks", "      ^"),
        ("y ~ `a + b", "quote is never closed", "    ^"),
        ("y ~ f(name='a)", "quote is never closed", "           ^"),
        ("y ~ f(g(x)", "bracket is never closed", "     ^"),
        ("y ~ x)", "never opened", "     ^"),
        ("y ~ a + * b", "missing", "        ^"),
        ("y ~ age year", "missing", "        ^^^^"),
        ("y ~ rw1(age sum=1)", "missing", "            ^^^"),
        ("y ~ rw1(age) rw1(year)", "missing", "             ^^^"),
        ("y ~ 2x", "missing", "     ^"),
        ("y ~ a +", "missing", "      ^"),
        ("y ~ f(a=1, a=2)", "given twice", "           ^"),
        ("y ~ f('a'=1)", "name=value", "      ^^^^^"),
        ("y ~ f(**a)", "name=value", "      ^^^"),
        ("y ~ f(*a)", "not a term", "      ^^"),
        ("y ~ a, b", "not a term", "    ^^^^"),
        ("y ~ f(a)(b)", "not a term", "    ^^^^^^^"),
        ("y ~ 2(a)", "not a term", "    ^^^^"),
        ("y + x", "exactly one '~'", "^"),
        ("y ~ a ~ b", "exactly one '~'", "      ^"),
        ("~ x", "needs a response", "^"),
        ("y ~", "needs a response", "  ^"),
    ],
)
def test_syntax_errors_mark_the_place(text, message, marks):
    with pytest.raises(FormulaError) as caught:
        parse_sides(text)
    wording, line, underline = str(caught.value).split("\n")
    assert message in wording
    assert (line, underline) == (f"    {text}", f"    {marks}")


@pytest.mark.parametrize("text", ["y ~ 1\n\t+ år ^ 2\n + b", "y ~ " + "a + " * 200 + "b ^ 2" + " + c" * 200])
def test_only_the_offending_stretch_is_shown(text):
    with pytest.raises(FormulaError) as caught:
        parse_sides(text)
    _, line, underline = str(caught.value).split("\n")
    assert line[len(underline) - 1] == "^"
    assert len(line) < 210


def test_a_value_after_an_option_is_explained():
    with pytest.raises(FormulaError, match="go before the options"):
        parse_sides("y ~ rw1(name='a', age)")


def test_a_long_sum_is_not_a_deep_one():
    assert len(parse_sides("y ~ " + " + ".join(f"x{i}" for i in range(500)))[1].arguments) == 500


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ " + "(" * 500 + "x" + ")" * 500, "nested"),
        ("y ~ " + "-" * 15_000 + "x", "nested"),
        ("y ~ " + "x*" * 9000 + "x", "nested"),
        ("y ~ " + "x**" * 6000 + "x", "nested"),
        ("y ~ " + "x" * MAX_FORMULA_LENGTH, "the limit is"),
        (None, "not NoneType"),
        ("", "exactly one"),
    ],
    ids=["brackets", "signs", "products", "powers", "length", "type", "empty"],
)
def test_input_beyond_the_limits_is_refused(text, message):
    with pytest.raises(FormulaError, match=message):
        parse_sides(text)
