"""Errors in the inputs: the fit minimises each point's distance from the curve, measured in its sigmas.

The model is made straight at the curve's point nearest to each reading. That gives an ordinary fit with other
inputs, targets and weights. Where repeating this changes nothing, the orthogonal distance is least.
"""

from dataclasses import replace

import numpy as np

from studio.fitting.linearise import given_rows
from studio.fitting.problem import Problem
from studio.fitting.solvers.residuals import transformed
from studio.modeling.backend import Backend
from studio.modeling.model import Array

_MOST_STEPS = 60
_UNDAMPED_STEPS = 6  # At a bend, whole steps may swing to and fro.
_SETTLED = 1e-8  # of an input's sigma


def at_nearest_points(problem: Problem, unknowns: Array) -> Problem:
    """The problem made straight for these unknowns; itself, if its inputs are exact."""
    if problem.input_errors is None:
        return problem
    model, (names, sigma, as_read) = problem.model, problem.input_errors
    places = [list(model.inputs).index(name) for name in names]
    *_, target, weight, floor = as_read
    table = as_read.copy()
    shift = np.zeros_like(sigma)
    for step in range(_MOST_STEPS):
        inputs = as_read[: len(model.inputs)].copy()
        inputs[places] += shift
        layers = model.compute(problem.outputs, given_rows(problem, unknowns, inputs, problem.curve), names)[
            :, 0
        ]
        fitted, rate = transformed(layers[0], floor, Backend())
        slopes = layers[1:] * rate
        straight_target = target + (slopes * shift).sum(0)
        variance = weight**-2.0 + np.square(slopes * sigma).sum(0)
        nearer = sigma**2 * slopes * (straight_target - fitted) / variance
        # A step out of the model's domain is halved, and the point before it stands meanwhile.
        defined = np.isfinite(nearer).all(0)
        table[:, defined] = np.array([*inputs, straight_target, variance**-0.5, floor])[:, defined]
        change = np.where(defined, nearer - shift, (table[places] - inputs[places]) / 2)
        if (np.abs(change) <= _SETTLED * sigma).all():
            break
        shift += change if step < _UNDAMPED_STEPS else change / 2
    return replace(problem, table=table)
