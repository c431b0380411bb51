"""Quantities derived from joint draws of a fit to rates by age and year."""
