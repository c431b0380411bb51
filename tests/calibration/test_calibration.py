"""Calibration against dense algebra, simulation and equation 7.22 written out."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from threadpoolctl import threadpool_limits

import inlapy
from inlapy import calibration
from inlapy.cli import main
from inlapy.errors import InputError
from inlapy.models import girosi_king
from validation import girosi_king as study
from validation.shared import MissingData

BOOK = girosi_king(priors="published", ahead=0)
SDS = {"sd_age": 0.2, "sd_time": 0.9, "sd_age_time": 0.4}
GRID = {name: [0.05, 0.3, 1.5] for name in SDS}
A, T = 7, 20


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def both():
    cells = itertools.product(["female", "male"], range(40, 75, 5), range(1990, 2010))
    rows = pd.DataFrame(cells, columns=["sex", "age", "year"]).assign(exposure=1e6)
    rows["bar"] = -10 + 0.08 * (rows["age"] - 40)
    truth = rows["bar"] - rows["age"] / 3000 * (rows["year"] - 2000) + 0.3 * (rows["sex"] == "male")
    return rows.assign(deaths=np.random.default_rng(5).poisson(1e6 * np.exp(truth)))


@pytest.fixture(scope="module")
def men(both):
    return both.query("sex == 'male'")


def equation_7_22(mu, profile):
    """For log rates shaped (draws, populations, ages, periods)."""
    over_time = np.diff(mu, axis=3)
    sums = {"f_age": np.diff(mu, axis=2), "f_time": over_time, "f_age_time": np.diff(over_time, axis=2)}
    found = {"sd": np.sqrt(((mu - profile[:, None]) ** 2).mean())}
    found |= {name: np.abs(own).sum(axis=(2, 3)).mean() / (A * T) for name, own in sums.items()}
    found["f_group"] = np.abs(mu[:, 0] - mu[:, 1]).mean()
    return pd.Series(found | {"f_group_time": np.abs(over_time[:, 0] - over_time[:, 1]).sum(axis=2).mean() / T})


@pytest.mark.parametrize("orders", ["age=2", "time=2", "age=1, time=1", "group=1", "group=1, age=2, time=1"])
def test_a_lone_penalty_has_its_sd(both, orders):
    term = f"regressions(year, log(year - 1876), group=sex, age=age, time=year, smooth=over({orders}, name='a'))"
    prior = calibration.SmoothPrior(f"deaths ~ 0 + {term}", both, exposure="exposure")
    assert prior.measures({"sd_a": 0.37})["sd"] == pytest.approx(0.37, rel=1e-6)


def test_exact_measures_match_draws(both):
    prior = calibration.SmoothPrior(girosi_king(group="sex", profile="bar"), both)
    sds = SDS | {"sd_group": 0.5, "sd_group_time": 0.3}
    draws = prior.draws(sds, 8000)
    assert draws.columns[1] == ("female", 40, 1991)
    simulated = equation_7_22(draws.to_numpy().reshape(-1, 2, A, T), both["bar"].unique())
    # Four times the Monte Carlo error of one folded normal, whose coefficient of variation is 0.76.
    pd.testing.assert_series_equal(prior.measures(sds), simulated, rtol=4 * 0.76 / 8000**0.5)


def test_the_sd_of_several_penalties_is_that_of_the_pseudo_inverse(men):
    raw = np.column_stack([np.arange(1990, 2010), np.log(np.arange(1990, 2010) - 1876)])
    z = np.kron(np.eye(A), np.column_stack([np.ones(T), (raw - raw.mean(axis=0)) / raw.std(axis=0)]))

    def spread(rows):
        return np.sqrt(((z @ np.linalg.pinv(rows, rcond=1e-11)) ** 2).sum() / (A * T))

    orders = [(2, 0), (0, 2), (1, 2)]
    rows = [np.kron(np.diff(np.eye(A), a, axis=0), np.diff(np.eye(T), t, axis=0)) @ z for a, t in orders]
    joint = np.vstack([own * spread(own) / sd for own, sd in zip(rows, SDS.values(), strict=True)])
    prior = calibration.SmoothPrior(BOOK, men)
    assert prior.measures(SDS)["sd"] == pytest.approx(spread(joint), rel=1e-6)
    assert prior.null_dimension == 4


@pytest.mark.parametrize("model", [girosi_king(group="sex"), "deaths ~ sex + rw1(age) + year + offset(log(exposure))"])
def test_targets_are_the_measures_of_the_fitted_log_rates(both, model):
    fit = inlapy.fit(model, both.sample(frac=1, random_state=0), method="laplace")
    mu = fit.fitted().sort_index()["eta_mean"].to_numpy().reshape(1, 2, A, T)
    if "epsilon" in fit.effects:
        mu = mu - fit.effects["epsilon"]["mean"].sort_index().to_numpy().reshape(mu.shape)
    found = calibration.targets(fit, *["sex"] * isinstance(model, str))
    pd.testing.assert_series_equal(found, equation_7_22(mu, mu.mean(axis=(0, 1, 3))), atol=1e-9)


def test_the_search_recovers_the_sds_behind_its_targets(men):
    targets = calibration.SmoothPrior(BOOK, men).measures(SDS)
    found = calibration.search(BOOK, men, targets, grid=GRID)
    assert found.met
    assert found.sds.to_dict() == pytest.approx(SDS, rel=0.01)
    assert len(found.table) == 27
    distances = (((found.table[targets.index] - targets) / targets) ** 2).sum(axis=1)
    np.testing.assert_allclose(found.table["distance"], np.sort(distances))
    fit = inlapy.fit(found.model, men, method="laplace")
    assert fit.priors["beta"]["sd_time"] == f"fixed(sd={found.sds['sd_time']:.4g})"
    assert girosi_king(**fit.named["options"]).formula == fit.formula
    coarse = calibration.search(BOOK, men, targets, grid=GRID, refine=False)
    assert coarse.sds.tolist() == coarse.table.iloc[0, :3].tolist()


def test_the_message_tells_of_sds_that_the_grid_holds_or_stops(men):
    held = calibration.search(BOOK, men, {"sd": 5}, grid=SDS)
    assert held.sds.to_dict() == SDS
    assert "The target cannot be met" in held.message
    assert "limits" not in held.message
    assert "limits sd_time" in calibration.search(BOOK, men, {"sd": 5}, grid=SDS | {"sd_time": [1, 2]}).message


def test_targets_that_conflict_are_named(men):
    found = calibration.search(BOOK, men, {"sd": 0.1, "f_time": 0.1}, grid=GRID)
    assert not found.met
    assert "cannot be met together" in found.message
    assert "without sd or without f_time" in str(found.message)
    assert sum(axes.get_visible() for axes in found.plot().axes) == 4 * 3 + 6


@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        ({}, {}, "at least one target"),
        ({"f_tim": 0.1}, {}, "Did you mean 'f_time'"),
        ({"sd": 0}, {}, "positive"),
        ({"sd": 0.3}, {"grid": {"sd_agee": [1]}}, "Did you mean 'sd_age'"),
        ({"sd": 0.3}, {"grid": {"sd_age": [0, 1]}}, "positive"),
        ({"sd": 0.3}, {"grid": dict.fromkeys(SDS, range(1, 100))}, "limit"),
        ({"sd": 0.3}, {"method": "mcmc"}, "Unknown keyword"),
    ],
)
def test_bad_searches_are_explained(men, targets, options, message):
    with pytest.raises(InputError, match=message):
        calibration.search(BOOK, men, targets, **options)


def test_other_models_and_unset_sds_are_refused(men):
    with pytest.raises(InputError, match="regressions"):
        calibration.SmoothPrior("deaths ~ rw1(age)", men)
    with pytest.raises(InputError, match="sd_time, sd_age_time"):
        calibration.SmoothPrior(girosi_king(), men).draws()


def test_the_command_mixes_given_and_estimated_targets(men, tmp_path):
    men.drop(columns="bar").to_csv(tmp_path / "men.csv", index=False)
    flags = [
        "--target",
        "f_time=0.02",
        "--target",
        "f_age_time",
        "--grid",
        "sd_age=0.2",
        "--grid",
        "sd_time=0.01,0.1,2",
    ]
    result = CliRunner().invoke(main, ["calibrate", str(tmp_path / "men.csv"), *flags, "--out", str(tmp_path / "out")])
    assert result.exit_code == 0, result.output
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    baseline = calibration.targets(inlapy.fit(girosi_king(), men, method="laplace"))
    assert summary["targets"] == pytest.approx({"f_time": 0.02, "f_age_time": baseline["f_age_time"]})
    assert "--option sd_age=0.2 " in result.output
    assert {"search.csv", "search.png", "targets.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_the_books_sd_column_is_reproduced():
    try:
        table = study.book_tables()
    except MissingData as reason:
        pytest.skip(str(reason))
    assert (table["sd"] / table["book_sd"] - 1).abs().max() < 0.05
