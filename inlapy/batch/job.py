"""The options of a batch: those of one fit, with the strata and the models to repeat it over."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from inlapy.errors import InputError, unknown
from inlapy.jobs.inputs import model_name
from inlapy.jobs.job import KEYS, PATH_KEYS, Job, as_job, merge, read_keys
from inlapy.lgm.named import NamedModel
from inlapy.models import catalogue
from inlapy.support.tables import as_pandas

BATCH_KEYS = ("by", "models", "holdout", "origins", "time_limit")
MODEL_KEYS = ("name", "model", "formula", "options", "group", "family", "exposure", "weights", "method")
# Far beyond any fit within the default MCMC budget, so it stops only one that is stuck.
DEFAULT_TIME_LIMIT = 3600.0

Source: TypeAlias = str | PathLike[str] | pd.DataFrame


@dataclass(frozen=True)
class BatchJob:
    """`models` holds a job for each model's name. `given` holds the tables and graphs that came as objects."""

    by: list[str]
    models: dict[str, Job]
    holdout: int | None = None
    origins: int = 1
    time_limit: float = DEFAULT_TIME_LIMIT
    given: Mapping[str, Any] = field(default_factory=dict)

    @property
    def common(self) -> Job:
        """For the options that the models share. A named model comes first, since it needs the tidy table."""
        return min(self.models.values(), key=lambda job: job.formula is not None)


def read_batch_job(source: Source, overrides: Mapping[str, Any]) -> BatchJob:
    """From a job file, a data file or a table."""
    for name in overrides.keys() - {*KEYS, *BATCH_KEYS} | overrides.keys() & {"data", "no_report"}:
        raise InputError(unknown("keyword", name, {*KEYS, *BATCH_KEYS} - {"data", "no_report"}))
    source, overrides = as_pandas(source), {name: as_pandas(value) for name, value in overrides.items()}
    is_file = not isinstance(source, pd.DataFrame) and Path(source).suffix.lower() == ".toml"
    keys = read_keys(Path(source), BATCH_KEYS) if is_file else {"data": source}
    if any(overrides.get(name) is not None for name in ("model", "formula", "models")):
        keys = {name: value for name, value in keys.items() if name not in ("model", "formula", "models")}
    tables = {name: value for name, value in overrides.items() if isinstance(value, pd.DataFrame)}
    keys = merge(keys, {name: value for name, value in overrides.items() if name not in tables}) | tables
    try:
        return _as_batch_job(keys)
    except InputError as error:
        raise InputError(f"{source}: {error}" if is_file else str(error)) from None


def _as_batch_job(keys: dict[str, Any]) -> BatchJob:
    own = {name: keys.pop(name) for name in BATCH_KEYS if name in keys}
    given = {name: keys[name] for name in ("data", "future") if isinstance(keys.get(name), pd.DataFrame)}
    given["graphs"] = {name: one for name, one in keys.get("graphs", {}).items() if not isinstance(one, str | PathLike)}
    # An object is given the name of the file that would hold it, for the reports' instructions.
    keys |= {name: Path(f"{name}.csv" if name in given else keys[name]) for name in PATH_KEYS if name in keys}
    keys["graphs"] = {
        name: Path(f"{name}.csv" if name in given["graphs"] else one) for name, one in keys.get("graphs", {}).items()
    }
    by = [own["by"]] if isinstance(own.get("by"), str) else own.get("by", [])
    if not isinstance(by, list | tuple) or not all(isinstance(name, str) for name in by):
        raise InputError(f'by must list columns, as in by = ["site", "sex"], not {by!r}.')
    for name in ("holdout", "origins"):
        if name in own and (type(own[name]) is not int or own[name] < 1):
            raise InputError(f"{name} must be a whole, positive number, not {own[name]!r}.")
    if "origins" in own and "holdout" not in own:
        raise InputError("origins belongs to a backtest. Say how many periods to hold out, as in holdout = 5.")
    limit = own.get("time_limit", DEFAULT_TIME_LIMIT)
    if isinstance(limit, bool) or not isinstance(limit, int | float) or not limit > 0:
        raise InputError(f"time_limit must be a positive number of seconds, or inf, not {limit!r}.")
    return BatchJob(list(by), _models(keys, own.get("models")), own.get("holdout"), own.get("origins", 1), limit, given)


def _models(keys: dict[str, Any], entries: Any) -> dict[str, Job]:
    if entries is None:
        entries = [keys.pop("model") if isinstance(keys.get("model"), NamedModel) else {}]
    elif keys.keys() & {"model", "formula"}:
        raise InputError("Give either models, or one model or formula, not both.")
    entries = [entries] if isinstance(entries, str) else entries
    if not isinstance(entries, list | tuple) or not entries:
        raise InputError(f'models must be a list, as in models = ["lee-carter", "projection"], not {entries!r}.')
    jobs: dict[str, Job] = {}
    for place, entry in enumerate(entries, 1):
        own = _model_keys(entry)
        job = as_job(merge(keys, {name: value for name, value in own.items() if name != "name"}))
        numbered = f"formula-{place}" if len(entries) > 1 else "formula"
        name = own.get("name") or (numbered if job.formula else model_name(job).strip().lower().replace("_", "-"))
        if name in jobs:
            raise InputError(f"Two models are called {name!r}. Tell them apart with name = in a [[models]] table.")
        jobs[name] = job
    if len({job.exposure for job in jobs.values() if job.formula is None}) > 1:
        raise InputError("Named models share one table, so give exposure once, above the first [[models]].")
    return jobs


def _model_keys(entry: Any) -> dict[str, Any]:
    if isinstance(entry, str):
        return {"formula" if "~" in entry else "model": entry}
    if isinstance(entry, NamedModel):
        if catalogue.build(entry.name, entry.options) != entry:
            raise InputError(f"This {entry.name} model was altered after it was made. Give its formula instead.")
        return {"model": entry.name, "options": dict(entry.options)}
    if not isinstance(entry, Mapping):
        raise InputError(f"Each of models must be a model's name, a formula or a table of keys, not {entry!r}.")
    if isinstance(entry.get("model"), NamedModel):
        entry = {**entry, **_model_keys(entry["model"])}
    for name, value in entry.items():
        if name not in MODEL_KEYS:
            hint = " A key of the whole job goes above the first [[models]]." if name in (*KEYS, *BATCH_KEYS) else ""
            raise InputError(unknown("key of a model", name, MODEL_KEYS) + hint)
        if not isinstance(value, dict if name == "options" else str):
            wanted = "a table of keys and values" if name == "options" else "text in quotes"
            raise InputError(f"A model's {name} must be {wanted}, not {value!r}.")
    return dict(entry)
