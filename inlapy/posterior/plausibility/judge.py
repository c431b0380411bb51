"""Judge the forecast that some rows are part of, and warn of it once."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.posterior.cautions.notes import warn_user
from inlapy.posterior.future import future_rows, needed_columns, time_column
from inlapy.posterior.joint_draws import JointDraws
from inlapy.posterior.plausibility import breaks, rules, wording
from inlapy.posterior.plausibility.outlook import DRAWS, Collector, Outlook
from inlapy.posterior.plausibility.panel import Panel, Population, find_time, has_rates
from inlapy.posterior.prediction import Prediction
from inlapy.support.arrays import Integers
from inlapy.support.threads import quiet_numerics

HEADING = "Do not publish this forecast as it stands."

_is_suspended = ContextVar("is_suspended", default=False)


@contextmanager
def unjudged() -> Iterator[None]:
    """For forecasts that have been judged already, or are made only to be scored."""
    token = _is_suspended.set(True)
    try:
        yield
    finally:
        _is_suspended.reset(token)


def warn_of(sentences: list[str]) -> None:
    if sentences:
        warn_user("\n".join([HEADING, *sentences]))


class Judge:
    """Of one fit's forecasts."""

    def __init__(self, draws: JointDraws, seed: int, named: Mapping[str, Any] | None) -> None:
        self.draws = draws
        self.model = draws.approximation.model
        self.seed = seed
        self.model_name = named["name"] if named else None
        self._panels: dict[str, Panel] = {}
        self._last_outlooks: dict[tuple[str, bytes], list[Outlook]] = {}

    def warn(self, rows: pd.DataFrame, time: str | None = None) -> bool:
        """One warning with every sentence. Returns whether the rows were judged and passed."""
        if _is_suspended.get():
            return False
        warn_of(sentences := self.sentences(rows, time))
        return not sentences

    def sentences(self, rows: pd.DataFrame, time: str | None = None) -> list[str]:
        """What cannot be believed in the forecast of the rows' populations, up to the rows' last period."""
        if not self.model.likelihood.observed.any() or not has_rates(self.model):
            return []
        time = time_column(self.model, time) if time else find_time(self.model, rows)
        if time is None:
            return []
        if time not in self._panels:
            self._panels[time] = Panel(self.draws.approximation, time)
        panel = self._panels[time]
        times = panel.timeline.numbers(rows)
        if len(panel.axis.values) < 2 or not (times > panel.last).any():
            return []
        with quiet_numerics():
            end = float(np.nanmax(times))
            outlooks = self.outlooks(panel, rows[times > panel.last], min(end, rules.furthest(panel)))
            findings = [*breaks.on_periods(panel)]
            findings += [finding for outlook in outlooks for finding in breaks.on_table(outlook.population, panel)]
            findings += [finding for outlook in outlooks for finding in rules.on_outlook(outlook, panel)]
            return wording.sentences([*findings, *rules.on_horizon(panel, end)], panel, self.model_name)

    def outlooks(self, panel: Panel, asked: pd.DataFrame, end: float) -> list[Outlook]:
        """Of each population that was asked about, up to `end`. A script asks several times, so the last are kept."""
        rows = _whole_forecast(panel, asked, end)
        schedules = _schedules(panel, rows, _populations_in(panel, asked), end)
        if not schedules:
            return []
        rows = rows.iloc[np.concatenate([own.places for own in schedules])].reset_index(drop=True)
        read = list(dict.fromkeys([panel.time, *panel.keys, *needed_columns(self.model)]))
        key = panel.time, pd.util.hash_pandas_object(rows[read]).to_numpy().tobytes()
        if (found := self._last_outlooks.get(key)) is None:
            try:
                prediction = Prediction(self.model, self.draws.usual().first(DRAWS), self.seed, rows)
            except InputError:
                # The caller's own rows may be fewer, and must not fail because the whole forecast cannot be made.
                return []
            found = _collect(panel, schedules, prediction)
            self._last_outlooks = {key: found}
        return found


@dataclass(frozen=True)
class _Schedule:
    """One population in one period. `places` are the rows of its series."""

    population: Population
    time: float
    places: Integers


def _schedules(panel: Panel, rows: pd.DataFrame, populations: list[Population], end: float) -> list[_Schedule]:
    """In order of time, those for which every series has a row."""
    times, series = panel.timeline.numbers(rows), panel.series_of(rows)
    kept = np.flatnonzero((times > panel.last) & (times <= end) & (series >= 0))
    periods, period_of = np.unique(times[kept], return_inverse=True)
    places = np.full((len(periods), len(panel.labels)), -1)
    places[period_of, series[kept]] = kept
    schedules = [
        _Schedule(population, period, own[population.series])
        for period, own in zip(periods, places, strict=True)
        for population in populations
    ]
    return [schedule for schedule in schedules if (schedule.places >= 0).all()]


def _collect(panel: Panel, schedules: list[_Schedule], prediction: Prediction) -> list[Outlook]:
    collectors = {population: Collector(population) for population in panel.populations}
    sizes = [len(own.places) for own in schedules]
    offsets = np.split(prediction.offsets[:, :1], np.cumsum(sizes)[:-1])
    for own, eta, offset in zip(schedules, prediction.runs(sizes), offsets, strict=True):
        collectors[own.population].add(own.time, panel.rate(eta, offset))
    return [collector.outlook() for collector in collectors.values() if collector.times]


def _whole_forecast(panel: Panel, asked: pd.DataFrame, end: float) -> pd.DataFrame:
    """Every series in every period up to `end`. Where that needs covariates, only the rows that were asked for."""
    periods = round((end - panel.axis.values[-1]) / panel.axis.last_step)
    parts = [panel.model.frame.table[panel.times > panel.last]]
    try:
        parts += [future_rows(panel.model, periods, panel.time, None)] if periods > 0 else []
    except InputError:
        parts += [asked]
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


def _populations_in(panel: Panel, asked: pd.DataFrame) -> list[Population]:
    series = panel.series_of(asked)
    return [own for own in panel.populations if (series < 0).all() or np.isin(own.series, series).any()]
