"""R-hat, effective sample sizes and Monte Carlo error for thousands of quantities at once.

The definitions are those of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021, "Rank-normalization, folding, and
localization"), and the numbers equal ArviZ's. Inside this module arrays are shaped (quantities, chains, draws).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from inlapy.support.arrays import Booleans, Floats

# Each half of a chain needs two draws to have a variance.
MIN_DRAWS = 4
# The tail ESS is the lesser of those of the indicators of lying below these quantiles.
TAILS = (0.05, 0.95)
# A rank r among n has the normal score of (r - offset) / (n + 1 - 2 offset), with Blom's offset.
RANK_OFFSET = 0.375
# Values handled at a time: few enough to stay in the processor's cache.
CHUNK_VALUES = 2**16
# A quantity whose range is below this share of its size varies by rounding alone.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Convergence:
    """One entry a quantity, never NaN, so that a comparison with a limit cannot pass by accident.

    A `constant` quantity has R-hat 1, no error and every draw effective; if it should vary, the sampler is stuck.
    One with a draw that is not finite has infinite R-hat and error, and no effective draws.
    """

    rhat: Floats
    bulk_ess: Floats
    tail_ess: Floats
    mcse: Floats
    constant: Booleans

    @property
    def max_rhat(self) -> float:
        return float(self.rhat.max())

    @property
    def min_ess(self) -> float:
        return float(min(self.bulk_ess.min(), self.tail_ess.min()))


def diagnose(draws: Floats) -> Convergence:
    """Diagnose draws shaped (chains, draws, quantities). `mcse` is the standard error of the mean."""
    chains, length, _ = draws.shape
    if length < MIN_DRAWS:
        raise ValueError(f"Convergence diagnostics need at least {MIN_DRAWS} draws a chain, not {length}.")
    size = 2 * chains * (length // 2)
    # Ties share their average rank, so the ranks go in halves.
    ranks = np.arange(2, 2 * size + 1) / 2
    scores = ndtri((ranks - RANK_OFFSET) / (size + 1 - 2 * RANK_OFFSET))
    low = draws.min(axis=(0, 1))
    high = draws.max(axis=(0, 1))
    finite = np.isfinite(low) & np.isfinite(high)
    constant = finite & np.isclose(low, high, rtol=ROUNDING, atol=0)
    # A row for each of R-hat, the bulk ESS, the tail ESS and the error.
    results = np.where(constant, np.array([[1], [size], [size], [0.0]]), np.array([[np.inf], [0], [0], [np.inf]]))
    varying = np.flatnonzero(finite & ~constant)
    width = max(1, CHUNK_VALUES // size)
    for start in range(0, len(varying), width):
        chunk = varying[start : start + width]
        results[:, chunk] = _diagnose_chunk(np.ascontiguousarray(draws[:, :, chunk].transpose(2, 0, 1), float), scores)
    rhat, bulk_ess, tail_ess, mcse = results
    return Convergence(rhat, bulk_ess, tail_ess, mcse, constant)


def _diagnose_chunk(draws: Floats, scores: Floats) -> tuple[Floats, ...]:
    half = draws.shape[2] // 2
    split = np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)
    pooled = np.sort(draws.reshape(len(draws), -1))
    bulk, folded = (values.reshape(split.shape) for values in _normalise(split.reshape(len(split), -1), scores))
    tails = [_ess((split <= _quantile(pooled, share)[:, None, None]).astype(float)) for share in TAILS]
    mcse = pooled.std(axis=1, ddof=1) / np.sqrt(_ess(split))
    return np.maximum(_rhat(bulk), _rhat(folded)), _ess(bulk), np.minimum(*tails), mcse


def _quantile(ordered: Floats, share: float) -> Floats:
    below, fraction = divmod(share * (ordered.shape[1] - 1), 1)
    return ordered[:, int(below)] + fraction * (ordered[:, int(below) + 1] - ordered[:, int(below)])


def _normalise(values: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """The normal scores of each row's ranks, and of the ranks of its distances from the median."""
    size = values.shape[1]
    row_starts = size * np.arange(len(values))[:, None]
    order = np.argsort(values) + row_starts
    ordered = values.take(order)
    distances = np.abs(ordered - (ordered[:, size // 2 - 1, None] + ordered[:, size // 2, None]) / 2)
    # The distances fall and then rise, and the stable sort merges such runs in linear time.
    refold = np.argsort(distances, kind="stable") + row_starts
    bulk = np.empty(values.size)
    folded = np.empty(values.size)
    bulk[order] = _tied_scores(ordered, scores)
    folded[order.take(refold)] = _tied_scores(distances.take(refold), scores)
    return bulk, folded


def _tied_scores(ordered: Floats, scores: Floats) -> Floats:
    """Scores for sorted rows, where a run of equal values takes that of its middle."""
    opens_run = np.ones(ordered.shape, dtype=bool)
    opens_run[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(opens_run)
    lengths = np.diff(starts, append=ordered.size)
    places = np.broadcast_to(np.arange(ordered.shape[1]), ordered.shape)[opens_run]
    return np.repeat(scores[2 * places + lengths - 1], lengths).reshape(ordered.shape)


def _rhat(split: Floats) -> Floats:
    """sqrt((n - 1) / n + variance of the chains' means / mean of their variances)."""
    length = split.shape[2]
    between = split.mean(axis=2).var(axis=1, ddof=1)
    within = split.var(axis=2, ddof=1).mean(axis=1)
    ratio = np.divide(between, within, out=np.where(between > 0, np.inf, 0.0), where=within > 0)
    return np.sqrt((length - 1) / length + ratio)


def _ess(split: Floats) -> Floats:
    """draws / (1 + 2 sum of autocorrelations), the sum cut by Geyer's initial monotone sequence of pairs."""
    from scipy.fft import irfft, next_fast_len, rfft

    _, chains, length = split.shape
    means = split.mean(axis=2)
    padded = next_fast_len(2 * length, real=True)
    spectrum = rfft(split - means[:, :, None], padded).view(float)
    power = np.einsum("qcf,qcf->qf", spectrum, spectrum)
    covariance = irfft(power[:, ::2] + power[:, 1::2], padded)[:, :length] / (chains * length)
    variance = covariance[:, 0] + means.var(axis=1, ddof=1)
    varies = variance > 0
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / np.where(varies, variance, 1)[:, None]
    correlation[:, 0] = 1
    lags = 2 * max(1, (length - 1) // 2)
    pairs = correlation[:, 0:lags:2] + correlation[:, 1:lags:2]
    kept = np.logical_and.accumulate(pairs[:, :-1] > 0, axis=1)
    total = (np.minimum.accumulate(pairs[:, :-1], axis=1) * kept).sum(axis=1)
    # The even lag of the first pair left out steadies the estimate for antithetic chains.
    rows = np.arange(len(split))
    cut = kept.sum(axis=1)
    even = correlation[rows, 2 * cut]
    time = 2 * total - 1 + np.where(pairs[rows, cut] >= 0, even, np.maximum(even, 0))
    size = chains * length
    return np.where(varies, size / np.maximum(time, 1 / np.log10(size)), size)
