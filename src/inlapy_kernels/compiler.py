"""The one set of compiler options that every kernel uses, and the notice that compiling has begun."""

import sys
from collections.abc import Callable
from typing import Any

import numba
from numba.core import event


class _FirstCompilation(event.Listener):
    """numba raises this event only when its cache misses."""

    announced = False

    def on_start(self, compilation: event.Event) -> None:
        ours = compilation.data["dispatcher"].py_func.__module__.startswith(__package__)
        if ours and not self.announced:
            self.announced = True
            print("Compiling inlapy's kernels. This takes a few seconds, and only once.", file=sys.stderr)

    def on_end(self, compilation: event.Event) -> None:
        return


event.register("numba:compile", _FirstCompilation())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call and keep the machine code on disk."""
    return numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})(function)
