"""Which way round a selection's device is, and which way its current is counted."""

import numpy as np

from studio.data.matching import Matcher
from studio.devices.table import devices, lineage
from studio.errors import StudioError
from studio.findings import Remark, note

_BENT = 0.2  # A current that changes by less than this share has a slope that noise may turn.
_POLARITIES = {"n": 1, "npn": 1, "+1": 1, "1": 1, "p": -1, "pnp": -1, "-1": -1, "auto": None}


def check_polarity(typed: object) -> int | None:
    """1, -1, or None to go by the data."""
    if typed is None:
        return None
    word = typed.strip().lower() if isinstance(typed, str) else f"{typed}".removesuffix(".0")
    if word not in _POLARITIES:
        raise StudioError(f"polarity is 1 or n, or -1 or p for a p-type device, not {typed!r:.60}.")
    return _POLARITIES[word]


def polarities(matcher: Matcher, told: int | None) -> list[int]:
    """The polarity; or both, the likelier first, where only a fit can tell."""
    data, needs = matcher.data, matcher.needs
    if told or data.given_polarity:
        return [told or data.polarity]
    readings = [name for name, need in needs.items() if need.measured and name in matcher.values]
    signed = not readings or needs[readings[0]].mirror
    if matcher.by_role and data.device in lineage(matcher.device):
        # A capacitance has no sign to show which way round the device is.
        return [data.polarity] if signed else [data.polarity, -data.polarity]
    if not signed:
        return [1]
    reading = matcher.values[readings[0]] if readings else np.zeros(0)
    negative = np.fmax.reduce(-reading, initial=0) > np.fmax.reduce(reading, initial=0)
    if device := devices().get(matcher.device or ""):
        match = device.recognise(matcher.values.get)
        if match.polarity < 0 if match else negative:
            return [-1, 1]
    # A model may well describe negative readings as they are.
    return [1, -1] if negative or (data.device != "unknown" and data.polarity < 0) else [1]


def orient_current(matcher: Matcher) -> list[Remark]:
    """Count a lit cell's current as its model or method does: into the device, or delivered to the load.

    Into the device it rises with the voltage, whichever way the leads are connected.
    """
    device = devices().get(matcher.device or "")
    if device is None or len(device.terminals) != 2 or not device.currents:
        return []
    (voltage,), current = device.voltages, next(iter(device.currents))
    found = devices().get(matcher.data.kind)
    if not (device.delivers or (found and found.delivers)) or voltage not in matcher.values:
        return []
    remarks = []
    for name in matcher.values.keys() & {current, "J"}:
        x, y = matcher.values[voltage], matcher.values[name]
        known = np.isfinite(x + y)
        if known.sum() < 2:
            continue
        x, y = x[known], y[known]
        rising = np.dot(x - x.mean(), y) > 0
        if np.ptp(y) < _BENT * np.abs(y).max():
            rising = np.dot(x, y) < 0  # The photocurrent alone, which flows out of the forward side.
        if rising == device.delivers:
            matcher.values[name] = -matcher.values[name]
            counted = "delivered to the load" if device.delivers else "flowing into the device"
            remarks.append(
                note("current-negated", f"{name} is negated, to count the current {counted}.", name)
            )
    return remarks
