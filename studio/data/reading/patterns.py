"""Values that the user supplies: from a pattern over the file's name, or directly."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from studio.data.column_units import SI_UNITS, column_unit
from studio.data.names import meaning
from studio.data.reading.conditions import column_like, condition, setting_name
from studio.data.reading.file_names import AUTOMATIC, values_in_name
from studio.data.signals import si_unit_of
from studio.data.table import Table
from studio.errors import StudioError
from studio.files import plain
from studio.findings import caution, note
from studio.units import parse_value

_FIELD = re.compile(r"\{(\w+)(?::([^{}]+))?\}|\*+|[{}]")
# File names avoid points and minus signs: 0p35u, 0u13, 0V05, m40.
_VALUE = r"[-+mn]?\d+(?:[.,pPuVK]\d+)?(?:e-?\d+)?(?:[mnuµ]m2?|[munµ]?[VA]|[nuµmKC])??"
_PARTS = re.compile(r"([-+mn]?)(\d+)(?:([.,puvk])(\d+))?(e-?\d+)?(.*)", re.IGNORECASE)
_MAX_WILDCARDS = 6


def _is_physical(name: str) -> bool:
    named = meaning(name)
    return bool(setting_name(named)) or named.quantity in ("voltage", "current")


def values_from_name(pattern: str, path: str) -> dict[str, Any]:
    """The fields of a pattern such as "w{W}_l{L}_*_T{T}K", found anywhere in the file's name."""
    name = "/".join(re.split(r"[\\/]", path)[-1 - pattern.count("/") :])
    if pattern == AUTOMATIC:
        return {
            key: f"{value!r} m^2" if key == "area" else value for key, value in values_in_name(name).items()
        }
    pieces, fields, position, wildcards = [], [], 0, 0
    for match in _FIELD.finditer(pattern):
        pieces.append(re.escape(pattern[position : match.start()]))
        position, key = match.end(), match[1]
        following = re.match(r"[^\W\d_]*", pattern[position:])
        if match[0] in "{}":
            raise StudioError(
                f"The pattern '{pattern}' has a stray brace. Write fields as {{W}} or {{W:nm}}."
            )
        if key is None:
            pieces.append(".*?")
        elif key in ("die_x", "die_y"):
            pieces.append(r"([-+m]?\d+)")
        elif _is_physical(key) or match[2]:
            ends = position == len(pattern) or pattern[position] == "*"
            pieces.append(rf"(?<![\d])({_VALUE.removesuffix('?') if ends else _VALUE})")
        else:
            pieces.append(r"([^\W_]+)" if position == len(pattern) or not match.start() else "([^/]+?)")
        wildcards += pieces[-1].endswith(("*?", "+?)"))
        if key:
            fields.append((key, match[2] or "", following[0] if following else ""))
    if not fields or wildcards > _MAX_WILDCARDS or len(pattern) > 300:
        raise StudioError(
            "A pattern needs a field such as {T}, and may have at most 300 characters, "
            f"with {_MAX_WILDCARDS} stars and text fields."
        )
    expression = "".join(pieces) + re.escape(pattern[position:])
    found = re.search(expression, name[-300:]) or re.search(expression, name[-300:], re.IGNORECASE)
    if not found:
        raise StudioError(f"The name '{name}' does not match the pattern '{pattern}'.")
    return {
        key: _field(key, text, unit, after)
        for (key, unit, after), text in zip(fields, found.groups(), strict=True)
    }


def _field(key: str, text: str, unit: str, following: str) -> Any:
    if key in ("die_x", "die_y"):
        return int(text.lower().replace("m", "-"))
    parts = _PARTS.fullmatch(text)
    if not parts or not (_is_physical(key) or unit):
        return text
    sign, whole, mark, fraction, exponent, suffix = parts.groups("")
    number = float(f"{'-' if sign not in ('', '+') else ''}{whole}.{fraction}0{exponent}")
    quantity = meaning(key).quantity
    if unit and not column_unit(unit, quantity):
        raise StudioError(f"'{unit}' in the pattern's field {key} is not a unit.")
    written = unit or suffix or (mark if mark in ("u", "V", "K") else "")
    if not written and condition(key, number, following).unit == SI_UNITS.get(quantity):
        written = following  # The K of "{T}K"
    found = condition(key, number, written.lower() if written in ("U", "N", "UM", "NM") else written)
    if not found.unit and quantity not in ("voltage", "current"):
        example = {"temperature": "K", "area": "um^2"}.get(quantity, "um")
        raise StudioError(
            f"{key} is '{text}' in the name, with no unit. Write it in the pattern: {{{key}:{example}}}."
        )
    if found.unit and _is_physical(key) and found.unit != SI_UNITS[quantity]:
        raise StudioError(f"{key} cannot be in {written}.")
    return float(f"{found.value:.15g}")


def apply_values(tables: list[Table], given: Mapping[str, Any]) -> None:
    """Set metadata, and add biases as columns. A measured column is never replaced."""
    for key, value in given.items():
        named = meaning(key)
        if not _is_physical(key):
            whole = key in ("die_x", "die_y") and re.fullmatch(r"[-+]?\d{1,9}", str(value))
            for table in tables:
                table.metadata = table.metadata | {key: int(value) if whole else plain(value)}
            continue
        setting = setting_name(named)
        unit = si_unit_of(setting) if setting else SI_UNITS[named.quantity]
        number = parse_value(value, unit, key)
        if not np.isfinite(number) or (setting and number <= 0):
            raise StudioError(f"{key} cannot be {value}.")
        for table in tables:
            if column := column_like(table, named) if not setting else _setting_column(table, setting):
                if not np.allclose(table.values[column], number, rtol=1e-2, atol=0 if setting else 1e-4):
                    table.remarks.append(
                        caution(
                            "value-not-used",
                            f"{key} = {number:g} is not used, as the file has the column '{column}'.",
                            key,
                        )
                    )
            elif setting:
                before = table.metadata.get(setting, number)
                if isinstance(before, float) and abs(before - number) > 1e-2 * number:
                    table.remarks.append(
                        note("replaced", f"{setting} = {number:g} replaces the file's {before:g}.", setting)
                    )
                table.metadata = table.metadata | {setting: number}
            else:
                table.hold(key, number, SI_UNITS[named.quantity])


def _setting_column(table: Table, setting: str) -> str | None:
    """A column that gives the setting beyond doubt."""
    for name, values in table.values.items():
        stated = meaning(name).unit or name in table.units or name == setting
        if setting_name(meaning(name)) == setting and stated and values.dtype.kind == "f":
            return name
    return None
