"""A map from standard normals to theta that follows the ridges, with their skewness and their long tails."""

import numpy as np
from scipy.special import ndtr

from inlapy.arrays import Floats
from inlapy.laplace.newton import Field
from inlapy.laplace.ridge import Knot, Ridges

POINTS_A_SEGMENT = 32
# The tails continue straight until the log density has fallen by this much more.
TAIL_FALL = 9.0
SCORES = np.linspace(-3.6, 3.6, 145)
FAR = 1e4


class Profile:
    """One axis: a piecewise linear map from a normal score to z, and the ridge along which z drags the later axes.

    Its density is a cubic through the knots' heights and slopes, with exponential tails.
    """

    def __init__(self, knots: list[Knot], axis: int, levelling: Floats) -> None:
        places = np.array([knot.place for knot in knots])
        at = places[:, axis].copy()
        grid, heights = _interpolate(at, *np.array([(knot.height, knot.slope) for knot in knots]).T)
        density = np.exp(heights - heights.max())
        masses = np.cumsum(np.diff(grid, prepend=grid[0]) * (density + np.roll(density, 1)) / 2)
        self.log_total = float(np.log(masses[-1]) + heights.max())
        z = np.interp(ndtr(SCORES), masses / masses[-1], grid)
        self.scores, self.z = _continued(SCORES), _continued(z)
        self.log_slopes = np.log(np.diff(self.z) / np.diff(self.scores))
        # Past the last knot the followers have levelled off.
        places[:, axis] = 0
        self.at = np.concatenate([[at[0] - FAR], at, [at[-1] + FAR]])
        self.drags = np.vstack([places[0] - FAR * levelling, places, places[-1] + FAR * levelling])
        fields = [np.concatenate([knot.field.x, knot.field.error]) for knot in knots if knot.field]
        self.fields = np.array([fields[0], *fields, fields[-1]]) if len(fields) == len(knots) else None

    def along(self, values: Floats, z: Floats) -> Floats:
        """Interpolate between rows that belong to the knots."""
        place = np.interp(z, self.at, np.arange(len(self.at)))
        left = np.minimum(place.astype(int), len(self.at) - 2)
        return values[left] + (place - left)[:, None] * (values[left + 1] - values[left])


class Transport:
    """Each axis has its own density, and drags the later axes along its ridge. That shear keeps volume.

    Methods take and return a row for each point.
    """

    def __init__(self, ridges: Ridges) -> None:
        centre, axes = ridges.centre, ridges.axes
        self.peak, self.root, self.inverse_root = centre.theta, axes.root, np.linalg.inv(axes.root)
        self.field, self.size = np.concatenate([centre.field.x, centre.field.error]), len(centre.field.x)
        self.order = np.argsort(-axes.follows.sum(axis=0), kind="stable")
        self.profiles = []
        for axis, later in enumerate(axes.follows.T):
            levelling = np.zeros(len(later))
            levelling[later] = -np.linalg.solve(self.root[np.ix_(later, later)], self.root[later, axis])
            self.profiles.append(Profile(ridges.knots[axis], axis, levelling))
        self.log_volume = float(np.log(self.root.diagonal()).sum())
        # The integral of the Laplace value, were the axes independent.
        self.log_mass = centre.value + self.log_volume + sum(profile.log_total for profile in self.profiles)

    def theta(self, scores: Floats) -> Floats:
        places = np.zeros(scores.shape)
        for axis, profile in enumerate(self.profiles):
            z = np.interp(scores[:, axis], profile.scores, profile.z)
            places += profile.along(profile.drags, z)
            places[:, axis] += z
        return self.peak + places @ self.root.T

    def scores(self, thetas: Floats) -> tuple[Floats, Floats]:
        """The inverse map, and the log of the volume that a unit of scores takes up in theta."""
        places, scores = (thetas - self.peak) @ self.inverse_root.T, np.empty(thetas.shape)
        volumes = np.full(len(thetas), self.log_volume)
        for axis in self.order:
            profile, z = self.profiles[axis], places[:, axis].copy()
            places -= profile.along(profile.drags, z)
            scores[:, axis] = np.interp(z, profile.z, profile.scores)
            volumes += profile.log_slopes[np.searchsorted(profile.z[1:-1], z)]
        return scores, volumes

    def log_density(self, thetas: Floats) -> Floats:
        scores, volumes = self.scores(thetas)
        return -(scores**2 + np.log(2 * np.pi)).sum(axis=1) / 2 - volumes

    def guess(self, scores: Floats) -> Field:
        """The conditional mode for one point, roughly: its changes along each axis are added up."""
        field = self.field.copy()
        for score, profile in zip(scores, self.profiles, strict=True):
            if profile.fields is not None:
                field += profile.along(profile.fields, np.interp([score], profile.scores, profile.z))[0] - self.field
        return Field(field[: self.size], field[self.size :])


def _continued(values: Floats) -> Floats:
    return np.concatenate(
        [[values[0] - FAR * (values[5] - values[0])], values, [values[-1] + FAR * (values[-1] - values[-6])]]
    )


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
