"""The conditions in the rows of text around a table."""

import re
from dataclasses import replace

import numpy as np

from studio.data.column_units import column_unit
from studio.data.reading.conditions import Condition, find_conditions
from studio.data.reading.formats.cells import kind
from studio.data.reading.formats.text import Row
from studio.data.reading.formats.wide import Found
from studio.data.table import is_text

_GROUPED = re.compile(r"(?<=[=:])\s?[1-9]\d{0,2}(?:,\d{3})+(?![\d,])")
_SPEAKS_OF_TEMPERATURE = re.compile(
    r"\bat \d|^\W*[\d.]+ ?K\W*$|\d ?(?:°|deg) ?C|(?i:\b(?:temp\w*\.?|RT) \(?-?\d)"
)
_LONGEST = 1000  # Cells, and characters, that are searched in a row.


def listed_values(words: list[str]) -> tuple[str, list[str]] | None:
    """The name and the numbers of "Vd, 0.05, 1", "Area, 0.1, Area, 0.4" or "Area, [0.1, 0.4]"."""
    words = [word for word in words[:_LONGEST] if word]
    if len(words) < 2 or kind(words[0]) != "t" or re.search(r"[=:]\s*\S", words[0]):
        return None
    name, *rest = words
    if rest[0].startswith("[") and rest[-1].endswith("]"):
        rest = re.split(r"[,;\s]+", " ".join(rest).strip("[] "))
    numbers = [word for word in rest if word != name]
    if len(numbers) > 2 and kind(numbers[-1]) == "t":  # A unit for all, or a comment
        last = numbers.pop()
        numbers = [f"{number} {last}" for number in numbers] if column_unit(last) else numbers
    return (
        (name.strip("#=: "), numbers) if len(numbers) > 1 and all(kind(n) in "nu" for n in numbers) else None
    )


def conditions_in(row: Row, decimal_comma: bool = False) -> list[Condition]:
    """From "Vd = 0.1 V" in any cell, from the cells "Vd", "0.1", "V", or from a name and a list."""
    words = [word for word in row.words if word]
    if listed := listed_values(words):
        name, numbers = listed
        found = [own for number in numbers for own in find_conditions(f"{name} = {number}")]
        if len(found) != len(numbers):
            return []
        return [replace(found[0], each=tuple(own.value for own in found))]
    paired = len(words) == 2 or (len(words) == 3 and column_unit(words[2]))
    if paired and kind(words[1]) in "nu" and not re.search(r"[=:]\s*\S", words[0]):
        text, bare = f"{words[0].strip('#=: ')} = {' '.join(words[1:])}", False
    else:
        text = " ".join((row.raw or " ; ".join(words)).replace('"', "").split())[:_LONGEST]
        bare = bool(_SPEAKS_OF_TEMPERATURE.search(text))
    if not decimal_comma:  # The table has decimal points, so 10,000 is ten thousand.
        text = _GROUPED.sub(lambda match: match[0].replace(",", ""), text)
    return find_conditions(text, bare)


def rows_beside(columns: list[Found]) -> list[Row]:
    """Settings that are typed next to the first rows of a table: a column of names, and one of values."""
    rows = []
    for place, column in enumerate(columns):
        names = column.parsed.values
        if not is_text(names) or not len(names) or names[-1] or not names[:_LONGEST].any():
            continue
        for neighbour in (*columns[place + 1 : place + 2], *columns[max(place - 1, 0) : place]):
            cells = neighbour.parsed.values
            if cells[-1] == "" if is_text(cells) else np.isnan(cells[-1]):
                pairs = zip(names[:_LONGEST].tolist(), cells.tolist(), strict=False)
                rows += [Row(0, [name, cell]) for name, cell in pairs if name and cell == cell]
                break
    return rows
