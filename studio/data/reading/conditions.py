"""Conditions of a measurement that are written as text: "Vd = 50 mV", "T: 27 °C", "300 K"."""

import re
from dataclasses import dataclass

import numpy as np

from studio.data.column_units import column_unit
from studio.data.names import CURRENTS, Meaning, meaning
from studio.data.remedies import give_value
from studio.data.signals import SETTINGS, setting_of
from studio.data.table import Column, Table, is_text, peak
from studio.findings import caution
from studio.units import PREFIXES

NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = r"(?:°\s?|deg\s)?[^\W\d_]{1,8}(?:\^?[2²])?(?:\s?/\s?[cmµu]?m\^?[2²]|[ ·]?c?m\^?[-⁻][2²])?"
_ASSIGNMENT = re.compile(
    rf"([^\W\d][\w \-]{{0,40}}?(?:\s?[(\[][^()\[\]]{{1,12}}[)\]])?)\s*[=:]\s*({NUMBER})(?![\d/:]|\.\d)"
    rf"(?:\s?\[?({_UNIT})(?![^\W_]|\w*\s*[=:]))?"
)
BARE_TEMPERATURE = re.compile(rf"(?<![^\W_])(?<![.,])T?({NUMBER})\s?(K|(?:°|º|deg)\s?C|℃|C)(?![^\W_])")
_RANGE = re.compile(r"\s*(?:to\b|\.\.|…|-\s?\d|–|~|->)")
_LIMIT = re.compile(
    r"(?:current )?(?:compliance|limit)(?: current| level)?|i ?(?:limit|comp\w*)", re.IGNORECASE
)
_COUNTS = {"averages": "averages", "number of averages": "averages", "die x": "die_x", "die y": "die_y"}


@dataclass(frozen=True)
class Condition:
    name: str
    value: float  # In SI if `unit` is not empty.
    unit: str

    @property
    def named(self) -> Meaning:
        return meaning(f"{self.name} ({self.unit})" if self.unit else self.name)


def condition(name: str, number: float, written: str = "") -> Condition:
    named = meaning(name)
    unit = column_unit(written or named.unit, named.quantity)
    prefix = PREFIXES.get(written.replace("µ", "u"))
    if (
        prefix
        and named.quantity in ("voltage", "current", "length")
        and (written, named.quantity) != ("m", "length")
    ):
        return Condition(
            named.stem, number * prefix, {"voltage": "V", "current": "A", "length": "m"}[named.quantity]
        )
    return (
        Condition(named.stem, float(unit.to_si(number)), unit.symbol)
        if unit
        else Condition(named.stem, number, "")
    )


def _float(text: str) -> float:
    return float(text.replace(",", ".").replace("−", "-"))


def find_conditions(text: str, bare: bool = False) -> list[Condition]:
    """Every "name = value" in a line. With `bare`, also a temperature that has no name."""
    text = text[:1000]
    found = []
    for match in _ASSIGNMENT.finditer(text):
        if not _RANGE.match(text, match.end()) and match[3] != "to":
            found.append(condition(_name_in(match[1].strip()), _float(match[2]), match[3] or ""))
    temperatures = BARE_TEMPERATURE.findall(text) if bare and not re.search("[=:]", text) else []
    if len(temperatures) == 1:
        found.append(condition("T", _float(temperatures[0][0]), temperatures[0][1]))
    return found


def _name_in(words: str) -> str:
    """The name that ends some words: Vd in "Transfer scan Vd", but no voltage in "Maximum gate voltage"."""
    if meaning(words).quantity != "other" or re.search(
        r"(?i)\b(?:max|min|start|stop|step|final|initial|end)", words
    ):
        return words
    parts = re.split(r"\s+(?![(\[])", words)
    symbol = re.fullmatch(r"(?:[VI]_?\w{1,3}(?:_?(?:start|stop))?|[TWL]|Temp)(?:\s?[(\[].*)?", parts[-1])
    return parts[-1] if symbol or (len(parts) > 1 and parts[-2] in ("at", "with", "for")) else words


def held_ranges(conditions: list[Condition]) -> list[Condition]:
    """The biases whose start and stop are the same."""
    ends = {c.name.lower(): c for c in conditions}
    return [
        Condition(c.name[:-5].rstrip("_ "), c.value, c.unit)
        for key, c in ends.items()
        if key.endswith("start") and (stop := ends.get(key[:-5] + "stop")) and stop.value == c.value
    ]


def setting_name(named: Meaning) -> str | None:
    if named.stem == "Cox" and not named.unit:
        return "Cox"
    name = setting_of(Column(named.stem, "", False, named.quantity, None))
    return name if name in SETTINGS else None


def column_like(table: Table, named: Meaning) -> str | None:
    """A column that already holds this terminal's voltage or current."""
    for name, values in table.values.items():
        own = meaning(
            f"{name} ({table.units[name]})" if table.units.get(name) and not meaning(name).unit else name
        )
        kinds = {
            "current" if quantity in CURRENTS else quantity for quantity in (own.quantity, named.quantity)
        }
        role = table.roles.get(name, own.role)
        if len(kinds) == 1 and role == named.role and not is_text(values) and not np.isnan(peak(values)):
            return name
    return None


def apply_conditions(table: Table, conditions: list[Condition]) -> None:
    """Add biases as columns, and the rest as metadata. Of two with one meaning the later counts."""
    settings: dict[str, float] = {}
    for found in reversed([*held_ranges(conditions), *conditions]):
        named = found.named
        key = found.name.lower().replace("_", " ")
        if setting := setting_name(named):
            # With no unit, only a size that is plainly in metres or a temperature plainly in kelvin is safe.
            if found.unit or (
                found.value >= 200 if setting == "T" else 0 < found.value < 1e-3 and setting != "area"
            ):
                settings.setdefault(setting, found.value)
            else:
                table.remarks.append(
                    caution(
                        "no-unit",
                        f"'{found.name} = {found.value:g}' has no unit, and is not used.",
                        setting,
                        remedy=give_value(setting),
                    )
                )
        elif key in _COUNTS:
            settings.setdefault(_COUNTS[key], found.value)
        elif _LIMIT.fullmatch(key) and found.unit in ("A", ""):
            for name in table.values:
                if meaning(name).quantity == "current":
                    table.limits.setdefault(name, found.value)
        elif named.quantity in ("voltage", "current") and _is_bias(table, named):
            table.hold(found.name, found.value, found.unit)
    table.metadata = table.metadata | settings


def _is_bias(table: Table, named: Meaning) -> bool:
    if named.rank > 1 or named.role == "source" or column_like(table, named):
        return False
    own = [meaning(name) for name in table.values]
    if any(other.quantity == "frequency" for other in own):
        return True
    if named.quantity == "current":
        return named.role in ("bulk", "base")  # Ib, forced
    return named.role is not None or not any(other.quantity in ("voltage", "other") for other in own)
