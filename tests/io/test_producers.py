"""Made-up files in the layouts of each producer."""

import datetime
from math import inf

import pandas as pd
import pytest

from inlapy.errors import DataError
from inlapy.io.registry import read


def rows(table, *columns):
    chosen = table[list(columns)].astype(object)
    return list(chosen.where(chosen.notna(), None).itertuples(index=False, name=None))


def notes(table):
    return "\n".join(table.attrs["notes"])


def mortality_database(subject, body, country="Atlantis"):
    return f"{country}, {subject}, \tLast modified: 21 Jan 2021\n\n  Year   Age   Female   Male   Total\n{body}"


def test_mortality_database_with_periods_and_missing_values(write):
    body = "1990-1994  0  1.50  2.50  4.00\n1990-1994  1-4  .  1.00  .\n1990-1994  5+  7.00  8.00  15.00\n"
    table = read(write(mortality_database("Deaths (period 5x5)", body)), where={"sex": "female"})
    assert rows(table, "age", "age_width", "year_width", "deaths") == [(0, 1, 5, 1.5), (1, 4, 5, None), (5, inf, 5, 7)]


def test_mortality_database_population_after_a_change_of_borders(write):
    body = "1990 0+ 10 10 20\n1991- 0+ 12 12 24\n1991+ 0+ 20 20 40\n1992 0+ 30 30 60\n"
    table = read(write(mortality_database("Population size (abridged)", body)), where={"sex": "male"})
    assert rows(table, "year", "exposure") == [(1990, 10), (1991, 20), (1992, 30)]
    assert "1 January" in notes(table)


def test_mortality_database_files_that_do_not_belong_together(write):
    body = "1990 0 1 1 2\n1990 1+ 3 3 6\n"
    deaths = write(mortality_database("Deaths (period 1x1)", body), "deaths.txt")
    exposure = write(mortality_database("Exposure to risk (period 1x1)", body, "Lemuria"), "exposure.txt")
    with pytest.raises(DataError, match=r"Atlantis.*Lemuria"):
        read(deaths, exposure)
    with pytest.raises(DataError, match="swapped"):
        read(exposure, deaths)
    with pytest.raises(DataError, match="holds rates"):
        read(write(mortality_database("Death rates (period 1x1)", body)))


WONDER = """"Notes"\t"County"\t"County Code"\t"Age Groups"\t"Age Groups Code"\tDeaths\tPopulation\tCrude Rate
\t"Ash, AL"\t"01001"\t"< 1 year"\t"1"\tSuppressed\t600\tSuppressed
\t"Ash, AL"\t"01001"\t"1-4 years"\t"1-4"\t12\t2400\tUnreliable
"Total"\t"Ash, AL"\t"01001"\t\t\t15\t3000\tUnreliable
\t"Elm, AL"\t"01003"\t"< 1 year"\t"1"\t0\t900\tUnreliable
\t"Elm, AL"\t"01003"\t"1-4 years"\t"1-4"\t25\t3600\t694.4
"Total"\t"Elm, AL"\t"01003"\t\t\t25\t4500\t555.6
"Total"\t\t\t\t\t40\t7500\t533.3
"---"
"Dataset: Underlying Cause of Death, 1999-2020"
"Help: See http://wonder.cdc.gov/wonder/help/ucd.html for more information."
"""


@pytest.mark.parametrize("separator", ["\t", ","])
def test_wonder_with_totals(write, separator):
    table = read(write(WONDER.replace("\t", separator)))
    assert rows(table, "county_code", "age", "deaths", "deaths_low", "deaths_high") == [
        ("01001", 0, None, 1, 9),
        ("01001", 1, 12, None, None),
        ("01003", 0, 0, None, None),
        ("01003", 1, 25, None, None),
    ]


def test_seer_stat_with_summary_years_and_hidden_counts(write):
    lines = ["Year of diagnosis\tAge recode with <1 year olds\tCount\tPopulation"]
    for year, counts in (("2000-2001", (40, 60)), ("2000", ("^", 30)), ("2001", (28, 30))):
        lines += [f"{year}\t00 years\t{counts[0]}\t1,200,000", f"{year}\t01-04 years\t{counts[1]}\t4,800"]
        lines += [f"{year}\tUnknown\t0\t0"]
    path = write("\n".join(lines))
    with pytest.raises(DataError, match=r"line 5.*--suppressed"):
        read(path)
    assert rows(read(path, suppressed="1-15"), "year", "age_width", "deaths", "deaths_high", "exposure") == [
        (2000, 1, None, 15, 1_200_000),
        (2000, 4, 30, None, 4800),
        (2001, 1, 28, None, 1_200_000),
        (2001, 4, 30, None, 4800),
    ]


def test_eurostat_tsv(write):
    lines = ["freq,unit,sex,age,geo\\TIME_PERIOD\t2019 \t2020 "]
    for geo in ("AT", "EU27_2020"):
        cells = {"TOTAL": "60 \t70 p", "Y_LT5": "10 \t: ", "Y5-9": "20 e\t25 ", "Y_GE10": "30 \t35 ", "Y_LT1": "4 \t4 "}
        lines += [f"A,NR,F,{age},{geo}\t{values}" for age, values in cells.items()]
    table = read(write("\n".join(lines)), where={"year": 2019})
    assert list(table.columns[:3]) == ["sex", "geo", "age"]
    assert rows(table, "geo", "age", "age_width", "deaths") == [("AT", 0, 5, 10), ("AT", 5, 5, 20), ("AT", 10, inf, 30)]


def test_eurostat_sdmx(write):
    lines = ["DATAFLOW,LAST UPDATE,freq,unit,age,sex,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG"]
    cells = {"Y_LT1": "5,", "Y1": "6,p", "Y_OPEN": "70,", "UNK": "0,"}
    lines += [f"ESTAT:DEMO_PJAN(1.0),19/04/24 23:00:00,A,NR,{age},M,ES,2020,{value}" for age, value in cells.items()]
    table = read(write("\n".join(lines)))
    assert rows(table, "sex", "age", "age_width", "exposure") == [
        ("male", 0, 1, 5),
        ("male", 1, 1, 6),
        ("male", 2, inf, 70),
    ]


def test_eurostat_open_class_after_skipped_ages_is_left_out(write):
    table = read(write("age,2020,2021\nTotal,90,90\nY_LT1,5,5\nY1,6,6\nY_OPEN,7,7\n"))
    assert set(table["age"]) == {0, 1}
    assert "start cannot be told: 2 rows with 14 deaths" in notes(table)


def test_eurostat_workbook_with_a_sheet_for_each_sex(workbook):
    def sheet(sex, first):
        return [
            ["Dataset:", "Deaths by age and sex [demo_magec]"],
            [],
            ["Sex", None, sex],
            ["Geopolitical entity (reporting)", None, "Spain"],
            [],
            ["TIME", "2019", None, "2020", None],
            ["AGE (Labels)"],
            ["Less than 1 year", first, None, first + 1, "p"],
            ["1 year", ":", None, first + 2, None],
            [],
            ["Special value"],
            [":", "not available"],
        ]

    sheets = {"Summary": [["Contents", "Sex", "Time"], ["Sheet 1", "Total", 2019]]}
    sheets |= {f"Sheet {n}": sheet(sex, 30 - 10 * n) for n, sex in enumerate(["Total", "Males", "Females"])}
    table = read(workbook(sheets))
    assert set(table["geo"]) == {"Spain"}
    assert rows(table.query("year == 2020"), "sex", "deaths") == [
        ("male", 21),
        ("male", 22),
        ("female", 11),
        ("female", 12),
    ]


def test_eurostat_countries_across(workbook):
    cells = [
        ["GEO (Labels)", None, "Malta", "Cyprus"],
        ["TIME", "AGE (Labels)"],
        [2020, "0-4", 1, 2],
        [2020, "5+", 3, 4],
    ]
    table = read(workbook({"Sheet 1": cells}))
    assert rows(table, "geo", "age", "deaths") == [("Malta", 0, 1), ("Cyprus", 0, 2), ("Malta", 5, 3), ("Cyprus", 5, 4)]


def test_destatis_with_stacked_headings_and_merged_labels(write):
    text = """GENESIS-Tabelle: 12613-0000
Gestorbene: Bundesländer;;;;;
;;2020;;2021;
;;männlich;weiblich;männlich;weiblich
Bremen;unter 5 Jahre;1;-;3;4
;5 bis unter 10 Jahre;5;6;7;8
Hessen;unter 5 Jahre;9;10;11;12
;5 bis unter 10 Jahre;13;14;15;1.016
__________
© Statistisches Bundesamt (Destatis), 2023
"""
    table = read(write(text, encoding="cp1252"))
    assert table["deaths"].tolist() == [1, 0, *range(3, 16), 1016]
    assert rows(table, table.columns[0], "sex", "age", "age_width", "year")[-1] == ("Hessen", "female", 5, 5, 2021)


def test_destatis_with_dates_as_captions(workbook):
    cells = [["Bevölkerungsstand (Anzahl)"], ["Altersjahre", "Geschlecht"], [None, "männlich", "weiblich", "Insgesamt"]]
    for year in (2019, 2020):
        cells += [[f"31.12.{year}"], ["unter 1 Jahr", 1, year, year + 1], ["1 Jahr und mehr", 3, 4, 7]]
    table = read(workbook({"12411": cells}), where={"sex": "weiblich"})
    assert rows(table, "age", "year", "exposure") == [(0, 2019, 2019), (1, 2019, 4), (0, 2020, 2020), (1, 2020, 4)]


@pytest.mark.parametrize(
    ("start", "variable", "end"),
    [
        (
            "Statistik_Code;Statistik_Label;Zeit_Code;Zeit_Label;Zeit",
            "Merkmal;Auspraegung",
            "BEV002__Gestorbene__Anzahl",
        ),
        ("statistics_code;statistics_label;time_code;time_label;time", "variable;variable_attribute", "value"),
    ],
)
def test_destatis_flat_file(write, start, variable, end):
    names = [f"{n}_{part}_{form}" for n in (1, 2) for part in variable.split(";") for form in ("Code", "Label")]
    lines = [";".join([start, *names, end])]
    for age, value in (("ALT000;unter 1 Jahr", "12"), ("ALT001;1-Jährige", "-"), (";Insgesamt", "12")):
        lines += [
            f"12613;Statistik der Sterbefälle;JAHR;Jahr;2020;GES;Geschlecht;GESM;männlich;ALT;Altersjahre;{age};{value}"
        ]
    table = read(write("\n".join(lines)))
    assert rows(table, *table.columns) == [("male", 0, 1, 2020, 1, 12), ("male", 1, 1, 2020, 1, 0)]


def test_robert_koch_institute(workbook):
    cells = [[], [None, None, 1999, 2000], ["weiblich", "75 - 79", 0, "<5"], ["weiblich", "80 - 84", "x", 8]]
    cells += [["weiblich", 85, 20, 30]]
    table = read(workbook({"Daten": cells, "gewählte Parameter": [["Mortalität, Fallzahlen in Deutschland"]]}))
    assert table["age_width"].tolist() == [5, 5, 5, 5, inf, inf]
    assert rows(table, "deaths", "deaths_low", "deaths_high")[:3] == [(0, None, None), (None, 1, 4), (None, None, None)]
    with pytest.raises(DataError, match="holds rates"):
        read(workbook({"Daten": cells, "gewählte Parameter": [["Inzidenz, Rohe Rate pro 100.000 Einwohner"]]}))


@pytest.mark.parametrize(
    "text",
    [
        "row.names,93-97,98-02\n0-4,1,0\n5+,2,3\n",
        '"93-97" "98-02"\n"0-4" 1 0\n"5+" 2 3\n',
        "\t1993-97\t1998-02\n0-4\t1\t0\n5+\t2\t3\n",
        "period,0-4,5+\n93-97,1,2\n98-02,0,3\n",
    ],
)
def test_nordpred(write, text):
    table = read(write(text))
    assert sorted(rows(table, "age", "year", "year_width", "deaths")) == [
        (0, 1993, 5, 1),
        (0, 1998, 5, 0),
        (5, 1993, 5, 2),
        (5, 1998, 5, 3),
    ]


def test_periods_and_ages_that_look_alike(write):
    path = write(",60-64,65-69\n40-44,1,2\n45-49,3,4\n")
    with pytest.raises(DataError, match="--across year"):
        read(path)
    assert rows(read(path, across="year", century=1800), "age", "year")[1] == (40, 1865)


def test_ages_that_a_spreadsheet_turned_into_dates(workbook):
    ages = [0, datetime.date(2024, 1, 4), datetime.date(2024, 9, 5), datetime.date(2014, 10, 1), "15-19"]
    table = read(workbook({"Data": [["age", "deaths"], *([age, 1] for age in ages)]}))
    assert rows(table, "age", "age_width") == [(0, 1), (1, 4), (5, 5), (10, 5), (15, 5)]
    assert "2024-01-04 as 1-4" in notes(table)


def test_deaths_and_population_on_sheets_of_one_workbook(workbook):
    sheets = {
        name: [["age", 2000], ["0-4", value], ["5+", value]] for name, value in (("Population", 90), ("Cases", 3))
    }
    assert rows(read(workbook(sheets)), "deaths", "exposure") == [(3, 90)] * 2
    unnamed = workbook(dict(zip("AB", sheets.values(), strict=True)))
    with pytest.raises(DataError, match="--sheet"):
        read(unnamed)
    assert rows(read(unnamed, sheet="b", population_sheet=1), "deaths", "exposure") == [(3, 90)] * 2


@pytest.mark.parametrize(
    "text",
    [
        "age,deaths_female,deaths_male,pop_female,pop_male\n0-4,1,2,10,20\n",
        "age,Female deaths,Male deaths,Female population,Male population\n0-4,1,2,10,20\n",
        ",Deaths,,Population,\nAge,F,M,F,M\n0-4,1,2,10,20\n",
        "age,sex,measure,value\n0-4,f,deaths,1\n0-4,m,deaths,2\n0-4,m,population,20\n0-4,f,population,10\n",
        "Females\nage,deaths,pop\n0-4,1,10\n\nMales\nage,deaths,pop\n0-4,2,20\n",
        ",agegroup,gender,cases,person-years\n0,0-4,2,1,10\n1,0-4,1,2,20\n",
        "age,sex,deaths,Population (thousands)\n0-4,F,1,0.01\n0-4,M,2,0.02\n",
    ],
)
def test_home_made_layouts(write, text):
    table = read(write(text))
    assert rows(table, *table.columns) == [("female", 0, 5, 1, 10), ("male", 0, 5, 2, 20)]


def test_regions_across(write):
    path = write("age,North,South\n0-4,1,2\n5+,3,4\n")
    with pytest.raises(DataError, match="--across"):
        read(path)
    assert rows(read(path, across="region"), "region", "deaths")[:2] == [("North", 1), ("South", 2)]
    assert read(path, columns={"deaths": "south"})["deaths"].tolist() == [2, 4]


def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"region": ["01", "02"], "Age": ["0-4", "5+"], "cases": [1, None], "pop": [1.234, 5.678]})
    frame.to_parquet(tmp_path / "table.parquet")
    table = read(tmp_path / "table.parquet")
    assert rows(table, *table.columns) == [("01", 0, 5, 1, 1.234), ("02", 5, inf, None, 5.678)]


def test_seer_stat_codes_are_explained_by_their_dictionary(write):
    options = "[Export Options]\nVariable format=numeric\nField delimiter=tab\nVariable names included=false\n"
    variables = "[Variables]\nVar1Name=Sex\nVar2Name=Age recode\nVar3Name=Count\nVar4Name=Population\n"
    formats = (
        '[Format=Sex]\n0="Male and female"\n1="  Male"\n2="  Female"\n[Format=Age recode]\n0=00 years\n1=01-04 years\n'
    )
    write(options + variables + formats, "export.dic")
    table = read(write("0\t1\t3\t30\n1\t1\t1\t10\n2\t1\t2\t20\n", "export.txt"))
    assert rows(table, *table.columns) == [("male", 1, 4, 1, 10), ("female", 1, 4, 2, 20)]
    with pytest.raises(DataError, match=r"line 1: export\.dic does not explain the code '7'"):
        read(write("1\t7\t1\t10\n", "export.txt"))


@pytest.mark.parametrize("heading", ["19x1", ""])
def test_a_damaged_heading_is_named(write, heading):
    with pytest.raises(DataError, match=f"column 3 has the heading '{heading}'"):
        read(write(f"age,1990,{heading},1992\n0,1,2,2\n1,1,2,2\n"))


def test_counts_that_look_like_years_are_not_headings(write):
    table = read(write(",,F,,M,\nplace,age,1994,1995,1994,1995\nAsh,40-44,2018,1978,2005,1965\nAsh,45+,1,2,3,4\n"))
    assert table["deaths"].tolist() == [2018, 1978, 2005, 1965, 1, 2, 3, 4]
