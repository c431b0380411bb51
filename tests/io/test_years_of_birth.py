"""Years of birth never pass for the calendar years of the events."""

import pytest

from inlapy.errors import DataError
from inlapy.io.registry import read

WIDE = "50-54,1,2\n55-59,3,4\n"
LONG = "1900,50-54,1\n1905,50-54,2\n1900,55-59,3\n1905,55-59,4\n"


@pytest.mark.parametrize("corner", ["Age/Year of birth", "Age \\ Cohort", "Alter/Geburtsjahr"])
def test_a_corner_names_them(write, corner):
    path = write(f"{corner},1900,1905\n{WIDE}")
    found = read(path)
    assert "year" not in found
    assert found.groupby("cohort")["deaths"].sum().to_dict() == {1900: 4, 1905: 6}
    assert set(read(path, across="year")["year"]) == {1900, 1905}


def test_a_corner_need_not_be_beside_the_values(write):
    found = read(write("Age/Year of birth,Region,1900,1905\n50-54,North,1,2\n55-59,North,3,4\n"))
    assert found[["cohort", "age"]].to_numpy().tolist() == [[1900, 50], [1905, 50], [1900, 55], [1905, 55]]


@pytest.mark.parametrize("heading", ["Year of birth", "Année de naissance", "Generation", "Jahrgang", "födelseår"])
def test_a_heading_names_them(write, heading):
    found = read(write(f"{heading},Age,Deaths\n{LONG}"))
    assert "year" not in found
    assert found.groupby(found.columns[0])["deaths"].sum().to_dict() == {1900: 4, 1905: 6}


@pytest.mark.parametrize(
    "top",
    [
        "Deaths by age and year of birth\nAge,1900,1905",
        "Deaths by birth cohort\n\nAge,1900-04,1905-09",
        ",Year of birth,\nAge,1900,1905",
        "Age,Born 1900,Born 1905",
    ],
)
def test_a_title_over_a_wide_table_stops_the_reading(write, top):
    path = write(f"{top}\n{WIDE}")
    with pytest.raises(DataError, match=r"years of birth.*--across year"):
        read(path)
    assert set(read(path, across="year")["year"]) == {1900, 1905}
    assert "year" not in read(path, across="cohort")


@pytest.mark.parametrize(("title", "heading"), [("Deaths by year of birth\n", "Year"), ("", "Year (birth)")])
def test_so_does_one_over_a_long_table(write, title, heading):
    path = write(f"{title}{heading},Age,Deaths\n{LONG}")
    with pytest.raises(DataError, match=r"years of birth.*--column \"?year=Year"):
        read(path)
    assert set(read(path, columns={"year": heading})["year"]) == {1900, 1905}


@pytest.mark.parametrize(
    "text",
    [
        "Deaths by year of birth (age reached)\nAge,2018,2019\n90,1,2\n91,3,4\n",
        "Deaths in the nurses' cohort, by country of birth\nAge,2018,2019\n0,1,2\n1-4,3,4\n",
        ",Males,,Females,\nYear of birth,2018,2019,2018,2019\n1950,1,2,3,4\n1951,1,2,3,4\n",
        "Deaths by year of birth\nYear,Year of birth,Age,Deaths\n2018,2018,0,1\n2019,2019,0,2\n",
    ],
)
def test_calendar_years_are_still_read(write, text):
    assert set(read(write(text))["year"]) == {2018, 2019}
