"""sympy to the expression syntax that ngspice and Verilog-A share, and the functions that both lack."""

import math
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import erfcx

from studio.errors import StudioError

# name: (arguments, body, the functions that the body calls). Each is finite for every argument,
# because a simulator passes through impossible values on its way to the solution.
FUNCTIONS: dict[str, tuple[str, str, tuple[str, ...]]] = {
    "f_sign": ("x", "(x > 0.0 ? 1.0 : (x < 0.0 ? -1.0 : 0.0))", ()),
    "f_abs": ("x", "(x < 0.0 ? -x : x)", ()),
    "f_exp": ("x", "(x < 200.0 ? exp(x) : exp(200.0)*(x - 199.0))", ()),
    "f_expm1": ("x", "(abs(x) < 1e-5 ? x + 0.5*x*x : f_exp(x) - 1.0)", ("f_exp",)),
    "f_ln": ("x", "(x > 1e-300 ? ln(x) : -690.8)", ()),
    "f_log1p": ("x", "(abs(x) < 1e-5 ? x - 0.5*x*x : f_ln(1.0 + x))", ("f_ln",)),
    "f_asinh": ("x", "f_sign(x)*ln(abs(x) + hypot(x, 1.0))", ("f_sign",)),
    "f_softplus": ("x", "(x > 30.0 ? x : (x < -18.0 ? exp(x) : ln(1.0 + exp(x))))", ()),
    "f_pow": ("x, p", "(x > 0.0 ? pow(x, p) : (p == 0.0 ? 1.0 : 0.0))", ()),
    "f_whole_pow": ("x, p", "(x < 0.0 ? cos(3.14159265359*p)*pow(-x, p) : f_pow(x, p))", ("f_pow",)),
    # Lambert's W: Winitzki's estimates, good to 2 %, and two Newton steps on w + ln(w) = ln(x).
    "f_w_guess": ("s", "s*(1.0 - ln(1.0 + s)/(2.0 + s))", ()),
    "f_w_step": ("w, x", "w*(1.0 + x - ln(abs(w)))/(1.0 + w)", ()),
    "f_omega": (
        "x",
        "(x < -18.0 ? exp(x) : f_w_step(f_w_step(f_w_guess(x > 30.0 ? x : ln(1.0 + exp(x))), x), x))",
        ("f_w_guess", "f_w_step"),
    ),
    "f_w_below": ("x", "2.718281828*x/(1.0 + 1.0/(1.0/sqrt(5.436563657*x + 2.0) - 0.1251300743))", ()),
    "f_lambertw": (
        "x",
        "(x > 1e-6 ? (f_omega(ln(x))) : (x > -1e-6 ? x - x*x : (x < -0.36787944 ? -1.0 : "
        "f_w_step(f_w_step(f_w_below(x), ln(-x)), ln(-x)))))",
        ("f_omega", "f_w_below"),
    ),
    "f_erfcx": ("t", "t*exp({series})", ()),
    "f_erfc": (
        "x",
        "(x < 0.0 ? 2.0 - exp(-x*x)*f_erfcx(2.0/(2.0 - x)) : exp(-x*x)*f_erfcx(2.0/(2.0 + x)))",
        ("f_erfcx",),
    ),
    "f_erf": (
        "x",
        "(abs(x) < 0.05 ? 1.1283791671*x*(1.0 - x*x*(1.0/3.0 - 0.1*x*x)) : 1.0 - f_erfc(x))",
        ("f_erfc",),
    ),
    # For ngspice alone. floor has no slope, so f_hold is its argument as of the last iteration.
    "f_hold": ("x", "floor(x*1e100)*1e-100", ()),
    "f_over": ("x, y", "(x*1e30)/(y*1e30)", ()),  # ngspice adds 1e-32 to a divisor, and to its square.
    "f_limit": ("x, last", "(x > last + 2.0 ? last + ln(1.0 + x - last) : x)", ()),
}
_NATIVE = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
_CALLS = {
    **{name: name for name in _NATIVE},
    **{
        name: f"f_{name.lower()}" for name in ("sign", "Abs", "exp", "Log1p", "Softplus", "Omega", "LambertW")
    },
    **{"erf": "f_erf", "erfc": "f_erfc", "log": "f_ln", "Max": "max", "Min": "min"},
}


@cache
def _erfcx_series() -> str:
    """ln(erfcx(x)/t) as a polynomial in t = 2/(2 + x), good to 1e-8."""
    t = (1 + np.cos(np.pi * (np.arange(60) + 0.5) / 60)) / 2
    first, *rest = np.polyfit(t, np.log(erfcx(2 / t - 2) / t), 11)
    text = number(first)
    for coefficient in rest:
        text = f"({text}*t + {number(coefficient)})"
    return text


def number(value: float) -> str:
    """Always with a point or an exponent, since Verilog-A divides integers as integers."""
    if not math.isfinite(value):
        raise StudioError("The equations hold a constant that is not a finite real number.")
    return f"({float(value)!r})" if value < 0 else repr(float(value))


class Printer:
    """Call it with an expression. `definitions` then lists the functions that were needed."""

    def __init__(self, whole: Any) -> None:
        """`whole` tells whether an exponent is a whole number, and so allows a negative base."""
        self.whole = whole
        self._used: dict[str, None] = {}

    def definitions(self) -> list[tuple[str, str, str]]:
        """Name, arguments and body, each after those it calls."""
        return [
            (name, arguments, body.format(series=_erfcx_series()) if "{" in body else body)
            for name, (arguments, body, _) in FUNCTIONS.items()
            if name in self._used
        ]

    def call(self, name: str, *arguments: str) -> str:
        if name in FUNCTIONS:
            self._used[name] = None
            for other in FUNCTIONS[name][2]:
                self.call(other)
        return f"{name}({', '.join(arguments)})"

    def symbol(self, symbol: Any) -> str:
        return str(symbol.name)

    def choose(self, condition: str, then: str, otherwise: str) -> str:
        return f"({condition} ? ({then}) : {otherwise})"  # ngspice overlooks a .func straight after "?".

    def divide(self, above: str, below: str) -> str:
        return f"{above}/{below}"

    def __call__(self, node: Any) -> str:
        """Text that can stand as an operand."""
        name = type(node).__name__
        if node.is_Symbol:
            return self.symbol(node)
        if node in (sp.true, sp.false):
            return "(1 > 0)" if node else "(1 < 0)"
        if node.is_Atom:
            return number(float(node) if node.is_extended_real else math.nan)
        if node.is_Add:
            first, *rest = sorted(node.args, key=lambda term: term.could_extract_minus_sign())
            signed = (f" - {self(-t)}" if t.could_extract_minus_sign() else f" + {self(t)}" for t in rest)
            return f"({self(first)}{''.join(signed)})"
        if node.is_Mul or (node.is_Pow and node.exp.is_Integer and node.exp < 0):
            return self._product(sp.Mul.make_args(node))
        if node.is_Pow or name == "Power":
            return self._power(*node.args)
        if isinstance(node, sp.Piecewise):
            text = "0.0"
            for value, condition in reversed(node.args):
                text = (
                    self(value) if condition == sp.true else self.choose(self(condition), self(value), text)
                )
            return text
        return self._operation(name, node, [self(argument) for argument in node.args])

    def _operation(self, name: str, node: Any, arguments: list[str]) -> str:
        if isinstance(node, sp.Rel):
            return f"({arguments[0]} {node.rel_op} {arguments[1]})"
        if name in ("And", "Or"):
            return f"({(' && ' if name == 'And' else ' || ').join(arguments)})"
        if name == "Not":
            return f"({arguments[0]} == 0)"
        if name == "ITE":
            return self.choose(*arguments)
        if name == "Smooth":
            small, reach, series, formula = arguments
            return self.choose(f"({self.call('f_abs', small)} < {reach})", series, formula)
        if name == "Side":
            both_zero = f"(({arguments[0]} == 0.0) && ({arguments[1]} == 0.0))"
            return self.choose(both_zero, "1.0", self.call("f_sign", arguments[0]))
        if name == "ExpExpm1":
            if node.args[0] == 0:
                return self.call("f_expm1", arguments[1])
            return f"({self.call('f_exp', ' + '.join(arguments))} - {self.call('f_exp', arguments[0])})"
        if name not in _CALLS:
            raise StudioError(f"The function {name} cannot be exported.")
        return self.call(_CALLS[name], *arguments)

    def _product(self, factors: tuple[Any, ...]) -> str:
        divisors = [f for f in factors if f.is_Pow and f.exp.is_Integer and f.exp < 0]
        above = "*".join(self(f) for f in factors if f not in divisors) or "1.0"
        if not divisors:
            return above
        below = "*".join(self._power(f.base, -f.exp) for f in divisors)
        return f"({self.divide(above, f'({below})')})"

    def _power(self, base: Any, exponent: Any) -> str:
        # ngspice's pow drops the sign of its base.
        if exponent.is_Integer and 1 <= exponent <= (3 if base.is_Symbol else 1):
            return "*".join([self(base)] * int(exponent))
        return self.call("f_whole_pow" if self.whole(exponent) else "f_pow", self(base), self(exponent))
