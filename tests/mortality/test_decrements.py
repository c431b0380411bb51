"""The life table's arithmetic, against tables worked by hand and against integrals of known hazards."""

import numpy as np
import pytest
from scipy.integrate import quad

from inlapy.mortality.life_tables.decrements import Decrements, extrapolated, years_lived_by_the_dying

ABRIDGED = np.array([0.0, 1, *range(5, 115, 5)])


def table(ages, rates, last=np.inf, female=0.5, a0=None):
    ages, rates = np.asarray(ages, dtype=float), np.asarray(rates, dtype=float)[:, None]
    widths = np.append(np.diff(ages), last)
    return Decrements(ages, widths, rates, years_lived_by_the_dying(ages, widths, rates, female, a0))


def gompertz(age):
    return np.exp(-3e-5 / 0.1 * np.expm1(0.1 * age))


def integral(survival, start, end=140):
    return quad(survival, start, min(end, 140), epsabs=0)[0]


def gompertz_rates(ages):
    ends = np.append(ages[1:], 140)
    return [(gompertz(a) - gompertz(b)) / integral(gompertz, a, b) for a, b in zip(ages, ends, strict=True)]


def test_three_ages_by_hand():
    own = table([0, 1, 2], [0.125, 0.5, 2.0], a0=0.2)
    # q0 = 0.125 / 1.1 = 5/44 and q1 = 0.5 / 1.25, so L = 40/44, 39/44 x 0.8 and 39/44 x 0.6 / 2.
    assert own.qx[:, 0] == pytest.approx([5 / 44, 0.4, 1])
    assert own.lx[:, 0] == pytest.approx([1, 39 / 44, 23.4 / 44])
    assert own.ax[:, 0] == pytest.approx([0.2, 0.5, 0.5])
    assert own.ex[:, 0] == pytest.approx([(40 + 31.2 + 11.7) / 44, 1.1, 0.5])
    assert own.annuity(0, 0.1, 0, 3) == pytest.approx(1 + 39 / 44 / 1.1 + 23.4 / 44 / 1.21)


@pytest.mark.parametrize(
    ("m0", "female", "a0", "a1"),
    [
        (0.004, 1, 0.14903 - 2.05527 * 0.004, 1.522 - 1.518 * 0.004),
        (0.004, 0, 0.14929 - 1.99545 * 0.004, 1.651 - 2.816 * 0.004),
        (0.05, 1, 0.04667 + 3.88089 * 0.05, 1.522 - 1.518 * 0.05),
        (0.05, 0, 0.02832 + 3.26021 * 0.05, 1.651 - 2.816 * 0.05),
    ],
)
def test_childhood_follows_the_published_rules(m0, female, a0, a1):
    assert table([0, 1, 5], [m0, 0.001, 0.02], female=female).ax[:2, 0] == pytest.approx([a0, a1], abs=1e-4)


def test_a_constant_hazard_is_exact_in_wide_groups():
    own = table([20, 25, 30, 40, 60], [0.3] * 5)
    assert own.lx[:, 0] == pytest.approx(np.exp(-0.3 * (own.ages - 20)))
    assert own.ex[:, 0] == pytest.approx(1 / 0.3)


@pytest.mark.parametrize(("ages", "tolerance"), [(np.arange(111.0), 0.002), (ABRIDGED, 0.01)])
@pytest.mark.parametrize("age", [0, 65, 67.5, 83])
def test_gompertz_expectancy_and_annuities(ages, tolerance, age):
    own = table(ages, gompertz_rates(ages))
    assert own.expectancy(age) == pytest.approx(integral(gompertz, age) / gompertz(age), abs=3 * tolerance)
    payments = 1.03 ** -np.arange(130) * gompertz(age + np.arange(130)) / gompertz(age)
    for first, count in ((0, None), (1, None), (0, 10), (6, 4)):
        exact = payments[first:][:count].sum()
        assert own.annuity(age, 0.03, first, count) == pytest.approx(exact, abs=3 * tolerance)


def test_an_open_group_pays_a_geometric_series():
    own, ratio = table([60], [0.1]), np.exp(-0.1) / 1.02
    assert own.annuity(60, 0.02, 1, None) == pytest.approx(sum(ratio**k for k in range(1, 2000)))
    assert own.annuity(60, 0.02, 0, 7) == pytest.approx(sum(ratio**k for k in range(7)))


def test_a_closed_table_gives_partial_expectancy():
    ages = np.arange(65.0)
    found = table(ages, gompertz_rates(np.arange(66.0))[:-1], last=1).ex[0, 0]
    # Under this hazard the dying live up to 0.1 / 12 of a year more than the half that is assumed.
    assert 0 < integral(gompertz, 0, 65) - found < 0.1 / 12 * (1 - gompertz(65))


def test_huge_rates_leave_a_coherent_table():
    own = table([100, 101, 102, 103], [0.5, 9.0, 0.4, 0.8])
    assert own.qx[1, 0] == pytest.approx(1)
    assert own.lx[2:, 0] == pytest.approx(0, abs=1e-12)
    assert own.ex[1:, 0] == pytest.approx([1 / 9, 1 / 1.2 + (1 - 0.4 / 1.2) / 0.8, 1 / 0.8])


def test_extrapolation_continues_a_logistic_curve():
    def curve(age):
        return 1 / (1 + np.exp(12 - 0.12 * (age + 0.5)))

    ages = np.arange(60.0, 90)
    longer, widths, rates = extrapolated(ages, np.ones(30), curve(ages)[:, None])
    assert longer.tolist() == list(range(60, 111))
    assert np.isinf(widths[-1])
    assert rates[:, 0] == pytest.approx(curve(longer))
