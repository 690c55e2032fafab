"""A junction or a MOS capacitor, measured as capacitance against voltage."""

import numpy as np

from studio.devices.device import TEMPERATURE, Device, Match, Plausible, Signals
from studio.devices.shapes import each_curve

LEVEL = 0.01  # Ends of a sweep that differ by less than this share show no depletion.


def recognise(signals: Signals) -> Match | None:
    """The polarity is the sign of the voltage at which the capacitance is greater: forward bias for a
    junction, accumulation for a MOS capacitor. So it is -1 for a gate on p-type silicon."""
    capacitance = signals("C")
    if capacitance is None or signals("V") is None or not np.isfinite(capacitance).any():
        return None
    falling = [own[0] - own[-1] > LEVEL * abs(own[0]) for _, own in each_curve(signals, "V", "C")]
    polarity = -1 if 2 * sum(falling) > len(falling) else 1
    return Match(0.8, polarity, "a capacitance was measured against a voltage")


DEVICE = Device(
    name="capacitor",
    description="a capacitor",
    terminals=("anode", "cathode"),
    voltages={"V": ("anode", "cathode")},
    currents={"I": "anode"},
    conditions={"T": "K", "area": "cm^2"},
    plausible={
        "T": TEMPERATURE,
        "tox": Plausible(
            "nm",
            0.3,
            1e4,
            below="that is one layer of atoms",
            above="no gate oxide is as thick",
            explained_by=("area",),
        ),
        "N": Plausible(
            "1/cm^3",
            1e10,
            1e21,
            below="silicon is intrinsic below that",
            above="no dopant dissolves as well",
            explained_by=("area",),
        ),
    },
    recognise=recognise,
)
