"""Split equations into blocks, and find in each the few unknowns from which the others follow."""

from collections.abc import Iterator, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, maximum_bipartite_matching

from studio.modeling.equations.declaration import Origin
from studio.modeling.equations.equation import Equation
from studio.modeling.equations.stabilise import linear_parts

_SEARCHED = 24  # Among up to so many unknowns, every choice of one or two is tried.


class Way(NamedTuple):
    """An equation gives `unknown` outright as `value`, once the unknowns that it `needs` are known."""

    unknown: Any
    value: Any
    needs: set[Any]


class Torn(NamedTuple):
    """`chain` gives the other unknowns, in order, from those `iterated`. The equations `left` fix these."""

    iterated: tuple[Any, ...]
    chain: dict[Any, Any]
    left: list[Equation]


def blocks(
    equations: list[Equation], unknowns: list[str], after: Mapping[str, Sequence[str]], origin: Origin
) -> Iterator[tuple[list[Equation], list[str]]]:
    """The smallest groups that must be solved together, each after those it needs, and those named in `after`."""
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
    _, groups = connected_components(csr_array(uses[match]), connection="strong")
    group_of = dict(zip(unknowns, groups.tolist(), strict=True))
    before = {}
    for group in groups.tolist():
        used = uses[match[groups == group]].any(axis=0)
        before[group] = set(groups[used].tolist()) - {group}
    for name, earlier in after.items():
        before[group_of[name]] |= {group_of[other] for other in earlier}
    try:
        order = list(TopologicalSorter(before).static_order())
    except CycleError as error:
        name = next(name for name in after if after[name] and group_of[name] in error.args[1])
        raise origin.error(f"the range or guess of '{name}' depends on '{name}' itself.", name) from None
    for group in order:
        members = np.flatnonzero(groups == group)
        yield [equations[row] for row in sorted(match[members])], [unknowns[i] for i in members]


def ways_to_give(equation: Equation, unknowns: list[Any], *, rearrange: bool) -> list[Way]:
    found = [(equation.left, equation.right), (equation.right, equation.left)]
    for unknown in unknowns if rearrange else ():
        parts = unknown.name in equation.names and linear_parts(equation.left - equation.right, unknown)
        # Dividing by anything but a number could be dividing by Rs = 0.
        if parts and parts[1].is_Number and parts[1] != 0:
            found.append((unknown, -parts[0] / parts[1]))
    return [
        Way(unknown, value, value.free_symbols & set(unknowns))
        for unknown, value in found
        if unknown in unknowns and not value.has(unknown)
    ]


def _follow(iterated: tuple[Any, ...], equations: list[Equation], ways: list[list[Way]]) -> Torn:
    """As far as the equations lead from `iterated`."""
    known, left = set(iterated), dict(enumerate(ways))
    chain: dict[Any, Any] = {}
    while True:
        usable = (
            (row, way)
            for row, options in left.items()
            for way in options
            if way.unknown not in known and way.needs <= known
        )
        row, way = next(usable, (0, None))
        if way is None:
            return Torn(iterated, chain, [equations[row] for row in left])
        del left[row]
        known.add(way.unknown)
        chain[way.unknown] = way.value


def tear(equations: list[Equation], unknowns: list[Any]) -> Torn:
    """One iterated unknown if that will do, since its root can be bracketed; and else few."""
    as_written, rearranged = (
        [ways_to_give(equation, unknowns, rearrange=rearrange) for equation in equations]
        for rearrange in (False, True)
    )

    def is_whole(torn: Torn) -> bool:
        return len(torn.iterated) + len(torn.chain) == len(unknowns)

    # Newton's method can start from no voltage across a junction, but not from no current through its resistor.
    calls = [call for item in equations for call in (item.left - item.right).atoms(sp.exp, sp.sinh)]
    steep = set().union(*(call.free_symbols for call in calls))
    steep_first = sorted(unknowns, key=lambda unknown: unknown not in steep)
    for count in range(3 if len(unknowns) <= _SEARCHED else 0):
        for ways in (as_written, rearranged) if count < 2 else (rearranged,):
            for iterated in combinations(unknowns if count < 2 else steep_first, count):
                if is_whole(torn := _follow(iterated, equations, ways)):
                    return torn

    # Iterating the nodes themselves is better conditioned than shooting from one end of a ladder.
    defined = {equation.left for equation in equations}
    iterated = tuple(unknown for unknown in steep_first if unknown in steep or unknown not in defined)
    while not is_whole(torn := _follow(iterated, equations, as_written)):
        iterated += (next(name for name in steep_first if name not in (*iterated, *torn.chain)),)
    return torn
