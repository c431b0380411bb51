"""The arrays of a posterior under their stored names, which stay whatever the engines' classes call them."""

from collections.abc import Mapping

import numpy as np

from inlapy.errors import DataError, listing
from inlapy.inference.approximation import Approximation
from inlapy.inference.gaussian.auxiliary import Auxiliaries
from inlapy.inference.gaussian.mixture import Mixture
from inlapy.inference.gaussian.propagation import SHAPE_SCORES
from inlapy.inference.gaussian.sites import Sites
from inlapy.inference.mcmc.chains import Chains
from inlapy.lgm.model import Model

# Stored name: field. A field whose default is None is optional. It is not stored when None, and older files lack it.
MIXTURE = {
    "weights": "weights",
    "thetas": "thetas",
    "node_modes": "node_modes",
    "row_effect_modes": "row_effect_modes",
    "node_moments": "node_moments",
    "predictor_moments": "predictor_moments",
    "row_effect_moments": "row_effect_moments",
    "theta_sample": "theta_sample",
    "theta_sample_weights": "theta_sample_weights",
    "linearisation_point": "linearisation_point",
    "auxiliary": "auxiliary",
    "sites": "sites",
    "site_precisions": "site_precisions",
    "site_shapes": "site_shapes",
}
CHAINS = {
    "theta_draws": "thetas",
    "node_draws": "node_draws",
    "row_effect_draws": "row_effect_draws",
    "statistics": "statistics",
}
# The columns of the array `statistics`.
STATISTICS = ("acceptance", "leapfrogs", "divergent", "energy", "theta_acceptance", "log_excess")


def store_approximation(approximation: Approximation) -> tuple[str, dict[str, np.ndarray]]:
    """Its kind and its arrays."""
    kind, names = ("chains", CHAINS) if isinstance(approximation, Chains) else ("mixture", MIXTURE)
    arrays = {name: getattr(approximation, field) for name, field in names.items()}
    if kind == "mixture":
        arrays["auxiliary_precisions"] = Auxiliaries.from_array(arrays["auxiliary"]).precisions
    return kind, {name: values for name, values in arrays.items() if values is not None}


def restore_approximation(kind: str, arrays: Mapping[str, np.ndarray], model: Model) -> Approximation:
    if kind == "chains":
        _check_chains(arrays, model)
        return Chains(model, **_by_field(arrays, CHAINS))
    if kind != "mixture":
        raise ValueError(f"the posterior is of the unknown kind {kind!r}")
    _check_mixture(arrays, model)
    return Mixture(model, **_by_field(_with_stored_precisions(arrays, model), MIXTURE))


def _with_stored_precisions(stored: Mapping[str, np.ndarray], model: Model) -> dict[str, np.ndarray]:
    """The engine takes an auxiliary variable's precision from its unit, so give each the unit that it implies today."""
    arrays = dict(stored)
    precisions = arrays.pop("auxiliary_precisions")
    ratios = np.sqrt(Auxiliaries.from_array(arrays["auxiliary"]).precisions / precisions)
    arrays["auxiliary"][:, 2] *= ratios
    first = len(model.hyperparameters)
    for name in ("thetas", "theta_sample"):
        arrays[name][:, first : first + len(ratios)] /= ratios
    return arrays


def _by_field(arrays: Mapping[str, np.ndarray], names: Mapping[str, str]) -> dict[str, np.ndarray]:
    # To pass over an array would be to show other numbers than the fit did.
    if unknown := sorted(arrays.keys() - names.keys()):
        raise DataError(f"Its posterior holds {listing(unknown)}, which this release does not know. Upgrade inlapy.")
    return {names[name]: values for name, values in arrays.items()}


def _check_mixture(arrays: Mapping[str, np.ndarray], model: Model) -> None:
    components = len(arrays["weights"])
    theta_size = len(model.hyperparameters) + len(arrays["auxiliary"]) + len(model.selection)
    shapes: dict[str, tuple[int, ...]] = {
        "thetas": (components, theta_size),
        "node_moments": (2, components, model.size),
        "predictor_moments": (2, components, len(model.frame)),
    }
    if "sites" in arrays:
        sites = len(Sites.from_array(model.likelihood, arrays["sites"]))
        shapes |= {"site_precisions": (components, sites), "site_shapes": (components, sites, len(SHAPE_SCORES))}
    _check_shapes(arrays, shapes)


def _check_chains(arrays: Mapping[str, np.ndarray], model: Model) -> None:
    chains, draws, _ = arrays["theta_draws"].shape
    row_effects = len(model.frame) if model.row_effect else 0
    _check_shapes(arrays, {"node_draws": (chains, draws, model.size), "row_effect_draws": (chains, draws, row_effects)})


def _check_shapes(arrays: Mapping[str, np.ndarray], shapes: Mapping[str, tuple[int, ...]]) -> None:
    for name, shape in shapes.items():
        if arrays[name].shape != shape:
            raise ValueError(f"the array {name} does not have the model's shape")
