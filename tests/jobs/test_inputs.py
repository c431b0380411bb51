"""A job's future table, and the cautions on what it fits."""

from pathlib import Path

import pandas as pd
import pytest

from inlapy.errors import DataError
from inlapy.jobs.cautions import cautions_on
from inlapy.jobs.inputs import Inputs, read_inputs
from inlapy.jobs.job import Job
from inlapy.jobs.results import run_job


@pytest.fixture
def inputs(tmp_path):
    def read(future, **settings):
        rows = [f"male,{age},{period},5,100" for age in (60, 61, 62) for period in ("2000-04", "2005-09")]
        (tmp_path / "data.csv").write_text("\n".join(["sex,age,year,deaths,exposure", *rows]))
        (tmp_path / "future.csv").write_text(future)
        return read_inputs(Job(tmp_path / "data.csv", forecast=1, future=tmp_path / "future.csv", **settings))

    return read


def test_one_future_year_is_not_the_exposure_of_a_period(inputs):
    with pytest.raises(DataError, match="fill no period after the fitted ones, such as 2010-2014"):
        inputs("age,year,exposure\n60,2010,20\n60,2011,20\n")
    assert inputs("age,year,exposure\n60,2010,100\n60,2015,100\n").future["exposure"].tolist() == [100, 100]


def test_future_ages_that_may_be_wider_are_judged_by_their_population(inputs):
    assert inputs("age,year,exposure\n60,2010,100\n62,2010,100\n").future["age_width"].tolist() == [1, 1]
    with pytest.raises(DataError, match="ages 60-61 do not lie within the fitted group 60"):
        inputs("age,year,exposure\n60,2010,200\n62,2010,100\n")


def test_the_future_is_selected_however_it_spells_a_column(inputs):
    future = "Sex,age,year,exposure\nF,60,2010,1\nM,60,2010,2\n"
    assert inputs(future, where={"sex": "male"}).future["exposure"].tolist() == [2]


def regions(whole):
    parts = {"A": [5100, 4800, 5300, 4700], "B": [3100, 2900, 3300, 3050], "C": [900, 950, 870, 910]}
    wide = pd.DataFrame(parts, pd.Index(range(2000, 2004), name="year")).assign(**{whole: lambda t: t["A"] + t["B"]})
    return wide.melt(var_name="region", value_name="cases", ignore_index=False).reset_index().assign(exposure=1e5)


@pytest.mark.parametrize(
    ("whole", "settings", "expected"),
    [
        ("Total", {"exposure": "exposure"}, "region=Total seems to be a total"),
        ("Land", {"exposure": "exposure"}, "region=Land contains A, B"),
        ("Land", {"formula": "cases ~ region"}, "does not use the column exposure"),
    ],
)
def test_a_formulas_results_say_what_may_not_have_been_meant(whole, settings, expected):
    job = Job(Path("a.csv"), **{"formula": "cases ~ 1", "method": "laplace"} | settings)
    assert any(expected in note for note in run_job(job, Inputs(regions(whole), None, {}, [])).summary["notes"])


def test_a_sound_job_has_no_caution_and_unused_weights_have_one():
    table = regions("Land").query("region != 'Land'")
    assert cautions_on(Job(Path("a.csv"), formula="cases ~ offset(log(exposure))"), table) == []
    assert "column w was not used" in cautions_on(Job(Path("a.csv"), weights="w"), table)[0]
