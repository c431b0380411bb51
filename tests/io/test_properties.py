"""Random tables in random layouts read back equal, and damaged input raises only inlapy's errors."""

import contextlib
import csv
import gzip
import io
import os
import random
from math import inf

import pandas as pd
import pytest

from inlapy.errors import InputError
from inlapy.io.files.toml import read_settings
from inlapy.io.graphs.graph import read_graph
from inlapy.io.labels.ages import parse_age, parse_ages
from inlapy.io.labels.periods import parse_periods
from inlapy.io.labels.sexes import parse_sexes
from inlapy.io.layout.table import read_table
from inlapy.io.reading import Reading
from inlapy.io.registry import read

# Set INLAPY_ROUNDS to search for longer.
ROUNDS = range(int(os.environ.get("INLAPY_ROUNDS", 5)))
KEYS = ["region", "sex", "age", "year"]
NAMES = {
    "region": ["region", "Region", "REGION"],
    "sex": ["sex", "Gender", "Geschlecht"],
    "age": ["age", "Age group", "ALTER"],
    "year": ["year", "Period", "Jahr"],
    "deaths": ["deaths", "Cases", "Number of deaths"],
    "exposure": ["exposure", "Population", "person-years"],
}
AGE_STYLES = [
    ("{}-{}", "{}+"),
    ("{} to {} years", "{} and over"),
    ("Y{}-{}", "Y_GE{}"),
    ("{} - {}", "{} Jahre und mehr"),
]
SEX_STYLES = [("female", "male", "total"), ("F", "M", "T"), ("weiblich", "männlich", "Insgesamt")]


def random_table(rng):
    step, period, first = rng.choice([1, 5, 10]), rng.choice([1, 5]), rng.randrange(1950, 2000)
    ages = range(rng.choice([0, 40]), 100, step)[: rng.randint(2, 5)]
    years = [first + period * at for at in range(rng.randint(2, 4))]
    regions = rng.choice([["01", "02"], ["Köln", "Bad Ems, Stadt", "NA"]])
    table = pd.MultiIndex.from_product([regions, ["female", "male"], ages, years], names=KEYS).to_frame(index=False)
    table["age_width"] = [inf if age == ages[-1] else step for age in table["age"]]
    # Counts near 2000 look like years, and small ones like ages.
    low, high = rng.choice([(0, 9), (1950, 2020), (0, 3_000_000)])
    table["deaths"] = [rng.randint(low, high) for _ in table.index]
    table["exposure"] = [rng.randint(100, 10**9) / 100 for _ in table.index]
    return table.assign(year_width=period)


def labelled(table, rng):
    (closed, opened), sexes = rng.choice(AGE_STYLES), rng.choice(SEX_STYLES)
    ages = [
        opened.format(age) if width == inf else closed.format(age, int(age + width - 1)) if width > 1 else str(age)
        for age, width in zip(table["age"], table["age_width"], strict=True)
    ]
    digits = rng.choice([0, 2])
    years = [f"{year}-{str(year + 4)[digits:]}" if table["year_width"][0] > 1 else str(year) for year in table["year"]]
    table = table.assign(age=ages, year=years, sex=table["sex"].map({"female": sexes[0], "male": sexes[1]}))
    table = table[[*KEYS, "deaths", "exposure"]]
    for key, label in (("sex", sexes[2]), ("age", "Total")):
        if rng.random() < 0.4:
            totals = table.groupby([other for other in KEYS if other != key], sort=False)[["deaths", "exposure"]].sum()
            table = pd.concat([table, totals.round(2).reset_index().assign(**{key: label})])
    return table


def laid_out(table, measures, rng):
    """Rows of cells: long, or with one or two keys across the top."""
    across = (
        rng.choice([[], ["year"], ["sex"], ["age"], ["year", "sex"], ["sex", "year"]]) if len(measures) == 1 else []
    )
    down = rng.sample([key for key in KEYS if key not in across], len(KEYS) - len(across))
    names = [rng.choice(NAMES[name]) for name in down + measures]
    if not across:
        return [names, *table.sample(frac=1, random_state=0)[down + measures].astype(object).to_numpy().tolist()]
    wide = table.pivot(index=down, columns=across, values=measures[0])
    wide = wide.sort_index(axis=1) if len(across) == 2 else wide[table[across[0]].unique()]
    headings = [list(wide.columns.get_level_values(key)) for key in across]
    if len(across) == 2 and rng.random() < 0.5:
        headings[0] = ["" if at and label == headings[0][at - 1] else label for at, label in enumerate(headings[0])]
    header = [[""] * len(down) + labels for labels in headings[:-1]] + [names[:-1] + headings[-1]]
    return header + [[*labels, *values] for labels, values in zip(wide.index, wide.to_numpy().tolist(), strict=True)]


def as_bytes(rows, rng):
    separator, thousands, decimal = rng.choice(
        [(",", "", "."), (",", ",", "."), (";", ".", ","), (";", " ", ","), ("\t", ",", ".")]
    )
    marks, padding = str.maketrans({",": thousands, ".": decimal}), rng.choice(["", " "])
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"]))
    for row in rows:
        writer.writerow([cell + padding if isinstance(cell, str) else f"{cell:,}".translate(marks) for cell in row])
    content = text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(content) if rng.random() < 0.2 else content


def with_margins(rows, rng):
    rows = list(rows)
    rows.insert(rng.randint(3, len(rows)), [])
    title = rng.choice([[], [["Table 3"]], [["Registry extract, 1950-2020"], ["Updated:", "1 May 2021"], []]])
    footer = rng.choice([[], [["Source: the registry, 2021"]], [[], ["____"], ["1) Revised in 2020"]]])
    margin = [""] * (rng.random() < 0.2)
    return [margin + row for row in title + rows + footer]


@pytest.mark.parametrize("seed", ROUNDS)
def test_random_tables_in_random_layouts(write, workbook, seed):
    rng = random.Random(seed)
    for _ in range(12):
        expected, paths = random_table(rng), []
        for measures in rng.choice([[["deaths", "exposure"]], [["deaths"], ["exposure"]]]):
            rows = with_margins(laid_out(labelled(expected, rng), measures, rng), rng)
            name = f"file{len(paths)}"
            paths += [
                workbook({"Data": rows}, f"{name}.xlsx") if rng.random() < 0.2 else write(as_bytes(rows, rng), name)
            ]
        table = read(*paths)
        assert set(table.columns) == set(expected.columns)
        ours, theirs = (frame[expected.columns].sort_values(KEYS, ignore_index=True) for frame in (table, expected))
        pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, check_exact=True)


PIECES = [*'0129-+<>.,;:"#/\\\t\n\n  =[', "85", "1990", "99999999999999", "1e999", "inf", "nan", "Total", "Y_", "Jan"]
PIECES += ["\u0663", "\u00b2", "\u2013", "\ufffd", "age", "sex", "year", "deaths", "value", "Y_OPEN", "male", "\r"]


def damaged(text, rng):
    for _ in range(rng.randint(1, 4)):
        at = rng.randint(0, len(text))
        text = text[:at] + rng.choice([*PIECES, "", "", text[at : at + 12]]) + text[at + rng.choice([0, 1, 1, 4, 15]) :]
    return text


@pytest.mark.parametrize("seed", ROUNDS)
def test_damaged_labels(seed):
    rng = random.Random(seed)
    seeds = ["0-4", "85 and over", "Y_LT5", "1958-62", "31.12.1999", "4-Jan", "45421", "[0,5)", "7", "58-62", "male"]
    for _ in range(200):
        labels = list({damaged(label, rng) if rng.random() < 0.6 else label for label in rng.sample(seeds, 3)})
        for parse in (parse_ages, parse_periods, parse_sexes):
            with contextlib.suppress(InputError):
                assert len(parse(labels, Reading(""))) == len(labels)
        assert not any(age.width <= 0 for age in map(parse_age, labels) if age)


GRAPHS = {
    "a.graph": "3\n1 1 2\n2 2 1 3\n3 1 2\n",
    "a.gal": "0 3 map id\na 1\nb\nb 1\na\nc 0\n\n",
    "a.csv": "region,neighbour,weight\n01,02,1\n02,03,0.5\n04,,\n",
    "b.csv": ",a,b\na,0,1\nb,1,0\n",
    "a.mtx": "%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 1\n3 2 1\n",
}


@pytest.mark.parametrize("seed", ROUNDS)
def test_damaged_graphs(write, seed):
    rng = random.Random(seed)
    for name, text in rng.choices(list(GRAPHS.items()), k=200):
        with contextlib.suppress(InputError):
            adjacency = read_graph(write(damaged(text, rng), name)).adjacency
            assert (adjacency != adjacency.T).nnz == 0
            assert not adjacency.diagonal().any()


TABLES = [
    "region,sex,age,year,deaths,pop\n01,F,0-4,1990,1,10\n01,M,0-4,1990,<5,20\n01,F,5+,1990,3,30.5\n",
    "Title\n;1990;;1991;\n;male;female;male;female\n0;1;2;3;4\n1-4;5;6;7;8\nTotal;6;8;10;12\nSource: x\n",
    "Year Age Female Male Total\n1990 0 1.5 2.5 4.0\n1990 1+ 1 2 3\n",
    "sex,age\\time\t1990\t1991\nF,Y_LT1\t1 p\t:\nF,Y_OPEN\t2\t3\n",
    "age,male,female\n31.12.1990\n0,1,2\n1,3,4\n31.12.1991\n0,5,6\n1,7,8\n",
]


@pytest.mark.parametrize("seed", ROUNDS)
def test_damaged_tables(write, seed):
    rng = random.Random(seed)
    for text in rng.choices(TABLES, k=25):
        path, other = write(damaged(text, rng)), write(rng.choice([text, *TABLES]), "other.csv")
        for reader, *paths in (
            (read_table, path),
            (read_settings, path),
            (read, path),
            (read, *rng.sample([path, other], 2)),
        ):
            with contextlib.suppress(InputError):
                assert len(reader(*paths)) > 0 or reader is read_settings
