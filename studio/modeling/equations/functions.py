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


class Power(sp.Function):
    """base**exponent, whose derivative is not written with a division by the base."""

    def fdiff(self, argindex: int = 1) -> Any:
        base, exponent = self.args
        return exponent * Power(base, exponent - 1) if argindex == 1 else self * sp.log(base)


class Omega(sp.Function):
    """LambertW(exp(x)): Wright's omega function."""

    def fdiff(self, argindex: int = 1) -> Any:
        return self / (1 + self)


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
