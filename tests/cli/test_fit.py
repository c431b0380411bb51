import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import inlapy
from inlapy.cli import main

FORMULA = "deaths ~ 1 + x + icar(region, name='space') + rw1(year, name='time')"
SUMMARIES = ["mean", "sd", "q025", "q50", "q975"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"region": np.repeat(["01", "=1+1", "c"], 6), "year": np.tile(np.arange(2000, 2006), 3)})
    table.assign(x=1e6 + rng.normal(size=18), deaths=rng.poisson(40, 18), exposure=1000).to_csv("data.csv", index=False)
    (tmp_path / "edges.csv").write_text("region,neighbour\n01,=1+1\n=1+1,c\n")
    (tmp_path / "model.toml").write_text(
        f'data = "data.csv"\nexposure = "exposure"\nreport = false\nformula = "{FORMULA}"\n[graphs]\ng = "edges.csv"\n'
    )
    return tmp_path


def run(*arguments):
    return CliRunner().invoke(main, list(arguments), catch_exceptions=False)


def test_a_model_file_gives_the_tables_of_the_python_interface(folder):
    assert run("fit", "model.toml", "--out", "out/a", "--seed", "3").exit_code == 0
    out, table = folder / "out/a", pd.read_csv("data.csv", dtype={"region": str})
    expected = inlapy.fit(FORMULA, table, exposure="exposure", graphs={"g": "edges.csv"}, seed=3)
    effects, summary = (
        pd.read_csv(out / "effects.csv", dtype={"level": str}),
        json.loads((out / "summary.json").read_text()),
    )
    assert list(effects.columns) == ["term", "level", *SUMMARIES]
    assert list(pd.read_csv(out / "hyperparameters.csv").columns) == ["term", "group", "parameter", *SUMMARIES]
    assert effects["term"].unique().tolist() == ["Intercept", "x", "space", "time"]
    assert effects.query("term == 'space'")["level"].tolist() == ["01", "'=1+1", "c"]
    np.testing.assert_allclose(effects[SUMMARIES], expected.effects_table()[SUMMARIES], rtol=1e-6)
    np.testing.assert_allclose(pd.read_csv(out / "fitted.csv").iloc[:, 5:], expected.fitted().iloc[:, 5:], rtol=1e-6)
    assert (summary["method"], summary["reliable"], summary["seed"]) == ("laplace", True, 3)
    assert inlapy.load(out / "fit.inlapy").formula == FORMULA


def test_flags_override_the_file_and_stale_results_go(folder):
    assert run("fit", "model.toml", "--out", "out", "--formula", "deaths ~ rw1(year)", "--forecast", "2").exit_code == 0
    assert pd.read_csv("out/forecast.csv")["year"].tolist() == [2006] * 3 + [2007] * 3
    (folder / "out/mine.txt").write_text("keep")
    assert run("fit", "model.toml", "--out", "out", "--where", "year=2001", "--formula", "deaths ~ 1").exit_code == 0
    assert len(pd.read_csv("out/fitted.csv")) == 3
    assert not (folder / "out/forecast.csv").exists() and (folder / "out/mine.txt").exists()


def test_a_file_that_is_not_ours_is_never_replaced(folder):
    (folder / "fitted.csv").write_text("mine")
    result = run("fit", "model.toml", "--out", ".")
    assert result.exit_code == 2 and "fitted.csv" in result.stderr
    assert (folder / "fitted.csv").read_text() == "mine" and not (folder / "effects.csv").exists()


@pytest.mark.parametrize(
    ("flags", "edit", "message"),
    [
        (["--formula", "deaths ~ rw1(yaer)"], None, "Did you mean 'year'"),
        (["--formula", "deaths ~ rw3(year)"], None, "Unknown term 'rw3'"),
        (["--formula", "deaths ~ rw1(year, drfit=True)"], None, "Did you mean 'drift'"),
        (["--formula", "deaths ~ rw1(year"], None, "^"),
        (["--formula", "deaths ~ __import__('os')"], None, "Unknown term"),
        (["--formula", "deaths ~ 1 + rw1(year, sum=None, name='a')"], None, "'Intercept', 'a'"),
        (["--method", "laplase"], None, "Did you mean 'laplace'"),
        (["--family", "poison"], None, "Did you mean 'poisson'"),
        (["--forecast", "2"], None, "future values of the column 'x'"),
        ([], ("model.toml", "exposure =", "exposur ="), "Did you mean 'exposure'"),
        ([], ("model.toml", "report = false", 'seed = "one"'), "seed must be a whole number"),
        ([], ("model.toml", "data.csv", "absent.csv"), "absent.csv"),
        ([], ("edges.csv", ",c", ",d"), "row 13 "),
        ([], ("data.csv", ",1000\n", ",0\n"), "row 1 "),
        ([], ("data.csv", ",1000\n", ",many\n"), "'many'"),
        ([], ("data.csv", ",1000\n", ",-5\n"), "row 1 "),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(folder, flags, edit, message):
    if edit:
        (folder / edit[0]).write_text((folder / edit[0]).read_text().replace(*edit[1:], 1))
    result = run("fit", "model.toml", "--out", "new/out", *flags)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not (folder / "new").exists()


def test_a_model_too_large_for_memory_is_refused_with_an_estimate(folder, monkeypatch):
    monkeypatch.setenv("INLAPY_MEMORY_GB", "0.00001")
    result = run("fit", "model.toml", "--out", "out")
    assert result.exit_code == 2 and "GB of memory" in result.stderr


def test_an_unreliable_fit_warns_and_succeeds(folder):
    (folder / "few.csv").write_text("deaths,ward\n" + "".join(f"{ward % 2},{ward}\n" for ward in range(120)))
    formula = "deaths ~ iid(ward, prior=fixed(sd=3))"
    result = run("fit", "few.csv", "--formula", formula, "--method", "laplace", "--no-report", "--out", "out")
    assert result.exit_code == 0 and "not reliable" in result.stderr
    assert not json.loads((folder / "out/summary.json").read_text())["reliable"]


def test_validate_writes_the_differences_and_the_densities(folder):
    result = run("validate", "data.csv", "--formula", "deaths ~ region", "--ess", "300", "--out", "out")
    differences = pd.read_csv("out/differences.csv")
    assert result.exit_code == 0 and len(differences) == 18 + 3
    assert (differences["difference"].abs() < 4 * differences["mc_error"]).all()
    assert (folder / "out/densities.png").read_bytes().startswith(b"\x89PNG")


def test_compared_models_find_the_group_by_its_heading(folder):
    table = inlapy.datasets.load("denmark_mortality").query("60 <= age < 63 and year > 2004")
    table.rename(columns={"sex": "Gender"}).to_csv("denmark.csv", index=False)
    models = ["--model", "li-lee", "--compare", "li-lee,error=false", "--group", "Gender", "--method", "laplace"]
    assert run("backtest", "denmark.csv", *models, "--holdout", "1", "--out", "out").exit_code == 0
    assert pd.read_csv("out/scores.csv")["cells"].tolist() == [6, 6]


def test_read_prints_the_tidy_table(folder):
    (folder / "wide.csv").write_text("Deaths\nAge;1999;2000\n0-4;3;4\n5+;7;8\nTotal;10;12\n")
    result = run("read", "wide.csv", "--years", "2000")
    assert result.stdout.splitlines() == ["age,age_width,year,year_width,deaths", "0,5.0,2000,1,4", "5,inf,2000,1,8"]


def test_help_imports_nothing_heavy():
    code = "import sys, inlapy.cli as c; c.main(['--help'], standalone_mode=False); print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("False\n")
