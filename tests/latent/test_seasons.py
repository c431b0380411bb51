"""Cyclic walks, seasonal terms, harmonics and smooths against the dense twin."""

import re

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.errors import InputError
from inlapy.fitting import build_model
from tests import dense
from tests.dense import Block, check, crossed, fit_gaussian, picks, slope, table_of
from tests.latent.test_forecasts import assert_draws_follow

HALF = "name='f', prior=fixed(sd=0.5)"


def cyclic(order, places, period):
    """A walk over the places and their first repeats, with each repeat folded on to its level."""
    count = len(places)
    longer = np.append(places, places[:order] + period)
    fold = picks(np.arange(count + order) % count, np.arange(count))
    return fold.T @ (dense.rw1, dense.rw2)[order - 1](longer) @ fold


def seasonal(size, length):
    sums = np.array([(np.arange(size) >= first) & (np.arange(size) < first + length) for first in range(size)])
    return sums[: size - length + 1].T @ sums[: size - length + 1].astype(float)


def tents(values, knots):
    return np.column_stack([np.interp(values, knots, own) for own in np.eye(len(knots))])


def test_the_twin_s_cycle_is_r_inla_s_circulant():
    assert cyclic(1, np.arange(6), 6)[0] == pytest.approx([2, -1, 0, 0, 0, -1])
    assert cyclic(2, np.arange(6), 6)[0] == pytest.approx([6, -4, 1, 0, 1, -4])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("times", "option", "levels", "period"),
    [
        (np.arange(1, 8), "", np.arange(1, 8), 7),
        (np.arange(3, 20), "period=6,", np.arange(3, 9), 6),
        (np.arange(0, 50, 10), "period=80,", np.arange(0, 80, 10), 80),
        (np.array([5, 40, 130, 200, 310, 400]), "period=360,", np.array([5, 40, 130, 200, 310]), 360),
    ],
)
def test_cyclic_walks(order, times, option, levels, period):
    table = table_of(t=times, repeat=[0, 1])
    design = picks((table["t"] - times[0]) % period + times[0], levels)
    block = Block("f", design, 4 * dense.scaled(cyclic(order, levels, period)), np.ones(len(levels)))
    fit = check(f"rw{order}(t, cyclic=True, {option} {HALF})", table, block)
    assert fit.effects["f"].index.tolist() == levels.tolist()


def test_a_cycle_in_fractions_of_a_year_has_no_levels_from_rounding():
    table = table_of(t=995 + np.arange(120) / 12)
    assert len(fit_gaussian(f"rw2(t, cyclic=True, period=1, {HALF})", table).effects["f"]) == 12


def test_a_cycle_of_weekly_dates_has_week_53_between_52_and_1():
    table = table_of(t=pd.date_range("2015-06-01", periods=70, freq="7D"))
    levels = np.append(np.arange(1, 53), 52.5)
    design = picks(table["t"].dt.isocalendar()["week"].to_numpy(int), np.arange(1, 54))
    fit = check(
        f"rw2(t, cyclic=True, {HALF})", table, Block("f", design, 4 * dense.scaled(cyclic(2, levels, 52)), levels**0)
    )
    assert fit.effects["f"].index.tolist() == list(range(1, 54))


@pytest.mark.parametrize(("frequency", "count", "levels"), [("MS", 30, 12), ("QE", 10, 4), ("D", 1200, 366)])
def test_a_yearly_cycle_gives_one_level_to_each_day_of_the_calendar(frequency, count, levels):
    table = table_of(t=pd.date_range("2014-05-01", periods=count, freq=frequency))
    term = build_model("y ~ rw1(t, cyclic=True)", table, "gaussian").terms[1]
    days = table["t"].dt.strftime("%m-%d")
    assert term.nodes[:, 0].tolist() == np.unique(days, return_inverse=True)[1].tolist()
    assert term.size == levels


def test_a_cycle_repeats_in_forecasts_and_fills_new_places():
    table = table_of(t=[0, 1.5, 4, 7, 2.5, 11.5], repeat=[0, 1])
    new, levels = table["t"].isin([2.5, 11.5]), np.array([0, 1.5, 2.5, 4, 7])
    fit = fit_gaussian(f"rw1(t, cyclic=True, period=10, scale=False, {HALF})", table[~new])
    assert_draws_follow(
        fit, table, new, Block("f", picks(table["t"] % 10, levels), 4 * cyclic(1, levels, 10), levels != 2.5)
    )


def test_a_cycle_is_a_factor_of_kron():
    table = table_of(g=[0, 1, 2], t=np.arange(10))
    design = crossed(picks(table["g"], range(3)), picks(table["t"] % 5, range(5)))
    precision = 4 * np.kron(np.eye(3), dense.scaled(cyclic(2, np.arange(5), 5)))
    block = Block("f", design, precision, np.kron(np.eye(3), np.ones(5)))
    check(f"kron(iid(g), rw2(t, cyclic=True, period=5), {HALF})", table, block)


@pytest.mark.parametrize("scale", [True, False])
def test_seasonal(scale):
    times = 2 * np.arange(14)
    table = table_of(t=np.delete(times, 5), repeat=[0, 1])
    structure = seasonal(14, 4) * (dense.scale_of(seasonal(14, 4)) if scale else 1)
    check(f"seasonal(t, period=8, scale={scale}, {HALF})", table, Block("f", picks(table["t"], times), 4 * structure))


def test_seasonal_forecasts():
    table = table_of(t=np.arange(16), repeat=[0, 1])
    new = table["t"] >= 10
    fit = fit_gaussian(f"seasonal(t, period=4, {HALF})", table[~new])
    precision = 4 * seasonal(16, 4) * dense.scale_of(seasonal(10, 4))
    assert_draws_follow(fit, table, new, Block("f", picks(table["t"], range(16)), precision))


def test_harmonics_equal_their_sines_and_cosines():
    table = table_of(t=np.arange(20))
    angle = 2 * np.pi * table["t"].to_numpy() / 4
    waves = np.column_stack([np.sin(angle), np.cos(angle), np.cos(2 * angle)])
    fit = check("harmonics(t, period=4)", table, slope("harmonics(t)", waves))
    assert fit.effects["harmonics(t)"].index.tolist() == ["sin 1", "cos 1", "cos 2"]
    written = "sin(2 * pi * t / 4)", "cos(pi * t / 2)"
    check(" + ".join(written), table, *map(slope, written, waves.T))


def test_pi_is_a_column_outside_an_angle_or_in_backticks():
    table = table_of(t=np.arange(9)).assign(pi=lambda table: table["x"])
    check("pi + sin(`pi`)", table, slope("pi", table["x"]), slope("sin(`pi`)", np.sin(table["x"])))


def test_smooth():
    table = table_of(t=np.arange(30)).assign(x=np.linspace(-1.3, 2.1, 30))
    knots = np.arange(-1.5, 3, 0.5)
    block = Block("f", tents(table["x"], knots), 4 * dense.scaled(dense.rw2(np.arange(9))), np.ones(9))
    assert check(f"smooth(x, spacing=0.5, {HALF})", table, block).effects["f"].index.tolist() == knots.tolist()


def test_a_smooth_goes_on_beyond_its_knots():
    table = table_of(t=np.arange(18)).assign(x=np.repeat([-1.4, -0.2, 0.1, 0.5, 1.2, 2, 2.7, 3.3, 4.6], 2))
    new, knots = ~table["x"].between(0, 3), np.arange(-2, 6)
    fit = fit_gaussian(f"smooth(x, spacing=1, {HALF})", table[~new])
    precision = 4 * dense.rw2(knots) * dense.scale_of(dense.rw2(np.arange(4)))
    assert_draws_follow(fit, table, new, Block("f", tents(table["x"], knots), precision, (knots >= 0) & (knots <= 3)))
    with pytest.raises(InputError, match="was fitted from 0 to 3"):
        fit.predict(pd.DataFrame({"x": [275.0]}))


@pytest.mark.parametrize("unit", [1e-6, 0.37, 1, 4e5])
def test_a_smooth_finds_a_curve_in_any_unit(unit):
    rng = np.random.default_rng(0)
    x = rng.uniform(-3, 3, 300)
    fit = fit_gaussian("smooth(x)", pd.DataFrame({"x": unit * x, "y": np.sin(x) + dense.NOISE * rng.normal(size=300)}))
    assert 21 <= len(fit.effects["smooth(x)"]) <= 53
    assert (np.abs(fit.fitted()["eta_mean"] - np.sin(x)) < 4 * fit.fitted()["eta_sd"]).all()


def test_all_are_saved(tmp_path):
    table = table_of(t=pd.date_range("2019-01-01", periods=20, freq="MS"), g=["a", "b"])
    terms = "C(g, reference='b') + g:w + harmonics(t, order=1) + rw1(t, cyclic=True, prior=fixed(sd=0.2))"
    fit = fit_gaussian(f"{terms} + seasonal(t, period=5, {HALF}) + smooth(x, prior=half_normal(1))", table)
    fit.save(tmp_path / "fit.inlapy")
    loaded, later = inlapy.load(tmp_path / "fit.inlapy"), table.assign(t=table["t"] + pd.DateOffset(months=3))
    pd.testing.assert_frame_equal(loaded.effects_table(), fit.effects_table())
    pd.testing.assert_frame_equal(loaded.predict(later, draws=20), fit.predict(later, draws=20))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("rw1(t, period=4)", "period= goes with cyclic=True"),
        ("rw1(t, cyclic=True, drift=True)", "has no drift"),
        ("rw2(x, cyclic=True)", "give the length of its cycle"),
        ("rw2(t, cyclic=True, period=2)", "at least 3 levels"),
        ("rw2(date, cyclic=True, period=52.18)", "whole number of weeks"),
        ("rw2(t + 1e-9 * (t - 1) * minimum(t, 1) - maximum(minimum(t, 2) - 1, 0))", "write smooth("),
        ("seasonal(t)", "as in seasonal(t, period=12)"),
        ("seasonal(date)", "rw2(date, cyclic=True)"),
        ("seasonal(t, period=2.5)", "whole number of the index's steps"),
        ("seasonal(t, period=12)", "fewer than its 12 levels"),
        ("seasonal(x, period=2)", "evenly spaced"),
        ("harmonics(t)", "period=12"),
        ("harmonics(t, period=3)", "only 3 places"),
        ("harmonics(t, period=6, order=1.5)", "whole number from 1"),
        ("smooth(0 * x)", "only one value"),
        ("smooth(x, spacing=1e-9)", "the limit is"),
        ("s(x)", "smooth(x)"),
    ],
)
def test_errors(terms, message):
    table = table_of(t=np.arange(12)).assign(date=pd.date_range("2020-01-06", periods=12, freq="7D"))
    with pytest.raises(InputError, match=re.escape(message)):
        build_model(f"y ~ {terms}", table, "gaussian")
