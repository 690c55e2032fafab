"""Any field-effect transistor."""

from studio.devices.device import Device

DEVICE = Device(
    name="mosfet",
    description="a field-effect transistor",
    terminals=("drain", "gate", "bulk", "source"),
    voltages={"Vgs": ("gate", "source"), "Vds": ("drain", "source"), "Vbs": ("bulk", "source")},
    currents={"Ids": "drain", "Ig": "gate"},
    conditions={"T": "K", "W": "m", "L": "m", "Cox": "F/cm^2"},
)
