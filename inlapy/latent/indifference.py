"""The null space of smoothed regressions, in words (Girosi and King, 2008, sections 7.1.1 and 7.2.1)."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from inlapy.latent.sections import Covariates
from inlapy.support.arrays import Floats

# By the number of polynomials in age that are free.
_SHAPES = {1: "the same at every age", 2: "linear in age", 3: "quadratic in age", 4: "cubic in age"}


def describe_null_space(covariates: Covariates, flat: sparse.csc_array) -> str:
    """`flat` is orthonormal, over the coefficients of the covariates' orthonormal basis."""
    size, dimension = flat.shape
    if dimension == 0:
        return "is proper: its null space has dimension 0"
    if dimension == size:
        return f"is indifferent to every coefficient: its null space has dimension {size:,}"
    patterns: dict[str, list[str]] = {}
    explained = 0
    for place in np.flatnonzero(covariates.used.all(axis=0)).tolist():
        words, count = _freedom(covariates, flat, place)
        explained += count
        if count:
            patterns.setdefault(words, []).append(covariates.names[place] if place else "the level")
    parts = [" and ".join(names) + (f" ({words})" if words else "") for words, names in patterns.items()]
    if rest := dimension - explained:
        parts.append(f"{rest:,} {'other ' * bool(parts)}combination{'s' * (rest > 1)} of the coefficients")
    return f"has a null space of dimension {dimension:,} among {size:,}. It is indifferent to " + "; ".join(parts)


def _freedom(covariates: Covariates, flat: sparse.csc_array, place: int) -> tuple[str, int]:
    """The ways in which one covariate's coefficients may move, and how many they are."""
    populations, ages, _ = covariates.sections.shape

    def is_flat(change: Floats) -> bool:
        moved = (change.reshape(-1, 1) * covariates.triangle[:, :, place])[covariates.used]
        return bool(np.linalg.norm(moved - flat @ (flat.T @ moved)) < 1e-7 * np.linalg.norm(moved))

    axis = covariates.sections.ages.values
    own, common = (_free_shapes(is_flat, axis, populations, copies) for copies in (populations, 1))
    words = []
    for count, whose in ((own, "in each population"), (common * (common > own), "common to all populations")):
        shape = "of any shape over age" if count == ages else _SHAPES.get(count, f"of degree {count - 1} in age")
        if count:
            words.append(", ".join([shape] * (ages > 1) + [whose] * (populations > 1)))
    return ", or ".join(words), populations * own + common - own


def _free_shapes(is_flat: Callable[[Floats], bool], ages: Floats, populations: int, copies: int) -> int:
    """A random member of a space of patterns is flat only if all of them are."""
    rng = np.random.default_rng(0)
    if is_flat(np.broadcast_to(rng.standard_normal((copies, len(ages))), (populations, len(ages)))):
        return len(ages)
    amounts = np.broadcast_to(rng.standard_normal((copies, 1)), (populations, 1))
    scaled = np.interp(ages, ages[[0, -1]], [-1, 1])
    return next((degree for degree in range(len(ages)) if not is_flat(amounts * scaled**degree)), len(ages))
