"""The tidy CSV that studio writes, also after a spreadsheet has sorted it or saved it its own way."""

import csv
import io
import json
import re
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.table import Flag
from studio.data.writing import FLAG_COLUMN, INFO_COLUMN, from_spreadsheet_text
from studio.errors import StudioError

_HEADER_END = re.compile(rf'curve"?([,;\t])"?{FLAG_COLUMN}"?\1"?{INFO_COLUMN}"?$', re.MULTILINE)


def recognises(head: str) -> bool:
    return bool(_HEADER_END.search(head)) and '""dataset"":' in head


def flag_bits(text: str) -> int:
    """The bits that words such as "compliance overflow" name. Any other word makes a row suspect."""
    return sum({Flag.__members__.get(word.upper(), Flag.SUSPECT) for word in text.split()})


def read(text: str, name: str) -> Dataset:
    match = _HEADER_END.search(text)
    assert match is not None
    header, *rows = (row for row in csv.reader(io.StringIO(text), delimiter=match[1]) if any(row))
    stored: dict[str, Any] = {"curves": {}}
    columns = dict(zip(map(from_spreadsheet_text, header), zip(*rows, strict=True), strict=True))
    for cell in filter(None, columns[INFO_COLUMN]):
        record = json.loads(cell)
        stored["curves"] |= record["curve"]
        stored |= record.get("dataset", {})
    text_columns = {c["name"] for own in stored["layouts"] for c in own if c["quantity"] == "text"}
    stored["values"] = [
        [
            column,
            [
                from_spreadsheet_text(c) if column in text_columns else float(c or "nan")
                for c in columns[title]
            ],
        ]
        for title, column in stored["header"].items()
    ]
    stored["curve"] = np.array(columns["curve"], dtype=int)
    stored["flags"] = [flag_bits(cell) for cell in columns[FLAG_COLUMN]]
    return Dataset.from_dict(stored)
