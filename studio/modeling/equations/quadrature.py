"""Definite integrals and sums at many points at once, on numpy or JAX arrays.

An integral's panels are halved, the worst first, until its error is small. That choice has no derivative:
the sum over the final panels has, and it is the integral of the integrand's.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from studio.modeling.backend import Backend

# From values of the variable, with two leading axes, to the term at each. With `held`, it has no derivative.
Term = Callable[[Any, bool], Any]

_NODES = 20
_TOLERANCE = (
    1e-7  # For the highest terms of each panel's Legendre series. A smooth integral's error is far less.
)
_FEWEST_PANELS = 8  # So that a narrow peak is not passed over; twice as many towards infinity.
_MOST_PANELS = 96
# Towards infinity the variable is exp(v), since in SI it may be of any size: from 1e-46 to 1e30.
_LOWEST_V, _HIGHEST_V = -105.0, 70.0
_TERMS_AT_ONCE = 32
MAX_TERMS = 20_000


@cache
def _rule() -> tuple[Any, Any, Any]:
    """Gauss's nodes and weights on [0, 1], and the weights that give the two highest Legendre terms."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    highest = np.polynomial.legendre.legvander(nodes, _NODES - 1)[:, -2:].T * weights
    return (nodes + 1) / 2, weights / 2, highest


class _Panels(NamedTuple):
    """Arrays (panels, points...) over a variable that runs from 0 to 1. The first `used` are in use."""

    left: Any
    width: Any
    error: Any
    size: Any  # the integral of the magnitude
    used: Any


def _leading(values: Any, shape: tuple[int, ...]) -> Any:
    """`values` with further axes, so that its own come before those of the points."""
    return values.reshape(values.shape + (1,) * len(shape))


def integrate(term: Term, start: Any, end: Any, shape: tuple[int, ...], backend: Backend) -> Any:
    """From `start` to `end`, or to infinity if that is None. NaN where the error cannot be made small."""
    xp = backend.xp
    nodes, weights, highest = _rule()
    nodes, weights = _leading(nodes[:, None], shape), _leading(weights[:, None], shape)
    slots = _leading(np.arange(_MOST_PANELS), shape)
    fewest = _FEWEST_PANELS * (2 if end is None else 1)

    def density(left: Any, width: Any, *, held: bool) -> Any:
        low, u = backend.constant(start) if held else start, left + width * nodes
        if end is None:
            distance = xp.exp(_LOWEST_V + u * (_HIGHEST_V - _LOWEST_V))
            x, rate = low + distance, distance * (_HIGHEST_V - _LOWEST_V)
            return xp.where(x == low, 0.0, backend.flat_where_tiny(term(x, held)) * rate)
        # Nodes crowd towards the ends, which takes away a root's singularity there.
        span = (backend.constant(end) if held else end) - low
        return backend.flat_where_tiny(term(low + span * u**2 * (3 - 2 * u), held)) * span * 6 * u * (1 - u)

    def halve(panels: _Panels) -> _Panels:
        worst = xp.argmax(xp.where(panels.used < fewest, panels.width, panels.error), axis=0)[None]
        left, width = (
            xp.take_along_axis(panels.left, worst, 0),
            xp.take_along_axis(panels.width, worst, 0) / 2,
        )
        left = xp.concatenate([left, left + width])
        values = density(left, width, held=True)
        error = width * sum(xp.abs((_leading(row[:, None], shape) * values).sum(0)) for row in highest)
        if end is None:  # What has not died away at the ends of the range does not converge.
            error += xp.where(left == 0, xp.abs(values[0]), 0) + xp.where(
                left + width == 1, xp.abs(values[-1]), 0
            )
        halves = (left, width, error, width * (weights * xp.abs(values)).sum(0))
        placed = [
            xp.where(slots == worst, new[0], xp.where(slots == panels.used, new[-1], old))
            for new, old in zip(halves, panels, strict=False)
        ]
        return _Panels._make([*placed, panels.used + 1])

    def is_rough(panels: _Panels) -> Any:
        return panels.error.sum(0) > _TOLERANCE * panels.size.sum(0)

    zeros = xp.zeros((_MOST_PANELS, *shape))
    panels = backend.while_loop(
        lambda now: (now.used < fewest) | ((now.used < _MOST_PANELS) & is_rough(now).any()),
        halve,
        _Panels(zeros, zeros + (slots == 0), zeros, zeros, xp.asarray(1)),
    )

    def on_panel(place: Any) -> Any:
        values = density(panels.left[place][None], panels.width[place][None], held=False)
        return panels.width[place] * (weights * values).sum((0, 1))

    total = backend.while_loop(
        lambda state: state[0] < panels.used,
        lambda state: (state[0] + 1, state[1] + on_panel(state[0])),
        (xp.asarray(0), backend.zeros_like_result(lambda: on_panel(0))),
    )[1]
    if end is not None:
        total = xp.where((start == end) & xp.isnan(total), 0.0, total)
    return xp.where(is_rough(panels), xp.nan, total)


def add_up(term: Term, first: Any, last: Any, shape: tuple[int, ...], backend: Backend) -> Any:
    """From `first` to `last`, or until the terms vanish if that is None. NaN if that takes too many."""
    xp = backend.xp
    first = backend.constant(first) + xp.zeros(shape)
    count = xp.inf if last is None else backend.constant(last) - first + 1
    offsets = _leading(np.arange(_TERMS_AT_ONCE)[:, None], shape)

    def terms_from(done: Any) -> Any:
        return xp.where(done + offsets + 1 <= count, term(first + done + offsets, False), 0.0)

    def add_more(state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        done, total, _ = state
        terms = terms_from(done)
        done, total = done + _TERMS_AT_ONCE, total + terms.sum((0, 1))
        if last is None:
            return done, total, xp.abs(terms).sum((0, 1)) > np.finfo(float).eps * xp.abs(total)
        return done, total, done < count

    nothing = backend.zeros_like_result(lambda: terms_from(0).sum((0, 1)))
    _, total, unfinished = backend.while_loop(
        lambda state: state[2].any() & (state[0] < MAX_TERMS),
        add_more,
        (xp.asarray(0), nothing, xp.ones(shape, dtype=bool)),
    )
    return xp.where(unfinished | xp.isnan(count), xp.nan, total)
