"""Figures of a fit and of the tables derived from it. Each function returns a Matplotlib figure; none uses pyplot."""

from inlapy.plots.fans import forecast
from inlapy.plots.maps import choropleth
from inlapy.plots.misfit import residuals
from inlapy.plots.parameters import priors, traces
from inlapy.plots.terms import effects
from inlapy.plots.trends import life_expectancy, standardised_rates

__all__ = [
    "choropleth",
    "effects",
    "forecast",
    "life_expectancy",
    "priors",
    "residuals",
    "standardised_rates",
    "traces",
]
