"""Numbers as cells spell them: decimal commas, grouped digits, prefixes, units and marks for no value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from studio.data.column_units import ColumnUnit, column_unit
from studio.data.names import ELECTRICAL, meaning
from studio.data.table import Array, Flag
from studio.errors import Remedy, StudioError
from studio.findings import Remark, note
from studio.units import PREFIXES

Cell = str | float

_NUMBER = re.compile(
    r"([-+]?) ?((?:\d{1,3}(?:[ '’]\d{3})+(?![\d])|\d|[.,]\d)[\d.,]*)"
    r"(?:[eEdD]([-+]?\d{1,4})|\s?[x×*·]\s?10\^?\(?([-+]?\d{1,3})\)?)?\s*(.*)",
    re.ASCII | re.DOTALL,
)
_TYPOGRAPHY = str.maketrans(
    "＋－−–‐\u00a0\u202f\u2009⁰¹²³⁴⁵⁶⁷⁸⁹⁻０１２３４５６７８９．", "+----   0123456789-0123456789."
)
_NO_VALUE = re.compile(
    r"[-+]?nan(?:\(ind\))?|n/?a|n\.a\.|null|none|-+|—|\?+|\*+|\.|#[a-z/0!?]+|#+|-?1\.#\w+", re.I
)
_OVERFLOW = re.compile(r"[-+]?(?:inf(?:inity)?|∞|over ?(?:flow|load|range)?|ovfl?w?|oflo|o\.?l\.?)", re.I)
_STATUS_MARK = re.compile(
    r"([NCTXV])(?:[A-Z][VI])? ?(?=[-+]?\d*\.\d)"
)  # As Keysight analysers put before a reading.
_STATUS_FLAGS = {"N": 0, "C": Flag.COMPLIANCE, "T": Flag.COMPLIANCE, "X": Flag.SUSPECT, "V": Flag.OVERFLOW}
_GROUPED = {mark: re.compile(rf"[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+") for mark in ".,"}
_DIGITS = re.compile(r"\d*[.,]?\d*|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d*)?|[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?")
_ACCOUNTING = re.compile(r"^\(([\d.,]+(?:[eE][-+]?\d+)?)\)$|^([\d.,]+(?:[eE][-+]?\d+)?)-$")  # (1.5) and 1.5-
_LONGEST_NUMBER = 100  # Characters
_SIMPLE = re.compile(r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Spelled:
    """A number taken apart, before the decimal mark is known."""

    sign: str
    digits: str
    exponent: int
    suffix: str


def spelled(text: str) -> Spelled | None:
    if len(text) >= _LONGEST_NUMBER:
        return None
    text = _ACCOUNTING.sub(r"-\1\2", text.translate(_TYPOGRAPHY).lstrip("'"))
    match = _NUMBER.fullmatch(text)
    if not match or not _DIGITS.fullmatch(digits := re.sub("[ '’]", "", match[2])):
        return None
    suffix = re.sub("[µμ]", "u", match[5])
    if suffix and suffix not in (*PREFIXES, "%") and not column_unit(suffix):
        return None
    return Spelled(match[1], digits, int(match[3] or match[4] or 0), suffix)


def kind(cell: Cell) -> str:
    """e: empty, n: a number, u: a number with a unit, m: a mark for no value, t: text."""
    if not isinstance(cell, str) or _SIMPLE.fullmatch(cell):
        return "n"
    return _unusual_kind(cell) if cell else "e"


@lru_cache(maxsize=4096)
def _unusual_kind(cell: str) -> str:
    if number := spelled(cell[mark.end() :] if (mark := _STATUS_MARK.match(cell)) else cell):
        return "u" if number.suffix else "n"
    return "m" if _NO_VALUE.fullmatch(cell) or _OVERFLOW.fullmatch(cell) else "t"


def decimal_mark(number: Spelled) -> str | None:
    """The decimal mark that a number proves, if any: 0,5 does and 1,500 does not."""
    marks = [mark for mark in number.digits if mark in ".,"]
    if not marks:
        return None
    if not _GROUPED[marks[-1]].fullmatch(number.digits) or (number.exponent and len(marks) == 1):
        return marks[-1]
    return {".": ",", ",": "."}[marks[0]] if len(marks) > 1 else None


def value_of(number: Spelled, decimal: str) -> float:
    grouping = "," if decimal == "." else "."
    digits = number.digits.replace(grouping, "").replace(",", ".")
    return float(f"{number.sign}{digits}e{number.exponent}")


def lone_number(cell: Cell) -> float | None:
    """The number in one cell of a header, in SI if it has a unit."""
    if not isinstance(cell, str):
        return cell
    number = spelled(cell.strip())
    if number is None:
        return None
    value = value_of(number, decimal_mark(number) or ("," if "," in number.digits else "."))
    if number.suffix in PREFIXES:
        return value * PREFIXES[number.suffix]
    unit = column_unit(number.suffix)
    return float(unit.to_si(value)) if unit else value


@dataclass
class Decimals:
    """What is known about a file's decimal mark."""

    given: str | None = None
    seen: set[str] = field(default_factory=set)  # Marks that some number in the data proves.

    def of(self, numbers: list[Spelled | None], lines: Sequence[int]) -> list[str]:
        """The mark to read each number of one column with."""
        proven = [decimal_mark(number) if number else None for number in numbers]
        own = set(filter(None, proven))
        grouped = len(own) == 1 and any(
            number and len(re.findall("[.,]", number.digits)) > 1 for number in numbers
        )
        marks = []
        for number, mark, line in zip(numbers, proven, lines, strict=True):
            if number and mark and self.given and mark != self.given:
                raise StudioError(f"line {line} has {number.digits}, but decimal was given as '{self.given}'")
            if number and not mark and not self.given and not number.digits.isdigit():
                written = "," if "," in number.digits else "."
                likely = (
                    own
                    or (self.seen if written in self.seen or written == "." else set())
                    or {"?" if written == "," else "."}
                )
                # Among decimal commas 1.500 may be a thousand and a half, or typed on another keyboard.
                if likely != {written} and not grouped and (written, own) != (",", {"."}):
                    raise StudioError(
                        f"line {line} has {number.digits}, in which '{written}' may be the decimal mark "
                        "or may group thousands, so the option decimal must say which",
                        remedy=Remedy("Give '.' or ','", "decimal"),
                    )
                mark = next(iter(likely))
            marks.append(mark or self.given or ".")
        return marks


@dataclass
class Parsed:
    """One column of cells as values."""

    values: Array
    unit: str = ""
    flags: Array | None = None
    remark: Remark | None = None


def parse_column(
    name: str, cells: Sequence[Cell], lines: Sequence[int], decimals: Decimals, unit: str = ""
) -> Parsed:
    """Numbers if most cells are numbers, else text. `unit` is the one that the header gives."""
    if (quick := _plain_numbers(cells, decimals)) is not None:
        return Parsed(quick)
    kinds = [kind(cell) for cell in cells]
    quantity = meaning(name).quantity
    readable, unreadable = kinds.count("n") + kinds.count("u"), kinds.count("t")
    if unreadable > (readable if quantity != "other" else 0.1 * readable):
        return _as_text(cells)
    values, flags = np.full(len(cells), np.nan), np.zeros(len(cells), dtype=np.uint8)
    numbers: list[Spelled | None] = [None] * len(cells)
    for row, (cell, sort) in enumerate(zip(cells, kinds, strict=True)):
        if not isinstance(cell, str):
            values[row] = cell
        elif sort == "m" and _OVERFLOW.fullmatch(cell):
            values[row] = np.inf
        elif sort in "nu":
            if mark := _STATUS_MARK.match(cell):
                cell, flags[row] = cell[mark.end() :], _STATUS_FLAGS[mark[1]]
            numbers[row] = spelled(cell)
    for row, (number, decimal) in enumerate(zip(numbers, decimals.of(numbers, lines), strict=True)):
        if number:
            values[row] = value_of(number, decimal)
    parsed = Parsed(values, flags=flags if flags.any() else None)
    stray_comma = None if decimals.given else _settle_commas(name, values, numbers, lines)
    suffixes = np.array([number.suffix if number else "" for number in numbers], dtype=object)
    if "u" in kinds and not _apply_suffixes(
        parsed, suffixes, name, column_unit(unit or meaning(name).unit, quantity)
    ):
        if quantity in ELECTRICAL:
            units = ", ".join(sorted(set(suffixes) - {""}) or ["none"])
            raise StudioError(f"the cells of '{name}' do not agree on a unit (they have {units}, or none)")
        return _as_text(cells)
    parsed.remark = stray_comma or parsed.remark
    if unreadable:
        row = kinds.index("t")
        parsed.remark = note(
            "not-numbers",
            f"'{name}': {unreadable} cells are not numbers, and are missing values. "
            f"The first is '{str(cells[row])[:40]}' in line {lines[row]}.",
        )
    return parsed


def _settle_commas(
    name: str, values: Array, numbers: list[Spelled | None], lines: Sequence[int]
) -> Remark | None:
    """Among decimal points, 2,855 is read as whichever of 2855 and 2.855 lies nearer its neighbours."""
    unsure = [
        row
        for row, number in enumerate(numbers)
        if number and "," in number.digits and not decimal_mark(number) and abs(values[row]) >= 1000
    ]
    sure = np.setdiff1d(np.flatnonzero(np.abs(values) > 0), unsure) if unsure else np.array([])
    if not len(sure):
        return None
    above = np.log10(np.abs(values[unsure])) - np.interp(unsure, sure, np.log10(np.abs(values[sure])))
    slips = np.array(unsure)[above > 2]  # Decades: the two readings are three apart.
    if not len(slips):
        return None
    values[slips] /= 1000
    text = (
        f"'{name}' has a decimal comma among points in line {lines[slips[0]]}, read as {values[slips[0]]:g}."
    )
    return note("decimal-comma", text, name)


def _as_text(cells: Sequence[Cell]) -> Parsed:
    return Parsed(
        np.array([cell if isinstance(cell, str) else f"{cell:.15g}" for cell in cells], dtype=object)
    )


def _plain_numbers(cells: Sequence[Cell], decimals: Decimals) -> Array | None:
    """The usual column, quickly: every cell empty or a number with the file's one decimal mark."""
    marks = {decimals.given} if decimals.given else decimals.seen or {"."}
    written = "".join(cell for cell in cells if isinstance(cell, str))
    if len(marks) > 1 or "_" in written or ("," if marks == {"."} else ".") in written:
        return None
    try:
        return np.array([float(c.replace(",", ".") or "nan") if isinstance(c, str) else c for c in cells])
    except ValueError:
        return None


def _apply_suffixes(parsed: Parsed, suffixes: Array, name: str, header: ColumnUnit | None) -> bool:
    """Convert cells that carry their own prefix or unit; False if they contradict each other."""
    quantity, written = meaning(name).quantity, set(suffixes.tolist()) - {""}
    if written == {"%"}:
        return True
    if written <= set(PREFIXES) and not (written == {"m"} and quantity == "length"):
        for prefix in written:
            parsed.values[suffixes == prefix] *= PREFIXES[prefix]
        parsed.remark = note(
            "converted", f"'{name}': prefixes in the cells, such as {min(written)}, were applied."
        )
        return quantity != "other" or len(written) > 1
    units = {suffix: column_unit(suffix, quantity) for suffix in written}
    bare = (suffixes == "") & (np.abs(parsed.values) > 0) & np.isfinite(parsed.values)
    if bare.any():
        units[""] = header
    symbols = {unit and unit.symbol for unit in units.values()}
    if len(symbols) != 1 or None in symbols:
        return False
    for suffix, unit in units.items():
        assert unit is not None
        parsed.values[suffixes == suffix] = unit.to_si(parsed.values[suffixes == suffix])
        parsed.unit = unit.symbol
        if unit.rescales:
            parsed.remark = note(
                "converted", f"'{name}' was converted to {unit.symbol} from the unit in each cell."
            )
    return True
