"""What a registry gets from one command: its own word, whole periods, the answer first, and a workbook."""

import html
import json
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from click.testing import CliRunner

import inlapy
from inlapy.cli import main
from inlapy.jobs.events import choose_events, events_in_file, reworded
from inlapy.jobs.job import Job
from inlapy.plots.wording import events_of, period_label
from inlapy.reports.estimates import number, projected_changes
from inlapy.reports.headline import headline
from inlapy.reports.workbook import write_workbook

AGES = ["40-49", "50-59", "60-69", "70-79", "80+"]
PERIODS = [f"{year}-{year + 4}" for year in range(1983, 2018, 5)]


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    """Three wide files that do not say what they count, with five past periods and two future ones."""
    folder = tmp_path_factory.mktemp("registry")
    population = pd.DataFrame(np.outer([9, 8, 7, 4, 2], 1e5 * 1.02 ** np.arange(7)), AGES, PERIODS).rename_axis("age")
    expected = population.iloc[:, :5].mul(2e-4 * 2 ** np.arange(5), axis=0)
    cases = expected.apply(np.random.default_rng(0).poisson)
    for name, table in {"colon": cases, "past": population.iloc[:, :5], "future": population.iloc[:, 5:]}.items():
        table.round().to_csv(folder / f"{name}.csv")
    files = [folder / "colon.csv", "--population", folder / "past.csv", "--future", folder / "future.csv"]
    flags = ["--model", "incidence", "--method", "laplace", "--xlsx", "--out", folder / "out"]
    result = CliRunner().invoke(main, ["fit", *map(str, files + flags)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return folder / "out", result, cases


def test_the_report_opens_with_the_projected_cases_and_their_split(registry):
    out, result, cases = registry
    page = html.unescape(re.sub("</?span[^>]*>", "", (out / "report.html").read_text(encoding="utf-8")))
    last = pd.read_csv(out / "totals.csv").iloc[-1]
    risk = pd.read_csv(out / "decomposition.csv").query("end == 2013 and part == 'risk'")["q50"].item()
    sentence = (
        f"The number of cases is projected to go from {cases['2003-2007'].sum():,} in 2003-07 to {last['q50']:,.0f} "
        f"(95% interval {last['q025']:,.0f} to {last['q975']:,.0f}) in 2013-17."
    )
    assert page.index(sentence) < page.index(f"{risk:+,.0f} is due to the change in risk") < page.index('id="trust"')
    assert sentence in " ".join(result.stdout.split())
    shown = re.sub(r"<[^>]*>", " ", page[: page.index('id="effects"')]) + result.stderr
    assert not re.search(r"death|q025|could not be drawn", shown)


def test_the_word_for_the_events_is_saved_with_the_fit(registry, tmp_path):
    out = registry[0]
    flags = ["--model", "apc", "--events", "diagnoses", "--method", "laplace", "--no-report", "--out", str(tmp_path)]
    CliRunner().invoke(
        main, ["fit", str(out.parent / "colon.csv"), "--population", str(out.parent / "past.csv"), *flags]
    )
    fit = inlapy.load(tmp_path / "fit.inlapy")
    figure = inlapy.plots.forecast(fit, 2, ages=60)
    assert figure.get_supylabel() == "diagnoses per 100,000"
    assert figure.axes[0].get_xticklabels()[-1].get_text() == "2013-17"
    # Without the word, rates this low are not called deaths.
    fit.named = {name: value for name, value in fit.named.items() if name != "events"}
    assert events_of(fit) == "events"


def test_the_workbook_has_the_tables_under_plain_headings(registry):
    out = registry[0]
    sheets = pd.read_excel(out / "results.xlsx", sheet_name=None, engine="openpyxl")
    assert list(sheets)[:3] == ["Notes", "Totals", "Split of the change"]
    assert sheets["Totals"]["Period"].tolist()[-4:] == ["1998-2002", "2003-07", "2008-12", "2013-17"]
    assert sheets["Totals"]["Upper 95% limit"].tolist() == pytest.approx(pd.read_csv(out / "totals.csv")["q975"])
    assert list(sheets["Totals"]).index("Median") < list(sheets["Totals"]).index("Expected cases")
    assert sheets["Drifts"]["Age"].tolist() == [*AGES, "all"]
    assert not [name for table in list(sheets.values())[1:] for name in table if re.search(r"_|q\d|eaths", name)]
    assert set(json.loads((out / "summary.json").read_text())["notes"]) <= set(sheets["Notes"].iloc[:, 1])


def test_labels_stay_text_in_a_workbook(tmp_path):
    labels = ["=1+1", "007", "1-4", "Tromsø", "#N/A", "@a"]
    table = pd.DataFrame({"=region": [*labels, "a\x01"], "mean": [np.inf, np.nan, *[2.5] * 5], "q50": 1.5})
    write_workbook(tmp_path / "a.xlsx", {"totals": table}, [("Note", "=2+2")], "cases")
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    cells = [*book["Totals"]["A"], book["Notes"]["B1"]]
    assert [cell.value for cell in cells] == ["=region", *labels, "a\ufffd", "=2+2"]
    assert {cell.data_type for cell in cells} == {"s"}
    assert [cell.value for cell in book["Totals"]["C"]][:4] == ["Mean", "inf", None, 2.5]


@pytest.mark.parametrize(
    ("text", "settings", "word"),
    [
        ("age,year,Cases,pop\n0,2000,1,9\n", {}, "cases"),
        ("Alter,Jahr,Sterbefälle,pop\n0,2000,1,9\n", {"model": "apc"}, "deaths"),
        ("Cancer incidence\nage,2000,2001\n0,1,9\n5,1,9\n", {}, "cases"),
        ("Mortalität, Fallzahlen\nage,2000,2001\n0,1,9\n5,1,9\n", {}, "deaths"),
        ("age,2000,2001\n0,1,9\n5,1,9\n", {}, None),
        ("age,year,Cases,Deaths\n0,2000,1,9\n", {"reading": {"columns": {"deaths": ["Cases"]}}}, "cases"),
        ("age,year,deaths,pop\n0,2000,1,9\n", {"model": "incidence"}, "events"),
        ("age,year,deaths,pop\n0,2000,1,9\n", {"events": "cases"}, "cases"),
    ],
)
def test_the_word_comes_from_the_flag_the_file_or_the_model(tmp_path, text, settings, word):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    job = Job(tmp_path / "a.csv", **settings)
    assert choose_events(job, events_in_file(job)) == word


def test_notes_are_reworded_but_not_the_files_and_flags_in_them():
    note = "Read 1,200 {0} from deaths.csv and 2020 deaths.csv; the {0} are missing. Give --measure deaths."
    assert reworded([note.format("deaths")], "cases") == [note.format("cases")]


def test_periods_and_numbers_are_written_in_full():
    periods = [(2013, 5), (1998, 5), (2003, 5), (2013, 1), (3, 5)]
    assert [period_label(*own) for own in periods] == ["2013-17", "1998-2002", "2003-07", "2013", "3-7"]
    assert [number(-0.04, 1, "+"), number(12345.6, 0), number(3, 0, "+")] == ["0.0", "12,346", "+3"]


def rates(regions):
    """Region k has the rate k + 1 in 2000, and it grows by a tenth of that a year. Years after 2002 are projected."""
    rows = pd.MultiIndex.from_product([range(regions), range(2000, 2044)], names=["region", "year"]).to_frame(False)
    median = (rows["region"] + 1) * (1 + 0.1 * (rows["year"] - 2000))
    constants = {"standard": "WHO", "ages": "0+", "per": 100_000, "forecast": rows["year"] > 2002}
    return {"standardised_rates": rows.assign(**constants, q025=median / 2, q50=median, q975=2 * median)}


def test_a_long_forecast_is_shown_at_round_years_and_many_regions_by_their_extremes():
    years = headline(rates(1), "cases").table["Year"].tolist()
    assert years == ["2002", *(f"{year}, projected" for year in (2010, 2020, 2030, 2040, 2043))]
    many = headline(rates(30), "cases")
    assert many.table["Region"].tolist() == [str(region) for region in (29, 28, 27, 26, 25, 4, 3, 2, 1, 0)]
    assert "to 159.0 (79.5 to 318.0) for 29." in many.sentences[0]


def test_a_projected_change_starts_at_the_last_fitted_period():
    assert projected_changes(rates(1), "cases")["standardised_rates"]["change"] == pytest.approx(100 * (5.3 / 1.2 - 1))
    assert projected_changes(rates(2), "cases") == {}


def test_a_batch_joins_the_totals_and_shows_each_change(registry, tmp_path):
    folder = registry[0].parent
    table = inlapy.read(folder / "colon.csv", folder / "past.csv").assign(site="007")
    future = inlapy.read(folder / "future.csv", measure="exposure")
    keys = {"by": "site", "future": future, "method": "laplace", "report": False, "xlsx": True}
    batch = inlapy.batch.run(table, tmp_path, workers=1, quiet=True, **keys)
    totals = batch.table("totals").set_index("year")["q50"]
    assert batch.index["count_change_percent"].item() == pytest.approx(100 * (totals[2013] / totals[2003] - 1))
    assert openpyxl.load_workbook(tmp_path / "results.xlsx")["Totals"]["A2"].value == "007"
    notes = json.loads((tmp_path / batch.index["path"][0] / "summary.json").read_text())["notes"]
    assert sum("--model incidence" in note or "--events cases" in note for note in notes) == 2
    assert inlapy.batch.run(table, tmp_path, workers=1, quiet=True, **keys | {"xlsx": False}).skipped == 1


def test_a_batch_warns_of_a_step_in_the_future_population(registry, tmp_path):
    folder = registry[0].parent
    table = inlapy.read(folder / "colon.csv", folder / "past.csv").assign(site="colon")
    future = inlapy.read(folder / "future.csv", measure="exposure").eval("exposure = 2 * exposure")
    keys = {"by": "site", "future": future, "method": "laplace", "report": False}
    batch = inlapy.batch.run(table, tmp_path, workers=1, quiet=True, **keys)
    assert "changes by +104% in 2008" in batch.index["forecast_warnings"].item()


def test_empty_rows_after_the_last_observation_are_a_projection(tmp_path):
    table = pd.MultiIndex.from_product([range(60, 90, 5), range(2000, 2014)], names=["age", "year"]).to_frame(False)
    expected = 100 * np.exp(0.1 * (table["age"] - 60) - 0.02 * (table["year"] - 2000))
    table = table.assign(exposure=1e4, deaths=np.random.default_rng(0).poisson(expected))
    # The gap in 2004 is filled in, and is no forecast.
    table["deaths"] = table["deaths"].where((table["year"] <= 2010) & (table["year"] != 2004))
    fit = inlapy.fit(inlapy.models.lee_carter(), table, method="laplace")
    for make in (inlapy.mortality.life_expectancy, inlapy.mortality.standardised_rates, inlapy.mortality.totals):
        assert make(fit).query("forecast")["year"].tolist() == [2011, 2012, 2013]
    assert not inlapy.mortality.annual_change(fit)["forecast"].any()
    assert inlapy.mortality.decomposition(fit, start=2010, end=2013)["forecast"].all()
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "2000 to 2010, projected to 2013" in page
    assert "is projected to go from" in page
