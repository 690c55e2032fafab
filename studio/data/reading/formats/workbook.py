"""Excel workbooks as sheets of rows. Only stored values are read: no formula or macro runs."""

import io
import re
import struct
import zipfile
from collections import deque
from dataclasses import replace
from itertools import pairwise
from typing import IO, Any

from studio.data.reading.formats.cells import Cell
from studio.data.reading.formats.general import Sheet
from studio.data.reading.formats.text import Row, Rows, find_separator, read_rows
from studio.data.table import MAX_BYTES
from studio.errors import StudioError
from studio.findings import Remark, note

MAX_SHEET_CELLS = 20_000_000
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_MOST_MERGES = 2000
_FAR = 50_000  # Rows. A few cells this far below everything else were typed by accident.
_FEW = 10
_WIDEST_WITH_STRAYS = 1000  # Columns
_ROW = re.compile(rb"""<(?:\w+:)?row\s[^>]*?\br=["'](\d{1,9})""")
_PLACE = re.compile(rb"""\b(?:r|ref)\s*=\s*["'](?:[A-Za-z]*\d*:)?([A-Za-z]*)(\d+)["']""")
_DIMENSIONS = re.compile(
    rb"\x00\x02\x0e\x00(.{12})\x00\x00", re.DOTALL
)  # The BIFF8 record of a sheet's extent.


def recognises(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def read_sheets(content: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        remarks: list[Remark] = []
        if content.startswith(_ZIP):
            content = _checked_xlsx(content, remarks)
        else:
            _check_xls(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        if sum(grid.height * grid.width for grid in grids.values()) > MAX_SHEET_CELLS:
            raise _too_many_cells()
        cells = {name: ((grid.start or (0, 0))[0], _unmerged(grid)) for name, grid in grids.items()}
    except (StudioError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust library is not an Exception.
        raise StudioError(
            f"the workbook is damaged or protected by a password ({str(error)[:100]})"
        ) from None
    return [replace(_sheet(name, first, grid), remarks=remarks) for name, (first, grid) in cells.items()]


def _unmerged(sheet: Any) -> list[list[Any]]:
    """The cells, with a merged one's value in each that it covers. A title across the table stays one cell."""
    grid: list[list[Any]] = sheet.to_python()
    top, left = sheet.start or (0, 0)
    for (first_row, first_column), (last_row, last_column) in (sheet.merged_cell_ranges or [])[:_MOST_MERGES]:
        if not (0 <= first_row - top < len(grid) and 0 <= first_column - left < len(grid[0])):
            continue
        row = grid[first_row - top]
        value = row[first_column - left]
        if last_column > first_column and len(set(row[:_MOST_MERGES]) - {""}) < 2:
            continue
        for covered in grid[first_row - top : last_row - top + 1]:
            for place in range(first_column - left, min(last_column - left + 1, len(row))):
                covered[place] = value
    return grid


def _too_many_cells() -> StudioError:
    return StudioError(f"the workbook spans more than the limit of {MAX_SHEET_CELLS:,} cells")


def _checked_xlsx(content: bytes, remarks: list[Remark]) -> bytes:
    """The workbook less its stray rows. One that inflates or has a cell in a far corner is refused unbuilt."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise StudioError(f"the workbook inflates to more than the limit of {MAX_BYTES / 1e6:g} MB")
        if "xl/workbook.xml" not in archive.namelist():
            raise StudioError(
                "it is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx or CSV"
            )
        total, trimmed = 0, {}
        for member in members:
            with archive.open(member) as part:
                rows, columns = _extent(part)
            if (
                rows > _FAR
                and columns <= _WIDEST_WITH_STRAYS
                and (xml := _without_strays(archive.read(member), remarks))
            ):
                trimmed[member.filename] = xml
                rows, columns = _extent(io.BytesIO(xml))
            total += rows * columns
            if total > MAX_SHEET_CELLS:
                raise _too_many_cells()
        if not trimmed:
            return content
        copy = io.BytesIO()
        with zipfile.ZipFile(copy, "w") as written:
            for name in dict.fromkeys(archive.namelist()):
                written.writestr(name, trimmed.get(name) or archive.read(name))
        return copy.getvalue()


def _extent(part: IO[bytes]) -> tuple[int, int]:
    """The last row and column that a sheet mentions. Reading to the end also proves the size that it states."""
    rows = columns = 0
    tail = b""
    while chunk := part.read(1 << 22):
        if b"sheetData" in chunk or rows:
            cells = re.sub(rb"<(?:\w+:)?(?:conditionalF|dataV|mergeC|autoF|ignoredE)[^>]*", b"", tail + chunk)
            places = _PLACE.findall(cells) or [(b"A", b"1")]
            rows = max(rows, *(int(row[:12]) for row in {place[1] for place in places}))
            columns = max(columns, *map(_column_number, {place[0] for place in places}))
        tail = chunk[-64:]
    return rows, columns


def _without_strays(xml: bytes, remarks: list[Remark]) -> bytes | None:
    """A sheet less the few rows that lie far below its table; None if it has none."""
    last = deque(_ROW.finditer(xml), maxlen=_FEW + 1)
    for above, below in pairwise(last):
        end = re.compile(rb"</(?:\w+:)?sheetData>").search(xml, below.start())
        if end and int(below[1]) - int(above[1]) > _FAR:
            text = f"Cells from row {int(below[1]):,} on lie far below the table, and are left out."
            remarks.append(note("lines-left-out", text))
            return (
                re.sub(rb"<(?:\w+:)?dimension [^>]*/>", b"", xml[: below.start()], count=1)
                + xml[end.start() :]
            )
    return None


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper()[:8])))


def _check_xls(content: bytes) -> None:
    """The library reserves memory by the sizes that a file states, and a failure there ends the process."""
    if max(struct.unpack_from("<I", content, offset)[0] for offset in (44, 64, 72)) > len(content) // 128:
        raise ValueError("its header states impossible sizes")
    for match in _DIMENSIONS.finditer(content):
        first, last, left, right = struct.unpack("<IIHH", match[1])
        if not (first <= last <= 65536 and left <= right <= 257):
            raise ValueError("a sheet states an impossible size")


def _cell(value: Any) -> Cell:
    return (
        float(value) if isinstance(value, int | float) and not isinstance(value, bool) else str(value).strip()
    )


def _sheet(name: str, first: int, grid: list[list[Any]]) -> Sheet:
    if (
        grid
        and len(grid[0]) == 1
        and sum(bool(re.search(r"\d[,;\t] ?[-+\d]", str(row[0]))) for row in grid) > len(grid) / 2
    ):
        text = "\n".join(str(row[0]) for row in grid).encode()  # CSV that Excel put into one column
        separator = find_separator(text)
        return Sheet(name, read_rows(text, separator, None), separator)
    rows: Rows = []
    for line, values in enumerate(grid, first + 1):
        cells = [_cell(value) for value in values]
        while cells and cells[-1] == "":
            cells.pop()
        rows.append(Row(line, cells))
    return Sheet(name, rows)
