"""Equations on JAX, with derivatives that stay finite and never pass through an iteration.

Only forward mode is used: there a branch of `where` that is not taken cannot leak its NaN.
"""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from studio.modeling.backend import Backend, State
from studio.modeling.newton import solve_rows

jax.config.update("jax_enable_x64", True)
# Kernels are small and their results are needed at once: handing them to another thread only costs time.
jax.config.update("jax_cpu_enable_async_dispatch", False)
# Recording where in Python each operation came from takes a tenth of the time of tracing.
jax.config.update("jax_traceback_in_locations_limit", 0)
# Only the variable XLA_FLAGS reaches these options, and only before JAX first computes.
_BACKEND_OPTIONS = (
    # A loop over little data becomes one function, in place of a call for each operation. XLA's little is 1 kB.
    "xla_cpu_small_while_loop_byte_threshold=2000000",
    # These two take a quarter of the time of compiling, and gain nothing.
    "xla_cpu_disable_loop_unrolling",
    "xla_cpu_disable_slp_vectorizer",
)
if "xla_backend_extra_options" not in (_flags := os.environ.get("XLA_FLAGS", "")):
    os.environ["XLA_FLAGS"] = f"{_flags} --xla_backend_extra_options={','.join(_BACKEND_OPTIONS)}".strip()

_TINY = 1e-100
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD


def _with_slopes(function: Callable[..., Any], *slopes: Callable[..., Any]) -> Any:
    """`function` with its derivative by each argument given as slope(result, *arguments).

    Under `jit` it is traced once for each shape, and not again for each use and each derivative.
    """
    wrapped: Any = jax.custom_jvp(function)

    def jvp(arguments: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
        result = wrapped(*arguments)
        moving = [
            (slope, t) for slope, t in zip(slopes, tangents, strict=True) if not isinstance(t, SymbolicZero)
        ]
        return result, sum((slope(result, *arguments) * t for slope, t in moving), jnp.zeros_like(result))

    wrapped.defjvp(jvp, symbolic_zeros=True)
    return jax.jit(wrapped)


@jax.custom_jvp
@jax.jit
def _keep(x: Any) -> Any:
    """XLA repeats cheap work in every loop that needs it, however long the chain. It never repeats a
    division, so dividing by a one that it cannot see through makes it store the result. LLVM, which
    comes after it, does see through, and drops the division."""
    return x / jnp.where(x < x, 2.0, 1.0)


_keep.defjvp(lambda primals, tangents: (_keep(*primals), *tangents))


@jax.custom_jvp
def _flat_where_tiny(x: Any) -> Any:
    return x


@_flat_where_tiny.defjvp
def _(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
    (x,), (slope,) = primals, tangents
    return _flat_where_tiny(x), jnp.where((jnp.abs(x) < _TINY) & ~jnp.isfinite(slope), 0.0, slope)


def _log(x: Any) -> Any:
    """XLA calls the C library for each float64 logarithm; this vectorises, and is five times as fast.

    With x = m*2^e and m within a factor sqrt(2) of 1, log(m) = 2*atanh(s) for s = (m - 1)/(m + 1).
    """
    x = jnp.asarray(x, dtype=float)
    bits = jax.lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> 52
    mantissa = jax.lax.bitcast_convert_type(bits - (exponent << 52), jnp.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series: Any = 0.0
    for k in range(19, 1, -2):
        series = (series + 2 / k) * (s * s)
    value = exponent.astype(jnp.int32).astype(float) * math.log(2) + (2 * s + s * series)
    return _keep(jnp.where(x > 0, jnp.where(x < jnp.inf, value, x), jnp.where(x == 0, -jnp.inf, jnp.nan)))


def _log1p(x: Any) -> Any:
    """By `_log`, corrected to first order for what the sum lost in rounding."""
    total = _keep(1.0 + x)
    lost = (x - (total - 1)) / total
    return _log(total) + jnp.where(jnp.isfinite(lost), lost, 0.0)


def _softplus(x: Any) -> Any:
    return _keep(jnp.maximum(x, 0.0) + _log1p(jnp.exp(-jnp.abs(x))))


def _power(base: Any, exponent: Any) -> Any:
    """XLA calls the C library for each power too. This errs by as much as the exponent's last digit does."""
    base, exponent = jnp.asarray(base, dtype=float), jnp.asarray(exponent, dtype=float)
    logarithm = _log(jnp.maximum(base, -base))  # Unlike abs, XLA sees that this is the same for x and -x.
    size = _keep(jnp.exp(_keep(jnp.where((exponent == 0) | (logarithm == 0), 0.0, exponent * logarithm))))
    is_whole, is_even = exponent == jnp.floor(exponent), exponent / 2 == jnp.floor(exponent / 2)
    sign_if_negative = _keep(jnp.where(is_even, 1.0, jnp.where(is_whole, -1.0, jnp.nan)))
    return size * jnp.where(base < 0, sign_if_negative, 1.0)


class JaxBackend(Backend):
    xp = jnp

    def __init__(self) -> None:
        self._log = _with_slopes(_log, lambda _, x: 1 / x)
        self._log1p = _with_slopes(_log1p, lambda _, x: 1 / (1 + x))
        self._softplus = _with_slopes(_softplus, lambda _, x: jax.nn.sigmoid(x))
        self._sqrt = _with_slopes(jnp.sqrt, lambda y, x: 0.5 / jnp.where(x == 0, math.sqrt(_TINY), y))
        self._omega = _with_slopes(super().omega, lambda w, x: w / (1 + w))
        self._lambertw = _with_slopes(super().lambertw, lambda w, x: jnp.exp(-w) / (1 + w))
        self._exp_expm1 = _with_slopes(super().exp_expm1, lambda y, a, x: y, lambda y, a, x: jnp.exp(a + x))
        self._power = _with_slopes(
            _power,
            self._power_slope,
            lambda y, base, exponent: y * self.log(jnp.where(base == 0, 1.0, base)),
        )

    def _power_slope(self, _: Any, base: Any, exponent: Any) -> Any:
        # The infinite slope of sqrt at 0 becomes a huge one, so that sqrt(Max(x, 0)) has slope 0 below 0.
        return exponent * self._power(
            jnp.where((base == 0) & (exponent < 1), base + 1e-100, base), exponent - 1
        )

    def while_loop(
        self, go_on: Callable[[State], Any], body: Callable[[State], State], state: State
    ) -> State:
        return jax.lax.while_loop(go_on, body, state)

    def cond(self, test: Any, yes: Callable[[Any], Any], no: Callable[[Any], Any], operand: Any) -> Any:
        return jax.lax.cond(test, yes, no, operand)

    def derivative(self, function: Callable[[Any], Any], at: Any) -> Any:
        return jax.jvp(function, (at,), (jnp.ones_like(at),))[1]

    def implicit(
        self, residuals: Callable[..., list[Any]], roots: list[Any], arguments: Sequence[Any]
    ) -> list[Any]:
        """The implicit function theorem: F(x, a) = 0 gives dx = -(dF/dx)^-1 dF/da da."""
        solution: Any = jax.custom_jvp(lambda x, a: x)

        def jvp(primals: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
            x, a = solution(*primals), primals[1]
            moving = {i: t for i, t in enumerate(tangents[1]) if not isinstance(t, SymbolicZero)}

            def by_arguments(moved: dict[int, Any]) -> list[Any]:
                return residuals(x, [moved.get(i, value) for i, value in enumerate(a)])

            def by_root(k: int) -> Any:
                return self.derivative(lambda value: residuals([*x[:k], value, *x[k + 1 :]], a), x[k])

            change = jax.jvp(by_arguments, ({i: a[i] for i in moving},), (moving,))[1]
            matrix = [list(row) for row in zip(*map(by_root, range(len(x))), strict=True)]
            steps = solve_rows(matrix, change, jnp)
            return x, [jnp.broadcast_to(-step, root.shape) for step, root in zip(steps, x, strict=True)]

        solution.defjvp(jvp, symbolic_zeros=True)
        return list(solution(roots, [jnp.asarray(argument) for argument in arguments]))

    def constant(self, x: Any) -> Any:
        return jax.lax.stop_gradient(x)

    def keep(self, x: Any) -> Any:
        return _keep(x)

    def flat_where_tiny(self, x: Any) -> Any:
        return _flat_where_tiny(x)

    def zeros_like_result(self, function: Callable[[], Any]) -> Any:
        result = jax.eval_shape(function)
        return jnp.zeros(result.shape, result.dtype)

    def from_numpy(
        self, function: Callable[..., Any], slope: Callable[..., Any], arguments: Sequence[Any]
    ) -> Any:
        def call(*arrays: Any) -> Any:
            result = jax.ShapeDtypeStruct(arrays[-1].shape, arrays[-1].dtype)

            def on_numpy(*own: Any) -> Any:
                return np.asarray(function(*map(np.asarray, own)), dtype=result.dtype)

            return jax.pure_callback(on_numpy, result, *arrays, vmap_method="broadcast_all")

        arrays = jnp.broadcast_arrays(*(jnp.asarray(own, jnp.result_type(own, float)) for own in arguments))
        by_order = [lambda *_: 0.0] * (len(arrays) - 1)
        return _with_slopes(call, *by_order, lambda _, *at: slope(*at))(*arrays)

    def special(self, name: str, x: Any) -> Any:
        return getattr(jax.lax, name)(x)

    def log(self, x: Any) -> Any:
        return self._log(x)

    def log1p(self, x: Any) -> Any:
        return self._log1p(x)

    def softplus(self, x: Any) -> Any:
        return self._softplus(x)

    def power(self, base: Any, exponent: Any) -> Any:
        if isinstance(exponent, float) and abs(exponent) == 0.5:
            return self._sqrt(base) if exponent > 0 else 1 / self._sqrt(base)
        return self._power(base, exponent)

    def exp_expm1(self, a: Any, x: Any) -> Any:
        return self._exp_expm1(a, x)

    def omega(self, x: Any) -> Any:
        return self._omega(x)

    def lambertw(self, x: Any) -> Any:
        return self._lambertw(x)


JAX = JaxBackend()
