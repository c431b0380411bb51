"""What every display of a fit says about it."""

import textwrap
from typing import Any

import pandas as pd

from inlapy.mortality.populations import population_names
from inlapy.posterior.description import ENGINES, shown_priors
from inlapy.posterior.fit import Fit, internals
from inlapy.reports.headings import plain_table


def overview(fit: Fit) -> dict[str, Any]:
    shown = shown_priors(internals(fit).model)
    priors = [(term, name, text) for term, own in shown.items() for name, text in own.items()]
    return {
        "model": fit.named["name"] if fit.named else None,
        "family": fit.family,
        "rows": f"{len(fit.data):,}",
        "formula": textwrap.dedent(fit.formula).strip(),
        "diagnostics": fit.diagnostics,
        "engine": ENGINES[fit.diagnostics.method],
        "priors": pd.DataFrame(priors, columns=["Term", "Parameter", "Prior"]),
        "coefficients": plain_table(_without_blank(_coefficients(fit))),
        "hyperparameters": plain_table(_without_blank(fit.hyperparameters.reset_index())),
    }


def _coefficients(fit: Fit) -> pd.DataFrame:
    """Fixed effects and trend coefficients. The levels of the other terms belong in a plot."""
    chosen = {name: fit.effects[name] for name, shape in internals(fit).shapes().items() if shape.is_coefficient}
    tables = [
        table.reset_index(drop=True).assign(term=name, level=population_names(table.index.to_frame()))
        for name, table in chosen.items()
    ]
    return pd.concat(tables).set_index(["term", "level"]).reset_index() if tables else pd.DataFrame()


def _without_blank(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table != "").any()]
