"""Errors for a fit of a card, whose misfit is mostly systematic: along each curve, and from device to device."""

from functools import cached_property

import numpy as np

from studio.fitting.analysis import Analysis
from studio.fitting.covariance import Inverse, invert
from studio.fitting.problem import Index, Problem
from studio.fitting.solvers.stepwise import Pull
from studio.modeling.model import Array
from studio.modeling.verilog_a.model import CompactModel

LEAST_SIZES = 4  # With fewer, leaving one out says little.
_ROUNDING = 1e-12
_LEAST_INDEPENDENT = 50  # Points that any data are worth, so that one curve can move a card that is far off.
_SYSTEMATIC = 0.2  # Neighbouring residuals that correlate by less are taken for noise.


def size_numbers(model: CompactModel, problem: Problem) -> Index:
    """The same number for the points of each distinct set of instance parameters."""
    places = [place for place, name in enumerate(model.inputs) if name in model.sizes]
    firsts = problem.inputs[places][:, [order[0] for order in problem.orders]]
    return np.asarray(np.unique(firsts.T, axis=0, return_inverse=True)[1].ravel()[problem.curve])


def inflation(problem: Problem, residual: Array, sizes: Index) -> float:
    """How many points it takes to say as much as one independent point would."""
    squares = float(np.square(residual).sum())
    products = sum(np.vdot(residual[:, order[1:]], residual[:, order[:-1]]) for order in problem.orders)
    if not products > _SYSTEMATIC * squares:
        return 1.0
    along_curves = min(
        (squares + products) / max(squares - products, 1e-300), problem.count / len(problem.orders)
    )
    between_sizes = np.square(np.bincount(sizes, residual.sum(0))).sum() / squares
    return float(max(along_curves, between_sizes if sizes.max() else 0.0, 1.0))


def _typical_square(problem: Problem) -> float:
    target, weight, _ = problem.objective
    return float(np.square(target * weight).sum()) / problem.count + 1e-250


def noise_variance(problem: Problem, residual: Array, sizes: Index) -> float:
    """The variance that a residual counts as having against the card, given how alike its neighbours are."""
    factor = min(inflation(problem, residual, sizes), max(problem.count / _LEAST_INDEPENDENT, 1.0))
    return max(
        factor * float(np.square(residual).sum()) / problem.count, _ROUNDING**2 * _typical_square(problem)
    )


class CardAnalysis(Analysis):
    """`pull` holds the parameters near the card, if they were chosen automatically."""

    def __init__(self, problem: Problem, unknowns: Array, pull: Pull | None, sizes: Index) -> None:
        self.pull, self.sizes = pull, sizes
        super().__init__(problem, unknowns)

    @cached_property
    def _pulled(self) -> tuple[Array, Array]:
        """The pull's own J'r, and its J'J."""
        if self.pull is None:
            return np.zeros(len(self.unknowns)), np.zeros(2 * [len(self.unknowns)])
        residual, slope = self.pull.linearised(self.unknowns)
        return residual * slope, np.diag(slope**2)

    def _inverse(self) -> Inverse:
        return invert(self.at.information() + self._pulled[1])

    @cached_property
    def inflation(self) -> float:
        return inflation(self.problem, self.at.residual, self.sizes)

    @cached_property
    def without_each_size(self) -> Array | None:
        """(sizes, unknowns): where a Gauss-Newton step leads once that size is left out."""
        count = self.sizes.max() + 1
        if count < LEAST_SIZES or not self.unknowns.size or not self.problem.layout.shared.all():
            return None
        gradients, informations = [], []
        for size in range(count):
            slopes = self.at.slopes[..., self.sizes == size].reshape(len(self.unknowns), -1)
            gradients.append(slopes @ self.at.residual[:, self.sizes == size].ravel())
            informations.append(slopes @ slopes.T)
        whole_gradient, whole = sum(gradients, self._pulled[0]), sum(informations, self._pulled[1])
        lower, upper = np.array([(span.lower, span.upper) for span in self.problem.unknown_ranges]).T
        inside = (lower < self.unknowns) & (self.unknowns < upper)
        steps = [
            -invert((whole - own) * inside * inside[:, None]).matrix @ ((whole_gradient - gradient) * inside)
            for gradient, own in zip(gradients, informations, strict=True)
        ]
        return np.asarray(self.unknowns + np.array(steps))

    @cached_property
    def covariance(self) -> Array:
        if self.inflation == 1 and self.pull is None:
            return super().covariance
        covariance = self.inflation * self.variance * self.inverse.matrix
        if self.inflation == 1 or self.without_each_size is None:
            return np.asarray(covariance)
        # The jackknife over sizes: with one device of each, their mismatch is an error too.
        spread = self.without_each_size - self.without_each_size.mean(0)
        return np.asarray(covariance + (1 - 1 / len(spread)) * spread.T @ spread)
