"""Fits to the regularized curve or its derivative, with errors that smoothing does not shrink."""

from dataclasses import replace

import numpy as np

from studio.data.selection import Selection
from studio.data.table import rows_by_curve
from studio.errors import StudioError
from studio.fitting.analysis import Analysis
from studio.fitting.needs import outputs_of
from studio.fitting.prepare import prepare
from studio.fitting.problem import Problem
from studio.fitting.settings import Settings
from studio.modeling.model import Array, Model
from studio.modeling.wrappers import Slope, slope_name


def regularized_problem(model: Model, settings: Settings, selection: Selection) -> Problem:
    from studio.regularization.derivative import differentiate

    if len(outputs_of(selection)) > 1 or settings.sigma is not None or settings.loss != "squares":
        raise StudioError("A regularized fit takes one output, and neither sigma nor a robust loss.")
    raw = prepare(model, settings, selection)
    if not model.inputs:
        raise StudioError(f"{model.name} has no input to regularize along.")
    output, swept = raw.outputs[0], list(model.inputs)[raw.swept]
    values, smoothers = np.full(len(selection.data), np.nan), []
    for points in rows_by_curve(raw.curve).values():
        y = raw.measured[0, points]
        in_logarithm = bool(raw.objective[2][0, points].all() and ((y > 0).all() or (y < 0).all()))
        smoother = differentiate(raw.inputs[raw.swept, points], y, log=in_logarithm)
        values[raw.rows[points]] = smoother.y if settings.regularize == "curve" else smoother.dydx
        smoothers.append((raw.rows[points], smoother))
    smoothed = output
    if settings.regularize == "derivative":
        smoothed = slope_name(output, swept)
        if smoothed not in model.quantities:
            model = Slope(model, of=output, by=swept)
    quantity, used = model.quantities[smoothed], raw.selection
    needs = {name: need for name, need in used.needs.items() if name != output}
    readings = {name: row for name, row in used.as_measured.items() if name != output}
    smooth = replace(
        used,
        needs=needs | {smoothed: replace(used.needs[output], unit=quantity.symbol, mirror=quantity.mirror)},
        as_measured=readings | {smoothed: values * (used.polarity if quantity.mirror else 1)},
        sources={**used.sources, smoothed: used.sources[output]},
    )
    problem = prepare(model, settings.model_copy(update={"outputs": {}}), smooth)
    return replace(problem, settings=settings, smoothers=tuple(smoothers))


def widen_errors(analysis: Analysis, raw: Analysis) -> None:
    """Carry the readings' noise through the smoother and the fit; never claim less than the readings support."""
    problem, layout = analysis.problem, analysis.problem.layout
    _, weight, floor = problem.objective
    rate = weight[0] / np.where(floor[0] > 0, np.hypot(problem.measured[0], floor[0]), 1.0)
    pulls = analysis.at.slopes[:, 0] * np.nan_to_num(rate)
    scatter: Array = np.zeros_like(analysis.inverse.matrix)
    for rows, smoother in problem.smoothers:
        kept, points = np.isin(rows, problem.rows), np.isin(problem.rows, rows)
        if kept.any():
            weights = np.zeros((len(pulls), len(rows)))
            weights[:, kept] = pulls[:, points]
            slots = layout.slots[problem.curve[points][0], layout.free]
            of = "y" if problem.settings.regularize == "curve" else "dydx"
            scatter[np.ix_(slots, slots)] += smoother.covariance(weights, of)
    covariance = analysis.inverse.matrix @ scatter @ analysis.inverse.matrix
    least = np.diag(analysis.covariance)
    if raw.covariance.shape == covariance.shape:
        least = np.fmax(least, np.where(np.isfinite(raw.errors), raw.errors**2, 0.0))
    stretch = np.sqrt(np.fmax(least / np.diag(covariance), 1.0))
    stretch = np.where(np.isfinite(stretch), stretch, 1.0)
    analysis.covariance = covariance * stretch * stretch[:, None]
