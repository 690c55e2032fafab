"""Excel workbooks as sheets of rows. Only stored values are read: no formula or macro runs."""

import io
import re
import struct
import zipfile
from typing import Any

from studio.data.reading.formats.cells import Cell
from studio.data.reading.formats.general import Sheet
from studio.data.reading.formats.text import Row, Rows, find_separator, read_rows
from studio.data.table import MAX_BYTES
from studio.errors import StudioError

MAX_SHEET_CELLS = 20_000_000
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
_PLACE = re.compile(rb"""\b(?:r|ref)\s*=\s*["'](?:[A-Za-z]*\d*:)?([A-Za-z]*)(\d+)["']""")
_DIMENSIONS = re.compile(
    rb"\x00\x02\x0e\x00(.{12})\x00\x00", re.DOTALL
)  # The BIFF8 record of a sheet's extent.


def recognises(content: bytes) -> bool:
    return content.startswith((_ZIP, _OLE))


def read_sheets(content: bytes) -> list[Sheet]:
    from python_calamine import CalamineWorkbook

    try:
        (_check_xlsx if content.startswith(_ZIP) else _check_xls)(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {name: book.get_sheet_by_name(name) for name in book.sheet_names}
        if sum(grid.height * grid.width for grid in grids.values()) > MAX_SHEET_CELLS:
            raise _too_many_cells()
        cells = {name: ((grid.start or (0, 0))[0], grid.to_python()) for name, grid in grids.items()}
    except (StudioError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust library is not an Exception.
        raise StudioError(
            f"the workbook is damaged or protected by a password ({str(error)[:100]})"
        ) from None
    return [_sheet(name, first, grid) for name, (first, grid) in cells.items()]


def _too_many_cells() -> StudioError:
    return StudioError(f"the workbook spans more than the limit of {MAX_SHEET_CELLS:,} cells")


def _check_xlsx(content: bytes) -> None:
    """Refuse, before anything is built, a workbook that inflates or has one cell in a far corner."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        if sum(member.file_size for member in members) > MAX_BYTES:
            raise StudioError(f"the workbook inflates to more than the limit of {MAX_BYTES / 1e6:g} MB")
        if "xl/workbook.xml" not in archive.namelist():
            raise StudioError(
                "it is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx or CSV"
            )
        total = 0
        for member in members:
            rows = columns = 0
            tail = b""
            with archive.open(member) as part:  # Reading to the end also proves the size that it states.
                while chunk := part.read(1 << 22):
                    if b"sheetData" in chunk or rows:
                        cells = re.sub(
                            rb"<(?:\w+:)?(?:conditionalF|dataV|mergeC|autoF|ignoredE)[^>]*", b"", tail + chunk
                        )
                        places = _PLACE.findall(cells) or [(b"A", b"1")]
                        rows = max(rows, *(int(row[:12]) for row in {place[1] for place in places}))
                        columns = max(columns, *map(_column_number, {place[0] for place in places}))
                    tail = chunk[-64:]
                    if total + rows * columns > MAX_SHEET_CELLS:
                        raise _too_many_cells()
            total += rows * columns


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
