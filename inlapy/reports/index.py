"""A batch's overview."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from inlapy.reports.estimates import number
from inlapy.reports.headings import plain_table
from inlapy.reports.rendering import render
from inlapy.reports.trend import Trend, sparkline, trend_change

# In the order in which they are listed.
VERDICTS = ("failed", "flagged", "reliable")
# So many fits have their first forecast warning quoted at the top.
MOST_QUOTED = 3
_RANKING = ["model", "strata", "wins", "mean_rank", "coverage", "crps_log", "crps"]
# The heading of each projected change, its decimals and its unit.
CHANGES = {
    "totals": ("Change in number", 0, "%"),
    "standardised_rates": ("Change in rate", 0, "%"),
    "life_expectancy": ("Change in life expectancy", 1, " years"),
}


def write_index(
    folder: Path,
    index: pd.DataFrame,
    trends: list[Trend | None],
    doubts: list[list[str]],
    ranking: pd.DataFrame | None,
    notes: list[str],
    changes: list[dict[str, Any]] | None = None,
    source: str = "",
) -> None:
    """`index` is the table of index.csv. `trends`, `doubts` (forecast warnings) and `changes` follow its rows."""
    strata = list(index.columns[: index.columns.get_loc("model")])
    rows = zip(index.to_dict("records"), trends, doubts, changes or [{}] * len(index), strict=True)
    fits = [_entry(strata, *own) for own in rows]
    scores = [name for name in ("rank", "coverage", "crps_log") if name in index and index[name].notna().any()]
    page = render(
        "index.html",
        source=source,
        strata=strata,
        changes={name: own[0] for name, own in CHANGES.items() if any(name in fit["changes"] for fit in fits)},
        fits=sorted(fits, key=lambda fit: fit["urgency"]),
        counts=Counter(fit["verdict"] for fit in fits),
        doubtful=[fit for fit in fits if fit["doubts"]],
        most_quoted=MOST_QUOTED,
        scores=scores,
        has_trends=any(trends),
        ranking=None if ranking is None else plain_table(ranking[_RANKING].dropna(axis=1, how="all")),
        notes=notes,
        tables=[path.name for pattern in ("*.xlsx", "*.csv") for path in sorted(folder.glob(pattern))],
    )
    (folder / "index.html").write_text(page, encoding="utf-8")


def _entry(
    strata: list[str], row: dict[Any, Any], trend: Trend | None, doubts: list[str], changes: dict[str, Any]
) -> dict[str, Any]:
    verdict = "failed" if row["status"] != "ok" else "flagged" if row["message"] else "reliable"
    return {
        "row": row,
        "labels": [row[name] for name in strata],
        "verdict": verdict,
        "doubts": doubts,
        # Within a verdict, the fits with a forecast warning come first.
        "urgency": 2 * VERDICTS.index(verdict) + (not doubts),
        "changes": {name: _change(name, own) for name, own in (changes or trend_change(trend)).items()},
        "spark": trend and sparkline(trend),
    }


def _change(name: str, change: dict[str, Any]) -> dict[str, Any]:
    """A record holds None for a change that was not finite."""
    _, decimals, unit = CHANGES[name]
    return change | {"text": "" if change["change"] is None else number(change["change"], decimals, "+") + unit}
