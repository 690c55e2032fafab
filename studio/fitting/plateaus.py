"""Parameters that act only in steps, such as a switching voltage.

Between two readings the fit has no slope for them, and yet the data confine them to that gap.
"""

import numpy as np

from studio.fitting.linearise import linearise
from studio.fitting.problem import Problem
from studio.modeling.model import Array

_WIDENINGS = 12  # Each by a factor of four, from a thousandth of the value.
_HALVINGS = 14
_RISE = 4.0  # Variances of the noise: two standard deviations.


def plateau(problem: Problem, unknowns: Array, place: int, variance: float) -> tuple[float, float] | None:
    """The values between which one unknown leaves the fit as good; None if it does so to an end of its range."""
    span, centre = problem.unknown_ranges[place], float(unknowns[place])

    def cost(value: float) -> float:
        moved = unknowns.copy()
        moved[place] = value
        return float(np.square(linearise(problem, moved).residual).sum())

    ceiling = cost(centre) + _RISE * variance
    ends = []
    for direction in (-1, 1):
        strides = 1e-3 * (abs(centre) or span.reach or 1.0) * 4.0 ** np.arange(_WIDENINGS)
        tried = np.unique(np.clip(centre + direction * strides, span.lower, span.upper))[::direction]
        inner, outer = centre, next((float(value) for value in tried if cost(value) > ceiling), None)
        if outer is None:
            return None
        for _ in range(_HALVINGS):
            middle = (inner + outer) / 2
            inner, outer = (inner, middle) if cost(middle) > ceiling else (middle, outer)
        ends.append(outer)
    return ends[0], ends[1]
