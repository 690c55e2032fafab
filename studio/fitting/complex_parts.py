"""Outputs that are parts of one complex quantity: where their readings come from, and how they are weighed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.impedance import Readings, complex_column, impedance
from studio.fitting.settings import Settings
from studio.modeling.model import Array, Model
from studio.units import parse_unit, parse_value

_TAKE: dict[str, Any] = {"re": np.real, "im": np.imag, "Abs": np.abs, "arg": np.angle}


def _frequency(data: Dataset, settings: Settings) -> Any:
    if isinstance(typed := settings.fixed.get("f"), float | str):
        return parse_value(typed, "Hz", "f")
    found = data.signal("f")
    return np.nan if found is None else found


def _whole(model: Model, of: str, data: Dataset, settings: Settings) -> Readings | None:
    """By its own name; or from the data's impedance, if it is one, an admittance or a capacitance."""
    sized = [name for name, part in model.parts.items() if part.of == of and part.kind != "arg"]
    quantity = next((model.quantities[name] for name in sized if model.quantities[name].symbol), None)
    frequency, found = _frequency(data, settings), complex_column(data, of)
    if found is not None:
        is_bare = quantity and not data.columns[found.columns[0]].stated
        return found._replace(values=found.values * quantity.unit.factor) if quantity and is_bare else found
    if quantity is None or (found := impedance(data, frequency)) is None:
        return None
    with np.errstate(all="ignore"):
        forms = {"ohm": found.values, "S": 1 / found.values, "F": 1 / (2j * np.pi * frequency * found.values)}
    for unit, values in forms.items():
        if parse_unit(unit).dimension == quantity.unit.dimension:
            return found._replace(values=values)
    return None


def part_readings(model: Model, data: Dataset, settings: Settings) -> dict[str, Readings]:
    """For each output that is a part, unless the user named its column, or one has its very name."""
    readings = {}
    own = {*settings.columns, *(re.split(r"[\s(\[]", column)[0] for column in data.columns)}
    for name in settings.outputs or model.outputs:
        part = model.parts.get(name)
        if part and name not in own and (whole := _whole(model, part.of, data, settings)):
            readings[name] = whole._replace(values=part.sign * _TAKE[part.kind](whole.values))
    return readings


def joined(model: Model, outputs: Sequence[str], rows: Array) -> Any:
    """The complex values that `rows` (outputs, points) make, if the outputs are its two parts; else None."""
    parts = [model.parts.get(name) for name in outputs]
    own = {part.kind: part.sign * row for part, row in zip(parts, rows, strict=True) if part}
    if len(parts) != 2 or len({part and part.of for part in parts}) != 1:
        return None
    if own.keys() == {"re", "im"}:
        return own["re"] + 1j * own["im"]
    return own["Abs"] * np.exp(1j * own["arg"]) if own.keys() == {"Abs", "arg"} else None


def sizes(model: Model, outputs: Sequence[str], rows: Array) -> Array | None:
    """What the error of each part is in proportion to: the modulus, or a radian."""
    whole = joined(model, outputs, rows)
    if whole is None:
        return None
    modulus = np.where(np.isnan(whole), np.fmax.reduce(np.abs(rows)), np.abs(whole))
    return np.array([np.ones(len(whole)) if model.parts[name].kind == "arg" else modulus for name in outputs])
