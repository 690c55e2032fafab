"""Files of measurement programs: LabVIEW, QCoDeS, Siglent's analysers, and `vimeas` of the PIN/NIP report."""

import re
from dataclasses import replace

import numpy as np

from studio.data.column_units import column_unit
from studio.data.names import meaning
from studio.data.reading.formats.cells import kind, lone_number
from studio.data.reading.formats.general import Sheet, read_sheet
from studio.data.reading.formats.text import Row, Rows
from studio.data.reading.options import Options
from studio.data.remedies import give_role, give_unit
from studio.data.table import Table, is_text
from studio.errors import StudioError
from studio.findings import caution, note

_END_OF_SWEEP, _END_OF_STRESS = 1001.0, 1002.0
_MARKER = re.compile(r"(?<![\d.])(1001(?:\.0*)?|1\.0010*[eE]\+0*3)[\s,;]+\1(?![\d.])")


def _first(row: object) -> str:
    return row.words[0] if isinstance(row, Row) and row.cells else ""


def is_labview(sheet: Sheet) -> bool:
    return any(_first(row).startswith("LabVIEW Measurement") for row in sheet.rows[:5])


def read_labview(sheet: Sheet, options: Options) -> list[Table]:
    """Segments, each a header of channels and then rows. A program in a loop writes a segment a point."""
    rows: Rows = []
    channels: dict[str, list[str]] = {}
    names: list[str] = []
    for row in sheet.rows:
        key = _first(row)
        if not isinstance(row, Row) or (row.cells and kind(key) != "t"):
            rows.append(row)
        elif key == "X_Value" and (
            row.words != names or lone_number("".join(channels.get("Samples", [])[1:2])) != 1
        ):
            names = row.words
            labels = channels.get("Y_Unit_Label", [])
            units = ["", *(label if column_unit(label) else "" for label in labels[1:])]
            units[0] = "s" if channels.get("X_Dimension", [])[1:2] == ["Time"] and any(units) else ""
            rows += [row, Row(row.line, list(units))] if any(units) else [row]
        elif key:
            channels[key] = row.words
    tables = read_sheet(replace(sheet, rows=rows), options, interpret=False)
    step = lone_number("".join(channels.get("Delta_X", [])[1:2]))
    for table in tables:
        x = table.values.get("X_Value")
        if x is not None and step and not is_text(x) and np.isnan(x).all():
            table.values["X_Value"] = step * np.arange(len(x))
    return tables


def is_qcodes(sheet: Sheet) -> bool:
    head = sheet.rows[:3]
    return (
        len(head) == 3
        and all(_first(row).startswith("#") for row in head)
        and isinstance(head[2], Row)
        and bool(re.fullmatch(r"#[\s\d]+", " ".join(head[2].words)))
    )


def read_qcodes(sheet: Sheet, options: Options) -> list[Table]:
    """Names, labels and the shape of the loop, whose set values come first, outermost first."""
    names, labels, shape = (
        [w for word in row.words if (w := word.strip('# "'))] for row in sheet.text_rows()[:3]
    )
    rows: Rows = [Row(1, list(names)), *sheet.rows[3:]]
    tables = read_sheet(replace(sheet, rows=rows), replace(options, wide=False), interpret=False)
    for table in tables:
        for name, label in zip(names, labels, strict=False):
            named = meaning(label)
            if name in table.values and named.unit:
                table.units[name] = named.unit
            if (
                name in table.values
                and named.quantity in ("voltage", "current")
                and meaning(name).quantity == "other"
            ):
                table.roles[name] = f"{named.role or ''} {named.quantity}"
        swept = "".join(names[len(shape) - 1 : len(shape)])
        table.swept = swept if swept in table.values else None
        if not table.units:
            table.remarks.append(
                caution(
                    "no-unit",
                    "The file states no units, so the numbers are as written.",
                    remedy=give_unit(swept, "Give each column's unit"),
                )
            )
    return tables


def is_siglent(sheet: Sheet) -> bool:
    return any(_first(row).lstrip("#") == "Trace Data" for row in sheet.rows[:80])


def read_siglent(sheet: Sheet, options: Options) -> list[Table]:
    start = next(k for k, row in enumerate(sheet.rows) if _first(row).lstrip("#") == "Trace Data")
    settings = {
        row.words[0].lstrip("#"): row.words[1:] for row in replace(sheet, rows=sheet.rows[:start]).text_rows()
    }
    unit = "".join(settings.get("Y Axis Unit", [])[:1]) or "dBm"
    traces = settings.get("Trace Name") or ["Trace A"]
    header: Rows = [
        Row(start, ["Frequency (Hz)", *[f"Level ({unit})"] * len(traces)]),
        Row(start, ["", *traces] if len(traces) > 1 else []),
    ]
    tables = read_sheet(replace(sheet, rows=header + sheet.rows[start + 1 :]), options, interpret=False)
    known = {key.lower(): lone_number("".join(settings.get(key, [])[:1])) for key in ("RBW", "Impedance")}
    for table in tables:
        table.metadata = table.metadata | {key: value for key, value in known.items() if value}
        table.remarks.append(
            note("levels", f"Levels are left in {unit}, in the analyser's resolution bandwidth.")
        )
    return tables


def is_vimeas(head: str) -> bool:
    """Nothing but numbers, among them the pair 1001 1001."""
    if re.search(r"[^\d\s.,;eE+-]", head) or not (marker := _MARKER.search(head)):
        return False
    before = re.split(r"[\s,;]+", head[: marker.start()].strip(" \n\t,;"))
    return len(before) % 2 == 0 and abs(lone_number(before[-2]) or 0) < 500


def read_vimeas(text: str) -> list[Table]:
    """Pairs of voltage and current, one for each amplifier. 1001 ends a sweep, and 1002 a stress step."""
    try:
        numbers = np.array(re.findall(r"[^\s,;]+", text), dtype=float)
    except ValueError as error:
        raise StudioError(f"it has the markers of a vimeas file, but {error}") from None
    pairs = numbers[: len(numbers) // 2 * 2].reshape(-1, 2)
    ends = np.flatnonzero(
        (pairs[:, 0] == pairs[:, 1]) & np.isin(pairs[:, 0], (_END_OF_SWEEP, _END_OF_STRESS))
    )
    sweeps, stress, step = [], 0, 0
    for start, end in zip(np.r_[0, ends + 1], np.r_[ends, len(pairs)], strict=True):
        if end > start:
            sweeps.append((pairs[start:end], stress, step))
        closes_stress = end < len(pairs) and pairs[end, 0] == _END_OF_STRESS
        stress, step = (stress + 1, 0) if closes_stress else (stress, step + 1)
    # The file does not say how many amplifiers there were; each voltage comes once for each.
    repeats = np.diff(np.flatnonzero(np.r_[True, np.diff(sweeps[0][0][:, 0]) != 0, True]))
    amplifiers = min(int(np.gcd.reduce(repeats)), 3)
    names = ["I"] if amplifiers == 1 else [f"I{k + 1}" for k in range(amplifiers)]
    remarks = [
        note(
            "steps-unknown",
            "The file numbers its parameter and stress steps, but does not hold their values.",
        )
    ]
    if amplifiers > 1:
        remarks.append(
            note(
                "roles-guessed",
                f"There are {amplifiers} amplifiers; I1 is taken as the device's current.",
                remedy=give_role("I2", "Choose another", "anode"),
            )
        )
    if len(numbers) % 2 or not len(ends) or ends[-1] != len(pairs) - 1:
        remarks.append(caution("cut-short", "The last sweep has no marker: the file is cut short."))
    tables = []
    for block, stress, step in sweeps:
        block = block[: len(block) // amplifiers * amplifiers]
        values = {"V": block[::amplifiers, 0], **{n: block[k::amplifiers, 1] for k, n in enumerate(names)}}
        table = Table(
            values, {"V": "V", **dict.fromkeys(names, "A")}, remarks=remarks, swept="V", one_curve=True
        )
        table.roles = {names[0]: "anode"} if amplifiers > 1 else {}
        table.hold("parameter", step)
        table.hold("stress", stress)
        tables.append(table)
    return tables
