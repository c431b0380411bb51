"""Where the search begins: a field that fits the data roughly, and scales that are rather too large."""

import numpy as np

from inlapy.errors import FitError
from inlapy.formula.tree import partner
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Field, Joint
from inlapy.inference.gaussian.target import Target
from inlapy.lgm.model import Model
from inlapy.lgm.predictor import Predictor
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.arrays import Booleans, Floats

# A term's first sd, as a share of the sd of the crude predictor. The terms share that spread between them.
TERM_SHARE = 0.2
# Row effects could explain all of it, so they start with little.
ROW_EFFECT_SHARE = 0.02
# A group's own product departs from the common one. Given as much room, it would take over their common part.
OWN_PRODUCT_SHARE = 0.01
# The first sd of a normalised factor, as a share of its mean. Most of its levels then have the mean's sign.
NORMALISED_SHARE = 0.3
# In log sd below its prior's centre, since the terms will explain most of what the likelihood's own sd could.
LIKELIHOOD_SD_DROP = 1.5
# Of a normalised factor's mean: the random departures that tell products of one shape apart.
PERTURBATION = 0.05
# Should the arithmetic break down, these are tried in turn: a fall in every log sd, and whether to perturb the field.
ATTEMPTS = ((0, False), (0, True), (2, True), (-2, True), (5, True))
# A node is held still by multiplying its diagonal entry by this, which leaves the others half of their digits.
HOLDING_FACTOR = 1e8


def first_conditional(target: Target, theta: Floats | None = None) -> Conditional:
    theta = first_theta(target) if theta is None else theta
    is_scale = np.array([label.is_scale for label in target.model.hyperparameters.labels], dtype=bool)
    for fall, perturbed in ATTEMPTS:
        moved = target.clip(theta - fall * is_scale)
        try:
            field = first_field(Joint(target, moved), perturbed)
        except NotPositiveDefinite:
            continue
        if found := Conditional.at(target, moved, field):
            return found
    raise FitError(
        "No mode of the latent field could be found. Look for covariates or offsets on an extreme scale, and for "
        "terms that the data can hardly tell apart."
    )


def first_theta(target: Target) -> Floats:
    """A scale that starts too small can stick at its prior's mode, where the data have no say."""
    hyperparameters = target.model.hyperparameters
    sds = _first_sds(target)
    theta = np.array([prior.centre for prior in hyperparameters.priors])
    for place, label in enumerate(hyperparameters.labels):
        if label.is_scale:
            theta[place] = np.log(sds[label.term]) if label.term in sds else theta[place] - LIKELIHOOD_SD_DROP
    return target.clip(theta)


def widest_theta(target: Target) -> Floats:
    """Each scale at the sd with which it alone would explain the crude predictor, which is the most it could need."""
    hyperparameters = target.model.hyperparameters
    sds = _widest_sds(target)
    theta = np.array([prior.centre for prior in hyperparameters.priors])
    for place, label in enumerate(hyperparameters.labels):
        if label.is_scale:
            theta[place] = np.log(sds.get(label.term, _spread(target)))
    return target.clip(theta)


def _spread(target: Target) -> float:
    likelihood = target.model.likelihood
    return float(np.std(likelihood.guess[likelihood.observed])) or 1.0


def _widest_sds(target: Target) -> dict[str, float]:
    """A normalised factor's is as large as its mean."""
    model = target.model
    spread = _spread(target)
    sizes = np.sqrt((target.predictor.constants**2).mean(axis=0))
    sds = {}
    for term in model.terms:
        loading = np.sqrt((term.loadings(model.frame) ** 2).sum(axis=1).mean()) or 1.0
        if term.form in normalised_forms(target.predictor):
            sds[term.name] = sizes[term.form] / loading
            continue
        if term.form:
            loading *= sizes[partner(term.form)]
        sds[term.name] = spread / loading
    return sds


def _first_sds(target: Target) -> dict[str, float]:
    model = target.model
    # Forms 1 and 2 are the first product, which is taken to be the common one.
    grouped = [term.form for term in model.terms if term.by and term.form > 2]
    own_products = {*grouped, *map(partner, grouped)}
    sds = _widest_sds(target)
    for term in model.terms:
        if term.form in normalised_forms(target.predictor):
            sds[term.name] *= NORMALISED_SHARE
        elif term is model.row_effect:
            sds[term.name] *= ROW_EFFECT_SHARE
        else:
            sds[term.name] *= OWN_PRODUCT_SHARE if term.form in own_products else TERM_SHARE
    return sds


def first_field(joint: Joint, perturbed: bool = False) -> Field:
    """Each normalised factor is constant, and the rest is fitted to the crude predictor."""
    model = joint.model
    predictor = joint.target.predictor
    held = nodes_of(model, normalised_forms(predictor))
    x = np.zeros(model.size)
    # Two products of one shape would otherwise stay equal for ever, and a constant factor can make H singular.
    if perturbed or len(predictor.products) > 1:
        sizes = form_sizes(predictor)
        node_sizes = np.concatenate([np.full(term.size, sizes[term.form]) for term in model.field])
        x = PERTURBATION * model.generic_field() * held * node_sizes
    return refit(joint, joint.target.nearest_field(x), held, model.likelihood.guess)


def refit(joint: Joint, x: Floats, held: Booleans, eta: Floats) -> Field:
    """One step of penalised least squares, with the likelihood expanded at `eta`.

    A factor of each product is `held`, which makes the predictor linear in the other nodes.
    """
    model = joint.model
    predictor = joint.target.predictor
    score, weight = model.likelihood.derivatives(eta, joint.hyper.family)
    base, jacobian = predictor.linearise(x)
    precision = joint.row_effect_precision
    kept = 1.0 if precision is None else precision / (weight + precision)
    values = joint.prior_precision.copy()
    model.placed.add_information(jacobian, weight * kept, values)
    diagonal = model.pattern.diagonal[held]
    values[diagonal] = HOLDING_FACTOR * (values[diagonal] + 1)
    penalty_gradient = model.penalties.penalise(joint.hyper.weights, model.flat.removed_from(x))
    gradient = predictor.multiply_transposed(jacobian, kept * (score + weight * (eta - base))) - penalty_gradient
    x = x + model.solver.factor(values).solve(gradient * ~held)
    if precision is None:
        return Field(x, np.zeros(len(eta)))
    return Field(x, (score + weight * (eta - predictor.linearise(x)[0])) / (weight + precision))


def form_sizes(predictor: Predictor) -> Floats:
    """The typical size of each form's prior mean."""
    return np.abs(predictor.constants).mean(axis=0)


def normalised_forms(predictor: Predictor) -> list[int]:
    """For each product, the factor whose non-zero mean fixes the scale: Lee and Carter's beta, and not their kappa."""
    sizes = form_sizes(predictor)
    return [form + int(sizes[form + 1] > sizes[form]) for form in range(1, len(sizes), 2)]


def nodes_of(model: Model, forms: list[int]) -> Booleans:
    return np.concatenate([np.full(term.size, term.form in forms) for term in model.field])
