"""The small tables under a report's trends: the split of the change, the pace of the past trend, and the risk."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from inlapy.plots.wording import period_labels
from inlapy.reports.estimates import Estimate, decimals_for, population_columns, population_of
from inlapy.reports.headings import PARTS, capitalised
from inlapy.reports.headline import MOST_HORIZONS, MOST_WITH_HORIZONS, thinned


@dataclass(frozen=True)
class Part:
    """`table` is as a headline's."""

    heading: str
    table: pd.DataFrame
    remark: str


def further_tables(tables: Mapping[str, pd.DataFrame], events: str) -> list[Part]:
    parts = [_split(tables["decomposition"], events)] if "decomposition" in tables else []
    return [*parts, _pace_and_risk(tables)] if "annual_change" in tables else parts


def _split(table: pd.DataFrame, events: str) -> Part:
    columns = population_columns(table)
    most = MOST_HORIZONS if len(set(population_of(table))) <= MOST_WITH_HORIZONS else 1
    table = table[table["end"].isin(thinned(sorted(table["end"].unique()), most))]
    rows: dict[tuple[str, str], dict[str, object]] = {}
    for population, end, row in zip(
        population_of(table), period_labels(table, "end"), table.to_dict("records"), strict=True
    ):
        own = rows.setdefault((population, end), _label(columns, population) | {"Change to": end})
        own[PARTS[row["part"]]] = Estimate.of(row, 0, "+")
    start = period_labels(table.head(1), "start")[0]
    remark = (
        f"The change in the expected number of {events}. Risk is the part due to new rates in the future population. "
        "The next two are due to that population's ages and size, at the old rates. "
        "They are medians, so they need not add up exactly."
    )
    return Part(f"Why the number of {events} changes from {start}", pd.DataFrame(list(rows.values())), remark)


def _pace_and_risk(tables: Mapping[str, pd.DataFrame]) -> Part:
    change = tables["annual_change"]
    figures = {"Change in the standardised rate, % a year": _by_population(change, 2, "+")}
    remark = "The first is the slope of the log rate over the fitted periods."
    if (drifts := tables.get("drifts")) is not None:
        figures["Net drift, % a year"] = _by_population(drifts[drifts["age"].isna()], 2, "+")
        remark += " The net drift is the slope that all ages share, each with the same weight."
    if (risks := tables.get("cumulative_risk")) is not None:
        last = risks[risks["year"] == change["end"].max()]
        last = last.assign(**{name: 100 * last[name] for name in ("q50", "q025", "q975")})
        heading = f"Cumulative risk at ages {last['ages'].iloc[0]} in {period_labels(last)[0]}, %"
        figures[heading] = _by_population(last, decimals_for(last["q50"].median()))
        remark += " The cumulative risk allows for no competing cause."
    spans = zip(period_labels(change, "start"), period_labels(change, "end"), strict=True)
    rows = [
        _label(population_columns(change), population)
        | {"Over": f"{start} to {end}"}
        | {heading: own.get(population) for heading, own in figures.items()}
        for population, (start, end) in zip(population_of(change), spans, strict=True)
    ]
    return Part("The past trend", pd.DataFrame(rows), remark)


def _label(columns: list[str], population: str) -> dict[str, object]:
    return {capitalised(", ".join(columns)): population} if columns else {}


def _by_population(table: pd.DataFrame, decimals: int, sign: str = "") -> dict[str, Estimate]:
    estimates = [Estimate.of(row, decimals, sign) for row in table.to_dict("records")]
    return dict(zip(population_of(table), estimates, strict=True))
