"""Scores of predictive draws against observations. Draws have a row for each cell; a lower score is better."""

import numpy as np
import pandas as pd

from inlapy.support.arrays import Floats

PIT_BINS = 10
QUANTILES = {"q025": 0.025, "q10": 0.1, "q50": 0.5, "q90": 0.9, "q975": 0.975}
QUANTITY_SCORES = ("observed", *QUANTILES, "error", "bias", "crps", "covered_80", "covered_95")


def quantile(ordered: Floats, probability: float) -> Floats:
    """One of the draws, which are sorted along the last axis, so that a count's interval ends on counts."""
    return ordered[..., int(probability * ordered.shape[-1])]


def of_quantity(draws: Floats, observed: float) -> dict[str, float]:
    """`bias` is the median minus the observation, and `error` its size. A single draw has no interval and no CRPS."""
    ordered = np.sort(draws)
    bias = float(quantile(ordered, 0.5) - observed)
    point = {"observed": observed, "q50": float(quantile(ordered, 0.5)), "error": abs(bias), "bias": bias}
    if len(draws) == 1:
        return point
    limits = {name: float(quantile(ordered, probability)) for name, probability in QUANTILES.items()}
    covered = {
        "covered_80": float(limits["q10"] <= observed <= limits["q90"]),
        "covered_95": float(limits["q025"] <= observed <= limits["q975"]),
    }
    return point | limits | covered | {"crps": float(crps(ordered[None], np.array([observed]))[0])}


def crps(ordered: Floats, observed: Floats) -> Floats:
    """E|X - y| - E|X - X'| / 2 under the sorted draws (Gneiting and Raftery, 2007)."""
    count = ordered.shape[1]
    half_spread = ordered @ (2 * np.arange(1, count + 1) - count - 1) / count**2
    return np.abs(ordered - observed[:, None]).mean(axis=1) - half_spread


def dawid_sebastiani(mean: Floats, sd: Floats, observed: Floats) -> Floats:
    """((y - mean) / sd)^2 + 2 log sd."""
    return ((observed - mean) / sd) ** 2 + 2 * np.log(sd)


def pit_bounds(draws: Floats, observed: Floats) -> tuple[Floats, Floats]:
    """P(X < y) and P(X <= y). For counts, the probability integral transform is uniform between the two."""
    return (draws < observed[:, None]).mean(axis=1), (draws <= observed[:, None]).mean(axis=1)


def pit_histogram(low: Floats, high: Floats) -> pd.DataFrame:
    """Each cell spreads its weight evenly between its bounds (Czado, Gneiting and Held, 2009), so nothing is random."""
    edges = np.arange(PIT_BINS + 1) / PIT_BINS
    inner, lengths = edges[1:-1, None], high - low
    spread = np.clip((inner - low) / np.where(lengths > 0, lengths, 1), 0, 1)
    below = np.where(lengths > 0, spread, low < inner).mean(axis=1)
    return pd.DataFrame({"low": edges[:-1], "high": edges[1:], "share": np.diff(below, prepend=0, append=1)})
