"""Fits of large models, and of those that JAX cannot trace.

The model gives values and the derivatives by the free parameters only. Sums and steps are taken in
numpy, so nothing that is compiled grows with the number of parameters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from studio.fitting.solvers.levenberg import minimise_stepwise
from studio.fitting.solvers.records import VERDICT_COLUMNS, Limits, Points
from studio.fitting.solvers.residuals import loss, residuals_and_slopes
from studio.modeling.model import Array, Model, Rows

_MOST_NUMBERS = 4_000_000  # in the Jacobians of the jobs that step together: 32 MB


class Pull(NamedTuple):
    """A further residual for each free parameter: `stiffness` times its distance from `centre`.

    One that moves `by_factor` counts a halving as far as a doubling.
    """

    centre: Array
    stiffness: Array
    by_factor: Any

    def linearised(self, p: Array) -> tuple[Array, Array]:
        """The residuals at `p` (..., free parameters), and their slopes."""
        with np.errstate(all="ignore"):
            distance = np.where(self.by_factor, self.centre * np.log(p / self.centre), p - self.centre)
            return self.stiffness * distance, self.stiffness * np.where(self.by_factor, self.centre / p, 1.0)

    def added_to(self, p: Array, cost: Array, gradient: Array, hessian: Array) -> tuple[Array, Array, Array]:
        """With jobs along the last axis."""
        residual, slope = (part.T for part in self.linearised(p.T))
        curvature = np.eye(len(p))[..., None] * slope**2
        return cost + (residual**2).sum(0), gradient + residual * slope, hessian + curvature


def compute_used(model: Model, outputs: Sequence[str], given: Rows, by: Sequence[str], used: Any) -> Array:
    """`Model.compute` where `used` (outputs, points), and NaN elsewhere.

    So a few capacitances beside thousands of currents are not worked out at every point.
    """
    if model.traceable or used.all():
        return np.broadcast_to(model.compute(outputs, given, by), (1 + len(by), *used.shape))
    layers = np.full((1 + len(by), *used.shape), np.nan)
    for mask in np.unique(used[used.any(1)], axis=0):
        alike = np.flatnonzero((used == mask).all(1))
        found = model.compute(
            [outputs[k] for k in alike.tolist()], [row[mask] if np.ndim(row) else row for row in given], by
        )
        layers[:, alike[:, None], np.flatnonzero(mask)] = found
    return layers


@dataclass(frozen=True)
class Stepwise:
    """A job's vector holds all parameters; or, with `curves`, the unknowns of a joint fit.

    `curves` is then each point's curve, and the curves' slots and fixed values, as JointOptimiser has them.
    """

    model: Model
    outputs: tuple[str, ...]
    points: Points
    limits: Limits
    loss: str
    pull: Pull | None = None
    curves: tuple[Any, Any, Array] | None = None

    def improve(self, starts: Array, owner: Any, enough: Array, steps: int, tolerance: float) -> Array:
        """A row for each of `starts` (jobs, M), fitted to the data set that `owner` names."""
        free = self.limits.free > 0
        size = int(free.sum())
        limits = Limits(*(row[free, None] for row in self.limits))
        together = max(_MOST_NUMBERS // ((size + 1) * max(self.points.target[0].size, size)), 1)
        parts = []
        for first in range(0, len(starts), together):
            jobs = slice(first, first + together)

            def normal(job: Any, p: Array, first: int = first) -> tuple[Array, Array, Array]:
                vectors = starts[first + job]
                vectors[:, free] = p.T
                sums = self._joint(vectors) if self.curves else self._separate(vectors, owner[first + job])
                return self.pull.added_to(p, *sums) if self.pull else sums

            rows = minimise_stepwise(normal, starts[jobs][:, free], enough[jobs], limits, steps, tolerance)
            verdicts, moved, hessians = np.split(rows, [VERDICT_COLUMNS, VERDICT_COLUMNS + size], axis=1)
            vectors = starts[jobs].copy()
            vectors[:, free] = moved
            parts.append(
                np.hstack([verdicts, vectors, hessians] if self.curves is None else [verdicts, vectors])
            )
        return np.concatenate(parts)

    def _weighted(self, parameters: list[Any], by: list[str], owner: Any) -> tuple[Array, Array, Array]:
        """Cost (jobs,), residuals (jobs, outputs, points) and slopes (jobs, by, outputs, points).

        The last two carry the weights of a robust loss.
        """
        inputs, target, weight, floor = (part[owner] for part in self.points)
        jobs, outputs, count = target.shape
        given = [*inputs.swapaxes(0, 1).reshape(-1, jobs * count), *parameters]
        layers = compute_used(
            self.model, self.outputs, given, by, weight.swapaxes(0, 1).reshape(outputs, -1) > 0
        )
        layers = layers.reshape(-1, outputs, jobs, count).swapaxes(1, 2)
        residuals, slopes = residuals_and_slopes(layers, target, weight, floor)
        cost, trust, _ = loss(self.loss, residuals, np)
        if self.loss != "squares":
            residuals, slopes = residuals * np.sqrt(trust), slopes * np.sqrt(trust)
        return cost.sum((1, 2)), residuals, slopes.swapaxes(0, 1)

    def _separate(self, vectors: Array, owner: Any) -> tuple[Array, Array, Array]:
        count = self.points.target.shape[-1]
        same = (vectors == vectors[0]).all(0)
        parameters = [
            row[0] if one else np.repeat(row, count) for row, one in zip(vectors.T, same, strict=True)
        ]
        cost, residuals, slopes = self._weighted(parameters, self.model.chosen(self.limits.free), owner)
        gradient, hessian = _products(residuals, slopes)
        return cost, gradient.T, np.moveaxis(hessian, 0, -1)

    @cached_property
    def _sharing(self) -> list[tuple[Any, Any]]:
        """Each distinct set of slots, with its points."""
        assert self.curves is not None
        curve, slots, _ = self.curves
        distinct, group = np.unique(slots[:, slots[0] >= 0], axis=0, return_inverse=True)
        return [(own, np.flatnonzero(group.ravel()[curve] == k)) for k, own in enumerate(distinct)]

    def _joint(self, vectors: Array) -> tuple[Array, Array, Array]:
        assert self.curves is not None
        curve, slots, base = self.curves
        jobs, size = vectors.shape
        values = np.where(slots >= 0, vectors[:, slots], base)
        same = (values == values[0, 0]).all((0, 1))
        parameters = [values[0, 0, j] if one else values[:, curve, j].ravel() for j, one in enumerate(same)]
        cost, residuals, slopes = self._weighted(
            parameters, self.model.chosen(slots[0] >= 0), np.zeros(jobs, int)
        )
        gradient, hessian = np.zeros((jobs, size)), np.zeros((jobs, size, size))
        for own, points in self._sharing:
            own_gradient, own_hessian = _products(residuals[..., points], slopes[..., points])
            gradient[:, own] += own_gradient
            hessian[:, own[:, None], own] += own_hessian
        free = self.limits.free > 0
        return cost, gradient[:, free].T, np.moveaxis(hessian[:, free][:, :, free], 0, -1)


def _products(residuals: Array, slopes: Array) -> tuple[Array, Array]:
    """J'r and J'J for each job."""
    readings = residuals[0].size
    jacobian = np.ascontiguousarray(slopes).reshape(*slopes.shape[:2], readings)
    return (jacobian @ residuals.reshape(len(residuals), readings, 1))[..., 0], jacobian @ jacobian.swapaxes(
        1, 2
    )
