"""Compile a function once for each shape of its arguments, and keep it in memory and on disk."""

import threading
import warnings
from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from studio.errors import StudioError
from studio.jobs import checkpoint
from studio.modeling import cache as disk
from studio.modeling import jax_backend  # noqa: F401  (It puts JAX in double precision.)

Array = NDArray[np.float64]
Kernel = Callable[..., Any]
Effort = Literal["quick", "usual", "thorough"]

_KEPT = 200  # kernels in memory
_PATIENCE = 0.1  # s between checkpoints, while another thread compiles
_SMALL = 4096  # numbers
_ONE = np.ones(1)
_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # A fifth faster with AVX-512.
    "xla_cpu_parallel_codegen_split_count": 1,  # Splitting costs more than a second core wins back.
    # It moves equal constants out of a loop one by one, after which equal work in it is no longer seen as such.
    "xla_disable_hlo_passes": "while-loop-invariant-code-motion",
}
# Against "usual", "quick" compiles in a third of the time, and runs three times as long.
# "thorough" compiles twice as long, and on large arrays saves a third.
_EFFORTS: dict[Effort, dict[str, Any]] = {
    "quick": _OPTIONS | {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 0},
    "usual": _OPTIONS | {"xla_cpu_use_fusion_emitters": False},
    "thorough": _OPTIONS,
}
_next_work: ContextVar[list[Callable[[], Any]] | None] = ContextVar("next_work", default=None)
_compiled: OrderedDict[tuple[Any, ...], Any] = OrderedDict()
_compiling: dict[tuple[Any, ...], threading.Lock] = {}
_lock = threading.Lock()  # Guards those two tables, and is never held during a compilation.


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
        def passes_left(state: tuple[Any, Any]) -> Any:
            return state[0][-1] > 0

        def single_pass(state: tuple[Any, Any]) -> tuple[Any, Any]:
            return state[0].at[-1].set(0), unpack(state[0])

        no_result = jnp.zeros_like(unpack.eval_shape(flat))
        return jax.lax.while_loop(passes_left, single_pass, (flat, no_result))[1]

    return once if ends[-1] <= _SMALL else unpack


@contextmanager
def followed_by(work: Callable[[], Any]) -> Iterator[None]:
    """If a new kernel is compiled in here, another core rehearses `work` meanwhile, to compile its kernels too."""
    token = _next_work.set([work])
    try:
        yield
    finally:
        _next_work.reset(token)


def _rehearse(work: Callable[[], Any]) -> None:
    with suppress(StudioError), np.errstate(all="ignore"):  # The work itself will report it.
        work()


def _machine_code(lowered: Any, effort: Effort) -> Any:
    try:
        return lowered.compile(_EFFORTS[effort])
    except jax.errors.JaxRuntimeError:  # XLA's options come and go.
        return lowered.compile()


def _compile(
    key: str, build: Callable[[], Kernel], arguments: Sequence[NDArray[Any]], flat: Array, effort: Effort
) -> Any:
    """The traced function is stored as StableHLO, so a later process needs neither sympy nor tracing."""
    _use_disk_cache()
    key = f"{jax.__version__} {jax.default_backend()} {key}"
    stored = disk.fetch(key)
    is_new = stored is None
    if stored is None:
        traced = jax.jit(_packed(build(), arguments), keep_unused=True)
        try:
            stored = bytes(jax.export.export(traced)(flat).serialize())
        except NotImplementedError as error:
            if "callback" not in str(error):
                raise
            # It calls scipy, so JAX cannot store it, and optimising the rest would gain little.
            return _machine_code(traced.lower(flat), "quick")
        disk.store(key, stored)
    # A damaged cache only costs time. The filter stays, as catch_warnings is not safe between threads.
    warnings.filterwarnings("ignore", message=".*persistent compilation cache.*")
    lowered = jax.jit(jax.export.deserialize(bytearray(stored)).call).lower(flat)
    if is_new and effort != "quick" and (waiting := _next_work.get()):
        threading.Thread(target=_rehearse, args=[waiting.pop()]).start()
    return _machine_code(lowered, effort)


def _known(key: tuple[Any, ...]) -> Any:
    with _lock:
        if key in _compiled:
            _compiled.move_to_end(key)
        return _compiled.get(key)


def _compile_once(key: tuple[Any, ...], compile_it: Callable[[], Any]) -> Any:
    """Only those who want this same kernel wait for it, and they can be cancelled meanwhile."""
    with _lock:
        own = _compiling.setdefault(key, threading.Lock())
    checkpoint()
    while not own.acquire(timeout=_PATIENCE):
        checkpoint()
    try:
        kernel = _known(key) or compile_it()
        with _lock:
            _compiled[key] = kernel
            _compiling.pop(key, None)
            if len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
    finally:
        own.release()
    return kernel


def run(
    name: tuple[Any, ...], build: Callable[[], Kernel], *arguments: NDArray[Any], effort: Effort = "usual"
) -> Array:
    """Call the kernel that `build` makes. `name` must say all that it depends on besides shapes.

    `effort` is the compiler's. It follows from the kind of work and never from timings, since the last digits
    of a result depend on it.
    """
    key = (name, effort, *[(argument.shape, argument.dtype.char) for argument in arguments])
    flat = np.concatenate([*(argument.ravel() for argument in arguments), _ONE], dtype=float)
    kernel = _known(key) or _compile_once(key, lambda: _compile(repr(key), build, arguments, flat, effort))
    checkpoint()
    return np.asarray(kernel(flat))
