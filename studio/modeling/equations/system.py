"""From a checked declaration to a sorted system of sympy equations with known units."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp

from studio.errors import StudioError
from studio.modeling.entries import Part, Quantity, part_names
from studio.modeling.equations import slips
from studio.modeling.equations.circuit import circuit_names
from studio.modeling.equations.complex_values import PARTS, is_complex
from studio.modeling.equations.declaration import TABLES, Declaration, Origin
from studio.modeling.equations.dimensions import UnitChecker
from studio.modeling.equations.equation import Equation, hoist_derivatives
from studio.modeling.equations.functions import CONSTANTS, IMAGINARY_UNIT, OverRange, im, re
from studio.modeling.equations.ordering import Planner
from studio.modeling.equations.rates import evolution, name_rates
from studio.modeling.equations.reading import Reading
from studio.modeling.equations.steps import Assign, Solve, Step
from studio.modeling.equations.summary import Summary
from studio.units import NO_DIMENSION, Unit, parse_unit, si_symbol

_BIAS_DIMENSIONS = (parse_unit("V").dimension, parse_unit("A").dimension)


@dataclass(frozen=True)
class System:
    """Everything is in SI. Names that start with _ are hidden helpers. `biases` are zero in a device at rest."""

    equations: list[Equation]
    constants: dict[str, Any]
    steps: dict[str, Step]
    depends: dict[str, frozenset[str]]
    biases: frozenset[str]
    summary: Summary


def _dependencies(steps: dict[str, Step], given: Iterable[str]) -> dict[str, frozenset[str]]:
    depends = {name: frozenset([name]) for name in given}
    for name, step in steps.items():
        depends[name] = frozenset().union(*(depends.get(used, ()) for used in step.arguments))
    return depends


class _Builder:
    def __init__(self, declaration: Declaration, origin: Origin) -> None:
        self.declaration, self.origin = declaration, origin
        self.units = self._declared_units()
        self.read = Reading(declaration, origin)
        self.results = [*declaration.outputs, *self.read.intermediates]
        taken = {*declaration.entries(), *self.results}
        if declaration.circuit and (shadowed := sorted(taken & {"q", "k_B"})):
            raise origin.error(
                f"a circuit needs the constant {shadowed[0]}. Choose another name.", shadowed[0]
            )
        self.built_in = [name for name in CONSTANTS if name not in taken]
        self.checker = self._check_units()
        self.planner = Planner(self.read.choices, origin)
        self.time: str | None = None
        self.steps = self._plan()
        self.depends = _dependencies(self.steps, [*declaration.inputs, *declaration.parameters])

    def _declared_units(self) -> dict[str, Unit]:
        units = {}
        for table in TABLES:
            for name, entry in getattr(self.declaration, table).items():
                try:
                    if entry.unit:
                        units[name] = parse_unit(entry.unit)
                except StudioError as error:
                    raise self.origin.error(f"for '{name}', {error}", table, name) from None
        return units

    def _check_units(self) -> UnitChecker:
        implied = {name: CONSTANTS[name][1] for name in self.built_in} | circuit_names(self.declaration)
        known = {name: parse_unit(unit) for name, unit in implied.items()} | self.units
        checker = UnitChecker({name: unit.dimension for name, unit in known.items()})
        equations = [item for item in self.read.equations if item.checked]
        equations += [
            replace(item, left=sp.Symbol(name))
            for item, name in self.read.formulas
            if not item.right.is_Number
        ]
        for equation, unit in [*self.read.demands, *((item, "") for item in equations)]:
            try:
                if unit:
                    checker.demand(equation.right, parse_unit(unit).dimension, equation.left.name)
                else:
                    checker.equate(equation.left, equation.right)
            except StudioError as error:
                raise equation.error(str(error), self.origin) from None
        return checker

    def _plan(self) -> dict[str, Step]:
        declaration, steps = self.declaration, self.planner.steps
        equations = [*self.read.equations, *(item for item, _ in self.read.formulas)]
        if declaration.states:
            equations, self.time = name_rates(equations, declaration, self.origin)
        equations = hoist_derivatives(equations)
        for equation in equations:
            slips.require_constant_orders(equation, declaration, self.origin)
        hidden = {name for equation in equations for name in equation.names if name.startswith("_")}
        unknowns = [name for name in self.results if name not in declaration.states]
        self.planner.plan(equations, [*unknowns, *sorted(hidden - {IMAGINARY_UNIT.name})])
        for name in self.complex_names:
            for part, function in zip(part_names(name), (re, im), strict=True):
                steps[part] = Assign(function(sp.Symbol(name)), function(sp.Symbol(name)))
        if self.time is None:
            return steps
        depends = _dependencies(steps, [*declaration.inputs, *declaration.parameters, *declaration.states])
        step = evolution(steps, depends, self.read.initial, self.time, declaration, self.origin)
        if self.planner.complex & set(map(sp.Symbol, (*step.rates, *step.initial))):
            raise self.origin.error("a state cannot be complex. Make its two parts states.", "states")
        return dict.fromkeys(step.unknowns, step) | steps

    @property
    def complex_names(self) -> list[str]:
        return [name for name in self.results if sp.Symbol(name) in self.planner.complex]

    def _parts(self) -> dict[str, Part]:
        parts = {}
        for name, step in self.steps.items():
            if isinstance(step, Assign) and not name.startswith("_"):
                factor, call = step.expression.as_coeff_Mul()
                if (
                    abs(factor) == 1
                    and isinstance(call, PARTS)
                    and is_complex(call.args[0], self.planner.complex)
                ):
                    parts[name] = Part(str(call.args[0]), type(call).__name__, int(factor))
        return parts

    def _notes(self) -> list[str]:
        declaration = self.declaration
        bare = [name for name in declaration.parameters if name not in self.units]
        complete = all(name in self.units for name in (*declaration.inputs, *declaration.outputs))
        self.checker.conclude(bare if complete else ())
        notes = [
            f"'{name}' has no unit, but the equations imply {si_symbol(dimension)}."
            for name in bare
            if complete and (dimension := self.checker.dimension(name)) and dimension != NO_DIMENSION
        ]
        used = frozenset().union(*(self.depends[name] for name in self.results))
        return notes + [
            f"'{name}' is declared but not used." for name in declaration.parameters if name not in used
        ]

    def _quantity(self, name: str, biases: set[str]) -> Quantity:
        entry, is_intermediate = self.read.declared.get(name), name in self.read.intermediates
        inferred = self.checker.dimension(name) if is_intermediate else None
        unit = self.units.get(name, Unit(1.0, 0.0, inferred or NO_DIMENSION))
        if entry and entry.mirror is not None:
            mirror = entry.mirror
        elif name in self.declaration.parameters:
            mirror = False
        elif name in self.units or inferred is not None:
            mirror = unit.dimension in _BIAS_DIMENSIONS and bool(self.depends[name] & biases or not biases)
        else:
            mirror = name[0] in "VI" and not is_intermediate
        return Quantity(
            symbol=entry.unit if entry and entry.unit else si_symbol(unit.dimension),
            unit=unit,
            description=entry.description if entry else "",
            mirror=mirror,
            depends=self.depends[name],
        )

    def _has_costly_loops(self) -> bool:
        solves = [step for step in self.steps.values() if isinstance(step, Solve)]
        return (
            self.time is not None
            or any(len(step.unknowns) > 1 for step in solves)
            or any(item.left.has(OverRange) or item.right.has(OverRange) for item in self.read.equations)
        )

    def system(self) -> System:
        declaration, equations, units = self.declaration, self.read.equations, self.units
        mentioned = set().union(*(equation.names for equation in equations))
        physical = [name for name in self.built_in if name in mentioned and name != "pi"]
        remarks = slips.bare_numbers(self.checker, declaration, units)
        remarks += slips.forgotten_parameters(equations, physical, has_units=bool(units))
        notes = self._notes()
        if "k_B" in physical:
            slips.require_charge(equations, self.checker, declaration, self.origin)

        biases = {
            name for name in declaration.inputs if name in units and units[name].dimension in _BIAS_DIMENSIONS
        }
        named = (*declaration.inputs, *declaration.parameters, *self.results)
        quantities = {name: self._quantity(name, biases) for name in named}
        halves = {name: part_names(name) for name in self.complex_names}
        quantities |= {half: quantities[name] for name, both in halves.items() for half in both}
        summary = Summary(
            quantities=quantities,
            intermediates=tuple(own for name in self.read.intermediates for own in halves.get(name, [name])),
            notes=(*(remark.text for remark in remarks), *notes),
            remarks=tuple(remarks),
            constants={name: slips.describe_constant(name) for name in physical},
            complex_names=tuple(halves),
            parts=self._parts(),
            time=self.time,
            has_costly_loops=self._has_costly_loops(),
        )
        constants: dict[str, Any] = {name: CONSTANTS[name][0] for name in self.built_in}
        constants |= {
            name: parse_unit(own.unit).to_si(own.value) for name, own in declaration.constants.items()
        }
        constants[IMAGINARY_UNIT.name] = 1j
        # Where no unit says which inputs are biases, all may be but the temperature.
        biases |= {name for name in declaration.inputs if name not in units and name != "T"}
        return System(equations, constants, self.steps, self.depends, frozenset(biases), summary)


def build_system(declaration: Declaration, origin: Origin) -> System:
    """Parse, check and sort a declaration's equations. Raises StudioError at the first fault."""
    return _Builder(declaration, origin).system()
