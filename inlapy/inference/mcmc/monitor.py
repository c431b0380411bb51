"""The worst convergence over every quantity that a fit reports."""

from dataclasses import dataclass

import numpy as np

from inlapy.inference.mcmc.chains import Chains
from inlapy.inference.mcmc.convergence import diagnose


@dataclass(frozen=True)
class Worst:
    bulk_ess: float
    tail_ess: float
    rhat: float
    name: str

    @property
    def ess(self) -> float:
        return min(self.bulk_ess, self.tail_ess)


def monitor(chains: Chains, wanted: float) -> Worst:
    """The rows, which are many, are looked at only once everything else has the wanted ESS."""
    model, shape = chains.model, chains.thetas.shape[:2]
    labels = [label.text for label in model.hyperparameters.labels]
    groups = [(labels, chains.thetas[:, :, : len(labels)])]
    groups += [
        ([name] * (place.stop - place.start), chains.nodes.values[:, place]) for name, place in model.places.items()
    ]
    names = [f"the inclusion of {each.term} {each.level} {each.coefficient}" for each in model.selection.indicators]
    # An indicator that almost never changes has no ESS to speak of, and needs none.
    included = chains.inclusion_patterns[0]
    open_ = np.flatnonzero(np.abs(included.mean(axis=0) - 0.5) < 0.48)
    groups.append(([names[at] for at in open_], included[:, open_] * 1.0))
    worst = Worst(np.inf, np.inf, 1.0, "")
    for names, values in groups:
        if names:
            worst = _update(worst, names, values.reshape(*shape, -1), must_vary=names is labels)
    if worst.ess >= wanted:
        worst = _update(worst, ["the predictor"] * model.predictor.rows, chains.rows.values.reshape(*shape, -1), False)
    return worst


def _update(worst: Worst, names: list[str], draws: np.ndarray, must_vary: bool) -> Worst:
    found = diagnose(draws)
    bulk, tail = (np.where(found.constant & must_vary, 0, ess) for ess in (found.bulk_ess, found.tail_ess))
    least = np.minimum(bulk, tail)
    name = names[least.argmin()] if least.min() < worst.ess else worst.name
    return Worst(
        min(worst.bulk_ess, float(bulk.min())),
        min(worst.tail_ess, float(tail.min())),
        max(worst.rhat, found.max_rhat),
        name,
    )
