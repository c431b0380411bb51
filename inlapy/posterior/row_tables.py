"""Rows with the summaries of their predictor, their rate and their predicted count."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from inlapy.families.family import Parameters
from inlapy.formula.frame import Frame, columns_in
from inlapy.inference.approximation import Approximation
from inlapy.inference.marginals import PROBABILITIES, SUMMARIES, Empirical, Marginals
from inlapy.lgm.likelihood import read_exposure
from inlapy.lgm.model import Model
from inlapy.posterior.cautions import tails
from inlapy.posterior.future import needed_columns
from inlapy.posterior.joint_draws import MOST_DRAWS
from inlapy.posterior.prediction import BLOCK, Prediction
from inlapy.support.arrays import Floats, Integers
from inlapy.support.numerics import TINY
from inlapy.support.parallel import in_threads

COLUMNS = [f"{quantity}_{summary}" for quantity in ("eta", "rate", "count") for summary in SUMMARIES]
# Of the fitted rows, only the counts' quantiles are simulated. A large table gets fewer draws for each row, down to
# those that leave 15 beyond each 95% limit.
SIMULATED_COUNTS = 4e6
FEWEST_COUNTS_A_ROW = 600


@dataclass(frozen=True)
class Responses:
    """What it takes to simulate some rows' responses: their exposure, NaN where not known, and their family's group."""

    model: Model
    exposure: Floats
    groups: Integers

    @staticmethod
    def of(model: Model, frame: Frame) -> "Responses":
        name, by = model.specification.scaling, model.likelihood.by
        if not {*filter(None, [name]), *(columns_in(by) if by else ())} <= set(frame.table.columns):
            return Responses(model, np.full(len(frame), np.nan), np.zeros(len(frame), dtype=int))
        return Responses(model, read_exposure(model.specification, frame), model.likelihood.group_of(frame))

    def __getitem__(self, rows: slice | Integers) -> "Responses":
        return Responses(self.model, self.exposure[rows], self.groups[rows])

    def _values(self, parameters: Floats, groups: Any) -> Parameters:
        return list(self.model.likelihood.values_at(parameters[self.model.hyperparameters.family_parameters], groups))

    def share_at_risk(self, parameters: Floats) -> Floats | float:
        """What multiplies exposure x rate in the mean, for each draw, and for each row if groups differ in it."""
        return self.model.likelihood.family.share_at_risk(self._values(parameters, self.groups))

    def simulate(self, eta: Floats, parameters: Floats, rng: np.random.Generator) -> Floats:
        """Row by row, so that a row's draws do not depend on the rows after it."""
        family, counts = self.model.likelihood.family, np.full(eta.shape, np.nan)
        known = np.flatnonzero(self.exposure >= 0 if family.counts else self.exposure > 0)
        # One call then takes its random numbers in the same order, and leaves the interpreter free for other threads.
        for rows in [known] if family.draws_once else known:
            values = self._values(parameters, self.groups[rows])
            counts[rows] = family.simulate(self.exposure[rows, None], eta[rows], values, rng)
        return counts

    def variance(self, eta: Floats, parameters: Floats) -> Floats:
        """The posterior mean of each response's variance given the predictor."""
        eta, parameters = (draws[:, :: 1 + 2 * (eta.shape[1] // 1500)] for draws in (eta, parameters))
        each = self.model.likelihood.family.variance(self.exposure[:, None], eta, self._values(parameters, self.groups))
        return np.broadcast_to(each, eta.shape).mean(axis=1)


def fitted_table(approximation: Approximation, seed: int) -> pd.DataFrame:
    model = approximation.model
    size, responses = len(model.frame), Responses.of(model, model.frame)
    count = int(np.clip(SIMULATED_COUNTS / size, FEWEST_COUNTS_A_ROW, MOST_DRAWS))
    height = max(1, BLOCK // count)
    marginals = approximation.rows

    def summarise(first: int) -> Floats:
        rows, rng = slice(first, first + height), np.random.default_rng([seed, 0, first])
        eta, parameters = approximation.row_draws(rows, count, rng)
        return _summarise(responses[rows], marginals[rows], eta, parameters, rng)

    blocks = list(in_threads(summarise, range(0, size, height), size > height))
    table = _join(model.frame.table, blocks)
    lost = tails.lost_in_summaries(*(table[f"rate_{summary}"].to_numpy() for summary in SUMMARIES))
    return _with_tail_notes(table, model, "fitted", lost)


def predicted_table(prediction: Prediction) -> pd.DataFrame:
    responses = Responses.of(prediction.model, prediction.frame)

    def summarise(block: tuple[slice, Floats, Floats | None]) -> tuple[Floats, Integers]:
        rows, eta, _ = block
        rng = np.random.default_rng([prediction.seed, 0, rows.start])
        summaries = _summarise(responses[rows], Empirical(eta.T), eta, prediction.draws.parameters, rng)
        return summaries, tails.lost_in_draws(prediction.model.likelihood.family.rate(eta))

    blocks, lost = zip(*in_threads(summarise, prediction.blocks()), strict=True)
    return _with_tail_notes(_join(prediction.frame.table, blocks), prediction.model, "predicted", np.concatenate(lost))


def _with_tail_notes(table: pd.DataFrame, model: Model, kind: str, lost: Integers) -> pd.DataFrame:
    """A count's mean and sd are made from its rate's, and so share their fate."""
    keys = table[table.columns.intersection(needed_columns(model))]
    table.attrs = {"notes": tails.tail_notes(f"the {kind} rates and counts", lost, keys, "rate_q50 or count_q50")}
    return table


def _summarise(
    responses: Responses, marginals: Marginals, eta: Floats, parameters: Floats, rng: np.random.Generator
) -> Floats:
    family, exposure = responses.model.likelihood.family, responses.exposure
    mean, sd = marginals.moments(family.rate, family.rate_moments)
    scale = exposure if family.counts else np.where(exposure > 0, 1.0, np.nan)
    counts = np.full((len(SUMMARIES), len(exposure)), np.nan)
    if not np.isnan(scale).all():
        drawn = np.sort(responses.simulate(eta, parameters, rng), axis=1)
        of_mean, of_sd = _thinning(responses, eta, parameters)
        counts[0] = scale * mean * of_mean
        counts[1] = np.sqrt(responses.variance(eta, parameters) + (scale * sd * of_sd) ** 2)
        counts[2:] = drawn[:, (np.array(PROBABILITIES) * drawn.shape[1]).astype(int)].T
    return np.vstack([marginals.summary, mean, sd, family.rate(marginals.summary[2:]), counts])


def _thinning(responses: Responses, eta: Floats, parameters: Floats) -> tuple[Floats | float, Floats | float]:
    """The factors that take the rate's mean and sd to those of (1 - p) x rate. The two are correlated, hence draws."""
    share = responses.share_at_risk(parameters)
    if not np.ndim(share):
        return share, share
    rates = responses.model.likelihood.family.rate(eta)
    thinned = share * rates
    return thinned.mean(axis=1) / (rates.mean(axis=1) + TINY), thinned.std(axis=1) / (rates.std(axis=1) + TINY)


def _join(table: pd.DataFrame, blocks: Sequence[Floats]) -> pd.DataFrame:
    """A column of the input that has one of our names is kept, with `_input` added."""
    summaries = pd.DataFrame(np.hstack(blocks).T, columns=COLUMNS)
    own = table.rename(columns={name: f"{name}_input" for name in COLUMNS}).reset_index(drop=True)
    return pd.concat([own, summaries], axis=1).set_axis(table.index)
