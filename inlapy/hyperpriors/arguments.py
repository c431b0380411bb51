"""The checked arguments of a prior as a formula writes it."""

import math

from inlapy.errors import unknown
from inlapy.formula.options import numbers_of
from inlapy.formula.syntax import Node


def read_normal(node: Node) -> tuple[float, float]:
    if not node.is_call("normal"):
        raise unknown_prior(node, "normal(mean, sd)")
    mean, sd = numbers_of(node, "mean", "sd")
    if not 1e-100 < sd < 1e100:
        raise node.error("The sd of normal(mean, sd) must be positive.")
    return mean, sd


def normal_text(mean: float, sd: float) -> str:
    return "flat" if math.isinf(sd) else f"normal({mean:g}, {sd:.4g})"


def read_tail(node: Node, highest: float) -> tuple[float, float]:
    """The limit and the probability of pc(u, a)."""
    limit, probability = positive_numbers(node, "u", "a")
    if probability >= 1 or limit >= highest:
        below = f", and u is below {highest:g}" if math.isfinite(highest) else ""
        raise node.error(f"In pc(u, a), a is a probability between 0 and 1{below}.")
    return limit, probability


def positive_numbers(node: Node, *names: str) -> list[float]:
    values = numbers_of(node, *names)
    if not all(1e-100 < value < 1e100 for value in values):
        raise node.error(f"In {node.value}(), {' and '.join(names)} must be positive.")
    return values


def unknown_prior(node: Node, *forms: str) -> Exception:
    names = [form.partition("(")[0] for form in forms]
    start = f"{unknown('prior', node.value, names)} " if node.kind == "call" else ""
    return node.error(f"{start}Here a prior is {' or '.join(forms)}.")
