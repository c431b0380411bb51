"""What a title or a name says of a table's rows: the sex, and whether they are deaths or people."""

import pytest

from inlapy.errors import DataError
from inlapy.io.registry import read

AGES = ("Age", "50-54", "55-59")
REGIONS = ("Region", "North", "South")


def table(title, count, stub=AGES):
    """Four cells that hold `count`."""
    lines = [f'"{line}"' for line in title.splitlines()]
    return "\n".join([*lines, f"{stub[0]},2018,2019", *(f"{label},{count},{count}" for label in stub[1:]), "", ""])


def population(*sexes):
    cells = [f"{age},{year}" for age in AGES[1:] for year in (2018, 2019)]
    sizes = {"male": 20_000, "female": 30_000, "total": 50_000}
    return "sex,age,year,population\n" + "".join(f"{sex},{cell},{sizes[sex]}\n" for sex in sexes for cell in cells)


@pytest.mark.parametrize("stub", [AGES, REGIONS])
@pytest.mark.parametrize(
    ("deaths", "people", "given"),
    [
        ("Deaths", "Population", 20_000),
        ("Table 1. Number of deaths", "Table 2. Mid-year population", 20_000),
        ("Total deaths, 2018-2019", "Population, persons, 2018-2019", 20_000),
        ("Deaths, males", "Population, males", 20_000),
        ("Deaths", "Population (thousands)", 20),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_a_population_below_or_above_its_deaths(write, stub, deaths, people, given, order):
    found = read(write("".join([table(deaths, 7, stub), table(people, given, stub)][::order])))
    assert found["deaths"].tolist() == [7] * 4
    assert found["exposure"].tolist() == [20_000] * 4


def test_titles_give_the_sexes_and_the_measures(write):
    counts = {"Deaths, men": 7, "Population, men": 20_000, "Deaths (women)": 5, "Population (women)": 30_000}
    found = read(write("Source: the registry\n".join(table(*own) for own in counts.items())))
    assert found.groupby("sex")[["deaths", "exposure"]].sum().to_dict("index") == {
        "male": {"deaths": 28, "exposure": 80_000},
        "female": {"deaths": 20, "exposure": 120_000},
    }


@pytest.mark.parametrize("subtitle", ["", "\nAll residents"])
def test_other_titles_become_a_stratum(write, subtitle):
    found = read(write(table(f"Table 1: Lung cancer{subtitle}", 7) + table(f"Table 2: Colon cancer{subtitle}", 5)))
    assert found.groupby(found["group"].str[:4])["deaths"].sum().to_dict() == {"Lung": 28, "Colo": 20}


@pytest.mark.parametrize("order", [1, -1])
def test_a_table_of_rates_is_left_out(write, order):
    found = read(write("".join([table("Number of deaths", 7), table("Deaths per 100,000", 35)][::order])))
    assert found["deaths"].tolist() == [7] * 4


def test_a_page_number_is_no_title(write):
    found = read(write(table("Deaths", 7) + table("Page two", 5, ("Age", "60-64", "65-69"))))
    assert "group" not in found and found["deaths"].sum() == 48


@pytest.mark.parametrize(
    ("titles", "message"),
    [
        (("Deaths of residents", "Estimates of the population by age"), "count different things"),
        (("Table 1. Deaths\nDenmark", "Table 2. Population\nDenmark"), "count different things"),
        (("North", "South, thousands"), "count different things"),
        (("", "Population"), "the first has no title"),
    ],
)
def test_titles_that_are_not_understood_stop_the_reading(write, titles, message):
    with pytest.raises(DataError, match=message):
        read(write(table(titles[0], 7) + table(titles[1], 20_000)))


@pytest.mark.parametrize("header", ["Age,2020,2021\n", ",2020,2021\n", "Age,2018,2019\n", ""])
def test_a_second_table_with_other_headings_or_no_title_stops_the_reading(write, header):
    rows = "".join(f"{age}-{age + 4},7,7\n" for age in range(50, 70, 5))
    with pytest.raises(DataError, match=r"line [67]: .*a second table"):
        read(write(f"Age,2018,2019\n{rows}{header}{rows}"))


def test_a_long_table_below_another_stops_the_reading(write):
    cells = "50-54,2018,{0}\n55-59,2018,{0}\n"
    with pytest.raises(DataError, match="line 4: a second table"):
        read(write(f"Age,Year,Deaths\n{cells.format(7)}Age,Year,Population\n{cells.format(20_000)}"))


def test_titles_give_the_years_and_a_total_is_left_out(write):
    titles = {
        f"Deaths in {year}, {sex}": n for year in (2018, 2019) for sex, n in (("persons", 12), ("men", 7), ("women", 5))
    }
    found = read(write("".join(f'"{title}"\nAge,Deaths\n50-54,{n}\n55-59,{n}\n' for title, n in titles.items())))
    assert "group" not in found
    assert found.groupby(["sex", "year"])["deaths"].sum().tolist() == [10, 10, 14, 14]


def test_a_heading_above_the_ages_is_not_lost(write):
    rest = "Age,2018,2019,2018,2019\n50-54,7,7,5,5\n55-59,7,7,5,5\n"
    with pytest.raises(DataError, match="'2018' has no heading above it"):
        read(write(f"Males,,,Females,\n{rest}"))
    assert read(write(f",Males,,Females,\n{rest}")).groupby("sex")["deaths"].sum().tolist() == [20, 28]


def test_people_are_no_stratum_of_the_deaths(write):
    deaths, people = "Registered deaths in England", "Population estimate for England"
    path = write(f"Series,Age,2018,2019\n{deaths},50-54,7,7\n{people},50-54,20000,20000\n")
    with pytest.raises(DataError, match=f'--label "series:{deaths}=deaths" --label "series:{people}=exposure"'):
        read(path)
    found = read(path, labels={"series": {deaths: "deaths", people: "exposure"}})
    assert found[["deaths", "exposure"]].to_numpy().tolist() == [[7, 20_000]] * 2
    assert read(path, where={"series": deaths})["deaths"].tolist() == [7, 7]


def test_the_corner_of_a_wide_table_is_a_title(write):
    found = read(write(table("", 20, ("Population (thousands)", *AGES[1:]))))
    assert found["exposure"].tolist() == [20_000] * 4
    with pytest.raises(DataError, match="rates"):
        read(write(table("", 35, ("Rate per 100000", *AGES[1:]))))


@pytest.mark.parametrize(
    "text",
    [
        table("", 7, ("Male deaths", *AGES[1:])),
        table("", 7, ("Age (men)", *AGES[1:])),
        "Age,Year,Lung cancer deaths in men\n50-54,2018,7\n55-59,2018,7\n",
    ],
)
def test_a_heading_names_the_sex(write, text):
    with pytest.raises(DataError, match="give --where sex=male"):
        read(write(text), write(population("male", "female"), "people.csv"))


@pytest.mark.parametrize(
    ("headings", "message"),
    [
        ("Age,Year,Deaths,Exposure (days)", "exposure must be in years"),
        ("Age in months,Year,Deaths,Population", "age must be in years"),
        ("Age,Year,Deaths,Population (k)", "may be a unit"),
        ("Age,Year,Deaths,Population\n,,number,thousands", "line 2: 'thousands' under exposure seems to be a unit"),
    ],
)
def test_a_unit_is_never_passed_over(write, headings, message):
    with pytest.raises(DataError, match=message):
        read(write(f"{headings}\n0,2018,7,20\n1,2018,7,20\n2,2018,7,20\n"))


def test_a_chosen_column_may_be_in_weeks(write):
    path = write("Age,Year,Deaths,Person weeks\n50-54,2018,7,900\n")
    assert read(path, columns={"exposure": "Person weeks"})["exposure"].tolist() == [900]


def test_the_name_of_a_sheet_gives_its_measure_and_its_unit(workbook):
    sheets = {"Deaths": 7, "Population in thousands": 20}
    path = workbook({name: [["Age", 2018, 2019], ["50-54", n, n], ["55-59", n, n]] for name, n in sheets.items()})
    assert read(path)[["deaths", "exposure"]].to_numpy().tolist() == [[7, 20_000]] * 4
    assert read(path, sheet=2)["exposure"].tolist() == [20_000] * 4


@pytest.mark.parametrize(("title", "name"), [("Deaths by age, males", "deaths.csv"), ("Deaths", "lung_men.csv")])
def test_one_sex_is_not_set_against_the_population_of_both(write, title, name):
    deaths = write(table(title, 7), name)
    people = write(population("male", "female"), "people.csv")
    with pytest.raises(DataError, match="give --where sex=male"):
        read(deaths, people)
    assert read(deaths, people, where={"sex": "male"})["exposure"].tolist() == [20_000] * 4
    for other in (write(population("total"), "all.csv"), write(table("Population", 30_000), "women.csv")):
        with pytest.raises(DataError, match="same sex"):
            read(deaths, other)


def test_the_order_of_the_sexes_does_not_matter_to_their_sum(write):
    deaths = write(table("Males", 7) + table("Females", 5))
    people = write(table("Females", 30_000) + table("Males", 20_000), "people.csv")
    assert read(deaths, people, sum_over=["sex"])[["deaths", "exposure"]].to_numpy().tolist() == [[12, 50_000]] * 4


def test_a_sheet_names_the_sex(workbook, write):
    rows = [["Age", 2018, 2019], ["50-54", 7, 7], ["55-59", 7, 7]]
    deaths = workbook({"Men": rows, "Women": rows})
    with pytest.raises(DataError, match="give --where sex=female"):
        read(deaths, write(population("male", "female")), sheet="Women")


def test_both_sexes_are_not_set_against_the_population_of_one(write):
    deaths = write(table("Males", 7) + table("Females", 5))
    people = write(table("Female population", 30_000), "people.csv")
    with pytest.raises(DataError, match="give --where sex=female"):
        read(deaths, people)
    assert read(deaths, people, where={"sex": "female"})["deaths"].tolist() == [5] * 4


@pytest.mark.parametrize(
    "title",
    ["Deaths, Isle of Man", "Deaths of men and women", "Deaths, table M", "Cancer deaths, including female breast"],
)
def test_a_title_that_names_no_single_sex_keeps_the_whole_population(write, title):
    found = read(write(table(title, 7)), write(population("male", "female"), "people.csv"))
    assert found["exposure"].tolist() == [50_000] * 4


def test_a_sex_in_the_corner_is_a_title(write):
    deaths = write(table("", 7, ("Males", *AGES[1:])))
    people = write(population("male", "female"), "people.csv")
    assert read(deaths)["deaths"].tolist() == [7] * 4
    with pytest.raises(DataError, match="sex=male"):
        read(deaths, population=people)
    assert read(deaths, population=people, where={"sex": "male"})["exposure"].tolist() == [20_000] * 4


def test_a_row_of_one_sex_is_not_taken_for_headings(write):
    with pytest.raises(DataError, match="found no table"):
        read(write("Males,20,25,30\nFemales,10,15,20\n"))
