"""Lines, peaks and plateaus in sampled curves."""

import math
from typing import TYPE_CHECKING

import numpy as np

from studio.extraction.estimates import Trace
from studio.extraction.sweep import Array

if TYPE_CHECKING:
    from scipy.interpolate import CubicHermiteSpline

_NORMAL_QUARTILE = 0.6745  # The median size of a standard normal number.

# These come from our trials on measured sweeps.
_KNOWN_TO = 0.2  # A local ideality or swing with a greater relative error is left out.
_LEVEL_QUANTILE = 0.3  # Of the values around the lowest, as resistance and leakage only ever raise them.
_TOLERANCES = ((0.01, 4), (0.02, 3), (0.05, 3), (0.1, 3))  # Of a plateau, with the fewest points for each.


def scatter(y: Array) -> float:
    """The standard deviation of the noise on a smooth curve, from its second differences."""
    if len(y) < 3:
        return 0.0
    return float(np.median(np.abs(np.diff(y, 2)))) / (_NORMAL_QUARTILE * math.sqrt(6))


def line(x: Array, y: Array, sigma: Array | None = None) -> tuple[float, float]:
    """Intercept and slope by least squares. They are numpy's floats, which divide by zero quietly."""
    return weighted_line(x, y, np.full(len(x), 1 / max(len(x), 1)) if sigma is None else weights_of(sigma))


def weights_of(sigma: Array) -> Array:
    """In proportion to 1/sigma², with a sum of one."""
    weights = (sigma.min() / sigma) ** 2
    return np.asarray(weights / weights.sum())


def weighted_line(x: Array, y: Array, weights: Array) -> tuple[float, float]:
    """As `line`, for an iteration whose weights stay the same."""
    centre, level = np.dot(weights, x), np.dot(weights, y)
    distance = x - centre
    slope = (weights * distance) @ (y - level) / (weights @ distance**2)
    return level - slope * centre, slope


def fitted_line(x: Array, y: Array) -> tuple[Array, Array]:
    """Intercept and slope, and the standard errors that the scatter about the line implies."""
    return line_with_errors(x, y, np.zeros(len(x)))


def half_slope(x: Array, y: Array) -> float:
    """The slope over the middle half of the points: the same line through another sound window."""
    trim = min(len(x) // 4, max((len(x) - 3) // 2, 0))
    rows = slice(trim, len(x) - trim)
    return line(x[rows], y[rows])[1]


def line_with_errors(x: Array, y: Array, errors: Array) -> tuple[Array, Array]:
    """Intercept and slope through a few results of equal weight, and their standard errors.

    Each error is the larger of what the scatter about the line implies and what the points' own errors do.
    """
    design = np.column_stack([np.ones(len(x)), x / np.abs(x).max()])
    influence = np.linalg.pinv(design)
    scatter = np.sum((y - design @ influence @ y) ** 2) / max(len(x) - 2, 1)
    variance = np.maximum(scatter * np.sum(influence**2, axis=1), influence**2 @ errors**2)
    scale = np.array([1, 1 / np.abs(x).max()])
    return influence @ y * scale, np.sqrt(variance) * scale


def peak(x: Array, y: Array) -> tuple[float, float] | None:
    """Place and height of the maximum, between the points; None if it is at an end."""
    top = int(np.argmax(y))
    if top in (0, len(y) - 1):
        return None
    before, after = x[top] - x[top - 1], x[top + 1] - x[top]
    rise, fall = (y[top] - y[top - 1]) / before, (y[top + 1] - y[top]) / after
    curvature = (fall - rise) / (before + after)
    shift = -(rise + curvature * before) / (2 * curvature)
    return x[top] + shift, y[top] - curvature * shift**2


def between(trace: Trace, x: float) -> tuple[float, float]:
    """A positive curve and its slope between its points, interpolated in the logarithm."""
    spline = _log_piece(trace, int(np.searchsorted(trace.x, x)))
    y = np.exp(spline(x))
    return y, y * spline(x, 1)


def crossing(trace: Trace, level: float) -> float | None:
    """Where a positive curve last rises through a level."""
    from scipy.optimize import brentq

    rising = np.flatnonzero((trace.y[:-1] <= level) & (trace.y[1:] > level))
    if not len(rising):
        return None
    spline = _log_piece(trace, rising[-1] + 1)
    return float(brentq(lambda x: spline(x) - np.log(level), *spline.x))


def _log_piece(trace: Trace, end: int) -> "CubicHermiteSpline":
    from scipy.interpolate import CubicHermiteSpline  # Slow to load, and most diode methods do without.

    end = min(max(end, 1), len(trace.x) - 1)
    piece = trace.cut(slice(end - 1, end + 1))
    return CubicHermiteSpline(piece.x, np.log(piece.y), piece.slope / piece.y)


def lowest_level(values: Array, errors: Array, current: Array) -> tuple[int, float] | None:
    """The row and level at which a local ideality or swing is surely lowest.

    It is averaged over a decade of current and at least three points, and its spread there counts against it,
    so that a glitch at a change of range or an offset near the floor cannot win.
    """
    rows = np.flatnonzero((values > 0) & (errors < _KNOWN_TO * values))
    if not len(rows):
        return None
    decades, each = np.log10(np.maximum.accumulate(current[rows])), np.arange(len(rows))
    first = np.minimum(np.searchsorted(decades, decades - 0.5), np.clip(each - 1, 0, max(len(rows) - 3, 0)))
    last = np.maximum(np.searchsorted(decades, decades + 0.5, "right"), np.minimum(first + 3, len(rows)))
    last = np.maximum(last, np.minimum(each + 2, len(rows)))

    def averaged(of: Array) -> Array:
        total = np.r_[0, np.cumsum(of[rows])]
        return np.asarray((total[last] - total[first]) / (last - first))

    spread = np.sqrt(np.abs(averaged(values**2) - averaged(values) ** 2))
    best = int(np.argmin(averaged(values + 2 * errors) + 3 * spread))
    near = rows[first[best] : last[best]]
    level = float(np.quantile(values[near], _LEVEL_QUANTILE))
    return int(near[np.argmin(np.abs(values[near] - level))]), level


def stretch(good: np.typing.NDArray[np.bool_], row: int) -> slice:
    """The unbroken run of good rows around one."""
    bad = np.flatnonzero(~good)
    return slice(int(bad[bad < row].max(initial=-1)) + 1, int(bad[bad > row].min(initial=len(good))))


def level_stretch(values: Array, errors: Array, lowest: tuple[int, float], tolerance: float) -> slice:
    """The rows around `lowest_level` that stay within a share of it, give or take their noise."""
    row, level = lowest
    return stretch(
        (np.abs(values - level) <= tolerance * level + 1.5 * errors) & (errors < _KNOWN_TO * values), row
    )


def plateau(values: Array, errors: Array, current: Array, leeway: float) -> slice | None:
    """Where a current is exponential: its local ideality or swing is lowest, and level.

    The tolerance starts at 1 % and grows to 10 % until a decade of current fits. Failing that, a fourfold
    rise will do if the values stay within the factor `leeway`; a power law of order m takes 4^(1/m).
    """
    lowest = lowest_level(values, errors, current)
    if lowest is None:
        return None
    for tolerance, fewest in _TOLERANCES:
        rows = level_stretch(values, errors, lowest, tolerance)
        if rows.stop - rows.start >= fewest and current[rows].max() >= 10 * current[rows].min():
            return rows
    start = min(level_stretch(values, errors, lowest, 0.1).start, lowest[0])
    risen = np.flatnonzero(current[start:] >= 4 * current[start])
    if not len(risen):
        return None
    rows = slice(start, start + int(risen[0]) + 1)
    change = np.max((values - errors)[rows]) / np.min((values + errors)[rows])
    allowed = leeway ** math.log(current[rows.stop - 1] / current[start], 4)
    return rows if 0 < change <= allowed and (errors < _KNOWN_TO * values)[rows].all() else None
