"""Turn an Analysis into a Result: declared units, the device's own signs, and the verdict."""

from typing import Any

import numpy as np

from studio.fitting.analysis import Analysis, steady_intermediates
from studio.fitting.problem import Problem
from studio.fitting.result import Result
from studio.fitting.solvers.records import Outcome
from studio.fitting.verdict import judge, unknown_labels
from studio.modeling.model import Array, Model
from studio.units import engineering


def rms(values: Array, used: Any) -> Array:
    """Over the last axis."""
    return np.asarray(np.sqrt((np.where(used, values, 0.0) ** 2).sum(-1) / used.sum(-1)))


def _parameter_values(analysis: Analysis) -> tuple[dict[str, Any], dict[str, Any]]:
    problem, layout = analysis.problem, analysis.problem.layout
    values, errors = {}, {}
    for j, name in enumerate(problem.model.parameters):
        if name in analysis.unvalued:
            continue
        quantity = problem.model.quantities[name]
        if layout.free[j]:
            places = slice(layout.slots[0, j], layout.slots[:, j].max() + 1)
            value, error, several = analysis.unknowns[places], analysis.errors[places], name in problem.groups
        else:
            value, several = layout.base[:, j], bool((layout.base[:, j] != layout.base[0, j]).any())
            error = np.zeros(len(value))
        shown = quantity.from_equations(value, problem.polarity).tolist()
        if not layout.free[j]:
            shown = [float(f"{item:.15g}") for item in shown]  # As typed, after the trip through SI.
        spread = (error / quantity.unit.factor).tolist()
        values[name], errors[name] = (shown, spread) if several else (shown[0], spread[0])
    return values, errors


def _held_inputs(analysis: Analysis) -> dict[str, float]:
    problem = analysis.problem
    return {
        name: float(problem.model.quantities[name].from_equations(row[0], problem.polarity))
        for name, row in zip(problem.model.inputs, problem.inputs, strict=True)
        if name not in analysis.unvalued and row.min() == row.max()
    }


def _notes(problem: Problem) -> list[str]:
    notes = list(problem.notes)
    if problem.polarity < 0:
        notes.append("Fitted as a p-type or reversed device: the model's voltages and currents are negated.")
    floor, quantity = problem.objective[2][0], problem.model.quantities[problem.outputs[0]]
    if problem.settings.scale == "auto" and (np.abs(problem.measured[0]) < floor).sum() > 1:
        level = engineering(float(np.median(floor)) / quantity.unit.factor, quantity.symbol, 2)
        notes.append(
            f"Residuals are logarithmic, and linear below {level}, where the readings reach their floor."
        )
    if problem.data.metadata.get("simulated"):
        notes.append("The data are simulated.")
    return notes


def build_result(declared: Model, analysis: Analysis, outcome: Outcome) -> Result:
    """`declared` is the model as the user gave it, before any ties."""
    problem, model, polarity = analysis.problem, analysis.problem.model, analysis.problem.polarity
    verdict = judge(analysis, outcome)
    values, stderr = _parameter_values(analysis)
    groups = {name: list(labels) for name, labels in problem.groups.items()}
    steady = steady_intermediates(problem)
    if steady:
        firsts = problem.inputs[:, [order[0] for order in problem.orders]]
        derived, spreads = analysis.predict(list(steady), firsts, np.arange(len(problem.orders)))
        for (name, several), value, spread in zip(steady.items(), derived, spreads, strict=True):
            quantity = model.quantities[name]
            value, spread = (
                quantity.from_equations(value, polarity).tolist(),
                (spread / quantity.unit.factor).tolist(),
            )
            values[name], stderr[name] = (value, spread) if several else (value[0], spread[0])
    for name in [name for name, value in values.items() if isinstance(value, list) and name not in groups]:
        labels = {curve.index: curve.label for curve in problem.data.curves}
        groups[name] = [labels[index] or f"curve {index}" for index in problem.curves]

    fitted, residuals = {}, {}
    for k, name in enumerate(problem.outputs):
        quantity = model.quantities[name]
        fitted[name] = quantity.from_equations(analysis.at.fitted[k], polarity)
        residuals[name] = quantity.from_equations(problem.measured[k], polarity) - fitted[name]
    first, (_, weight, floor), used = problem.outputs[0], problem.objective, analysis.used[0]
    decades = analysis.at.residual[0] / weight[0] / np.log(10)
    logarithmic, in_decades = bool(floor[0].all()), problem.settings.scale == "log"
    rmse_log = float(rms(decades, used)) if logarithmic else None

    quantities = [model.quantities[span.name] for span in problem.unknown_ranges]
    factors = np.array([(polarity if q.mirror else 1) / q.unit.factor for q in quantities])
    covariance = analysis.covariance * factors * factors[:, None]
    open_ended = ~np.isfinite(analysis.errors)
    if open_ended.any():
        covariance[open_ended] = covariance[:, open_ended] = np.nan
    aic, bic = analysis.information_criteria()
    result = Result(
        model=declared,
        data=problem.data,
        settings=problem.settings.given(),
        values=values,
        stderr=stderr,
        units={name: model.quantities[name].symbol for name in (*values, *problem.outputs)},
        held_inputs=_held_inputs(analysis),
        free=unknown_labels(problem),
        derived=list(steady),
        groups=groups,
        covariance=covariance,
        converged=verdict.converged,
        status=verdict.status,
        at_bound=verdict.at_bound,
        undetermined=verdict.undetermined,
        warnings=verdict.warnings,
        notes=_notes(problem),
        rmse=float(rms(decades if in_decades else residuals[first], used)),
        rmse_unit="decades" if in_decades else model.quantities[first].symbol,
        rmse_log=rmse_log,
        aic=aic,
        bic=bic,
        scale="log"
        if logarithmic
        else "linear"
        if problem.settings.scale == "auto"
        else problem.settings.scale,
        polarity=polarity,
        points=problem.count,
        left_out=dict(problem.tally.left_out),
        curves=list(problem.curves),
        rows=problem.rows.copy(),
        fitted=fitted,
        residuals=residuals,
        loss_scale=problem.spread,
    )
    vars(result)["_analysis"] = analysis
    return result
