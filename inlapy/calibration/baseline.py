"""Targets for the summary measures, from the smooth log rates of a baseline fit (section 7.6.2)."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from inlapy.calibration.measures import Measure, list_measures
from inlapy.calibration.prior import regressions_in
from inlapy.errors import InputError
from inlapy.formula.syntax import parse_expression
from inlapy.latent.prior import Context
from inlapy.latent.sections import Sections
from inlapy.models.parts import column
from inlapy.posterior.fit import Fit, internals
from inlapy.support.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def targets(fit: Fit, group: str | None = None) -> pd.Series:
    """The summary measures of a fit's posterior mean log rates, without its row effect.

    A fit of `regressions` names its own columns. Any other needs `age` and `year`, and `group` for its populations.
    """
    return _targets(*_changes(fit, group))


def plot_targets(fit: Fit, group: str | None = None) -> "Figure":
    """Histograms of the quantities that `targets` averages, as in Figure 7.2."""
    from inlapy.calibration.figures import histograms

    changes, measures = _changes(fit, group)
    return histograms(changes, _targets(changes, measures))


def _targets(changes: dict[str, Floats], measures: dict[str, Measure]) -> pd.Series:
    found = {name: measure.average(changes[name]) for name, measure in measures.items()}
    return pd.Series({"sd": np.sqrt(np.nanmean(changes["sd"] ** 2))} | found).dropna()


def _changes(fit: Fit, group: str | None) -> tuple[dict[str, Floats], dict[str, Measure]]:
    if not isinstance(fit, Fit):
        raise InputError(f"Targets come from the result of inlapy.fit, not from a {type(fit).__name__}.")
    approximation = internals(fit).approximation
    model = approximation.model
    term = next(iter(regressions_in(model)), None)
    sections = term.sections if term and group is None else _sections(fit, group or (fit.named or {}).get("group"))
    repeated = pd.DataFrame(np.transpose(sections.cells)).duplicated().to_numpy()
    model.frame.require(~repeated, "Targets need one row for each population, age and period (see group=)")
    eta = approximation.rows.moments()[0] - (approximation.row_effects.moments()[0] if model.row_effect else 0)
    surface = np.full((sections.count, sections.fitted_periods), np.nan)
    surface[sections.cells] = np.where(model.likelihood.observed, eta, np.nan)
    if term and term.has_profile and sections is term.sections:
        profile = term.profile
    else:
        by_age = pd.DataFrame(np.hstack(list(surface.reshape(*sections.shape[:2], -1))))
        profile = np.tile(by_age.mean(axis=1).to_numpy(), sections.shape[0])
    measures = list_measures(sections)
    changes = {"sd": surface - profile[:, None]} | {name: own.changes(surface) for name, own in measures.items()}
    return {name: np.abs(own) for name, own in changes.items()}, measures


def _sections(fit: Fit, group: str | None) -> Sections:
    populations = "" if group is None else f", group={column(group)}"
    return Sections(
        parse_expression(f"targets(age=age, time=year{populations})"), Context(internals(fit).model.frame, {})
    )
