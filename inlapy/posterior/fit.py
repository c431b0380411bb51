"""The result of every engine."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from importlib import import_module
from os import PathLike
from typing import Any

import pandas as pd

from inlapy.diagnostics import Diagnostics
from inlapy.errors import InputError, is_whole, unknown
from inlapy.inference.approximation import Approximation
from inlapy.inference.marginals import SUMMARIES, Marginals
from inlapy.posterior import description, export, inclusion, row_tables
from inlapy.posterior.assessment.leave_out import leave_out
from inlapy.posterior.assessment.sensitivity import prior_sensitivity
from inlapy.posterior.cautions.notes import warn_user
from inlapy.posterior.criteria import Criteria, information_criteria
from inlapy.posterior.effects import ByEffect, Effect, list_effects
from inlapy.posterior.formats import archive
from inlapy.posterior.future import check_rows, future_rows
from inlapy.posterior.internals import Internals
from inlapy.posterior.joint_draws import JointDraws, usual_count
from inlapy.posterior.marginal import Marginal
from inlapy.posterior.plausibility.judge import Judge
from inlapy.posterior.prediction import Prediction
from inlapy.posterior.samples import Samples
from inlapy.support.tables import as_pandas
from inlapy.support.threads import quiet_numerics


class Fit:
    """A posterior. `inlapy.fit` and `inlapy.load` make one. Summaries are computed when they are first read.

    `log_evidence` is log p(y), which compares only models with the same flat directions. MCMC leaves it None.
    `named` records the named model, if any: its `name`, its `options` and its `group` column.
    """

    def __init__(
        self,
        approximation: Approximation,
        diagnostics: Diagnostics,
        log_evidence: float | None,
        seed: int,
        named: Mapping[str, Any] | None = None,
    ) -> None:
        self._approximation, self._model = approximation, approximation.model
        self.diagnostics, self.log_evidence, self.seed, self.named = diagnostics, log_evidence, seed, named
        self._effects = list_effects(self._model)
        self._draws = JointDraws(approximation, seed)

    @property
    def formula(self) -> str:
        return self._model.specification.formula

    @property
    def family(self) -> str:
        return self._model.specification.family

    @property
    def data(self) -> pd.DataFrame:
        return self._model.frame.table.copy()

    @property
    def priors(self) -> dict[str, dict[str, str]]:
        """The priors in use, defaults included, by term and parameter."""
        return description.priors(self._model)

    @cached_property
    def effects(self) -> Mapping[str, pd.DataFrame]:
        """For each term, a table by level: mean, sd, q025, q50, q975."""
        return ByEffect(self._effects, lambda effect: _table(self._marginals(effect), effect.index))

    @cached_property
    def hyperparameters(self) -> pd.DataFrame:
        """The same columns by (term, group, parameter). Scales are standard deviations."""
        return _table(self._hyperparameter_marginals, self._model.hyperparameters.index)

    def effects_table(self) -> pd.DataFrame:
        """All the effects in one long table, with the columns `term` and `level` first."""
        tables = [
            self.effects[name].set_axis(pd.MultiIndex.from_product([[name], effect.joined_labels]))
            for name, effect in self._effects.items()
        ]
        return pd.concat(tables).rename_axis(["term", "level"]).reset_index()

    @property
    def selection(self) -> pd.DataFrame | None:
        """The probability that each coefficient with a point-mass prior is not zero. None if there are none."""
        return inclusion.inclusion_table(self._approximation) if self._model.selection else None

    @property
    def structures(self) -> pd.DataFrame | None:
        """The likeliest inclusion patterns, which say what coefficients are non-zero, with their probabilities."""
        return inclusion.pattern_table(self._approximation) if self._model.selection else None

    def given_likeliest_structure(self) -> "Fit":
        """The fit under the first of `structures` alone. Every other result averages over them."""
        if not self._model.selection:
            raise InputError("The model has no coefficient with a spike() prior, so it has only one inclusion pattern.")
        included, probabilities = inclusion.ranked(self._approximation)
        note = f"Results are for the likeliest inclusion pattern alone, which has probability {probabilities[0]:.2f}."
        diagnostics = replace(self.diagnostics, notes=[*self.diagnostics.notes, note])
        return Fit(self._approximation.given(included[0]), diagnostics, None, self.seed, self.named)

    def hdi(self, term: str | None = None, probability: float = 0.95) -> pd.DataFrame:
        """The shortest intervals, `low` to `high`, of a term's levels, or else of the hyperparameters."""
        marginals = self._hyperparameter_marginals if term is None else self._marginals(self._effect(term))
        index = self._model.hyperparameters.index if term is None else self._effect(term).index
        return pd.DataFrame(marginals.shortest_interval(probability).T, index, ["low", "high"])

    def marginal(self, term: str, level: object = None, *, parameter: str | None = None, group: str = "") -> Marginal:
        """One level, as in marginal("kappa", 1990), or one hyperparameter: marginal("kappa", parameter="sd")."""
        if parameter is None:
            effect = self._effect(term)
            name = term if level is None else f"{term}[{level}]"
            return Marginal(name, self._marginals(effect)[[effect.position(level)]])
        labels = [label.text for label in self._model.hyperparameters.labels]
        name = " ".join(filter(None, (term, str(group), parameter)))
        if name not in labels:
            raise InputError(unknown("hyperparameter", name, labels))
        return Marginal(name, self._hyperparameter_marginals[[labels.index(name)]])

    def fitted(self) -> pd.DataFrame:
        """The input rows with `eta_*`, `rate_*` and the predictive `count_*`."""
        return self._judged(self._fitted.copy(), self._model.frame.table)

    def predict(self, rows: pd.DataFrame, *, draws: int | None = None) -> pd.DataFrame:
        """The same columns for other rows, from joint draws. Levels that were not fitted are drawn from their prior."""
        rows = as_pandas(rows)
        return self._judged(self._predicted_table(rows, draws), rows)

    def future_rows(self, periods: int, *, time: str = "year", future: pd.DataFrame | None = None) -> pd.DataFrame:
        """The rows that `forecast` predicts, for use with `sample`."""
        return future_rows(self._model, periods, time, as_pandas(future))

    def forecast(
        self, periods: int, time: str = "year", future: pd.DataFrame | None = None, *, draws: int | None = None
    ) -> pd.DataFrame:
        """Every series for the next periods. `future` holds their exposures and covariates. The fit is unchanged.

        A forecast of rates that cannot be believed raises an `InlapyWarning`, as it does in `predict` and `sample`.
        """
        rows = self.future_rows(periods, time=time, future=future)
        table = self._judged(self._predicted_table(rows, draws), rows, time)
        table.attrs["notes"] = [*rows.attrs["notes"], *table.attrs["notes"]]
        table.attrs["doubts"] = rows.attrs["doubts"]
        return table

    def sample(self, draws: int = 1000, rows: pd.DataFrame | None = None, *, seed: int | None = None) -> Samples:
        """Joint draws of everything, with the predictor for `rows` or else for the fitted rows."""
        with quiet_numerics():
            prediction = self._predict(draws, as_pandas(rows), self.seed if seed is None else check_seed(seed))
        self._judge.warn(prediction.frame.table)
        return Samples(self._effects, prediction)

    @cached_property
    def criteria(self) -> Criteria:
        with quiet_numerics():
            return information_criteria(self._approximation)

    @property
    def dic(self) -> float:
        return self.criteria.dic

    @property
    def waic(self) -> float:
        return self.criteria.waic

    def leave_out(self, groups: str | Sequence[str] | None = None) -> pd.DataFrame:
        """How well each row is predicted from the others, without refitting. Rows are in the table's order.

        groups: a column, or several. A row is then predicted without any of the rows that share its value.

        `log_cpo` is the log predictive density of the response, `pit` is P(Y <= y) and `pit_below` is P(Y < y). `flag`
        marks the rows for which these cannot be trusted. A row without a response has NaN.
        """
        with quiet_numerics():
            table = leave_out(self._approximation, groups)
        return self._flagged(table, "rows cannot be left out without a refit")

    def prior_sensitivity(self, factor: float = 2.0) -> pd.DataFrame:
        """What would change if one hyperparameter's prior were scaled down or up by `factor`, without refitting.

        `q50` is that hyperparameter's new median, and `shift` its move. `effect_shift` is the largest move of the mean
        of an effect, which `effect` names, and `predictor_shift` that of a row. Moves are in posterior sd. `sd_change`
        is the largest relative change in the sd of an effect or a row. `flag` marks what cannot be trusted.
        """
        with quiet_numerics():
            table = prior_sensitivity(self._approximation, self._effects, factor)
        return self._flagged(table, "priors move the posterior too far to be judged without a refit")

    def save(self, path: str | PathLike[str]) -> None:
        """Write a versioned archive of JSON and arrays, which holds the table too."""
        archive.write(
            path, archive.Contents(self._approximation, self.diagnostics, self.log_evidence, self.seed, self.named)
        )

    def report(
        self,
        path: str | PathLike[str],
        *,
        forecast: int | pd.DataFrame | None = None,
        time: str = "year",
        title: str | None = None,
    ) -> None:
        """Write a self-contained HTML page. `forecast` is a number of periods, or a table from `Fit.forecast`."""
        forecast = as_pandas(forecast)
        import_module("inlapy.reports.page").write_report(self, path, forecast=forecast, time=time, title=title)

    def to_arviz(self) -> Any:
        """The chains, or 1,000 draws from a Laplace fit: an `InferenceData`, or from ArviZ 1 on a `DataTree`.

        It holds the log likelihood, the observations and predictive draws too, under the name of the response.
        """
        return export.to_arviz(self._approximation, self._effects, self.seed)

    def _repr_html_(self) -> str:
        return import_module("inlapy.reports.notebook").fit_html(self)

    def __str__(self) -> str:
        fixed = {name: self.effects[name] for name, effect in self._effects.items() if description.is_brief(effect)}
        return description.describe(
            self._model, self.diagnostics, self.named, fixed, self.hyperparameters, self.selection
        )

    __repr__ = __str__

    @cached_property
    def _fitted(self) -> pd.DataFrame:
        with quiet_numerics():
            return row_tables.fitted_table(self._approximation, self.seed)

    @cached_property
    def _hyperparameter_marginals(self) -> Marginals:
        return self._approximation.parameters[self._model.hyperparameters.free]

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._draws, self.seed, self.named)

    def _judged(self, table: pd.DataFrame, rows: pd.DataFrame, time: str | None = None) -> pd.DataFrame:
        """Warn of a forecast that cannot be believed, or else of means that cannot be estimated."""
        if self._judge.warn(rows, time):
            for note in table.attrs["notes"]:
                warn_user(note)
        return table

    def _flagged(self, table: pd.DataFrame, wording: str) -> pd.DataFrame:
        if not self.diagnostics.reliable:
            warn_user("This fit is not reliable, so neither is what is computed from it, flagged or not.")
        if table["flag"].any():
            warn_user(f"{table['flag'].sum():,} of {len(table):,} {wording}. The column 'flag' marks them.")
        return table

    def _predicted_table(self, rows: pd.DataFrame, draws: int | None) -> pd.DataFrame:
        with quiet_numerics():
            return row_tables.predicted_table(self._predict(draws, rows, self.seed))

    def _effect(self, name: str) -> Effect:
        if name not in self._effects:
            raise InputError(unknown("term", name, self._effects))
        return self._effects[name]

    def _marginals(self, effect: Effect) -> Marginals:
        return (self._approximation.row_effects if effect.is_row_effect else self._approximation.nodes)[effect.places]

    def _predict(self, count: int | None, rows: pd.DataFrame | None, seed: int) -> Prediction:
        count = usual_count(self._model) if count is None else check_draws(count)
        if rows is not None:
            check_rows(rows)
        return Prediction(self._model, self._draws.take(count, seed), seed, rows)


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one."""
    with quiet_numerics():
        return Fit(*archive.read(path))


def internals(fit: Fit) -> Internals:
    """For the package's own tables, plots and reports. It is no part of the public interface."""
    if not isinstance(fit, Fit):
        raise InputError(f"Give the result of inlapy.fit or inlapy.load, not a {type(fit).__name__}.")
    return Internals(fit._approximation, fit._effects, partial(fit._predict, seed=fit.seed), fit._judge)


def check_draws(count: int) -> int:
    if not is_whole(count, 1):
        raise InputError(f"The number of draws must be a whole, positive number, not {count!r}.")
    return int(count)


def check_seed(seed: int) -> int:
    if not is_whole(seed, 0):
        raise InputError(f"The seed must be a whole number that is not negative, not {seed!r}.")
    return int(seed)


def _table(marginals: Marginals, index: pd.Index) -> pd.DataFrame:
    with quiet_numerics():
        return pd.DataFrame(marginals.summary.T, index, list(SUMMARIES))
