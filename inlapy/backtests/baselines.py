"""Lee-Miller and Nordpred on a backtest's table, each group apart. Each raises a `DataError` where it does not apply.

`past` and `later` have the columns `group`, `age`, `time`, `horizon`, `count` and `exposure`, and only known counts.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from inlapy.backtests import lee_miller, nordpred
from inlapy.backtests.counts import Pooling, with_oldest_pooled
from inlapy.errors import DataError
from inlapy.families.poisson import LARGEST_MEAN
from inlapy.mortality.arguments import age_span
from inlapy.support.arrays import Booleans, Floats, Integers


def period_length(past: pd.DataFrame, later: pd.DataFrame) -> float:
    times = pd.concat([past, later]).groupby("horizon")["time"].first()
    lengths = np.diff(times) / np.diff(times.index)
    if not np.allclose(lengths, lengths[0], rtol=1e-3):
        raise DataError("It needs evenly spaced periods.")
    return float(lengths[0])


def lee_miller_counts(
    past: pd.DataFrame, later: pd.DataFrame, pooling: Pooling, draws: int, rng: np.random.Generator
) -> Floats:
    """Poisson counts around its rates, with a row for each row of `later` and a column for each draw."""
    period_length(past, later)
    simulated = np.empty((len(later), draws))
    for whose, own, places in _groups(past, later):
        rows = later.iloc[places]
        # A group whose counts stop before the origin is forecast from its own last period.
        last = own["horizon"].max()
        counts, exposure = pooling.tables(own.assign(horizon=own["horizon"] - last))
        if exposure.any(axis=0).sum() < lee_miller.FEWEST_PERIODS:
            raise DataError(f"It needs {lee_miller.FEWEST_PERIODS} fitted periods with counts{whose}.")
        counts, exposure = with_oldest_pooled(pooling.edges[:-1], counts, exposure)
        _require_every_age(exposure.max(axis=1) > 0, pooling, f"counts at every age{whose}")
        ahead = rows["horizon"].to_numpy() - last
        rates = lee_miller.lee_miller(counts, exposure, ahead.max(), draws, rng)[pooling.places(rows), ahead - 1]
        simulated[places] = rng.poisson(np.minimum(rates * rows[["exposure"]].to_numpy(), LARGEST_MEAN))
    return simulated


def five_year_pooling(edges: Floats, years: float) -> Pooling:
    """Nordpred's age groups and periods, from age groups with these edges and periods of this many years."""
    if years not in (1, nordpred.YEARS):
        raise DataError(f"It needs five-year periods, or single years to pool to them, and these are {years:g} apart.")
    starts = np.arange(edges[0], min(edges[-2], nordpred.OLDEST) + 0.5, nordpred.YEARS)
    if not np.isin(starts, edges).all():
        raise DataError("It needs five-year age groups, or narrower ones that can be pooled to them.")
    if len(starts) < 2 * nordpred.FEWEST_AGES - 1:
        raise DataError(f"It needs {2 * nordpred.FEWEST_AGES - 1} five-year age groups, and there are {len(starts)}.")
    return Pooling(np.append(starts, edges[-1]), round(nordpred.YEARS / years))


def nordpred_counts(past: pd.DataFrame, later: pd.DataFrame, pooling: Pooling) -> Floats:
    """One column of expected counts, which are NaN after the last whole five-year period that it projects."""
    ahead = min(later["horizon"].max() // pooling.periods, len(nordpred.DAMPING))
    if not ahead:
        raise DataError(f"It forecasts five-year periods, so it needs a holdout of at least {nordpred.YEARS} years.")
    expected = np.full((len(later), 1), np.nan)
    for whose, own, places in _groups(past, later):
        cases, exposure = (table[:, -nordpred.LONGEST_BASE :] for table in pooling.tables(own))
        if cases.shape[1] < nordpred.FEWEST_PERIODS:
            raise DataError(
                f"It needs {nordpred.FEWEST_PERIODS * nordpred.YEARS} fitted years{whose}, in whole five-year periods."
            )
        _require_every_age(exposure.min(axis=1) > 0, pooling, f"counts at every age in every five years{whose}")
        rates = nordpred.nordpred(cases, exposure, ahead, nordpred.first_modelled_age(cases))
        places = places[pooling.steps(later.iloc[places]) <= ahead]
        rows = later.iloc[places]
        expected[places, 0] = rates[pooling.places(rows), pooling.steps(rows) - 1] * rows["exposure"].to_numpy()
    return expected


def _groups(past: pd.DataFrame, later: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame, Integers]]:
    """For each group: words that name it in a message, its past, and the places of its later rows."""
    pasts = past.groupby("group").indices
    for name, places in later.groupby("group", sort=False).indices.items():
        if name not in pasts:
            raise DataError(f"The group {name} has no fitted counts.")
        yield f" in the group {name}" if name else "", past.iloc[pasts[name]], np.asarray(places)


def _require_every_age(is_known: Booleans, pooling: Pooling, need: str) -> None:
    if not is_known.all():
        place = int(is_known.argmin())
        raise DataError(f"It needs {need}, and age {age_span(*pooling.edges[place : place + 2])} lacks them.")
