"""Bounded Levenberg-Marquardt for a queue of jobs, several lanes at a time.

A lane that finishes takes the next job at once, so none waits for the slowest. Lanes are the
last axis of every array. Nothing here has a unit: every tolerance is relative.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from studio.fitting.solvers.records import CONVERGED, RUNNING, STALLED, Limits

# (jobs, parameters (M, lanes)) -> cost, gradient J'r (M, lanes) and J'J (M, M, lanes).
Normal = Callable[[Any, Any], tuple[Any, Any, Any]]

_STEP_TOLERANCE = 5e-8
_LARGEST_LOG_STEP = 8.0
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-14
_FADED = 1e-11
_UNROLLED = 12


class _Lanes(NamedTuple):
    job: Any
    steps: Any
    p: Any
    cost: Any
    gradient: Any
    hessian: Any
    trial: Any
    promised: Any  # the fall in cost that the linear model expects at `trial`
    damping: Any
    growth: Any
    metric: Any  # the largest diagonal of J'J so far, which keeps a fading parameter from running off
    other_way: Any


def solve_positive(matrix: Any, right: Any) -> Any:
    """Solve (M, M, lanes) x = (M, lanes) for positive definite matrices."""
    size = len(right)
    if size > _UNROLLED:
        lower = jnp.linalg.cholesky(jnp.moveaxis(matrix, -1, 0), symmetrize_input=False)
        half = jax.lax.linalg.triangular_solve(lower, right.T[..., None], left_side=True, lower=True)
        return jax.lax.linalg.triangular_solve(lower, half, left_side=True, lower=True, transpose_a=True)[
            ..., 0
        ].T
    # Gauss-Jordan in a few whole-array operations: for small systems, LAPACK's call costs more.
    rows = jnp.concatenate([matrix, right[:, None]], axis=1)
    for k in range(size):
        pivot = rows[k, 1:] / rows[k, 0]
        rows = jnp.where((jnp.arange(size) == k)[:, None, None], pivot, rows[:, 1:] - rows[:, :1] * pivot)
    return rows[:, 0]


def _damped_step(hessian: Any, gradient: Any, diagonal: Any, held: Any, held_step: Any) -> Any:
    """The step that solves (J'J + diagonal) step = -J'r while `held` parameters move by `held_step`."""
    identity = jnp.eye(len(gradient), dtype=bool)[..., None]
    scale = jnp.where(held, 0.0, 1 / jnp.sqrt(_diagonal(hessian) + diagonal))
    matrix = jnp.where(identity, 1.0, hessian * scale * scale[:, None])
    right = -(gradient + (hessian * held_step).sum(1)) * scale
    return solve_positive(matrix, right) * scale + held_step


def _diagonal(hessian: Any) -> Any:
    return jnp.where(jnp.eye(len(hessian), dtype=bool)[..., None], hessian, 0.0).sum(1)


def frozen(p: Any, gradient: Any, hessian: Any, limits: Limits) -> Any:
    """Fixed, without influence, or pressed against a bound."""
    pressed = ((p <= limits.lower) & (gradient >= 0)) | ((p >= limits.upper) & (gradient <= 0))
    return (limits.free == 0) | pressed | ~(_diagonal(hessian) > 0)


def _in_logarithm(lanes: _Lanes, limits: Limits) -> Any:
    """Which parameters step by factors. One that may reach zero steps straight once it hardly matters."""
    chosen = jnp.where(lanes.other_way, limits.logarithmic_second, limits.logarithmic) > 0
    faint = (limits.lower <= 0) & (lanes.p**2 * _diagonal(lanes.hessian) <= 0.01 * lanes.cost)
    return chosen & (lanes.p > 0) & ~faint


def _judge_trial(lanes: _Lanes, cost: Any, gradient: Any, hessian: Any, limits: Limits) -> _Lanes:
    fresh = lanes.steps == 0
    sound = jnp.isfinite(cost + _diagonal(hessian).sum(0))
    # Close to the minimum the fall is lost in rounding, but the gradient still points the way.
    lost = (lanes.promised < 1e-12 * lanes.cost) & (cost <= lanes.cost * (1 + 1e-11))
    accept = fresh | (sound & ((cost < lanes.cost) | lost))
    gain = jnp.clip((lanes.cost - cost) / jnp.abs(lanes.promised), 0.0, 1.0)
    easing = jnp.where(lost, 0.5, jnp.maximum(0.1, 1 - (2 * gain - 1) ** 3))
    damping = jnp.where(
        accept, jnp.maximum(lanes.damping * easing, _LEAST_DAMPING), lanes.damping * lanes.growth
    )
    by_factor = (limits.logarithmic_second + limits.logarithmic > 0) & (lanes.p * lanes.trial > 0)
    remembered = lanes.metric * jnp.where(by_factor, (lanes.p / lanes.trial) ** 2, 1.0)
    metric = jnp.fmax(_diagonal(hessian), jnp.where(fresh, 0.0, 0.5 * remembered))
    return lanes._replace(
        steps=lanes.steps + 1,
        p=jnp.where(accept, lanes.trial, lanes.p),
        cost=jnp.where(accept, jnp.where(sound, cost, jnp.inf), lanes.cost),
        gradient=jnp.where(accept, gradient, lanes.gradient),
        hessian=jnp.where(accept, hessian, lanes.hessian),
        damping=jnp.where(fresh, _FIRST_DAMPING, damping),
        growth=jnp.where(accept, 3.0, 2 * lanes.growth),
        metric=jnp.where(accept, metric, lanes.metric),
        other_way=~fresh & (lanes.other_way ^ ~accept),
    )


def _propose(lanes: _Lanes, limits: Limits, enough: Any, tolerance: Any) -> tuple[_Lanes, Any, Any]:
    """The next trial; and the status and outcome if the job were to end now."""
    p, gradient, hessian = lanes.p, lanes.gradient, lanes.hessian
    held = frozen(p, gradient, hessian, limits)
    by_factor = _in_logarithm(lanes, limits)
    least = jnp.where(
        by_factor,
        p * jnp.maximum(jnp.log(jnp.maximum(limits.lower, 0) / p), -_LARGEST_LOG_STEP),
        limits.lower - p,
    )
    most = jnp.where(
        by_factor, p * jnp.minimum(jnp.log(limits.upper / p), _LARGEST_LOG_STEP), limits.upper - p
    )
    # A parameter with little influence is damped too, or its step would be huge.
    reach = jnp.where(
        limits.logarithmic > 0, jnp.where(by_factor, p, 0.0), jnp.maximum(jnp.abs(p), limits.reach)
    )
    caution = jnp.where(reach > 0, lanes.cost / reach**2, 0.0)
    damped = lanes.damping * jnp.maximum(lanes.metric, caution)
    # One that fades as it grows, like a shunt that is not there, would promise a gain for ever.
    faded = jnp.where(by_factor, _FADED * caution, 0.0)

    def twice(array: Any) -> Any:
        return jnp.concatenate([array, array], axis=-1)

    diagonals = jnp.concatenate([damped, _LEAST_DAMPING * 10 * _diagonal(hessian) + faded], axis=-1)
    both = _damped_step(twice(hessian), twice(gradient), diagonals, twice(held), twice(jnp.zeros_like(p)))
    first, newton = jnp.split(both, 2, axis=-1)
    # Where the step leaves the box, hold that parameter at the wall and let the others make up for it.
    walled = (first < least) | (first > most)
    step = _damped_step(
        hessian, gradient, damped, held | walled, jnp.where(walled, jnp.clip(first, least, most), 0.0)
    )
    step = jnp.where(held, 0.0, jnp.clip(step, least, most))  # A held value may be infinite.
    trial = jnp.where(
        held, p, jnp.clip(jnp.where(by_factor, p * jnp.exp(step / p), p + step), limits.lower, limits.upper)
    )
    promised = -(step * (2 * gradient + (hessian * step).sum(1))).sum(0)

    remaining = -(gradient * newton).sum(0)
    settled = (jnp.abs(newton) <= _STEP_TOLERANCE * jnp.abs(p)).all(0)
    converged = settled | (remaining <= tolerance * lanes.cost) | (lanes.cost <= enough)
    stalled = (lanes.damping > 1e9) | (trial == p).all(0) | ~jnp.isfinite(lanes.cost)
    status = jnp.where(converged & jnp.isfinite(lanes.cost), CONVERGED, jnp.where(stalled, STALLED, RUNNING))
    best = jnp.where(settled, jnp.clip(p + newton, limits.lower, limits.upper), p)
    steepest = jnp.where(held, 0.0, gradient**2 / (_diagonal(hessian) + faded)).max(0)
    verdict = jnp.stack([lanes.cost, remaining, steepest, status, lanes.steps])
    return lanes._replace(trial=trial, promised=promised), status, jnp.concatenate([verdict, best])


def minimise(
    normal: Normal, starts: Any, enough: Any, limits: Limits, orders: Any, width: int, with_hessian: bool
) -> Any:
    """Run jobs from `starts` (jobs, M), and return a row for each, as `Outcome.from_rows` reads it.

    `orders` holds how many jobs there are, the most steps for each, and the share of the cost
    that is not worth another step. A job also ends once its cost is below its `enough`.
    """
    count, most_steps, tolerance = orders[0].astype(jnp.int32), orders[1], orders[2]
    capacity, size = starts.shape
    extra = size * size if with_hessian else 0
    vector, scalar = jnp.zeros((size, width)), jnp.zeros(width)
    jobs = jnp.arange(width, dtype=jnp.int32)
    first = _Lanes(
        jobs, 0 * jobs, vector, scalar, vector, jnp.zeros((size, size, width)), starts[:width].T,
        scalar, scalar, scalar, vector, jobs < 0,
    )  # fmt: skip

    def iterate(state: tuple[_Lanes, Any, Any]) -> tuple[_Lanes, Any, Any]:
        lanes, waiting, rows = state
        # An idle lane repeats the last job: real values cost less than NaN does in a root search.
        job = jnp.minimum(lanes.job, count - 1)
        lanes = _judge_trial(lanes, *normal(job, lanes.trial), limits)
        lanes, status, outcome = _propose(lanes, limits, enough[job], tolerance)
        ended = (status != RUNNING) | (lanes.steps > most_steps)
        row = jnp.concatenate([outcome, lanes.hessian.reshape(-1, width)[:extra]]).T
        rows = rows.at[jnp.where(lanes.job < count, lanes.job, capacity)].set(row, mode="drop")
        taken = (jnp.tri(width, dtype=bool) & ended).sum(1, dtype=jnp.int32)
        job = jnp.where(ended, waiting + taken - 1, lanes.job)
        trial = jnp.where(ended, starts[jnp.minimum(job, count - 1)].T, lanes.trial)
        return (
            lanes._replace(job=job, steps=jnp.where(ended, 0, lanes.steps), trial=trial),
            waiting + taken[-1],
            rows,
        )

    state = (first, jnp.int32(width), jnp.zeros((capacity, 5 + size + extra)))
    return jax.lax.while_loop(lambda state: state[0].job.min() < count, iterate, state)[2]
