"""The directions along which a prior is flat, and a vector's part outside them."""

import numpy as np
from scipy import sparse

from inlapy.linalg.constraints import blocks
from inlapy.support.arrays import Floats, compact
from inlapy_kernels import symmetric

# A block with more overlapping directions is left in, since its orthonormal basis would be dense and slow.
MOST_DIRECTIONS = 50


class FlatDirections:
    """Q N = 0, so x'Qx = r'Qr with r = x - N (N'N)^-1 N'x.

    As an sd falls, Q grows and x tends to the span of N. The first form then cancels to rounding error, of either
    sign and any size. The second keeps its digits.
    """

    def __init__(self, directions: sparse.sparray) -> None:
        columns = [
            (nodes, column)
            for nodes, own, dense in blocks(directions)
            if len(own) <= MOST_DIRECTIONS
            for column in np.linalg.qr(dense)[0].T
        ]
        self._indptr = compact(np.cumsum([0, *(len(nodes) for nodes, _ in columns)]))
        self._nodes = compact(np.concatenate([np.zeros(0, dtype=int), *(nodes for nodes, _ in columns)]))
        self._values = np.concatenate([np.zeros(0), *(values for _, values in columns)])

    def removed_from(self, x: Floats) -> Floats:
        rest = x.copy()
        symmetric.project_out(self._indptr, self._nodes, self._values, rest)
        return rest
