"""A map from standard normals to theta that follows the ridges, with their skewness and their long tails."""

import numpy as np
from scipy.special import ndtr

from inlapy.inference.gaussian.newton import Field
from inlapy.inference.integration.ridge import Knot, Ridges
from inlapy.support.arrays import Floats, Integers
from inlapy_kernels import shear

POINTS_A_SEGMENT = 32
# The tails continue straight until the log density has fallen by this much more.
TAIL_FALL = 9.0
SCORES = np.linspace(-3.6, 3.6, 145)
# With an axis's values z at these scores, E[z score], which is its sd if it is normal.
SD_WEIGHTS = SCORES * np.gradient(ndtr(SCORES))


class Profile:
    """One axis: its value z at each of `SCORES`, and the ridge along which z drags the later axes.

    Its density is a cubic through the knots' heights and slopes, with exponential tails.
    """

    def __init__(self, knots: list[Knot], axis: int, levelling: Floats, centre: Floats, varying: int) -> None:
        places = np.array([knot.place for knot in knots])
        at = places[:, axis].copy()
        grid, heights = _interpolate(at, *np.array([(knot.height, knot.slope) for knot in knots]).T)
        density = np.exp(heights - heights.max())
        masses = np.cumsum(np.diff(grid, prepend=grid[0]) * (density + np.roll(density, 1)) / 2)
        self.log_total = float(np.log(masses[-1]) + heights.max())
        self.z = np.interp(ndtr(SCORES), masses / masses[-1], grid) + 1e-9 * SCORES
        # Past the last knot the followers, and the field, have levelled off.
        places[:, axis] = 0
        self.at = np.concatenate([[at[0] - 1], at, [at[-1] + 1]])
        self.drags = np.vstack([places[0] - levelling, places, places[-1] + levelling])
        changes = [(_flat(knot.field) - centre)[:varying] for knot in knots if knot.field]
        self.changes = [changes[0], *changes, changes[-1]] if len(changes) == len(knots) else []


class Transport:
    """Each axis has its own density, and drags the later axes along its ridge. That shear keeps volume.

    Methods take and return a row for each point.
    """

    def __init__(self, ridges: Ridges) -> None:
        centre, axes = ridges.centre, ridges.axes
        self.peak, self.root, self.inverse_root = centre.theta, axes.root, np.linalg.inv(axes.root)
        self.field, self.size = _flat(centre.field), len(centre.field.x)
        profiles, count = [], len(self.peak)
        # The errors of a model that has none stay at zero, and are most of a large field.
        self.varying = len(self.field) if centre.model.row_effect else self.size
        for axis, later in enumerate(axes.follows.T):
            levelling = np.zeros(count)
            levelling[later] = -np.linalg.solve(self.root[np.ix_(later, later)], self.root[later, axis])
            profiles.append(Profile(ridges.knots[axis], axis, levelling, self.field, self.varying))
        self.grids = (
            np.tile(SCORES, (count, 1)),
            np.array([profile.z for profile in profiles]).reshape(count, len(SCORES)),
        )
        self.shear = (
            np.argsort(-axes.follows.sum(axis=0), kind="stable"),
            np.cumsum([0, *(len(profile.at) for profile in profiles)]),
            np.concatenate([np.zeros(0), *(profile.at for profile in profiles)]),
            np.vstack([np.zeros((0, count)), *(profile.drags for profile in profiles)]),
        )
        self.changes = np.reshape([change for profile in profiles for change in profile.changes], (-1, self.varying))
        self.has_change = np.array([bool(profile.changes) for profile in profiles for _ in profile.at], dtype=bool)
        self.log_scales = np.log(self.root.diagonal())
        self.log_widths = self.log_scales + np.array([profile.log_total for profile in profiles])
        # The integral of the Laplace value, were the axes independent.
        self.log_mass = centre.value + float(self.log_widths.sum())

    def move(self, axes: Integers, offsets: Floats) -> None:
        """Slide each of these axes' densities along its ridge, by so many of its sds."""
        values = self.grids[1]
        values[axes] += (offsets * (values[axes] @ SD_WEIGHTS))[:, None]

    def _follow(self, points: Floats, inverse: bool) -> tuple[Floats, Floats, Floats]:
        out, volumes = np.zeros(points.shape), np.zeros(points.shape)
        shares = np.zeros((len(points), len(self.has_change)))
        grids = self.grids[::-1] if inverse else self.grids
        shear.follow(*grids, *self.shear, inverse, np.ascontiguousarray(points), out, shares, volumes)
        return out, shares, volumes

    def theta(self, scores: Floats) -> Floats:
        blocks = [self._follow(scores[first : first + 512], False)[0] for first in range(0, len(scores), 512)]
        return self.peak + np.concatenate(blocks) @ self.root.T

    def scores(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The inverse map, and for each axis the log of the length that a unit of its score takes up in theta."""
        scores, _, volumes = self._follow((thetas - self.peak) @ self.inverse_root.T, True)
        return scores, self.log_scales - volumes

    def log_density(self, thetas: Floats) -> Floats:
        scores, volumes = self.scores(thetas)
        return -((scores**2 + np.log(2 * np.pi)) / 2 + volumes).sum(axis=1)

    def guess(self, scores: Floats) -> Field:
        """The conditional mode for one point, roughly: its changes along each axis are added up."""
        field = self.field.copy()
        field[: self.varying] += self._follow(scores[None], False)[1][0, self.has_change] @ self.changes
        return Field(field[: self.size], field[self.size :])


def _flat(field: Field) -> Floats:
    return np.concatenate([field.x, field.error])


def _interpolate(at: Floats, heights: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """Slopes are limited as by Fritsch and Carlson (1980), so that a steep wall raises no bump before it."""
    t = np.linspace(0, 1, POINTS_A_SEGMENT, endpoint=False)
    widths, rises = np.diff(at)[:, None], np.diff(heights)[:, None]
    most = np.maximum(3 * np.abs(rises), 1.0)
    first, last = (np.clip(ends[:, None] * widths, -most, most) for ends in (slopes[:-1], slopes[1:]))
    curve = heights[:-1, None] + rises * t**2 * (3 - 2 * t) + first * t * (1 - t) ** 2 - last * t**2 * (1 - t)
    falls = np.linspace(0, TAIL_FALL, 2 * POINTS_A_SEGMENT)
    left, right = max(slopes[0], 0.5 / widths.max(initial=1)), max(-slopes[-1], 0.5 / widths.max(initial=1))
    grid = [at[0] - falls[:0:-1] / left, (at[:-1, None] + widths * t).ravel(), at[-1] + falls / right]
    return np.concatenate(grid), np.concatenate([heights[0] - falls[:0:-1], curve.ravel(), heights[-1] - falls])
