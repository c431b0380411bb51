"""Work counted in operations rather than seconds, so that a budget stops a run at the same draw on any machine.

Python's own overhead is counted as operations too. The counts are rough, and need only keep a unit near a second.
"""

from inlapy.inference.mcmc.chain import HELD_SHARE, MOST_HELD_MOVES, Chain, Record
from inlapy.lgm.model import Model

# The operations in a unit of work, which is about a second of one core.
UNIT = 1e10
# About five minutes of one core, which is as long as a user will wait unasked.
DEFAULT_BUDGET = 300.0

# One gradient has a fixed overhead, which a curved space doubles. Each row costs so much for each slot, with its
# likelihood counted as more slots, and the two triangular solves run well below the speed of a factorisation.
GRADIENT_OVERHEAD = 5e5
OPERATIONS_A_SLOT = 150
LIKELIHOOD_SLOTS = 2
SOLVE_SLOWNESS = 8
# One evaluation of Q(theta) has an overhead for each term, and more for a term whose determinant needs a factor.
TERM_OVERHEAD = 1e5
DETERMINANT_OVERHEAD = 1e6
DETERMINANT_OPERATIONS_A_NODE = 1e4
# One Newton step has a fixed overhead, assembles each pair of a row's slots, and solves and searches along a line.
NEWTON_OVERHEAD = 3e6
OPERATIONS_A_PAIR = 20
GRADIENTS_A_NEWTON_STEP = 3

# A well-whitened field takes about this many gradients an iteration, times the fourth root of its dimension.
NUTS_GRADIENTS = 2.2
# The transport map's guess at a conditional mode is usually one or two Newton steps from good enough.
NEWTON_STEPS_A_MOVE = 1.5


def cost(model: Model, record: Record) -> float:
    rows, slots = model.predictor.nodes.shape
    hyperparameters = model.hyperparameters
    gradient = (
        GRADIENT_OVERHEAD * (1 if model.space.is_linear else 2)
        + OPERATIONS_A_SLOT * rows * (slots + LIKELIHOOD_SLOTS)
        + SOLVE_SLOWNESS * model.solver.solve_operations
    )
    prior = TERM_OVERHEAD * len(hyperparameters.blocks) + sum(
        DETERMINANT_OVERHEAD + DETERMINANT_OPERATIONS_A_NODE * own.term.size for own, _ in hyperparameters.factored
    )
    newton_step = (
        NEWTON_OVERHEAD
        + OPERATIONS_A_PAIR * rows * slots**2
        + GRADIENTS_A_NEWTON_STEP * gradient
        + model.solver.factor_operations
    )
    return (record.factorisations * newton_step + record.gradients * gradient + record.priors * prior) / UNIT


def expected_cost(model: Model, chain: Chain) -> float:
    """Of one iteration, if all goes well."""
    held_moves = HELD_SHARE * min(chain.proposals.size, MOST_HELD_MOVES)
    iteration = Record(
        factorisations=NEWTON_STEPS_A_MOVE * chain.state_moves,
        gradients=held_moves + NUTS_GRADIENTS * len(chain.position) ** 0.25,
        priors=chain.state_moves + held_moves,
    )
    return cost(model, iteration)
