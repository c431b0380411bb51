"""What a backtest found."""

from dataclasses import dataclass, field

import pandas as pd

from inlapy.backtests.printing import describe_quantities
from inlapy.backtests.published import COLUMNS
from inlapy.backtests.scores import pit_histogram
from inlapy.errors import InputError, unknown

# Each summary, and the column of `cells` whose mean it is.
MEANS = {
    "coverage": "covered",
    "below": "below",
    "above": "above",
    "width": "width",
    "dss": "dss",
    "crps": "crps",
    "crps_log": "crps_log",
    "pit_mean": "pit_mean",
}
# The same for `quantities`, and the columns by which its means can be divided.
QUANTITY_MEANS = {
    "observed": "observed",
    "error": "error",
    "bias": "bias",
    "crps": "crps",
    "coverage_80": "covered_80",
    "coverage_95": "covered_95",
}
QUANTITY_COLUMNS = ("horizon", "group", "origin")


@dataclass(frozen=True, repr=False)
class Backtest:
    """`cells` has a row for each model, origin and scored row of the table; `fits` has one for each model and origin.

    An origin is the last period that a fit saw, and a horizon counts the periods after it. Every summary is a plain
    mean over cells. `below` and `above` are the shares of observations outside the 95% interval on each side.

    `quantities` has a row for each forecast of a life expectancy, a standardised rate or a total: by model or
    baseline, origin, group and horizon. `quantity_notes` says what they assume, and why any is missing.
    """

    cells: pd.DataFrame
    fits: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    quantities: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMNS))
    quantity_notes: list[str] = field(default_factory=list)

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each model. `reliable` is whether every one of its fits was."""
        scores = self.by()
        scores.insert(len(MEANS) + 1, "reliable", self.fits.groupby("model")["reliable"].all())
        return scores

    @property
    def by_horizon(self) -> pd.DataFrame:
        return self.by("horizon")

    def by(self, *columns: str) -> pd.DataFrame:
        """The scores for each model and each value of these columns, as in by("age") or by("origin", "region")."""
        cells = self.cells.assign(pit_mean=(self.cells["pit_low"] + self.cells["pit_high"]) / 2)
        groups = cells.groupby(self._keys(columns), sort=False, dropna=False, observed=True)
        means = groups[list(MEANS.values())].mean().set_axis(list(MEANS), axis=1)
        return self._in_order(means.assign(cells=groups.size(), coverage_80=groups["covered_80"].mean()))

    def quantity_scores(self, *columns: str) -> pd.DataFrame:
        """The mean scores of each quantity and model, for each value of "horizon", "group" or "origin" if given.

        `error_percent` is the mean error as a percentage of the mean observed value.
        """
        for name in columns:
            if name not in QUANTITY_COLUMNS:
                raise InputError(unknown("column of quantities", name, QUANTITY_COLUMNS))
        keys = ["quantity", "pooled", *dict.fromkeys(columns)]
        groups = self.quantities.groupby([*keys, "baseline", "model"], sort=False)
        means = groups[list(QUANTITY_MEANS.values())].mean().set_axis(list(QUANTITY_MEANS), axis=1)
        means.insert(2, "error_percent", 100 * means["error"] / means["observed"].where(means["observed"] > 0))
        return means.assign(forecasts=groups.size()).sort_values(keys, kind="stable").droplevel("baseline")

    def pit(self, *columns: str) -> pd.DataFrame:
        """The share of the probability integral transforms in each tenth. Calibrated forecasts put 0.1 in each."""
        keys = self._keys(columns)
        groups = self.cells.groupby(keys, sort=False, dropna=False, observed=True)
        tables = {key: pit_histogram(own["pit_low"].to_numpy(), own["pit_high"].to_numpy()) for key, own in groups}
        return self._in_order(pd.concat(tables, names=[*keys, "bin"])).droplevel("bin")

    def _keys(self, columns: tuple[str, ...]) -> list[str]:
        for name in columns:
            if name not in self.cells.columns:
                raise InputError(unknown("column", name, self.cells.columns))
        return list(dict.fromkeys(["model", *columns]))

    def _in_order(self, table: pd.DataFrame) -> pd.DataFrame:
        """Models as they were given, and everything else ascending."""
        return table.sort_index().loc[list(self.fits["model"].unique())]

    def __repr__(self) -> str:
        origins = ", ".join(f"{origin:g}" for origin in self.fits["origin"].unique())
        table = self.scores.drop(columns=["below", "above"]).dropna(axis=1, how="all").rename_axis(None)
        title = f"Backtest: fitted up to {origins}; horizons 1 to {self.cells['horizon'].max()}; 95% intervals"
        cells = f"{title}\n{table.to_string(float_format='{:.4g}'.format)}"
        return "\n\n".join([cells, *describe_quantities(self.quantity_scores("horizon"), self.quantity_notes)])
