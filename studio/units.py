"""Units: reading them, converting typed values, and printing numbers."""

import math
import numbers
import re
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from studio.errors import StudioError

# Exponents of metre, kilogram, second, ampere and kelvin.
Dimension = tuple[float, ...]
NO_DIMENSION: Dimension = (0, 0, 0, 0, 0)
_PINT_DIMENSIONS = ("[length]", "[mass]", "[time]", "[current]", "[temperature]")
_UNCHECKED = ("[luminosity]", "[substance]")  # Candelas and moles count as pure numbers.
_COUNTED = re.compile(r"\b(?:dec|decades?|sq|squares?)\b|□")  # As in mV/decade and ohm/sq.
_LEVEL = re.compile(r"dB(?:m|c|V|uV|W|A)?(?:/Hz)?")  # A level is a pure number, and is never converted.

# Everyday units are known without pint, whose start-up takes longer than most fits.
_EVERYDAY: dict[str, Dimension] = {
    "V": (2, 1, -3, -1, 0),
    "A": (0, 0, 0, 1, 0),
    "ohm": (2, 1, -3, -2, 0),
    "S": (-2, -1, 3, 2, 0),
    "F": (-2, -1, 4, 2, 0),
    "W": (2, 1, -3, 0, 0),
    "J": (2, 1, -2, 0, 0),
    "C": (0, 0, 1, 1, 0),
    "Hz": (0, 0, -1, 0, 0),
    "K": (0, 0, 0, 0, 1),
    "m": (1, 0, 0, 0, 0),
    "s": (0, 0, 1, 0, 0),
}
_CONDUCTANCE_NOISE: dict[str, Dimension] = {"S^2/Hz": (-4, -2, 7, 4, 0)}  # Unreadable in amperes and volts.
_SCALED = {"g": (1e-3, (0, 1, 0, 0, 0)), "eV": (1.602176634e-19, _EVERYDAY["J"])}
_WITHOUT_PINT = {name: (1.0, dimension) for name, dimension in _EVERYDAY.items()} | _SCALED
PREFIXES = {
    "a": 1e-18,
    "f": 1e-15,
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
    "T": 1e12,
}
_SUFFIXES = {**PREFIXES, "K": 1e3, "meg": 1e6, "Meg": 1e6, "MEG": 1e6}
_PRINTED_PREFIXES = dict(zip(range(-18, 15, 3), [*"afpnµm", "", *"kMGT"], strict=True))

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_POWER = r"\^(?:-?\d(?:\.\d+)?|\(-?\d(?:[./]\d+)?\))"
_FACTOR = rf"\(*(?:[A-Za-z_%Å]+|1)(?:{_POWER})?(?:\)(?:{_POWER})?)*"
# pint evaluates arithmetic, so only products of names with small powers reach it.
_UNIT = re.compile(rf"{_FACTOR}(?:[*/]{_FACTOR})*")
_EVERYDAY_FACTOR = re.compile(
    rf"([*/])([{''.join(PREFIXES)}c]??)({'|'.join(_WITHOUT_PINT)})(?:\^(-?\d(?:\.5)?))?"
)
_TYPED = re.compile(r"([-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf(?:inity)?))\s*(.*)", re.DOTALL)
_SPELLED = {"±": "+/-", "Ω": "ohm", "µ": "u", "²": "^2", "√": "sqrt ", "·": "*", "−": "-", "λ": "lambda"}


@dataclass(frozen=True)
class Unit:
    """A number in this unit is `number * factor + offset` in SI."""

    factor: float
    offset: float
    dimension: Dimension

    def to_si(self, value: Any) -> Any:
        return value * self.factor + self.offset

    def from_si(self, value: Any) -> Any:
        return (value - self.offset) / self.factor


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _normalise(text: str) -> str:
    text = text.strip().replace("**", "^").replace("·", "*").replace("−", "-")
    text = re.sub("[µμ]", "u", text)
    text = re.sub("[ΩΩ]|[Oo]hms?", "ohm", text)
    text = re.sub(r"[°º]\s*|\bdeg\s+", "deg", text)
    text = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda m: "^" + m[0].translate(_SUPERSCRIPTS), text)
    text = re.sub(r"(?:√|sqrt|rt)\s*(?:\(Hz\)|Hz)", "Hz^0.5", text)
    text = re.sub(r"(?<=[A-Za-z])(-?\d)(?![\d.])", r"^\1", text)
    text = re.sub(r"\s*([*/^])\s*", r"\1", text)
    text = re.sub(r"/Vs\b", "/(V*s)", text)
    return re.sub(r"\s+", "*", "1" + text if text.startswith("/") else text)


def _everyday_product(name: str) -> Unit | None:
    """Everyday units with prefixes and powers, such as "cm^2/(V*s)"; None for anything else."""
    name = re.sub(r"/\(([^()/]+)\)$", lambda below: "/" + below[1].replace("*", "/"), name)
    factor, dimension = 1.0, NO_DIMENSION
    for part in re.split(r"(?=[*/])", name[1:] if name.startswith("1/") else f"*{name}")[1:]:
        found = _EVERYDAY_FACTOR.fullmatch(part)
        if not found:
            return None
        operator, prefix, symbol, exponent = found.groups()
        power = float(exponent or 1) * (1 if operator == "*" else -1)
        size, own = _WITHOUT_PINT[symbol]
        factor *= (size * ({"": 1.0, "c": 1e-2} | PREFIXES)[prefix]) ** power
        dimension = tuple(old + power * new for old, new in zip(dimension, own, strict=True))
    return Unit(float(f"{factor:.15g}"), 0.0, dimension) if 0 < factor < math.inf else None


@lru_cache(maxsize=1024)
def parse_unit(text: str) -> Unit:
    """The unit that `text` names, such as "mA", "cm^2/(V*s)" or "degC". "" is a pure number."""
    name = _normalise(text[:100])
    name = _COUNTED.sub("1", name).replace("Torr", "torr").removesuffix("/1")
    if name == "deg":
        return Unit(math.pi / 180, 0.0, NO_DIMENSION)
    if name in ("", "1", "rad") or _LEVEL.fullmatch(name):
        return Unit(1.0, 0.0, NO_DIMENSION)
    if len(text) <= 100 and (everyday := _everyday_product(name)):
        return everyday
    if name == "degC":
        return Unit(1.0, 273.15, _EVERYDAY["K"])
    unknown = StudioError(f"'{text[:100]}' is not a unit. Write it like V, mA, ohm, cm^2/(V*s) or degC.")
    if len(text) > 100 or not _UNIT.fullmatch(name):
        raise unknown
    try:
        zero, one, two = (_registry().Quantity(x, name).to_base_units() for x in (0.0, 1.0, 2.0))
        factor = float(one.magnitude - zero.magnitude)
        linear = math.isclose(two.magnitude - one.magnitude, factor)
    except Exception:  # pint raises many unrelated types for malformed text.
        raise unknown from None
    if not linear or not 0 < factor < math.inf or set(one.dimensionality) - {*_PINT_DIMENSIONS, *_UNCHECKED}:
        raise unknown
    dimension = tuple(float(one.dimensionality.get(base, 0)) for base in _PINT_DIMENSIONS)
    return Unit(float(f"{factor:.15g}"), float(zero.magnitude), dimension)


def si_symbol(dimension: Dimension) -> str:
    """The SI unit of a dimension as an engineer writes it, such as "ohm" or "A/V^2"."""
    for name, known in (_EVERYDAY | _CONDUCTANCE_NOISE).items():
        if known == dimension:
            return name
    for name in ("F", "W"):
        if dimension == (_EVERYDAY[name][0] - 2, *_EVERYDAY[name][1:]):
            return f"{name}/m^2"
    metre, kilogram, second, ampere, kelvin = dimension
    time = second + 3 * kilogram
    powers = {"A": ampere + kilogram, "V": kilogram, "m": metre - 2 * kilogram, "K": kelvin}
    # Noise densities are per hertz.
    spectral = time > 0 and powers["m"] == 0 and powers["A"] + powers["V"] == 2 * time
    powers.update({"Hz": -time} if spectral else {"s": time})
    above, below = (
        [
            name if abs(power) == 1 else f"{name}^{abs(power):g}"
            for name, power in powers.items()
            if power * sign > 0
        ]
        for sign in (1, -1)
    )
    if not below:
        return "*".join(above)
    return f"{'*'.join(above) or '1'}/{below[0] if len(below) == 1 else '(' + '*'.join(below) + ')'}"


def parse_value(value: object, unit: str, name: str) -> float:
    """A typed value of `name` as a number in `unit`: 300, "27 degC", "10 um" or "4.7k"."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value:
        return float(str(value)) if isinstance(value, int) else float(value)
    match = _TYPED.fullmatch(value.strip().replace("−", "-")) if isinstance(value, str) else None
    if not match or match[2].startswith((",", ".")):
        raise StudioError(f"{name} must be a number, such as 0.5, 4.7k or '10 um', not {value!r:.60}.")
    number, suffix = float(match[1]), _normalise(match[2])
    if not suffix:
        return number
    wanted = parse_unit(unit)
    if suffix == "C" and wanted.dimension == _EVERYDAY["K"]:
        suffix = "degC"
    if suffix in _SUFFIXES and _EVERYDAY.get(suffix) != wanted.dimension:
        return number * _SUFFIXES[suffix] / _own_prefix(unit, name, value)
    try:
        given = parse_unit(suffix)
    except StudioError as error:
        raise StudioError(f"{name} = {value!r:.60}: {error}") from None
    if unit and given.dimension != wanted.dimension:
        raise StudioError(f"{name} is in {unit}, and {value!r} cannot be converted to that.")
    return float(f"{wanted.from_si(given.to_si(number)):.15g}")


def require_area_unit(value: object) -> None:
    """Models take a bare area in cm^2 and data hold it in m^2, so beside data a bare one is a trap."""
    match = _TYPED.fullmatch(value.strip()) if isinstance(value, str) else None
    if isinstance(value, numbers.Real) or (match and _normalise(match[2]) in ("", *_SUFFIXES)):
        raise StudioError(f"Write the area with its unit, such as '{value} cm^2' or '{value} um^2'.")


def _own_prefix(unit: str, name: str, value: object) -> float:
    """What a bare prefix replaces: "10u" is 10 um whether the unit is m or um."""
    plain = _normalise(unit)
    if plain == "eV" or parse_unit(unit).factor == 1:
        return 1.0
    if plain[0] in PREFIXES and plain[1:] in (*_EVERYDAY, "eV"):
        return PREFIXES[plain[0]]
    raise StudioError(f"{name} is in {unit}, so {value!r} is ambiguous. Write the whole unit, or none.")


def engineering(value: float, unit: str = "", digits: int = 4) -> str:
    """A number with its unit: with a prefix where there is one, "4.409 fA", and else "1.25e-5 A/V^2"."""
    if not math.isfinite(value) or value == 0:
        return f"{value + 0.0:g} {unit}".strip()
    exponent = 3 * (int(f"{value:.{digits - 1}e}".split("e")[1]) // 3)
    mantissa = f"{float(f'{value:.{digits}g}') / 10.0 ** max(exponent, -300):.{max(digits, 3)}g}"
    if unit in _EVERYDAY and unit != "K" and exponent in _PRINTED_PREFIXES:
        return f"{mantissa} {_PRINTED_PREFIXES[exponent]}{'Ω' if unit == 'ohm' else unit}"
    # What is usually near one reads best in decimals, and so does its error: 1.0803 ± 0.00055.
    if (1e-4 if unit in ("", "eV", "decades") else 0.01) <= abs(value) < 1000:
        return f"{float(f'{value:.{digits}g}'):.{max(digits, 4)}g} {unit}".strip()
    leading, power = f"{value:.{digits - 1}e}".split("e")
    return f"{float(leading):.{digits}g}e{int(power)} {unit}".strip()


def spelled_for(text: str, stream: object) -> str:
    """`text` with what a console cannot show spelled out; one on Windows may lack Ω or even ±."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    lacking = {letter for letter in set(text) if not letter.encode(encoding, "ignore")}
    return text.translate({ord(letter): _SPELLED.get(letter, "?") for letter in lacking})


def significant_digits(value: float, error: float) -> int:
    """Enough digits to reach the error's first, and at least four."""
    if not (math.isfinite(value) and math.isfinite(error) and value and error > 0):
        return 4
    return min(max(math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 1, 4), 10)
