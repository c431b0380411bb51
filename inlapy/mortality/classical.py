"""Effects under Lee and Carter's constraint, sum(beta) = 1."""

import warnings

import numpy as np
import pandas as pd

from inlapy.errors import InlapyWarning, InputError
from inlapy.formula.options import word
from inlapy.formula.syntax import Node
from inlapy.formula.tree import Sum, parse_formula
from inlapy.inference.marginals import SUMMARIES
from inlapy.latent.prior import PRIORS
from inlapy.mortality.arguments import Numbers
from inlapy.mortality.summaries import Summaries
from inlapy.posterior.cautions.notes import warn_user
from inlapy.posterior.fit import Fit
from inlapy.posterior.plausibility.judge import unjudged

DRAWS = 4000
# A sum that lies within this many sds of zero gives the quotients tails too heavy for a mean and an sd.
CLEAR_OF_ZERO = 4


def classical_draws(fit: Fit, draws: int = DRAWS) -> dict[str, pd.DataFrame]:
    """Joint draws of the factors of each product beta_x kappa_t, as beta / s and kappa * s with s = sum(beta).

    kappa may be a sum of terms. Its coefficients follow it. Every rate is unchanged. s runs over the table's ages.
    """
    products = _products(fit)
    if not products:
        raise InputError(
            "The fit has nothing to rescale. That needs a product of two terms that each have a name=, one of which "
            "has mean= or sum=, as in the lee-carter model."
        )
    with unjudged():
        samples = fit.sample(draws)
    found = {}
    for response, partners in products:
        total = _totals(fit, samples[response])
        if (total.mean().abs() < CLEAR_OF_ZERO * total.std()).any():
            warnings.warn(
                f"The sum of {response} may be close to zero, so under sum({response}) = 1 the means and sds of "
                f"{response} and {partners[0]} are unstable. Use their quantiles, or leave out ages with few deaths.",
                InlapyWarning,
                stacklevel=2,
            )
        found[response] = samples[response] / _for_columns(total, samples[response])
        coefficients = tuple(f"{partner}." for partner in partners)
        for name in (name for name in samples if name in partners or name.startswith(coefficients)):
            found[name] = samples[name] * _for_columns(total, samples[name])
    return found


def classical_effects(
    fit: Fit, draws: int = DRAWS, *, quantiles: Numbers = None, summarise: bool = True
) -> dict[str, pd.DataFrame]:
    """`fit.effects` with sum(beta) = 1. Hyperparameters stay on the scale of the fit.

    `quantiles` adds columns. With `summarise=False` each effect has a row for each draw, as in `fit.sample`.
    """
    summaries = Summaries(fit, draws, quantiles, summarise)
    rescaled = classical_draws(fit, summaries.count)
    for note in summaries.shortage():
        warn_user(note)
    tables = {name: pd.DataFrame(summaries.of(own.to_numpy().T), own.columns) for name, own in rescaled.items()}
    if summarise and not summaries.quantiles:
        return {name: tables[name] if name in tables else fit.effects[name] for name in fit.effects}
    with unjudged():
        samples = fit.sample(summaries.count)
    if not summarise:
        return {name: rescaled[name] if name in rescaled else samples[name] for name in samples}
    for name in (name for name in samples if name not in tables):
        drawn = summaries.of(samples[name].to_numpy().T)
        tables[name] = fit.effects[name].assign(**{column: drawn[column] for column in summaries.quantiles})
    return {name: tables[name] for name in samples}


def reports_classical(fit: Fit) -> bool:
    return bool(fit.named and fit.named["options"].get("constraint") == "sum")


def reported_effects(fit: Fit) -> pd.DataFrame:
    """`fit.effects_table()`, under the constraint that the named model's option `constraint` asks for."""
    table = fit.effects_table()
    if reports_classical(fit):
        table[list(SUMMARIES)] = np.vstack([own.to_numpy() for own in classical_effects(fit).values()])
    return table


def _products(fit: Fit) -> list[tuple[str, list[str]]]:
    """The name of each anchored factor, and those of the terms of its partner."""
    found = []
    for product in parse_formula(fit.formula, PRIORS).products:
        left, right = map(_named_terms, product)
        for factor, partners in ((left, right), (right, left)):
            if len(factor) == 1 and partners and _is_anchored(factor[0]) and len(factor[0].arguments) == 1:
                if all(_has_groups_of(factor[0], partner) for partner in partners):
                    found.append((_name(factor[0]), [_name(partner) for partner in partners]))
                break
    return found


def _named_terms(factor: Sum) -> list[Node]:
    """Empty unless every summand is a term with a name."""
    terms = [summand.term for summand in factor if summand.term is not None and "name" in summand.term.options]
    return terms if len(terms) == len(factor) else []


def _name(term: Node) -> str:
    return word(term.options["name"], "name=")


def _has_groups_of(response: Node, partner: Node) -> bool:
    """Whether each level of the partner meets only one copy of the response, and so has one scale."""
    if "by" not in response.options:
        return True
    leading = partner.options.get("by") or (partner.arguments[0] if partner.is_call("iid") else None)
    return leading is not None and leading.text == response.options["by"].text


def _is_anchored(term: Node) -> bool:
    return any(name in term.options and term.options[name].value not in (0, None) for name in ("mean", "sum", "norm"))


def _totals(fit: Fit, response: pd.DataFrame) -> pd.DataFrame:
    """A column for each `by=` group. A walk also has levels in the gaps of its grid, which are not in the table."""
    levels, data = response.columns.get_level_values(-1), fit.data
    if levels.name in data.columns and levels.dtype.kind in "if":
        response = response.loc[:, levels.isin(data[levels.name])]
    return response.T.groupby(level=0).sum().T if response.columns.nlevels > 1 else response.sum(axis=1).to_frame(None)


def _for_columns(total: pd.DataFrame, effect: pd.DataFrame) -> np.ndarray:
    return (total if total.shape[1] == 1 else total[effect.columns.get_level_values(0)]).to_numpy()
