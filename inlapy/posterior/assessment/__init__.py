"""Judging a model without fitting it again: cross-validation, and sensitivity to the priors."""
