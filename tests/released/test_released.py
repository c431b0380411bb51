import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import inlapy
from inlapy.cli import main

FOLDER = Path(__file__).parent / "format1"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.mark.parametrize("method", EXPECTED)
def test_a_saved_fit_opens_and_still_forecasts(method):
    fit, expected = inlapy.load(FOLDER / f"{method}.inlapy"), EXPECTED[method]
    np.testing.assert_allclose(fit.effects_table()["mean"], expected["effects"], rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(fit.hyperparameters["q50"], expected["hyperparameters"], rtol=1e-9)
    forecast, sd = fit.forecast(3).tail(6), np.array(expected["forecast_sd"])
    assert (np.abs(forecast["eta_mean"] - expected["forecast_mean"]) < 0.1 * sd).all()
    np.testing.assert_allclose(forecast["eta_sd"], sd, rtol=0.15)


def test_a_model_file_still_gives_its_fit(tmp_path):
    assert CliRunner().invoke(main, ["fit", str(FOLDER / "model.toml"), "--out", str(tmp_path)]).exit_code == 0
    effects = pd.read_csv(tmp_path / "effects.csv")
    assert (np.abs(effects["mean"] - EXPECTED["laplace"]["effects"]) < 0.2 * effects["sd"]).all()


def test_a_batch_folder_opens_and_resumes(tmp_path):
    copy = shutil.copytree(FOLDER, tmp_path / "copy")
    batch, effects = inlapy.batch.load(copy / "batch"), pd.read_csv(copy / "batch" / "effects.csv")
    north = batch.fit("formula", region="north").effects_table()
    np.testing.assert_allclose(north["mean"], effects.query("region == 'north'")["mean"], rtol=1e-9)
    # As if the run had been interrupted before this fit.
    shutil.rmtree(copy / "batch" / "fits" / "south")
    again = inlapy.batch.run(copy / "job.toml", copy / "batch", workers=1)
    assert again.index["status"].tolist() == ["ok", "ok"]
    # A result that has been corrected since must not be joined to the new ones.
    assert again.skipped == 0
    assert (np.abs(again.table("effects")["mean"] - effects["mean"]) < 0.2 * effects["sd"]).all()
    for region, own in again.table("effects").groupby("region"):
        np.testing.assert_allclose(again.fit(region=region).effects_table()["mean"], own["mean"], rtol=1e-9)
