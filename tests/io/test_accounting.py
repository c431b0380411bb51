"""Every column, heading and row has a known role, or the file is refused."""

import csv
import io
import os
import random
from collections import Counter

import pandas as pd
import pytest

from inlapy.errors import DataError, InputError
from inlapy.io.registry import read

ROUNDS = range(int(os.environ.get("INLAPY_ROUNDS", 5)))
KEYS = ["cause", "age", "year"]
UNIT_COLUMNS = ["unit", "Unit of measure", "metric", "UOM", "Statistic", "Measure", "type"]
COUNTS = ["Number", "Deaths", "Number of deaths", "Count"]
OTHERS = ["Rate", "Percent", "Rate per 100,000", "Age-standardised rate", "%", "Deaths per 1000", "Median age"]
ODD = {
    "age": ["Unknown", "Age unknown", "Not stated", "Total", "All ages", "Median age", "Mean age", "Age-standardized"],
    "year": ["Total", "Unknown", "Average", "% change", "Change 2000-2002", "Revised series"],
}
MARKS = ["*", "\u00b9", " (1)", " [a]", " a)", "\u2020", "2", " #"]
SUMMARIES = ["Total", "All causes", "Average", "Total cancers", "Respiratory total"]


def notes(table):
    return "\n".join(table.attrs["notes"])


def random_counts(rng):
    ages = rng.choice([{0: "0-4", 5: "5-9", 10: "10+"}, {0: "0", 1: "1", 2: "2", 3: "3+"}, {60: "60-69", 70: "70+"}])
    labels = {"age": ages, "year": {year: str(year) for year in range(2000, 2003)}}
    if rng.random() < 0.4:
        axis = labels[rng.choice(["age", "year"])]
        axis[max(axis)] += "*" if max(axis) < 100 else rng.choice(MARKS)
    cells = pd.MultiIndex.from_product([["Stroke", "Asthma"], ages, labels["year"]], names=KEYS).to_frame(index=False)
    return cells.assign(deaths=[100 * rng.randint(1, 900) for _ in cells.index]), labels


def with_summaries(truth, rng):
    """The true table, which keeps a level that only sounds like a total, and the rows of the file."""
    label = rng.choice([None, *SUMMARIES])
    if label is None:
        return truth, truth
    extra = truth.groupby(["age", "year"], as_index=False)["deaths"].sum().assign(cause=label)
    if label in ("Total", "All causes", "Average"):
        return truth, pd.concat([truth, extra.assign(deaths=extra["deaths"] // (1 + (label == "Average")))])
    truth = pd.concat([truth, extra.assign(deaths=extra["deaths"] * rng.choice([2, 3]))], ignore_index=True)
    return truth, truth


def with_odd_labels(table, rng):
    for axis, labels in ODD.items():
        for label in rng.sample(labels, rng.randint(0, 2)):
            sums = table.groupby([key for key in KEYS if key != axis], sort=False, as_index=False)["deaths"].sum()
            table = pd.concat([table, sums.assign(**{axis: label})])
    return table


def with_units(table, rng):
    if rng.random() < 0.25:
        return table
    name, in_thousands = rng.choice(UNIT_COLUMNS), rng.random() < 0.3
    counts = table.assign(**{name: "Thousands" if in_thousands else rng.choice(COUNTS)})
    parts = [counts.assign(deaths=table["deaths"] / 1000) if in_thousands else counts] * (rng.random() < 0.9)
    for label in rng.sample(OTHERS, rng.randint(0 if parts else 1, 2)):
        parts.append(table.assign(**{name: label}, deaths=[rng.randint(1, 99) for _ in range(len(table))]))
    rng.shuffle(parts)
    return pd.concat(parts)


def as_text(table, rng):
    across, text = rng.choice([None, "age", "year"]), io.StringIO()
    if across is None:
        rows = table.rename(columns={"deaths": rng.choice(["deaths", "value", "val", "OBS_VALUE"])})
    else:
        down = [name for name in table.columns if name not in (across, "deaths")]
        rows = table.pivot(index=down, columns=across, values="deaths")[table[across].unique()].reset_index()
        if rng.random() < 0.3:
            rows[rng.choice(["Flag", "Provisional", "Status"])] = rng.choices(["0", "1"], k=len(rows))
    csv.writer(text).writerows([list(rows.columns), *rows.astype(object).to_numpy().tolist()])
    return text.getvalue()


@pytest.mark.parametrize("seed", ROUNDS)
def test_random_tables_with_units_odd_headings_and_summaries_are_never_misread(write, seed):
    rng, outcomes = random.Random(seed), Counter()
    for _ in range(12):
        truth, labels = random_counts(rng)
        truth, rows = with_summaries(truth, rng)
        rows = rows.assign(**{axis: rows[axis].map(own) for axis, own in labels.items()})
        text = as_text(with_units(with_odd_labels(rows, rng), rng), rng)
        try:
            table = read(write(text))
        except DataError as error:
            assert "--" in str(error) or "Download" in str(error), text
            outcomes["refused"] += 1
            continue
        ours, theirs = (sorted(own[[*KEYS, "deaths"]].itertuples(index=False)) for own in (table, truth))
        assert ours == theirs, text
        outcomes["read"] += 1
    assert outcomes["read"] > 0


def test_each_measure_has_its_own_unit(write):
    rows = ["Deaths,Number,5", "Population,Thousands,2.5", "Births,Number,9", "Death rate,per 1000,2"]
    path = write("age,indicator,unit,value\n" + "".join(f"0-4,{row}\n" for row in rows))
    assert read(path)[["deaths", "exposure"]].to_numpy().tolist() == [[5, 2500]]
    assert read(path, columns={"deaths": "value"})["deaths"].tolist() == [5]
    assert read(path, where={"indicator": "Births"})["deaths"].tolist() == [9]
    with pytest.raises(DataError, match="needs counts"):
        read(path, where={"indicator": "Death rate"})


@pytest.mark.parametrize(
    "text",
    [
        "age,2000,2001\n0-4,1,2\n5+,3,4\nRate per 100 000,,\n0-4,1.5,2.5\n5+,3.5,4.5\n",
        ",2000,,2001,\nage,Number,Rate,Number,Rate\n0-4,1,1.5,2,2.5\n5+,3,3.5,4,4.5\n",
        ",Number,,Per cent,\nage,2000,2001,2000,2001\n0-4,1,2,25,33\n5+,3,4,75,67\n",
        "age,Deaths 2000,Deaths 2001,Death rate 2000,Death rate 2001\n0-4,1,2,25,33\n5+,3,4,75,67\n",
        "unit,deaths\nICU,1\nWard 1,2\nWard 2,3\nDay care,4\n",
        "age,deaths,rate,unit\n0,1,2.2,per 1000\n1,2,2.2,per 1000\n2,3,2.2,per 1000\n3,4,2.2,per 1000\n",
        "income,deaths\nLow,1\nAverage,2\nHigh,3\nTop 1%,4\n",
        "cause,deaths\nAbnormal heart rate,1\nALL,2\nAML,3\nChange of life,4\n",
        "country,deaths\nMX,1\nSMR,2\nPC,3\nRT,4\n",
    ],
)
def test_counts_are_kept_and_nothing_else_is(write, text):
    assert read(write(text))["deaths"].tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("Death rates by age\nage,2000,2001\n0,0.01,0.02\n1,0.1,0.2\n", {"measure": "deaths"}),
        ("Atlantis, Life tables\n\nAge,mx,dx\n0,0.01,1000\n1,0.001,99\n", {"columns": {"deaths": "dx"}}),
        ("Median age of the population\nregion,2000,2001\nA,41.5,42\n", {}),
        ("unit,age,2000,2001\nRT,Y_LT5,3,4\n", {"measure": "deaths"}),
    ],
)
def test_no_flag_makes_counts_of_rates(write, text, choices):
    with pytest.raises(DataError, match="needs counts"):
        read(write(text), **choices)


def test_repeated_headings_are_refused(write):
    with pytest.raises(DataError, match="2 columns have the heading '0-4'"):
        read(write("year,0-4,5+,0-4,5+\n2000,1,2,10,20\n"))


@pytest.mark.parametrize("months", ["2019M01,2019M02", "2019.01,2019.02", "2001-01,2001-02", "2019Q1,2019Q2"])
def test_parts_of_years_are_not_years(write, months):
    with pytest.raises(DataError, match="seem to be months"):
        read(write(f"age,{months}\n0-4,1,2\n"))


def test_a_level_is_a_total_only_if_it_is_that_of_its_column(write):
    text = "cause,deaths\nStroke,100\nAsthma,200\n{}\n"
    for row in ("Total,900", "All causes,900", "Total of these,300"):
        assert read(write(text.format(row)))["deaths"].tolist() == [100, 200]
    path = write(text.format("Total cancers,900"))
    assert read(path)["deaths"].tolist() == [100, 200, 900]
    with pytest.raises(DataError, match=r"Total cancers may contain.*--where"):
        read(path, sum_over="cause")
    assert read(path, sum_over="cause", where={"cause": "Stroke,Total cancers"})["deaths"].tolist() == [1000]
    assert read(write("site,deaths\nLung,100\nColon,200\nAll cancers,900\n"), sum_over="site")["deaths"][0] == 900


def test_rows_that_are_not_selected_are_not_judged(write):
    path = write("region,age,deaths\nA,0-4,1\nA,5+,2\nB,young,-\nB,old,-3\n")
    assert read(path, where={"region": "A"})["deaths"].tolist() == [1, 2]
    with pytest.raises(DataError, match="--sum-over region"):
        read(path, write("age,pop\n0-4,10\n5+,20\n", "people.csv"), where={"region": "A"})


@pytest.mark.parametrize(
    "choice",
    [
        {"across": "region"},
        {"year_width": 5},
        {"last_age": "open"},
        {"measure": "exposure"},
        {"century": 1900},
        {"absent_as_zero": True},
    ],
)
def test_a_flag_that_the_table_contradicts_is_an_error(write, choice):
    with pytest.raises(InputError, match="changes nothing"):
        read(write("age,year,deaths\n0-4,2000,1\n5-9,2001,2\n"), **choice)


def test_a_flag_that_nothing_needs_gets_a_note(write):
    table = read(write("age,year,deaths\n0-4,2000,1\n5-9,2001,2\n"), dash="zero", year_width=1)
    assert "--dash changed nothing" in notes(table)
