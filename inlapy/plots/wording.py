"""The words and labels that plots, pages and workbooks share: what is counted, and whole periods and age groups."""

import math

import pandas as pd

from inlapy.errors import InputError
from inlapy.io.reading import span
from inlapy.latent.levels import label_text
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.plausibility.outlook import is_all_causes
from inlapy.posterior.plausibility.panel import Panel, has_rates

# Right for deaths and for cases alike.
NEUTRAL = "events"


def events_of(fit: Fit) -> str:
    """What a fit counts, in the plural. A tidy table's column is `deaths` whatever it holds, so that is no evidence."""
    named = fit.named or {}
    if named.get("events"):
        return named["events"]
    if named.get("name") == "incidence":
        return "cases"
    response = internals(fit).response()
    is_tidy = bool(named) or bool({"age_width", "year_width"} & set(fit.data.columns))
    if not is_tidy or not (named or response.name == "deaths"):
        return response.name
    return "deaths" if _is_all_causes(fit) else NEUTRAL


def _is_all_causes(fit: Fit) -> bool:
    if not has_rates(internals(fit).model):
        return False
    try:
        return all(map(is_all_causes, Panel(internals(fit).approximation, "year").populations))
    except InputError:
        return False


def period_label(year: object, width: float = 1) -> str:
    """As 2013-17 for five years from 2013, and 1998-2002 across a century."""
    if not (isinstance(year, int | float) and math.isfinite(width) and width > 1):
        return label_text(year)
    last = year + width - 1
    is_short = year >= 1000 and year // 100 == last // 100 and last % 1 == 0
    return f"{year:g}-{last % 100:02.0f}" if is_short else f"{year:g}-{last:g}"


def period_labels(table: pd.DataFrame, column: str = "year") -> list[str]:
    """For each row. The periods are single years unless the table has a column such as `year_width`."""
    return [period_label(*period) for period in zip(table[column].tolist(), _widths(table, column), strict=True)]


def age_labels(table: pd.DataFrame) -> list[str]:
    """For each row, as 40, 1-4 or 85+. A row without an age is about all of them."""
    groups = zip(table["age"].tolist(), _widths(table, "age"), strict=True)
    return ["all" if pd.isna(age) else age if isinstance(age, str) else span(age, width) for age, width in groups]


def has_periods(table: pd.DataFrame, column: str = "year") -> bool:
    """Whether some period is longer than a year."""
    return max(_widths(table, column), default=1) > 1


def _widths(table: pd.DataFrame, column: str) -> list[float]:
    if f"{column}_width" not in table.columns:
        return [1.0] * len(table)
    return pd.to_numeric(table[f"{column}_width"], errors="coerce").astype(float).fillna(1).tolist()
