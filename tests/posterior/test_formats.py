"""A saved fit does not follow the code. tests/released holds the numbers themselves."""

import json
import zipfile
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import inlapy
from inlapy.diagnostics import Diagnostics
from inlapy.errors import DataError
from inlapy.fitting import build_model
from inlapy.formula.options import flag
from inlapy.formula.resolved import Resolved
from inlapy.hyperpriors import Positive
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.mcmc.chain import STATISTICS
from inlapy.inference.mcmc.chains import Chains
from inlapy.latent.iid import Iid
from inlapy.latent.levels import Axis
from inlapy.latent.prior import PRIORS
from inlapy.lgm.named import NamedModel
from inlapy.lgm.specification import Specification
from inlapy.posterior.formats import approximations, archive, contents
from inlapy.posterior.formats.verification import check_values
from tests.released import make_fits

FORMAT_1 = sorted((Path(__file__).parents[1] / "released" / "format1_fits").glob("*.inlapy"))
OTHER_DEFAULTS = {
    "True": "False",
    "False": "True",
    "0": "1",
    "None": "0",
    "0.5": "0.2",
    "flat()": "normal(0, 3)",
    "uniform()": "beta(2, 5)",
    "pc(7)": "pc(2)",
}


def change_the_defaults(monkeypatch):
    """Give every option another default, and the auxiliary variables another width."""
    settle = Resolved.settle

    def settle_otherwise(self, name, default, formerly):
        others = {"pc": "pc(0.2, 0.1)", "normal": "normal(0, 0.7)"}
        return settle(self, name, OTHER_DEFAULTS.get(default) or others[default.partition("(")[0]], formerly)

    monkeypatch.setattr(Resolved, "settle", settle_otherwise)
    monkeypatch.setattr("inlapy.inference.gaussian.auxiliary.CONDITIONAL_SD", 0.1)


def change_the_rules(monkeypatch):
    """Give another answer for everything that is computed from the table. Only format 2 stores those."""
    for module in ("random_walk", "areal", "generic"):
        monkeypatch.setattr(f"inlapy.latent.{module}.standardised", lambda structure, *_: np.full(structure.size, 7.0))
    monkeypatch.setattr("inlapy.latent.regressions.total_variance", lambda *_: 7.0)
    monkeypatch.setattr("inlapy.latent.car._extreme_eigenvalues", lambda _: np.array([-7.0, 7.0]))
    monkeypatch.setattr("inlapy.latent.fixed.holds_categories", lambda *_: True)
    monkeypatch.setattr("inlapy.lgm.conditions._row_weights", lambda _, frame: np.ones(len(frame)))
    monkeypatch.setattr(Axis, "of", staticmethod(lambda index, _: Axis(np.unique(index), None)))
    monkeypatch.setattr(np, "nanmean", np.nanmax)


def shown(fit, rows):
    # The table of `predict`, without the further draws that decide on its warnings.
    tables = fit.effects_table(), fit.hyperparameters, fit._predicted_table(rows, 6)
    return fit.priors, [table.select_dtypes(float).to_numpy() for table in tables]


def assert_same(found, expected):
    assert found[0] == expected[0]
    for ours, theirs in zip(found[1], expected[1], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("first", FORMAT_1, ids=lambda path: path.stem)
def test_no_loaded_fit_moves_when_the_defaults_change(first, tmp_path, monkeypatch):
    fit, second = inlapy.load(first), tmp_path / "fit.inlapy"
    fit.save(second)
    rows = fit.future_rows(2)
    before = shown(fit, rows)
    change_the_defaults(monkeypatch)
    assert_same(shown(inlapy.load(first), rows), before)
    change_the_rules(monkeypatch)
    assert_same(shown(inlapy.load(second), rows), before)


def test_a_fit_made_under_other_defaults_keeps_them(tmp_path, monkeypatch):
    table = make_fits.cases()["walks"][1]
    case = "deaths ~ I(age - mean(age)) + rw1(year) + ar1(age, trend=False)", table, {"family": "negative_binomial"}
    usual = make_fits.fit_case(*case)
    rows = usual.future_rows(2)
    with monkeypatch.context() as patch:
        change_the_defaults(patch)
        other = make_fits.fit_case(*case)
        other.save(tmp_path / "fit.inlapy")
        before = shown(other, rows)
    assert all(
        usual.priors[term][name] != other.priors[term][name] for term in usual.priors for name in usual.priors[term]
    )
    assert_same(shown(inlapy.load(tmp_path / "fit.inlapy"), rows), before)


@pytest.mark.parametrize("name", ["varying", "icar", "car", "matrices", "regressions", "censored"])
def test_those_changes_of_the_rules_would_move_a_new_model(name, monkeypatch):
    formula, table, arguments = make_fits.cases()[name]
    arguments = {"exposure": "exposure"} | arguments
    before = check_values(build_model(formula, table, **arguments))
    change_the_rules(monkeypatch)
    assert check_values(build_model(formula, table, **arguments)) != before


@pytest.fixture
def saved(laplace, tmp_path):
    laplace.save(tmp_path / "fit.inlapy")
    return tmp_path / "fit.inlapy"


def after_building(change):
    build = Iid.__init__

    def changed(self, call, context):
        build(self, call, context)
        change(self)

    return Iid, "__init__", changed


@pytest.mark.parametrize(
    ("what", "patch"),
    [
        ("precision", after_building(lambda prior: setattr(prior, "penalties", prior.penalties.scaled(1.001)))),
        ("levels", after_building(lambda prior: setattr(prior, "levels", tuple(own[::-1] for own in prior.levels)))),
        ("parameters", (Positive, "value", lambda _, theta: np.exp(-theta / 2))),
        ("design", (Iid, "loadings", lambda *_: 1.001)),
        ("mean", (PRIORS["rw1"], "mean", lambda self: np.full(self.size, 0.0 if self.coefficients else 0.1))),
        ("constraints", ("inlapy.lgm.conditions._weighted_sums", lambda prior, _: first_level_only(prior))),
    ],
)
def test_a_change_that_nothing_recorded_is_refused_and_named(saved, monkeypatch, what, patch):
    monkeypatch.setattr(*patch)
    with pytest.raises(DataError, match=rf"fit\.inlapy.* the {what} that '(alpha|beta|epsilon)' had"):
        inlapy.load(saved)


def first_level_only(prior):
    return sparse.csr_array(np.eye(1, prior.size))


def test_an_option_added_later_takes_its_former_value_or_is_refused(saved, monkeypatch):
    seen = []
    monkeypatch.setattr(*after_building(lambda prior: seen.append(flag(prior.call, "new", True, formerly=False))))
    inlapy.load(saved)
    assert seen == [False, False]
    monkeypatch.setattr(*after_building(lambda prior: flag(prior.call, "newer", True)))
    with pytest.raises(DataError, match=r"does not record the option newer= of iid\(\)"):
        inlapy.load(saved)


def test_an_optional_array_is_kept_and_older_files_lack_it(saved, tmp_path, monkeypatch):
    @dataclass(frozen=True, eq=False)
    class Extended(Mixture):
        extra: np.ndarray | None = None

    with monkeypatch.context() as patch:
        patch.setattr(approximations, "Mixture", Extended)
        patch.setitem(approximations.MIXTURE, "extra", "extra")
        older = archive.read(saved)
        assert older.approximation.extra is None
        archive.write(tmp_path / "new", older._replace(approximation=replace(older.approximation, extra=np.ones(2))))
        assert archive.read(tmp_path / "new").approximation.extra.tolist() == [1, 1]
    with pytest.raises(DataError, match=r"extra.*Upgrade"):
        inlapy.load(tmp_path / "new")


def test_further_keys_of_a_named_model_are_kept(table, tmp_path, monkeypatch):
    record = {"name": "line", "options": {}, "group": None, "shocks": [2003]}
    monkeypatch.setattr(NamedModel, "record", record)
    inlapy.fit(NamedModel("line", "deaths ~ age"), table, method="laplace").save(tmp_path / "fit.inlapy")
    assert inlapy.load(tmp_path / "fit.inlapy").named == record


def test_every_field_has_a_stored_name():
    for kind, names, apart in (
        (Mixture, approximations.MIXTURE, {"model"}),
        (Chains, approximations.CHAINS, {"model"}),
        (Diagnostics, contents.DIAGNOSTICS, set()),
        (Specification, contents.SPECIFICATION, {"graphs"}),
    ):
        assert {field.name for field in fields(kind)} - apart == set(names.values())
    assert approximations.STATISTICS == STATISTICS


def test_the_manual_names_everything_that_is_stored(saved):
    page = (Path(__file__).parents[2] / "docs" / "stored-formats.md").read_text(encoding="utf-8")
    with zipfile.ZipFile(saved) as zipped:
        manifest = json.loads(zipped.read("fit.json"))
    names = [*manifest, *manifest["posterior_arrays"], *approximations.MIXTURE, *approximations.CHAINS]
    assert [name for name in (*names, *contents.DIAGNOSTICS) if f"`{name}`" not in page] == []
