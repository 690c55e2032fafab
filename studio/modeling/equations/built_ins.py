"""The functions that every equation may call, by the names that users write."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy as sp

from studio.errors import StudioError
from studio.modeling.equations import functions
from studio.modeling.equations.functions import (
    IMAGINARY_UNIT,
    TRANSCENDENTAL,
    Abs,
    Integral,
    Max,
    Min,
    Sum,
    sign,
)
from studio.modeling.equations.special import SPECIAL, gamma, lower_lambert

MAX_DEPTH = 40
MAX_EXPONENT = 100
MAX_DERIVATIVE_ORDER = 4


def _lambert_branch(x: Any, branch: Any) -> Any:
    if branch not in (0, -1):
        raise StudioError("LambertW is real only on its branches 0 and -1.")
    return lower_lambert(x) if branch else sp.LambertW(x)


_OF_ONE: dict[str, Callable[[Any], Any]] = {
    **TRANSCENDENTAL,
    "ln": sp.log,
    "arctan": sp.atan,
    "log10": lambda x: sp.log(x) / math.log(10),
    "log1p": lambda x: sp.log(1 + x),
    "expm1": lambda x: sp.exp(x) - 1,
    "coth": lambda x: 1 / sp.tanh(x),
    "sech": lambda x: 1 / sp.cosh(x),
    "csch": lambda x: 1 / sp.sinh(x),
    "cot": lambda x: sp.cos(x) / sp.sin(x),
    "sinc": lambda x: sp.sin(x) / x if x != 0 else sp.S.One,
    "erfcx": lambda x: sp.exp(x**2) * sp.erfc(x),
    "factorial": lambda x: gamma(x + 1),
    "E1": lambda x: SPECIAL["expint"](1, x),
    "floor": functions.floor,
    "ceiling": lambda x: -functions.floor(-x),
    "re": functions.re,
    "im": functions.im,
    "arg": functions.arg,
    "conjugate": lambda x: functions.re(x) - IMAGINARY_UNIT * functions.im(x),
    "sqrt": sp.sqrt,
    "Abs": Abs,
    "abs": Abs,
    "sign": sign,
    "Heaviside": lambda x: (1 + sign(x)) / 2,
}
_OF_TWO: dict[str, Callable[[Any, Any], Any]] = {
    "log": lambda x, base: sp.log(x) / sp.log(base),
    "Rational": operator.truediv,
    "Heaviside": lambda x, at_zero: sp.Piecewise((0, x < 0), (1, x > 0), (at_zero, True)),
    "atan2": lambda y, x: (sp.atan2 if y.is_number and x.is_number else functions.atan2)(y, x),
    "LambertW": _lambert_branch,
    "Eq": sp.Eq,
    "Ne": sp.Ne,
}
_OF_MANY = {"Max": Max, "max": Max, "Min": Min, "min": Min}
LOGIC = {"And": sp.And, "Or": sp.Or, "Not": sp.Not}
OVER_RANGE = {"Integral": Integral, "Sum": Sum}
# Of a plain number, sympy's own give the value at once.
_EXACT = {
    name: getattr(sp, name) for name in ("Abs", "sign", "Heaviside", "floor", "ceiling", "re", "im", "arg")
}
_EXACT |= {"abs": sp.Abs, "conjugate": sp.conjugate}
FUNCTIONS = sorted({*_OF_ONE, *_OF_TWO, *_OF_MANY, *LOGIC, *OVER_RANGE, *SPECIAL, "Piecewise", "diff"})


def call_built_in(name: str, arguments: list[Any]) -> Any:
    if name == "diff":
        return _derivative(arguments)
    if name in _OF_MANY and 2 <= len(arguments) <= MAX_DEPTH:
        numeric = all(argument.is_Number for argument in arguments)
        return getattr(sp, name.title())(*arguments) if numeric else reduce(_OF_MANY[name], arguments)
    if name in _OF_ONE and len(arguments) == 1:
        # sympy would turn exp(1e9*log(2*x)) into an exact power.
        if name == "exp" and any(
            abs(term.as_coeff_Mul()[0]) > MAX_EXPONENT and term.has(sp.log)
            for term in sp.Add.make_args(arguments[0])
        ):
            raise StudioError(f"an exponent exceeds the limit of {MAX_EXPONENT}.")
        function = _EXACT[name] if arguments[0].is_Number and name in _EXACT else _OF_ONE[name]
        return function(arguments[0])
    if name in _OF_TWO and len(arguments) == 2:
        return _OF_TWO[name](*arguments)
    if name in SPECIAL and len(arguments) == SPECIAL[name].arity:
        return SPECIAL[name](*arguments)
    raise StudioError(f"'{name}' cannot take {len(arguments)} argument(s).")


def _derivative(arguments: list[Any]) -> Any:
    """diff(f, x), diff(f, x, y) or diff(f, x, 2), left unevaluated for automatic differentiation."""
    variables: list[Any] = []
    for argument in arguments[1:]:
        if argument.is_Symbol:
            variables.append(argument)
        elif variables and argument.is_Integer and 1 <= argument <= MAX_DERIVATIVE_ORDER:
            variables += variables[-1:] * (int(argument) - 1)
        else:
            variables = []
            break
    if not 1 <= len(variables) <= MAX_DERIVATIVE_ORDER:
        raise StudioError(f"write diff(Ids, Vds) or diff(Ids, Vgs, 2), up to order {MAX_DERIVATIVE_ORDER}.")
    return sp.Derivative(arguments[0], *variables, evaluate=False)
