"""The uncertainty of a solved Problem, and what follows from it: derived quantities and bands."""

from functools import cached_property
from typing import Any

import numpy as np

from studio.fitting.covariance import Doubts, Inverse, invert, invert_slopes, rounding
from studio.fitting.linearise import given_rows, linearise
from studio.fitting.needs import dependencies
from studio.fitting.plateaus import plateau
from studio.fitting.problem import Problem
from studio.fitting.scatter import Scatter, unequal_scatter
from studio.fitting.solvers.residuals import loss
from studio.modeling.model import Array

_LEAST_BLOCK_FREEDOM = 3
_MOST_STEPPED = 3  # With more idle parameters than this, the model is switched off, and has no steps.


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
    known = {*problem.settings.fixed, *problem.selection.as_measured, *dependencies(model, problem.outputs)}
    known |= {name for name, entry in model.parameters.items() if entry.value is not None}
    return set(model.given) - known


def noise_variance(like: Problem, squares: Any, least: Any, count: Any) -> Array:
    """Of one residual. On exact data it is what the solver's tolerance leaves, which is far above `least`."""
    if like.settings.sigma is not None:
        return np.ones_like(squares, dtype=float)
    freedom = count - len(like.unknown_ranges)
    return np.where(freedom > 0, np.maximum(squares, 1e8 * least) / np.maximum(freedom, 1), np.inf)


class Analysis:
    """All in SI with n-type signs, over the Problem's unknowns."""

    def __init__(self, problem: Problem, unknowns: Array) -> None:
        self.problem, self.unknowns = problem, unknowns
        self.at = linearise(problem, unknowns)
        self.used = problem.objective[1] > 0
        self.squares = float((self.at.residual**2).sum())
        self.known_noise = problem.settings.sigma is not None
        self.unvalued = without_values(problem)
        self.plateaus: dict[int, tuple[float, float]] = {}  # By the place of an unknown that acts in steps.
        self.inverse = self._inverse()
        self.freedom = problem.count - int(self.inverse.rank)
        self.variance = 1.0 if self.known_noise else self.squares / self.freedom if self.freedom else np.inf

    @property
    def noise_variance(self) -> float:
        target, weight, _ = self.problem.objective
        return float(noise_variance(self.problem, self.squares, rounding(target, weight), self.problem.count))

    def _inverse(self) -> Inverse:
        information = self.at.information()
        inverse = invert(information)
        idle = np.flatnonzero(inverse.idle).tolist()
        if 0 < len(idle) <= _MOST_STEPPED and np.isfinite(noise := self.noise_variance):
            for place in idle:
                if ends := plateau(self.problem, self.unknowns, place, noise):
                    self.plateaus[place] = ends
                    # As much as is known of a value that is equally likely anywhere within that reach.
                    reach = np.abs(np.subtract(ends, self.unknowns[place])).max()
                    information[place, place] = 3 * noise / reach**2
            return invert(information)
        if inverse.delicate and self.slopes is not None:
            sharper = invert_slopes(self.slopes)
            errors = np.sqrt(sharper.matrix.diagonal() * self.noise_variance)
            # Where the errors come out huge anyway, "not determined" is the sounder answer.
            if not sharper.undetermined.any() and (errors < np.abs(self.unknowns)).all():
                return sharper
        return inverse

    @cached_property
    def slopes(self) -> Array | None:
        """Of the residuals (unknowns, outputs times points); None if curves have parameters of their own."""
        layout = self.problem.layout
        if not layout.shared.all():
            return None
        return np.asarray(self.at.slopes.reshape(len(self.unknowns), self.at.residual.size))

    @cached_property
    def scatter(self) -> Scatter:
        """How the noise differs from what the weights assume."""
        problem, order = self.problem, np.concatenate(self.problem.orders)
        _, weight, floor = problem.objective
        return unequal_scatter(
            problem,
            self.inverse.matrix[None],
            *(rows[:1, order] for rows in (self.at.fitted, self.at.residual, weight, floor)),
            slopes=lambda devices: np.asarray(self.slopes)[None][..., order],
            regular=np.array(
                [not (self.inverse.undetermined.any() or self.inverse.delicate or self.plateaus)]
            ),
        )

    @cached_property
    def covariance(self) -> Array:
        problem, inverse = self.problem, self.inverse.matrix
        if problem.settings.loss != "squares":
            return self._robust_variance() * inverse
        if self.known_noise or (len(problem.outputs) == 1 and problem.layout.shared.all()):
            return np.asarray(self.scatter.corrected(self.variance * inverse[None])[0])
        return np.asarray(inverse @ self.at.information(self._block_variances()) @ inverse)

    @cached_property
    def doubts(self) -> Doubts:
        return Doubts(self.unknowns[None], self.errors[None], self.problem.unknown_ranges)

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
        owner = np.zeros(len(curve), dtype=int) if layout.shared.all() else curve
        for position in np.unique(owner):
            here = owner == position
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
