"""Coefficients with a point mass at zero."""
