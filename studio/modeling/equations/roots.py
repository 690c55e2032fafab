"""A safeguarded Newton iteration for many scalar equations at once, on numpy or JAX arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

from studio.modeling.backend import Backend

# Where to begin again after a dead end: currents, voltages and densities of either sign.
SEEDS = (0.0, 1e-12, 1.0, -1e-12, -1.0, 1e-6, 1e3, -1e3, 1e12)
_STEPS_TO_BRACKET = 30
_STEPS = 130

_LAST_STEP = 1e-8  # Of x. Convergence is quadratic, so a step this small ends at rounding.
_ROUNDING, _NEARLY_ZERO = 1e-14, 1e-5  # A residual, as a share of what cancels in it.
_FAR_OUT, _LEVEL = 1e9, 1e-11  # On an asymptote: x, and the share of the residual that still follows it.
_CANCELLED = 1e-12  # A step that leaves this share of x was meant to end at zero.
_BOLDER = 1.1  # The long step is preferred where it is this many times Newton's.
_TRUSTED_STEP, _SLOW_STEP = 0.7, 0.75  # Of the step before: within a bracket, and without one.
_LEAST_BLIND_STEP = 0.25
_LAST_BITS, _NARROWEST = 5e-16, 1e-290  # A bracket that cannot be halved: relative, and around zero.
_EDGE_STEP, _TINIEST_STEP = 1e-10, 1e-280  # Newton's step at the edge of a domain, likewise.
_RUNAWAY = 1e200
_MOST_BOOST = 1e12


class Probe(NamedTuple):
    """A residual at a point.

    `scale` is the size of what cancels in it. `long_step` is Newton's step on the logarithm of
    its positive terms over its negative ones, which crosses an exponential in one go.
    `way_in` is a step into the region where roots may lie, from a point that is outside it, and else NaN.
    """

    value: Any
    slope: Any
    scale: Any
    long_step: Any
    way_in: Any = None


class _Search(NamedTuple):
    x: Any  # the next point to try, or the answer
    done: Any
    near: Any  # the last point with a defined residual, and that residual's sign (0: none yet)
    sign: Any
    far: Any  # a point beyond the root or beyond the residual's domain; NaN until there is one
    stride: Any
    boost: Any
    steps: Any
    attempt: Any


def _newton(x: Any, probe: Probe, xp: Any) -> tuple[Any, Any]:
    """Newton's step, and whether taking it gives the root to the precision of a float."""
    step = xp.where(probe.value == 0, 0.0, -probe.value / probe.slope)
    size, small = xp.abs(probe.value), xp.abs(step) <= _LAST_STEP * xp.abs(x)
    # Far out along an asymptote the residual is lost in rounding too, but x no longer matters to it.
    adrift = (xp.abs(x) > _FAR_OUT) & (xp.abs(x * probe.slope) < _LEVEL * probe.scale)
    at_rounding = (size <= _ROUNDING * probe.scale) & (size < xp.inf) & ~adrift
    one_step_away = small & (size <= _NEARLY_ZERO * probe.scale) & ~adrift
    converged = xp.isfinite(probe.value) & (at_rounding | one_step_away)
    return xp.where(at_rounding & ~xp.isfinite(step), 0.0, step), converged


def _bisect(a: Any, b: Any, boost: Any, xp: Any) -> Any:
    """A point between a and b that narrows the exponent first, as the root may be of any size."""
    geometric = xp.sign(a) * xp.sqrt(xp.abs(a)) * xp.sqrt(xp.abs(b))
    middle = xp.where(xp.abs(a - b) < xp.minimum(xp.abs(a), xp.abs(b)), a + (b - a) / 2, geometric)
    return xp.where((a == 0) | (b == 0), (a + b) / boost, xp.where(xp.sign(a) != xp.sign(b), 0.0, middle))


def _advance(state: _Search, probe: Probe, seed: Any, tries: Any, backend: Backend) -> _Search:
    xp, keep, x = backend.xp, backend.keep, state.x
    probe = Probe(*(part if part is None else keep(part) for part in probe))
    defined = ~xp.isnan(probe.value)
    step, converged = _newton(x, probe, xp)
    step, converged = keep(step), keep(converged * 1.0) > 0
    crossed = defined & (xp.sign(probe.value) * state.sign < 0)
    far = keep(xp.where(crossed, state.near, xp.where(defined | (state.sign == 0), state.far, x)))
    near = xp.where(defined, x, state.near)
    sign = xp.where(defined, xp.sign(probe.value), state.sign)
    bracketed = ~xp.isnan(far)

    def inside(candidate: Any) -> Any:
        return defined & (xp.sign(candidate - near) * xp.sign(far - candidate) > 0)

    # Within a bracket: the bolder Newton step that stays inside, unless progress has slowed.
    plain = xp.where(xp.abs(x + step) < _CANCELLED * xp.abs(x), 0.0, x + step)
    long = x + probe.long_step
    bolder = xp.abs(probe.long_step) > _BOLDER * xp.abs(step)
    newton = keep(xp.where(inside(long) & (bolder | ~inside(plain)), long, plain))
    trusted = inside(newton) & (xp.abs(newton - x) < _TRUSTED_STEP * state.stride)
    within = xp.where(trusted, newton, _bisect(near, far, state.boost, xp))

    # Without one: Newton, stretched ever further while its steps fail to shrink.
    usable = xp.isfinite(step) & (step != 0)
    slow = ~usable | (xp.abs(step) > _SLOW_STEP * state.stride)
    downhill = -sign * xp.where(
        xp.isnan(probe.slope) | (probe.slope == 0), 1 - 2 * (state.attempt % 2), xp.sign(probe.slope)
    )
    blind = downhill * xp.maximum(xp.abs(x), _LEAST_BLIND_STEP) * state.boost
    beyond = xp.where(usable, xp.where(slow, x + step * state.boost, plain), x + blind)

    # At the edge of a logarithm's domain the residual never gets small, yet x is known to the last bit.
    # Beside a pole or a jump, Newton's step points outwards or stays large, and there is no root.
    collapsed = xp.abs(far - near) <= xp.maximum(_LAST_BITS * xp.abs(near), _NARROWEST)
    at_edge = (
        collapsed
        & defined
        & (xp.abs(step) <= _EDGE_STEP * xp.abs(x) + _TINIEST_STEP)
        & (xp.sign(step) == xp.sign(far - x))
    )
    proposal = keep(xp.where(collapsed, xp.where(defined, far, near), xp.where(bracketed, within, beyond)))

    out_of_steps = state.steps >= xp.where(bracketed, _STEPS, _STEPS_TO_BRACKET)
    dead_end = (sign == 0) | (collapsed & xp.isfinite(step)) | out_of_steps | ~(xp.abs(proposal) < _RUNAWAY)
    if probe.way_in is not None:
        entering = (sign == 0) & xp.isfinite(probe.way_in) & ~out_of_steps
        proposal, dead_end = xp.where(entering, x + probe.way_in, proposal), dead_end & ~entering
    dead_end = keep(dead_end * 1.0) > 0
    exhausted = dead_end & (state.attempt >= tries)
    proposal = xp.where(exhausted, xp.nan, xp.where(dead_end, seed, proposal))
    proposal = xp.where(converged, x + step, xp.where(at_edge, x, proposal))

    struggling = xp.where(bracketed, ~trusted & ((near == 0) | (far == 0)), slow)
    fresh = dead_end | (bracketed & xp.isnan(state.far))
    boost = xp.where(struggling, xp.minimum(state.boost**2, _MOST_BOOST), state.boost)
    stride = xp.where(bracketed, xp.where(trusted, xp.abs(newton - x), xp.inf), xp.abs(step))
    return _Search(
        x=xp.where(state.done, x, proposal),
        done=state.done | converged | at_edge | exhausted,
        near=near,
        sign=xp.where(dead_end, 0.0, sign),
        far=xp.where(dead_end, xp.nan, far),
        stride=xp.where(fresh, xp.inf, stride),
        boost=xp.where(fresh, 2.0, boost),
        steps=xp.where(dead_end, 0, state.steps + 1),
        attempt=state.attempt + dead_end,
    )


def find_root(
    probe: Callable[[Any], Probe],
    start: Any,
    backend: Backend,
    *,
    close: bool,
    wanted: Any,
    seed: Callable[[Any], Any],
    tries: Any,
) -> Any:
    """The root that is reached from `start` at the `wanted` points, or NaN where there is none.

    With `close`, `start` is a closed form, and one Newton step usually both checks and perfects it.
    After a dead end the search begins again at `seed(attempt)`, so many `tries`.
    """
    xp = backend.xp

    def advance(state: _Search) -> _Search:
        again = seed(xp.minimum(state.attempt, len(SEEDS) - 1))
        return _advance(state, probe(state.x), again, tries, backend)

    def iterate(x: Any, done: Any) -> Any:
        def full(value: float) -> Any:
            return xp.full(x.shape, value, dtype=float)

        count = xp.zeros(x.shape, dtype="int32")
        state = _Search(x, done, full(0), full(0), full(xp.nan), full(xp.inf), full(2), count, count)
        return backend.while_loop(lambda now: ~xp.all(now.done), advance, state).x

    if not close:
        return iterate(start, ~wanted)
    start = backend.keep(start)
    step, converged = _newton(start, probe(start), xp)
    root = backend.keep(xp.where(converged, start + step, xp.nan))

    def rescue(x: Any) -> Any:
        return iterate(xp.where(xp.isnan(x), start, x), ~xp.isnan(x))

    return backend.cond(xp.isnan(root).any(), rescue, lambda x: x, root)
