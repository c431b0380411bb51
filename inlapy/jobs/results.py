"""Run a job's fit, and lay out its results as tables."""

import platform
import warnings
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pandas as pd
import scipy

from inlapy.errors import InlapyWarning
from inlapy.fitting import fit
from inlapy.jobs.cautions import advice_on, cautions_on
from inlapy.jobs.events import choose_events
from inlapy.jobs.inputs import Inputs, choose_model, periods_ahead
from inlapy.jobs.job import Job
from inlapy.mortality.classical import reported_effects
from inlapy.mortality.usual import usual_tables
from inlapy.plots.wording import events_of, has_periods
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.plausibility.judge import unjudged
from inlapy.support.version import __version__


@dataclass(frozen=True)
class Results:
    """`tables` are keyed by the stem of their file's name."""

    fit: Fit
    tables: dict[str, pd.DataFrame]
    summary: dict[str, Any]


def fit_arguments(job: Job, inputs: Inputs) -> dict[str, Any]:
    """The keywords of `inlapy.fit`, apart from the model and the table. A named model has taken in the rest."""
    own = {"family": job.family, "exposure": job.exposure, "weights": job.weights} if job.formula else {}
    return own | {"graphs": inputs.graphs, "method": job.method, "seed": job.seed, "ess": job.ess, "budget": job.budget}


def run_job(job: Job, inputs: Inputs, cores: int | None = None) -> Results:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InlapyWarning)
        result = fit(choose_model(job), inputs.table, **fit_arguments(job, inputs), cores=cores)
    periods = periods_ahead(job, inputs, internals(result).model)
    events = choose_events(job, inputs.events) or events_of(result)
    if result.named:
        result.named = {**result.named, "events": events}
    with warnings.catch_warnings(record=True) as caught, unjudged():
        warnings.simplefilter("always", InlapyWarning)
        tables = _own_tables(result)
        ahead = result.given_likeliest_structure() if job.likeliest else result
        if periods:
            tables["forecast"] = ahead.forecast(periods, job.time, inputs.future)
        derived, notes = derived_tables(ahead, periods if job.time == "year" else None, inputs.future, job.standard)
    cautions = [str(warning.message) for warning in caught if warning.category is InlapyWarning]
    cautions += [note for table in tables.values() for note in table.attrs.get("notes", [])]
    notes = [*inputs.notes, *cautions_on(job, inputs.table), *result.diagnostics.notes, *cautions, *notes]
    doubts = forecast_warnings(ahead, tables.get("forecast"), job.time)
    notes = [note for note in dict.fromkeys([*notes, *advice_on(job, result)]) if note not in doubts]
    return Results(result, tables | derived, summarise(result, notes, doubts) | {"events": events})


def derived_tables(
    result: Fit, periods: int | None, future: pd.DataFrame | None, standard: str = "who"
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """What is published from a named model, with the notes on it. Cases have no life table, however common."""
    if not result.named:
        return {}, []
    tables, notes = usual_tables(result, periods, future, standard=standard)
    if result.named["name"] == "incidence" or events_of(result) == "cases":
        unwanted = tables.pop("life_expectancy").attrs["notes"] if "life_expectancy" in tables else []
        wanted = {note for table in tables.values() for note in table.attrs["notes"]}
        notes = [note for note in notes if note in wanted or not (note in unwanted or note.startswith("life_exp"))]
    fitted = result.data
    if "drifts" in tables and has_periods(fitted, "age"):
        tables["drifts"]["age_width"] = tables["drifts"]["age"].map(fitted.groupby("age")["age_width"].max())
    return {name: _with_widths(table, fitted) for name, table in tables.items()}, notes


def _with_widths(table: pd.DataFrame, fitted: pd.DataFrame) -> pd.DataFrame:
    """Where periods are longer than a year, a last column gives their length. Later ones are as long as the last."""
    if not has_periods(fitted):
        return table
    widths = fitted.groupby("year")["year_width"].max()
    columns = [name for name in ("year", "start", "end") if name in table.columns]
    lengths = {
        f"{name}_width": table[name].map(widths).fillna(widths.iloc[-1]).astype(widths.dtype) for name in columns
    }
    return table.assign(**lengths)


def forecast_warnings(result: Fit, forecast: pd.DataFrame | None, time: str) -> list[str]:
    """Without a forecast, the table's own rows after its last observation are judged."""
    judge = internals(result).judge
    if forecast is None:
        return judge.sentences(result.data)
    return [*judge.sentences(forecast, time), *forecast.attrs.get("doubts", [])]


def _own_tables(result: Fit) -> dict[str, pd.DataFrame]:
    tables = {
        "effects": reported_effects(result),
        "hyperparameters": result.hyperparameters.reset_index(),
        "fitted": result.fitted(),
    }
    if result.selection is not None:
        tables |= {"selection": result.selection, "structures": result.structures}
    return tables


def summarise(result: Fit, notes: list[str], doubts: list[str]) -> dict[str, Any]:
    diagnostics = result.diagnostics
    chains: dict[str, Any] = {
        name: diagnostics.details[name] for name in ("min_ess", "max_rhat") if name in diagnostics.details
    }
    versions = {module.__name__: module.__version__ for module in (np, scipy, pd, numba)}
    return {
        "method": diagnostics.method,
        "converged": diagnostics.converged,
        "reliable": diagnostics.reliable,
        "warnings": diagnostics.warnings,
        "forecast_warnings": doubts,
        "notes": notes,
        "seconds": diagnostics.seconds,
        **chains,
        "model": result.named,
        "formula": result.formula,
        "family": result.family,
        "priors": result.priors,
        "seed": result.seed,
        "log_evidence": result.log_evidence,
        "details": diagnostics.details,
        "versions": {"inlapy": __version__, "python": platform.python_version(), **versions},
    }
