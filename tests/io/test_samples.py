"""Real downloads, against the figures that their curators give."""

import calendar

import numpy as np
import pandas as pd
import pytest

from inlapy.io.graphs.graph import read_graph
from inlapy.io.layout.table import read_table
from inlapy.io.registry import read

CELL = ["sex", "age", "year"]


@pytest.fixture
def export(third_party):
    return lambda *names, **choices: read(*(third_party / "exports" / name for name in names), **choices)


def notes(table):
    return "\n".join(table.attrs["notes"])


def assert_same_cells(table, expected):
    ours, theirs = (frame.set_index(CELL)[["deaths", "exposure"]].sort_index() for frame in (table, expected))
    pd.testing.assert_frame_equal(ours, theirs, check_dtype=False, rtol=1e-12)


def test_robert_koch_institute(export, third_party):
    table = export("rki/lungCancer-germany.xls", "rki/population-germany.xlsx")
    assert_same_cells(table, pd.read_csv(third_party / "germany_cancer.csv").query("site == 'lung'"))
    assert list(table.columns) == ["sex", "age", "age_width", "year", "year_width", "deaths", "exposure"]
    assert set(table.query("age == 85")["age_width"]) == {np.inf}
    assert "year-end" in notes(table)


def test_human_mortality_database(export, third_party):
    estonia = pd.read_csv(third_party / "hmd_countries.csv.gz").query("country == 'EST'")
    assert_same_cells(export("hmd/Deaths_1x1.txt", "hmd/Exposures_1x1.txt"), estonia)
    grouped = export("hmd/Deaths_5x1.txt", "hmd/Exposures_5x1.txt")
    assert grouped["age"].unique().tolist() == [0, 1, *range(5, 115, 5)]
    mixed = export("hmd/Deaths_1x1.txt", "hmd/Exposures_5x1.txt")
    pd.testing.assert_frame_equal(mixed, grouped, atol=0.03)


def test_japanese_mortality_database(export, third_party):
    assert_same_cells(export("jmd/Deaths_1x1.txt", "jmd/Exposures_1x1.txt"), pd.read_csv(third_party / "japan.csv.gz"))


def test_nordpred(export):
    table = export("nordpred/colon-men-Norway.txt", "nordpred/men-Norway.txt")
    assert (len(table), table["deaths"].sum(), table["exposure"].sum()) == (144, 22_734, 79_703_473)
    assert table["year"].unique().tolist() == list(range(1958, 1998, 5))
    future = export("nordpred/men-Norway-pred.txt", measure="exposure")
    assert future["year"].unique().tolist() == list(range(1998, 2023, 5))
    assert list(future.columns) == ["age", "age_width", "year", "year_width", "exposure"]


def test_wonder_incidence(export):
    table = export("cdc_wonder/cancer-incidence.txt")
    assert (len(table), table["deaths"].sum()) == (361, 29_961_208)


def test_wonder_suppressed_counts(export):
    table = export("cdc_wonder/msa-crc-incidence-50-79.txt")
    assert (len(table), table["deaths"].sum(), "age" in table) == (304, 68_552, False)
    assert table.loc[table["deaths"].isna(), ["deaths_low", "deaths_high"]].to_numpy().tolist() == [[1, 15]] * 52


def test_wonder_unknown_age(export):
    table = export("cdc_wonder/gender_mortality2016.txt")
    assert "unknown age: 2 rows with 137 deaths" in notes(table)
    assert (len(table) + 2, table["deaths"].sum() + 137, "year" in table) == (204, 2_744_248, False)
    assert table["exposure"].isna().equals(table["age"] >= 85)


def test_seer_stat(export):
    parts = export("seerstat/esophagus2018_0120.txt")
    totals = export("seerstat/esophagus2018_0120.txt", where={"sex": "total"})
    assert (len(parts), len(totals)) == (48, 24)
    assert parts[["deaths", "exposure"]].sum().equals(totals[["deaths", "exposure"]].sum())


def test_destatis(export):
    table = export("destatis/deaths_12613-0003.csv", "destatis/population_12411-0005.csv")
    assert (len(table), set(table["sex"])) == (86 * 53, {"total"})
    assert table.query("year == 2022")[["deaths", "exposure"]].sum().tolist() == [1_066_341, 84_358_845]


def test_eurostat(export):
    files = ("eurostat/DeathsSpain_Eurostat.xlsx", "eurostat/PopulationSpain_Eurostat.xlsx")
    table = export(*files)
    assert (len(table), table["age"].max(), table["year"].min()) == (86 * 48, 85, 1975)
    assert table.query("year == 1975")[["deaths", "exposure"]].sum().tolist() == [298_193, 35_569_375]
    assert export(*files, years="1981-2022")["age"].max() == 100


@pytest.mark.parametrize(
    ("name", "size", "measure", "total", "years"),
    [
        ("abs/abs_deaths.csv", 504, "deaths", 1_846_976, range(2009, 2021)),
        ("statcan/statcan_pop.csv", 105, "exposure", 200_153_066, range(2021, 2026)),
        ("pxweb/isl_pop.csv.zip", 5500, "exposure", 7_987_552.5, range(1998, 2023)),
    ],
)
def test_statistical_offices(export, name, size, measure, total, years):
    table = export(name)
    assert (len(table), table[measure].sum(), table["age"].min()) == (size, total, 0)
    assert set(table["year"]) == set(years)


def test_who_population(export, third_party):
    table, raw = export("who/mort_pop.zip"), pd.read_csv(third_party / "exports/who/mort_pop.zip")
    assert table["exposure"].sum() == pytest.approx(raw.loc[:, "Pop2":"Pop25"].sum().sum(), rel=1e-12)
    assert "totals over age: 9,906 rows with 98,872,538,081" in notes(table)
    cover = table["age_width"].mask(np.isinf(table["age_width"]), 100 - table["age"])
    assert set(cover.groupby([table[name] for name in ("country", "admin1", "subdiv", "sex", "year")]).sum()) == {100}


def test_global_burden_of_disease(export):
    table = export("gbd/gbd_download.zip")
    assert (len(table), set(table["metric"]), table["location"].nunique()) == (54, {"Number"}, 6)


def test_world_population_prospects(export):
    table = export("wpp/wpp_china_deaths.xlsx")
    assert (len(table), set(table["year"]), set(table["year_width"])) == (200, set(range(1990, 2015, 5)), {5})


def test_weekly_deaths(export, third_party):
    table, raw = export("stmf/AUSstmfout.csv"), pd.read_csv(third_party / "exports/stmf/AUSstmfout.csv")
    assert table["deaths"].sum() == pytest.approx(raw.query("Sex == 'b'")["Total"].sum())
    assert table["age"].unique().tolist() == [0, 15, 65, 75, 85]


def test_nci_age_period_cohort(export, third_party):
    table = export("nci/nci_holford.csv")
    raw = np.loadtxt(third_party / "exports/nci/nci_holford.csv", delimiter=",", skiprows=5)
    assert table[["deaths", "exposure"]].to_numpy().tolist() == raw.reshape(-1, 2).tolist()
    assert table[["age", "year"]].iloc[[0, 1, -1]].to_numpy().tolist() == [[50, 1935], [50, 1940], [80, 1965]]


def test_pc_axis_total_is_the_sum_of_its_months(export):
    table = export("pxweb/bfs_111.px", years="2020")
    months = [f"Deaths in {month}" for month in calendar.month_name[1:]]
    name = "demographic_characteristic_and_indicator"
    summed = export("pxweb/bfs_111.px", years="2020", where={name: months}, sum_over=name)
    assert table["deaths"].tolist() == summed["deaths"].tolist()


def test_subtotals_of_sites_are_kept(third_party):
    path = third_party / "cancer/saarland.csv.gz"
    assert len(read(path)) == len(pd.read_csv(path))


@pytest.mark.parametrize("name", ["bavaria.csv.gz", "germany_oral.csv", "seeds.csv", "australia.csv.gz"])
def test_plain_tables_agree_with_pandas(third_party, name):
    expected = pd.read_csv(third_party / name, dtype={"region": str} if "bavaria" in name else None)
    pd.testing.assert_frame_equal(read_table(third_party / name), expected, check_dtype=False)


@pytest.mark.parametrize(
    ("name", "regions", "islands"),
    [
        ("germany.graph", 544, 0),
        ("scotland.graph", 56, 3),
        ("NY_nb.gal", 281, 0),
        ("ncCR85.gal", 100, 0),
        ("japan_edges.csv", 47, 2),
        ("bavaria_edges.csv", 96, 0),
    ],
)
def test_graphs(third_party, name, regions, islands):
    graph = read_graph(third_party / "graphs" / name)
    assert (len(graph), (graph.adjacency.sum(axis=1) == 0).sum()) == (regions, islands)
