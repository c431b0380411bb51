"""Runs the chains in rounds, until the worst quantity has enough effective draws or the budget is spent."""

import math
from dataclasses import dataclass

import numpy as np

from inlapy.diagnostics import Diagnostics
from inlapy.errors import FitError
from inlapy.inference.checks.self_check import LIMITS
from inlapy.inference.laplace import Laplace
from inlapy.inference.mcmc import work
from inlapy.inference.mcmc.chain import STATISTICS, WARMUP, Chain
from inlapy.inference.mcmc.chains import Chains
from inlapy.inference.mcmc.monitor import Worst, monitor
from inlapy.inference.mcmc.proposals import Proposals
from inlapy.inference.mcmc.running import advance

CHAINS = 4
DEFAULT_ESS = 400
# Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) advise 1.01, but the worst of thousands of quantities exceeds
# that by chance alone.
LARGEST_RHAT = 1.02
MOST_DIVERGENT = 0.01
# At the Laplace fit's peak. The chains keep out of where it reaches 1, which is then at a thirtieth of the sd.
LARGEST_ROUNDING = 1e-3
# Past this many kept values, the chains are thinned.
MOST_VALUES = 4e7
# The shortest run, which may overspend a budget that is smaller than this.
FEWEST_DRAWS, ALWAYS_AFFORDABLE = 20, 10.0
# Below this much work, starting other processes costs more than it saves.
WORTH_SHARING = 3.0
KEPT = ("thetas", "fields", "errors", "statistics")


@dataclass(frozen=True)
class Sampling:
    ess: int = DEFAULT_ESS
    budget: float = work.DEFAULT_BUDGET
    cores: int | None = None


class Sampler:
    def __init__(self, laplace: Laplace, sampling: Sampling, seed: int) -> None:
        self.sampling, self.reported_model = sampling, laplace.mixture.model
        self.model = model = laplace.integral.regions[0].model
        self.rounding = laplace.diagnostics.details["rounding"]
        proposals = Proposals.of(laplace.integral.charts)
        self.chains = [Chain(model, proposals, number, seed) for number in range(CHAINS)]
        # A short run can miss a rare passage between modes, and then overstates its ESS.
        several = any(laplace.diagnostics.details[name] > 0 for name in ("rival_share", "unweighed_modes"))
        self.first_draws = max(50, math.ceil(0.6 * sampling.ess), 2 * min(sampling.ess, DEFAULT_ESS) * several)
        self.most_draws = max(2 * sampling.ess, int(MOST_VALUES / CHAINS / (model.size + model.predictor.rows)))
        self.largest_rhat = 1 + min((LARGEST_RHAT - 1) * max(1, DEFAULT_ESS / sampling.ess), 0.1)
        # The work of one iteration of all the chains: expected at first, and then as measured.
        self.pace = CHAINS * work.expected_cost(model, self.chains[0])
        self.kept: list[np.ndarray] = []
        self.thinning, self.iterations, self.divergences, self.spent = 1, 0, 0, 0.0

    def require_budget(self, draws: int, allowance: float = 0.0) -> None:
        if self.pace * (WARMUP + draws) > max(self.sampling.budget, allowance):
            raise FitError(
                f"MCMC was not run, since it needs a budget of at least {self.pace * (WARMUP + self.first_draws):,.0f} "
                f"and has {self.sampling.budget:g}. Raise it with budget= or --budget; a unit is about a second of "
                "one core."
            )

    def run(self) -> tuple[Chains, Diagnostics]:
        self.require_budget(FEWEST_DRAWS, ALWAYS_AFFORDABLE)
        draws = int(np.clip(self.sampling.budget / self.pace - WARMUP, FEWEST_DRAWS, self.first_draws))
        while True:
            self._advance(draws)
            chains, length = Chains(self.reported_model, *self.kept), self.kept[0].shape[1]
            worst = monitor(chains, self.sampling.ess)
            wanted = length * float(np.clip(1.15 * self.sampling.ess / max(worst.ess, 1) - 1, 0.25, 2))
            more = int(min(wanted, (self.sampling.budget - self.spent) / self.pace / self.thinning))
            if (worst.ess >= self.sampling.ess and worst.rhat <= self.largest_rhat) or more < max(2, 0.1 * length):
                return chains, self._judge(chains, worst)
            self._patch(chains, draws)
            draws = more
            if length + draws > self.most_draws:
                self.kept, self.thinning, draws = (
                    [values[:, 1::2] for values in self.kept],
                    2 * self.thinning,
                    draws // 2,
                )

    def _advance(self, draws: int) -> None:
        iterations, warming = draws * self.thinning, WARMUP * (not self.kept)
        expected = self.pace * (iterations + warming)
        cores = self.sampling.cores if self.spent + expected > WORTH_SHARING else 1
        self.chains, records = advance(self.model, self.chains, draws, self.thinning, expected, cores)
        new = [np.array([getattr(record, name) for record in records]) for name in KEPT]
        self.kept = [np.concatenate(pair, axis=1) for pair in zip(self.kept, new, strict=True)] if self.kept else new
        cost = sum(work.cost(self.model, record) for record in records)
        self.pace, self.spent = cost / (iterations + warming), self.spent + cost
        divergences = sum(record.divergences for record in records)
        self.iterations, self.divergences = self.iterations + iterations, self.divergences + divergences
        if divergences > MOST_DIVERGENT / 2 * CHAINS * iterations and self.chains[0].caution > 0.1:
            self._start_again_with_shorter_steps(divergences / CHAINS / iterations)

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
        if self.rounding > LARGEST_ROUNDING:
            warnings.append(LIMITS["rounding"][1])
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
