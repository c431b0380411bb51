"""Quantities derived from joint draws of a fit to rates by age and year. docs/derived.md describes them."""

from inlapy.mortality.changes import annual_change, decomposition, drifts
from inlapy.mortality.classical import classical_draws, classical_effects
from inlapy.mortality.counts import excess, totals
from inlapy.mortality.life import annuities, life_expectancy, life_table
from inlapy.mortality.rates import cumulative_risk, exceedance, standardised_rates

__all__ = [
    "annual_change",
    "annuities",
    "classical_draws",
    "classical_effects",
    "cumulative_risk",
    "decomposition",
    "drifts",
    "exceedance",
    "excess",
    "life_expectancy",
    "life_table",
    "standardised_rates",
    "totals",
]
