"""Every model in the two downloaded wheels, with switches that open inner nodes, beside the simulator."""

import itertools
import shutil
from pathlib import Path

import numpy as np

import studio
from tests.compact.vacask import FREQUENCY, IHP, OTHERS, PSP, Vacask

# By name: the source, its card, and its instance parameters.
MODELS = {
    "psp": (
        PSP,
        {"SWJUNCAP": 3, "SWIGATE": 1, "SWIMPACT": 1, "RSH": 20, "RGO": 5, "RBULKO": 100},
        {"NRS": 3, "NRD": 3},
    ),
    "psp-heated": (PSP.with_name("psp103t.va"), {"RTHO": 3e4}, {"L": 1e-7}),
    "psp-nqs": (PSP.with_name("psp103_nqs.va"), {}, {}),
    "juncap": (PSP.with_name("juncap200.va"), {}, {}),
    "r3_cmc": (
        IHP / "va/r3_cmc/r3_cmc.va",
        {"rc": 5, "gth0": 1e-3, "tc1": 3e-3, "ca": 1e-16, "kfn": 1e-12},
        {"c1": 1, "c2": 1, "a1": 1e-12},
    ),
    "mosvar": (IHP / "va/mosvar/mosvar.va", {"SWIGATE": 1, "IGINVLW": 10, "IGOVW": 10}, {}),
    "asmhemt": (OTHERS / "asmhemt/asmhemt.va", {"rdsmod": 1}, {}),
    "bsimbulk": (
        OTHERS / "bsimbulk/bsimbulk.va",
        {"RDSMOD": 1, "RDW": 50, "RSW": 50, "IGCMOD": 1, "SHMOD": 1, "RTH0": 0.05, "minr": 1e-3},
        {"L": 1e-7},
    ),
    "bsimcmg": (OTHERS / "bsimcmg/bsimcmg.va", {"SHMOD": 1, "RDSMOD": 1}, {}),
    "bsimimg": (OTHERS / "bsimimg/bsimimg.va", {}, {}),
    "ekv": (OTHERS / "ekv/ekv.va", {}, {}),
    "ekv-long": (OTHERS / "ekv_longchannel/ekv_longchannel.va", {}, {}),
    "hisim2": (OTHERS / "hisim2/hisim2.va", {}, {}),
    "mvsg": (OTHERS / "mvsg_cmc/mvsg_cmc.va", {}, {}),
    "resistor": (OTHERS / "resistor.va", {}, {}),
    "capacitor": (OTHERS / "capacitor.va", {}, {}),
}  # The inductor is a short circuit at rest, so a voltage gives it no current.


def worst(ours, theirs, floor):
    return float(np.max(np.abs(ours - theirs) / (np.abs(theirs) + floor)))


def for_the_compiler(source, folder):
    """OpenVAF drops a bracket from one line of HiSIM2, as its variables there show. It gets an equal line."""
    if source.stem != "hisim2":
        return source
    copy = shutil.copytree(source.parent, Path(folder) / "copy") / source.name
    copy.write_bytes(source.read_bytes().replace(b"0.5e0 * ( 2.0e0 * Ps0 + Pds )", b"( Ps0 + 0.5 * Pds )"))
    return copy


def compare(name, folder, small_signal=True):
    """The worst relative differences in current, capacitance and noise."""
    source, card, instance = MODELS[name]
    model = studio.load_model(source, card=card)
    ports = model.terminals.driven
    levels = (
        [(-0.2, 0.05, 1.0), (0.0, 0.4, 1.1), (0.0,), (0.0, -0.5)]
        if len(ports) > 3
        else [(-0.9, 0.1, 0.6)] + [(0.0,)] * 2
    )
    biases = [dict(zip(ports, row, strict=False)) for row in itertools.product(*levels)]
    points = [(bias, instance) for bias in biases]
    values = instance | {f"V_{port}": [bias[port] for bias in biases] for port in ports}
    simulator = Vacask(for_the_compiler(source, folder), model.module.name, model.module.ports, folder)
    first, gate = ports[0], ports[1 if len(ports) > 3 else 0]
    found = {"current": 0.0}
    for port, celsius in ((first, 27), (first, 110), (ports[-1], 27)):
        ours = model.evaluate(values | {"T": celsius + 273.15}, f"I_{port}")[f"I_{port}"]
        found["current"] = max(
            found["current"], worst(ours, simulator.currents(card, points, port, celsius), 1e-9)
        )
    if small_signal:
        (ours,) = model.evaluate(values, f"C_{gate}_{gate}").values()
        found["capacitance"] = worst(ours, simulator.capacitances(card, points, gate), 1e-21)
        (ours,) = model.evaluate(values | {"f": FREQUENCY}, f"S_I_{first}").values()
        found["noise"] = worst(ours[-1], simulator.noise(card, points[-1], first), 1e-40)
    return found
