"""Joint draws of whole age schedules of rates, a few at a time, so that memory does not grow with the table."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from inlapy.errors import DataError
from inlapy.inference.marginals import SUMMARIES, Empirical
from inlapy.io.labels.numbers import whole_if_possible
from inlapy.mortality.arguments import whole_number
from inlapy.mortality.lexis import Lexis
from inlapy.posterior.fit import internals
from inlapy.support.arrays import Floats, Integers
from inlapy.support.threads import quiet_numerics

# A batch holds about this many values.
BATCH = 400_000


@dataclass(frozen=True)
class Batch:
    """`origins` are years, or for cohorts years of birth. `rates` is shaped (ages, schedules, draws)."""

    populations: Integers
    origins: Floats
    rates: Floats


class Measure(Protocol):
    def rows(self, batch: Batch) -> pd.DataFrame: ...

    def label(self, parts: list[pd.DataFrame]) -> pd.DataFrame:
        """The user's table, from the rows of every batch."""


def measure(batches: Iterator[Batch], measures: Sequence[Measure]) -> list[pd.DataFrame]:
    """A table for each measure, all from one pass over the draws."""
    with quiet_numerics():
        parts = [[own.rows(batch) for own in measures] for batch in batches]
    return [own.label([rows[place] for rows in parts]) for place, own in enumerate(measures)]


def draw_count(lexis: Lexis, draws: int | None) -> int:
    """The default depends on the fitted table alone, so that a longer horizon changes no earlier year."""
    return int(np.clip(3e6 / len(lexis.table), 1000, 4000)) if draws is None else whole_number("draws", draws, 2)


def periods(lexis: Lexis, years: Floats, draws: int | None) -> Iterator[Batch]:
    """By year, and then by population."""
    count, size = draw_count(lexis, draws), len(lexis.ages)
    populations, origins = np.tile(np.arange(len(lexis.labels)), len(years)), np.repeat(years, len(lexis.labels))
    kept = lexis.covers(populations, origins)
    populations, origins = populations[kept], origins[kept]
    if not kept.any():
        raise DataError("No population of the table covers those years.")
    rows = lexis.rows(np.repeat(populations, size), np.tile(np.arange(size), len(origins)), np.repeat(origins, size))
    parts = _parts(len(origins), size * count)
    for part, rates in zip(parts, _rates(lexis, rows, [size * len(part) for part in parts], count), strict=True):
        yield Batch(populations[part], origins[part], rates.reshape(len(part), size, count).transpose(1, 0, 2))


def cohorts(lexis: Lexis, births: Floats, draws: int | None) -> Iterator[Batch]:
    """Along the diagonals year - age = birth, by population, with as long a forecast as they need.

    An age group's rate is the mean over the years that the cohort spends in it, and an open group's is that of the
    year of entry. Ages lived before the population's first year take that year's rates.
    """
    _require_adjoining_periods(lexis)
    count, size = draw_count(lexis, draws), len(lexis.ages)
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
    for population, rates in enumerate(_rates(lexis, rows, sizes, count)):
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


def _rates(lexis: Lexis, rows: pd.DataFrame, sizes: list[int], count: int) -> Iterator[Floats]:
    is_log = not lexis.response.is_count and lexis.response.is_logarithm
    try:
        for rates in internals(lexis.fit).rate_draws(rows, sizes, count):
            yield np.exp(rates) if is_log else rates
    except DataError as error:
        raise DataError(f"Every age of every year is needed, and some cannot be predicted. {error}") from None


def summarise(draws: Floats, prefix: str = "") -> dict[str, Floats]:
    """The five summaries over the last axis, with the other axes flattened."""
    summary = Empirical(draws.reshape(-1, draws.shape[-1]).T).summary
    return {prefix + name: row for name, row in zip(SUMMARIES, summary, strict=True)}


def labelled(lexis: Lexis, table: pd.DataFrame, notes: list[str], **constants: Any) -> pd.DataFrame:
    """The users' table: its `population` numbers become their labels, and `constants` come before `forecast`."""
    order = [
        name for name in ("population", "cohort" if "age_width" in table else "year", "year", "age") if name in table
    ]
    table = table.sort_values(list(dict.fromkeys(order)), kind="stable").reset_index(drop=True)
    for name, value in constants.items():
        table.insert(table.columns.get_loc("forecast"), name, value)
    for name in table.columns.intersection(["year", "age", "cohort", "per", "up_to_age"]):
        table[name] = whole_if_possible(table[name].to_numpy())
    labels = lexis.labels.iloc[table.pop("population")].reset_index(drop=True)
    labels.columns = [f"{name}_input" if name in table.columns else name for name in labels.columns]
    table = pd.concat([labels, table if "year" in lexis.axes else table.drop(columns=["year", "forecast"])], axis=1)
    table.attrs["notes"] = list(dict.fromkeys([*lexis.notes, *notes]))
    return table
