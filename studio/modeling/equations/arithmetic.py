"""Evaluate a sympy tree on arrays by walking it. No source code is generated."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import sympy as sp

from studio.modeling.backend import Backend
from studio.modeling.equations import quadrature
from studio.modeling.equations.functions import OverRange, Sum
from studio.modeling.equations.special import Special
from studio.modeling.equations.tables import Lookup

_COMPARISONS = {
    "<": "less",
    "<=": "less_equal",
    ">": "greater",
    ">=": "greater_equal",
    "==": "equal",
    "!=": "not_equal",
}
_IN_NUMPY = {
    **{name: name for name in ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "sign", "floor")},
    **{name: f"arc{name[1:]}" for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    **{
        "Abs": "abs",
        "Modulus": "abs",
        "re": "real",
        "im": "imag",
        "arg": "angle",
        "atan2": "arctan2",
        "Max": "maximum",
        "Min": "minimum",
        "Not": "logical_not",
        "ITE": "where",
    },
}
_IN_BACKEND = {
    "log": "log",
    "Log1p": "log1p",
    "Softplus": "softplus",
    "Omega": "omega",
    "LambertW": "lambertw",
    "Power": "power",
    "Pow": "power",
    "ExpExpm1": "exp_expm1",
}


class Arithmetic:
    """Call it with an expression; `lookup` gives each name's value. Shared parts are worked out once."""

    def __init__(self, lookup: Callable[[str], Any], backend: Backend) -> None:
        self.lookup, self.backend = lookup, backend
        self.known: dict[Any, Any] = {}

    def __call__(self, node: Any) -> Any:
        if node not in self.known:
            self.known[node] = self._evaluate(node)
        return self.known[node]

    def magnitude(self, node: Any) -> Any:
        """The value that `node` would have if nothing in it cancelled: the scale of its rounding error."""
        if node.is_Add or node.is_Mul:
            return reduce(operator.add if node.is_Add else operator.mul, map(self.magnitude, node.args))
        return abs(self(node))

    def _evaluate(self, node: Any) -> Any:
        xp = self.backend.xp
        if node.is_Symbol:
            return self.lookup(node.name)
        if node in (sp.true, sp.false):
            return bool(node)
        if node.is_Atom:
            return float(node) if node.is_extended_real else xp.nan
        if isinstance(node, sp.Piecewise):
            return self._piecewise(node)
        if isinstance(node, OverRange):
            return self._over_range(node)
        if node.is_Mul and node.args[0] == -1:  # So that x and -x share their work.
            return -self(sp.Mul(*node.args[1:], evaluate=False))
        if node.is_Pow and node.exp.is_Integer:
            power = xp.asarray(self(node.base)) ** abs(int(node.exp))
            return 1 / power if node.exp < 0 else power
        return self._apply(node, [self(argument) for argument in node.args])

    def _piecewise(self, node: Any) -> Any:
        xp = self.backend.xp
        result = xp.nan
        for value, condition in reversed(node.args):
            result = self(value) if condition == sp.true else xp.where(self(condition), self(value), result)
            # A test of something undefined must not quietly pick the other branch.
            for comparison in sorted(condition.atoms(sp.Rel), key=str):
                result = xp.where(
                    xp.isnan(self(comparison.lhs)) | xp.isnan(self(comparison.rhs)), xp.nan, result
                )
        return result

    def _over_range(self, node: Any) -> Any:
        backend, xp = self.backend, self.backend.xp
        body, variable, *ends = node.args
        outer = {symbol.name: self(symbol) for symbol in sorted(body.free_symbols - {variable}, key=str)}
        low, high = (None if end in (sp.oo, -sp.oo) else self(end) for end in ends)
        shape = xp.broadcast_shapes(
            *(xp.shape(own) for own in (*outer.values(), low, high) if own is not None)
        )

        def term(x: Any, held: bool) -> Any:
            values = {name: backend.constant(own) if held else own for name, own in outer.items()}
            return Arithmetic((values | {variable.name: x}).__getitem__, backend)(body) + xp.zeros(
                xp.shape(x)
            )

        if isinstance(node, Sum):
            return quadrature.add_up(term, low, high, shape, backend)
        if low is not None:
            return quadrature.integrate(term, low, high, shape, backend)
        if high is not None:
            return quadrature.integrate(lambda x, held: term(-x, held), -high, None, shape, backend)
        return quadrature.integrate(lambda x, held: term(x, held) + term(-x, held), 0.0, None, shape, backend)

    def _special(self, function: Any, arguments: list[Any]) -> Any:
        symbols = sp.symbols(f"x:{len(arguments)}")

        def slope(*at: Any) -> Any:
            values = {symbol.name: value for symbol, value in zip(symbols, at, strict=True)}
            return Arithmetic(values.__getitem__, self.backend)(function.slope(*symbols))

        return self.backend.from_numpy(function.values, slope, arguments)

    def _apply(self, node: Any, arguments: list[Any]) -> Any:
        xp, name = self.backend.xp, type(node).__name__
        if node.is_Add or node.is_Mul:
            # Parameters first, so that they are combined once and not once a point.
            arguments.sort(key=lambda value: getattr(value, "size", 0))
            return reduce(operator.add if node.is_Add else operator.mul, arguments)
        if isinstance(node, sp.Rel):
            return getattr(xp, _COMPARISONS[node.rel_op])(*arguments)
        if isinstance(node, Lookup):
            return node.at(arguments[0], xp)
        if isinstance(node, Special):
            return self._special(node.func, arguments)
        if name in ("log", "Log1p", "Pow") and any(map(xp.iscomplexobj, arguments)):
            return getattr(xp, _IN_BACKEND[name])(*arguments)
        if name in ("And", "Or"):
            return reduce(getattr(xp, f"logical_{name.lower()}"), arguments)
        if name in _IN_NUMPY:
            return getattr(xp, _IN_NUMPY[name])(*arguments)
        if name in _IN_BACKEND:
            return getattr(self.backend, _IN_BACKEND[name])(*arguments)
        if name == "Smooth":
            small, reach, series, formula = arguments
            return xp.where(xp.abs(small) < reach, series, formula)
        if name == "Side":
            return xp.where((arguments[0] == 0) & (arguments[1] == 0), 1.0, xp.sign(arguments[0]))
        return self.backend.special(name, *arguments)
