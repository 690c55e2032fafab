"""Build a fit's Problem and Analysis: for a new fit, or again from a stored result."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.selection import Selection
from studio.errors import StudioError
from studio.fitting.analysis import Analysis
from studio.fitting.linearise import linearise
from studio.fitting.needs import select_for
from studio.fitting.orthogonal import at_nearest_points
from studio.fitting.prepare import NO_VALUE, prepare, without_gaps
from studio.fitting.problem import Problem
from studio.fitting.regularized import regularized_problem, widen_errors
from studio.fitting.settings import Settings, apply_ties
from studio.fitting.solve import Solution, solve
from studio.modeling.kernels import followed_by
from studio.modeling.model import Array, Model


def problem_for(model: Model, settings: Settings, selection: Selection) -> Problem:
    if settings.regularize:
        return regularized_problem(model, settings, selection)
    return prepare(model, settings, selection)


def solve_around_gaps(problem: Problem) -> Solution:
    try:
        with followed_by(lambda: linearise(problem, np.ones(len(problem.unknown_ranges)))):
            return solve(problem)
    except StudioError:
        if (selection := without_gaps(problem)) is None:
            raise
    return solve(problem_for(problem.model, problem.settings, selection))


def _holding_the_rest(problem: Problem, free: Collection[str], values: Mapping[str, float]) -> Problem:
    held = {span.name: values[span.name] for span in problem.unknown_ranges if span.name not in free}
    return problem.holding(held) if held else problem


def analyse(problem: Problem, unknowns: Array) -> Analysis:
    analysis = Analysis(problem, unknowns)
    if problem.smoothers and unknowns.size:
        settings = problem.settings.model_copy(update={"regularize": None, "polarity": problem.polarity})
        plain = prepare(problem.model, settings, select_for(problem.model, problem.data, settings))
        base = dict(zip(problem.model.parameters, problem.layout.base[0], strict=True))
        plain = _holding_the_rest(plain, {span.name for span in problem.unknown_ranges}, base)
        widen_errors(analysis, Analysis(plain, solve(plain).unknowns))
    return analysis


def restore(
    model: Model,
    data: Dataset,
    settings: Settings,
    *,
    polarity: int,
    values: Mapping[str, Any],
    free: Collection[str],
    logarithmic: bool,
    spread: float,
    left_out: Collection[str] = (),
) -> Analysis:
    """The Analysis at `values`, in declared units, of which `free` were fitted. `spread` is a robust loss's scale."""
    tied = apply_ties(model, settings)
    with np.errstate(all="ignore"):
        selection = replace(select_for(tied, data, settings), polarity=polarity)
        problem = problem_for(tied, settings, selection)
        if any(reason.startswith(NO_VALUE) for reason in left_out):
            selection = without_gaps(problem) or selection
            problem = problem_for(tied, settings, selection)
        if logarithmic and not problem.objective[2].any() and not settings.regularize:
            problem = prepare(tied, settings, selection, logarithmic=True)
        in_si = {
            span.name: tied.quantities[span.name].to_equations(np.atleast_1d(values[span.name]), polarity)
            for span in problem.unknown_ranges
        }
        problem = _holding_the_rest(problem, free, {name: value[0] for name, value in in_si.items()})
        unknowns = np.concatenate([np.empty(0), *(value for name, value in in_si.items() if name in free)])
        return analyse(at_nearest_points(problem.in_units_of(spread), unknowns), unknowns)
