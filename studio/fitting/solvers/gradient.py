"""One round of an optax optimiser, on the same objective as Levenberg-Marquardt."""

from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

from studio.fitting.solvers.levenberg import Normal, frozen
from studio.fitting.solvers.records import Limits

_STEPS = {"adam": 300, "lbfgs": 30}


def descend(solver: str, normal: Normal, start: Any, limits: Limits, orders: Any, memory: Any) -> Any:
    """A slice of a round from `start` (M,): the steps from `orders[0]` on, at most `orders[-1]` of them.

    Returns, flat: the steps taken, the `memory` that the next slice goes on from, and the best parameters.

    Gradient methods crawl unless the problem is well scaled, so each round works in coordinates
    in which J'J is the identity at its start and Newton's step has length one.
    """

    def at(p: Any) -> tuple[Any, ...]:
        return tuple(part[..., 0] for part in normal(jnp.zeros(1, dtype=jnp.int32), p[:, None]))

    cost, gradient, hessian = at(start)
    moving = ~frozen(start[:, None], gradient[:, None], hessian[..., None], limits)[:, 0]
    lower, upper = limits.lower[:, 0], limits.upper[:, 0]
    by_factor = (limits.logarithmic[:, 0] > 0) & (lower > 0)
    scale = jnp.where(moving, 1 / jnp.sqrt(jnp.diag(hessian)), 0.0)
    curvatures, directions = jnp.linalg.eigh(hessian * scale * scale[:, None] + jnp.diag(~moving * 1.0))
    axes = scale[:, None] * directions / jnp.sqrt(jnp.maximum(curvatures, 1e-10))
    length = jnp.linalg.norm(gradient @ axes) + 1e-150

    def parameters(z: Any) -> Any:
        step = length * axes @ z
        return jnp.clip(
            jnp.where(by_factor, start * jnp.exp(jnp.clip(step / start, -50, 50)), start + step), lower, upper
        )

    @jax.custom_vjp
    def fall(p: Any) -> Any:
        return forward(p)[0]

    def forward(p: Any) -> tuple[Any, Any]:
        there, slope, _ = at(p)
        sound = jnp.isfinite(there + slope.sum())
        return jnp.where(sound, (there - cost) / (2 * length**2), 1e30), jnp.where(
            sound, slope / length**2, 0.0
        )

    fall.defvjp(forward, lambda slope, weight: (slope * weight,))

    def objective(z: Any) -> Any:
        return fall(parameters(z))

    steps = _STEPS[solver]
    rate = optax.warmup_cosine_decay_schedule(1e-4, 0.05, steps // 5, steps)
    optimiser = optax.with_extra_args_support(optax.adam(rate)) if solver == "adam" else optax.lbfgs()

    def advance(_: int, state: tuple[Any, ...]) -> tuple[Any, ...]:
        z, history, best, lowest = state
        value, slope = jax.value_and_grad(objective)(z)
        update, history = optimiser.update(slope, history, z, value=value, grad=slope, value_fn=objective)
        return z + update, history, jnp.where(value < lowest, z, best), jnp.fmin(value, lowest)

    origin = jnp.zeros_like(start)
    fresh, unflattened = ravel_pytree((origin, optimiser.init(origin), origin, jnp.zeros(())))
    first = orders[0].astype(int)
    last = jnp.minimum(first + orders[-1].astype(int), steps)
    state = jax.lax.fori_loop(
        first, last, advance, unflattened(jnp.where(first, memory[: fresh.size], fresh))
    )
    memory = memory.at[: fresh.size].set(ravel_pytree(state)[0])
    return jnp.concatenate([(last - first)[None], memory, jnp.where(moving, parameters(state[2]), start)])
