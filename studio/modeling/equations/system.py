"""From a checked declaration to a sorted system of sympy equations with known units."""

from dataclasses import dataclass
from typing import Any

import sympy as sp

from studio.errors import StudioError
from studio.findings import Remark
from studio.modeling.entries import Output, Quantity
from studio.modeling.equations import slips
from studio.modeling.equations.circuit import CircuitWriter, circuit_names
from studio.modeling.equations.declaration import NAME, RESERVED, TABLES, Declaration, Internal, Origin
from studio.modeling.equations.dimensions import UnitChecker
from studio.modeling.equations.equation import Equation, hoist_derivatives
from studio.modeling.equations.functions import CONSTANTS
from studio.modeling.equations.ordering import Planner, Step, needs
from studio.modeling.equations.parser import parse_expression, split_equation
from studio.modeling.equations.summary import Summary
from studio.units import NO_DIMENSION, Dimension, Unit, parse_unit, si_symbol


@dataclass(frozen=True)
class System:
    """Everything is in SI. Names that start with _ are hidden helpers."""

    equations: list[Equation]
    constants: dict[str, float]
    steps: dict[str, Step]
    depends: dict[str, frozenset[str]]
    summary: Summary


def _declared_units(declaration: Declaration, origin: Origin) -> dict[str, Unit]:
    units = {}
    for table in TABLES:
        for name, entry in getattr(declaration, table).items():
            try:
                if entry.unit:
                    units[name] = parse_unit(entry.unit)
            except StudioError as error:
                raise origin.error(f"for '{name}', {error}", table, name) from None
    return units


def _parse(
    declaration: Declaration, origin: Origin
) -> tuple[list[Equation], list[tuple[Equation, str]], list[str]]:
    """The equations, the units that a circuit demands of its settings, and the intermediates' names."""
    declared = declaration.entries()
    sources = [
        Equation(
            None,
            None,
            f'equation {i + 1} ("{text if len(text) < 70 else text[:66] + " ..."}")',
            ("equations", text),
        )
        for i, text in enumerate(declaration.equations)
    ]
    sides = []
    for source, text in zip(sources, declaration.equations, strict=True):
        try:
            sides.append(split_equation(text))
        except StudioError as error:
            raise source.error(str(error), origin) from None
    new = [
        left for left, _ in sides if NAME.fullmatch(left) and left not in declared and left not in RESERVED
    ]
    for name in circuit_names(declaration).keys() & (declaration.inputs | declaration.parameters).keys():
        raise origin.error(f"'{name}' is a name that the circuit defines. Choose another.", name)
    own = [name for name in circuit_names(declaration) if name not in declared]
    intermediates = list(dict.fromkeys([*new, *declaration.internal, *own]))
    names = {name: sp.Symbol(name) for name in (*declared, *intermediates, *CONSTANTS)}
    equations = []
    for source, (left, right) in zip(sources, sides, strict=True):
        try:
            parsed = parse_expression(left, names), parse_expression(right, names)
        except StudioError as error:
            raise source.error(str(error), origin) from None
        equations.append(Equation(*parsed, source.label, source.path))
    if not declaration.circuit:
        return equations, [], intermediates
    writer = CircuitWriter(declaration, names, origin)
    writer.write()
    return equations + writer.equations, writer.demands, intermediates


def _check_units(
    equations: list[Equation],
    demands: list[tuple[Equation, str]],
    known: dict[str, Dimension],
    origin: Origin,
) -> UnitChecker:
    checker = UnitChecker(known)
    for equation, unit in [*demands, *((item, "") for item in equations if item.checked)]:
        try:
            if unit:
                checker.demand(equation.right, parse_unit(unit).dimension, equation.left.name)
            else:
                checker.equate(equation.left, equation.right)
        except StudioError as error:
            raise equation.error(str(error), origin) from None
    return checker


def _dependencies(steps: dict[str, Step], given: list[str]) -> dict[str, frozenset[str]]:
    depends = {name: frozenset([name]) for name in given}
    for name, step in steps.items():
        depends[name] = frozenset().union(*(depends.get(used, ()) for used in needs(step)))
    return depends


def _summarise(
    declaration: Declaration,
    intermediates: list[str],
    units: dict[str, Unit],
    checker: UnitChecker,
    depends: dict[str, frozenset[str]],
    remarks: list[Remark],
    constants: list[str],
) -> Summary:
    entries = declaration.entries()
    bare = [name for name in declaration.parameters if name not in units]
    complete = all(name in units for name in (*declaration.inputs, *declaration.outputs))
    checker.conclude(bare if complete else ())
    notes = [
        f"'{name}' has no unit, but the equations imply {si_symbol(dimension)}."
        for name in bare
        if complete and (dimension := checker.dimension(name)) not in (None, NO_DIMENSION) and dimension
    ]
    used = frozenset().union(*(depends[name] for name in (*declaration.outputs, *intermediates)))
    notes += [f"'{name}' is declared but not used." for name in declaration.parameters if name not in used]
    odd = (parse_unit("V").dimension, parse_unit("A").dimension)
    biases = {name for name in declaration.inputs if name in units and units[name].dimension in odd}
    quantities = {}
    for name in (*declaration.inputs, *declaration.parameters, *declaration.outputs, *intermediates):
        entry = entries.get(name)
        inferred = checker.dimension(name) if name in intermediates else None
        unit = units.get(name, Unit(1.0, 0.0, inferred or NO_DIMENSION))
        if entry and entry.mirror is not None:
            mirror = entry.mirror
        elif name in declaration.parameters:
            mirror = False
        elif name in units or inferred is not None:
            mirror = unit.dimension in odd and bool(depends[name] & biases or not biases)
        else:
            mirror = name[0] in "VI" and name not in intermediates
        quantities[name] = Quantity(
            symbol=entry.unit if entry and entry.unit else si_symbol(unit.dimension),
            unit=unit,
            description=entry.description if entry else "",
            mirror=mirror,
            depends=depends[name],
        )
    return Summary(
        quantities=quantities,
        intermediates=tuple(intermediates),
        notes=(*(remark.text for remark in remarks), *notes),
        remarks=tuple(remarks),
        constants={name: slips.describe_constant(name) for name in constants},
    )


def build_system(declaration: Declaration, origin: Origin) -> System:
    """Parse, check and sort a declaration's equations. Raises StudioError at the first fault."""
    units = _declared_units(declaration, origin)
    equations, demands, intermediates = _parse(declaration, origin)
    taken = {*declaration.entries(), *intermediates}
    built_in = {name: entry for name, entry in CONSTANTS.items() if name not in taken}
    if declaration.circuit and (shadowed := taken & {"q", "k_B"}):
        raise origin.error(
            f"a circuit needs the constant {min(shadowed)}. Choose another name.", min(shadowed)
        )
    constants: dict[str, Any] = {name: value for name, (value, _, _) in built_in.items()}
    for name, constant in declaration.constants.items():
        constants[name] = parse_unit(constant.unit).to_si(constant.value)

    implied = {name: unit for name, (_, unit, _) in built_in.items()} | circuit_names(declaration)
    known = {name: parse_unit(unit).dimension for name, unit in implied.items()}
    checker = _check_units(
        equations, demands, known | {name: unit.dimension for name, unit in units.items()}, origin
    )

    hoisted = hoist_derivatives(equations)
    hidden = sorted({name for equation in hoisted for name in equation.names if name.startswith("_")})
    solved: dict[str, Output | Internal] = {**declaration.outputs, **declaration.internal}
    guesses = {
        name: parse_unit(entry.unit).to_si(entry.guess)
        for name, entry in solved.items()
        if entry.guess is not None
    }
    planner = Planner(guesses, origin)
    planner.plan(hoisted, [*declaration.outputs, *intermediates, *hidden])
    depends = _dependencies(planner.steps, [*declaration.inputs, *declaration.parameters])
    mentioned = set().union(*(equation.names for equation in equations))
    physical = [name for name in built_in if name in mentioned and name != "pi"]
    remarks = slips.bare_numbers(checker, declaration, units)
    remarks += slips.forgotten_parameters(equations, physical, has_units=bool(units))
    summary = _summarise(declaration, intermediates, units, checker, depends, remarks, physical)
    if "k_B" in physical:
        slips.require_charge(equations, checker, declaration, origin)
    return System(equations, constants, planner.steps, depends, summary)
