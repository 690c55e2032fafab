"""Units as instruments and people write them in tables. pint is too slow to start, and knows too many."""

import math
import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from studio.units import parse_unit, si_symbol

_PREFIX_POWERS = {"": 0, "a": -18, "f": -15, "p": -12, "n": -9, "u": -6, "m": -3, "c": -2}
_PREFIX_POWERS |= {"k": 3, "K": 3, "M": 6, "G": 9, "T": 12}
_WORDS = {
    "femto": "f",
    "pico": "p",
    "nano": "n",
    "microns?": "um",
    "mi[ck]ro": "u",
    "milli": "m",
    "centi": "c",
    "kilo": "k",
    "mega": "M",
    "volts?": "V",
    r"amp(?:[eè]res?|s)?": "A",
    "ohms?|Ω|Ω": "ohm",
    "sec(?:ond)?s?": "s",
    "hertz|hz": "Hz",
    "kelvins?": "K",
    "farads?": "F",
    "watts?": "W",
    "siemens": "S",
    "met(?:er|re)s?": "m",
}
_SPELLINGS = [(re.compile(word, re.IGNORECASE), symbol) for word, symbol in _WORDS.items()]
_QUANTITIES = {
    "V": "voltage",
    "A": "current",
    "A/m^2": "current density",
    "A/m": "current per width",
    "Hz": "frequency",
    "s": "time",
    "K": "temperature",
    "ohm": "resistance",
    "S": "conductance",
    "F": "capacitance",
    "F/m^2": "capacitance per area",
    "W/m^2": "irradiance",
    "W": "power",
    "m": "length",
    "m^2": "area",
} | dict.fromkeys(("A^2/Hz", "A/Hz^0.5", "V^2/Hz", "V/Hz^0.5", "S^2/Hz", "1/Hz"), "spectrum")
SI_UNITS = {quantity: symbol for symbol, quantity in _QUANTITIES.items() if quantity != "spectrum"}

_FACTOR = re.compile(r"([afpnumckKMGT]?)(ohm|Hz|[VASFWJCKms])(?:\^?\(?(-?\d(?:\.5)?)\)?)?")
_MULTIPLIER = re.compile(
    r"[x×*]?\s*(?:10\s*\^?\s*[({]?(-\d\d?)[)}]?|10\^\+?(\d\d?)|1?[eE]([-+]?\d\d?))\s*\*?\s*"
)
_TYPOGRAPHY = str.maketrans("−–μ·⋅⁄", "--u**/")


@dataclass(frozen=True)
class ColumnUnit:
    """A written number is `number * multiple * 10**power + offset` in the unit `symbol`."""

    symbol: str
    power: int = 0
    multiple: float = 1.0
    offset: float = 0.0

    @property
    def quantity(self) -> str:
        return "spectrum" if self.symbol.startswith("dB") else _QUANTITIES.get(self.symbol, "other")

    @property
    def rescales(self) -> bool:
        return (self.power, self.multiple, self.offset) != (0, 1, 0)

    def to_si(self, value: Any) -> Any:
        if not self.rescales:
            return value
        # 1e3 is exact in binary and 1e-3 is not, so dividing gives the nearest double.
        scaled = value / 10.0**-self.power if self.power < 0 else value * 10.0**self.power
        return scaled * self.multiple + self.offset


CELSIUS = ColumnUnit("K", offset=273.15)
_FAHRENHEIT = ColumnUnit("K", multiple=5 / 9, offset=459.67 * 5 / 9)
_NAMED = {
    r"(?:°|o|'|deg(?:rees?)?\.?)\s*c(?:elsius)?|celsius": CELSIUS,
    r"(?:°|º|deg(?:rees?)?\.?)\s*f|fahrenheit": _FAHRENHEIT,
    r"(?:°|deg\s*)k": ColumnUnit("K"),
    r"min(?:ute)?s?": ColumnUnit("s", multiple=60),
    r"h|hrs?|hours?": ColumnUnit("s", multiple=3600),
    r"°|deg(?:rees?)?": ColumnUnit("rad", multiple=math.pi / 180),
    r"rad(?:ians?)?": ColumnUnit("rad"),
    r"suns?": ColumnUnit("W/m^2", power=3),
    r"% ?suns?": ColumnUnit("W/m^2", power=1),
    r"torr": ColumnUnit("Pa", multiple=101325 / 760),
    r"cd/m\^?2": ColumnUnit("cd/m^2"),
    r"lux|lx": ColumnUnit("lux"),
    r"lm": ColumnUnit("lm"),
    r"mol": ColumnUnit("mol"),
    r"teslas?": ColumnUnit("tesla"),
    r"gauss": ColumnUnit("tesla", power=-4),
    r"1?/hz|hz\^?-1": ColumnUnit("1/Hz"),
}


@lru_cache(maxsize=65536)
def column_unit(text: str, quantity: str = "") -> ColumnUnit | None:
    """The unit that `text` spells, or None. The `quantity` expected settles C, F and capitals."""
    text = unicodedata.normalize(
        "NFKC", text[:50].replace("º", "°").replace("˚", "°").replace("Î¼", "u")
    ).strip()
    if text[:1] + text[-1:] in ("()", "[]"):
        text = text[1:-1].strip()
    if not text or len(text) > 40:
        return None
    if quantity == "temperature" and text.upper() in ("C", "F", "K"):
        return {"C": CELSIUS, "F": _FAHRENHEIT, "K": ColumnUnit("K")}[text.upper()]
    if re.fullmatch(r"dB\S{0,14}", text):
        return ColumnUnit(text)
    text = text.replace("Â", "").translate(_TYPOGRAPHY)  # Â: UTF-8 once taken for Latin-1.
    for pattern, named in _NAMED.items():
        if text != "H" and re.fullmatch(pattern, text, re.IGNORECASE):
            return named
    power = 0
    if multiplier := _MULTIPLIER.match(text):
        power, text = int(multiplier[multiplier.lastindex or 0]), text[multiplier.end() :]
    return _product(_symbols(text, quantity), power)


def _symbols(text: str, quantity: str) -> str:
    for spelling, symbol in _SPELLINGS:
        text = spelling.sub(symbol, text)
    text = re.sub(r"(?<=[VAm])[ _]?(?:DC|dc|rms|RMS)", "", text).replace("**", "^")
    text = re.sub(r"(?:√|sqrt|root|rt)\s*(?:\(Hz\)|Hz)|Hz\^?\(?1/2\)?", "Hz^0.5", text)
    text = re.sub(r"\s*/\s*(?:dec(?:ade)?|sq(?:uare)?\.?|□)$", "", text)
    text = re.sub(r"/Vs\b", "/V/s", text)
    text = re.sub(r"(?<=[AWF])(?=cm)", "*", text)
    # Nobody measures megaamperes: in a header written in one case, MA and ma are milliamperes.
    base = {"voltage": "V", "current": "A", "time": "s", "capacitance": "F"}.get(quantity)
    if base and re.fullmatch(f"(?:[fpnumk][ -]?)?{base}", text, re.IGNORECASE):
        return text[:-1].strip(" -").lower() + base
    return text


def _product(text: str, power: float) -> ColumnUnit | None:
    dimension = [0.0] * 5
    for position, part in enumerate(text.split("/")):
        part = part.strip()
        if part == "1" and position == 0 and "/" in text:
            continue
        for factor in re.split(r"\s*\*\s*|\s+|\.(?!5)", part[1:-1] if part.startswith("(") else part):
            match = _FACTOR.fullmatch(factor)
            if not match or (match[1] == "c" and match[2] != "m"):
                return None
            exponent = float(match[3] or 1) * (-1 if position else 1)
            power += _PREFIX_POWERS[match[1]] * exponent
            base = parse_unit(match[2]).dimension
            dimension = [total + exponent * own for total, own in zip(dimension, base, strict=True)]
    if abs(power) > 60:
        return None
    return ColumnUnit(si_symbol(tuple(dimension)), int(power // 1), 10 ** (power % 1))
