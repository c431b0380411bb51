"""Figures of a fit and of the tables derived from it. Each function returns a Matplotlib figure; none uses pyplot.

They are imported when first used, so that `wording` serves a run without plots and does not load Matplotlib.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from inlapy.plots.fans import forecast
    from inlapy.plots.maps import choropleth
    from inlapy.plots.misfit import residuals
    from inlapy.plots.parameters import priors, traces
    from inlapy.plots.terms import effects
    from inlapy.plots.trends import life_expectancy, standardised_rates, totals
    from inlapy.plots.uniformity import pit

_MODULES = {
    "choropleth": "maps",
    "effects": "terms",
    "forecast": "fans",
    "life_expectancy": "trends",
    "pit": "uniformity",
    "priors": "parameters",
    "residuals": "misfit",
    "standardised_rates": "trends",
    "totals": "trends",
    "traces": "parameters",
}

__all__ = [
    "choropleth",
    "effects",
    "forecast",
    "life_expectancy",
    "pit",
    "priors",
    "residuals",
    "standardised_rates",
    "totals",
    "traces",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'inlapy.plots' has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
