"""An ohmic two-terminal device, or a series of them that differ in length."""

from studio.devices.device import TEMPERATURE, Device

DEVICE = Device(
    name="resistor",
    description="a resistor",
    terminals=("anode", "cathode"),
    voltages={"V": ("anode", "cathode")},
    currents={"I": "anode"},
    conditions={"T": "K", "W": "m", "L": "m"},
    plausible={"T": TEMPERATURE},
)
