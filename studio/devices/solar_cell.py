"""A junction under light, which delivers power."""

import numpy as np

from studio.devices.device import Device, Match, Plausible, Signals
from studio.devices.shapes import Array, each_curve, scatter

LEAST_VOC = 0.08  # V. A current that changes sign nearer to 0 V is an offset.
LEAST_PHOTOCURRENT = 2e-3  # Of the greatest current. Less is an offset, or a dark diode's stray light.
LEAST_AMPERES = 1e-9  # Below this, cables and the charging of the device give as much.
KNEE = 0.8  # A sweep that ends short of Voc must fall to this share of the photocurrent.
HOLDS_UP = 0.4  # The share of the photocurrent that even an S-shaped curve keeps at a quarter of Voc.
NEAR_ZERO = 0.2  # Of the greatest bias. A sweep that starts within it starts at short circuit.
MOST_NOISE = 0.2  # Of the photocurrent. Through more, a change of sign may be chance.
LIT_SHARE = 0.2  # Of a file's curves. Dark curves and dead pixels often stand beside the lit ones.


def recognise(signals: Signals) -> Match | None:
    """The polarity is the sign of the open-circuit voltage. The current may have either sign."""
    if signals("Vds") is not None:
        return None
    sides = [lit_side(voltage, current) for voltage, current in each_curve(signals, "V", "I")]
    lit = [side for side in sides if side]
    if not lit or len(lit) < LIT_SHARE * len(sides):
        return None
    return Match(0.75, 1 if sum(lit) >= 0 else -1, "a current flows at 0 V, and falls under forward bias")


def lit_side(voltage: Array, current: Array) -> int:
    """The sign of the voltage at which points in order of voltage deliver power; 0 if they do not."""
    least = max(LEAST_PHOTOCURRENT * np.abs(current).max(), LEAST_AMPERES)
    for side in (1, -1):
        bias, own = side * voltage[::side], current[::side]
        first = int(np.searchsorted(bias, 0))
        if len(bias) - first < 4 or abs(own[first]) < least:
            continue
        share = own[first:] / own[first]
        fallen = int(np.argmax(share < 0)) if share.min() < 0 else len(share) - 1
        from_zero = bias[first] <= NEAR_ZERO * bias[-1]
        if fallen < 2 or bias[first + fallen] < LEAST_VOC or share[:fallen].max() > 1 / KNEE**2:
            continue
        if np.median(share[: fallen // 2 + 1]) < HOLDS_UP:  # One stray reading, and then an offset
            continue
        noise = scatter(share[:fallen])
        if share[fallen:].mean() < 0 and noise < MOST_NOISE:
            return side
        # A load cannot drive a cell past Voc, so its readings pile up there. Hence the middle of the voltage.
        halfway = np.interp((bias[first] + bias[-1]) / 2, bias[first:], share)
        if from_zero and 0 <= share[-1] < KNEE - 5 * noise and halfway > (1 + share[-1]) / 2:
            return side
    return 0


DEVICE = Device(
    name="solar-cell",
    description="a solar cell",
    like="diode",
    terminals=("anode", "cathode"),
    voltages={"V": ("anode", "cathode")},
    currents={"I": "anode"},
    conditions={"T": "K", "area": "cm^2", "irradiance": "mW/cm^2"},
    plausible={
        "FF": Plausible(
            "", 0.1, 0.93, below="a resistor in the light gives 0.25", above="no junction is as square"
        ),
        "PCE": Plausible("", 0.0, 0.48, above="no cell is as efficient", explained_by=("area", "irradiance")),
    },
    delivers=True,
    recognise=recognise,
)
