"""The tidy CSV that studio writes, also after a spreadsheet has sorted it or saved it its own way."""

import csv
import io
import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.reading.formats.bulk import LARGE, parse_bulk
from studio.data.reading.formats.text import excerpt
from studio.data.table import FLAG_COLUMN, INFO_COLUMN, Array, Table, flag_bits, is_text, rows_by_curve
from studio.data.writing import from_spreadsheet_text
from studio.errors import StudioError

_HEADER_END = re.compile(rf'curve"?([,;\t])"?{FLAG_COLUMN}"?\1"?{INFO_COLUMN}"?\r?\n'.encode())


def read(text: bytes, name: str) -> Dataset | None:
    """The Dataset that was written. None if this is another file, or was edited past its description."""
    match = _HEADER_END.search(text[:1_000_000])
    if not match:
        return None
    try:
        columns = _columns(text, match.end(), match[1].decode())
        stored: dict[str, Any] = {"curves": {}}
        for record in map(json.loads, columns[INFO_COLUMN][columns[INFO_COLUMN] != ""]):
            stored["curves"] |= record["curve"]
            stored |= record.get("dataset", {})
        if len(stored["header"]) != len(columns) - 3:
            return None
        labels = _labels(stored)
        stored["values"] = [
            [column, _each(from_spreadsheet_text if title in labels else _number, columns[title])]
            for title, column in stored["header"].items()
        ]
        stored["curve"], stored["flags"] = (
            _each(int, columns["curve"]),
            _each(flag_bits, columns[FLAG_COLUMN]),
        )
    except (csv.Error, ValueError, KeyError, TypeError, AttributeError, StopIteration, RecursionError):
        return None
    if not all(isinstance(sentence, str) for sentence in stored.get("notes") or ()):
        raise StudioError(f"the column {INFO_COLUMN} of {name} is damaged")
    return Dataset.from_dict(stored)


def _labels(description: dict[str, Any]) -> set[str]:
    """The titles of the columns that hold text."""
    names = {c["name"] for own in description["layouts"] for c in own if c["quantity"] == "text"}
    return {title for title, name in description["header"].items() if name in names}


def _columns(text: bytes, body: int, separator: str) -> dict[str, Array]:
    head = csv.reader(io.StringIO(excerpt(text, 0, body + 1_000_000)), delimiter=separator)
    header, first = list(map(from_spreadsheet_text, next(head))), next(head)
    columns = None
    if len(text) > LARGE and '"dataset":' in first[-1]:
        labels = {*_labels(json.loads(first[-1])["dataset"]), FLAG_COLUMN, INFO_COLUMN}
        columns = parse_bulk(text, body, len(text), separator, ".", [title in labels for title in header])
    if columns is None:
        rows = (row for row in csv.reader(io.StringIO(excerpt(text, body)), delimiter=separator) if any(row))
        columns = [np.array(cells, dtype=object) for cells in zip(*rows, strict=True)]
    return dict(zip(header, columns, strict=True))


def _each(convert: Callable[[str], Any], cells: Array) -> Any:
    """Cells converted, each distinct one once; numbers that are parsed already stay."""
    if not is_text(cells):
        return cells
    converted = {cell: convert(cell) for cell in set(cells.tolist())}
    if all(cell == value for cell, value in converted.items()):
        return cells
    return list(map(converted.__getitem__, cells.tolist()))


def _number(cell: str) -> float:
    return float(cell.replace(",", ".") or "nan")


def as_tables(data: Dataset) -> list[Table]:
    """A table a curve, so that the options of reading can be applied afresh."""
    contents, tables = data.contents, []
    for index, rows in rows_by_curve(contents.curve).items():
        info = contents.info[index]
        columns = contents.layouts[info.layout].values()
        table = Table(
            {column.name: contents.values[column.name][rows] for column in columns},
            {column.name: column.unit for column in columns if column.stated},
            {
                column.name: f"{column.role} {column.quantity}"
                for column in columns
                if column.role and column.quantity in ("voltage", "current")
            },
            metadata=data.metadata | info.metadata,
            remarks=list(data.remarks),
            label=info.label,
            swept=info.swept,
            flags=contents.flags[rows],
            one_curve=True,
        )
        tables.append(table)
    return tables
