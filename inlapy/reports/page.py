"""One fit's report."""

import inspect
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from inlapy.formula.dates import holds_dates
from inlapy.jobs.job import Job
from inlapy.jobs.results import derived_tables, forecast_warnings
from inlapy.models import catalogue
from inlapy.plots.wording import age_labels, events_of, period_labels
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.future import periods_in, time_column
from inlapy.posterior.plausibility.judge import unjudged, warn_of
from inlapy.posterior.timeline import after_last_observation
from inlapy.reports.further import further_tables
from inlapy.reports.headings import capitalised, plain_table
from inlapy.reports.headline import headline
from inlapy.reports.overview import overview
from inlapy.reports.pictures import draw_pictures
from inlapy.reports.recipe import data_name, model_file
from inlapy.reports.rendering import render, shown
from inlapy.support.atomic import replacing

_BACKTEST = ["horizon", "coverage", "crps_log", "dss", "width", "cells"]
# Of a table by population. The CSV files have the rest.
MOST_ROWS = 10


def write_report(
    fit: Fit,
    path: str | PathLike[str],
    *,
    forecast: pd.DataFrame | int | None = None,
    time: str = "year",
    title: str | None = None,
    job: Job | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Sequence[str] = (),
    doubts: list[str] | None = None,
    events: str | None = None,
) -> None:
    """Write one HTML file that needs no other and no network.

    `forecast` is a number of periods or the table from `fit.forecast`. A job gives its own `time`, and its `tables`
    keyed by the stems of their files. Its forecast warnings come as `doubts`; without those they are raised here.
    """
    time = time_column(internals(fit).model, job.time if job else time)
    events = events or events_of(fit)
    with unjudged():
        if tables is None:
            tables, notes = _tables(fit, forecast, time)
        pictures = draw_pictures(fit, tables, time, job.geojson if job else None, events)
    if doubts is None:
        doubts = forecast_warnings(fit, tables.get("forecast"), time)
        warn_of(doubts)
    assumed = fit.diagnostics.notes
    past, projected = _past_and_projected(fit, tables.get("forecast"), time)
    page = render(
        "report.html",
        **overview(fit),
        **_results(tables, events),
        title=title or _title(fit, job, projected is not None),
        scope=_scope(fit, past, projected, time, events),
        rates=_rates_heading(fit, projected is not None),
        forecast_warnings=doubts,
        pictures=pictures,
        notes=[note for note in notes if note not in assumed],
        assumed=assumed,
        description=_description(fit),
        details=pd.DataFrame(_measurements(fit.diagnostics.details), columns=["Measurement", "Value"]),
        model_file=job and model_file(job),
        call=_call(fit),
    )
    with replacing(Path(path)) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _tables(fit: Fit, forecast: pd.DataFrame | int | None, time: str) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """Those that a job would have made. A forecast's table brings its own future population and covariates."""
    if forecast is None:
        return derived_tables(fit, None, None)
    table = forecast if isinstance(forecast, pd.DataFrame) else fit.forecast(forecast, time)
    if not fit.named or time != "year" or "year" not in table.columns:
        return {"forecast": table}, []
    future = table[[name for name in fit.data.columns if name in table.columns]]
    derived, notes = derived_tables(fit, periods_in(internals(fit).model, time, future), future)
    return {"forecast": table} | derived, notes


def _results(tables: Mapping[str, pd.DataFrame], events: str) -> dict[str, Any]:
    backtest, selection = tables.get("scores_by_horizon"), tables.get("selection")
    return {
        "answer": headline(tables, events),
        "further": further_tables(tables, events),
        "most_rows": MOST_ROWS,
        "backtest": None if backtest is None else plain_table(backtest[_BACKTEST].dropna(axis=1, how="all")),
        "selection": None if selection is None else plain_table(selection),
    }


def _title(fit: Fit, job: Job | None, has_forecast: bool) -> str:
    kind = "Projection" if has_forecast else "Estimates"
    return f"{kind} from {data_name(job)}" if job else f"{kind} of {events_of(fit)}"


def _rates_heading(fit: Fit, has_forecast: bool) -> str:
    if fit.named:
        return "Rates by age"
    return "Forecast" if has_forecast else "Fitted values"


def _has_times(table: pd.DataFrame, time: str) -> bool:
    return time in table.columns and (table[time].dtype.kind in "iuf" or holds_dates(table[time]))


def _past_and_projected(fit: Fit, forecast: pd.DataFrame | None, time: str) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The rows as far as the last observation, and the forecast or else the table's own later rows."""
    if not _has_times(fit.data, time):
        return fit.data, forecast
    is_later = after_last_observation(internals(fit).model, time)
    if forecast is None and is_later.any():
        forecast = fit.data[is_later]
    return fit.data[~is_later], forecast


def _scope(fit: Fit, table: pd.DataFrame, forecast: pd.DataFrame | None, time: str, events: str) -> str:
    """What was fitted, how far it is projected, and by which model."""
    extent = ""
    if "age" in table.columns and table["age"].dtype.kind in "iuf":
        extent += f" at ages {_first_to_last(age_labels(table.sort_values('age').iloc[[0, -1]]))}"
    if _has_times(table, time):
        periods = period_labels(table.sort_values(time).iloc[[0, -1]], time)
        extent += f", {'' if time == 'year' else f'{time} '}{_first_to_last(periods)}"
    if forecast is not None and time in forecast.columns:
        extent += f", projected to {period_labels(forecast.sort_values(time).tail(1), time)[0]}"
    return f"{capitalised(events)}{extent}." + (f" Model: {fit.named['name']}." if fit.named else "")


def _first_to_last(labels: list[str]) -> str:
    return " to ".join(dict.fromkeys(labels))


def _description(fit: Fit) -> list[str]:
    """What a named model is for, and what its terms mean. Its options come after those in its docstring."""
    if not fit.named or fit.named["name"] not in catalogue.CATALOGUE:
        return []
    # The data may have settled an option so that the model is no longer the one described.
    described = catalogue.build(fit.named["name"], fit.named["options"]).formula
    if not set(described.splitlines()) <= set(fit.formula.splitlines()):
        return []
    paragraphs = (inspect.getdoc(catalogue.find(fit.named["name"])) or "").split("\n\n")
    options = tuple(f"{name}{mark}" for name in catalogue.options_of(fit.named["name"]) for mark in ":,")
    return [paragraph.replace("`", "") for paragraph in paragraphs if not paragraph.startswith(options)]


def _measurements(details: Mapping[str, Any], prefix: str = "") -> list[tuple[str, str]]:
    found = []
    for name, value in details.items():
        if isinstance(value, Mapping):
            found += _measurements(value, f"{prefix}{name}: ")
        elif name in details.get("skipped", ()):
            found.append((prefix + name, "skipped"))
        elif name != "skipped":
            values = value if isinstance(value, list | tuple) else [value]
            found.append((prefix + name, ", ".join(map(shown, values[:12])) + ", ..." * (len(values) > 12)))
    return found


def _call(fit: Fit) -> str:
    """The Python that repeats a fit."""
    specification = internals(fit).model.specification
    if fit.named:
        options = ", ".join(f"{name}={value!r}" for name, value in fit.named["options"].items())
        arguments = [f"inlapy.models.{fit.named['name'].replace('-', '_')}({options})", "data"]
    else:
        own = {name: getattr(specification, name) for name in ("family", "exposure", "weights")}
        # A comment ends with its line, and the spaces in a quoted name count.
        formula = fit.formula if {"#", "`"} & set(fit.formula) else " ".join(fit.formula.split())
        arguments = [repr(formula), "data", *(f"{k}={v!r}" for k, v in own.items() if v)]
    if specification.graphs:
        arguments.append("graphs={" + ", ".join(f"{name!r}: ..." for name in specification.graphs) + "}")
    arguments += [f"method={fit.diagnostics.method!r}", f"seed={fit.seed}"]
    return "fit = inlapy.fit(\n" + "".join(f"    {argument},\n" for argument in arguments) + ")"
