"""Rearrange expressions for floating point, and find the closed form of an implicit equation."""

import math
from functools import lru_cache
from typing import Any

import sympy as sp

from studio.modeling.equations.functions import (
    Abs,
    ExpExpm1,
    Log1p,
    Max,
    Omega,
    Power,
    Side,
    Softplus,
    sign,
)
from studio.modeling.equations.special import fermi_dirac, polylog

_ASYMPTOTIC_ERFC = 12  # From this argument on, so many terms of erfc's asymptotic series reach rounding.


def _split_exp(product: Any) -> tuple[Any, Any]:
    """`product` as (coefficient, x) of coefficient*exp(x); x is 0 where there is no exponential."""
    factors = sp.Mul.make_args(product)
    exponent = sp.Add(*(factor.args[0] for factor in factors if isinstance(factor, sp.exp)))
    return sp.Mul(*(factor for factor in factors if not isinstance(factor, sp.exp))), exponent


def _plus_exp(expression: Any) -> Any:
    """x, if `expression` is 1 + exp(x)."""
    if expression.is_Add and sp.S.One in expression.args:
        coefficient, exponent = _split_exp(expression - 1)
        if coefficient.is_Number and coefficient > 0:
            return exponent + sp.log(coefficient).evalf(17)
    return None


def _pair_exponentials(total: Any) -> Any:
    """c*exp(x) - c cancels near x = 0."""
    terms = list(total.args)
    for term in total.args:
        for factor in sp.Mul.make_args(term):
            if isinstance(factor, sp.exp) and term in terms and -term / factor in terms:
                terms.remove(term)
                terms.remove(-term / factor)
                terms.append(stabilise(term / factor * ExpExpm1(0, factor.args[0])))
    return sp.Add(*terms)


def _merge_exponentials(product: Any) -> Any:
    """exp(-900)*exp(901) is e, but 0*inf in floating point."""
    coefficient, exponent = _split_exp(product)
    bracket = next((f for f in sp.Mul.make_args(coefficient) if isinstance(f, ExpExpm1)), None)
    if bracket is not None:
        return coefficient / bracket * ExpExpm1(bracket.args[0] + exponent, bracket.args[1])
    return coefficient * sp.exp(exponent, evaluate=False) if exponent != 0 else product


def _scaled(call: Any) -> tuple[Any, Any] | None:
    """(x, rest), where `call` is exp(x)*rest and `rest` cannot overflow."""
    if isinstance(call, ExpExpm1):
        size = Max(call.args[1], 0)
        return call.args[0] + size, ExpExpm1(0, call.args[1] - size) - ExpExpm1(0, -size)
    if isinstance(call, sp.sinh | sp.cosh):
        x, size = call.args[0], Abs(call.args[0])
        if isinstance(call, sp.sinh):
            return size, (ExpExpm1(0, x - size) - ExpExpm1(0, -x - size)) / 2
        return size, (sp.exp(x - size) + sp.exp(-x - size)) / 2
    return None


def _divide_exponentials(product: Any) -> Any:
    """sinh(900)/sinh(901) is 1/e, but inf/inf in floating point."""
    powers = [factor.args if factor.is_Pow else (factor, sp.S.One) for factor in sp.Mul.make_args(product)]
    growing = [power for base, power in powers if isinstance(base, ExpExpm1 | sp.sinh | sp.cosh | sp.exp)]
    if not (any(power > 0 for power in growing) and any(power < 0 for power in growing)):
        return product
    factors = []
    for base, power in powers:
        scaled = _scaled(base)
        factors += [sp.exp(power * scaled[0]), scaled[1] ** power] if scaled else [base**power]
    coefficient, exponent = _split_exp(sp.Mul(*factors))
    return coefficient * sp.exp(exponent, evaluate=False)


def _merge_erfc(product: Any) -> Any:
    """exp(900)*erfc(30) is 0.02, but inf*0 in floating point."""
    coefficient, exponent = _split_exp(product)
    call = next((factor for factor in sp.Mul.make_args(coefficient) if isinstance(factor, sp.erfc)), None)
    if call is None or exponent == 0:
        return product
    x, series = call.args[0], sp.S.One
    for k in range(_ASYMPTOTIC_ERFC, 0, -1):
        series = 1 - (k - 0.5) * series / x**2
    far = sp.exp(exponent - x**2) * series / (math.sqrt(math.pi) * x)
    return coefficient / call * sp.Piecewise((sp.exp(exponent) * call, x < _ASYMPTOTIC_ERFC), (far, True))


def _slope_through_sign(product: Any) -> Any:
    """sign(x)*f(Abs(x)) with f(0) = 0 has a slope at 0, which is that from above. sign(0) = 0 would lose it."""
    call = next((factor for factor in sp.Mul.make_args(product) if isinstance(factor, sign)), None)
    if call is None or (rest := product / call).is_Number:
        return product
    return rest * Side(call.args[0], rest)


def _rewrite(node: Any) -> Any:
    if node.is_Add:
        return _pair_exponentials(node)
    if node.is_Mul:
        return _slope_through_sign(_merge_erfc(_divide_exponentials(_merge_exponentials(node))))
    # So that sign(x) and Abs(-x) agree on which side of zero is above.
    if isinstance(node, Abs | sign) and node.args[0].could_extract_minus_sign():
        return Abs(-node.args[0]) if isinstance(node, Abs) else -sign(-node.args[0])
    if isinstance(node, polylog) and isinstance(-node.args[1], sp.exp):
        return -fermi_dirac(node.args[0] - 1, (-node.args[1]).args[0])
    if isinstance(node, sp.log) and (x := _plus_exp(node.args[0])) is not None:
        return Softplus(x)
    if isinstance(node, sp.log) and node.args[0].is_Add and sp.S.One in node.args[0].args:
        return Log1p(node.args[0] - 1)
    if node.is_Pow and (x := _plus_exp(node.base)) is not None:
        return sp.exp(node.exp * Softplus(x))
    if node.is_Pow and not node.exp.is_Integer:
        return Power(node.base, node.exp)
    if isinstance(node, sp.LambertW):
        coefficient, x = _split_exp(node.args[0])
        if x != 0 and coefficient.is_Number and coefficient > 0:
            return Omega(x + sp.log(coefficient).evalf(17))
        if x != 0 and not coefficient.is_Number:
            return sp.Piecewise((Omega(x + sp.log(coefficient)), coefficient > 0), (node, True))
    return node


@lru_cache(maxsize=10_000)
def stabilise(expression: Any) -> Any:
    """The same function, without needless overflow or cancellation."""
    if not expression.args or isinstance(expression, sp.Derivative):
        return expression
    return _rewrite(expression.func(*map(stabilise, expression.args)))


def linear_parts(expression: Any, *unknowns: Any) -> list[Any] | None:
    """[a, b1, b2, ...] if `expression` is a + b1*y1 + b2*y2 + ..., else None."""
    # Piecewise and sign have constant slopes without being straight.
    if any(call.has(*unknowns) for call in expression.atoms(sp.Function)):
        return None
    slopes = [expression.diff(unknown) for unknown in unknowns]
    if any(slope.has(*unknowns) for slope in slopes):
        return None
    return [expression.xreplace(dict.fromkeys(unknowns, sp.S.Zero)), *slopes]


def without_logarithm(residual: Any, unknowns: list[Any]) -> tuple[Any, Any] | None:
    """Turn V = a*log(1 + I/Is) + ... round into I = Is*(exp(...) - 1).

    In reverse bias 1 + I/Is falls below the precision of a float, and the logarithm loses the voltage.
    """
    logarithms = [call for call in residual.atoms(sp.log) if call.has(*unknowns)]
    if len(logarithms) != 1:
        return None
    stand_in = sp.Dummy()
    rest = residual.xreplace({logarithms[0]: stand_in})
    inside = [unknown for unknown in unknowns if logarithms[0].has(unknown)]
    outer, inner = linear_parts(rest, stand_in, *unknowns), linear_parts(logarithms[0].args[0], *inside)
    if not outer or not inner or len(inside) != 1:
        return None
    return inside[0], (sp.exp(-rest.xreplace({stand_in: sp.S.Zero}) / outer[1]) - inner[0]) / inner[1]


def closed_form(residual: Any, y: Any) -> Any:
    """The root of A + B*y + C*exp(D + E*y), or None for any other shape.

    It is not a number where C*E/B is negative, as the root is then not unique; iteration takes over.
    """
    if straight := linear_parts(residual, y):
        return stabilise(-straight[0] / straight[1]) if straight[1] != 0 else None
    exponentials = [call for call in residual.atoms(sp.exp) if call.has(y)]
    if len(exponentials) != 1:
        return None
    stand_in = sp.Dummy()
    outer = linear_parts(residual.xreplace({exponentials[0]: stand_in}), y, stand_in)
    inner = linear_parts(exponentials[0].args[0], y)
    if not outer or not inner or outer[1] == 0:
        return None
    (a, b, c), (d, e) = outer, inner
    c, hidden_exponent = _split_exp(c)
    # E = 0, as with no series resistance, is the limit of a tiny E.
    e = sp.Piecewise((sp.Float(1e-60) * sign(c / b), sp.Eq(e, 0, evaluate=False)), (e, True), evaluate=False)
    root = -a / b - Omega(sp.log(c * e / b) + d + hidden_exponent - e * a / b) / e
    # What is left when the two terms cancel is rounding, and the true root there is usually zero.
    return root * Max(sign(Abs(root) - 1e-9 * Abs(a / b)), 0)
