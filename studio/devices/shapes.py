"""What the shape of a curve shows, for the kinds of device to recognise themselves by."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studio.devices.device import Signals

Array = NDArray[Any]

MOST_CURVES = 24  # Enough to tell what a file of any size holds.
ONE_SIDED = 0.3  # The share of a signal's summed magnitude that must lie on one side of zero to give a sign.


def in_order(x: Array, y: Array) -> tuple[Array, Array]:
    """The points that are not missing, by rising x."""
    known = np.isfinite(x + y)
    if known.all() and (x[1:] >= x[:-1]).all():
        return x, y
    x, y = x[known], y[known]
    order = np.argsort(x, kind="stable")
    return x[order], y[order]


def each_curve(signals: Signals, x_name: str, y_name: str) -> Iterator[tuple[Array, Array]]:
    """A sample of the curves that sweep x, each by rising x."""
    x, y, curve = signals(x_name), signals(y_name), signals("curve")
    if x is None or y is None or not len(x):
        return
    if curve is None or (curve == curve[0]).all():
        groups: list[Any] = [slice(None)]
    else:
        numbers = np.unique(curve)
        places = np.linspace(0, len(numbers) - 1, min(len(numbers), MOST_CURVES)).astype(int)
        groups = [curve == number for number in numbers[places]]
    for rows in groups:
        own_x, own_y = in_order(x[rows], y[rows])
        if len(own_x) >= 3 and own_x[-1] > own_x[0]:
            yield own_x, own_y


def scatter(y: Array) -> float:
    """The noise of readings in order, from their second differences."""
    if len(y) < 3:
        return 0.0
    bends = np.sort(np.abs(y[2:] - 2 * y[1:-1] + y[:-2]))
    return float(0.6 * bends[len(bends) // 2])  # For normal noise the median bend is 1.65 sigma.


def usual_sign(signals: Signals, *names: str) -> int:
    """The sign of the first of these signals that keeps mostly to one; else +1."""
    for name in names:
        values = signals(name)
        if values is None:
            continue
        total = np.nansum(values)
        if abs(total) > ONE_SIDED * np.nansum(np.abs(values)):
            return 1 if total > 0 else -1
    return 1
