"""A bipolar transistor."""

from studio.devices.device import Device

DEVICE = Device(
    name="bipolar",
    description="a bipolar transistor",
    terminals=("collector", "base", "emitter"),
    voltages={"Vbe": ("base", "emitter"), "Vce": ("collector", "emitter")},
    currents={"Ic": "collector", "Ib": "base"},
    conditions={"T": "K", "area": "cm^2"},
)
