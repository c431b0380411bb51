"""Tuning of the step size and a diagonal mass in a short warm-up, on a target that is already nearly white."""

import math

import numpy as np

from inlapy.inference.mcmc.nuts import State, Transition
from inlapy.support.arrays import Floats

# Hoffman and Gelman's gamma is 0.05. Their wider swings, averaged over few iterations, end on too short a step.
GAMMA = 0.15
# Their t0 and kappa, which damp the first iterations and forget them.
DELAY = 10
FORGETTING = 0.75
# Shares of the warm-up. The first stretch reaches the typical set, and the last tunes the step to the final mass.
WINDOW_EDGES = (0.1, 0.25, 0.6)
# The unit mass counts as this many draws.
PRIOR_DRAWS = 5
# The mean acceptance to which the step is tuned, which is Stan's default.
TARGET_ACCEPTANCE = 0.8


class DualAveraging:
    """log step = log start - sqrt(t) / gamma x sum(target - acceptance) / (t + t0).

    From Hoffman and Gelman (2014, "The No-U-Turn sampler", section 3.2), but centred on the starting step itself.
    """

    def __init__(self, step_size: float, target_acceptance: float) -> None:
        self.target_acceptance = target_acceptance
        self._centre = self._latest = self._average = math.log(step_size)
        self._count = 0
        self._shortfall = 0.0

    @property
    def step_size(self) -> float:
        """The step to try next."""
        return math.exp(self._latest)

    @property
    def settled_step_size(self) -> float:
        """The step to keep once tuning stops."""
        return math.exp(self._average)

    def update(self, acceptance: float) -> None:
        self._count += 1
        self._shortfall += self.target_acceptance - acceptance
        self._latest = self._centre - math.sqrt(self._count) / GAMMA * self._shortfall / (self._count + DELAY)
        self._average += (self._latest - self._average) * self._count**-FORGETTING


class MassWindow:
    """inverse mass = sqrt(var(position) / var(gradient)), shrunk towards 1 on the log scale.

    This is nutpie's estimate, which minimises the Fisher divergence from a standard normal. For independent normal
    coordinates any two distinct draws give it exactly, so it needs far fewer than the variance alone.
    """

    def __init__(self, dimension: int) -> None:
        self._count = 0
        self._moves = 0
        self._log_density = math.nan
        # Welford's running sums, with a row for the position and a row for the gradient.
        self._means = np.zeros((2, dimension))
        self._squares = np.zeros((2, dimension))

    def add(self, state: State) -> None:
        self._count += 1
        self._moves += state.log_density != self._log_density
        self._log_density = state.log_density
        values = np.stack([state.position, state.gradient])
        deviations = values - self._means
        self._means += deviations / self._count
        self._squares += deviations * (values - self._means)

    def inverse_mass(self) -> Floats:
        """A coordinate whose position or gradient never changed keeps 1. Repeated draws earn no trust."""
        varied = (self._squares > 0).all(axis=0)
        ratio = np.divide(self._squares[0], self._squares[1], out=np.ones(varied.shape), where=varied)
        return ratio ** (0.5 * self._moves / (self._moves + PRIOR_DRAWS))


class Warmup:
    """Call `update` after each transition made with `step_size` and `inverse_mass`. Once `done`, both stay fixed."""

    def __init__(self, dimension: int, iterations: int, target_acceptance: float = TARGET_ACCEPTANCE) -> None:
        self.iterations = iterations
        self.iteration = 0
        self.inverse_mass: Floats = np.ones(dimension)
        # On a standard normal the energy error has variance proportional to dimension x step^4.
        self._averaging = DualAveraging(dimension**-0.25, target_acceptance)
        self._window = MassWindow(dimension)
        self._edges = [round(share * iterations) for share in WINDOW_EDGES]

    @property
    def done(self) -> bool:
        return self.iteration >= self.iterations

    @property
    def step_size(self) -> float:
        return self._averaging.settled_step_size if self.done else self._averaging.step_size

    def update(self, state: State, transition: Transition) -> None:
        if self.done:
            return
        self.iteration += 1
        self._averaging.update(transition.acceptance)
        if not self._edges[0] < self.iteration <= self._edges[-1]:
            return
        self._window.add(state)
        if self.iteration in self._edges:
            self.inverse_mass = self._window.inverse_mass()
            self._window = MassWindow(len(self.inverse_mass))
            self._averaging = DualAveraging(self._averaging.settled_step_size, self._averaging.target_acceptance)
