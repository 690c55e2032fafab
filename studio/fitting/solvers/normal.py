"""The kernels of a fit. Data, fixed values, bounds and the choice of free parameters are all arguments."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from studio.fitting.solvers.levenberg import Normal, minimise
from studio.fitting.solvers.records import Limits, Points
from studio.fitting.solvers.residuals import loss, transformed
from studio.modeling.jax_backend import JAX
from studio.modeling.kernels import Kernel
from studio.modeling.model import Model

_FEW_ROWS = 7


def _products(rows: Sequence[Any], trust: Any) -> Any:
    """(rows, rows, lanes): the weighted product of each row (lanes, points) with each, summed over the points."""
    if len(rows) > _FEW_ROWS:  # In one operation, or the program would grow as their square.
        stacked = jax.lax.optimization_barrier(jnp.stack(rows))
        return (trust * stacked[:, None] * stacked).sum(-1)
    places = range(len(rows))
    pairs = [(i, j) for i in places for j in range(i + 1)]
    sums = jnp.stack([trust * rows[i] * rows[j] for i, j in pairs]).sum(-1)
    return sums[jnp.array([[pairs.index((max(i, j), min(i, j))) for j in places] for i in places])]


def _sums(model: Model, outputs: tuple[str, ...], loss_name: str, table: Any, p: Any) -> tuple[Any, Any, Any]:
    """Cost, J'r and J'J of each lane, for its `table` (lanes, rows, points) and `p` (P, lanes)."""
    points = Points.of(table, len(model.inputs))
    inputs = [points.inputs[:, i] for i in range(len(model.inputs))]
    given = dict(zip(model.given, [*inputs, *p[..., None]], strict=True))
    values, slopes = model.trace_with_slopes(outputs, given, list(model.parameters))
    cost: Any = 0.0
    products: Any = 0.0
    for k, value in enumerate(values):
        target, weight, floor = points.target[:, k], points.weight[:, k], points.floor[:, k]
        shaped, rate = transformed(value, floor, JAX)
        residual = JAX.keep(jnp.where(weight > 0, weight * (shaped - target), 0.0))
        own_cost, trust, _ = loss(loss_name, residual, jnp)
        columns = [weight * rate * by[k] for by in slopes]
        columns = [JAX.keep(jnp.where(jnp.isfinite(column), column, 0.0)) for column in columns]
        own = _products(jnp.broadcast_arrays(residual, *columns), trust)
        cost += own[0, 0] if loss_name == "squares" else own_cost.sum(-1)
        products += own
    return cost, products[1:, 0], products[1:, 1:]


def _kernel(normal_of: Callable[..., Normal], solver: str, with_hessian: bool) -> Kernel:
    def kernel(starts: Any, enough: Any, limits: Any, orders: Any, memory: Any, *data: Any) -> Any:
        normal, bounds = normal_of(*data), Limits(*limits[..., None])
        if solver == "lm":
            return minimise(normal, starts, enough, bounds, orders, memory, with_hessian)
        from studio.fitting.solvers.gradient import descend

        return descend(solver, normal, starts[0], bounds, orders, memory)

    return kernel


def separate_kernel(model: Model, outputs: tuple[str, ...], loss_name: str, solver: str) -> Kernel:
    """Each job fits one of `tables`, the one that `owner` names."""

    def normal_of(tables: Any, owner: Any) -> Normal:
        return lambda job, p: _sums(
            model, outputs, loss_name, tables[owner[job]] if len(tables) > 1 else tables, p
        )

    return _kernel(normal_of, solver, with_hessian=True)


def fitted_kernel(model: Model, output: str) -> Kernel:
    """An output (data sets, points), from inputs (data sets, inputs, points) and a row of parameters for each."""

    def kernel(inputs: Any, p: Any) -> Any:
        given = dict(zip(model.given, [*inputs.swapaxes(0, 1), *p.T[..., None]], strict=True))
        return jnp.broadcast_to(model.trace([output], given)[0], (len(p), inputs.shape[-1]))

    return kernel


def joint_kernel(model: Model, outputs: tuple[str, ...], loss_name: str, solver: str) -> Kernel:
    """Each job fits all `tables` at once. A table's parameters are the job's at `slots`, or else `base`."""

    def normal_of(tables: Any, slots: Any, base: Any) -> Normal:
        def normal(_: Any, u: Any) -> tuple[Any, Any, Any]:
            size = len(u)
            place = jnp.where(slots < 0, size, slots)
            cost, gradient, hessian = _sums(
                model, outputs, loss_name, tables, jnp.where(slots < 0, base, u[slots, 0])
            )
            gradient = jax.ops.segment_sum(gradient.ravel(), place.ravel(), size)
            hessian = jnp.zeros((size, size)).at[place[:, None], place[None]].add(hessian, mode="drop")
            return cost.sum()[None], gradient[:, None], hessian[..., None]

        return normal

    return _kernel(normal_of, solver, with_hessian=False)
