"""The point-mass prior: a coefficient is exactly zero, or else normal (Mitchell and Beauchamp, 1988)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from inlapy.formula.options import check_options, number, option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import positive_numbers, read_normal, unknown_prior
from inlapy.io.graphs.graph import Graph, as_graph

if TYPE_CHECKING:
    from inlapy.latent.prior import Context

# Of a beta prior. A smaller shape puts chances nearer to 0 or 1 than a float can hold, and a larger one fixes them.
SHAPE_RANGE = (0.1, 1e6)


@dataclass(frozen=True)
class Spike:
    """Non-zero with this `probability`, and then N(0, sd^2). Without an sd, the term sets it from its own scale.

    With `shapes`, the probability is unknown and has that beta prior, of which `probability` is the mean. A graph and
    covariates describe the groups of `by=`. `lgm/probit.py` says how the three link the coefficients.
    """

    call: Node
    probability: float
    sd: float | None
    graph: Graph | None
    shapes: tuple[float, float] | None
    covariates: tuple[Node, ...]

    @property
    def text(self) -> str:
        slab = "the term's own scale" if self.sd is None else f"{self.sd:.4g}"
        chance = f"{self.probability:g}" if self.shapes is None else "beta({:g}, {:g})".format(*self.shapes)
        linked = ", over the graph" * (self.graph is not None)
        given = ", given " + " and ".join(node.text for node in self.covariates) if self.covariates else ""
        return f"spike({chance}, {slab}{linked}{given})"


@dataclass(frozen=True)
class Selectable:
    """A node of a prior that has a point mass. The penalty numbered `penalty` is its slab, and touches it alone."""

    coefficient: str
    node: int
    penalty: int
    spike: Spike


def read_coefficient_prior(node: Node, context: "Context") -> tuple[float, float] | Spike:
    """A normal's mean and sd, or a point-mass prior."""
    if node.is_call("normal"):
        return read_normal(node)
    if not node.is_call("spike"):
        raise unknown_prior(node, "normal(mean, sd)", "spike(probability, sd)")
    names = ("probability", "sd")
    check_options(node, (*names[len(node.arguments) :], "graph", "covariates"))
    if len(node.arguments) > len(names):
        raise node.error("Write spike(probability, sd), and give graph= and covariates= by name.")
    given = dict(zip(names, node.arguments, strict=False)) | node.options
    chance = given.get("probability") or option(node, "probability", "0.5")
    shapes = _read_shapes(chance) if chance.is_call("beta") else None
    probability = number(chance, "probability") if shapes is None else shapes[0] / sum(shapes)
    sd = number(given["sd"], "sd") if "sd" in given else None
    if not 0 < probability < 1 or not (sd is None or 1e-12 < sd < 1e12):
        raise node.error("In spike(probability, sd), the probability lies between 0 and 1, and the sd is positive.")
    graph = as_graph(context.graph(node, "graph")) if "graph" in given else None
    covariates = _summands(given["covariates"]) if "covariates" in given else ()
    return Spike(node, probability, sd, graph, shapes, covariates)


def _read_shapes(node: Node) -> tuple[float, float]:
    a, b = positive_numbers(node, "a", "b")
    least, most = SHAPE_RANGE
    if min(a, b) < least or max(a, b) > most:
        raise node.error(f"In spike(beta(a, b)), a and b lie between {least:g} and {most:,.0f}.")
    return a, b


def _summands(node: Node) -> tuple[Node, ...]:
    """`income + log(density)` is two covariates."""
    return tuple(each for part in node.arguments for each in _summands(part)) if node.is_operation("+") else (node,)
