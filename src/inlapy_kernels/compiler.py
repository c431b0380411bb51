"""The one set of compiler options that every kernel uses, and the notice that compiling has begun."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event

_NOTICE = "Compiling inlapy's kernels. This takes a few seconds, "
_ONCE = "and only once."
_EVERY_TIME = "and at every start, since they cannot be saved. Set NUMBA_CACHE_DIR to a folder that you may write to."


class _FirstCompilation(event.Listener):
    """numba raises this event only when its cache misses."""

    announced = False

    def on_start(self, compilation: event.Event) -> None:
        dispatcher = compilation.data["dispatcher"]
        if dispatcher.py_func.__module__.startswith(__package__) and not self.announced:
            self.announced = True
            print(_NOTICE + (_ONCE if dispatcher.stats.cache_path else _EVERY_TIME), file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        return


event.register("numba:compile", _FirstCompilation())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and keep the machine code on disk if numba finds a folder that it may write to."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
