"""The starting points from which other modes are sought. validation/mode_search.py measures what each kind finds."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from inlapy.formula.tree import partner
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Field, Joint
from inlapy.inference.gaussian.target import Target
from inlapy.inference.modes.optimiser import hessian_diagonal, prior_curvatures
from inlapy.inference.modes.start import first_theta, form_sizes, nodes_of, normalised_forms, refit, widest_theta
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.arrays import Booleans, Floats, Integers

# The mode on the other side of a trend lies just past zero, so the factor is reversed and also shrunk.
REVERSAL = -0.4
# Each group that is reversed alone costs a whole search, so only the most doubtful are.
MOST_REVERSED_GROUPS = 3
# A prior holds an sd away from zero if its log density is this steep at this distance below its mode, in log sd.
# A PC prior's slope never exceeds 1.
STEEP_SLOPE = 5
STEEP_DISTANCE = 2
# In log sd. A start that is nearer than this to the known mode would only lead back to it.
LEAST_MOVE = 1
# A prior that gives less than this share of the curvature at a mode is not what holds the sd there.
LEAST_PRIOR_SHARE = 0.1
# On real tables about one random start in ten reaches a mode that the reversals miss, so a very few are not worth it.
FEWEST_RANDOM_STARTS = 4
MOST_RANDOM_STARTS = 32
# The random starts times the operations of one factorisation. A large model gets fewer starts, or none.
MOST_RANDOM_OPERATIONS = 6e8
# A random shape is a sum of this many cosines, so it is as smooth as an age pattern.
COSINES = 6
# The total variance of their coefficients, which gives the shape an sd a little above 1.
SHAPE_VARIANCE = 3
# Of a normalised factor's departures, relative to its mean. They are taken in turn.
SHAPE_SIZES = (1.0, 3.0, 0.3)
# In log sd: enough for two products to change places in size.
THETA_JITTER = 1.2

Starts = Iterator[tuple[Floats, Field]]


def restarts(centre: Conditional, rng: np.random.Generator) -> Starts:
    yield from reversed_groups(centre)
    yield from reversed_products(centre)
    yield from prior_modes(centre)
    yield from random_shapes(centre, rng)


def reversed_groups(centre: Conditional) -> Starts:
    """Where each group has a product of its own, one group's trend is reversed at a time."""
    for form in _reversible_forms(centre.target):
        for nodes in _doubtful_groups(centre, form):
            yield from _reversed(centre, centre.theta, form, nodes)


def reversed_products(centre: Conditional) -> Starts:
    """A product's trend can trade against another term's, and take either sign with a different normalised factor.

    That factor gets at least the sd that it started with, so that it is free to change its shape.
    """
    model = centre.model
    wider = np.maximum(first_theta(centre.target), centre.theta)
    for form in _reversible_forms(centre.target):
        names = {term.name for term in model.field if term.form == form}
        own = np.array([label.term in names and label.is_scale for label in model.hyperparameters.labels], dtype=bool)
        yield from _reversed(centre, np.where(own, wider, centre.theta), form, np.ones(model.size, dtype=bool))


def prior_modes(centre: Conditional) -> Starts:
    """A prior that is steep below its mode, such as a gamma on the precision, can hold a mode there against the data.

    So an sd that lies well above its prior's mode starts from there, and one that its prior may be holding starts from
    the largest sd that its term could have. From a smaller one the search may fall back into the prior's mode.
    """
    hyperparameters = centre.model.hyperparameters
    widest = widest_theta(centre.target)
    prior_shares = prior_curvatures(centre) / hessian_diagonal(centre)[: len(widest)]
    thetas: dict[tuple[str, str], Floats] = {}
    for place, (label, prior) in enumerate(zip(hyperparameters.labels, hyperparameters.priors, strict=True)):
        if label.is_scale and prior.log_density(prior.centre - STEEP_DISTANCE)[1] > STEEP_SLOPE:
            is_above = centre.theta[place] > prior.centre + LEAST_MOVE
            # The likelihood's rough curvature counts every row, even where the terms leave no residual to measure.
            may_be_held = label.term == "likelihood" or prior_shares[place] > LEAST_PRIOR_SHARE
            start = prior.centre if is_above else widest[place]
            if (is_above or may_be_held) and abs(start - centre.theta[place]) > LEAST_MOVE:
                # A term's groups move together.
                theta = thetas.setdefault((label.term, label.parameter), centre.theta.copy())
                theta[place] = start
    for theta in thetas.values():
        yield theta, centre.field


def random_shapes(centre: Conditional, rng: np.random.Generator) -> Starts:
    """Two products can share a surface between them in many ways, and no rule leads to them all.

    So each normalised factor takes a random smooth shape, and the rest of the field is fitted to it.
    """
    model = centre.model
    target = centre.target
    forms = [form for form in normalised_forms(target.predictor) if nodes_of(model, [form]).any()]
    count = min(MOST_RANDOM_STARTS, int(MOST_RANDOM_OPERATIONS / model.solver.factor_operations))
    if len(forms) <= 1 or count < FEWEST_RANDOM_STARTS:
        return
    held = nodes_of(model, forms)
    origins = (centre.theta, first_theta(target))
    for done in range(count):
        theta = target.clip(origins[done % len(origins)] + THETA_JITTER * rng.normal(size=len(centre.theta)))
        shapes = SHAPE_SIZES[done % len(SHAPE_SIZES)] * _smooth_shapes(target, rng) * held
        x = target.nearest_field(model.projected(shapes))
        with suppress(NotPositiveDefinite):
            yield theta, refit(Joint(target, theta), x, held, model.likelihood.guess)


def _reversible_forms(target: Target) -> list[int]:
    """Reversing the partner of a unit vector leads only to the mirror image of the same mode."""
    return [form for form in normalised_forms(target.predictor) if form not in target.model.space.unit_forms]


def _reversed(centre: Conditional, theta: Floats, form: int, nodes: Booleans) -> Starts:
    """The partner of this normalised factor is reversed at these nodes, and the factor is fitted to it."""
    model = centre.model
    # A constraint may span several groups, and the reversal of one then breaks it.
    x = model.projected(centre.field.x * np.where(nodes & nodes_of(model, [partner(form)]), REVERSAL, 1))
    held = nodes_of(model, [partner(each) if each == form else each for each in normalised_forms(centre.predictor)])
    with suppress(NotPositiveDefinite):
        yield theta, refit(Joint(centre.target, theta), x, held, centre.point.eta)


def _doubtful_groups(centre: Conditional, form: int) -> list[Booleans]:
    """The nodes of the groups whose normalised factors stray most from their mean.

    Such a factor's mean is a small part of it, so the data hardly say which sign that mean has.
    """
    predictor = centre.predictor
    own = nodes_of(centre.model, [form])
    if not own.any():
        return []
    row_nodes = predictor.nodes[:, [*predictor.slots_of(form), *predictor.slots_of(partner(form))]]
    groups = _linked_groups(row_nodes, centre.model.size)
    used = np.unique(groups[row_nodes])
    if len(used) == 1:
        return []
    mean_squares = np.array([np.mean(centre.field.x[own & (groups == group)] ** 2) for group in used])
    return [groups == group for group in used[np.argsort(-mean_squares)[:MOST_REVERSED_GROUPS]]]


def _linked_groups(row_nodes: Integers, size: int) -> Integers:
    """Label the nodes so that those which meet in a row share a label."""
    sources = np.repeat(row_nodes[:, 0], row_nodes.shape[1])
    links = sparse.coo_array((np.ones(len(sources)), (sources, row_nodes.ravel())), (size, size))
    return connected_components(links, directed=False)[1]


def _smooth_shapes(target: Target, rng: np.random.Generator) -> Floats:
    """For every term, departures that are about as large as its form's mean."""
    sizes = form_sizes(target.predictor) * np.sqrt(SHAPE_VARIANCE / COSINES)
    shapes = []
    for term in target.model.field:
        cosines = np.cos(np.outer(np.arange(1, COSINES + 1), np.linspace(0, np.pi, term.prior.size)))
        shapes.append(sizes[term.form] * (rng.normal(size=(term.copies, COSINES)) @ cosines).ravel())
    return np.concatenate(shapes)
