"""The kinds of step by which a system's quantities are found."""

from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Assign:
    """`expression` is as declared; `stable` is the same, rearranged for floating point."""

    expression: Any
    stable: Any

    @cached_property
    def arguments(self) -> tuple[str, ...]:
        return tuple(sorted(symbol.name for symbol in self.stable.free_symbols))


@dataclass(frozen=True)
class Differentiate:
    of: str
    by: str

    @property
    def arguments(self) -> tuple[str, ...]:
        return self.of, self.by


class Sloped(NamedTuple):
    """An expression, and its derivative by each unknown."""

    value: Any
    slopes: tuple[Any, ...]


class Choice(NamedTuple):
    """What chooses among an unknown's roots: numbers or hidden names, and None where nothing is declared."""

    guess: Any = None
    low: Any = None
    high: Any = None


@dataclass(frozen=True, eq=False)
class Solve:
    """Unknowns that make each residual zero. `terms[i]` sum to residual i.

    poles: denominators, whose sign a root must not change. margins: what declared ranges keep from going negative.
    exponents: what a step of a coupled iteration must not raise by much.
    """

    unknowns: tuple[str, ...]
    arguments: tuple[str, ...]
    residuals: tuple[Any, ...]
    terms: tuple[tuple[Sloped, ...], ...]
    closed_form: Any
    choices: tuple[Choice, ...]
    poles: tuple[Sloped, ...]
    margins: tuple[Sloped, ...]
    exponents: tuple[Sloped, ...]


@dataclass(frozen=True, eq=False)
class Evolve:
    """States that follow their `rates` along the input `time`, from `initial` values. Both are hidden names.

    `arguments` are the inputs and parameters that those follow.
    """

    unknowns: tuple[str, ...]
    arguments: tuple[str, ...]
    time: str
    rates: tuple[str, ...]
    initial: tuple[str, ...]


Step = Assign | Differentiate | Solve | Evolve


def in_working_order(name: str, steps: Mapping[str, Step], known: Container[str]) -> Iterator[str]:
    """`name` after all that it needs and is not yet `known`. A chain may be deeper than Python's stack."""
    waiting = [name]
    while waiting:
        last = waiting[-1]
        needs = steps[last].arguments if last in steps and last not in known else ()
        if missing := [used for used in needs if used not in known]:
            waiting += reversed(missing)
        elif waiting.pop() not in known:
            yield last
