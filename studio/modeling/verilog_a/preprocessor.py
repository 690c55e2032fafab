"""Verilog-A text to tokens, with includes read, conditions decided and macros expanded."""

import math
import posixpath
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from studio.jobs import checkpoint
from studio.modeling.sources import Place, Sources

MAX_TOKENS = 3_000_000  # PSP expands to 100,000.
MAX_NESTING = 64  # of includes and macros

_TOKEN = re.compile(
    r"""(?P<skipped>[ \t\f\v]+ | \\[ \t]*\n | //(?:(?!\\[ \t]*\n)[^\n])* | /\*.*?\*/)
    | `define[ \t]+\w+\(? | "(?:\\.|[^"\\\n])*" | [`$]?[A-Za-z_][\w$]* | \\\S+
    | \d*'[sS]?[bodhBODH][0-9a-fA-F_]+ | (?:\d[\d_]*\.?[\d_]*|\.\d+)(?:[eE][-+]?\d+|[TGMKkmunpfa](?!\w))?
    | \(\*(?!\)) | \*\) | <\+ | \*\* | <<<? | >>>? | [=!]==? | [<>]= | && | \|\| | '\{ | /\* | .""",
    re.VERBOSE | re.DOTALL,
)
_IGNORED_LINES = {
    "`default_discipline",
    "`default_transition",
    "`timescale",
    "`default_nettype",
    "`line",
    "`pragma",
}
_IGNORED_WORDS = {"`resetall", "`celldefine", "`endcelldefine"}
_CONDITIONALS = {"`ifdef", "`ifndef", "`elsif", "`else", "`endif"}

_MATHEMATICAL = {
    "E": math.e,
    "LOG2E": math.log2(math.e),
    "LOG10E": math.log10(math.e),
    "LN2": math.log(2),
    "LN10": math.log(10),
    "PI": math.pi,
    "TWO_PI": math.tau,
    "PI_2": math.pi / 2,
    "PI_4": math.pi / 4,
    "1_PI": 1 / math.pi,
    "2_PI": 2 / math.pi,
    "2_SQRTPI": 2 / math.sqrt(math.pi),
    "SQRT2": math.sqrt(2),
    "SQRT1_2": math.sqrt(0.5),
}
# Charge, Boltzmann's and Planck's constants, and permittivity, in the sets that the standard names.
_PHYSICAL = {
    "SPICE": (1.60219e-19, 1.38062e-23, 6.62620e-34, 8.854214871e-12),
    "OLD": (1.6021918e-19, 1.3806226e-23, 6.6260755e-34, 8.85418792394420013968e-12),
    "NIST1998": (1.602176462e-19, 1.3806503e-23, 6.62606876e-34, 8.854187817e-12),
    "NIST2010": (1.602176565e-19, 1.3806488e-23, 6.62606957e-34, 8.854187817e-12),
    "NIST2018": (1.602176634e-19, 1.380649e-23, 6.62607015e-34, 8.8541878128e-12),
}
_USUAL_SET = "NIST1998"


class Token(NamedTuple):
    text: str
    place: Place


@dataclass(frozen=True)
class _Macro:
    arguments: list[str] | None
    body: list[Token]


@dataclass
class _Condition:
    place: Place
    active: bool
    settled: bool  # One of its branches has been taken, or it stands in a branch that is not.


def _tokens(text: str, file: str) -> list[Token]:
    tokens, place = [], Place(file, 1)
    for match in _TOKEN.finditer(text):
        word = match[0]
        if word == "/*":
            raise place.error("this comment never ends.")
        if not match["skipped"]:
            tokens.append(Token(word, place))
            if len(tokens) > MAX_TOKENS:
                raise place.error(f"the source is longer than {MAX_TOKENS} words.")
        if "\n" in word:
            place = Place(file, place.line + word.count("\n"))
    return [*tokens, Token("\n", place)]


class _Preprocessor:
    def __init__(self, sources: Sources) -> None:
        self.sources = sources
        self.macros = {name: _Macro(None, []) for name in ("__VAMS_ENABLE__", "__VAMS_COMPACT_MODELING__")}
        self.conditions: list[_Condition] = []
        self.stack: list[Iterator[Token]] = []
        self.pushed = 0

    def run(self) -> list[Token]:
        main, result = self.sources.main, []
        tokens = _tokens(self.sources.texts[main], main)
        self._push(tokens, tokens[0], main)
        while token := self._next():
            if token.text in _CONDITIONALS:
                self._conditional(token)
            elif self.conditions and not self.conditions[-1].active:
                if token.text.startswith("`define"):
                    self._rest_of_line()
            elif token.text[0] == "`":
                self._directive(token)
            elif token.text != "\n":
                result.append(token)
        if self.conditions:
            raise self.conditions[-1].place.error("this `ifdef has no `endif.")
        return [*result, Token("", tokens[-1].place)]

    def _next(self) -> Token | None:
        while self.stack:
            if token := next(self.stack[-1], None):
                return token
            self.stack.pop()
        return None

    def _word(self, after: Token) -> str:
        token = self._next()
        if token is None:
            raise after.place.error(f"{after.text} is not complete.")
        return token.text

    def _rest_of_line(self) -> list[Token]:
        tokens = []
        for token in self.stack[-1]:
            if token.text == "\n":
                break
            tokens.append(token)
        return tokens

    def _push(self, tokens: list[Token], cause: Token, name: str) -> None:
        checkpoint()
        self._allow(len(tokens) + 1, cause, name)
        if len(self.stack) >= MAX_NESTING:
            raise cause.place.error(f"{name} is recursive, or nested more than {MAX_NESTING} deep.")
        self.stack.append(iter(tokens))

    def _allow(self, count: int, cause: Token, name: str) -> None:
        self.pushed += count
        if self.pushed > MAX_TOKENS:
            raise cause.place.error(f"with {name} the source grows beyond the limit of {MAX_TOKENS} words.")

    def _conditional(self, token: Token) -> None:
        if token.text in ("`ifdef", "`ifndef"):
            reached = not self.conditions or self.conditions[-1].active
            holds = (self._word(token) in self.macros) == (token.text == "`ifdef")
            self.conditions.append(_Condition(token.place, reached and holds, settled=holds or not reached))
        elif not self.conditions:
            raise token.place.error(f"{token.text} has no `ifdef.")
        elif token.text == "`endif":
            self.conditions.pop()
        else:
            condition = self.conditions[-1]
            holds = token.text == "`else" or self._word(token) in self.macros
            condition.active = holds and not condition.settled
            condition.settled |= holds

    def _directive(self, token: Token) -> None:
        name = token.text[1:]
        if name.startswith(("define ", "define\t")):
            self._define(token)
        elif name == "undef":
            self.macros.pop(self._word(token), None)
        elif name == "include":
            self._include(token, self._word(token).strip('"'))
        elif name in self.macros:
            self._expand(token, self.macros[name])
        elif token.text in _IGNORED_LINES:
            self._rest_of_line()
        elif token.text not in _IGNORED_WORDS:
            raise token.place.error(f"the macro {token.text} is not defined.")

    def _define(self, token: Token) -> None:
        name, body, arguments = token.text.split()[1], self._rest_of_line(), None
        if name.endswith("("):
            words = [part.text for part in body]
            if ")" not in words:
                raise token.place.error(f"the arguments of the macro `{name[:-1]} do not end.")
            end = words.index(")")
            arguments, body = [word for word in words[:end] if word != ","], body[end + 1 :]
        self.macros[name.rstrip("(")] = _Macro(arguments, body)

    def _include(self, token: Token, name: str) -> None:
        stem = posixpath.basename(name).split(".")[0]
        if key := self.sources.find(name, token.place.file):
            self._push(_tokens(self.sources.texts[key], key), token, f'`include "{name}"')
        elif stem in ("constants", "constant"):
            self._define_constants(token.place)
        elif stem not in ("disciplines", "discipline"):  # The parser knows the standard ones.
            raise token.place.error(f"the included file '{name}' was not found.")

    def _define_constants(self, place: Place) -> None:
        chosen = next((name for name in _PHYSICAL if f"PHYSICAL_CONSTANTS_{name}" in self.macros), _USUAL_SET)
        constants = {f"M_{name}": value for name, value in _MATHEMATICAL.items()}
        constants |= {"P_C": 299792458.0, "P_U0": 4e-7 * math.pi, "P_CELSIUS0": 273.15}
        for suffix, values in (
            ("", _PHYSICAL[chosen]),
            *((f"_{key}", row) for key, row in _PHYSICAL.items()),
        ):
            constants |= {
                f"P_{name}{suffix}": v for name, v in zip(("Q", "K", "H", "EPS0"), values, strict=True)
            }
        for name, value in constants.items():
            self.macros.setdefault(name, _Macro(None, [Token(repr(value), place)]))

    def _expand(self, token: Token, macro: _Macro) -> None:
        body = macro.body
        if macro.arguments is not None:
            given = self._arguments(token)
            if len(given) != max(len(macro.arguments), 1):
                raise token.place.error(
                    f"{token.text} takes {len(macro.arguments)} arguments, not {len(given)}."
                )
            values, body = dict(zip(macro.arguments, given, strict=False)), []
            for part in macro.body:
                body += values.get(part.text, (part,))
                if len(body) > MAX_TOKENS:
                    break
        self._push(body, token, f"the macro {token.text}")

    def _arguments(self, call: Token) -> list[list[Token]]:
        arguments: list[list[Token]] = [[]]
        depth = 0
        while token := self._next():
            if token.text == "\n":
                continue
            if depth == 0 and token.text != "(":
                break
            depth += (token.text in ("(", "(*", "{", "'{")) - (token.text in (")", "*)", "}"))
            if depth == 0:
                return arguments
            if depth == 1 and token.text == ",":
                arguments.append([])
            elif depth > 1 or token.text != "(":
                arguments[-1].append(token)
        raise call.place.error(f"{call.text} needs its arguments in brackets.")


def preprocess(sources: Sources) -> list[Token]:
    """The tokens of the main file, ending in an empty one."""
    return _Preprocessor(sources).run()
