"""One chain. It alternates Metropolis moves of theta, which carry the whitened field along, with NUTS on that field."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from inlapy.arrays import Floats
from inlapy.errors import FitError
from inlapy.linalg import NotPositiveDefinite
from inlapy.mcmc import nuts
from inlapy.mcmc.adaptation import Warmup
from inlapy.mcmc.proposals import Located, Proposals
from inlapy.mcmc.whitening import Whitening, dimension
from inlapy.model.model import Model

WARMUP = 120
NUTS_ACCEPTANCE = 0.8
THETA_ACCEPTANCE = 0.35
MAX_DEPTH = 8
# Every so often a shorter step, which can enter and leave a steep corner that the tuned one cannot.
SHORT_STEP_SHARE, SHORT_STEP = 0.1, 0.4
# A trajectory that runs until it turns ends near its mirror image, with the same squares. Most stop a doubling
# earlier, which mixes the tails better at half the cost.
FULL_DEPTH_SHARE = 0.1
STATISTICS = ("acceptance", "leapfrogs", "divergent", "energy", "theta_acceptance")


@dataclass
class Record:
    """The kept iterations of a stretch of a chain, and the work that all of it took."""

    thetas: list[Floats] = field(default_factory=list)
    fields: list[Floats] = field(default_factory=list)
    errors: list[Floats] = field(default_factory=list)
    statistics: list[tuple[float, ...]] = field(default_factory=list)
    factorisations: int = 0
    gradients: int = 0
    divergences: int = 0


class Chain:
    """All its state and randomness are its own, so it gives the same draws in whichever process it continues."""

    def __init__(self, model: Model, proposals: Proposals, number: int, seed: int) -> None:
        self.proposals, self.rng = copy.copy(proposals), np.random.default_rng([seed, 7, number])
        self.proposals.centres = proposals.centres.copy()
        self.warmup = Warmup(dimension(model), WARMUP, NUTS_ACCEPTANCE)
        self.angle, self.caution = 1.0, 1.0
        self.depths: list[int] = []
        self.visited: list[Located] = []
        self.moves = min(1 + math.ceil(proposals.size / 7), 8) if proposals.size else 0
        # Chains start at different peaks, so that R-hat sees any failure to move between them.
        for shrinkage in 0.5 ** np.arange(12):
            self.located = proposals.fresh(self.rng, number % len(proposals.transports))
            self.position = 0.5 * shrinkage * self.rng.standard_normal(dimension(model))
            whitening = self._whiten(model, self.located, Record())
            if whitening and math.isfinite(whitening.log_density(self.position)):
                return
        raise FitError("MCMC found no starting point at which the density is finite.")

    def run(self, model: Model, draws: int, thinning: int) -> Record:
        record = Record()
        whitening = self._whiten(model, self.located, record)
        assert whitening is not None
        while len(record.thetas) < draws:
            keep = self.warmup.done
            for _ in range(thinning if keep else 1):
                whitening, accepted = self._move_theta(whitening, record)
                transition = self._move_field(whitening, record)
                record.divergences += keep and transition.divergent
            if keep:
                point = whitening.point(self.position)
                record.thetas.append(self.located.theta)
                record.fields.append(point.x)
                record.errors.append(point.error.astype(np.float32) if model.error else np.zeros(0, np.float32))
                record.statistics.append((*(getattr(transition, name) for name in STATISTICS[:-1]), accepted))
        return record

    def _whiten(self, model: Model, located: Located, record: Record) -> Whitening | None:
        low, high = model.hyperparameters.bounds
        if not ((low <= located.theta) & (located.theta <= high)).all():
            return None
        try:
            whitening = Whitening(model, located.theta, self.proposals.guess(located))
        except (NotPositiveDefinite, OverflowError):
            return None
        record.factorisations += whitening.factorisations
        return whitening

    def _move_theta(self, whitening: Whitening, record: Record) -> tuple[Whitening, float]:
        excess, accepted = whitening.log_density(self.position) - self.located.log_density, 0
        for move in range(self.moves):
            located = (
                self.proposals.near(self.located, self.angle, self.rng) if move else self.proposals.fresh(self.rng)
            )
            proposed = self._whiten(whitening.model, located, record)
            rival = proposed.log_density(self.position) - located.log_density if proposed else -math.inf
            chance = math.exp(min(rival - excess, 0)) if math.isfinite(rival) else 0.0
            if proposed and self.rng.random() < chance:
                whitening, self.located, excess, accepted = proposed, located, rival, accepted + 1
            if move and not self.warmup.done:
                gain = 2 / (self.warmup.iteration + 4) ** 0.6
                self.angle = min(self.angle * math.exp(gain * (chance - THETA_ACCEPTANCE)), 1.3)
        if self.moves and not self.warmup.done:
            self.visited.append(self.located)
            if len(self.visited) in (WARMUP // 3, 3 * WARMUP // 4):
                self.proposals.recentre(self.visited[len(self.visited) // 3 :])
                self.located = self.proposals.locate(self.located.theta)
        return whitening, accepted / self.moves if self.moves else 1.0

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
