"""A table from which the smallest counts have been left out, so that every rate is too high."""

import numpy as np

from inlapy.families.family import Observations
from inlapy.inference.approximation import Approximation
from inlapy.lgm.model import Model
from inlapy.posterior.future import needed_columns

# Where so many rows are expected below the smallest count, the chance of finding none is about 1 in 20,000.
MOST_EXPECTED_ROWS = 10


def absent_small_counts(approximation: Approximation) -> list[str]:
    """Counting a list of cases by age and year gives no row where there is no case.

    The rows expected below the smallest count m are the sum of P(y < m), at the posterior means.
    """
    model = approximation.model
    likelihood = model.likelihood
    counts, exposure = likelihood.response[likelihood.observed], likelihood.exposure[likelihood.observed]
    # Suppressed counts are NaN here. They are the small ones, and the fit allows for them.
    if not likelihood.family.counts or not len(counts) or not counts.min() >= 1:
        return []
    if _is_complete(model):
        return []
    below = np.floor(counts.min()) - 1
    parameters = approximation.parameters.quantile(0.5) if model.hyperparameters.parameters else np.zeros(0)
    groups = likelihood.group_codes[likelihood.observed]
    values = list(likelihood.values_at(list(parameters[model.hyperparameters.family_parameters]), groups))
    eta = approximation.rows.moments()[0][likelihood.observed]
    expected = likelihood.family.cumulative(Observations(np.full(len(eta), below), exposure), eta, values).sum()
    if not expected > MOST_EXPECTED_ROWS:
        return []
    small = f"below {below + 1:g}" if below else "of zero"
    remedy = "with its bounds, as a suppressed count" if below else "with a count of 0"
    return [
        f"The table has no count {small}, although the model expects about {expected:,.0f} of them. If such cells were "
        f"left out or left blank, the rates are too high. Give each a row {remedy}."
    ]


def _is_complete(model: Model) -> bool:
    """Every age, year or other label has as many observations as the next, so that only a poor fit is to blame."""
    observed = model.frame.table[model.likelihood.observed]
    labels = [name for name in needed_columns(model) if observed[name].dtype.kind != "f" or name in ("age", "year")]
    return all(observed.groupby(name, observed=True).size().nunique() == 1 for name in labels)
