"""Work counted in operations rather than seconds, so that a budget stops a run at the same draw on any machine.

A unit is 10^10 operations, which is about a second of one core. Python's own overhead is counted as operations too.
"""

from inlapy.mcmc.chain import WARMUP, Chain
from inlapy.model.model import Model

UNIT = 1e10
DEFAULT_BUDGET = 300.0
# A well-whitened field takes about this many gradients an iteration, times the fourth root of its dimension.
GRADIENTS = 2.2


def cost(model: Model, factorisations: float, gradients: float) -> float:
    rows, slots = model.predictor.nodes.shape
    solver = model.solver
    gradient = 6e5 + 150 * rows * (slots + 2) + 8 * solver.solve_operations
    factorisation = 4e6 + 20 * rows * slots**2 + 3 * gradient + solver.factor_operations
    return (factorisations * factorisation + gradients * gradient) / UNIT


def least_cost(model: Model, chains: list[Chain], draws: int) -> float:
    """Of warming up and taking this many draws in each chain, if all goes well."""
    iterations = len(chains) * (WARMUP + draws)
    return cost(model, 1.5 * chains[0].moves * iterations, GRADIENTS * len(chains[0].position) ** 0.25 * iterations)
