"""From the solver's minimum to the one that is reported: the same for every run, and no worse than it need be."""

from dataclasses import replace
from typing import Any

import numpy as np

from studio.fitting.aliases import lowest_alias
from studio.fitting.analysis import Analysis
from studio.fitting.holding import may_be_held, without_unshown
from studio.fitting.interchangeable import exchanges, in_order
from studio.fitting.linearise import linearise
from studio.fitting.prepare import prepare
from studio.fitting.problem import Problem
from studio.fitting.restore import analyse
from studio.fitting.scales import Mask
from studio.fitting.scatter import Scatter
from studio.fitting.solve import Solution, solve
from studio.fitting.solvers.records import CONVERGED, Outcome
from studio.modeling.model import Array

_WORTH_REWEIGHING = 2.0  # How many times smaller the right weights must make an error.
_NEWTON_STEPS = 6
# How far holding parameters may raise the sum of squares.
_NO_WORSE_VARIANCES = 16.0
_NO_WORSE_FACTOR = 1.2


def wants_logarithm(like: Problem, scatter: Scatter) -> Mask:
    """Which of `scatter.devices` should be fitted again on a logarithmic scale, if they are on a linear one."""
    name = like.outputs[0]
    declared = name in like.model.outputs and like.model.outputs[name].scale
    return np.asarray(scatter.overrules & (scatter.gain > _WORTH_REWEIGHING) & (not declared))


def _from(problem: Problem, parameters: Array) -> Solution:
    """Solve with no search, from `parameters` (curves, parameters)."""
    starts = dict.fromkeys((span.name for span in problem.unknown_ranges), 0.0)
    warm = replace(
        problem,
        layout=replace(problem.layout, start=parameters),
        settings=problem.settings.model_copy(update={"start": starts}),
    )
    solution = solve(warm)
    return replace(solution, problem=replace(solution.problem, settings=problem.settings))


def _sharpened(solution: Solution) -> Solution:
    """Gauss-Newton steps from J itself, where J'J has too few digits for the solver to finish."""
    problem, unknowns = solution.problem, solution.unknowns
    lower, upper = np.array([(span.lower, span.upper) for span in problem.unknown_ranges]).T
    at = linearise(problem, unknowns)
    for _ in range(_NEWTON_STEPS):
        slopes, residual = at.slopes.reshape(len(unknowns), -1), at.residual.ravel()
        size = np.linalg.norm(slopes, axis=1) + 1e-300
        step = np.linalg.lstsq((slopes / size[:, None]).T, -residual, rcond=1e-11)[0] / size
        cost, promised = residual @ residual, np.square(step @ slopes).sum()
        if promised < 1e-6 * cost / problem.count:
            outcome = Outcome(problem.to_vector(unknowns), cost, promised, promised, CONVERGED, 0)
            return Solution(problem, unknowns, outcome)
        unknowns = np.clip(unknowns + step, lower, upper)
        at = linearise(problem, unknowns)
        if not np.square(at.residual).sum() < cost:
            break
    return solution


def no_worse(cost: Any, than: Any, noise: Any) -> Any:
    """On a real device the sum of squares is mostly the model's own misfit, so a share of it is allowed too."""
    return cost <= np.maximum(than + _NO_WORSE_VARIANCES * noise, _NO_WORSE_FACTOR * than)


def _held(solution: Solution, analysis: Analysis) -> Solution:
    problem = solution.problem
    if not may_be_held(problem, analysis.doubts)[0] or not np.isfinite(noise := analysis.noise_variance):
        return solution
    smaller = without_unshown(problem, solution.unknowns, noise)
    if smaller is problem:
        return solution
    before = np.sum(solution.outcome.cost)
    held = _from(smaller, problem.layout.parameters(solution.unknowns))
    if not no_worse(np.sum(held.outcome.cost), before, noise):
        held = solve(smaller)  # The start was far along the valley.
    return held if no_worse(np.sum(held.outcome.cost), before, noise) else solution


def _reweighed(solution: Solution, analysis: Analysis) -> Solution:
    """Noise in proportion to the reading shows only in the residuals, if the data span few decades."""
    problem = solution.problem
    if problem.objective[2].any() or not wants_logarithm(problem, analysis.scatter).any():
        return solution
    if np.nanmin(problem.measured) < 0 < np.nanmax(problem.measured):
        return solution
    table = prepare(problem.model, problem.settings, problem.selection, logarithmic=True).table
    return _from(replace(problem, table=table), problem.layout.parameters(solution.unknowns))


def _ordered(solution: Solution, analysis: Analysis) -> Solution:
    problem = solution.problem
    unknowns = in_order(solution.unknowns[None], exchanges(problem, solution.unknowns))[0]
    return solution if np.array_equal(unknowns, solution.unknowns) else replace(solution, unknowns=unknowns)


def _finished_by_newton(solution: Solution, analysis: Analysis) -> Solution:
    plain = solution.problem.settings.loss == "squares" and analysis.slopes is not None
    return _sharpened(solution) if plain and analysis.inverse.delicate else solution


def finish(solution: Solution) -> tuple[Analysis, Outcome]:
    solution = lowest_alias(solution)
    analysis = analyse(solution.problem, solution.unknowns)
    for step in (_held, _finished_by_newton, _reweighed, _ordered) if solution.unknowns.size else ():
        better = step(solution, analysis)
        if better is not solution:
            solution, analysis = better, analyse(better.problem, better.unknowns)
    return analysis, solution.outcome
