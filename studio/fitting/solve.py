"""Find the minimum of a Problem: the start search, the chosen solver, and robust reweighting."""

from dataclasses import dataclass, replace

import numpy as np

from studio.errors import StudioError
from studio.fitting.linearise import linearise
from studio.fitting.optimiser import Optimiser, pad_points
from studio.fitting.orthogonal import at_nearest_points
from studio.fitting.problem import Index, Problem
from studio.fitting.search import search
from studio.fitting.solvers.records import CONVERGED, Outcome
from studio.fitting.space import hints_from_data, limits_of
from studio.modeling.model import SMALL_MODEL, Array, Model

MOST_STEPS = 3000
_SEARCHED_POINTS = 512
_SEARCHED_COSTLY_POINTS = 256  # ... where each needs an iteration or an integral of its own
_OPTAX_ROUNDS = 60
_ORTHOGONAL_ROUNDS = 200
_SETTLED_MOVE = 1e-4  # standard errors
_ROBUST_ROUNDS = 12
_MEDIAN_TO_SIGMA = 1.4826  # For normal noise: the standard deviation over the median absolute residual.
_SETTLED_SPREAD = 0.01  # A robust fit ends when the residuals' spread changes by less than this share.


@dataclass(frozen=True)
class Solution:
    """`problem` has the weights that were used in the end."""

    problem: Problem
    unknowns: Array
    outcome: Outcome


def most_steps(problem: Problem) -> int:
    """Fewer where a step is costly, and more where it is cheap: a curved valley may take many thousands."""
    work = problem.table.shape[1] / 2000 + (len(problem.unknown_ranges) / 100) ** 3 / 10
    least_work = 0.2 if problem.model.small else 1.0
    return max(int(MOST_STEPS / max(work, least_work)), 200)


def searched_points(model: Model) -> int:
    """How many of the points the start search looks at."""
    costly = not model.small and len(model.parameters) <= SMALL_MODEL
    return _SEARCHED_COSTLY_POINTS if costly else _SEARCHED_POINTS


def _thinned(order: Index, count: int) -> Index:
    return order if len(order) <= count else order[np.linspace(0, len(order) - 1, count).round().astype(int)]


def _search_shared(problem: Problem, loss: str) -> Array:
    """The best unknowns of a problem with no per-curve parameters, found on a sample of its points."""
    layout = problem.layout
    sample = _thinned(np.concatenate(problem.orders), searched_points(problem.model))
    optimiser = problem.optimiser(loss, np.sort(sample))
    ranges = problem.ranges if layout.uniform else problem.unknown_ranges
    hints = hints_from_data(problem.model, problem.outputs, problem.inputs[None], problem.measured[None])
    start = problem.to_vector(layout.unknowns(layout.start))[None]
    return problem.from_vector(search(optimiser, ranges, hints, start, start, problem.settings.seed)[0])


def _search_each_curve(problem: Problem, loss: str, free: Index, base: Array, start: Array) -> Array:
    """Parameters (curves, P) from fitting the `free` ones to each curve alone."""
    model, inputs = problem.model, len(problem.model.inputs)
    samples = [_thinned(order, searched_points(model)) for order in problem.orders]
    length = max(map(len, samples))
    tables = np.array([pad_points(problem.table[:, sample], inputs, length) for sample in samples])
    measured = np.array([problem.measured[:, np.resize(sample, length)] for sample in samples])
    optimiser = Optimiser(model, problem.outputs, tables, limits_of(problem.ranges, free), loss)
    hints = hints_from_data(model, problem.outputs, tables[:, :inputs], measured)
    return search(optimiser, problem.ranges, hints, base, start, problem.settings.seed)


def _candidates(problem: Problem, loss: str) -> list[Array]:
    """Start values for the final fit."""
    layout = problem.layout
    if layout.shared.all():
        return [_search_shared(problem, loss)]
    apart = layout.unknowns(_search_each_curve(problem, loss, layout.free, layout.base, layout.start))
    if not (layout.free & layout.shared).any() and not problem.settings.per_group:
        return [apart]
    # One curve may not determine what is shared, and one set of values may not suit all curves: try both.
    pooled = replace(problem, layout=layout.pooled())
    together = layout.unknowns(pooled.layout.parameters(_search_shared(pooled, loss)))
    own = layout.free & ~layout.shared
    tables = [layout.parameters(unknowns) for unknowns in (apart, together)]
    return [layout.unknowns(_search_each_curve(problem, loss, own, table, table)) for table in tables]


def _polish(problem: Problem, starts: list[Array], loss: str, solver: str) -> Solution:
    optimiser = problem.optimiser(loss)
    vectors = np.array([[problem.to_vector(start) for start in starts]])
    outcome = optimiser.improve(vectors, most_steps(problem) if solver == "lm" else 0)
    best = outcome.cost[0].argmin()
    outcome = Outcome(*(part[0, best] for part in outcome))
    for _ in range(_OPTAX_ROUNDS if solver != "lm" and np.isfinite(outcome.cost) else 0):
        before = outcome.cost
        moved = optimiser.improve(optimiser.descend(solver, outcome.p)[None, None], 0)
        outcome = Outcome(*(part[0, 0] for part in moved))
        if outcome.status == CONVERGED or not outcome.cost < before:
            break
    return Solution(problem, problem.from_vector(outcome.p), outcome)


def _polish_apart(problem: Problem, start: Array) -> Solution:
    """Curves that share nothing are separate fits. Jointly, the loudest would decide when all stop."""
    layout, inputs = problem.layout, len(problem.model.inputs)
    length = max(map(len, problem.orders))
    tables = np.array([pad_points(problem.table[:, order], inputs, length) for order in problem.orders])
    optimiser = Optimiser(problem.model, problem.outputs, tables, limits_of(problem.ranges, layout.free))
    each = optimiser.improve(layout.parameters(start)[:, None], MOST_STEPS)
    outcome = Outcome(*(part[:, 0] for part in each))
    return Solution(problem, layout.unknowns(outcome.p), outcome)


def robust(solution: Solution, searching: bool) -> Solution:
    """A robust loss needs residuals in standard deviations; their spread and the fit are refined in turn."""
    settings = solution.problem.settings
    for attempt in range(_ROBUST_ROUNDS):
        problem = solution.problem
        spread = 1.0
        if settings.sigma is None:
            residuals = linearise(problem, solution.unknowns).residual[problem.objective[1] > 0]
            freedom = max(problem.count - len(solution.unknowns), 1)
            spread = _MEDIAN_TO_SIGMA * float(np.median(np.abs(residuals))) * np.sqrt(problem.count / freedom)
            spread = max(spread, 1e-9 * float(np.abs(residuals).max()), 1e-100)
        if attempt and abs(spread - 1) < _SETTLED_SPREAD:
            break
        problem = problem.in_units_of(spread)
        # Gross outliers can pull least squares into another valley altogether.
        others = _candidates(problem, settings.loss) if searching and not attempt else []
        solution = _polish(problem, [solution.unknowns, *others], settings.loss, settings.solver)
    return solution


def _first_gap(solution: Solution) -> str:
    """A sentence that names the first point with no value."""
    problem, model = solution.problem, solution.problem.model
    gaps = np.flatnonzero(~np.isfinite(linearise(problem, solution.unknowns).residual).all(0))
    if not (gaps.size and model.inputs):
        return ""
    values = zip(model.inputs, problem.inputs[:, gaps[0]], strict=True)
    point = ", ".join(
        f"{name} = {model.quantities[name].from_equations(x, problem.polarity):g}" for name, x in values
    )
    return f" That is so at {gaps.size} of {len(problem.curve)} points, first at {point}."


def orthogonal(solution: Solution) -> Solution:
    """With errors in the inputs, the curve's nearest points and the fit are refined in turn."""
    if solution.problem.input_errors is None:
        return solution
    settings = solution.problem.settings
    for _ in range(_ORTHOGONAL_ROUNDS):
        problem = at_nearest_points(solution.problem, solution.unknowns)
        before = linearise(problem, solution.unknowns).residual
        solution = _polish(problem, [solution.unknowns], settings.loss, settings.solver)
        if np.square(linearise(problem, solution.unknowns).residual - before).sum() < _SETTLED_MOVE**2:
            return solution
    raise StudioError(
        "With errors in the inputs the fit does not settle. Are their sigmas as large as their span?"
    )


def solve(problem: Problem) -> Solution:
    settings, layout = problem.settings, problem.layout
    if not layout.free.any():
        return Solution(problem, np.empty(0), Outcome(np.empty(0), 0.0, 0.0, 0.0, CONVERGED, 0))
    searching = any(span.name not in settings.start for span in problem.unknown_ranges)
    starts = _candidates(problem, "squares") if searching else [layout.unknowns(layout.start)]
    apart = not (layout.free & layout.shared).any() and not settings.per_group and settings.solver == "lm"
    solution = (
        _polish_apart(problem, starts[0]) if apart else _polish(problem, starts, "squares", settings.solver)
    )
    if not np.isfinite(solution.outcome.cost).all():
        tried = "any of the parameter values tried" if searching else "the start values"
        raise StudioError(
            f"{problem.model.name} has no finite value at some of the points, for {tried}.{_first_gap(solution)} "
            "Check the fixed values and ranges, or leave those points out with where."
        )
    solution = solution if settings.loss == "squares" else robust(solution, searching)
    return orthogonal(solution)
