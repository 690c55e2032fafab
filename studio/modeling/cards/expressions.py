"""SPICE's numbers and expressions. They are parsed and worked out here; nothing is handed to Python."""

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from studio.errors import suggest
from studio.modeling.sources import Place

MAX_STEPS = 1_000_000  # to work out one card for one size

_NUMBER = r"(\d+\.?\d*|\.\d+)(?:e([-+]?\d{1,4}))?(meg|mil|[tgkmunpfaµ]?)[a-z]*"
_PLAIN = re.compile(rf"([-+]?){_NUMBER}")
_TOKEN = re.compile(rf"{_NUMBER}|[a-z_][\w.]*|\*\*|[<>=!]=|<>|&&|\|\||\S")
_POWERS = dict(
    zip(
        ("t", "g", "meg", "k", "m", "u", "µ", "n", "p", "f", "a"),
        (12, 9, 6, 3, -3, -6, -6, -9, -12, -15, -18),
        strict=True,
    )
)
_MIL = 25.4e-6  # m
_BINARY: dict[str, tuple[int, Callable[[Any, Any], Any]]] = {
    "||": (1, lambda a, b: bool(a or b)),
    "&&": (2, lambda a, b: bool(a and b)),
    **dict.fromkeys(("==", "="), (3, operator.eq)),
    **dict.fromkeys(("!=", "<>"), (3, operator.ne)),
    "<": (4, operator.lt),
    "<=": (4, operator.le),
    ">": (4, operator.gt),
    ">=": (4, operator.ge),
    "+": (5, operator.add),
    "-": (5, operator.sub),
    "*": (6, operator.mul),
    "/": (6, operator.truediv),
    "%": (6, math.fmod),
    **dict.fromkeys(("**", "^"), (7, math.pow)),
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "log10", "floor", "ceil", "pow")},
    **{
        name: getattr(math, name)
        for name in ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
    },
    "ln": math.log,
    "abs": abs,
    "min": min,
    "max": max,
    "int": math.trunc,
    "nint": round,
    "pwr": lambda x, y: math.copysign(math.pow(abs(x), y), x),
    "sgn": lambda x: (x > 0) - (x < 0),
    "sign": math.copysign,
    "limit": lambda x, low, high=None: x if high is None else min(max(x, low), high),
    # A statistical spread is taken at its nominal value.
    **dict.fromkeys(("gauss", "agauss", "unif", "aunif"), lambda nominal, *_: nominal),
}
_CONDITIONALS = ("?", "if", "ternary_fcn")

Tree = float | str | tuple[Any, ...]  # A number, a name, or an operator or function with its operands.


def plain_number(text: str) -> float | None:
    """Such as 10u, 1MEG or 2.2pF."""
    match = _PLAIN.fullmatch(text.strip().lower())
    if match is None:
        return None
    sign, mantissa, exponent, suffix = match.groups()
    value = float(f"{sign}{mantissa}e{int(exponent or 0) + _POWERS.get(suffix, 0)}")
    return value * _MIL if suffix == "mil" else value


class _Parser:
    def __init__(self, text: str) -> None:
        bare = re.sub("['\"]", "", text.lower()).replace("{", "(").replace("}", ")")
        self.words = ["", *reversed([match[0] for match in _TOKEN.finditer(bare)])]

    def accept(self, word: str) -> bool:
        return self.words[-1] == word and self.words.pop() == word

    def expect(self, word: str) -> None:
        if not self.accept(word):
            raise ValueError

    def conditional(self) -> Tree:
        condition = self.binary(1)
        if not self.accept("?"):
            return condition
        then = self.conditional()
        self.expect(":")
        return "?", condition, then, self.conditional()

    def binary(self, least: int) -> Tree:
        left = self.unary()
        while self.words[-1] in _BINARY and (level := _BINARY[self.words[-1]][0]) >= least:
            left = self.words.pop(), left, self.binary(level + 1)
        return left

    def unary(self) -> Tree:
        word = self.words.pop()
        if word in ("-", "+", "!"):
            return "==" if word == "!" else word, 0.0, self.binary(_BINARY["**"][0])
        if word == "(":
            inner = self.conditional()
            self.expect(")")
            return inner
        if (number := plain_number(word)) is not None:
            return number
        if not re.match("[a-z_]", word):
            raise ValueError
        if not self.accept("("):
            return word
        arguments: list[Tree] = []
        while not self.accept(")"):
            if arguments:
                self.expect(",")
            arguments.append(self.conditional())
        return word, *arguments


@dataclass(frozen=True)
class Formula:
    """`name = text` as a card has it. One that defines a function has `arguments`."""

    name: str
    text: str
    place: Place
    arguments: tuple[str, ...] | None = None

    @cached_property
    def tree(self) -> Tree:
        if (number := plain_number(self.text)) is not None:
            return number
        try:
            parser = _Parser(self.text)
            tree = parser.conditional()
            parser.expect("")
        except (ValueError, IndexError, RecursionError):
            raise self.place.error(f"the expression of {self.name} cannot be read: {self.text:.80}") from None
        return tree

    @cached_property
    def names(self) -> list[str]:
        """All words in it that could be a parameter or a function."""
        return [word[0] for word in _TOKEN.finditer(self.text.lower()) if re.match("[a-z_]", word[0])]

    @property
    def bare(self) -> str:
        """Without quotes or braces."""
        return re.sub("['\"]", "", self.text).replace("{", "(").replace("}", ")").strip()

    def written(self) -> str:
        head = self.name if self.arguments is None else f"{self.name}({', '.join(self.arguments)})"
        as_it_is = plain_number(self.text) is not None or re.fullmatch(
            r"'[^']*'|\"[^\"]*\"|\{[^}]*\}", self.text
        )
        return f"{head}={self.text}" if as_it_is else f"{head}='{self.bare}'"


class Scope:
    """Names in lower case with their values: those `given`, else by their `formulas`, else the `outer` scope's."""

    def __init__(
        self, formulas: Mapping[str, Formula], given: Mapping[str, float], outer: "Scope | None" = None
    ) -> None:
        self.formulas, self.outer = formulas, outer
        self._values, self._open = dict(given), set[str]()
        self._steps: list[int] = outer._steps if outer else [0]

    def work_out(self, formula: Formula) -> float:
        try:
            value = self._value(formula.tree, formula)
        except (ArithmeticError, ValueError, TypeError):
            value = math.nan
        except RecursionError:
            raise formula.place.error(f"{formula.name} is recursive, or nested too deeply.") from None
        if math.isnan(value):
            raise formula.place.error(f"{formula.name} has no real value: {formula.text:.80}")
        return value

    def _home(self, name: str) -> "Scope | None":
        """A subcircuit's w='w' means the w outside it."""
        if name in self._values or (name in self.formulas and name not in self._open):
            return self
        return self.outer._home(name) if self.outer else None

    def _known(self) -> list[str]:
        return [*self.formulas, *(self.outer._known() if self.outer else ())]

    def _named(self, name: str, user: Formula) -> float:
        home = self._home(name)
        if home is None:
            if name in self._known():
                raise user.place.error(f"'{name}' depends on itself.")
            hint = suggest(name, self._known())
            hint = hint if hint.startswith("Did") else "Is it set in a corner's section, or in another file?"
            raise user.place.error(f"{user.name} uses '{name}', which the card does not define. {hint}")
        if name not in home._values:
            home._open.add(name)
            home._values[name] = home.work_out(home.formulas[name])
            home._open.remove(name)
        return home._values[name]

    def _value(self, tree: Tree, user: Formula) -> float:
        self._steps[0] += 1
        if self._steps[0] > MAX_STEPS:
            raise user.place.error(f"{user.name} takes more than the limit of {MAX_STEPS} steps to work out.")
        if isinstance(tree, float):
            return tree
        if isinstance(tree, str):
            return self._named(tree, user)
        name, *operands = tree
        if name in _CONDITIONALS and len(operands) == 3:
            return self._value(operands[1] if self._value(operands[0], user) else operands[2], user)
        return self._call(name, [self._value(operand, user) for operand in operands], user)

    def _call(self, name: str, arguments: Sequence[float], user: Formula) -> float:
        if name in _BINARY:
            return float(_BINARY[name][1](*arguments))
        home = self._home(name)
        if home and (function := home.formulas.get(name)) and function.arguments is not None:
            return Scope({}, dict(zip(function.arguments, arguments, strict=True)), self)._value(
                function.tree, function
            )
        if name not in _FUNCTIONS:
            raise user.place.error(f"the function {name}, in {user.name}, is not supported.")
        return float(_FUNCTIONS[name](*arguments))
