"""Quantities derived from joint draws of a fit to rates by age and year. docs/derived.md describes them."""

from inlapy.mortality.classical import classical_draws, classical_effects
from inlapy.mortality.life import annuities, life_expectancy, life_table
from inlapy.mortality.rates import exceedance, standardised_rates

__all__ = [
    "annuities",
    "classical_draws",
    "classical_effects",
    "exceedance",
    "life_expectancy",
    "life_table",
    "standardised_rates",
]
