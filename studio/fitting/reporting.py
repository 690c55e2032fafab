"""Turn an Analysis into a Result: declared units, the device's own signs, and the verdict."""

from typing import Any

import numpy as np

from studio.findings import Remark, note
from studio.fitting.analysis import Analysis, steady_intermediates
from studio.fitting.determinacy import names_of
from studio.fitting.evidence import Evidence
from studio.fitting.problem import Problem
from studio.fitting.result import Result
from studio.fitting.solvers.records import Outcome
from studio.fitting.verdict import converged, in_order_of_cause, judge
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


def _notes(analysis: Analysis) -> list[Remark]:
    problem, notes = analysis.problem, list(analysis.problem.notes)
    for place, ends in analysis.plateaus.items():
        quantity = problem.model.quantities[problem.unknown_ranges[place].name]
        low, high = sorted(quantity.from_equations(end, problem.polarity) for end in ends)
        text = (
            f"{problem.labels[place]} is between {engineering(low, quantity.symbol, 3)} and "
            f"{engineering(high, quantity.symbol, 3)}: it acts in a step, and no reading lies between these."
        )
        notes.append(note("plateau", text, problem.unknown_ranges[place].name))
    if problem.polarity < 0:
        text = "Fitted as a p-type or reversed device: the model's voltages and currents are negated."
        notes.append(note("mirrored", text))
    floor, quantity = problem.objective[2][0], problem.model.quantities[problem.outputs[0]]
    if problem.settings.scale == "auto" and (np.abs(problem.measured[0]) < floor).sum() > 1:
        level = engineering(float(np.median(floor)) / quantity.unit.factor, quantity.symbol, 2)
        text = f"Residuals are logarithmic, and linear below {level}, where the readings reach their floor."
        notes.append(note("floor", text))
    if analysis.scatter.applied.any():
        notes.append(
            note("unequal-scatter", "The scatter is unequal along the curve, and the errors allow for it.")
        )
    if problem.data.metadata.get("simulated"):
        notes.append(note("simulated", "The data are simulated."))
    return notes


def rms_error(like: Problem, measured: Array, fitted: Array, used: Any) -> Array:
    """Of the first output, over the last axis: in decades if the log scale was asked for, else in its unit."""
    if like.settings.scale == "log":
        return rms(np.log10(np.abs(measured / fitted)), used)
    return np.asarray(rms(measured - fitted, used) / like.model.quantities[like.outputs[0]].unit.factor)


def build_result(declared: Model, analysis: Analysis, outcome: Outcome) -> Result:
    """`declared` is the model as the user gave it, before any ties."""
    problem, model, polarity = analysis.problem, analysis.problem.model, analysis.problem.polarity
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
    evidence = Evidence.of_one(analysis, outcome, values, stderr)
    doubts = evidence.doubts
    aic, bic = analysis.information_criteria()
    result = Result(
        model=declared,
        data=problem.data,
        settings=problem.settings.given(),
        values=values,
        stderr=stderr,
        units={name: model.quantities[name].symbol for name in (*values, *problem.outputs)},
        held_inputs=_held_inputs(analysis),
        free=list(problem.labels),
        derived=list(steady),
        groups=groups,
        covariance=covariance,
        converged=bool(converged(evidence)[0]),
        at_bound=names_of(evidence, doubts.low[0] | doubts.high[0]),
        undetermined=names_of(evidence, doubts.weak[0]),
        remarks=in_order_of_cause(
            problem.selection.remarks, [*judge(evidence).get(0, ()), *_notes(analysis)]
        ),
        rmse=float(rms_error(problem, problem.measured[0], analysis.at.fitted[0], used)),
        rmse_unit="decades" if in_decades else model.quantities[first].symbol,
        rmse_log=rmse_log,
        aic=aic,
        bic=bic,
        scale="log" if logarithmic else problem.settings.scale.replace("auto", "linear"),
        polarity=polarity,
        points=problem.count,
        left_out=dict(problem.selection.left_out),
        curves=list(problem.curves),
        rows=problem.rows.copy(),
        fitted=fitted,
        residuals=residuals,
        loss_scale=problem.spread,
    )
    vars(result)["_analysis"] = analysis
    return result
