"""Runs the chains in rounds, until the worst quantity has enough effective draws or the budget is spent."""

import math
from dataclasses import dataclass

import numpy as np

from inlapy.diagnostics import Diagnostics
from inlapy.errors import FitError
from inlapy.inference.checks.self_check import LIMITS
from inlapy.inference.laplace import Laplace
from inlapy.inference.mcmc import work
from inlapy.inference.mcmc.chain import STATISTICS, WARMUP, Chain, Record
from inlapy.inference.mcmc.chains import Chains
from inlapy.inference.mcmc.monitor import Worst, monitor
from inlapy.inference.mcmc.proposals import Proposals
from inlapy.inference.mcmc.running import advance

# Both as Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021) advise.
CHAINS = 4
DEFAULT_ESS = 400
# They advise 1.01, but the worst of thousands of quantities exceeds that by chance alone.
LARGEST_RHAT = 1.02
# R-hat is noisier in a run for a smaller ESS, so its limit is raised in proportion, up to this much over 1.
LARGEST_RHAT_EXCESS = 0.1
# An infinite R-hat is reported as this, which JSON can hold.
INFINITE_RHAT = 1e9
# The share of transitions that may diverge. Steps are shortened at half of it, so that a run seldom ends over it.
LARGEST_DIVERGENT_SHARE = 0.01
# Steps are halved only while they are above this share of the tuned one, since each halving doubles the work.
LEAST_STEP_SHARE = 0.1
# A round that diverged too often is dropped, but for the few draws that R-hat and the ESS need.
DRAWS_AFTER_RESTART = 10
# At the Laplace fit's mode. The chains keep out of where it reaches 1, which is then at a thirtieth of the sd.
LARGEST_ROUNDING_AT_MODE = 1e-3

# Each chain's first round, as a share of the wanted ESS. It is enough if about 40% of the draws are effective.
FIRST_ROUND_SHARE = 0.6
# With fewer draws the ESS is too rough to plan the next round by.
SHORTEST_FIRST_ROUND = 50
# A short run can miss a rare passage between modes, and then overstates its ESS. So with several it starts longer.
MULTIMODAL_ROUND_SHARE = 2
# A later round aims this far past the wanted ESS, so that noise in the estimate seldom calls for another.
ESS_MARGIN = 1.15
# The estimate is rough, so a later round's length is kept between these shares of the run so far.
LATER_ROUND_SHARES = (0.25, 2)
# A round that the budget cuts below this share of the run, or these draws, could not change the verdict.
LEAST_ROUND_SHARE = 0.1
SHORTEST_LATER_ROUND = 2
# The draws whose excess over the proposals is above this quantile mark where the chains stick.
STICKY_QUANTILE = 0.88
# Past this many kept values, which take 320 MB, the chains are thinned.
MOST_VALUES = 4e7
# The shortest run, and the work that it may take even where the budget is smaller.
FEWEST_DRAWS = 20
ALWAYS_AFFORDABLE = 10.0
# Below this much work, starting other processes costs more than it saves.
WORTH_SHARING = 3.0


@dataclass(frozen=True)
class Sampling:
    ess: int = DEFAULT_ESS
    budget: float = work.DEFAULT_BUDGET
    cores: int | None = None


class Sampler:
    """`pace` is the work of one iteration of all the chains: expected at first, and then as measured.

    `kept` holds the arrays of a `Chains`, and `divergent` marks every transition of the stretch that they come from.
    """

    def __init__(self, laplace: Laplace, sampling: Sampling, seed: int) -> None:
        details = laplace.diagnostics.details
        self.sampling = sampling
        self.target = laplace.integral.regions[0].target
        self.model = model = self.target.model
        self.rounding = details["rounding"]
        proposals = Proposals.of(laplace.integral.maps)
        self.chains = [Chain(self.target, proposals, number, seed) for number in range(CHAINS)]
        self.first_draws = max(SHORTEST_FIRST_ROUND, math.ceil(FIRST_ROUND_SHARE * sampling.ess))
        if details["rival_share"] > 0 or details["unweighed_modes"] > 0:
            self.first_draws = max(self.first_draws, MULTIMODAL_ROUND_SHARE * min(sampling.ess, DEFAULT_ESS))
        # Thinning halves the draws, and must leave each chain as many as the wanted ESS.
        self.most_draws = max(2 * sampling.ess, int(MOST_VALUES / CHAINS / (model.size + model.predictor.rows)))
        self.largest_rhat = 1 + min((LARGEST_RHAT - 1) * max(1, DEFAULT_ESS / sampling.ess), LARGEST_RHAT_EXCESS)
        self.pace = CHAINS * work.expected_cost(model, self.chains[0])
        self.spent = 0.0
        self.thinning = 1
        self.kept: list[np.ndarray] = []
        self.divergent = np.zeros((CHAINS, 0), dtype=bool)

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
            self._run_round(draws)
            chains = Chains(self.model, *self.kept)
            length = chains.thetas.shape[1]
            worst = monitor(chains, self.sampling.ess)
            more = self._next_round(length, worst)
            if self._has_converged(worst) or more < max(SHORTEST_LATER_ROUND, LEAST_ROUND_SHARE * length):
                return chains, self._judge(chains, worst)
            self._patch_proposals(chains, draws)
            draws = more
            if length + draws > self.most_draws:
                self.kept = [values[:, 1::2] for values in self.kept]
                self.thinning *= 2
                draws //= 2

    def _has_converged(self, worst: Worst) -> bool:
        return worst.ess >= self.sampling.ess and worst.rhat <= self.largest_rhat

    def _next_round(self, length: int, worst: Worst) -> int:
        """The draws that should reach the wanted ESS, as far as the budget allows."""
        shortfall = ESS_MARGIN * self.sampling.ess / max(worst.ess, 1) - 1
        wanted = length * float(np.clip(shortfall, *LATER_ROUND_SHARES))
        return int(min(wanted, (self.sampling.budget - self.spent) / self.pace / self.thinning))

    def _run_round(self, draws: int) -> None:
        iterations = draws * self.thinning + (0 if self.kept else WARMUP)
        expected = self.pace * iterations
        cores = self.sampling.cores if self.spent + expected > WORTH_SHARING else 1
        self.chains, records = advance(self.target, self.chains, draws, self.thinning, expected, cores)
        cost = sum(work.cost(self.model, record) for record in records)
        self.pace = cost / iterations
        self.spent += cost
        self._keep(records)
        self._answer_divergences(np.mean([record.divergent for record in records], dtype=float))

    def _keep(self, records: list[Record]) -> None:
        new = [
            np.array([record.states for record in records]),
            np.array([record.fields for record in records]),
            np.array([record.row_effects for record in records]),
            np.array([record.statistics for record in records]),
        ]
        self.kept = [np.concatenate(pair, axis=1) for pair in zip(self.kept, new, strict=True)] if self.kept else new
        self.divergent = np.hstack([self.divergent, np.array([record.divergent for record in records])])

    def _answer_divergences(self, share: float) -> None:
        """Shorten the steps, and start again if the share in the last round was over the limit."""
        if share <= LARGEST_DIVERGENT_SHARE / 2 or self.chains[0].step_share <= LEAST_STEP_SHARE:
            return
        for chain in self.chains:
            chain.step_share /= 2
        if share > LARGEST_DIVERGENT_SHARE:
            self.kept = [values[:, -DRAWS_AFTER_RESTART:] for values in self.kept]
            self.divergent = self.divergent[:, -DRAWS_AFTER_RESTART * self.thinning :]

    def _patch_proposals(self, chains: Chains, latest: int) -> None:
        """Chains stick where the posterior most exceeds the proposals, so propose more there."""
        states = chains.thetas[:, -latest:]
        excess = chains.statistics[:, -latest:, STATISTICS.index("log_excess")]
        sticky = excess >= np.quantile(excess, STICKY_QUANTILE)
        if sticky.sum() > 1:
            for chain in self.chains:
                chain.adopt(chain.proposals.patched(states[sticky]))

    def _judge(self, chains: Chains, worst: Worst) -> Diagnostics:
        converged = self._has_converged(worst)
        warnings = []
        if not converged:
            warnings.append(
                f"The chains did not converge within the budget of {self.sampling.budget:g}: the worst effective "
                f"sample size is {worst.ess:.0f} of {self.sampling.ess} wanted, for {worst.name}, and the worst R-hat "
                f"{worst.rhat:.3f}. Raise it with budget= or --budget."
            )
        if self.divergent.mean() > LARGEST_DIVERGENT_SHARE:
            warnings.append(f"{self.divergent.mean():.1%} of the transitions diverged, so a region may be missed.")
        if self.rounding > LARGEST_ROUNDING_AT_MODE:
            warnings.append(LIMITS["rounding"].warning)
        details = {
            "min_ess": worst.ess,
            "max_rhat": min(worst.rhat, INFINITE_RHAT),
            "min_bulk_ess": worst.bulk_ess,
            "min_tail_ess": worst.tail_ess,
            "worst_quantity": worst.name,
            "divergences": int(self.divergent.sum()),
            "chains": CHAINS,
            "draws": chains.thetas.shape[1],
            "thinning": self.thinning,
            "work": self.spent,
        }
        return Diagnostics("mcmc", converged, not warnings, warnings, details=details)
