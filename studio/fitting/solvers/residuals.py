"""Residuals and losses, written once for numpy and JAX."""

from typing import Any

import numpy as np

from studio.modeling.backend import Backend

# In standard deviations: each keeps 95 % of least squares' efficiency on normal noise.
LOSS_WIDTHS = {"squares": 1.0, "huber": 1.345, "soft_l1": 1.287, "cauchy": 2.385}


def transformed(value: Any, floor: Any, backend: Any) -> tuple[Any, Any]:
    """asinh(value/floor) and its slope; or, where `floor` is 0, the value itself and 1.

    Far above the floor this is the logarithm. Unlike that, it is finite at zero and below.
    """
    xp = backend.xp
    length = xp.sqrt(value**2 + floor**2)
    compressed = xp.sign(value) * backend.log((xp.abs(value) + length) / floor)
    return xp.where(floor > 0, compressed, value), xp.where(floor > 0, 1 / length, 1.0)


def residuals_and_slopes(layers: Any, target: Any, weight: Any, floor: Any) -> tuple[Any, Any]:
    """From the model's values and derivatives (1 + P, ...), weighted residuals and their derivatives."""
    shaped, rate = transformed(layers[0], floor, Backend())
    slopes = layers[1:] * (weight * rate)
    return np.where(weight > 0, weight * (shaped - target), 0.0), np.where(np.isfinite(slopes), slopes, 0.0)


def loss(name: str, residual: Any, xp: Any) -> tuple[Any, Any, Any]:
    """Each residual's cost, its weight in a reweighted step, and the cost's curvature (1 for squares)."""
    if name == "squares":
        return residual**2, 1.0, 1.0
    width = LOSS_WIDTHS[name]
    z = (residual / width) ** 2
    if name == "huber":
        size = xp.sqrt(xp.maximum(z, 1.0))
        return width**2 * xp.where(z > 1, 2 * size - 1, z), 1 / size, xp.where(z > 1, 0.0, 1.0)
    if name == "soft_l1":
        size = xp.sqrt(1 + z)
        return width**2 * 2 * z / (size + 1), 1 / size, size**-3
    return width**2 * xp.log1p(z), 1 / (1 + z), (1 - z) / (1 + z) ** 2
