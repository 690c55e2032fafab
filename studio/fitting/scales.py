"""Choose how residuals are measured. Arrays are (devices, points), with NaN for a point not in use."""

import numpy as np
from numpy.typing import NDArray

from studio.modeling.model import Array

Mask = NDArray[np.bool_]

# Currents and noise densities are read on automatic ranges, so their noise is mostly relative.
DECADES_FOR_RANGED = 2.0
DECADES_FOR_OTHERS = 4.5
FEWEST_FOR_A_FLOOR = 8  # points
_MOST_STRAYS = 3  # More readings of the other sign, in a smooth run, are a signal that crosses zero.


def _quantile(values: Array, share: float) -> Array:
    """Along the points, ignoring NaN; much faster than nanquantile, and NaN for an empty row."""
    ordered = np.sort(values, axis=-1)
    place = (share * np.maximum(np.count_nonzero(ordered == ordered, axis=-1) - 1, 0) + 0.5).astype(int)
    return np.asarray(ordered[np.arange(len(ordered)), place][:, None])


def _largest(values: Array) -> Array:
    return np.asarray(np.fmax.reduce(values, axis=-1, keepdims=True))


def decades(y: Array) -> Array:
    """How many decades lie between the smallest tenth of the magnitudes and the largest."""
    size = np.where(y == 0, np.nan, np.abs(y))
    return np.asarray(np.fmax(np.log10(_largest(size) / _quantile(size, 0.1)), 0.0)[:, 0])


def other_sign(y: Array) -> Mask:
    """Points whose sign is not that of the largest reading."""
    return np.where(_largest(y) >= _largest(-y), y < 0, y > 0)


def logarithm_floor(y: Array) -> Array:
    """A floor so far below the data that asinh(y/floor) is the logarithm to the last bit."""
    return np.asarray(np.maximum(1e-9 * np.fmin.reduce(np.abs(y), axis=-1, keepdims=True), 1e-150))


def noise_floor(y: Array) -> Array:
    """The level below which residuals should be absolute, not relative, for points in sweep order.

    It shows where the smallest readings turn back, or a few of them have the other sign. Dividing their
    noise by the relative noise of the large readings gives every point about the same scatter.
    """
    size = np.where(y == 0, np.nan, np.abs(y))
    # With no floor in sight: just low enough to be a logarithm, and to tame a reading at 0 V.
    smallest = np.sort(size, axis=-1)[:, :2]
    floor = np.asarray(0.1 * _largest(smallest))
    if y.shape[-1] < FEWEST_FOR_A_FLOOR:
        return floor
    steps = np.diff(y)
    bend = np.abs(np.diff(steps))
    level = np.maximum(np.maximum(np.abs(y[:, :-2]), np.abs(y[:, 1:-1])), np.abs(y[:, 2:]))
    low = level <= np.minimum(30 * _quantile(size, 0.1), 0.03 * _largest(size))
    stray = other_sign(y)
    stray &= stray.sum(-1, keepdims=True) <= _MOST_STRAYS
    turning = ((steps[:, 1:] * steps[:, :-1] <= 0) | stray[:, :-2] | stray[:, 2:]) & (bend > 0) & low
    rows = np.flatnonzero(turning.any(-1))
    if rows.size:
        noise = _quantile(np.where(turning, bend, np.nan)[rows], 0.5) / 2.2
        turns = np.where(turning, level, np.nan)[rows]
        plateau = _quantile(turns, 0.5)
        high = np.log(np.where(size[rows] > 100 * noise, size[rows], np.nan))
        relative = np.nan_to_num(_quantile(np.abs(np.diff(high, 3)), 0.5) / 3.0)
        wanted = np.maximum(noise / np.clip(relative, 0.01, 0.2), 10 * plateau)
        # In a dense sweep, noise in proportion to the reading is enough to turn it, at every level alike.
        spread_out = _quantile(turns, 0.75) > 3 * _quantile(turns, 0.25)
        proportional = spread_out & (_largest(bend[rows] / turns) < 15 * relative)
        floor[rows] = np.where(proportional, floor[rows], np.minimum(wanted, 0.1 * _largest(size[rows])))
    return floor
