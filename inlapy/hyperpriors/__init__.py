"""Priors of hyperparameters."""

from inlapy.hyperpriors.arguments import normal_text, positive_numbers, read_normal, read_tail, unknown_prior
from inlapy.hyperpriors.bounded import Bounded, read_bounded_prior
from inlapy.hyperpriors.hyperprior import Fixed, HyperPrior, Parameter
from inlapy.hyperpriors.positive import GammaPower, PenalisedSd, Positive, read_sd_prior, sd_prior_of

__all__ = [
    "Bounded",
    "Fixed",
    "GammaPower",
    "HyperPrior",
    "Parameter",
    "PenalisedSd",
    "Positive",
    "normal_text",
    "positive_numbers",
    "read_bounded_prior",
    "read_normal",
    "read_sd_prior",
    "read_tail",
    "sd_prior_of",
    "unknown_prior",
]
