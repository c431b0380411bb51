"""Things about a model and its table that do not make the computation wrong, but that its user should know."""

import numpy as np

from inlapy.errors import listing
from inlapy.inference.approximation import Approximation
from inlapy.latent.fixed import FixedEffect

# A posterior median whose prior log density lies this far below the prior's peak is being held back by the prior.
CONFLICT = 10.0


def notes_on(approximation: Approximation) -> list[str]:
    model, likelihood = approximation.model, approximation.model.likelihood
    notes = [f"{term.name}: {note}" for term in model.terms for note in term.prior.notes()]
    if unused := int((~likelihood.observed & (likelihood.response > 0)).sum()):
        notes.append(f"{unused:,} rows have a response but no exposure or weight, so they add nothing to the fit.")
    if strained := [*_strained_scales(approximation), *_strained_coefficients(approximation)]:
        notes.append(
            f"The data pull {listing(strained)} far into the tail of the prior, which therefore holds the estimate "
            "back. Check that the prior suits the data's units, and widen it with prior= if not."
        )
    return notes


def _strained_scales(approximation: Approximation) -> list[str]:
    hyperparameters = approximation.model.hyperparameters
    means = approximation.parameters.moments()[0][hyperparameters.free]
    return [
        label.text
        for label, prior, mean in zip(hyperparameters.labels, hyperparameters.priors, means, strict=True)
        if label.is_scale and prior.log_density(prior.centre)[0] - prior.log_density(np.log(mean))[0] > CONFLICT
    ]


def _strained_coefficients(approximation: Approximation) -> list[str]:
    model = approximation.model
    return [
        f"the coefficient {term.name}"
        for term in model.field
        if isinstance(prior := term.prior, FixedEffect)
        and np.abs(approximation.nodes[model.places[term.name]].moments()[0] - term.mean).max() > 3.5 * prior.sd
    ]
