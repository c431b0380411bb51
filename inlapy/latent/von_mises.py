"""The normaliser of the von Mises-Fisher density exp(kappa (mu'x - 1)) on the unit sphere in n dimensions."""

import math

from scipy.special import hyp0f1, ive

# SciPy's Bessel function stops here, where its expansion is exact to rounding.
LARGE = 1e9


def log_integral(kappa: float, size: int) -> tuple[float, float]:
    """The log of (2 pi)^(n/2) I_(n/2-1)(kappa) kappa^(1-n/2) e^-kappa, and its derivative (Mardia and Jupp, 2000)."""
    half = size / 2
    if kappa > LARGE:
        excess = (size - 1) * (size - 3) / (8 * kappa)
        return (half - 0.5) * math.log(2 * math.pi / kappa) - excess, (0.5 - half + excess) / kappa
    bessel, following = float(ive(half - 1, kappa)), float(ive(half, kappa))
    if following > 1e-280:
        return half * math.log(2 * math.pi / kappa) + math.log(kappa * bessel), following / bessel - 1
    series, following = float(hyp0f1(half, kappa**2 / 4)), float(hyp0f1(half + 1, kappa**2 / 4))
    area = math.log(2) + half * math.log(math.pi) - math.lgamma(half)
    return area + math.log(series) - kappa, kappa / size * following / series - 1
