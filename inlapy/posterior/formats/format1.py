"""Format 1, which release 0.1 wrote. It holds the formula but not its defaults, so those are written out here."""

import numpy as np
import pandas as pd

from inlapy.formula.frame import Frame
from inlapy.formula.resolved import Resolved, Saved
from inlapy.formula.syntax import parse_sides
from inlapy.lgm.model import Model
from inlapy.lgm.specification import Specification
from inlapy.posterior.formats.approximations import restore_approximation
from inlapy.posterior.formats.contents import Contents, Folders, Manifest, check_layout, restore_inputs, with_facts

# These say what files mean that users hold. They never change.
_EVERY_TERM = {"prior": "pc(1, 0.01)", "sum": "None", "shared": "True"}
_SLOPE = "normal(0, 31.622776601683793)"
_BY_FUNCTION = {
    "intercept": {"prior": "flat()"},
    "linear": {"prior": _SLOPE},
    "C": {"prior": _SLOPE},
    "rw1": {"sum": "0", "scale": "True", "drift": "False", "slope": "False"},
    "rw2": {"sum": "0", "scale": "True"},
    "ar1": {"rho": "normal(0, 2.581988897471611)", "trend": "False", "trend_prior": _SLOPE},
    "icar": {"sum": "0", "scale": "True"},
    "car": {"rho": "uniform()", "degree": "True"},
    "leroux": {"phi": "uniform()"},
    "bym2": {"phi": "pc(0.5, 0.5)"},
    "generic": {"scale": "True"},
    "regressions": {"ahead": "0"},
    "spike": {"probability": "0.5"},
}
_SIZE = "pc(7)"
_AUXILIARY_SHARE = 0.35
# The names of arrays, where format 2 has others.
_RENAMED = {
    "mixture": {
        "nodes_modes": "node_modes",
        "error_modes": "row_effect_modes",
        "nodes_moments": "node_moments",
        "row_moments": "predictor_moments",
        "error_moments": "row_effect_moments",
        "theta_weights": "theta_sample_weights",
        "nodes_tangent": "linearisation_point",
        "tethers": "auxiliary",
    },
    "chains": {"thetas": "theta_draws", "nodes_draws": "node_draws", "error_draws": "row_effect_draws"},
}


def read(manifest: Manifest, folders: Folders) -> Contents:
    specification, table = restore_inputs(manifest, folders)

    def recall(place: str, function: str) -> Resolved:
        if place != "likelihood":
            return Resolved(_EVERY_TERM | _BY_FUNCTION.get(function, {}))
        is_gaussian = function in ("gaussian", "normal")
        return Resolved({"prior": _gaussian_prior(specification, table)} if is_gaussian else {"size": _SIZE})

    model = Model(specification, table, Saved({}, recall))
    layout = dict(manifest["layout"])
    layout["row_effect"] = layout.pop("error")
    check_layout(layout, model)
    kind = manifest["posterior"]
    arrays = {_RENAMED[kind].get(name, name): values for name, values in folders["posterior"].items()}
    if kind == "mixture":
        arrays["auxiliary_precisions"] = (_AUXILIARY_SHARE * arrays["auxiliary"][:, 2]) ** -2
    return with_facts(restore_approximation(kind, arrays, model), manifest)


def _gaussian_prior(specification: Specification, table: pd.DataFrame) -> str:
    """P(sd > 3 s) = 0.01, where s is the weighted spread of the response, or 1 if it has none."""
    frame = Frame(table)
    response = frame.numbers(parse_sides(specification.formula)[0], missing_allowed=True)
    weights = np.ones(len(frame)) if specification.weights is None else frame.numeric_column(specification.weights)
    observed = ~np.isnan(response) & (weights > 0)
    response = response[observed]
    weights = weights[observed]
    spread = 0.0
    if (response != response[:1]).any():
        spread = np.sqrt(np.mean(weights * (response - np.average(response, weights=weights)) ** 2))
    return f"pc({3 * (spread or 1):.2g}, 0.01)"
