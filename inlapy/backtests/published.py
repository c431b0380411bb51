"""One fit's forecast of what is published, scored beside the baselines' forecasts from the same past."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from inlapy.backtests import baselines
from inlapy.backtests.counts import Pooling
from inlapy.backtests.quantities import KEYS, Quantities
from inlapy.backtests.scores import QUANTITY_SCORES
from inlapy.errors import DataError
from inlapy.mortality.populations import number_populations, population_columns, population_names
from inlapy.posterior.fit import Fit
from inlapy.support.arrays import Floats

LEE_MILLER, NORDPRED = "Lee-Miller", "Nordpred"
COLUMNS = ["model", "baseline", "origin", *KEYS, *QUANTITY_SCORES]
Records = list[dict[str, Any]]


@dataclass
class Published:
    """The scores of one fit and of each baseline that applies. `refusals` says why each other baseline does not."""

    own: Records = field(default_factory=list)
    baselines: dict[str, Records] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def group_names(fit: Fit, table: pd.DataFrame, time: str) -> np.ndarray:
    """Each row's population as text, which is empty where the table has only one."""
    axes = [name for name in dict.fromkeys(["age", time]) if name in table.columns]
    codes, labels = number_populations(table, [name for name in population_columns(fit, axes) if name in table.columns])
    return np.array(population_names(labels), dtype=object)[codes]


def score_published(
    fit: Fit, past: pd.DataFrame, later: pd.DataFrame, simulated: Floats, time: str, standard: Any
) -> Published:
    """`simulated` holds the fit's draws of the counts in `later`. The tables are as `baselines` describes them."""
    quantities = Quantities(fit, later, time, standard)
    found = Published(quantities.score(simulated), notes=quantities.notes)
    if quantities.own is None:
        return found
    if fit.family.startswith("binomial"):
        found.refusals = dict.fromkeys([LEE_MILLER, NORDPRED], "It needs person-years, not binomial trials.")
        return found
    try:
        rng = np.random.default_rng([fit.seed, 2])
        counts = baselines.lee_miller_counts(past, later, quantities.own, simulated.shape[1], rng)
        found.baselines[LEE_MILLER] = quantities.score(counts)
    except DataError as reason:
        found.refusals[LEE_MILLER] = str(reason)
    try:
        pooling = baselines.five_year_pooling(quantities.own.edges, baselines.period_length(past, later))
        expected = baselines.nordpred_counts(past, later, pooling)
    except DataError as reason:
        found.refusals[NORDPRED] = str(reason)
        return found
    if _is_same(pooling, quantities.own):
        found.baselines[NORDPRED] = quantities.score(expected, life=False)
        return found
    found.own += quantities.score(simulated, pooling)
    if LEE_MILLER in found.baselines:
        found.baselines[LEE_MILLER] += quantities.score(counts, pooling)
    found.baselines[NORDPRED] = quantities.score(expected, pooling)
    return found


def _is_same(first: Pooling, second: Pooling) -> bool:
    return first.periods == second.periods and np.array_equal(first.edges, second.edges)


def gather(runs: list[tuple[str, float, Published]]) -> tuple[pd.DataFrame, list[str]]:
    """One table and its notes, from each model's label, origin and scores.

    A baseline is kept only if it applies at every origin, so that its means are over the same years as the models'.
    """
    records = [
        {"model": label, "baseline": False, "origin": origin} | own for label, origin, run in runs for own in run.own
    ]
    notes = [note for _, _, run in runs for note in run.notes]
    for name in (LEE_MILLER, NORDPRED):
        scored = {origin: run.baselines[name] for _, origin, run in reversed(runs) if name in run.baselines}
        refused = [(at, run.refusals[name]) for _, at, run in runs if name in run.refusals and at not in scored]
        if refused:
            origin, reason = refused[0]
            notes.append(f"{name} is left out{f', as it does not apply from {origin:g}' if scored else ''}. {reason}")
            continue
        for origin in sorted(scored):
            records += [{"model": name, "baseline": True, "origin": origin} | own for own in scored[origin]]
    table = pd.DataFrame(records, columns=COLUMNS)
    # Pooled rows are there for the comparison with Nordpred alone.
    if not ((table["model"] == NORDPRED) & table["baseline"].astype(bool)).any():
        table = table[~table["pooled"].astype(bool)].reset_index(drop=True)
    return table.astype(dict.fromkeys(QUANTITY_SCORES, float)), list(dict.fromkeys(notes))
