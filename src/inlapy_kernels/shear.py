"""A triangular map that is piecewise linear along each axis."""

import numpy as np

from inlapy_kernels.compiler import kernel

Array = np.ndarray


@kernel
def segment(grid: Array, value: float) -> tuple[int, float]:
    """The interval of a sorted grid that is nearest the value, and the value's place in it from 0 to 1."""
    low, high = 0, len(grid) - 1
    while high - low > 1:
        middle = (low + high) // 2
        if grid[middle] <= value:
            low = middle
        else:
            high = middle
    return low, (value - grid[low]) / (grid[high] - grid[low])


@kernel
def follow(
    sources: Array, targets: Array, order: Array, starts: Array, knots: Array, drags: Array, inverse: bool,
    points: Array, out: Array, shares: Array, volumes: Array,
) -> None:  # fmt: skip
    """Map each axis from its row of `sources` to that of `targets`, and let it drag the later axes.

    An axis's knots lie between its `starts`, and each has a row of `drags`. `shares` receives the knots' weights and
    `volumes` the log slope. The inverse map undoes the drags before it maps an axis, and overwrites `points`.
    """
    for point in range(len(points)):
        for axis in order:
            left, place = segment(sources[axis], points[point, axis])
            rise = targets[axis, left + 1] - targets[axis, left]
            mapped = targets[axis, left] + place * rise
            volumes[point, axis] = np.log(rise / (sources[axis, left + 1] - sources[axis, left]))
            out[point, axis] += mapped
            knot, share = segment(knots[starts[axis] : starts[axis + 1]], points[point, axis] if inverse else mapped)
            knot += starts[axis]
            shares[point, knot], shares[point, knot + 1] = 1 - share, share
            for other in range(len(order)):
                drag = (1 - share) * drags[knot, other] + share * drags[knot + 1, other]
                if inverse:
                    points[point, other] -= drag
                else:
                    out[point, other] += drag
