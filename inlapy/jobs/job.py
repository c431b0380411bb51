"""The options of one fit. A model file holds them as keys, and flags override it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from inlapy.errors import InputError, unknown
from inlapy.inference.mcmc.engine import DEFAULT_ESS
from inlapy.inference.mcmc.work import DEFAULT_BUDGET
from inlapy.io.files.toml import read_settings
from inlapy.io.reading import Choices

READING_KEYS = (*(choice.name for choice in fields(Choices)), "mid_year")
PATH_KEYS = ("data", "population", "future", "geojson")
_ALIASES = {"option": "options", "graph": "graphs", "column": "columns", "label": "labels"}
_TYPES: dict[str, Any] = {
    **dict.fromkeys((*PATH_KEYS, "formula", "model", "group", "family", "exposure", "weights"), str),
    **dict.fromkeys(("time", "method", "standard", "events"), str),
    **dict.fromkeys(("options", "graphs", "where", "columns", "labels"), dict),
    **dict.fromkeys(("forecast", "seed", "ess"), int),
    **dict.fromkeys(("ages", "years"), (str, int, list)),
    **dict.fromkeys(("report", "no_report", "xlsx", "likeliest", "mid_year", "absent_as_zero"), bool),
    "budget": (int, float),
}
_WORDS = {str: "text in quotes", dict: "a table of keys and values", int: "a whole number", bool: "true or false"}


@dataclass(frozen=True)
class Job:
    """`reading` holds the keywords of `inlapy.read` that settle what a file leaves open.

    `events` is the word for what is counted. A `future` table without `forecast` is forecast to its last period.
    """

    data: Path
    population: Path | None = None
    formula: str | None = None
    model: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    group: str | None = None
    family: str | None = None
    exposure: str | None = None
    weights: str | None = None
    graphs: Mapping[str, Path] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)
    ages: Any = None
    years: Any = None
    reading: Mapping[str, Any] = field(default_factory=dict)
    forecast: int | None = None
    future: Path | None = None
    time: str = "year"
    likeliest: bool = False
    standard: str = "who"
    geojson: Path | None = None
    method: str = "auto"
    seed: int = 0
    ess: int = DEFAULT_ESS
    budget: float = DEFAULT_BUDGET
    report: bool = True
    xlsx: bool = False
    events: str | None = None

    def __post_init__(self) -> None:
        if self.formula is not None and self.model is not None:
            raise InputError("Give either a model or a formula, not both.")
        if self.formula is not None and (self.options or self.group):
            raise InputError("Options and a group belong to a named model. In a formula, write by= in a term.")
        if self.events is not None and not (isinstance(self.events, str) and self.events.strip()):
            raise InputError(f"events must be a word in the plural, such as cases or deaths, not {self.events!r}.")
        if self.forecast is not None and self.forecast < 1:
            raise InputError(f"A forecast needs at least one period, not {self.forecast}.")


KEYS = (*(own.name for own in fields(Job) if own.name != "reading"), *READING_KEYS, "no_report")


def read_keys(path: Path, further: tuple[str, ...] = ()) -> dict[str, Any]:
    """A model file's checked keys, with its paths made relative to it. `further` keys pass as they are."""
    keys: dict[str, Any] = {}
    for written, value in read_settings(path).items():
        key = _ALIASES.get(written, written.replace("-", "_"))
        if key not in (*KEYS, *further):
            hint = " A file with by = or models = is a job for inlapy batch." if key in ("by", "models") else ""
            raise InputError(f"{path}: {unknown('key', written, (*KEYS, *further))}{hint}")
        if key in keys:
            raise InputError(f"{path} gives {key} twice, once as {written}.")
        keys[key] = _checked(key, _as_table(key, value), path)
    if "data" not in keys:
        raise InputError(f'{path} does not name its table. Add a line such as data = "deaths.csv".')
    keys |= {key: _beside(path, keys[key]) for key in PATH_KEYS if key in keys}
    keys["graphs"] = {name: _beside(path, _checked("data", own, path)) for name, own in keys.get("graphs", {}).items()}
    if "no_report" in keys:
        keys["report"] = not keys.pop("no_report")
    return keys


def merge(keys: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    """Flags that were given replace keys, or entries of keys that are tables."""
    merged = dict(keys)
    given = {name: value for name, value in flags.items() if value is not None and value != {} and value != ()}
    if "formula" in given or "model" in given:
        replaced = ("formula", "model", "options", "group") if "formula" in given else ("formula", "model")
        merged = {name: value for name, value in merged.items() if name not in replaced}
    for name, value in given.items():
        merged[name] = merged.get(name, {}) | value if isinstance(value, dict) else value
    return merged


def as_job(keys: Mapping[str, Any]) -> Job:
    reading = {name: value for name, value in keys.items() if name in READING_KEYS}
    return Job(reading=reading, **{name: value for name, value in keys.items() if name not in reading})


def _as_table(key: str, value: Any) -> Any:
    """A key that is a table may also be written as its flag is: one or several 'name=value'."""
    items = [value] if isinstance(value, str) else value
    if _TYPES.get(key) is not dict or not isinstance(items, list) or not all(isinstance(item, str) for item in items):
        return value
    return parse_assignments(key, items)


def parse_assignments(key: str, items: list[str] | tuple[str, ...]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for item in items:
        name, equals, value = (part.strip() for part in item.partition("="))
        if key == "graphs" and not equals:
            name, value = "graph", item
        elif not (name and equals):
            raise InputError(f"Write each of {key} as NAME=VALUE, not {item!r}.")
        if key == "labels":
            column, colon, old = name.partition(":")
            if not colon:
                raise InputError(f"Write a label as COLUMN:OLD=NEW, not {item!r}.")
            table.setdefault(column, {})[old] = value
        elif key in ("where", "columns"):
            table[name] = [*table.get(name, []), value]
        elif name in table:
            raise InputError(f"{name!r} is given twice among the {key}.")
        else:
            table[name] = _literal(value) if key == "options" else value
    return table


def _literal(text: str) -> Any:
    words = {"true": True, "false": False, "none": None}
    for convert in (lambda text: words[text.lower()], int, float):
        try:
            return convert(text)
        except (KeyError, ValueError):
            continue
    return text


def _checked(key: str, value: Any, path: Path) -> Any:
    kind = _TYPES.get(key, object)
    if not isinstance(value, kind) or (isinstance(value, bool) and kind not in (bool, object)):
        wanted = _WORDS.get(kind, "a number" if key == "budget" else 'a range such as "0-89"')
        raise InputError(f"{path}: {key} must be {wanted}, not {value!r}.")
    return value


def _beside(path: Path, written: str) -> Path:
    """Backslashes separate folders, so that a file written on Windows works anywhere."""
    return path.parent / Path(written.replace("\\", "/")).expanduser()
