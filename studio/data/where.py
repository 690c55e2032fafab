"""Conditions such as "vd > 0.3 and abs(ib) < 1e-3". They are parsed by the grammar here, never executed."""

import operator
import re
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from studio.data.dataset import SIGNALS, Dataset
from studio.data.names import meaning
from studio.data.table import Array, Flag
from studio.errors import StudioError, suggest
from studio.units import PREFIXES

MAX_LENGTH = 4000
MAX_DEPTH = 30
_ROUNDING = 2.5e-7  # Two steps of single precision, in which many instruments store 0.2 as 0.20000000298.

_TOKEN = re.compile(
    r"""\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?[afpnuµmkMG]?(?![\w.]))
    |(?P<name>[^\W\d]\w*|`[^`]+`)|(?P<text>'[^']*'|"[^"]*")
    |(?P<symbol><=|>=|==|!=|\*\*|&&|\|\||[-+*/^<>=()\[\],&|~!]))""",
    re.VERBOSE,
)
_SYNONYMS = {"&": "and", "&&": "and", "|": "or", "||": "or", "~": "not", "!": "not", "=": "==", "^": "**"}
_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


def where_mask(text: str, data: Dataset, extra: Mapping[str, Array] = MappingProxyType({})) -> Array:
    """The rows for which `text` holds. A comparison with a missing value is false.

    A name is, in this order: a column exactly, one of `extra`, a canonical signal, a column without its
    unit or in another case, or a flag (`compliance`, `overflow`, `placeholder`, `suspect`).
    """
    if not isinstance(text, str):
        raise StudioError(f'where must be text such as "V > 0.3", not {text!r:.60}.')
    if len(text) > MAX_LENGTH:
        raise StudioError(f"where is longer than the limit of {MAX_LENGTH} characters.")
    if not text.strip():
        return np.ones(len(data), dtype=bool)
    with np.errstate(all="ignore"):
        mask = _Parser(text, lambda name: _lookup(name, data, extra)).whole()
    return np.broadcast_to(mask, len(data)).copy()


def _lookup(name: str, data: Dataset, extra: Mapping[str, Array]) -> Array:
    columns = data.columns
    if name in columns or name == "curve":
        values = data.column(name)
        # Of joined files, some may hold the same signal under another heading.
        if name in SIGNALS and values.dtype.kind == "f" and (signal := data.signal(name)) is not None:
            return np.where(np.isnan(values), signal, values)
        return values
    if name in extra:
        return np.asarray(extra[name])
    stems = [column for column in columns if meaning(column).stem == name]
    if len(stems) == 1:
        return data.column(stems[0])
    if name in SIGNALS and (signal := data.signal(name)) is not None:
        return signal
    found = [data.find(name)] if data.find(name) else []
    found = found or [c for c in columns if re.sub(r"\W+", "_", meaning(c).stem).lower() == name.lower()]
    if len(found) == 1:
        return data.column(str(found[0]))
    if name.upper() in Flag.__members__:
        return np.asarray(data.flags & Flag[name.upper()] != 0)
    if name == "label":
        return data.contents.by_row({curve.index: curve.label for curve in data.curves}).astype(object)
    if found:
        raise StudioError(
            f"In where, '{name}' could be {' or '.join(f'`{c}`' for c in found)}. Write one of those."
        )
    signals = [signal for signal in SIGNALS if data.signal(signal) is not None]
    known = [stem if (stem := meaning(c).stem).isidentifier() else f"`{c}`" for c in columns]
    raise StudioError(
        f"where uses '{name}', which {data.name} does not have. "
        + suggest(name, dict.fromkeys([*known, *extra, *signals, "curve"]))
    )


class _Parser:
    """Recursive descent that computes as it goes. From loosest: or, and, not, comparison, sum, product."""

    def __init__(self, text: str, lookup: Callable[[str], Array]) -> None:
        self.text, self.lookup = text.replace("−", "-").replace("≤", "<=").replace("≥", ">=").rstrip(), lookup
        self.tokens: list[tuple[str, str]] = []
        self.place = self.depth = position = 0
        while position < len(self.text):
            match = _TOKEN.match(self.text, position)
            if not match or not match.lastgroup:
                raise self.error(f"cannot read '{self.text[position:].strip()[:20]}'")
            kind, word, position = match.lastgroup, match[match.lastgroup], match.end()
            if kind == "name" and word.lower() in ("and", "or", "not", "in") and word not in ("IN", "In"):
                kind, word = "symbol", word.lower()
            self.tokens.append((kind, _SYNONYMS.get(word, word) if kind == "symbol" else word))
        self.tokens.append(("end", ""))

    def error(self, problem: str) -> StudioError:
        return StudioError(f'In where "{self.text[:200]}": {problem}.')

    def unexpected(self) -> StudioError:
        kind, word = self.tokens[self.place]
        if kind == "end":
            return self.error("it ends too soon")
        hint = ". Numbers are in SI without units, and a name with spaces goes in `backticks`"
        return self.error(f"'{word}' is not expected here{hint if kind == 'name' else ''}")

    def take(self, *symbols: str) -> str | None:
        kind, word = self.tokens[self.place]
        if kind != "symbol" or word not in symbols:
            return None
        self.place += 1
        return word

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unexpected()

    def nested(self, rule: Callable[[], Array]) -> Array:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self.error(f"it is nested more than {MAX_DEPTH} deep")
        value = rule()
        self.depth -= 1
        return value

    def truth(self, value: Array) -> Array:
        if value.dtype != bool:
            raise self.error("a comparison such as V > 0.3 is needed, not a bare value")
        return value

    def number(self, value: Array) -> Array:
        if value.dtype.kind not in "fiu":
            raise self.error("text and conditions cannot be used as numbers")
        return value.astype(float, copy=False)

    def whole(self) -> Array:
        value = self.either()
        if self.tokens[self.place][0] != "end":
            raise self.unexpected()
        return self.truth(value)

    def either(self) -> Array:
        value = self.both()
        while self.take("or"):
            value = self.truth(value) | self.truth(self.both())
        return value

    def both(self) -> Array:
        value = self.negation()
        while self.take("and"):
            value = self.truth(value) & self.truth(self.negation())
        return value

    def negation(self) -> Array:
        return ~self.truth(self.nested(self.negation)) if self.take("not") else self.comparison()

    def comparison(self) -> Array:
        left = self.sum()
        if word := self.take("in", "not"):
            if word == "not":
                self.expect("in")
            matches = [self.compare(left, "==" if word == "in" else "!=", item) for item in self.items()]
            return np.asarray((np.any if word == "in" else np.all)(np.broadcast_arrays(*matches), axis=0))
        result = None
        while symbol := self.take(*_COMPARISONS):
            right = self.sum()
            holds = self.compare(left, symbol, right)
            result, left = holds if result is None else result & holds, right
        return left if result is None else result

    def items(self) -> list[Array]:
        opening = self.take("[", "(")
        if not opening:
            raise self.error("'in' needs a list, as in curve in [0, 2]")
        items = [self.nested(self.sum)]
        while self.take(","):
            items.append(self.nested(self.sum))
        self.expect("]" if opening == "[" else ")")
        return items

    def compare(self, left: Array, symbol: str, right: Array) -> Array:
        texts = [side.dtype.kind in "OU" for side in (left, right)]
        if all(texts) and symbol in ("==", "!="):
            return np.asarray((left == right) == (symbol == "=="))
        if any(texts):
            raise self.error("text can only be compared with text in quotes, by == or !=")
        left, right = self.number(left), self.number(right)
        # Equal within rounding, also for a zero that a sweep reached as 5.6e-17 by adding steps.
        margin = _ROUNDING * np.minimum(np.abs(left), np.abs(right))
        whole = (left == np.floor(left)) & (right == np.floor(right))
        equal = (left == right) | (~whole & (np.abs(left - right) <= margin))
        equal = equal | _rounded_zero(left, right) | _rounded_zero(right, left)
        if symbol in ("==", "!="):
            return np.asarray(equal if symbol == "==" else ~equal & ~np.isnan(left - right))
        beyond = left < right if symbol[0] == "<" else left > right
        return np.asarray(beyond | equal if "=" in symbol else beyond & ~equal)

    def sum(self) -> Array:
        value = self.product()
        while symbol := self.take("+", "-"):
            value = _ARITHMETIC[symbol](self.number(value), self.number(self.product()))
        return value

    def product(self) -> Array:
        value = self.signed()
        while symbol := self.take("*", "/"):
            value = _ARITHMETIC[symbol](self.number(value), self.number(self.signed()))
        return value

    def signed(self) -> Array:
        if symbol := self.take("+", "-"):
            return self.number(self.nested(self.signed)) * (-1 if symbol == "-" else 1)
        value = self.atom()
        return self.number(value) ** self.number(self.nested(self.signed)) if self.take("**") else value

    def atom(self) -> Array:
        if self.take("("):
            value = self.nested(self.either)
            self.expect(")")
            return value
        kind, word = self.tokens[self.place]
        if kind in ("symbol", "end"):
            raise self.unexpected()
        self.place += 1
        if kind == "number":
            prefix = PREFIXES.get(word[-1].replace("µ", "u"))
            return np.asarray(float(word[:-1]) * prefix if prefix else float(word))
        if kind == "text":
            return np.asarray(word[1:-1], dtype=object)
        if not self.take("("):
            return self.lookup(word.strip("`"))
        if word not in _FUNCTIONS:
            raise self.error(
                f"'{word}' is not one of the functions {', '.join(_FUNCTIONS)}. "
                "Write a column without its unit, or whole in `backticks`"
            )
        value = self.nested(self.either)
        self.expect(")")
        return np.asarray(_FUNCTIONS[word](self.number(value)))


def _rounded_zero(values: Array, other: Array) -> Array:
    """Where `other` is 0 and `values` is rounding error, far below every other value that it takes."""
    if other.ndim or other != 0 or not values.ndim:
        return np.asarray(False)
    size = np.abs(values)
    largest = np.fmax.reduce(size, initial=0)
    tiny = size <= 1e-14 * largest
    # A current runs through every decade; a swept voltage has a gap between its zero and its first step.
    return np.asarray(tiny & ~((size < 1e-6 * largest) & ~tiny).any())
