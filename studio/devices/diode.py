"""A junction in the dark."""

import numpy as np

from studio.devices.device import CURRENT_DENSITY, IDEALITY, TEMPERATURE, Device, Match, Plausible, Signals
from studio.devices.shapes import Array, in_order

HIGHEST_TURN_ON = 4.0  # V. Junctions, blue LEDs too, conduct below this; most break down above it.
LOW_BIAS = 1.5  # V. A sweep that ends below this has reached no breakdown.
LEAKAGE_CEILING = 1e-5  # A. At low bias, a rising curve below this may be reverse leakage.
BREAKDOWN_CEILING = 1e-3  # A. The same at high bias.
LEAST_FORWARD = 1e-7  # A. At high bias, a junction that conducts carries more.
FORWARD_RISE = 1.5  # Growth of I/V along the sweep that marks a junction.
LEAKAGE_RISE = 8  # Leakage bends upward too, so ask for more.
BREAKDOWN_RISE = 20  # And more again at high bias.
RECTIFIES = 10  # The ratio of currents at equal voltage that shows the forward side.
ONSET = 0.01  # The share of the greatest current at which a curve counts as turned on.
STEADY = 0.2  # The share by which a current may vary around 0 V and still be an offset.


def recognise(signals: Signals) -> Match | None:
    """Any voltage with its current may be a diode's, so other kinds need only a little evidence to win."""
    voltage, current = signals("V"), signals("I")
    if voltage is None or current is None:
        return None
    polarity = forward_side(*in_order(voltage, current))
    if signals("Vds") is not None and conducts(*in_order(np.abs(voltage), np.abs(current))):
        return Match(0.6, polarity, "the current rises as a junction's does")
    return Match(0.5, polarity, "there is one voltage with its current")


def forward_side(voltage: Array, current: Array) -> int:
    """The sign of the voltage that biases a junction forward, from points in order of voltage."""
    if len(voltage) < 4 or voltage[0] >= 0:
        return 1
    has_offset = _has_steady_offset(voltage, current)
    size = np.abs(current - current[np.argmin(np.abs(voltage))] if has_offset else current)
    reach = min(-voltage[0], voltage[-1])
    if reach > 0:
        # At equal voltage the forward side carries more, whatever breakdown does further out.
        for level in (min(reach, 1.0), min(reach, HIGHEST_TURN_ON), reach):
            minus, plus = np.interp([-level, level], voltage, size)
            if max(minus, plus) > max(RECTIFIES * min(minus, plus), 1e-6 * size.max()):
                return 1 if plus > minus else -1
    if has_offset:
        return 1 if size[-1] >= size[0] else -1
    below, above = voltage < 0, voltage > 0
    backwards = conducts(-voltage[below][::-1], size[below][::-1])
    if backwards and conducts(voltage[above], size[above]):
        minus, plus = np.interp([-reach, reach], voltage, size)
        return -1 if minus > 2 * plus else 1
    return -1 if backwards else 1


def _has_steady_offset(voltage: Array, current: Array) -> bool:
    """A current that is level through 0 V, as under a little light."""
    nearest = int(np.argmin(np.abs(voltage)))
    around = current[max(nearest - 2, 0) : nearest + 3]
    through_zero = abs(voltage[nearest]) < 0.1 * max(-voltage[0], voltage[-1])
    return bool(through_zero and np.ptp(around) < STEADY * abs(current[nearest]))


def conducts(voltage: Array, current: Array, rise: float = FORWARD_RISE) -> bool:
    """Whether magnitudes, in order of voltage, look like a forward branch whose I/V grows `rise`-fold."""
    biased = voltage > 0
    voltage, current = voltage[biased], current[biased]
    if len(voltage) < 3 or not current.max() > 0:
        return False
    if rise == FORWARD_RISE and _is_series_limited(voltage, current):
        return True
    chord = current / voltage
    few = max(len(chord) // 5, 1)
    growth = float(np.median(chord[-few:])) / max(float(np.median(chord[:few])), 1e-300)
    greatest = current.max()
    if voltage[-1] <= LOW_BIAS:
        return growth > max(rise, FORWARD_RISE if greatest > LEAKAGE_CEILING else LEAKAGE_RISE)
    onset = voltage[np.argmax(current > ONSET * greatest)]
    early = onset < max(HIGHEST_TURN_ON, 0.3 * voltage[-1])
    needed = max(rise, FORWARD_RISE if greatest > BREAKDOWN_CEILING else BREAKDOWN_RISE)
    return bool(early and growth > needed and greatest > LEAST_FORWARD)


def _is_series_limited(voltage: Array, current: Array) -> bool:
    """Nearly straight at the top, yet far less at low bias than that line gives: no leakage does that."""
    half = int(np.searchsorted(voltage, voltage[-1] / 2))
    if current[-1] < LEAKAGE_CEILING / 10 or not 1 < half < len(voltage) - 1:
        return False
    if not current[half] > 0 or voltage[half] == voltage[-1]:
        return False
    exponent = np.log(current[-1] / current[half]) / np.log(voltage[-1] / voltage[half])
    power_law = current[-1] * (voltage[:2] / voltage[-1]) ** exponent
    return bool(1 < exponent < 2 and (3 * current[:2] < power_law).all())


DEVICE = Device(
    name="diode",
    description="a diode",
    terminals=("anode", "cathode"),
    voltages={"V": ("anode", "cathode")},
    currents={"I": "anode"},
    conditions={"T": "K", "area": "cm^2"},
    plausible={
        "n": IDEALITY,
        "T": TEMPERATURE,
        "J": CURRENT_DENSITY,
        "I": Plausible("A", 0.0, 5e3, above="only the largest power diodes carry that", either_sign=True),
        "phi_b": Plausible(
            "eV",
            0.1,
            3.5,
            below="so low a barrier makes an ohmic contact",
            above="no barrier exceeds the band gap",
            explained_by=("area", "A_star", "T"),
        ),
    },
    recognise=recognise,
)
