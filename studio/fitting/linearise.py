"""A Problem's residuals and exact Jacobian at given parameters, as numpy arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from studio.fitting.problem import Problem
from studio.fitting.solvers.residuals import residuals_and_slopes
from studio.fitting.solvers.stepwise import compute_used
from studio.modeling.model import Array, Rows


@dataclass(frozen=True)
class Linearised:
    """`fitted` and `residual` are (outputs, points), and `slopes` is (free parameters, outputs, points)."""

    problem: Problem
    fitted: Array
    residual: Array
    slopes: Array

    def information(self, weight: Any = 1.0) -> Array:
        """J' diag(weight) J over the unknowns."""
        layout, size = self.problem.layout, len(self.problem.unknown_ranges)
        slopes = self.slopes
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
            slopes = self.slopes[..., order]
            share[:, order] = np.einsum("ikn,ij,jkn->kn", slopes, inverse[np.ix_(slots, slots)], slopes)
        return share


def given_rows(problem: Problem, unknowns: Array, inputs: Array, curve: Any) -> Rows:
    """What `Model.compute` takes at `inputs`, with the parameters of each point's `curve`."""
    parameters = problem.layout.parameters(unknowns)
    if len(parameters) == 1:
        return [*inputs, *parameters[0]]
    shared = (parameters == parameters[0]).all(0)
    return [
        *inputs,
        *(row[0] if same else row[curve] for row, same in zip(parameters.T, shared, strict=True)),
    ]


def linearise(problem: Problem, unknowns: Array) -> Linearised:
    model = problem.model
    free = model.chosen(problem.layout.free)
    given = given_rows(problem, unknowns, problem.inputs, problem.curve)
    layers = compute_used(model, problem.outputs, given, free, problem.objective[1] > 0)
    return Linearised(problem, layers[0], *residuals_and_slopes(layers, *problem.objective))
