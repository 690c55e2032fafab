"""Telling a file's format from its content."""

import csv
import io

from studio.data.arrays import as_values
from studio.data.assemble import assemble
from studio.data.dataset import Dataset
from studio.data.formats import mdm, tidy
from studio.data.options import Options
from studio.data.table import Table


def read_any(content: bytes, name: str, path: str | None, options: Options) -> tuple[str, Dataset]:
    text = content.decode("utf-8-sig", errors="replace").replace("\r\n", "\n")
    if mdm.recognises(text[:100_000]):
        return "mdm", assemble(mdm.read(text), name, options)
    if tidy.recognises(text[:100_000]):
        return "studio", tidy.read(text, name)
    header, *rows = (row for row in csv.reader(io.StringIO(text)) if row and not row[0].startswith("#"))
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    return "table", assemble([Table(as_values(columns))], name, options)
