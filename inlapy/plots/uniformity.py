"""The histogram of the probability integral transform."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.special import bdtr

from inlapy.errors import DataError, InputError, is_whole
from inlapy.plots import canvas
from inlapy.support.arrays import Floats

COLUMNS = ("pit", "pit_below", "flag")
# The range of a row whose PIT is one point, as a continuous response's is.
LEAST_RANGE = 1e-12


def pit(table: pd.DataFrame, *, bins: int = 10) -> Figure:
    """The histogram of the PIT in a table from `Fit.leave_out`, without its flagged rows. A good model's is flat.

    A count is spread evenly from `pit_below` to `pit` (Czado, Gneiting and Held, 2009), or small ones would pile up.
    """
    if not isinstance(table, pd.DataFrame) or not set(COLUMNS) <= set(table.columns):
        raise InputError("Give the table that fit.leave_out() returns.")
    if not is_whole(bins, 2):
        raise InputError(f"The number of bins must be a whole number of at least 2, not {bins!r}.")
    used = table[~table["flag"] & table["pit"].notna()]
    if used.empty:
        raise DataError("Every row is flagged or has no response, so there is no PIT to draw.")
    edges = np.linspace(0, 1, bins + 1)
    heights = bins * _shares(used["pit_below"].to_numpy(), used["pit"].to_numpy(), edges)
    limits = np.searchsorted(bdtr(np.arange(len(used) + 1), len(used), 1 / bins), [0.025, 0.975]) * bins / len(used)
    figure, (axes,) = canvas.panels(1)
    axes.bar(edges[:-1], heights, 1 / bins, align="edge", color=canvas.BLUE, edgecolor="white", alpha=0.8)
    for level, style in ((limits[0], ":"), (1, "-"), (limits[1], ":")):
        axes.axhline(level, color=canvas.GREY, linewidth=0.9, linestyle=style)
    axes.set(xlim=(0, 1), xlabel="probability integral transform", ylabel="density")
    flagged = f" Flagged rows, {table['flag'].sum():,} of them, are left out." if table["flag"].any() else ""
    caption = "A U means that predictions are too narrow, and a hump too wide. By chance, about 95% of bars end"
    return canvas.finish(figure, f"{caption} between the dotted lines.{flagged}")


def _shares(low: Floats, high: Floats, edges: Floats) -> Floats:
    below = np.clip((edges[1:-1, None] - low) / np.maximum(high - low, LEAST_RANGE), 0, 1).mean(axis=1)
    return np.diff(below, prepend=0, append=1)
