"""Writing a Dataset as tidy CSV or as IC-CAP MDM."""

import json
import re
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.names import meaning, si_name, unique
from studio.data.table import FLAG_COLUMN, INFO_COLUMN, Array, flag_names, is_text, rows_by_curve, span
from studio.errors import StudioError
from studio.files import PathLike, write_atomically
from studio.findings import Remark, note

_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]|'*[\t\r]")


def as_spreadsheet_text(text: str) -> str:
    """Text that no spreadsheet takes for a formula. `from_spreadsheet_text` undoes it."""
    return "'" + text if _FORMULA.match(text) else text


def from_spreadsheet_text(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def csv_cell(text: str) -> str:
    """Text as one cell of a CSV file, and never a formula."""
    text = as_spreadsheet_text(text)
    # Semicolons and tabs separate cells in some spreadsheets' idea of CSV.
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', text) else text


def _cells(values: Array) -> list[str]:
    if is_text(values):
        quoted = {text: csv_cell(text) for text in set(values.tolist())}
        return [quoted[text] for text in values.tolist()]
    return [repr(value) if value == value else "" for value in values.tolist()]


def csv_text(data: Dataset) -> str:
    """A plain table in SI: the columns, `curve`, `studio_flags`, and `studio_info`.

    The last holds JSON: the Dataset's description in the first row, and each curve's in its first row.
    """
    contents, about = data.contents, data.description()
    about["sources"] = [source | {"path": None} for source in about["sources"]]
    reserved = ["curve", FLAG_COLUMN, INFO_COLUMN]
    header = unique([*reserved, *map(si_name, contents.columns.values())])[len(reserved) :]
    about["header"] = dict(zip(header, contents.columns, strict=True))
    curves, info = about.pop("curves"), [""] * len(contents.curve)
    for index, rows in rows_by_curve(contents.curve).items():
        record = {"curve": {str(index): curves[str(index)]}} | ({"dataset": about} if rows[0] == 0 else {})
        # With no bare semicolon, a spreadsheet that splits there finds no formula inside.
        info[rows[0]] = csv_cell(json.dumps(record, separators=(",", ":")).replace(";", "\\u003b"))
    flags = {bits: flag_names(bits) for bits in np.unique(contents.flags).tolist()}
    table = [
        *map(_cells, contents.values.values()),
        list(map(str, contents.curve.tolist())),
        [flags[bits] for bits in contents.flags.tolist()],
        info,
    ]
    lines = [",".join(map(csv_cell, [*header, *reserved])), *map(",".join, zip(*table, strict=True))]
    return "\n".join(lines) + "\n"


def write_csv(data: Dataset, path: PathLike, overwrite: bool = False) -> None:
    """Write tidy CSV that `studio.read` reads back the same."""
    text = csv_text(data)
    mark = "" if text.isascii() else "\ufeff"  # Excel needs it to see UTF-8.
    write_atomically(path, mark + text, overwrite)


def write_mdm(data: Dataset, path: PathLike, overwrite: bool = False) -> None:
    """Write IC-CAP MDM. It has no place for text columns, labels or flags."""
    write_atomically(path, mdm_text(data), overwrite)


def mdm_losses(data: Dataset) -> list[Remark]:
    """A note on what an MDM file of these data lacks."""
    lost = [f"'{name}'" for name in data.columns if name not in mdm_names(data)]
    if data.flags.any():
        lost.append(f"the flags of {np.count_nonzero(data.flags)} points")
    if not lost:
        return []
    return [note("not-written", f"MDM has no place for {', '.join(lost)}. CSV keeps everything.")]


def mdm_names(data: Dataset) -> dict[str, str]:
    """Each numeric column's name in MDM: one word, which tells its role."""
    columns = [c for c in data.columns.values() if c.quantity != "text" and span(data.column(c.name)) >= 0]
    words = []
    for column in columns:
        word = re.sub(r"\W+", "_", meaning(column.name).stem, flags=re.ASCII).strip("_") or "x"
        named = meaning(word)
        if (
            column.role
            and column.quantity in ("voltage", "current")
            and (named.role or "anode") != column.role
        ):
            word = f"{'V' if column.quantity == 'voltage' else 'I'}_{column.role}"
        elif column.unit not in ("", "V", "A") or (column.unit and named.quantity != column.quantity):
            word += f"({column.unit})"
        words.append(word)
    return dict(zip((column.name for column in columns), unique(words), strict=True))


def mdm_text(data: Dataset) -> str:
    curves, names, columns = data.curves, mdm_names(data), data.columns
    if not curves or not names:
        raise StudioError(f"{data.name} has no numbers to write.")
    swept = curves[0].swept or next(iter(names))
    if any(curve.swept != curves[0].swept for curve in curves):
        raise StudioError("An MDM file has one swept quantity, and these curves have several. Write CSV.")
    values = {name: data.column(name) for name in names}
    for setting in ("T", "W", "L", "area"):  # Those that differ between curves become stepped inputs.
        if setting not in data.metadata and not data.signal_columns(setting):
            signal = data.signal(setting)
            if signal is not None:
                values[setting], names[setting] = (
                    signal,
                    f"{setting}({ {'T': 'K', 'area': 'm^2'}.get(setting, 'm') })",
                )
    groups = list(rows_by_curve(data.contents.curve).values())
    if any(not np.array_equal(values[swept][rows], values[swept][groups[0]]) for rows in groups):
        raise StudioError(
            f"An MDM file has one list of values of {swept}, and these curves differ in it. Write CSV."
        )
    held = [
        n
        for n in names
        if n != swept and all(len(rows) > 1 and span(values[n][rows]) == 0 for rows in groups)
    ]
    measured = [name for name in names if name != swept and name not in held]

    def declared(name: str) -> str:
        mode = {"voltage": "V", "current": "I"}.get(columns[name].quantity) if name in columns else None
        role = columns[name].role if name in columns else None
        if mode and columns[name].unit in ("V", "A"):
            return f"  {names[name]} {mode} {role[0].upper() if role else 'A'} GROUND DEFAULT"
        return f"  {names[name]} P {names[name]} DEFAULT" if name in (swept, *held) else f"  {names[name]} U"

    def sweep(name: str, order: int, levels: list[float]) -> str:
        limit = " 0" if declared(name).split()[1] in "VI" else ""
        if len(levels) == 1:
            return f"{declared(name)}{limit} CON {levels[0]!r}"
        return f"{declared(name)}{limit} LIST {order} {len(levels)} {' '.join(map(repr, levels))}"

    levels = {name: list(dict.fromkeys(values[name][[rows[0] for rows in groups]].tolist())) for name in held}
    stepped = sorted(
        (n for n in held if len(levels[n]) > 1), key=lambda n: -np.count_nonzero(np.diff(values[n]))
    )
    lines = ["! VERSION = 6.00", "BEGIN_HEADER", " ICCAP_INPUTS"]
    lines.append(sweep(swept, 1, values[swept][groups[0]].tolist()))
    lines += [sweep(name, 2 + stepped.index(name) if name in stepped else 0, levels[name]) for name in held]
    lines += [" ICCAP_OUTPUTS", *(f"{declared(name)} M" for name in measured)]
    lines += [*_mdm_values(data.metadata), "END_HEADER"]
    for rows in groups:
        lines += ["", "BEGIN_DB", *(f" ICCAP_VAR {names[n]} {float(values[n][rows[0]])!r}" for n in held), ""]
        lines.append(" #" + " ".join(names[name] for name in (swept, *measured)))
        block = np.column_stack([values[name][rows] for name in (swept, *measured)])
        lines += ["  " + " ".join(map(repr, row)) for row in block.tolist()]
        lines.append("END_DB")
    return "\n".join(lines) + "\n"


def _mdm_values(metadata: dict[str, Any]) -> list[str]:
    lines = []
    for key, value in metadata.items():
        if key == "T" and isinstance(value, int | float):
            key, value = "TEMP", f"{value - 273.15:.12g}"
            if float(value) >= 200:  # Which a reader might take for kelvin.
                lines.append('  TEMP_UNIT "degC"')
        if isinstance(value, str | int | float) and re.fullmatch(r"[\w.]+", key, re.ASCII):
            lines.append('  {} "{}"'.format(key, re.sub(r'["\s]+', " ", str(value))))
    return [" ICCAP_VALUES", *lines] if lines else []
