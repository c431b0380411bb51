"""The model file that repeats a job's fit."""

import json
import re
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import PurePath
from typing import Any

import numpy as np

from inlapy.io.labels.codes import as_code
from inlapy.io.reading import listed
from inlapy.jobs.job import Job
from inlapy.models import catalogue


def data_name(job: Job) -> str:
    """The file, and the strata that were chosen from it."""
    chosen = [" and ".join(map(as_code, listed(own))) for own in job.where.values()]
    return ", ".join([job.data.name, *chosen])


def model_file(job: Job) -> str:
    """The seed and the keys that differ from their defaults. Files go by name alone, since a report travels."""
    keys = {
        own.name: value
        for own in fields(job)
        if (value := getattr(job, own.name)) != (own.default if own.default_factory is MISSING else {})
    }
    keys |= keys.pop("reading", {}) | {"seed": job.seed}
    if "options" in keys and job.model:
        defaults = catalogue.options_of(job.model)
        keys["options"] = {k: own for k, own in job.options.items() if k not in defaults or own != defaults[k]}
    if any(own is None for own in keys.get("options", {}).values()):
        # TOML has no null, but a flag's spelling has.
        keys["options"] = [f"{name}={own}" for name, own in keys["options"].items()]
    return "\n".join(f"{name} = {_toml(value)}" for name, value in keys.items())


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(str(name))} = {_toml(own)}" for name, own in value.items()) + " }"
    if isinstance(value, range):
        return _toml([value[0], value[-1]])
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, int | float | np.number):
        return str(value).lower()
    text = value.name if isinstance(value, PurePath) else str(value)
    if "\n" in text and "'''" not in text and text.replace("\n", "").isprintable():
        return f"'''\n{text}'''"
    return json.dumps(text, ensure_ascii=False)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)
