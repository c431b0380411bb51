"""`inlapy.fit`: build the model, choose the engine, and say what happened."""

import math
import re
import time
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from inlapy.diagnostics import Diagnostics
from inlapy.errors import FitError, FormulaError, InlapyWarning, InputError, is_whole, unknown
from inlapy.inference import laplace as engine
from inlapy.inference import linearized
from inlapy.inference.approximation import Approximation
from inlapy.inference.mcmc.engine import DEFAULT_ESS, Sampler, Sampling
from inlapy.inference.mcmc.work import DEFAULT_BUDGET
from inlapy.io.graphs.graph import as_structure
from inlapy.lgm.model import Model
from inlapy.lgm.named import NamedModel
from inlapy.lgm.specification import Specification
from inlapy.posterior.cautions.notes import notes_on, warn_user
from inlapy.posterior.cautions.small_counts import absent_small_counts
from inlapy.posterior.fit import Fit, check_seed
from inlapy.support.parallel import using_cores
from inlapy.support.tables import as_pandas
from inlapy.support.threads import quiet_numerics

METHODS = ("auto", "laplace", "mcmc", "linearized")
# Chains worse than this are no better a guide than a Laplace fit that failed its check.
USABLE_ESS, USABLE_RHAT = 100, 1.05


def fit(
    formula: str | NamedModel,
    data: pd.DataFrame,
    family: str | None = None,
    exposure: str | None = None,
    graphs: Mapping[str, Any] | None = None,
    method: str = "auto",
    seed: int = 0,
    *,
    weights: str | None = None,
    ess: int = DEFAULT_ESS,
    budget: float = DEFAULT_BUDGET,
    cores: int | None = None,
) -> Fit:
    """Fit a formula, or a model from `inlapy.models`, to a table.

    family: "poisson" (the default), "negative_binomial", "binomial", "gaussian", "zero_inflated_poisson" or
        "zero_inflated_negative_binomial", with any options in brackets.
    exposure: the column of person-time, or of a binomial's trials. `weights` is the column of Gaussian row weights.
    graphs: the graphs and structure matrices that the formula names.
    method: "laplace"; "mcmc"; "auto", which runs MCMC if the Laplace fit fails its self-check; or "linearized".
    ess, budget, cores: MCMC runs until its worst effective sample size is `ess`, or until it has spent `budget`, in
        units of about a second of one core. `budget=math.inf` lifts the limit. `cores` changes no number.

    A fit that is not reliable says why in `fit.diagnostics.warnings`, and raises an `InlapyWarning`.
    """
    started = time.perf_counter()
    if method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    seed, sampling = check_seed(seed), check_sampling(ess, budget, cores)
    data = as_pandas(data)
    named = formula if isinstance(formula, NamedModel) else None
    with quiet_numerics(), using_cores(sampling.cores):
        model = build_model(formula, data, family, exposure, graphs, weights)
        approximation, diagnostics, log_evidence = _run(model, method, sampling, seed)
        notes = [*(_notes_from_preparing(data, model) if named else []), *diagnostics.notes]
        notes += notes_on(approximation, is_named=named is not None)
        doubts = absent_small_counts(approximation)
    details = diagnostics.details | {"factor": model.solver.backend}
    diagnostics = replace(diagnostics, notes=notes + doubts, details=details, seconds=time.perf_counter() - started)
    if not diagnostics.reliable:
        warnings.warn("This fit is not reliable. " + " ".join(diagnostics.warnings), InlapyWarning, stacklevel=2)
    for doubt in doubts:
        warn_user(doubt)
    return Fit(approximation, diagnostics, log_evidence, seed, named.record if named else None)


def build_model(
    formula: str | NamedModel,
    data: pd.DataFrame,
    family: str | None = None,
    exposure: str | None = None,
    graphs: Mapping[str, Any] | None = None,
    weights: str | None = None,
) -> Model:
    if graphs is not None and not (isinstance(graphs, Mapping) and all(isinstance(name, str) for name in graphs)):
        raise InputError("graphs= maps the names that the formula uses to graphs, as in graphs={'regions': graph}.")
    if callable(formula) or (isinstance(formula, str) and re.fullmatch(r"[\w-]+", formula)):
        raise FormulaError("Give a formula with a '~', or call a named model, as in inlapy.models.lee_carter().")
    data = as_pandas(data)
    structures = {name: as_structure(graph) for name, graph in (graphs or {}).items()}
    if not isinstance(formula, NamedModel):
        table = data.copy() if isinstance(data, pd.DataFrame) else data
        return Model(Specification(formula, family or "poisson", exposure, weights, structures), table)
    scaling = exposure or formula.exposure, weights or formula.weights
    table, text = data, formula.formula
    if isinstance(data, pd.DataFrame):
        table = formula.prepare(data)
        text, notes = formula.formula_for(table)
        table.attrs["notes"] = [*table.attrs.get("notes", []), *notes]
    return Model(Specification(text, family or formula.family, *scaling, structures), table)


def _notes_from_preparing(data: pd.DataFrame, model: Model) -> list[str]:
    """What a named model left out of the table or assumed of it. The notes that came with the table stay there."""
    return [note for note in model.frame.table.attrs.get("notes", []) if note not in data.attrs.get("notes", [])]


def _run(model: Model, method: str, sampling: Sampling, seed: int) -> tuple[Approximation, Diagnostics, float | None]:
    laplace = (linearized if method == "linearized" else engine).approximate(model)
    own = laplace.diagnostics
    if method == "mcmc":
        return *Sampler(laplace, sampling, seed).run(), None
    if method != "auto" or own.reliable:
        return laplace.mixture, own, laplace.log_evidence
    try:
        sampler = Sampler(laplace, sampling, seed)
        sampler.require_budget(sampler.first_draws)
        chains, sampled = sampler.run()
        if sampled.details["min_ess"] < min(USABLE_ESS, sampling.ess) or sampled.details["max_rhat"] > USABLE_RHAT:
            raise FitError(" ".join(["MCMC was tried, and this is the Laplace fit.", *sampled.warnings]))
    except FitError as reason:
        return laplace.mixture, replace(own, warnings=[*own.warnings, str(reason)]), laplace.log_evidence
    note = "MCMC was run because the Laplace approximation failed its self-check. " + " ".join(own.warnings)
    return chains, replace(sampled, notes=[note], details=sampled.details | {"laplace": own.details}), None


def check_sampling(ess: int, budget: float, cores: int | None) -> Sampling:
    for name, value, least in (("ess", ess, 50), ("cores", 1 if cores is None else cores, 1)):
        if not is_whole(value, least):
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if isinstance(budget, bool) or not isinstance(budget, int | float | np.number) or not 0 < budget <= math.inf:
        raise InputError(f"budget must be a positive number, or inf, not {budget!r}.")
    return Sampling(int(ess), float(budget), cores)
