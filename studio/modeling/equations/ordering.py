"""Sort equations into steps, so that as few unknowns as possible need iteration."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp

from studio.modeling.equations.complex_values import is_complex, require_real_use, with_moduli
from studio.modeling.equations.declaration import Origin
from studio.modeling.equations.equation import Equation
from studio.modeling.equations.functions import (
    IMAGINARY_UNIT,
    Abs,
    ExpExpm1,
    Max,
    Omega,
    OverRange,
    Power,
    Softplus,
)
from studio.modeling.equations.limits import Limits
from studio.modeling.equations.stabilise import closed_form, stabilise, without_logarithm
from studio.modeling.equations.steps import Assign, Choice, Differentiate, Sloped, Solve, Step
from studio.modeling.equations.tearing import Torn, blocks, tear, ways_to_give

MAX_COUPLED = 200
MAX_SIZE = 20_000
MAX_NESTED_DERIVATIVES = 5  # Each one triples the work.
_LONG_SUM = 8  # terms
_SHORT = 100  # Nodes, in an intermediate that may be written out where it is used.


def _size(expression: Any, sizes: Mapping[Any, int]) -> int:
    return sum(sizes.get(node, 1) for node in sp.preorder_traversal(expression))


def _looks_positive(node: Any, unknowns: tuple[Any, ...]) -> bool:
    """Taking every known name as positive, as in 1 + theta*Max(x, 0)."""
    if node.is_Number:
        return bool(node >= 0)
    if node.is_Add or node.is_Mul:
        return all(_looks_positive(part, unknowns) for part in node.args)
    if node.is_Pow:
        return bool(node.exp.is_even) or _looks_positive(node.base, unknowns)
    if isinstance(node, Max):
        return any(_looks_positive(part, unknowns) for part in node.args)
    return isinstance(node, sp.exp | sp.cosh | Abs | Omega | Power | Softplus) or not node.has(*unknowns)


def _denominators(node: Any, unknowns: tuple[Any, ...]) -> Iterator[Any]:
    """Those that an unknown may take through zero. Within a function, one may be guarded or harmless."""
    if isinstance(node, sp.tan) and node.has(*unknowns):
        yield sp.cos(node.args[0])
    if node.is_Pow and node.exp.is_negative and node.base.is_Add:
        if node.base.has(*unknowns) and not _looks_positive(node.base, unknowns):
            yield node.base
    elif node.is_Add or node.is_Mul or node.is_Pow:
        for part in node.args:
            yield from _denominators(part, unknowns)


def _exponents(node: Any) -> Iterator[Any]:
    """Of the exponentials that grow without limit: not those in a denominator or another function."""
    if isinstance(node, sp.exp | ExpExpm1) and not node.args[-1].has(Softplus):
        yield node.args[-1]
    elif isinstance(node, sp.sinh | sp.cosh):
        yield from (node.args[0], -node.args[0])
    elif node.is_Add or node.is_Mul:
        for part in node.args:
            yield from _exponents(part)


def _paired(residuals: list[Any], torn: Torn) -> list[Any]:
    """In such an order that residual i is best solved for unknown i, as exported models do."""
    from scipy.optimize import linear_sum_assignment

    held = [residual.free_symbols for residual in residuals]
    holds = np.array([[unknown in own for own in held] for unknown in torn.iterated])
    defines = np.array([[item.left == unknown for item in torn.left] for unknown in torn.iterated])
    order = linear_sum_assignment((len(residuals) + 1) * holds + defines, maximize=True)[1]
    return [residuals[row] for row in order]


class Planner:
    """After `plan`, `steps` says how each unknown is found, in an order that works."""

    def __init__(self, choices: Mapping[str, Choice], origin: Origin) -> None:
        self.choices, self.origin = choices, origin
        self.steps: dict[str, Step] = {}
        self.complex = {IMAGINARY_UNIT}
        self.limits = Limits()
        # Intermediates such as Is = a*exp(-x) are written out where they are used, so that their
        # exponent can merge with another before either overflows.
        self.exponentials: dict[Any, Any] = {}

    def plan(self, equations: list[Equation], unknowns: list[str]) -> None:
        after = {
            name: [part.name for part in choice if part is not None and part.is_Symbol]
            for name, choice in self.choices.items()
        }
        orders: dict[str, int] = {}
        for block, names in blocks(equations, unknowns, after, self.origin):
            derivative = next((item for item in block if isinstance(item.right, sp.Derivative)), None)
            if derivative is None:
                self._block(block, [sp.Symbol(name) for name in names])
            elif derivative.right.variables[0].name in unknowns:
                message = "diff works by an input or a parameter only. For dV/dI write 1/diff(I, V)."
                raise derivative.error(message, self.origin)
            elif len(block) > 1 or names != [derivative.left.name]:
                raise derivative.error("a quantity depends on its own derivative.", self.origin)
            else:
                of, by = derivative.right.expr, derivative.right.variables[0]
                self.steps[names[0]] = Differentiate(of.name, by.name)
                if of in self.complex:
                    self.complex.add(derivative.left)
            for name, step in islice(self.steps.items(), len(orders), None):
                below = max((orders.get(used, 0) for used in step.arguments), default=0)
                orders[name] = below + isinstance(step, Differentiate)
                if orders[name] > MAX_NESTED_DERIVATIVES:
                    message = f"derivatives of derivatives exceed a total order of {MAX_NESTED_DERIVATIVES}."
                    raise block[0].error(message, self.origin)

    def _stable(self, expression: Any, name: Any = None) -> Any:
        if not expression.free_symbols & self.complex:
            return stabilise(self.limits.taken(expression, name))
        if not expression.args or isinstance(expression, OverRange):
            return with_moduli(expression, self.complex)
        # The rearrangements hold for real numbers, so only the real parts get them.
        parts = expression.args
        if expression.is_Add or expression.is_Mul:
            real = [part for part in parts if not part.free_symbols & self.complex]
            parts = (expression.func(*real), *(part for part in parts if part not in real))
        return with_moduli(expression.func(*map(self._stable, parts)), self.complex)

    def _block(self, equations: list[Equation], unknowns: list[Any]) -> None:
        if len(unknowns) > MAX_COUPLED:
            raise equations[0].error(f"more than {MAX_COUPLED} quantities are coupled.", self.origin)
        explicit = len(equations) == 1 and ways_to_give(equations[0], unknowns, rearrange=False)
        for i, equation in enumerate(() if explicit else equations):
            if turned := without_logarithm(equation.left - equation.right, unknowns):
                equations[i] = replace(equation, left=turned[0], right=turned[1])
        torn = (
            Torn((), {explicit[0].unknown: explicit[0].value}, []) if explicit else tear(equations, unknowns)
        )
        if torn.iterated:
            step = self._solve(torn)
            self.steps |= dict.fromkeys(step.unknowns, step)
        for unknown, expression in torn.chain.items():
            whole = expression.xreplace(self.exponentials)
            self.steps[unknown.name] = Assign(expression, self._stable(whole, unknown))
            if whole.free_symbols & self.complex:
                require_real_use(whole, self.complex, equations[0], self.origin)
                if is_complex(whole, self.complex):
                    self.complex.add(unknown)
            carries_exponent = any(isinstance(factor, sp.exp) for factor in sp.Mul.make_args(whole))
            if carries_exponent and not torn.iterated and _size(whole, {}) < _SHORT:
                self.exponentials[unknown] = whole

    def _name_long_sums(self, residual: Any, iterated: tuple[Any, ...]) -> Any:
        """Many terms that hold no unknown become a step of their own, ahead of the iteration."""
        known, rest = residual.as_independent(*iterated, as_Add=True)
        if len(sp.Add.make_args(known)) <= _LONG_SUM:
            return residual
        name = sp.Symbol(f"_sum{len(self.steps)}")
        self.steps[name.name] = Assign(known, self._stable(known))
        return rest + name

    def _written_out(self, torn: Torn) -> dict[Any, Any]:
        """Each unknown of the chain, in terms of those that are iterated."""
        sizes: dict[Any, int] = {}
        for unknown, expression in torn.chain.items():
            sizes[unknown] = _size(expression, sizes)
        if sum(_size(item.left - item.right, sizes) for item in torn.left) > MAX_SIZE:
            message = f"the coupled equations, written out, exceed the limit of {MAX_SIZE} terms."
            raise torn.left[0].error(message, self.origin)
        written = dict(self.exponentials)
        for unknown, expression in torn.chain.items():
            written[unknown] = expression.xreplace(written)
        return written

    def _residuals(self, torn: Torn, written: dict[Any, Any]) -> list[Any]:
        unknowns, first = torn.iterated, torn.left[0]
        residuals = [(item.left - item.right).xreplace(written) for item in torn.left]
        held = [residual.free_symbols for residual in residuals]
        if not set(unknowns) <= set().union(*held) or 0 in residuals:
            raise first.error("the equations repeat each other, and leave an unknown open.", self.origin)
        for residual in (
            residual for residual, own in zip(residuals, held, strict=True) if own & self.complex
        ):
            require_real_use(residual, self.complex, first, self.origin)
            if is_complex(residual, self.complex):
                message = "a complex equation must give its result outright, as in Z = 1/(G + 2j*pi*f*C)."
                raise first.error(message, self.origin)
        residuals = [self._name_long_sums(residual, unknowns) for residual in residuals]
        return _paired(residuals, torn) if len(unknowns) > 1 else residuals

    def _margins(self, torn: Torn, written: dict[Any, Any]) -> Iterator[Any]:
        for unknown in (*torn.iterated, *torn.chain):
            choice, value = self.choices.get(unknown.name, Choice()), written.get(unknown, unknown)
            if choice.low is not None:
                yield self._stable(value) - choice.low
            if choice.high is not None:
                yield choice.high - self._stable(value)

    def _solve(self, torn: Torn) -> Solve:
        unknowns, written = torn.iterated, self._written_out(torn)
        residuals = self._residuals(torn, written)
        stable = [self._stable(residual) for residual in residuals]

        def sloped(expressions: Any) -> tuple[Sloped, ...]:
            return tuple(
                Sloped(item, tuple(item.diff(unknown) for unknown in unknowns)) for item in expressions
            )

        margins = list(self._margins(torn, written))
        poles = dict.fromkeys(pole for item in stable for pole in _denominators(item, unknowns))
        exponents = dict.fromkeys(x for item in stable for x in _exponents(item) if x.has(*unknowns))
        choices = tuple(self.choices.get(unknown.name, Choice()) for unknown in unknowns)
        guesses = [choice.guess for choice in choices if choice.guess is not None]
        used = set().union(*(item.free_symbols for item in (*residuals, *stable, *margins, *guesses)))
        has_formula = len(unknowns) == 1 and not margins
        return Solve(
            unknowns=tuple(unknown.name for unknown in unknowns),
            arguments=tuple(sorted(symbol.name for symbol in used - set(unknowns))),
            residuals=tuple(residuals),
            terms=tuple(sloped(sp.Add.make_args(item)) for item in stable),
            closed_form=closed_form(residuals[0], unknowns[0]) if has_formula else None,
            choices=choices,
            poles=sloped(poles),
            margins=sloped(margins),
            exponents=sloped(exponents if len(unknowns) > 1 else ()),
        )
