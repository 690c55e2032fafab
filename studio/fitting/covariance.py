"""Standard errors from J'J, and which parameters they cannot vouch for. Leading axes are devices."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from studio.fitting.scales import Mask
from studio.fitting.solvers.records import CONVERGED, STALLED, Outcome
from studio.fitting.space import Range
from studio.modeling.model import Array

# J'J with a unit diagonal is good to about 1e-15; a direction flatter than this is not determined.
_FLAT = 2e-14
_DELICATE = 1e-10  # Below this, J'J has lost so many digits that J itself is decomposed.
_FLAT_SLOPES = 1e-22  # The same as _FLAT for that, which works on the square root.
_INVOLVED = 1e-7


@dataclass(frozen=True)
class Inverse:
    """The inverse of J'J within the directions that the data determine.

    `flat` projects onto the others, in units of `scale`, in which J'J has a unit diagonal.
    """

    matrix: Array
    flat: Array
    scale: Array
    idle: Mask  # no influence at all
    delicate: Mask

    @cached_property
    def undetermined(self) -> Mask:
        return np.asarray(self.flat.diagonal(0, -2, -1) > _INVOLVED)

    @cached_property
    def rank(self) -> Any:
        return (self.flat.shape[-1] + 0.5 - self.flat.trace(0, -2, -1)).astype(int)

    def of_devices(self, which: Any) -> "Inverse":
        """Indexed along the devices; None makes a batch of one."""
        parts = (self.matrix, self.flat, self.scale, self.idle, self.delicate)
        return Inverse(*(np.asarray(part)[which] for part in parts))

    def errors(self, covariance: Array) -> Array:
        variances = covariance.diagonal(0, -2, -1)
        return np.where(self.undetermined | np.isnan(variances), np.inf, np.sqrt(np.abs(variances)))

    def spread(self, gradient: Array, covariance: Array, slots: Any = slice(None)) -> Array:
        """The standard errors of quantities with `gradient` (..., quantities, unknowns at `slots`)."""

        def form(matrix: Array, vectors: Array) -> Array:
            return np.asarray(
                np.einsum("...qi,...ij,...qj->...q", vectors, matrix[..., slots, :][..., slots], vectors)
            )

        scaled = gradient * self.scale[..., None, slots]
        open_ended = form(self.flat, scaled) > _INVOLVED * (scaled**2).sum(-1)
        return np.where(open_ended, np.inf, np.sqrt(np.maximum(form(covariance, gradient), 0)))


def invert(information: Array) -> Inverse:
    diagonal = information.diagonal(0, -2, -1)
    idle = ~((diagonal > 1e-290) & (diagonal < np.inf))
    scale = 1 / np.sqrt(np.where(idle, 1.0, diagonal))
    outer = scale[..., None] * scale[..., None, :]
    unit = np.where(idle[..., None] | idle[..., None, :], 0.0, information * outer)
    curvatures, directions = np.linalg.eigh(np.where(np.isfinite(unit), unit, 0.0))
    return _inverse(curvatures, directions, scale, idle, _FLAT)


def invert_slopes(slopes: Array) -> Inverse:
    """From J (unknowns, points) of one device, with twice the digits: a line against Unix time needs them."""
    size = np.linalg.norm(slopes, axis=-1)
    idle = ~((size > 1e-145) & (size < np.inf))
    scale = 1 / np.where(idle, 1.0, size)
    directions, singular, _ = np.linalg.svd(np.where(idle[:, None], 0.0, slopes * scale[:, None]), False)
    return _inverse(singular[::-1] ** 2, directions[:, ::-1], scale, idle, _FLAT_SLOPES)


def _inverse(curvatures: Array, directions: Array, scale: Array, idle: Mask, least: float) -> Inverse:
    """`curvatures` are in rising order."""
    flat = curvatures <= least * np.maximum(curvatures[..., -1:], 1)
    outer = scale[..., None] * scale[..., None, :]

    def combine(weights: Array) -> Array:
        return np.asarray((directions * weights[..., None, :]) @ directions.swapaxes(-1, -2))

    return Inverse(
        combine(np.where(flat, 0.0, 1 / np.where(flat, 1.0, curvatures))) * outer,
        combine(flat.astype(float)),
        scale,
        idle,
        delicate=(curvatures < _DELICATE).sum(-1) > idle.sum(-1),
    )


def has_converged(outcome: Outcome, freedom: Any, rounding: Any) -> Mask:
    """At a minimum: by the solver's own test, or because what is left to gain is far within the errors.

    Where Newton's step misleads, at a corner of the model or in a flat valley, the gradient decides.
    """
    variance = outcome.cost / np.maximum(freedom, 1)
    slight = np.where(outcome.status == STALLED, 0.25, 1e-6) * variance
    near = (
        (outcome.remaining <= 1e-3 * variance)
        | (outcome.steepest <= slight)
        | (outcome.cost <= 1e6 * rounding)
    )
    return np.asarray(np.isfinite(outcome.cost) & ((outcome.status == CONVERGED) | near))


class Doubts:
    """Which parameters are in doubt, and why. Each attribute is a mask like `p`.

    low, high: on that bound, or within two errors of it.
    vanishing: low, where the bound is zero: the effect may well be absent.
    stuck: right on any other bound.
    weak: a magnitude whose error exceeds it, or any value whose error exceeds its likely range.
    """

    def __init__(self, p: Array, error: Array, ranges: Sequence[Range]) -> None:
        rows = [(r.lower, r.upper, r.logarithmic, r.reach if r.likely else np.inf) for r in ranges]
        lower, upper, logarithmic, usual = np.array(rows).reshape(-1, 4).T
        by_factor, size = logarithmic * (lower > 0) > 0, np.abs(p)
        gaps = np.where(by_factor, p * np.log([p / lower, upper / p]), [p - lower, upper - p])
        # An error as wide as the range says nothing about either end.
        telling = (2 * error < gaps.max(0)) & ~(by_factor & (error > p))
        touching = (gaps <= 1e-9 * size) & (gaps < np.inf)
        self.low, self.high = touching | (telling & (gaps <= 2 * error))
        self.vanishing = self.low & (lower == 0) & (error < np.inf)
        self.stuck = touching.any(0) & ~(self.low & (lower == 0))
        signed = np.minimum((upper - lower) / 4, np.maximum(size, usual))
        self.weak = (
            ~((error <= np.where((logarithmic > 0) | (lower > 0), size, signed)) & (error < np.inf))
            & ~self.vanishing
        )


def explained(squares: Any, target: Array, weight: Array) -> Array:
    """The share of the data's variation that a fit accounts for; arrays are (..., outputs, points)."""
    weighted = weight * target
    mean = np.vecdot(weight, weighted) / np.maximum(np.vecdot(weight, weight), 1e-300)
    centred = weighted - weight * mean[..., None]
    variation = np.maximum(np.vecdot(centred, centred), 1e-20 * np.vecdot(weighted, weighted)).sum(-1)
    return np.asarray(1 - squares / (variation + 1e-300))


def rounding(target: Array, weight: Array) -> Array:
    """The sum of squares that rounding alone leaves; arrays are (..., outputs, points)."""
    weighted = target * weight
    return np.asarray(4e-16**2 * np.vecdot(weighted, weighted).sum(-1))
