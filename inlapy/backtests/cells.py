"""One fit's forecast of the rows that it did not see, scored row by row."""

import numpy as np
import pandas as pd

from inlapy.backtests import scores
from inlapy.families.family import read_family
from inlapy.families.poisson import LARGEST_MEAN
from inlapy.inference.marginals import PROBABILITIES, SUMMARIES
from inlapy.posterior.fit import Fit
from inlapy.posterior.prediction import BLOCK
from inlapy.support.arrays import Floats


def score_rows(fit: Fit, rows: pd.DataFrame, observed: Floats, draws: int) -> tuple[pd.DataFrame, Floats]:
    """The scores, and the joint draws behind them with a row for each of `rows`, which hold no response.

    The summaries are those of `fit.predict`, whose moments average over the counts.
    """
    counts = read_family(fit.family)[0].counts
    if fit.named and not counts:
        simulated, forecast = _deaths_from_log_rates(fit, rows, draws)
    else:
        simulated = fit.sample(draws, rows).count.to_numpy().T
        forecast = fit.predict(rows, draws=draws)[[f"count_{name}" for name in SUMMARIES]].to_numpy().T
    mean, sd, low, _, high = forecast
    height = max(1, BLOCK // draws)
    blocks = [
        _from_draws(simulated[first : first + height], observed[first : first + height], counts or bool(fit.named))
        for first in range(0, len(rows), height)
    ]
    crps, crps_log, pit_low, pit_high, low_80, high_80 = np.hstack(blocks)
    table = pd.DataFrame(
        {
            "observed": observed,
            **{f"count_{name}": values for name, values in zip(SUMMARIES, forecast, strict=True)},
            "covered": (low <= observed) & (observed <= high),
            "below": observed < low,
            "above": observed > high,
            "width": high - low,
            "dss": scores.dawid_sebastiani(mean, sd, observed),
            "crps": crps,
            "crps_log": crps_log,
            "pit_low": pit_low,
            "pit_high": pit_high,
            "pit": pit_low + (pit_high - pit_low) * np.random.default_rng([fit.seed, 1]).random(len(rows)),
            "covered_80": (low_80 <= observed) & (observed <= high_80),
        }
    )
    return table, simulated


def _from_draws(simulated: Floats, observed: Floats, are_counts: bool) -> Floats:
    ordered = np.sort(simulated, axis=1)
    logged = scores.crps(np.log(ordered + 0.5), np.log(observed + 0.5)) if are_counts else observed * np.nan
    limits = scores.quantile(ordered, 0.1), scores.quantile(ordered, 0.9)
    return np.array([scores.crps(ordered, observed), logged, *scores.pit_bounds(ordered, observed), *limits])


def _deaths_from_log_rates(fit: Fit, rows: pd.DataFrame, draws: int) -> tuple[Floats, Floats]:
    """A Gaussian model of log rates weights each row by its deaths, which a forecast must not know."""
    expected = np.exp(fit.sample(draws, rows).eta.to_numpy().T) * rows["exposure"].to_numpy(dtype=float)[:, None]
    simulated = np.random.default_rng([fit.seed, 0]).poisson(np.minimum(expected, LARGEST_MEAN)).astype(float)
    mean = expected.mean(axis=1)
    quantiles = np.quantile(simulated, PROBABILITIES, axis=1, method="inverted_cdf")
    return simulated, np.vstack([mean, np.sqrt(mean + expected.var(axis=1)), quantiles])
