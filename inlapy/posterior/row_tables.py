"""Rows with the summaries of their predictor, their rate and their predicted count."""

import numpy as np
import pandas as pd

from inlapy.arrays import Floats
from inlapy.formula.frame import Frame
from inlapy.marginals import PROBABILITIES, SUMMARIES, Empirical, Marginals
from inlapy.model.approximation import Approximation
from inlapy.model.likelihood import read_exposure
from inlapy.model.model import Model
from inlapy.posterior.prediction import BLOCK, Prediction

COLUMNS = [f"{quantity}_{summary}" for quantity in ("eta", "rate", "count") for summary in SUMMARIES]


def fitted_table(approximation: Approximation, seed: int) -> pd.DataFrame:
    model, rng = approximation.model, np.random.default_rng([seed, 0])
    size = len(model.frame)
    count = int(np.clip(6e6 / size, 600, 8000))
    height, blocks = max(1, BLOCK // count), []
    for first in range(0, size, height):
        rows = slice(first, first + height)
        eta, settings = approximation.row_draws(rows, count, rng)
        blocks.append(_summarise(model, approximation.rows[rows], eta, settings, model.likelihood.exposure[rows], rng))
    return _join(model.frame.table, blocks)


def predicted_table(prediction: Prediction) -> pd.DataFrame:
    model, rng = prediction.model, np.random.default_rng([prediction.seed, 0])
    exposure = known_exposure(model, prediction.frame)
    blocks = [
        _summarise(model, Empirical(eta.T), eta, prediction.draws.settings, exposure[rows], rng)
        for rows, eta, _ in prediction.blocks()
    ]
    return _join(prediction.frame.table, blocks)


def known_exposure(model: Model, frame: Frame) -> Floats:
    name = model.specification.exposure or model.specification.weights
    if name is not None and name not in frame.table.columns:
        return np.full(len(frame), np.nan)
    return read_exposure(model.specification, frame)


def simulate_counts(model: Model, eta: Floats, settings: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
    """Row by row, so that a row's draws do not depend on the rows after it. NaN where the exposure is unknown."""
    family, values = model.likelihood.family, list(settings[model.hyperparameters.family_settings])
    counts = np.full(eta.shape, np.nan)
    for row in np.flatnonzero(exposure >= 0 if family.counts else exposure > 0):
        counts[row] = family.simulate(exposure[row], eta[row], values, rng)
    return counts


def _summarise(
    model: Model, marginals: Marginals, eta: Floats, settings: Floats, exposure: Floats, rng: np.random.Generator
) -> Floats:
    family, values = model.likelihood.family, list(settings[model.hyperparameters.family_settings])
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        mean, sd = marginals.moments(family.rate, family.rate_moments)
        counts = np.sort(simulate_counts(model, eta, settings, exposure, rng), axis=1)
        scale = exposure if family.counts else np.where(exposure > 0, 1.0, np.nan)
        noise = np.broadcast_to(family.variance(exposure[:, None], eta, values), eta.shape).mean(axis=1)
        quantiles = counts[:, (np.array(PROBABILITIES) * counts.shape[1]).astype(int)].T
        rates = family.rate(marginals.summary[2:])
        return np.vstack(
            [marginals.summary, mean, sd, rates, scale * mean, np.sqrt(noise + (scale * sd) ** 2), quantiles]
        )


def _join(table: pd.DataFrame, blocks: list[Floats]) -> pd.DataFrame:
    """A column of the input that has one of our names is kept, with `_input` added."""
    summaries = pd.DataFrame(np.hstack(blocks).T, columns=COLUMNS)
    own = table.rename(columns={name: f"{name}_input" for name in COLUMNS}).reset_index(drop=True)
    return pd.concat([own, summaries], axis=1).set_axis(table.index)
