"""A device's equations as assignments and root searches in order, over legal identifiers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from studio.errors import StudioError
from studio.export.device import Device
from studio.export.expressions import FUNCTIONS
from studio.export.names import Names, comment
from studio.export.terminals import Branch
from studio.modeling.backend import Backend
from studio.modeling.equations.arithmetic import Arithmetic
from studio.modeling.equations.functions import IMAGINARY_UNIT, Max, OverRange, sign
from studio.modeling.equations.steps import Assign, Differentiate, Solve, in_working_order

_INFINITE = 1e60  # Neither language can write an infinite shunt resistance.


@dataclass(frozen=True)
class Let:
    symbol: Any
    expression: Any


@dataclass(frozen=True)
class Roots:
    """Unknowns that make the residuals zero; unknown i is the one that residual i is best solved for."""

    unknowns: list[Any]
    residuals: list[Any]
    guesses: tuple[float, ...]


@dataclass(frozen=True)
class Parameter:
    """`name` is the model's own; `value` is in its `unit`."""

    symbol: Any
    name: str
    value: float
    unit: str
    description: str

    def remark(self, mark: str) -> list[str]:
        own = "" if self.name == self.symbol.name else f", the model's {self.name}"
        unit = f" ({self.unit})" if self.unit else ""
        return comment(f"{self.symbol}{unit}{own}: {self.description}".rstrip(": "), mark)


class Program:
    """`steps` lead from `parameters` and the `voltages` of branches to the `currents` through branches."""

    def __init__(self, device: Device, reserved: tuple[str, ...] = ()) -> None:
        self.device, self.system = device, device.model.system
        self.ports = device.terminals.ports
        self.name = Names(FUNCTIONS).claim(device.model.name)
        self.names = Names((*FUNCTIONS, *self.ports, self.name, *reserved))
        self.steps: list[Let | Roots] = []
        self.voltages: dict[Any, Branch] = {}
        self._symbols: dict[str, Any] = {}
        self._slopes: dict[tuple[Any, Any], Any] = {}
        self._defining: dict[Any, Let | Roots] = {}
        self._probe = device.probe()
        self.parameters = [
            Parameter(
                self.symbol(name),
                name,
                float(np.nan_to_num(value, posinf=_INFINITE, neginf=-_INFINITE)),
                device.model.quantities[name].symbol,
                device.model.quantities[name].description,
            )
            for name, value in device.values.items()
        ]
        self.currents = {
            branch: self._value(name) * (device.polarity if device.model.quantities[name].mirror else 1)
            for name, branch in device.terminals.currents.items()
        }
        self._check()

    def symbol(self, wanted: str) -> Any:
        """A new symbol, named as nearly so as the simulators allow."""
        return sp.Symbol(self.names.claim(wanted))

    def _check(self) -> None:
        with np.errstate(all="ignore"):
            for name in self.device.terminals.currents:
                try:
                    defined = np.isfinite(self._probe.value(name)).any()
                except NotImplementedError:  # Derivatives cannot be probed.
                    continue
                if not defined:
                    self._refuse_undefined_constants()

    def _refuse_undefined_constants(self) -> None:
        for name in self._symbols:
            is_constant = self.device.terminals.voltages.keys().isdisjoint(self.system.depends.get(name, ()))
            if is_constant and np.isnan(self._probe.value(name)).all():
                raise StudioError(f"With these values, {name} in {self.device.model.name} is not a number.")

    def _let(self, wanted: str, expression: Any) -> Any:
        step = Let(self.symbol(wanted), expression)
        self.steps.append(step)
        self._defining[step.symbol] = step
        return step.symbol

    def _rewritten(self, expression: Any) -> Any:
        for call in expression.atoms(OverRange):
            raise StudioError(f"The function {type(call).__name__} cannot be exported.")
        names = sorted(symbol.name for symbol in expression.free_symbols)
        return expression.xreplace({sp.Symbol(name): self._value(name) for name in names})

    def _value(self, wanted: str) -> Any:
        """The symbol that holds a quantity in SI and with n-type signs."""
        for name in in_working_order(wanted, self.system.steps, self._symbols):
            step = self.system.steps.get(name)
            if name == IMAGINARY_UNIT.name:
                raise StudioError(f"{self.device.model.name} cannot be exported: it has complex values.")
            if name in self.system.constants:
                self._symbols[name] = self._let(name, sp.Float(self.system.constants[name], 17))
            elif step is None:
                self._symbols[name] = self._given(name)
            elif isinstance(step, Assign):
                self._symbols[name] = self._let(name, self._rewritten(step.stable))
            elif isinstance(step, Differentiate):
                self._symbols[name] = self._let(name, self._slope(self._value(step.of), self._value(step.by)))
            elif isinstance(step, Solve):
                self._solve(step)
            else:
                raise StudioError(f"{self.device.model.name} cannot be exported: {name} is a state.")
        return self._symbols[wanted]

    def _given(self, name: str) -> Any:
        quantity = self.device.model.quantities[name]
        flip = self.device.polarity if quantity.mirror else 1
        if branch := self.device.terminals.voltages.get(name):
            symbol = self.symbol(name)
            self.voltages[symbol] = branch[::flip]  # type: ignore[assignment]
            return symbol
        symbol = next(parameter.symbol for parameter in self.parameters if parameter.name == name)
        unit = quantity.unit
        if (unit.factor, unit.offset, flip) == (1, 0, 1):
            return symbol
        scaled = symbol if unit.factor == 1 else sp.Float(unit.factor, 17) * symbol
        return self._let(f"{name}_si", flip * (scaled + sp.Float(unit.offset, 17) if unit.offset else scaled))

    def _closed_form(self, step: Solve) -> Any:
        """The root outright, if the formula holds for these values."""
        if step.closed_form is None:
            return None
        # The factor that rounds a root of nearly zero to zero would also take away its slope.
        rounding = [m for m in step.closed_form.atoms(Max) if isinstance(m.args[0], sign)]
        root = step.closed_form.xreplace({m: sp.S.One for m in rounding if not step.residuals[0].has(m)})
        if not root.has(sp.log):
            return root
        try:
            with np.errstate(all="ignore"):
                holds = not np.isnan(Arithmetic(self._probe.value, Backend())(root)).any()
        except NotImplementedError:
            return None
        return root if holds else None

    def _solve(self, step: Solve) -> None:
        if (root := self._closed_form(step)) is not None:
            self._symbols[step.unknowns[0]] = self._let(step.unknowns[0], self._rewritten(root))
            return
        unknowns = [self.symbol(name) for name in step.unknowns]
        self._symbols.update(zip(step.unknowns, unknowns, strict=True))
        guesses = [choice.guess or sp.S.Zero for choice in step.choices]
        if step.margins or not all(guess.is_Number for guess in guesses):
            raise StudioError(
                f"{self.device.model.name} cannot be exported: a simulator cannot choose the root for "
                f"{', '.join(step.unknowns)} by min, max or an expression. Give a number as its guess instead."
            )
        residuals = [self._rewritten(sp.Add(*(term.value for term in row))) for row in step.terms]
        roots = Roots(unknowns, residuals, tuple(map(float, guesses)))
        self.steps.append(roots)
        self._defining |= dict.fromkeys(unknowns, roots)

    def _slope(self, of: Any, by: Any) -> Any:
        """The total derivative: by the chain rule, and for roots through their equations."""
        step = self._defining.get(of)
        if of == by or step is None:
            return sp.Integer(of == by)

        def total(expression: Any, held: list[Any]) -> Any:
            moving = sorted(expression.free_symbols - set(held), key=str)
            return sp.Add(*(expression.diff(s) * rate for s in moving if (rate := self._slope(s, by)) != 0))

        if (of, by) not in self._slopes:
            if isinstance(step, Let):
                rates = {of: total(step.expression, [])}
            else:
                pushes = [-total(residual, step.unknowns) for residual in step.residuals]
                rows = [[self._let("slope", r.diff(y)) for y in step.unknowns] for r in step.residuals]
                rates = dict(zip(step.unknowns, solve_linear(rows, pushes), strict=True))
            for symbol, rate in rates.items():
                self._slopes[symbol, by] = rate if rate.is_Atom else self._let(f"d{symbol}_d{by}", rate)
        return self._slopes[of, by]

    def constants(self) -> dict[Any, float]:
        """The present value of every symbol that does not follow a terminal voltage."""
        known = {parameter.symbol: parameter.value for parameter in self.parameters}
        for step in self.steps:
            if isinstance(step, Let) and step.expression.free_symbols <= known.keys():
                known[step.symbol] = value_of(step.expression, known)
        return known


def value_of(expression: Any, known: dict[Any, float]) -> float:
    """NaN if it depends on more than what is `known`."""
    with np.errstate(all="ignore"):
        return float(
            Arithmetic(lambda name: np.float64(known.get(sp.Symbol(name), np.nan)), Backend())(expression)
        )


def solve_linear(rows: list[list[Any]], right: list[Any]) -> list[Any]:
    """By Cramer's rule, which has no pivot that could be zero."""
    matrix = sp.Matrix(rows)
    cofactors = matrix.adjugate(method="laplace") if len(rows) > 1 else sp.eye(1)
    return [entry / matrix.det(method="laplace") for entry in cofactors * sp.Matrix(right)]
