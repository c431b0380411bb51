"""Figures are drawn in full, and what they show is compared with the fit."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from scipy import stats

import inlapy
from inlapy import InputError, mortality, plots
from inlapy.inference.marginals import NormalMixture
from inlapy.plots.overlay import overlay

pytestmark = [pytest.mark.filterwarnings("error::UserWarning", "ignore::inlapy.InlapyWarning")]
# Neither is valid mathematics, so a figure that parsed them could not be drawn.
NAMES = ["_a $x^$", r"$\nope$"]
AGES = [0, 1, 5, 20, 50, 85]


def drawn(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def texts(figure):
    return " ".join(text.get_text() for text in figure.findobj(Text))


@pytest.fixture(scope="module")
def table():
    rows = pd.MultiIndex.from_product([NAMES, AGES, range(2000, 2008)], names=["place", "age", "year"]).to_frame(False)
    rows["deaths"] = np.random.default_rng(1).poisson(2 * np.exp(0.07 * rows["age"])).astype(float)
    rows.loc[5, "deaths"], rows.loc[6, "deaths"] = np.nan, 0
    widths = rows["age"].map(dict(zip(AGES, np.diff([*AGES, np.inf]), strict=True)))
    return rows.assign(exposure=5000.0, age_width=widths).drop(index=20)


@pytest.fixture(scope="module")
def grouped(table):
    formula = """deaths ~ rw1(age, by=place, name='alpha') + iid(place, prior=fixed(sd=0.1))
        + rw1(year, drift=True, name='kappa', prior=fixed(sd=0.02)) + iid(age, year, prior=fixed(sd=0.05))
        + iid(place, age, year, name='epsilon', prior=fixed(sd=0.1))"""
    return inlapy.fit(formula, table, exposure="exposure", method="laplace")


@pytest.fixture(scope="module")
def fixed(table):
    return inlapy.fit("deaths ~ place + age", table, exposure="exposure", method="laplace")


def test_effects_show_the_fits_numbers_and_literal_labels(grouped):
    figure = drawn(plots.effects(grouped))
    panels = {axes.get_title("left"): axes for axes in figure.axes}
    assert {"alpha", "iid(place)", "kappa", "iid(age, year)", "Coefficients"} == panels.keys() - {""}
    assert panels["kappa"].lines[0].get_ydata() == pytest.approx(grouped.effects["kappa"]["q50"].to_numpy())
    assert {text.get_text() for text in panels["alpha"].get_legend().get_texts()} == set(NAMES)
    assert len(drawn(plots.effects(grouped, "epsilon")).axes) == 4


def test_fans_hold_the_forecast_and_the_observations(grouped, table):
    future = grouped.forecast(3)
    (axes,) = drawn(plots.forecast(grouped, future, ages=85, populations=NAMES[1])).axes
    assert axes.get_title("left") == f"{NAMES[1]}, age 85+"
    own, seen = (rows[(rows["place"] == NAMES[1]) & (rows["age"] == 85)] for rows in (future, table))
    assert axes.lines[0].get_ydata()[-3:] == pytest.approx(1e5 * own["rate_q50"].to_numpy())
    assert axes.lines[-1].get_ydata()[:8] == pytest.approx(20 * seen["deaths"].to_numpy())
    assert "counts of zero" in texts(drawn(plots.forecast(grouped, 2, ages=[0, 50])))


def test_residuals_are_pearsons_in_their_own_cells(fixed, table):
    mesh = drawn(plots.residuals(fixed)).axes[0].collections[0]
    own = table[table["place"] == NAMES[0]]
    expected = 5000 * np.exp(fixed.fitted()["eta_mean"][own.index])
    grid = own.assign(value=(own["deaths"] - expected) / expected**0.5).pivot(index="age", columns="year")["value"]
    assert mesh.get_array().filled(np.nan) == pytest.approx(grid.to_numpy(), nan_ok=True)
    assert mesh.get_coordinates()[:-1, 0, 1].tolist() == AGES


def test_residuals_count_the_rows_error_as_noise():
    rng = np.random.default_rng(2)
    counts = pd.DataFrame({"y": rng.poisson(500 * np.exp(rng.normal(0, 0.2, 400))), "row": range(400)})
    fit = inlapy.fit("y ~ iid(row)", counts, method="laplace")
    assert plots.residuals(fit).axes[0].lines[0].get_ydata().std() == pytest.approx(1, abs=0.1)
    assert plots.residuals(fit, given_error=True).axes[0].lines[0].get_ydata().std() < 0.3
    drawn(plots.forecast(fit))
    drawn(plots.effects(fit, "iid(row)"))


def test_the_prior_is_on_the_scale_of_the_sd(grouped):
    posterior, prior = drawn(plots.priors(grouped)).axes[0].lines
    assert prior.get_ydata() == pytest.approx(stats.expon.pdf(prior.get_xdata(), scale=1 / np.log(100)), rel=1e-3)
    assert posterior.get_ydata().sum() * np.diff(posterior.get_xdata())[0] == pytest.approx(1, abs=0.02)


def test_a_point_mass_is_shown_as_a_probability(table):
    formula = "deaths ~ age + linear(I(year - 2000), prior=spike(0.3, 0.01))"
    fit = inlapy.fit(formula, table, exposure="exposure", method="laplace")
    *densities, inclusion = drawn(plots.priors(fit)).axes
    assert len(densities) == 2
    assert inclusion.patches[0].get_width() == pytest.approx(fit.selection["probability"][0])
    assert inclusion.collections[0].get_segments()[0][0, 0] == 0.3


def test_a_fit_of_fixed_effects_has_every_plot(fixed, table):
    assert len(drawn(plots.priors(fixed)).axes) == 3
    drawn(plots.effects(fixed))
    with pytest.raises(InputError, match="Traces need MCMC"):
        plots.traces(fixed)
    sampled = inlapy.fit("deaths ~ place + age", table, exposure="exposure", method="mcmc", ess=50, cores=1)
    (axes,) = drawn(plots.traces(sampled, "age")).axes
    chains = [line.get_ydata() for line in axes.lines]
    assert np.mean(chains) == pytest.approx(sampled.effects["age"]["mean"].iloc[0])


def test_derived_tables_plot_after_a_round_trip_through_csv(grouped):
    table = pd.read_csv(
        io.StringIO(mortality.life_expectancy(grouped, [0, 50], forecast=2, draws=50).to_csv(index=False))
    )
    figure = drawn(plots.life_expectancy(table))
    own = table[(table["place"] == NAMES[0]) & (table["age"] == 50)]
    assert figure.axes[1].lines[0].get_ydata() == pytest.approx(own["q50"][:8].to_numpy())
    assert "WHO 2000-2025" in texts(drawn(plots.standardised_rates(mortality.standardised_rates(grouped, draws=50))))
    many = plots.life_expectancy(pd.concat([table.assign(place=table["place"] + str(n)) for n in range(7)]))
    assert len(many.axes) == 12
    assert "first 12 of 14" in texts(many)


def test_residuals_use_each_groups_own_sd():
    noise = np.random.default_rng(3).standard_normal(600)
    rows = pd.DataFrame({"y": noise * np.repeat([1, 10], 300), "group": np.repeat(["a", "b"], 300)})
    fit = inlapy.fit("y ~ 1", rows, family="gaussian(by=group)", method="laplace")
    assert plots.residuals(fit).axes[0].lines[0].get_ydata().reshape(2, -1).std(axis=1) == pytest.approx(1, abs=0.03)


def test_overlaid_densities():
    normals = {name: NormalMixture(np.ones(1), np.full((1, 1), n), np.ones((1, 1))) for n, name in enumerate(NAMES)}
    line = drawn(overlay({"kappa\n+1.00 sd": normals})).axes[0].lines[1]
    assert line.get_ydata() == pytest.approx(stats.norm.pdf(line.get_xdata(), 1))


def test_unknown_choices_are_named(grouped):
    with pytest.raises(InputError, match="Did you mean 'kappa'"):
        plots.effects(grouped, "kapa")
    with pytest.raises(InputError, match="Unknown age '33'"):
        plots.forecast(grouped, ages=[33])
    with pytest.raises(InputError, match="no column"):
        plots.life_expectancy(grouped.fitted())


def test_figures_display_themselves_and_leave_global_state_alone(fixed):
    before = dict(matplotlib.rcParams.copy().items())
    assert plots.effects(fixed)._repr_png_().startswith(b"\x89PNG")
    assert dict(matplotlib.rcParams.copy().items()) == before
