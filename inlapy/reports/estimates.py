"""The published quantities of a fit, by population and period, and how their numbers are written."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

import pandas as pd

from inlapy.mortality.populations import population_names
from inlapy.plots.wording import has_periods, period_labels
from inlapy.reports.headings import capitalised

Row = Mapping[Any, Any]


@dataclass(frozen=True)
class Estimate:
    """A median and its 95% interval as text. A total that was observed in full has no interval."""

    median: str
    interval: str = ""

    @staticmethod
    def of(row: Row, decimals: int, sign: str = "") -> "Estimate":
        median, low, high = (number(row[name], decimals, sign) for name in ("q50", "q025", "q975"))
        return Estimate(median, "" if row.get("cells_filled") == 0 else f"{low} to {high}")

    def __str__(self) -> str:
        return f"{self.median} ({self.interval})" if self.interval else self.median


def number(value: float, decimals: int, sign: str = "") -> str:
    """`sign` is "+" for a change. A forecast that has gone wrong may be too large to write out."""
    if abs(value) >= 1e12:
        return f"{value:{sign}.2g}"
    rounded = round(value, decimals) + 0.0
    return f"{rounded:{sign if rounded else ''},.{decimals}f}"


@dataclass(frozen=True)
class Quantity:
    """`rows` have a `population` and a `period` as text, beside the `year`, `forecast` and summaries of their table."""

    heading: str
    rows: pd.DataFrame
    decimals: int

    @property
    def is_projected(self) -> bool:
        return bool(self.rows["forecast"].any())

    def at(self, population: str, year: float) -> Estimate | None:
        found = self.rows[(self.rows["population"] == population) & (self.rows["year"] == year)].to_dict("records")
        if not found:
            return None
        return Estimate.of(found[0], self.decimals)

    def ends(self, population: str) -> tuple[Row, Row]:
        """The last fitted period and the last projected one, or without a projection the first and the last."""
        rows = self.rows[self.rows["population"] == population].sort_values("year").to_dict("records")
        fitted = [row for row in rows if not row["forecast"]]
        return (fitted[-1] if fitted and rows[-1]["forecast"] else rows[0]), rows[-1]


def quantities(tables: Mapping[str, pd.DataFrame], events: str) -> dict[str, Quantity]:
    """Those that the tables hold, by the table's name. Life expectancy at a second age is `later_life`."""
    found = {}
    if (life := tables.get("life_expectancy")) is not None:
        for name, age in zip(("life_expectancy", "later_life"), sorted(life["age"].unique()), strict=False):
            heading = f"Life expectancy at {f'{age:g}' if age else 'birth'}"
            found[name] = Quantity(heading, _labelled(life[life["age"] == age]), 1)
    if (totals := tables.get("totals")) is not None:
        heading = capitalised(events) + (" in the period" if has_periods(totals) else "")
        found["totals"] = Quantity(heading, _labelled(totals), 0)
    if (rates := tables.get("standardised_rates")) is not None:
        heading = f"Standardised rate per {rates['per'].iloc[0]:,.10g}"
        found["standardised_rates"] = Quantity(heading, _labelled(rates), decimals_for(rates["q50"].median()))
    return found


def population_of(table: pd.DataFrame) -> list[str]:
    return population_names(table[population_columns(table)])


def population_columns(table: pd.DataFrame) -> list[str]:
    """In a derived table they come before the year, or before the first year of a change."""
    return list(takewhile(lambda name: name not in ("year", "start"), table.columns))


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    labels = {"population": population_of(table), "period": period_labels(table)}
    return table.drop(columns=population_columns(table)).assign(**labels)


def decimals_for(typical: float) -> int:
    """Registries give rates to one decimal, and small ones to two significant digits."""
    return max(1, 1 - math.floor(math.log10(typical))) if 0 < typical < math.inf else 1


def projected_changes(tables: Mapping[str, pd.DataFrame], events: str) -> dict[str, dict[str, Any]]:
    """For a batch's index: how each quantity's median moves from the last fitted period to the last projected one."""
    changes = {}
    for name, quantity in quantities(tables, events).items():
        populations = quantity.rows["population"].unique()
        start, end = quantity.ends(populations[0])
        if name == "later_life" or len(populations) > 1 or not end["forecast"]:
            continue
        base = start["q50"]
        if name == "life_expectancy" or base > 0:
            changes[name] = {
                "change": end["q50"] - base if name == "life_expectancy" else 100 * (end["q50"] / base - 1),
                "start": f"{number(base, quantity.decimals)} in {start['period']}",
                "end": f"{number(end['q50'], quantity.decimals)} in {end['period']}",
                "age": quantity.heading.removeprefix("Life expectancy") if name == "life_expectancy" else "",
                "interval": Estimate.of(end, quantity.decimals).interval,
            }
    return changes
