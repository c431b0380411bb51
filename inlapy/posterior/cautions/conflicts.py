"""Priors that contradict what the data alone say.

The posterior cannot show that. A prior that is far too narrow keeps it in place, and another term or the noise takes up
what is left. So wherever a prior has weight, the mode is found again under a vague one, and the two are compared.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from inlapy.errors import FitError, UnidentifiedError
from inlapy.families.gaussian import Gaussian, default_noise_prior
from inlapy.formula.resolved import Resolved, Saved
from inlapy.formula.syntax import Node, parse_expression
from inlapy.hyperpriors import Positive
from inlapy.inference.approximation import Approximation
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.target import Target
from inlapy.inference.modes.optimiser import maximise
from inlapy.inference.modes.start import first_conditional, first_theta
from inlapy.latent.fixed import FixedEffect
from inlapy.latent.series import Series
from inlapy.latent.spike import Spike
from inlapy.lgm.model import Model, offsets
from inlapy.lgm.term import Term
from inlapy.lgm.units import Size, sizes_of
from inlapy.support.arrays import Floats

# An sd conflicts if prior and likelihood together lie this far below their own peaks, in log density.
SCALE_CONFLICT = 10.0
# A coefficient conflicts if the data's estimate lies this many sds of its prior predictive from the prior mean.
COEFFICIENT_CONFLICT = 3.5
# A prior has weight if it gives this share of the posterior's precision. For an sd that share is only a rough one.
SCALE_SHARE = 1 / 3
COEFFICIENT_SHARE = 0.01
# A vague prior is this many times as wide as the most that its term could explain.
VAGUE = 100.0
# The probabilities one sd either side of a normal's median, and the median.
ONE_SD = (0.1587, 0.5, 0.8413)


class _Scale(NamedTuple):
    place: int
    prior: Positive
    median: float


class _Coefficient(NamedTuple):
    term: str
    name: str
    node: int
    mean: float
    sd: float


def conflicts(approximation: Approximation) -> list[str]:
    """Each quantity whose prior conflicts with the data, with the value that the data alone give it."""
    model = approximation.model
    scales = list(_weighty_scales(approximation))
    coefficients = list(_weighty_coefficients(approximation))
    names = {model.hyperparameters.labels[scale.place].term for scale in scales} | {own.term for own in coefficients}
    if not names:
        return []
    try:
        target = Target.of(_with_vague_priors(model, names))
        # An sd that its prior holds back may have pushed the others to a mode of their own, so they then start afresh.
        theta = None if scales else _theta_near(approximation, target)
        alone = maximise(first_conditional(target, theta)).centre
    except (FitError, UnidentifiedError):
        # Without their priors these terms have no mode, so the data alone say nothing about them.
        return []
    found = [text for scale in scales if (text := _scale_conflict(scale, alone))]
    return found + list(_coefficient_conflicts(coefficients, alone))


def _theta_near(approximation: Approximation, target: Target) -> Floats:
    """The first theta of the model with vague priors, with its sds at their posterior medians."""
    theta = first_theta(target)
    if len(theta):
        medians = approximation.parameters[approximation.model.hyperparameters.free].quantile(0.5)
        for place, prior in enumerate(target.model.hyperparameters.priors):
            if isinstance(prior, Positive):
                theta[place] = prior.coordinate(medians[place])
    return theta


def _fall(prior: Positive, sd: float) -> float:
    """How far the prior's log density at this sd lies below its peak."""
    return prior.log_density(prior.centre)[0] - prior.log_density(prior.coordinate(sd))[0]


def _weighty_scales(approximation: Approximation) -> Iterator[_Scale]:
    """Those that the data pull into the tail. Gaussian noise can hide the pull, so then any that the prior shapes."""
    hyperparameters = approximation.model.hyperparameters
    if not len(hyperparameters):
        return
    is_gaussian = isinstance(approximation.model.likelihood.family, Gaussian)
    quantiles = approximation.parameters[hyperparameters.free].quantiles(ONE_SD)
    for place, (label, prior) in enumerate(zip(hyperparameters.labels, hyperparameters.priors, strict=True)):
        if not (label.is_scale and isinstance(prior, Positive)):
            continue
        low, median, high = map(prior.coordinate, quantiles[:, place].tolist())
        spread = (high - low) / 2
        slope = prior.log_density(median)[1]
        bending = (prior.log_density(low)[1] - prior.log_density(high)[1]) * spread / 2
        is_shaped = max(bending, -slope * spread**2) > SCALE_SHARE
        is_pulled = _fall(prior, quantiles[1, place]) + (slope * spread) ** 2 / 2 > SCALE_CONFLICT
        if is_pulled or (is_gaussian and is_shaped):
            yield _Scale(place, prior, float(quantiles[1, place]))


def _normal_coefficients(model: Model, term: Term) -> Iterator[_Coefficient]:
    prior = term.prior
    normals = []
    if isinstance(prior, FixedEffect):
        normals = [(term.name, node, prior.prior_mean, prior.sd) for node in range(prior.size)]
    elif isinstance(prior, Series):
        trend = enumerate(zip(prior.coefficients, prior.trend_priors, strict=True), prior.level_count)
        normals = [(f"{term.name}.{name}", node, *own) for node, (name, own) in trend if not isinstance(own, Spike)]
    for name, node, mean, sd in normals:
        for copy in range(term.copies if math.isfinite(sd) else 0):
            yield _Coefficient(term.name, name, model.places[term.name].start + copy * prior.size + node, mean, sd)


def _weighty_coefficients(approximation: Approximation) -> Iterator[_Coefficient]:
    model = approximation.model
    every = [own for term in model.field for own in _normal_coefficients(model, term)]
    if every:
        means, sds = approximation.nodes[np.array([own.node for own in every])].moments()
        for own, mean, sd in zip(every, means, sds, strict=True):
            if sd**2 > COEFFICIENT_SHARE * own.sd**2 or abs(mean - own.mean) > (COEFFICIENT_CONFLICT - 1) * own.sd:
                yield own


def _with_vague_priors(model: Model, names: set[str]) -> Model:
    """The same model, but for the priors of the sds and coefficients of these terms."""
    likelihood, frame = model.likelihood, model.frame
    calls = dict([*model.formula.calls(), *likelihood.call.calls("likelihood")])
    settled = {place: Resolved(call.resolved.defaults, call.resolved.computed) for place, call in calls.items()}
    sizes = sizes_of(model.terms, offsets(model.formula, frame), likelihood, frame)
    for number, (term, size) in enumerate(zip(model.terms, sizes, strict=True), 1):
        for place, call in term.prior.call.calls(f"term{number}") if term.name in names else ():
            settled[place].imposed = _vague_options(call, size)
    if "likelihood" in names:
        settled["likelihood"].imposed = {"prior": default_noise_prior(likelihood.parts[0][2])}
    return Model(model.specification, frame.table, Saved(frame.means, lambda place, _: settled.get(place)))


def _vague_options(call: Node, size: Size) -> dict[str, str]:
    """A prior that is known, flat or a point mass stays. So does that of a factor which has no units."""
    given = {name: parse_expression(text) for name, text in call.resolved.defaults.items()} | call.options
    vague = {}
    for name in given.keys() & {"prior", "drift", "slope", "trend", "trend_prior"}:
        if given[name].is_call("normal"):
            vague[name] = f"normal(0, {VAGUE * (size.coefficient or 1.0)})"
        elif given[name].kind == "call" and not given[name].is_call("fixed", "flat", "spike"):
            vague[name] = f"pc({VAGUE * (size.sd or 1.0)}, 0.01)"
    return vague


def _scale_conflict(scale: _Scale, alone: Conditional) -> str | None:
    """The profile likelihood at the posterior median, and the prior there, each against its own peak."""
    hyperparameters = alone.model.hyperparameters
    best = math.exp(alone.theta[scale.place])
    if _fall(scale.prior, best) < SCALE_CONFLICT:
        return None
    held = np.arange(len(alone.theta)) == scale.place
    start = Conditional.at(alone.target, np.where(held, math.log(scale.median), alone.theta), alone.field)
    loss = math.inf
    if start is not None:
        vague = hyperparameters.priors[scale.place]
        of_prior = vague.log_density(math.log(best))[0] - vague.log_density(math.log(scale.median))[0]
        loss = alone.value - maximise(start, held=held).centre.value - of_prior
    if loss + _fall(scale.prior, scale.median) < SCALE_CONFLICT:
        return None
    return f"{hyperparameters.labels[scale.place].text} near {_rounded(best)}"


def _coefficient_conflicts(coefficients: list[_Coefficient], alone: Conditional) -> Iterator[str]:
    """The worst of each name, by Box's (1980) prior predictive check."""
    estimates = alone.model.reported(alone.field.x)
    worst: dict[str, tuple[float, float]] = {}
    for own in coefficients:
        score = abs(estimates[own.node] - own.mean) / math.sqrt(own.sd**2 + abs(alone.node_variances[own.node]))
        if score > COEFFICIENT_CONFLICT:
            worst[own.name] = max(worst.get(own.name, (0.0, 0.0)), (score, estimates[own.node]))
    for name, (_, estimate) in worst.items():
        yield f"the coefficient {name} near {_rounded(estimate)}"


def _rounded(value: float) -> str:
    """To three digits, with an exponent only from a million on."""
    return f"{float(f'{value:.3g}'):,g}"
