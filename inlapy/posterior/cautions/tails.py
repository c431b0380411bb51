"""Means and sds that a heavy tail keeps us from estimating, and the note that says so."""

import numpy as np
import pandas as pd

from inlapy.latent.levels import label_text
from inlapy.support.arrays import Floats, Integers

# What a tail leaves without an estimate.
NOTHING, SD, MEAN_AND_SD = 0, 1, 2
# A Pareto tail has no variance from the first shape. From the second, no feasible number of draws settles its mean
# (Vehtari, Simpson, Gelman, Yao and Gabry, 2024).
SD_SHAPE = 0.5
MEAN_SHAPE = 0.7
# With fewer draws the tail has under 20, and its shape is noise.
FEWEST_DRAWS = 100
# A fitted shape has an error of about 0.1, so among many rows some pass a limit by chance. A tail counts only if it
# also gives the sd at least this relative Monte Carlo error.
SD_ERROR = 0.1
# The lognormals whose draws have the two shapes have log sds of about 1.5 and 2.1. The first has an sd of half the
# width of its 95% interval, and the second a mean of nine times its median.
SD_OVER_WIDTH = 0.5
MEAN_OVER_MEDIAN = 9
GRID_POINTS = 40


def pareto_shape(exceedances: Floats) -> Floats:
    """The shape k of a generalised Pareto distribution, for each row of sorted, positive values.

    Zhang and Stephens (2009): given b = -k / scale, k is the mean of log(1 - b x). b is averaged over a grid, with
    weights from that profile likelihood.
    """
    count = exceedances.shape[1]
    steps = 1 - np.sqrt(GRID_POINTS / (np.arange(GRID_POINTS) + 0.5))
    grid = 1 / exceedances[:, -1] + steps[:, None] / (3 * exceedances[:, count // 4])
    shapes = np.array([np.log1p(-b[:, None] * exceedances).mean(axis=1) for b in grid])
    likelihood = count * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(likelihood - likelihood.max(axis=0))
    b = (weights * grid).sum(axis=0) / weights.sum(axis=0)
    return np.log1p(-b[:, None] * exceedances).mean(axis=1)


def lost_in_draws(draws: Floats) -> Integers:
    """For each row of n draws, by the Pareto shape of the 3 sqrt(n) that lie furthest from the median."""
    count, lost = draws.shape[1], np.full(len(draws), NOTHING)
    if count < FEWEST_DRAWS:
        return lost
    with np.errstate(all="ignore"):
        squares = (draws - draws.mean(axis=1, keepdims=True)) ** 2
        variances = squares.mean(axis=1)
        is_steady = squares.std(axis=1) / np.sqrt(count) <= 2 * SD_ERROR * variances
        doubtful = np.flatnonzero(~is_steady)
        if len(doubtful):
            shapes = _tail_shapes(draws[doubtful])
            lost[doubtful] = np.select([shapes > MEAN_SHAPE, shapes > SD_SHAPE], [MEAN_AND_SD, SD], NOTHING)
    lost[np.isinf(draws).any(axis=1) | np.isinf(variances)] = MEAN_AND_SD
    return lost


def _tail_shapes(draws: Floats) -> Floats:
    count = draws.shape[1]
    distances = np.abs(draws - np.median(draws, axis=1, keepdims=True))
    tail = np.sort(distances, axis=1)[:, -int(min(count / 5, 3 * np.sqrt(count))) - 1 :]
    # Small counts have ties, and so no shape and no heavy tail.
    return pareto_shape(tail[:, 1:] - tail[:, :1])


def lost_in_summaries(mean: Floats, sd: Floats, low: Floats, median: Floats, high: Floats) -> Integers:
    """The same verdict for moments that come from a formula, and so also from tails that no draw would reach."""
    is_wide = (high > low) & ~(sd <= SD_OVER_WIDTH * (high - low))
    is_far = ~(mean <= high) | ((low >= 0) & (mean > MEAN_OVER_MEDIAN * median))
    return np.select([is_wide & is_far, is_wide], [MEAN_AND_SD, SD], NOTHING)


def tail_notes(what: str, lost: Integers, keys: pd.DataFrame, median: str = "q50") -> list[str]:
    """One sentence or none. `keys` label the rows, and `median` is the column to use instead."""
    if not lost.any():
        return []
    means, sds = int((lost == MEAN_AND_SD).sum()), int((lost >= SD).sum())
    extent = f"the sd in {sds:,} of {len(lost):,} rows"
    if means:
        extent = f"the mean in {means:,} and {extent}"
    place = int(lost.argmax())
    first = ", ".join(f"{name} {label_text(keys[name].iloc[place])}" for name in keys.columns)
    example = f", as at {first}" if first else ""
    return [
        f"For {what}, a heavy tail leaves no estimate of {extent}{example}. Use the median, {median}, and the interval."
    ]
