import json
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.errors import DataError


def test_a_saved_fit_gives_the_same_numbers(fit, tmp_path):
    fit.save(tmp_path / "fit.inlapy")
    loaded = inlapy.load(tmp_path / "fit.inlapy")
    assert (str(loaded), loaded.diagnostics, loaded.log_evidence) == (str(fit), fit.diagnostics, fit.log_evidence)
    for read in (inlapy.Fit.effects_table, inlapy.Fit.fitted, lambda each: each.forecast(3)):
        pd.testing.assert_frame_equal(read(loaded), read(fit), rtol=1e-12)


def test_odd_tables_graphs_and_matrices_survive(tmp_path):
    table = pd.DataFrame(
        {
            "y": pd.array([3, None, 8, 5, 9, 4], dtype="Int64"),
            "région": ["01", "a|b", "NA", "01", "a|b", "NA"],
            "dose": pd.Categorical(["low", "high"] * 3, ["low", "high"], ordered=True),
            "when": pd.date_range("2020-01-01", periods=6),
            "remark": [np.nan, "x", 2.5, "y", np.nan, True],
        }
    ).set_axis(pd.MultiIndex.from_product([["p", "q"], [3, 2, 1]], names=["site", None]))
    graphs = {"g": {"01": ["a|b"], "a|b": ["01"], "NA": []}, "R": np.array([[2.0, -1], [-1, 2]])}
    formula = "y ~ icar(`région`, graph=g, name='space') + generic(dose, structure=R)"
    fit = inlapy.fit(formula, table, graphs=graphs, method="laplace")
    fit.save(tmp_path / "odd.inlapy")
    loaded = inlapy.load(tmp_path / "odd.inlapy")
    pd.testing.assert_frame_equal(loaded.fitted(), fit.fitted())
    assert r"a\|b" in loaded.effects_table()["level"].tolist()


def test_a_databases_decimals_stay_numbers(table, tmp_path):
    data = table.assign(decades=[Decimal(age) / 10 for age in table["age"]])
    fit = inlapy.fit("deaths ~ decades", data, exposure="exposure", method="laplace")
    fit.save(tmp_path / "fit.inlapy")
    pd.testing.assert_frame_equal(inlapy.load(tmp_path / "fit.inlapy").fitted(), fit.fitted())


def test_a_named_models_options_may_be_numpy_numbers(table, tmp_path):
    model = inlapy.models.girosi_king(origin=np.int64(1900), sd_age=np.float32(0.25), error=np.False_)
    inlapy.fit(model, table, method="laplace").save(tmp_path / "fit.inlapy")
    options = inlapy.load(tmp_path / "fit.inlapy").named["options"]
    assert (options["origin"], options["sd_age"], options["error"]) == (1900, 0.25, False)


def rewritten(source, target, change):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w") as new:
        for name in old.namelist():
            if (content := change(name, old.read(name))) is not None:
                new.writestr(name, content)
    return target


@pytest.fixture
def saved(laplace, tmp_path):
    laplace.save(tmp_path / "fit.inlapy")
    return tmp_path / "fit.inlapy"


def test_a_newer_format_asks_for_an_upgrade(saved, tmp_path):
    def newer(name, content):
        return json.dumps(json.loads(content) | {"format": 99}) if name == "fit.json" else content

    with pytest.raises(DataError, match=r"format 99.*Upgrade"):
        inlapy.load(rewritten(saved, tmp_path / "new.inlapy", newer))


def test_every_missing_or_cut_member_is_noticed(saved, tmp_path):
    with zipfile.ZipFile(saved) as zipped:
        names = zipped.namelist()
    for victim in names:
        for damage in (lambda _: None, lambda content: content[:-9]):

            def change(name, content, victim=victim, damage=damage):
                return damage(content) if name == victim else content

            with pytest.raises(DataError, match=r"bad\.inlapy"):
                inlapy.load(rewritten(saved, tmp_path / "bad.inlapy", change))


def test_random_damage_raises_our_error_or_changes_nothing(saved, laplace, tmp_path):
    rng, content, refused = np.random.default_rng(0), saved.read_bytes(), 0
    for attempt in range(80):
        damaged = bytearray(content[: rng.integers(len(content))] if attempt % 10 == 0 else content)
        damaged[-rng.integers(1, min(len(damaged), rng.choice([1500, len(damaged)])))] ^= rng.integers(1, 256)
        (tmp_path / "bad.inlapy").write_bytes(damaged)
        try:
            pd.testing.assert_frame_equal(inlapy.load(tmp_path / "bad.inlapy").hyperparameters, laplace.hyperparameters)
        except DataError:
            refused += 1
    assert refused > 40


def test_a_manifest_with_any_field_of_the_wrong_kind_raises_our_error_or_still_prints(saved, tmp_path):
    with zipfile.ZipFile(saved) as zipped:
        manifest = json.loads(zipped.read("fit.json"))
    refused = 0
    for key in manifest:
        for value in (None, -3, "text", [1], {"a": 1}):

            def change(name, content, key=key, value=value):
                return json.dumps(manifest | {key: value}) if name == "fit.json" else content

            try:
                assert "Priors" in str(inlapy.load(rewritten(saved, tmp_path / "bad.inlapy", change)))
            except DataError:
                refused += 1
    assert refused > 3 * len(manifest)
