"""The point-mass prior: a coefficient is exactly zero, or else normal (Mitchell and Beauchamp, 1988)."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from inlapy.formula.options import check_options, number, option
from inlapy.formula.syntax import Node
from inlapy.hyperpriors import read_normal, unknown_prior
from inlapy.io.graphs.graph import Graph, as_graph

if TYPE_CHECKING:
    from inlapy.latent.prior import Context


@dataclass(frozen=True)
class Spike:
    """Non-zero with this `probability`, and then N(0, sd^2). Without an sd, the term sets it from its own scale.

    With a graph over the groups of `by=`, neighbours tend to be included together.
    """

    call: Node
    probability: float
    sd: float | None
    graph: Graph | None

    @property
    def text(self) -> str:
        slab = "the term's own scale" if self.sd is None else f"{self.sd:.4g}"
        return f"spike({self.probability:g}, {slab}{', over the graph' * (self.graph is not None)})"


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
    check_options(node, (*names[len(node.arguments) :], "graph"))
    if len(node.arguments) > len(names):
        raise node.error("Write spike(probability, sd), and name any graph with graph=.")
    given = dict(zip(names, node.arguments, strict=False)) | node.options
    probability = number(given.get("probability") or option(node, "probability", "0.5"), "probability")
    sd = number(given["sd"], "sd") if "sd" in given else None
    if not 0 < probability < 1 or not (sd is None or 1e-12 < sd < 1e12):
        raise node.error("In spike(probability, sd), the probability lies between 0 and 1, and the sd is positive.")
    graph = as_graph(context.graph(node, "graph")) if "graph" in given else None
    return Spike(node, probability, sd, graph)
