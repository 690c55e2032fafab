"""How a method gets its errors: from simulated repeats of the sweep, and from trimming its window."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.regularization.derivative import Derivative
from studio.units import engineering

_count = ContextVar("repeats", default=100)  # They give a standard error to 7 % of itself.
_FEWER = 20  # To 16 %, which will do for a row of a long table.
_LEAST_SUCCESS = 0.8  # The share of repeats that must succeed, or their scatter would flatter the method.
FEW_POINTS = 15  # In our trials, the smoother cannot find the noise level from fewer.
_MOST_SHARED = 5000  # Points. Their repeats take 12 MB; those of a longer curve are not worth keeping.
BEYOND_CHANCE = 3  # Standard errors.
_DOUBTFUL_MOVE = 5  # Times the move that matters. A value that moves this far belongs to no window.


class Trace(NamedTuple):
    """A smoothed curve or a simulated repeat of it; `row` numbers its points in the whole curve."""

    x: Array
    y: Array
    slope: Array
    bend: Array
    row: Any

    @classmethod
    def of(cls, smooth: Derivative) -> "Trace":
        return cls(smooth.x, smooth.y, smooth.dydx, smooth.d2ydx2, np.arange(len(smooth.x)))

    def cut(self, rows: slice) -> "Trace":
        return Trace(*(values[rows] for values in self))


Estimator = Callable[[Trace], dict[str, float]]


@contextmanager
def fewer_repeats() -> Iterator[None]:
    token = _count.set(_FEWER)
    try:
        yield
    finally:
        _count.reset(token)


def estimate(estimator: Estimator, smooth: Derivative, rows: slice, units: Mapping[str, str]) -> Worksheet:
    """Apply an estimator to some rows. Its errors are its scatter over seeded repeats of the measurement.

    Each repeat is smoothed like the data, so the errors neither shrink with smoothing nor hide its bias.
    """
    values = estimator(Trace.of(smooth).cut(rows))
    if not all(map(math.isfinite, values.values())):
        raise AssumptionError("The method's equations have no solution on these points.")
    count = _count.get()
    repeats = _repeats(estimator, smooth, rows, count)
    if len(repeats) < _LEAST_SUCCESS * count:
        raise AssumptionError(
            f"The method fails on {count - len(repeats)} of {count} simulated repeats of the sweep:"
            " the data are too noisy, or what it looks for lies at the edge of the window."
        )
    found = Worksheet()
    if len(smooth.x) < FEW_POINTS:
        found.caution(
            "few-points",
            f"With only {len(smooth.x)} usable points, noise cannot be told from the curve's shape,"
            " so the errors may be far too small.",
        )
    for name, value in values.items():
        shifts = np.array([repeat[name] - value for repeat in repeats])
        # The repeats start from a curve that is already smooth, so they show only part of the bias.
        found.add(name, value, math.hypot(shifts.std(), 2 * shifts.mean()), units[name])
    return found


def check_window(
    found: Worksheet, estimator: Estimator, smooth: Derivative, rows: slice, matters: Mapping[str, float]
) -> None:
    """Widen the errors by what the values move, beyond noise, when either end of the window is trimmed.

    That is how a model's misfit shows. A move above `matters[name]` also gets a remark.
    """
    start, stop, _ = rows.indices(len(smooth.x))
    trim = max((stop - start) // 4, 1)
    if stop - start - trim < 3:
        return
    noise, reached = dict(found.stderr), {name: [value] for name, value in found.values.items()}
    for cut in (slice(start + trim, stop), slice(start, stop - trim)):
        other = _attempt(estimator, Trace.of(smooth).cut(cut)) or found.values
        moves = {name: abs(other[name] - found.values[name]) for name in reached}
        if all(moves[name] <= BEYOND_CHANCE * noise[name] for name in reached):
            continue
        # A shorter window is noisier, so the move is held against its own scatter too.
        repeats = _repeats(estimator, smooth, cut, max(_count.get() // 4, 10)) or [other]
        for name, move in moves.items():
            chance = BEYOND_CHANCE * max(noise[name], float(np.std([repeat[name] for repeat in repeats])))
            if move > chance:
                found.stderr[name] = max(
                    found.stderr[name], math.sqrt(noise[name] ** 2 + move**2 - chance**2)
                )
                reached[name].append(other[name])
    for name, limit in matters.items():
        if name in reached and np.ptp(reached[name]) > limit:
            low, high = (engineering(end(reached[name]), found.units[name], 3) for end in (min, max))
            say = found.doubt if np.ptp(reached[name]) > _DOUBTFUL_MOVE * limit else found.caution
            say(
                "window-dependent",
                f"{name} depends on the window: it moves between {low} and {high} when an end is trimmed,"
                " so the method's model fits these data only roughly.",
                name,
            )


@lru_cache(maxsize=4)
def _shared_repeats(smooth: Derivative, count: int) -> Array:
    """The seed is fixed, so the methods that work on one curve can use the same repeats."""
    repeats = smooth.resample(count, seed=0)
    repeats.flags.writeable = False
    return repeats


def _repeats(estimator: Estimator, smooth: Derivative, rows: slice, count: int) -> list[dict[str, float]]:
    """The estimator's values on those of `count` simulated repeats on which it succeeds."""
    trace = Trace.of(smooth).cut(rows)
    repeats = _shared_repeats(smooth, count) if len(smooth.x) <= _MOST_SHARED else smooth.resample(count, 0)
    outcomes = (
        _attempt(estimator, Trace(trace.x, y, slope, bend, trace.row))
        for y, slope, bend in repeats[..., rows]
    )
    return [outcome for outcome in outcomes if outcome is not None]


def _attempt(estimator: Estimator, trace: Trace) -> dict[str, float] | None:
    try:
        values = estimator(trace)
    except AssumptionError:
        return None
    return values if all(map(math.isfinite, values.values())) else None
