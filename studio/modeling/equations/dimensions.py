"""Unit checking. A name with no declared unit is an unknown, which the equations may settle."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import sympy as sp

from studio.errors import StudioError
from studio.modeling.equations.functions import (
    IMAGINARY_UNIT,
    Abs,
    Max,
    Min,
    OverRange,
    Sum,
    arg,
    atan2,
    im,
    re,
    sign,
)
from studio.modeling.equations.printing import expression_text
from studio.modeling.equations.tables import Lookup
from studio.units import NO_DIMENSION, Dimension, si_symbol

# A dimension is a sum of multiples of the base dimensions (numbered) and of unknowns (named).
Form = dict[int | str, float]


def _combine(a: Form, b: Form, times: float) -> Form:
    total = {key: a.get(key, 0.0) + times * b.get(key, 0.0) for key in a | b}
    return {key: power for key, power in total.items() if abs(power) > 1e-9}


def _form(dimension: Dimension) -> Form:
    return {base: power for base, power in enumerate(dimension) if power}


class UnitChecker:
    """Gaussian elimination over the dimensions of names, one constraint at a time."""

    def __init__(self, declared: dict[str, Dimension]) -> None:
        self.solved: dict[str, Form] = {name: _form(dimension) for name, dimension in declared.items()}
        self.solved[IMAGINARY_UNIT.name] = {}
        self.beside_one: list[Form] = []
        self.beside_numbers: list[tuple[str, float]] = []  # A name, and a number subtracted from it.
        self.fresh = 0

    def equate(self, left: Any, right: Any) -> None:
        self._alike([left, right])

    def demand(self, expression: Any, dimension: Dimension, what: str) -> None:
        if not expression.is_Number and not self._settle(self._of(expression), _form(dimension)):
            wanted = "have no unit" if dimension == NO_DIMENSION else f"be in {si_symbol(dimension)}"
            raise StudioError(f"{what} must {wanted}, but {self._tell(expression)}.")

    def conclude(self, plain: Iterable[str]) -> None:
        """Where nothing says otherwise, what is added to 1, and each name in `plain`, is a pure number."""
        for form in (*self.beside_one, *({name: 1.0} for name in plain)):
            self._settle(form, {})  # type: ignore[arg-type]

    def dimension(self, name: str) -> Dimension | None:
        return self._known({name: 1.0})

    def _known(self, form: Form) -> Dimension | None:
        form = self._reduce(form)
        if any(isinstance(key, str) for key in form):
            return None
        return tuple(float(np.round(form.get(base, 0.0), 6)) for base in range(len(NO_DIMENSION)))

    def _reduce(self, form: Form) -> Form:
        while name := next((key for key in form if isinstance(key, str) and key in self.solved), None):
            rest = {key: power for key, power in form.items() if key != name}
            form = _combine(rest, self.solved[name], form[name])
        return form

    def _settle(self, a: Form, b: Form) -> bool:
        gap = self._reduce(_combine(a, b, -1))
        unknown = next((key for key in gap if isinstance(key, str)), None)
        if unknown is None:
            return not gap
        self.solved[unknown] = {key: -power / gap[unknown] for key, power in gap.items() if key != unknown}
        return True

    def _unknown(self) -> Form:
        self.fresh += 1
        return {f"_unknown{self.fresh}": 1.0}

    def _tell(self, expression: Any) -> str:
        dimension = self._known(self._of(expression))
        unit = "has another unit" if dimension is None else f"is in {si_symbol(dimension)}"
        return f"{expression_text(expression):.80} {'has no unit' if dimension == NO_DIMENSION else unit}"

    def _alike(self, terms: Sequence[Any], *, added: bool = False) -> Form:
        """A bare number takes the SI unit of what it is added to or compared with."""
        named = [term for term in terms if not term.is_Number]
        numbers = [-term if added else term for term in terms if term.is_Number and term.is_finite and term]
        for factor, rest in (term.as_coeff_Mul() for term in named):
            if rest.is_Symbol:
                self.beside_numbers += [(rest.name, float(number / factor)) for number in numbers]
        forms = [self._of(term) for term in named]
        for term, form in zip(named[1:], forms[1:], strict=True):
            if not self._settle(forms[0], form):
                raise StudioError(f"the units do not agree: {self._tell(named[0])}, but {self._tell(term)}.")
        return forms[0] if forms else self._unknown()

    def _of(self, expression: Any) -> Form:
        arguments = expression.args
        if expression.is_Symbol:
            return {expression.name: 1.0}
        if expression.is_Add or isinstance(expression, Max | Min | Abs | re | im | sp.Rel):
            form = self._alike(arguments, added=expression.is_Add)
            if expression.is_Add and sp.S.One in arguments:
                self.beside_one.append(form)
            return form
        if expression.is_Mul:
            product: Form = {}
            for factor in arguments:
                product = _combine(product, self._of(factor), 1)
            return product
        if expression.is_Pow and expression.exp.is_Number:
            return _combine({}, self._of(expression.base), float(expression.exp))
        if expression.is_Pow:
            self.demand(expression.exp, NO_DIMENSION, "an exponent")
            # The unit of V**m depends on m, so it is left open.
            return {} if self._known(self._of(expression.base)) == NO_DIMENSION else self._unknown()
        if isinstance(expression, sp.Piecewise):
            for _, condition in arguments:
                for comparison in condition.atoms(sp.Rel):
                    self._of(comparison)
            return self._alike([value for value, _ in arguments])
        if isinstance(expression, sp.Derivative):
            return _combine(self._of(expression.expr), self._of(sp.Mul(*expression.variables)), -1)
        if isinstance(expression, OverRange):
            return self._of_range(expression)
        if isinstance(expression, Lookup):
            units, name = expression.units, type(expression).__name__
            self._of(arguments[0])
            if "x" in units:
                self.demand(arguments[0], units["x"].dimension, f"the argument of {name}")
            return _form(units["y"].dimension) if "y" in units else {name: 1.0}
        if isinstance(expression, sign | arg | atan2):
            self._alike(arguments)
        elif arguments:
            self.demand(arguments[-1], NO_DIMENSION, f"the argument of {type(expression).__name__}")
        return {}

    def _of_range(self, expression: Any) -> Form:
        term, variable, low, high = expression.args
        self.fresh += 1
        own = sp.Symbol("_" * self.fresh + variable.name)  # Another integral's x may have another unit.
        if isinstance(expression, Sum):
            self.solved[own.name] = {}
        step = self._alike([own, low, high])
        return _combine(self._of(term.xreplace({variable: own})), step, 1)
