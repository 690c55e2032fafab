"""Devices given as arrays (devices, points): prepared in whole-array steps, without a Dataset for each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from studio.data.arrays import as_array
from studio.data.reading.api import as_dataset, from_table
from studio.data.reading.stacks import read_alike
from studio.errors import StudioError
from studio.fitting.needs import select_for
from studio.fitting.prepare import prepare
from studio.fitting.problem import Index, Problem
from studio.fitting.settings import Settings, apply_ties
from studio.fitting.stacks import Stack, Sweeps, stack_sweeps, stackable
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
    if not model.traceable:
        return None
    if others or readings.ndim != 2 or readings.dtype.kind != "f" or isinstance(settings.sigma, list | dict):
        return None
    readings, tied = readings.astype(float, copy=False), apply_ties(model, settings)
    # The template holds every point; the window and the scale are applied to each device below.
    whole = settings.model_copy(update={"where": None, "scale": "linear"})
    for device in range(min(_TEMPLATES, len(readings))):
        try:
            data = as_dataset(arrays.device(device))
            like = prepare(tied, whole, select_for(tied, data, whole))
        except StudioError:
            continue
        output = like.outputs[0]
        one_whole_curve = len(like.rows) == len(data) and len(like.curves) == 1
        in_proportion = like.selection.sources[output] == [column] and not tied.quantities[output].unit.offset
        if not (stackable(like) and one_whole_curve and in_proportion):
            continue
        places = np.flatnonzero(read_alike(data, column, readings[device], readings))
        if 2 * len(places) > len(readings):
            try:
                return _stack(replace(like, settings=settings), arrays, column, readings[device], places)
            except StudioError:  # Such as a `where` that is wrong; each device's own row says so.
                return None
    return None


def _in_window(like: Problem, arrays: Arrays, column: str, readings: Array) -> Any:
    """The window, from one long table of all the devices."""
    long = {
        name: np.tile(value, len(readings)) if np.ndim(value) else value
        for name, value in arrays.common.items()
    }
    nothing = np.zeros(readings.size, dtype=np.uint8)
    data = from_table(long | {column: readings.ravel()}, name="data", flags=nothing, curve=nothing)
    return select_for(like.model, data, like.settings).used.reshape(readings.shape)


def _stack(
    like: Problem, arrays: Arrays, column: str, template: Array, places: Index
) -> tuple[Stack, Index] | None:
    readings, peak = arrays.own[column][places].astype(float, copy=False), int(np.abs(template).argmax())
    y = readings * (like.measured[0, peak] / template[peak])
    if like.settings.where:
        y[~_in_window(like, arrays, column, readings)] = np.nan
    sweeps = Sweeps(like.inputs[None], y, [like.selection.remarks] * len(y), [y.shape[1]] * len(y))
    stacked = stack_sweeps(like, sweeps)
    return (stacked[0], places[stacked[1]]) if stacked else None
