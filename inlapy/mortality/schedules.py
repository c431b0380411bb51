"""Joint draws of whole age schedules of rates, a few at a time, and the tables that are measured from them.

Memory does not grow with the table, and any number of tables can share one pass over the draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import DataError
from inlapy.io.labels.numbers import whole_if_possible
from inlapy.mortality.lexis import Lexis
from inlapy.mortality.summaries import Drawn, Summaries
from inlapy.posterior.cautions.notes import warn_user
from inlapy.posterior.fit import Fit, internals
from inlapy.support import memory
from inlapy.support.arrays import Floats, Integers
from inlapy.support.parallel import in_threads, one_ahead
from inlapy.support.threads import quiet_numerics

# A batch holds about this many values.
BATCH = 1_500_000
# A value of a table is held in its part, in the joined table and in the sorted one.
BYTES_PER_VALUE = 24.0


@dataclass(frozen=True)
class Block:
    """Draws of the predictor for the rows at `places` of some table, and of the parameters that go with them."""

    places: Integers
    eta: Floats
    parameters: Floats

    def __getitem__(self, rows: Any) -> "Block":
        return Block(self.places[rows], self.eta[rows], self.parameters)


@dataclass(frozen=True)
class Batch:
    """`origins` are years, or for cohorts years of birth. `rates` is shaped (ages, schedules, draws).

    For periods, `block` has the same cells as rows of `Lexis.known`.
    """

    populations: Integers
    origins: Floats
    rates: Floats
    block: Block | None = None


class Measure(ABC):
    """One table. `notes` say what it assumes. `cautions` are notes that are raised as warnings too.

    `name` is what a note calls the table, and `keys` are the columns by which it points to a row. `has_passed` is the
    verdict of `Judge.warn`. A forecast that has had its warning needs no second one about its means.
    """

    name: str

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.cautions: list[str] = []
        self.keys: list[str] = []
        self.has_passed = True

    @abstractmethod
    def add(self, batch: Any) -> Iterator[Drawn]:
        """The rows that this batch completes."""

    @abstractmethod
    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """The user's table, from all the rows."""


class ByPopulation(Measure):
    """Its rows number their `population`. `constants` are further columns, which come before `forecast`."""

    def __init__(self, lexis: Lexis) -> None:
        super().__init__()
        self.lexis = lexis
        self.constants: dict[str, Any] = {}

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        lexis = self.lexis
        order = ["population", "cohort" if "age_width" in table else "year", "year", "end", "age"]
        order = [name for name in dict.fromkeys(order) if name in table]
        table = table.sort_values(order, kind="stable").reset_index(drop=True)
        for name, value in self.constants.items():
            table.insert(table.columns.get_loc("forecast"), name, value)
        for name in table.columns.intersection(["year", "age", "cohort", "start", "end", "per", "up_to_age"]):
            if table[name].notna().all():
                table[name] = whole_if_possible(table[name].to_numpy())
        labels = lexis.labels.iloc[table.pop("population")].reset_index(drop=True)
        labels.columns = [f"{name}_input" if name in table.columns else name for name in labels.columns]
        table = table if "year" in lexis.axes else table.drop(columns=["year", "forecast"])
        self.notes = [*lexis.notes, *self.notes]
        self.has_passed = lexis.has_passed
        self.keys = [*labels.columns, *(name for name in (*order, "part") if name in table)]
        return pd.concat([labels, table], axis=1)


def measure(batches: Iterator[Batch | Block], measures: Sequence[Measure], summaries: Summaries) -> list[pd.DataFrame]:
    """A table for each measure, all from one pass over the draws."""
    parts: list[list[pd.DataFrame]] = [[] for _ in measures]
    size = 0
    with quiet_numerics():
        for batch in one_ahead(batches):
            measured = in_threads(partial(_rows_of, batch, summaries), measures, len(measures) > 1)
            for rows, added in zip(parts, measured, strict=True):
                rows += added
                size += sum(part.size for part in added)
            if not summaries.summarise:
                memory.check(BYTES_PER_VALUE * size, "A table of the draws", "Take fewer draws or years.")
    return [_table(own, rows, summaries) for own, rows in zip(measures, parts, strict=True)]


def _rows_of(batch: Batch | Block, summaries: Summaries, own: Measure) -> list[pd.DataFrame]:
    return [summaries.rows(drawn) for drawn in own.add(batch)]


def _table(own: Measure, parts: list[pd.DataFrame], summaries: Summaries) -> pd.DataFrame:
    table = own.label(pd.concat(parts, ignore_index=True) if parts else pd.DataFrame())
    heavy = summaries.take_tail_notes(table, own.name, own.keys)
    cautions = [*own.cautions, *summaries.shortage()]
    for caution in [*cautions, *heavy] if own.has_passed else cautions:
        warn_user(caution)
    table.attrs["notes"] = list(dict.fromkeys([*own.notes, *cautions, *heavy]))
    return table


def over_periods(years: Floats, own: ByPopulation, summaries: Summaries) -> pd.DataFrame:
    return measure(periods(own.lexis, years, summaries.count), [own], summaries)[0]


def blocks(fit: Fit, rows: pd.DataFrame, count: int) -> Iterator[Block]:
    """For any rows, in their order."""
    prediction = internals(fit).prediction(count, rows)
    for part, eta, _ in prediction.blocks():
        yield Block(np.arange(part.start, part.start + len(eta)), eta, prediction.draws.parameters)


def periods(lexis: Lexis, years: Floats, count: int) -> Iterator[Batch]:
    """By year, and then by population."""
    size = len(lexis.ages)
    populations, origins = np.tile(np.arange(len(lexis.labels)), len(years)), np.repeat(years, len(lexis.labels))
    kept = lexis.covers(populations, origins)
    populations, origins = populations[kept], origins[kept]
    if not kept.any():
        raise DataError("No population of the table covers those years.")
    rows = lexis.rows(np.repeat(populations, size), np.tile(np.arange(size), len(origins)), np.repeat(origins, size))
    parts = _parts(len(origins), size * count)
    for part, block in zip(parts, _runs(lexis, rows, [size * len(part) for part in parts], count), strict=True):
        rates = _rates(lexis, block).reshape(len(part), size, count).transpose(1, 0, 2)
        yield Batch(populations[part], origins[part], rates, block)


def cohorts(lexis: Lexis, births: Floats, count: int) -> Iterator[Batch]:
    """Along the diagonals year - age = birth, by population, with as long a forecast as they need.

    An age group's rate is the mean over the years that the cohort spends in it, and an open group's is that of the
    year of entry. Ages lived before the population's first year take that year's rates.
    """
    _require_adjoining_periods(lexis)
    size = len(lexis.ages)
    lengths = np.where(np.isinf(lexis.widths), 1, np.ceil(lexis.widths)).astype(int)
    groups, starts = np.repeat(np.arange(size), lengths), np.cumsum(lengths) - lengths
    calendar = births + (lexis.ages[groups] + np.arange(len(groups)) - starts[groups])[:, None]
    grid = lexis.years_to(calendar.max())
    if len(grid) > len(lexis.years):
        lexis.notes.append(f"The cohorts are followed on rates that are forecast as far as {calendar.max():g}.")
    cells, places = [], []
    for first in lexis.first_years:
        period = np.searchsorted(grid, np.maximum(calendar, first) + 1e-9) - 1
        own, place = np.unique(period * size + groups[:, None], return_inverse=True)
        cells.append(own)
        places.append(place.reshape(calendar.shape))
    sizes, every = [len(own) for own in cells], np.concatenate(cells)
    rows = lexis.rows(np.repeat(np.arange(len(cells)), sizes), every % size, grid[every // size])
    for population, block in enumerate(_runs(lexis, rows, sizes, count)):
        rates = _rates(lexis, block)
        for part in _parts(len(births), len(groups) * count):
            means = np.add.reduceat(rates[places[population][:, part]], starts) / lengths[:, None, None]
            yield Batch(np.full(len(part), population), births[part], means)


def _require_adjoining_periods(lexis: Lexis) -> None:
    if len(lexis.years) < 2:
        raise DataError("A cohort table needs a fitted table with a column 'year' and at least two years.")
    steps = np.diff(lexis.years)
    if "year_width" in lexis.table.columns and lexis.table["year_width"].max() < steps.max() - 1e-9:
        gap = steps.argmax()
        raise DataError(
            f"A cohort table needs rates for every year, and the table has none between its periods of "
            f"{lexis.years[gap]:g} and {lexis.years[gap + 1]:g}. Fit it with empty rows for those years."
        )


def _parts(count: int, values_each: int) -> list[Integers]:
    length = max(1, BATCH // values_each)
    return [np.arange(first, min(first + length, count)) for first in range(0, count, length)]


def _runs(lexis: Lexis, rows: pd.DataFrame, sizes: list[int], count: int) -> Iterator[Block]:
    places = np.split(rows.index.to_numpy(), np.cumsum(sizes)[:-1])
    try:
        prediction = internals(lexis.fit).prediction(count, rows.reset_index(drop=True))
        for own, eta in zip(places, prediction.runs(sizes), strict=True):
            yield Block(own, eta, prediction.draws.parameters)
    except DataError as error:
        raise DataError(f"Every age of every year is needed, and some cannot be predicted. {error}") from None


def _rates(lexis: Lexis, block: Block) -> Floats:
    """A Gaussian response that is a logarithm is turned back into a rate."""
    rates = internals(lexis.fit).model.likelihood.family.rate(block.eta)
    return np.exp(rates) if not lexis.response.is_count and lexis.response.is_logarithm else rates
