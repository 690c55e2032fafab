"""Take removable singularities by their limit, and keep the digits that would cancel beside them.

sin(u)/u, coth(u) - 1/u and exp(-u) + u - 1 are each a power of u times something smooth, which near u = 0 is
taken from its series. The powers then cancel on paper, so values and derivatives are right at zero and beside it.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from studio.modeling.backend import Backend
from studio.modeling.equations.arithmetic import Arithmetic
from studio.modeling.equations.functions import Abs, OverRange, Side, Smooth, sign

_THROUGH_ZERO = (sp.sin, sp.tan, sp.sinh, sp.tanh, sp.asin, sp.atan, sp.asinh, sp.atanh, sp.erf, sp.log)
_ANALYTIC = (*_THROUGH_ZERO, sp.exp, sp.cos, sp.cosh)
_U = sp.Symbol("_u")
_SIDE = sp.Symbol("_side")  # The sign of the factor that is being taken out.

# Coefficients come from Cauchy's formula: the Fourier transform of the values on a circle around zero.
_RADII = (1 / 4, 1 / 32)
_SAMPLES = 64
_DEEPEST_POLE = 4
_NOISE = 1e-13  # of the largest coefficient
_NEAR = 0.2  # of the radius. So near zero the series serves, and beyond, cancellation costs few digits.
_TERMS = 11

_LONGEST_SUM = 8  # terms
_DEEPEST_LOOK = 4  # intermediates behind each other


class _Series(NamedTuple):
    """A sum is _U**order * smooth. `lowest` is the lowest power in any of its terms."""

    order: int
    lowest: int
    smooth: Any


@lru_cache(maxsize=1024)
def _series(total: Any) -> _Series | None:
    """Of an expression in _U alone. None if it has no series about zero."""
    if total.free_symbols != {_U} or not all(
        isinstance(call, _ANALYTIC) for call in total.atoms(sp.Function)
    ):
        return None
    for radius in _RADII:
        circle = radius * np.exp(2j * np.pi * np.arange(_SAMPLES) / _SAMPLES)
        at = Arithmetic({_U.name: circle}.__getitem__, Backend())
        with np.errstate(all="ignore"):
            values = [at(term) * np.ones(_SAMPLES) for term in sp.Add.make_args(total)]
            terms = np.roll(np.fft.fft(values) / _SAMPLES, _DEEPEST_POLE, axis=1)
        noise, whole = _NOISE * np.abs(terms).max(), terms.sum(0).real
        present = np.flatnonzero(np.abs(whole) > noise)
        if not (present.size and (np.abs(terms[:, _SAMPLES // 2 :]) < noise).all()):
            continue
        polynomial = sp.S.Zero
        for place in reversed(range(present[0], present[0] + _TERMS)):
            coefficient = whole[place] / radius ** (place - _DEEPEST_POLE) if place in present else 0
            polynomial = polynomial * _U + sp.Float(coefficient, 17)
        order = int(present[0]) - _DEEPEST_POLE
        lowest = int(np.flatnonzero((np.abs(terms) > noise).any(0))[0]) - _DEEPEST_POLE
        return _Series(order, lowest, Smooth(_U, _NEAR * radius, polynomial, total / _U**order))
    return None


def _small_quantities(node: Any) -> list[Any]:
    """The u of each exp(u), sin(u), log(1 + u) or sqrt(1 + u) that `node` is made of."""
    if isinstance(node, sp.log) or (node.is_Pow and not node.exp.is_Integer):
        return [node.args[0] - 1] if node.args[0].is_Add and sp.S.One in node.args[0].args else []
    if isinstance(node, _ANALYTIC):
        return [node.args[0]]
    if node.is_Add or node.is_Mul or node.is_Pow:
        return list(dict.fromkeys(small for part in node.args for small in _small_quantities(part)))
    return []


def _factored(total: Any, small: Any, *, always: bool) -> Any:
    """`total` with the power of `small` taken out of the terms that cancel each other where it is zero.

    Unless `always`, a plain zero such as that of exp(u) - 1 stays: it loses no digits.
    """
    factors = [factor for factor in sp.Mul.make_args(small) if not factor.is_Number and not factor.is_Pow]
    change = {-small: -_U, small: _U}
    if factors:
        change[factors[-1]] = _U * factors[-1] / small
    groups = defaultdict(list)
    for term in sp.Add.make_args(total):
        outside, inside = term.xreplace(change).as_independent(_U, as_Add=False)
        number, outside = outside.as_coeff_Mul()
        groups[outside].append((term, number * inside))
    parts: list[Any] = []
    for outside, members in groups.items():
        terms, shapes = zip(*members, strict=True)
        series = _series(sp.Add(*shapes)) if always or len(terms) > 1 else None
        if series and series.order >= 0:
            loses_digits = series.lowest < 0 or series.order - series.lowest > 1
            if loses_digits or (always and series.order):
                terms = (outside * small**series.order * series.smooth.xreplace({_U: small}),)
        parts += terms
    return sp.Add(*parts)


class Limits:
    """It remembers the intermediates that it has seen, since 0/0 may be spread over several equations."""

    def __init__(self) -> None:
        self._definitions: dict[Any, Any] = {}
        self._depths: dict[Any, int] = {}
        self._taken: dict[Any, Any] = {}
        self._orders: dict[tuple[Any, Any], tuple[int, Any]] = {}

    def taken(self, expression: Any, name: Any = None) -> Any:
        """`expression`, which defines `name`, with its limits taken."""
        result = self._rewritten(expression)
        depth = 1 + max((self._depths.get(symbol, 0) for symbol in result.free_symbols), default=0)
        if name is not None and depth <= _DEEPEST_LOOK:
            self._definitions[name], self._depths[name] = result, depth
        return result

    def _rewritten(self, node: Any) -> Any:
        if not node.args or isinstance(node, OverRange):
            return node
        if node not in self._taken:
            parts = tuple(map(self._rewritten, node.args))
            result = node if parts == node.args else node.func(*parts)
            if result.is_Add and len(result.args) <= _LONGEST_SUM:
                for small in _small_quantities(result):
                    result = _factored(result, small, always=False)
            elif result.is_Mul:
                result = self._without_poles(result)
            elif result.is_Pow and result.exp.is_Number and float(2 * result.exp) % 2 == 1:
                result = self._root(result)
            self._taken[node] = result
        return self._taken[node]

    def _zeros(self, node: Any) -> Iterator[Any]:
        """The names and sums whose being zero may make `node` zero."""
        if node.is_Symbol or node.is_Add:
            yield node
        if node in self._definitions:
            yield from self._zeros(self._definitions[node])
        elif node.is_Mul or isinstance(node, Abs):
            for part in node.args:
                yield from self._zeros(part)
        elif node.is_Pow and node.exp.is_Integer and node.exp > 0:
            yield from self._zeros(node.base)
        elif node.is_Add and len(node.args) <= _LONGEST_SUM:
            for part in (*_small_quantities(node), node.args[0]):
                yield from self._zeros(part)
        elif isinstance(node, _THROUGH_ZERO):
            for small in _small_quantities(node):
                yield from self._zeros(small)

    def _order(self, node: Any, zero: Any) -> tuple[int, Any]:
        """(order, rest), where `node` is zero**order * rest."""
        if (node, zero) not in self._orders:
            self._orders[node, zero] = self._find_order(node, zero)
        return self._orders[node, zero]

    def _find_order(self, node: Any, zero: Any) -> tuple[int, Any]:
        if node in (zero, -zero):
            return 1, sp.S.One if node == zero else sp.S.NegativeOne
        if node in self._definitions:
            order, rest = self._order(self._definitions[node], zero)
            return (order, rest) if order or rest.has(_SIDE) else (0, node)
        if node.is_Mul:
            orders, rests = zip(*(self._order(factor, zero) for factor in node.args), strict=True)
            return sum(orders), node if rests == node.args else sp.Mul(*rests)
        if node.is_Pow and node.exp.is_Integer:
            order, rest = self._order(node.base, zero)
            return order * int(node.exp), rest**node.exp
        if isinstance(node, Abs | sign):
            order, rest = self._order(node.args[0], zero)
            return (order if isinstance(node, Abs) else 0), _SIDE**order * node.func(rest)
        if isinstance(node, _THROUGH_ZERO) or (node.is_Add and len(node.args) <= _LONGEST_SUM):
            factored = node
            for small in _small_quantities(node):
                if self._order(small, zero)[0] > 0:
                    factored = _factored(factored, small, always=True)
            if not factored.is_Add:
                return (0, node) if factored == node else self._order(factored, zero)
            terms = [self._order(term, zero) for term in factored.args]
            if least := min(order for order, _ in terms):
                return least, sp.Add(*(zero ** (order - least) * rest for order, rest in terms))
        return 0, node

    def _without_poles(self, product: Any) -> Any:
        below = [factor.base for factor in product.args if factor.is_Pow and factor.exp.is_negative]
        for zero in dict.fromkeys(zero for base in below for zero in self._zeros(base)):
            has_pole = any(self._order(factor, zero)[0] < 0 for factor in sp.Mul.make_args(product))
            order, rest = self._order(product, zero)
            if has_pole and order >= 0 and rest.has(Smooth):
                product = zero**order * _sided(rest, zero)
        return product

    def _root(self, power: Any) -> Any:
        """sqrt(u**2*g) is Abs(u)*sqrt(g), which has a slope at zero."""
        for zero in dict.fromkeys(self._zeros(power.base)):
            order, rest = self._order(power.base, zero)
            if order > 0 and order % 2 == 0 and rest.has(Smooth):
                inner = _sided(rest, zero) ** power.exp
                return Abs(zero) ** int(order * power.exp) * (self._root(inner) if inner.is_Pow else inner)
        return power


def _sided(expression: Any, zero: Any) -> Any:
    """With the sign that was taken out put back. At zero it is that of the positive side."""
    reduced = expression.replace(
        lambda node: node.is_Pow and node.base == _SIDE and node.exp.is_Integer,
        lambda node: _SIDE ** (node.exp % 2),
    )
    return reduced.xreplace({_SIDE: Side(zero, 0)})
