"""Made-up files in the layouts of each producer."""

import datetime
from math import inf

import pandas as pd
import pytest

from inlapy.errors import DataError
from inlapy.io import producers
from inlapy.io.files.cells import distinct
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


def who(measure, *records):
    header = ["Country", "Admin1", "SubDiv", "Year", "Sex", "Frmat", *(f"{measure}{n}" for n in range(1, 27))]
    lines = [[*labels, *(str(values.get(n, "")) for n in range(1, 27))] for labels, values in records]
    return "\n".join(map(",".join, [header, *lines]))


def test_who_age_formats(write):
    tens = {1: 99, 2: 1, 3: 2} | dict.fromkeys(range(7, 20, 2), 10)
    record = ["1000", "", "", "1960", "2", "08"]
    table = read(write(who("Deaths", (record, tens))))
    assert rows(table, "age", "age_width") == [(0, 1), (1, 4), *((age, 10) for age in range(5, 65, 10)), (65, inf)]
    fives = dict.fromkeys(range(2, 24), 100)
    people = who("Pop", ([*record[:5], "01"], fives), (["1000", "901", "", "1960", "2", "01"], fives))
    joined = read(write(who("Deaths", (record, tens))), write(people, "pop"), where={"Country": "1000"})
    assert joined["exposure"].tolist() == [100, 400, *[200] * 6, 500]
    with pytest.raises(DataError, match="line 2: WHO's age format 08 has no group for the count in deaths8"):
        read(write(who("Deaths", (record, tens | {8: 5}))))


def test_ci5_with_numbered_ages(write):
    lines = [f"1,{sex},2,{age},1,{100 * (age < 19)},2000" for sex in (1, 2) for age in range(1, 20)]
    table = read(write("\n".join(["id_code,sex,cancer_code,age,cases,py,year", *lines])), where={"sex": "male"})
    assert rows(table, "age", "age_width") == [*((age, 5) for age in range(0, 85, 5)), (85, inf)]


def test_gbd_with_codes_names_and_parts_of_infancy(write):
    lines = ["measure_id,measure_name,sex_id,sex_name,age_id,age_name,metric_id,metric_name,year,val,upper,lower"]
    for measure, value in (("1,Deaths", 1.5), ("6,Incidence", 20.5), ("5,Prevalence", 300.5)):
        for age in ("28,<1 year", "2,0-6 days", "238,12-23 months", "34,2-4 years", "27,Age-standardized"):
            lines += [f"{measure},1,Male,{age},{metric},2019,{value},999,0" for metric in ("1,Number", "3,Rate")]
    path = write("\n".join(lines))
    assert rows(read(path), "age", "age_width", "deaths") == [(0, 1, 1.5), (1, 1, 1.5), (2, 3, 1.5)]
    assert read(path, where={"measure": "Incidence"})["deaths"].tolist() == [20.5] * 3


def test_wpp_csv_counts_in_thousands(write):
    lines = ["LocID,Location,VarID,Variant,Time,MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,PopMale,PopFemale,PopTotal"]
    path = write("\n".join([*lines, "4,Atlantis,2,Medium,2020,2020.5,100+,100,-1,1.125,2.250,3.375"]))
    assert rows(read(path), "sex", "age", "exposure") == [("male", 100, 1125), ("female", 100, 2250)]
    assert read(path, columns={"exposure": "PopTotal"})["exposure"].tolist() == [3375]


def test_wpp_workbook_takes_its_sex_from_its_title(workbook):
    names = ["Index", "Variant", "Region, subregion, country or area *", "Notes", "Type", "Period", "0-4", "5+"]
    cells = [["File MORT/4-2: Male deaths by five-year age group (thousands)"], [], names]
    cells += [[1, "Estimates", "Regions", None, "Label/Separator", None, "...", "..."]]
    cells += [[2, "Estimates", "Atlantis", None, "Country/Area", "1950-1955", 1.5, 2]]
    table = read(workbook({"ESTIMATES": cells}))
    assert rows(table, "location", "sex", "year_width", "deaths") == [("Atlantis", "male", 5, n) for n in (1500, 2000)]


def test_sdmx_with_a_label_beside_each_code(write):
    names = "MEASURE,Measure,UNIT_MEASURE,Unit of measure,AGE,Age,TIME_PERIOD,Time period,OBS_VALUE,Observation value"
    lines = [f"STRUCTURE,STRUCTURE_ID,STRUCTURE_NAME,ACTION,{names},UNIT_MULT,Unit multiplier"]
    for unit, scale in (("PS,Persons", "3,Thousands"), ("PT_POP,Percentage of population", "0,Units")):
        for age in ("Y_LE4,4 years or less", "Y5T9,From 5 to 9 years", "_T,Total"):
            lines += [f"DATAFLOW,X,Made up,I,POP,Population,{unit},{age},2020,,2.5,,{scale}"]
    assert rows(read(write("\n".join(lines))), "age", "age_width", "exposure") == [(0, 5, 2500), (5, 5, 2500)]


def test_statistics_canada_whole_table(write):
    lines = ["REF_DATE,GEO,Age at time of death,Characteristics,UOM,UOM_ID,SCALAR_FACTOR,VECTOR,VALUE,STATUS,DECIMALS"]
    for at, age in enumerate(("all ages", "under 1 year", "1 to 4 years")):
        start = f'2020,Atlantis,"Age at time of death, {age}"'
        lines += [f"{start},Number of deaths,Number,223,units,v{at},{at},,0"]
        lines += [f'{start},"Mortality rate per 1,000 population",Rate,257,units,v1{at},0.5,,1']
    table = read(write("\n".join(lines)))
    assert rows(table, *table.columns) == [("Atlantis", 0, 1, 2020, 1, 1), ("Atlantis", 1, 4, 2020, 1, 2)]


def test_pc_axis_with_a_unit_for_each_content(write):
    text = """CHARSET="ANSI";\nCODEPAGE="iso-8859-1";\nTITLE="A title; with"\n" a second line";
STUB="ålder";HEADING="tabellinnehåll","år";CONTVARIABLE="tabellinnehåll";
VALUES("ålder")="0 år",\n"1+ år";VALUES("tabellinnehåll")="Döda","Befolkning","Andel";VALUES("år")="2000","2001";
UNITS("Döda")="antal";UNITS("Befolkning")="thousands";UNITS("Andel")="per cent";
DATA=\n1 "-" 1.5 2 9 9\n"....." 4 3 4 9 9;\n"""
    table = read(write(text, "a.px", "latin-1"))
    assert rows(table, "age", "deaths", "exposure") == [(0, 1, 1500), (0, 0, 2000), (1, None, 3000), (1, 4, 4000)]
    with pytest.raises(DataError, match="11 values for 12 cells"):
        read(write(text.replace(" 9;", ";"), "a.px", "latin-1"))


def test_a_producer_is_found_by_its_file_alone(write, tmp_path, monkeypatch):
    write("def explain(reading):\n    reading.dash = 'zero'\n", "atlantis.py")
    monkeypatch.setattr(producers, "__path__", [*producers.__path__, str(tmp_path)])
    monkeypatch.setattr(producers, "steps", producers.steps.__wrapped__)
    assert read(write("age,deaths\n0-4,-\n"))["deaths"].tolist() == [0]


def test_counts_and_populations_in_each_others_places_do_not_pass_in_silence(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("Start Year: 1990\nStart Age: 50\nInterval (Years): 5\n9000,12,9100,15\n8000,30,8500,33\n")
    with pytest.raises(DataError, match="each count before its population"):
        read(path)
    path.write_text("age,year,deaths,population\n50,1990,9000,12\n55,1990,8000,30\n")
    assert "not swapped" in notes(read(path))
    path.write_text("age,year,deaths,population\n50,1990,12,9000\n55,1990,30,8000\n")
    assert "not swapped" not in notes(read(path))


def test_the_codes_of_labels_do_not_overflow_when_columns_are_joined():
    codes, _ = distinct(pd.Series(pd.Categorical([f"{number:03}" for number in range(100)])))
    assert (codes + 100).tolist() == list(range(100, 200))
