"""What a backtest found."""

from dataclasses import dataclass, field

import pandas as pd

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


@dataclass(frozen=True, repr=False)
class Backtest:
    """`cells` has a row for each model, origin and scored row of the table; `fits` has one for each model and origin.

    An origin is the last period that a fit saw, and a horizon counts the periods after it. Every summary is a plain
    mean over cells. `below` and `above` are the shares of observations outside the 95% interval on each side.
    """

    cells: pd.DataFrame
    fits: pd.DataFrame
    notes: list[str] = field(default_factory=list)

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each model. `reliable` is whether every one of its fits was."""
        return self.by().join(self.fits.groupby("model")["reliable"].all())

    @property
    def by_horizon(self) -> pd.DataFrame:
        return self.by("horizon")

    def by(self, *columns: str) -> pd.DataFrame:
        """The scores for each model and each value of these columns, as in by("age") or by("origin", "region")."""
        cells = self.cells.assign(pit_mean=(self.cells["pit_low"] + self.cells["pit_high"]) / 2)
        groups = cells.groupby(self._keys(columns), sort=False, dropna=False, observed=True)
        means = groups[list(MEANS.values())].mean().set_axis(list(MEANS), axis=1)
        return self._in_order(means.assign(cells=groups.size()))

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
        return f"{title}\n{table.to_string(float_format='{:.4g}'.format)}"
