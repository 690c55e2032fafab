"""Conditions such as "vd > 0.3 and abs(ib) < 1e-3". They are parsed by the grammar here, never executed."""

import operator
import re
from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from studio.data.branches import monotonic_runs
from studio.data.dataset import SIGNALS, Dataset
from studio.data.matching import signal_unit
from studio.data.names import meaning
from studio.data.table import Array, Flag, rows_by_curve
from studio.errors import StudioError, suggest
from studio.units import PREFIXES, Unit, parse_unit

MAX_LENGTH = 4000
MAX_DEPTH = 30
_ROUNDING = 2.5e-7  # Two steps of single precision, in which many instruments store 0.2 as 0.20000000298.

_NUMBER = r"(?>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_UNIT_FACTOR = r"°?[A-Za-zµμΩ]+(?:\^-?\d|[23²³])?"
_UNIT = rf"(?!(?i:and|or|not|in)\b){_UNIT_FACTOR}(?:/{_UNIT_FACTOR})?(?![\w.])"
_TOKEN = re.compile(
    rf"""\s*(?:(?P<quantity>{_NUMBER}(?![afpnuµmkMG](?![\w.^]))\s*{_UNIT})
    |(?P<number>{_NUMBER}[afpnuµmkMG]?(?![\w.]))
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


def where_mask(
    text: str,
    data: Dataset,
    extra: Mapping[str, Array] = MappingProxyType({}),
    units: Mapping[str, str] = MappingProxyType({}),
) -> Array:
    """The rows for which `text` holds. A comparison with a missing value is false.

    A name is, in this order: a column exactly, one of `extra`, a canonical signal, a column without its unit
    or in another case, a flag (`compliance`, `overflow`, `placeholder`, `suspect`), `label` or `branch`.
    `extra` is in SI, and is compared with bare numbers in its `units`.
    """
    if not isinstance(text, str):
        raise StudioError(f'where must be text such as "V > 0.3", not {text!r:.60}.')
    if len(text) > MAX_LENGTH:
        raise StudioError(f"where is longer than the limit of {MAX_LENGTH} characters.")
    if not text.strip():
        return np.ones(len(data), dtype=bool)

    def lookup(name: str, in_si: bool) -> Array:
        if in_si and name in extra:
            return extra[name]
        named = {name: parse_unit(units.get(name, "")).from_si(extra[name])} if name in extra else {}
        return _lookup(name, data, named, extra)

    def unit_of(name: str) -> str:
        column = data.columns.get(data.find(name) or "")
        return units.get(name) or (column.unit if column and column.stated else signal_unit(name) or "")

    with np.errstate(all="ignore"):
        mask = _Parser(text, lookup, unit_of).whole()
    return np.broadcast_to(mask, len(data)).copy()


def branch_numbers(data: Dataset) -> Array:
    """For each row, how often its curve's sweep has turned before it."""
    numbers, contents = np.zeros(len(data)), data.contents
    for index, rows in rows_by_curve(contents.curve).items():
        if (swept := contents.info[index].swept) in contents.values:
            for number, run in enumerate(monotonic_runs(np.nan_to_num(data.column(str(swept))[rows]))):
                numbers[rows[run]] = number
    return numbers


def _lookup(name: str, data: Dataset, extra: Mapping[str, Array], offered: Iterable[str]) -> Array:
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
    if name == "branch":
        return branch_numbers(data)
    if found:
        raise StudioError(
            f"In where, '{name}' could be {' or '.join(f'`{c}`' for c in found)}. Write one of those."
        )
    signals = [signal for signal in SIGNALS if data.signal(signal) is not None]
    known = [stem if (stem := meaning(c).stem).isidentifier() else f"`{c}`" for c in columns]
    raise StudioError(
        f"where uses '{name}', which {data.name} does not have. "
        + suggest(name, dict.fromkeys([*known, *offered, *signals, "curve"]))
    )


class _Parser:
    """Recursive descent that computes as it goes. From loosest: or, and, not, comparison, sum, product."""

    def __init__(
        self, text: str, lookup: Callable[[str, bool], Array], unit_of: Callable[[str], str]
    ) -> None:
        self.unit_of = unit_of
        self.in_si = False  # Whether the comparison under way has a number with a unit.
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
        hint = ". A name with spaces goes in `backticks`"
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

    def _comparison_ahead(self) -> list[tuple[str, str]]:
        """The tokens of the comparison that starts here; none if this is only a part of one."""
        tokens, depth, compares = [], 0, False
        for kind, word in self.tokens[self.place :]:
            if kind == "symbol":
                depth += (word in ("(", "[")) - (word in (")", "]"))
                if depth < 0 or (depth == 0 and word in ("and", "or")):
                    break
                compares |= depth == 0 and word in (*_COMPARISONS, "in")
            tokens.append((kind, word))
        return tokens if compares else []

    def _check_units(self, tokens: list[tuple[str, str]]) -> None:
        """Where one name is compared with numbers, their units must be its own."""
        names = [word.strip("`") for kind, word in tokens if kind == "name" and word != "abs"]
        if len(names) != 1 or any(word in ("*", "/", "**") for _, word in tokens):
            return
        own = self.unit_of(names[0])
        for word in (word for kind, word in tokens if kind == "quantity"):
            if own and self._quantity(word)[1].dimension != parse_unit(own).dimension:
                raise self.error(f"{names[0]} is in {own}, so it cannot be compared with {word}")

    def _quantity(self, word: str) -> tuple[float, Unit]:
        number, unit = re.split(f"({_NUMBER})", word, maxsplit=1)[1:]
        try:
            return float(number), parse_unit(unit)
        except StudioError:
            raise self.error(f"'{unit.strip()}' is not a unit, and is not expected here") from None

    def comparison(self) -> Array:
        if tokens := self._comparison_ahead():
            self.in_si = any(kind == "quantity" for kind, _ in tokens)
            self._check_units(tokens)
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
            if self.tokens[self.place][0] == "quantity":  # -40 degC is not the negative of 40 degC.
                return self.quantity(-1 if symbol == "-" else 1)
            return self.number(self.nested(self.signed)) * (-1 if symbol == "-" else 1)
        value = self.atom()
        return self.number(value) ** self.number(self.nested(self.signed)) if self.take("**") else value

    def quantity(self, sign: int) -> Array:
        number, unit = self._quantity(self.tokens[self.place][1])
        self.place += 1
        return np.asarray(unit.to_si(sign * number))

    def atom(self) -> Array:
        if self.tokens[self.place][0] == "quantity":
            return self.quantity(1)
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
            return self.lookup(word.strip("`"), self.in_si)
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
