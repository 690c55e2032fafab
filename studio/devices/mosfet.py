"""Any field-effect transistor."""

import math

import numpy as np

from studio.devices.device import BOLTZMANN_OVER_CHARGE, TEMPERATURE, Device, Match, Plausible, Signals
from studio.devices.shapes import Array, usual_sign

_THERMAL_LIMIT = "no swing is below k_B·T·ln 10/q"
_MOBILITY = Plausible(
    "cm^2/(V*s)",
    1e-8,
    2e4,  # InAs channels reach about this at room temperature.
    below="such a film is an insulator",
    above="no common channel is as fast",
    explained_by=("W", "L", "Cox"),
)
CLEAR_TREND = 0.3  # The correlation of current with gate voltage that tells n-type from p-type.
HELD_SHARE, HELD_VOLTS = 0.02, 1e-3  # A gate that moves by less than both together is held.


def recognise(signals: Signals) -> Match | None:
    gate, current = signals("Vgs"), signals("Ids")
    if current is None or (gate is None and signals("f") is not None):
        return None
    trend = gate_trend(gate, current)
    if abs(trend) > CLEAR_TREND:
        polarity = 1 if trend > 0 else -1
    else:
        polarity = usual_sign(signals, "Vds", "Ids")
    if gate is None:  # Vd and Id name a diode's columns as often, so a junction's shape outweighs this.
        return Match(0.55, polarity, "there is a drain current, though no gate voltage")
    return Match(0.9, polarity, "there are a gate voltage and a drain current")


def gate_trend(gate: Array | None, current: Array) -> float:
    """The correlation of the root of the current's magnitude with the gate voltage."""
    if gate is None:
        return 0.0
    known = np.isfinite(gate + current)
    x, y = gate[known], np.sqrt(np.abs(current[known]))
    if len(x) < 3 or not np.ptp(x) > HELD_SHARE * np.abs(x).max() + HELD_VOLTS:
        return 0.0
    x, y = x - x.mean(), y - y.mean()
    scale = np.sqrt((x @ x) * (y @ y))
    return float(x @ y / scale) if scale > 0 else 0.0


DEVICE = Device(
    name="mosfet",
    description="a field-effect transistor",
    terminals=("drain", "gate", "bulk", "source"),
    voltages={"Vgs": ("gate", "source"), "Vds": ("drain", "source"), "Vbs": ("bulk", "source")},
    currents={"Ids": "drain", "Ig": "gate"},
    conditions={"T": "K", "W": "m", "L": "m", "Cox": "F/cm^2"},
    plausible={
        "T": TEMPERATURE,
        "Ids": Plausible(
            "A", 0.0, 5e3, above="only the largest power transistors carry that", either_sign=True
        ),
        "SS": Plausible(
            "V",  # A decade
            0.95 * math.log(10) * BOLTZMANN_OVER_CHARGE,
            math.inf,
            below=_THERMAL_LIMIT,
            explained_by=("T",),
            per_kelvin=True,
        ),
        "eta": Plausible("", 0.95, math.inf, below=_THERMAL_LIMIT, explained_by=("T",)),
        **dict.fromkeys(("mu", "mu0", "mu_lin", "mu_sat"), _MOBILITY),
    },
    recognise=recognise,
)
