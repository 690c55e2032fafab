"""`Model.compute` for models that JAX can trace: kernels for values and derivatives at many points."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from studio.modeling.jax_backend import JAX
from studio.modeling.kernels import Array, Effort, pad, run

# Points in a call. Few lengths, because compiling costs far more than the padding does.
_FEW, _MANY = 128, 8192
_MOST_CALLS = 32  # of the kernel for few points
_LARGE_MODEL_LENGTH = 256

Trace = Callable[[Mapping[str, Any]], list[Any]]


class Traceable(Protocol):
    """What is needed here of a Model."""

    inputs: dict[str, Any]
    parameters: dict[str, Any]

    @property
    def given(self) -> tuple[str, ...]: ...
    @property
    def fingerprint(self) -> str: ...
    @property
    def small(self) -> bool: ...
    def trace(self, names: Sequence[str], given: Mapping[str, Any]) -> list[Any]: ...
    def trace_with_slopes(
        self, names: Sequence[str], given: Mapping[str, Any], by: Sequence[str]
    ) -> tuple[list[Any], list[list[Any]]]: ...


def compute(
    model: Traceable, names: Sequence[str], given: Any, by: Sequence[str], along: Sequence[str]
) -> Array:
    lengths = {len(row) for row in given if getattr(row, "ndim", 0) or isinstance(row, list | tuple)}
    count = max(lengths - {1}, default=1)
    if not count:
        return np.empty((1 + len(by), len(names), 0))
    if not model.small or along:
        return compute_chosen(model, names, given, by, along, count=count, length=_LARGE_MODEL_LENGTH)
    rows = np.empty((len(given), count))
    for i, row in enumerate(given):
        rows[i] = row
    if not by:
        return _compute_small(model, names, rows, [])
    # By every parameter, so that another choice of free ones compiles nothing.
    every = list(dict.fromkeys([*model.parameters, *by]))
    return _compute_small(model, names, rows, every)[[0, *(1 + every.index(name) for name in by)]]


def _compute_small(model: Traceable, names: Sequence[str], given: Array, by: Sequence[str]) -> Array:
    def kernel(rows: Any) -> Any:
        values, slopes = model.trace_with_slopes(names, dict(zip(model.given, rows, strict=True)), by)
        layers = [[jnp.broadcast_to(item, rows.shape[1:]) for item in layer] for layer in (values, *slopes)]
        return jnp.asarray(layers, dtype=float)

    count = given.shape[1]
    length = _FEW if count <= _MOST_CALLS * _FEW else _MANY
    effort: Effort = "quick" if length == _FEW else "usual"
    name = ("values", model.fingerprint, tuple(names), tuple(by))
    parts = [
        run(name, lambda: kernel, pad(given[:, i : i + length], length), effort=effort)
        for i in range(0, count, length)
    ]
    return np.concatenate(parts, axis=-1)[..., :count]


def _varies(row: Any) -> bool:
    return bool(np.ndim(row)) and not ((row == row[0]).all() or np.isnan(row).all())


def differentiated(trace: Trace, by: str) -> Trace:
    return lambda given: list(JAX.derivative(lambda x: trace({**given, by: x}), given[by]))


def compute_chosen(
    model: Traceable,
    names: Sequence[str],
    given: Any,
    by: Sequence[str],
    along: Sequence[str],
    *,
    count: int,
    length: int,
) -> Array:
    """All derivatives in one sweep, so the kernel grows neither with their number nor with the others'."""
    rows = dict(zip(model.given, given, strict=True))
    wanted = {*model.inputs, *by, *along}
    by_point = [name for name, row in rows.items() if name in wanted or _varies(row)]
    held = {name: row[0] if np.ndim(row) else row for name, row in rows.items() if name not in by_point}

    def kernel(points: Any, constants: Any) -> Any:
        known = dict(zip(by_point, points, strict=True)) | dict(zip(held, constants, strict=True))

        def trace(values: Mapping[str, Any]) -> list[Any]:
            return [jnp.broadcast_to(value, length).astype(float) for value in model.trace(names, values)]

        result: Trace = trace
        for name in along:
            result = differentiated(result, name)

        def moved(*varying: Any) -> Any:
            return jnp.stack(result(known | dict(zip(by, varying, strict=True))))

        def sweep(direction: Any) -> Any:
            tangents = [jnp.broadcast_to(share, length) for share in direction]
            return jax.jvp(moved, [known[name] for name in by], tangents)

        if not by:
            return moved()[None]
        values, slopes = jax.vmap(sweep, out_axes=(None, 0))(jnp.eye(len(by)))
        return jnp.concatenate([values[None], slopes])

    points = np.empty((len(by_point), count))
    for i, name in enumerate(by_point):
        points[i] = rows[name]
    constants = np.array(list(held.values()), dtype=float)
    key = ("chosen", model.fingerprint, tuple(names), tuple(by), tuple(along), tuple(by_point))
    parts = [
        run(key, lambda: kernel, pad(points[:, i : i + length], length), constants)
        for i in range(0, count, length)
    ]
    return np.concatenate(parts, axis=-1)[..., :count]
