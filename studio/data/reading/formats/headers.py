"""Finding the names, units and per-column remarks in the text above a block of data."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate

from studio.data.column_units import column_unit
from studio.data.names import meaning
from studio.data.reading.formats.blocks import Block
from studio.data.reading.formats.cells import kind
from studio.data.reading.formats.legends import numbered_names
from studio.data.reading.formats.settings import listed_values
from studio.data.reading.formats.text import Row
from studio.data.reading.formats.wide import corner
from studio.devices.table import terminal_names

_NO_UNIT = re.compile(r"[\[(]?(?:|-+|1|#|%|a\.? ?u\.?|arb.*|none|n/a|units?:?)[\])]?", re.IGNORECASE)
_SETTING = re.compile(r"[^=:]{1,40}[=:]\s*\S.*|.*[=:]")
_FIGURE = re.compile(r"[VU]_?oc|[IJ]_?sc|FF|fill factor|PCE|eff", re.IGNORECASE)
_TEMPERATURE_TAG = re.compile(r"^temp(?:erature|\.)? +(-?\d[\d.]*(?: ?°?[CK])?)$", re.IGNORECASE)
_SHORTEST_CURVE = 3  # Rows
_SURE = 2.5  # The score of a row that names nearly every column.
_NAME_OF = {"voltage": "V", "current": "I", "current density": "J", "time": "t", "frequency": "f"}


@dataclass
class Header:
    names: list[str]
    units: list[str]
    tags: list[str]  # Remarks over single columns, such as "250 K".
    rest: list[Row] = field(default_factory=list)  # The rows that are none of these.


Headed = tuple[Block, Header | None]


def _matrix_header(block: Block) -> Header | None:
    """A first row of numbers with an empty corner holds the steps, not a point."""
    top = block.rows[0]
    below = [row for row in block.rows[1:4] if isinstance(row, Row) and row.cells[0] != ""]
    if (
        not isinstance(top, Row)
        or top.cells[0] != ""
        or "" in top.cells[1:]
        or len(below) < 3
        or len(top.cells) < 3
    ):
        return None
    del block.rows[0]
    return Header(top.words, [], [], block.above)


def with_headers(blocks: list[Block], separator: str) -> list[Headed]:
    """A remark amid a table is not a new header, unless it names something or repeats the first."""
    found: list[Headed] = []
    first: Header | None = None
    for block in blocks:
        header = find_header(block.above, block.width, separator)
        header = header or (None if first else _matrix_header(block))
        if header and first and header.names != first.names:
            numbers = any(kind(name) in "nu" for name in header.names)
            known = any(meaning(name).quantity != "other" for name in header.names)
            if numbers or (not known and block.width <= len(first.names)):
                header = None
        elif header and first and not any(header.units):
            header.units = first.units
        first = header or first
        found.append((block, header))
    return found


def without_summaries(headed: list[Headed]) -> tuple[list[Headed], list[Row]]:
    """The blocks that hold curves, and the others as rows of settings, since a summary may give the area."""
    curves = [header and header.names for block, header in headed if len(block.rows) > _SHORTEST_CURVE]

    def is_summary(block: Block, header: Header | None) -> bool:
        if header is None:
            return False
        figures = sum(bool(_FIGURE.match(name)) for name in header.names)
        return figures > 1 or (len(block.rows) == 1 and header.names not in curves)

    kept = [pair for pair in headed if not is_summary(*pair)] if curves and len(headed) > 1 else headed
    if len(kept) in (0, len(headed)):
        return headed, []
    settings = []
    for block, header in headed:
        if header and is_summary(block, header):
            settings += header.rest
            rows = [row for row in block.rows if isinstance(row, Row)]
            for cells in zip(header.names, *(row.cells for row in rows), strict=False):
                settings.append(Row(rows[0].line, list(cells)))
    return kept, settings


def find_header(above: list[Row], width: int, separator: str) -> Header | None:
    """The header among the last rows of text, if there is one."""
    near = [(row, _cells(row, width, separator)) for row in above[-8:]]
    near = [
        (row, cells) for row, cells in near if any(cells) and not re.fullmatch(r"[-=_*+ ]+", "".join(cells))
    ]
    scores = [_score(cells, width) for _, cells in near]
    if max(scores, default=0) < _SURE and (names := numbered_names(above, width)):
        return Header(names, [""] * width, [""] * width, above)
    if not near or max(scores) <= 0:
        return None
    units = [k for k, (_, cells) in enumerate(near) if _is_units(cells)]
    if units and not any(score > 0 for score in scores[max(units[-1] - 3, 0) : units[-1]]):
        # With no names above them, C, S, W and J are names, and not coulombs, siemens, watts and joules.
        units = units[:-1] if set(near[units[-1]][1]) & set("CSWJFK") else units
    named = [k for k, score in enumerate(scores) if score > 0 and k not in units[-1:]]
    if units and not any(0 < units[-1] - k <= 3 for k in named) and not any(k > units[-1] for k in named):
        row, cells = near[units[-1]]  # "V, mA" alone
        names = [_named_by_unit(cell) for cell in cells]
        return Header(names, cells, [""] * len(cells), [other for other in above if other is not row])
    place = max(named, key=lambda k: (scores[k] - 0.15 * (len(near) - k), k))
    names = near[place][1]
    size = max(width, len(names))
    header, used = Header(names, [""] * size, [""] * size), [near[place][0]]
    for k, (row, cells) in enumerate(near):
        if k in units and k > place and not any(header.units):
            header.units = ["" if _NO_UNIT.fullmatch(cell) else cell for cell in cells] + [""] * size
        elif k == place - 1 and (joined := _with_terminals(cells, names)):
            header.names = joined
        elif _lists_a_condition(cells):
            continue
        elif k != place and k >= place - 2 and _is_tags(cells, names, below=k > place):
            cells = [_TEMPERATURE_TAG.sub(r"T = \1", cell) for cell in cells]
            header.tags = [
                f"{tag} {cell}".strip() for tag, cell in zip(header.tags, cells + [""] * size, strict=False)
            ]
        else:
            continue
        used.append(row)
    header.rest = [row for row in above if not any(row is other for other in used)]
    return header


def _lists_a_condition(cells: list[str]) -> bool:
    listed = listed_values(cells)
    return listed is not None and meaning(listed[0]).quantity != "other"


def _with_terminals(cells: list[str], names: list[str]) -> list[str] | None:
    """Names written in two rows: "Gate" over "Voltage". A merged cell covers the blanks to its right."""
    terminals = [cell for cell in cells if cell]
    if (
        len(terminals) < 2
        or len(cells) > len(names)
        or not all(cell.lower() in terminal_names() for cell in terminals)
    ):
        return None
    filled: Iterable[str] = accumulate(cells + [""] * len(names), lambda last, cell: cell or last)
    return [f"{terminal} {name}".strip() for terminal, name in zip(filled, names, strict=False)]


def _rejoined(cells: list[str], separator: str) -> list[str]:
    """Names that were cut in two: at the comma of "beta(1,1)", or before the channel in "VF -Ch1"."""
    if separator == " ":
        return [cell for cell in cells if not re.fullmatch(r"-Ch\d", cell)]
    joined: list[str] = []
    for cell in cells:
        if joined and joined[-1].count("(") > joined[-1].count(")") and cell.count(")") > cell.count("("):
            joined[-1] += separator + cell
        else:
            joined.append(cell)
    return joined


def _named_by_unit(cell: str) -> str:
    unit = column_unit(cell)
    if not unit or unit.quantity not in _NAME_OF or meaning(cell).quantity == unit.quantity:
        return cell
    return f"{_NAME_OF[unit.quantity]} ({cell.strip('[]()')})"


def _cells(row: Row, width: int, separator: str) -> list[str]:
    """A row's cells as names, cut so that they match the data if there is a way."""
    cells = [re.sub(r"^Unnamed: \d+$", "", " ".join(word.split())) for word in row.words]  # pandas' index
    if len(cells) > width:
        cells = _rejoined(cells, separator)
    if cells and not re.fullmatch(r"[#%]", cells[0]):
        cells[0] = re.sub(r"^(?:[#%!]+|//)\s*", "", cells[0])
    if len(cells) == width and (separator != " " or not any(cell[:1] in "([#" for cell in cells)):
        return cells
    filled = [cell for cell in cells if cell]
    if len(filled) == width < len(cells) and cells[0] and separator != " ":
        return filled
    if separator == "\t" and 1 < len(cells) < width:  # Blanks that were typed in place of a tab
        parts = re.split(r"\s*\t\s*| {2,}", row.raw.strip("#%! \t"))
        if len(parts) == width and meaning(parts[0]).quantity != "other":
            return parts
    if separator != " " and len(cells) > 1:
        return cells[1:] if cells[0] in ("#", "%") and len(cells) == width + 1 else cells
    line = re.sub(r"^\s*(?:[#%!]+|//|Data:|Columns:)", "", re.sub(" {3,}", "  ", row.raw)).strip()
    for pattern in (r"\s*\t\s*|\s{2,}", r"\s+(?![\s(\[/])(?<!/ )", r"(?<=[)\]])\s+", r"\s*[,;]\s*", r"\s+"):
        parts = [part.strip('"') for part in re.split(pattern, line[:100_000])]
        if len(parts) == width and (
            separator == " " or any(meaning(part).quantity != "other" for part in parts)
        ):
            return parts
    known = _is_units(filled) or all(meaning(cell).quantity != "other" for cell in filled)
    return [line] if separator == " " and not known else cells


def _is_units(cells: list[str]) -> bool:
    known = sum(bool(column_unit(cell)) or cell.strip("[]()") in ("C", "°C") for cell in cells)
    other = sum(not column_unit(cell) and not _NO_UNIT.fullmatch(cell) for cell in cells)
    bracketed = all(cell[:1] in "([" for cell in cells)
    names = any(not column_unit(cell) and meaning(cell).quantity != "other" for cell in cells)
    return not names and (bracketed or (known > 0 and other < known + (len(cells) > 2)))


def _score(cells: list[str], width: int) -> float:
    """How much a row looks like the names of `width` columns; 0 or less if not at all."""
    filled = [cell for cell in cells if cell]
    known = sum(meaning(cell).quantity != "other" and not _SETTING.fullmatch(cell) for cell in filled)
    if len(filled) < min(width, 2) and not (known and len(cells) == width):
        return 0
    numbers = sum(kind(cell) in "nu" for cell in filled)
    if "=" in filled or _SETTING.fullmatch(filled[0]) or (numbers and len(filled) < width - 1):
        return 0
    if (
        numbers
        and meaning(corner(filled[0])[0]).quantity not in ("voltage", "frequency", "time")
        and numbers >= len(filled) - 1
    ):
        return 0
    if numbers and width == 2:
        return 0
    fits = min(len(filled), width) / max(len(filled), width)
    return fits + 2 * known / len(filled) - 0.5 * numbers / len(filled) if known or fits >= 0.5 else 0


def _is_tags(cells: list[str], names: list[str], below: bool) -> bool:
    """Remarks stand over single columns. A title or a setting starts at the left and covers few."""
    filled = sum(map(bool, cells))
    repeats = len(set(names)) < len(names)
    return (
        filled >= 2
        and len(names) / 2 <= len(cells) + 1 <= len(names) + 1
        and (repeats or (below and len(cells) > 2))
    )
