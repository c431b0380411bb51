"""Typed reading of the options of a call, with errors that mark the place.

Read every default through `option` or `flag`, and whatever a rule makes of the table through `computed`. They are then
saved with a fit, and a loaded fit keeps them whatever the code later says.
"""

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from inlapy.errors import DataError, unknown
from inlapy.formula.frame import Frame, columns_in
from inlapy.formula.syntax import Node, parse_expression


def check_options(call: Node, known: Iterable[str]) -> None:
    known = list(known)
    for name, value in call.options.items():
        if name not in known:
            message = unknown(f"option of {call.value}()", name, known)
            raise value.error(message if known else f"{call.value}() takes no options, but has {name!r}.")


def option(call: Node, name: str, default: str, *, formerly: str | None = None) -> Node:
    """The option as written, or else its default, which is formula text that itself leaves nothing to a default.

    An option that is added to a released call needs `formerly`: what fits that were saved without it amount to.
    """
    if call.resolved.saved is not None and name in call.resolved.saved.imposed:
        return parse_expression(call.resolved.saved.imposed[name])
    if name in call.options:
        return call.options[name]
    text = call.resolved.settle(name, default, formerly)
    if text is None:
        raise DataError(f"It does not record the option {name}= of {call.value}().")
    return parse_expression(text)


def computed(call: Node, name: str, compute: Callable[[], ArrayLike]) -> np.ndarray:
    """What `compute` gives, such as a scaling, or else what it gave when the model was saved."""
    saved = {} if call.resolved.saved is None else call.resolved.saved.computed
    call.resolved.computed[name] = saved[name] if name in saved else np.asarray(compute())
    return call.resolved.computed[name]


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


def positive(node: Node, what: str) -> float:
    """A constant length, whose square and reciprocal can be computed."""
    value = number(node, what)
    if not 1e-100 < value < 1e100:
        raise node.error(f"{what} must be positive.")
    return value


def flag(call: Node, name: str, default: bool, *, formerly: bool | None = None) -> bool:
    node = option(call, name, str(default), formerly=None if formerly is None else str(formerly))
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
