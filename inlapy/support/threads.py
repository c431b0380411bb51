"""The numerical settings under which inlapy works, restored afterwards."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    # The controller sees only the libraries that are already loaded.
    with suppress(ImportError):
        import_module("sksparse.cholmod")
    return ThreadpoolController()


@contextmanager
def quiet_numerics() -> Iterator[None]:
    """One BLAS thread, which is fastest on these matrices and gives the same numbers on any number of cores.

    Overflow at a trial point is expected and is checked for where it matters, so it raises no warning.
    """
    with _controller().limit(limits=1), _without_teams(), np.errstate(all="ignore"):
        yield


@contextmanager
def _without_teams() -> Iterator[None]:
    """CHOLMOD asks OpenMP for four threads whatever the limit, and they spin against each other on busy cores."""
    libraries = [own.dynlib for own in _controller().select(user_api="openmp").lib_controllers]
    levels = [(own, own.omp_get_max_active_levels()) for own in libraries if hasattr(own, "omp_get_max_active_levels")]
    for library, _ in levels:
        library.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        for library, level in levels:
            library.omp_set_max_active_levels(level)
