"""How large each term could be in the table's own units, and default priors that are wide enough for that.

The usual defaults suit log rates. A Gaussian response may be in dollars, and they would then swamp it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from inlapy.formula.frame import Frame
from inlapy.formula.tree import partner
from inlapy.latent.fixed import FixedEffect
from inlapy.latent.series import Series
from inlapy.lgm.likelihood import Likelihood
from inlapy.lgm.term import Term, product_of
from inlapy.support.arrays import Floats

# Up to this size a variance of 1000 moves a coefficient by at most a tenth of its standard error, and mostly far less.
LARGEST_USUAL_COEFFICIENT = 10.0
# Log death rates over all ages have a spread just below this, and pc(1, 0.01) is meant for them.
LARGEST_USUAL_SD = 3.0
# With more fixed effects than this, least squares would cost more than the fit.
MOST_REGRESSED = 1000
# An eigenvalue of the covariates' correlations below this share of the largest is exact collinearity.
COLLINEAR = 1e-13


class Size(NamedTuple):
    """What a term's sd, and its largest coefficient, would be if it explained all that it could."""

    sd: float
    coefficient: float


def widen_defaults(terms: Sequence[Term], offsets: Floats, likelihood: Likelihood, frame: Frame) -> bool:
    """Replace the defaults that are too narrow, and say if there were any. The terms must then be read again."""
    for term, size in zip(terms, sizes_of(terms, offsets, likelihood, frame), strict=True):
        wider = term.prior.call.resolved.wider
        if size.coefficient > LARGEST_USUAL_COEFFICIENT:
            name = "prior" if isinstance(term.prior, FixedEffect) else "trend_prior"
            if term.prior.call.resolved.defaults.get(name, "").startswith("normal"):
                wider[name] = f"normal(0, {1000**0.5 * size.coefficient:.2g})"
        if size.sd > LARGEST_USUAL_SD and not isinstance(term.prior, FixedEffect):
            wider["prior"] = f"pc({3 * size.sd:.2g}, 0.01)"
    return any(term.prior.call.resolved.wider for term in terms)


def sizes_of(terms: Sequence[Term], offsets: Floats, likelihood: Likelihood, frame: Frame) -> list[Size]:
    """The fixed effects are fitted to the crude predictor by least squares. Any term may explain what they leave."""
    known = offsets.copy()
    for term in terms:
        known[:, term.form] += term.at_mean(frame)
    rows = likelihood.observed
    crude = (likelihood.guess - known[:, 0])[rows]
    has_level = any(term.prior.call.is_call("intercept") or term.has_free_level(frame) for term in terms)
    fixed = [term for term in terms if isinstance(term.prior, FixedEffect) and not term.form]
    designs = {term.name: _design(term, frame, rows, has_level) for term in fixed}
    left, estimates = _least_squares(designs, crude, has_level)
    sizes = []
    for term in terms:
        loadings = designs[term.name].data if term.name in designs else _loadings(term, frame)[rows]
        loading = _typical(loadings) * (_typical(known[rows, partner(term.form)]) if term.form else 1.0)
        # A factor whose partner has mean zero is the one that fixes the product's scale, so it has no units.
        effect = left / loading if loading else 0.0
        coefficient = max(effect / _least_trend(term), estimates.get(term.name, 0.0))
        sizes.append(Size(effect / min(1.0, term.prior.typical_effect()), coefficient))
    return sizes


def _loadings(term: Term, frame: Frame) -> Floats:
    return term.loadings(frame) if isinstance(term.prior, FixedEffect) else product_of(term.multipliers, frame)


def _typical(values: Floats) -> float:
    """The root mean square of those that are not zero."""
    return float(np.sqrt(np.mean(values[values != 0] ** 2))) if values.any() else 0.0


def _least_trend(term: Term) -> float:
    """How much a unit of a trend coefficient moves the effect, where that is less than 1."""
    spreads = term.prior.trend().std(axis=0) if isinstance(term.prior, Series) else np.zeros(0)
    return float(spreads[spreads > 0].min(initial=1.0))


def _design(term: Term, frame: Frame, rows: np.ndarray, has_level: bool) -> sparse.csc_array:
    values = _loadings(term, frame)[rows]
    if has_level and term.size == 1 and np.ptp(values):
        values = values - values.mean()
    places = np.indices(values.shape)[0].ravel(), term.nodes[rows].ravel()
    return sparse.csc_array((values.ravel(), places), (len(values), term.size))


def _least_squares(
    designs: dict[str, sparse.csc_array], crude: Floats, has_level: bool
) -> tuple[float, dict[str, float]]:
    """The residual sd, and the largest estimate or standard error in each term."""
    crude = crude - crude.mean() * has_level
    widths = [design.shape[1] for design in designs.values()]
    if not 0 < sum(widths) <= MOST_REGRESSED:
        return _typical(crude), {}
    design = sparse.hstack([*designs.values(), np.full((len(crude), 1), float(has_level))], format="csc")
    gram = (design.T @ design).toarray()
    lengths = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    kept = values > COLLINEAR * values[-1]
    root = vectors[:, kept] / np.sqrt(values[kept]) / lengths[:, None]
    estimates = root @ (root.T @ (design.T @ crude))
    freedom = len(crude) - kept.sum()
    left = float(np.linalg.norm(crude - design @ estimates) / np.sqrt(freedom)) if freedom > 0 else _typical(crude)
    largest = np.maximum(np.abs(estimates), left * np.linalg.norm(root, axis=1))
    parts = np.split(largest, np.cumsum(widths))
    return left, {name: float(part.max()) for name, part in zip(designs, parts, strict=False)}
