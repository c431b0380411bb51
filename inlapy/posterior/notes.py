"""Things about a model and its table that do not make the computation wrong, but that its user should know."""

import inspect
import warnings

from inlapy.errors import InlapyWarning, listing
from inlapy.inference.approximation import Approximation
from inlapy.posterior.conflicts import conflicts


def warn_user(text: str) -> None:
    """The warning names the user's own line, however deep in the package it arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("inlapy."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, InlapyWarning, stacklevel=level)


def notes_on(approximation: Approximation) -> list[str]:
    model, likelihood = approximation.model, approximation.model.likelihood
    notes = [f"{term.name}: {note}" for term in model.terms for note in term.prior.notes()]
    if unused := int((~likelihood.observed & (likelihood.response > 0)).sum()):
        notes.append(f"{unused:,} rows have a response but no exposure or weight, so they add nothing to the fit.")
    if found := conflicts(approximation):
        notes.append(
            f"The data alone put {listing(found)}, far into the tail of the prior, which may therefore hold the "
            "estimate back. Check that the prior suits the data's units, and widen it if not."
        )
    return notes
