"""The choices that settle what a file leaves open, and the record of how it was read."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from inlapy.errors import DataError, InputError, unknown
from inlapy.io.labels.names import AXES, words

# Labels that are not intervals keep these lower bounds until the rows that carry them are settled.
TOTAL, UNKNOWN, OPEN = -1e9, -2e9, -3e9

_ALLOWED = {
    "decimal": (".", ","),
    "dash": ("zero", "missing"),
    "last_age": ("open", "closed"),
    "measure": ("deaths", "exposure"),
    "population_date": ("start", "middle", "end"),
}


@dataclass(frozen=True)
class Choices:
    """The keywords of `inlapy.io.registry.read`, which explains them."""

    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    sheet: str | int | None = None
    population_sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None
    dash: str | None = None
    suppressed: str | None = None
    measure: str | None = None
    across: str | None = None
    last_age: str | None = None
    year_width: int | None = None
    century: int | None = None
    population_date: str | None = None
    sum_over: str | Sequence[str] = ()
    same_population: str | Sequence[str] = ()
    absent_as_zero: bool = False

    def __post_init__(self) -> None:
        for name, allowed in _ALLOWED.items():
            if getattr(self, name) not in (None, *allowed):
                raise InputError(unknown(f"value of {name}", getattr(self, name), allowed))
        if self.year_width is not None and not (isinstance(self.year_width, int) and self.year_width > 0):
            raise InputError(f"year_width must be a whole number of years, not {self.year_width!r}.")
        if self.century is not None and self.century not in (1700, 1800, 1900, 2000):
            raise InputError(f"century must be a year such as 1900 or 2000, not {self.century!r}.")
        if not isinstance(self.columns, Mapping):
            raise InputError("columns must map a role to a heading, as in {'deaths': 'Cases'}.")
        if not isinstance(self.labels, Mapping) or not all(isinstance(new, Mapping) for new in self.labels.values()):
            raise InputError("labels must map a column to its replacements, as in {'sex': {'0': 'female'}}.")


@dataclass
class Reading:
    """One table on its way in. Readings that will be joined share `notes`, and `used`, the choices that applied."""

    source: str
    choices: Choices = field(default_factory=Choices)
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    is_population: bool = False
    place: str = "line"
    title: str = ""
    small_print: str = ""
    decimal: str = "."
    population_date: str | None = None
    assumed: dict[str, str] = field(default_factory=dict)
    # What the file calls each measure, and the measures whose headings do not say what they count.
    headings: dict[str, str] = field(default_factory=dict)
    unnamed: set[str] = field(default_factory=set)
    # Whether it has rates beside its counts, which its title and footnotes may then be speaking of.
    has_rates: bool = False
    # The axes whose labels are all intervals, and overlap nowhere.
    regular: set[str] = field(default_factory=set)
    # The user's selection. Rows outside it are not judged.
    where: Mapping[str, object] = field(default_factory=dict)
    # What 1 stands for under a heading, where a column of units or the producer says so.
    units: dict[str, int] = field(default_factory=dict)
    # What is known of the producer's files.
    dash: str | None = None
    largest_suppressed: int | None = None
    country: str | None = None
    # For a table without a column of sexes, the one that its headings, its sheet, its title or its file name.
    sex: str | None = None

    def mentions(self, text: str) -> bool:
        """Whether a flag names this heading or label, which must then stay as the file spells it."""
        choices = self.choices
        named = [*listed(choices.sum_over), *listed(choices.same_population), *choices.labels, *self.where]
        for given in (*choices.columns.values(), *self.where.values(), *map(list, choices.labels.values())):
            named += listed(given)
        return words(text) in map(words, named)

    def note(self, sentence: str) -> None:
        sentence = f"{self.source}: {sentence}" if self.source else sentence[0].upper() + sentence[1:]
        if sentence not in self.notes:
            self.notes.append(sentence)

    def error(self, problem: str, line: object = None) -> DataError:
        place = [self.source] * bool(self.source) + [f"{self.place} {line}"] * (line is not None)
        message = f"{', '.join(place)}: {problem}" if place else problem
        return DataError(message if self.source else message[0].upper() + message[1:])


def listed(value: object) -> list:
    if isinstance(value, str) or not isinstance(value, Sequence | set | frozenset | np.ndarray | pd.Index | pd.Series):
        return [value]
    return list(value)


def flag(name: str, value: str) -> str:
    """A flag to suggest. Double quotes are the only ones that cmd.exe, PowerShell and sh all accept."""
    return f"--{name} {value}" if re.fullmatch(r"[\w=:.+-]+", value, re.ASCII) else f'--{name} "{value}"'


def counted(count: float, noun: str) -> str:
    number = f"{count:,.2f}".removesuffix(".00")
    return f"{number} {noun}{'s' * (number != '1')}"


def measure_of(table: pd.DataFrame) -> str:
    return "deaths" if "deaths" in table else "exposure"


def amount(rows: pd.DataFrame) -> str:
    """How many rows these are and what they hold, without counting any total over ages or years twice."""
    size, measure = counted(len(rows), "row"), measure_of(rows)
    for axis in AXES:
        if axis in rows and 0 < (rows[axis].to_numpy() == TOTAL).sum() < len(rows):
            rows = rows[rows[axis] != TOTAL]
    if measure not in rows:
        return size
    hidden = int(rows["deaths_high"].notna().sum()) if "deaths_high" in rows else 0
    held = counted(rows[measure].sum(), "death" if measure == "deaths" else "person-year")
    return f"{size} with {held}" + f" and {counted(hidden, 'suppressed count')}" * bool(hidden)


def span(lower: float, width: float) -> str:
    """An interval as a registry would label it."""
    return f"{lower:g}+" if width == np.inf else f"{lower:g}" if width <= 1 else f"{lower:g}-{lower + width - 1:g}"


def spans(rows: pd.DataFrame, axis: str) -> list[str]:
    """The intervals of an axis, with those that follow one another joined."""
    joined: list[list[float]] = []
    for lower, width in intervals(rows, axis):
        if joined and lower <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], lower + width)
        else:
            joined.append([lower, lower + width])
    return [span(lower, upper - lower) for lower, upper in joined]


def intervals(rows: pd.DataFrame, axis: str) -> list[tuple[float, float]]:
    """The distinct pairs of lower bound and width, in order."""
    pairs = rows[[axis, f"{axis}_width"]].drop_duplicates()
    return sorted(pairs.itertuples(index=False, name=None))
