"""Profile-likelihood intervals, and the rms error along one parameter."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, stdtrit

from studio.errors import StudioError, suggest
from studio.fitting.analysis import Analysis
from studio.fitting.solve import most_steps
from studio.modeling.model import Array

_WIDENINGS = 40


def coverage_factor(analysis: Analysis, level: float) -> float:
    """How many standard errors an interval of this level spans on each side."""
    if not 0 < level < 1:
        raise StudioError(f"The level must lie between 0 and 1, such as 0.95, not {level}.")
    return float(
        ndtri((1 + level) / 2) if analysis.known_noise else stdtrit(max(analysis.freedom, 1), (1 + level) / 2)
    )


def place_of(analysis: Analysis, name: str) -> int:
    labels = analysis.problem.labels
    if name not in labels:
        raise StudioError(f"'{name}' is not one of the fitted unknowns. {suggest(name, labels)}")
    return labels.index(name)


class Profile:
    """The lowest cost with one unknown held, following the valley outward from the fit."""

    def __init__(self, analysis: Analysis, place: int) -> None:
        problem = self.problem = analysis.problem
        optimiser = problem.optimiser(problem.settings.loss)
        self.position = int(np.flatnonzero(problem.layout.free)[place]) if problem.layout.uniform else place
        free = optimiser.limits.free.copy()
        free[self.position] = 0
        self.optimiser = replace(optimiser, limits=optimiser.limits._replace(free=free))
        self.origin = problem.to_vector(analysis.unknowns)
        self.visited: dict[float, tuple[float, Array]] = {}

    def cost(self, value: float) -> float:
        if value not in self.visited:
            nearest = min(self.visited, key=lambda seen: abs(seen - value), default=None)
            starts = np.array([self.origin, self.origin if nearest is None else self.visited[nearest][1]])
            starts[:, self.position] = value
            outcome = self.optimiser.improve(starts[None], min(most_steps(self.problem), 300))
            best = int(np.argmin(outcome.cost[0]))
            self.visited[value] = float(outcome.cost[0, best]), outcome.p[0, best]
        return self.visited[value][0]


def interval(analysis: Analysis, name: str, level: float) -> tuple[float, float]:
    place, factor = place_of(analysis, name), coverage_factor(analysis, level)
    span, centre, error = (
        analysis.problem.unknown_ranges[place],
        analysis.unknowns[place],
        analysis.errors[place],
    )
    profile = Profile(analysis, place)
    # The rise in cost for one standard error. Taken from the error itself, it also holds for robust,
    # regularized and unevenly noisy fits.
    unit = error**2 / analysis.inverse.matrix[place, place] if np.isfinite(error) else analysis.variance
    ceiling = profile.cost(centre) + factor**2 * unit * analysis.mean_curvature
    stride = factor * error if np.isfinite(error) else abs(centre) or 1.0
    by_factor = span.logarithmic and span.lower > 0

    def excess(value: float) -> float:
        return float(min(profile.cost(value), 1e300) - ceiling)

    def end(direction: int, bound: float) -> float:
        inner = centre
        for k in range(_WIDENINGS):
            step = direction * stride * 0.6 * 2.0**k
            outer = centre * np.exp(np.clip(step / centre, -600, 600)) if by_factor else centre + step
            outer = float(np.clip(outer, span.lower, span.upper))
            if profile.cost(outer) > ceiling:
                tolerance = 1e-4 * min(abs(outer - inner), abs(outer) or np.inf)
                return float(brentq(excess, inner, outer, xtol=tolerance, disp=False))
            if outer == bound:
                break
            inner = outer
        return bound

    quantity = analysis.problem.model.quantities[span.name]
    with np.errstate(all="ignore"):
        ends = (centre, centre) if stride == 0 else (end(-1, span.lower), end(1, span.upper))
    low, high = sorted(float(quantity.from_equations(value, analysis.problem.polarity)) for value in ends)
    return low, high
