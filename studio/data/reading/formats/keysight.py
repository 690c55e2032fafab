"""Keysight, Agilent and HP: EasyEXPERT, the 4155 and 4156, Quick IV and B2900 traces."""

import re
from dataclasses import replace

import numpy as np

from studio.data.names import meaning
from studio.data.reading.conditions import NUMBER, Condition, apply_conditions, column_like
from studio.data.reading.formats.cells import kind, lone_number
from studio.data.reading.formats.general import Sheet, read_sheet
from studio.data.reading.formats.steps import add_steps, levels_between
from studio.data.reading.formats.text import Bulk, Row, Rows, split
from studio.data.reading.options import Options
from studio.data.remedies import give_value
from studio.data.table import Flag, Table, is_text
from studio.findings import caution, note

Settings = dict[str, list[str]]
_TAGS = ("testparameter", "dutparameter", "metadata", "analysissetup", "deviceparameter")
_SWEEP = re.compile(
    rf"(\w+)\s*=\s*({NUMBER}\s?\w*?)\s+to\s+({NUMBER}\s?\w*?)\s+in\s+({NUMBER}\s?\w*?)\s+step", re.I
)


def _key(row: Row | Bulk) -> str:
    return row.words[0].replace(" ", "").lower() if isinstance(row, Row) and row.cells else ""


def is_easyexpert(sheet: Sheet) -> bool:
    return any(_key(row) in ("setuptitle", "dataname") for row in sheet.rows[:500])


def read_easyexpert(sheet: Sheet, options: Options) -> list[Table]:
    """Either layout. A file may hold several test records, each under its own title."""
    records: list[Rows] = [[]]
    for row in sheet.rows:
        if _key(row) == "setuptitle":
            records.append([])
        records[-1].append(row)
    tables = []
    filled = [found for rows in records if (found := _record(replace(sheet, rows=rows), options))]
    for number, found in enumerate(filled, 1):
        for table in found:
            table.label = (
                f"{table.metadata.get('title', 'record')} {number}" if len(filled) > 1 else table.label
            )
        tables += found
    return tables


def _record(sheet: Sheet, options: Options) -> list[Table]:
    tagged = any(_key(row) == "dataname" for row in sheet.rows)
    if tagged:
        above = [row for row in sheet.text_rows() if _key(row) not in ("dataname", "datavalue")]
        data: Rows = [
            Bulk(row.line, row.columns[1:]) if isinstance(row, Bulk) else Row(row.line, row.cells[1:])
            for row in sheet.rows
            if isinstance(row, Bulk) or _key(row) in ("dataname", "dataunit", "datavalue")
        ]
    else:
        first = next((k for k, row in enumerate(sheet.rows) if _starts_with_number(row)), 0)
        above = [row for row in sheet.rows[:first] if isinstance(row, Row) and row.cells]
        # The names, and perhaps their units, follow the last setting.
        size = (
            2
            if len(above) > 1
            and all(len(word) < 4 for word in above[-1].words)
            and _key(above[-2]) != "value"
            else 1
        )
        above, data = above[:-size], [*above[-size:], *sheet.rows[first:]] if first else []
    tables = read_sheet(replace(sheet, rows=data), options, interpret=False)
    settings = _settings(above)
    if tables:
        _classic_test(tables, settings)
        _application_test(tables, settings)
    for table in tables:
        for key, name in (
            ("setuptitle", "title"),
            ("deviceid", "device"),
            ("testrecord.testtarget", "device"),
        ):
            if settings.get(key):
                table.metadata = table.metadata | {name: settings[key][0]}
    return tables


def _starts_with_number(row: Row | Bulk) -> bool:
    return isinstance(row, Row) and len(row.cells) > 1 and kind(row.cells[0]) in "nu"


def _settings(rows: list[Row]) -> Settings:
    """Each setting by its name in lower case. Those of Name and Value rows keep their case."""
    settings: Settings = {}
    names: list[str] = []
    for row in rows:
        words = row.words[1:] if _key(row) in _TAGS else row.words
        if words[:1] == ["Name"]:
            names = words[1:]
        elif words[:1] == ["Value"]:
            settings |= {name: [value] for name, value in zip(names, words[1:], strict=False)}
        elif words:
            settings[words[0].replace(" ", "").lower()] = words[1:]
    return settings


def _number(settings: Settings, key: str, place: int = 0) -> float | None:
    words = settings.get(key, [])
    return lone_number(words[place]) if place < len(words) else None


def _classic_test(tables: list[Table], settings: Settings) -> None:
    """Channels are listed with their names, what they force, and whether swept, stepped or constant."""
    lists = (settings.get(f"channel.{key}", []) for key in ("vname", "iname", "mode"))
    functions = settings.get("channel.func", [])
    for place, (voltage, current, mode) in enumerate(zip(*lists, strict=False)):
        function = functions[place] if place < len(functions) else "CONST"
        forced, measured, unit = (current, voltage, "A") if mode.startswith("I") else (voltage, current, "V")
        group = {"VAR1": "primary", "VAR2": "secondary", "CONST": "bias"}.get(function, "")
        limit = _number(settings, f"measurement.{group}.compliance", place if group == "bias" else 0)
        start, stop, step, count = (
            _number(settings, f"measurement.{group}.{k}") for k in ("start", "stop", "step", "count")
        )
        level = 0.0 if mode == "COMMON" else _number(settings, "measurement.bias.source", place)
        for table in tables:
            table.units = {
                n: u for n, u in ((voltage, "V"), (current, "A")) if n in table.values
            } | table.units
            if limit and mode != "COMMON":
                table.limits[measured] = limit
            if function == "VAR1" and forced in table.values and not table.swept:
                table.swept = forced
            elif function == "CONST" and level is not None and forced:
                table.hold(forced, level, unit)
        if function == "VAR1'":
            _follow_sweep(tables, settings, forced, unit)
        if function == "VAR2" and start is not None:
            if step is not None and count and 0 < count < 1e5:
                stop = start + step * (count - 1)
            points = _number(settings, "dimension1")
            add_steps(tables, forced, unit, levels_between(start, stop, step), int(points or 0))


def _follow_sweep(tables: list[Table], settings: Settings, name: str, unit: str) -> None:
    """VAR1' is a ratio times VAR1 plus an offset, and often has no column of its own."""
    keys = [key for key in settings if key.startswith("measurement")]
    ratio = next((_number(settings, key) for key in keys if "ratio" in key.rpartition(".")[2][:5]), None)
    offset = next((_number(settings, key) for key in keys if key.endswith("offset")), None)
    channels = zip(settings.get("channel.vname", []), settings["channel.func"], strict=False)
    swept = next((voltage for voltage, function in channels if function == "VAR1"), "")
    for table in tables:
        if name in table.values or swept not in table.values or unit != "V" or is_text(table.values[swept]):
            continue
        table.values[name] = (1.0 if ratio is None else ratio) * table.values[swept] + (offset or 0.0)
        table.units[name] = unit
        if ratio is None:
            text = f"{name} follows {swept}, and the header gives no ratio or offset, so they are taken as equal."
            table.remarks.append(caution("synchronous", text, name))


def _application_test(tables: list[Table], settings: Settings) -> None:
    """Parameters have names such as Vd, VgStart, IdMax and Temp."""
    numbers = {
        key: value for key in settings if key != key.lower() and (value := _number(settings, key)) is not None
    }
    for key, start in numbers.items():
        name = key.removesuffix("Start")
        named = meaning(name)
        if name != key and named.role and not column_like(tables[0], named):
            levels = levels_between(start, numbers.get(name + "Stop"), numbers.get(name + "Step"))
            add_steps(
                tables,
                name,
                "V" if named.quantity == "voltage" else "A",
                levels,
                int(_number(settings, "dimension1") or 0),
            )
    for table in tables:
        biases = [
            Condition(k, v, "V")
            for k, v in numbers.items()
            if meaning(k).quantity == "voltage" and meaning(k).role
        ]
        apply_conditions(table, biases)
        for bias in biases:
            if bias.named.role == "source" and not column_like(table, bias.named):
                table.hold(bias.name, bias.value, "V")
        for key, limit in numbers.items():
            match = re.fullmatch(r"(I\w*?)(?:max|limit|comp\w*)", key, re.IGNORECASE)
            for name in table.values if match else ():
                if (
                    match
                    and meaning(name).quantity == "current"
                    and meaning(match[1]).role in (None, meaning(name).role)
                ):
                    table.limits[name] = limit
        if "Temp" in numbers:
            table.metadata = table.metadata | {"T": numbers["Temp"] + 273.15}
            table.remarks.append(
                note(
                    "typed-in",
                    f"T is the test's setting Temp = {numbers['Temp']:g} °C, which is typed in, not measured.",
                    "T",
                )
            )
        if "Lg" in numbers and "Wg" in numbers:
            table.remarks.append(
                note(
                    "sizes-not-used",
                    f"The test's Wg = {numbers['Wg']:g} m and Lg = {numbers['Lg']:g} m are often defaults, "
                    "and are not used.",
                    "W",
                    "L",
                    remedy=give_value("W", "If they are right, give W and L"),
                )
            )


def is_4155(sheet: Sheet) -> bool:
    return any(_key(row) == "no." for row in sheet.rows[:12]) and any(_sweeps(sheet))


def _sweeps(sheet: Sheet) -> list[re.Match[str]]:
    lines = (" ".join(" ".join(row.words).split())[:300] for row in sheet.rows[:12] if isinstance(row, Row))
    return [match for line in lines if (match := _SWEEP.search(line))]


def read_4155(sheet: Sheet, options: Options) -> list[Table]:
    """A line for VAR1 and one for VAR2, then numbered rows."""
    start = next(k for k, row in enumerate(sheet.rows) if _key(row) == "no.")
    rows = sheet.rows[start:]
    if sheet.separator == " ":
        rows = [_aligned(row) if isinstance(row, Row) else row for row in rows]
    tables = read_sheet(replace(sheet, rows=rows), options, interpret=False)
    sweeps = [
        (m[1], levels_between(lone_number(m[2]) or 0.0, lone_number(m[3]), lone_number(m[4])))
        for m in _sweeps(sheet)
    ]
    (swept, points), *stepped = sweeps
    if (
        tables
        and swept not in tables[0].values
        and not stepped
        and any(meaning(n).quantity == "voltage" for n in tables[0].values)
    ):
        stepped, points = sweeps, []  # The one line is VAR2's.
    for table in tables:
        if swept not in table.values and points and len(table) % len(points) == 0:
            table.values[swept] = np.resize(points, len(table))
        table.swept = swept if swept in table.values else None
    for name, levels in stepped[:1] if tables else ():
        add_steps(tables, name, "A" if meaning(name).quantity == "current" else "V", levels, 0)
    return tables


def _aligned(row: Row) -> Row:
    """Between blanks, the row of units has no cell under NO., and a unit may stand apart from its number."""
    words = split(re.sub(r"(?<=\d) (?=[fpnumk]?[VA]\b)", "", row.raw), " ")
    units = words and words[0] and all(re.fullmatch(r"[VAsSF]|ohm", word) for word in words)
    return Row(
        row.line, ["", *words] if units else list(words), "\t".join(["-", *words]) if units else row.raw
    )


def mark_b2900(tables: list[Table]) -> str | None:
    """Recognise Quick IV and front-panel traces, and read their status words. Returns the format's name."""
    names = list(tables[0].values)
    quick = names[:3] == ["Repeat", "VAR2", "Point"]
    if not (quick or any(re.fullmatch(r"(?:STAT|SOUR|CURR)[12]", name) for name in names)):
        return None
    for table in tables:
        for name, values in list(table.values.items()):
            if is_text(values) or table.flags is None:
                continue
            if re.fullmatch(r"STAT[12]|.* State", name):
                clipped = np.nan_to_num(values).clip(0, 2**31).astype(np.int64) & 0b110 != 0  # Bits 1 and 2
                if clipped.any() and not (values > 2**30).any():
                    table.flags[clipped] |= np.uint8(Flag.COMPLIANCE)
                    table.remarks.append(
                        note("marked", f"'{name}' marks {clipped.sum()} points as in compliance.")
                    )
            elif match := re.fullmatch(r"SOUR([12])|(.*) Source", name):
                _use_source(
                    table,
                    name,
                    (f"VOLT{match[1]}", f"CURR{match[1]}")
                    if match[1]
                    else (f"{match[2]} Voltage", f"{match[2]} Current"),
                )
            elif unit := {"voltage": "V", "current": "A", "time": "s"}.get(meaning(name).quantity):
                table.units.setdefault(name, meaning(name).unit or unit)
    return "quick-iv" if quick else "b2900"


def _use_source(table: Table, source: str, pair: tuple[str, str]) -> None:
    """Where a channel measured only one of voltage and current, its programmed value is the other."""
    measured = [
        name in table.values and not is_text(table.values[name]) and (np.abs(table.values[name]) < 9e37).any()
        for name in pair
    ]
    if sum(measured) == 1:
        absent = meaning(pair[measured.index(False)])
        table.units[source] = "V" if absent.quantity == "voltage" else "A"
        if absent.role:
            table.roles[source] = absent.role
