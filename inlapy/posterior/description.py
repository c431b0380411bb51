"""A fit in words."""

import textwrap
from collections.abc import Mapping
from typing import Any

import pandas as pd

from inlapy.diagnostics import Diagnostics
from inlapy.latent.fixed import FixedEffect
from inlapy.lgm.model import Model
from inlapy.posterior.effects import Effect

ENGINES = {"laplace": "nested Laplace approximation", "mcmc": "MCMC", "linearized": "one linearisation point"}
MOST_LINES = 30
# A skewed posterior's mean can lie far from its bulk, so the median and its interval come first.
LEADING = ["q50", "q025", "q975"]


def priors(model: Model) -> dict[str, dict[str, str]]:
    found = {term.name: term.describe() for term in model.terms}
    if own := model.likelihood.family.parameters:
        found["likelihood"] = {name: parameter.text for name, parameter in own.items()}
    return found


def shown_priors(model: Model) -> dict[str, dict[str, str]]:
    """`priors`, each under the name of what it is a distribution of: a gamma on an sd is that of the precision."""
    hyperparameters = model.hyperparameters
    pairs = zip(hyperparameters.labels, hyperparameters.priors, strict=True)
    inverted = {(label.term, label.parameter) for label, prior in pairs if prior.is_on_precision}
    return {
        term: {f"precision{name[2:]}" if (term, name) in inverted else name: text for name, text in own.items()}
        for term, own in priors(model).items()
    }


def is_brief(effect: Effect) -> bool:
    """Fixed effects and trend coefficients are printed; the levels of other terms are not."""
    return isinstance(effect.term.prior, FixedEffect) or len(effect.places) == effect.term.copies


def verdict(diagnostics: Diagnostics) -> str:
    trust = "Reliable" if diagnostics.reliable else "NOT RELIABLE"
    chains = f", worst ESS {diagnostics.min_ess:,.0f}, R-hat {diagnostics.max_rhat:.3f}" if diagnostics.min_ess else ""
    return f"{trust}: {ENGINES[diagnostics.method]}, {diagnostics.seconds:.2f} s{chains}"


def describe(
    model: Model,
    diagnostics: Diagnostics,
    named: Mapping[str, Any] | None,
    coefficients: Mapping[str, pd.DataFrame],
    hyperparameters: pd.DataFrame,
    selection: pd.DataFrame | None,
) -> str:
    rows, observed = len(model.frame), int(model.likelihood.observed.sum())
    missing = f" ({rows - observed:,} without data)" if observed < rows else ""
    title = f"{named['name']} model, " if named else ""
    lines = [f"inlapy fit: {title}{model.specification.family} family, {rows:,} rows{missing}", verdict(diagnostics)]
    for mark, messages in (("!", diagnostics.warnings), ("-", diagnostics.notes)):
        lines += [textwrap.fill(text, 100, initial_indent=f"  {mark} ", subsequent_indent="    ") for text in messages]
    lines += ["", textwrap.dedent(model.specification.formula).strip(), "", "Priors"]
    found = shown_priors(model)
    width = max(map(len, found))
    lines += [
        f"  {term:{width}}  " + "; ".join(f"{k} ~ {text}" for k, text in own.items()) for term, own in found.items()
    ]
    if coefficients:
        lines += ["", "Coefficients", _show([(name, table) for name, table in coefficients.items()])]
    if len(hyperparameters):
        lines += ["", "Hyperparameters", _show([("", hyperparameters)])]
    if selection is not None:
        lines += ["", "Non-zero coefficients", _show([("", selection.set_index(["term", "level", "coefficient"]))])]
    return "\n".join(lines)


def _show(tables: list[tuple[str, pd.DataFrame]]) -> str:
    def label(name: str, level: object) -> str:
        return " ".join(str(part) for part in (name, *(level if isinstance(level, tuple) else (level,))) if part != "")

    table = pd.concat([own.set_axis([label(name, level) for level in own.index]) for name, own in tables])
    table = table[[*LEADING, *table.columns.drop(LEADING)]] if "q50" in table else table
    return textwrap.indent(table.to_string(float_format="{:.4g}".format, max_rows=MOST_LINES, col_space=9), "  ")
