"""Work out a system's quantities, each on demand, for arrays of inputs and parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

from studio.modeling.backend import Backend
from studio.modeling.equations.arithmetic import Arithmetic
from studio.modeling.equations.solving import arithmetic_at, find_unknowns
from studio.modeling.equations.steps import Assign, Differentiate, Evolve, Solve, in_working_order
from studio.modeling.equations.system import System


class Evaluation:
    """A system at one set of values, in SI. All arrays broadcast against each other.

    If the system has states, the points are those of one curve, in order.
    """

    def __init__(self, system: System, backend: Backend, given: Mapping[str, Any]) -> None:
        self.system, self.backend = system, backend
        self.values: dict[str, Any] = {**system.constants, **given}
        self.roots: dict[Solve, list[Any]] = {}
        self.is_resting = False
        self._arithmetic = Arithmetic(self.value, backend)

    def value(self, name: str) -> Any:
        for needed in in_working_order(name, self.system.steps, self.values):
            step = self.system.steps[needed]
            if isinstance(step, Assign):
                self.values[needed] = self._arithmetic(step.stable)
            elif isinstance(step, Differentiate):
                self.values[needed] = self.derivatives([step.of], step.by)[0]
            else:
                found = self._solve(step) if isinstance(step, Solve) else self._evolve(step)
                self.values.update(zip(step.unknowns, found, strict=True))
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
            return [self.backend.xp.asarray(nearby.value(name)) for name in names]

        return list(self.backend.derivative(moved, self.value(by)))

    def _without_bias(self) -> "Evaluation":
        """States stay as they are."""
        steps, backend = self.system.steps, self.backend
        given = {
            name: backend.constant(value)
            for name, value in self.values.items()
            if name not in steps or isinstance(steps[name], Evolve)
        }
        resting = Evaluation(
            self.system, backend, given | dict.fromkeys(self.system.biases, backend.xp.zeros(()))
        )
        resting.is_resting = True
        return resting

    def _at_rest(self, names: Sequence[str], held: list[Any]) -> list[Any]:
        """The values `held` of these names as they are with no bias, where they then have one."""
        xp, resting, values = self.backend.xp, self._without_bias(), []
        for name, own in zip(names, held, strict=True):
            if self.system.depends.get(name, frozenset()) & self.system.biases:
                own = xp.where(xp.isfinite(resting.value(name)), resting.value(name), own)
            values.append(own)
        return values

    def _solve(self, step: Solve) -> list[Any]:
        arguments = [self.value(name) for name in step.arguments]
        if step not in self.roots:
            held = at_rest = [self.backend.constant(argument) for argument in arguments]
            if (step.poles or len(step.unknowns) > 1) and not self.is_resting:
                at_rest = self._at_rest(step.arguments, held)
            self.roots[step] = find_unknowns(step, held, at_rest, self.backend)

        def residuals(unknowns: Sequence[Any], known: Sequence[Any]) -> list[Any]:
            at = arithmetic_at(step, unknowns, known, self.backend)
            return [sum(at(term.value) for term in row) for row in step.terms]

        return self.backend.implicit(residuals, self.roots[step], arguments)

    def _evolve(self, step: Evolve) -> list[Any]:
        from studio.modeling.equations.states import evolve

        def rates(given: Sequence[Any], states: Sequence[Any]) -> list[Any]:
            known = dict(zip((*step.arguments, *step.unknowns), (*given, *states), strict=True))
            return list(map(Evaluation(self.system, self.backend, known).value, step.rates))

        initial, given = ([self.value(name) for name in names] for names in (step.initial, step.arguments))
        return evolve(rates, initial, self.value(step.time), given)
