"""What the prose around a table says of its columns: their names, their units, and the bias of each."""

import re
from dataclasses import replace

import numpy as np

from studio.data.column_units import column_unit
from studio.data.names import CURRENTS, meaning
from studio.data.reading.conditions import find_conditions
from studio.data.reading.formats.cells import kind, lone_number
from studio.data.reading.formats.steps import levels_between
from studio.data.reading.formats.text import Row
from studio.data.reading.formats.wide import Found
from studio.data.remedies import give_names
from studio.data.table import Array, is_text, peak, span
from studio.findings import Remark, caution, note

_LONGEST_LINE = 300  # Characters that are searched; a legend is short.
_COLUMN = r"(?:column|col\.?|spalte|colonne|columna|label)"
_NUMBERED = re.compile(
    rf"(?:\b{_COLUMN} ?#?(\d+)|\b(\d+)\. ?{_COLUMN}) ?[:=)-] ?([^,;]+)|^\W*(\d+) ?[:.)] ([^\W\d][^,;]*)$",
    re.I,
)
_FIRST_COLUMN = re.compile(
    rf"(?:first {_COLUMN}|{_COLUMN} ?1|1\. ?{_COLUMN})\W+(?:is )?(\w+(?: voltage)?)", re.I
)
_TRANSISTOR = re.compile(r"\b(?:[VU]_?gs?|gate)", re.IGNORECASE)
_IN_UNIT = re.compile(r"\b(?:in|en) ([^\s,;]+?)\.?(?=$|[\s,;])|[(\[]([^()\[\]]+)[)\]]\W*$")
_SETS_A_NUMBER = re.compile(r"[=:] ?[-+.\d]")
_OFF = 0.01  # Of the greatest current: a transistor below this is off.
_OFF_SHARE = 0.15  # A sweep that is off for this much of its length is the gate's.


def _line(row: Row) -> str:
    return " ".join(" ".join(row.words)[:_LONGEST_LINE].split())


def numbered_names(above: list[Row], width: int) -> list[str]:
    """The names in lines such as "Column 2: current (mA)", if every column has one."""
    names = {}
    for row in above[-3 * width - 20 :]:
        for match in _NUMBERED.finditer(_line(row)):
            names[int(match[1] or match[2] or match[4])] = (match[3] or match[5]).strip()
    found = [names.get(place + 1, "") for place in range(width)]
    return found if all(found) and meaning(found[0]).quantity != "other" else []


def _stated_units(row: Row) -> list[re.Match[str]]:
    clauses = [clause for clause in re.split(r"[,;]| and ", _line(row)) if not _SETS_A_NUMBER.search(clause)]
    return [match for clause in clauses if (match := _IN_UNIT.search(clause))]


def may_state_a_unit(row: Row) -> bool:
    return bool(_stated_units(row))


def with_units_from_prose(columns: list[Found], prose: list[Row], remarks: list[Remark]) -> list[Found]:
    """Units from "All currents in mA" or "Id = drain current (uA)", for columns that state none."""
    columns = list(columns)
    for row in prose[-100:]:
        for match in _stated_units(row):
            for place, column in enumerate(columns):
                unit = _unit_for(column, match.string[: match.start()], match)
                if unit:
                    columns[place] = replace(column, unit=unit)
                    text = f"'{column.name}' is in {unit}, as line {row.line} says."
                    remarks.append(note("unit-from-text", text, column.name))
    return columns


def _unit_for(column: Found, subject: str, match: re.Match[str]) -> str:
    named, written = meaning(column.name), match[1] or match[2]
    unit = column_unit(written, named.quantity)
    if not unit or column.unit or column.parsed.unit or named.unit or column.quantity == "text":
        return ""
    subject = subject.strip("#%!/* ").removeprefix("Units:").strip()
    agrees = named.quantity in (unit.quantity, "other") or {named.quantity, unit.quantity} <= set(CURRENTS)
    by_name = re.fullmatch(rf"{re.escape(column.name)}(?: ?[=:–-].*| is\b.*| ?)", subject, re.IGNORECASE)
    spoken = re.search(rf"(\w*) ?\b{named.quantity}s?(?: (?:values|are|is|given|measured))*$", subject, re.I)
    of_another = "=" in subject or (spoken and meaning(f"V {spoken[1]}").role not in (None, named.role))
    by_quantity = match[1] and spoken and not of_another
    return written if agrees and (by_name or by_quantity) else ""


def as_family(columns: list[Found], above: list[Row], remarks: list[Remark]) -> list[Found]:
    """Name a table with no header, if the text speaks of a gate and lists a bias for each later column."""
    prose = " ".join(map(_line, above[-100:]))
    if len(columns) < 3 or not _TRANSISTOR.search(prose) or any(is_text(c.parsed.values) for c in columns):
        return columns
    levels = _levels(above[-100:], len(columns) - 1)
    first = _FIRST_COLUMN.search(prose)
    stated = meaning(first[1]).role if first else None
    swept = (
        _swept_terminal(columns[0].parsed.values, [column.parsed.values for column in columns[1:]]) or stated
    )
    if not levels or swept not in ("gate", "drain"):
        return columns
    sweep, step = ("Vg", "Vd") if swept == "gate" else ("Vd", "Vg")
    text = (
        f"The first column is taken as {sweep}, and the others as drain currents in A at each listed {step}."
    )
    remedy = give_names("If that is wrong, name the columns")
    if stated in (swept, None):
        remarks.append(note("roles-guessed", text, remedy=remedy))
    else:
        text += f" The header calls the sweep the {stated}'s, but the curves have the {swept}'s shape."
        remarks.append(caution("terminals-swapped", text, remedy=remedy))
    currents = [
        replace(column, name="Id", tag=f"{step} = {level:.6g} V")
        for column, level in zip(columns[1:], levels, strict=True)
    ]
    return [replace(columns[0], name=sweep), *currents]


def _levels(above: list[Row], count: int) -> list[float]:
    """A line of `count` numbers, or else a start, stop and step that give as many."""
    for row in reversed(above):
        if len(row.cells) == count and all(kind(cell) == "n" for cell in row.cells):
            return [lone_number(cell) or 0.0 for cell in row.cells]
    settings = {found.name.lower(): found.value for row in above for found in find_conditions(_line(row))}
    for key, start in settings.items():
        stem = key.removesuffix("start")
        levels = levels_between(start, settings.get(stem + "stop"), settings.get(stem + "step"))
        if stem != key and len(levels) == count:
            return levels
    return []


def _swept_terminal(voltage: Array, currents: list[Array]) -> str | None:
    """A gate sweep is off for a while, or conducts at 0 V. A drain sweep conducts everywhere but there."""
    size = np.abs(max(currents, key=peak))
    off = size < _OFF * peak(size)
    nearest = int(np.argmin(np.abs(np.nan_to_num(voltage, nan=np.inf))))
    if abs(voltage[nearest]) > 0.01 * span(voltage):
        return None
    if off.mean() > _OFF_SHARE + 1 / len(off) or size[nearest] > 10 * _OFF * peak(size):
        return "gate"
    saturates = any(peak(own[np.abs(voltage) < peak(voltage) / 2]) > 0.6 * peak(own) for own in currents)
    return "drain" if saturates else None
