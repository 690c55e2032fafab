"""Hold the parameters that these data cannot show, such as lambda at one drain voltage.

Such a parameter is undetermined here, would be determined if an input that was held had been varied, and has a
value that means "no such effect". A model whose parameters can never be told apart is left to the verdict.
"""

from dataclasses import replace

import numpy as np

from studio.findings import note
from studio.fitting.covariance import Doubts, invert
from studio.fitting.evidence import listing
from studio.fitting.linearise import linearise
from studio.fitting.problem import Problem
from studio.modeling.model import Array
from studio.units import engineering

_STEADY = 0.02  # An input whose spread is less than this share of it was held.
_TRIAL_SPREAD = 0.3  # How far such an input is varied, in thought.
_CURED = 0.1  # The error must fall to this share of what it was.


def steady_inputs(problem: Problem) -> list[int]:
    inputs = problem.inputs
    return np.flatnonzero(np.ptp(inputs, axis=1) <= _STEADY * np.abs(inputs).max(1, initial=0)).tolist()


def _neutral_values(problem: Problem) -> dict[str, float]:
    """In SI, for the parameters that may be held, the first choice last: a declared value, else zero."""
    settings, model = problem.settings, problem.model
    asked_for = {*settings.free, *settings.bounds, *problem.groups}
    zeros, declared = {}, {}
    for span in problem.unknown_ranges:
        entry = model.parameters[span.name]
        low, high = entry.search or (entry.min, entry.max)
        if span.name in asked_for:
            continue
        if entry.value is not None:
            declared[span.name] = model.quantities[span.name].unit.to_si(entry.value)
        elif low <= 0 <= high and not span.logarithmic:
            zeros[span.name] = 0.0
    return zeros | declared


def may_be_held(problem: Problem) -> bool:
    return bool(_neutral_values(problem) and steady_inputs(problem))


def _information_if_varied(problem: Problem, unknowns: Array, place: int) -> Array:
    """J'J had one input been stepped. The readings are the model's own there, so the weights still suit."""
    table = problem.table.copy()
    level = table[place, 0] or 1.0
    table[place] += _TRIAL_SPREAD * level * (np.arange(table.shape[1]) % 3 - 1)
    return linearise(replace(problem, table=table), unknowns).information()


def without_unshown(problem: Problem, unknowns: Array, variance: float) -> Problem:
    """The problem with such parameters held and a note on each; the same object if there are none."""
    neutral, steady = _neutral_values(problem), steady_inputs(problem)
    if not (neutral and steady):
        return problem
    names, inputs = [span.name for span in problem.unknown_ranges], list(problem.model.inputs)
    actual = linearise(problem, unknowns).information()
    varied = {inputs[place]: actual + _information_if_varied(problem, unknowns, place) for place in steady}
    all_varied = sum(varied.values(), actual)
    kept, held, notes = np.ones(len(names), dtype=bool), {}, []

    def errors(information: Array) -> Array:
        inverse, every = invert(information[kept][:, kept]), np.zeros(len(names))
        every[kept] = inverse.errors(variance * inverse.matrix)
        return every

    for name in reversed(neutral):
        place, now = names.index(name), errors(actual)
        if not Doubts(unknowns, now, problem.unknown_ranges).weak[place]:
            continue
        cures = [
            own for own, information in varied.items() if errors(information)[place] < _CURED * now[place]
        ]
        if not cures and errors(all_varied)[place] < _CURED * now[place]:
            cures = list(varied)
        if cures and kept.sum() > 1:
            kept[place], held[name] = False, neutral[name]
            quantity = problem.model.quantities[name]
            value = engineering(quantity.from_equations(neutral[name], problem.polarity), quantity.symbol)
            cause = listing([own for own in cures if own not in problem.selection.assumed] or cures)
            notes.append(
                note("held", f"{name} is held at {value}: one value of {cause} cannot show it.", name)
            )
    return replace(problem.holding(held), notes=(*problem.notes, *notes)) if held else problem
