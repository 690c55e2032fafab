"""A junction under light, which delivers power."""

from studio.devices.device import Device, Plausible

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
)
