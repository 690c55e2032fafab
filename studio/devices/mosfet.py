"""Any field-effect transistor."""

import math

from studio.devices.device import BOLTZMANN_OVER_CHARGE, TEMPERATURE, Device, Plausible

_THERMAL_LIMIT = "no swing is below k_B·T·ln 10/q"
_MOBILITY = Plausible(
    "cm^2/(V*s)",
    1e-8,
    2e4,  # InAs channels reach about this at room temperature.
    below="such a film is an insulator",
    above="no common channel is as fast",
    explained_by=("W", "L", "Cox"),
)

DEVICE = Device(
    name="mosfet",
    description="a field-effect transistor",
    terminals=("drain", "gate", "bulk", "source"),
    voltages={"Vgs": ("gate", "source"), "Vds": ("drain", "source"), "Vbs": ("bulk", "source")},
    currents={"Ids": "drain", "Ig": "gate"},
    conditions={"T": "K", "W": "m", "L": "m", "Cox": "F/cm^2"},
    plausible={
        "T": TEMPERATURE,
        "Ids": Plausible("A", 0.0, 5e3, above="only the largest power transistors carry that"),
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
)
