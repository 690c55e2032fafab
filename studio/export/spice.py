"""A Program as an ngspice subcircuit of behavioural sources.

ngspice applies none of its convergence aids to such sources, so the subcircuit brings its own:
a limit on how fast an exponent may rise, roots and logarithms solved through their inverses,
and a node that keeps the iteration going until small currents have settled too.
"""

import math
import re
import textwrap
from collections import Counter
from typing import Any

import numpy as np
import sympy as sp

from studio.export.expressions import Printer, number
from studio.export.names import comment
from studio.export.program import Let, Program, Roots, value_of
from studio.modeling.equations.functions import ExpExpm1, Log1p, Omega, Power

# ngspice writes a .func out wherever it is used. Past this many terms, a quantity gets a node instead.
_LARGEST_INLINE = 120
# In its PSpice mode, which KiCad offers, ngspice takes vt for the thermal voltage whatever is declared.
RESERVED = ("vt",)
_RATE_CAPACITOR = 1e-9  # F. Its current gives the rate at which a voltage changes.
_TABLE_REACH = 200.0  # V
_TABLE_TOLERANCE = 5e-5
_TABLE_HALVINGS = 10
_FREE_EXPONENT = 5  # Below it, an exponential is not limited.
_LAMBERT_TERMS = 100  # About what the formula of Lambert's W comes to, written out.


class _SourcePrinter(Printer):
    """For the expression of a source. `spelled` has the text of each symbol that is not a parameter."""

    def __init__(self, whole: Any) -> None:
        super().__init__(whole)
        self.spelled: dict[Any, str] = {}
        self.in_source = True

    def symbol(self, symbol: Any) -> str:
        return self.spelled.get(symbol, symbol.name)

    def divide(self, above: str, below: str) -> str:
        return self.call("f_over", above, below) if self.in_source else f"{above}/{below}"


class Subcircuit:
    def __init__(self, program: Program) -> None:
        self.program, self.constants = program, program.constants()
        self.print = _SourcePrinter(lambda exponent: value_of(exponent, self.constants).is_integer())
        self.params: list[str] = []
        self.funcs: list[str] = []
        self.sources: list[str] = []
        self.watched: list[str] = []
        self._stand_ins: dict[Any, Any] = {}
        self._sizes: dict[Any, int] = {}

    def _equations(self) -> None:
        program = self.program
        for symbol, branch in program.voltages.items():
            self.print.spelled[symbol] = "v({},{})".format(*branch)
            self.watched.append(self.print(symbol))
        uses = Counter(
            node
            for step in program.steps
            for expression in ([step.expression] if isinstance(step, Let) else step.residuals)
            for node in sp.preorder_traversal(expression)
        )
        for step in program.steps:
            if isinstance(step, Roots):
                self._roots(step)
            elif step.symbol in self.constants:
                self._param(step.symbol, step.expression)
            else:
                self._define(step.symbol, self._prepare(step.expression, set()), shared=uses[step.symbol] > 0)
        for (first, second), current in program.currents.items():
            flow = f"({self.print(current)})"
            if program.device.terminals.capacitive:
                flow += f"*{self._rate(first, second)}"
            # ngspice multiplies resistors in a subcircuit by m, but not behavioural sources.
            self.sources.append(f"B{first} {first} {second} I = m*{flow}")
        self._settle()

    def _table(self) -> None:
        """A capacitance that needs an iteration. Its derivatives divide by what is zero at ngspice's first guess."""
        device = self.program.device
        ((voltage, branch),), (name,) = device.terminals.voltages.items(), device.terminals.currents
        quantities = device.model.quantities

        def farads(volts: Any) -> Any:
            given = device.values | {voltage: quantities[voltage].unit.from_si(volts)}
            return quantities[name].unit.to_si(device.model.evaluate_plain(given, device.polarity)[name])

        volts = np.sinh(np.linspace(-1, 1, 101) * math.asinh(_TABLE_REACH))
        for _ in range(_TABLE_HALVINGS):
            known, middles = farads(volts), (volts[1:] + volts[:-1]) / 2
            coarse = np.abs((known[1:] + known[:-1]) / 2 / farads(middles) - 1) > _TABLE_TOLERANCE
            volts = np.union1d(volts, middles[coarse])
        points = zip(volts, farads(volts), strict=True)
        table = ", ".join(f"{v:.8g}, {c:.8g}" for v, c in points if math.isfinite(c))
        first, second = branch
        flow = f"pwl(v({first},{second}), {table})*{self._rate(first, second)}"
        self.sources.append(f"B{first} {first} {second} I = m*{flow}")

    def text(self) -> str:
        program = self.program
        tabulated = program.device.terminals.capacitive and any(isinstance(s, Roots) for s in program.steps)
        if tabulated:
            self._table()
        else:
            self._equations()
        parameters = [] if tabulated else program.parameters
        defaults = " ".join([*(f"{p.symbol}={p.value!r}" for p in parameters), "m=1"])
        statements = [
            f".subckt {program.name} {' '.join(program.ports)} params: {defaults}",
            *(f".func {name}({arguments}) {{{body}}}" for name, arguments, body in self.print.definitions()),
            *self.params,
            *self.funcs,
            *self.sources,
            f".ends {program.name}",
        ]
        lines = [line for remark in program.device.remarks for line in comment(remark, "*")]
        lines += [line for parameter in program.parameters for line in parameter.remark("*  ")]
        if tabulated:
            values = ", ".join(f"{p.symbol} = {p.value:.6g}" for p in program.parameters)
            lines += comment(f"The capacitance is a table for {values}. An instance cannot change them.", "*")
        for statement in statements:
            # In its PSpice mode ngspice's own exp is a straight line above 14.
            powers = re.sub(r"\bexp\(", f"pow({math.e!r}, ", statement)
            lines += textwrap.wrap(
                powers, 110, subsequent_indent="+ ", break_long_words=False, break_on_hyphens=False
            )
        return "\n".join(lines) + "\n"

    def _rate(self, first: str, second: str) -> str:
        """dV/dt across two ports, in every kind of analysis."""
        copy = self._node(self.program.symbol("copy"), "V", f"v({first},{second})", watch=False)
        rate = self.program.symbol("rate")
        self.sources += [f"V{rate} n_{copy} n_{rate} 0", f"C{rate} n_{rate} 0 {_RATE_CAPACITOR:g}"]
        return f"i(V{rate})*{1 / _RATE_CAPACITOR:g}"

    def _param(self, symbol: Any, expression: Any) -> Any:
        self.print.in_source = False
        self.params.append(f".param {symbol} = {{{self.print(expression)}}}")
        self.print.in_source = True
        self.constants[symbol] = value_of(expression, self.constants)
        return symbol

    def _define(self, symbol: Any, expression: Any, *, shared: bool) -> Any:
        size = sum(
            _LAMBERT_TERMS if isinstance(node, Omega | sp.LambertW) else self._sizes.get(node, 1)
            for node in sp.preorder_traversal(expression)
        )
        if shared and size > _LARGEST_INLINE and expression.free_symbols:
            return self._node(symbol, "V", self.print(expression))
        self._sizes[symbol] = size
        return self._func(symbol, self.print(expression))

    def _func(self, symbol: Any, body: str) -> Any:
        self.funcs.append(f".func {symbol}() {{{body}}}")
        self.print.spelled[symbol] = f"{symbol}()"
        return symbol

    def _node(self, symbol: Any, kind: str, body: str, *, watch: bool = True) -> Any:
        """A node whose voltage equals `body` (kind "V"), or makes it zero (kind "I")."""
        self.sources.append(f"B{symbol} n_{symbol} 0 {kind} = {body}")
        self.print.spelled.setdefault(symbol, f"v(n_{symbol})")
        if watch:
            self.watched.append(f"0.01*asinh(1e9*v(n_{symbol}))")
        return symbol

    def _roots(self, step: Roots) -> None:
        for unknown, guess in zip(step.unknowns, step.guesses, strict=True):
            voltage = f"v(n_{unknown})"
            self.print.spelled[unknown] = f"({voltage} + {number(guess)})" if guess else voltage
        for unknown, residual in zip(step.unknowns, step.residuals, strict=True):
            self._node(unknown, "I", self.print(self._prepare(residual, set(step.unknowns))))

    def _steady(self, node: Any) -> bool:
        return bool(isinstance(node, sp.Expr) and node.free_symbols <= self.constants.keys())

    def _prepare(self, node: Any, unknowns: set[Any]) -> Any:
        """The expression with its constant parts as parameters, and its steep functions tamed."""
        if node.is_Atom:
            return node
        if node not in self._stand_ins:
            self._stand_ins[node] = self._replacement(node, unknowns)
        return self._stand_ins[node]

    def _replacement(self, node: Any, unknowns: set[Any]) -> Any:
        def prepare(part: Any) -> Any:
            return self._prepare(part, unknowns)

        if self._steady(node):
            return self._param(self.program.symbol("coef"), node)
        if node.is_Add or node.is_Mul:
            steady = node.func(*(part for part in node.args if self._steady(part)))
            return node.func(
                prepare(steady), *(prepare(part) for part in node.args if not self._steady(part))
            )
        if isinstance(node, sp.exp):
            return self._limited_exp(prepare(node.args[0]), sp.Integer(_FREE_EXPONENT))
        if isinstance(node, ExpExpm1):
            shift, x = node.args
            free = (
                sp.Integer(_FREE_EXPONENT)
                if not self._steady(shift)
                else sp.Float(max(value_of(shift, self.constants) + _FREE_EXPONENT, -60))
            )
            return self._limited_exp(prepare(shift + x), free) - prepare(sp.exp(shift))
        if isinstance(node, sp.sinh | sp.cosh) and node.free_symbols & unknowns:
            mirrored = prepare(sp.exp(-node.args[0]))
            return (
                prepare(sp.exp(node.args[0])) + (mirrored if isinstance(node, sp.cosh) else -mirrored)
            ) / 2
        if isinstance(node, Omega | sp.LambertW):  # Their formulas repeat the argument many times.
            argument = self.print(prepare(node.args[0]))
            return node.func(self._node(self.program.symbol("arg"), "V", argument, watch=False))
        if node.args[0].free_symbols & unknowns and (inverse := self._inverse(node, unknowns)) is not None:
            return inverse
        return node.func(*map(prepare, node.args))

    def _limited_exp(self, argument: Any, free: Any) -> Any:
        """exp, linearised at a point that rises only logarithmically, as SPICE does for its own junctions."""
        x = self.print(self._define(self.program.symbol("arg"), argument, shared=True))
        point = self.program.symbol("limited")
        limited = self.print.call("f_limit", x, f"max(v(n_{point}) + {number(free)}, {number(free)})")
        at = self.print(self._func(point, self.print.call("f_hold", f"min({limited}, 200.0)")))
        self._node(point, "V", f"{at} - {number(free)}", watch=False)
        self.watched.append(f"0.03*{at}")
        return self._func(self.program.symbol("expo"), f"exp({at})*(1.0 + {x} - {at})")

    def _inverse(self, node: Any, unknowns: set[Any]) -> Any:
        """Newton's method overshoots on a logarithm or root of an unknown, but not on its inverse."""
        argument = node.args[0]
        if isinstance(node, sp.log | Log1p | sp.asinh):
            z = self.program.symbol("inverse")
            self.print.spelled[z] = f"v(n_{z})"
            forward = {sp.log: sp.exp(z), Log1p: sp.exp(z) - 1, sp.asinh: sp.sinh(z)}[node.func]
            return self._node(z, "I", self.print(self._prepare(forward - argument, {*unknowns, z})))
        if not (node.is_Pow or isinstance(node, Power)) or not 0 < value_of(node.args[1], self.constants) < 1:
            return None
        if argument.could_extract_minus_sign():  # One odd root serves x**p and -(-x)**p.
            return -self._prepare(Power(-argument, node.args[1]), unknowns)
        base, p = (self.print(self._prepare(part, unknowns)) for part in node.args)
        z = self.program.symbol("root")
        # base = z*|z|**(1/p - 1), linearised at a |z| that is neither zero nor far beyond the base's root.
        bounded = f"max(min(abs(v(n_{z})), 2.0*pow(abs({base}) + 1e-30, {p})), pow(1e-40, {p}))"
        at = self.print(self._func(self.program.symbol("near"), self.print.call("f_hold", bounded)))
        tangent = f"pow({at}, 1.0/{p} - 1.0)*(v(n_{z})/{p} - sgn(v(n_{z}))*{at}*(1.0/{p} - 1.0))"
        return self._node(z, "I", f"{tangent} - {base}")

    def _settle(self) -> None:
        """ngspice stops once currents move by under 0.1 % or 1 pA, and reports the iterate before last.

        The second node here is the last move of the voltages. It is held to the tolerance of 1 µV.
        """
        if not self.watched:
            return
        mixed = " + ".join(f"{1 + 0.37 * i**0.5:.4f}*{text}" for i, text in enumerate(self.watched))
        state = self.print(self._func(self.program.symbol("state"), self.print.call("f_hold", mixed)))
        before = self._node(self.program.symbol("before"), "V", state, watch=False)
        moved = self.print.call("f_hold", f"0.01*({state} - {self.print(before)})")
        self._node(self.program.symbol("moved"), "V", moved, watch=False)
