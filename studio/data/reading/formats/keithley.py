"""Keithley: 4200 KITE and Clarius workbooks, KickStart exports and 2450 buffers."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from studio.data.names import meaning
from studio.data.reading.formats.cells import lone_number
from studio.data.reading.formats.general import Sheet, read_sheet
from studio.data.reading.formats.steps import add_steps, levels_between
from studio.data.reading.formats.text import Row
from studio.data.reading.options import Options
from studio.data.table import Flag, Table, is_text
from studio.devices.table import terminal_names
from studio.findings import caution, note


@dataclass
class _Run:
    """One block of the Settings sheet: a row a setting, a column a terminal."""

    rows: dict[str, list[str]] = field(default_factory=dict)
    formulas: list[str] = field(default_factory=list)

    def word(self, place: int, *keys: str) -> str:
        words = next((self.rows[key] for key in keys if key in self.rows), [])
        return words[place] if place < len(words) else ""

    def number(self, place: int, *keys: str) -> float | None:
        return lone_number(self.word(place, *keys))


def settings_of_4200(sheets: list[Sheet]) -> dict[str, _Run]:
    """The settings of each run by its name; empty if this is not a 4200's workbook."""
    runs: dict[str, _Run] = {}
    name, ruled = "data", False
    for row in next((sheet.text_rows() for sheet in sheets if sheet.name.lower() == "settings"), []):
        key, *words = row.words
        if key.startswith("==="):
            ruled = not ruled
        elif ruled:
            name = _run_name(key)
        elif not words and "=" in key:
            runs.setdefault(name, _Run()).formulas.append(key.partition("=")[0].strip())
        else:
            runs.setdefault(name, _Run()).rows.setdefault(key.lower(), words)
    return (
        runs if any("device terminal" in run.rows or "test name" in run.rows for run in runs.values()) else {}
    )


def _run_name(text: str) -> str:
    name = re.sub(r"\W", "", text).lower()
    return "data" if name in ("latestrun", "initialrun") else name


def read_4200(sheet: Sheet, runs: dict[str, _Run], options: Options) -> list[Table]:
    tables = read_sheet(sheet, options, interpret=False)
    run = runs.get(_run_name(sheet.name)) or (next(iter(runs.values())) if len(runs) == 1 else None)
    if not tables or run is None:
        for table in tables[:1]:
            table.remarks.append(
                caution(
                    "no-settings",
                    f"Settings has no block for the sheet '{sheet.name}', so its fixed biases are unknown.",
                )
            )
        return tables
    for place, terminal in enumerate(run.rows.get("device terminal", [])):
        _terminal(tables, run, place, terminal)
    for table in tables:
        table.roles |= {name: "none" for name in run.formulas if name in table.values}
    return tables


def _terminal(tables: list[Table], run: _Run, place: int, terminal: str) -> None:
    function = run.word(place, "forcing function", "operation mode").lower()
    unit = "A" if function.startswith("current") else "V"
    forced = run.word(place, "name")
    forced = forced if forced not in ("", "N/A") else f"{terminal}V"
    stem = forced[:-1] if forced[-1] in "VI" else terminal
    measured = stem + ("V" if unit == "A" else "I")
    start = 0.0 if function == "common" else run.number(place, "start/level", "start/bias", "start", "bias")
    levels = (
        [] if start is None else levels_between(start, run.number(place, "stop"), run.number(place, "step"))
    )
    if "step" in function:
        add_steps(tables, forced, unit, levels, 0)
    role = meaning(f"V {terminal}").role if len(terminal) > 1 else None
    for table in tables:
        if "sweep" in function:
            if forced not in table.values and "log" not in function and len(levels) == len(table):
                table.values[forced] = np.array(levels)
            if forced in table.values and (not table.swept or run.word(place, "master/slave") == "Master"):
                table.swept = forced
        elif start is not None and "step" not in function and ("bias" in function or function == "common"):
            table.hold(forced, start, unit)
        for name, own in ((forced, unit), (measured, "V" if unit == "A" else "A")):
            if name in table.values:
                table.units[name] = own
                if role in terminal_names() and meaning(name).role is None:
                    table.roles[name] = str(role)
        if limit := run.number(place, "compliance"):
            table.limits[measured] = limit


def is_kickstart(sheet: Sheet) -> bool:
    return any(
        isinstance(row, Row) and row.words[:1] in (["Common Settings"], [".Channel"])
        for row in sheet.rows[:40]
    )


def read_kickstart(sheet: Sheet, options: Options) -> list[Table]:
    """A tree of settings, indented with dots, then a table whose columns start with their channel's name."""
    tree = [
        k
        for k, row in enumerate(sheet.rows)
        if isinstance(row, Row) and re.match(r"\.+[A-Za-z]", "".join(row.words[:1]))
    ]
    end = tree[-1] + 1 if tree else 0
    channels: dict[str, dict[str, str]] = {}
    settings: dict[str, str] = {}
    for row in replace(sheet, rows=sheet.rows[:end]).text_rows():
        key, value = row.words[0].lstrip("."), "".join(row.words[1:2])
        if key == "Channel":
            settings = channels.setdefault(value, {})
        settings.setdefault(key, value)
    tables = read_sheet(replace(sheet, rows=sheet.rows[end:]), options, interpret=False)
    for table in tables:
        for channel, settings in channels.items():
            function = settings.get("Function", "")
            limited, forced = (
                ("voltage", "current") if function.startswith("Current") else ("current", "voltage")
            )
            own = {
                meaning(n).quantity: n
                for n in table.values
                if n.startswith(f"{channel} ") or len(channels) == 1
            }
            limit, level = lone_number(settings.get("Limit", "")), lone_number(settings.get("Level", ""))
            if limit and limited in own:
                table.limits[own[limited]] = limit
            if level is not None and forced not in own and function.endswith("Bias"):
                table.hold(f"{channel} {forced.title()}", level, "V" if forced == "voltage" else "A")
    return tables


def mark_2450(tables: list[Table]) -> str | None:
    """Recognise a source-meter's reading buffer, and read its marks. Returns the format's name."""
    if not {"Reading", "Unit"} <= set(tables[0].values):
        return None
    for table in tables:
        for name in ("Questionable", "Overtemp"):
            values = table.values.get(name)
            if values is not None and is_text(values) and table.flags is not None and (values == "T").any():
                table.flags[values == "T"] |= np.uint8(Flag.SUSPECT)
                table.remarks.append(
                    note(
                        "marked",
                        f"'{name}' is set in {np.count_nonzero(values == 'T')} points, which are flagged.",
                    )
                )
        if (
            "Value" in table.values
            and not is_text(table.values["Value"])
            and np.ptp(table.values["Value"]) > 0.01 * np.abs(table.values["Value"]).max()
        ):
            table.swept = "Value"
    return "keithley-2450"
