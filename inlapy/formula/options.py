"""Typed reading of the options of a call, with errors that mark the place."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from inlapy.errors import DataError, unknown
from inlapy.formula.frame import Frame, columns_in
from inlapy.formula.syntax import Node


def check_options(call: Node, known: Iterable[str]) -> None:
    known = list(known)
    for name, value in call.options.items():
        if name not in known:
            message = unknown(f"option of {call.value}()", name, known)
            raise value.error(message if known else f"{call.value}() takes no options, but has {name!r}.")


def number(node: Node, what: str) -> float:
    """A constant, which may be written as arithmetic such as 1/18."""
    if node.kind == "constant" and isinstance(node.value, float) and np.isfinite(node.value):
        return node.value
    if columns_in(node) or node.kind == "constant":
        raise node.error(f"{what} must be a number.")
    try:
        return float(Frame(pd.DataFrame(index=[0])).numbers(node)[0])
    except DataError:
        raise node.error(f"{what} must be a number, and this is not finite.") from None


def flag(call: Node, name: str, default: bool) -> bool:
    node = call.options.get(name)
    if node is None:
        return default
    if node.kind != "constant" or not isinstance(node.value, bool):
        raise node.error(f"{name}= must be True or False.")
    return node.value


def word(node: Node, what: str) -> str:
    """A name, with or without quotes."""
    if node.kind not in ("name", "constant") or not isinstance(node.value, str) or not node.value.strip():
        raise node.error(f"{what} must be a name.")
    return node.value


def is_constant(node: Node | None, value: bool | None) -> bool:
    return node is not None and node.kind == "constant" and node.value is value


def numbers_of(call: Node, *names: str) -> list[float]:
    """The call's numeric arguments, given in order or by these names."""
    check_options(call, names)
    for name in names[: len(call.arguments)]:
        if name in call.options:
            raise call.options[name].error(f"In {call.value}({', '.join(names)}), {name!r} is given twice.")
    given = dict(zip(names, call.arguments, strict=False)) | call.options
    if len(call.arguments) > len(names) or len(given) < len(names):
        raise call.error(f"Write {call.value}({', '.join(names)}).")
    return [number(given[name], f"{name} in {call.value}()") for name in names]
