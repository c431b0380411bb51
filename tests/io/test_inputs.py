"""Small made-up files in real layouts, each with its right reading, read as the command line reads them."""

import io
import json
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

from inlapy.cli.read import command
from inlapy.errors import InputError

FOLDER = Path(__file__).parent / "inputs"
CASES = json.loads((FOLDER / "cases.json").read_text())


def run(*arguments):
    done = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    return pd.read_csv(io.StringIO(done.stdout)), done.stderr


@pytest.fixture(autouse=True)
def in_folder(monkeypatch):
    monkeypatch.chdir(FOLDER)


@pytest.mark.parametrize("name", CASES)
def test_case(name):
    case = CASES[name]
    if name in ("lfs_pointer", "kosis_months"):
        with pytest.raises(InputError, match=case["or_refusal_matching"]):
            run(*case["arguments"])
        return
    table, notes = run(*case["arguments"])
    seen = {"rows": len(table), "has_years": bool((table["year"] % 1 == 0).all()), "first_age": table["age"].min()}
    seen |= {column: table[column].sum() for column in ("deaths", "exposure") if column in table}
    assert seen == pytest.approx(case["right"])
    assert not re.search(case.get("no_note_matching", "(?!)"), notes)


@pytest.mark.parametrize(
    ("content", "advice", "filled", "expected"),
    [
        ("kosis_months.csv", 0, "", {"exposure": 90_149, "age": 90}),
        ("footnote_year.xlsx", 0, "1963", {"deaths": 3957, "year": 9 * 1962}),
        ("footnote_year.xlsx", 1, "", {"deaths": 3022}),
        ("footnote_year.xlsx", 2, "", {"deaths": 3022, "other": 2 * 935}),
        ("year,Newborn,1-4,5+\n2000,1,2,3\n", 0, "0", {"deaths": 6, "age": 6}),
        ("year,1,2,3\n2000,5,6,7\n", 0, "", {"deaths": 18, "age": 6}),
        ("year,1,2,3\n2000,5,6,7\n", 2, "", {"deaths": 18, "month": 6}),
        ("year,2001,2002\n1990,5,6\n1991,7,8\n", 0, "", {"deaths": 26, "region": 8006}),
        ("edat,any,deaths\n0,2000,1\n5,2000,2\n10,2000,3\n", 0, "", {"age": 15, "year": 6000}),
        ("dose,deaths\n0,1\n5,2\n10,3\n", 1, "", {"dose": 15}),
        ("age,unit,value\n0-4,Number,1500\n0-4,Thousands,1.5\n", 0, "", {"deaths": 1500}),
        ("age,measure,value\n0-4,Cases,7\n0-4,Incidence,9\n", 0, "", {"deaths": 7}),
        ("age,deaths\nnot known yet,1\n5+,2\n", 1, "", {"deaths": 2}),
        ("age,deaths\n0-4,n.v.\n5+,2\n", 0, "", {"deaths": 2}),
    ],
)
def test_the_advice_of_a_refusal_leads_to_the_right_table(write, content, advice, filled, expected):
    path = write(content) if "\n" in content else content
    with pytest.raises(InputError) as refusal:
        run(path)
    flags = re.findall(r'--[a-z-]+ (?:"[^"]*"|[^\s,]*(?:\.{3}|[^\s,.]))', str(refusal.value))
    table, _ = run(path, *shlex.split(flags[advice].replace("...", filled)))
    assert {name: table[name].sum() for name in expected} == expected


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("who_deaths.csv", r",([12]),00,", r",\1.0,0.0,"),
        ("gbd_metrics.csv", r"\nDeaths(?=.*2018)", "\nDEATHS"),
        ("sdmx_code_label.csv", r",2(01[89]),", r",2.\1,"),
        ("sdmx_code_label.csv", "OBS_VALUE", "obs_value"),
        ("ci5plus_cases.csv", r",([12]), ", r",\1.0, "),
        ("stmf.csv", "Year,Week", "YEAR,WEEK"),
        ("nci_apc.csv", "Start Year", "\nA remark\n\nStart Year"),
    ],
)
def test_a_file_that_was_saved_again_reads_the_same(write, name, old, new):
    changed = re.sub(old, new, (FOLDER / name).read_text(encoding="utf-8"))
    pd.testing.assert_frame_equal(run(write(changed))[0], run(name)[0])
