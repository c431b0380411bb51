"""The limits on threads and floating-point warnings under which inlapy works, restored afterwards."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController


@contextmanager
def quiet_numerics() -> Iterator[None]:
    """One BLAS thread, which is fastest on these matrices and gives the same numbers on any number of cores.

    Overflow at a trial point is expected and is checked for where it matters, so it raises no warning.
    """
    with _without_openmp(), _ONE_BLAS_THREAD, np.errstate(all="ignore"):
        yield


@cache
def _libraries(interface: str) -> ThreadpoolController:
    # A controller sees only the libraries that are already loaded.
    with suppress(ImportError):
        import_module("sksparse.cholmod")
    return ThreadpoolController().select(user_api=interface)


class _OneBlasThread:
    """BLAS has one limit for the whole process, so the first caller to enter sets it and the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit.enter_context(_libraries("blas").limit(limits=1))
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.close()


_ONE_BLAS_THREAD = _OneBlasThread()


@contextmanager
def _without_openmp() -> Iterator[None]:
    """OpenMP's limits belong to the calling thread.

    CHOLMOD asks for four threads whatever the limit, and they spin against each other on busy cores. So parallel
    regions are switched off as well.
    """
    openmp = _libraries("openmp")
    libraries = [own.dynlib for own in openmp.lib_controllers]
    levels = [(own, own.omp_get_max_active_levels()) for own in libraries if hasattr(own, "omp_get_max_active_levels")]
    for library, _ in levels:
        library.omp_set_max_active_levels(0)
    try:
        with openmp.limit(limits=1):
            yield
    finally:
        for library, level in levels:
            library.omp_set_max_active_levels(level)
