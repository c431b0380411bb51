"""Walks from the peak along each axis, with the later hyperparameters following their best values."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.newton import Field
from inlapy.inference.integration.axes import Axes, alternating
from inlapy.support import progress
from inlapy.support.arrays import Floats, Integers

# Distances are in sd of a normal with the same fall in log density: sqrt(2 x fall).
STRIDE = 1.55
# Axes that are walked together get their heights by adding up slopes, which needs shorter strides.
BATCH_STRIDE = 0.5
FAR_ENOUGH = 2.75
LONGEST_STRIDE_IN_THETA = 2.0
MOST_STRIDES = 12
MOST_ATTEMPTS = 3
TOLERANCE = 0.02
# Along an axis that moves no hyperparameter by more than this in one sd, the log density is nearly a cubic.
NARROW = 0.16


@dataclass(frozen=True)
class Knot:
    """`place` is in the coordinates of the axes, and `height` is the log density above the peak's."""

    place: Floats
    height: float
    slope: float
    field: Field | None


class Ridges:
    """`knots[j]` runs along axis j. `highest` is the best point met, which should be the centre."""

    def __init__(self, centre: Conditional, axes: Axes) -> None:
        self.centre, self.axes, self.highest = centre, axes, centre
        self.cut_short: set[int] = set()
        self.first_slopes, origin = centre.gradient @ axes.root, np.zeros(len(centre.theta))
        first = [Knot(origin, 0.0, slope, centre.field) for slope in self.first_slopes]
        self.knots = [[knot] for knot in first]
        for done, batch in enumerate(axes.batches):
            progress.tick("Exploring the hyperparameters", done, len(axes.batches))
            start = centre.field
            for side in (1, -1):
                walked = self._walk([first[axis] for axis in batch], batch, side * alternating(batch, done), start)
                for axis, knots in zip(batch, walked, strict=True):
                    self.knots[axis] += knots[1:]
                if len(walked[0]) > 1 and walked[0][1].field and self._is_narrow(batch[0]):
                    start = _beyond(walked[0][1].field, centre.field, 1.0)
        for axis, knots in enumerate(self.knots):
            knots.sort(key=lambda knot, axis=axis: knot.place[axis])  # type: ignore[misc]

    def _walk(self, first: list[Knot], batch: Integers, signs: Floats, field: Field) -> list[list[Knot]]:
        walks = [[knot] for knot in first]
        stride = STRIDE if len(batch) == 1 else BATCH_STRIDE
        for _ in range(round(MOST_STRIDES * STRIDE / stride)):
            active = [at for at, walk in enumerate(walks) if _distance(walk[-1]) < FAR_ENOUGH]
            if not active:
                return walks
            last = [walks[at][-1] for at in active]
            strides = np.array([self._stride(walks[at], batch[at], signs[at], stride) for at in active])
            reached = self._reach(last, batch[active], strides, field)
            if reached is None:
                break
            knots, field = reached
            for at, knot in zip(active, knots, strict=True):
                walks[at].append(knot)
                if len(walks[at]) == 2 and self._is_narrow(batch[at]):
                    walks[at] += _extrapolated(walks[at][0], knot, batch[at])
        self.cut_short.update(axis for axis, walk in zip(batch, walks, strict=True) if _distance(walk[-1]) < 2.3)
        return walks

    def _is_narrow(self, axis: int) -> bool:
        return bool(np.abs(self.axes.root[:, axis]).max() < NARROW)

    def _stride(self, walk: list[Knot], axis: int, sign: float, stride: float) -> Floats:
        last = walk[-1]
        if len(walk) == 1:
            direction, length = sign * np.eye(1, len(last.place), axis)[0], stride
        else:
            direction = last.place - walk[-2].place
            previous = abs(direction[axis])
            direction = direction / previous
            fall = max(-sign * last.slope, 0.0)
            bend = max(fall + sign * walk[-2].slope, 0.0) / previous
            wanted = min(_distance(last) + stride, FAR_ENOUGH + 0.4) ** 2 / 2 + min(last.height, 0)
            length = 2 * wanted / (fall + np.sqrt(fall**2 + 2 * bend * wanted) + 1e-9)
            length = min(length, 2 * previous)
        return direction * min(
            length, LONGEST_STRIDE_IN_THETA * stride / STRIDE / np.abs(self.axes.root @ direction).max()
        )

    def _reach(
        self, last: list[Knot], axes: Integers, strides: Floats, field: Field
    ) -> tuple[list[Knot], Field] | None:
        """Take the strides, shortening any that hit a wall, and move the followers up their slopes.

        A follower keeps the slope that it has at the centre, or every axis would drag it to the same peak once more.
        """
        starts, follows = np.array([knot.place for knot in last]), self.axes.follows[:, axes].T
        result = None
        for attempt in range(MOST_ATTEMPTS):
            found = self._evaluate((starts + strides).sum(axis=0), field)
            if found is None:
                strides = strides / 3
                continue
            slopes = found.gradient @ self.axes.root
            gained = slopes - self.first_slopes
            pulls = gained * follows
            pulls /= np.maximum(1, np.sqrt((pulls**2).sum(axis=1)) / 1.5)[:, None] * (1 + attempt / 2)
            rises = np.minimum(pulls @ (slopes + self.first_slopes) / 2, 1)
            heights = self._heights(found, last, axes, strides, slopes) + rises
            own = found.field if len(axes) == 1 and not self.axes.is_batched else None
            places = starts + strides + pulls
            result = [Knot(*parts, own) for parts in zip(places, heights, slopes[axes], strict=True)], found.field
            strayed, fell = pulls @ gained > 1, heights < np.array([knot.height for knot in last]) - 8
            if not (strayed | fell).any():
                break
            strides = np.where((fell & ~strayed)[:, None], strides / 2, strides + pulls)
        return result

    def _heights(self, found: Conditional, last: list[Knot], axes: Integers, strides: Floats, slopes: Floats) -> Floats:
        if any(len(batch) > 1 and axes[0] in batch for batch in self.axes.batches):
            # The value mixes all the groups, so each integrates its own slope.
            rises = (np.array([knot.slope for knot in last]) + slopes[axes]) / 2 * strides[np.arange(len(axes)), axes]
            followers = strides * self.axes.follows[:, axes].T @ (slopes + self.first_slopes) / 2
            return np.array([knot.height for knot in last]) + rises + followers
        return np.array([found.value - self.centre.value])

    def _evaluate(self, place: Floats, field: Field) -> Conditional | None:
        model, theta = self.centre.model, self.centre.theta + self.axes.root @ place
        low, high = model.hyperparameters.bounds
        found = Conditional.at(model, theta, field, TOLERANCE) if ((low <= theta) & (theta <= high)).all() else None
        if found and found.value > self.highest.value:
            self.highest = found
        return found


def _distance(knot: Knot) -> float:
    return float(np.sqrt(2 * max(-knot.height, 0)))


def _beyond(first: Field, second: Field, share: float) -> Field:
    return Field(second.x + share * (second.x - first.x), second.error + share * (second.error - first.error))


def _extrapolated(centre: Knot, reached: Knot, axis: int) -> list[Knot]:
    """A knot twice as far, on the cubic through these two, if that is close to the normal that was expected."""
    length = reached.place[axis]
    first, last = centre.slope * length, reached.slope * length
    square, cube = 3 * reached.height - 2 * first - last, first + last - 2 * reached.height
    height, slope = 2 * first + 4 * square + 8 * cube, (first + 4 * square + 12 * cube) / length
    if abs(cube) > 0.2 * -square or height > -(FAR_ENOUGH**2) / 2:
        return []
    field = _beyond(centre.field, reached.field, 1.0) if centre.field and reached.field else None
    return [Knot(2 * reached.place, height, slope, field)]
