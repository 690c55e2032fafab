"""Devices given as arrays (devices, points): prepared in whole-array steps, without a Dataset for each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from studio.data.arrays import as_array
from studio.data.reading.api import as_dataset, from_table
from studio.data.reading.stacks import read_alike
from studio.errors import StudioError
from studio.fitting import points, scales
from studio.fitting.binding import Binder
from studio.fitting.many import Stack, stackable
from studio.fitting.prepare import always_zero, polarities, prepare
from studio.fitting.problem import Index, Problem
from studio.fitting.settings import Settings, apply_ties
from studio.modeling.model import Array, Model

_TEMPLATES = 4


@dataclass(frozen=True)
class Arrays:
    """`common` holds what all devices share, and `own` the arrays whose first axis is the device."""

    common: dict[str, Any]
    own: dict[str, Any]

    @classmethod
    def from_mapping(cls, table: Mapping[str, Any]) -> "Arrays":
        try:
            arrays = {name: as_array(value) for name, value in table.items()}
        except ValueError:
            raise StudioError("Curves of unequal length go in a list, with a dict for each.") from None
        shape = max((array.shape for array in arrays.values() if array.ndim == 2), default=None)
        if shape is None:
            raise StudioError("One of the arrays must have the shape (devices, points).")
        common, own = {}, {}
        for name, array in arrays.items():
            if array.shape in ((), shape[1:]):
                common[name] = array if array.ndim else array.item()
            elif array.shape in (shape, shape[:1], (shape[0], 1)):
                own[name] = array if array.shape == shape else array.ravel()
            else:
                raise StudioError(
                    f"{name} has the shape {array.shape}, which does not suit {shape[0]} devices of {shape[1]} points."
                )
        for name in list(own):
            if len(own) > 1 and shape[0] and (own[name] == own[name][0]).all():
                common[name] = own.pop(name)[0]
        return cls(common, own)

    def __len__(self) -> int:
        return len(next(iter(self.own.values())))

    def part(self, rows: slice) -> "Arrays":
        return Arrays(self.common, {name: array[rows] for name, array in self.own.items()})

    def device(self, i: int) -> dict[str, Any]:
        return self.common | {name: array[i] for name, array in self.own.items()}


def stack_arrays(model: Model, settings: Settings, arrays: Arrays) -> tuple[Stack, Index] | None:
    """A Stack of the devices that would be read just as a typical one is, and their places.

    The others (gaps, compliance, another polarity) are for `fit_each`.
    """
    (column, readings), *others = arrays.own.items()
    if others or readings.ndim != 2 or readings.dtype.kind != "f" or isinstance(settings.sigma, list | dict):
        return None
    readings, tied = readings.astype(float, copy=False), apply_ties(model, settings)
    # The template holds every point; the window and the scale are applied to each device below.
    whole = settings.model_copy(update={"where": None, "scale": "linear"})
    for i in range(min(_TEMPLATES, len(readings))):
        try:
            data = as_dataset(arrays.device(i))
            binding = Binder(tied, data, whole).bind()
            polarity, *more = polarities(tied, data, whole, binding)
            like = prepare(tied, data, whole, binding, polarity)
        except StudioError:
            continue
        if (
            more
            or not stackable(like)
            or len(like.rows) < len(data)
            or len(like.curves) > 1
            or like.binding.columns[like.outputs[0]] != [column]
        ):
            continue
        places = np.flatnonzero(read_alike(data, column, readings[i], readings))
        if 2 * len(places) > len(readings) and not tied.quantities[like.outputs[0]].unit.offset:
            try:
                return _stack(like, settings, arrays, column, readings[i], places)
            except StudioError:
                return None
    return None


def _in_window(like: Problem, settings: Settings, arrays: Arrays, column: str, readings: Array) -> Any:
    """The window, from one long table of all the devices."""
    long = {
        name: np.tile(value, len(readings)) if np.ndim(value) else value
        for name, value in arrays.common.items()
    }
    nothing = np.zeros(readings.size, dtype=np.uint8)
    data = from_table(long | {column: readings.ravel()}, name="data", flags=nothing, curve=nothing)
    values = points.all_inputs(
        like.model, data, settings, Binder(like.model, data, settings).bind(), like.polarity
    )
    return points.choose_rows(like.model, data, settings, values).used.reshape(readings.shape)


def _stack(
    like: Problem, settings: Settings, arrays: Arrays, column: str, template: Array, places: Index
) -> tuple[Stack, Index]:
    model, name, order = like.model, like.outputs[0], like.orders[0]
    readings, peak = arrays.own[column][places].astype(float, copy=False), int(np.abs(template).argmax())
    y = readings * (like.measured[0, peak] / template[peak])
    if settings.where:
        y[~_in_window(like, settings, arrays, column, readings)] = np.nan
    sigma = points.known_sigma(name, model, like.data, settings, y)
    if sigma is not None:
        sigma = np.broadcast_to(sigma, y.shape)
        y[~(sigma > 0)] = np.nan
    for mask in points.unusable(y, settings.scale).values():
        y[mask] = np.nan
    if settings.scale in ("log", "relative"):
        y[:, always_zero(model, like.outputs, like.inputs, like.layout, like.ranges)[0]] = np.nan

    inputs = np.broadcast_to(like.inputs, (len(y), *like.inputs.shape))
    gaps = np.isnan(y)
    if gaps.any() or (np.diff(order) != 1).any():
        # In sweep order, with the points in use first, as a single fit has them; the last of them fills up.
        count = np.count_nonzero(~gaps, axis=1)
        enough = count > len(like.unknown_ranges)
        places, y, count, sigma = (
            places[enough],
            y[enough],
            count[enough, None],
            None if sigma is None else sigma[enough],
        )
        taken = order[np.argsort(np.isnan(y[:, order]), axis=1, kind="stable")[:, : count.max(initial=1)]]
        y = np.take_along_axis(y, taken, 1)
        sigma = None if sigma is None else np.take_along_axis(sigma, taken, 1)
        inputs = like.inputs[
            :, np.take_along_axis(taken, np.minimum(np.arange(taken.shape[1]), count - 1), 1)
        ].swapaxes(0, 1)
    if not len(places):
        raise StudioError("No device has enough points.")
    automatic = settings.scale == "auto" and sigma is None
    logarithmic = automatic and scales.decades(y) >= points.decades_for_log(
        name, model, like.data, like.binding
    )
    rows = points.objective_rows(y, points.floors(y, settings.scale, logarithmic), settings.scale, sigma)
    tables = np.concatenate([inputs, np.stack(rows, axis=1)], axis=1)
    tables[:, -2] *= settings.outputs.get(name, 1.0)
    base = np.broadcast_to(like.layout.base[0], (len(y), len(model.parameters)))
    return Stack(replace(like, settings=settings), tables, y[:, None], base), places
