"""What a smoothness prior says about log rates before any data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import erf

from inlapy.calibration.measures import Measure, list_measures
from inlapy.errors import FitError, InputError, listing, unknown
from inlapy.families.family import Observations
from inlapy.fitting import build_model
from inlapy.hyperpriors import Fixed
from inlapy.latent.penalties import ConstrainedPenalties, Penalties
from inlapy.latent.regressions import Regressions
from inlapy.lgm.model import Model
from inlapy.lgm.named import NamedModel
from inlapy.linalg import Factor, NotPositiveDefinite
from inlapy.posterior.fit import check_draws, check_seed
from inlapy.support import memory
from inlapy.support.arrays import Floats, Integers
from inlapy.support.threads import quiet_numerics


class SmoothPrior:
    """The prior of a model's `regressions` term, over the table's periods. Its arguments are those of `inlapy.fit`.

    As in the book, coefficients have no component in the null space, and log rates vary around a mean age profile.
    That is the term's `profile=`, or else the table's average log rate at each age.
    """

    def __init__(self, model: str | NamedModel, data: pd.DataFrame, **options: Any) -> None:
        for name in options.keys() - {"family", "exposure", "graphs", "weights"}:
            raise InputError(unknown("keyword", name, ("family", "exposure", "graphs", "weights")))
        with quiet_numerics():
            built = build_model(model, data, **options)
            terms = regressions_in(built)
            if len(terms) != 1 or not terms[0].parameters:
                raise InputError("Calibration needs a model with one regressions() term, with penalties in smooth=.")
            self._model, self._term = model, terms[0]
            self._measures = list_measures(self._term.sections)
            self._covariates = self._term.covariates.values[:, : self._term.sections.fitted_periods]
            self._profile = self._term.profile if self._term.has_profile else _average_profile(built, self._term)
            flat = self._term.null_space()
            self._precision = ConstrainedPenalties(self._with_measured_pairs(), flat.T, flat)
        self.null_dimension: int = flat.shape[1]
        self.sd_names, self.measure_names = list(self._term.parameters), ["sd", *self._measures]

    def __repr__(self) -> str:
        return f"A smoothness prior with {', '.join(self.sd_names)}. " + " ".join(self._term.notes())

    def _pairs(self, first: Integers, second: Integers) -> list[Integers]:
        nodes = self._term.nodes
        return list(np.broadcast_arrays(nodes[first][:, :, None], nodes[second][:, None, :]))

    def _with_measured_pairs(self) -> Penalties:
        """Zero entries wherever a measure needs a covariance, so that the selected inverse holds it."""
        everyone = np.arange(self._term.sections.count)
        linked = [(everyone, everyone), *((m.first, m.second) for m in self._measures.values() if m.second is not None)]
        rows, columns = np.hstack([np.reshape(self._pairs(*pair), (2, -1)) for pair in linked])
        own = self._term.penalties
        added = sparse.coo_array(sparse.csr_array((np.ones(len(rows)), (rows, columns)), (own.size, own.size)))
        return Penalties.stack([own, Penalties.of(added + added.T).scaled(0.0)])

    def _values(self, sds: Mapping[str, float] | None) -> Floats:
        given = dict({} if sds is None else sds)
        for name in given.keys() - set(self.sd_names):
            raise InputError(unknown("penalty", name, self.sd_names))
        values = {name: own.value for name, own in self._term.parameters.items() if isinstance(own, Fixed)} | given
        if missing := [name for name in self.sd_names if name not in values]:
            raise InputError(f"Give a value for {listing(missing)}, which the model does not fix.")
        return np.array([positive(name, values[name]) for name in self.sd_names])

    def _factor(self, sds: Mapping[str, float] | None) -> Factor:
        values = self._values(sds)
        try:
            return self._precision.factor(np.append(values**-2, 0))
        except NotPositiveDefinite:
            raise FitError(f"The sds {listing(f'{sd:.3g}' for sd in values)} differ too widely to work with.") from None

    def draws(self, sds: Mapping[str, float] | None = None, draws: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Log rates, with a row for each draw and a column for each population, age and period.

        `sds` gives each sd that the model does not fix.
        """
        draws = check_draws(draws)
        memory.check(24.0 * draws * self._covariates.size, f"{draws:,} draws", "Take fewer draws.")
        sections, rng = self._term.sections, np.random.default_rng(check_seed(seed))
        with quiet_numerics():
            beta = self._factor(sds).colour(rng.standard_normal((draws, self._precision.solver.normals)).T)
            values = self._covariates @ beta[self._term.nodes] + self._profile[:, None, None]
        levels = (sections.groups, sections.ages.values, sections.times.values[: sections.fitted_periods])
        axes = zip((sections.group, sections.age, sections.time), levels, strict=True)
        named = {index.text: own for index, own in axes if index}
        columns = pd.MultiIndex.from_product(list(named.values()), names=list(named))
        return pd.DataFrame(values.reshape(-1, draws).T, columns=columns)

    def measures(self, sds: Mapping[str, float] | None = None) -> pd.Series:
        """The expected summary measures. They are exact, since each difference of log rates is normal."""
        with quiet_numerics():
            inverse, everyone = self._factor(sds).selected_inverse(), np.arange(len(self._covariates))
            spread = np.sqrt(self._covariances(inverse, self._covariates, everyone, everyone).mean())
            found = [self._expected(measure, inverse) for measure in self._measures.values()]
        return pd.Series([spread, *found], self.measure_names)

    def _covariances(self, inverse: Floats, covariates: Floats, first: Integers, second: Integers) -> Floats:
        blocks = inverse[self._precision.pattern.locate(*self._pairs(first, second))]
        return np.einsum("stk,stk->st", covariates[first] @ blocks, covariates[second])

    def _expected(self, measure: Measure, inverse: Floats) -> float:
        covariates, everyone = measure.in_time(self._covariates), np.arange(len(self._covariates))
        own = self._covariances(inverse, covariates, everyone, everyone)
        variances = own[measure.first]
        if measure.second is not None:
            variances += own[measure.second] - 2 * self._covariances(inverse, covariates, measure.first, measure.second)
        means = measure.changes(np.broadcast_to(self._profile[:, None], self._covariates.shape[:2]))
        # The mean of a folded normal.
        widths = np.sqrt(2 * np.maximum(variances, np.finfo(float).tiny))
        return measure.average(widths / np.sqrt(np.pi) * np.exp(-((means / widths) ** 2)) + means * erf(means / widths))

    def fixed_at(self, sds: Mapping[str, float]) -> str | NamedModel:
        """The model with these sds fixed, to four digits, ready for `inlapy.fit`."""
        for name in dict(sds).keys() - set(self.sd_names):
            raise InputError(unknown("penalty", name, self.sd_names))
        values = {name: float(f"{positive(name, sd):.4g}") for name, sd in sds.items()}
        text, calls = self._term.call.source, self._term.penalty_calls
        for name in sorted(values, key=lambda name: -calls[name].start):
            call = calls[name]
            kept = [f"{key}={text[node.start : node.end]}" for key, node in call.options.items() if key != "prior"]
            written = ", ".join([*kept, f"prior=fixed(sd={values[name]:g})"])
            text = f"{text[: call.start]}over({written}){text[call.end :]}"
        if isinstance(self._model, str):
            return text
        return replace(self._model, formula=text, options={**self._model.options, **values})


def regressions_in(model: Model) -> list[Regressions]:
    return [term.prior for term in model.terms if isinstance(term.prior, Regressions)]


def positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 1e-100 < value < 1e100:
        raise InputError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def _average_profile(model: Model, term: Regressions) -> Floats:
    """Each age's predictor over all periods and populations. An age without data takes its neighbours'."""
    likelihood, sections = model.likelihood, term.sections
    seen = likelihood.observed & ~np.isnan(likelihood.response)
    if not seen.any():
        raise InputError("The table has no exact response to find a mean age profile from. Give one with profile=.")
    ages, codes = np.unique(sections.cells[0][seen] % sections.shape[1], return_inverse=True)
    response, exposure = likelihood.response[seen], likelihood.exposure[seen]
    totals = np.bincount(codes, exposure)
    if likelihood.family.counts:
        profile = likelihood.family.guess(Observations(np.bincount(codes, response), totals))
    else:
        profile = np.bincount(codes, response * exposure) / totals
    return np.tile(np.interp(sections.ages.values, sections.ages.values[ages], profile), sections.shape[0])
