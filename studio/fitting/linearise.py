"""A Problem's residuals and exact Jacobian at given parameters, as numpy arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from studio.fitting.problem import Problem
from studio.fitting.solvers.residuals import transformed
from studio.modeling.backend import Backend
from studio.modeling.kernels import compute
from studio.modeling.model import Array


def residuals_and_slopes(layers: Array, target: Array, weight: Array, floor: Array) -> tuple[Array, Array]:
    """From the model's values and derivatives (1 + P, ...), weighted residuals and their derivatives."""
    shaped, rate = transformed(layers[0], floor, Backend())
    slopes = layers[1:] * (weight * rate)
    return np.where(weight > 0, weight * (shaped - target), 0.0), np.where(np.isfinite(slopes), slopes, 0.0)


@dataclass(frozen=True)
class Linearised:
    """`fitted` and `residual` are (outputs, points), and `slopes` is (parameters, outputs, points)."""

    problem: Problem
    fitted: Array
    residual: Array
    slopes: Array

    def information(self, weight: Any = 1.0) -> Array:
        """J' diag(weight) J over the unknowns."""
        layout, size = self.problem.layout, len(self.problem.unknown_ranges)
        slopes = self.slopes[layout.free]
        weighted = slopes * weight
        if layout.shared.all():
            return np.asarray(np.einsum("ikn,jkn->ij", weighted, slopes))
        total = np.zeros((size, size))
        for slots, order in zip(layout.slots[:, layout.free], self.problem.orders, strict=True):
            total[np.ix_(slots, slots)] += np.einsum("ikn,jkn->ij", weighted[..., order], slopes[..., order])
        return total

    def leverage(self, inverse: Array) -> Array:
        """How much of each point the fit absorbs; it sums to the number of determined unknowns."""
        layout = self.problem.layout
        share = np.zeros_like(self.residual)
        for slots, order in zip(layout.slots[:, layout.free], self.problem.orders, strict=True):
            slopes = self.slopes[..., order][layout.free]
            share[:, order] = np.einsum("ikn,ij,jkn->kn", slopes, inverse[np.ix_(slots, slots)], slopes)
        return share


def linearise(problem: Problem, unknowns: Array) -> Linearised:
    model = problem.model
    layers = compute(model, problem.outputs, problem.given(unknowns), list(model.parameters))
    return Linearised(problem, layers[0], *residuals_and_slopes(layers, *problem.objective))
