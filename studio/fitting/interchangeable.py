"""Put interchangeable terms, such as two exponential decays, in one order in every fit.

Two parameters can be partners only if they have the same slopes wherever all of a kind are equal. Each set of
such pairs is then tried: it is a symmetry if exchanging them all changes nothing.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice
from typing import NamedTuple

import numpy as np

from studio.fitting.linearise import linearise
from studio.fitting.problem import Problem
from studio.modeling.model import Array

_MOST_TRIED = 100
_MOST_UNKNOWNS = 16
_SAME = 1e-9

Pair = tuple[int, int]


class Exchange(NamedTuple):
    """`order` permutes the unknowns. It is wanted where the first of `key` is larger than the second."""

    order: list[int]
    key: Pair


def _same(first: Array, second: Array) -> bool:
    return bool(np.abs(first - second).max() <= _SAME * np.abs(first).max())


def _matchings(pairs: list[Pair]) -> Iterator[tuple[Pair, ...]]:
    for size in range(1, len(pairs) + 1):
        for chosen in islice(combinations(pairs, size), 10 * _MOST_TRIED):
            if len({place for pair in chosen for place in pair}) == 2 * size:
                yield chosen


def exchanges(problem: Problem, unknowns: Array) -> list[Exchange]:
    """The symmetries of a problem, tried at a solution. Start values and bounds are the user's own order."""
    ranges, settings = problem.unknown_ranges, problem.settings
    if settings.start or not problem.layout.uniform or len(ranges) > _MOST_UNKNOWNS:
        return []
    kinds = [(problem.model.quantities[span.name].unit, span.lower, span.upper) for span in ranges]
    if len(set(kinds)) == len(kinds):
        return []
    alike = np.array([[kind == other for other in kinds] for kind in kinds])
    levelled = alike @ unknowns / alike.sum(1)
    slopes = linearise(problem, levelled).slopes
    pairs = [
        (i, j) for i, j in combinations(range(len(kinds)), 2) if alike[i, j] and _same(slopes[i], slopes[j])
    ]
    if not pairs:
        return []
    # At the solution a term may be absent, and so seem to be anybody's partner. Away from it a peak may have
    # left the sweep. So both are tried.
    probe = levelled * (1 + 0.01 * np.arange(len(levelled)))
    tried, found = [(at, linearise(problem, at).fitted) for at in (probe, unknowns)], []
    for chosen in islice(_matchings(pairs), _MOST_TRIED):
        order = list(range(len(ranges)))
        for i, j in chosen:
            order[i], order[j] = j, i
        if all(_same(fitted, linearise(problem, at[order]).fitted) for at, fitted in tried):
            found.append(Exchange(order, _key(problem, probe, chosen)))
    return found


def _key(problem: Problem, probe: Array, pairs: tuple[Pair, ...]) -> Pair:
    """Terms are told apart by a time constant or a position, and not by an amplitude, which enters linearly."""

    def shapes_its_term(place: int) -> bool:
        moved = probe.copy()
        moved[place] *= 1.1
        plain = replace(problem, table=problem.table.copy())
        plain.objective[2][:] = 0  # On a linear scale, an amplitude's slope does not depend on it.
        before, after = (linearise(plain, at).slopes[place] for at in (probe, moved))
        return not _same(before, after)

    first, second = next((pair for pair in pairs if shapes_its_term(pair[0])), pairs[0])
    searched = [
        problem.model.parameters[problem.unknown_ranges[place].name].search for place in (first, second)
    ]
    falling = searched[0] is not None and searched[1] is not None and searched[0] > searched[1]
    return (second, first) if falling else (first, second)


def in_order(unknowns: Array, symmetries: list[Exchange]) -> Array:
    """`unknowns` is (devices, unknowns)."""
    for _ in symmetries:
        for order, (first, second) in symmetries:
            unknowns = np.where(
                (unknowns[:, first] > unknowns[:, second])[:, None], unknowns[:, order], unknowns
            )
    return unknowns
