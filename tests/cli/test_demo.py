import json

import pandas as pd
import pytest
from click.testing import CliRunner

from inlapy.cli import main
from inlapy.jobs.folder import publishing


def test_the_demo_replaces_earlier_results_and_ends_with_life_expectancy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = tmp_path / "inlapy-demo"
    with publishing(folder) as scratch:
        (scratch / "forecast.png").write_text("earlier")
    result = CliRunner().invoke(main, ["demo"])
    assert result.exit_code == 0, result.output
    assert (folder / "forecast.png").read_bytes().startswith(b"\x89PNG")
    assert json.loads((folder / "summary.json").read_text())["reliable"]
    found = pd.read_csv(folder / "life_expectancy.csv").set_index(["age", "year"])["q50"]
    assert f"{found[65, 2032]:.1f}" in next(line for line in result.stdout.splitlines() if "2032, proj" in line)
    assert json.loads((folder / "summary.json").read_text())["model"]["name"] == "projection"

    # The life table of the observed rates.
    last = pd.read_csv(folder / "fitted.csv").query("year == 2012")
    rates = (last["deaths"] / last["exposure"]).to_numpy()
    alive = ((2 - rates[:-1]) / (2 + rates[:-1])).cumprod()
    assert found[0, 2012] == pytest.approx(0.5 + alive[:-1].sum() + alive[-1] * (0.5 + 1 / rates[-1]), abs=0.15)
    assert found[0, 2032] > found[0, 2012]
    assert pd.read_csv(folder / "standardised_rates.csv")["year"].tolist() == list(range(1974, 2033))
