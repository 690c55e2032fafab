"""A declaration's equations as sympy, each knowing where it was written."""

from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from studio.errors import StudioError
from studio.modeling.equations.declaration import Origin


@dataclass(frozen=True)
class Equation:
    """`label` names it in messages, and `path` finds its line."""

    left: Any
    right: Any
    label: str
    path: tuple[str, ...]
    checked: bool = True

    @property
    def names(self) -> set[str]:
        derivatives = self.left.atoms(sp.Derivative) | self.right.atoms(sp.Derivative)
        variables = {symbol for derivative in derivatives for symbol in derivative.variables}
        return {symbol.name for symbol in self.left.free_symbols | self.right.free_symbols | variables}

    def error(self, message: str, origin: Origin) -> StudioError:
        return origin.error(f"in {self.label}, {message}", *self.path)


def hoist_derivatives(equations: list[Equation]) -> list[Equation]:
    """Give each derivative, and what it differentiates, a hidden name and an equation of its own."""
    hidden: dict[Any, Equation] = {}

    def named(expression: Any, source: Equation) -> Any:
        if expression.is_Symbol:
            return expression
        fresh = replace(source, left=sp.Symbol(f"_d{len(hidden)}"), right=expression)
        return hidden.setdefault(expression, fresh).left

    def hoist(expression: Any, source: Equation) -> Any:
        if not expression.has(sp.Derivative):
            return expression
        if not isinstance(expression, sp.Derivative):
            return expression.func(*(hoist(argument, source) for argument in expression.args))
        result = named(hoist(expression.expr, source), source)
        for variable in expression.variables:
            result = named(sp.Derivative(result, variable, evaluate=False), source)
        return result

    plain = [replace(item, left=hoist(item.left, item), right=hoist(item.right, item)) for item in equations]
    return plain + list(hidden.values())
