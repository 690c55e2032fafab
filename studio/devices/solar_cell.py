"""A junction under light, which delivers power."""

from studio.devices.device import Device

DEVICE = Device(
    name="solar-cell",
    description="a solar cell",
    like="diode",
    terminals=("anode", "cathode"),
    voltages={"V": ("anode", "cathode")},
    currents={"I": "anode"},
    conditions={"T": "K", "area": "cm^2", "irradiance": "mW/cm^2"},
)
