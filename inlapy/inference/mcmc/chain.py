"""One chain. It alternates Metropolis moves of theta, which carry the whitened field along, with NUTS on that field."""

import math
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from inlapy.errors import FitError
from inlapy.inference.gaussian.newton import MOST_ROUNDING, Field, Joint, Point
from inlapy.inference.mcmc import nuts
from inlapy.inference.mcmc.adaptation import Warmup
from inlapy.inference.mcmc.proposals import Located, Proposals
from inlapy.inference.mcmc.whitening import Whitening, dimension
from inlapy.lgm.model import Model
from inlapy.linalg import NotPositiveDefinite
from inlapy.support.arrays import Floats

WARMUP = 120
NUTS_ACCEPTANCE = 0.8
THETA_ACCEPTANCE = 0.45
MAX_DEPTH = 8
HELD_SHARE, MOST_HELD_MOVES = 0.3, 16
# Every so often a shorter step, which can enter and leave a steep corner that the tuned one cannot.
SHORT_STEP_SHARE, SHORT_STEP = 0.1, 0.4
# A trajectory that runs until it turns ends near its mirror image, with the same squares. Most stop a doubling
# earlier, which mixes the tails better at half the cost.
FULL_DEPTH_SHARE = 0.1
STATISTICS = ("acceptance", "leapfrogs", "divergent", "energy", "theta_acceptance", "log_excess")


@dataclass
class Record:
    """The kept iterations of a stretch of a chain, and the work that all of it took."""

    thetas: list[Floats] = field(default_factory=list)
    fields: list[Floats] = field(default_factory=list)
    errors: list[Floats] = field(default_factory=list)
    statistics: list[tuple[float, ...]] = field(default_factory=list)
    factorisations: float = 0
    gradients: float = 0
    weights: float = 0
    divergences: int = 0

    def extend(self, later: "Record") -> None:
        for name, value in vars(later).items():
            setattr(self, name, getattr(self, name) + value)


class Chain:
    """All its state and randomness are its own, so it gives the same draws in whichever process it continues."""

    def __init__(self, model: Model, proposals: Proposals, number: int, seed: int) -> None:
        self.proposals, self.rng = proposals, np.random.default_rng([seed, 7, number])
        self.warmup = Warmup(dimension(model), WARMUP, NUTS_ACCEPTANCE)
        self.angle, self.caution, self.excess = 1.5, 1.0, 0.0
        self.strides = 2 * proposals.charts[0].transport.root.diagonal()
        self.depths: list[int] = []
        self.visited: list[tuple[Floats, bool]] = []
        size, self.probit_means = proposals.size + len(model.selection), model.selection.first_means
        self.moves = min(1 + math.ceil(size / 7), 8) if size else 0
        # Chains start at different peaks, so that R-hat sees any failure to move between them.
        for shrinkage in 0.5 ** np.arange(12):
            self.located = proposals.fresh(self.rng, number % len(proposals.charts))
            self.position = 0.5 * shrinkage * self.rng.standard_normal(dimension(model))
            whitening = self._whiten(model, self.located, Record())
            if whitening and math.isfinite(whitening.log_density(self.position)):
                return
        raise FitError("MCMC found no starting point at which the density is finite.")

    def run(self, model: Model, draws: int, thinning: int) -> Record:
        record = Record()
        whitening = self._whiten(model, self.located, Record())
        assert whitening is not None
        while len(record.thetas) < draws:
            keep = self.warmup.done
            for _ in range(thinning if keep else 1):
                self.probit_means = model.selection.redraw(self.probit_means, self.located.included, self.rng)
                if self.proposals.size and self.rng.random() < HELD_SHARE:
                    whitening = self._move_theta_alone(whitening, record)
                whitening, accepted = self._move_theta(whitening, record)
                transition = self._move_field(whitening, record)
                record.divergences += keep and transition.divergent
            if keep:
                point = whitening.point(self.position)
                x = whitening.model.settled(point.x)
                record.thetas.append(self.located.state)
                record.fields.append(model.spheres.upright(x) if model.spheres else x)
                record.errors.append(point.error.astype(np.float32) if model.row_effect else np.zeros(0, np.float32))
                record.statistics.append(
                    (*(getattr(transition, name) for name in STATISTICS[:4]), accepted, self.excess)
                )
        return record

    def _whiten(self, model: Model, located: Located, record: Record) -> Whitening | None:
        low, high = model.hyperparameters.bounds
        if not ((low <= located.theta) & (located.theta <= high)).all():
            return None
        try:
            whitening = Whitening(model.with_structure(located.included), located.theta, self.proposals.guess(located))
        except (NotPositiveDefinite, OverflowError):
            return None
        record.factorisations, record.weights = record.factorisations + whitening.factorisations, record.weights + 1
        return whitening if whitening.rounding <= MOST_ROUNDING else None

    def adopt(self, proposals: Proposals) -> None:
        self.proposals, self.located = proposals, proposals.locate(self.located.theta, self.located.included)

    def _move_theta(self, whitening: Whitening, record: Record) -> tuple[Whitening, float]:
        """One draw that is independent of the last, then steps of widely varying length."""
        self.excess, accepted = self._excess(whitening, self.located), 0
        for move in range(self.moves):
            angle = self.angle * 0.15 ** self.rng.random()
            located = self.proposals.near(self.located, angle, self.rng) if move else self.proposals.fresh(self.rng)
            proposed = self._whiten(whitening.model, located, record)
            rival = self._excess(proposed, located) if proposed else -math.inf
            chance = math.exp(min(rival - self.excess, 0)) if math.isfinite(rival) else 0.0
            if proposed and self.rng.random() < chance:
                whitening, self.located, self.excess, accepted = proposed, located, rival, accepted + 1
            if move and not self.warmup.done:
                gain = 2 / (self.warmup.iteration + 4) ** 0.6
                self.angle = min(self.angle * math.exp(gain * (chance - THETA_ACCEPTANCE)), math.pi / 2)
        if self.moves and not self.warmup.done:
            self._learn(accepted)
        return whitening, accepted / self.moves if self.moves else 1.0

    def _move_theta_alone(self, whitening: Whitening, record: Record) -> Whitening:
        """Random-walk steps with the field held still, which work however poor the whitening is (Yu and Meng, 2011)."""
        model, point = whitening.model, whitening.point(self.position)
        field, tangent = Field(point.x, point.error), (point.base, point.jacobian)
        low, high = model.hyperparameters.bounds
        for axis in self.rng.permutation(len(low))[:MOST_HELD_MOVES]:
            theta, chance = point.joint.hyper.theta.copy(), 0.0
            theta[axis] += self.strides[axis] * self.rng.standard_normal()
            if low[axis] <= theta[axis] <= high[axis]:
                with suppress(NotPositiveDefinite, OverflowError):
                    trial = Point(Joint(model, model.hyperparameters.at(theta)), field, tangent)
                    rise = _height(trial) - _height(point)
                    chance = math.exp(min(rise, 0)) if math.isfinite(rise) else 0.0
            if self.rng.random() < chance:
                point = trial
            if not self.warmup.done:
                self.strides[axis] *= math.exp(0.5 * (chance - THETA_ACCEPTANCE))
            record.gradients, record.weights = record.gradients + 1, record.weights + 1
        located = self.proposals.locate(point.joint.hyper.theta, self.located.included)
        if (moved := self._whiten(model, located, record)) is None:
            return whitening
        self.located, self.position = located, moved.position(point, self.rng)
        return moved

    def _excess(self, whitening: Whitening, located: Located) -> float:
        """The log of the posterior over the proposal and a standard normal position: constant if Laplace is exact."""
        selection = whitening.model.selection
        prior = float(selection.log_chances(located.included, self.probit_means).sum()) if selection else 0.0
        return (
            prior
            + whitening.log_density(self.position)
            - located.log_density
            + float(self.position @ self.position) / 2
        )

    def _learn(self, accepted: int) -> None:
        """Where the Laplace fit is so biased that independent draws fail, also propose where the chain has been."""
        self.visited.append((self.located.state, accepted == self.moves))
        if len(self.visited) == 2 * WARMUP // 3:
            thetas, successes = zip(*self.visited[WARMUP // 4 :], strict=True)
            if np.mean(successes) < 0.1:
                self.adopt(self.proposals.patched(np.array(thetas), 0.5))

    def _move_field(self, whitening: Whitening, record: Record) -> nuts.Transition:
        density, warmup = whitening.density_and_gradient, self.warmup
        step = warmup.step_size * self.caution
        if warmup.done and self.rng.random() < SHORT_STEP_SHARE:
            step *= SHORT_STEP
        depth = MAX_DEPTH
        if warmup.done and self.rng.random() > FULL_DEPTH_SHARE and step == warmup.step_size * self.caution:
            depth = max(2, int(np.median(self.depths[-WARMUP // 3 :]) - 1 - math.log2(self.caution)))
        start = nuts.State.at(density, self.position)
        state, transition = nuts.transition(density, start, step, warmup.inverse_mass, self.rng, depth)
        if not warmup.done:
            self.depths.append(transition.depth)
        warmup.update(state, transition)
        self.position = state.position
        record.gradients += transition.leapfrogs + 1
        return transition


def _height(point: Point) -> float:
    spheres = point.joint.model.spheres
    return (
        point.value + point.joint.log_constant + (spheres.fold(point.x, point.joint.hyper.weights)[0] if spheres else 0)
    )
