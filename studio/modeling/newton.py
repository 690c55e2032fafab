"""Newton's method for a few coupled unknowns at many points at once, on numpy or JAX arrays.

A step is shortened until the next one would be smaller (Deuflhard's natural monotonicity test), which
does not depend on the scale of each equation. Where that fails, the bias is raised from zero in
stages, as circuit simulators do. Derivatives never pass through the iteration: F(x, a) = 0 gives
dx = -(dF/dx)^-1 dF/da da, by `Backend.implicit` in JAX or by `solve_stacked` directly.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from studio.modeling.backend import Backend, solve_small

# (x (points, n), share (points,), wanted (points,)) -> residuals (points, n) and Jacobian (points, n, n).
# `share` of the full bias is applied. What is returned for points that are not `wanted` is ignored.
Linearisation = Callable[[Any, Any, Any], tuple[Any, Any]]
# (x, share, step) -> for each point, the most of Newton's step that may be taken, up to 1.
Reach = Callable[[Any, Any, Any], Any]

_TOLERANCE = 1e-9  # Relative. Convergence is quadratic, so the step that is this small ends at rounding.
_NOISY_TOLERANCE = 1e-6  # Enough where steps have stopped shrinking, as rounding then rules them.
_STAGE_STEPS = 40  # Down an exponential a step gains one e-fold; beyond so many, stages are quicker.
_LEAST_DAMPING = 1e-4
_FIRST_STAGE = 0.25  # of the full bias
_LEAST_STAGE = 1e-4  # A solution that cannot be followed by this much has ended, at a fold or a pole.
_MOST_STEPS = 1000
_UNROLLED = 4  # Up to so many unknowns, elimination written out is quicker than LAPACK.


def solve_stacked(matrix: Any, right: Any, xp: Any) -> Any:
    """x (..., n) from `matrix` (..., n, n) and `right` (..., n). It is not finite where there is none."""
    size = right.shape[-1]
    if size == 0:
        return right
    # Pivoting compares rows, which may be in any units.
    scale = 1 / xp.abs(matrix).max(-1)
    matrix, right = matrix * scale[..., None], right * scale
    if size <= _UNROLLED:
        rows = [[matrix[..., i, k] for k in range(size)] for i in range(size)]
        return xp.stack(solve_small(rows, [right[..., i] for i in range(size)], xp), axis=-1)
    try:
        return xp.linalg.solve(matrix, right[..., None])[..., 0]
    except np.linalg.LinAlgError:  # numpy refuses all for the sake of one.
        regular = np.isfinite(np.linalg.slogdet(matrix)[1])[..., None]
        solved = np.linalg.solve(np.where(regular[..., None], matrix, np.eye(size)), right[..., None])
        return np.where(regular, solved[..., 0], np.nan)


def solve_rows(matrix: list[list[Any]], right: Sequence[Any], xp: Any) -> list[Any]:
    """`solve_stacked` for a matrix and a vector whose entries are arrays that broadcast."""
    size = len(right)
    if size <= _UNROLLED:
        return solve_small(matrix, list(right), xp)
    entries = xp.stack(xp.broadcast_arrays(*(entry for row in matrix for entry in row), *right), axis=-1)
    stacked = entries[..., : size * size].reshape(*entries.shape[:-1], size, size)
    solution = solve_stacked(stacked, entries[..., size * size :], xp)
    return [solution[..., i] for i in range(size)]


class _State(NamedTuple):
    anchor: Any  # the last accepted point
    step: Any  # Newton's step there, of which the next trial takes the share `damping`
    jacobian: Any
    damping: Any
    steps: Any  # in this stage
    share: Any  # of the bias, in this stage
    reached: Any  # the largest share solved so far; NaN before the first
    solved: Any  # ... and its solution
    stride: Any
    done: Any
    total: Any


def _advance(
    state: _State, linearise: Linearisation, reach: Reach | None, rest: Any, typical: Any, xp: Any
) -> _State:
    def pick(mask: Any, yes: Any, no: Any) -> Any:
        return xp.where(mask[:, None], yes, no)

    allowed = reach(state.anchor, state.share, state.step) if reach else 1.0
    trial = state.anchor + (allowed * state.damping)[:, None] * state.step
    residual, jacobian = linearise(trial, state.share, ~state.done)
    step = -solve_stacked(jacobian, residual, xp)
    step = pick((residual == 0).all(-1), 0.0, step)
    scale = xp.maximum(xp.abs(trial), xp.abs(state.anchor)) + typical + 1e-300

    def length(change: Any) -> Any:
        return xp.abs(change / scale).max(-1)

    fresh = state.steps == 0
    shrinks = length(solve_stacked(state.jacobian, residual, xp)) < length(state.step)
    accept = xp.isfinite(length(step)) & (fresh | shrinks | (allowed < 1))
    converged = (length(step) <= _TOLERANCE) | (~fresh & ~shrinks & (length(step) <= _NOISY_TOLERANCE))
    damping = xp.where(accept, xp.minimum(4 * state.damping, 1.0), state.damping / 4)
    failed = ~converged & ((fresh & ~accept) | (damping < _LEAST_DAMPING) | (state.steps >= _STAGE_STEPS))

    # A stage that converges is followed by a longer one, and one that fails by a shorter.
    reached = xp.where(converged, state.share, state.reached)
    solved = pick(converged, trial + step, state.solved)
    begun = ~xp.isnan(state.reached)
    stride = state.stride * xp.where(begun & converged, 2.0, xp.where(begun & failed, 0.25, 1.0))
    stride = xp.minimum(stride, 1.0)
    next_share = xp.where(xp.isnan(reached), 0.0, xp.minimum(reached + stride, 1.0))
    hopeless = failed & ((state.share == 0) | (stride < _LEAST_STAGE))
    restart = converged | failed
    moved = _State(
        anchor=pick(restart, pick(xp.isnan(reached), rest, solved), pick(accept, trial, state.anchor)),
        step=pick(restart, 0.0, pick(accept, step, state.step)),
        jacobian=xp.where(accept[:, None, None], jacobian, state.jacobian),
        damping=xp.where(restart, 1.0, damping),
        steps=xp.where(restart, 0, state.steps + 1),
        share=xp.where(restart, next_share, state.share),
        reached=reached,
        solved=solved,
        stride=stride,
        done=state.done | (reached == 1) | hopeless,
        total=state.total + 1,
    )
    return moved._replace(
        reached=xp.where(state.done, state.reached, reached), solved=pick(state.done, state.solved, solved)
    )


def solve_system(
    linearise: Linearisation,
    start: Any,
    backend: Backend,
    *,
    typical: Any = 0.0,
    rest: Any = None,
    ramp: bool = False,
    reach: Reach | None = None,
) -> Any:
    """The unknowns (points, n) that make the residuals zero at full bias, or NaN where none are found.

    `start` is the guess at full bias, and `rest` that at zero bias (by default the same). Below its
    `typical` size an unknown is judged by its absolute error. With `ramp`, every point is followed up
    from zero bias, so that of several solutions it ends on the one that is continuous with that.
    A step that `reach` shortens is taken without a test of its progress.
    """
    xp = backend.xp
    count, size = start.shape
    rest = start if rest is None else xp.broadcast_to(rest, start.shape)
    first = _State(
        anchor=rest if ramp else start,
        step=xp.zeros((count, size)),
        jacobian=xp.broadcast_to(xp.eye(size), (count, size, size)),
        damping=xp.ones(count),
        steps=xp.zeros(count, dtype=int),
        share=xp.zeros(count) if ramp else xp.ones(count),
        reached=xp.full(count, xp.nan, dtype=float),
        solved=start,
        stride=xp.full(count, _FIRST_STAGE, dtype=float),
        done=xp.zeros(count, dtype=bool),
        total=xp.zeros((), dtype=int),
    )
    with np.errstate(all="ignore"):
        last = backend.while_loop(
            lambda state: ~state.done.all() & (state.total < _MOST_STEPS),
            lambda state: _advance(state, linearise, reach, rest, typical, xp),
            first,
        )
    return xp.where((last.reached == 1)[:, None], last.solved, xp.nan)
