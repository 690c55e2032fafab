"""The linear smoother behind every derivative, as one banded system.

The unknowns at each node are the curve and its first derivatives. Between nodes they follow Taylor's
formula, and what departs from it is penalised. With order 3 the solution is the quintic smoothing spline.
With order 2 it is Roy's: slopes integrated by trapezoids, their first differences penalised.

Normal equations would have a condition number of (smoothing length in points)^6. Keeping the departures'
multipliers as unknowns avoids that, and nodes may come as close together as they like.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgbtrf, dgbtrs

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Problem:
    """Minimise Σ ((f − y)/sigma)² + λ·∫ (f⁽ᵒʳᵈᵉʳ⁾/roughness)² dx, for rising x with steps near 1.

    `sigma` has a value a node and `roughness` one an interval; only their shapes matter.
    """

    x: Array
    y: Array
    sigma: Array
    roughness: Array
    order: int

    @cached_property
    def departures(self) -> Array:
        """Prior covariance of each interval's departure at λ = 1, as (order, order, intervals)."""
        step = np.diff(self.x)
        if self.order == 2:
            unit = [[step**3 / 4, step**2 / 2], [step**2 / 2, step]]
        else:
            a, b, c, d = step**5 / 20, step**4 / 8, step**3 / 6, step**2 / 2
            unit = [[a, b, c], [b, 2 * c, d], [c, d, step]]
        return np.asarray(np.array(unit) * (self.roughness / self.sigma[1:]) ** 2)

    @cached_property
    def bands(self) -> tuple[Array, Array]:
        """The system is `first + second/λ`, in LAPACK's band storage, transposed.

        Unknowns are in units of their node's sigma, so that currents of every size are solved alike.
        """
        m, step = self.order, np.diff(self.x)
        constant, penalty = np.zeros((2, len(self.x), 2 * m, 3 * m + 1))
        diagonal = 2 * m
        constant[:, 0, diagonal] = 1
        for j in range(m):
            constant[:-1, m + j, diagonal + m] = constant[1:, j, diagonal - m] = 1
            for k in range(j, m):
                taylor = -(step ** (k - j)) / math.factorial(k - j) * self.sigma[:-1] / self.sigma[1:]
                constant[:-1, k, diagonal + m + j - k] = constant[:-1, m + j, diagonal - m - j + k] = taylor
            for k in range(m):
                penalty[:-1, m + k, diagonal + j - k] = -self.departures[j, k]
        constant[-1, m:, diagonal] = 1  # The last node starts no interval.
        return constant.reshape(-1, 3 * m + 1), penalty.reshape(-1, 3 * m + 1)


class Smoother:
    """A problem solved at one strength λ. Arrays of states are (..., order, nodes): f, f′, f″."""

    def __init__(self, problem: Problem, strength: float) -> None:
        self.problem, self.strength = problem, strength
        constant, penalty = problem.bands
        m = problem.order
        self._factors, self._pivots, _ = dgbtrf((constant + penalty / strength).T, m, m, overwrite_ab=True)
        load = np.zeros((1, len(problem.x), 2 * m))
        load[0, :, 0] = problem.y / problem.sigma
        solution = self._solve(load)[0].T
        self.states: Array = solution[:m] * problem.sigma
        self.misfit = float(np.sum((load[0, :, 0] - solution[0]) ** 2))
        pull = solution[m:, :-1] / strength
        # Each interval's share of the penalty, without its factor λ.
        self.penalties: Array = np.abs(np.einsum("jn,jkn,kn->n", pull, problem.departures, pull))

    @property
    def variance(self) -> float:
        """The likeliest factor that turns sigma² into the noise's variance."""
        total = self.misfit + self.strength * float(self.penalties.sum())
        return total / (len(self.problem.x) - self.problem.order)

    @cached_property
    def deviance(self) -> float:
        """−2·ln of the restricted likelihood, up to a constant that all problems on these data share."""
        m, sigma = self.problem.order, self.problem.sigma
        pivots = np.abs(self._factors[2 * m])
        if not (pivots.all() and math.isfinite(self.variance)):
            return math.inf
        determinant = np.log(pivots).sum() - 2 * m * math.log(sigma[0]) + 2 * np.log(sigma).sum()
        return float((len(sigma) - m) * math.log(max(self.variance, 1e-300)) + determinant)

    def smooth(self, curves: Array) -> Array:
        """The states of other data, (k, nodes), under the same weights and strength."""
        load = np.zeros((*curves.shape, 2 * self.problem.order))
        load[..., 0] = curves / self.problem.sigma
        return self._states(load)

    def influence(self, weights: Array) -> Array:
        """How k weighted sums of the states move when each datum moves by its sigma: (k, nodes)."""
        load = np.zeros((len(weights), len(self.problem.x), 2 * self.problem.order))
        load[..., : weights.shape[1]] = (weights * self.problem.sigma).transpose(0, 2, 1)
        return self._solve(load)[..., 0]

    def posterior_spread(self, derivative: int) -> Array:
        """Each node's posterior standard deviation at unit `variance`; it allows for smoothing bias.

        A long curve is probed at some nodes, closer together near its ends, to keep the cost linear.
        """
        count, sigma = len(self.problem.x), self.problem.sigma
        probes = np.arange(count)
        if count > 500:
            angles = np.linspace(0, np.pi, int(np.clip(250_000 // count, 60, 500)))
            probes = np.unique(np.rint((count - 1) * (1 - np.cos(angles)) / 2).astype(int))
        found = []
        for block in np.array_split(probes, min(len(probes), 1 + len(probes) * count // 200_000)):
            load = np.zeros((len(block), count, 2 * self.problem.order))
            entries = np.arange(len(block)), block, derivative
            load[entries] = 1
            found.append(self._solve(load)[entries])
        spread = np.sqrt(np.abs(np.concatenate(found))) * sigma[probes]
        return np.asarray(np.exp(np.interp(np.arange(count), probes, np.log(spread + 1e-300))))

    def _states(self, load: Array) -> Array:
        return self._solve(load)[..., : self.problem.order].transpose(0, 2, 1) * self.problem.sigma

    def _solve(self, load: Array) -> Array:
        m = self.problem.order
        solution, _ = dgbtrs(self._factors, m, m, load.reshape(len(load), -1).T, self._pivots)
        return np.asarray(solution.T.reshape(load.shape))
