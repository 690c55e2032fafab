"""Fits of large models, and of those that JAX cannot trace.

The model gives values and the derivatives by the free parameters only. Sums and steps are taken in
numpy, so nothing that is compiled grows with the number of parameters.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from studio.fitting.solvers.levenberg import minimise_stepwise
from studio.fitting.solvers.records import VERDICT_COLUMNS, Limits, Points
from studio.fitting.solvers.residuals import loss, residuals_and_slopes
from studio.modeling.model import Array, Model

_MOST_NUMBERS = 4_000_000  # in the Jacobians of the jobs that step together: 32 MB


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
                if self.curves is None:
                    return self._separate(vectors, owner[first + job])
                return self._joint(vectors)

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
        layers = self.model.compute(
            self.outputs, [*inputs.swapaxes(0, 1).reshape(-1, jobs * count), *parameters], by
        )
        layers = np.broadcast_to(layers, (1 + len(by), outputs, jobs * count))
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
    jacobian = slopes.reshape(*slopes.shape[:2], readings)
    return (jacobian @ residuals.reshape(len(residuals), readings, 1))[..., 0], jacobian @ jacobian.swapaxes(
        1, 2
    )
