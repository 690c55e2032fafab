"""Find a compact model's minimum, starting from its card."""

from dataclasses import replace

import numpy as np

from studio.data.selection import Selection
from studio.errors import Remedy, StudioError
from studio.fitting.compact import choosing
from studio.fitting.compact.errors import inflation, noise_variance, size_numbers
from studio.fitting.compact.selecting import card_problem
from studio.fitting.covariance import explained
from studio.fitting.linearise import linearise
from studio.fitting.problem import Index, Problem
from studio.fitting.settings import AUTO, Settings
from studio.fitting.solve import Solution, orthogonal, robust, solve
from studio.fitting.solvers.records import CONVERGED, Outcome
from studio.fitting.solvers.stepwise import Pull
from studio.jobs import checkpoint
from studio.modeling.model import Array, Model
from studio.modeling.verilog_a.model import CompactModel

_MOST_CHOICES = 8
_SETTLED = 0.7  # The choosing ends when the noise variance stays above this share of what it was.
_STEPS = 7  # between looks at the progress
_MOST_LOOKS = 60
# In variances of the noise. A gain of 1e-4 moves no value by more than 1 % of its error.
_NEGLIGIBLE = 1e-4
# Compact models clip and switch, and along such an edge the steps go on gaining next to nothing.
_NEGLIGIBLE_IF_SYSTEMATIC = 0.5
_NEVER_NEGLIGIBLE = 2e-3  # of the cost
_UNHELD = 1e6  # The width of a parameter that was named, in its own errors.
_NEVER_CHOSEN = 1e-9  # A width that is so much smaller carries no information.
_CREDIBLE = 0.99  # A fit that explains less of the data may be in the wrong valley.
_MOST_SEARCHED = 8  # free parameters
_MOST_NODES_SEARCHED = 2  # At the wild values that a search draws, more inner nodes take minutes to solve.


def _residuals(problem: Problem, unknowns: Array) -> Array:
    residual = linearise(problem, unknowns).residual
    failed = ~np.isfinite(residual).all(0)
    if failed.any():
        biases = zip(problem.model.inputs, problem.inputs[:, failed.argmax()], strict=True)
        where = ", ".join(
            f"{name} = {value:g}" for name, value in biases if name in problem.selection.sources
        )
        raise StudioError(
            f"With the card's values {problem.model.name} has no solution at {failed.sum()} points, first at {where}.",
            remedy=Remedy("Leave them out", "where"),
        )
    return residual


def _negligible(problem: Problem, factor: float) -> float:
    """The share of the cost that is not worth going on for, where `factor` points count as one."""
    variances = _NEGLIGIBLE if factor == 1 else _NEGLIGIBLE_IF_SYSTEMATIC * factor
    return min(variances / problem.count, _NEVER_NEGLIGIBLE)


def _descend(
    problem: Problem, unknowns: Array, sizes: Index, pull: Pull | None = None, looks: int = _MOST_LOOKS
) -> Solution:
    """Step until what is left to gain is negligible beside the noise, which is only known as the fit improves."""
    residual = _residuals(problem, unknowns)
    cost = np.square(residual).sum() + (np.square(pull.linearised(unknowns)[0]).sum() if pull else 0.0)
    outcome = Outcome(unknowns, cost, 0.0, 0.0, CONVERGED, 0)
    optimiser = replace(problem.optimiser(), pull=pull)
    factor = inflation(problem, residual, sizes)
    for look in range(looks if unknowns.size else 0):
        checkpoint(*((look, look + 2) if pull is None else ()))
        cost_before, factor_before = outcome.cost, factor
        tolerance = _negligible(problem, factor) / _STEPS
        ended = optimiser.improve(problem.to_vector(unknowns)[None, None], _STEPS, tolerance=tolerance)
        outcome = Outcome(*(part[0, 0] for part in ended))
        unknowns = problem.from_vector(outcome.p)
        residual = _residuals(problem, unknowns)
        factor = inflation(problem, residual, sizes)
        if outcome.status == CONVERGED and factor > _SETTLED * factor_before:
            break
        if cost_before - outcome.cost < _negligible(problem, factor) * outcome.cost:
            outcome = outcome._replace(status=CONVERGED)
            break
    return Solution(problem, unknowns, outcome)


def solve_named(model: CompactModel, problem: Problem) -> Solution:
    """With the free parameters named. A start search is tried only where the card is no guide."""
    solution = _descend(problem, problem.layout.unknowns(problem.layout.start), size_numbers(model, problem))
    count, settings = len(solution.unknowns), problem.settings
    started = all(span.name in settings.start for span in problem.unknown_ranges)
    poor = not explained(solution.outcome.cost, *problem.objective[:2]) > _CREDIBLE
    inner_nodes = len(model.module.disciplines) - len(model.module.ports)
    quick = count <= _MOST_SEARCHED and inner_nodes <= _MOST_NODES_SEARCHED
    if poor and quick and not started and not size_numbers(model, problem).any():
        searched = solve(replace(problem, settings=settings.model_copy(update={"loss": "squares"})))
        if np.sum(searched.outcome.cost) < solution.outcome.cost:
            solution = replace(searched, problem=problem)
    if settings.loss != "squares" and count:
        solution = robust(solution, searching=False)
    return orthogonal(solution) if count else solution


def freeing(tied: Model, settings: Settings, selection: Selection, names: list[str]) -> Problem:
    """The Problem with exactly `names` free. Under "auto", a start value is where a parameter is held."""
    if AUTO not in settings.free:
        return card_problem(tied, settings, selection)
    held = {name: value for name, value in settings.start.items() if name not in names}
    start = {name: value for name, value in settings.start.items() if name in names}
    own = settings.model_copy(update={"free": names, "fixed": held | settings.fixed, "start": start})
    return replace(card_problem(tied, own, selection), settings=settings)


def solve_automatic(
    model: CompactModel, tied: Model, settings: Settings, selection: Selection
) -> tuple[Solution, Pull]:
    """Parameters that are named beside "auto" are always free, and are not held near the card."""
    if settings.per_curve or settings.per_group or settings.loss != "squares":
        raise StudioError(
            'free="auto" makes one card by least squares: no per-curve values, and no robust loss.'
        )
    problem = freeing(tied, settings, selection, [name for name in settings.free if name != AUTO])
    unknowns, sizes = problem.layout.unknowns(problem.layout.start), size_numbers(model, problem)
    places = list(range(len(unknowns)))
    names = list(dict.fromkeys([*problem.labels, *choosing.candidates(model, problem)]))
    current = dict(zip(tied.parameters, problem.layout.parameters(unknowns)[0].tolist(), strict=True))
    centres = np.array([current[name] for name in names])
    is_named = np.arange(len(names)) < len(places)
    by_factor = np.array([tied.parameters[name].scale == "log" for name in names], dtype=bool) & (centres > 0)
    variance = noise_variance(problem, _residuals(problem, unknowns), sizes)
    for done in range(_MOST_CHOICES):
        checkpoint(done, done + 3)
        residual, slopes = choosing.sensitivities(problem, unknowns, names)
        if not done:
            plausible = np.array(
                [choosing.plausible_change(tied, *pair) for pair in zip(names, centres, strict=True)]
            )
            unheld = _UNHELD * np.sqrt(variance / (np.square(slopes).sum((1, 2)) + 1e-250))
            widths = np.where(is_named, unheld, choosing.widths(problem, plausible, residual, slopes, sizes))
            hidden = ~is_named & choosing.has_hidden_unit(centres, plausible, widths)
            widths = np.where(hidden, _NEVER_CHOSEN * widths, widths)
        # In units of its width, and along the path on which it is pulled.
        moved, rate = Pull(centres, 1 / widths, by_factor & ~is_named).linearised(
            np.array([current[name] for name in names])
        )
        slopes /= rate[:, None, None]
        places, expected = choosing.choose(
            problem, residual - np.tensordot(moved, slopes, 1), slopes, places, sizes
        )
        problem = freeing(tied, settings, selection, [names[place] for place in places])
        order = [names.index(name) for name in problem.labels]
        pull = Pull(centres[order], np.sqrt(expected) / widths[order], (by_factor & ~is_named)[order])
        solution = _descend(
            problem, np.array([current[name] for name in problem.labels]), sizes, pull, looks=1
        )
        unknowns, before = solution.unknowns, variance
        current |= zip(problem.labels, unknowns.tolist(), strict=True)
        variance = noise_variance(problem, _residuals(problem, unknowns), sizes)
        if variance > _SETTLED * before:
            break
    checkpoint(done + 1, done + 2)
    if solution.outcome.status != CONVERGED:
        solution = _descend(problem, unknowns, sizes, pull)
    return solution, pull
