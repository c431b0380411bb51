"""The numerical settings under which inlapy works, restored afterwards."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    from inlapy.linalg.sparse_cholesky import cholmod

    # The controller sees only the libraries that are already loaded.
    cholmod()
    return ThreadpoolController()


@contextmanager
def quiet_numerics() -> Iterator[None]:
    """One BLAS thread, which is fastest on these matrices and gives the same numbers on any number of cores.

    Overflow at a trial point is expected and is checked for where it matters, so it raises no warning.
    """
    with _controller().limit(limits=1), np.errstate(all="ignore"):
        yield
