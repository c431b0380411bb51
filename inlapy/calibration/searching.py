"""The search over sds for a prior that meets the targets (section 7.6)."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from inlapy.calibration.prior import SmoothPrior, positive
from inlapy.calibration.result import Calibration
from inlapy.errors import InputError, unknown
from inlapy.lgm.named import NamedModel
from inlapy.support import progress
from inlapy.support.arrays import Floats

# Wider than the book's 0.01 to 2, since a log trend's sd is large where the trend cancels most of it.
RANGE = (0.01, 20.0)
DEFAULT_POINTS, MOST_POINTS = 1024, 100_000
# The search goes on from this many of the grid's best points, as a penalty that others outweigh has no gradient.
STARTS = 4


def search(
    model: str | NamedModel,
    data: pd.DataFrame,
    targets: Mapping[str, float] | pd.Series,
    *,
    grid: Mapping[str, float | Sequence[float]] | None = None,
    tolerance: float = 0.1,
    refine: bool = True,
    **options: Any,
) -> Calibration:
    """Find the sds whose expected measures are nearest the targets, by the sum of squared relative errors.

    targets: values for any of sd, f_age, f_time, f_age_time, f_group and f_group_time.
    grid: the values to try for some of the sds; one value holds an sd there. Others range from 0.01 to 20.
    tolerance: a target is met if its relative error is no more than this.
    refine: whether to go on between the grid's points by least squares, within its range.
    options: family, exposure, weights and graphs, as in `inlapy.fit`.
    """
    prior = SmoothPrior(model, data, **options)
    wanted, tolerance = _read_targets(targets, prior), positive("tolerance", tolerance)
    points, rows = list(itertools.product(*_read_grid(grid, prior.sd_names))), []
    for done, point in enumerate(points):
        progress.tick("Calibration", done, len(points))
        rows.append([*point, *prior.measures(dict(zip(prior.sd_names, point, strict=True)))])
    table = _ranked(pd.DataFrame(rows, columns=[*prior.sd_names, *prior.measure_names]), wanted)

    def nearest(own: pd.Series) -> pd.Series:
        return _refined(prior, _ranked(table, own), own, tolerance) if refine else _ranked(table, own).iloc[0]

    def meets(found: pd.Series, own: pd.Series) -> bool:
        return bool(((found[own.index] / own - 1).abs() <= tolerance).all())

    best = nearest(wanted)
    subsets = {} if meets(best, wanted) or len(wanted) < 2 else {name: wanted.drop(name) for name in wanted.index}
    obstacles = [name for name, own in subsets.items() if meets(nearest(own), own)]
    sds, achieved = best[prior.sd_names].rename(None), best[prior.measure_names].rename(None)
    return Calibration(prior, wanted, table, sds, achieved, tolerance, obstacles)


def _read_targets(targets: Mapping[str, float] | pd.Series, prior: SmoothPrior) -> pd.Series:
    if not isinstance(targets, Mapping | pd.Series) or not len(targets):
        raise InputError("Give at least one target by its name, as in {'f_time': 0.02}.")
    for name in dict(targets).keys() - set(prior.measure_names):
        raise InputError(unknown("measure", name, prior.measure_names))
    return pd.Series({name: positive(f"The target {name}", value) for name, value in targets.items()})


def _read_grid(grid: Mapping[str, float | Sequence[float]] | None, names: list[str]) -> list[Floats]:
    if grid is not None and not isinstance(grid, Mapping):
        raise InputError("grid= maps each sd to its values, as in {'sd_age': [0.1, 0.3, 1]}.")
    axes = {}
    for name, values in (grid or {}).items():
        if name not in names:
            raise InputError(unknown("penalty", name, names))
        axes[name] = np.unique([positive(name, value) for value in np.array(values, dtype=object).ravel()])
        if not len(axes[name]):
            raise InputError(f"The grid has no value for {name}.")
    steps = int(np.clip(DEFAULT_POINTS ** (1 / len(names)) + 1e-9, 2, 7))
    found = [axes.get(name, np.geomspace(*RANGE, steps)) for name in names]
    if (count := math.prod(map(len, found))) > MOST_POINTS:
        raise InputError(f"The grid has {count:,} points; the limit is {MOST_POINTS:,}.")
    return found


def _ranked(table: pd.DataFrame, targets: pd.Series) -> pd.DataFrame:
    distance = ((table[targets.index] / targets - 1) ** 2).sum(axis=1)
    return table.assign(distance=distance).sort_values("distance", kind="stable", ignore_index=True)


def _refined(prior: SmoothPrior, table: pd.DataFrame, targets: pd.Series, tolerance: float) -> pd.Series:
    """The best sds within the grid's range, with their measures."""
    sds = table[prior.sd_names]
    free = sds.columns[sds.nunique() > 1]
    if free.empty:
        return table.iloc[0]
    logs, held = np.log(sds[free].to_numpy()), sds.iloc[0].to_dict()

    def at(point: Floats) -> dict[str, float]:
        return held | dict(zip(free, np.exp(point), strict=True))

    def errors(point: Floats) -> Floats:
        return prior.measures(at(point))[targets.index].to_numpy() / targets.to_numpy() - 1

    def excesses(point: Floats) -> Floats:
        return np.maximum(np.abs(errors(point)) - 0.99 * tolerance, 0) / tolerance

    solve = partial(least_squares, bounds=(logs.min(axis=0), logs.max(axis=0)), jac="3-point", ftol=1e-4, max_nfev=40)
    point = min((solve(errors, start) for start in logs[:STARTS]), key=lambda run: run.cost).x
    # The least distance may miss one target where a slightly greater one meets them all.
    if np.abs(errors(point)).max() > tolerance and np.abs(errors(other := solve(excesses, point).x)).max() <= tolerance:
        point = other
    return pd.concat([pd.Series(at(point)), prior.measures(at(point))])
