"""A junction or a MOS capacitor, measured as capacitance against voltage."""

from studio.devices.device import Device

DEVICE = Device(
    name="capacitor",
    description="a capacitor",
    terminals=("anode", "cathode"),
    voltages={"V": ("anode", "cathode")},
    currents={"I": "anode"},
    conditions={"T": "K", "area": "cm^2"},
)
