"""Draws as ArviZ holds them."""

from typing import Any

import numpy as np

from inlapy.errors import InputError
from inlapy.inference.approximation import Approximation
from inlapy.inference.mcmc.chain import STATISTICS
from inlapy.inference.mcmc.chains import Chains
from inlapy.posterior.effects import Effect
from inlapy.posterior.prediction import Prediction
from inlapy.posterior.samples import Samples
from inlapy.support.threads import quiet_numerics

LAPLACE_DRAWS = 1000
_ARVIZ_NAMES = {"acceptance": "acceptance_rate", "leapfrogs": "n_steps", "divergent": "diverging"}


def to_arviz(approximation: Approximation, effects: dict[str, Effect], seed: int) -> Any:
    try:
        import arviz
    except ImportError:
        raise InputError("Exporting needs ArviZ. Install the extra: pip install '.[arviz]' in the checkout.") from None
    statistics = {}
    with quiet_numerics():
        if isinstance(approximation, Chains):
            shape = approximation.thetas.shape[:2]
            draws = approximation.select(np.arange(shape[0] * shape[1]))
            for name, values in zip(STATISTICS, np.moveaxis(approximation.statistics, 2, 0), strict=True):
                statistics[_ARVIZ_NAMES.get(name, name)] = values.astype(bool) if name == "divergent" else values
        else:
            shape, draws = (1, LAPLACE_DRAWS), approximation.draw(LAPLACE_DRAWS, np.random.default_rng(seed))
        samples = Samples(effects, Prediction(approximation.model, draws, seed))
        posterior = {name: samples[name].to_numpy().reshape(*shape, -1) for name in effects}
        eta = samples.eta.to_numpy().reshape(*shape, -1)
    for label, values in zip(
        approximation.model.hyperparameters.labels, samples.hyperparameters.to_numpy().T, strict=True
    ):
        posterior[".".join(filter(None, label))] = values.reshape(shape)
    groups: dict[str, Any] = {"posterior": {"eta": eta} | posterior} | (
        {"sample_stats": statistics} if statistics else {}
    )
    axes: dict[str, Any] = {
        "coords": {f"{name}_level": effect.joined_labels for name, effect in effects.items()},
        "dims": {"eta": ["row"]} | {name: [f"{name}_level"] for name in effects},
    }
    # ArviZ 1 takes the groups as one dict, and earlier versions take each as a keyword.
    return arviz.from_dict(**groups, **axes) if arviz.__version__.startswith("0.") else arviz.from_dict(groups, **axes)
