"""Integration over theta: balanced points through each peak's transport map, weighted by the true Laplace value."""

from dataclasses import dataclass

import numpy as np

from inlapy import progress
from inlapy.arrays import Floats
from inlapy.laplace import axes, designs, optimiser
from inlapy.laplace.conditional import Conditional, Moments
from inlapy.laplace.newton import Field
from inlapy.laplace.ridge import Ridges
from inlapy.laplace.transport import Transport

MOST_ROUNDS = 6
# Rounds are added until the uneven weights leave this much error in any mean, in posterior sd.
WANTED_ERROR = 0.055
TOLERANCE = 0.05
THETA_SAMPLES = 4096
MOST_RESTARTS = 3
# A peak with less of the mass than this gets no points.
NEGLIGIBLE_SHARE = 2e-3


class Region:
    """The surroundings of one peak. Should its walks find ground higher than any peak known, it moves there."""

    def __init__(self, peak: optimiser.Peak, highest: float) -> None:
        for _ in range(MOST_RESTARTS):
            centre = peak.centre
            self.centre = Conditional.at(centre.model, centre.theta, centre.field, axes.TOLERANCE) or centre
            ridges = Ridges(self.centre, axes.find_axes(self.centre))
            if at_top := ridges.highest.value < max(highest, self.centre.value) + 0.5:
                break
            peak = optimiser.climb(ridges.highest)
        self.converged = peak.converged and at_top
        self.cut_short, self.is_batched, self.transport = ridges.cut_short, ridges.axes.is_batched, Transport(ridges)


@dataclass(frozen=True)
class Sample:
    region: int
    scores: Floats
    theta: Floats
    value: float
    field: Field
    moments: Moments


class Integral:
    """Regions may overlap, so a point's weight is its value over the density of all their points together.

    That is the balance heuristic of Veach and Guibas (1995). Where hyperparameters were studied in batches there are
    so many that one point would take all the weight, and the maps alone are used.
    """

    def __init__(self, regions: list[Region]) -> None:
        masses = np.array([region.transport.log_mass for region in regions])
        order = [at for at in np.argsort(-masses) if masses[at] - masses.max() > np.log(NEGLIGIBLE_SHARE)]
        self.regions, self.model = [regions[at] for at in order], regions[0].centre.model
        self.samples: list[Sample] = []
        self.tried = np.zeros(len(order))
        for salt in range(MOST_ROUNDS):
            for region in range(len(order)):
                self._add_round(region, designs.balanced_normals(len(self.model.hyperparameters), salt))
            self._weigh()
            if self.regions[0].is_batched or self.error < WANTED_ERROR:
                break

    def _add_round(self, region: int, normals: Floats) -> None:
        centre, transport = self.regions[region].centre, self.regions[region].transport
        thetas = np.clip(transport.theta(normals), *self.model.hyperparameters.bounds)
        self.tried[region] += len(normals)
        for done, (scores, theta) in enumerate(zip(normals, thetas, strict=True)):
            progress.tick("Integrating over the hyperparameters", done, len(normals))
            found = Conditional.at(self.model, theta, transport.guess(scores), TOLERANCE)
            if found := found or Conditional.at(self.model, theta, centre.field, TOLERANCE):
                self.samples.append(Sample(region, scores, theta, found.value, found.field, found.moments()))
        if not any(sample.region == region for sample in self.samples):
            self.samples.append(
                Sample(region, 0 * normals[0], centre.theta, centre.value, centre.field, centre.moments())
            )

    def _weigh(self) -> None:
        self.owners = np.array([sample.region for sample in self.samples])
        if self.regions[0].is_batched:
            masses = np.array([region.transport.log_mass for region in self.regions])
            self.log_ratios = (masses - np.log(np.bincount(self.owners)))[self.owners]
        else:
            thetas = np.array([sample.theta for sample in self.samples])
            densities = np.array([region.transport.log_density(thetas) for region in self.regions])
            proposed = np.logaddexp.reduce(densities + np.log(self.tried)[:, None])
            self.log_ratios = np.array([sample.value for sample in self.samples]) - proposed
        self.log_mass = float(np.logaddexp.reduce(self.log_ratios))
        self.weights = np.exp(self.log_ratios - self.log_mass)
        self.shares = np.bincount(self.owners, self.weights)
        self.error = self._error()

    @property
    def failed_share(self) -> float:
        return float(1 - len(self.samples) / self.tried.sum())

    def _error(self) -> float:
        """The standard error that the weights' unevenness gives the worst mean, in posterior sd."""
        weights = self.weights
        uneven = (weights - (self.shares / np.bincount(self.owners))[self.owners]) ** 2
        worst = 0.1 * float(uneven.sum())
        for kind in ("nodes", "rows"):
            means, variances = np.array([getattr(sample.moments, kind) for sample in self.samples]).transpose(1, 0, 2)
            squares = (means - weights @ means) ** 2
            worst = max(worst, float((uneven @ squares / (weights @ (squares + variances) + 1e-300)).max()))
        return worst**0.5

    def theta_sample(self) -> tuple[Floats, Floats]:
        """Many values of theta and their weights, which come from a smooth regression of the log ratios."""
        normals = designs.stratified_normals(THETA_SAMPLES, len(self.model.hyperparameters))
        thetas, weights = [], []
        for at, region in enumerate(self.regions):
            own = np.ones(THETA_SAMPLES)
            if not region.is_batched:
                known = _features(np.array([sample.scores for sample in self.samples if sample.region == at]))
                ratios = self.log_ratios[self.owners == at]
                ratios, known = np.maximum(ratios - ratios.max(), -4), known - known.mean(axis=0)
                effects = np.linalg.solve(known.T @ known + 4 * np.eye(known.shape[1]), known.T @ ratios)
                own = np.exp(_features(normals) @ effects)
            thetas.append(region.transport.theta(normals))
            weights.append(own * self.shares[at] / own.sum())
        return np.concatenate(thetas), np.concatenate(weights)


def _features(normals: Floats) -> Floats:
    inside = np.clip(normals, -2.2, 2.2)
    first, second = np.triu_indices(inside.shape[1])
    return np.hstack([inside, inside[:, first] * inside[:, second] * np.where(first == second, 0.35, 0.5)])
