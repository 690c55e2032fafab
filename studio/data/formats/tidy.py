"""The tidy CSV that studio writes, also after a spreadsheet has sorted it or saved it its own way."""

import csv
import io
import json
import re
from typing import Any

from studio.data.dataset import Dataset
from studio.data.table import Table, rows_by_curve
from studio.data.writing import FLAG_COLUMN, INFO_COLUMN, flag_bits, from_spreadsheet_text
from studio.errors import StudioError

_HEADER_END = re.compile(rf'curve"?([,;\t])"?{FLAG_COLUMN}"?\1"?{INFO_COLUMN}"?\n')


def read(text: str, name: str) -> Dataset | None:
    """The Dataset that was written. None if this is another file, or was edited past its description."""
    match = _HEADER_END.search(text[:1_000_000])
    if not match:
        return None
    try:
        header, *rows = (row for row in csv.reader(io.StringIO(text), delimiter=match[1]) if any(row))
        columns = dict(zip(map(from_spreadsheet_text, header), zip(*rows, strict=True), strict=True))
        stored: dict[str, Any] = {"curves": {}}
        for record in map(json.loads, filter(None, columns[INFO_COLUMN])):
            stored["curves"] |= record["curve"]
            stored |= record.get("dataset", {})
        if len(stored["header"]) != len(header) - 3:
            return None
        labels = {c["name"] for own in stored["layouts"] for c in own if c["quantity"] == "text"}
        stored["values"] = [
            [column, list(map(from_spreadsheet_text if column in labels else _number, columns[title]))]
            for title, column in stored["header"].items()
        ]
        stored["curve"] = list(map(int, columns["curve"]))
        bits = {cell: flag_bits(cell) for cell in set(columns[FLAG_COLUMN])}
        stored["flags"] = [bits[cell] for cell in columns[FLAG_COLUMN]]
    except (csv.Error, ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return None
    if not all(isinstance(note, str) for note in stored.get("notes") or ()):
        raise StudioError(f"the column {INFO_COLUMN} of {name} is damaged")
    return Dataset.from_dict(stored)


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
            notes=list(data.notes),
            label=info.label,
            swept=info.swept,
            flags=contents.flags[rows],
            one_curve=True,
        )
        tables.append(table)
    return tables
