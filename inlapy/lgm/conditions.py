"""The options `sum=`, `mean=`, `weights=`, `orthogonal=` and `balanced=`, as a shift and rows of A in A x = 0."""

import numpy as np
from scipy import sparse

from inlapy.formula.frame import Frame
from inlapy.formula.options import computed, flag, is_constant, number, option
from inlapy.formula.syntax import Node
from inlapy.latent.prior import Prior
from inlapy.lgm.censoring import read_bounds
from inlapy.support.arrays import Booleans, Floats, Integers

OPTIONS = ("sum", "mean", "weights", "orthogonal", "balanced")


def read_conditions(
    prior: Prior, frame: Frame, nodes: Integers, copies: int, observed: Booleans
) -> tuple[float, sparse.csr_array]:
    """What is added to every level, and the constraints over all copies. `nodes` holds each row's node."""
    call = prior.call
    given = [name for name in ("sum", "mean", "norm") if name in call.options]
    if len(given) > 1:
        raise call.options[given[1]].error(f"{given[1]}= stands in place of {given[0]}=, so give only one.")
    if "weights" in call.options and "mean" not in call.options:
        raise call.options["weights"].error("weights= goes with mean=, as in mean=1, weights=deaths.")
    _check_combinations(prior)
    shift, weights = _level(prior, frame, nodes, copies)
    each = [rows for rows in (prior.own_constraints(), _polynomials(prior)) if rows is not None]
    parts = each if copies == 1 else [sparse.kron(sparse.eye_array(copies), rows, format="csr") for rows in each]
    if weights is not None:
        parts.append(_weighted_sums(prior, weights))
    if "balanced" in call.options and flag(call, "balanced", False):
        parts.append(_pooled_slope(prior, copies, nodes[observed]))
    if len(parts) > 1:
        return shift, sparse.csr_array(sparse.vstack(parts))
    return shift, sparse.csr_array(parts[0] if parts else (0, copies * prior.size))


def conforming_mean(prior: Prior, mean: Floats, constraints: sparse.csr_array, flat: sparse.csc_array) -> Floats:
    """The prior mean, moved on to the constraints along directions that are flat, which leaves the prior as it is."""
    rounding = 1e-9 * (abs(constraints) @ np.abs(mean)).max()
    if np.abs(constraints @ mean).max() > rounding:
        mean = mean - flat @ np.linalg.lstsq((constraints @ flat).toarray(), constraints @ mean, rcond=1e-12)[0]
    if np.abs(constraints @ mean).max() > rounding:
        raise prior.call.error(
            "The prior mean of this term breaks its own constraint. Centre normal(mean, sd) on 0, or drop the "
            "sum=, mean= or orthogonal=."
        )
    return mean


def _check_combinations(prior: Prior) -> None:
    options = prior.call.options
    if prior.unit_length and "orthogonal" in options:
        raise options["orthogonal"].error("orthogonal= cannot be combined with norm=1.")
    # A constraint that bears on a coefficient would change its slab, and with that the odds of its point mass.
    allowed = ("sum", "mean") if prior.sums_to_zero else ("sum",) if prior.coefficients else ()
    for name in (name for name in OPTIONS if name in options and name not in (*allowed, "weights")):
        if prior.selectable:
            raise options[name].error(f"{name}= cannot be combined with spike() in this term.")


def _level(prior: Prior, frame: Frame, nodes: Integers, copies: int) -> tuple[float, Floats | None]:
    options, equal = prior.call.options, np.ones((copies, prior.level_count))
    if "mean" in options:
        shift = number(options["mean"], "mean=")
        if "weights" not in options:
            return shift, equal
        return shift, computed(prior.call, "weights", lambda: _level_weights(prior, frame, nodes, copies))
    total = option(prior.call, "sum", "0" if prior.sums_to_zero else "None")
    if is_constant(total, None):
        return 0.0, None
    return number(total, "sum=") / prior.level_count, equal


def _level_weights(prior: Prior, frame: Frame, nodes: Integers, copies: int) -> Floats:
    """Each level's total of `weights=`, with a row for each copy."""
    totals = np.bincount(nodes, _row_weights(prior.call.options["weights"], frame), copies * prior.size)
    totals = totals.reshape(copies, -1)[:, : prior.level_count]
    # A group with no weight at all, such as a region with no deaths, takes that of all the groups together.
    return np.where(totals.any(axis=1, keepdims=True), totals, totals.sum(axis=0))


def _row_weights(node: Node, frame: Frame) -> Floats:
    """A missing value adds 0, and a suppressed count the middle of its bounds."""
    weights = frame.numbers(node, missing_allowed=True)
    bounded, low, high = read_bounds(node, frame, np.isnan(weights), counts=True)
    weights[bounded] = (low + high) / 2
    weights = np.nan_to_num(weights)
    frame.require(weights >= 0, f"The weights {node.text!r} must not be negative", weights)
    return weights


def _weighted_sums(prior: Prior, weights: Floats) -> sparse.csr_array:
    groups = prior.sum_groups()
    members = np.flatnonzero(groups >= 0)
    names, within = np.unique(groups[members], return_inverse=True)
    copies = np.arange(len(weights))[:, None]
    rows, values = (copies * len(names) + within).ravel(), weights[:, members].ravel()
    if not np.bincount(rows, values).all():
        raise prior.call.options["weights"].error("These weights are all zero for the term, or for one of its groups.")
    columns = (copies * prior.size + members).ravel()
    return sparse.csr_array((values, (rows, columns)), (len(weights) * len(names), len(weights) * prior.size))


def _polynomials(prior: Prior) -> sparse.csr_array | None:
    node = prior.call.options.get("orthogonal")
    if node is None or is_constant(node, None):
        return None
    degree, index = number(node, "orthogonal="), prior.levels[0]
    if len(prior.levels) != 1 or index.dtype.kind != "f":
        raise node.error("orthogonal= needs a term with one numeric index.")
    if degree != int(degree) or not 0 <= degree <= len(index) - 2:
        raise node.error(f"orthogonal= is a whole number from 0 to {len(index) - 2}, two less than the levels.")
    rows = np.polynomial.legendre.legvander(np.interp(index, [index.min(), index.max()], [-1, 1]), int(degree)).T
    return sparse.csr_array(np.pad(rows, ((0, 0), (0, prior.size - len(index)))))


def _pooled_slope(prior: Prior, copies: int, observed_nodes: Integers) -> sparse.csr_array:
    """The copies' common least-squares slope in the index is zero, so another term must carry a common trend.

    It runs over the levels with data. The others are free, and would meet the constraint in their place.
    """
    index = prior.levels[0]
    if "by" not in prior.call.options or len(prior.levels) != 1 or index.dtype.kind != "f" or len(index) < 2:
        raise prior.call.options["balanced"].error("balanced= needs by=, and a term with one numeric index.")
    has_data = np.isin(np.arange(copies * prior.size), observed_nodes).reshape(copies, -1)
    places = np.pad(index / np.ptp(index), (0, prior.size - len(index)))
    middles = has_data @ places / np.maximum(has_data.sum(axis=1), 1)
    return sparse.csr_array((has_data * (places - middles[:, None])).reshape(1, -1))
