"""Draws for new levels against one dense Gaussian over old and new, constrained and scaled on the old alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

from tests import dense
from tests.dense import MAP, Block, Posterior, crossed, fit_gaussian, intercept, picks, table_of

DRAWS = 20_000
OLD, EVERY = np.arange(6), np.arange(9)
FITTED = (EVERY < 6) * 1.0
RW1, RW2 = (walk(EVERY) * dense.scale_of(walk(OLD)) for walk in (dense.rw1, dense.rw2))
LINE = np.column_stack([EVERY**0, EVERY + 1])
STEPS = np.column_stack([EVERY + 1, np.cumsum(EVERY + 1)])


def assert_draws_follow(fit, table, new, block):
    """Means and the whole covariance, within five Monte Carlo standard errors."""
    exact = Posterior([intercept(table), block], table["y"].mask(new))
    draws = fit.sample(DRAWS, table.drop(columns="y")).eta.to_numpy()
    sd = exact.eta_sd
    np.testing.assert_allclose((draws.mean(axis=0) - exact.eta) / sd, 0, atol=5 / DRAWS**0.5)
    gaps = (np.cov(draws.T) - exact.eta_root @ exact.eta_root.T) / np.outer(sd, sd)
    np.testing.assert_allclose(gaps, 0, atol=5 * (4 / DRAWS) ** 0.5)


@pytest.mark.parametrize(
    ("term", "precision", "options"),
    [
        ("iid(t", np.eye(9) * 4, {}),
        ("iid(t, sum=12", np.eye(9) * 4, {"constraints": FITTED, "shift": 2}),
        ("rw1(t", RW1 * 4, {"constraints": FITTED}),
        ("rw2(t", RW2 * 4, {"constraints": FITTED}),
        ("rw2(t, orthogonal=1", RW2 * 4, {"constraints": LINE.T * FITTED}),
        ("rw1(t, drift=True", dense.around(RW1 * 4, STEPS[:, :1], [np.inf]), {"constraints": FITTED}),
        (
            "rw1(t, drift=normal(1, 0.1), slope=True, mean=3",
            dense.around(RW1 * 4, STEPS, [0.01, np.inf]),
            {"constraints": FITTED, "shift": 3, "centre": np.append(STEPS[:, 0], [1, 0])},
        ),
        ("ar1(t, rho=fixed(-0.7)", dense.ar1(EVERY, -0.7) * 4, {}),
        ("ar1(t, rho=fixed(0.7), mean=2", dense.ar1(EVERY, 0.7) * 4, {"constraints": FITTED, "shift": 2}),
        (
            "ar1(t, rho=fixed(0.7), trend=normal(0.3, 0.1)",
            dense.around(dense.ar1(EVERY, 0.7) * 4, LINE, [0.01, 0.01]),
            {"centre": np.append(LINE @ [0.3, 0.3], [0.3, 0.3])},
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_series(term, precision, options):
    table = table_of(t=2000 + 5 * EVERY, repeat=[0, 1])
    new = table["t"] >= 2030
    fit = fit_gaussian(f"{term}, prior=fixed(sd=0.5))", table[~new])
    assert_draws_follow(fit, table, new, Block("f", picks(table["t"], 2000 + 5 * EVERY), precision, **options))


@pytest.mark.parametrize("walk", ["rw1", "rw2"])
def test_an_uneven_index_continues_in_both_directions(walk):
    times, structure = np.array([-3, 0, 1, 5, 10, 15, 17, 20, 25, 30]), getattr(dense, walk)
    table, old = table_of(t=times, repeat=[0, 1]), (times >= 0) & (times <= 15)
    new = ~table["t"].isin(times[old])
    block = Block("f", picks(table["t"], times), structure(times) * dense.scale_of(structure(times[old])), old * 1.0)
    assert_draws_follow(fit_gaussian(f"{walk}(t, prior=fixed(sd=1))", table[~new]), table, new, block)


SPACE, SUMS = dense.scaled(dense.icar(MAP)), np.kron(dense.components(MAP), np.eye(9))


@pytest.mark.parametrize(
    ("term", "structure", "constraints"),
    [
        ("rw1(t, by=r, shared=False", np.kron(np.eye(8), RW1), [np.kron(np.eye(8), FITTED)]),
        ("iid(r, t", np.eye(72), []),
        ("kron(icar(r), rw1(t)", np.kron(SPACE, RW1), [SUMS, np.kron(np.eye(8), FITTED)]),
        ("kron(rw2(t), icar(r)", np.kron(SPACE, RW2), [SUMS, np.kron(np.eye(8), LINE.T * FITTED)]),
        ("kron(icar(r), iid(t)", np.kron(SPACE, np.eye(9)), [SUMS]),
        (
            "kron(leroux(r, phi=fixed(0.5)), ar1(t, rho=fixed(0.6))",
            np.kron((np.eye(8) + dense.icar(MAP)) / 2, dense.ar1(EVERY, 0.6)),
            [],
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_series_by_region(term, structure, constraints):
    table = table_of(r=range(8), t=EVERY)
    new, design = table["t"] >= 6, crossed(picks(table["r"], range(8)), picks(table["t"], EVERY))
    block = Block("f", design, structure * 4, np.vstack(constraints) if constraints else None)
    assert_draws_follow(fit_gaussian(f"{term}, prior=fixed(sd=0.5))", table[~new]), table, new, block)


def test_a_new_group_in_an_interaction_of_three():
    table = table_of(a=range(3), s=["a", "b", "c"], t=range(4))
    new = table["s"] == "c"
    design = crossed(picks(table["a"], range(3)), picks(table["s"], ["a", "b", "c"]), picks(table["t"], range(4)))
    structure = np.kron(np.kron(dense.scaled(dense.rw1(OLD[:3])), np.eye(3)), dense.scaled(dense.rw2(OLD[:4])))
    fit = fit_gaussian("kron(rw1(a), iid(s), rw2(t), prior=fixed(sd=1))", table[~new])
    assert_draws_follow(fit, table, new, Block("f", design, structure, linalg.null_space(structure, 1e-10).T))


def test_a_longer_forecast_leaves_a_shorter_one_unchanged():
    fit = fit_gaussian("rw2(year) + iid(s, year)", table_of(year=OLD, s=["a", "b"]).drop(columns=["x", "w"]))
    short, long = (fit.forecast(periods).set_index(["year", "s"]).filter(like="eta") for periods in (2, 7))
    pd.testing.assert_frame_equal(short, long.loc[short.index])
