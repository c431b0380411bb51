"""Factors of sparse precisions under linear constraints."""

from inlapy.linalg.cholesky import NotPositiveDefinite
from inlapy.linalg.constraints import surviving
from inlapy.linalg.flat import FlatDirections
from inlapy.linalg.pattern import Pattern
from inlapy.linalg.solver import Factor, Solver

__all__ = ["Factor", "FlatDirections", "NotPositiveDefinite", "Pattern", "Solver", "surviving"]
