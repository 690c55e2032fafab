"""Sort equations into steps, so that as few unknowns as possible need iteration."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from graphlib import TopologicalSorter
from itertools import combinations, permutations
from typing import Any

import numpy as np
import sympy as sp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from studio.modeling.equations.declaration import Origin
from studio.modeling.equations.equation import Equation
from studio.modeling.equations.stabilise import closed_form, linear_parts, stabilise, without_logarithm

MAX_COUPLED = 24
MAX_ITERATED = 4
MAX_SIZE = 5000
MAX_NESTED_DERIVATIVES = 5  # Each one triples the work.
_LONG_SUM = 8  # terms


@dataclass(frozen=True)
class Assign:
    """`expression` is as declared; `stable` is the same, rearranged for floating point."""

    expression: Any
    stable: Any


@dataclass(frozen=True)
class Differentiate:
    of: str
    by: str


@dataclass(frozen=True, eq=False)
class Solve:
    """Unknowns that make each residual zero.

    `terms[i]` sum to residual i, and `slopes[i][j][k]` is the derivative of its term j by unknown k.
    """

    unknowns: tuple[str, ...]
    arguments: tuple[str, ...]
    residuals: tuple[Any, ...]
    terms: tuple[tuple[Any, ...], ...]
    slopes: tuple[tuple[tuple[Any, ...], ...], ...]
    closed_form: Any
    guesses: tuple[float, ...]


Step = Assign | Differentiate | Solve


def needs(step: Step) -> set[str]:
    """The names whose values a step reads."""
    if isinstance(step, Assign):
        return {symbol.name for symbol in step.stable.free_symbols}
    return set(step.arguments) if isinstance(step, Solve) else {step.of, step.by}


def _blocks(
    equations: list[Equation], unknowns: list[str], origin: Origin
) -> Iterator[tuple[list[Equation], list[str]]]:
    """The smallest groups that must be solved together, each after those it needs."""
    uses = np.array([[name in names for name in unknowns] for names in (item.names for item in equations)])
    match = maximum_bipartite_matching(csr_array(uses), perm_type="row")
    if unmatched := [name for name, row in zip(unknowns, match, strict=True) if row < 0]:
        message = f"no equation is left to give '{unmatched[0]}'. Add one, or declare it under [parameters]."
        raise origin.error(message, "outputs", unmatched[0])
    for row in sorted(set(range(len(equations))) - set(match)):
        message = (
            "nothing is left to solve for. Is a name defined twice, or an output declared as a parameter?"
        )
        raise equations[row].error(message, origin)
    _, group = connected_components(csr_array(uses[match]), connection="strong")
    before = {int(g): {int(b) for b in group[uses[match[group == g]].any(axis=0)]} - {g} for g in group}
    for g in TopologicalSorter(before).static_order():
        members = np.flatnonzero(group == g)
        yield [equations[row] for row in sorted(match[members])], [unknowns[i] for i in members]


def _isolations(equation: Equation, unknowns: list[Any], rearrange: bool) -> list[tuple[Any, Any, set[Any]]]:
    """Each unknown that the equation gives outright: (unknown, expression, the unknowns that needs)."""
    found = [(equation.left, equation.right), (equation.right, equation.left)]
    for unknown in unknowns if rearrange else ():
        parts = linear_parts(equation.left - equation.right, unknown)
        # Dividing by anything but a number could be dividing by Rs = 0.
        if parts and parts[1].is_Number and parts[1] != 0:
            found.append((unknown, -parts[0] / parts[1]))
    return [
        (y, value, value.free_symbols & set(unknowns))
        for y, value in found
        if y in unknowns and not value.has(y)
    ]


def _tear(
    equations: list[Equation], unknowns: list[Any]
) -> tuple[tuple[Any, ...], dict[Any, Any], list[Equation]] | None:
    """The fewest unknowns from which the others follow, those others, and the equations left over."""
    ways = [
        [_isolations(equation, unknowns, rearrange) for equation in equations] for rearrange in (False, True)
    ]
    for count in range(MAX_ITERATED + 1):
        for options in ways:
            for torn in combinations(unknowns, count):
                known, chain, left = set(torn), {}, dict(enumerate(options))
                while ready := next(
                    (
                        (i, y, v)
                        for i, forms in left.items()
                        for y, v, used in forms
                        if y not in known and used <= known
                    ),
                    None,
                ):
                    del left[ready[0]]
                    known.add(ready[1])
                    chain[ready[1]] = ready[2]
                if len(known) == len(unknowns):
                    return torn, chain, [equations[i] for i in left]
    return None


def _size(expression: Any, sizes: Mapping[Any, int]) -> int:
    return sum(sizes.get(node, 1) for node in sp.preorder_traversal(expression))


def in_working_order(name: str, steps: Mapping[str, Step], known: Container[str]) -> Iterator[str]:
    """`name` after all that it needs and is not yet `known`. A chain may be deeper than Python's stack."""
    waiting = [name]
    while waiting:
        last = waiting[-1]
        step = None if last in known else steps.get(last)
        if missing := step and sorted(used for used in needs(step) if used not in known):
            waiting += missing
        elif waiting.pop() not in known:
            yield last


class Planner:
    """After `plan`, `steps` says how each unknown is found, in an order that works."""

    def __init__(self, guesses: Mapping[str, float], origin: Origin) -> None:
        self.guesses, self.origin = guesses, origin
        self.steps: dict[str, Step] = {}
        # Intermediates such as Is = a*exp(-x) are written out where they are used, so that their
        # exponent can merge with another before either overflows.
        self.exponentials: dict[Any, Any] = {}

    def plan(self, equations: list[Equation], unknowns: list[str]) -> None:
        orders: dict[str, int] = {}
        for block, names in _blocks(equations, unknowns, self.origin):
            derivative = next((item for item in block if isinstance(item.right, sp.Derivative)), None)
            if derivative is None:
                self._block(block, [sp.Symbol(name) for name in names])
            elif derivative.right.variables[0].name in unknowns:
                message = "diff works by an input or a parameter only. For dV/dI write 1/diff(I, V)."
                raise derivative.error(message, self.origin)
            elif len(block) > 1 or names != [derivative.left.name]:
                raise derivative.error("a quantity depends on its own derivative.", self.origin)
            else:
                self.steps[names[0]] = Differentiate(
                    derivative.right.expr.name, derivative.right.variables[0].name
                )
            for name, step in list(self.steps.items())[len(orders) :]:
                below = max((orders.get(used, 0) for used in needs(step)), default=0)
                orders[name] = below + isinstance(step, Differentiate)
                if orders[name] > MAX_NESTED_DERIVATIVES:
                    message = f"derivatives of derivatives exceed a total order of {MAX_NESTED_DERIVATIVES}."
                    raise block[0].error(message, self.origin)

    def _block(self, equations: list[Equation], unknowns: list[Any]) -> None:
        explicit = len(equations) == 1 and _isolations(equations[0], unknowns, rearrange=False)
        for i, equation in enumerate(() if explicit else equations):
            if turned := without_logarithm(equation.left - equation.right, unknowns):
                equations[i] = replace(equation, left=turned[0], right=turned[1])
        found = _tear(equations, unknowns) if len(unknowns) <= MAX_COUPLED else None
        if found is None:
            message = (
                f"more than {MAX_COUPLED} quantities are coupled, or more than {MAX_ITERATED} need iteration."
            )
            raise equations[0].error(message, self.origin)
        torn, chain, left = found
        if torn:
            step = self._solve(torn, chain, left)
            self.steps |= dict.fromkeys((y.name for y in torn), step)
        for unknown, expression in chain.items():
            whole = expression.xreplace(self.exponentials)
            self.steps[unknown.name] = Assign(expression, stabilise(whole))
            carries_exponent = any(isinstance(factor, sp.exp) for factor in sp.Mul.make_args(whole))
            if carries_exponent and not torn and _size(whole, {}) < 100:
                self.exponentials[unknown] = whole

    def _name_long_sums(self, residual: Any, torn: tuple[Any, ...]) -> Any:
        """Many terms that hold no unknown become a step of their own, ahead of the iteration."""
        known, rest = residual.as_independent(*torn, as_Add=True)
        if len(sp.Add.make_args(known)) <= _LONG_SUM:
            return residual
        name = sp.Symbol(f"_sum{len(self.steps)}")
        self.steps[name.name] = Assign(known, stabilise(known))
        return rest + name

    def _solve(self, torn: tuple[Any, ...], chain: dict[Any, Any], equations: list[Equation]) -> Solve:
        sizes: dict[Any, int] = {}
        for unknown, expression in chain.items():
            sizes[unknown] = _size(expression, sizes)
        if sum(_size(item.left - item.right, sizes) for item in equations) > MAX_SIZE:
            message = f"the coupled equations, written out, exceed the limit of {MAX_SIZE} terms."
            raise equations[0].error(message, self.origin)
        written = dict(self.exponentials)
        for unknown, expression in chain.items():
            written[unknown] = expression.xreplace(written)
        residuals = [(item.left - item.right).xreplace(written) for item in equations]

        def suitability(order: tuple[int, ...]) -> tuple[int, int]:
            # Each unknown is solved from its own residual, which must hold it.
            pairs = list(zip(order, torn, strict=True))
            return sum(residuals[i].has(y) for i, y in pairs), sum(equations[i].left == y for i, y in pairs)

        residuals = [residuals[i] for i in max(permutations(range(len(torn))), key=suitability)]
        if not all(any(residual.has(y) for residual in residuals) for y in torn) or 0 in residuals:
            raise equations[0].error(
                "the equations repeat each other, and leave an unknown open.", self.origin
            )
        residuals = [self._name_long_sums(residual, torn) for residual in residuals]
        terms = tuple(sp.Add.make_args(stabilise(residual)) for residual in residuals)
        used = set().union(*(residual.free_symbols for residual in residuals)) - set(torn)
        return Solve(
            unknowns=tuple(y.name for y in torn),
            arguments=tuple(sorted(symbol.name for symbol in used)),
            residuals=tuple(residuals),
            terms=terms,
            slopes=tuple(tuple(tuple(term.diff(y) for y in torn) for term in row) for row in terms),
            closed_form=closed_form(residuals[0], torn[0]) if len(torn) == 1 else None,
            guesses=tuple(self.guesses.get(y.name, 0.0) for y in torn),
        )
