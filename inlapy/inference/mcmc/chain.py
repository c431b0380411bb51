"""One chain. It alternates Metropolis moves of theta, which carry the whitened field along, with NUTS on that field."""

import math
from dataclasses import dataclass, field

import numpy as np

from inlapy.errors import FitError
from inlapy.inference.gaussian.joint import LARGEST_ROUNDING_ERROR, Field, Joint, Point
from inlapy.inference.gaussian.target import Target
from inlapy.inference.mcmc import nuts
from inlapy.inference.mcmc.adaptation import Warmup
from inlapy.inference.mcmc.proposals import Located, Proposals
from inlapy.inference.mcmc.whitening import Whitening, dimension
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.arrays import Floats

# Iterations. It can be short, since the target is already nearly white.
WARMUP = 120
# A chain starts at this share of a normal draw, so that it is near the conditional mode. The share is halved until the
# density is finite.
START_SHARES = 0.5 ** np.arange(1, 13)
# It tells the chains' random streams from the others that a fit's seed gives.
STREAM = 7

# An iteration has one independent proposal of the state, and one nearby proposal for every so many of its entries.
# Each costs a factorisation, so they are capped.
ENTRIES_A_MOVE = 7
MOST_STATE_MOVES = 8
# About the best acceptance rate of a random walk in one dimension. Warm-up tunes both kinds of step towards it.
THETA_ACCEPTANCE = 0.45
# The angle of a nearby proposal starts just under pi / 2, at which it is independent.
FIRST_ANGLE = 1.5
# Each proposal takes a share of that angle between this and 1, since no one length suits both body and tails.
LEAST_ANGLE_SHARE = 0.15
# The Robbins-Monro gain that tunes the angle is GAIN / (iteration + DELAY)^DECAY.
ANGLE_GAIN = 2
ANGLE_DELAY = 4
ANGLE_DECAY = 0.6
# If over these warm-up iterations hardly any accept all their proposals, the Laplace fit is a poor guide, and the
# places that they visited get a large share of the proposals.
LEARNING = range(WARMUP // 4, 2 * WARMUP // 3)
LEAST_SUCCESS_SHARE = 0.1
LEARNED_SHARE = 0.5

# The share of iterations that also move theta with the field held. That is a safeguard, and is slow to mix.
HELD_SHARE = 0.3
# The entries of theta that one such iteration moves, at one pass over the rows each.
MOST_HELD_MOVES = 16
# Their first steps, in conditional sd, are about the best for a random walk. Warm-up tunes them with this gain.
FIRST_HELD_STEP = 2
HELD_GAIN = 0.5

# A whitened field turns within a few doublings, so a longer trajectory would only waste the budget.
MOST_DOUBLINGS = 8
# Every so often a shorter step, which can enter and leave a steep corner that the tuned one cannot.
SHORT_STEP_SHARE = 0.1
SHORT_STEP = 0.4
# A trajectory that runs until it turns ends near its mirror image, with the same squares. All but this share stop a
# doubling earlier than was usual at the end of warm-up, which mixes the tails better at half the cost.
FULL_DEPTH_SHARE = 0.1
FEWEST_DOUBLINGS = 2
LATE_WARMUP = WARMUP // 3

# Of each kept draw. Saved fits hold them in this order.
STATISTICS = ("acceptance", "leapfrogs", "divergent", "energy", "theta_acceptance", "log_excess")


@dataclass
class Record:
    """The kept iterations of a stretch of a chain, and the work that all of it took.

    `divergent` has an entry for every transition after warm-up, kept or not. `priors` counts evaluations of Q(theta).
    """

    states: list[Floats] = field(default_factory=list)
    fields: list[Floats] = field(default_factory=list)
    row_effects: list[Floats] = field(default_factory=list)
    statistics: list[tuple[float, ...]] = field(default_factory=list)
    divergent: list[bool] = field(default_factory=list)
    factorisations: float = 0
    gradients: float = 0
    priors: float = 0

    def extend(self, later: "Record") -> None:
        for name, value in vars(later).items():
            setattr(self, name, getattr(self, name) + value)


class Chain:
    """All its state and randomness are its own, so it gives the same draws in whichever process it continues.

    It stands at the state `located` and the whitened `position`. The sampler lowers `step_share` after divergences.
    """

    def __init__(self, target: Target, proposals: Proposals, number: int, seed: int) -> None:
        model = target.model
        self.proposals = proposals
        self.rng = np.random.default_rng([seed, STREAM, number])
        self.warmup = Warmup(dimension(model), WARMUP)
        self.step_share = 1.0
        self.depths: list[int] = []
        self.angle = FIRST_ANGLE
        self.held_steps = FIRST_HELD_STEP * proposals.mode_maps[0].transport.root.diagonal()
        self.visited: list[tuple[Floats, bool]] = []
        self.log_excess = 0.0
        self.chances = model.selection.first_chances(1)
        entries = proposals.size + len(model.selection)
        self.state_moves = min(1 + math.ceil(entries / ENTRIES_A_MOVE), MOST_STATE_MOVES) if entries else 0
        for share in START_SHARES:
            # Chains start at different modes, so that R-hat sees any failure to move between them.
            self.located = proposals.fresh(self.rng, number % len(proposals.mode_maps))
            self.position = share * self.rng.standard_normal(dimension(model))
            whitening = self._whiten(target, self.located, Record())
            if whitening and math.isfinite(whitening.log_density(self.position)):
                return
        raise FitError("MCMC found no starting point at which the density is finite.")

    def run(self, target: Target, draws: int, thinning: int) -> Record:
        """Finish any warm-up, and then keep this many draws."""
        record = Record()
        whitening = self._whiten(target, self.located, Record())
        assert whitening is not None
        while len(record.states) < draws:
            keep = self.warmup.done
            for _ in range(thinning if keep else 1):
                self.chances = target.model.selection.redraw(self.chances, self.located.included[None], self.rng)
                if self.proposals.size and self.rng.random() < HELD_SHARE:
                    whitening = self._move_theta_with_field_held(whitening, record)
                whitening, accepted = self._move_state(whitening, record)
                transition = self._move_field(whitening, record)
                if keep:
                    record.divergent.append(transition.divergent)
            if keep:
                self._keep(whitening, transition, accepted, record)
        return record

    def adopt(self, proposals: Proposals) -> None:
        self.proposals = proposals
        self.located = proposals.locate(self.located.theta, self.located.included)

    def _keep(self, whitening: Whitening, transition: nuts.Transition, accepted: float, record: Record) -> None:
        model = whitening.model
        point = whitening.point(self.position)
        record.states.append(self.located.state)
        record.fields.append(model.space.canonical(whitening.target.nearest_field(point.x)))
        record.row_effects.append(point.row_effects.astype(np.float32) if model.row_effect else np.zeros(0, np.float32))
        of_nuts = (transition.acceptance, transition.leapfrogs, transition.divergent, transition.energy)
        record.statistics.append((*of_nuts, accepted, self.log_excess))

    def _whiten(self, target: Target, located: Located, record: Record) -> Whitening | None:
        """None at a state that the chain must keep out of."""
        if not target.allows(located.theta):
            return None
        try:
            whitening = Whitening(target.including(located.included), located.theta, self.proposals.guess(located))
        except (NotPositiveDefinite, OverflowError):
            return None
        record.factorisations += whitening.factorisations
        record.priors += 1
        return whitening if whitening.rounding <= LARGEST_ROUNDING_ERROR else None

    def _move_state(self, whitening: Whitening, record: Record) -> tuple[Whitening, float]:
        """Metropolis-Hastings on theta and the inclusion pattern, with the whitened position held.

        Each proposal is reversible under the proposals' mixture, so the acceptance ratio is that of the excesses.
        Also returns the share that were accepted.
        """
        self.log_excess = self._log_excess(whitening, self.located)
        accepted = 0
        for move in range(self.state_moves):
            angle = self.angle * LEAST_ANGLE_SHARE ** self.rng.random()
            located = self.proposals.near(self.located, angle, self.rng) if move else self.proposals.fresh(self.rng)
            proposed = self._whiten(whitening.target, located, record)
            log_excess = self._log_excess(proposed, located) if proposed else -math.inf
            chance = math.exp(min(log_excess - self.log_excess, 0)) if math.isfinite(log_excess) else 0.0
            if proposed and self.rng.random() < chance:
                whitening = proposed
                self.located = located
                self.log_excess = log_excess
                accepted += 1
            if move and not self.warmup.done:
                gain = ANGLE_GAIN / (self.warmup.iteration + ANGLE_DELAY) ** ANGLE_DECAY
                self.angle = min(self.angle * math.exp(gain * (chance - THETA_ACCEPTANCE)), math.pi / 2)
        if not self.state_moves:
            return whitening, 1.0
        if not self.warmup.done:
            self._learn(accepted)
        return whitening, accepted / self.state_moves

    def _log_excess(self, whitening: Whitening, located: Located) -> float:
        """The log of the posterior over the proposal and a standard normal position: constant if Laplace is exact."""
        selection = whitening.model.selection
        prior = float(selection.log_chances(located.included, self.chances.means).sum()) if selection else 0.0
        log_posterior = prior + whitening.log_density(self.position)
        return log_posterior - located.log_density + float(self.position @ self.position) / 2

    def _learn(self, accepted: int) -> None:
        """Where the Laplace fit is so biased that independent draws fail, also propose where the chain has been."""
        self.visited.append((self.located.state, accepted == self.state_moves))
        if len(self.visited) == LEARNING.stop:
            states, successes = zip(*self.visited[LEARNING.start :], strict=True)
            if np.mean(successes) < LEAST_SUCCESS_SHARE:
                self.adopt(self.proposals.patched(np.array(states), LEARNED_SHARE))

    def _move_theta_with_field_held(self, whitening: Whitening, record: Record) -> Whitening:
        """Random-walk steps in the centred parameterisation, which work however poor the whitening is.

        Alternating the two parameterisations is the interweaving of Yu and Meng (2011).
        """
        point = whitening.point(self.position)
        for axis in self.rng.permutation(self.proposals.size)[:MOST_HELD_MOVES]:
            theta = point.joint.theta.copy()
            theta[axis] += self.held_steps[axis] * self.rng.standard_normal()
            trial, chance = _with_theta(point, theta)
            if self.rng.random() < chance:
                point = trial
            if not self.warmup.done:
                self.held_steps[axis] *= math.exp(HELD_GAIN * (chance - THETA_ACCEPTANCE))
            record.gradients += 1
            record.priors += 1
        located = self.proposals.locate(point.joint.theta, self.located.included)
        moved = self._whiten(whitening.target, located, record)
        if moved is None:
            return whitening
        self.located = located
        self.position = moved.position(point, self.rng)
        return moved

    def _move_field(self, whitening: Whitening, record: Record) -> nuts.Transition:
        warmup = self.warmup
        step, doublings = self._choose_trajectory()
        density = whitening.density_and_gradient
        start = nuts.State.at(density, self.position)
        state, transition = nuts.transition(density, start, step, warmup.inverse_mass, self.rng, doublings)
        if not warmup.done:
            self.depths.append(transition.depth)
        warmup.update(state, transition)
        self.position = state.position
        record.gradients += transition.leapfrogs + 1
        return transition

    def _choose_trajectory(self) -> tuple[float, int]:
        """The step size and the most doublings. They do not depend on the position, so NUTS stays exact."""
        step = self.warmup.step_size * self.step_share
        if not self.warmup.done:
            return step, MOST_DOUBLINGS
        is_short = self.rng.random() < SHORT_STEP_SHARE
        is_full = self.rng.random() <= FULL_DEPTH_SHARE
        if is_short:
            return step * SHORT_STEP, MOST_DOUBLINGS
        if is_full:
            return step, MOST_DOUBLINGS
        usual = np.median(self.depths[-LATE_WARMUP:])
        return step, max(FEWEST_DOUBLINGS, int(usual - 1 - math.log2(self.step_share)))


def _with_theta(point: Point, theta: Floats) -> tuple[Point, float]:
    """The same field under another theta, and the Metropolis probability of moving there."""
    target = point.joint.target
    if not target.allows(theta):
        return point, 0.0
    try:
        trial = Point(Joint(target, theta), Field(point.x, point.row_effects), (point.base, point.jacobian))
        rise = _log_joint(trial) - _log_joint(point)
    except (NotPositiveDefinite, OverflowError):
        return point, 0.0
    return trial, math.exp(min(rise, 0)) if math.isfinite(rise) else 0.0


def _log_joint(point: Point) -> float:
    joint = point.joint
    return point.value + joint.log_constant + joint.model.space.sign_correction(point.x, joint.hyper.weights).value
