"""A model with states is worked out a curve at a time, since each point depends on those before it."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from studio.errors import StudioError
from studio.modeling.computing import compute_chosen
from studio.modeling.kernels import bucket
from studio.modeling.model import Array, Model, Rows

_SHORTEST = 128  # Points, after padding: shorter curves share a compilation.


def curve_starts(time: Array, breaks: Any) -> list[int]:
    """A curve begins at the first point, after each of `breaks` (points - 1), and where time runs back."""
    steps = np.where(breaks, 0.0, np.diff(time))
    forward = 1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1
    return [0, *(np.flatnonzero(breaks | ~(steps * forward >= 0)) + 1).tolist()]


def _curves(model: Model, given: Rows) -> Iterator[tuple[list[Any], int]]:
    count = np.broadcast_shapes((1,), *map(np.shape, given))[0]
    rows = dict(zip(model.given, given, strict=True))
    breaks = np.zeros(count - 1, dtype=bool)
    for name in model.parameters:
        if np.size(rows[name]) > 1:
            breaks |= (rows[name][1:] != rows[name][:-1]) & ~np.isnan(rows[name][1:])
    starts = curve_starts(np.broadcast_to(rows[str(model.time)], count), breaks)
    for first, end in pairwise([*starts, count]):
        own = [row[first:end] if np.size(row) > 1 else np.ravel(row)[0] for row in given]
        yield own, end - first


def compute_along(
    model: Model, names: Sequence[str], given: Rows, by: Sequence[str], along: Sequence[str]
) -> Array:
    """`Model.compute`. The points are in the order in which they follow each other."""
    for name in model.inputs.keys() & {*by, *along}:
        raise StudioError(f"{model.name} has states, so it has no derivative by the input {name}.")
    if not all(map(np.size, given)):
        return np.empty((1 + len(by), len(names), 0))
    parts = [
        compute_chosen(model, names, own, by, along, count=count, length=bucket(count, _SHORTEST))
        for own, count in _curves(model, given)
    ]
    return np.concatenate(parts, axis=-1)


def time_axis(values: Mapping[str, Any], time: str) -> int:
    """The axis of the values' common shape along which time runs, counted from the end."""
    times = np.asarray(values.get(time, 0.0))
    moving = (
        [axis for axis in range(-times.ndim, 0) if (times != times.take([0], axis)).any()]
        if times.size
        else []
    )
    return moving[-1] if moving else -1
