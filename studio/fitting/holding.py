"""Hold the parameters that these data cannot show, such as lambda at one drain voltage.

Either the declaration calls such a parameter optional, or it would be determined if an input that was held had
been varied, and zero means "no such effect". Parameters that can never be told apart are left to the verdict.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from studio.findings import Remark, note
from studio.fitting.covariance import Doubts, invert
from studio.fitting.evidence import listing
from studio.fitting.linearise import linearise
from studio.fitting.problem import Problem
from studio.modeling.model import Array
from studio.units import engineering

STEADY = 0.02  # An input whose spread is less than this share of it was held.
_TRIAL_SPREAD = 0.3  # How far such an input is varied, in thought.
_CURED = 0.1  # The error must fall to this share of what it was.


def steady_inputs(problem: Problem) -> list[int]:
    """The places of the inputs that were held, or that only followed an earlier one, as Vce may follow Vbe."""
    steady = []
    for place, row in enumerate(problem.inputs):
        spread = np.ptp(row)
        follows = any(np.ptp(row - earlier) <= STEADY * spread for earlier in problem.inputs[:place])
        if follows or spread <= STEADY * np.abs(row).max():
            steady.append(place)
    return steady


def _neutral_values(problem: Problem) -> dict[str, float]:
    """In SI, for the parameters that may be held, with the first choice last."""
    settings, model = problem.settings, problem.model
    asked_for = {*settings.free, *settings.bounds, *problem.groups}
    zeros, optional = {}, {}
    for span in problem.unknown_ranges:
        entry = model.parameters[span.name]
        low, high = entry.search or (entry.min, entry.max)
        if span.name in asked_for:
            continue
        if entry.optional:
            optional[span.name] = model.quantities[span.name].unit.to_si(entry.value)
        elif low <= 0 <= high and not span.logarithmic:
            zeros[span.name] = 0.0
    return (zeros if zeros and steady_inputs(problem) else {}) | optional


def may_be_held(problem: Problem, doubts: Doubts) -> Any:
    """For each device, whether holding a parameter could settle one of its doubts."""
    loose = (doubts.weak | (doubts.stuck & [span.optional for span in problem.unknown_ranges])).any(-1)
    return loose & bool(loose.any() and _neutral_values(problem))


def _information_if_varied(problem: Problem, unknowns: Array, place: int) -> Array:
    """J'J had one input been stepped. The readings are the model's own there, so the weights still suit."""
    table = problem.table.copy()
    level = np.abs(table[place]).max() or 1.0
    table[place] += _TRIAL_SPREAD * level * (np.arange(table.shape[1]) % 3 - 1)
    return linearise(replace(problem, table=table), unknowns).information()


def without_unshown(problem: Problem, unknowns: Array, variance: float) -> Problem:
    """The problem with such parameters held and a note on each; the same object if there are none."""
    neutral, ranges = _neutral_values(problem), problem.unknown_ranges
    names, inputs = [span.name for span in ranges], list(problem.model.inputs)
    actual = linearise(problem, unknowns).information()
    varied = {
        inputs[place]: actual + _information_if_varied(problem, unknowns, place)
        for place in steady_inputs(problem)
    }
    kept, held, notes = np.ones(len(names), dtype=bool), {}, []

    def errors(information: Array) -> Array:
        inverse, every = invert(information[kept][:, kept]), np.zeros(len(names))
        every[kept] = inverse.errors(variance * inverse.matrix)
        return every

    for name in reversed(neutral):
        place, now = names.index(name), errors(actual)
        doubts, optional = Doubts(unknowns, now, ranges), ranges[place].optional
        loose = doubts.weak[place] or (optional and doubts.stuck[place])
        if not loose or kept.sum() == 1:
            continue
        cures = [
            own for own, information in varied.items() if errors(information)[place] < _CURED * now[place]
        ]
        if cures or optional:
            kept[place], held[name] = False, neutral[name]
            notes.append(_note(problem, name, neutral[name], cures))
    return replace(problem.holding(held), notes=(*problem.notes, *notes)) if held else problem


def _note(problem: Problem, name: str, value: float, cures: list[str]) -> Remark:
    quantity = problem.model.quantities[name]
    shown = engineering(quantity.from_equations(value, problem.polarity), quantity.symbol)
    measured = [own for own in cures if own not in problem.selection.assumed]
    unless = f" unless {listing(measured or cures)} is varied" if cures else ""
    return note("held", f"{name} is held at {shown}: the data cannot show it{unless}.", name)
