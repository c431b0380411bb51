"""The released path of `read_graph`."""

from inlapy.io.graphs.graph import read_graph

__all__ = ["read_graph"]
