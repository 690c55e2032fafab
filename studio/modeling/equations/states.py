"""Follow states along a curve, in JAX. The inputs are straight lines between the samples.

Each step is the linearly implicit Euler method with 1 to 6 substeps, extrapolated to none. That is of order 6
and stable however stiff the equations are, as they often are for the values that a start search tries.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from studio.modeling.newton import solve_stacked

# From the inputs and parameters, and the states, to each state's rate of change.
Rates = Callable[[Sequence[Any], Sequence[Any]], list[Any]]

_SUBSTEPS = np.arange(1, 7)
_TOLERANCE = 1e-8  # of a state, in a step
_NEGLIGIBLE = 1e-6  # Of a state's largest value so far. Below this, its absolute error counts.
_KINK_WEIGHT = 0.01  # The rates at a step's ends show a kink that the substeps missed, but overstate errors.
_SHORTEST = 1e-11  # of the time between samples. A step this short is taken whatever its error.
_MOST_STEPS = 2000  # between two samples
_NUDGE = 1e-7  # of a state, for the Jacobian, which need only be rough


def _extrapolation(first: int) -> Any:
    counts = _SUBSTEPS[first:]
    weights = [math.prod(own / (own - other) for other in counts if other != own) for own in counts]
    return np.array([0.0] * first + weights)


class _Progress(NamedTuple):
    states: Any
    largest: Any
    rates: Any  # NaN before the first step
    jacobian: Any
    stride: Any  # in time
    share: Any  # of the way to the next sample
    steps: Any


def _step(now: _Progress, rates_at: Callable[[Any, Any], Any], span: Any) -> _Progress:
    """`rates_at` takes shares of the way (tries,) and states (tries, states)."""
    held, identity = jax.lax.stop_gradient, jnp.eye(len(now.states))
    length = held(jnp.minimum(jnp.maximum(now.stride / jnp.abs(span), _SHORTEST), 1 - now.share))
    substep = (length * span / _SUBSTEPS)[:, None]
    damping = identity - held(substep)[..., None] * now.jacobian

    def advance(k: Any, state: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        change, first, last = state
        # With the inputs of the substep's end, a fast state does not lag behind them.
        rates = rates_at(now.share + length * jnp.minimum((k + 1) / _SUBSTEPS, 1), now.states + change)
        rates, going = solve_stacked(damping, rates, jnp), (k < _SUBSTEPS)[:, None]
        change = jnp.where(going, change + substep * rates, change)
        return change, jnp.where(k == 0, held(rates), first), jnp.where(going, held(rates), last)

    nothing = jnp.zeros((len(_SUBSTEPS), len(now.states)))
    changes, first_rates, last_rates = jax.lax.fori_loop(0, len(_SUBSTEPS), advance, (nothing,) * 3)
    best, rougher = _extrapolation(0), _extrapolation(1)
    states = now.states + best @ changes

    size = held(jnp.maximum(jnp.abs(states), jnp.abs(now.states))) + _NEGLIGIBLE * now.largest + 1e-290
    nudges = jnp.concatenate([jnp.zeros((1, len(states))), _NUDGE * size * identity])
    at_end = held(rates_at(jnp.full(len(nudges), now.share + length), states + nudges))
    jacobian = jnp.nan_to_num((at_end[1:] - at_end[0]).T / (_NUDGE * size), posinf=0.0, neginf=0.0)
    misses = jnp.stack([jnp.nan_to_num(now.rates - best @ first_rates), at_end[0] - best @ last_rates])
    kink = jnp.abs(solve_stacked(jnp.stack([damping[0]] * 2), substep[0] * misses, jnp)).sum(0)
    error = held(((jnp.abs((best - rougher) @ changes) + _KINK_WEIGHT * kink) / size).max()) / _TOLERANCE

    taken = (error <= 1) | (length <= _SHORTEST)
    growth = jnp.clip(jnp.nan_to_num(0.8 * error ** (-1 / len(_SUBSTEPS))), 0.1, 5.0)
    stride = held(jnp.abs(span)) * length * growth
    arrived = taken & (length >= 1 - now.share)
    return _Progress(
        states=jnp.where(taken, states, now.states),
        largest=jnp.where(taken, jnp.maximum(now.largest, held(jnp.abs(states))), now.largest),
        rates=jnp.where(taken, at_end[0], now.rates),
        jacobian=jnp.where(taken, jacobian, now.jacobian),
        stride=jnp.where(arrived, jnp.maximum(stride, now.stride), stride),
        share=jnp.where(arrived, 1.0, jnp.where(taken, now.share + length, now.share)),
        steps=now.steps + 1,
    )


def evolve(rates: Rates, initial: Sequence[Any], time: Any, given: Sequence[Any]) -> list[Any]:
    """Each state at each `time`, from `initial` at the first. NaN from where it cannot be followed."""
    count = jnp.size(time)
    samples = jnp.stack([jnp.broadcast_to(row, count) for row in (time, *given)], axis=1)
    first = jnp.stack([jnp.broadcast_to(value, count)[0] for value in initial]).astype(float)

    def to_next_sample(now: _Progress, ends: tuple[Any, Any]) -> tuple[_Progress, Any]:
        before, after = ends

        def rates_at(share: Any, states: Any) -> Any:
            between = [
                jnp.where(low == high, 0.0, share * (high - low)) + low if jnp.size(row) > 1 else row
                for low, high, row in zip(before[1:], after[1:], given, strict=True)
            ]
            return jnp.stack([jnp.broadcast_to(rate, share.shape) for rate in rates(between, states.T)], -1)

        span = after[0] - before[0]
        now = jax.lax.while_loop(
            lambda now: (now.share < 1) & (now.steps < _MOST_STEPS) & jnp.isfinite(now.states).all(),
            lambda now: _step(now, rates_at, span),
            now._replace(share=jnp.where(span == 0, 1.0, 0.0), steps=jnp.asarray(0)),
        )
        states = jnp.where(now.share < 1, jnp.nan, now.states)
        return now._replace(states=states), states

    start = _Progress(
        states=first,
        largest=jax.lax.stop_gradient(jnp.abs(first)),
        rates=jnp.full(len(first), jnp.nan, dtype=float),
        jacobian=jnp.zeros((len(first), len(first))),
        stride=jnp.asarray(jnp.inf, dtype=float),
        share=jnp.zeros(()),
        steps=jnp.asarray(0),
    )
    later = jax.lax.scan(to_next_sample, start, (samples[:-1], samples[1:]))[1]
    return list(jnp.concatenate([first[None], later]).T)
