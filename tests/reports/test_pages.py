"""The pages as a browser shows them."""

import html
import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import inlapy
from inlapy.jobs.inputs import read_inputs
from inlapy.jobs.job import Job, as_job, read_keys
from inlapy.jobs.results import run_job
from inlapy.reports.index import write_index
from inlapy.reports.recipe import model_file
from inlapy.reports.trend import overall_trend
from tests.batch.support import FORMULA, JOB, registry, run, write_job

HOSTILE = "</title><script>document.body.remove()</script>$\\x$"
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def batch(tmp_path_factory):
    """One fit with a hostile name, and one that fails."""
    folder, table = tmp_path_factory.mktemp("pages"), registry([HOSTILE, "skin"], ["male"])
    table.loc[30, "deaths"] = -1
    return run(write_job(folder, table, JOB + "holdout = 2"), folder / "out", workers=1, report=True)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = (os.environ.get("INLAPY_CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    if (path := next(filter(None, map(shutil.which, names)), None)) is None:
        pytest.skip("needs Chromium on the PATH, or named by INLAPY_CHROMIUM")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def page(browser):
    """Any console message, script error or request for something other than a page fails the test."""
    page, faults = browser.new_page(offline=True), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.is_navigation_request() or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


def fits_the_screen(page):
    page.set_viewport_size({"width": 360, "height": 700})
    return page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_index_leads_to_a_whole_report(batch, page):
    page.goto((batch.folder / "index.html").as_uri())
    assert page.locator("#fits td.label:first-child").all_inner_texts() == ["skin", HOSTILE]
    assert page.locator(".message").inner_text() == batch.failed["message"].iloc[0]
    assert page.locator("svg").count() == 1 and fits_the_screen(page)
    page.get_by_role("link", name="formula").click()
    page.wait_for_load_state()
    assert HOSTILE in page.locator("h1").inner_text() and page.locator("script").count() == 0
    headings = ["The computation is reliable", "Forecast", "Residuals", "The model", "Priors", "How to repeat it"]
    assert page.locator("h2").all_inner_texts() == headings
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 300)") == [True] * 4
    assert page.get_by_role("heading", name="Backtest").is_visible() and fits_the_screen(page)


def test_the_index_puts_trouble_first_and_sorts_and_filters(tmp_path, page):
    rows = [("female 10", "ok", "", 10.5), ("male 9", "ok", "Doubt.", 9.25), ("male 100", "failed", "Fault.", np.nan)]
    index = pd.DataFrame(rows, columns=["site", "status", "message", "crps_log"]).assign(path="fits", method="laplace")
    index.insert(1, "model", "apc")
    write_index(tmp_path, index, [None] * 3, [[], [], []], None, [])
    page.goto((tmp_path / "index.html").as_uri())
    sites = page.locator("#fits td.label:first-child:visible").all_inner_texts
    assert sites() == ["male 100", "male 9", "female 10"]
    page.get_by_role("button", name="site").click()
    assert sites() == ["female 10", "male 9", "male 100"]
    for expected in (["male 9", "female 10", "male 100"], ["female 10", "male 9", "male 100"]):
        page.get_by_role("button", name="CRPS").click()
        assert sites() == expected
    page.get_by_role("searchbox").fill("MALE flagged")
    assert sites() == ["male 9"]


def test_the_index_shows_forecast_warnings_at_the_top_and_by_row(tmp_path, page):
    index = pd.DataFrame({"site": ["lung", "skin"]}).assign(model="apc", status="ok", message="", path="a", method="")
    write_index(tmp_path, index, [None] * 2, [[], [f"From 2030 for {HOSTILE}.", "From 2040."]], None, [])
    page.goto((tmp_path / "index.html").as_uri())
    assert f"skin, apc: From 2030 for {HOSTILE}." in page.locator("#forecast-warnings").inner_text()
    assert page.locator("#fits td.label:first-child").all_inner_texts() == ["skin", "lung"]
    assert "From 2040." in page.locator("#fits tbody").first.inner_text() and fits_the_screen(page)
    assert page.locator(".badge.reliable").count() == 1


def test_a_reports_model_file_repeats_its_fit(batch):
    place = batch.folder / batch.index["path"][0]
    text = re.search(r'<pre id="model-file">(.*?)</pre>', (place / "report.html").read_text(), re.DOTALL)[1]
    (path := batch.folder.parent / "model.toml").write_text(html.unescape(text))
    job = as_job(read_keys(path))
    again = run_job(job, read_inputs(job)).tables["forecast"]
    assert again["rate_q975"].tolist() == pytest.approx(batch.table("forecast")["rate_q975"].tolist(), rel=1e-10, abs=0)


def test_a_model_file_holds_every_setting(tmp_path):
    files = {"data": tmp_path / "a b.csv", "graphs": {"my graph": tmp_path / "g.gal"}}
    job = Job(
        **files, formula="y ~ `it's`\n  + x", where={"âge": ['"5"', 7]}, budget=np.inf, reading={"mid_year": True}
    )
    (tmp_path / "model.toml").write_text(model_file(job), encoding="utf-8")
    assert as_job(read_keys(tmp_path / "model.toml")) == job


def test_an_unreliable_fit_says_so_in_its_report_and_in_a_notebook(tmp_path):
    table = registry(["<b>x</b>", "y"], ["male"]).drop(columns=["year", "age"])
    formula = "deaths ~ 1  # a comment\n + site"
    with pytest.warns(inlapy.InlapyWarning):
        fit = inlapy.fit(formula, table, exposure="exposure", method="mcmc", ess=10**5, budget=0.01, cores=1)
    fit.report(tmp_path / "report.html")
    report, cell = (tmp_path / "report.html").read_text(), fit._repr_html_()
    for text in (report, cell):
        assert "not reliable" in text.lower() and fit.diagnostics.warnings[0] in html.unescape(text)
        assert "<b>x" not in text
    assert "Plot of the chains" in report and "could not be drawn" not in report and "<img" not in cell
    names = {"inlapy": inlapy, "data": table}
    exec(
        html.unescape(re.search(r'<pre id="call">(.*?)</pre>', report, re.DOTALL)[1]).replace("mcmc", "laplace"), names
    )
    assert list(names["fit"].effects) == list(fit.effects)
    assert names["fit"].effects["Intercept"]["mean"].iloc[0] == pytest.approx(
        np.log(table["deaths"][:24].mean() / 1e5), 1e-3
    )


def test_an_ageing_population_is_no_trend():
    table = registry(["lung"], ["male"])
    table["exposure"] = 1e8 * np.exp(0.02 * (table["age"] - 60) * (table["year"] - 2004))
    table["deaths"] = np.round(table["exposure"] * np.exp(-11 + 0.08 * table["age"]))
    fit = inlapy.fit(FORMULA, table, exposure="exposure", method="laplace")
    trend = overall_trend(fit, "year", fit.forecast(2))
    assert trend["time"] == list(range(2000, 2010)) and trend["last"] == 2007
    np.testing.assert_allclose(trend["middle"], table["deaths"].sum() / table["exposure"].sum(), rtol=2e-3)
