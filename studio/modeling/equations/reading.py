"""From a declaration's text to sympy equations."""

import ast
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import sympy as sp

from studio.errors import StudioError
from studio.modeling.entries import Output
from studio.modeling.equations.built_ins import FUNCTIONS
from studio.modeling.equations.circuit import CircuitWriter, circuit_names
from studio.modeling.equations.declaration import (
    NAME,
    RESERVED,
    Declaration,
    Internal,
    Origin,
    split_equation,
)
from studio.modeling.equations.equation import Equation
from studio.modeling.equations.functions import CONSTANTS
from studio.modeling.equations.parser import Helper, parse_expression, syntax_tree
from studio.modeling.equations.steps import Choice
from studio.modeling.equations.tables import table_function
from studio.units import parse_unit, parse_value

_LONGEST_QUOTED = 70  # characters of an equation, in a message


class Reading:
    """`equations` are as they were written. `demands` are the units that a circuit asks of its settings.

    `formulas` give hidden names to ranges, guesses and initial values, each paired with the name whose
    unit it must have. `choices` and `initial` refer to those names.
    """

    def __init__(self, declaration: Declaration, origin: Origin) -> None:
        self.declaration, self.origin = declaration, origin
        self.declared = declaration.entries()
        self.equations: list[Equation] = []
        self.demands: list[tuple[Equation, str]] = []
        self.formulas: list[tuple[Equation, str]] = []

        sides = self._sides()
        self.intermediates = self._intermediates([left for left, _ in sides.values()])
        quantities = (*self.declared, *self.intermediates, *CONSTANTS)
        self.names: dict[str, Any] = {name: sp.Symbol(name) for name in quantities}
        self.names |= {name: table_function(name, curve) for name, curve in declaration.tables.items()}
        self._parse(sides)
        if declaration.circuit:
            writer = CircuitWriter(declaration, self.names, origin)
            writer.write()
            self.equations += writer.equations
            self.demands = writer.demands
        self.choices = self._choices()
        self.initial = {
            name: self._formula("states", name, "initial", state.initial, always=True).name
            for name, state in declaration.states.items()
        }

    @contextmanager
    def _blaming(self, source: Equation) -> Iterator[None]:
        try:
            yield
        except StudioError as error:
            raise source.error(str(error), self.origin) from None

    def _sides(self) -> dict[Equation, tuple[str, str]]:
        sides = {}
        for number, text in enumerate(self.declaration.equations, 1):
            quoted = text if len(text) < _LONGEST_QUOTED else text[: _LONGEST_QUOTED - 4] + " ..."
            source = Equation(None, None, f'equation {number} ("{quoted}")', ("equations", text))
            with self._blaming(source):
                sides[source] = split_equation(text)
        return sides

    def _intermediates(self, lefts: list[str]) -> list[str]:
        declaration = self.declaration
        for name in circuit_names(declaration).keys() & (declaration.inputs | declaration.parameters).keys():
            raise self.origin.error(f"'{name}' is a name that the circuit defines. Choose another.", name)
        taken = {*self.declared, *declaration.tables, *RESERVED}
        new = [left for left in lefts if NAME.fullmatch(left) and left not in taken]
        states = [name for name in declaration.states if name not in declaration.outputs]
        of_circuit = [name for name in circuit_names(declaration) if name not in taken]
        return list(dict.fromkeys([*new, *declaration.internal, *states, *of_circuit]))

    def _helper(self, left: str, right: str) -> Helper | None:
        """If the left side is a new name with names in brackets. exp(y) = x stays an equation."""
        match syntax_tree(left):
            case ast.Call(func=ast.Name(id=name), args=arguments) if NAME.fullmatch(name):
                words = [argument.id for argument in arguments if isinstance(argument, ast.Name)]
                is_equation = name in FUNCTIONS and all(word in self.names for word in words)
                if isinstance(self.names.get(name), Helper):
                    if is_equation or not all(word in self.names for word in words):
                        raise StudioError(f"the function '{name}' is defined twice.")
                elif len(set(words)) == len(arguments) and not is_equation and name not in self.names:
                    return Helper(name, tuple(words), syntax_tree(right))
        return None

    def _parse(self, sides: dict[Equation, tuple[str, str]]) -> None:
        helpers = {}
        for source, (left, right) in sides.items():
            with self._blaming(source):
                if "(" in left and (helper := self._helper(left, right)):
                    helpers[source] = self.names[helper.name] = helper
        for source, helper in helpers.items():
            with self._blaming(source):  # So that a fault in one is shown at its own line.
                own = {word: sp.Symbol(word) for word in helper.arguments}
                parse_expression(f"{helper.name}({', '.join(own)})", self.names | own)
        for source, (left, right) in sides.items():
            with self._blaming(source):
                if source not in helpers:
                    parsed = [parse_expression(side, self.names) for side in (left, right)]
                    self.equations.append(replace(source, left=parsed[0], right=parsed[1]))

    def _choices(self) -> dict[str, Choice]:
        choices = {}
        for table in ("outputs", "internal"):
            entries: dict[str, Output | Internal] = getattr(self.declaration, table)
            for name, entry in entries.items():
                given = {key: getattr(entry, key) for key in ("guess", "min", "max")}
                if name not in self.declaration.states:
                    choices[name] = Choice(*(self._formula(table, name, *item) for item in given.items()))
        return choices

    def _formula(
        self, table: str, name: str, key: str, given: float | str | None, always: bool = False
    ) -> Any:
        """A number in SI, or the hidden name of an expression; with `always`, that of a number too."""
        if given is None:
            return None
        source = Equation(sp.Symbol(f"_{key}_{name}"), None, f"the {key} of '{name}'", (table, name))
        unit = self.declared[name].unit
        try:
            value = sp.Float(parse_unit(unit).to_si(parse_value(given, unit, key)), 17)
        except StudioError:
            with self._blaming(source):
                value = parse_expression(str(given), self.names)
        if value.is_Number and not always:
            return value if value.is_finite else None
        self.formulas.append((replace(source, right=value), name))
        return source.left
