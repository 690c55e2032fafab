"""The functions and constants that equations may use.

sympy's own Abs, sign, Max and Min assume complex arguments, and their derivatives fill with
re(), im() and DiracDelta. Device equations are real, so they get real counterparts.
"""

import math
from typing import Any

import sympy as sp

# Value, unit and meaning. Exact in the SI since 2019, except eps0, mu0 and m_e (CODATA 2022).
CONSTANTS = {
    "q": (1.602176634e-19, "C", "the elementary charge"),
    "k_B": (1.380649e-23, "J/K", "Boltzmann's constant"),
    "h": (6.62607015e-34, "J*s", "Planck's constant"),
    "hbar": (6.62607015e-34 / math.tau, "J*s", "Planck's constant over 2*pi"),
    "c": (299792458.0, "m/s", "the speed of light"),
    "eps0": (8.8541878188e-12, "F/m", "the permittivity of vacuum"),
    "mu0": (1.25663706127e-6, "ohm*s/m", "the permeability of vacuum"),
    "m_e": (9.1093837139e-31, "kg", "the electron's mass"),
    "pi": (math.pi, "", "half a turn"),
}


# A name like any other, so that sympy never rearranges what it takes for complex numbers.
IMAGINARY_UNIT = sp.Symbol("_j")


class Named(sp.Function):
    """Printed as a plain call, even if sympy has a function of that name."""

    def _sympystr(self, printer: Any) -> str:
        return f"{type(self).__name__}({', '.join(map(printer._print, self.args))})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        name, arguments = type(self).__name__, list(map(printer._print, self.args))
        symbol = _TYPESET.get(name, r"\operatorname{" + name.replace("_", r"\_") + "}")
        order = f"_{{{arguments.pop(0)}}}" if len(arguments) == 2 and name in _TYPESET else ""
        return rf"{symbol}{order}\left({', '.join(arguments)}\right)" + (f"^{{{exp}}}" if exp else "")


_TYPESET = {
    **{
        "besselj": "J",
        "bessely": "Y",
        "besseli": "I",
        "besselk": "K",
        "expint": "E",
        "polylog": r"\mathrm{Li}",
    },
    **{"gamma": r"\Gamma", "loggamma": r"\ln\Gamma", "digamma": r"\psi", "fermi_dirac": r"\mathcal{F}"},
    **{
        "elliptic_k": "K",
        "elliptic_e": "E",
        "re": r"\mathrm{Re}",
        "im": r"\mathrm{Im}",
        "LambertW_lower": "W_{-1}",
    },
}


class re(Named):
    def _eval_derivative(self, symbol: Any) -> Any:
        return self.func(self.args[0].diff(symbol))


class im(Named):
    def _eval_derivative(self, symbol: Any) -> Any:
        return self.func(self.args[0].diff(symbol))


class arg(Named):
    def _eval_derivative(self, symbol: Any) -> Any:
        return im(self.args[0].diff(symbol) / self.args[0])


class floor(Named):
    def fdiff(self, argindex: int = 1) -> Any:
        return sp.S.Zero


class atan2(Named):
    def fdiff(self, argindex: int = 1) -> Any:
        y, x = self.args
        return (x if argindex == 1 else -y) / (x**2 + y**2)


class OverRange(sp.Function):
    """Of (term, variable, low, high). The variable's name starts with _, so that it is nobody else's."""

    @property
    def free_symbols(self) -> set[Any]:
        term, variable, low, high = self.args
        return set(term.free_symbols - {variable} | low.free_symbols | high.free_symbols)

    def _sympystr(self, printer: Any) -> str:
        term, *ends = map(printer._print, self.args)
        return f"{type(self).__name__}({term}, ({', '.join(ends)}))"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        variable, low, high = map(printer._print, self.args[1:])
        term = printer.parenthesize(self.args[0], sp.printing.precedence.PRECEDENCE["Mul"], strict=True)
        if isinstance(self, Integral):
            text = rf"\int_{{{low}}}^{{{high}}} {term}\,\mathrm{{d}}{variable}"
        else:
            text = rf"\sum_{{{variable}={low}}}^{{{high}}} {term}"
        return rf"\left({text}\right)^{{{exp}}}" if exp else text


class Integral(OverRange):
    def _eval_derivative(self, symbol: Any) -> Any:
        term, variable, low, high = self.args
        total = Integral(term.diff(symbol), variable, low, high) if term.has(symbol) else sp.S.Zero
        for end, direction in ((high, 1), (low, -1)):
            if end.has(symbol):
                total += direction * end.diff(symbol) * term.xreplace({variable: end})
        return total


class Sum(OverRange):
    def _eval_derivative(self, symbol: Any) -> Any:
        return Sum(self.args[0].diff(symbol), *self.args[1:])


class sign(sp.Function):
    def fdiff(self, argindex: int = 1) -> Any:
        return sp.S.Zero


class Abs(sp.Function):
    def fdiff(self, argindex: int = 1) -> Any:
        return sp.Piecewise((1, self.args[0] >= 0), (-1, True))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        return rf"\left|{printer._print(self.args[0])}\right|" + (f"^{{{exp}}}" if exp else "")


class Max(sp.Function):
    """Of two arguments; the parser nests longer lists."""

    def _eval_derivative(self, symbol: Any) -> Any:
        a, b = self.args
        return sp.Piecewise((a.diff(symbol), a > b), (b.diff(symbol), True))


class Min(sp.Function):
    """Of two arguments; the parser nests longer lists."""

    def _eval_derivative(self, symbol: Any) -> Any:
        a, b = self.args
        return sp.Piecewise((a.diff(symbol), a < b), (b.diff(symbol), True))


# The rest appear only in equations rearranged for floating point.


class Smooth(sp.Function):
    """Of (u, reach, series, formula): the series within that reach of u = 0, and else the formula."""

    def _eval_derivative(self, symbol: Any) -> Any:
        small, reach, series, formula = self.args
        return Smooth(small, reach, series.diff(symbol), formula.diff(symbol))


class Side(sp.Function):
    """Of (x, factor): sign(x), but 1 where both are zero."""

    def _eval_derivative(self, symbol: Any) -> Any:
        return sp.S.Zero


class Power(sp.Function):
    """base**exponent, whose derivative is not written with a division by the base."""

    def fdiff(self, argindex: int = 1) -> Any:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sp.log(base)


class Omega(sp.Function):
    """LambertW(exp(x)): Wright's omega function."""

    def fdiff(self, argindex: int = 1) -> Any:
        return self / (1 + self)


class Modulus(sp.Function):
    """Abs of a complex value."""

    def _eval_derivative(self, symbol: Any) -> Any:
        return self * re(self.args[0].diff(symbol) / self.args[0])


class Softplus(sp.Function):
    """log(1 + exp(x))."""

    def fdiff(self, argindex: int = 1) -> Any:
        return sp.exp(-Softplus(-self.args[0]))


class Log1p(sp.Function):
    """log(1 + x)."""

    def fdiff(self, argindex: int = 1) -> Any:
        return 1 / (1 + self.args[0])


class ExpExpm1(sp.Function):
    """exp(a)*(exp(x) - 1), which stays finite where exp(a) underflows and exp(x) overflows."""

    def fdiff(self, argindex: int = 1) -> Any:
        return self if argindex == 1 else sp.exp(self.args[0] + self.args[1])


TRANSCENDENTAL = {
    name: getattr(sp, name)
    for name in (
        *("exp", "log", "sin", "cos", "tan", "asin", "acos", "atan"),
        *("sinh", "cosh", "tanh", "asinh", "acosh", "atanh", "erf", "erfc", "LambertW"),
    )
}
