import re

import numpy as np
import pandas as pd
import pytest

from inlapy.errors import DataError, FormulaError
from inlapy.formula.frame import Frame
from inlapy.formula.syntax import parse_expression

TABLE = pd.DataFrame({"age": [1, 4, 16], "dose": [0.0, None, 2.0], "sex": ["f", " m ", "f"]}, index=[10, 11, 12])


def numbers(text, table=TABLE, **options):
    return Frame(table).numbers(parse_expression(text), **options)


def labels(column):
    return Frame(pd.DataFrame({"x": column})).labels(parse_expression("x")).tolist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2", [2, 2, 2]),
        ("20 - age - 1", [18, 15, 3]),
        ("I(-age ** 2 / 2 * 4)", [-2, -32, -512]),
        ("age ** -1", [1, 0.25, 0.0625]),
        ("sqrt(age) + log(exp(1))", [2, 3, 5]),
        ("age - mean(age)", [-6, -3, 9]),
        ("maximum(mean(age) - age, 0)", [6, 3, 0]),
        ("minimum(abs(3 - age), 5)", [2, 1, 5]),
        ("mean(dose)", [1, 1, 1]),
    ],
)
def test_arithmetic(text, expected):
    np.testing.assert_allclose(numbers(text), expected)


def test_new_rows_reuse_the_fitted_means():
    fitted, node = Frame(TABLE), parse_expression("age - mean(age)")
    fitted.numbers(node)
    assert Frame(pd.DataFrame({"age": [100]}), fitted.means).numbers(node).tolist() == [93]


def test_columns_that_differ_only_in_spacing_have_their_own_means():
    table = pd.DataFrame({"a b": [1.0], "a  b": [5.0]})
    assert numbers("mean(`a  b`) - mean(`a b`)", table).tolist() == [4]


def test_a_mean_leaves_out_missing_cells_but_not_invalid_results():
    with pytest.raises(DataError, match="row 10"):
        numbers("age - mean(log(age - 2))")


@pytest.mark.parametrize(
    "column",
    [
        pd.array([1, None, 0], dtype="Int64"),
        pd.array([True, None, False], dtype="boolean"),
        pd.Categorical([1, None, 0]),
        pd.array([" 1", "  ", "0e3"], dtype="string"),
        pd.array(["1", None, "0"], dtype="string"),
        np.array([1, None, "0"], dtype=object),
    ],
)
def test_any_column_of_numbers_is_read(column):
    np.testing.assert_array_equal(numbers("x", pd.DataFrame({"x": column}), missing_allowed=True), [1, np.nan, 0])


def test_allowing_missing_cells_excuses_nothing_else():
    np.testing.assert_array_equal(numbers("dose + 1", missing_allowed=True), [1, np.nan, 3])
    with pytest.raises(DataError, match=r"row 10 .* has -inf"):
        numbers("log(dose)", missing_allowed=True)


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("agee", FormulaError, "Unknown column 'agee'. Did you mean 'age'?"),
        ("lg(age)", FormulaError, "Did you mean 'log'?"),
        ("log(age, 10)", FormulaError, "log() takes 1 argument and no options"),
        ("maximum(age)", FormulaError, "takes 2 arguments"),
        ("'age'", FormulaError, "without quotes"),
        ("sex", DataError, "must hold numbers, but row 10 (age=1, dose=0, sex=f) has 'f' (3 rows in all)"),
        ("dose", DataError, "row 11 (age=4, dose=no value, sex= m ) has no value."),
        ("1 / (age - 16)", DataError, "'1 / (age - 16)' must be a finite number, but row 12"),
    ],
)
def test_errors_name_the_cause(text, error, message):
    with pytest.raises(error, match=re.escape(message)):
        numbers(text)


@pytest.mark.parametrize("column", [pd.to_timedelta(["1D"]), [1j]])
def test_dates_and_complex_numbers_are_not_read_as_plain_numbers(column):
    with pytest.raises(DataError, match="Convert it to plain numbers"):
        numbers("x", pd.DataFrame({"x": column}))


@pytest.mark.parametrize(
    ("column", "expected"),
    [
        (["09161", " b "], ["09161", "b"]),
        ([True, False], ["True", "False"]),
        ([0.1 + 0.2, 0.3, 0.3 - 0.1 - 0.2], [0.3, 0.3, 0]),
        ([10**15 + 1, 10**15], [10**15 + 1, 10**15]),
        ([10**15 + 1, 10**15, 1, 0.5], [10**15 + 1, 10**15, 1, 0.5]),
        (pd.Categorical([5, 1]), [5, 1]),
    ],
)
def test_labels(column, expected):
    assert labels(column) == expected


@pytest.mark.parametrize("column", [["a", None], ["a", " "], [1.0, None]])
def test_an_empty_label_is_refused(column):
    with pytest.raises(DataError, match="row 1"):
        labels(column)


def test_codes_too_long_for_a_float_are_not_merged():
    with pytest.raises(DataError, match="as text"):
        labels([2**60, 2**60 + 1])


def test_a_repeated_column_name_is_refused():
    with pytest.raises(DataError, match="more than one column called 'age'"):
        numbers("age", TABLE[["age", "age"]])


def test_a_categorical_column_keeps_its_order():
    frame = Frame(TABLE.assign(size=pd.Categorical(["low", "high", "low"], ["low", "high"])))
    assert frame.categories(parse_expression("size")) == ["low", "high"]
    assert frame.categories(parse_expression("sex")) is None
