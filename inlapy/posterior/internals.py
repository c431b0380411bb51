"""What the layers above need from a fit beyond its public face. `internals(fit)` is their only way inside."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inlapy.formula.frame import columns_in
from inlapy.hyperpriors import HyperPrior
from inlapy.inference.approximation import Approximation
from inlapy.inference.mcmc.chains import Chains
from inlapy.latent.fixed import FixedEffect
from inlapy.latent.series import Series
from inlapy.lgm.model import Model
from inlapy.posterior import future
from inlapy.posterior.effects import Effect
from inlapy.posterior.plausibility.judge import Judge
from inlapy.posterior.prediction import Prediction
from inlapy.support.arrays import Floats


@dataclass(frozen=True)
class Response:
    """`values` is NaN where nothing exact was observed. `exposure` is 1 where the fit has none."""

    name: str
    values: Floats
    exposure: Floats
    family: str
    is_count: bool
    has_exposure: bool
    is_logarithm: bool

    @property
    def rates(self) -> Floats:
        """On the scale of the fit's `rate_*` columns."""
        return self.values / np.where(self.exposure > 0, self.exposure, np.nan) if self.is_count else self.values


@dataclass(frozen=True)
class Shape:
    """`by` names the index that tells copies apart. `normal` is a fixed effect's prior mean and sd, if it is normal."""

    by: str | None
    is_series: bool
    is_coefficient: bool
    is_row_effect: bool
    normal: tuple[float, float] | None


@dataclass(frozen=True)
class Internals:
    """`prediction` gives so many joint draws of some rows, under the fit's own seed."""

    approximation: Approximation
    effects: dict[str, Effect]
    prediction: Callable[[int, pd.DataFrame], Prediction]
    judge: Judge

    @property
    def model(self) -> Model:
        return self.approximation.model

    def response(self) -> Response:
        model = self.model
        likelihood, node = model.likelihood, model.formula.response
        return Response(
            node.text,
            np.where(likelihood.exposure > 0, likelihood.response, np.nan),
            likelihood.exposure,
            likelihood.family.name,
            likelihood.family.counts,
            model.specification.exposure is not None,
            node.is_call("log"),
        )

    def outcome_columns(self) -> set[str]:
        """The response, its bounds and what scales it."""
        return future.outcome_columns(self.model)

    def index_columns(self) -> set[str]:
        """The columns that index some term or its copies."""
        nodes = [node for term in self.model.terms for node in (*term.prior.indices, term.by) if node is not None]
        return {name for node in nodes for name in columns_in(node)}

    def shapes(self) -> dict[str, Shape]:
        found = {}
        for name, effect in self.effects.items():
            term, prior = effect.term, effect.term.prior
            normal = (prior.prior_mean, prior.sd) if isinstance(prior, FixedEffect) and not prior.spike else None
            by = term.by.text if term.by else None
            is_series = isinstance(prior, Series)
            found[name] = Shape(
                by, is_series, isinstance(prior, FixedEffect) or name != term.name, effect.is_row_effect, normal
            )
        return found

    def hyperpriors(self) -> dict[tuple[str, str, str], HyperPrior]:
        """By term, group and parameter."""
        hyperparameters = self.model.hyperparameters
        return dict(zip(hyperparameters.labels, hyperparameters.priors, strict=True))

    def prior_inclusion(self) -> list[float]:
        """The stated probability of being non-zero, for each row of `fit.selection`."""
        return [indicator.probability for indicator in self.model.selection.indicators]

    def chains(self) -> tuple[Floats, dict[str, Floats]] | None:
        """The draws of the hyperparameters and of each effect but the row effect, as (chains, draws, quantities)."""
        sampled = self.approximation
        if not isinstance(sampled, Chains):
            return None
        shape = sampled.thetas.shape[:2]
        parameters = sampled.parameters.values[:, self.model.hyperparameters.free]
        nodes = sampled.nodes.values.reshape(*shape, -1)
        effects = {
            name: nodes[:, :, effect.places] for name, effect in self.effects.items() if not effect.is_row_effect
        }
        return parameters.reshape(*shape, parameters.shape[1]), effects

    def response_moments(self, given_row_effect: bool) -> tuple[Floats, Floats]:
        """Each response's mean and variance at the posterior means, given its row effect or else averaged over it."""
        model, approximation = self.model, self.approximation
        family, exposure = model.likelihood.family, model.likelihood.exposure
        parameters = approximation.parameters.quantile(0.5) if model.hyperparameters.parameters else np.zeros(0)
        eta = approximation.rows.moments()[0]
        spread = np.zeros(len(eta))
        if model.row_effect is not None and not given_row_effect:
            term = model.row_effect
            sds = parameters[[own.start for own in model.hyperparameters.term_parameters[term.name]]]
            eta = eta - approximation.row_effects.moments()[0]
            spread = sds[term.nodes[:, 0] // term.prior.size * (not term.shared)] ** 2
        rate, rate_variance = family.rate_moments(eta, spread)
        values = model.likelihood.values_at(
            list(parameters[model.hyperparameters.family_parameters]), model.likelihood.group_codes
        )
        scale = exposure * family.share_at_risk(values) if family.counts else 1.0
        return scale * rate, family.variance(exposure, eta, values) + scale**2 * rate_variance
