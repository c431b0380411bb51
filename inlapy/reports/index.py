"""A batch's overview."""

from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from inlapy.reports.rendering import render
from inlapy.reports.trend import Trend, sparkline

# In the order in which they are listed.
VERDICTS = ("failed", "flagged", "reliable")


def write_index(
    folder: Path, index: pd.DataFrame, trends: list[Trend | None], ranking: pd.DataFrame | None, notes: list[str]
) -> None:
    """`index` is the table of index.csv, and `trends` has an entry for each of its rows."""
    strata = list(index.columns[: index.columns.get_loc("model")])
    fits = [_entry(row, strata, trend) for row, trend in zip(index.to_dict("records"), trends, strict=True)]
    scores = [name for name in ("rank", "coverage", "crps_log") if name in index and index[name].notna().any()]
    page = render(
        "index.html",
        strata=strata,
        fits=sorted(fits, key=lambda fit: fit["urgency"]),
        counts=Counter(fit["verdict"] for fit in fits),
        scores=scores,
        has_trends=any(trends),
        ranking=ranking,
        notes=notes,
        tables=sorted(path.name for path in folder.glob("*.csv")),
    )
    (folder / "index.html").write_text(page, encoding="utf-8")


def _entry(row: dict[Any, Any], strata: list[str], trend: Trend | None) -> dict[str, Any]:
    verdict = "failed" if row["status"] != "ok" else "flagged" if row["message"] else "reliable"
    return {
        "row": row,
        "labels": [row[name] for name in strata],
        "verdict": verdict,
        "urgency": VERDICTS.index(verdict),
        "spark": trend and sparkline(trend),
    }
