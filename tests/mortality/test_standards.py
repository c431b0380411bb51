import numpy as np
import pandas as pd
import pytest

from inlapy import InputError
from inlapy.mortality.standards import STANDARDS, regroup

TO_85_PLUS = np.append(np.arange(0.0, 90, 5), np.inf)


def test_the_published_totals():
    assert {name: (len(weights), sum(weights)) for name, (_, weights) in STANDARDS.items()} == {
        "who": (21, 100_035),
        "segi": (18, 100_000),
        "european": (20, 100_000),
    }


def test_an_open_group_takes_all_later_weight():
    european = regroup("European 2013", TO_85_PLUS)
    assert european.values[[0, 7, 16, 17]] == pytest.approx([0.05, 0.07, 0.025, 0.025])
    assert european.span == "0+"
    # The WHO standard million, as SEER gives it.
    assert 1e6 * regroup("who", TO_85_PLUS).values[[0, 9, 17]] == pytest.approx([88_569, 60_379, 6348], abs=1)
    assert regroup("segi", TO_85_PLUS).notes == []


def test_finer_ages_keep_each_groups_total():
    single = regroup("segi", np.append(np.arange(101.0), np.inf))
    assert np.add.reduceat(single.values, np.arange(0, 90, 5)) == pytest.approx(np.array(STANDARDS["segi"][1]) / 1e5)
    assert single.values[85:90].sum() == pytest.approx(0.005 * 440 / 635)
    assert single.pools.tolist() == np.minimum(np.arange(len(single.pools)) // 5, 17).tolist()
    assert regroup("european", np.array([0, 1, 5, 15, np.inf])).values == pytest.approx([0.01, 0.04, 0.11, 0.84])


def test_truncation_is_stated():
    middle = regroup("segi", TO_85_PLUS, (35, 64))
    assert middle.values[7:13] == pytest.approx(np.array([6, 6, 6, 5, 4, 4]) / 31)
    assert middle.span == "35-64"
    assert "31.00%" in middle.notes[0]
    cut = regroup("european", np.arange(0.0, 95, 5))
    assert cut.span == "0-89"
    assert cut.values[0] == pytest.approx(5 / 99)


@pytest.mark.parametrize(
    ("given", "values", "span"),
    [
        ([1, 1, 2], [0.25, 0.25, 0.5], "30+"),
        (pd.Series([1, 1, 2]), [0.25, 0.25, 0.5], "30+"),
        ({40: 3, 30: 1}, [0.25, 0.75, 0], "30-49"),
        (pd.Series({30: 1, 35: 1, 40: 2, 50: 3, 70: 1}), [0.25, 0.25, 0.5], "30+"),
        (pd.DataFrame({"age": [20], "weight": [7], "age_width": [30]}), [0.5, 0.5, 0], "30-49"),
    ],
)
def test_own_weights(given, values, span):
    own = regroup(given, np.array([30, 40, 50, np.inf]))
    assert own.values == pytest.approx(values)
    assert own.span == span


def test_weights_indexed_by_single_ages_keep_their_ages():
    own = regroup(pd.Series([1, 3, 4], pd.RangeIndex(31, 34, name="age")), np.arange(30.0, 34))
    assert own.values == pytest.approx([0, 0.25, 0.75])
    assert own.span == "31-32"


def test_fitted_ages_that_a_standard_lacks_are_noted():
    to_85 = dict.fromkeys(range(0, 90, 5), 1)
    assert regroup(to_85, TO_85_PLUS).notes == []
    assert "beyond ages 0-89" in regroup(to_85, np.append(np.arange(0.0, 100, 5), np.inf)).notes[0]


@pytest.mark.parametrize(
    ("given", "ages", "message"),
    [
        ("europe", None, "Did you mean 'european'"),
        ([1, 2, 3], None, "each of the 18 fitted age groups"),
        ({0: 1, 5: -1}, None, "not negative"),
        ({"young": 1}, None, "first ages"),
        ("who", (37, 64), "inside the fitted age group 35-39"),
        ("who", (0, 89), r"inside the fitted age group 85\+"),
        ("who", 65, "first and the last age"),
        (pd.DataFrame({"age": [0, 10], "weight": 1, "age_width": 5}), None, "without gap"),
    ],
)
def test_mismatches_are_refused(given, ages, message):
    with pytest.raises(InputError, match=message):
        regroup(given, TO_85_PLUS, ages)
