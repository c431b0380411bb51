"""The limits on threads and floating-point warnings under which inlapy works, restored afterwards."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module

import numpy as np
from threadpoolctl import LibController, ThreadpoolController


@contextmanager
def quiet_numerics() -> Iterator[None]:
    """One BLAS thread, which is fastest on these matrices and gives the same numbers on any number of cores.

    Overflow at a trial point is expected and is checked for where it matters, so it raises no warning.
    """
    with _PROCESS_LIMIT, _thread_limit(), _without_teams(), np.errstate(all="ignore"):
        yield


@cache
def _libraries() -> list[LibController]:
    # A controller sees only the libraries that are already loaded.
    with suppress(ImportError):
        import_module("sksparse.cholmod")
    return ThreadpoolController().lib_controllers


def _is_process_wide(library: LibController) -> bool:
    """The OpenBLAS of NumPy's and SciPy's wheels has one limit for all threads. OpenMP and MKL have one for each."""
    return library.internal_api == "openblas" and library.threading_layer != "openmp"


def _set_limits(limits: dict[LibController, int]) -> None:
    for library, count in limits.items():
        library.set_num_threads(count)
        # Recent releases of threadpoolctl otherwise ignore every thread but the first that set the limit.
        if hasattr(library, "clear_controlling_thread"):
            library.clear_controlling_thread()


def _limit_to_one(process_wide: bool) -> dict[LibController, int]:
    """Returns the limits that the libraries of this kind had before."""
    before = {own: own.num_threads for own in _libraries() if _is_process_wide(own) == process_wide}
    _set_limits(dict.fromkeys(before, 1))
    return before


class _ProcessLimit:
    """The first thread to enter sets it and the last to leave lifts it, so that none changes another's numbers."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._inside = 0
        self._before: dict[LibController, int] = {}

    def __enter__(self) -> None:
        with self._lock:
            if not self._inside:
                self._before = _limit_to_one(process_wide=True)
            self._inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._inside -= 1
            if not self._inside:
                _set_limits(self._before)


_PROCESS_LIMIT = _ProcessLimit()


@contextmanager
def _thread_limit() -> Iterator[None]:
    before = _limit_to_one(process_wide=False)
    try:
        yield
    finally:
        _set_limits(before)


@contextmanager
def _without_teams() -> Iterator[None]:
    """CHOLMOD asks OpenMP for four threads whatever the limit, and they spin against each other on busy cores."""
    libraries = [own.dynlib for own in _libraries() if own.user_api == "openmp"]
    levels = [(own, own.omp_get_max_active_levels()) for own in libraries if hasattr(own, "omp_get_max_active_levels")]
    for library, _ in levels:
        library.omp_set_max_active_levels(0)
    try:
        yield
    finally:
        for library, level in levels:
            library.omp_set_max_active_levels(level)
