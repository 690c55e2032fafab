"""Telling a file's format from its content, and handing it to its reader."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from studio.data.dataset import Dataset
from studio.data.names import meaning
from studio.data.reading.assemble import assemble
from studio.data.reading.formats import keithley, keysight, mdm, plain, programs, sentaurus, tidy, workbook
from studio.data.reading.formats.general import Sheet, read_sheet
from studio.data.reading.formats.text import as_utf8, excerpt, find_separator, read_rows, without_cut_line
from studio.data.reading.options import Options
from studio.data.reading.patterns import apply_values, values_from_name
from studio.data.table import INFO_COLUMN, Table, is_text
from studio.errors import Remedy, StudioError, suggest
from studio.findings import caution, note

_READERS: list[tuple[str, Callable[[Sheet], bool], Callable[[Sheet, Options], list[Table]]]] = [
    ("easyexpert", keysight.is_easyexpert, keysight.read_easyexpert),
    ("hp4155", keysight.is_4155, keysight.read_4155),
    ("kickstart", keithley.is_kickstart, keithley.read_kickstart),
    ("labview", programs.is_labview, programs.read_labview),
    ("qcodes", programs.is_qcodes, programs.read_qcodes),
    ("siglent", programs.is_siglent, programs.read_siglent),
]


def read_any(content: bytes, name: str, path: str | None, options: Options) -> tuple[str, Dataset]:
    """The name of the file's format, and its data."""
    given = (values_from_name(options.pattern, path or name) if options.pattern else {}) | options.metadata
    try:
        with np.errstate(all="ignore"):
            kind, found = (
                _workbook(content, options) if workbook.recognises(content) else _text(content, name, options)
            )
    except StudioError as error:
        raise StudioError(f"Cannot read {name}: {error.cause.rstrip('.')}.", remedy=error.remedy) from None
    if isinstance(found, Dataset):
        options = replace(options, polarity=options.polarity or found.given_polarity)
        if not (given or options.units or options.roles or options.compliance):
            found.given_polarity = options.polarity
            return kind, found
        found = tidy.as_tables(found)
    tables = [table for table in found if len(table) and not all(map(is_text, table.values.values()))]
    if not tables:
        raise StudioError(f"Cannot read {name}: it holds no table of numbers.")
    apply_values(tables, given)
    return kind, assemble(tables, name, options, from_file=kind != "studio")


def _text(content: bytes, name: str, options: Options) -> tuple[str, list[Table] | Dataset]:
    laid_out = options.names or options.decimal or options.separator or options.encoding or options.wide
    if not laid_out and (table := plain.read(content)) is not None:
        return "table", [table]
    text, remarks = as_utf8(content, options.encoding)
    head = excerpt(text, 0, 200_000)
    if not head.strip():
        raise StudioError("it is empty")
    if re.match(r'\s*(?:\{\s*"|\[\s*[\[{]|<[?!a-zA-Z]|%PDF)', head):
        raise StudioError(
            "JSON, XML, HTML and PDF are not read. Save it as CSV, or pass a DataFrame or dict in Python"
        )
    if mdm.recognises(head):
        return "mdm", mdm.read(excerpt(text))
    if sentaurus.recognises(head):
        return "sentaurus", sentaurus.read(excerpt(text))
    if (data := tidy.read(text, name)) is not None:
        return "studio", data
    if programs.is_vimeas(head):
        return "vimeas", programs.read_vimeas(excerpt(text))
    text, cut = without_cut_line(text)
    remarks += cut
    separator = options.separator or find_separator(text)
    kind, tables = _sheet(Sheet("", read_rows(text, separator, options.decimal), separator), options)
    if INFO_COLUMN in head:
        remarks.append(
            caution(
                "edited",
                f"The file was edited, so the roles and metadata in its column {INFO_COLUMN} are not used.",
            )
        )
    for table in tables[:1]:
        table.remarks += remarks
    return "pymeasure" if head.startswith("#Procedure:") else kind, tables


def _sheet(sheet: Sheet, options: Options) -> tuple[str, list[Table]]:
    for kind, recognises, read in _READERS:
        if recognises(sheet):
            return kind, read(sheet, options)
    # The numbered columns of a B2900 are its two channels, even when both are swept.
    channels = any(
        {"Repeat", "VAR2"} <= set(row.words) or "CURR1" in row.words
        for row in replace(sheet, rows=sheet.rows[:3]).text_rows()
    )
    tables = read_sheet(sheet, replace(options, wide=False) if channels else options)
    return (tables and (keysight.mark_b2900(tables) or keithley.mark_2450(tables))) or "table", tables


def _workbook(content: bytes, options: Options) -> tuple[str, list[Table]]:
    sheets = workbook.read_sheets(content)
    names = [sheet.name for sheet in sheets]
    for wanted in options.sheet:
        if wanted not in names:
            raise StudioError(f"it has no sheet '{wanted}'. {suggest(wanted, names)}")
    runs = keithley.settings_of_4200(sheets)
    kind, found = "keithley-4200", {}
    for sheet in sheets:
        if (
            sheet.name not in options.sheet
            if options.sheet
            else runs and sheet.name.lower() in ("calc", "settings")
        ):
            continue
        try:
            kind, tables = (
                (kind, keithley.read_4200(sheet, runs, options)) if runs else _sheet(sheet, options)
            )
        except StudioError as error:
            raise StudioError(f"in the sheet '{sheet.name}', {error.cause}", remedy=error.remedy) from None
        if tables or sheet.text_rows():
            found[sheet.name] = tables
    kept = found if options.sheet else _measurements(found)
    for name, tables in kept.items():
        for table in tables if len(kept) > 1 else ():
            table.label = ", ".join(filter(None, [name, table.label]))
            table.metadata = table.metadata | {"sheet": name}
    tables = [table for own in kept.values() for table in own]
    if tables and (skipped := [name for name in found if name not in kept]):
        tables[0].remarks.append(
            note(
                "sheets-left-out",
                f"Sheets with no curves are left out: {', '.join(skipped)}.",
                remedy=Remedy("Read one", "sheet"),
            )
        )
    return "workbook" if kind == "table" else kind, tables


def _measurements(found: dict[str, list[Table]]) -> dict[str, list[Table]]:
    """The sheets that hold curves, as opposed to notes, settings or a summary."""

    def worth(tables: list[Table]) -> int:
        numeric = [[n for n, values in table.values.items() if not is_text(values)] for table in tables]
        known = any(
            sum(meaning(n).quantity != "other" or n in t.units or n in t.roles for n in names) > 1
            for t, names in zip(tables, numeric, strict=True)
        )
        return 3 if known else 2 if any(len(names) > 1 for names in numeric) else len(tables[:1])

    best = max(map(worth, found.values()), default=0)
    return {name: tables for name, tables in found.items() if tables and worth(tables) == best}
