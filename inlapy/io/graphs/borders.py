"""Which outlines touch. One common point is enough, which is called queen contiguity."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from scipy import sparse

from inlapy.io.graphs.outlines import Outline
from inlapy.support.arrays import Booleans, Floats, Integers

# A gap below this share of the smaller region's width is the rounding of coordinates: half a metre in 50 km.
GAP_SHARE = 1e-5
# Bounds the memory that the candidate pairs of segments take.
SEGMENTS_AT_ONCE = 20_000


def touching(outlines: Sequence[Outline]) -> sparse.csr_array:
    """Ones where two borders meet or cross. They need not share a vertex."""
    starts, ends, owners = _segments(outlines)
    widths = np.array([np.ptp(np.vstack(outline.rings), axis=0).max() for outline in outlines])
    gaps = GAP_SHARE * widths[owners]
    found = []
    for first, second in _near_pairs(starts, ends, gaps, owners):
        gap = np.minimum(gaps[first], gaps[second])
        meet = _meet(starts[first], ends[first], starts[second], ends[second], gap)
        found.append(np.unique(np.column_stack([owners[first[meet]], owners[second[meet]]]), axis=0))
    rows, columns = np.vstack(found).T
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(outlines),) * 2)
    return sparse.csr_array(links + links.T > 0, dtype=float)


def _segments(outlines: Sequence[Outline]) -> tuple[Floats, Floats, Integers]:
    """The two ends of each segment, as complex numbers, and its outline."""
    rings = [ring[:, 0] + 1j * ring[:, 1] for outline in outlines for ring in outline.rings]
    counts = [sum(map(len, outline.rings)) for outline in outlines]
    ends = np.concatenate([np.roll(ring, -1) for ring in rings])
    return np.concatenate(rings), ends, np.repeat(np.arange(len(outlines)), counts)


def _near_pairs(starts: Floats, ends: Floats, gaps: Floats, owners: Integers) -> Iterator[tuple[Integers, Integers]]:
    """Segments of different outlines. If two meet, their middles are within the length of the longer."""
    from scipy.spatial import KDTree

    middles = (starts + ends) / 2
    points = np.column_stack([middles.real, middles.imag])
    reach = np.abs(ends - starts) + gaps
    tree = KDTree(points)
    for start in range(0, len(points), SEGMENTS_AT_ONCE):
        own = slice(start, start + SEGMENTS_AT_ONCE)
        near = tree.query_ball_point(points[own], reach[own], return_sorted=False)
        first = start + np.repeat(np.arange(len(near)), [len(others) for others in near])
        second = np.fromiter(chain.from_iterable(near), np.int64, len(first))
        apart = owners[first] != owners[second]
        yield first[apart], second[apart]


def _meet(a: Floats, b: Floats, c: Floats, d: Floats, gap: Floats) -> Booleans:
    """Whether the segments ab and cd cross, or an end of one is within the gap of the other."""
    nearest = np.min([_distance(a, c, d), _distance(b, c, d), _distance(c, a, b), _distance(d, a, b)], axis=0)
    return (nearest <= gap) | (_straddles(a, b, c, d, gap) & _straddles(c, d, a, b, gap))


def _distance(point: Floats, start: Floats, end: Floats) -> Floats:
    along = end - start
    share = ((point - start) / np.where(along == 0, 1, along)).real
    return np.abs(start + np.clip(share, 0, 1) * along - point)


def _straddles(a: Floats, b: Floats, start: Floats, end: Floats, gap: Floats) -> Booleans:
    """Whether a and b are clearly on opposite sides of a line. Rounding puts points of the line on either side."""
    along = end - start
    sides = np.array([((point - start) * along.conj()).imag for point in (a, b)])
    return (sides[0] * sides[1] < 0) & (np.abs(sides).max(axis=0) > gap * np.abs(along))
