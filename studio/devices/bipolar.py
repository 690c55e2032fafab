"""A bipolar transistor."""

from studio.devices.device import IDEALITY, TEMPERATURE, Device, Match, Plausible, Signals
from studio.devices.shapes import usual_sign


def recognise(signals: Signals) -> Match | None:
    has_current = signals("Ic") is not None or signals("Ib") is not None
    has_voltage = signals("Vbe") is not None or signals("Vce") is not None
    if not (has_current and has_voltage):
        return None
    return Match(0.85, usual_sign(signals, "Ib", "Ic"), "the columns belong to a base or a collector")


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
    recognise=recognise,
)
