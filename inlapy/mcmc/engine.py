"""Runs the chains in rounds, until the worst quantity has enough effective draws or the budget is spent."""

import math
from dataclasses import dataclass

import numpy as np

from inlapy import progress
from inlapy.diagnostics import Diagnostics
from inlapy.laplace.engine import Laplace
from inlapy.mcmc import work
from inlapy.mcmc.chain import STATISTICS, Chain, Record
from inlapy.mcmc.chains import Chains
from inlapy.mcmc.monitor import Worst, monitor
from inlapy.mcmc.proposals import Proposals
from inlapy.model.model import Model
from inlapy.threads import quiet_numerics

CHAINS = 4
DEFAULT_ESS = 400
# Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) advise 1.01, but the worst of thousands of quantities passes
# that by chance alone.
LARGEST_RHAT = 1.02
MOST_DIVERGENT = 0.01
# Past this many kept values, the chains are thinned.
MOST_VALUES = 4e7
# Below this much work, starting other processes costs more than it saves.
WORTH_SHARING = 4.0


@dataclass(frozen=True)
class Sampling:
    ess: int = DEFAULT_ESS
    budget: float = work.DEFAULT_BUDGET
    cores: int | None = None


class Sampler:
    def __init__(self, laplace: Laplace, sampling: Sampling, seed: int) -> None:
        self.sampling, self.reported_model, self.model = (
            sampling,
            laplace.mixture.model,
            laplace.integral.regions[0].model,
        )
        proposals = Proposals.of(laplace.integral.charts)
        self.chains = [Chain(self.model, proposals, number, seed) for number in range(CHAINS)]
        # A short run can miss a rare passage between modes, and then overstates its ESS.
        several = laplace.diagnostics.details["rival_share"] > 0
        self.first_draws = max(50, math.ceil(0.6 * sampling.ess), 2 * min(sampling.ess, DEFAULT_ESS) * several)
        self.largest_rhat = 1 + min((LARGEST_RHAT - 1) * max(1, DEFAULT_ESS / sampling.ess), 0.1)
        self.least_cost = work.least_cost(self.model, self.chains, self.first_draws)
        self.most_draws = max(
            2 * sampling.ess, int(MOST_VALUES / CHAINS / (self.model.size + self.model.predictor.rows))
        )
        self.kept: list[np.ndarray] = []
        self.thinning, self.iterations, self.divergences, self.spent = 1, 0, 0, 0.0

    def run(self) -> tuple[Chains, Diagnostics]:
        draws = max(20, int(self.first_draws * min(1, self.sampling.budget / self.least_cost)))
        pace = self.least_cost / self.first_draws
        while True:
            pace, latest = self._advance(draws, pace), draws
            chains = Chains(self.reported_model, *self.kept)
            worst = monitor(chains, self.sampling.ess)
            ess, rhat = worst.ess, worst.rhat
            progress.tick("Sampling: effective draws", int(min(ess, self.sampling.ess)), self.sampling.ess)
            if ess >= self.sampling.ess and rhat <= self.largest_rhat:
                break
            length = self.kept[0].shape[1]
            growth = float(np.clip(1.15 * self.sampling.ess / max(ess, 1) - 1, 0.25, 2))
            if length * (1 + growth) > self.most_draws:
                self.kept, self.thinning = [values[:, 1::2] for values in self.kept], 2 * self.thinning
                length //= 2
            draws = int(min(length * growth, (self.sampling.budget - self.spent) / pace / self.thinning))
            if draws < 0.1 * length:
                break
            self._patch(chains, latest)
        return chains, self._judge(chains, worst)

    def _advance(self, draws: int, pace: float) -> float:
        """Returns the cost of one iteration of all the chains."""
        progress.tick("Sampling")
        tasks = [(self.model, chain, draws, self.thinning) for chain in self.chains]
        if self.sampling.cores == 1 or self.spent + pace * draws * self.thinning < WORTH_SHARING:
            results = [_run_chain(*task) for task in tasks]
        else:
            from joblib import Parallel, cpu_count, delayed

            workers = Parallel(min(CHAINS, self.sampling.cores or cpu_count()), max_nbytes=None)
            results = workers(delayed(_run_chain)(*task) for task in tasks)
        self.chains, records = [chain for chain, _ in results], [record for _, record in results]
        new = [
            np.array([getattr(record, name) for record in records])
            for name in ("thetas", "fields", "errors", "statistics")
        ]
        self.kept = [np.concatenate(pair, axis=1) for pair in zip(self.kept, new, strict=True)] if self.kept else new
        cost = sum(work.cost(self.model, record.factorisations, record.gradients) for record in records)
        divergences, iterations = sum(record.divergences for record in records), draws * self.thinning
        self.spent, self.divergences = self.spent + cost, self.divergences + divergences
        self.iterations += iterations
        if divergences > MOST_DIVERGENT / 2 * CHAINS * iterations and self.chains[0].caution > 0.1:
            self._start_again_with_shorter_steps(divergences / CHAINS / iterations)
        return cost / iterations

    def _patch(self, chains: Chains, latest: int) -> None:
        """Chains stick where the posterior most exceeds the proposals, so propose more there."""
        recent = slice(-latest, None)
        thetas, excess = chains.thetas[:, recent], chains.statistics[:, recent, STATISTICS.index("log_excess")]
        sticky = excess >= np.quantile(excess, 0.88)
        if sticky.sum() > 1:
            for chain in self.chains:
                chain.adopt(chain.proposals.patched(thetas[sticky]))

    def _start_again_with_shorter_steps(self, share: float) -> None:
        for chain in self.chains:
            chain.caution *= 0.5
        if share > MOST_DIVERGENT:
            self.kept = [values[:, -10:] for values in self.kept]
            self.iterations, self.divergences = 10, round(10 * CHAINS * share)

    def _judge(self, chains: Chains, worst: Worst) -> Diagnostics:
        ess, rhat = worst.ess, worst.rhat
        warnings, divergent = [], self.divergences / (CHAINS * self.iterations)
        if not (converged := ess >= self.sampling.ess and rhat <= self.largest_rhat):
            warnings.append(
                f"The chains did not converge within the budget of {self.sampling.budget:g}: the worst effective "
                f"sample size is {ess:.0f} of {self.sampling.ess} wanted, for {worst.name}, and the worst R-hat "
                f"{rhat:.3f}. Raise it with budget= or --budget."
            )
        if divergent > MOST_DIVERGENT:
            warnings.append(f"{divergent:.1%} of the transitions diverged, so a region may be missed.")
        details = {
            "min_ess": ess,
            "max_rhat": min(rhat, 1e9),
            "min_bulk_ess": worst.bulk_ess,
            "min_tail_ess": worst.tail_ess,
            "worst_quantity": worst.name,
            "divergences": self.divergences,
            "chains": CHAINS,
            "draws": chains.thetas.shape[1],
            "thinning": self.thinning,
            "work": self.spent,
        }
        return Diagnostics("mcmc", converged, not warnings, warnings, details=details)


def _run_chain(model: Model, chain: Chain, draws: int, thinning: int) -> tuple[Chain, Record]:
    with quiet_numerics():
        return chain, chain.run(model, draws, thinning)
