"""The published quantities' part of a printed backtest."""

import textwrap

import numpy as np
import pandas as pd

TITLES = {
    "standardised_rate": "Standardised rate, per 100,000",
    "total": "Total count",
    "overall_total": "Total count of all groups together",
}
LIFE = "life_expectancy_"
# A longer backtest shows its first horizon, its last and one between.
MOST_HORIZONS = 3
WIDTH = 110


def describe_quantities(by_horizon: pd.DataFrame, notes: list[str]) -> list[str]:
    """Paragraphs: a table for each quantity, and then the notes."""
    paragraphs = []
    for (quantity, pooled), own in by_horizon.groupby(["quantity", "pooled"], sort=False):
        name = str(quantity)
        title = TITLES.get(name, f"Life expectancy at {name.removeprefix(LIFE)}, in years")
        title += ", in five-year periods and age groups" if pooled else ""
        paragraphs.append(f"{title}\n{_table(own.droplevel(['quantity', 'pooled']))}")
    if paragraphs:
        notes = ["Scores are means over groups and origins. A positive bias is a forecast that was too high.", *notes]
    if notes:
        paragraphs.append("\n".join(textwrap.fill(note, WIDTH) for note in notes))
    return paragraphs


def _table(scores: pd.DataFrame) -> str:
    horizons = scores.index.unique("horizon")
    shown = horizons[np.unique(np.linspace(0, len(horizons) - 1, MOST_HORIZONS).astype(int))]
    scores = scores[scores.index.isin(shown, level="horizon")]
    # Enough decimals for four digits of the observed values, in every column that has their unit.
    decimals = int(np.clip(3 - np.floor(np.log10(max(scores["observed"].max(), 1e-3))), 0, 4))
    places = dict.fromkeys(["observed", "error", "bias", "crps"], decimals)
    places |= {"error_percent": 1, "coverage_80": 2, "coverage_95": 2}
    formats = {name: f"{{:,.{count}f}}".format for name, count in places.items()}
    return scores.reset_index().to_string(index=False, formatters=dict(formats), na_rep="-")
