"""A periodic model fits even steps equally well at many frequencies. Only the lowest follows the data between them."""

from dataclasses import replace
from typing import Any

import numpy as np

from studio.findings import doubt
from studio.fitting.linearise import linearise
from studio.fitting.problem import Problem
from studio.fitting.solve import Solution, solve
from studio.fitting.space import possible_stretches
from studio.modeling.model import Array

_BETWEEN = 0.382  # Of a step. No alias repeats at an irrational share of it.
_SWING = 0.25  # Of the curve's own spread, at the typical point.
_WOUND = 8.0  # Radians, in effect: doubling such a parameter takes the curve round more than once.
_NARROWER = 0.6
_MOST_ROUNDS = 12
_AS_GOOD = 1.01


def may_alias(like: Problem) -> bool:
    """Start values and likely ranges already say which minimum is meant."""
    guided = all(span.likely or span.name in like.settings.start for span in like.unknown_ranges)
    return not guided and like.layout.uniform and len(like.curves) == 1 and like.count > 4 * len(like.labels)


def swings(like: Problem, inputs: Array, parameters: Array) -> Any:
    """For `inputs` (devices, inputs, points) in sweep order, whether the model leaves the line between points."""
    between = inputs.copy()
    between[..., :-1] += _BETWEEN * np.diff(inputs)
    values = []
    for rows in (inputs.swapaxes(0, 1), between.swapaxes(0, 1)):
        given = np.concatenate(
            [rows, np.broadcast_to(parameters.T[..., None], (len(like.ranges), *rows.shape[1:]))]
        )
        layers = like.model.compute(
            like.outputs, given.reshape(len(given), -1), like.model.chosen(like.layout.free)
        )
        values.append(layers[0, 0].reshape(rows.shape[1:]))
    at_points, off_points = values
    off_line = off_points[:, :-1] - at_points[:, :-1] - _BETWEEN * np.diff(at_points)
    return np.quantile(np.abs(off_line), 0.75, axis=1) > _SWING * at_points.std(1)


def _is_alias(solution: Solution) -> bool:
    problem = solution.problem
    inputs = problem.inputs[None][..., problem.orders[0]]
    return bool(swings(problem, inputs, problem.layout.parameters(solution.unknowns))[0])


def _narrowed(solution: Solution, *, positive: bool) -> Problem:
    """With the parameters that wind the curve round kept well below their values."""
    problem, at = solution.problem, linearise(solution.problem, solution.unknowns)
    effects = np.abs(solution.unknowns) * np.sqrt(np.square(at.slopes).mean((1, 2)))
    wound = effects > _WOUND * (problem.objective[0] * problem.objective[1]).std()
    ranges = list(problem.ranges)
    for place, value in zip(problem.layout.owners[1][wound], solution.unknowns[wound], strict=True):
        span, size = ranges[place], max(_NARROWER * abs(value), 1e-300)
        lower, upper = max(span.lower, 0.0 if positive else -size), min(span.upper, size)
        if lower < upper:
            possible = possible_stretches(lower, upper, span.logarithmic, 1.0)
            ranges[place] = replace(span, lower=lower, upper=upper, possible=possible)
    return replace(problem, ranges=ranges)


def lowest_alias(solution: Solution) -> Solution:
    """The same solution unless it is an alias; else the one that is none, or this one with a doubt."""
    problem = solution.problem
    if not (may_alias(problem) and _is_alias(solution)):
        return solution
    lower = solution
    for _ in range(_MOST_ROUNDS):
        ceiling = _AS_GOOD * solution.outcome.cost
        tried = map(solve, [_narrowed(lower, positive=True), _narrowed(lower, positive=False)])
        as_good = next((own for own in tried if own.outcome.cost <= ceiling), None)
        if as_good is None:
            break
        lower = as_good
        if not _is_alias(lower):
            return replace(lower, problem=replace(lower.problem, ranges=problem.ranges))
    text = "The fitted curve swings between the points, so other values may fit as well. Give ranges."
    remark = doubt("alias", text, brief="the curve swings between the points")
    return replace(solution, problem=replace(problem, notes=(*problem.notes, remark)))
