"""The one-way stretches of a sweep that turns."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from studio.data.table import Array

_JITTER = 0.02  # Of the sweep's span. A smaller reversal is noise in a measured bias.


def monotonic_runs(x: Array) -> list[NDArray[np.intp]]:
    """The indices of each one-way stretch of a sweep."""
    jitter = _JITTER * float(np.ptp(x))
    steps = np.diff(x)
    moving = np.flatnonzero(steps)
    corners = moving[:-1][np.diff(np.sign(steps[moving])) != 0] + 1
    cuts, extreme, direction = [0], 0, 0.0
    for corner in [*corners.tolist(), len(x) - 1]:
        travel = x[corner] - x[extreme]
        if travel * direction > 0:
            extreme = corner
        elif abs(travel) > jitter:
            cuts += [extreme + 1] if direction else []
            extreme, direction = corner, np.sign(travel)
    return [np.arange(start, stop) for start, stop in pairwise([*cuts, len(x)])]
