"""A bipolar transistor."""

from studio.devices.device import IDEALITY, TEMPERATURE, Device, Plausible

DEVICE = Device(
    name="bipolar",
    description="a bipolar transistor",
    terminals=("collector", "base", "emitter"),
    voltages={"Vbe": ("base", "emitter"), "Vce": ("collector", "emitter")},
    currents={"Ic": "collector", "Ib": "base"},
    conditions={"T": "K", "area": "cm^2"},
    plausible={
        "T": TEMPERATURE,
        **dict.fromkeys(("n", "n_c", "n_b", "NF", "NE"), IDEALITY),
        **dict.fromkeys(
            ("beta_F", "beta_max"), Plausible("", 0.0, 1e5, above="even a Darlington pair has less")
        ),
    },
)
