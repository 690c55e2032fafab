"""Build a fit's Problem and Analysis: for a new fit, or again from a stored result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.fitting.analysis import Analysis
from studio.fitting.binding import Binder, Binding
from studio.fitting.prepare import prepare
from studio.fitting.problem import Problem
from studio.fitting.regularized import regularized_problem, widen_errors
from studio.fitting.settings import Settings, apply_ties
from studio.fitting.solve import solve
from studio.modeling.model import Array, Model


def problem_for(model: Model, data: Dataset, settings: Settings, binding: Binding, polarity: int) -> Problem:
    return (regularized_problem if settings.regularize else prepare)(model, data, settings, binding, polarity)


def analyse(problem: Problem, unknowns: Array) -> Analysis:
    analysis = Analysis(problem, unknowns)
    if problem.smoothers and unknowns.size:
        model, settings = problem.model, problem.settings.model_copy(update={"regularize": None})
        plain = prepare(
            model, problem.data, settings, Binder(model, problem.data, settings).bind(), problem.polarity
        )
        widen_errors(analysis, Analysis(plain, solve(plain).unknowns))
    return analysis


def restore(
    model: Model, data: Dataset, settings: Settings, polarity: int, values: Mapping[str, Any], spread: float
) -> Analysis:
    """The Analysis at `values`, which are in declared units. `spread` is the scale of a robust loss."""
    tied = apply_ties(model, settings)
    with np.errstate(all="ignore"):
        problem = problem_for(tied, data, settings, Binder(tied, data, settings).bind(), polarity)
        names = dict.fromkeys(span.name for span in problem.unknown_ranges)
        parts = [tied.quantities[name].to_equations(np.atleast_1d(values[name]), polarity) for name in names]
        return analyse(problem.in_units_of(spread), np.concatenate([np.empty(0), *parts]))
