"""Default priors follow the units of Gaussian data, and a prior that contradicts the data is named."""

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.fitting import build_model
from inlapy.posterior.description import priors
from inlapy.reports.overview import overview


def simulated(seed, rows=60):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"x": rng.normal(3, 1, rows), "t": np.arange(rows) % 12, "g": np.arange(rows) // 10})
    table["z"] = table["x"] + 0.2 * rng.normal(size=rows)
    table["kind"] = rng.choice(["a", "b", "c"], rows)
    return table.assign(y=5 + 1.2 * table["x"] + (table["kind"] == "b") + 0.5 * rng.normal(size=rows))


def grouped(seed, unit=1.0):
    table = simulated(seed)
    return table.assign(y=unit * (table["y"] + np.sin(table["t"] / 2) + np.cos(2.0 * table["g"])))


def fit(terms, table, family="gaussian"):
    return inlapy.fit(f"y ~ {terms}", table, family, method="laplace")


@pytest.mark.parametrize("intercept", [1, 0])
@pytest.mark.parametrize(("seed", "units"), list(enumerate([(1, 1), (1e6, 1), (1, 1e-6), (1, 1e6), (1e-6, 1e-12)])))
def test_fixed_effects_equal_least_squares_in_any_units(seed, units, intercept):
    table = simulated(seed)
    design = np.column_stack([np.ones(60), table[["x", "z"]], table["kind"] == "b", table["kind"] == "c"])
    if not intercept:
        design = np.column_stack([table[["x", "z"]], pd.get_dummies(table["kind"])]).astype(float)
    estimates, squares, *_ = np.linalg.lstsq(design, table["y"])
    # The posterior sd of a coefficient under a flat prior on the noise's sd.
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / (60 - 5 - 3))
    result = fit(f"{intercept} + x + z + kind", table.assign(y=table["y"] * units[0], x=table["x"] * units[1]))
    found = result.effects_table()
    factors = np.where(found["term"] == "x", units[0] / units[1], units[0])
    assert np.abs((found["mean"] / factors - estimates) / errors).max() < 0.01
    np.testing.assert_allclose(found["sd"] / factors, errors, rtol=0.02)
    assert not result.diagnostics.notes


@pytest.mark.parametrize(
    "terms",
    [
        "x + iid(g) + rw2(t)",
        "0 + x + ar1(t, trend=True, rho=0.5)",
        "I(x / 1e6) * iid(g) + rw1(t / 1e6 + (t / 1e6) ** 1.01, scale=False)",
        "x + iid(g, mean=1, prior=fixed(sd=0.2)) * rw1(t)",
    ],
)
def test_rescaling_the_response_rescales_every_term(terms):
    small, large = (fit(terms, grouped(0, unit)) for unit in (1e2, 1e8))
    for column in ("eta_mean", "eta_sd"):
        np.testing.assert_allclose(large.fitted()[column] / 1e6, small.fitted()[column], rtol=0.01)
    np.testing.assert_allclose(large.hyperparameters["q50"] / 1e6, small.hyperparameters["q50"], rtol=0.02)
    assert not large.diagnostics.notes


def test_terms_in_dollars_equal_those_in_ordinary_units_under_the_stated_prior():
    table = grouped(1)
    prior = f"pc({3 * np.sqrt(np.polyfit(table['x'], table['y'], 1, full=True)[1][0] / 58)}, 0.01)"
    usual = fit(f"x + iid(g, prior={prior}) + rw2(t, prior={prior})", table).fitted()
    dollars = fit("x + iid(g) + rw2(t)", grouped(1, 1e6)).fitted()
    assert np.abs((dollars["eta_mean"] / 1e6 - usual["eta_mean"]) / usual["eta_sd"]).max() < 0.02


def test_defaults_stay_on_ordinary_scales_and_for_counts():
    formula = "y ~ x + kind + iid(g) + ar1(t, trend=True)"
    counts = priors(build_model(formula, grouped(0, 1e6), "poisson"))
    assert counts["x"] == {"coefficient": "normal(0, 31.62)"}
    assert counts["iid(g)"] == {"sd": "pc(1, 0.01)"}
    assert priors(build_model(formula, grouped(0), "gaussian")).items() >= counts.items()


def test_widened_priors_are_saved(tmp_path, monkeypatch):
    result = fit("x + iid(g)", grouped(0, 1e6))
    result.save(tmp_path / "fit.inlapy")
    monkeypatch.setattr("inlapy.lgm.units.LARGEST_USUAL_SD", np.inf)
    assert inlapy.load(tmp_path / "fit.inlapy").priors == result.priors
    assert fit("x + iid(g)", grouped(0, 1e6)).priors != result.priors


@pytest.mark.parametrize(
    ("terms", "family", "named"),
    [
        ("linear(x, prior=normal(0, 30)) + C(g) + C(t)", "gaussian", "the coefficient x near 1."),
        ("intercept(prior=normal(0, 30)) + x", "gaussian", "the coefficient Intercept"),
        ("x + C(g) + rw1(t, drift=normal(0, 1), prior=fixed(sd=1e4))", "gaussian", "the coefficient rw1(t).drift"),
        ("x + C(t) + iid(g, prior=pc(1, 0.01))", "gaussian", "iid(g) sd near"),
        ("x + C(t) + iid(g, prior=gamma(1, 5e-5))", "gaussian", "iid(g) sd near"),
        ("x + C(t) + iid(g, prior=half_normal(1))", "gaussian", "iid(g) sd near"),
        ("x + C(t) + iid(g, prior=uniform(0, 100))", "gaussian", "iid(g) sd near"),
        ("x", "gaussian(prior=uniform(0, 1e5))", "likelihood sd near"),
    ],
)
def test_a_written_prior_that_swamps_the_data_is_named(terms, family, named):
    (note,) = fit(terms, grouped(2, 1e6), family).diagnostics.notes
    assert named in note


@pytest.mark.parametrize("terms", ["linear(x, prior=normal(1, 0.1)) + C(g)", "x + iid(kind, prior=half_normal(0.3))"])
def test_a_firm_prior_that_agrees_with_the_data_is_not(terms):
    assert not fit(terms, simulated(3)).diagnostics.notes


def test_a_slope_of_counts_on_a_tiny_covariate_is_named():
    table = simulated(4).assign(y=lambda table: np.random.default_rng(0).poisson(np.exp(table["x"])))
    (note,) = fit("I(x / 1e6)", table, "poisson").diagnostics.notes
    assert float(note.split("near ")[1].split(", far")[0].replace(",", "")) == pytest.approx(1e6, rel=0.1)


def test_a_gamma_prior_is_shown_on_the_precision():
    result = fit("x + iid(g, prior=gamma(1, 0.5))", grouped(0))
    assert "precision ~ gamma(1, 0.5)" in str(result)
    assert ["iid(g)", "precision", "gamma(1, 0.5)"] in overview(result)["priors"].to_numpy().tolist()
    assert result.priors["iid(g)"] == {"sd": "gamma(1, 0.5)"}


def test_a_prior_in_conflict_with_counts_gets_a_note():
    deaths = np.random.default_rng(0).poisson(1000 * np.exp(np.sin(np.arange(30.0) ** 2)))
    table = pd.DataFrame({"deaths": deaths, "age": np.arange(30), "weight": np.linspace(0.5, 1.5, 30)})
    fit = inlapy.fit("deaths ~ weight * iid(age, name='own', prior=gamma(200, 0.02))", table, method="laplace")
    assert any("own" in note for note in fit.diagnostics.notes)
