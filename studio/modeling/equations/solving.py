"""Find the unknowns of a Solve step: one by a bracketed search, several by the vector Newton solver."""

from collections.abc import Iterator, Sequence
from typing import Any

from studio.modeling.backend import Backend
from studio.modeling.equations.arithmetic import Arithmetic
from studio.modeling.equations.roots import SEEDS, Probe, find_root
from studio.modeling.equations.steps import Choice, Sloped, Solve
from studio.modeling.newton import solve_system

_ROUNDING = 4e-15  # A residual that is this share of what cancels in it is zero.
_FREE_EXPONENT = 20.0  # Up to here a junction passes little current, so one step may go all the way.
_FREE_GROWTH = 0.1  # A larger exponent may grow by this share, so that cold junctions take few steps.
_OVERSHOOT = 1.5  # Newton's step to the edge of the allowed region, times this, lands inside it.
_SHARES_OF_RANGE = (0.5, 0.0, 1.0, 0.25, 0.75, 1e-3, 0.999, 0.1, 0.9)  # Where to begin again.
_TRIES_BESIDE_POLES = 2
_NEAR_SIDE, _AT_REST, _FAR_SIDE = range(3)


def arithmetic_at(
    step: Solve, unknowns: Sequence[Any], arguments: Sequence[Any], backend: Backend
) -> Arithmetic:
    values = dict(zip((*step.arguments, *step.unknowns), (*arguments, *unknowns), strict=False))
    return Arithmetic(values.__getitem__, backend)


def find_unknowns(step: Solve, arguments: list[Any], at_rest: list[Any], backend: Backend) -> list[Any]:
    """`at_rest` holds the arguments at zero bias. A point with no solution gets NaN.

    A root is on the same side of every pole as the guess is at zero bias. Only where that side has no root
    even at zero bias is another taken, for then the branch of low bias lies there.
    """
    xp = backend.xp
    shape = xp.broadcast_shapes(*(xp.shape(argument) for argument in (*arguments, *at_rest)))
    wanted = xp.ones(shape, dtype=bool)
    if not step.poles:
        search = _Search(step, backend, arguments, at_rest, [])
        return search.roots(search.starts(), wanted, len(SEEDS))

    def sides_at(unknowns: list[Any]) -> list[Any]:
        both = [arithmetic_at(step, unknowns, own, backend) for own in (at_rest, arguments)]
        signs = [[xp.nan_to_num(xp.sign(at(pole.value))) for at in both] for pole in step.poles]
        # Where the bias takes a denominator through zero, its writer meant the positive side: 1 - (V/BV)**4
        # holds below breakdown, and Vsat + Vgs - Vt above threshold.
        return [xp.where(resting * biased < 0, 1.0, resting) for resting, biased in signs]

    near = sides_at(_Search(step, backend, at_rest, at_rest, []).starts())
    of_zero = sides_at([xp.zeros(())] * len(step.unknowns))
    far = [xp.where(zero == own, 0.0, zero) for own, zero in zip(near, of_zero, strict=True)]
    guess_is_beyond = sum(map(xp.abs, far)) > 0

    def next_stage(state: tuple[Any, Any, list[Any]]) -> tuple[Any, Any, list[Any]]:
        stage, pending, roots = state
        resting, crossing = stage == _AT_REST, stage == _FAR_SIDE
        used = [xp.where(resting, rest, own) for rest, own in zip(at_rest, arguments, strict=True)]
        sides = [xp.where(crossing, other, own) for other, own in zip(far, near, strict=True)]
        tries = xp.where(crossing, len(SEEDS), _TRIES_BESIDE_POLES)
        search = _Search(step, backend, used, at_rest, sides)
        starts = [xp.where(crossing & guess_is_beyond, 0.0, start) for start in search.starts()]
        found = search.roots(starts, pending, tries)
        roots = [xp.where(pending & ~resting, new, old) for new, old in zip(found, roots, strict=True)]
        return stage + 1, pending & xp.isnan(found[0]), roots

    first = (xp.asarray(_NEAR_SIDE), wanted, [xp.full(shape, xp.nan, dtype=float) for _ in step.unknowns])
    return backend.while_loop(lambda state: (state[0] <= _FAR_SIDE) & state[1].any(), next_stage, first)[2]


class _Search:
    """`sides` holds the sign that each pole's denominator must keep, or 0 for any."""

    def __init__(
        self, step: Solve, backend: Backend, arguments: list[Any], at_rest: list[Any], sides: list[Any]
    ) -> None:
        self.step, self.backend, self.xp = step, backend, backend.xp
        self.arguments, self.at_rest, self.sides = arguments, at_rest, sides
        self.known = arithmetic_at(step, [], arguments, backend)

    def roots(self, starts: list[Any], wanted: Any, tries: Any) -> list[Any]:
        return [self._alone(starts[0], wanted, tries)] if len(starts) == 1 else self._coupled(starts, wanted)

    def starts(self) -> list[Any]:
        return [self.xp.asarray(self._start(choice), dtype=float) for choice in self.step.choices]

    def _start(self, choice: Choice) -> Any:
        if choice.guess is None and choice.low is not None and choice.high is not None:
            return self.known((choice.low + choice.high) / 2)
        start = 0.0 if choice.guess is None else self.known(choice.guess)
        if choice.low is not None:
            start = self.xp.maximum(start, self.known(choice.low))
        return start if choice.high is None else self.xp.minimum(start, self.known(choice.high))

    def _fences(self, sides: list[Any]) -> Iterator[tuple[Sloped, Any]]:
        """Expressions, each with the sign that it must keep."""
        yield from zip(self.step.poles, sides, strict=True)
        yield from ((margin, 1.0) for margin in self.step.margins)

    def _alone(self, start: Any, wanted: Any, tries: Any) -> Any:
        step, xp, choice = self.step, self.xp, self.step.choices[0]
        close = step.closed_form is not None
        start = self.known(step.closed_form) if close else start
        start = xp.broadcast_to(xp.asarray(start, dtype=float), wanted.shape)

        def seed(attempt: Any) -> Any:
            if choice.low is None or choice.high is None:
                return xp.asarray(SEEDS)[attempt]
            share = xp.asarray(_SHARES_OF_RANGE)[attempt]
            return (1 - share) * self.known(choice.low) + share * self.known(choice.high)

        return find_root(self._probe, start, self.backend, close=close, wanted=wanted, seed=seed, tries=tries)

    def _probe(self, x: Any) -> Probe:
        xp, own = self.xp, self.step.terms[0]
        at = arithmetic_at(self.step, [x], self.arguments, self.backend)
        terms, slopes = [at(term.value) for term in own], [at(term.slopes[0]) for term in own]
        plus, minus = (sum(xp.maximum(sign * term, 0.0) for term in terms) for sign in (1, -1))
        rate = sum(slope / xp.where(term > 0, plus, minus) for term, slope in zip(terms, slopes, strict=True))
        value, way_in = sum(terms), None
        for fence, side in self._fences(self.sides):
            outside = side * at(fence.value) < 0
            value = xp.where(outside, xp.nan, value)
            step_in = -_OVERSHOOT * xp.asarray(at(fence.value)) / at(fence.slopes[0])
            way_in = xp.where(outside, step_in, xp.nan if way_in is None else way_in)
        return Probe(
            value=value,
            slope=xp.asarray(sum(slopes)),
            scale=sum(at.magnitude(term.value) for term in own),
            long_step=-self.backend.log(plus / minus) / rate,
            way_in=way_in,
        )

    def _coupled(self, starts: list[Any], wanted: Any) -> list[Any]:
        step, xp = self.step, self.xp

        def flat(value: Any) -> Any:
            return xp.broadcast_to(value, wanted.shape).ravel()

        def columns(values: Any) -> Any:
            return xp.stack(
                [xp.broadcast_to(xp.asarray(value, dtype=float), wanted.size) for value in values], -1
            )

        # What no bias moves stays one number, so that it is combined once and not once a point.
        full = [flat(own) if xp.size(own) > 1 else xp.reshape(own, ()) for own in self.arguments]
        rest = [
            None if resting is own else flat(resting)
            for resting, own in zip(self.at_rest, self.arguments, strict=True)
        ]
        fences = list(self._fences([flat(side) for side in self.sides]))

        def at_share(x: Any, share: Any) -> Arithmetic:
            arguments = [
                own if low is None else xp.where((share == 1) | (own == low), own, low + share * (own - low))
                for low, own in zip(rest, full, strict=True)
            ]
            return arithmetic_at(step, list(x.T), arguments, self.backend)

        def linearise(x: Any, share: Any, _: Any) -> tuple[Any, Any]:
            at, places = at_share(x, share), range(len(step.unknowns))
            residuals = columns(sum(at(term.value) for term in row) for row in step.terms)
            scales = columns(sum(at.magnitude(term.value) for term in row) for row in step.terms)
            rows = [columns(sum(at(term.slopes[k]) for term in row) for k in places) for row in step.terms]
            at_rounding = (xp.abs(residuals) <= _ROUNDING * scales) & xp.isfinite(scales)
            residuals = xp.where(at_rounding, 0.0, residuals)
            for fence, side in fences:
                residuals = xp.where(columns([side * at(fence.value)]) < 0, xp.nan, residuals)
            return residuals, xp.stack(rows, axis=1)

        def reach(x: Any, share: Any, change: Any) -> Any:
            """As in SPICE, an exponential may grow only as far as its tangent promised."""
            at, least = at_share(x, share), xp.ones(wanted.size)
            for exponent in step.exponents:
                now = at(exponent.value)
                rise = (columns(map(at, exponent.slopes)) * change).sum(-1)
                free = xp.maximum(xp.maximum(_FREE_EXPONENT - now, _FREE_GROWTH * now), 1.0)
                allowed = xp.maximum(free, self.backend.log(1 + xp.abs(rise)) - xp.minimum(now, 0.0))
                least = xp.where(rise > allowed, xp.minimum(least, allowed / rise), least)
            return least

        start = xp.where(wanted.reshape(-1, 1), columns(map(flat, starts)), xp.nan)
        # An unknown in an exponent matters on the scale of one e-fold, however near zero it is.
        at, steepest = at_share(start, 1.0), xp.zeros(start.shape)
        for exponent in step.exponents:
            steepest = xp.fmax(steepest, xp.abs(columns(map(at, exponent.slopes))))
        typical = xp.where(steepest > 0, 1 / steepest, 0.0)
        found = solve_system(
            linearise, start, self.backend, typical=typical, reach=reach if step.exponents else None
        )
        return [column.reshape(wanted.shape) for column in found.T]
