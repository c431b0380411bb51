"""Refuse a model whose posterior is improper, and name the terms at fault."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from inlapy.errors import UnidentifiedError, listing
from inlapy.hyperpriors import Positive
from inlapy.latent.series import Series
from inlapy.lgm.likelihood import Likelihood
from inlapy.lgm.predictor import Predictor
from inlapy.lgm.term import Term
from inlapy.linalg.constraints import blocks
from inlapy.support.arrays import Floats

# An eigenvalue of a Gram matrix with unit scale below this is rounding error.
NULL_TOLERANCE = 1e-11


def check_products(terms: Sequence[Term], predictor: Predictor) -> None:
    for form in range(1, predictor.constants.shape[1], 2):
        if not predictor.constants[:, form : form + 2].any():
            names = " and ".join(repr(term.name) for term in terms if term.form in (form, form + 1))
            raise UnidentifiedError(
                f"The product of {names} is not identified: both factors have mean zero, so their signs and scales "
                "trade freely. Fix one factor with sum=1, or with mean=1 and weights=, or with norm=1."
            )


def check_flat_directions(terms: Sequence[Term], predictor: Predictor, likelihood: Likelihood, generic: Floats) -> None:
    """`generic` is a random field that meets the constraints, at which the Jacobian has its greatest rank."""
    if any(term.flat.shape[1] for term in terms):
        for field in _with_a_factor_shrunk(terms, predictor, generic) or [generic]:
            _check_at(terms, predictor, likelihood, field)


def _with_a_factor_shrunk(terms: Sequence[Term], predictor: Predictor, generic: Floats) -> list[Floats]:
    """The field as the sd of each term that fixes a product's scale goes to zero, if its prior allows that.

    A direction that only this term's variation identifies has a width of 1 / sd, whose integral diverges.
    """
    fields, ends = [], np.cumsum([term.size for term in terms])
    for term, end in zip(terms, ends, strict=True):
        sd = term.prior.parameters.get("sd")
        shrinks = isinstance(sd, Positive) and sd.reaches_zero
        if shrinks and term.form and predictor.constants[:, term.form].any():
            place, field = slice(end - term.size, end), generic.copy()
            field[place] = term.flat @ (term.flat.T @ generic[place])
            fields.append(field)
    return fields


def _check_at(terms: Sequence[Term], predictor: Predictor, likelihood: Likelihood, field: Floats) -> None:
    owners = np.repeat(np.arange(len(terms)), [term.flat.shape[1] for term in terms])
    flat = sparse.block_diag([term.flat for term in terms], format="csr")
    jacobian = predictor.matrix(predictor.linearise(field)[1] * likelihood.observed[:, None])
    sizes = np.sqrt(((abs(jacobian) @ abs(flat)) ** 2).sum(axis=0))
    effects = sparse.csr_array(jacobian @ flat @ sparse.diags_array(1 / np.where(sizes > 0, sizes, 1)))
    for columns, directions in _null_spaces(effects[np.flatnonzero(likelihood.escapes == 0)]):
        moves = effects[:, columns] @ directions
        values, vectors = np.linalg.eigh(moves.T @ moves)
        if values[0] < NULL_TOLERANCE:
            raise _confounded(_involved(terms, owners[columns], directions @ vectors[:, values < NULL_TOLERANCE]))
        # An inflated zero keeps a positive likelihood however high its rate, so it bounds no direction.
        escape = _escape(moves * likelihood.escapes[:, None]) if likelihood.family.is_concave else vectors
        if escape is not None:
            names = listing(repr(term.name) for term in _involved(terms, owners[columns], directions @ escape))
            has_no_events = (likelihood.response[likelihood.observed] == 0).all()
            raise UnidentifiedError(
                "The table has no events at all, so its rates cannot be estimated. "
                * bool(has_no_events)
                + f"The posterior is improper: {names} can go to infinity in a direction that is flat in the prior, "
                "because every count that it affects is zero (or equals its trials). Give it a proper prior, such as "
                "intercept(prior=normal(-5, 5)), or pool it with rows that have events."
            )


def _null_spaces(effects: sparse.csr_array) -> list[tuple[np.ndarray, Floats]]:
    """The null space of each set of columns that share rows."""
    found = []
    for columns, _, shifted in blocks(effects.T @ effects + sparse.eye_array(effects.shape[1])):
        values, vectors = np.linalg.eigh(shifted)
        if values[0] - 1 < NULL_TOLERANCE:
            found.append((columns, vectors[:, values - 1 < NULL_TOLERANCE]))
    return found


def _escape(gains: Floats) -> Floats | None:
    """A direction in which no row's likelihood falls and some rise for ever (Albert and Anderson, 1984)."""
    from scipy.optimize import linprog

    gains = np.unique(np.round(gains / np.abs(gains).max(), 12), axis=0)
    best = linprog(-gains.sum(axis=0), -gains, np.zeros(len(gains)), bounds=(-1, 1))
    return best.x[:, None] if best.success and best.fun < -1e-5 else None


def _involved(terms: Sequence[Term], owners: np.ndarray, directions: Floats) -> list[Term]:
    sizes = np.abs(directions).max(axis=1)
    return [terms[owner] for owner in np.unique(owners[sizes > 1e-4 * sizes.max()])]


def _confounded(terms: list[Term]) -> UnidentifiedError:
    names = listing((repr(term.name) for term in terms), 10)
    advice = "Drop one of them, or constrain one with sum=0, or drop the intercept with 0 +."
    if len(terms) == 1:
        advice = "Too few of its levels have data. Constrain it with sum= or orthogonal=, or use a proper prior."
    elif any(isinstance(term.prior, Series) and term.null_space.shape[1] > term.copies for term in terms):
        advice = "If they share a linear trend, give one of them orthogonal=1; if they share a level, sum=0."
    return UnidentifiedError(
        f"The model is not identified: a direction in {names} is flat in both the prior and the likelihood. {advice}"
    )
