"""The worst convergence over every quantity that a fit reports."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.mcmc.chains import Chains
from inlapy.inference.mcmc.convergence import diagnose
from inlapy.support.arrays import Floats

# An indicator whose mean is further than this from a half almost never changes. It has no ESS to speak of, and
# needs none.
LARGEST_OPEN_DEPARTURE = 0.48


@dataclass(frozen=True)
class Worst:
    """`name` is that of the quantity with the least ESS."""

    bulk_ess: float
    tail_ess: float
    rhat: float
    name: str

    @property
    def ess(self) -> float:
        return min(self.bulk_ess, self.tail_ess)


def monitor(chains: Chains, wanted: float) -> Worst:
    """The rows, which are many, are looked at only once everything else has the wanted ESS."""
    model = chains.model
    shape = (*chains.thetas.shape[:2], -1)
    worst = Worst(np.inf, np.inf, 1.0, "")
    if labels := [label.text for label in model.hyperparameters.labels]:
        worst = _update(worst, labels, chains.thetas[:, :, : len(labels)], must_vary=True)
    for name, place in model.places.items():
        worst = _update(worst, [name] * (place.stop - place.start), chains.nodes.values[:, place].reshape(shape))
    included = chains.inclusion_patterns[0]
    is_open = np.abs(included.mean(axis=0) - 0.5) < LARGEST_OPEN_DEPARTURE
    if indicators := [model.selection.indicators[at] for at in np.flatnonzero(is_open)]:
        names = [f"the inclusion of {each.term} {each.level} {each.coefficient}" for each in indicators]
        worst = _update(worst, names, included[:, is_open].astype(float).reshape(shape))
    if worst.ess >= wanted:
        worst = _update(worst, ["the predictor"] * model.predictor.rows, chains.rows.values.reshape(shape))
    return worst


def _update(worst: Worst, names: list[str], draws: Floats, must_vary: bool = False) -> Worst:
    """Constraints may hold a node constant, but a constant hyperparameter means that the chains are stuck."""
    found = diagnose(draws)
    stuck = found.constant & must_vary
    bulk = np.where(stuck, 0, found.bulk_ess)
    tail = np.where(stuck, 0, found.tail_ess)
    least = np.minimum(bulk, tail)
    return Worst(
        bulk_ess=min(worst.bulk_ess, float(bulk.min())),
        tail_ess=min(worst.tail_ess, float(tail.min())),
        rhat=max(worst.rhat, found.max_rhat),
        name=names[least.argmin()] if least.min() < worst.ess else worst.name,
    )
