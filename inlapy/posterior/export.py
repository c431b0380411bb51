"""Draws as ArviZ holds them."""

from typing import Any

import numpy as np

from inlapy.errors import InputError
from inlapy.inference.approximation import Approximation, Draws
from inlapy.inference.mcmc.chain import STATISTICS
from inlapy.inference.mcmc.chains import Chains
from inlapy.lgm.model import Model
from inlapy.posterior.effects import Effect
from inlapy.posterior.prediction import Prediction
from inlapy.posterior.samples import Samples
from inlapy.support.arrays import Floats
from inlapy.support.threads import quiet_numerics

LAPLACE_DRAWS = 1000
_ARVIZ_NAMES = {"acceptance": "acceptance_rate", "leapfrogs": "n_steps", "divergent": "diverging"}
# Some groups of variables, with their coordinates and their dimensions.
_Part = tuple[dict[str, Any], dict[str, Any], dict[str, list[str]]]


def to_arviz(approximation: Approximation, effects: dict[str, Effect], seed: int) -> Any:
    try:
        import arviz
    except ImportError:
        raise InputError("Exporting needs ArviZ. Install the extra: pip install '.[arviz]' in the checkout.") from None
    model = approximation.model
    with quiet_numerics():
        shape, draws, statistics = _draws(approximation, seed)
        samples = Samples(effects, Prediction(model, draws, seed))
        posterior = {"eta": samples.eta} | {_name(name): samples[name] for name in effects}
        log_likelihood = _log_likelihood(model, samples.eta.to_numpy(), draws)
        predicted = samples.count.to_numpy().reshape(*shape, -1)
    variables = {name: table.to_numpy().reshape(*shape, -1) for name, table in posterior.items()}
    for label, values in zip(model.hyperparameters.labels, samples.hyperparameters.to_numpy().T, strict=True):
        variables[_name(".".join(filter(None, label)))] = values.reshape(shape)
    coords = {f"{_name(name)}_level": effect.joined_labels for name, effect in effects.items()}
    dims = {"eta": ["row"]} | {_name(name): [f"{_name(name)}_level"] for name in effects}
    groups = {"posterior": variables} | ({"sample_stats": statistics} if statistics else {})
    parts = [(groups, coords, dims), *_responses(model, log_likelihood.reshape(*shape, -1), predicted)]
    return _assemble(arviz, parts)


def _draws(approximation: Approximation, seed: int) -> tuple[tuple[int, ...], Draws, dict[str, np.ndarray]]:
    """The numbers of chains and of draws in each, the draws, and the sampler's statistics."""
    if not isinstance(approximation, Chains):
        return (1, LAPLACE_DRAWS), approximation.draw(LAPLACE_DRAWS, np.random.default_rng(seed)), {}
    shape = approximation.thetas.shape[:2]
    statistics = {
        _ARVIZ_NAMES.get(name, name): values.astype(bool) if name == "divergent" else values
        for name, values in zip(STATISTICS, np.moveaxis(approximation.statistics, 2, 0), strict=True)
    }
    return shape, approximation.select(np.arange(shape[0] * shape[1])), statistics


def _log_likelihood(model: Model, eta: Floats, draws: Draws) -> Floats:
    parameters = draws.parameters[model.hyperparameters.family_parameters].T
    densities = [model.likelihood.log_density(*draw) for draw in zip(eta, parameters, strict=True)]
    return np.array(densities) + model.likelihood.constant


def _responses(model: Model, log_likelihood: Floats, predicted: Floats) -> list[_Part]:
    """Rows go by their place in the table. A suppressed count has a likelihood, but no value to set beside draws."""
    likelihood = model.likelihood
    name = _name(model.formula.response.text)
    used = np.flatnonzero(likelihood.observed)
    exact = used[~np.isnan(likelihood.response[used])]
    observed = likelihood.response[exact]
    # ArviZ tells counts by their type.
    kind = np.int64 if likelihood.family.counts and (observed == observed.round()).all() else float
    checks = {
        "observed_data": {name: observed.astype(kind)},
        "posterior_predictive": {name: predicted[..., exact].astype(kind)},
    }
    dims = {name: ["row"]}
    return [
        ({"log_likelihood": {name: log_likelihood[..., used]}}, {"row": used}, dims),
        (checks, {"row": exact}, dims),
    ]


def _assemble(arviz: Any, parts: list[_Part]) -> Any:
    """ArviZ 1 takes the groups as one dict and gives a tree. Earlier versions take each as a keyword."""
    if arviz.__version__.startswith("0."):
        whole, *others = (arviz.from_dict(**groups, coords=coords, dims=dims) for groups, coords, dims in parts)
        for other in others:
            whole.extend(other)
        return whole
    whole, *others = (arviz.from_dict(groups, coords=coords, dims=dims) for groups, coords, dims in parts)
    for other in others:
        whole.update(other.children)
    return whole


def _name(text: str) -> str:
    """NetCDF reads a slash as a path."""
    return text.replace("/", "_over_")
