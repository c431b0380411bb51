from math import inf

import pytest

from inlapy.io.labels.ages import parse_age, parse_ages
from inlapy.io.labels.names import role_of
from inlapy.io.labels.periods import parse_period, parse_periods
from inlapy.io.labels.sexes import parse_sexes
from inlapy.io.reading import TOTAL, UNKNOWN, Choices, Reading


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("0-4|00-04 years|0 \u2013 4|0 to 4|Y_LT5|<5|under 5|[0,5)|0_4|Age 0-4|0 bis unter 5 Jahre|0~4\u6b73", (0, 5)),
        ("<1|< 1 year|Less than 1 year|unter 1 Jahr|Y_LT1|00 years|Y_LT1:Less than 1 year|Menos de 1 año", (0, 1)),
        ("85+|85 and over|85 years or over|85 Jahre und älter|>=85|Y_GE85|85-|85 ans et plus|>84|85plus", (85, inf)),
        ("7 years|Y7|7-Jährige|7-J\ufffdhrige|7-year-olds", (7, 1)),
        ("Y5-9|From 5 to 9 years|De 5 a 9 años|5-<10", (5, 5)),
        ("Total|All ages|Insgesamt|TOTAL", (TOTAL, 1)),
        ("Unknown|Not Stated|UNK|Alter unbekannt|999|", (UNKNOWN, 1)),
    ],
)
def test_ages(labels, expected):
    assert {label: parse_age(label)[:2] for label in labels.split("|")} == dict.fromkeys(labels.split("|"), expected)


@pytest.mark.parametrize("label", ["9-5", "1990", "-3", "(0,5]", "1-6 days", "adults", "5 months", "<0"])
def test_what_is_no_age(label):
    assert parse_age(label) is None


@pytest.mark.parametrize(
    ("labels", "widths"),
    [
        ("0 1 2 4 5", [1, 1, 1, 1, 1]),
        ("0 1 5 10 15", [1, 4, 5, 5, 5]),
        ("70 75 80 85", [5, 5, 5, inf]),
        ("0 15 45 65+", [15, 30, 20, inf]),
        ("0 1-4 5-9 10", [1, 4, 5, inf]),
        ("0-5 5-10 10-15 15+", [5, 5, 5, inf]),
        ("0- 1- 5- 15-", [1, 4, 10, inf]),
        ("65-69 70+ 65-", [5, inf, inf]),
        ("0 04-Jan 5-Sep Oct-14 15-19", [1, 4, 5, 5, 5]),
        ("0-4 45421 14.10.2024 15+", [5, 5, 5, inf]),
    ],
)
def test_widths_of_ages_in_a_column(labels, widths):
    assert [age.width for age in parse_ages(labels.split(), Reading(""))] == widths


def test_the_last_age_can_be_chosen():
    assert parse_ages(["98", "99"], Reading("", Choices(last_age="open")))[-1].width == inf
    assert parse_ages(["80", "85"], Reading("", Choices(last_age="closed")))[-1].width == 5


def test_over_an_age_starts_where_the_last_group_ends():
    assert [parse_ages([group, "over 85"], Reading(""))[-1].lower for group in ("80-84", "81-85")] == [85, 86]


@pytest.mark.parametrize(
    ("label", "expected"),
    [
        ("1958-62", (1958, 5, None)),
        ("1998\u20132002", (1998, 5, None)),
        ("1998-02", (1998, 5, None)),
        ("2019/20", (2019, 1, None)),
        ("31.12.1999", (1999, 1, "end")),
        ("2020-01-01", (2020, 1, "start")),
        ("1 July 2020", (2020, 1, "middle")),
    ],
)
def test_periods(label, expected):
    assert parse_period(label)[:3] == expected


def test_a_column_of_periods():
    assert [period.lower for period in parse_periods(["03-07", "93-97", "98-02"], Reading(""))] == [2003, 1993, 1998]
    assert [period[:2] for period in parse_periods(["X2021", "2022 (provisional)"], Reading(""))] == [
        (2021, 1),
        (2022, 1),
    ]
    assert parse_periods(["98-02", "2024-03-07", "2020-01"], Reading(""))[1:] == [None, None]


@pytest.mark.parametrize("labels", ["M F", "Men Women", "m\ufffdnnlich weiblich", "H M", "H F", "1 2", "MALES females"])
def test_sexes(labels):
    assert parse_sexes([*labels.split(), "Male and female"], Reading("")) == ["male", "female", "total"]


def test_initials_that_are_dutch_or_spanish_get_a_note():
    reading = Reading("")
    assert parse_sexes(["V", "M"], reading) == ["female", "male"]
    assert "Spanish" in reading.notes[0]


def test_zero_and_one_are_not_guessed():
    reading = Reading("")
    assert parse_sexes(["0", "1"], reading) == ["0", "1"]
    assert "--label sex:0=" in reading.notes[0]


@pytest.mark.parametrize(
    ("names", "role"),
    [
        ("AGE (Labels)|Five-Year Age Groups|age_group|Altersjahre", "age"),
        ("Year Code|TIME_PERIOD|Year of diagnosis", "year"),
        ("Number of deaths|Cases|Sterbefälle", "deaths"),
        ("Person-years|pyrs|Bevölkerung|Population at risk", "exposure"),
        ("Age Adjusted Rate|Crude Rate Standard Error|% of Total Deaths", "derived"),
        ("smoking_rate|stage|average|Deaths (per 100,000)|birth year|expected", None),
    ],
)
def test_names_of_columns(names, role):
    assert {name: role_of(name) for name in names.split("|")} == dict.fromkeys(names.split("|"), role)
