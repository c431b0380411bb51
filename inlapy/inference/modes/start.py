"""Where the search begins: a field that fits the data roughly, and scales that are rather too large."""

import numpy as np

from inlapy.formula.tree import partner
from inlapy.inference.gaussian.newton import Field, Joint
from inlapy.lgm.model import Model
from inlapy.support.arrays import Booleans, Floats

# A node is held still by multiplying its diagonal entry by this.
HELD = 1e8


def anchors(model: Model) -> list[int]:
    """For each product, the form whose non-zero mean fixes its scale."""
    sizes = np.abs(model.predictor.constants).mean(axis=0)
    return [form + int(sizes[form + 1] > sizes[form]) for form in range(1, len(sizes), 2)]


def nodes_of(model: Model, forms: list[int]) -> Booleans:
    return np.concatenate([np.full(term.size, term.form in forms) for term in model.field])


def first_theta(model: Model) -> Floats:
    """A scale that starts too small can stick at its prior's mode, where the data have no say."""
    hyperparameters, predictor = model.hyperparameters, model.predictor
    spread = float(np.std(model.likelihood.guess[model.likelihood.observed])) or 1.0
    sizes = np.sqrt((predictor.constants**2).mean(axis=0))
    # A group's own product departs from the common one. Given as much room, it would take over their common part.
    own = {form for term in model.terms if term.by and term.form > 2 for form in (term.form, partner(term.form))}
    scales = {}
    for term in model.terms:
        loading = np.sqrt((term.loadings(model.frame) ** 2).sum(axis=1).mean()) or 1.0
        if term.form in anchors(model):
            scales[term.name] = 0.3 * sizes[term.form] / loading
        else:
            loading *= sizes[partner(term.form)] if term.form else 1.0
            scales[term.name] = (
                spread / loading * (0.02 if term is model.row_effect else 0.01 if term.form in own else 0.2)
            )
    theta = np.array([prior.centre for prior in hyperparameters.priors])
    for place, label in enumerate(hyperparameters.labels):
        if label.is_scale:
            theta[place] = np.log(scales[label.term]) if label.term in scales else theta[place] - 1.5
    return np.clip(theta, *hyperparameters.bounds)


def first_field(joint: Joint, nudged: bool = False) -> Field:
    model = joint.model
    held = nodes_of(model, anchors(model))
    x = np.zeros(model.size)
    if nudged or len(model.predictor.products) > 1:
        # Two products of one shape would otherwise stay equal for ever, and a constant factor can make H singular.
        sizes = np.abs(model.predictor.constants).mean(axis=0)
        x = 0.05 * model.generic_field() * held * np.concatenate([np.full(t.size, sizes[t.form]) for t in model.field])
    return refit(joint, model.settled(x), held, model.likelihood.guess)


def refit(joint: Joint, x: Floats, held: Booleans, eta: Floats) -> Field:
    """Least squares with the likelihood expanded at `eta`. Holding a factor of each product makes it linear."""
    model = joint.model
    score, weight = model.likelihood.derivatives(eta, joint.hyper.family)
    base, jacobian = model.predictor.linearise(x)
    precision = joint.error_precision
    kept = 1.0 if precision is None else precision / (weight + precision)
    values = joint.prior_precision.copy()
    model.placed.add_information(jacobian, weight * kept, values)
    diagonal = model.pattern.diagonal[held]
    values[diagonal] = HELD * (values[diagonal] + 1)
    pull = model.penalties.penalise(joint.hyper.weights, model.flat.removed_from(x))
    gradient = model.predictor.multiply_transposed(jacobian, kept * (score + weight * (eta - base))) - pull
    x = x + model.solver.factor(values).solve(gradient * ~held)
    if precision is None:
        return Field(x, np.zeros(len(eta)))
    return Field(x, (score + weight * (eta - model.predictor.linearise(x)[0])) / (weight + precision))
