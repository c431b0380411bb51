"""A future population is read as any population is, and is summed into the fitted ages and periods."""

from itertools import product

import pytest

from inlapy.errors import DataError
from inlapy.jobs.inputs import read_inputs
from inlapy.jobs.job import Job
from inlapy.jobs.results import run_job

FITTED = ("75-79", "80-84", "85+")


def table(headings, *columns):
    return "\n".join([headings, *(",".join(map(str, row)) for row in product(*columns))]) + "\n"


@pytest.fixture
def job(tmp_path):
    def written(future, periods=(2000, 2001), sexes=("male",), groups=FITTED, **settings):
        (tmp_path / "data.csv").write_text(table("sex,age,year,deaths,exposure", sexes, groups, periods, [5], [1000]))
        (tmp_path / "future.csv").write_text(future)
        return Job(tmp_path / "data.csv", future=tmp_path / "future.csv", **settings)

    return written


@pytest.fixture
def exposures(job):
    return lambda future, **settings: read_inputs(job(future, **settings)).future["exposure"].tolist()


@pytest.mark.parametrize("heading", ["population", "Person-years", "value", "projected"])
def test_the_population_may_have_any_heading(exposures, heading):
    assert exposures(table(f"age,year,{heading}", [75, 80, 85], [2002], [900])) == [900] * 3


def test_a_wide_table_with_numbered_ages_and_a_unit(exposures):
    assert exposures("Population in thousands\nyear,75,80,85\n2002,1.1,1.2,1.3\n") == [1100, 1200, 1300]


@pytest.mark.parametrize(
    ("ages", "expected"),
    [([70, 75, 80, 85, 90], [10, 10, 20]), (range(91), [50, 50, 60]), (range(75, 86), [50, 50, 10])],
)
def test_finer_ages_are_summed(exposures, ages, expected):
    assert exposures(table("age,year,exposure", ages, [2002], [10])) == expected


def test_single_years_are_summed_into_whole_periods(job):
    future = table("age,year,exposure", FITTED, range(2008, 2022), [200])
    inputs = read_inputs(job(future, periods=("2000-04", "2005-09")))
    assert set(inputs.future[["year", "year_width", "exposure"]].itertuples(False)) == {
        (2010, 5, 1000),
        (2015, 5, 1000),
    }
    assert "left out 2008-2009, 2020-2021" in "\n".join(inputs.notes)


def test_a_bare_last_age_is_judged_by_its_population(exposures):
    future = "age,year,exposure\n75,2002,1000\n80,2002,{}\n"
    assert exposures(future.format(1020), ages="75-84") == [1000, 1020]
    with pytest.raises(DataError, match=r"80\+ do not lie within.*--ages 75-79.*--last-age closed"):
        exposures(future.format(1700), ages="75-84")
    assert exposures(future.format(1700), ages="75-79") == [1000]
    assert exposures(future.format(1700), ages="75-84", reading={"last_age": "closed"}) == [1000, 1700]


def test_a_last_single_age_may_hold_all_older_people(exposures):
    future, settings = "age,year,exposure\n79,2002,1000\n80,2002,{}\n", {"groups": (79, 80, 81), "ages": "79-80"}
    with pytest.raises(DataError, match=r"80\+ do not lie within"):
        exposures(future.format(8000), **settings)
    # This flag is meant for the last age of the data.
    assert exposures(future.format(990), reading={"last_age": "open"}, **settings) == [1000, 990]


def test_sexes_follow_the_data(exposures):
    future = table("sex,age,year,exposure", "FM", FITTED, [2002], [500])
    assert exposures(future) == [500] * 3
    assert exposures(future, sexes=("female", "male"), reading={"sum_over": ["sex"]}) == [1000] * 3
    assert exposures(future, sexes=("female", "male", "total"), where={"sex": "total"}) == [1000] * 3


def test_flags_may_name_what_only_the_future_has(exposures):
    future = table("variant,region,age,year,exposure", ["Low", "High"], "AB", ["75-79", "80-84", "old"], [2002], [500])
    reading = {"sum_over": ["region"], "labels": {"age": {"old": "85+"}}}
    assert exposures(future, where={"variant": "High"}, reading=reading) == [1000] * 3
    with pytest.raises(DataError, match="varient"):
        exposures(future, where={"varient": "High"}, reading=reading)


def test_repeated_rows_are_not_hidden_in_a_sum(exposures):
    with pytest.raises(DataError, match="share the cell"):
        exposures(table("age,year,exposure", [75, 80, 85, 90, 90], [2002], [10]))


@pytest.mark.parametrize(
    ("future", "count"),
    [
        ("year,smoking\n2003,0.4\n", False),
        (table("age,year,population,smoking", [75, 80, 85], [2003], [900], [0.4]), True),
    ],
)
def test_future_covariates_reach_a_formula(tmp_path, future, count):
    rows = [f"{age},{2000 + at},{20 + 3 * at},1000,0.{at + 1}" for age in FITTED for at in range(3)]
    (tmp_path / "data.csv").write_text("\n".join(["age,year,cases,population,smoking", *rows]))
    (tmp_path / "future.csv").write_text(future)
    settings = {"formula": "deaths ~ smoking + iid(age)", "exposure": "exposure", "method": "laplace"}
    job = Job(tmp_path / "data.csv", future=tmp_path / "future.csv", **settings)
    inputs = read_inputs(job)
    assert set(inputs.future["smoking"]) == {0.4}
    assert ("exposure" in inputs.future) == count
    if count:
        assert run_job(job, inputs).tables["forecast"]["count_q50"].between(15, 40).all()


def test_a_future_population_of_the_other_sex_is_refused(exposures):
    cells = table("age,year,exposure", FITTED, [2002], [900])
    assert exposures(f"Projected population of men\n{cells}") == [900] * 3
    with pytest.raises(DataError, match="it is for sex=female, but the data are for sex=male"):
        exposures(f"Projected population of women\n{cells}")
