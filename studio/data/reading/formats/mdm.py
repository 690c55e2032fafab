"""IC-CAP MDM: a header that declares inputs and outputs, then one block a curve."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from studio.data.names import meaning, unique
from studio.data.table import Table
from studio.errors import StudioError
from studio.findings import caution, note

_SWEEPS = (
    "LIN",
    "LOG",
    "LIST",
    "CON",
    "SYNC",
    "LSYNC",
    "SEG",
    "AC",
    "HB",
    "EXP",
    "PULSE",
    "PWL",
    "SFFM",
    "SIN",
)
_UNITS = {"V": "V", "I": "A", "F": "Hz", "T": "s", "C": "F"}
_NODES = {"G": "gate", "D": "drain", "S": "source", "A": "anode", "K": "cathode", "B": "bulk"}
_BIPOLAR_NODES = {"B": "base", "C": "collector", "E": "emitter"}
_HOTTEST_SURE = 273.15 + 200  # K. A larger TEMP may be in kelvin already.
_SPICE = {"": 0, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "k": 3, "meg": 6, "g": 9, "t": 12}


@dataclass
class _Variable:
    mode: str
    nodes: list[str]
    instrument: str = ""
    limit: float = 0.0
    sweep: list[str] = field(default_factory=list)  # Its type, then its arguments; empty for an output.


def recognises(head: str) -> bool:
    return bool(re.search(r"^\s*BEGIN_HEADER\s*$", head, re.MULTILINE)) and "_INPUTS" in head


def spice_number(text: str) -> float | None:
    """A number that may have a SPICE suffix: 10.00u, 1MEG."""
    match = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d{1,3}))?(meg|[afpnumkgt]?)", text.strip().lower()
    )
    return float(f"{match[1]}e{int(match[2] or 0) + _SPICE[match[3]]}") if match else None


def read(text: str) -> list[Table]:
    header, found, body = text.partition("END_HEADER")
    if not found:
        raise StudioError("the MDM header has no END_HEADER")
    variables, settings = _header(header)
    metadata = _metadata(settings, variables)
    tables, line = [], header.count("\n") + 1
    for place, block in enumerate(body.split("BEGIN_DB")):
        if place:
            tables.append(_block(block, line, variables, metadata))
        line += block.count("\n")
    tables = [table for table in tables if len(table)]
    if not tables:
        raise StudioError("the MDM file has no data between BEGIN_DB and END_DB")
    if metadata.get("T", 0) >= _HOTTEST_SURE and "TEMP_UNIT" not in settings:  # Real files use both scales.
        written = round(metadata.pop("T") - 273.15, 9)
        for table in tables:
            table.hints["T"] = written
    counts = [_points(variable) for variable in variables.values()]
    expected, actual = int(np.prod(counts, dtype=float).clip(0, 1e15)), sum(map(len, tables))
    if actual < expected:
        tables[0].remarks.append(
            caution("cut-short", f"The header announces {expected} points, and the file holds {actual}.")
        )
    return tables


def _points(variable: _Variable) -> float:
    place = {"LIN": 4, "LIST": 2}.get(variable.sweep[0]) if variable.sweep else None
    return (spice_number(variable.sweep[place]) or 1) if place and place < len(variable.sweep) else 1


def _header(text: str) -> tuple[dict[str, _Variable], dict[str, str]]:
    variables, settings, section = {}, {}, ""
    for line in text.splitlines():
        words = line.split()
        if not words or words[0].startswith("!"):
            continue
        if len(words) == 1 and words[0].endswith(("_INPUTS", "_OUTPUTS", "_VALUES")):
            section = words[0]
        elif section.endswith("_VALUES"):
            settings[words[0]] = line.strip()[len(words[0]) :].strip().strip('"').strip()
        elif section and len(words) > 1:
            start = next((k for k in range(1, len(words)) if words[k] in _SWEEPS), len(words))
            start = start if section.endswith("_INPUTS") else len(words)
            variable = _Variable(words[1] if start > 1 else "P", words[2:4], sweep=words[start:])
            if variable.mode in ("V", "I") and start > 4:
                variable.instrument = words[4]
                variable.limit = (spice_number(words[5]) or 0.0) if variable.sweep and start > 5 else 0.0
            variables[words[0]] = variable
    return variables, settings


def _metadata(settings: dict[str, str], variables: dict[str, _Variable]) -> dict[str, Any]:
    metadata: dict[str, Any] = {}
    numbers = {
        key.upper(): value for key, text in settings.items() if (value := spice_number(text)) is not None
    }
    for key in ("TEMPERATURE", "TEMP"):
        if key in numbers:
            metadata["T"] = round(numbers[key] + 273.15, 9)
    setup = settings.get("MASTER_SETUP_TYPE", "")
    junction = setup.startswith(("~di_", "~c_bd_", "~c_bs_"))
    if junction:  # W and L are placeholders; the swept junction has the area.
        side = (
            "S" if any(v.sweep[:1] == ["LIN"] and v.nodes[:1] == ["S"] for v in variables.values()) else "D"
        )
        other = "D" if side == "S" else "S"
        keys = {"area": (f"MAIN.A{side}", f"MAIN.A{other}"), "perimeter": (f"MAIN.P{side}", f"MAIN.P{other}")}
    else:
        keys = {"W": ("MAIN.W", "W"), "L": ("MAIN.L", "L"), "area": ("MAIN.AREA", "AREA")}
    for name, candidates in keys.items():
        size = next((numbers[key] for key in candidates if numbers.get(key, 0) > 0), None)
        if size and size < (1e-2 if name == "area" else 1 if name == "perimeter" else 0.05):  # Else not in m.
            metadata[name] = size
    if setup.startswith(("~c_oxide", "~c_g_dsb")) and {"W", "L"} <= set(metadata):
        metadata["area"] = metadata["W"] * metadata["L"] * numbers.get("MAIN.M", 1)
    for name in ("W", "L"):
        if numbers.get(f"DEV_GEOM_{name}", 0) > 0:
            size = numbers[f"DEV_GEOM_{name}"]
            metadata[name] = size / 1e6 if size > 1e-3 else size
    named = {"CHIP": "die", "DIE": "die", "LOT": "lot", "WAFER": "wafer", "MODULE": "module"}
    metadata |= {named[key.upper()]: text for key, text in settings.items() if key.upper() in named and text}
    metadata |= {key: numbers[key.upper()] for key in ("die_x", "die_y") if key.upper() in numbers}
    if not junction:  # The other instance parameters, such as AD and NF, for compact models.
        instance = {
            key.removeprefix("MAIN."): value for key, value in numbers.items() if key.startswith("MAIN.")
        }
        metadata |= {key: value for key, value in instance.items() if key not in ("W", "L", "M", "AREA", "T")}
    if numbers.get("MAIN.M", 1) != 1:
        metadata["multiplier"] = numbers["MAIN.M"]
    if settings.get("simulated") == "True":
        metadata["simulated"] = True
    return metadata


def _block(text: str, first_line: int, variables: dict[str, _Variable], metadata: dict[str, Any]) -> Table:
    content, closed, _ = text.partition("END_DB")
    lines = content.split("\n")
    if not closed:
        lines.pop()  # It may stop in the middle of a number.
    names: list[str] = []
    held, cells, numbers = {}, [], []
    for number, line in enumerate(lines, first_line):
        words = line.split()
        if not words or words[0].startswith("!"):
            continue
        if words[0] in ("ICCAP_VAR", "USER_VAR"):
            level = spice_number(words[2].replace(",", ".")) if len(words) > 2 else None
            if level is None and words[0] == "ICCAP_VAR":
                raise StudioError(f"line {number} should give a name and a number: '{line.strip()[:60]}'")
            if level is not None:
                held[words[1]] = level
        elif words[0].startswith("#"):
            names = names or unique(line.strip()[1:].split())
        elif len(words) != len(names):
            raise StudioError(f"line {number} has {len(words)} values under {len(names)} column names")
        else:
            cells.append(words)
            numbers.append(number)
    try:
        block = np.array(cells, dtype=float).reshape(len(cells), len(names))
    except ValueError:
        block = np.array(
            [[_number(word, line) for word in row] for row, line in zip(cells, numbers, strict=True)]
        )
    table = Table(dict(zip(names, block.T.copy(), strict=True)), metadata=metadata, one_curve=True)
    if not closed:
        table.remarks.append(caution("cut-short", "The last block has no END_DB: the file is cut short."))
    if names:
        _declare(table, held, variables)
    return table


def _number(word: str, line: int) -> float:
    if re.fullmatch(r"[-+]?(?:nan|1\.#\w+|-nan\(ind\))", word, re.IGNORECASE):
        return np.nan
    value = spice_number(word.replace(",", "."))
    if value is None:
        raise StudioError(f"line {line} has '{word[:40]}' where a number should be")
    return value


def _declare(table: Table, held: dict[str, float], variables: dict[str, _Variable]) -> None:
    """Add to a block what the header says: biases, units, the sweep and the limits."""
    table.swept = next(iter(table.values))
    for name, level in held.items():
        table.hold(name, level)
    for name, variable in variables.items():
        kind, *arguments = variable.sweep or [""]
        levels = [spice_number(word) for word in arguments[:2]]
        if kind == "CON" and levels and levels[0] is not None:
            table.hold(name, levels[0])
        elif kind == "SYNC" and name not in table.values and arguments[2:] and arguments[2] in table.values:
            table.values[name] = (levels[0] or 0) * table.values[arguments[2]] + (levels[1] or 0)
    # Node letters are often stale, so they count only where no name tells a terminal.
    letters = {node for variable in variables.values() for node in variable.nodes[:1]}
    anonymous = len(letters) > 1 and not any(meaning(name).role for name in table.values)
    nodes = _BIPOLAR_NODES if {"B", "C"} <= letters and "G" not in letters else _NODES
    for name in table.values:
        variable, named = variables.get(name, _Variable("", [])), meaning(name)
        if named.quantity == "temperature" and not named.unit:
            table.units[name] = "degC"
        elif variable.mode in _UNITS:
            table.units[name] = _UNITS[variable.mode]
        if anonymous and variable.mode in ("V", "I") and (role := nodes.get("".join(variable.nodes[:1]))):
            table.roles[name] = role
        if variable.nodes == ["B", "G"] and variable.mode == "V" and named.role == "gate":
            table.roles[name] = "cathode"
            text = (
                f"'{name}' is applied to the body against the gate, so the gate's voltage V is its negative."
            )
            table.remarks.append(note("negated", text, "V"))
        if variable.instrument and not variable.sweep:
            sources = [v for v in variables.values() if v.sweep and v.instrument == variable.instrument]
            if len(sources) == 1 and sources[0].mode != variable.mode and sources[0].limit:
                table.limits[name] = sources[0].limit
