"""Fast approximate Bayesian inference for latent Gaussian and Lee-Carter models.

Names are imported when first used, so that the command line starts at once.
"""

import importlib
from typing import TYPE_CHECKING, Any

from inlapy.errors import DataError, FitError, FormulaError, InlapyError, InlapyWarning, InputError, UnidentifiedError
from inlapy.support.version import __version__

if TYPE_CHECKING:
    from inlapy import batch, calibration, datasets, models, mortality, plots
    from inlapy.backtests.run import backtest
    from inlapy.comparison import validate
    from inlapy.fitting import fit
    from inlapy.io.graphs.graph import read_graph
    from inlapy.io.registry import read
    from inlapy.posterior.fit import Fit, load

# Each public name and the module that holds it. A name that is a module of the package has None.
_HOMES = {
    "Fit": "posterior.fit",
    "backtest": "backtests.run",
    "batch": None,
    "calibration": None,
    "datasets": None,
    "mortality": None,
    "plots": None,
    "validate": "comparison",
    "fit": "fitting",
    "load": "posterior.fit",
    "models": None,
    "read": "io.registry",
    "read_graph": "io.graphs.graph",
}

__all__ = [
    "DataError",
    "Fit",
    "FitError",
    "FormulaError",
    "InlapyError",
    "InlapyWarning",
    "InputError",
    "UnidentifiedError",
    "__version__",
    "backtest",
    "batch",
    "calibration",
    "datasets",
    "fit",
    "load",
    "models",
    "mortality",
    "plots",
    "read",
    "read_graph",
    "validate",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'inlapy' has no attribute {name!r}")
    module = importlib.import_module(f"inlapy.{_HOMES[name] or name}")
    return getattr(module, name) if _HOMES[name] else module


def __dir__() -> list[str]:
    return sorted(__all__)
