"""A batch's overview."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from inlapy.reports.rendering import render
from inlapy.reports.trend import Trend, sparkline

# In the order in which they are listed.
VERDICTS = ("failed", "flagged", "reliable")
# So many fits have their first forecast warning quoted at the top.
MOST_QUOTED = 3


def write_index(
    folder: Path,
    index: pd.DataFrame,
    trends: list[Trend | None],
    doubts: list[list[str]],
    ranking: pd.DataFrame | None,
    notes: list[str],
) -> None:
    """`index` is the table of index.csv, and `trends` and `doubts` have each row's trend and forecast warnings."""
    strata = list(index.columns[: index.columns.get_loc("model")])
    fits = [_entry(strata, *own) for own in zip(index.to_dict("records"), trends, doubts, strict=True)]
    scores = [name for name in ("rank", "coverage", "crps_log") if name in index and index[name].notna().any()]
    page = render(
        "index.html",
        strata=strata,
        fits=sorted(fits, key=lambda fit: fit["urgency"]),
        counts=Counter(fit["verdict"] for fit in fits),
        doubtful=[fit for fit in fits if fit["doubts"]],
        most_quoted=MOST_QUOTED,
        scores=scores,
        has_trends=any(trends),
        ranking=ranking,
        notes=notes,
        tables=sorted(path.name for path in folder.glob("*.csv")),
    )
    (folder / "index.html").write_text(page, encoding="utf-8")


def _entry(strata: list[str], row: dict[Any, Any], trend: Trend | None, doubts: list[str]) -> dict[str, Any]:
    verdict = "failed" if row["status"] != "ok" else "flagged" if row["message"] else "reliable"
    return {
        "row": row,
        "labels": [row[name] for name in strata],
        "verdict": verdict,
        "doubts": doubts,
        # Within a verdict, the fits with a forecast warning come first.
        "urgency": 2 * VERDICTS.index(verdict) + (not doubts),
        "spark": trend and sparkline(trend),
    }
