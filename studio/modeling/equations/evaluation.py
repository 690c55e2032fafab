"""Work out a system's quantities, each on demand, for arrays of inputs and parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

from studio.modeling.backend import Backend, solve_small
from studio.modeling.equations.arithmetic import Arithmetic
from studio.modeling.equations.ordering import Assign, Differentiate, Solve, in_working_order
from studio.modeling.equations.roots import Probe, find_root
from studio.modeling.equations.system import System


class Evaluation:
    """A system at one set of values, in SI. All arrays broadcast against each other."""

    def __init__(self, system: System, backend: Backend, given: Mapping[str, Any]) -> None:
        self.system, self.backend = system, backend
        self.values: dict[str, Any] = {**system.constants, **given}
        self.roots: dict[Solve, list[Any]] = {}
        self._arithmetic = Arithmetic(self.value, backend)

    def value(self, name: str) -> Any:
        for needed in in_working_order(name, self.system.steps, self.values):
            step = self.system.steps[needed]
            if isinstance(step, Assign):
                self.values[needed] = self._arithmetic(step.stable)
            elif isinstance(step, Differentiate):
                self.values[needed] = self.derivatives([step.of], step.by)[0]
            else:
                self.values.update(zip(step.unknowns, self._solve(step), strict=True))
        return self.values[name]

    def derivatives(self, names: Sequence[str], by: str) -> list[Any]:
        """Derivatives by an input or parameter. Roots are found once, before any is taken."""
        for name in names:
            self.value(name)
        depends = self.system.depends
        unmoved = {name: value for name, value in self.values.items() if by not in depends.get(name, ())}

        def moved(x: Any) -> list[Any]:
            nearby = Evaluation(self.system, self.backend, {**unmoved, by: x})
            nearby.roots = self.roots
            return [self.backend.xp.asarray(nearby.value(name), dtype=float) for name in names]

        return list(self.backend.derivative(moved, self.value(by)))

    def _solve(self, step: Solve) -> list[Any]:
        arguments = [self.value(name) for name in step.arguments]
        if step not in self.roots:
            held = [self.backend.constant(argument) for argument in arguments]
            self.roots[step] = _Nest(step, held, self.backend).solve([])

        def residuals(unknowns: Sequence[Any], known: Sequence[Any]) -> list[Any]:
            at = _arithmetic(step, unknowns, known, self.backend)
            return [sum(map(at, terms)) for terms in step.terms]

        return self.backend.implicit(residuals, self.roots[step], arguments)


def _arithmetic(
    step: Solve, unknowns: Sequence[Any], arguments: Sequence[Any], backend: Backend
) -> Arithmetic:
    values = dict(zip((*step.arguments, *step.unknowns), (*arguments, *unknowns), strict=False))
    return Arithmetic(values.__getitem__, backend)


class _Nest:
    """Coupled unknowns as scalar problems inside each other, so that each keeps its bracket."""

    def __init__(self, step: Solve, arguments: list[Any], backend: Backend) -> None:
        self.step, self.arguments, self.backend = step, arguments, backend
        self.shape = backend.xp.broadcast_shapes(*(backend.xp.shape(argument) for argument in arguments))

    def solve(self, outer: list[Any]) -> list[Any]:
        """All unknowns, given the first few."""
        step, xp = self.step, self.backend.xp
        if len(outer) == len(step.unknowns):
            return outer
        close = step.closed_form is not None
        start = (
            _arithmetic(step, [], self.arguments, self.backend)(step.closed_form)
            if close
            else step.guesses[len(outer)]
        )
        start = xp.broadcast_to(xp.asarray(start, dtype=float), self.shape)
        root = find_root(lambda x: self._probe([*outer, x]), start, self.backend, close=close)
        return self.solve([*outer, root])

    def _probe(self, outer: list[Any]) -> Probe:
        step, xp, level = self.step, self.backend.xp, len(outer) - 1
        at = _arithmetic(step, self.solve(outer), self.arguments, self.backend)

        def slope(residual: int, unknown: int) -> Any:
            return xp.asarray(sum(at(term[unknown]) for term in step.slopes[residual]), dtype=float)

        inner = range(level + 1, len(step.unknowns))
        following = solve_small(
            [[slope(i, k) for k in inner] for i in inner], [-slope(i, level) for i in inner], xp
        )
        terms = [at(term) for term in step.terms[level]]
        slopes = [
            at(by[level]) + sum(at(by[k]) * rate for k, rate in zip(inner, following, strict=True))
            for by in step.slopes[level]
        ]
        plus, minus = (sum(xp.maximum(sign * term, 0.0) for term in terms) for sign in (1, -1))
        rate = sum(s / xp.where(term > 0, plus, minus) for term, s in zip(terms, slopes, strict=True))
        return Probe(
            value=sum(terms),
            slope=xp.asarray(sum(slopes)),
            scale=sum(map(at.magnitude, step.terms[level])),
            long_step=-self.backend.log(plus / minus) / rate,
        )
