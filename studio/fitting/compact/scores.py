"""How far the model is from each file: with the card as it came, as fitted, and with that size left out of the fit."""

from typing import Any

import numpy as np
from pydantic import BaseModel

from studio.fitting.compact.errors import CardAnalysis
from studio.fitting.compact.selecting import noise_level
from studio.fitting.problem import Index, Problem
from studio.fitting.solvers.stepwise import compute_used
from studio.modeling.model import Array
from studio.modeling.verilog_a.model import CompactModel


class Score(BaseModel):
    """rms errors in decades. `left_out` is with the parameters that the other sizes alone would give."""

    name: str
    points: int
    card: float | None
    fitted: float | None
    left_out: float | None


def file_of_each_curve(problem: Problem) -> list[str]:
    """The file's name; or, where one table holds several devices, their size and temperature."""
    data = problem.data
    names = sorted((str(source["name"]) for source in data.sources), key=len, reverse=True)
    labels = {curve.index: curve.label for curve in data.curves}
    conditions = [
        (place, name) for place, name in enumerate(problem.model.inputs) if name.upper() in ("W", "L", "T")
    ]
    found = []
    for index, order in zip(problem.curves, problem.orders, strict=True):
        device = ", ".join(
            f"{name} = {problem.inputs[place, order[0]]:.4g}"
            for place, name in conditions
            if np.ptp(problem.inputs[place]) > 0
        )
        found.append(next((name for name in names if labels[index].startswith(name)), device or data.name))
    return found


def with_the_card(model: CompactModel, problem: Problem) -> Array:
    """(outputs, points), with no parameter changed."""
    given = [*problem.inputs, *(entry.value for entry in model.parameters.values())]
    return np.asarray(compute_used(model, problem.outputs, given, (), problem.objective[1] > 0)[0])


def _with_each_size_left_out(analysis: CardAnalysis) -> Array | None:
    """The model itself, at each size, with the parameters of one Gauss-Newton step that leaves that size out."""
    problem, unknowns, stepped = analysis.problem, analysis.unknowns, analysis.without_each_size
    if stepped is None or not problem.layout.uniform:
        return None
    lower, upper = np.array([(span.lower, span.upper) for span in problem.unknown_ranges]).T
    shrinking = (lower >= 0) & (stepped < unknowns)  # By factors, so that a magnitude never reaches zero.
    stepped = np.clip(np.where(shrinking, unknowns * np.exp(stepped / unknowns - 1), stepped), lower, upper)
    rows: list[Any] = list(problem.layout.parameters(unknowns)[0])
    for place, values in zip(problem.layout.owners[1], stepped.T, strict=True):
        rows[place] = values[analysis.sizes]
    return np.asarray(
        compute_used(problem.model, problem.outputs, [*problem.inputs, *rows], (), analysis.used)[0]
    )


def scores(model: CompactModel, analysis: CardAnalysis) -> tuple[Score, list[Score]]:
    """Over all points, and for each file. Below the noise floor a difference counts as linear."""
    problem, used = analysis.problem, analysis.used
    floor = np.array([[noise_level(readings, problem.orders) or 1.0] for readings in problem.measured])
    versions = {
        "card": with_the_card(model, problem),
        "fitted": analysis.at.fitted,
        "left_out": _with_each_size_left_out(analysis),
    }
    misses = {
        key: (np.arcsinh(values / floor) - np.arcsinh(problem.measured / floor)) / np.log(10)
        for key, values in versions.items()
        if values is not None
    }

    def score(name: str, points: Index) -> Score:
        errors = {
            key: float(np.sqrt(np.mean(np.square(miss[used & points])))) for key, miss in misses.items()
        }
        finite = {key: error for key, error in errors.items() if np.isfinite(error)}
        return Score(name=name, points=int((used & points).sum()), **(dict.fromkeys(versions) | finite))

    files = file_of_each_curve(problem)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(files))}
    of_point = np.array([numbers[name] for name in files])[problem.curve]
    return score("all points", of_point >= 0), [
        score(name, of_point == number) for name, number in numbers.items()
    ]
