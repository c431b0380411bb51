"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
Integers = NDArray[Any]
Booleans = NDArray[Any]


def compact(indices: Integers) -> Integers:
    """Indices as the kernels take them. Unsigned ones spare every access a test for a negative index."""
    return np.ascontiguousarray(indices, dtype=np.uint32)
