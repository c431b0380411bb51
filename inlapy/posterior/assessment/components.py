"""Either engine's posterior as weighted values of theta, each with its Gaussian."""

from collections.abc import Iterator

import numpy as np

from inlapy.inference.approximation import Approximation
from inlapy.inference.gaussian.auxiliary import Auxiliaries
from inlapy.inference.gaussian.conditional import Conditional
from inlapy.inference.gaussian.joint import Field
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.gaussian.target import Target
from inlapy.inference.mcmc.chains import Chains
from inlapy.support.arrays import Floats

# Each of the chains' draws that is used costs a search for the mode. As many give an error of 0.06 sd of a log weight.
DRAWS_USED = 256
# Far below the engine's own decrement, since a cavity magnifies what is left of Newton's last step.
DECREMENT = 1e-5


def conditionals(approximation: Approximation) -> Iterator[tuple[float, Conditional]]:
    """The heaviest comes first. A theta at which the arithmetic breaks down is passed over, as it is by the engines."""
    model = approximation.model
    for weight, target, state, x, row_effects in _states(approximation):
        start = Field(x, row_effects if model.row_effect else np.zeros(model.predictor.rows))
        if weight > 0 and (found := Conditional.at(*target.split(state), start, DECREMENT)):
            yield weight, found


def _states(approximation: Approximation) -> Iterator[tuple[float, Target, Floats, Floats, Floats]]:
    model = approximation.model
    target = Target.of(model)
    if isinstance(approximation, Mixture):
        target = target.with_auxiliaries(Auxiliaries.from_array(approximation.auxiliary))
        if len(approximation.linearisation_point):
            target = target.linearised(approximation.linearisation_point[0])
        for at in np.argsort(-approximation.weights):
            fields = approximation.node_modes[at], approximation.row_effect_modes[at]
            yield approximation.weights[at], target, approximation.thetas[at], *fields
        return
    assert isinstance(approximation, Chains)
    chains, draws, width = approximation.thetas.shape
    # The chains do not keep what their auxiliary variables stand for.
    states = np.delete(approximation.thetas, slice(len(model.hyperparameters), width - len(model.selection)), axis=2)
    chosen = np.linspace(0, chains * draws - 1, min(DRAWS_USED, chains * draws)).astype(int)
    for place in zip(*np.divmod(chosen, draws), strict=True):
        fields = approximation.node_draws[place], approximation.row_effect_draws[place]
        yield 1 / len(chosen), target, states[place], *fields


def effective_share(before: Floats, after: Floats) -> Floats:
    """1 / E (after / before)^2, the share of the points that reweighting leaves in effect. `after` may have columns."""
    return 1 / ((1 / before) @ after**2)
