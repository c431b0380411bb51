"""A finished batch, opened from its folder."""

from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from inlapy.batch.folder import CONTENTS, Record, read_contents
from inlapy.batch.names import column_name
from inlapy.batch.tables import index_table
from inlapy.errors import DataError, FitError, InputError, listing, unknown
from inlapy.io.labels.codes import as_code
from inlapy.jobs.folder import as_text, own_files
from inlapy.posterior import fit as saved


class Batch:
    """`index` has a row for each fit, as index.csv has. `skipped` counts the fits that `run` found already done."""

    def __init__(self, folder: Path, by: list[str], records: list[Record], skipped: int = 0) -> None:
        self.folder, self.by, self.skipped, self._records = folder.absolute(), by, skipped, records
        self.index = index_table(by, records)

    @property
    def failed(self) -> pd.DataFrame:
        return self.index[self.index["status"] == "failed"]

    @property
    def flagged(self) -> pd.DataFrame:
        """The fits that have results and a warning: they, or their backtests' fits, are not reliable."""
        return self.index[(self.index["status"] == "ok") & (self.index["message"] != "")]

    def table(self, name: str) -> pd.DataFrame:
        """A combined table, such as "forecast", or the "ranking". Strata are text, and codes keep their zeros."""
        names = sorted(Path(file).stem for file in own_files(self.folder) if file.endswith(".csv"))
        if name not in names:
            raise InputError(unknown("table", name, names))
        return read_combined(self.folder / f"{name}.csv", self.by, self.index)

    def fit(self, model: str | None = None, /, **stratum: object) -> saved.Fit:
        """Open one fit, as in batch.fit("lee-carter", sex="female")."""
        for name in stratum.keys() - set(self.by):
            raise InputError(unknown("stratum", name, self.by))
        wanted = {name: as_code(label) for name, label in stratum.items()}.items()
        found = [own for own in self._records if model in (None, own["model"]) and wanted <= own["stratum"].items()]
        if len(found) != 1:
            choices = listing(dict.fromkeys(self.index["model"]))
            raise InputError(f"{len(found)} fits match. Name one model ({choices}) and a value of each of {self.by}.")
        if found[0]["status"] != "ok":
            raise FitError(f"That fit failed. {found[0]['message']}")
        return saved.load(self.folder / found[0]["path"] / "fit.inlapy")

    def __repr__(self) -> str:
        total, failed, flagged = len(self.index), len(self.failed), len(self.flagged)
        earlier = f" ({self.skipped:,} kept from an earlier run)" if self.skipped else ""
        counts = f"{total - failed - flagged:,} reliable, {flagged:,} flagged, {failed:,} failed"
        doubtful = int((self.index["forecast_warnings"] != "").sum())
        forecasts = f" {doubtful:,} {'has' if doubtful == 1 else 'have'} a forecast warning." if doubtful else ""
        return f"{total:,} fit{'s' * (total != 1)}{earlier}: {counts}.{forecasts}"


def read_combined(path: Path, by: list[str], index: pd.DataFrame) -> pd.DataFrame:
    """With its labels as they were before they were guarded against spreadsheets."""
    labels = {as_text(column): index[column] for column in (*map(column_name, by), "model")}
    table = _read_back(path, [*labels, "level", "group"])
    for column in labels.keys() & set(table.columns):
        table[column] = table[column].fillna("").map({as_text(label): label for label in labels[column]})
    for column in [own for own in table.columns if own not in labels and table[own].dtype.kind == "O"]:
        guarded = [cell for cell in table[column].unique() if isinstance(cell, str) and as_text(cell[1:]) == cell]
        table[column] = table[column].replace({cell: cell[1:] for cell in guarded})
    return table


def _read_back(path: Path, text: list[str]) -> pd.DataFrame:
    """The columns in `text` stay text, and so does any other that holds a code with a leading zero."""
    options: dict[str, Any] = {"keep_default_na": False, "na_values": [""], "low_memory": False}
    table = pd.read_csv(path, dtype=dict.fromkeys(text, str), **options)
    whole = [name for name, own in table.items() if own.dtype.kind in "if" and (own.dropna() % 1 == 0).all()]
    for name, written in pd.read_csv(path, usecols=whole, dtype=str, **options).items():
        if written.str.match("0[0-9]", na=False).any():
            table[name] = written
    return table


def load(folder: str | PathLike[str]) -> Batch:
    """Open the folder of a batch that this release or an earlier one wrote."""
    if (contents := read_contents(Path(folder))) is None:
        raise DataError(f"{folder} is not the folder of a batch, since it has no {CONTENTS}.")
    if contents.get("fits") is None:
        raise DataError(f"The batch in {folder} is running or was interrupted. Run its job again to complete it.")
    try:
        return Batch(Path(folder), contents["by"], contents["fits"])
    except (LookupError, TypeError, ValueError):
        raise DataError(f"{Path(folder, CONTENTS)} is damaged. Run the job again to restore it.") from None
