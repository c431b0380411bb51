"""A fit's rate over time in one line, and the small picture of it in a batch's index."""

from typing import Any

import numpy as np
import pandas as pd

from inlapy.mortality.populations import number_populations, population_columns
from inlapy.plots.wording import period_labels
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.plausibility.judge import unjudged
from inlapy.posterior.row_tables import COLUMNS
from inlapy.posterior.timeline import after_last_observation

# Enough for a band that is a few dozen pixels high.
DRAWS = 400
WIDTH, HEIGHT, MARGIN = 140, 36, 2

Trend = dict[str, Any]


def standardised_trend(rates: pd.DataFrame | None) -> Trend | None:
    """From a named model's table of standardised rates, if it is of one population."""
    if rates is None or rates["year"].duplicated().any():
        return None
    summaries = {"low": rates["q025"], "middle": rates["q50"], "high": rates["q975"]}
    if not np.isfinite(list(summaries.values())).all():
        return None
    trend = {name: [float(f"{value:.4g}") for value in values] for name, values in summaries.items()}
    last = float(rates["year"][~rates["forecast"]].max())
    return {"time": rates["year"].tolist(), "last": last, "periods": period_labels(rates.iloc[[0, -1]]), **trend}


def overall_trend(fit: Fit, time: str, forecast: pd.DataFrame | None) -> Trend | None:
    """The median and 95% interval of sum_s w_s rate_st, from joint draws. None if the table has no such time column.

    A series s is an age in a population. Its weight is its share of the exposure over the fitted years, so an
    ageing population does not show as a trend. A period that lacks some series is left out.
    """
    table = fit.data
    if time not in table.columns or table[time].dtype.kind not in "iuf" or table[time].nunique() < 2:
        return None
    parts = [table] if forecast is None else [table, forecast.drop(columns=COLUMNS)]
    with unjudged():
        rates = np.hstack([fit.sample(DRAWS, None if own is table else own).rate.to_numpy() for own in parts])
    rows = pd.concat(parts, ignore_index=True)
    keys = population_columns(fit, [time])
    if not set(keys) <= set(parts[-1].columns):
        return None
    series = pd.Series(number_populations(rows, keys)[0])
    exposure = np.nan_to_num(internals(fit).response().exposure)
    weights = np.bincount(series[: len(table)], exposure, minlength=series.max() + 1)
    cells = pd.DataFrame(rates.T).groupby([rows[time], series]).mean()
    weighted = cells.mul(weights[cells.index.get_level_values(1)] / weights.sum(), axis=0).groupby(level=0)
    totals = weighted.sum()[weighted.size() == len(weights)]
    if len(totals) < 2 or not np.isfinite(totals.to_numpy()).all():
        return None
    quantiles = np.quantile(totals, [0.025, 0.5, 0.975], axis=1)
    low, middle, high = ([float(f"{value:.4g}") for value in own] for own in quantiles)
    last = float(table[time][~after_last_observation(internals(fit).model, time)].max())
    return {"time": totals.index.tolist(), "last": last, "low": low, "middle": middle, "high": high}


def sparkline(trend: Trend) -> dict[str, Any]:
    """SVG points. The scale starts at 0, so a flat series looks flat. `change` is for sorting."""
    time, low, middle, high = (np.array(trend[name], dtype=float) for name in ("time", "low", "middle", "high"))
    bottom = min(0, low.min())
    # A very wide band is cut off, so that it does not flatten the line.
    top = min(high.max(), 2 * middle.max() - bottom) if middle.max() > 0 else high.max()

    def points(times: np.ndarray, values: np.ndarray) -> str:
        across = MARGIN + (WIDTH - 2 * MARGIN) * (times - time[0]) / (time[-1] - time[0])
        down = HEIGHT - MARGIN - (HEIGHT - 2 * MARGIN) * (values - bottom) / (top - bottom or 1)
        return " ".join(f"{x:.0f},{max(y, 0):.1f}" for x, y in zip(across, down, strict=True))

    past = max(1, int((time <= trend["last"]).sum()))
    first, last = trend.get("periods", (f"{time[0]:g}", f"{time[-1]:g}"))
    return {
        "width": WIDTH,
        "height": HEIGHT,
        "band": points(np.r_[time, time[::-1]], np.r_[high, low[::-1]]),
        "fitted": points(time[:past], middle[:past]),
        "forecast": points(time[past - 1 :], middle[past - 1 :]),
        "change": (middle[-1] - middle[0]) / (abs(middle[0]) or 1),
        "label": f"{middle[0]:.3g} in {first}, {middle[-1]:.3g} in {last}",
    }


def trend_change(trend: Trend | None) -> dict[str, Any]:
    """The projected change in the rate, for a fit that has no table to give it. It is keyed as `projected_changes`."""
    if trend is None or trend["time"][-1] <= trend["last"] or trend["last"] not in trend["time"]:
        return {}
    base = trend["middle"][trend["time"].index(trend["last"])]
    if base <= 0:
        return {}
    start, end = f"{trend['last']:g}", f"{trend['time'][-1]:g}"
    change = {"change": 100 * (trend["middle"][-1] / base - 1), "start": start, "end": end, "age": "", "interval": ""}
    return {"standardised_rates": change}
