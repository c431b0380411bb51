"""Figures 7.1 and 7.2 of Girosi and King (2008), for any search and any baseline."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from inlapy.plots import canvas
from inlapy.support.arrays import Floats


def scatter_matrix(table: pd.DataFrame, targets: pd.Series, best: pd.Series) -> Figure:
    """Each measure against each sd that varies and each measure before it."""
    measures = list(table.columns[table.columns.get_loc("sd") :])
    across = [name for name in table.columns[: -1 if len(measures) > 1 else None] if table[name].nunique() > 1]
    across = across or list(table.columns[:1])
    figure = canvas.Plot(figsize=(1.15 * len(across) + 1.6, 1.15 * len(measures) + 1.2), dpi=110, layout="constrained")
    grid = figure.subplots(len(measures), len(across), sharex="col", sharey="row", squeeze=False)
    for (row, place), axes in np.ndenumerate(grid):
        x, y = across[place], measures[row]
        if x in measures[row:]:
            axes.set_visible(False)
            continue
        # Logarithms are plotted on plain axes, which draw many times faster than logarithmic ones.
        axes.plot(_log(table[x]), _log(table[y]), ".", color=canvas.BLUE, markersize=2.5, alpha=0.4, rasterized=True)
        for name, line in ((x, axes.axvline), (y, axes.axhline)):
            if name in targets:
                line(_log(targets[name]), color=canvas.ORANGE, linewidth=1)
        axes.plot(_log(best[x]), _log(best[y]), "k+", markersize=8, markeredgewidth=1.5)
        axes.set(xlabel=canvas.short(x) * (row == len(measures) - 1), ylabel=y * (place == 0))
    for axes in grid.flat:
        _power_ticks(axes)
    caption = (
        "Each dot is a prior on the grid, the cross is the best found, and lines are targets. Scales are logarithmic."
    )
    return canvas.finish(figure, caption)


def _log(values: pd.Series) -> Floats:
    """A measure that the prior holds at 0 is left out."""
    return np.log10(np.where(values > 1e-12, values, np.nan))


def _power_ticks(axes: Axes) -> None:
    for axis in (axes.xaxis, axes.yaxis):
        low, high = 10 ** np.array(axis.get_view_interval())
        wide = LogLocator(numticks=4) if high > 100 * low else LogLocator(subs=(1, 2, 5))
        locator = wide if high > 5 * low else MaxNLocator(3, steps=[1, 2, 5, 10])
        ticks = np.asarray(locator.tick_values(low, high))
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        axis.set_ticks(np.log10(ticks[:: 1 + (len(ticks) > 4)]))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda power, _: f"{10**power:.4g}"))


def histograms(changes: dict[str, Floats], targets: pd.Series) -> Figure:
    figure, panels = canvas.panels(len(targets))
    for axes, (name, target) in zip(panels, targets.items(), strict=True):
        axes.hist(changes[name][~np.isnan(changes[name])], bins=30, color=canvas.BLUE)
        axes.axvline(target, color=canvas.ORANGE)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        canvas.title(axes, f"{name} = {target:.3g}")
    return canvas.finish(
        figure, "Counts of the absolute differences in log rates behind each target, which is the line."
    )
