"""One single-valued curve: from the caller's points to the smoother's nodes, and back."""

import math

import numpy as np
from numpy.typing import NDArray

from studio.errors import StudioError
from studio.regularization import selection
from studio.regularization.smoother import Array, Problem, Smoother

FEWEST_POINTS = 4


class Branch:
    """The smoothing of `y[rows]`. With `log`, y is already a logarithm and stays one here."""

    def __init__(
        self, x: Array, y: Array, rows: NDArray[np.intp], method: str, log: bool, strength: float | None
    ) -> None:
        nodes, self.node_of, counts = np.unique(x[rows], return_inverse=True, return_counts=True)
        if len(nodes) < FEWEST_POINTS:
            raise StudioError(
                f"A derivative needs at least {FEWEST_POINTS} usable points at different x, not {len(nodes)}."
            )
        self.rows, self.counts = rows, counts.astype(float)
        self.warnings: list[str] = []
        step = (nodes[-1] - nodes[0]) / (len(nodes) - 1)
        size = 1.0 if log else float(np.abs(y[rows]).max()) or 1.0
        grid, means = (nodes - nodes[0]) / step, np.bincount(self.node_of, y[rows] / size) / counts
        self.units = size / step ** np.arange(3.0)  # Of the curve and its two derivatives.
        if method == "roy":
            self.strength_unit = step**4  # The paper's D divides by the step.
            chosen = self._roy(Problem(grid, means, self.counts**-0.5, np.ones(len(grid) - 1), 2))
            self.noise_factor = math.sqrt(chosen.misfit / len(grid))
        else:
            self.strength_unit = 1.0
            chosen = selection.automatic(grid, means, self.counts, log=log)
            self.noise_factor = math.sqrt(chosen.variance)
        if strength is not None:
            low, high = selection.strength_range(chosen.problem)
            wanted = min(max(strength / self.strength_unit, 10 ** (low - 8)), 10 ** (high + 8))
            chosen, self.warnings = Smoother(chosen.problem, wanted), []
        self.smoother = chosen
        self.strength = float(chosen.strength * self.strength_unit) if strength is None else strength

    def _roy(self, problem: Problem) -> Smoother:
        strength = selection.roy_strength(problem)
        if strength is not None:
            return Smoother(problem, strength)
        self.warnings.append("Ψ(λ) has no interior minimum, so λ was chosen by restricted likelihood.")
        return selection.likeliest(problem)

    @property
    def noise(self) -> Array:
        """The standard deviation of each reading."""
        of_a_reading = self.smoother.problem.sigma * np.sqrt(self.counts)
        return np.asarray(self.noise_factor * self.units[0] * of_a_reading[self.node_of])

    def at_points(self, states: Array) -> Array:
        """States as (..., 3, rows) in the caller's units. Roy's have no f″ of their own."""
        if states.shape[-2] == 2:
            bend = np.gradient(states[..., 1:, :], self.smoother.problem.x, axis=-1)
            states = np.concatenate([states, bend], axis=-2)
        return np.asarray(states[..., self.node_of] * self.units[:, None])

    def spread(self, derivative: int) -> Array:
        """The standard error of the curve (0) or its slope (1) at each row."""
        at_nodes = self.smoother.posterior_spread(derivative)
        return np.asarray(self.noise_factor * self.units[derivative] * at_nodes[self.node_of])

    def covariance(self, weights: Array) -> Array:
        """Of k sums over the curve and its slope, with `weights` as (k, 2, rows)."""
        at_nodes = np.zeros((len(weights), 2, len(self.counts)))
        np.add.at(at_nodes.T, self.node_of, (weights * self.units[:2, None]).T)
        influence = self.noise_factor * self.smoother.influence(at_nodes)
        return influence @ influence.T

    def applied_to(self, y: Array) -> Array:
        """Other values smoothed with these weights and strength: (3, rows)."""
        means = np.bincount(self.node_of, y[self.rows] / self.units[0]) / self.counts
        return self.at_points(self.smoother.smooth(means[None])[0])

    def resample(self, count: int, random: np.random.Generator) -> Array:
        """The smoothed curve with fresh noise, smoothed again: (count, 3, rows)."""
        sigma = self.noise_factor * self.smoother.problem.sigma
        curves = self.smoother.states[0] + sigma * random.standard_normal((count, len(sigma)))
        return self.at_points(self.smoother.smooth(curves))
