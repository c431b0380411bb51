"""`inlapy.validate`: the Laplace approximation beside MCMC, on the user's own model."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from inlapy.errors import InlapyWarning, InputError
from inlapy.fitting import fit
from inlapy.hyperpriors import Positive
from inlapy.inference.marginals import Empirical, Marginals
from inlapy.inference.mcmc.convergence import diagnose
from inlapy.inference.mcmc.engine import CHAINS
from inlapy.lgm.named import NamedModel
from inlapy.posterior.fit import Fit
from inlapy.support.threads import quiet_numerics

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With fewer effective draws, Monte Carlo error alone breaks the limits.
DEFAULT_ESS = 2000
DEFAULT_BUDGET = 1000.0
# The largest error of a mean in posterior sd, and the range of the ratio of the 95% intervals' widths.
LIMITS = {"predictor": (0.12, 0.90, 1.10), "effects": (0.20, 0.82, 1.20), "hyperparameters": (0.30, 0.70, 1.50)}


@dataclass(frozen=True, repr=False)
class Comparison:
    """`difference` is the approximate mean minus MCMC's, and `mc_error` is MCMC's own error, both in posterior sd."""

    approximate: Fit
    mcmc: Fit

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for every quantity. `excess` is above 1 where it breaks a limit."""
        with quiet_numerics():
            pairs = zip(_quantities(self.approximate), _quantities(self.mcmc), strict=True)
            return pd.concat([_compare(*ours, theirs[-1]) for ours, theirs in pairs], ignore_index=True)

    @cached_property
    def summary(self) -> pd.DataFrame:
        """For each kind of quantity, the largest difference and the range of the width ratios."""
        kinds = self.table.groupby("kind", sort=False)
        worst = self.table.loc[self.table["difference"].abs().groupby(self.table["kind"], sort=False).idxmax()]
        return worst.set_index("kind")[["term", "level", "difference", "mc_error"]].assign(
            narrowest=kinds["width_ratio"].min(), widest=kinds["width_ratio"].max(), within=kinds["excess"].max() <= 1
        )

    @property
    def within_limits(self) -> bool:
        return bool(self.summary["within"].all())

    @property
    def verdict(self) -> str:
        if not self.mcmc.diagnostics.reliable:
            return "No verdict, since MCMC itself is not reliable. " + " ".join(self.mcmc.diagnostics.warnings)
        agrees, passed = self.within_limits, self.approximate.diagnostics.reliable
        check = f"its self-check {'passed' if passed else 'failed'}"
        if agrees:
            return f"The approximation agrees with MCMC within the limits, and {check}."
        return f"The approximation differs from MCMC beyond the limits, and {check}. Use method='mcmc' for this model."

    def plot(self, count: int = 6) -> "Figure":
        """Both densities of the worst quantities, at most one from each term before any term has two."""
        from inlapy.plots.overlay import overlay

        ranked = self.table.sort_values("excess", ascending=False)
        worst = ranked.iloc[np.argsort(ranked.groupby("term").cumcount().to_numpy(), kind="stable")[:count]]
        panels = {}
        for row in worst.itertuples():
            title = f"{row.term} {row.level}".strip() + f"\n{row.difference:+.2f} sd, width x {row.width_ratio:.2f}"
            panels[title] = {
                each.diagnostics.method: _marginal_at(each, row.Index) for each in (self.mcmc, self.approximate)
            }
        return overlay(panels)

    def __str__(self) -> str:
        times = ", ".join(
            f"{f.diagnostics.method} {f.diagnostics.seconds:.1f} s" for f in (self.approximate, self.mcmc)
        )
        shown = self.summary.rename_axis(None).to_string(float_format="{:.2f}".format)
        return f"{self.verdict}\n\n{shown}\n\n{times}, worst ESS {self.mcmc.diagnostics.min_ess:,.0f}"

    __repr__ = __str__


def validate(
    formula: str | NamedModel,
    data: pd.DataFrame,
    *,
    method: str = "laplace",
    ess: int = DEFAULT_ESS,
    budget: float = DEFAULT_BUDGET,
    **options: Any,
) -> Comparison:
    """Fit by `method` and by MCMC, and compare every quantity. The other keywords are those of `inlapy.fit`."""
    if method not in ("auto", "laplace", "linearized"):
        raise InputError(f"MCMC is compared with the method 'laplace' or 'linearized', not {method!r}.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InlapyWarning)
        approximate = fit(formula, data, method=method.replace("auto", "laplace"), **options)
    return Comparison(approximate, fit(formula, data, method="mcmc", ess=ess, budget=budget, **options))


def _quantities(result: Fit) -> Iterator[tuple[str, str, list[str], Marginals]]:
    yield "predictor", "eta", [f"row {label}" for label in result._model.frame.table.index], result._approximation.rows
    for name, effect in result._effects.items():
        yield "effects", name, effect.joined_labels, result._marginals(effect)
    for place, label in enumerate(result._model.hyperparameters.labels):
        level, own = f"{label.group} {label.parameter}".strip(), result._hyperparameter_marginals[[place]]
        if isinstance(result._model.hyperparameters.priors[place], Positive) and not label.is_scale:
            # A negative binomial's size has no posterior mean, since the Poisson limit keeps some mass.
            assert isinstance(own, Empirical)
            level, own = f"log {level}", Empirical(np.log(own.values), own.weights)
        yield "hyperparameters", label.term, [level], own


def _marginal_at(result: Fit, row: int) -> Marginals:
    for _, _, levels, marginals in _quantities(result):
        if row < len(levels):
            return marginals[[row]]
        row -= len(levels)
    raise IndexError(row)


def _compare(kind: str, term: str, levels: list[str], ours: Marginals, chains: Any) -> pd.DataFrame:
    (mean, _, low, _, high), (true_mean, sd, true_low, _, true_high) = ours.summary, chains.summary
    # A level that the constraints fix has no spread but rounding error.
    varies = sd > 1e-7 * np.abs(chains.summary).max()
    difference = np.where(varies, (mean - true_mean) / sd, 0.0)
    ratio = np.where(varies & (true_high > true_low), (high - low) / (true_high - true_low), 1.0)
    most, narrowest, widest = LIMITS[kind]
    excess = np.max([np.abs(difference) / most, (1 - ratio) / (1 - narrowest), (ratio - 1) / (widest - 1)], axis=0)
    error = diagnose(chains.values.reshape(CHAINS, -1, len(levels)).astype(float)).mcse
    columns = {"kind": kind, "term": term, "level": levels, "mean": mean, "mcmc_mean": true_mean, "mcmc_sd": sd}
    measures = {"difference": difference, "mc_error": np.where(varies, error / sd, 0.0), "width_ratio": ratio}
    return pd.DataFrame(columns | measures | {"excess": np.nan_to_num(excess, nan=np.inf)})
