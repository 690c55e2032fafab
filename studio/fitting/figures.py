"""Figures of a fit."""

import numpy as np

from studio.fitting.analysis import Analysis
from studio.fitting.complex_parts import joined
from studio.fitting.needs import input_rows
from studio.fitting.problem import Problem
from studio.fitting.profile import coverage_factor
from studio.modeling.model import Array, Model
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.impedance import complex_panels
from studio.units import si_symbol

_LINE_POINTS = 200
_MOST_CURVES = 40


def axis_of(model: Model, name: str, log: bool = False, magnitude: bool = False) -> Axis:
    return Axis(f"|{name}|" if magnitude else name, model.quantities[name].symbol, log)


def is_logarithmic_sweep(x: Array) -> bool:
    """Points that crowd towards zero over decades, as a spectrum's do."""
    ordered = np.unique(x)
    return bool(
        len(ordered) > 2
        and ordered[0] > 0
        and ordered[-1] > 300 * ordered[0]
        and np.median(ordered) < 0.15 * ordered[-1]
    )


def line_inputs(problem: Problem, position: int) -> Array:
    """Inputs (inputs, points) along a curve, dense enough to draw the model smoothly."""
    inputs = problem.inputs[:, problem.orders[position]]
    x = inputs[problem.swept]
    places = np.linspace(0, len(x) - 1, _LINE_POINTS)
    line = np.array([np.interp(places, np.arange(len(x)), row) for row in inputs])
    # Where another input jumps about, there is no one curve between the points.
    others = np.delete(inputs, problem.swept, axis=0)
    smooth = (
        np.abs(np.diff(others)).sum(1) <= 1.5 * np.ptp(others, axis=1) + 0.01 * np.abs(others).sum(1)
    ).all()
    return line if smooth else inputs


def fit_figure(analysis: Analysis) -> Figure:
    problem, model = analysis.problem, analysis.problem.model
    title = f"{model.name} fitted to {problem.data.name}"
    if not model.inputs:
        return Figure(
            title,
            [
                Panel(
                    Axis("Row"),
                    axis_of(model, problem.outputs[0]),
                    [Series(problem.rows * 1.0, problem.measured[0], style="points")],
                )
            ],
        )
    if len(problem.curves) > _MOST_CURVES:
        title += f" ({_MOST_CURVES} of {len(problem.curves)} curves)"
    with np.errstate(all="ignore"):
        if joined(model, problem.outputs, problem.measured) is not None:
            return Figure(title, _complex_panels(analysis))
        panels = [panel for k in range(len(problem.outputs)) for panel in _panels(analysis, k)]
    return Figure(title, panels, stacked=True)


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
    for position, order in enumerate(problem.orders[:_MOST_CURVES]):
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


def _panels(analysis: Analysis, k: int) -> list[Panel]:
    problem, model, polarity = analysis.problem, analysis.problem.model, analysis.problem.polarity
    name, swept = problem.outputs[k], list(model.inputs)[problem.swept]
    _, weight, floor = (part[k] for part in problem.objective)
    log, factor = bool(floor.all()), coverage_factor(analysis, 0.95)

    def x_of(values: Array) -> Array:
        return np.asarray(model.quantities[swept].from_equations(values, polarity))

    def y_of(values: Array) -> Array:
        shown = np.asarray(model.quantities[name].from_equations(values, polarity))
        return np.abs(shown) if log else shown

    if log:
        misfit, misfit_axis = -analysis.at.residual[k] / weight / np.log(10), Axis("Residual", "decades")
    elif problem.settings.scale == "relative":
        misfit, misfit_axis = 100 * (1 - analysis.at.fitted[k] / problem.measured[k]), Axis("Residual", "%")
    else:
        quantity = model.quantities[name]
        misfit = quantity.from_equations(problem.measured[k], polarity) - quantity.from_equations(
            analysis.at.fitted[k], polarity
        )
        misfit_axis = Axis("Residual", quantity.symbol)

    numbers, labels = (
        problem.data.column("curve"),
        {curve.index: curve.label for curve in problem.data.curves},
    )
    unused = np.isin(numbers, problem.curves)
    unused[problem.rows[weight > 0]] = False
    curves, residuals = [], []
    readings = problem.selection.every_row(name)[unused]
    if np.isfinite(readings).any():
        curves.append(
            Series(
                x_of(input_rows(model, problem.selection)[problem.swept, unused]),
                y_of(readings),
                "left out",
                "excluded",
            )
        )
    several = len(problem.curves) > 1
    shown = np.unique(np.linspace(0, len(problem.curves) - 1, _MOST_CURVES).round().astype(int))
    for colour, position in enumerate(shown):
        order, line = problem.orders[position], line_inputs(problem, position)
        centre, error = (part[0] for part in analysis.predict([name], line, np.full(line.shape[1], position)))
        edges = [centre + sign * factor * error for sign in (-1, 1)]
        if log:
            edges = [
                centre * np.exp(np.clip(sign * factor * error / np.abs(centre), -5, 5)) for sign in (-1, 1)
            ]
        low, high = np.sort([y_of(edge) for edge in edges], axis=0)
        # A model that falls without end would squeeze the data into a corner of the plot.
        visible = (
            np.where(
                np.abs(centre)
                < 1e-2 * np.nanmin(np.abs(problem.measured[k][problem.measured[k] != 0]), initial=np.inf),
                np.nan,
                1.0,
            )
            if log
            else 1.0
        )
        band = (low * visible, high * visible) if np.isfinite(error).all() else None
        as_read = problem.input_errors.as_read if problem.input_errors else problem.inputs
        x = x_of(as_read[problem.swept, order])
        label = (
            labels[problem.curves[position]]
            if several
            else "regularized"
            if problem.smoothers
            else "measured"
        )
        curves.append(Series(x, y_of(problem.measured[k, order]), label, "points", colour))
        curves.append(
            Series(
                x_of(line[problem.swept]),
                y_of(centre) * visible,
                "" if several else "fit",
                "line",
                colour if several else 1,
                band,
            )
        )
        residuals.append(Series(x, misfit[order], style="points", colour=colour))
    x_axis = axis_of(model, swept, polarity > 0 and is_logarithmic_sweep(problem.inputs[problem.swept]))
    magnitude = log and bool((model.quantities[name].from_equations(problem.measured[k], polarity) < 0).any())
    return [
        Panel(x_axis, axis_of(model, name, log, magnitude), curves),
        Panel(x_axis, misfit_axis, residuals),
    ]
