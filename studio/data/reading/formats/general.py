"""The general table reader, which every format but MDM builds on."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise, zip_longest

import numpy as np

from studio.data.names import meaning
from studio.data.reading.conditions import Condition, apply_conditions, find_conditions
from studio.data.reading.formats.blocks import Block, find_blocks
from studio.data.reading.formats.cells import Decimals, Parsed, decimal_mark, kind, parse_column, spelled
from studio.data.reading.formats.columns import as_table
from studio.data.reading.formats.headers import Header, with_headers, without_summaries
from studio.data.reading.formats.legends import as_family, with_units_from_prose
from studio.data.reading.formats.settings import conditions_in, rows_beside
from studio.data.reading.formats.siblings import (
    labelled_pairs,
    one_sweep_many_readings,
    sweeps_in_turn,
    without_idle,
)
from studio.data.reading.formats.text import Bulk, Row, Rows
from studio.data.reading.formats.wide import Found, side_by_side, unnamed_pairs
from studio.data.reading.options import Options
from studio.data.table import Table, is_text, join, missing, peak
from studio.errors import Remedy, StudioError
from studio.findings import Remark, note


@dataclass
class Sheet:
    """A text file, or one sheet of a workbook."""

    name: str
    rows: Rows
    separator: str = ""
    remarks: list[Remark] = field(default_factory=list)

    def text_rows(self) -> list[Row]:
        return [row for row in self.rows if isinstance(row, Row) and row.cells]


def read_sheet(sheet: Sheet, options: Options, interpret: bool = True) -> list[Table]:
    """The tables of a sheet. With `interpret`, the text around them is searched for biases and the like."""
    blocks, footer = find_blocks(_upright(sheet))
    decimals = Decimals(options.decimal, _decimal_marks(blocks))
    decimal_comma = options.decimal == "," or "," in decimals.seen

    def conditions_among(rows: list[Row]) -> list[Condition]:
        return [found for row in rows if interpret for found in conditions_in(row, decimal_comma)]

    headed, summaries = without_summaries(with_headers(blocks, sheet.separator))
    inherited = find_conditions(sheet.name, bare=True) if interpret and sheet.name else []
    inherited += conditions_among(summaries + (footer if len(headed) == 1 else []))
    tables: list[Table] = []
    header: Header | None = None
    prose: list[Row] = []
    for block, own in headed:
        header = own or (header if header and block.width <= len(header.names) else None)
        above = own.rest if own else block.above
        conditions = conditions_among(above)
        if not tables:
            inherited += conditions
            prose = above + footer if interpret else []
        columns, remarks = _columns(block, header, sheet.separator, decimals, options)
        conditions += conditions_among(rows_beside(columns))
        if header is None and not options.names and options.wide is not False:
            columns = as_family(columns, prose, remarks)
        columns = with_units_from_prose(columns, prose, remarks)
        title = " ".join(above[-1].words).strip("#%! ") if interpret and len(headed) > 1 and above else ""
        groups = _groups(columns, header is not None or bool(options.names), options, remarks)
        for place, group in enumerate(groups):
            table = as_table(group)
            tag = " ".join(dict.fromkeys(column.tag for column in group if column.tag))
            tagged = find_conditions(tag, bare=True) if tag else []
            apply_conditions(table, inherited + conditions + tagged, place, len(groups))
            told = any(found.named.quantity in ("voltage", "temperature") for found in tagged)
            table.label = ("" if told else tag) or ("" if conditions else title[:80])
            table.remarks += remarks
            if origin := next((column.origin for column in reversed(group) if column.origin), None):
                table.metadata = table.metadata | {"column": origin}
            if block.gaps and header is None and len(columns) > 2:
                table.swept = columns[0].name
            if tables and not conditions and len(group) == len(columns) and _continues(tables[-1], table):
                table = _joined(tables.pop(), table)
            tables.append(table)
    if tables:
        _note_text(tables, blocks, [row for row in footer if len(headed) > 1 or not conditions_among([row])])
        tables[0].remarks += sheet.remarks
        if len(headed) < len(blocks):
            text = "A summary of figures beside the curves is not data, and is left out."
            tables[0].remarks.append(note("lines-left-out", text))
    return tables


def _upright(sheet: Sheet) -> Rows:
    """The rows, turned if each quantity was written along a row."""
    rows = sheet.text_rows() if len(sheet.rows) < 50 else []
    along = all(
        len(row.cells) > max(len(rows), 3) and set(map(kind, row.cells[1:])) <= set("nme") for row in rows
    )
    if len(rows) < 2 or not along or any(meaning(row.words[0]).quantity == "other" for row in rows):
        return sheet.rows
    return [
        Row(rows[0].line, list(cells)) for cells in zip_longest(*(row.cells for row in rows), fillvalue="")
    ]


def _decimal_marks(blocks: list[Block]) -> set[str]:
    marks: set[str] = set()
    for block in blocks[:: len(blocks) // 10 + 1]:
        for row in block.rows[:: max(len(block.rows) // 30, 1)]:
            for cell in row.cells[:50] if isinstance(row, Row) else ():
                # With points alone a number proves no comma, unless it has several.
                if not isinstance(cell, str) or ("." in marks and "," not in cell and cell.count(".") < 2):
                    continue
                if (number := spelled(cell)) and (mark := decimal_mark(number)):
                    marks.add(mark)
    return marks


def _columns(
    block: Block, header: Header | None, separator: str, decimals: Decimals, options: Options
) -> tuple[list[Found], list[Remark]]:
    width = block.width
    names, units, tags = (list(header.names), header.units, header.tags) if header else ([], [], [])
    if (
        header
        and len(names) == width - 1
        and _starts_with_counter(block)
        and meaning(names[0]).quantity != "other"
    ):
        names, units, tags = ["", *names], ["", *units], ["", *tags]  # R and pandas leave the index unnamed.
    if separator in (",", " ") and not options.names:
        _check_widths(block, len(names), separator)
    if len(options.names) > width:
        raise StudioError(f"{len(options.names)} names were given for {width} columns")
    names[: len(options.names)] = options.names
    described = list(zip_longest(names[:width], units[:width], tags[:width], range(width), fillvalue=""))
    pieces: list[list[Parsed]] = [[] for _ in range(width)]
    for bulk, run in groupby(block.rows, key=lambda row: isinstance(row, Bulk)):
        rows = list(run)
        for row in rows if bulk else ():
            assert isinstance(row, Bulk)
            for k, piece in enumerate(pieces):
                piece.append(
                    Parsed(row.columns[k] if k < len(row.columns) else np.full(len(row.columns[0]), np.nan))
                )
        if not bulk:
            lines = [row.line for row in rows]
            cells = list(zip_longest(*(row.cells for row in rows if isinstance(row, Row)), fillvalue=""))
            cells += [("",) * len(rows)] * (width - len(cells))
            for k, (name, unit, _, _) in enumerate(described):
                pieces[k].append(
                    parse_column(str(name) or f"column{k + 1}", cells[k], lines, decimals, str(unit))
                )
    columns = []
    for k, (name, unit, tag, _) in enumerate(described):
        parsed = _one_piece(pieces[k])
        empty = not is_text(parsed.values) and np.isnan(peak(parsed.values))
        if name or not empty:
            columns.append(Found(str(name) or f"column{k + 1}", str(unit), str(tag), parsed))
        elif tag and k + 1 < width and not described[k + 1][2]:
            described[k + 1] = (*described[k + 1][:2], tag, k + 1)
    return columns, [piece.remark for own in pieces for piece in own if piece.remark]


def _one_piece(pieces: list[Parsed]) -> Parsed:
    if len(pieces) == 1:
        return pieces[0]
    flags = join([np.zeros(len(p.values), np.uint8) if p.flags is None else p.flags for p in pieces])
    return Parsed(join([piece.values for piece in pieces]), pieces[0].unit, flags if flags.any() else None)


def _starts_with_counter(block: Block) -> bool:
    firsts = [row.words[0] for row in block.rows[:5] if isinstance(row, Row)]
    return len(firsts) > 2 and any(firsts == [str(start + k) for k in range(len(firsts))] for start in (0, 1))


def _check_widths(block: Block, named: int, separator: str) -> None:
    """A stray comma, or a gap among blanks, moves numbers into the wrong column."""
    rows = [row for row in block.rows if isinstance(row, Row)]
    widths = [len(row.cells) for row in rows]
    counts = Counter(widths)
    usual = named or max(widths[:1], default=0)
    for row, width in zip(rows, widths, strict=True):
        if (
            width > usual
            and separator == ","
            and kind(row.cells[usual]) == "n"
            and _may_be_shifted(row, usual)
        ):
            whole = not any("." in word for word in row.words)
            if whole or counts[width] < len(widths) / 2:
                raise StudioError(
                    f"line {row.line} has {width} cells where {usual} are expected. If commas are both the "
                    "decimal mark and the separator, export the file with semicolons or tabs"
                )
    if separator == " " and len(counts) > 1 and max(widths) > 2:
        longest = rows[widths.index(max(widths))]
        numeric, tapers = "t" not in map(kind, longest.cells), widths == sorted(widths, reverse=True)
        for row in rows[:-1]:
            # Columns that end early on the right leave the others where they were.
            if len(row.cells) < len(longest.cells) and numeric and not (tapers and _aligned(row, longest)):
                raise StudioError(
                    f"line {row.line} has {len(row.cells)} of {len(longest.cells)} values, and blanks do "
                    "not show which are missing. Fill the gaps with NaN, or export with commas or tabs"
                )


def _may_be_shifted(row: Row, usual: int) -> bool:
    """Cells that follow a last column of text are remarks, unless a comma has cut some number in two."""
    cut_number = any(
        re.fullmatch(r"[-+]?\d+,\d+\w*(?:[-+]\d+)?", ",".join(pair)) for pair in pairwise(row.words)
    )
    return cut_number or kind(row.cells[usual - 1]) != "t"


def _aligned(short: Row, full: Row) -> bool:
    """Whether a short row has no wide gap where a value of a full row would stand."""
    gaps = [max(map(len, re.findall(r"\s+", row.raw.rstrip())), default=0) for row in (short, full)]
    return gaps[0] <= 2 * gaps[1] + 1


def _groups(columns: list[Found], named: bool, options: Options, remarks: list[Remark]) -> list[list[Found]]:
    if not columns:
        return []
    if options.wide is False:
        return [columns]
    if not named and unnamed_pairs(columns):
        columns = [replace(column, name=f"column{k % 2 + 1}") for k, column in enumerate(columns)]
    groups = side_by_side(columns, forced=bool(options.wide))
    if len(groups) == 1:
        groups = (
            labelled_pairs(columns) or sweeps_in_turn(columns) or one_sweep_many_readings(columns) or groups
        )
    if len(groups) > 1:
        groups = without_idle(groups)
        kept = {id(column.parsed) for group in groups for column in group}
        dropped = [column for column in columns if id(column.parsed) not in kept]
        if dropped:
            names = ", ".join(f"'{column.name}'" for column in dropped[:8])
            text = f"Left out {len(dropped)} columns that belong to no curve: {names}."
            remedy = Remedy("Keep every column as it stands", "wide", value="false")
            remarks.append(note("columns-left-out", text, remedy=remedy))
    if len(groups) > 1:
        names = ", ".join(f"'{column.name}'" for column in groups[0])
        remarks.append(
            note("side-by-side", f"{len(groups)} curves stood side by side, and are stacked as {names}.")
        )
    return groups


def _continues(before: Table, after: Table) -> bool:
    """Whether a table only carries on the sweep of the one before, past a remark or a page's header."""
    if (
        list(before.values) != list(after.values)
        or before.units != after.units
        or not len(before)
        or not len(after)
    ):
        return False
    numeric = [
        name
        for name, values in before.values.items()
        if not is_text(values) and not is_text(after.values[name])
    ]
    swept = [name for name in numeric if meaning(name).quantity in ("voltage", "frequency")] or numeric[:1]
    seams = [np.diff(np.r_[before.values[name][-2:], after.values[name][:2]]) for name in swept]
    onward = [bool((seam > 0).all() or (seam < 0).all()) for seam in seams]
    return any(onward) and all(on or not seam.any() for on, seam in zip(onward, seams, strict=True))


def _joined(before: Table, after: Table) -> Table:
    assert before.flags is not None and after.flags is not None
    values = {
        name: join([cells, after.values.get(name, missing(cells, len(after)))])
        for name, cells in before.values.items()
    }
    remarks = list(dict.fromkeys(before.remarks + after.remarks))
    return replace(before, values=values, flags=join([before.flags, after.flags]), remarks=remarks)


def _note_text(tables: list[Table], blocks: list[Block], footer: list[Row]) -> None:
    """Say which lines with numbers were left out, and see whether the file calls itself simulated."""
    between = [
        row
        for block in blocks[1:]
        for row in block.above
        if len(row.cells) > 1 and kind(row.cells[-1]) == "n"
    ]
    # Above the data, only a line that starts like a row is worth a word: a count, or a mistyped number.
    mistyped = [row for row in blocks[0].above if _looks_like_data(row)]
    if skipped := mistyped + between + footer:
        tables[0].remarks.append(
            note(
                "lines-left-out",
                f"{len(skipped)} lines among or around the data are not data, and are left out. "
                f"The first is line {skipped[0].line}: '{' '.join(skipped[0].words)[:40]}'.",
            )
        )
    if any(
        re.match(r"\W*simulated\b(?!\W*(?:false|no)\b)", " ".join(row.words), re.IGNORECASE)
        for row in blocks[0].above
    ):
        for table in tables:
            table.metadata = table.metadata | {"simulated": True}


def _looks_like_data(row: Row) -> bool:
    starts_as_number = len(row.cells) > 1 and re.match(r"[-+]?[\dOo]?\.?\d", row.words[0])
    return bool(starts_as_number) and kind(row.cells[-1]) == "n"
