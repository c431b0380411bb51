"""The column that a forecast continues, which holds numbers or dates."""

from functools import cached_property

import numpy as np
import pandas as pd

from inlapy.errors import DataError
from inlapy.formula.dates import Calendar, holds_dates, written_like
from inlapy.formula.frame import Frame, tidy_numbers
from inlapy.latent.levels import Axis, label_text
from inlapy.lgm.model import Model
from inlapy.support.arrays import Booleans, Floats


def after_last_observation(model: Model, time: str) -> Booleans:
    """The empty rows with which a table asks for its own forecast, as is the custom in R-INLA."""
    timeline = Timeline(model.frame, time)
    return timeline.fitted > timeline.last(model.likelihood.observed)


class Timeline:
    """Dates are counted in the days, weeks or months of the fitted table. Numbers stand for themselves."""

    def __init__(self, frame: Frame, name: str) -> None:
        self.name = name
        self.column = frame.column(name)
        self.calendar = Calendar.of(frame.date_column(name)) if holds_dates(self.column) else None
        self.fitted = self.numbers(frame.table)

    def numbers(self, rows: pd.DataFrame) -> Floats:
        if self.calendar is None:
            return tidy_numbers(Frame(rows).numeric_column(self.name))
        return self.calendar.count(Frame(rows).date_column(self.name))

    def last(self, is_observed: Booleans) -> float:
        """The time after which rows are a forecast. In a table without observations, that is its end."""
        seen = self.fitted[is_observed & ~np.isnan(self.fitted)]
        return float(np.nanmax(seen if len(seen) else self.fitted))

    @cached_property
    def axis(self) -> Axis:
        return Axis.of(self.fitted, self.name)

    def following(self, periods: int) -> np.ndarray | pd.api.extensions.ExtensionArray:
        """The next periods, in the type and the spelling of the fitted column."""
        if len(self.axis.values) < 2:
            raise DataError(f"The table has one value of {self.name!r}, so the length of a period is not known.")
        later = self.axis.following(periods)
        if self.calendar is None:
            return later.astype(np.int64) if self.column.dtype.kind in "iu" else later
        if self.axis.step is None:
            raise DataError(
                f"The dates in {self.name!r} are not evenly spaced, so the next ones are not known. Give each week or "
                "month the same day, or give the rows that you want to predict()."
            )
        return written_like(self.column, self.calendar.dates(later)).array

    def aligned(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With each date written as the fitted table writes the week or the month that holds it."""
        if self.calendar is None:
            return rows
        dates = Frame(rows).date_column(self.name)
        unit = Calendar.of(dates).unit
        if len(np.unique(dates)) > 2 and unit != self.calendar.unit:
            raise DataError(f"The future table goes in {unit}s, but the fitted one in {self.calendar.unit}s.")
        dates = self.calendar.dates(self.calendar.count(dates))
        return rows.assign(**{self.name: written_like(self.column, dates).array})

    def text(self, number: float) -> str:
        return label_text(number if self.calendar is None else self.calendar.dates(np.array(number)))
