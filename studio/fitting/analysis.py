"""The uncertainty of a solved Problem, and what follows from it: derived quantities and bands."""

from functools import cached_property
from typing import Any

import numpy as np

from studio.fitting.covariance import invert
from studio.fitting.linearise import given_rows, linearise
from studio.fitting.problem import Problem
from studio.fitting.solvers.residuals import loss
from studio.modeling.model import Array

_LEAST_BLOCK_FREEDOM = 3


def steady_intermediates(problem: Problem) -> dict[str, bool]:
    """The intermediates that are constant along each curve, and whether each differs between curves."""
    model, layout = problem.model, problem.layout
    if not model.intermediates:
        return {}
    inputs = problem.inputs
    firsts = inputs[:, [order[0] for order in problem.orders]]
    swept = {
        name
        for name, moves in zip(model.inputs, (inputs != firsts[:, problem.curve]).any(1), strict=True)
        if moves
    }
    stepped = {name for name, moves in zip(model.inputs, np.ptp(firsts, axis=1) > 0, strict=True) if moves}
    differing = ~layout.shared | (layout.base != layout.base[0]).any(0)
    stepped |= {name for name, differs in zip(model.parameters, differing, strict=True) if differs}
    unknown = without_values(problem)
    depends = {name: model.quantities[name].depends for name in model.intermediates}
    return {name: bool(used & stepped) for name, used in depends.items() if not used & (swept | unknown)}


def without_values(problem: Problem) -> set[str]:
    """Inputs and parameters that the fit did not need, and that nobody gave."""
    model = problem.model
    known = {
        *problem.settings.fixed,
        *problem.binding.values,
        *(span.name for span in problem.unknown_ranges),
    }
    known |= {name for name, entry in model.inputs.items() if entry.default is not None}
    known |= {name for name, entry in model.parameters.items() if entry.value is not None}
    return set(model.given) - known


class Analysis:
    """All in SI with n-type signs, over the Problem's unknowns."""

    def __init__(self, problem: Problem, unknowns: Array) -> None:
        self.problem, self.unknowns = problem, unknowns
        self.at = linearise(problem, unknowns)
        self.used = problem.objective[1] > 0
        self.inverse = invert(self.at.information())
        self.freedom = problem.count - int(self.inverse.rank)
        self.squares = float((self.at.residual**2).sum())
        self.known_noise = problem.settings.sigma is not None
        self.variance = 1.0 if self.known_noise else self.squares / self.freedom if self.freedom else np.inf
        self.unvalued = without_values(problem)

    @cached_property
    def covariance(self) -> Array:
        problem, inverse = self.problem, self.inverse.matrix
        if problem.settings.loss != "squares":
            return self._robust_variance() * inverse
        if self.known_noise or (len(problem.outputs) == 1 and problem.layout.shared.all()):
            return self.variance * inverse
        return np.asarray(inverse @ self.at.information(self._block_variances()) @ inverse)

    @cached_property
    def errors(self) -> Array:
        return self.inverse.errors(self.covariance)

    @property
    def mean_curvature(self) -> float:
        """Of the loss at the residuals; 1 for squares."""
        return max(float(np.mean(loss(self.problem.settings.loss, self.at.residual[self.used], np)[2])), 0.05)

    def _robust_variance(self) -> float:
        """Huber's estimate, with his correction for few points."""
        residual = self.at.residual[self.used]
        _, trust, curvature = loss(self.problem.settings.loss, residual, np)
        mean = self.mean_curvature
        correction = 1 + len(self.unknowns) / len(residual) * np.var(curvature) / mean**2
        return float(correction**2 * np.sum((trust * residual) ** 2) / max(self.freedom, 1e-300) / mean**2)

    def _block_variances(self) -> Array:
        """Outputs, and curves with parameters of their own, each have their own scatter."""
        problem = self.problem
        apart = not problem.layout.shared.all()
        left = self.used - self.at.leverage(self.inverse.matrix)
        variances = np.full(self.used.shape, self.variance)
        for k in range(len(problem.outputs)):
            for points in problem.orders if apart else [slice(None)]:
                if (freedom := left[k, points].sum()) >= _LEAST_BLOCK_FREEDOM - 1e-6:
                    variances[k, points] = (self.at.residual[k, points] ** 2).sum() / freedom
        return variances

    def predict(self, names: Any, inputs: Array, curve: Any) -> tuple[Array, Array]:
        """Values and standard errors (names, points) at `inputs`, with each point's `curve`'s parameters."""
        model, layout = self.problem.model, self.problem.layout
        given = given_rows(self.problem, self.unknowns, inputs, curve)
        layers = model.compute(names, given, model.chosen(layout.free))
        layers = np.broadcast_to(layers, (*layers.shape[:2], len(curve)))
        gradients = np.moveaxis(layers[1:], 0, -1)
        errors = np.zeros(layers.shape[1:])
        for position in np.unique(curve):
            here = curve == position
            errors[:, here] = self.inverse.spread(
                gradients[:, here], self.covariance, layout.slots[position, layout.free]
            )
        return layers[0], errors

    def information_criteria(self) -> tuple[float, float]:
        """AIC and BIC. They count the scale's own slope, so fits of the same points compare across scales."""
        problem, count = self.problem, self.problem.count
        _, weight, floor = problem.objective
        slope = weight / np.where(floor > 0, np.hypot(problem.measured, floor), 1.0)
        fit = self.squares if self.known_noise else count * (np.log(max(self.squares, 1e-300) / count) + 1)
        deviance = fit + count * np.log(2 * np.pi) - 2 * np.log(slope[self.used]).sum()
        size = len(self.unknowns) + (not self.known_noise)
        return float(deviance + 2 * size), float(deviance + size * np.log(count))
