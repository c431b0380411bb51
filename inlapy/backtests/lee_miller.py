"""The Lee-Carter forecast that starts from the last observed rates, as Lee and Miller (2001) advise."""

import numpy as np
import pandas as pd

from inlapy.support.arrays import Floats

# Two steps of the index are the fewest that give its variance.
FEWEST_PERIODS = 3


def lee_miller(deaths: Floats, exposure: Floats, ahead: int, draws: int, rng: np.random.Generator) -> Floats:
    """Draws of the rates in the next periods, shaped (ages, ahead, draws). The tables are shaped (ages, periods).

    log m_xt = a_x + b_x k_t is fitted to log((deaths + 0.5) / exposure) by the first singular vectors. Then

        log m_x,T+h = log m_xT + b_x (h d + e_1 + ... + e_h),

    where m_xT is the last observed rate and each e is N(0, s^2). The drift d is N(mean, s^2 / n), with the mean and the
    sd s of the n steps of k. Lee and Miller also refit k to each year's life expectancy. That is left out, since a
    single cause or a range of ages has none.

    A cell without exposure is interpolated over time, so every age needs one period with some.
    """
    log_rates = np.log((deaths + 0.5) / np.where(exposure > 0, exposure, np.nan))
    log_rates = pd.DataFrame(log_rates.T).interpolate(limit_direction="both").to_numpy().T
    left, sizes, right = np.linalg.svd(log_rates - log_rates.mean(axis=1, keepdims=True), full_matrices=False)
    response = left[:, 0]
    steps = np.diff(sizes[0] * right[0])
    sd = steps.std(ddof=1)
    drift = rng.normal(steps.mean(), sd / np.sqrt(len(steps)), draws)
    change = np.cumsum(drift + rng.normal(0, sd, (ahead, draws)), axis=0)
    return np.exp(log_rates[:, -1, None, None] + response[:, None, None] * change)
