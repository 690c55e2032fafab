"""Equation text to sympy. Python's parser builds the tree; only whitelisted nodes are converted."""

import ast
import math
import operator
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import count, islice
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from studio.errors import StudioError, suggest
from studio.modeling.equations.built_ins import (
    FUNCTIONS,
    LOGIC,
    MAX_DEPTH,
    MAX_EXPONENT,
    OVER_RANGE,
    call_built_in,
)
from studio.modeling.equations.declaration import RESERVED
from studio.modeling.equations.functions import (
    IMAGINARY_UNIT,
    Integral,
    Sum,
)
from studio.modeling.equations.quadrature import MAX_TERMS

MAX_NESTED_RANGES = 2
MAX_WRITTEN_OUT = 5000  # Terms in one call of a helper function, and calls in one equation.

_TOKEN = re.compile(
    r"(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?(?:j(?!\w))?)|(?P<name>[^\W\d]\w*)|\*\*|[<>=!]=|\S", re.U
)
_SYMBOLS = {"^": "**", "−": "-", "×": "*", "·": "*"}
_PUNCTUATION = {*"+-*/(),<>&|~", "**", "<=", ">=", "==", "!="}
_COMPARISONS = {ast.Lt: sp.Lt, ast.LtE: sp.Le, ast.Gt: sp.Gt, ast.GtE: sp.Ge, ast.Eq: sp.Eq, ast.NotEq: sp.Ne}
_ARITHMETIC = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


@dataclass(frozen=True)
class Helper:
    """A function that a declaration defines. It is written out wherever it is called."""

    name: str
    arguments: tuple[str, ...]
    body: ast.expr


def syntax_tree(text: str) -> ast.expr:
    """Python's tree for `text`, in which any word, `lambda` too, is a plain name."""
    words: list[str] = []
    pieces: list[str] = []
    for token in _TOKEN.finditer(text):
        piece = _SYMBOLS.get(token[0], token[0])
        if token["name"] and piece not in RESERVED:
            words.append(piece)
            piece = f"n{len(words) - 1}"
        elif not (token["name"] or token["number"] or piece in _PUNCTUATION):
            raise StudioError(f"'{piece}' is not allowed in an equation.")
        pieces.append(piece)
    try:
        tree = ast.parse(" ".join(pieces), mode="eval").body
    except (SyntaxError, ValueError) as error:
        if "nested" in str(error):
            raise StudioError(f"it is nested more than {MAX_DEPTH} deep.") from None
        hint = (
            "Its brackets do not pair up."
            if text.count("(") != text.count(")")
            else "Is an operator missing?"
        )
        raise StudioError(f"it cannot be read. {hint}") from None
    except (RecursionError, MemoryError):
        raise StudioError(f"it is nested more than {MAX_DEPTH} deep.") from None
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = words[int(node.id[1:])]
    return tree


def parse_expression(text: str, names: Mapping[str, Any]) -> Any:
    """The sympy expression for `text`, which may use only `names`."""
    try:
        return _Converter(names).number(syntax_tree(text), 0)
    except (TypeError, ValueError, ArithmeticError, NotImplementedError, RecursionError) as error:
        raise StudioError(f"it has no real value ({error}).") from None


def _tame(value: Any) -> Any:
    """Keep constants in the range of a float, so that sympy never works on huge exact numbers."""
    if not isinstance(value, sp.Expr):
        return value
    if value.is_number:
        number = complex(value.evalf(17)) if value.is_finite else complex(math.nan)
        if number.imag or not math.isfinite(number.real):
            raise StudioError("a constant in it is not a finite real number.")
        small = value.is_Rational and max(abs(value.p), value.q) < 2**53
        return value if small else sp.Float(number.real, 17)
    for factor in sp.Mul.make_args(value):
        if factor.is_Number and factor != _tame(factor):
            value = value / factor * _tame(factor)
        if factor.is_Pow and factor.exp.is_Number and abs(factor.exp) > MAX_EXPONENT:
            raise StudioError(f"an exponent exceeds the limit of {MAX_EXPONENT}.")
        if factor in (sp.zoo, sp.nan, sp.I):
            raise StudioError("it divides by zero, or takes the root of a negative number.")
    return value


@dataclass(frozen=True)
class _Converter:
    """`declared` holds symbols, tables and helpers; `local`, a helper's arguments and the variables of ranges."""

    declared: Mapping[str, Any]
    local: Mapping[str, Any] = field(default_factory=dict)
    within: tuple[str, ...] = ()  # The helpers that are being written out.
    ranges: int = 0  # How many integrals and sums lie around.
    calls: Iterator[int] = field(default_factory=count)

    @property
    def names(self) -> Mapping[str, Any]:
        return {**self.declared, **self.local} if self.local else self.declared

    def number(self, node: ast.expr, depth: int) -> Any:
        value = self.convert(node, depth)
        if not isinstance(value, sp.Expr):
            raise StudioError(
                "a condition stands where a number is needed. Use Piecewise((a, x > 0), (b, True))."
            )
        return value

    def condition(self, node: ast.expr, depth: int) -> Any:
        value = self.convert(node, depth)
        if not isinstance(value, Boolean) or value.is_Symbol:
            raise StudioError(
                "a number stands where a condition is needed. Bracket each one: (x > 0) & (y < 1)."
            )
        return value

    def convert(self, node: ast.expr, depth: int) -> Any:
        if depth > MAX_DEPTH:
            raise StudioError(f"it is nested more than {MAX_DEPTH} deep.")
        return _tame(self._node(node, depth + 1))

    def _node(self, node: ast.expr, depth: int) -> Any:
        match node:
            case ast.Constant(value=bool() as truth):
                return sp.true if truth else sp.false
            case ast.Constant(value=int() | float() as number):
                return sp.Float(number, 17) if isinstance(number, float) else sp.Integer(number)
            case ast.Constant(value=complex() as number):
                whole = number.imag.is_integer()
                return IMAGINARY_UNIT * (int(number.imag) if whole else sp.Float(number.imag, 17))
            case ast.Name(id=name):
                return self._name(name)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as op, operand=operand):
                return self.number(operand, depth) * (-1 if isinstance(op, ast.USub) else 1)
            case ast.UnaryOp(operand=operand):
                return sp.Not(self.condition(operand, depth))
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                return self._power(self.number(left, depth), self.number(right, depth))
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr() as op, left=left, right=right):
                join = sp.And if isinstance(op, ast.BitAnd) else sp.Or
                return join(self.condition(left, depth), self.condition(right, depth))
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                return self._chain(node, depth)
            case ast.BoolOp(op=op, values=values):
                return (sp.And if isinstance(op, ast.And) else sp.Or)(
                    *(self.condition(v, depth) for v in values)
                )
            case ast.Compare(left=left, ops=ops, comparators=rest):
                sides = [self.number(side, depth) for side in (left, *rest)]
                return sp.And(*(_COMPARISONS[type(op)](*sides[i : i + 2]) for i, op in enumerate(ops)))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return self._call(name, arguments, depth)
        raise StudioError(
            "only arithmetic, comparisons and the listed functions are allowed. Is a * missing?"
        )

    def _chain(self, node: ast.expr, depth: int) -> Any:
        """a + b + c + ... is long, not deep."""
        links = []
        while isinstance(node, ast.BinOp) and type(node.op) in _ARITHMETIC:
            links.append((_ARITHMETIC[type(node.op)], node.right))
            node = node.left
        value = self.number(node, depth)
        terms = []  # Added all at once: one by one, the time grows as the square of their number.
        for apply, operand in reversed(links):
            other = self.number(operand, depth)
            if apply in (operator.add, operator.sub):
                terms.append(other if apply is operator.add else -other)
            else:
                value, terms = _tame(apply(_tame(sp.Add(value, *terms)), other)), []
        return sp.Add(value, *terms)

    @staticmethod
    def _power(base: Any, exponent: Any) -> Any:
        if exponent.is_Number and abs(exponent) > MAX_EXPONENT:
            raise StudioError(f"an exponent exceeds the limit of {MAX_EXPONENT}.")
        return base ** (int(exponent) if exponent.is_Float and float(exponent).is_integer() else exponent)

    def _name(self, name: str) -> Any:
        if name not in self.names:
            hint = "The imaginary unit is written 1j." if name == "j" else suggest(name, self.names)
            raise StudioError(f"'{name}' is not declared. {hint}")
        if not isinstance(self.names[name], sp.Basic):
            raise StudioError(f"'{name}' is a function, and needs its arguments: {name}(...).")
        return self.names[name]

    def _call(self, name: str, nodes: list[ast.expr], depth: int) -> Any:
        own = self.names.get(name)
        if isinstance(own, sp.Basic):
            raise StudioError(f"'{name}' is a quantity, not a function. Is a * missing?")
        if own is None and name not in FUNCTIONS:
            known = [
                *FUNCTIONS,
                *(key for key, value in self.names.items() if not isinstance(value, sp.Basic)),
            ]
            raise StudioError(f"'{name}' is not a known function. {suggest(name, known)}")
        if own is None and name == "Piecewise":
            return self._piecewise(nodes, depth)
        if own is None and name in OVER_RANGE:
            return self._over_range(name, nodes, depth)
        if own is None and name in LOGIC:
            return LOGIC[name](*(self.condition(node, depth) for node in nodes))
        arguments = [self.number(node, depth) for node in nodes]
        if own is None:
            return call_built_in(name, arguments)
        if len(arguments) != (len(own.arguments) if isinstance(own, Helper) else 1):
            raise StudioError(f"'{name}' cannot take {len(arguments)} argument(s).")
        return self._written_out(own, arguments, depth) if isinstance(own, Helper) else own(*arguments)

    def _written_out(self, helper: Helper, arguments: list[Any], depth: int) -> Any:
        if helper.name in self.within:
            raise StudioError(f"the function '{helper.name}' calls itself.")
        too_long = StudioError(f"its functions, written out, exceed the limit of {MAX_WRITTEN_OUT} terms.")
        if next(self.calls) > MAX_WRITTEN_OUT:
            raise too_long
        local = dict(zip(helper.arguments, arguments, strict=True))
        value = replace(self, local=local, within=(*self.within, helper.name)).number(helper.body, depth)
        if list(islice(sp.preorder_traversal(value), MAX_WRITTEN_OUT, MAX_WRITTEN_OUT + 1)):
            raise too_long
        return value

    def _end(self, node: ast.expr, depth: int) -> Any:
        infinities = {} if "oo" in self.names else {"oo": sp.oo, "+oo": sp.oo, "-oo": -sp.oo}
        return infinities.get(ast.unparse(node)) or self.number(node, depth)

    def _over_range(self, name: str, nodes: list[ast.expr], depth: int) -> Any:
        match nodes:
            case [body, ast.Tuple(elts=[ast.Name(id=word), first, last])]:
                low, high = self._end(first, depth), self._end(last, depth)
            case _:
                raise StudioError(
                    f"write {name}(f, (x, a, b)), for x from a to b. Nest them for two variables."
                )
        if self.ranges == MAX_NESTED_RANGES:
            raise StudioError(f"integrals and sums are nested more than {MAX_NESTED_RANGES} deep.")
        variable = sp.Symbol("_" * (self.ranges + 2) + word)
        term = replace(self, local={**self.local, word: variable}, ranges=self.ranges + 1).number(body, depth)
        if term.has(sp.Derivative):
            raise StudioError(
                f"diff cannot stand inside {name}. Write the derivative out, or take it outside."
            )
        if name == "Integral":
            backwards = low == sp.oo or high == -sp.oo
            if backwards and low == high:
                raise StudioError("an integral needs two different limits.")
            return -Integral(term, variable, high, low) if backwards else Integral(term, variable, low, high)
        if low in (sp.oo, -sp.oo) or high == -sp.oo:
            raise StudioError("a sum must start at a finite value, and count upwards.")
        if high != sp.oo and (high - low).is_Number and high - low >= MAX_TERMS:
            raise StudioError(f"a sum exceeds the limit of {MAX_TERMS} terms.")
        return Sum(term, variable, low, high)

    def _piecewise(self, nodes: list[ast.expr], depth: int) -> Any:
        pairs = [node.elts for node in nodes if isinstance(node, ast.Tuple) and len(node.elts) == 2]
        if not pairs or len(pairs) != len(nodes):
            raise StudioError("Piecewise takes (value, condition) pairs: Piecewise((a, x > 0), (0, True)).")
        return sp.Piecewise(
            *((self.number(value, depth), self.condition(test, depth)) for value, test in pairs)
        )
