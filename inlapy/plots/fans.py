"""Fitted and forecast rates over the observations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from inlapy.errors import DataError, InputError
from inlapy.latent.levels import label_text
from inlapy.mortality.populations import number_populations, population_columns, population_names
from inlapy.plots import canvas
from inlapy.plots.wording import events_of
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.future import time_column
from inlapy.posterior.internals import Response
from inlapy.posterior.joint_draws import usual_count
from inlapy.posterior.plausibility.judge import unjudged
from inlapy.posterior.timeline import after_last_observation
from inlapy.support.arrays import Floats
from inlapy.support.tables import as_pandas

RATES = ["rate_q025", "rate_q50", "rate_q975"]
INNER = {"q10": 0.1, "q90": 0.9, "q25": 0.25, "q75": 0.75}


@dataclass(frozen=True)
class _Scale:
    label: str
    factor: float
    is_log: bool


def forecast(
    fit: Fit,
    forecast: pd.DataFrame | int | None = None,
    *,
    ages: Any = None,
    populations: Any = None,
    time: str = "year",
    events: str | None = None,
) -> Figure:
    """Fan charts of the rates: a panel for each of some ages, or for each population with its ages in colour.

    `forecast` is the table from `fit.forecast`, or a number of periods; without it only the fitted years are drawn.
    A table that does not run over `time` gets its observed rates against its fitted ones. `events` is the word for
    what is counted, such as "cases".
    """
    response, table = internals(fit).response(), fit.data
    scale = _scale(response, events or events_of(fit))
    time = time_column(internals(fit).model, time)
    if time not in table.columns or canvas.along(table[time]).dtype.kind not in "iufM" or table[time].nunique() < 2:
        if forecast is not None or (time != "year" and time not in table.columns):
            raise InputError(f"The fitted table has no column {time!r} of several times. Name one with time=.")
        return _against_fitted(fit, response, scale)
    has_age = "age" in table.columns and time != "age"
    columns = population_columns(fit, [time, "age"] if has_age else [time])
    with unjudged():
        future = _future(fit, forecast, time, [time, *columns, *["age"] * has_age])
        rows = pd.concat([fit.fitted(), *future], ignore_index=True)
    internals(fit).judge.warn(rows, time)
    codes, labels = number_populations(rows, columns)
    names = population_names(labels)
    shown, cut = canvas.choose(names, populations, "population")
    cells = rows[RATES].assign(time=canvas.along(rows[time]), population=codes, age=rows["age"] if has_age else 0)
    is_future = np.ones(len(rows), dtype=bool)
    is_future[: len(table)] = after_last_observation(internals(fit).model, time)
    cells = cells.assign(observed=pd.Series(response.rates), is_future=is_future)
    age_names = _ages(table, response, ages, 6 if len(shown) == 1 else 4) if has_age else {0: ""}
    cells = cells[cells["population"].isin(shown) & cells["age"].isin(list(age_names))]
    cells = cells.join(_inner_quantiles(fit, rows.loc[cells.index[cells["is_future"]]]))
    figure = _draw(cells.sort_values("time", kind="stable"), {p: names[p] for p in shown}, age_names, scale)
    for axes in figure.axes:
        canvas.time_ticks(axes, rows, time)
    fans = "; the forecast has 50%, 80% and 95% intervals" if is_future.any() else ""
    zeros = " Ticks at the foot mark counts of zero." if scale.is_log and (cells["observed"] == 0).any() else ""
    return canvas.finish(figure, f"Points are observed. Lines are medians with 95% intervals{fans}.{zeros}{cut}")


def _scale(response: Response, events: str) -> _Scale:
    name = canvas.short(events if response.is_count else response.name, 44)
    if not response.is_count or not response.has_exposure:
        return _Scale(name, 1.0, False)
    if response.family == "binomial":
        return _Scale(f"probability of {name}", 1.0, bool(np.nanmedian(response.rates) < 0.1))
    # Where the exposure is an expected count the rate is a ratio near 1.
    small = np.nansum(response.values) < 0.2 * response.exposure[~np.isnan(response.values)].sum()
    return _Scale(f"{name} per 100,000", 1e5, True) if small else _Scale(f"{name} / exposure", 1.0, True)


def _future(fit: Fit, forecast: pd.DataFrame | int | None, time: str, keys: list[str]) -> list[pd.DataFrame]:
    if forecast is None:
        return []
    forecast = as_pandas(forecast)
    if not isinstance(forecast, pd.DataFrame):
        return [fit.forecast(forecast, time)]
    for name in (*keys, *RATES):
        if name not in forecast.columns:
            raise DataError(f"The forecast has no column {name!r}. Give the table from fit.forecast.")
    return [forecast]


def _ages(table: pd.DataFrame, response: Response, wanted: Any, count: int) -> dict[Any, str]:
    """The wanted ages, or some that are spread over those with enough events to show a trend, with their labels."""
    events = pd.Series(response.values, table.index).groupby(table["age"].to_numpy()).mean()
    ages = events.index.tolist()
    if wanted is not None:
        ages = [ages[place] for place in canvas.choose([label_text(age) for age in ages], wanted, "age")[0]]
    else:
        if response.is_count and (enough := events >= min(2, events.median())).sum() >= count:
            ages = events.index[enough].tolist()
        ages = [ages[place] for place in np.unique(np.linspace(0, len(ages) - 1, count).round().astype(int))]
    if "age_width" not in table.columns or table["age"].dtype.kind not in "iuf":
        return {age: label_text(age) for age in ages}
    widths = table.groupby("age")["age_width"].max()
    ends = {age: "+" if np.isinf(widths[age]) else f"-{age + widths[age] - 1:g}" for age in ages}
    return {age: f"{age:g}{ends[age] if widths[age] > 1 else ''}" for age in ages}


def _inner_quantiles(fit: Fit, rows: pd.DataFrame) -> pd.DataFrame:
    """A forecast's table holds only the 95% interval."""
    if rows.empty:
        return pd.DataFrame(columns=list(INNER), dtype=float)
    with unjudged():
        rates = fit.sample(usual_count(internals(fit).model), rows).rate
    return rates.quantile(list(INNER.values())).T.set_axis(list(INNER), axis=1)


def _draw(cells: pd.DataFrame, populations: dict[int, str], ages: dict[Any, str], scale: _Scale) -> Figure:
    by_age = len(populations) == 1
    figure, axes = canvas.panels(len(ages) if by_age else len(populations), share="x" if by_age else "xy")
    colours = {age: canvas.COLOURS[0 if by_age else place % len(canvas.COLOURS)] for place, age in enumerate(ages)}
    for panel, (population, name) in enumerate(populations.items()):
        for place, (age, label) in enumerate(ages.items()):
            own = axes[place if by_age else panel]
            _fan(own, cells[(cells["population"] == population) & (cells["age"] == age)], colours[age], scale)
            canvas.title(own, ", ".join(filter(None, (name, f"age {label}" if by_age and label else ""))))
    for own in axes:
        if scale.is_log and np.isfinite(own.dataLim.minposy):
            canvas.log_scale(own)
    figure.supylabel(scale.label, fontsize=9)
    if not by_age and any(ages.values()):
        canvas.key(figure, [(label, colours[age]) for age, label in reversed(ages.items())], "age")
    return figure


def _fan(axes: Axes, cells: pd.DataFrame, colour: str, scale: _Scale) -> None:
    cells = cells.assign(**{name: scale.factor * cells[name] for name in (*RATES, *INNER, "observed")})
    future = cells[cells["is_future"]]
    canvas.band(axes, cells["time"].to_numpy(), cells, colour, "rate_")
    for low, high in (("q10", "q90"), ("q25", "q75")) if len(future) else ():
        axes.fill_between(future["time"], future[low], future[high], color=colour, alpha=0.2, linewidth=0)
    if 0 < len(future) < len(cells):
        axes.axvline(cells["time"][~cells["is_future"]].max(), color=canvas.MISSING, linewidth=0.7, zorder=0)
    _points(axes, cells["time"].to_numpy(), cells["observed"].to_numpy(), colour, scale.is_log)


def _points(axes: Axes, x: Floats, observed: Floats, colour: str, is_log: bool) -> None:
    zero = (observed == 0) & is_log
    axes.plot(x[~zero], observed[~zero], "o", color=colour, markersize=3.2, markerfacecolor="white", mew=0.8)
    if zero.any():
        foot = axes.get_xaxis_transform()
        axes.plot(x[zero], np.full(zero.sum(), 0.02), "|", color=colour, markersize=4, transform=foot)


def _against_fitted(fit: Fit, response: Response, scale: _Scale) -> Figure:
    fitted = scale.factor * fit.fitted()[RATES]
    order, ranks = np.argsort(fitted["rate_q50"].to_numpy(), kind="stable"), np.arange(1, len(fitted) + 1)
    figure, (axes,) = canvas.panels(1)
    canvas.band(axes, ranks, fitted.iloc[order], canvas.BLUE, "rate_")
    _points(axes, ranks, scale.factor * response.rates[order], canvas.GREY, scale.is_log)
    axes.set(xlabel="rows, in order of their fitted value", ylabel=scale.label)
    canvas.whole_ticks(axes.xaxis)
    if scale.is_log:
        canvas.log_scale(axes)
    return canvas.finish(figure, "Points are observed. The line is the median, with its 95% interval.")
