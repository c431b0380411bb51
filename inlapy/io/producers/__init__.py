"""What particular producers do that no general rule covers. Each module of this package is found by being here.

A module defines any of four functions. Each is called for every file, and leaves alone one that is not its own.

    opened(content, path, reading)   the blocks of a format of its own, or None
    cut(sheet, reading)              the block of a sheet with a layout of its own, or None
    regularised(block, reading)      the block with one label in each cell and a known name for each column
    explain(reading)                 records on the reading what its title and small print reveal
"""

import importlib
import pkgutil
from collections.abc import Callable
from functools import cache
from typing import Any


@cache
def steps(name: str) -> list[Callable[..., Any]]:
    """Every producer's function of this name."""
    modules = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    return [getattr(module, name) for module in modules if hasattr(module, name)]


def first_answer(name: str, *arguments: Any) -> Any:
    return next((answer for step in steps(name) if (answer := step(*arguments)) is not None), None)
