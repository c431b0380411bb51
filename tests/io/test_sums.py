"""Sums that would count a death twice, or set deaths against other people than their own."""

import re

import numpy as np
import pandas as pd
import pytest

from inlapy.errors import DataError
from inlapy.io.registry import read, tidy

PARTS = {"North": ["Ash", "Oak"], "South": ["Elm", "Fir", "Yew"]}
TOWNS = "Ash,Oak,Elm,Fir,Yew"


def regions(order, years, seed=0):
    """Towns, the two regions that they make up, and a country that also holds a town which is not listed."""
    rng = np.random.default_rng(seed)
    columns = {}
    for name, mean in (("deaths", 3000), ("population", 10**6)):
        values = {town: rng.poisson(mean * rng.uniform(0.5, 2), years) for town in TOWNS.split(",")}
        values |= {region: sum(values[town] for town in towns) for region, towns in PARTS.items()}
        values["Land"] = values["North"] + values["South"] + rng.poisson(mean, years)
        columns[name] = np.concatenate([values[region] for region in order])
    cells = pd.MultiIndex.from_product([order, range(2000, 2000 + years)], names=["region", "year"])
    return pd.DataFrame(columns, cells).reset_index()


def notes(table):
    return "\n".join(table.attrs["notes"])


@pytest.mark.parametrize(
    ("order", "years"),
    [("Ash Elm Fir Land North Oak South Yew", 12), ("Land North Ash Oak South Elm Fir Yew", 4)],
    ids=["in any order", "with fewer cells than levels"],
)
@pytest.mark.parametrize("hidden", [False, True])
def test_regions_beside_their_towns_are_not_added_up(write, order, years, hidden):
    table = regions(order.split(), years)
    shown = table["deaths"].astype(str).mask(hidden & (table["region"] == "Ash"), "<9999")
    path = write(table.assign(deaths=shown).to_csv(index=False))
    found = "region=(North contains Ash, Oak|South contains Elm, Fir, Yew)"
    assert re.search(rf"{found}\. Do not add", notes(read(path)))
    with pytest.raises(DataError, match=f"{found}, so a sum"):
        read(path, sum_over="region")
    summed = read(path, where={"region": "North,South"}, sum_over="region")
    expected = table[table["region"].isin(PARTS)].groupby("year")[["deaths", "population"]].sum()
    assert summed[["deaths", "exposure"]].to_numpy().tolist() == expected.to_numpy().tolist()


@pytest.mark.parametrize(("levels", "years", "mean"), [(300, 1, 30), (300, 3, 30), (40, 60, 0.05), (8, 2, 2)])
def test_counts_that_add_up_by_chance_are_not_nested(write, levels, years, mean):
    cells = pd.MultiIndex.from_product([range(levels), range(2000, 2000 + years)], names=["region", "year"])
    rng = np.random.default_rng(0)
    deaths = rng.poisson(mean * np.repeat(rng.lognormal(size=levels), years))
    path = write(pd.DataFrame({"deaths": deaths}, cells).to_csv())
    assert "contains" not in notes(read(path))
    assert read(path, sum_over="region")["deaths"].sum() == deaths.sum()


def test_icd_ranges_beside_some_of_their_sites(write):
    text = "site,deaths\nCancer ({}),900\nBreast (C50),100\nColon (C18.0-C18.9),200\nStroke (I60-I69),50\n"
    with pytest.raises(DataError, match=r"C00-C97\) contains Breast \(C50\), Colon \(C18.0-C18.9\), so"):
        read(write(text.format("C00-C97")), sum_over="site")
    for apart in ("C51-C97", "C00-C97 except C18 and C50"):
        assert read(write(text.format(apart)), sum_over="site")["deaths"].tolist() == [1250]


def test_a_total_that_is_not_that_of_the_other_levels_says_so(write):
    table = read(write("geo,deaths\nEU27_2020,100\nAT,10\nUK,200\n"), sum_over="geo")
    assert "('EU27_2020'), which is 110 less than their parts" in notes(table)


def test_repeated_rows_in_a_sum_are_pointed_out(write):
    table = read(write("region,pop\nA,10\nB,20\nA,10\nB,20\n"), sum_over="region")
    assert "2 rows with the cell and the region of an earlier one" in notes(table)


def test_only_equal_populations_are_counted_once(write):
    assert read(write("region,deaths,pop\nA,1,100\nB,2,\n"), sum_over="region")["exposure"].isna().all()
    path = write("site,deaths,pop\nA,1,100\nB,2,50\n")
    with pytest.raises(DataError, match="different populations"):
        read(path, sum_over="site")
    assert read(path, sum_over="site", same_population="site")["exposure"].tolist() == [100]
    assert read(path, sum_over="place", columns={"place": "site"})["exposure"].tolist() == [150]


def test_a_sum_over_ages_in_memory_leaves_out_their_total():
    table = pd.DataFrame({"age": ["0-4", "5+", "Total"], "deaths": [1, 2, 3]})
    assert tidy(table, sum_over="age")["deaths"].tolist() == [3]


@pytest.mark.parametrize(
    ("name", "deaths", "people", "choices", "expected"),
    [
        ("region", "A,1 B,2", "A,10 B,20 C,400", {}, "deaths have no region C"),
        ("region", "A,1 B,2", "A,10 B,20 C,400", {"where": {"region": "A,B"}}, [3, 30]),
        ("region", "A,1 B,2", "A,10 B,20 C,400", {"absent_as_zero": True}, [3, 430]),
        ("region", "A,1 B,2", "A,10 C,400", {"where": {"region": "A,B"}}, "p.csv has no region B"),
        ("region", "A,1 B,2", "A,10 B,20 Total,400", {}, [3, 30]),
        ("region", "A,1 B,2 Total,9", "A,10 Total,400", {}, [9, 400]),
        ("region", "A,1 B,2 Unknown,1", "A,10 B,20", {}, [4, 30]),
        ("region", "A,1 B,2", "East,10 West,20", {}, [3, 30]),
        ("year", "2000,1 2001,2", "2000,10 2001,10 2002,10", {}, "years 2000-2001, but the population over 2000-2002"),
        ("year", "2000,1 2001,2", "2000,10 2001,10 2002,10", {"years": "2000-01"}, [3, 20]),
        ("age", "40-64,1 65+,2", "0-39,400 40-64,10 65+,20", {}, "--absent-as-zero"),
        ("age", "40-64,1 65+,2", "0-39,400 40-64,10 65+,20", {"absent_as_zero": True}, [3, 430]),
        (
            "age",
            "0-64,1 65-74,2",
            "0-59,400 60-79,10 80+,20",
            {"ages": "0-74"},
            "ages 0-74, but the population over 0-79",
        ),
        ("age", "0-64,1 65-104,2", "0-59,400 60+,10", {}, [3, 410]),
    ],
)
def test_two_files_are_summed_over_the_same_people(write, name, deaths, people, choices, expected):
    paths = [
        write(f"{name},{measure}\n" + rows.replace(" ", "\n"), f"{measure[0]}.csv")
        for measure, rows in (("deaths", deaths), ("population", people))
    ]
    if isinstance(expected, str):
        with pytest.raises(DataError, match=expected):
            read(*paths, sum_over=name, **choices)
    else:
        assert read(*paths, sum_over=name, **choices)[["deaths", "exposure"]].to_numpy().tolist() == [expected]


def test_both_sexes_are_not_set_against_the_population_of_one(write):
    paths = write("sex,age,deaths\ntotal,0-4,3\n", "d.csv"), write("sex,age,pop\nmale,0-4,10\n", "p.csv")
    with pytest.raises(DataError, match="has only sex=male"):
        read(*paths)
    assert read(*paths, same_population="sex")["exposure"].tolist() == [10]


def test_numbered_sites_are_not_icd_codes(write):
    assert read(write("site,deaths\nS10,9\nS100,1\nS101,2\n"), sum_over="site")["deaths"].tolist() == [12]
