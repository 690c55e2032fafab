"""Temperatures, sizes and biases that a file's name seems to hold. They are offered, and never just taken."""

import re

from studio.data.dataset import Dataset
from studio.data.names import meaning
from studio.data.reading.conditions import without_process_temperatures
from studio.data.table import Column
from studio.devices.device import ROOM_TEMPERATURE
from studio.errors import Remedy
from studio.findings import Remark, doubt, note
from studio.units import PREFIXES, engineering

AUTOMATIC = "auto"  # As a pattern, it takes all that is offered.

_START = r"(?<![A-Za-z0-9])"
_NUMBER = r"(\d+(?:[.,p]\d+)?)"
_TEMPERATURE = re.compile(
    rf"(?:(?<![A-Za-z0-9.,])|{_START}(?:T|[Tt]emp)[_=]?)((?<![A-Za-z0-9])-|m|neg|minus)?{_NUMBER}[ _]?(K|°?C|degC|oC)"
    r"(?![A-Za-z0-9])"
)
_SIZE = re.compile(
    rf"(?<![A-Za-z0-9])([WwLl])(?:g|ch)?[_=]?{_NUMBER}(?:([uµn])(\d+)|([uµn]m?|mm))?(?![A-Za-z0-9])"
)
_AREA = re.compile(rf"(?<![\d.,]){_NUMBER} ?([cmuµ])m\^?[2²](?!\d)")
_BIAS = re.compile(
    rf"(?<![A-Za-z])[Vv]([GgDdBb][Ss]?|[Ss]|CE|ce|BE|be)[_= ]?(-|m|neg)?{_NUMBER}(?:V(\d+)|(m)V|V)?(?![a-z\d])"
)
_UNITS = {"T": "K", "W": "m", "L": "m", "area": "m^2"}
_CHANGES_RESULTS = 0.05  # A temperature this far from the one assumed shifts an ideality as much.
_COLDEST_SURE = 40  # K. "10K" is as often a resistor; liquid helium is the exception.


def values_in_name(name: str) -> dict[str, float]:
    """T in K, W and L in m, area in m^2 and biases in V, from a name such as "w1u_l0p35u_Vd0V05_77K.csv".

    Whatever the name gives twice with different values is left out.
    """
    stem = re.sub(r"\.[A-Za-z]\w{0,4}$", "", name[-300:])
    found = []
    for sign, digits, unit in _TEMPERATURE.findall(without_process_temperatures(stem)):
        number = -_number(digits) if sign else _number(digits)
        if unit == "K" and 0 < number < 1500:
            found.append(("T", number))
        elif unit != "K" and len(digits) > 1 and -273 < number < 1000:  # "2C" is a pixel or a die.
            found.append(("T", number + 273.15))
    for letter, digits, point, fraction, unit in _SIZE.findall(stem):
        prefix = point or unit[:1] or ("u" if "p" in digits else "")  # Process kits write 0p35 for microns.
        if prefix and not (point and not digits.isdigit()):
            number = float(f"{digits}.{fraction}") if point else _number(digits)
            found.append((letter.upper(), number * PREFIXES[prefix.replace("µ", "u")]))
    for digits, prefix in _AREA.findall(stem):
        found.append(("area", _number(digits) * PREFIXES.get(prefix.replace("µ", "u"), 1e-2) ** 2))
    for terminal, sign, digits, fraction, milli in _BIAS.findall(stem):
        number = float(f"{digits}.{fraction}") if fraction and digits.isdigit() else _number(digits)
        found.append((f"V{terminal.lower()}", number * (-1 if sign else 1) * (1e-3 if milli else 1)))
    values = {key: float(f"{value:.12g}") for key, value in found if value > 0 or key not in _UNITS}
    twice = {key for key, value in found if abs(value - values.get(key, value)) > 1e-9 * abs(value)}
    return {key: value for key, value in values.items() if key not in twice}


def _number(digits: str) -> float:
    return float(re.sub("[,p]", ".", digits))


def offered_values(data: Dataset) -> dict[str, float]:
    """The values in a Dataset's name that its contents lack."""
    return {key: value for key, value in values_in_name(data.name).items() if not _is_known(data, key)}


def _is_known(data: Dataset, key: str) -> bool:
    if key in _UNITS:
        return data.signal(key) is not None

    def holds(column: Column) -> bool:
        return column.quantity == "voltage" and meaning(key).role in (column.role, meaning(column.name).role)

    return any(map(holds, data.columns.values()))


def offers(data: Dataset) -> list[Remark]:
    """What to tell the user about the values in the name."""
    values, remarks = offered_values(data), []
    remedy = Remedy("Take what the name says", "pattern", value=AUTOMATIC)
    kelvin = values.get("T", ROOM_TEMPERATURE)
    sure = kelvin >= _COLDEST_SURE or kelvin in (4, 4.2)
    if sure and abs(kelvin / ROOM_TEMPERATURE - 1) > _CHANGES_RESULTS:
        text = f"The file's name suggests T = {values.pop('T'):.5g} K, which is not used."
        remarks.append(doubt("temperature-in-name", text, "T", remedy=remedy))
    if values:
        listed = ", ".join(
            f"{key} = {engineering(value, _UNITS.get(key, 'V'))}" for key, value in values.items()
        )
        remarks.append(
            note("values-in-name", f"Not used: {listed} in the file's name.", *values, remedy=remedy)
        )
    return remarks
