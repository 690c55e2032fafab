"""Slips that leave a declaration valid, and its meaning other than its writer's."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import sympy as sp

from studio.findings import Remark, caution, doubt
from studio.modeling.equations.declaration import Declaration, Origin
from studio.modeling.equations.dimensions import UnitChecker
from studio.modeling.equations.equation import Equation
from studio.modeling.equations.functions import CONSTANTS
from studio.modeling.equations.special import Special
from studio.units import NO_DIMENSION, Unit, parse_unit, si_symbol

_ALSO_PARAMETERS = ("c", "h", "q")  # Constants whose names are as often those of coefficients.
_ROOM_KELVINS = (273, 293, 295, 298, 300)
_LARGEST_CHARGE = 1e-15  # C. A value below this is the writer's own elementary charge.


def describe_constant(name: str) -> str:
    value, unit, meaning = CONSTANTS[name]
    return f"{name} = {value:.6g} {unit} ({meaning})"


def _evidently_si(number: float, unit: Unit) -> bool:
    """Such as L - 1e-7 for L in um, or T - 298.15 for T in degC. `number` is what is subtracted."""
    if unit.offset:
        return number in _ROOM_KELVINS or (number > 0 and round(number % 1, 6) == 0.15)
    size = math.log(abs(number))
    return unit.factor < 1 and abs(size - math.log(unit.factor)) < abs(size)


def bare_numbers(checker: UnitChecker, declaration: Declaration, units: Mapping[str, Unit]) -> list[Remark]:
    """In T - 25 the 25 is in kelvin, even where T is declared in degC."""
    remarks = []
    for name, number in dict.fromkeys(checker.beside_numbers):
        unit = units.get(name)
        if unit is None or (unit.factor, unit.offset) == (1, 0):
            continue
        if unit.dimension == NO_DIMENSION and abs(number) == 1:  # As in 1 - loss, for a loss in percent.
            continue
        declared = declaration.entries()[name].unit
        text = (
            f"{name} is declared in {declared}, but equations work in SI, so the {abs(number):g} beside it "
            f"means {abs(number):g} {si_symbol(unit.dimension) or 'as a pure number'}. "
            "Declare that number under [constants], with its unit."
        )
        if _evidently_si(number, unit):
            remarks.append(caution("bare-number", text))
        else:
            remarks.append(doubt("bare-number", text, brief=f"a bare number beside {name}"))
    return remarks


def forgotten_parameters(equations: list[Equation], used: Collection[str], has_units: bool) -> list[Remark]:
    """A built-in constant that stands where a coefficient would, as c does in a*x**2 + b*x + c."""
    sums = [total for item in equations for side in (item.left, item.right) for total in side.atoms(sp.Add)]
    terms: list[Any] = [term.as_coeff_Mul()[1] for total in sums for term in total.args]
    remarks = []
    for name in used:
        symbol = sp.Symbol(name)
        is_coefficient = any(symbol in sp.Mul.make_args(term) for term in terms)
        no_other_physics = len(used) == 1 and not has_units
        if name in _ALSO_PARAMETERS and (symbol in terms or (is_coefficient and no_other_physics)):
            text = (
                f"'{name}' is not declared, so it is the built-in constant {describe_constant(name)}. "
                "If it is to be fitted, declare it under [parameters]; if not, under [constants]."
            )
            remarks.append(doubt("undeclared-constant", text, brief=f"{name} is not declared"))
    return remarks


def require_charge(
    equations: list[Equation], checker: UnitChecker, declaration: Declaration, origin: Origin
) -> None:
    """In exp(V/(n*k_B*T)), an n with no unit would take up the 1/C that the missing q leaves."""
    coulomb = parse_unit("C").dimension
    for name, entry in declaration.parameters.items():
        if entry.unit or any(size and abs(size) < _LARGEST_CHARGE for size in (entry.value, entry.max)):
            continue
        holding = [item for item in equations if name in item.names]
        calls = [call for item in holding for call in item.right.atoms(sp.exp) | item.left.atoms(sp.exp)]
        in_exponent = any(call.has(sp.Symbol(name)) for call in calls)
        dimension = checker.dimension(name)
        if dimension == tuple(-power for power in coulomb) or (dimension == coulomb and in_exponent):
            message = (
                f"the units agree only if '{name}' is in {si_symbol(dimension)}. V/(k_B*T) is not a pure "
                f"number: is q missing, or one too many? If not, declare the unit of '{name}'."
            )
            raise holding[0].error(message, origin)


def require_constant_orders(equation: Equation, declaration: Declaration, origin: Origin) -> None:
    """A Bessel function has no derivative by its order, so a fit could never move what gives that."""
    for call in equation.left.atoms(Special) | equation.right.atoms(Special):
        names = {symbol.name for order in call.args[:-1] for symbol in order.free_symbols}
        if any(not name.startswith("__") and name not in declaration.constants for name in names):
            message = (
                f"the order of {type(call).__name__} must be a number, a constant or the index of a sum."
            )
            raise equation.error(message, origin)
