"""Dates against Python's own calendar, and forecasts that continue them."""

import re

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib.dates import ConciseDateFormatter

import inlapy
from inlapy import plots
from inlapy.cli import main
from inlapy.errors import InlapyWarning, InputError
from inlapy.formula import dates
from inlapy.formula.frame import Frame
from inlapy.formula.syntax import parse_expression
from tests.dense import fit_gaussian, table_of

WALK = "rw1(t, name='f', prior=fixed(sd=0.5))"
MONDAYS = pd.Series(pd.date_range("2020-11-02", periods=12, freq="7D"))
MONTHS = pd.Series(pd.date_range("2019-04-01", periods=12, freq="MS"))
COLUMNS = {
    "weeks": MONDAYS,
    "weeks as text": MONDAYS.dt.strftime("%Y-%m-%d"),
    "weeks that end on Saturday": (MONDAYS + pd.Timedelta(days=5)).dt.date,
    "ISO weeks": MONDAYS.dt.strftime("%G-W%V"),
    "ISO weeks without a dash": MONDAYS.dt.strftime("%GW%V"),
    "fortnights in a zone": pd.Series(pd.date_range("2020-01-06", periods=12, freq="14D")).dt.tz_localize("CET"),
    "days": pd.Series(pd.date_range("2020-02-20", periods=12)),
    "months": MONTHS.dt.strftime("%Y-%m"),
    "months as Eurostat writes them": MONTHS.dt.strftime("%YM%m"),
    "months as periods": MONTHS.dt.to_period("M"),
    "ends of months": MONTHS + pd.offsets.MonthEnd(),
    "quarters": pd.Series(pd.date_range("1968-01-01", periods=12, freq="QS")) + pd.Timedelta(days=14),
}


def test_parts_of_dates_equal_those_of_pandas():
    days = pd.Series(pd.date_range("1964-12-01", "2027-02-01", freq="5D"))
    frame = Frame(pd.DataFrame({"t": days}))
    iso = days.dt.isocalendar()
    fraction = (days.dt.day_of_year - 1) / (365 + days.dt.is_leap_year)
    expected = {
        "week(t)": iso["week"],
        "weekday(t)": iso["day"],
        "month(t)": days.dt.month,
        "t": days.dt.year + fraction,
    }
    for text, values in expected.items():
        np.testing.assert_allclose(frame.numbers(parse_expression(text)), values.to_numpy(float), rtol=1e-14)


@pytest.mark.parametrize("name", COLUMNS)
def test_dates_act_as_their_numbers_and_forecasts_continue_them(name, tmp_path):
    column = COLUMNS[name]
    numbered = table_of(t=[0, 1, 2, 3, 5, 6, 7], g=["a", "b"])
    table = numbered.assign(t=column[numbered["t"]].array)
    fit, plain = fit_gaussian(WALK, table), fit_gaussian(WALK, numbered)
    np.testing.assert_allclose(fit.effects["f"], plain.effects["f"], atol=1e-9)
    assert (fit.effects["f"].index == dates.read_dates(column[:8])).all()
    forecast = fit.forecast(4, draws=20)
    assert forecast["t"].tolist() == column[8:].repeat(2).tolist()
    np.testing.assert_allclose(forecast["eta_mean"], plain.forecast(4, "t", draws=20)["eta_mean"])
    fit.save(tmp_path / "fit.inlapy")
    again = inlapy.load(tmp_path / "fit.inlapy").forecast(4, "t", draws=20)
    np.testing.assert_allclose(again["eta_mean"], forecast["eta_mean"])


@pytest.fixture(scope="module")
def weekly():
    table = pd.DataFrame({"date": MONDAYS[:8], "deaths": [50, 61, 58, 49, 66, 70, 59, 64], "people": 1e5})
    return inlapy.fit("deaths ~ rw1(date) + iid(date)", table, exposure="people", method="laplace")


def test_a_future_table_may_spell_its_weeks_otherwise(weekly):
    future = pd.DataFrame({"date": ["2021-W01", "2020-W53"], "people": [2e5, 1e5]})
    assert weekly.future_rows(2, time="date", future=future)["people"].tolist() == [1e5, 2e5]
    with pytest.raises(InputError, match="goes in months, but the fitted one in weeks"):
        weekly.future_rows(9, future=pd.DataFrame({"date": ["2021-01", "2021-02", "2021-03"], "people": 1e5}))


def test_a_fitted_date_is_found_in_any_spelling(weekly):
    rows = weekly.data
    spelled = rows.assign(date=rows["date"].dt.strftime("%G-W%V"))
    np.testing.assert_allclose(
        weekly.predict(spelled, draws=20)["eta_mean"], weekly.predict(rows, draws=20)["eta_mean"]
    )
    assert weekly.marginal("rw1(date)", "2020-11-09").mean == weekly.effects["rw1(date)"].loc["2020-11-09", "mean"]


def test_a_forecast_of_dates_is_judged(weekly):
    with pytest.warns(InlapyWarning, match="2021-04-19"):
        weekly.forecast(20, draws=20)


def test_totals_know_which_dates_are_forecast(weekly):
    totals = inlapy.mortality.totals(
        weekly, "date", future=pd.DataFrame({"date": MONDAYS[8:], "people": 1e5}), draws=20
    )
    assert totals["forecast"].tolist() == [False] * 8 + [True] * 4


def test_plots_show_dates_as_one_series(weekly):
    for figure, count in ((plots.forecast(weekly, 4), 12), (plots.effects(weekly, "rw1(date)"), 8)):
        (axes,) = figure.axes
        assert (axes.lines[0].get_xdata() == MONDAYS[:count]).all()
        assert isinstance(axes.xaxis.get_major_formatter(), ConciseDateFormatter)


def test_the_command_line_continues_iso_weeks(weekly, tmp_path):
    weekly.data.assign(date=COLUMNS["ISO weeks"]).to_csv(tmp_path / "weeks.csv", index=False)
    flags = [
        "--formula",
        "deaths ~ rw1(date)",
        "--time",
        "date",
        "--forecast",
        "2",
        "--no-report",
        "--out",
        tmp_path / "o",
    ]
    assert CliRunner().invoke(main, list(map(str, ["fit", tmp_path / "weeks.csv", *flags]))).exit_code == 0
    assert pd.read_csv(tmp_path / "o" / "forecast.csv")["date"].tolist() == ["2020-W53", "2021-W01"]


def test_bare_dates_as_text_stay_categories_with_a_note():
    table = table_of(t=["2020-01-01", "2020-01-02", "2020-01-03"], g=[0, 1])
    assert "I(t)" in fit_gaussian("t", table).diagnostics.notes[0]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["2021-W51", "2021-W52", "2021-W53"], "has '2021-W53'"),
        (["2021-02-27", "2021-02-28", "2021-02-30"], "has '2021-02-30'"),
        (["2021-02-27", "2021-02-28", None], "has no value"),
        (pd.date_range("2021-01-01", periods=3, freq="h"), "no time of day"),
        (["01/02/2021", "02/02/2021", "03/02/2021"], "or dates written as 2020-12-28"),
        (["2009-10", "2010-11", "2011-12"], "must hold numbers"),
        (["2021-01-01", "2021-01-04", "2021-01-09"], "not evenly spaced"),
    ],
)
def test_errors(cells, message):
    with pytest.raises(InputError, match=re.escape(message)):
        fit_gaussian(WALK, pd.DataFrame({"t": cells, "y": [1.0, 2, 3]})).forecast(1, "t")
