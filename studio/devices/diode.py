"""A junction in the dark."""

from studio.devices.device import Device

DEVICE = Device(
    name="diode",
    description="a diode",
    terminals=("anode", "cathode"),
    voltages={"V": ("anode", "cathode")},
    currents={"I": "anode"},
    conditions={"T": "K", "area": "cm^2"},
)
