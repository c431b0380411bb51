"""Numbers that are not what they seem: rates, thousands, hidden counts, near totals and partial years."""

import pytest

from inlapy.errors import DataError
from inlapy.io.layout import blocks
from inlapy.io.registry import read

COUNTS = "age,2000,2001\n50-59,100,120\n60-69,300,340\n"
RATES = "age,2000,2001\n50-59,10.5,12.1\n60-69,30.2,34.8\n"
THOUSANDS = "age,2000,2001\n50-59,100.5,101.5\n60-69,80.5,81.5\n"


def notes(table):
    return "\n".join(table.attrs["notes"])


@pytest.mark.parametrize("values", [COUNTS, RATES])
@pytest.mark.parametrize(
    "title",
    [
        "Lung cancer: number of new cases per 100,000 men",
        "Number of cases and deaths by age and sex per 100 000 population",
        "Death rate: number of deaths per 1,000",
        "Anzahl je 100.000 Einwohner",
        "Incidence (/100,000)",
        "Taux pour 100 000",
        "Altersspezifische Raten",
        "Age-specific incidence",
    ],
)
def test_a_title_that_names_a_rate_is_refused(write, title, values):
    with pytest.raises(DataError, match="needs counts"):
        read(write(f'"{title}"\n{values}'))


@pytest.mark.parametrize(
    "title", ["Number of deaths and rates per 100,000", "Deaths, number and per 100,000", "Nombre de cas et taux"]
)
def test_a_title_may_name_counts_beside_rates(write, title):
    assert read(write(f'"{title}"\n{COUNTS}'))["deaths"].sum() == 860


def test_a_footnote_on_rates_is_judged_by_the_numbers(write):
    footnote = '\n"Rates per 100,000 person-years"\n'
    with pytest.raises(DataError, match=r"seem to be rates.*--measure deaths"):
        read(write(RATES + footnote))
    assert read(write(RATES + footnote), measure="deaths")["deaths"][0] == 10.5
    assert "whole numbers were read as counts" in notes(read(write(COUNTS + footnote)))
    beside = read(write("age,deaths,rate\n0-4,1.5,2.2\n5+,2,3.1\n" + footnote))
    assert beside["deaths"].tolist() == [1.5, 2]
    assert "have fractions" in notes(read(write(RATES)))


@pytest.mark.parametrize(
    ("title", "footnote", "unit"),
    [
        ("Population, 1000 persons", "", 1000),
        ("Unit: 1000 persons", "", 1000),
        ("Population in '000", "", 1000),
        ("Population (in 000s)", "", 1000),
        ("Population", "Note: all figures are in thousands.", 1000),
        ("Population", "Figures are rounded to thousands", 1),
        ("Population", "Deaths in thousands", 1),
        ("Population of towns over 1000 inhabitants", "", 1),
        ("Population of towns over 10'000", "", 1),
    ],
)
def test_the_margins_give_the_unit_of_a_population(write, title, footnote, unit):
    table = read(write(f'"{title}"\n{THOUSANDS}\n{footnote}\n'), measure="exposure")
    assert table["exposure"].sum() == 364 * unit


def test_impossible_rates_stop_a_reading_and_the_remedy_works(write):
    deaths = write(COUNTS)
    with pytest.raises(DataError, match=r"impossible.*'Population in thousands'"):
        read(deaths, write(THOUSANDS, "people.csv"))
    assert read(deaths, write(f"Population in thousands\n{THOUSANDS}", "people.csv"))["exposure"].sum() == 364_000


def test_impossible_rates_in_one_file_get_the_second_note(write):
    text = "age,cases,py\n40-49,30,900\n70-79,400,500\n"
    assert "at age 70 is 80,000 per 100,000" in read(write(text)).attrs["notes"][1]
    table = read(write(f"Population in thousands\n{text}"))
    assert table[["deaths", "exposure"]].sum().tolist() == [430, 1_400_000]
    assert "impossible" not in notes(table)


@pytest.mark.parametrize("rows", ["40-49,30,25\n70-79,400,420", "60,30,3000\n105,30,40", "60,3,1\n70,30,3000"])
def test_expected_counts_the_very_old_and_tiny_cells_are_not_impossible(write, rows):
    assert "impossible" not in notes(read(write(f"age,deaths,exposure\n{rows}\n")))


def places(name, wholes):
    parts = {"A": [5100, 24800, 9300], "B": [3100, 12900, 3300], "C": [1800, 2300, 7400], name: wholes}
    rows = (f"{place},{2000 + at},{count}\n" for place, own in parts.items() for at, count in enumerate(own))
    return "location,year,deaths\n" + "".join(rows)


def test_a_whole_a_little_above_its_parts_is_not_added_to_them(write):
    for text in (places("Land", [10_006, 40_030, 20_011]), places("Global", [90_000, 90_000, 90_000])):
        with pytest.raises(DataError, match="contains A, B, C"):
            read(write(text), sum_over="location")
        assert read(write(text), sum_over="location", where={"location": "A,B,C"})["deaths"].sum() == 70_000
    assert read(write(places("D", [10_100, 39_900, 20_050])), sum_over="location")["deaths"].sum() == 140_050


@pytest.mark.parametrize(
    ("footnote", "choices", "bounds"),
    [
        ("", {"suppressed": "1-4"}, [1, 4]),
        ("x = suppressed: 1 to 4 cases", {}, [1, 4]),
        ("Counts below 6 are shown as x.", {}, [0, 5]),
        ("x: fewer than 10 deaths", {}, [0, 9]),
    ],
)
def test_x_may_be_a_suppressed_count(write, footnote, choices, bounds):
    table = read(write(f"age,cases\n0-4,x\n5+,12\n\n{footnote}\n"), **choices)
    assert table.loc[0, ["deaths_low", "deaths_high"]].tolist() == bounds


def test_x_stays_missing_without_evidence(write):
    assert "as missing. If it hides small counts" in notes(read(write("age,cases\n0-4,x\n5+,12\n")))
    table = read(write("age,cases\n0-4,x\n5-9,*\n10+,12\n"), suppressed="1-4")
    assert table["deaths_high"].notna().tolist() == [False, True, False]
    with pytest.raises(DataError, match="--suppressed 1-9"):
        read(write("age,cases\n0-4,x\n5+,12\n\nx suppressed for ages 0-4\n"))


def test_empty_cells_among_small_counts_may_be_zeros(write):
    path = write("age,cases\n0-4,1\n5-9,\n10+,12\n")
    assert "--label deaths:=0" in notes(read(path))
    assert read(path, labels={"deaths": {"": "0"}})["deaths"].tolist() == [1, 0, 12]
    assert "--label" not in notes(read(write("age,cases\n0-4,0\n5-9,\n10+,1\n")))


def test_an_absent_age_group_does_not_widen_the_one_before(write):
    def ages(lowers, **choices):
        return read(write("age,cases\n" + "".join(f"{age},1\n" for age in lowers)), **choices)

    assert set(ages([0, 10, 15, 25, 30, 35, 40])["age_width"]) == {5}
    assert "read as 0-9. If it is 0-4, give --label age:0=0-4" in notes(ages([0, 10, 15, 20, 25]))
    assert set(ages([0, 10, 15, 20, 25], labels={"age": {"0": "0-4"}})["age_width"]) == {5}
    assert ages([0, 1, 5, 15, 25, 35])["age_width"].tolist() == [1, 4, 10, 10, 10, 10]


def test_cohort_files_are_refused(write):
    text = "Atlantis, Exposure to risk (cohort 5x1)\n\nYear  Age  Female  Male  Total\n1900  0  1.5  2.5  4.0\n"
    with pytest.raises(DataError, match="year of birth"):
        read(write(text))


@pytest.mark.parametrize("scanned", [False, True])
def test_one_column_may_have_thousands_points(write, monkeypatch, scanned):
    monkeypatch.setattr(blocks, "BYTES_FOR_SCANNER", 0 if scanned else blocks.BYTES_FOR_SCANNER)
    rows = "".join(f"R{at},0,10.290,530.7\nR{at},1,694,35.5\n" for at in range(400))
    assert read(write(f"region,age,deaths,rate\n{rows}"))["deaths"][:2].tolist() == [10_290, 694]


def test_a_point_that_may_separate_thousands_gets_a_note(write):
    path = write("age,deaths,rate\n0,10.294,530.7\n1,694,35.5\n")
    assert 'as a fraction. If it is a whole number, give --decimal ","' in notes(read(path))
    assert read(path, decimal=",")["deaths"].tolist() == [10_294, 694]


def test_a_trailing_comma_adds_no_year_to_a_displayed_table(write):
    lines = ["Population", "Frequency: Annual", "", "Geography,Atlantis,", "Age group,2021,2022", ",Persons,"]
    lines += ["0 to 4 years,10,11", "5 to 9 years,12,13"]
    assert read(write("".join(f"{line},\n" for line in lines)))["exposure"].tolist() == [10, 11, 12, 13]


def test_a_remark_on_a_year_is_quoted(write):
    table = read(write("year,deaths\n2016,10\n2017 (provisional and partial),4\n"))
    assert "'2017 (provisional and partial)' as complete" in notes(table)


def test_advice_on_sexes_guesses_none(write):
    assert "--label sex:1=SEX" in notes(read(write("sex,deaths\n1,5\n2,6\n3,11\n")))
    assert read(write("sex,deaths\nM,5\nF,6\nM+F,11\n"))["sex"].tolist() == ["male", "female"]


def test_years_that_were_not_selected_are_not_said_to_be_lacking(write):
    deaths = write("year,deaths\n" + "".join(f"{year},5\n" for year in range(1990, 1995)))
    people = write("year,population\n" + "".join(f"{year},900\n" for year in range(1990, 1996)), "people.csv")
    said = notes(read(deaths, people, years="1992-1994", mid_year=True, population_date="end"))
    assert "left out 1995, for lack of deaths" in said
    assert "1990" not in said
    assert "1991" not in said
    assert "leaves no population for 1990" in notes(read(people, mid_year=True, population_date="end"))


@pytest.mark.parametrize("columns", ["Year,Age", "Race,Age", "Race,Region"])
def test_a_grand_total_equals_its_parts(write, columns):
    first, second = ("2000", "2001") if "Year" in columns else ("A", "B")
    rows = [f",{first},0-4,1", f",{first},5+,2", f"Total,{first},,3", f",{second},0-4,3", f",{second},5+,4"]
    text = "\n".join([f"Notes,{columns},Deaths", *rows, f"Total,{second},,7", "Total,,,10\n"])
    assert "than their parts" not in notes(read(write(text)))
    assert "2 more than their parts" in notes(read(write(text.replace(",,,10", ",,,12"))))


def test_the_summary_names_places_that_are_numbered(write):
    assert "by country, sex" in notes(read(write("country,sex,deaths\n4308,f,1\n4310,f,2\n")))


def test_yearly_averages_over_longer_periods_are_not_taken_for_totals(tmp_path):
    path = tmp_path / "cases.csv"
    path.write_text("Average annual number of new cases\nage,2010-2014,2015-2019\n0-49,3,4\n50+,20,22\n")
    with pytest.raises(DataError, match=r"averages a year.*--measure deaths"):
        read(path)
    assert read(path, measure="deaths")["deaths"].sum() == 49
