"""Errors that hold when the noise is not the same at every point.

A reading's noise is taken to have a part that is constant and a part in proportion to it:
variance ∝ floor² + reading². Each of a range of floors is tried on the linearised fit, and judged by its
restricted likelihood, which allows for what the fit absorbs. If one is clearly better than the weights in use,
the covariance of the fitted values is (J'J)⁻¹·J'VJ·(J'J)⁻¹, with V the variances that it gives.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from studio.fitting.problem import Index, Problem
from studio.modeling.model import Array

# All from our own trials of coverage, in benchmarks/coverage.py.
_FLOORS = 14
_LEAST_FREEDOM = 6
_WORTH_TRYING = 0.0  # Standard deviations of a score test, which is far cheaper than the likelihoods.
_CLEARLY_BETTER = 2.7  # Twice the gain in log likelihood; chance gives this one time in twenty.
_NOTABLY_LARGER = 1.1  # Errors that would grow this much do so on any gain, since few points prove little.
_SYSTEMATIC = 0.4  # Residuals whose neighbours correlate more are the model's misfit, and no noise.
# Numbers with no unit tell nothing of an instrument, so their fit stays plain least squares unless its errors
# are too small by this factor. Until then a regression from given starts keeps the textbook's errors too,
# as certified values do.
_UNITLESS_LEEWAY = 2.0


@dataclass(frozen=True)
class Scatter:
    """For the `devices` whose noise is unequal: the covariance that allows for it, how many times too
    small the plain errors are, and how many times smaller the right weights would make the true ones."""

    devices: Index
    covariance: Array
    understated: Array
    gain: Array
    overrules: Any  # Which of them may be fitted again with other weights.
    applied: Any  # Which of them take this covariance; the others only get a remark.

    def corrected(self, plain: Array) -> Array:
        plain[self.devices[self.applied]] = self.covariance[self.applied]
        return plain


def _none(size: int) -> Scatter:
    empty, none = np.empty(0), np.empty(0, dtype=bool)
    return Scatter(np.empty(0, dtype=int), np.empty((0, size, size)), empty, empty, none, none)


def _score(squares: Array, shape: Array, used: Any) -> Array:
    """In standard deviations, how strongly the squared residuals rise with `shape`."""
    count = used.sum(-1, keepdims=True)
    shape = np.where(used, shape, 0.0)
    centred = np.where(used, shape - shape.sum(-1, keepdims=True) / count, 0.0)
    relative = squares * count / squares.sum(-1, keepdims=True)
    return np.asarray(np.vecdot(centred, relative) / np.sqrt(2 * np.vecdot(centred, centred) + 1e-12))


def unequal_scatter(
    like: Problem,
    inverse: Array,
    fitted: Array,
    residual: Array,
    weight: Array,
    floor: Array,
    *,
    slopes: Callable[[Index], Array],
    regular: Any,
) -> Scatter:
    """Arrays are (devices, points) in sweep order. `slopes` gives (devices, unknowns, points) for some."""
    settings, size = like.settings, inverse.shape[-1]
    plain = settings.sigma is None and settings.loss == "squares" and not like.smoothers
    single = len(like.outputs) == 1 and like.layout.shared.all()
    if not (plain and single and size and settings.scale in ("auto", "linear")):
        return _none(size)
    used, level = weight > 0, np.abs(fitted)
    # The residual that a unit of noise in the reading makes.
    response = weight / np.where(floor > 0, np.hypot(level, floor), 1.0)
    top = level.max(-1, keepdims=True)
    lowest = np.where(used & (level > 1e-30 * top), level, top).min(-1, keepdims=True)
    additive, squares = np.log(response), residual**2
    proportional = additive + np.log(level + lowest)
    rising = np.maximum(_score(squares, additive, used), _score(squares, proportional, used))
    devices = np.flatnonzero(regular & (rising > _WORTH_TRYING) & (used.sum(-1) >= size + _LEAST_FREEDOM))
    if not devices.size:
        return _none(size)

    floors = 0.1 * lowest[devices] * (100 * top / lowest)[devices] ** np.linspace(0, 1, _FLOORS)
    shapes = response[devices, None] ** 2 * (floors[..., None] ** 2 + level[devices, None] ** 2)
    variances = np.concatenate([np.ones_like(shapes[:, :1]), shapes], axis=1)
    variances = np.where(used[devices, None], variances, 1.0)
    # In units of the plain errors and along their axes, J'J is the unit matrix, and nothing cancels.
    axes = _square_root(inverse[devices])
    found = _most_likely(axes.swapaxes(-1, -2) @ slopes(devices), residual[devices], variances, used[devices])
    evidence, sandwich, least = found
    sandwich, least = (axes @ matrix @ axes.swapaxes(-1, -2) for matrix in (sandwich, least))

    freedom = used[devices].sum(-1) - size
    textbook = inverse[devices].diagonal(0, -2, -1) * (squares[devices].sum(-1) / freedom)[:, None]
    true = sandwich.diagonal(0, -2, -1)
    understated = np.sqrt(true / textbook).max(-1)
    gain = np.sqrt(true / least.diagonal(0, -2, -1)).max(-1)
    has_unit = bool(like.model.quantities[like.outputs[0]].symbol)
    automatic = settings.scale == "auto"
    overrules = automatic & (has_unit | (understated > _UNITLESS_LEEWAY))
    applied = overrules | (automatic and not all(span.name in settings.start for span in like.unknown_ranges))
    keep = (evidence > _CLEARLY_BETTER) | (applied & (evidence > 0) & (understated > _NOTABLY_LARGER))
    keep &= np.isfinite(understated)
    return Scatter(*(part[keep] for part in (devices, sandwich, understated, gain, overrules, applied)))


def _square_root(matrix: Array) -> Array:
    """A, such that A·A' is the positive definite `matrix`."""
    scale = np.sqrt(matrix.diagonal(0, -2, -1))[..., None]
    sizes, directions = np.linalg.eigh(matrix / scale / scale.swapaxes(-1, -2))
    return np.asarray(scale * directions * np.sqrt(np.abs(sizes))[..., None, :])


def _most_likely(slopes: Array, residual: Array, variances: Array, used: Any) -> tuple[Any, Array, Array]:
    """Of `variances` (devices, candidates, points), whose first candidate is the one in use: twice the best's gain in
    log likelihood; the true covariance under the best; and the covariance that its own weights would give."""
    devices, size, _ = slopes.shape
    freedom = (used.sum(-1) - size)[:, None]
    columns = np.concatenate([slopes, residual[:, None]], axis=1)
    products = (columns[:, :, None] * columns[:, None]).reshape(devices, (size + 1) ** 2, -1)
    sums = ((1 / variances) @ products.swapaxes(-1, -2)).reshape(devices, -1, size + 1, size + 1)
    sums = np.where(np.isfinite(sums), sums, 0.0)
    information = np.linalg.slogdet(sums[..., :size, :size])[1]
    log_squares = np.linalg.slogdet(sums)[1] - information  # What the weighted fit would leave.
    deviance = np.log(variances).sum(-1) + information + freedom * log_squares
    # Where the weights span so many decades that the sums lose their digits, the likelihood means nothing.
    sound = log_squares > np.log(1e-11 * sums[..., -1, -1])
    deviance = np.where(sound & np.isfinite(deviance), deviance, np.inf)
    rows, best = np.arange(devices), deviance.argmin(-1)

    variance, chosen = variances[rows, best], sums[rows, best]
    least = np.linalg.pinv(chosen[:, :size, :size], hermitian=True)
    step = least @ chosen[:, :size, size:]
    whitened = (residual - (step * slopes).sum(1)) / np.sqrt(variance)
    squares = np.vecdot(whitened, whitened)
    is_noise = np.vecdot(whitened[:, 1:], whitened[:, :-1]) < _SYSTEMATIC * squares
    scale = (squares / freedom[:, 0])[:, None, None]
    sandwich = (slopes * variance[:, None]) @ slopes.swapaxes(-1, -2)
    return np.where(is_noise, deviance[:, 0] - deviance[rows, best], 0.0), scale * sandwich, scale * least
