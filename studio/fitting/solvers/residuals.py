"""Residuals and losses, written once for numpy and JAX."""

from typing import Any

import numpy as np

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


def shaped(value: Any, floor: Any) -> Any:
    """`transformed` without its slope, for numpy, whose own asinh is faster."""
    if floor.all():
        return np.arcsinh(value / floor)
    return np.where(floor > 0, np.arcsinh(value / floor), value) if floor.any() else value


def slope_of_shape(value: Any, floor: Any) -> Any:
    return np.where(floor > 0, 1 / np.sqrt(value**2 + floor**2), 1.0)


def residuals(value: Any, target: Any, weight: Any, floor: Any) -> Any:
    return np.where(weight > 0, weight * (shaped(value, floor) - target), 0.0)


def residuals_and_slopes(layers: Any, target: Any, weight: Any, floor: Any) -> tuple[Any, Any]:
    """From the model's values and derivatives (1 + P, ...), weighted residuals and their derivatives."""
    slopes = layers[1:] * (weight * slope_of_shape(layers[0], floor))
    return residuals(layers[0], target, weight, floor), np.where(np.isfinite(slopes), slopes, 0.0)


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
