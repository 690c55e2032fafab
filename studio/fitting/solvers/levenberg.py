"""Bounded Levenberg-Marquardt for a queue of jobs, several lanes at a time.

A lane that finishes takes the next job at once, so none waits for the slowest. Lanes are the
last axis of every array. Nothing here has a unit: every tolerance is relative.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from studio.fitting.solvers.records import CONVERGED, RUNNING, STALLED, VERDICT_COLUMNS, Limits
from studio.jobs import checkpoint
from studio.modeling.newton import solve_stacked

# (jobs, parameters (M, lanes)) -> cost, gradient J'r (M, lanes) and J'J (M, M, lanes).
Normal = Callable[[Any, Any], tuple[Any, Any, Any]]

# Thresholds come from our own trials on the NIST problems and the built-in models.
_STEP_TOLERANCE = 5e-8  # A relative Newton step this small leaves an error near rounding.
_LARGEST_LOG_STEP = 8.0  # e-folds in one step
_FIRST_DAMPING = 1e-3
_LEAST_DAMPING = 1e-14
_STALLED_DAMPING = 1e9  # Steps are by then too short to lower the cost.
_FADED = 1e-11  # Curvature lent to a parameter whose influence is fading.
_FAINT = 0.01  # Share of the cost that removing a parameter must change, for it to step by factors.
_LOST_FALL = 1e-12  # Share of the cost below which a fall cannot be told from rounding.
# Where a model misses its data, Gauss-Newton may circle the minimum for ever, within this share of the cost.
_NEARBY = 1e-10
_MOST_STEPS_NEARBY = 40
_UNROLLED = 12  # unknowns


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
    steps_nearby: Any  # taken where next to nothing was left to gain


def _fresh_lanes(size: int, width: int) -> _Lanes:
    vector, scalar = np.zeros((size, width)), np.zeros(width)
    return _Lanes(
        job=np.arange(width, dtype=np.int32),
        steps=np.zeros(width, dtype=np.int32),
        p=vector,
        cost=scalar,
        gradient=vector,
        hessian=np.zeros((size, size, width)),
        trial=vector,
        promised=scalar,
        damping=scalar,
        growth=scalar,
        metric=vector,
        other_way=np.zeros(width, dtype=bool),
        steps_nearby=scalar,
    )


def _arrays(like: Any) -> Any:
    """numpy or jax.numpy: the same steps run compiled or one at a time."""
    return np if isinstance(like, np.ndarray) else jnp


def solve_positive(matrix: Any, right: Any) -> Any:
    """Solve (M, M, lanes) x = (M, lanes) for positive definite matrices."""
    size = len(right)
    if isinstance(right, np.ndarray):
        return solve_stacked(np.moveaxis(matrix, -1, 0), right.T, np).T
    if size > _UNROLLED:
        lower = jnp.linalg.cholesky(jnp.moveaxis(matrix, -1, 0), symmetrize_input=False)
        half = jax.lax.linalg.triangular_solve(lower, right.T[..., None], left_side=True, lower=True)
        whole = jax.lax.linalg.triangular_solve(lower, half, left_side=True, lower=True, transpose_a=True)
        return whole[..., 0].T
    # Gauss-Jordan in a few whole-array operations: for small systems, LAPACK's call costs more.
    rows = jnp.concatenate([matrix, right[:, None]], axis=1)
    for k in range(size):
        pivot = rows[k, 1:] / rows[k, 0]
        rows = jnp.where((jnp.arange(size) == k)[:, None, None], pivot, rows[:, 1:] - rows[:, :1] * pivot)
    return rows[:, 0]


def _damped_step(hessian: Any, gradient: Any, diagonal: Any, held: Any, held_step: Any) -> Any:
    """The step that solves (J'J + diagonal) step = -J'r while `held` parameters move by `held_step`."""
    xp = _arrays(hessian)
    identity = xp.eye(len(gradient), dtype=bool)[..., None]
    scale = xp.where(held, 0.0, 1 / xp.sqrt(_diagonal(hessian) + diagonal))
    matrix = xp.where(identity, 1.0, hessian * scale * scale[:, None])
    right = -(gradient + (hessian * held_step).sum(1)) * scale
    return solve_positive(matrix, right) * scale + held_step


def _diagonal(hessian: Any) -> Any:
    if isinstance(hessian, np.ndarray):
        return hessian.diagonal().T
    return jnp.where(jnp.eye(len(hessian), dtype=bool)[..., None], hessian, 0.0).sum(1)


def frozen(p: Any, gradient: Any, hessian: Any, limits: Limits) -> Any:
    """Fixed, without influence, or pressed against a bound."""
    pressed = ((p <= limits.lower) & (gradient >= 0)) | ((p >= limits.upper) & (gradient <= 0))
    return (limits.free == 0) | pressed | ~(_diagonal(hessian) > 0)


def _in_logarithm(lanes: _Lanes, limits: Limits) -> Any:
    """Which parameters step by factors. One that may reach zero steps straight once it hardly matters."""
    chosen = _arrays(lanes.p).where(lanes.other_way, limits.logarithmic_second, limits.logarithmic) > 0
    faint = (limits.lower <= 0) & (lanes.p**2 * _diagonal(lanes.hessian) <= _FAINT * lanes.cost)
    return chosen & (lanes.p > 0) & ~faint


def _judge_trial(lanes: _Lanes, cost: Any, gradient: Any, hessian: Any, limits: Limits) -> _Lanes:
    xp = _arrays(cost)
    fresh = lanes.steps == 0
    sound = xp.isfinite(cost + _diagonal(hessian).sum(0))
    # Close to the minimum the fall is lost in rounding, but the gradient still points the way.
    lost = (lanes.promised < _LOST_FALL * lanes.cost) & (cost <= lanes.cost * (1 + 10 * _LOST_FALL))
    accept = fresh | (sound & ((cost < lanes.cost) | lost))
    gain = xp.clip((lanes.cost - cost) / xp.abs(lanes.promised), 0.0, 1.0)
    easing = xp.where(lost, 0.5, xp.maximum(0.1, 1 - (2 * gain - 1) ** 3))
    damping = xp.where(
        accept, xp.maximum(lanes.damping * easing, _LEAST_DAMPING), lanes.damping * lanes.growth
    )
    by_factor = (limits.logarithmic_second + limits.logarithmic > 0) & (lanes.p * lanes.trial > 0)
    remembered = lanes.metric * xp.where(by_factor, (lanes.p / lanes.trial) ** 2, 1.0)
    metric = xp.fmax(_diagonal(hessian), xp.where(fresh, 0.0, 0.5 * remembered))
    return lanes._replace(
        steps=lanes.steps + 1,
        p=xp.where(accept, lanes.trial, lanes.p),
        cost=xp.where(accept, xp.where(sound, cost, xp.inf), lanes.cost),
        gradient=xp.where(accept, gradient, lanes.gradient),
        hessian=xp.where(accept, hessian, lanes.hessian),
        damping=xp.where(fresh, _FIRST_DAMPING, damping),
        growth=xp.where(accept, 3.0, 2 * lanes.growth),
        metric=xp.where(accept, metric, lanes.metric),
        other_way=~fresh & (lanes.other_way ^ ~accept),
    )


def _propose(lanes: _Lanes, limits: Limits, enough: Any, tolerance: Any) -> tuple[_Lanes, Any, Any]:
    """The next trial; and the status and outcome if the job were to end now."""
    xp = _arrays(lanes.cost)
    p, gradient, hessian = lanes.p, lanes.gradient, lanes.hessian
    held = frozen(p, gradient, hessian, limits)
    by_factor = _in_logarithm(lanes, limits)
    least = xp.where(
        by_factor,
        p * xp.maximum(xp.log(xp.maximum(limits.lower, 0) / p), -_LARGEST_LOG_STEP),
        limits.lower - p,
    )
    most = xp.where(by_factor, p * xp.minimum(xp.log(limits.upper / p), _LARGEST_LOG_STEP), limits.upper - p)
    # A parameter with little influence is damped too, or its step would be huge.
    reach = xp.where(limits.logarithmic > 0, xp.where(by_factor, p, 0.0), xp.maximum(xp.abs(p), limits.reach))
    caution = xp.where(reach > 0, lanes.cost / reach**2, 0.0)
    damped = lanes.damping * xp.maximum(lanes.metric, caution)
    # One that fades as it grows, like a shunt that is not there, would promise a gain for ever.
    faded = xp.where(by_factor, _FADED * caution, 0.0)

    def twice(array: Any) -> Any:
        return xp.concatenate([array, array], axis=-1)

    diagonals = xp.concatenate([damped, _LEAST_DAMPING * 10 * _diagonal(hessian) + faded], axis=-1)
    both = _damped_step(twice(hessian), twice(gradient), diagonals, twice(held), twice(xp.zeros_like(p)))
    first, newton = xp.split(both, 2, axis=-1)
    # Where the step leaves the box, hold that parameter at the wall and let the others make up for it.
    walled = (first < least) | (first > most)
    step = _damped_step(
        hessian, gradient, damped, held | walled, xp.where(walled, xp.clip(first, least, most), 0.0)
    )
    step = xp.where(held, 0.0, xp.clip(step, least, most))  # A held value may be infinite.
    trial = xp.where(
        held, p, xp.clip(xp.where(by_factor, p * xp.exp(step / p), p + step), limits.lower, limits.upper)
    )
    promised = -(step * (2 * gradient + (hessian * step).sum(1))).sum(0)

    remaining = -(gradient * newton).sum(0)
    settled = (xp.abs(newton) <= _STEP_TOLERANCE * xp.abs(p)).all(0)
    converged = settled | (remaining <= tolerance * lanes.cost) | (lanes.cost <= enough)
    nearby = remaining <= _NEARBY * lanes.cost
    steps_nearby = xp.where(lanes.steps > 1, lanes.steps_nearby, 0.0) + nearby
    converged |= nearby & (steps_nearby > _MOST_STEPS_NEARBY)
    stalled = (lanes.damping > _STALLED_DAMPING) | (trial == p).all(0) | ~xp.isfinite(lanes.cost)
    status = xp.where(converged & xp.isfinite(lanes.cost), CONVERGED, xp.where(stalled, STALLED, RUNNING))
    best = xp.where(settled, xp.clip(p + newton, limits.lower, limits.upper), p)
    steepest = xp.where(held, 0.0, gradient**2 / (_diagonal(hessian) + faded)).max(0)
    verdict = xp.stack([lanes.cost, remaining, steepest, status, lanes.steps])
    lanes = lanes._replace(trial=trial, promised=promised, steps_nearby=steps_nearby)
    return lanes, status, xp.concatenate([verdict, best])


def _flattened(lanes: _Lanes, xp: Any) -> Any:
    return xp.concatenate([part.ravel().astype(float) for part in lanes])


def _unflattened(memory: Any, like: _Lanes) -> _Lanes:
    parts = jnp.split(memory, np.cumsum([part.size for part in like])[:-1])
    return _Lanes(*(new.reshape(old.shape).astype(old.dtype) for new, old in zip(parts, like, strict=True)))


@cache
def first_memory(size: int, width: int) -> Any:
    """What `minimise` starts from. Its first `width` numbers are the lanes' jobs."""
    return _flattened(_fresh_lanes(size, width), np)


def minimise(
    normal: Normal, starts: Any, enough: Any, limits: Limits, orders: Any, memory: Any, with_hessian: bool
) -> Any:
    """Compiled: run jobs from `starts` (jobs, M) for a slice of time.

    `orders` holds how many jobs there are, the most steps for each, the share of the cost that is
    not worth another step, and the most iterations of this slice. A job also ends once its cost is
    below its `enough`. Returns, flat: the iterations taken; the `memory` that the next slice goes on
    from; and a row for each job, as `Outcome.from_rows` reads it, or zeros if this slice did not touch it.
    """
    count, most_steps, tolerance, most_iterations = orders
    count = count.astype(jnp.int32)
    capacity, size = starts.shape
    width = len(memory) // len(first_memory(size, 1))
    extra = size * size if with_hessian else 0

    def iterate(state: tuple[_Lanes, Any, Any]) -> tuple[_Lanes, Any, Any]:
        lanes, iterations, rows = state
        # An idle lane repeats the last job: real values cost less than NaN does in a root search.
        job = jnp.minimum(lanes.job, count - 1)
        lanes = lanes._replace(trial=jnp.where(lanes.steps == 0, starts[job].T, lanes.trial))
        lanes = _judge_trial(lanes, *normal(job, lanes.trial), limits)
        lanes, status, outcome = _propose(lanes, limits, enough[job], tolerance)
        ended = (status != RUNNING) | (lanes.steps > most_steps)
        row = jnp.concatenate([outcome, lanes.hessian.reshape(-1, width)[:extra]]).T
        rows = rows.at[jnp.where(lanes.job < count, lanes.job, capacity)].set(row, mode="drop")
        place_in_line = (jnp.tri(width, dtype=bool) & ended).sum(1, dtype=jnp.int32)
        job = jnp.where(ended, lanes.job.max() + place_in_line, lanes.job)
        return lanes._replace(job=job, steps=jnp.where(ended, 0, lanes.steps)), iterations + 1, rows

    def unfinished(state: tuple[_Lanes, Any, Any]) -> Any:
        lanes, iterations, _ = state
        return (lanes.job.min() < count) & (iterations < most_iterations)

    lanes = _unflattened(memory, _fresh_lanes(size, width))
    rows = jnp.zeros((capacity, VERDICT_COLUMNS + size + extra))
    lanes, iterations, rows = jax.lax.while_loop(unfinished, iterate, (lanes, jnp.zeros(()), rows))
    return jnp.concatenate([iterations[None], _flattened(lanes, jnp), rows.ravel()])


def minimise_stepwise(
    normal: Normal, starts: Any, enough: Any, limits: Limits, most_steps: int, tolerance: float
) -> Any:
    """The same steps in numpy, for a `normal` that is not compiled with them. Returns a row for each job."""
    count, size = starts.shape
    lanes = _fresh_lanes(size, count)._replace(trial=starts.T)
    rows = np.empty((count, VERDICT_COLUMNS + size + size * size))
    while lanes.job.size:
        checkpoint()
        with np.errstate(all="ignore"):
            lanes = _judge_trial(lanes, *normal(lanes.job, lanes.trial), limits)
            lanes, status, outcome = _propose(lanes, limits, enough[lanes.job], tolerance)
        ended = (status != RUNNING) | (lanes.steps > most_steps)
        if ended.any():
            hessians = lanes.hessian[..., ended].reshape(size * size, ended.sum())
            rows[lanes.job[ended]] = np.concatenate([outcome[:, ended], hessians]).T
            lanes = _Lanes(*(part[..., ~ended] for part in lanes))
    return rows
