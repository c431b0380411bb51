"""What derived tables and plots need from a fit beyond its public face. No other module of theirs reaches inside."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from inlapy.errors import InputError
from inlapy.formula.frame import columns_in
from inlapy.hyperpriors import HyperPrior
from inlapy.inference.mcmc.chains import Chains
from inlapy.latent.fixed import FixedEffect
from inlapy.posterior import future
from inlapy.posterior.fit import Fit
from inlapy.support.arrays import Booleans, Floats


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


def check_fit(fit: Fit) -> None:
    if not isinstance(fit, Fit):
        raise InputError(f"Give the result of inlapy.fit or inlapy.load, not a {type(fit).__name__}.")


def response(fit: Fit) -> Response:
    check_fit(fit)
    model = fit._model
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


def outcome_columns(fit: Fit) -> set[str]:
    """The response, its bounds and what scales it."""
    return future.outcome_columns(fit._model)


def index_columns(fit: Fit) -> set[str]:
    """The columns that index some term or its copies."""
    nodes = [node for term in fit._model.terms for node in (*term.prior.indices, term.by) if node is not None]
    return {name for node in nodes for name in columns_in(node)}


def shapes(fit: Fit) -> dict[str, Shape]:
    check_fit(fit)
    found = {}
    for name, effect in fit._effects.items():
        term, prior = effect.term, effect.term.prior
        normal = (prior.prior_mean, prior.sd) if isinstance(prior, FixedEffect) and not prior.spike else None
        by = term.by.text if term.by else None
        is_series = prior.call.value in ("rw1", "rw2", "ar1")
        found[name] = Shape(
            by, is_series, isinstance(prior, FixedEffect) or name != term.name, effect.is_row_effect, normal
        )
    return found


def hyperpriors(fit: Fit) -> dict[tuple[str, str, str], HyperPrior]:
    """By term, group and parameter."""
    hyperparameters = fit._model.hyperparameters
    return dict(zip(hyperparameters.labels, hyperparameters.priors, strict=True))


def prior_inclusion(fit: Fit) -> list[float]:
    """The stated probability of being non-zero, for each row of `fit.selection`."""
    return [indicator.probability for indicator in fit._model.selection.indicators]


def chains(fit: Fit) -> tuple[Floats, dict[str, Floats]] | None:
    """The draws of the hyperparameters and of each effect but the rows' error, shaped (chains, draws, quantities)."""
    sampled = fit._approximation
    if not isinstance(sampled, Chains):
        return None
    shape = sampled.thetas.shape[:2]
    settings = sampled.parameters.values[:, fit._model.hyperparameters.free]
    nodes = sampled.nodes.values.reshape(*shape, -1)
    effects = {name: nodes[:, :, effect.places] for name, effect in fit._effects.items() if not effect.is_row_effect}
    return settings.reshape(*shape, settings.shape[1]), effects


def response_moments(fit: Fit, given_error: bool) -> tuple[Floats, Floats]:
    """Each response's mean and variance at the posterior means, given its row's error or else averaged over it."""
    model, approximation = fit._model, fit._approximation
    family, exposure = model.likelihood.family, model.likelihood.exposure
    settings = approximation.parameters.quantile(0.5) if model.hyperparameters.parameters else np.zeros(0)
    eta = approximation.rows.moments()[0]
    spread = np.zeros(len(eta))
    if model.row_effect is not None and not given_error:
        term = model.row_effect
        sds = settings[[own.start for own in model.hyperparameters.term_parameters[term.name]]]
        eta = eta - approximation.row_effects.moments()[0]
        spread = sds[term.nodes[:, 0] // term.prior.size * (not term.shared)] ** 2
    rate, rate_variance = family.rate_moments(eta, spread)
    scale = exposure if family.counts else 1.0
    values = model.likelihood.values_at(
        list(settings[model.hyperparameters.family_parameters]), model.likelihood.group_codes
    )
    return scale * rate, family.variance(exposure, eta, values) + scale**2 * rate_variance


def observed(fit: Fit) -> Booleans:
    """The rows with an exact or a censored response."""
    return fit._model.likelihood.observed


def rate_draws(fit: Fit, rows: pd.DataFrame, sizes: Iterable[int], draws: int) -> Iterator[Floats]:
    """The rates of consecutive runs of rows, a column for each draw. All are joint, yet only one run is held."""
    blocks, rate = fit._predict(draws, rows, fit.seed).blocks(), fit._model.likelihood.family.rate
    held: list[Floats] = []
    for size in sizes:
        while sum(map(len, held)) < size:
            held.append(rate(next(blocks)[1]))
        joined = np.concatenate(held) if len(held) > 1 else held[0]
        held = [joined[size:]]
        yield joined[:size]
