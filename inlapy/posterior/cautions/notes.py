"""Things about a model and its table that do not make the computation wrong, but that its user should know."""

import inspect
import warnings

from inlapy.errors import InlapyWarning, listing
from inlapy.formula.frame import columns_in
from inlapy.inference.approximation import Approximation
from inlapy.lgm.model import Model
from inlapy.lgm.term import Term
from inlapy.posterior.cautions.conflicts import conflicts


def warn_user(text: str) -> None:
    """The warning names the user's own line, however deep in the package it arose."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("inlapy."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, InlapyWarning, stacklevel=level)


def notes_on(approximation: Approximation, is_named: bool) -> list[str]:
    model, likelihood = approximation.model, approximation.model.likelihood
    # Several terms on one graph have the same to say of it.
    speakers: dict[str, dict[str, None]] = {}
    for term in model.terms:
        for note in _notes_of(term):
            speakers.setdefault(note, {})[term.name] = None
    notes = [f"{', '.join(names)}: {note}" for note, names in speakers.items()]
    if unused := int((~likelihood.observed & (likelihood.response > 0)).sum()):
        notes.append(f"{unused:,} rows have a response but no exposure or weight, so they add nothing to the fit.")
    if "zero_probability" in likelihood.family.parameters:
        notes.append(
            "Rates, and what is derived from them, are those of rows that are not structural zeros. An expected count "
            "is (1 - zero_probability) x exposure x rate."
        )
    notes += _unequal_periods(model)
    if found := conflicts(approximation):
        # A named model's priors are narrow on purpose, and its user cannot widen them.
        advice = (
            "The table changes otherwise than the model expects. Look for a break in it, and run a backtest."
            if is_named
            else "Check that the prior suits the data's units, and widen it if not."
        )
        notes.append(
            f"The data alone put {listing(found)}, far into the tail of the prior, which may therefore hold the "
            f"estimate back. {advice}"
        )
    return notes


def _unequal_periods(model: Model) -> list[str]:
    table = model.frame.table
    if "year_width" not in table.columns or table["year_width"].nunique() < 2:
        return []
    if not any("year" in columns_in(index) for term in model.terms for index in term.prior.indices):
        return []
    return [
        "The periods differ in length, but the model places each at its first year. That distorts the pace of change "
        "between them, and any forecast. Use periods of one length if you can."
    ]


def _notes_of(term: Term) -> list[str]:
    notes = list(term.prior.notes())
    for selectable in term.prior.selectable:
        if selectable.spike.graph is not None and term.by is not None:
            notes += selectable.spike.graph.labelled_for(term.groups, term.by.text).notes_for(term.groups)
    return notes
