"""`inlapy.backtest`: fit the past, forecast what followed, and score the forecasts."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inlapy.backtests.cells import score_rows
from inlapy.backtests.result import Backtest
from inlapy.backtests.splits import Split, split_table
from inlapy.errors import DataError, InlapyError, InlapyWarning, InputError, listing, unknown
from inlapy.fitting import fit
from inlapy.formula.frame import Frame, columns_in
from inlapy.formula.syntax import parse_sides
from inlapy.io.registry import tidy
from inlapy.lgm.named import NamedModel
from inlapy.models import catalogue
from inlapy.mortality.arguments import whole_number
from inlapy.posterior.plausibility.judge import unjudged
from inlapy.support import progress
from inlapy.support.arrays import Booleans, Floats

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
    **options: Any,
) -> Backtest:
    """Remove the last `holdout` periods, fit each model to the rest, and score its forecast of them.

    models: a named model, its name or a formula; a list of them; or a mapping from labels to them.
    origins: how many times to do so, ending each fit `step` periods before the next; or a list of last fitted periods.
    family, exposure, weights: as in `inlapy.fit`. Beside a formula they are the formula's, and a named model keeps
        its own. `options` go to every fit: graphs, method, seed, ess, budget and cores.

    A fit never sees a later row. The exposures and covariates of held-out rows are taken as known. A fit that is not
    reliable is scored all the same, marked in `scores` and `fits`, and raises an `InlapyWarning`. So do scores that
    cannot be compared, or that leave out suppressed counts.
    """
    labelled = _labelled(models)
    holdout, step = whole_number("holdout", holdout), whole_number("step", step)
    draws = whole_number("draws", draws, 40)
    if not isinstance(data, pd.DataFrame):
        raise DataError(f"The data must be a pandas DataFrame, not {type(data).__name__}.")
    for name in options.keys() - set(PASSED_ON):
        raise InputError(unknown("keyword", name, [*inspect.signature(backtest).parameters, *PASSED_ON]))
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
        found.append(candidate.run(split, time, draws))
    cells = pd.concat([cells for cells, _ in found], ignore_index=True)
    notes, cautions = _notes(runs)
    result = Backtest(cells, pd.DataFrame([record for _, record in found]), [*notes, *cautions])
    for caution in cautions:
        warnings.warn(caution, InlapyWarning, stacklevel=2)
    if doubtful := [f"{own['model']} up to {own['origin']:g}" for _, own in found if not own["reliable"]]:
        warnings.warn(f"These fits are not reliable: {listing(doubtful)}. See .fits.", InlapyWarning, stacklevel=2)
    return result


@dataclass(frozen=True)
class _Candidate:
    """A model with its table. `observed` is the response; it is NaN in a row that cannot be scored."""

    label: str
    model: Model
    table: pd.DataFrame
    observed: Floats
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
        return _Candidate(label, model, table, observed, hidden, options)

    @property
    def scorable(self) -> Booleans:
        return ~np.isnan(self.observed)

    def run(self, split: Split, time: str, draws: int) -> tuple[pd.DataFrame, dict[str, Any]]:
        scored, origin = split.held_out & self.scorable, int(split.origin) if split.origin % 1 == 0 else split.origin
        if not scored.any():
            raise DataError(f"No row of the {split.holdout} periods after {time} {origin} has an observation.")
        rows = self.table[scored]
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", InlapyWarning)
                result = fit(self.model, self.table[split.fitted], **self.options)
            scores = score_rows(result, self._without_response(rows, result.formula), self.observed[scored], draws)
        except InlapyError as error:
            raise type(error)(f"In the backtest of {self.label}, fitted up to {time} {origin}: {error}") from None
        keys = pd.DataFrame({"model": self.label, "origin": origin, "horizon": split.horizons[scored]})
        given = rows.rename(columns={name: f"{name}_input" for name in (*keys, *scores)}).reset_index(drop=True)
        checks = result.diagnostics
        record = {"model": self.label, "origin": origin, "method": checks.method, "reliable": checks.reliable}
        record |= {"warnings": " ".join(checks.warnings), "seconds": checks.seconds}
        return pd.concat([keys, given, scores], axis=1), record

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
