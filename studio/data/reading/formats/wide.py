"""Curves that stand side by side, turned into one table each."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from studio.data.column_units import column_unit
from studio.data.names import CURRENTS, ELECTRICAL, meaning
from studio.data.reading.conditions import BARE_TEMPERATURE, NUMBER
from studio.data.reading.formats.cells import Parsed, kind
from studio.data.table import Array, is_text, peak, span

_STEPPED = re.compile(
    rf"([^=]{{1,40}} = {NUMBER} ?[munµ]?[VA])\s*([^\W\d].*)"
)  # KickStart: "GATE = 2VDRAIN Current"
_NUMBERED = re.compile(r"(.*\S)\s*\((\d+)\)")  # Keithley 4200: "DrainI(2)"
_ASSIGNED = re.compile(rf"[^\W\d_]+(?:_[^\W\d_]{{1,2}})?\s*=\s*{NUMBER}(?:\s?(?:°C|[munµ]?[VAKCm])\b)?")
_AFTER_UNIT = re.compile(r"(.*?[)\]])[ _-]+([^\W_][^()\[\]]*)")  # "Voltage (V)_a_dark"
RESPONSES = (*CURRENTS, "capacitance", "capacitance per area", "spectrum")
_SUFFIXED = re.compile(
    r"(.*?[^\W\d_])[ _.#-]*((?:run|dev|device|sample|die)?[ _]?\d+|(?<=[ _])(?:dark|light|fwd|rev))", re.I
)


@dataclass(frozen=True)
class Found:
    """One column as the sheet has it."""

    name: str
    unit: str
    tag: str
    parsed: Parsed
    origin: str = ""  # Its name in the file, if it was stacked under another.

    @property
    def quantity(self) -> str:
        named = meaning(self.name)
        unit = column_unit(self.parsed.unit or self.unit, named.quantity)
        return "text" if is_text(self.parsed.values) else unit.quantity if unit else named.quantity


def side_by_side(columns: list[Found], forced: bool) -> list[list[Found]]:
    """The columns of each curve; one group if the table is an ordinary one."""
    for renamed in (columns, [_untagged(column) for column in columns], _unnumbered(columns)):
        if groups := _repeats(renamed):
            return groups
    return _against_first(columns, forced) or [columns]


def retag(column: Found, name: str, tag: str) -> Found:
    return replace(column, name=name, tag=f"{column.tag} {tag}".strip())


def _untagged(column: Found) -> Found:
    """Move a condition or a run's number out of the name: "Id (A) @ Vg=2 V" is "Id (A)"."""
    name = column.name[:200]
    if (match := _STEPPED.fullmatch(name)) and meaning(match[2]).quantity != "other" and len(match[2]) > 3:
        return retag(column, match[2], match[1])
    if match := _NUMBERED.fullmatch(name):
        return retag(column, match[1], "")
    for pattern in (_ASSIGNED, BARE_TEMPERATURE):
        if tags := [match[0] for match in pattern.finditer(name)]:
            rest = re.sub(r"[(\[][\s,;@]*[)\]]|@|\bat\b", " ", pattern.sub(" ", name))
            rest = re.sub(r"[ _,]+(?=[ )\]])", "", rest).strip(" _,;-:")
            return retag(column, rest, ", ".join(tags)) if rest else column
    if (match := _AFTER_UNIT.fullmatch(name)) and meaning(match[1]).unit and not column_unit(match[2]):
        return retag(column, match[1], match[2])
    named = meaning(name)
    if named.aside and named.quantity != "other" and named.unit:  # "I (A) (dark)"
        stem = re.split(r"[(\[]", named.stem)[0].strip()
        return retag(column, f"{stem} ({named.unit})", named.aside)
    return column


def _unnumbered(columns: list[Found]) -> list[Found]:
    """V1, I1, V2, I2 are curves if every voltage is swept; else they are an instrument's channels."""
    renamed = []
    for column in columns:
        named = meaning(column.name)
        match = _SUFFIXED.fullmatch(named.stem)
        if match and meaning(match[1]).quantity != "other":
            column = retag(column, f"{match[1]} ({named.unit})" if named.unit else match[1], match[2])
        renamed.append(column)
    voltages = [column for column in renamed if column.quantity == "voltage"]
    sweeps = [column.parsed.values for column in voltages]
    if (
        not sweeps
        or len({column.name for column in voltages}) > 1
        or re.search(r"(?i)smu|\bch", voltages[0].name)
    ):
        return columns
    widest = np.fmax.reduce([span(values) for values in sweeps])
    return renamed if all(is_swept(values, widest) for values in sweeps) else columns


def is_swept(values: Array, widest: float) -> bool:
    """Whether a voltage moves at most of its points, over a good part of the widest sweep beside it."""
    moves = np.count_nonzero(np.abs(np.diff(values)) > 1e-4 * widest)
    return bool(span(values) > 0.2 * widest and moves > 0.4 * np.isfinite(values).sum())


def _repeats(columns: list[Found]) -> list[list[Found]] | None:
    """Groups by repeated names. Columns that occur once, such as a common voltage, go to every group."""
    stems = [(meaning(column.name).stem, column.quantity) for column in columns]
    counts = Counter(stem for stem in stems if stem[1] != "text" and stem[0])
    # A time or a status may stand twice in each group, so the readings say how many groups there are.
    readings = [own for stem, own in counts.items() if stem[1] in (*ELECTRICAL, *RESPONSES)]
    count = max(readings or counts.values(), default=0)
    repeated = {stem for stem, own in counts.items() if own == count}
    if count < 2 or not (len(repeated) > 1 or next(iter(repeated))[1] in RESPONSES):
        return None
    if (
        len(repeated) == 1
        and len({(c.name, c.unit) for c, s in zip(columns, stems, strict=True) if s in repeated}) > 1
    ):
        return None  # One current, in two units.
    totals, seen = Counter(stems), Counter[tuple[str, str]]()
    groups: list[list[Found]] = [[] for _ in range(count)]
    for column, stem in zip(columns, stems, strict=True):
        if totals[stem] % count == 0:
            groups[seen[stem] * count // totals[stem]].append(column)
            seen[stem] += 1
        elif totals[stem] == 1:
            for group in groups:
                group.append(replace(column, tag=""))
        else:
            groups[max(max(seen[own] for own in repeated) - 1, 0)].append(column)
    return groups


def corner(name: str) -> tuple[str, str]:
    """The quantities down and across a matrix, if its corner names both as "Vd\\Vg"; else `name` and ""."""
    down, _, across = (part.strip() for part in name.partition("\\"))
    return (down, across) if meaning(across).quantity in ("voltage", "temperature") else (name, "")


def _against_first(columns: list[Found], forced: bool) -> list[list[Found]] | None:
    """One swept column, then a column a curve, each headed by its condition or its name alone."""
    first, *others = columns
    swept, stepped = corner(first.name)
    first = replace(first, name=swept)
    if len(others) < 2 or any(column.quantity == "text" for column in columns):
        return None
    units = {column.parsed.unit or column.unit or meaning(column.name).unit for column in others}
    conditions = all(
        kind(c.name) in "nu" or _ASSIGNED.fullmatch(c.name) or BARE_TEMPERATURE.fullmatch(c.name)
        for c in others
    )
    spectra = first.quantity == "frequency" and all(column.quantity == "spectrum" for column in others)
    spectra &= len({column_unit(unit) and column_unit(unit).symbol for unit in units}) == 1  # type: ignore[union-attr]
    if not (
        forced
        or spectra
        or (conditions and (first.quantity in ("voltage", "frequency", "time") or first.name == "column1"))
    ):
        return None
    if stepped:
        others = [replace(column, name=f"{stepped} = {column.name}") for column in others]
    name = {"voltage": "I", "frequency": "S"}.get(first.quantity, "y")
    return [
        [
            replace(first, tag=""),
            replace(
                retag(c, name, c.name if conditions else meaning(c.name).stem),
                unit=c.unit or ("" if conditions else meaning(c.name).unit),
            ),
        ]
        for c in others
    ]


def unnamed_pairs(columns: list[Found]) -> bool:
    """Whether a table with no header is x, y, x, y: every other column starts the same sweep."""
    if len(columns) < 4 or len(columns) % 2 or any(column.quantity == "text" for column in columns):
        return False
    starts = [column.parsed.values[:3] for column in columns[::2]]
    return span(starts[0]) > 0 and all(peak(start - starts[0]) <= 0.01 * span(starts[0]) for start in starts)
