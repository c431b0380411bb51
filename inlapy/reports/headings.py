"""The tables of a fit as a reader sees them: medians first, whole periods and age groups, and plain headings."""

import pandas as pd

from inlapy.plots.wording import age_labels, has_periods, period_labels

# In the order in which they are shown.
SUMMARIES = {
    "q50": "Median",
    "q025": "Lower 95% limit",
    "q975": "Upper 95% limit",
    "mean": "Mean",
    "sd": "Standard deviation",
}
PARTS = {"risk": "Change in risk", "ageing": "Age structure", "size": "Population size", "total": "Whole change"}
_HEADINGS = {
    "start": "From",
    "end": "To",
    "forecast": "Projected",
    "per": "Rate per",
    "standard": "Standard population",
    "exposure": "Population at risk",
    "percent": "Per cent of the starting number",
    "cells_filled": "Cells from the model",
    "horizon": "Periods ahead",
    "cells": "Cells scored",
    "coverage": "Share inside 95% interval",
    "crps_log": "Error of log counts (CRPS)",
    "crps": "Error (CRPS)",
    "dss": "Dawid-Sebastiani score",
    "width": "Width of interval",
    "wins": "Strata won",
    "method": "Engine",
    "path": "Folder",
    "count_change_percent": "Projected change in number, %",
    "rate_change_percent": "Projected change in standardised rate, %",
    "life_expectancy_change": "Projected change in life expectancy, years",
}
# Means that a derived table has beside its main quantity, each with its interval.
_MEANS = ("expected", "percent")
_PERIODS = ("year", "start", "end")


def heading(name: object, events: str = "events") -> str:
    counts = {
        "deaths": events,
        "count": events,
        "deaths_low": f"{events} at least",
        "deaths_high": f"{events} at most",
        "observed": f"observed {events}",
        "expected": f"expected {events}",
    }
    text = str(name)
    known = SUMMARIES | _HEADINGS | counts
    quantity, _, summary = text.partition("_")
    if quantity in ("rate", "count", *_MEANS) and summary in SUMMARIES:
        return capitalised(f"{known.get(quantity, quantity)}: {SUMMARIES[summary].lower()}")
    return capitalised(known.get(text, text.replace("_", " ")))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def plain_table(table: pd.DataFrame, events: str = "events") -> pd.DataFrame:
    """Without the linear predictor. Periods and age groups become their labels where they span several years."""
    table = table.drop(columns=[f"eta_{name}" for name in SUMMARIES], errors="ignore")
    headings = {"year": "Period"} if has_periods(table) else {}
    for name in _PERIODS:
        if name in table.columns and has_periods(table, name):
            table[name] = period_labels(table, name)
    if "age" in table.columns and has_periods(table, "age"):
        table["age"] = age_labels(table)
    if "part" in table.columns:
        table["part"] = table["part"].map(lambda part: PARTS.get(part, part))
    widths = [f"{name}_width" for name in (*_PERIODS, "age") if name in table.columns]
    table = medians_first(table.drop(columns=widths, errors="ignore"))
    return table.set_axis([headings.get(name) or heading(name, events) for name in table.columns], axis=1)


def medians_first(table: pd.DataFrame) -> pd.DataFrame:
    """A skewed posterior's mean may be far from anything that is likely, and its median never is."""
    order = list(table.columns)
    for prefix in ("", "rate_", "count_"):
        names = [prefix + name for name in SUMMARIES if prefix + name in order]
        for place, name in zip(sorted(map(order.index, names)), names, strict=True):
            order[place] = name
    means = [name for name in order if str(name).partition("_")[0] in _MEANS and "q50" in order]
    return table[[*(name for name in order if name not in means), *means]]
