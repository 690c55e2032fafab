"""From a model, a Dataset and settings to a Problem."""

from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.table import rows_by_curve
from studio.errors import StudioError
from studio.fitting import points, scales
from studio.fitting.binding import Binding
from studio.fitting.points import Tally
from studio.fitting.problem import Index, Layout, Problem
from studio.fitting.settings import Settings
from studio.fitting.sharing import Sharing
from studio.fitting.space import Range, draw, parameter_ranges
from studio.modeling.model import Array, Model

_PROBES = 32


def polarities(model: Model, data: Dataset, settings: Settings, binding: Binding) -> list[int]:
    """The polarity of the fit; or both, to be tried in turn, where only the fit can tell."""
    if settings.polarity or data.given_polarity:
        return [settings.polarity or data.polarity]
    first = binding.outputs[0]
    if not model.quantities[first].mirror:
        return [1]
    if model.device == data.device and binding.by_role:
        return [data.polarity]
    y = binding.values[first]
    negative = np.fmax.reduce(-y, initial=0) > np.fmax.reduce(y, initial=0)
    if model.device in ("mosfet", "bipolar") and negative:
        return [-1, 1]
    return [1, -1] if negative or (data.device != "unknown" and data.polarity < 0) else [1]


def always_zero(
    model: Model, outputs: tuple[str, ...], inputs: Array, layout: Layout, ranges: list[Range]
) -> Any:
    """(outputs, points): where the model is zero whatever its parameters, as a diode is at 0 V."""
    zero = np.zeros((len(outputs), inputs.shape[1]), dtype=bool)
    at_origin = np.abs(inputs) <= 1e-12 * np.abs(inputs).max(1, keepdims=True, initial=0)
    candidates = np.flatnonzero(at_origin[at_origin.any(1) & ~at_origin.all(1)].any(0))
    if candidates.size:
        drawn = draw(ranges, {}, [0], _PROBES, 1.0, np.random.default_rng(0))[0]
        probes = np.repeat(np.where(layout.free, drawn, layout.base[0]).T, len(candidates), axis=1)
        biases = np.tile(np.where(at_origin, 0.0, inputs)[:, candidates], _PROBES)
        values = model.compute(outputs, np.concatenate([biases, probes]), model.chosen(layout.free))[
            0
        ].reshape(len(outputs), _PROBES, -1)
        zero[:, candidates] = (values == 0).any(1) & ~(np.abs(values) > 0).any(1)
    return zero


def _nothing_left(data: Dataset, tally: Tally) -> StudioError:
    return StudioError(f"No points of {data.name} are left to fit: {tally.describe() or 'it has none'}.")


def _leave_out(y: Array, tally: Tally, outputs: tuple[str, ...], reason: str, mask: Any) -> None:
    """Blank readings (outputs, rows). A row goes when none of its outputs is left."""
    mask = mask & (y == y) & tally.used
    if mask.any():
        y[mask] = np.nan
        tally.drop(mask.any(0) & np.isnan(y).all(0), reason)
        for name, count in zip(outputs, (mask & tally.used).sum(1), strict=True):
            tally.left_out.update({f"readings of {name} {reason}": int(count)} if count else {})


def prepare(model: Model, data: Dataset, settings: Settings, binding: Binding, polarity: int) -> Problem:
    """Raises StudioError if too little is left to fit."""
    outputs, scale = binding.outputs, settings.scale
    values = points.all_inputs(model, data, settings, binding, polarity)

    def n_type(names: Any) -> Array:
        rows = [values[name] * (polarity if model.quantities[name].mirror else 1) for name in names]
        return np.array(rows).reshape(len(rows), len(data))

    inputs, all_measured, curve = n_type(model.inputs), n_type(outputs), data.column("curve")
    tally = points.choose_rows(model, data, settings, values)
    needed = set().union(*(model.quantities[name].depends for name in outputs))
    for name in values.keys() & needed:
        tally.drop(~np.isfinite(values[name]), f"with no value for {name}")
    tally.drop(np.logical_not(np.isfinite(all_measured).any(0)), f"with no value for {' or '.join(outputs)}")
    y = np.where(np.isfinite(all_measured) & tally.used, all_measured, np.nan)
    sigmas = [points.known_sigma(name, model, data, settings, y[k]) for k, name in enumerate(outputs)]
    if settings.sigma is not None:
        _leave_out(y, tally, outputs, "with no positive sigma", ~(np.array(sigmas) > 0))
    if scale in ("log", "relative"):
        faults: dict[str, Any] = {}
        for rows in rows_by_curve(curve).values():
            for reason, mask in points.unusable(y[:, rows], scale).items():
                faults.setdefault(reason, np.zeros(y.shape, dtype=bool))[:, rows] = mask
        for reason, mask in faults.items():
            _leave_out(y, tally, outputs, reason, mask)

    ranges = parameter_ranges(model, settings, polarity)

    def arrange() -> tuple[Index, list[Index], int, Sharing, Layout]:
        rows = np.flatnonzero(tally.used)
        if not rows.size:
            raise _nothing_left(data, tally)
        orders, swept = points.sweep_orders(inputs[:, rows], curve[rows])
        sharing = Sharing(model, data, settings, binding, [rows[order] for order in orders], polarity)
        return rows, orders, swept, sharing, sharing.layout(ranges)

    rows, orders, swept, sharing, layout = arrange()
    if scale in ("log", "relative"):
        zero = np.zeros(y.shape, dtype=bool)
        zero[:, rows] = always_zero(model, outputs, inputs[:, rows], layout, ranges)
        if zero.any():
            _leave_out(y, tally, outputs, "where the model is zero whatever its parameters", zero)
            rows, orders, swept, sharing, layout = arrange()

    y, place = y[:, rows], np.empty(len(rows), dtype=int)
    for position, order in enumerate(orders):
        place[order] = position
    known = [None if sigma is None else sigma[rows] for sigma in sigmas]
    table = [
        *np.where(np.isnan(inputs), 1.0, inputs)[:, rows],
        *objective_table(model, data, settings, binding, y, known, orders),
    ]
    problem = Problem(
        model, data, settings, binding, polarity, outputs, np.array(table), y, inputs, all_measured, rows, place,
        sharing.curves, orders, swept, layout, ranges, sharing.groups, tally, [*binding.notes, *sharing.notes],
    )  # fmt: skip
    if problem.count < len(problem.unknown_ranges):
        others = f" ({tally.describe()})" if tally.left_out else ""
        raise StudioError(
            f"{len(problem.unknown_ranges)} parameters cannot be fitted to {problem.count} points{others}."
        )
    return problem


def objective_table(
    model: Model,
    data: Dataset,
    settings: Settings,
    binding: Binding,
    y: Array,
    sigmas: list[Array | None],
    orders: list[Index],
) -> list[Array]:
    """Target, weight and floor for each output, from the readings `y` (outputs, points) in use."""
    table, scale = [], settings.scale
    for name, readings, sigma in zip(binding.outputs, y, sigmas, strict=True):
        decades = points.decades_for_log(name, model, data, binding) if scale == "auto" else np.inf
        target, weight, floor = points.objective_rows(
            readings, _floors(readings, orders, settings, decades), scale, sigma
        )
        if len(y) > 1 and sigma is None and scale != "relative" and not floor.any():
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
