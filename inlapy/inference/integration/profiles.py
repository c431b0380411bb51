"""The profile of L along each axis: that axis is stepped outwards, and the later ones follow their best values.

The profiles do the work of the skewness corrections in INLA's central composite design, and also find long tails and
bends. A distance here is sqrt(2 fall), the number of sd at which a normal's log density has fallen as far.
"""

import threading
from dataclasses import dataclass

import numpy as np

from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Field
from inlapy.inference.integration.axes import Axes, alternating_signs
from inlapy.support import progress
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import unit_vector
from inlapy.support.parallel import in_threads

# A profile ends at this distance, beyond which a normal has 0.3% of its mass.
END_DISTANCE = 2.75
# A stride aims past the end by at most this, so that a small misjudgement does not cost one more.
END_OVERSHOOT = 0.4
# A profile that stops before this distance leaves over 1% of a normal's mass unexplored, and counts as unfinished.
LEAST_FINISHED_DISTANCE = 2.3
# Two strides of this distance reach the end, and a cubic through their heights and slopes is accurate between them.
STRIDE = 1.55
# Axes that are profiled together get their heights by adding up slopes, which needs shorter strides.
BATCH_STRIDE = 0.5
# In theta, so that a flat tail cannot carry the field on to another branch in one stride.
LONGEST_STRIDE_IN_THETA = 2.0
# A stride is at most this multiple of the last, since its length is extrapolated from that one.
STRIDE_GROWTH = 2
# So many of the longest strides span more than the range of any log sd.
MOST_STRIDES = 12
# Keeps a stride finite where the profile is flat.
LEAST_STEEPNESS = 1e-9
# The tries at one stride, each of which costs a conditional mode.
MOST_ATTEMPTS = 3
# A stride is divided by the first if no conditional mode is found, and by the second if it falls too far.
FAILED_SHORTENING = 3
STEEP_SHORTENING = 2
# In L. A cubic cannot follow a greater fall within one stride.
LARGEST_FALL = 8
# The followers take one Newton step with a unit Hessian. It is trusted up to this length, in sd, and this rise in L.
LONGEST_FOLLOWING = 1.5
LARGEST_FOLLOWING_RISE = 1
# The Newton decrement at a knot. The design's weights correct what error is left in the profile.
KNOT_DECREMENT = 0.02
# Along an axis that moves no hyperparameter by more than this in one sd, L is nearly a cubic, and one stride will do.
WIDEST_NARROW_AXIS = 0.16
# That holds only while the cubic term at the first knot is at most this share of the quadratic.
LARGEST_CUBIC_SHARE = 0.2


@dataclass(frozen=True)
class Knot:
    """A point of a profile. `z` is its place on every axis, and `height` is L there less L at the mode.

    `field` is the conditional mode there, unless several axes were moved at once.
    """

    z: Floats
    height: float
    slope: float
    field: Field | None

    @property
    def distance(self) -> float:
        return float(np.sqrt(2 * max(-self.height, 0)))


class Profiles:
    """`knots[j]` runs along axis j. `highest` is the best point met, which should be the centre."""

    def __init__(self, centre: Conditional, axes: Axes) -> None:
        self.centre = centre
        self.axes = axes
        self.highest = centre
        self.unfinished: set[int] = set()
        self._centre_slopes = centre.gradient @ axes.root
        origin = np.zeros(len(centre.theta))
        self.knots = [[Knot(origin, 0.0, slope, centre.field)] for slope in self._centre_slopes]
        self._comparing = threading.Lock()
        count = len(axes.batches)
        for done, _ in enumerate(in_threads(self._profile_both_sides, range(count), centre.model.repays_threads)):
            progress.tick("Exploring the hyperparameters", done + 1, count)

    def _profile_both_sides(self, number: int) -> None:
        batch = self.axes.batches[number]
        signs = alternating_signs(batch, number)
        forward = self._profile_side(batch, signs, self.centre.field)
        start = self.centre.field
        # Along a narrow axis the conditional mode moves linearly, so its mirror image is a good start.
        if len(forward[0]) > 1 and forward[0][1].field and self._is_narrow(batch[0]):
            start = _reflected(forward[0][1].field, self.centre.field)
        backward = self._profile_side(batch, -signs, start)
        for axis, ahead, behind in zip(batch, forward, backward, strict=True):
            knots = [*ahead, *behind[1:]]
            self.knots[axis] = [knots[at] for at in np.argsort([knot.z[axis] for knot in knots], kind="stable")]

    def _profile_side(self, batch: Integers, signs: Floats, field: Field) -> list[list[Knot]]:
        """For each axis of the batch, its knots from the centre outwards."""
        sides = [[self.knots[axis][0]] for axis in batch]
        distance = STRIDE if len(batch) == 1 else BATCH_STRIDE
        for _ in range(round(MOST_STRIDES * STRIDE / distance)):
            active = [at for at, side in enumerate(sides) if side[-1].distance < END_DISTANCE]
            if not active:
                break
            strides = np.array([self._stride(sides[at], batch[at], signs[at], distance) for at in active])
            reached = self._reach([sides[at][-1] for at in active], batch[active], strides, field, len(batch) > 1)
            if reached is None:
                break
            knots, field = reached
            for at, knot in zip(active, knots, strict=True):
                is_first = len(sides[at]) == 1
                sides[at].append(knot)
                if is_first and self._is_narrow(batch[at]):
                    sides[at] += _extrapolated(sides[at][0], knot, batch[at])
        for axis, side in zip(batch, sides, strict=True):
            if side[-1].distance < LEAST_FINISHED_DISTANCE:
                self.unfinished.add(axis)
        return sides

    def _is_narrow(self, axis: int) -> bool:
        return bool(np.abs(self.axes.root[:, axis]).max() < WIDEST_NARROW_AXIS)

    def _stride(self, side: list[Knot], axis: int, sign: float, distance: float) -> Floats:
        """The move in z that should take a profile further by this distance, in the direction that it last went.

        Its length t solves steepness t + curvature t^2 / 2 = the fall that is wanted.
        """
        last = side[-1]
        if len(side) == 1:
            direction = sign * unit_vector(len(last.z), axis)
            length = distance
        else:
            last_move = last.z - side[-2].z
            last_length = abs(last_move[axis])
            direction = last_move / last_length
            steepness = max(-sign * last.slope, 0.0)
            curvature = max(steepness + sign * side[-2].slope, 0.0) / last_length
            aim = min(last.distance + distance, END_DISTANCE + END_OVERSHOOT)
            fall = aim**2 / 2 + min(last.height, 0)
            length = 2 * fall / (steepness + np.sqrt(steepness**2 + 2 * curvature * fall) + LEAST_STEEPNESS)
            length = min(length, STRIDE_GROWTH * last_length)
        longest = LONGEST_STRIDE_IN_THETA * distance / STRIDE / np.abs(self.axes.root @ direction).max()
        return direction * min(length, longest)

    def _reach(
        self, last: list[Knot], axes: Integers, strides: Floats, field: Field, together: bool
    ) -> tuple[list[Knot], Field] | None:
        """Take the strides, a row for each axis, and try again where one falls too far or its followers lag."""
        starts = np.array([knot.z for knot in last])
        last_heights = np.array([knot.height for knot in last])
        result = None
        for attempt in range(MOST_ATTEMPTS):
            found = self._evaluate((starts + strides).sum(axis=0), field)
            if found is None:
                strides = strides / FAILED_SHORTENING
                continue
            slopes = found.gradient @ self.axes.root
            following, rises, lagging = self._follow(axes, slopes, attempt)
            if together:
                heights = self._summed_heights(last, axes, strides, slopes) + rises
            else:
                heights = found.value - self.centre.value + rises
            own_field = None if self.axes.is_batched else found.field
            places = starts + strides + following
            knots = [Knot(*parts, own_field) for parts in zip(places, heights, slopes[axes], strict=True)]
            result = knots, found.field
            too_steep = heights < last_heights - LARGEST_FALL
            if not (lagging | too_steep).any():
                break
            strides = np.where((too_steep & ~lagging)[:, None], strides / STEEP_SHORTENING, strides + following)
        return result

    def _follow(self, axes: Integers, slopes: Floats, attempt: int) -> tuple[Floats, Floats, Floats]:
        """For each axis: its followers' step up their slopes, the rise from that, and whether it is too long to trust.

        A follower keeps the slope that it has at the centre, or every axis would drag it to the same mode once more.
        Later attempts are damped, so that they do not swing to and fro.
        """
        gained = slopes - self._centre_slopes
        steps = gained * self.axes.follows[:, axes].T
        lengths = np.sqrt((steps**2).sum(axis=1))
        damping = 1 + attempt / 2
        steps /= np.maximum(1, lengths / LONGEST_FOLLOWING)[:, None] * damping
        rises = np.minimum(steps @ (slopes + self._centre_slopes) / 2, LARGEST_FOLLOWING_RISE)
        return steps, rises, steps @ gained > LARGEST_FOLLOWING_RISE

    def _summed_heights(self, last: list[Knot], axes: Integers, strides: Floats, slopes: Floats) -> Floats:
        """L mixes all the groups that moved, so each integrates its own slopes by the trapezium rule."""
        lengths = strides[np.arange(len(axes)), axes]
        own = (np.array([knot.slope for knot in last]) + slopes[axes]) / 2 * lengths
        followers = strides * self.axes.follows[:, axes].T @ (slopes + self._centre_slopes) / 2
        return np.array([knot.height for knot in last]) + own + followers

    def _evaluate(self, z: Floats, start: Field) -> Conditional | None:
        target = self.centre.target
        theta = self.centre.theta + self.axes.root @ z
        found = Conditional.at(target, theta, start, KNOT_DECREMENT, self.centre) if target.allows(theta) else None
        if found and found.value > self.highest.value:
            with self._comparing:
                self.highest = max(self.highest, found, key=lambda own: own.value)
        return found


def _reflected(field: Field, mirror: Field) -> Field:
    return Field(mirror.x + (mirror.x - field.x), mirror.row_effects + (mirror.row_effects - field.row_effects))


def _extrapolated(centre: Knot, reached: Knot, axis: int) -> list[Knot]:
    """A knot twice as far, on the cubic through these two, if that is nearly a parabola and ends the profile.

    The height is linear t + square t^2 + cube t^3, with t = 1 at the knot that was reached.
    """
    length = reached.z[axis]
    linear = centre.slope * length
    end_slope = reached.slope * length
    square = 3 * reached.height - 2 * linear - end_slope
    cube = linear + end_slope - 2 * reached.height
    t = 2
    height = linear * t + square * t**2 + cube * t**3
    slope = (linear + 2 * square * t + 3 * cube * t**2) / length
    if abs(cube) > LARGEST_CUBIC_SHARE * -square or height > -(END_DISTANCE**2) / 2:
        return []
    field = _reflected(centre.field, reached.field) if centre.field and reached.field else None
    return [Knot(t * reached.z, height, slope, field)]
