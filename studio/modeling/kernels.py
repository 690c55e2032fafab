"""Compile a function once for each shape of its arguments, and keep it in memory and on disk."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from studio.modeling import cache as disk
from studio.modeling.jax_backend import JAX

if TYPE_CHECKING:
    from studio.modeling.model import Model

Array = NDArray[np.float64]
Kernel = Callable[..., Any]

_KEPT = 200
_CHUNK = 16384
_SMALL = 4096  # numbers
_ONE = np.ones(1)
_OPTIONS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}  # A fifth faster with AVX-512.
_compiled: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
_lock = threading.RLock()


def bucket(size: int, least: int = 32) -> int:
    """The padded length for `size`: nearby lengths share a compilation."""
    return max(least, 1 << (size - 1).bit_length())


def pad(array: NDArray[Any], length: int, axis: int = -1) -> NDArray[Any]:
    """Repeat the last entry, which is known to be as harmless as any real one."""
    size = array.shape[axis]
    return array if size == length else array.take(np.minimum(np.arange(length), size - 1), axis=axis)


@cache
def _use_disk_cache() -> None:
    home = disk.folder()
    if home and jax.config.values["jax_compilation_cache_dir"] is None:
        jax.config.update("jax_compilation_cache_dir", str(home / "xla"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def _packed(kernel: Kernel, arguments: Sequence[NDArray[Any]]) -> Kernel:
    """`kernel` as a function of one flat array, since handing JAX an array costs more than a step of a fit.

    The array ends in a 1, which counts the single pass of a loop around a small kernel. XLA compiles such a
    loop into one function and runs it on the caller's thread, where it would otherwise wake its thread pool.
    """
    ends = np.cumsum([argument.size for argument in arguments])

    @jax.jit
    def unpack(flat: Any) -> Any:
        parts = zip(jnp.split(flat, ends)[:-1], arguments, strict=True)
        return kernel(*(part.reshape(a.shape).astype(a.dtype) for part, a in parts))

    def once(flat: Any) -> Any:
        first = flat, jnp.zeros_like(unpack.eval_shape(flat))
        return jax.lax.while_loop(
            lambda s: s[0][-1] > 0, lambda s: (s[0].at[-1].set(0), unpack(s[0])), first
        )[1]

    return once if ends[-1] <= _SMALL else unpack


def _compile(key: str, build: Callable[[], Kernel], arguments: Sequence[NDArray[Any]], flat: Array) -> Any:
    """The traced function is stored as StableHLO, so a later process needs neither sympy nor tracing."""
    _use_disk_cache()
    key = f"{jax.__version__} {jax.default_backend()} {key}"
    stored = disk.fetch(key)
    if stored is None:
        stored = bytes(
            jax.export.export(jax.jit(_packed(build(), arguments), keep_unused=True))(flat).serialize()
        )
        disk.store(key, stored)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*persistent compilation cache.*")
        lowered = jax.jit(jax.export.deserialize(bytearray(stored)).call).lower(flat)
        try:
            return lowered.compile(_OPTIONS)
        except jax.errors.JaxRuntimeError:  # XLA's options come and go.
            return lowered.compile()


def run(name: tuple[Any, ...], build: Callable[[], Kernel], *arguments: NDArray[Any]) -> Array:
    """Call the kernel that `build` makes. `name` must say all that it depends on besides shapes."""
    key = (name, *[(argument.shape, argument.dtype.char) for argument in arguments])
    flat = np.concatenate([*(argument.ravel() for argument in arguments), _ONE], dtype=float)
    with _lock:
        if key not in _compiled:
            _compiled[key] = _compile(repr(key), build, arguments, flat)
            if len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
        _compiled.move_to_end(key)
        kernel = _compiled[key]
    return np.asarray(kernel(flat))


def traced(
    model: "Model", names: Sequence[str], given: Sequence[Any], by: Sequence[str] = ()
) -> tuple[list[Any], list[list[Any]]]:
    """Inside a kernel: `names` at `given` (inputs, then parameters), and their derivatives by each of `by`."""
    from studio.modeling.evaluation import Evaluation

    at = Evaluation(model.system, JAX, dict(zip(model.given, given, strict=True)))
    return [at.value(name) for name in names], [at.derivatives(names, name) for name in by]


def compute(model: "Model", names: Sequence[str], given: Array, by: Sequence[str] = ()) -> Array:
    """For `given` of shape (inputs + parameters, points) in SI, an array (1 + len(by), names, points).

    Its first layer holds the values and the others their derivatives.
    """

    def kernel(rows: Any) -> Any:
        values, slopes = traced(model, names, list(rows), by)
        layers = [[jnp.broadcast_to(item, rows.shape[1:]) for item in layer] for layer in (values, *slopes)]
        return jnp.asarray(layers, dtype=float)

    count = given.shape[1]
    # Few lengths, because compiling costs far more than the padding does.
    length = next(size for size in (128, 1024, _CHUNK) if count <= size or size == _CHUNK)
    name = ("values", model.fingerprint, tuple(names), tuple(by))
    parts = [
        run(name, lambda: kernel, pad(given[:, i : i + length], length)) for i in range(0, count, length)
    ]
    return np.concatenate(parts, axis=-1)[..., :count] if parts else np.empty((1 + len(by), len(names), 0))
