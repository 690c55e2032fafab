"""A junction in the dark."""

from studio.devices.device import CURRENT_DENSITY, IDEALITY, TEMPERATURE, Device, Plausible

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
        "I": Plausible("A", 0.0, 5e3, above="only the largest power diodes carry that"),
        "phi_b": Plausible(
            "eV",
            0.1,
            3.5,
            below="so low a barrier makes an ohmic contact",
            above="no barrier exceeds the band gap",
            explained_by=("area", "A_star", "T"),
        ),
    },
)
