"""Pearson residuals."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from inlapy.mortality.populations import number_populations, population_columns, population_names
from inlapy.plots import canvas
from inlapy.plots.wording import events_of, has_periods
from inlapy.posterior.fit import Fit, internals
from inlapy.posterior.future import time_column
from inlapy.posterior.internals import Response
from inlapy.support.arrays import Floats
from inlapy.support.threads import quiet_numerics

# The same on every figure, so that fits can be compared by eye.
LIMIT = 4.0
LABEL = "Pearson residual"


def residuals(fit: Fit, *, populations: Any = None, time: str = "year", given_error: bool = False) -> Figure:
    """(y - E y) / sd(y) by age and year, a heat map for each population. Other tables get it against E y.

    A row effect would absorb the very patterns that are looked for, so it counts in sd(y) and not in
    E y. `given_error=True` puts it in E y instead.
    """
    response, table = internals(fit).response(), fit.data
    with quiet_numerics():
        mean, variance = internals(fit).response_moments(given_error)
        values = (response.values - mean) / np.sqrt(variance)
    time = time_column(internals(fit).model, time)
    axes = [name for name in (time, "age") if name in table.columns and table[name].nunique() > 1]
    columns = population_columns(fit, axes)
    if not axes or len(axes) + len(columns) < 2 or table.duplicated([*axes, *columns]).any():
        return _scatter(mean, values, response, events_of(fit) if response.is_count else response.name)
    codes, labels = number_populations(table, columns)
    names = population_names(labels)
    if len(axes) == 2:
        shown, cut = canvas.choose(names, populations, "population")
        maps = [(names[population], codes == population) for population in shown]
        up = table["age"]
    else:
        shown, cut = canvas.choose(names, populations, "population", len(names))
        maps = [("", np.isin(codes, shown))]
        up = pd.Series(np.array(names, dtype=object)[codes], table.index, name=", ".join(columns))
    figure, panels = canvas.panels(len(maps), size=(3.2, 2.7), share="xy")
    for panel, (name, rows) in zip(panels, maps, strict=True):
        # Every panel has the cells of the whole table, so that what a population lacks is grey.
        order = np.argsort(rows, kind="stable") if len(axes) == 2 else np.flatnonzero(rows)
        own = np.where(rows, values, np.nan)[order]
        mesh = canvas.heat_map(panel, table[axes[0]].iloc[order], up.iloc[order], own, LIMIT)
        canvas.title(panel, name)
        if axes[0] == time and has_periods(table, time):
            canvas.time_ticks(panel, table, time, centred=True)
    figure.colorbar(mesh, ax=panels, label=LABEL, extend="both", aspect=30, shrink=1 if len(maps) < 4 else 0.6)
    grey = " Grey cells have no exact count." if np.isnan(values).any() else ""
    return canvas.finish(figure, f"Red is more than the model expects, and blue is less.{grey}{cut}")


def _scatter(mean: Floats, values: Floats, response: Response, name: str) -> Figure:
    figure, (axes,) = canvas.panels(1)
    axes.plot(mean, values, "o", color=canvas.BLUE, markersize=3, alpha=0.6, mew=0, rasterized=len(mean) > 5000)
    for level in (-2, 0, 2):
        axes.axhline(level, color=canvas.GREY, linewidth=0.6, linestyle=":" if level else "-")
    positive = mean[mean > 0]
    if response.is_count and len(positive) and positive.max() > 100 * positive.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
    axes.set(xlabel=f"expected {canvas.short(name)}", ylabel=LABEL)
    return canvas.finish(figure)
