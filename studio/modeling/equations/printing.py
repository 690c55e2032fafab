"""sympy to text: the declaration's own syntax, and LaTeX."""

import re
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter, translate
from sympy.printing.str import StrPrinter

from studio.errors import StudioError
from studio.modeling.equations.functions import IMAGINARY_UNIT


class _DeclarationPrinter(StrPrinter):
    def _print_Float(self, number: Any) -> str:
        return repr(float(number))

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print_Pi(self, _: Any) -> str:
        return repr(float(sp.pi))

    def _print_ImaginaryUnit(self, _: Any) -> str:
        raise StudioError("sympy's I is the imaginary unit. For a current, use sympy.Symbol('I').")

    def _print_Symbol(self, symbol: Any) -> str:
        return "1j" if symbol == IMAGINARY_UNIT else str(symbol.name.lstrip("_"))

    def _print_Dummy(self, symbol: Any) -> str:
        return str(symbol.name)

    def _print_Function(self, call: Any) -> str:
        # I(V) is how sympy keeps a derivative unevaluated; in a declaration it is just I.
        return str(call.name if isinstance(call, AppliedUndef) else super()._print_Function(call))

    def _print_Derivative(self, derivative: Any) -> str:
        return f"diff({', '.join(map(self._print, (derivative.expr, *derivative.variables)))})"


def equation_text(equation: Any) -> str:
    """`sympy.Eq(left, right)` or `(left, right)` as text, which is what gets checked and stored."""
    sides = equation.args if isinstance(equation, sp.Eq) else equation
    if not (isinstance(sides, tuple | list) and len(sides) == 2):
        raise StudioError(f"An equation is text, sympy.Eq(left, right) or a pair, not {equation!r:.80}.")
    return " = ".join(expression_text(side) for side in sides)


def expression_text(expression: Any) -> str:
    return expression if isinstance(expression, str) else str(_DeclarationPrinter().doprint(expression))


class _Typesetter(LatexPrinter):
    def _print_Symbol(self, symbol: Any, style: str = "plain") -> str:
        if symbol == IMAGINARY_UNIT:
            return r"\mathrm{j}"
        # Engineers write Vgs and theta1 for V with gs below, and theta with 1 below.
        head, *tail = symbol.name.strip("_").split("_")
        greek = re.fullmatch(r"([A-Za-z]+?)(\d*)", head)
        if greek and len(greek[1]) > 1 and re.fullmatch(r"\\[A-Za-z]+", translate(greek[1])):
            letter, below = translate(greek[1]), [greek[2], *tail]
        elif len(head) <= 4 and (head[0].isupper() or len(head) <= 2):
            letter, below = head[0], [head[1:], *tail]
        else:
            letter, below = rf"\mathrm{{{head}}}", tail
        index = ",".join(part for part in below if part)
        return str(letter + (rf"_{{\mathrm{{{index}}}}}" if index else ""))

    def _print_Float(self, number: Any) -> str:
        mantissa, _, exponent = f"{float(number):.6g}".partition("e")
        return mantissa + (rf" \cdot 10^{{{int(exponent)}}}" if exponent else "")

    def _print_exp(self, call: Any, exp: str | None = None) -> str:
        # As a power of e, a fraction is too small to read.
        text = rf"\exp\left({self._print(call.args[0])}\right)"
        return str(self._do_exponent(text, exp))

    def _print_Derivative(self, derivative: Any) -> str:
        order = f"^{len(derivative.variables)}" if len(derivative.variables) > 1 else ""
        below = " ".join(rf"\partial {self._print(x)}" for x in derivative.variables)
        return rf"\frac{{\partial{order} {self.parenthesize(derivative.expr, 100)}}}{{{below}}}"


def latex(left: Any, right: Any) -> str:
    printer = _Typesetter({"ln_notation": True, "mul_symbol": r"\,"})
    return f"{printer.doprint(left)} = {printer.doprint(right)}"
