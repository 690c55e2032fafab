"""From the bytes of a text file to rows of cells: encoding, line ends and separator."""

import codecs
import csv
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from studio.data.reading.formats.bulk import LARGE, parse_bulk
from studio.data.reading.formats.cells import Cell, decimal_mark, kind, lone_number, spelled
from studio.data.table import MAX_CELLS, MAX_COLUMNS, Array, is_text
from studio.errors import Remedy, StudioError
from studio.findings import Remark, note

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", "|", ",", " ")  # In order of preference.
_TWO_NUMBERS = re.compile(r"\d+(?:[eE][-+]?\d+)?[a-zµ]?[VA]?\s+[-+]?\d{1,2}")
_LOOSE_SIGN = re.compile(r"(?<!\S)- (?=\.\d)")  # "- .8000V", as the HP 4145 prints it
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_BY_LINE = 20_000  # Characters taken line by line before a table is tried in bulk.
_CUT_JUMP = 8  # Times the readings before it. A number that lost its exponent is ten times too large or more.
_BULK = 64_000_000


@dataclass(slots=True)
class Row:
    """One line or sheet row, trimmed, without its trailing empty cells."""

    line: int
    cells: list[Cell]
    raw: str = ""

    @property
    def words(self) -> list[str]:
        if self.raw:  # A line of text has no cells but words.
            return cast(list[str], self.cells[:])
        return [cell if isinstance(cell, str) else f"{cell:.15g}" for cell in self.cells]


@dataclass(slots=True)
class Bulk:
    """Many lines that are laid out like the row before them, parsed at once."""

    line: int
    columns: list[Array]


Rows = list[Row | Bulk]


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, list[Remark]]:
    """The text as UTF-8 whose lines end in LF or CR LF, and a note if the encoding had to be guessed.

    A large file is usually so already, and is then never copied. `excerpt` gives any part as a string.
    """
    first = content[:LARGE]
    regular = len(content) > LARGE and first.count(b"\r", 0, -1) == first.count(b"\r\n")
    if regular and not encoding and content.isascii() and b"\x00" not in content:
        return content, []
    text, remarks = _decode(content, encoding)
    return text.encode(errors="replace"), remarks


def excerpt(text: bytes, start: int = 0, end: int | None = None) -> str:
    return text[start:end].decode(errors="replace").replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes, encoding: str | None) -> tuple[str, list[Remark]]:
    remarks = []
    if encoding:
        try:
            text = content.decode(encoding)
        except (LookupError, ValueError) as error:
            raise StudioError(f"it cannot be read as {encoding}: {error}") from None
    elif wide := _wide_encoding(content):
        text = content.decode(wide, errors="replace")
    else:
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            encoding = _code_page(content)
            text = content.decode(encoding, errors="replace")
            remarks.append(
                note(
                    "encoding",
                    f"The text is not UTF-8, and was read as {encoding}.",
                    remedy=Remedy("If names look wrong, give the encoding", "encoding"),
                )
            )
    text = text.rstrip("\x00\x1a")
    if "\x00" in text and text.count("\x00") < len(text) / 20:  # Padding of fixed-width fields
        text = text.replace("\x00", " ")
    if "\x00" in text or len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 12:
        raise StudioError("it is not text, nor an xls or xlsx workbook. Export it as CSV")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if not text.isascii():
        for character in _INVISIBLE:
            text = text.replace(character, "")
    return text, remarks


def _wide_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > 0.3 * len(content[:400]) > 3 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(content: bytes) -> str:
    """The legacy encoding in which micro and degree signs, or the word for voltage, make sense."""
    head = content[:100_000]
    for name, word in (
        ("gbk", "电压|电流|μ[AVm]"),
        ("cp932", "電圧|電流|μ[AVm]"),
        ("cp949", "전압|전류|μ[AVm]"),
        ("cp1251", "апряжение|Ток"),
    ):
        if re.search(word, head.decode(name, errors="ignore")):
            return name
    if re.search(rb"\xe6[AV]\b|\xf8C\b", head):
        return "cp850"
    return "mac_roman" if b"\xa1C" in head else "cp1252"


def without_cut_line(text: bytes) -> tuple[bytes, list[Remark]]:
    """Leave out a last line that stops inside an exponent or before it, as when a program is killed."""
    if text[-1:].isspace() or text.count(b"\n", -2000) < 4:
        return text, []
    lines = excerpt(text, -2000).split("\n")[-4:]
    *before, last = (re.split(r"[\s;]|,(?=[-+]?\d*\.|[-+]?\d$)", line.strip())[-1] for line in lines)
    numbers = [lone_number(cell) for cell in before]
    cut = lone_number(last.rstrip("eE+-"))
    if cut is None or None in numbers or not re.search(r"[eE]-\d+$", before[-1]):
        return text, []
    exponent, usual = (re.sub(r"^[^eE]*", "", cell) for cell in (last, before[-1]))
    lost = len(exponent) < len(usual) and abs(cut) >= _CUT_JUMP * max(abs(number or 0) for number in numbers)
    if not lost or (last == last.rstrip("eE+-") and not exponent and not 1 <= abs(cut) < 10):
        return text, []
    remark = note("cut-short", f"The last line ends in '{last}', which is cut short, and is left out.")
    return text[: text.rfind(b"\n") + 1], [remark]


def split(line: str, separator: str) -> list[str]:
    if "#" in line and (remark := re.fullmatch(r"([-+\d.,;eE\s]*\d)\s+#\s.*", line[:1000])):
        line = remark[1]
    if separator == " " and '"' not in line:
        return (_LOOSE_SIGN.sub("-", line) if "- ." in line else line).split()
    if '"' in line and len(line) < csv.field_size_limit():
        line = line.replace("\t", " ").strip() if separator == " " else line
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _sample(text: bytes) -> list[str]:
    """Whole lines from the start, the middle and the end."""
    if len(text) < 20_000:
        lines = excerpt(text).split("\n")
    else:
        starts = (len(text) // 2, max(len(text) - 50_000, 0))
        lines = [line for start in starts for line in excerpt(text, start, start + 50_000).split("\n")[1:-1]]
    lines = [line for line in lines or excerpt(text, 0, 1_000_000).split("\n") if line.strip()]
    return lines[:: max(len(lines) // 40, 1)]


def find_separator(text: bytes) -> str:
    """The separator that leaves most of each line in cells that are numbers."""
    if declared := re.match(r'"?sep=([^\n"])"?[,;\t]*\n', excerpt(text, 0, 100)):
        return declared[1]
    lines = _sample(text)

    def score(separator: str, enough: float = math.inf) -> float:
        # Blanks also stand inside cells, so they separate only when nothing else comes close.
        total, weight = 0.0, 0.9 if separator == " " else 0.95 if separator == "," else 1
        for line in lines:
            cells = split(line, separator)[:40]
            # Commas cut "0,5  1,2" into numbers too, but leave a blank inside one cell.
            if len(cells) > 1 and not any(_TWO_NUMBERS.fullmatch(cell) for cell in cells):
                numeric = sum(len(cell.replace(" ", "")) for cell in cells if kind(cell) in "nu")
                total += (numeric / max(sum(len(cell.replace(" ", "")) for cell in cells), 1)) ** 3
            if total * weight > enough:
                break
        return total * weight

    counts = {own: count for own in _SEPARATORS if (count := sum(own in line for line in lines))}
    if len(counts) < 2:
        return next(iter(counts), "\t")
    # The commonest is scored last, and only until it has won.
    commonest = max(counts, key=counts.__getitem__)
    scores = {own: score(own) for own in counts if own != commonest}
    scores[commonest] = score(commonest, enough=max(scores.values()))
    return max(counts, key=scores.__getitem__)


def read_rows(text: bytes, separator: str, decimal: str | None) -> Rows:
    """Every line as a `Row`, except that long regular stretches of a large file come as `Bulk`."""
    if (
        len(text) > 2 * MAX_CELLS
        and text.count(b"\n") + (separator != " ") * text.count(separator.encode()) > MAX_CELLS
    ):
        raise StudioError(f"it has more than the limit of {MAX_CELLS:,} cells")
    rows: Rows = []
    position, line, cells, reach = 0, 1, 0, _BULK
    template: Row | None = None
    while position < len(text):
        # The last lines are taken one by one, as a footer may be among them.
        end = text.find(b"\n", min(position + reach, len(text) - _BY_LINE)) + 1 if len(text) > LARGE else 0
        columns = (
            _bulk(text, position, end, separator, template, decimal) if template and end > position else None
        )
        if columns:
            rows.append(Bulk(line, columns))
            count, reach = len(columns[0]), min(2 * reach, _BULK)
            cells += count * len(columns)
        else:
            reach = max((end - position) // 4, _BY_LINE) if template else reach
            end = text.find(b"\n", position + _BY_LINE) + 1 or len(text)
            chunk = excerpt(text, position, end).removesuffix("\n")
            found = list(_rows(chunk, line, separator))
            rows += found
            template, count = found[-1], chunk.count("\n") + 1
            cells += count + sum(len(row.cells) for row in found)
        if cells > MAX_CELLS:
            raise StudioError(f"it has more than the limit of {MAX_CELLS:,} cells")
        position, line = end, line + count
    return rows


def _rows(chunk: str, first: int, separator: str) -> Iterator[Row]:
    lines = chunk.split("\n")
    place = 0
    while place < len(lines):
        line, length = lines[place], 1
        if line.count('"') % 2 and re.search(rf'(?:^|{re.escape(separator)})"[^"]*$', line):
            # A quoted cell that holds line breaks.
            closing = next(
                (k for k in range(1, 5) if "".join(lines[place + k : place + k + 1]).count('"') % 2), 0
            )
            line, length = " ".join(lines[place : place + closing + 1]), closing + 1
        if line.count(separator) >= MAX_COLUMNS and len(line.split(separator.strip() or None)) > MAX_COLUMNS:
            raise StudioError(f"line {first + place} has more than the limit of {MAX_COLUMNS:,} columns")
        yield Row(first + place, list(split(line, separator)), line)
        place += length


def _bulk(
    text: bytes, start: int, end: int, separator: str, template: Row, decimal: str | None
) -> list[Array] | None:
    """The columns of lines that all have numbers where `template` has them; None if any line differs."""
    kinds = [kind(cell) for cell in template.cells]
    if "n" not in kinds or "u" in kinds:
        return None
    marks = {decimal_mark(number) for word in template.words if (number := spelled(word))} - {None}
    decimal = decimal or ("," if marks == {","} else ".")
    columns = parse_bulk(text, start, end, separator, decimal, [sort == "t" for sort in kinds])
    padded = any(
        f"{separator} {word}" in template.raw or f"{word} " in template.raw for word in template.words
    )
    if columns and padded:
        return [
            np.array([cell.strip() for cell in own], dtype=object) if is_text(own) else own for own in columns
        ]
    return columns
