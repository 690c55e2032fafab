"""From a model, a Selection and settings to a Problem."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from studio.data.selection import Selection
from studio.data.table import rows_by_curve
from studio.errors import StudioError
from studio.fitting import complex_parts, points, scales
from studio.fitting.histories import Driven
from studio.fitting.needs import input_rows, outputs_of
from studio.fitting.problem import Index, InputErrors, Layout, Problem
from studio.fitting.settings import Settings
from studio.fitting.sharing import Sharing
from studio.fitting.space import Range, draw, parameter_ranges
from studio.modeling.model import Array, Model

ALWAYS_ZERO = "where the model is zero whatever its parameters"
NO_VALUE = "where the model has no value"
_PROBES = 32
_MOST_GAPS = (
    3  # In a curve: a loop passes zero three times. More are a stretch that the model does not cover.
)


@lru_cache(maxsize=32)
def _probes(ranges: tuple[Range, ...], wide: float) -> Array:
    """Some sets of parameters (probes, parameters), always the same."""
    return np.asarray(draw(ranges, {}, [0], _PROBES, wide, np.random.default_rng(0))[0])


def always_zero(
    model: Model, outputs: tuple[str, ...], inputs: Array, layout: Layout, ranges: list[Range]
) -> Any:
    """(outputs, points): where the model is zero whatever its parameters, as a diode is at 0 V."""
    zero = np.zeros((len(outputs), inputs.shape[1]), dtype=bool)
    at_origin = np.abs(inputs) <= 1e-12 * np.abs(inputs).max(1, keepdims=True, initial=0)
    candidates = np.flatnonzero(at_origin[at_origin.any(1) & ~at_origin.all(1)].any(0))
    if candidates.size:
        biases, which = np.unique(
            np.where(at_origin, 0.0, inputs)[:, candidates], axis=1, return_inverse=True
        )
        drawn = _probes(tuple(ranges), 1.0)
        probes = np.repeat(np.where(layout.free, drawn, layout.base[0]).T, biases.shape[1], axis=1)
        given = np.concatenate([np.tile(biases, _PROBES), probes])
        values = model.compute(outputs, given)[0].reshape(len(outputs), _PROBES, -1)
        zero[:, candidates] = ((values == 0).any(1) & ~(np.abs(values) > 0).any(1))[:, which.ravel()]
    return zero


def without_gaps(problem: Problem) -> Selection | None:
    """Without the odd point where the model is 0/0 whatever its parameters; None if there is no such point."""
    model, layout, count = problem.model, problem.layout, len(problem.curve)
    drawn = _probes(tuple(problem.ranges), 0.0)
    defined = np.zeros(count, dtype=bool)
    for probe in drawn:
        parameters = np.where(layout.free, probe, layout.base)[problem.curve].T
        layers = model.compute(problem.outputs, [*problem.inputs, *parameters], model.chosen(layout.free))
        defined |= np.isfinite(layers[0]).all(0)
    if defined.all() or np.bincount(problem.curve[~defined]).max() > _MOST_GAPS or not defined.any():
        return None
    swept = list(model.inputs)[problem.swept]
    first = model.quantities[swept].from_equations(
        problem.inputs[problem.swept, ~defined][0], problem.polarity
    )
    rows = np.isin(np.arange(len(problem.data)), problem.rows[~defined])
    return problem.selection.without(rows, f"{NO_VALUE}, first at {swept} = {first:g}")


def _leave_out(selection: Selection, y: Array, mask: Any, reason: str) -> Selection:
    """Blank readings in `y` (outputs, rows). A row goes when none of its outputs is left."""
    mask = mask & ~np.isnan(y)
    if not mask.any():
        return selection
    y[mask] = np.nan
    selection = selection.without(np.asarray(np.isnan(y).all(0)), reason)
    counts = zip(outputs_of(selection), (mask & selection.used).sum(1).tolist(), strict=True)
    single = {f"readings of {name} {reason}": count for name, count in counts if count}
    return replace(selection, left_out={**selection.left_out, **single})


def _without_unusable(selection: Selection, y: Array, scale: str, sigma: Array | None) -> Selection:
    if sigma is None and scale not in ("log", "relative"):
        return selection
    faults: dict[str, Any] = {}
    for rows in rows_by_curve(selection.data.contents.curve).values():
        for reason, mask in points.unusable(
            y[:, rows], scale, None if sigma is None else sigma[:, rows]
        ).items():
            faults.setdefault(reason, np.zeros(y.shape, dtype=bool))[:, rows] = mask
    for reason, mask in faults.items():
        if mask.any():
            selection = _leave_out(selection, y, mask, reason)
    return selection


def prepare(model: Model, settings: Settings, selection: Selection, *, logarithmic: bool = False) -> Problem:
    """Raises StudioError if too little is left to fit. `logarithmic` overrules what "auto" would choose."""
    outputs, data = outputs_of(selection), selection.data
    if model.time and not isinstance(model, Driven):
        model = Driven(model, input_rows(model, selection), data.contents.curve)
    inputs = input_rows(model, selection)
    y = np.array([selection.every_row(name) for name in outputs])
    y[~(np.isfinite(y) & selection.used)] = np.nan
    sigma = None
    if settings.sigma is not None:
        moduli = complex_parts.sizes(model, outputs, y)
        sizes = y if moduli is None else moduli
        sigma = np.array(
            [points.known_sigma(name, model, data, settings, sizes[k]) for k, name in enumerate(outputs)]
        )
    selection = _without_unusable(selection, y, settings.scale, sigma)
    ranges = parameter_ranges(model, settings, selection.polarity)
    problem = _arranged(model, settings, selection, inputs, y, ranges)
    if settings.scale in ("log", "relative") and model.traceable:  # A compact model refuses wild values.
        zero = np.zeros(y.shape, dtype=bool)
        zero[:, problem.rows] = always_zero(model, outputs, problem.inputs, problem.layout, ranges)
        if zero.any():
            problem = _arranged(
                model, settings, _leave_out(selection, y, zero, ALWAYS_ZERO), inputs, y, ranges
            )
    objective = _objective(problem, None if sigma is None else sigma[:, problem.rows], logarithmic)
    problem = replace(problem, table=np.array([*problem.table, *objective]))
    problem = replace(problem, input_errors=_input_errors(problem, inputs))
    if problem.count < len(problem.unknown_ranges):
        others = f" ({problem.selection.describe_left_out()})" if problem.selection.left_out else ""
        raise StudioError(
            f"{len(problem.unknown_ranges)} parameters cannot be fitted to {problem.count} points{others}."
        )
    return problem


def _input_errors(problem: Problem, inputs: Array) -> InputErrors | None:
    """`inputs` are those of every row of the data."""
    model, settings = problem.model, problem.settings
    rows = dict(zip(model.inputs, inputs, strict=True))
    names = tuple(name for name in rows if isinstance(settings.sigma, dict) and name in settings.sigma)
    if not names:
        return None
    if len(problem.outputs) > 1 or model.time or settings.regularize:
        raise StudioError(
            f"A sigma for the input {names[0]} needs one fitted output, no states and no regularizing."
        )
    sigma = np.array([points.known_sigma(name, model, problem.data, settings, rows[name]) for name in names])
    if not (sigma[:, problem.rows] >= 0).all():
        raise StudioError(f"The sigma of {' and '.join(names)} must be zero or more at every point.")
    return InputErrors(names, sigma[:, problem.rows], problem.table)


def _arranged(
    model: Model, settings: Settings, selection: Selection, inputs: Array, y: Array, ranges: list[Range]
) -> Problem:
    """A Problem whose table holds only the inputs so far."""
    rows = selection.rows
    if not rows.size:
        reasons = selection.describe_left_out() or "it has none"
        raise StudioError(f"No points of {selection.data.name} are left to fit: {reasons}.")
    table = inputs[:, rows]
    table[np.isnan(table)] = 1.0  # Only an input that the outputs do not follow can be missing here.
    orders, swept = points.sweep_orders(table, selection.curve)
    if model.time:
        swept = list(model.inputs).index(model.time)
        orders = [np.sort(order) for order in orders]
    place = np.empty(len(rows), dtype=int)
    for position, order in enumerate(orders):
        place[order] = position
    sharing = Sharing(model, settings, selection, [rows[order] for order in orders])
    layout = sharing.layout(ranges)
    return Problem(
        model=model,
        settings=settings,
        selection=selection,
        outputs=outputs_of(selection),
        table=table,
        measured=y[:, rows],
        curve=place,
        curves=sharing.curves,
        orders=orders,
        swept=swept,
        layout=layout,
        ranges=ranges,
        groups=sharing.groups,
        notes=tuple(sharing.notes),
    )


def _objective(problem: Problem, sigmas: Array | None, logarithmic: bool) -> list[Array]:
    """Target, weight and floor for each output."""
    table: list[Array] = []
    settings = problem.settings
    moduli = complex_parts.sizes(problem.model, problem.outputs, problem.measured)
    if moduli is not None and sigmas is None and settings.scale in ("auto", "relative"):
        for name, readings, modulus in zip(problem.outputs, problem.measured, moduli, strict=True):
            size = np.where(modulus > 0, modulus, np.inf) / settings.outputs.get(name, 1.0)
            table += points.objective_rows(readings, np.zeros(len(readings)), "linear", size)
        return table
    for k, name in enumerate(problem.outputs):
        readings, sigma = problem.measured[k], None if sigmas is None else sigmas[k]
        decades = -np.inf if logarithmic else points.decades_for_log(name, problem.model, problem.selection)
        floor = _floors(readings, problem.orders, settings, decades)
        target, weight, floor = points.objective_rows(readings, floor, settings.scale, sigma)
        if len(problem.outputs) > 1 and sigma is None and settings.scale != "relative" and not floor.any():
            # Amperes and siemens must be comparable.
            weight = weight / max(np.sqrt(np.nansum(readings**2) / len(readings)), 1e-150)
        table += [target, weight * settings.outputs.get(name, 1.0), floor]
    return table


def _floors(y: Array, orders: list[Index], settings: Settings, decades: float) -> Array:
    """One scale for all curves of an output, and a floor for each."""
    logarithmic = False
    if settings.scale == "auto" and settings.sigma is None:
        spans = sorted(float(scales.decades(y[None, order])[0]) for order in orders)
        logarithmic = spans[len(spans) // 2] >= decades
    floor = np.zeros(len(y))
    for order in orders:
        floor[order] = points.floors(y[None, order], settings.scale, logarithmic)[0]
    # A curve of zeros has no level of its own.
    return np.where(floor > 0, floor, floor.max())
