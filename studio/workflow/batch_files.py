"""A batch's table as CSV or as a workbook, and the files that a batch is run on."""

import io
import math
import numbers
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from studio.data.writing import csv_cell
from studio.errors import StudioError
from studio.files import PathLike, expand
from studio.workflow.batch_summary import outliers, statistics

_NOT_DATA = {
    ".toml",
    ".md",
    ".py",
    ".png",
    ".svg",
    ".pdf",
    ".html",
    ".jpg",
    ".journal",
    ".sqlite",
    ".ini",
    ".db",
}
_SHEET_ROWS = 1_048_575
_MAKER = "device-studio batch"


def table_kind(path: PathLike) -> str:
    """The format that a file name asks for. Call it early to refuse a bad name before any work."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in ("csv", "xlsx"):
        raise StudioError(f"Cannot write a table to {path}: the name must end in .csv or .xlsx.")
    return kind


def _cell(value: Any) -> float | int | str | None:
    if value is None or value is pd.NA or value != value:
        return None
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        return str(value)
    number = float(value)
    return int(number) if number.is_integer() and abs(number) < 1e15 else number


def _rows(table: pd.DataFrame) -> Iterator[list[float | int | str | None]]:
    yield [str(name) for name in table]
    for row in table.itertuples(index=False):
        yield [_cell(value) for value in row]


def _csv(table: pd.DataFrame) -> bytes:
    def written(cell: Any) -> str:
        if cell is None:
            return ""
        return csv_cell(cell) if isinstance(cell, str) and cell != "-inf" else str(cell)

    text = "".join(",".join(map(written, row)) + "\n" for row in _rows(table))
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")  # Excel needs the mark.


def _workbook(table: pd.DataFrame) -> bytes:
    import xlsxwriter

    if len(table) > _SHEET_ROWS:
        raise StudioError(f"A workbook holds {_SHEET_ROWS} rows, and there are {len(table)}. Write CSV.")
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"constant_memory": True}) as book:
        book.set_properties({"subject": _MAKER})
        bold = book.add_format({"bold": True})
        for title, frame in (("Devices", table), ("Statistics", statistics(table).reset_index())):
            sheet = book.add_worksheet(title)
            sheet.freeze_panes(1, 1)
            sheet.set_column(0, 0, 36)
            sheet.set_column(1, len(frame.columns), 13)
            for i, row in enumerate(_rows(frame)):
                for j, cell in enumerate(row):
                    if isinstance(cell, str):  # `write` would make a formula or a link of it.
                        sheet.write_string(i, j, cell.encode(errors="replace").decode(), None if i else bold)
                    elif cell is not None:
                        sheet.write_number(i, j, cell)
    return content.getvalue()


def with_outliers(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the column `outlier` after `status`."""
    marked = table.drop(columns="outlier", errors="ignore")
    marked.insert(list(marked).index("status") + 1, "outlier", outliers(table))
    return marked


def table_bytes(table: pd.DataFrame, kind: str) -> bytes:
    """A "csv" or "xlsx" file of the table and its outliers. A workbook has the statistics on a second sheet."""
    return (_csv if table_kind(f"table.{kind}") == "csv" else _workbook)(with_outliers(table))


def _is_batch_table(path: Path) -> bool:
    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as book, book.open("docProps/core.xml") as about:
                return _MAKER.encode() in about.read(10_000)
        with path.open("rb") as file:
            return bool(re.match(rb"(\xef\xbb\xbf)?name,.*status,outlier\b", file.readline(1_000_000)))
    except (OSError, KeyError, zipfile.BadZipFile):
        return False


def _in_counting_order(path: Path) -> list[Any]:
    """die2 before die10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", path.as_posix()))]


def find_files(names: Iterable[PathLike], folder: Path = Path()) -> list[Path]:
    """Files, * patterns and whole folders, each file once. Tables of earlier batches are passed over."""
    found: list[Path] = []
    for name in names:
        place = folder / name
        if place.is_dir():
            matches = [
                path
                for path in place.rglob("*")
                if path.is_file()
                and not any(part.startswith((".", "~$")) for part in path.relative_to(place).parts)
            ]
            matches = [path for path in matches if path.suffix.lower() not in _NOT_DATA]
        else:
            matches = [path for path in expand(name, folder) if path.suffix != ".journal"]
        matches = [path for path in matches if not _is_batch_table(path)]
        if not matches and not place.is_file():
            raise StudioError(f"{place} holds no data files.")
        found += sorted(matches, key=_in_counting_order)
    return list(dict.fromkeys(found))
