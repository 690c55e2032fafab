"""Check values against what physics allows their kind of device."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from studio.devices.device import ROOM_TEMPERATURE, Plausible
from studio.devices.table import devices, lineage
from studio.errors import Remedy, fix
from studio.findings import Remark, doubt
from studio.units import engineering, parse_unit

_ERRORS_ALLOWED = 2.0  # A value that is outside by less than its own 95 % interval is not held against it.


def limit_for(device: str | None, name: str, unit: str) -> Plausible | None:
    """The limit on a quantity of this name, if its unit shows that it is the one meant."""
    for kind in lineage(device):
        limit = devices()[kind].plausible.get(name)
        if limit and parse_unit(limit.unit).dimension == parse_unit(unit).dimension:
            return limit
    return None


def outside(limit: Plausible, value: Any, error: Any, unit: str, temperature: Any) -> Any:
    """-1 where a value in `unit` is too small, 1 where it is too large, else 0. Takes arrays too."""
    given, own = parse_unit(unit), parse_unit(limit.unit)
    value = value if given == own else own.from_si(given.to_si(value))
    if limit.either_sign:
        value = np.abs(value)
    margin = np.fmax(error, 0.0) * (_ERRORS_ALLOWED * given.factor / own.factor)  # No error is no margin.
    return np.subtract(value - margin > limit.high, value + margin < _lowest(limit, temperature), dtype=int)


def _lowest(limit: Plausible, temperature: Any) -> Any:
    return limit.low * temperature if limit.per_kelvin else limit.low


def implausible(
    device: str | None,
    values: Mapping[str, Any],
    stderr: Mapping[str, Any],
    units: Mapping[str, str],
    *,
    temperature: float = ROOM_TEMPERATURE,
    assumed: Collection[str] = (),
) -> list[Remark]:
    """A doubt for each value outside physics. `assumed` names the conditions that the data did not give."""
    remarks = []
    for name, value in values.items():
        unit = units.get(name, "")
        limit = limit_for(device, name, unit)
        if limit is None:
            continue
        numbers = np.atleast_1d(np.asarray(value, dtype=float))
        sides = outside(limit, numbers, np.asarray(stderr.get(name, 0.0), dtype=float), unit, temperature)
        if sides.any():
            first = np.flatnonzero(sides)[0]
            shown = engineering(float(numbers[first]), unit, 3)
            remarks.append(_doubt(name, shown, limit, sides[first] < 0, temperature, assumed))
    return remarks


def _doubt(
    name: str, shown: str, limit: Plausible, too_small: bool, temperature: float, assumed: Collection[str]
) -> Remark:
    bound = engineering(_lowest(limit, temperature) if too_small else limit.high, limit.unit, 3)
    side, reason = ("below", limit.below) if too_small else ("above", limit.above)
    text = f"{name} = {shown} is {side} {bound}: {reason}."
    suspects = [condition for condition in limit.explained_by if condition in assumed]
    remedy: Remedy | None = None
    if suspects:
        which = f"temperature of {temperature:g} K" if suspects[0] == "T" else suspects[0]
        text += f" The assumed {which} may be wrong."
        if "area" in limit.explained_by and "area" not in assumed:
            text += " So may the area, as a header's is often a program's default."
        remedy = fix(suspects[0], "Give the true one")
    elif "T" in limit.explained_by:
        text += f" Check the temperature, taken as {temperature:.4g} K, and the units."
    else:
        text += f" Check {', '.join([*limit.explained_by, 'the units'])}."
    return doubt("implausible", text, name, remedy=remedy, brief=f"outside physics: {name}")
