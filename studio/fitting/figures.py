"""Figures of a fit."""

from collections.abc import Sequence

import numpy as np

from studio.fitting.analysis import Analysis
from studio.fitting.complex_parts import joined
from studio.fitting.families import (
    Drawn,
    Output,
    axis_of,
    family_figure,
    is_logarithmic_sweep,
    relative_error,
    swept_along,
)
from studio.fitting.needs import input_rows
from studio.fitting.problem import Problem
from studio.fitting.profile import coverage_factor
from studio.modeling.model import Array
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.impedance import complex_panels
from studio.units import si_symbol

_LINE_POINTS = 200
MOST_CURVES = 40


def spread_over(count: int) -> list[int]:
    """The places of at most `MOST_CURVES` of so many curves."""
    return np.unique(np.linspace(0, count - 1, min(count, MOST_CURVES)).round().astype(int)).tolist()  # type: ignore[no-any-return]


def _swept(problem: Problem, position: int) -> int:
    return swept_along(problem.model, problem.inputs[:, problem.orders[position]], problem.swept)


def line_inputs(problem: Problem, position: int) -> Array:
    """Inputs (inputs, points) along a curve, dense enough to draw the model smoothly."""
    inputs, swept = problem.inputs[:, problem.orders[position]], _swept(problem, position)
    inputs = inputs[:, np.argsort(inputs[swept], kind="stable")]
    places = np.linspace(0, inputs.shape[1] - 1, _LINE_POINTS)
    line = np.array([np.interp(places, np.arange(len(row)), row) for row in inputs])
    # Where another input jumps about, there is no one curve between the points.
    others = np.delete(inputs, swept, axis=0)
    smooth = (
        np.abs(np.diff(others)).sum(1) <= 1.5 * np.ptp(others, axis=1) + 0.01 * np.abs(others).sum(1)
    ).all()
    return line if smooth else inputs


def fit_figure(
    analysis: Analysis, positions: Sequence[int] | None = None, before: Array | None = None
) -> Figure:
    """Of the curves at these `positions`, or of all. `before` (outputs, points) is drawn dashed."""
    problem, model = analysis.problem, analysis.problem.model
    title = f"{model.name} fitted to {problem.data.name}"
    if not model.inputs:
        readings = Series(problem.rows * 1.0, problem.measured[0], style="points")
        return Figure(title, [Panel(Axis("Row"), axis_of(model, problem.outputs[0]), [readings])])
    wanted = positions or range(len(problem.curves))
    if len(wanted) > MOST_CURVES:
        title += f" ({MOST_CURVES} of {len(wanted)} curves)"
    shown = [wanted[place] for place in spread_over(len(wanted))]
    with np.errstate(all="ignore"):
        if joined(model, problem.outputs, problem.measured) is not None:
            return Figure(title, _complex_panels(analysis))
        outputs = [_output(analysis, k, shown, before) for k in range(len(problem.outputs))]
        return family_figure(title, model, outputs)


def curve_errors(analysis: Analysis) -> list[tuple[int, str, float]]:
    """Each curve's number, output, and rms difference from the fit as a share of its rms reading."""
    problem, errors = analysis.problem, []
    for k, name in enumerate(problem.outputs):
        measured, fitted = (_shown(problem, name, rows[k]) for rows in (problem.measured, analysis.at.fitted))
        for number, order in zip(problem.curves, problem.orders, strict=True):
            if np.isfinite(error := relative_error(measured[order], fitted[order])):
                errors.append((number, name, error))
    return errors


def _complex_panels(analysis: Analysis) -> list[Panel]:
    """Nyquist and Bode plots in SI, and how far each reading is from the fit."""
    problem, model = analysis.problem, analysis.problem.model
    swept = list(model.inputs)[problem.swept]
    measured, fitted = (
        joined(model, problem.outputs, rows) for rows in (problem.measured, analysis.at.fitted)
    )
    labels = {curve.index: curve.label for curve in problem.data.curves}
    several = len(problem.curves) > 1
    series, misses = [], []
    for position, order in enumerate(problem.orders[:MOST_CURVES]):
        line = line_inputs(problem, position)
        curve = analysis.predict(problem.outputs, line, np.full(line.shape[1], position))[0]
        x, dense = (
            model.quantities[swept].from_equations(own[problem.swept], problem.polarity)
            for own in (problem.inputs[:, order], line)
        )
        label = labels[problem.curves[position]] if several else "measured"
        series.append(Series(x, measured[order], label, "points", position))
        drawn = joined(model, problem.outputs, curve)
        series.append(Series(dense, drawn, "" if several else "fit", "line", position if several else 1))
        misses.append(Series(x, 100 * np.abs(fitted / measured - 1)[order], style="points", colour=position))
    sized = next(name for name in problem.outputs if model.parts[name].kind != "arg")
    name, unit = model.parts[sized].of, si_symbol(model.quantities[sized].unit.dimension)
    x_axis = axis_of(model, swept, is_logarithmic_sweep(problem.inputs[problem.swept]))
    panels = complex_panels(name if name in model.quantities else "Z", unit, x_axis, series)
    return [*panels, Panel(x_axis, Axis("Residual", "%"), misses, "Distance from the fit")]


def _shown(problem: Problem, name: str, values: Array) -> Array:
    return np.asarray(problem.model.quantities[name].from_equations(values, problem.polarity))


def _misfit(analysis: Analysis, k: int, log: bool) -> tuple[Array, str]:
    """At each point, and its unit."""
    problem, name, fitted = analysis.problem, analysis.problem.outputs[k], analysis.at.fitted[k]
    if log:
        return -analysis.at.residual[k] / problem.objective[1][k] / np.log(10), "decades"
    if problem.settings.scale == "relative":
        return 100 * (1 - fitted / problem.measured[k]), "%"
    difference = _shown(problem, name, problem.measured[k]) - _shown(problem, name, fitted)
    return difference, problem.model.quantities[name].symbol


def _band(
    analysis: Analysis, name: str, centre: Array, error: Array, log: bool
) -> tuple[Array, Array] | None:
    if not np.isfinite(error).all():
        return None
    margin = np.outer([-1, 1], coverage_factor(analysis, 0.95) * error)
    edges = centre * np.exp(np.clip(margin / np.abs(centre), -5, 5)) if log else centre + margin
    low, high = _shown(analysis.problem, name, edges)
    return low, high


def _left_out(problem: Problem, k: int, positions: Sequence[int]) -> dict[str, tuple[Array, Array]]:
    name, inputs = problem.outputs[k], list(problem.model.inputs)
    kinds: dict[int, list[int]] = {}
    for position in positions:
        kinds.setdefault(_swept(problem, position), []).append(problem.curves[position])
    every_input, readings = input_rows(problem.model, problem.selection), problem.selection.every_row(name)
    found = {}
    for swept, numbers in kinds.items():
        unused = np.isin(problem.data.column("curve"), numbers)
        unused[problem.rows[problem.objective[1][k] > 0]] = False
        x = _shown(problem, inputs[swept], every_input[swept, unused])
        found[inputs[swept]] = x, _shown(problem, name, readings[unused])
    return found


def _output(analysis: Analysis, k: int, positions: Sequence[int], before: Array | None) -> Output:
    problem, name = analysis.problem, analysis.problem.outputs[k]
    log = bool(problem.objective[2][k].all())
    misfit, misfit_unit = _misfit(analysis, k, log)
    labels = {curve.index: curve.label for curve in problem.data.curves}
    only_label = "regularized" if problem.smoothers else "measured"
    as_read = problem.input_errors.as_read if problem.input_errors else problem.inputs
    curves = []
    for position in positions:
        points, place = np.sort(problem.orders[position]), _swept(problem, position)
        if np.isnan(problem.measured[k, points]).all():
            continue
        swept, line = list(problem.model.inputs)[place], line_inputs(problem, position)
        centre, error = (part[0] for part in analysis.predict([name], line, np.full(line.shape[1], position)))
        curve = Drawn(
            label=labels[problem.curves[position]] if len(problem.curves) > 1 else only_label,
            swept=swept,
            x=_shown(problem, swept, as_read[place, points]),
            measured=_shown(problem, name, problem.measured[k, points]),
            modelled=_shown(problem, name, analysis.at.fitted[k, points]),
            misfit=misfit[points],
            line=(_shown(problem, swept, line[place]), _shown(problem, name, centre)),
            band=_band(analysis, name, centre, error, log),
            before=None if before is None else _shown(problem, name, before[k, points]),
        )
        curves.append(curve)
    return Output(name, curves, _left_out(problem, k, positions), log, misfit_unit)
