"""Totals, ambiguities, and the joining of deaths to a population."""

from math import inf

import numpy as np
import pandas as pd
import pytest

from inlapy.errors import DataError, InputError
from inlapy.io.registry import read, require_unique_cells, select, tidy


@pytest.fixture
def pair(write):
    return lambda deaths, people, **choices: read(write(deaths, "d.csv"), write(people, "p.csv"), **choices)


def cells(table, *columns):
    return table[list(columns or ("deaths", "exposure"))].fillna(-1).to_numpy().tolist()


def notes(table):
    return "\n".join(table.attrs["notes"])


def test_totals_and_unknown_ages_are_left_out_and_counted(write):
    table = read(write("age,Male,Female,Both sexes\n0-4,1,2,3\n5+,3,4,7\nUnknown,1,0,1\nAll ages,5,9,14\n"))
    assert table["deaths"].tolist() == [1, 2, 3, 4]
    assert "totals over sex ('total'): 4 rows with 11 deaths" in notes(table)
    assert "totals over age: 2 rows with 14 deaths, which is 3 more than their parts" in notes(table)
    assert "unknown age: 2 rows with 1 death." in notes(table)


def test_groups_that_contain_others_are_left_out(write):
    table = read(write("age,deaths\n0-4,3\n0,1\n1-4,2\n5-9,4\n5+,9\n10+,5\n"))
    assert cells(table, "age", "deaths") == [[0, 1], [1, 2], [5, 4], [10, 5]]
    with pytest.raises(DataError, match="overlap"):
        read(write("age,deaths\n0-9,3\n5-14,1\n"))


def test_leukaemia_is_not_a_total_and_an_unnamed_total_is_pointed_out(write):
    assert len(read(write("site,deaths\nALL,5\nAML,9\n"))) == 2
    path = write("region,year,deaths\nNorth,2000,100\nSouth,2000,200\nNorway,2000,300\n")
    assert "region=Norway equals the sum" in notes(read(path))
    assert read(path, sum_over="region")["deaths"].tolist() == [300]


def test_summing_causes_counts_their_population_once(write):
    text = "{},age,deaths,pop\nA,0-4,1,100\nB,0-4,2,{}\n"
    assert cells(read(write(text.format("site", 100)), sum_over="site")) == [[3, 100]]
    assert cells(read(write(text.format("region", 50)), sum_over="region")) == [[3, 150]]


@pytest.mark.parametrize(
    ("text", "message", "choice", "deaths"),
    [
        ("age,deaths\n0-4,-\n", "--dash", {"dash": "zero"}, 0),
        ("age\tdeaths\n0-4\t1.234\n", "--decimal", {"decimal": ","}, 1234),
        ("age;deaths\n0-4;1,234\n", "--decimal", {"decimal": ","}, 1.234),
        ("age,mortality\n0-4,0.5\n", "--column deaths=", {"columns": {"deaths": "mortality"}}, 0.5),
        ("age,cases,events\n0-4,1,2\n", "--column deaths=", {"columns": {"deaths": "Events"}}, 2),
        ("age,deaths\nbabies,7\n", "line 2.*--label age:babies=", {"labels": {"age": {"babies": 0}}}, 7),
        ("age,deaths\n0-4,few\n5+,1\n", "line 2.*'few'", {"labels": {"deaths": {"few": "3"}}}, 3),
        ("Rates per 100,000\n\nage,2000,2001\n0-4,5,5\n", "--measure", {"measure": "deaths"}, 5),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(write, text, message, choice, deaths):
    with pytest.raises(DataError, match=message):
        read(write(text))
    assert read(write(text), **choice)["deaths"].iloc[0] == deaths


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ({"dashes": "zero"}, "Did you mean 'dash'"),
        ({"dash": "nil"}, "zero, missing"),
        ({"columns": {"exposure": "peeple"}}, "Did you mean 'people'"),
        ({"columns": {"deaths": "cases"}}, "Unknown column 'cases'"),
        ({"labels": {"age": {"9": "9+"}}}, "no label '9'"),
        ({"where": {"regio": "A"}}, "Did you mean 'region'"),
        ({"where": {"region": "Nroth"}}, "Did you mean 'North'"),
        ({"sum_over": "sex"}, "Unknown column 'sex'"),
        ({"ages": "50-60"}, "No rows are left with ages 50-60"),
        ({"ages": "young"}, "range such as 0-89"),
    ],
)
def test_a_choice_that_does_not_apply_is_an_error(write, choice, message):
    with pytest.raises(InputError, match=message):
        read(write("region,age,deaths,people\nNorth,0-4,1,10\n"), **choice)


def test_a_negative_count_is_named_by_its_line(write):
    with pytest.raises(DataError, match=r"line 4: deaths .* is -2"):
        read(write("Title\nage,deaths\n0,1\n1,-2\n"))


def test_the_finer_file_is_regrouped_in_age_and_in_time(pair):
    table = pair("age,2000-01\n0-1,5\n2+,7\n", "age,2000,2001,2002\n0,1,2,3\n1,10,20,30\n2,4,4,4\n3+,100,200,300\n")
    assert cells(table, "age", "age_width", "year_width", "exposure") == [[0, 2, 2, 33], [2, inf, 2, 308]]
    assert "left out 2002" in notes(table)


def test_suppressed_parts_give_bounds_to_their_sum(pair):
    table = pair("age,deaths\n0,<5\n1,10\n2,0\n3,6\n", "age,population\n0-1,100\n2-3,200\n")
    assert cells(table, "deaths", "deaths_low", "deaths_high") == [[-1, 11, 14], [6, -1, -1]]


def test_a_group_with_an_absent_part_is_not_summed_short(pair):
    deaths, people = "age,deaths\n0,1\n1,2\n2,3\n4,9\n5,1\n", "age,population\n0-1,100\n2-3,200\n4-5,300\n6-7,400\n"
    assert cells(pair(deaths, people)) == [[3, 100], [-1, 200], [10, 300]]
    assert cells(pair(deaths, people, absent_as_zero=True)) == [[3, 100], [3, 200], [10, 300], [0, 400]]


def test_deaths_that_stop_inside_an_open_group_are_not_set_against_all_of_it(pair):
    table = pair("age,deaths\n80-84,1\n85-89,2\n", "age,population\n80-84,100\n85+,200\n")
    assert cells(table) == [[1, 100], [-1, 200]]


def test_regions_are_matched_by_label_whatever_their_order_name_and_zeros(pair):
    table = pair("county,deaths\n01001,1\n01003,2\n01005,3\n", "fips,population\n1003,20\n1001,10\n")
    assert cells(table, "county", "exposure") == [["01001", 10], ["01003", 20], ["01005", -1]]
    assert "no population for 1 row with 3 deaths" in notes(table)


@pytest.mark.parametrize(("day", "expected"), [("31.12.", [[2, 15], [3, 30]]), ("01.01.", [[1, 15], [2, 30]])])
def test_mid_year_population(pair, day, expected):
    deaths, people = "year,deaths\n2000,1\n2001,2\n2002,3\n", f"year,pop\n{day}2000,10\n{day}2001,20\n{day}2002,40\n"
    assert "--mid-year" in notes(pair(deaths, people))
    assert cells(pair(deaths, people, mid_year=True)) == expected


def test_mid_year_needs_to_know_the_day(write):
    path = write("year,deaths,pop\n2000,1,10\n2001,2,20\n")
    with pytest.raises(DataError, match="--population-date"):
        read(path, mid_year=True)
    assert cells(read(path, mid_year=True, population_date="end")) == [[1, -1], [2, 15]]


def test_one_sex_is_never_set_against_the_population_of_both(pair):
    deaths, people = "age,male,female\n0-4,1,2\n", "age,population\n0-4,100\n"
    assert cells(pair(deaths, people), "sex", "deaths") == [["total", 3]]
    with pytest.raises(DataError, match="not split by sex"):
        pair(deaths, people, where={"sex": "male"})


def test_deaths_without_sex_take_both_sexes_or_the_one_chosen(pair):
    deaths, people = "age,deaths\n0-4,3\n", "age,male,female\n0-4,100,200\n"
    assert cells(pair(deaths, people)) == [[3, 300]]
    assert cells(pair(deaths, people, where={"sex": "male"})) == [[3, 100]]


def test_only_causes_share_a_population_unasked(pair):
    deaths, people = "{},age,deaths\nA,0-4,1\nB,0-4,2\n", "age,population\n0-4,100\n"
    assert cells(pair(deaths.format("site"), people)) == [[1, 100], [2, 100]]
    with pytest.raises(DataError, match="--sum-over region"):
        pair(deaths.format("region"), people, where={"region": "A"})
    assert cells(pair(deaths.format("region"), people, sum_over="region")) == [[3, 100]]
    assert len(pair(deaths.format("region"), people, same_population="region")) == 2


def test_years_that_could_start_periods(pair):
    deaths = "year,deaths\n2000,1\n2002,2\n2004,3\n"
    people = "year,pop\n" + "".join(f"{year},10\n" for year in range(2000, 2006))
    with pytest.raises(DataError, match="--year-width"):
        pair(deaths, people)
    assert [pair(deaths, people, year_width=width)["exposure"].sum() for width in (1, 2)] == [30, 60]


@pytest.mark.parametrize(
    ("people", "message"),
    [
        ("age,year,pop\n0-4,1990,5\n", r"No year has both deaths \(2000\) and population \(1990\)"),
        ("age,year,pop\n0-4,2000,5\n0-4,2000,6\n", "p.csv: 2 rows share the cell"),
        ("variant,age,year,pop\nlow,0-4,2000,5\nhigh,0-4,2000,6\n", "--where variant="),
        ("year,pop\n2000,5\n", "split by age"),
    ],
)
def test_a_population_that_does_not_fit(pair, people, message):
    with pytest.raises(DataError, match=message):
        pair("age,year,deaths\n0-4,2000,1\n5+,2000,1\n", people)


@pytest.fixture
def frame():
    columns = {"Sex": ["F", "F", "M", "Total"], "Age group": ["<5", "5+", "<5", "<5"], "Year": 2000}
    return pd.DataFrame(columns | {"Cases": [1, 2, 3, 4], "Pop": 9.5, "GDP": [0.1, 0.2, 0.3, 0.4]}, index=[7, 8, 9, 10])


def test_tidy_names_and_parses_and_keeps_the_rest(frame):
    before = frame.copy()
    table = tidy(frame)
    assert list(table.columns) == ["sex", "age", "age_width", "year", "year_width", "deaths", "exposure", "GDP"]
    assert table.loc[8].tolist() == ["female", 5, inf, 2000, 1, 2, 9.5, 0.2]
    pd.testing.assert_frame_equal(frame, before)
    pd.testing.assert_frame_equal(tidy(table), table)
    assert tidy(table).attrs == table.attrs
    assert tidy(frame, where={"sex": "total"})["deaths"].tolist() == [4]


def test_the_tidy_table_reads_back_as_itself(write):
    table = read(write("region,age,period,deaths,pop\n01,0-4,1958-62,<5,1.5\n01,5+,1958-62,0,\n"))
    pd.testing.assert_frame_equal(read(write(table.to_csv(index=False))), table)


def test_select():
    table = pd.DataFrame({"region": ["01", "02", "03"], "age": [0, 80, 85], "age_width": [80, 5, inf], "year": 2000})
    assert select(table, {"Region": [1, "3"]}).index.tolist() == [0, 2]
    assert select(table, {"region": "01,02"}, ages="5+", years="1999-01").index.tolist() == [1]
    assert "85+ reaches past 89" in notes(select(table, ages=(0, 89)))
    assert table.attrs == {}
    with pytest.raises(DataError, match="The table has 2000"):
        select(table, years=2001)


def test_duplicate_cells_name_the_column_that_tells_them_apart():
    table = pd.DataFrame({"x": np.arange(4) / 3, "sex": ["female", "male"] * 2, "age": [0, 0, 5, 5], "deaths": 1})
    require_unique_cells(table, ["sex", "age"])
    with pytest.raises(DataError, match=r"age=0.*--where sex=female.*--group sex"):
        require_unique_cells(table, ["age"])
    with pytest.raises(DataError, match="No column tells them apart"):
        require_unique_cells(table.drop(columns="sex"), ["age"])


@pytest.mark.parametrize(
    ("text", "choices", "expected"),
    [
        ("age,Deaths (thousands),Population (millions)\n0-4,1.5,2.5\n", {}, [1500, 2_500_000]),
        ("age,deaths,pop_thousands\n0-4,1,2.5\n", {}, [1, 2500]),
        ("age,deaths,Population (x1000)\n0-4,1,2.5\n", {}, [1, 2500]),
        ("age,deaths,Person-years (100 000s)\n0-4,1,2.5\n", {}, [1, 250_000]),
        ("age,deaths,Souls ('000)\n0-4,1,2.5\n", {"columns": {"exposure": "Souls ('000)"}}, [1, 2500]),
        ("Population in thousands\nage,deaths,population\n0-4,1,2.5\n", {}, [1, 2500]),
        ("Thousand Oaks\nage,deaths,population\n0-4,1,2.5\n", {}, [1, 2.5]),
    ],
)
def test_counts_in_thousands_and_millions(write, text, choices, expected):
    assert cells(read(write(text), **choices)) == [expected]


@pytest.mark.parametrize(
    "people",
    [
        "In thousands\nage,population\n0-4,2500\n",
        "age,Residents (thousands)\n0-4,2500\n",
        "Population (thousands)\nage,pop_male,pop_female\n0-4,1000,1500\n",
        "Population in millions\nage,2000\n0-4,2.5\n",
    ],
)
def test_a_population_file_in_thousands_or_millions(pair, people):
    assert cells(pair("age,deaths\n0-4,1\n", people)) == [[1, 2_500_000]]


def test_a_unit_that_may_be_that_of_either_column_is_pointed_out(write):
    table = read(write("Deaths and population (thousands)\nage,deaths,population\n0-4,1,2.5\n"))
    assert cells(table) == [[1, 2.5]] and "units of 1,000, but not of which column" in notes(table)


@pytest.mark.parametrize("heading", ["Deaths (Per 100 000)", "Deaths (rate)", "Incidence (ASR)", "Cases (per million)"])
def test_a_rate_is_not_read_as_deaths(write, heading):
    assert "deaths" not in read(write(f"age,{heading},pop\n0-4,12,100\n"))
    for choices in ({}, {"columns": {"deaths": heading}}):
        with pytest.raises(DataError, match="download"):
            read(write(f"age,{heading}\n0-4,12\n"), **choices)


def test_an_incidence_with_fractions_may_be_a_rate(write):
    assert "cannot use rates" in notes(read(write("age,Incidence\n0-4,1.5\n")))
    assert "cannot use rates" not in notes(read(write("age,Incidence\n0-4,15\n")))


def test_a_place_at_diagnosis_is_not_a_cause(write, pair):
    path = write("county at diagnosis,deaths,pop\nA,1,100\nB,2,50\n")
    assert cells(read(path, sum_over="county at diagnosis")) == [[3, 150]]
    with pytest.raises(DataError, match="split by county_at_diagnosis"):
        pair("county at diagnosis,age,deaths\nA,0-4,1\nB,0-4,2\n", "age,pop\n0-4,150\n")
