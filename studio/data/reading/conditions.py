"""Conditions of a measurement that are written as text: "Vd = 50 mV", "T: 27 °C", "300 K"."""

import re
from dataclasses import dataclass, replace

import numpy as np

from studio.data.column_units import column_unit
from studio.data.names import CURRENTS, Meaning, meaning
from studio.data.remedies import give_value
from studio.data.signals import SETTINGS, setting_of
from studio.data.table import Column, Table, is_text, peak
from studio.findings import caution, note
from studio.units import PREFIXES

NUMBER = r"[-+−]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = (
    r"(?:°\s?|deg\s|%\s?(?=[Ss]un))?[^\W\d_]{1,8}(?:\^?[2²])?(?:\s?/\s?[cmµu]?m\^?[2²]|[ ·]?c?m\^?[-⁻][2²])?"
)
_ASSIGNMENT = re.compile(
    rf"([^\W\d][\w .\-]{{0,40}}?(?:\s?[(\[][^()\[\]]{{1,12}}[)\]]|/[cmµun]m\^?2?)?)\s*[=:]\s*({NUMBER})(?![\d/:]|\.\d)"
    rf"(?:\s?\[?({_UNIT})(?![^\W_]|\w*\s*[=:]))?"
)
BARE_TEMPERATURE = re.compile(rf"(?<![^\W_])(?<![.,])T?({NUMBER})\s?(K|(?:°|º|deg)\s?C|℃|C)(?![^\W_])")
_PROCESS = (
    r"(?<![a-z])(?<!as[-_ ])(?:anneal|grow|deposit|sinter|calcin|oxidi[sz]|sputter|evaporat|bak[ei]|cur(?:e|ing)"
    r"|dried|(?:RT[AP]|P[DM]A)(?![a-z]))[a-z]*"
)
_HOT = r"(?<![\d.])(?:[5-9]\d|\d{3,4})(?:\.\d+)?[ _]?(?:°|º|deg|o)? ?[C℃](?![a-z])"  # 50 °C or more
_WHERE = r"(?:(?!meas|test)[^,;]){0,30}? at"  # As in "annealed in N2 for 1 h at".
_PROCESS_TEMPERATURE = re.compile(
    rf"{_PROCESS}(?:{_WHERE}|[ _]+(?:temp[a-z.]*|T))?[ _=:@(-]*{_HOT}|{_HOT}[ _-]?{_PROCESS}", re.IGNORECASE
)
_BARE_LENGTH = re.compile(rf"(?:[IL][ _]?)?({NUMBER}) ?[uµμ]m")
_RANGE = re.compile(r"\s*(?:to\b|\.\.|…|-\s?\d|–|~|->)")
_LIMIT = re.compile(
    r"(?:current )?(?:compliance|limit)(?: current| level)?|i ?(?:limit|comp\w*)", re.IGNORECASE
)
_BOTH_SIZES = re.compile(
    rf"\b([WL]) ?[/x×] ?([WL]) ?(?:[(\[](\w+)[)\]])? ?[=:]? ?({NUMBER}) ?([cmµμun]?m|[µμun])?"
    rf"(?: ?[/x×] ?({NUMBER}) ?([cmµμun]?m|[µμun])?)?(?![^\W_])"
)
_NOT_THE_DEVICE = re.compile(r"\b(?:target|ref|reference|monitor)\b")
_THICKNESS = re.compile(r"t ?ox|d ?ox|eot|ch height|(?:gate )?(?:oxide|dielectric|insulator|sio2) thickness")
_PERMITTIVITY = re.compile(r"eps(?:ilon)?(?: ?r| ?ox)?|(?:relative )?permittivity|dielectric constant")
_SHORT_CIRCUIT = {"A": "Isc", "A/m^2": "Jsc"}
_PLAINLY_KELVIN = 200
_PLAINLY_METRES = 1e-3
_THICKEST_DIELECTRIC = 1e-5  # m
_VACUUM_PERMITTIVITY = 8.8541878188e-12  # F/m
_SILICON_DIOXIDE = 3.9
_ALIKE = 0.01  # Listed values that differ by less than this share stand for one.
_COUNTS = {"averages": "averages", "number of averages": "averages", "die x": "die_x", "die y": "die_y"}


@dataclass(frozen=True)
class Condition:
    name: str
    value: float  # In SI if `unit` is not empty.
    unit: str
    each: tuple[float, ...] = ()  # All the values, where the file lists one for each curve or device.

    def of_curve(self, place: int, count: int) -> "Condition | None":
        """The value for one of `count` curves; None if the list does not say which is its own."""
        if not self.each:
            return self
        if count != len(self.each) and max(self.each) - min(self.each) <= _ALIKE * abs(self.value):
            return replace(self, value=float(np.median(self.each)), each=())
        if count % len(self.each) == 0:
            return replace(self, value=self.each[place * len(self.each) // count], each=())
        return None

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


def without_process_temperatures(text: str) -> str:
    """The temperature at which a sample was made, as in "annealed at 400 °C", is not that of its measurement."""
    return _PROCESS_TEMPERATURE.sub(";", text)


def find_conditions(text: str, bare: bool = False) -> list[Condition]:
    """Every "name = value" in a line. With `bare`, also a temperature that has no name."""
    text = without_process_temperatures(" ".join(text[:1000].split()))
    found = []
    for first, second, shared, one, own_unit, other, unit in _BOTH_SIZES.findall(text):
        if other:  # A ratio alone gives neither.
            found.append(condition(first, _float(one), own_unit or unit or shared))
            found.append(condition(second, _float(other), unit or shared))
    text = _BOTH_SIZES.sub(";", text)
    for match in _ASSIGNMENT.finditer(text):
        qualified = re.search(r"[^\W\d] \(\w+\) $", text[: match.start()]) and len(match[1].strip()) == 1
        if not (_RANGE.match(text, match.end()) or match[3] == "to" or qualified):  # "Initial (current) T"
            found.append(condition(_name_in(match[1].strip()), _float(match[2]), match[3] or ""))
    if bare and (length := _BARE_LENGTH.fullmatch(text)):  # The gaps of a length series
        found.append(condition("L", _float(length[1]), "um"))
    temperatures = BARE_TEMPERATURE.findall(text) if bare and not re.search("[=:]", text) else []
    if len(temperatures) == 1:
        found.append(condition("T", _float(temperatures[0][0]), temperatures[0][1]))
    return found


def _name_in(words: str) -> str:
    """The name that ends some words: Vd in "Transfer scan Vd", but no voltage in "Maximum gate voltage"."""
    if meaning(words).quantity == "other":
        words = words.rpartition(". ")[2]
    if meaning(words).quantity != "other" or re.search(
        r"(?i)\b(?:max|min|start|stop|step|final|initial|end|target)", words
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


def apply_conditions(table: Table, conditions: list[Condition], place: int = 0, count: int = 1) -> None:
    """Add biases as columns, and the rest as metadata. Of two with one meaning the later counts.

    The table is number `place` of `count` that stood side by side, for conditions that list a value for each.
    """
    settings: dict[str, float] = {}
    for listed in reversed([*held_ranges(conditions), *conditions]):
        named, key = listed.named, listed.name.lower().replace("_", " ")
        setting, found = setting_name(named), listed.of_curve(place, count)
        if listed.unit == "W/m^2" and key in ("power density", "power"):
            setting = "irradiance"
        if setting and _NOT_THE_DEVICE.search(key):
            text = f"'{listed.name}' is a set point or another part's, and is not taken for the device's {setting}."
            table.remarks.append(note("not-used", text, setting, remedy=give_value(setting)))
        elif found is None:
            if setting or (named.role and _is_bias(table, named)):
                text = f"'{listed.name}' lists {len(listed.each)} values for {count} curves, and is not used."
                table.remarks.append(caution("not-used", text, setting or listed.name))
        elif setting:
            _add_setting(table, settings, setting, found)
        elif key in _COUNTS:
            settings.setdefault(_COUNTS[key], found.value)
        elif (figure := _SHORT_CIRCUIT.get(found.unit)) and key.replace(" ", "") == figure.lower():
            table.hints[figure] = found.value
        elif _LIMIT.fullmatch(key) and found.unit in ("A", ""):
            for name in table.values:
                if meaning(name).quantity == "current":
                    table.limits.setdefault(name, found.value)
        elif named.quantity in ("voltage", "current") and _is_bias(table, named):
            table.hold(found.name, found.value, found.unit)
    if conditions and "Cox" not in settings and (capacitance := _oxide_capacitance(conditions)):
        settings["Cox"] = capacitance
        text = f"Cox is {capacitance * 1e5:.4g} nF/cm^2, from the dielectric's thickness and permittivity."
        table.remarks.append(note("cox-from-thickness", text, "Cox"))
    table.metadata = table.metadata | settings


def _add_setting(table: Table, settings: dict[str, float], setting: str, found: Condition) -> None:
    """With no unit, only a size that is plainly in metres or a temperature plainly in kelvin is safe."""
    in_kelvin = setting == "T" and found.value >= _PLAINLY_KELVIN
    in_metres = setting in ("W", "L") and found.value < _PLAINLY_METRES
    if setting == "T" and not (found.unit or in_kelvin):
        table.hints.setdefault("T", found.value)
    elif not found.value > 0:
        if setting != "irradiance":  # None is what a dark curve has.
            text = f"'{found.name} = {found.value:g}' cannot be right, and is not used."
            table.remarks.append(note("not-used", text, setting, remedy=give_value(setting)))
    elif found.unit or in_kelvin or in_metres:
        settings.setdefault(setting, found.value)
    elif setting == "area":
        table.hints.setdefault("area", found.value)
    else:
        text = f"'{found.name} = {found.value:g}' has no unit, and is not used."
        table.remarks.append(caution("no-unit", text, setting, remedy=give_value(setting)))


def _oxide_capacitance(conditions: list[Condition]) -> float | None:
    """Cox in F/m^2, from a gate dielectric's thickness and its relative permittivity."""
    thickness = permittivity = None
    for found in conditions:
        key = found.name.lower().replace("_", " ")
        if _THICKNESS.fullmatch(key) and found.unit in ("m", "") and 0 < found.value < _THICKEST_DIELECTRIC:
            thickness = found.value
            if key == "eot" or "sio" in key:
                return _VACUUM_PERMITTIVITY * _SILICON_DIOXIDE / thickness
        elif _PERMITTIVITY.fullmatch(key) and found.value >= 1:
            permittivity = found.value
    return _VACUUM_PERMITTIVITY * permittivity / thickness if thickness and permittivity else None


def _is_bias(table: Table, named: Meaning) -> bool:
    if named.rank > 1 or named.role == "source" or column_like(table, named):
        return False
    own = [meaning(name) for name in table.values]
    if any(other.quantity == "frequency" for other in own):
        return True
    if named.quantity == "current":
        return named.role in ("bulk", "base")  # Ib, forced
    return named.role is not None or not any(other.quantity in ("voltage", "other") for other in own)
