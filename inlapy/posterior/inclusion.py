"""Which of the coefficients with a point-mass prior are non-zero."""

import numpy as np
import pandas as pd

from inlapy.inference.approximation import Approximation
from inlapy.support.arrays import Booleans, Floats

MOST_LISTED = 100


def inclusion_table(approximation: Approximation) -> pd.DataFrame:
    patterns, weights = approximation.inclusion_patterns
    rows = [(each.term, each.level, each.coefficient) for each in approximation.model.selection.indicators]
    table = pd.DataFrame(rows, columns=["term", "level", "coefficient"])
    return table.assign(probability=np.clip(weights @ patterns, 0, 1))


def ranked(approximation: Approximation) -> tuple[Booleans, Floats]:
    """The distinct inclusion patterns, the likeliest first, and their probabilities."""
    patterns, weights = approximation.inclusion_patterns
    distinct, kinds = np.unique(patterns, axis=0, return_inverse=True)
    probabilities = np.bincount(kinds.ravel(), weights)
    order = np.argsort(-probabilities, kind="stable")
    return distinct[order], probabilities[order]


def pattern_table(approximation: Approximation) -> pd.DataFrame:
    patterns, probabilities = ranked(approximation)
    indicators = approximation.model.selection.indicators
    names = [" ".join(filter(None, (each.term, each.level, each.coefficient))) for each in indicators]
    table = pd.DataFrame(patterns[:MOST_LISTED], columns=names)
    table.insert(0, "probability", probabilities[:MOST_LISTED])
    return table
