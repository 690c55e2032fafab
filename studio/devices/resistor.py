"""An ohmic two-terminal device, or a series of them that differ in length."""

import numpy as np

from studio.devices.device import TEMPERATURE, Device, Match, Signals
from studio.devices.shapes import Array, each_curve, scatter
from studio.units import engineering

BEND = 0.12  # Self-heating and imperfect contacts bend a real resistor's curve by up to this share.
OFFSET = 0.01  # An instrument's offset, as a share of the greatest current.
THERMAL_OFFSET = 1 / 3  # The same for a thermal voltage, which only a very straight line may have.
MOST_NOISE = 0.05  # Of the greatest current. Through more noise, any curve looks straight.
FEW_POINTS = 5
MOSTLY = 0.9  # The share of points, and of curves, that must be on their line.
LEAKAGE = 1e7  # ohm. Swept one way only, a higher resistance may be a junction in reverse.


def recognise(signals: Signals) -> Match | None:
    if signals("Vds") is not None:  # A transistor's channel is ohmic too.
        return None
    if signals("R") is not None and signals("L") is not None:
        return Match(0.7, 1, "there are resistances at given lengths")
    found = []
    for voltage, current in each_curve(signals, "V", "I"):
        resistance = ohmic_resistance(voltage, current)
        both_ways = voltage[0] < 0 < voltage[-1]
        found.append(abs(resistance) if resistance and (both_ways or abs(resistance) < LEAKAGE) else None)
    resistances = [resistance for resistance in found if resistance]
    if not resistances or len(resistances) < MOSTLY * len(found):
        return None
    ends = dict.fromkeys(engineering(end, "ohm", 3) for end in (min(resistances), max(resistances)))
    return Match(0.7, 1, f"the current is in proportion to the voltage, at {' to '.join(ends)}")


def ohmic_resistance(voltage: Array, current: Array) -> float | None:
    """V/I, if points in order of voltage lie on a line through the origin."""
    greatest, reach = np.abs(current).max(), np.abs(voltage).max()
    # A short piece of any curve, far from the origin, may point at it by chance.
    if not greatest > 0 or voltage[-1] - voltage[0] < reach / 2:
        return None
    if voltage[0] < 0 < voltage[-1] and len(voltage) > FEW_POINTS:
        slope, offset = np.polyfit(voltage, current, 1)
        # So straight a line is a resistor's, even with a thermal voltage in series.
        is_straight = np.abs(current - offset - slope * voltage).max() < OFFSET * greatest
        if is_straight and abs(offset) < THERMAL_OFFSET * greatest:
            return float(1 / slope)
    conductance = (voltage @ current) / (voltage @ voltage)
    line = conductance * voltage
    miss = np.abs(current - line)
    if conductance == 0 or miss.sum() > BEND * greatest * len(miss):
        return None
    noise = min(scatter(current), MOST_NOISE * greatest / 3) if len(current) > 10 else 0.0
    on_line = miss <= BEND * np.abs(line) + OFFSET * greatest + 3 * noise
    return float(1 / conductance) if on_line.mean() > MOSTLY else None


DEVICE = Device(
    name="resistor",
    description="a resistor",
    terminals=("anode", "cathode"),
    voltages={"V": ("anode", "cathode")},
    currents={"I": "anode"},
    conditions={"T": "K", "W": "m", "L": "m"},
    plausible={"T": TEMPERATURE},
    recognise=recognise,
)
