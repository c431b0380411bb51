"""Work counted in operations rather than seconds, so that a budget stops a run at the same draw on any machine.

A unit is 10^10 operations, which is about a second of one core. Python's own overhead is counted as operations too.
"""

from inlapy.inference.mcmc.chain import HELD_SHARE, MOST_HELD_MOVES, Chain, Record
from inlapy.lgm.model import Model

UNIT = 1e10
DEFAULT_BUDGET = 300.0
# A well-whitened field takes about this many gradients an iteration, times the fourth root of its dimension.
GRADIENTS = 2.2


def cost(model: Model, record: Record) -> float:
    (rows, slots), solver, hyperparameters = model.predictor.nodes.shape, model.solver, model.hyperparameters
    gradient = 5e5 * (2 if model.spheres else 1) + 150 * rows * (slots + 2) + 8 * solver.solve_operations
    weights = 1e5 * len(hyperparameters.blocks) + sum(1e6 + 1e4 * own.term.size for own, _ in hyperparameters.factored)
    factorisation = 3e6 + 20 * rows * slots**2 + 3 * gradient + solver.factor_operations
    return (record.factorisations * factorisation + record.gradients * gradient + record.weights * weights) / UNIT


def expected_cost(model: Model, chain: Chain) -> float:
    """Of one iteration, if all goes well."""
    held = HELD_SHARE * min(chain.proposals.size, MOST_HELD_MOVES)
    gradients = held + GRADIENTS * len(chain.position) ** 0.25
    return cost(model, Record(factorisations=1.5 * chain.moves, gradients=gradients, weights=chain.moves + held))
