"""One fit's report."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from inlapy.io.labels.codes import as_code
from inlapy.io.reading import listed
from inlapy.jobs.job import Job
from inlapy.jobs.results import forecast_warnings
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.plausibility.judge import unjudged, warn_of
from inlapy.reports.overview import overview
from inlapy.reports.pictures import draw_pictures
from inlapy.reports.recipe import model_file
from inlapy.reports.rendering import render, shown
from inlapy.support.atomic import replacing

_BACKTEST = ["horizon", "coverage", "crps_log", "dss", "width", "cells"]


def write_report(
    fit: Fit,
    path: str | PathLike[str],
    *,
    forecast: pd.DataFrame | int | None = None,
    time: str = "year",
    title: str | None = None,
    job: Job | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    notes: Sequence[str] | None = None,
    doubts: list[str] | None = None,
) -> None:
    """Write one HTML file that needs no other and no network.

    `forecast` is a number of periods or the table from `fit.forecast`. A job gives its own `time`, and its `tables`
    keyed by the stems of their files. Its forecast warnings come as `doubts`; without those they are raised here.
    """
    time, tables = job.time if job else time, dict(tables or {})
    with unjudged():
        if forecast is not None:
            tables["forecast"] = forecast if isinstance(forecast, pd.DataFrame) else fit.forecast(forecast, time)
        pictures = draw_pictures(fit, tables, time, job.geojson if job else None)
    if doubts is None:
        doubts = forecast_warnings(fit, tables.get("forecast"), time)
        warn_of(doubts)
    backtest = tables.get("scores_by_horizon")
    page = render(
        "report.html",
        **overview(fit),
        title=title or _title(fit, job),
        spans=_spans(fit.data, [name for name in dict.fromkeys((time, "age")) if name in fit.data.columns]),
        has_forecast="forecast" in tables,
        forecast_warnings=doubts,
        pictures=pictures,
        notes=[note for note in notes or () if note not in fit.diagnostics.notes],
        details=pd.DataFrame(_measurements(fit.diagnostics.details), columns=["measurement", "value"]),
        latest=_latest(tables),
        backtest=None if backtest is None else backtest[_BACKTEST].dropna(axis=1, how="all"),
        selection=tables.get("selection"),
        seed=fit.seed,
        model_file=job and model_file(job),
        call=_call(fit),
    )
    with replacing(Path(path)) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _title(fit: Fit, job: Job | None) -> str:
    model = fit.named["name"] if fit.named else f"model of {fit.formula.partition('~')[0].strip()}"
    if job is None:
        return model[:1].upper() + model[1:]
    chosen = [" and ".join(map(as_code, listed(own))) for own in job.where.values()]
    return f"{', '.join([job.data.name, *chosen])}: {model}"


def _spans(table: pd.DataFrame, axes: list[str]) -> list[str]:
    numeric = [name for name in axes if table[name].dtype.kind in "iuf"]
    return [f"{name} {as_code(table[name].min())} to {as_code(table[name].max())}" for name in numeric]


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


def _latest(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The derived tables in the last fitted year and the last one forecast, which are the figures that get quoted."""
    found = {}
    for name in tables.keys() & {"life_expectancy", "standardised_rates"}:
        table = tables[name]
        ends = table.groupby("forecast")["year"].max()
        # What the figures mean goes after them, where a narrow screen cuts the table off.
        last = ["q50", "q025", "q975", *(own for own in ("forecast", "per", "standard", "ages") if own in table)]
        first = [own for own in table.columns if own not in (*last, "mean", "sd")]
        found[name] = table.loc[table["year"].isin(ends), [*first, *last]]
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
