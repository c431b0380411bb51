"""The transport map: from standard normal scores s to theta, with the profiles' skewness, tails and bends.

    z_j = F_j^-1(Phi(s_j)) + sum over earlier axes i of drag_ij(F_i^-1(Phi(s_i))),    theta = mode + root z

F_j is the distribution function of exp(L) along profile j, and drag_ij is how far axis j follows axis i. The map is
triangular, like Rosenblatt's (1952), and the drags keep volume, so its inverse and its density are exact.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from inlapy.inference.gaussian.joint import Field
from inlapy.inference.integration.profiles import Knot, Profiles
from inlapy.support.arrays import Booleans, Floats, Integers
from inlapy_kernels import shear

# The map is linear between these scores and beyond them. They are a twentieth of an sd apart, and pass every design.
SCORES = np.linspace(-3.6, 3.6, 145)
# With an axis's values z at these scores, E(z s), which is its sd if it is normal.
SD_WEIGHTS = SCORES * np.gradient(ndtr(SCORES))
# Added to dz/ds, so that the map can be inverted even against a wall.
LEAST_STRETCH = 1e-9
# For the trapezium rule between two knots. Each tail gets twice as many.
POINTS_A_SEGMENT = 32
# Beyond the last knot L falls in a straight line by this much more, after which no mass is left.
TAIL_FALL = 9.0
# A tail falls by at least this over the length of the longest segment, even if the last knot's slope is flat.
LEAST_TAIL_FALL = 0.5
# A cubic is monotone if its ends' slopes are within this multiple of its mean slope (Fritsch and Carlson, 1980).
MONOTONE_SLOPE = 3
# In L over one segment. Slopes this gentle are never limited, so that a segment may hold the mode.
GENTLE_SLOPE = 1.0
# Points are mapped in blocks, since each needs a row of weights over all the knots.
BLOCK_POINTS = 512


class Shear(NamedTuple):
    """The drags, as the kernel takes them. Axis j has `knots[starts[j]:starts[j + 1]]`, each with a row of `drags`."""

    order: Integers
    starts: Integers
    knots: Floats
    drags: Floats


@dataclass(frozen=True, eq=False)
class TransportMap:
    """Methods take and return a row for each point.

    `quantiles` holds F_j^-1(Phi(s)) for each axis at `SCORES`. `log_widths` are the logs of the profiles' integrals, so
    that `log_mass` would be the log integral of exp(L) if the axes were independent. `field_changes` are the moves
    of the conditional mode from `field`, at the knots that `has_change` marks.
    """

    mode: Floats
    root: Floats
    inverse_root: Floats
    scores_grid: Floats
    quantiles: Floats
    shear: Shear
    log_widths: Floats
    log_mass: float
    field: Field
    field_changes: Floats
    has_change: Booleans

    @staticmethod
    def through(profiles: Profiles) -> "TransportMap":
        centre = profiles.centre
        root = profiles.axes.root
        count = len(root)
        axes = [_Axis(profiles, axis) for axis in range(count)]
        log_widths = np.log(root.diagonal()) + np.array([axis.log_integral for axis in axes])
        changes = [change for axis in axes for change in axis.field_changes]
        return TransportMap(
            mode=centre.theta,
            root=root,
            inverse_root=np.linalg.inv(root),
            scores_grid=np.tile(SCORES, (count, 1)),
            quantiles=np.array([axis.quantiles for axis in axes]).reshape(count, len(SCORES)),
            shear=Shear(
                order=np.argsort(-profiles.axes.follows.sum(axis=0), kind="stable"),
                starts=np.cumsum([0, *(len(axis.knots) for axis in axes)]),
                knots=np.concatenate([np.zeros(0), *(axis.knots for axis in axes)]),
                drags=np.vstack([np.zeros((0, count)), *(axis.drags for axis in axes)]),
            ),
            log_widths=log_widths,
            log_mass=centre.value + float(log_widths.sum()),
            field=centre.field,
            field_changes=np.reshape(changes, (-1, len(_varying(centre.field, profiles)))),
            has_change=np.array([bool(axis.field_changes) for axis in axes for _ in axis.knots], dtype=bool),
        )

    def moved(self, axes: Integers, offsets: Floats) -> "TransportMap":
        """With each of these axes' densities slid along its profile, by so many of its sds."""
        quantiles = self.quantiles.copy()
        quantiles[axes] += (offsets * (quantiles[axes] @ SD_WEIGHTS))[:, None]
        return replace(self, quantiles=quantiles)

    def theta(self, scores: Floats) -> Floats:
        firsts = range(0, len(scores), BLOCK_POINTS)
        blocks = [self._follow(scores[first : first + BLOCK_POINTS], inverse=False)[0] for first in firsts]
        return self.mode + np.concatenate(blocks) @ self.root.T

    def scores(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The inverse map, and for each axis the log of the length that a unit of its score takes up in theta."""
        scores, _, log_slopes = self._follow((thetas - self.mode) @ self.inverse_root.T, inverse=True)
        return scores, np.log(self.root.diagonal()) - log_slopes

    def log_density(self, thetas: Floats) -> Floats:
        """Of theta, when the scores are standard normal."""
        scores, volumes = self.scores(thetas)
        return -((scores**2 + np.log(2 * np.pi)) / 2 + volumes).sum(axis=1)

    def guess(self, scores: Floats) -> Field:
        """The conditional mode for one point, roughly: its changes along each axis are added up."""
        knot_weights = self._follow(scores[None], inverse=False)[1][0]
        change = knot_weights[self.has_change] @ self.field_changes
        x = self.field.x + change[: len(self.field.x)]
        has_row_effects = len(change) > len(x)
        return Field(x, self.field.row_effects + change[len(x) :] if has_row_effects else self.field.row_effects)

    def _follow(self, points: Floats, inverse: bool) -> tuple[Floats, Floats, Floats]:
        """Between s and z: the mapped points, their interpolation weights on the knots, and each axis's log slope."""
        mapped = np.zeros(points.shape)
        log_slopes = np.zeros(points.shape)
        knot_weights = np.zeros((len(points), len(self.has_change)))
        grids = (self.quantiles, self.scores_grid) if inverse else (self.scores_grid, self.quantiles)
        shear.follow(*grids, *self.shear, inverse, np.ascontiguousarray(points), mapped, knot_weights, log_slopes)
        return mapped, knot_weights, log_slopes


class _Axis:
    """One axis's part of the map. It has one more knot at each end than its profile has."""

    def __init__(self, profiles: Profiles, axis: int) -> None:
        knots = profiles.knots[axis]
        places = np.array([knot.z for knot in knots])
        own = places[:, axis].copy()
        self.quantiles, self.log_integral = _quantiles(own, knots)
        # Past the last knot, the followers' theta and the field stay as they are.
        root = profiles.axes.root
        later = profiles.axes.follows[:, axis]
        levelling = np.zeros(len(root))
        levelling[later] = -np.linalg.solve(root[np.ix_(later, later)], root[later, axis])
        places[:, axis] = 0
        self.knots = np.concatenate([[own[0] - 1], own, [own[-1] + 1]])
        self.drags = np.vstack([places[0] - levelling, places, places[-1] + levelling])
        at_centre = _varying(profiles.centre.field, profiles)
        changes = [_varying(knot.field, profiles) - at_centre for knot in knots if knot.field]
        self.field_changes = [changes[0], *changes, changes[-1]] if len(changes) == len(knots) else []


def _varying(field: Field, profiles: Profiles) -> Floats:
    """The row effects of a model that has none stay at zero, and would be most of a large field."""
    return np.concatenate([field.x, field.row_effects]) if profiles.centre.model.row_effect else field.x


def _quantiles(places: Floats, knots: list[Knot]) -> tuple[Floats, float]:
    """The quantiles at `SCORES` of exp(height) along a profile, and the log of its integral."""
    grid, heights = _interpolate(places, np.array([k.height for k in knots]), np.array([k.slope for k in knots]))
    density = np.exp(heights - heights.max())
    masses = np.cumsum(np.diff(grid, prepend=grid[0]) * (density + np.roll(density, 1)) / 2)
    quantiles = np.interp(ndtr(SCORES), masses / masses[-1], grid) + LEAST_STRETCH * SCORES
    return quantiles, float(np.log(masses[-1]) + heights.max())


def _interpolate(places: Floats, heights: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """A fine grid with its heights: Hermite cubics between the knots, and straight tails beyond them.

    The slopes are limited, so that a steep wall raises no bump before it.
    """
    t = np.linspace(0, 1, POINTS_A_SEGMENT, endpoint=False)
    widths = np.diff(places)[:, None]
    rises = np.diff(heights)[:, None]
    steepest = np.maximum(MONOTONE_SLOPE * np.abs(rises), GENTLE_SLOPE)
    first = np.clip(slopes[:-1, None] * widths, -steepest, steepest)
    last = np.clip(slopes[1:, None] * widths, -steepest, steepest)
    curve = heights[:-1, None] + rises * t**2 * (3 - 2 * t) + first * t * (1 - t) ** 2 - last * t**2 * (1 - t)
    falls = np.linspace(0, TAIL_FALL, 2 * POINTS_A_SEGMENT)
    least_slope = LEAST_TAIL_FALL / widths.max(initial=1)
    left = places[0] - falls[:0:-1] / max(slopes[0], least_slope)
    right = places[-1] + falls / max(-slopes[-1], least_slope)
    grid = np.concatenate([left, (places[:-1, None] + widths * t).ravel(), right])
    return grid, np.concatenate([heights[0] - falls[:0:-1], curve.ravel(), heights[-1] - falls])
