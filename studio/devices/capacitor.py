"""A junction or a MOS capacitor, measured as capacitance against voltage."""

from studio.devices.device import TEMPERATURE, Device, Plausible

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
)
