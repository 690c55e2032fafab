"""How the lines of a measured spectrum scatter, what that does to their logarithms, and which are spikes.

A line that is the mean of K periodograms is its true value times Gamma(K)/K. Its logarithm is then low by
ln K − ψ(K), which is 44 % for one periodogram and 12 % for four, and has the variance ψ′(K).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, median_filter
from scipy.special import digamma, gammainccinv, polygamma

from studio.extraction.sweep import Array

Mask = NDArray[np.bool_]
FEWEST_LINES = 12  # With fewer, scatter cannot be told from shape.
_SMOOTH = 1e6  # The averages of a spectrum without scatter: 0.1 % a line.


def log_bias(averages: Any) -> Any:
    """The mean of ln(measured/true)."""
    return digamma(averages) - np.log(averages)


@dataclass(frozen=True)
class Scatter:
    """`overlap` neighbouring lines count as one, as a window correlates them.

    Scatter that is `symmetric` in the logarithm is not a periodogram's, and biases nothing.
    """

    averages: float = _SMOOTH
    overlap: float = 1.0
    symmetric: bool = False

    @classmethod
    def of(cls, f: Array, density: Array) -> "Scatter":
        """As the lines themselves show it."""
        far, near = (roughness(f, density, lag) for lag in (2, 1))
        if len(far) < FEWEST_LINES - 4:
            return cls()
        variance = max(float(np.mean(far**2)), 1 / _SMOOTH)
        correlation = 0.75 * (1 - float(np.mean(near**2)) / variance)
        correlated = correlation > 2 / math.sqrt(len(far))
        # Within 1 % of the inverse of ψ′ for K ≥ 1.
        averages = max(1 / variance + 0.5 - variance / (12 + 2 * variance), 1.0)
        return cls(averages, 1 + 2 * min(correlation, 0.5) if correlated else 1.0)


def roughness(f: Array, density: Array, lag: int = 2) -> Array:
    """Each logarithm's distance from the chord of its neighbours, scaled to one line's scatter, less outliers."""
    x, y = np.log(f[density > 0]), np.log(density[density > 0])
    if len(x) <= 2 * lag:
        return np.empty(0)
    before, here, after = slice(0, -2 * lag), slice(lag, -lag), slice(2 * lag, None)
    share = (x[here] - x[before]) / (x[after] - x[before])
    distance = y[here] - (1 - share) * y[before] - share * y[after]
    distance /= np.sqrt(1 + share**2 + (1 - share) ** 2)
    return np.asarray(distance[np.abs(distance) <= 7 * np.median(np.abs(distance))])


def is_symmetric(distances: Array) -> bool:
    """Whether pooled `roughness` clearly lacks the long lower tail of a periodogram's logarithm."""
    spread = float(np.std(distances)) if len(distances) > FEWEST_LINES else 0.0
    if spread < 0.05:
        return False
    skewness, expected = float(np.mean((distances - distances.mean()) ** 3)) / spread**3, -0.4 * spread
    return skewness > max(expected / 3, expected + 3 * (1 + spread / 2) * math.sqrt(6 / len(distances)))


def binned_logarithms(f: Array, density: Array, scatter: Scatter) -> tuple[Array, Array, Array]:
    """ln f, unbiased ln S and its standard error, in 50 bins a decade.

    Few averages get wider bins, down to 10 a decade, as the logarithm of a mean is better than a mean of logarithms.
    """
    per_decade = 50 if scatter.symmetric else np.clip(round(6 * scatter.averages), 10, 50)
    if scatter.symmetric:
        f, density = f[density > 0], density[density > 0]
    _, bins, counts = np.unique(
        np.floor(per_decade * np.log10(f) + 0.25), return_inverse=True, return_counts=True
    )
    independent = scatter.averages * counts / (1 + (scatter.overlap - 1) * (1 - 1 / counts))
    if scatter.symmetric:
        levels = np.bincount(bins, np.log(density)) / counts
    else:
        means = np.bincount(bins, density) / counts
        levels = np.log(np.where(means > 0, means, np.nan)) - log_bias(independent)
    # Neighbouring bins are correlated too, so errors allow for the whole overlap.
    errors = np.sqrt(polygamma(1, independent) * independent * scatter.overlap / (scatter.averages * counts))
    good = np.isfinite(levels)
    return (np.bincount(bins, np.log(f)) / counts)[good], levels[good], errors[good]


def spikes(f: Array, density: Array) -> Mask:
    """Narrow peaks that the scatter cannot explain, with their skirts."""
    if len(f) < FEWEST_LINES:
        return np.zeros(len(f), dtype=bool)
    averages = Scatter.of(f, density).averages
    # At the ends, one mode follows a steep slope and the other is not ruled by the last line.
    around = np.maximum(
        *(median_filter(density, 21 if len(f) > 100 else 9, mode=mode) for mode in ("nearest", "mirror"))
    )
    ratio = np.where(around > 0, density / np.where(around > 0, around, 1), 0)

    def beyond(chance: float, least: float) -> Mask:
        # Fewer averages than were found, as the running median has its own scatter.
        limit, median = gammainccinv(0.7 * averages, [chance, 0.5])
        return np.asarray(ratio > max(limit / median, least))

    peaks = beyond(0.01 / len(f), 1.5)
    if (mains := mains_frequency(f, peaks)) is not None:
        peaks |= harmonics(f, mains) & beyond(0.01, 1.2)
    return np.asarray(binary_dilation(peaks, iterations=4, mask=peaks | beyond(0.03, 1.1)))


def harmonics(f: Array, mains: float) -> Mask:
    """The lines next to multiples of a frequency, where they lie close enough to leave others between."""
    spacing = np.gradient(f) if len(f) > 1 else np.zeros(len(f))
    order = np.maximum(np.round(f / mains), 1)
    reach = np.maximum(spacing, 0.002 * np.minimum(order, 20) * mains)  # The mains drift by about 0.2 %.
    return np.asarray((np.abs(f - order * mains) <= reach) & (spacing <= mains / 4))


def mains_frequency(f: Array, peaks: Mask) -> float | None:
    """50 or 60 Hz, if its multiples explain at least half of the peaks up to 1 kHz."""
    low = peaks & (f < 1000)
    explained = {mains: np.count_nonzero(harmonics(f, mains) & low) for mains in (50.0, 60.0)}
    best = max(explained, key=explained.__getitem__)
    return best if explained[best] >= max(low.sum() / 2, 1) else None
