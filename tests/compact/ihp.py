"""The IHP SG13G2 nMOS set in ../shared/data/ihp_dc, scored as its SOURCE.md does, apart from any fit."""

import numpy as np

import studio
from studio.modeling.cards.expressions import plain_number

INSTANCE = ("W", "L", "AD", "AS", "PD", "PS")
# The sizes that were measured only at 300 K.
LEFT_OUT = ("W10u0_L0u5_", "W02u0_L0u13_", "W02u0_L2u0_", "W0u6_L0u5_")


def scored_points(path):
    """The biases and currents of one file, above 1 nA and away from Vds = 0."""
    data = studio.read(path)
    used = (np.abs(data.signal("Ids")) > 1e-9) & (np.abs(data.signal("Vds")) >= 0.04)
    header = data.metadata | data.curves[0].metadata
    values = {name: data.signal(name)[used] for name in ("Vgs", "Vds", "Vbs")}
    return values | {name: header[name] for name in (*INSTANCE, "T")}, data.signal("Ids")[used]


def errors(model, files, values=None):
    """In decades rms: over all points, and of the median file."""
    misses = []
    for biases, measured in map(scored_points, files):
        misses.append(np.log10(np.abs(model.evaluate(biases | (values or {}), "Ids")["Ids"] / measured)))
    each = [np.sqrt(np.mean(own**2)) for own in misses]
    return float(np.sqrt(np.mean(np.concatenate(misses) ** 2))), float(np.median(each))


def flat_values(text):
    """Of a card with one number a line, for the simulator."""
    pairs = (line[1:].split("=") for line in text.splitlines() if line.startswith("+"))
    return {name.strip(): plain_number(value) for name, value in pairs}


def as_points(biases):
    """For the simulator."""
    instance = {name: biases[name] for name in INSTANCE}
    rows = zip(biases["Vds"], biases["Vgs"], biases["Vbs"], strict=True)
    return [({"D": drain, "G": gate, "S": 0, "B": body}, instance) for drain, gate, body in rows]
