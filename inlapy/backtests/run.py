"""`inlapy.backtest`: fit the past, forecast what followed, and score the forecasts."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inlapy.backtests.cells import score_rows
from inlapy.backtests.published import Published, gather, group_names, score_published
from inlapy.backtests.result import Backtest
from inlapy.backtests.splits import Split, split_table
from inlapy.errors import DataError, InlapyError, InlapyWarning, InputError, listing, unknown
from inlapy.families.family import read_family
from inlapy.fitting import fit
from inlapy.formula.frame import Frame, columns_in, tidy_numbers
from inlapy.formula.syntax import parse_sides
from inlapy.io.registry import tidy
from inlapy.lgm.named import NamedModel
from inlapy.models import catalogue
from inlapy.mortality.arguments import require_fitted_age_groups, whole_number
from inlapy.mortality.standards import read_standard
from inlapy.posterior.fit import Fit
from inlapy.posterior.plausibility.judge import unjudged
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats
from inlapy.support.tables import as_pandas
from inlapy.support.threads import quiet_numerics

__all__ = ["Backtest", "backtest"]

Model = str | NamedModel
PASSED_ON = ("graphs", "method", "seed", "ess", "budget", "cores")


@unjudged()
def backtest(
    models: Model | Sequence[Model] | Mapping[str, Model],
    data: pd.DataFrame,
    holdout: int,
    *,
    origins: int | Sequence[float] = 1,
    step: int = 1,
    time: str = "year",
    draws: int = 2000,
    family: str | None = None,
    exposure: str | None = None,
    weights: str | None = None,
    standard: Any = "who",
    **options: Any,
) -> Backtest:
    """Remove the last `holdout` periods, fit each model to the rest, and score its forecast of them.

    models: a named model, its name or a formula; a list of them; or a mapping from labels to them.
    origins: how many times to do so, ending each fit `step` periods before the next; or a list of last fitted periods.
    family, exposure, weights: as in `inlapy.fit`. Beside a formula they are the formula's, and a named model keeps
        its own. `options` go to every fit: graphs, method, seed, ess, budget and cores.
    standard: the standard population, as in `inlapy.mortality.standardised_rates`.

    Each held-out count is scored. So are life expectancy, standardised rates and totals, beside Lee-Miller and
    Nordpred, where the table allows.

    A fit never sees a later row. The exposures and covariates of held-out rows are taken as known. A fit that is not
    reliable is scored all the same, marked in `scores` and `fits`, and raises an `InlapyWarning`. So do scores that
    cannot be compared, or that leave out suppressed counts.
    """
    labelled = _labelled(models)
    holdout, step = whole_number("holdout", holdout), whole_number("step", step)
    draws = whole_number("draws", draws, 40)
    data = as_pandas(data)
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"The data must be a pandas, Polars or Arrow table, not {type(data).__name__}.")
    for name in options.keys() - set(PASSED_ON):
        raise InputError(unknown("keyword", name, [*inspect.signature(backtest).parameters, *PASSED_ON]))
    if isinstance(standard, str):
        # A misspelt name is refused before any long work.
        read_standard(standard, np.zeros(0))
    own = {"family": family, "exposure": exposure, "weights": weights}
    any_formula = any(isinstance(model, str) for model in labelled.values())
    candidates = [
        _Candidate.of(label, model, data, options | (own if isinstance(model, str) or not any_formula else {}))
        for label, model in labelled.items()
    ]
    runs = [
        (candidate, split)
        for candidate in candidates
        for split in split_table(candidate.table, candidate.scorable, time, holdout, origins, step)
    ]
    found = []
    for done, (candidate, split) in enumerate(runs):
        progress.tick("Backtest", done, len(runs))
        found.append(candidate.run(split, time, draws, standard))
    cells = pd.concat([cells for cells, _, _ in found], ignore_index=True)
    fits = [record for _, record, _ in found]
    quantities, quantity_notes = gather([(own["model"], own["origin"], published) for _, own, published in found])
    notes, cautions = _notes(runs)
    result = Backtest(cells, pd.DataFrame(fits), [*notes, *cautions], quantities, quantity_notes)
    for caution in cautions:
        warnings.warn(caution, InlapyWarning, stacklevel=2)
    if doubtful := [f"{own['model']} up to {own['origin']:g}" for own in fits if not own["reliable"]]:
        warnings.warn(f"These fits are not reliable: {listing(doubtful)}. See .fits.", InlapyWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class _Candidate:
    """A model with its table. `observed` is the response; it is NaN in a row that cannot be scored.

    `scale` is the column of exposures or weights, and `hidden` has the response's columns with their bounds.
    """

    label: str
    model: Model
    table: pd.DataFrame
    observed: Floats
    scale: str | None
    hidden: list[str]
    options: Mapping[str, Any]

    @staticmethod
    def of(label: str, model: Model, data: pd.DataFrame, options: Mapping[str, Any]) -> "_Candidate":
        if isinstance(model, NamedModel):
            # This only checks the table. Each fit prepares its own rows, and so learns nothing of the rest.
            model.prepare(data)
            table, response, scale = tidy(data), parse_sides("deaths ~ 1")[0], options.get("exposure") or "exposure"
        else:
            table, response, scale = data, parse_sides(model)[0], options["exposure"] or options["weights"]
        frame = Frame(table)
        observed = frame.numbers(response, missing_allowed=True)
        if scale is not None:
            observed[~(frame.numeric_column(scale) > 0)] = np.nan
        hidden = [f"{name}{end}" for name in columns_in(response) if name != scale for end in ("", "_low", "_high")]
        return _Candidate(label, model, table, observed, scale, hidden, options)

    @property
    def scorable(self) -> Booleans:
        return ~np.isnan(self.observed)

    def run(self, split: Split, time: str, draws: int, standard: Any) -> tuple[pd.DataFrame, dict[str, Any], Published]:
        scored, origin = split.held_out & self.scorable, int(split.origin) if split.origin % 1 == 0 else split.origin
        if not scored.any():
            raise DataError(f"No row of the {split.holdout} periods after {time} {origin} has an observation.")
        rows = self.table[scored]
        try:
            require_fitted_age_groups(self.table[split.fitted], rows)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InlapyWarning)
                result = fit(self.model, self.table[split.fitted], **self.options)
            unseen = self._without_response(rows, result.formula)
            scores, simulated = score_rows(result, unseen, self.observed[scored], draws)
            published = self._published(result, split, simulated, time, standard)
        except InlapyError as error:
            raise type(error)(f"In the backtest of {self.label}, fitted up to {time} {origin}: {error}") from None
        keys = pd.DataFrame({"model": self.label, "origin": origin, "horizon": split.horizons[scored]})
        given = rows.rename(columns={name: f"{name}_input" for name in (*keys, *scores)}).reset_index(drop=True)
        checks = result.diagnostics
        record = {"model": self.label, "origin": origin, "method": checks.method, "reliable": checks.reliable}
        record |= {"warnings": " ".join(checks.warnings), "seconds": checks.seconds}
        return pd.concat([keys, given, scores], axis=1), record, published

    def _published(self, result: Fit, split: Split, simulated: Floats, time: str, standard: Any) -> Published:
        if not (result.named or read_family(result.family)[0].counts):
            return Published(notes=[f"The response of {self.label} is not a count, so only its cells are scored."])
        counts = pd.DataFrame(
            {
                "group": group_names(result, self.table, time),
                "age": tidy_numbers(self._numbers("age")),
                "time": tidy_numbers(self._numbers(time)),
                "horizon": split.horizons,
                "count": self.observed,
                "exposure": self._numbers(self.scale),
            }
        )
        later = counts[split.held_out & self.scorable]
        # The baselines have no likelihood for a suppressed count, and leaving it out would raise their rates.
        response = self.hidden[0] if self.hidden else None
        middles = (np.nan_to_num(self._numbers(f"{response}_low")) + self._numbers(f"{response}_high")) / 2
        counts["count"] = np.where(self.scorable, self.observed, middles)
        past = counts[split.fitted & np.isfinite(counts["count"]) & (counts["exposure"] > 0)]
        with quiet_numerics():
            return score_published(result, past, later, simulated, time, standard)

    def _numbers(self, name: str | None) -> Floats:
        """NaN where the table has no such column, or no number in it."""
        if name not in self.table.columns:
            return np.full(len(self.table), np.nan)
        return pd.to_numeric(self.table[name], errors="coerce").to_numpy(dtype=float, na_value=np.nan)

    def _without_response(self, rows: pd.DataFrame, formula: str) -> pd.DataFrame:
        """A column that only shares the response's expression, as a denominator does, may also be a predictor."""
        response, predictor = parse_sides(formula)
        kept = set(columns_in(predictor)) if len(columns_in(response)) > 1 and isinstance(self.model, str) else set()
        return rows.drop(columns=[name for name in self.hidden if name in rows.columns and name not in kept])


def _labelled(models: Model | Sequence[Model] | Mapping[str, Model]) -> dict[str, Model]:
    if isinstance(models, Mapping):
        labelled = {str(label): _resolved(model) for label, model in models.items()}
    else:
        labelled = {}
        for model in map(_resolved, models if isinstance(models, list | tuple) else [models]):
            name = model.name if isinstance(model, NamedModel) else "formula"
            labels = (name if count == 1 else f"{name} #{count}" for count in range(1, len(labelled) + 2))
            labelled[next(label for label in labels if label not in labelled)] = model
    if not labelled:
        raise InputError("A backtest needs at least one model.")
    return labelled


def _resolved(model: object) -> Model:
    if not isinstance(model, str | NamedModel):
        raise InputError(f"A model is a formula, a name or a call such as inlapy.models.lee_carter(), not {model!r}.")
    return catalogue.build(model, {}) if isinstance(model, str) and "~" not in model else model


def _notes(runs: list[tuple[_Candidate, Split]]) -> tuple[list[str], list[str]]:
    """What was left out, and why the scores may mislead."""
    first = runs[0][0]
    held_out = np.any([split.held_out for candidate, split in runs if candidate is first], axis=0)
    notes, cautions = [], []
    if left_out := int((held_out & ~first.scorable).sum()):
        notes.append(
            f"{left_out:,} of {held_out.sum():,} held-out rows lack a count or an exposure, and are not scored."
        )
    bounds = [name for name in first.hidden if name.endswith("_high") and name in first.table.columns]
    if any(first.table[name][held_out].notna().any() for name in bounds):
        cautions.append(
            "Leaving out suppressed counts keeps the larger ones, so the forecasts will seem to be too low."
        )
    if any(not np.array_equal(other.observed, first.observed, equal_nan=True) for other, _ in runs):
        cautions.append("The models differ in their response or their rows, so their scores cannot be compared.")
    return notes, cautions
