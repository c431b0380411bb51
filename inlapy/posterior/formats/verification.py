"""Whether a model that was rebuilt from a file is the one that was saved.

What a call recorded is used as it is. This guards the rest, such as a constant in a prior's structure, by a few numbers
for each term. None of them depends on the signs or the order of eigenvectors, which differ between machines.
"""

import numpy as np

from inlapy.errors import DataError
from inlapy.hyperpriors import Fixed, Parameter
from inlapy.lgm.model import Model
from inlapy.lgm.term import Term
from inlapy.support.arrays import Floats

# The coordinate at which every hyperparameter is taken. At 0, too many functions agree.
THETA = 0.3
# Far above the rounding that tells machines apart, and far below any change that would show in a result.
RELATIVE_TOLERANCE = 1e-6
# Levels are rounded to 12 digits, and the last of those may fall either way.
LEVEL_TOLERANCE = 1e-10

CheckValues = dict[str, dict[str, list[float]]]


def check_values(model: Model) -> CheckValues:
    """By term, and then by what each tests."""
    found = {term.name: _term_values(term, model) for term in model.terms}
    reported = model.reported(_probe(model.size))
    for name, place in model.places.items():
        found[name]["mean"] = [_sum_of_squares(reported[place])]
    found["likelihood"] = {"parameters": _at_theta(model.likelihood.family.parameters)}
    return found


def levels_of(model: Model) -> dict[str, np.ndarray]:
    """The labels of every index and of every by=."""
    found = {"likelihood.by": model.likelihood.groups}
    for number, term in enumerate(model.terms, 1):
        found[f"term{number}.by"] = term.groups
        found |= {f"term{number}.index{place}": own for place, own in enumerate(term.prior.levels, 1)}
    return found


def verify(model: Model, stored_values: CheckValues, stored_levels: dict[str, np.ndarray], writer: str) -> None:
    def refusal(what: str, name: str) -> DataError:
        return DataError(
            f"This release does not arrive at the {what} that {name!r} had when inlapy {writer} saved it, so its "
            "results would be wrong. Open it with that release."
        )

    names = {f"term{number}": term.name for number, term in enumerate(model.terms, 1)}
    for key, levels in levels_of(model).items():
        if not _same(levels, stored_levels[key], LEVEL_TOLERANCE):
            raise refusal("levels", names.get(key.partition(".")[0], "likelihood"))
    for name, own in check_values(model).items():
        for what, values in own.items():
            if not _same(np.array(values), np.array(stored_values[name][what]), RELATIVE_TOLERANCE):
                raise refusal(what, name)


def _term_values(term: Term, model: Model) -> dict[str, list[float]]:
    parameters = _at_theta(term.parameters)
    penalties = term.penalties if term.correlation else term.prior.penalties
    precision = penalties.matrix(term.weights(parameters)[0])
    nodes = _probe(penalties.size)
    effect = _probe(term.size)
    in_rows = (term.loadings(model.frame) * effect[term.nodes]).sum(axis=1)
    row_lengths = np.sqrt(term.constraints.power(2).sum(axis=1))
    return {
        "parameters": parameters,
        "precision": [float(nodes @ (precision @ nodes))],
        "constraints": [_sum_of_squares(term.constraints @ effect / row_lengths)],
        "design": [_sum_of_squares(in_rows * _probe(len(in_rows)))],
    }


def _at_theta(parameters: dict[str, Parameter]) -> list[float]:
    return [own.value if isinstance(own, Fixed) else float(own.value(np.array(THETA))) for own in parameters.values()]


def _probe(size: int) -> Floats:
    """Irregular numbers in (0, 1]. They come from integers, so every machine and every NumPy has the same."""
    steps = np.arange(1, size + 1, dtype=np.int64)
    return (389 * steps**2 % 1009 + 1) / 1009


def _sum_of_squares(values: Floats) -> float:
    return float(values @ values)


def _same(found: np.ndarray, stored: np.ndarray, tolerance: float) -> bool:
    if found.shape != stored.shape or found.dtype.kind != "f":
        return np.array_equal(found, stored)
    return np.allclose(found, stored, rtol=tolerance, atol=0)
