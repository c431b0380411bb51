"""The tables of a whole batch: its index, its ranking of the models, and its fits' tables joined."""

import csv
import io
from operator import itemgetter
from pathlib import Path
from typing import TextIO

import pandas as pd

from inlapy.batch.folder import Record
from inlapy.batch.names import column_name
from inlapy.jobs.folder import as_text

SCORES = ["coverage", "crps_log", "crps", "dss", "width"]
# The index's column for the projected change in each quantity.
CHANGES = {
    "totals": "count_change_percent",
    "standardised_rates": "rate_change_percent",
    "life_expectancy": "life_expectancy_change",
}


def index_table(by: list[str], records: list[Record]) -> pd.DataFrame:
    """One row for each fit. It holds no timing, so that every run of a job gives the same table."""
    strata = {column_name(name): [record["stratum"][name] for record in records] for name in by}
    facts = pd.DataFrame(records).reindex(columns=["model", "status", "message", "path", "reliable", "method", "seed"])
    index = pd.concat([pd.DataFrame(strata), facts.astype({"reliable": "boolean"})], axis=1)
    if any("scores" in record for record in records):
        index[SCORES] = pd.DataFrame([record.get("scores", {}) for record in records], columns=SCORES, dtype=float)
        stratum = pd.Series([repr(record["stratum"]) for record in records])
        comparable = pd.Series([record.get("scored") for record in records]).groupby(stratum).transform("nunique") == 1
        ranks = index[ranking_score(index)].groupby(stratum).rank(method="min")
        index["rank"] = ranks.where(comparable).astype("Int64")
    for name, column in CHANGES.items():
        changes = pd.Series([record.get("changes", {}).get(name, {}).get("change") for record in records], dtype=float)
        if changes.notna().any():
            index[column] = changes
    index["forecast_warnings"] = [" ".join(record.get("forecast_warnings", ())) for record in records]
    return index


def ranking_score(index: pd.DataFrame) -> str:
    """The logarithm lets large and small cells count alike, but only counts have one."""
    return "crps_log" if index["crps_log"].notna().any() else "crps"


def ranking_table(by: list[str], index: pd.DataFrame) -> pd.DataFrame:
    """The best model first, by its mean score over the strata in which every model has a rank."""
    stratum = [index[column_name(name)] for name in by] or [pd.Series(0, index.index)]
    common = index[index["rank"].notna().groupby(stratum).transform("all")]
    models = common.assign(wins=common["rank"] == 1).groupby("model", sort=False)
    ranking = models.agg(
        strata=("rank", "size"), wins=("wins", "sum"), mean_rank=("rank", "mean"), **{s: (s, "mean") for s in SCORES}
    )
    return ranking.sort_values(ranking_score(index), kind="stable").reset_index()


def write_combined(folder: Path, by: list[str], records: list[Record], target: Path) -> None:
    """Each CSV file of the fits, after its stratum and model. Cells are copied as text, a fit at a time."""
    for name in sorted({name for record in records for name in record["files"] if name.endswith(".csv")}):
        sources = [(record, folder / record["path"] / name) for record in records if name in record["files"]]
        first = [as_text(heading) for heading in (*map(column_name, by), "model")]
        rest = list(dict.fromkeys(heading for _, path in sources for heading in _headings(path)))
        rest = [heading for heading in rest if heading not in first[:-1]]
        with (target / name).open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow([*first, *("model_input" if heading == "model" else heading for heading in rest)])
            for record, path in sources:
                labels = [as_text(label) for label in (*(record["stratum"][own] for own in by), record["model"])]
                _append(path, labels, rest, file)


def _append(path: Path, labels: list[str], headings: list[str], file: TextIO) -> None:
    """A column that this fit lacks is left empty."""
    content, own = path.read_bytes().decode(), _headings(path)
    places = [own.index(heading) if heading in own else len(own) for heading in headings]
    if '"' in content or any(mark in label for label in labels for mark in '",\r\n'):
        rows = list(csv.reader(io.StringIO(content, newline="")))[1:]
        csv.writer(file, lineterminator="\n").writerows([*labels, *map([*row, ""].__getitem__, places)] for row in rows)
        return
    # The workers are idle by now, and where nothing is quoted this is much faster.
    start, pick = ",".join(labels), itemgetter(*places)
    file.writelines(f"{start},{','.join(pick(f'{line},'.split(',')))}\n" for line in content.split("\n")[1:-1])


def _headings(path: Path) -> list[str]:
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file))
