"""A bipolar transistor."""

from studio.devices.device import IDEALITY, TEMPERATURE, Device, Match, Plausible, Signals
from studio.devices.shapes import usual_sign


def recognise(signals: Signals) -> Match | None:
    currents = sum(signals(name) is not None for name in ("Ic", "Ib"))
    if not currents or (currents == 1 and signals("Vbe") is None and signals("Vce") is None):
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
