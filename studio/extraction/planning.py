"""Which device some data are of, and which methods suit them, as far as the declarations tell."""

import numpy as np

from studio.data.dataset import Dataset
from studio.devices.table import devices, lineage
from studio.extraction.method import Method
from studio.extraction.registry import NOISE, methods, methods_for
from studio.extraction.request import DENSITIES, Request

_DIFFER = 0.02  # Conditions within this share of each other are one.
_BIAS_STEP = 0.01  # V. So are biases within this.


def device_of(request: Request) -> str:
    """The kind of device: as the data were read, unless the user named a reading of another kind's."""
    named, kind = request.columns.keys(), request.data.kind
    if named & DENSITIES:
        return NOISE
    if "C" in named:
        return "capacitor"
    signals = {name: request.signal(name) for name in named}
    if not named or (
        kind in devices() and not named - {*devices()[kind].voltages, *devices()[kind].conditions}
    ):
        return str(kind)

    def signal(name: str) -> np.ndarray | None:
        return signals.get(name, request.signal(name))

    having = [one for one in devices().values() if named & one.currents.keys()]
    scores = {one.name: match.score for one in having if (match := one.recognise(signal))}
    general = [one.name for one in having if one.name in lineage(kind)] or [one.name for one in having]
    fallback = "diode" if "I" in named else next(iter(general), kind)
    return max(scores, key=scores.__getitem__, default=fallback)


def levels(request: Request, name: str) -> list[float]:
    """The distinct values that a bias or condition has from curve to curve."""
    values = request.signal(name)
    if values is None:
        return []
    rows = np.flatnonzero(request.chosen)
    if not request.data.signal_columns("R"):  # In a table of resistances, each row is a device.
        rows = rows[np.unique(request.data.column("curve")[rows], return_index=True)[1]]
    first = values[rows]
    distinct: list[float] = []
    for value in np.sort(first[np.isfinite(first)]):
        step = _BIAS_STEP if name.startswith("V") else _DIFFER * abs(value)
        if not distinct or value - distinct[-1] > step:
            distinct.append(float(value))
    return distinct


def is_trace(request: Request) -> bool:
    """Whether the data are readings against time, with no voltage swept."""
    if request.signal("t") is None:
        return False
    data = request.data
    return all(curve.swept is None or data.columns[curve.swept].quantity == "time" for curve in data.curves)


def has_noise(data: Dataset) -> bool:
    return any(column.quantity == "spectrum" for column in data.columns.values())


def suitable_methods(request: Request, device: str) -> list[Method]:
    """The methods of the device that have what they need, and the noise methods if there is noise.

    Only a method's own checks tell whether the curves meet its assumptions.
    """
    own = [one for one in methods_for(device) if one.device == device] or methods_for(device)
    noise = [one for one in methods().values() if one.device == NOISE]
    if is_trace(request):
        return [one for one in noise if not one.series]
    if device == NOISE:
        several = len(request.data.curves) > 1
        return [one for one in noise if one.along != "t" and (several or not one.series)]
    # Devices whose sizes are not stated may still be a series, if they come in several files.
    several = len(request.data.sources) > 1
    suitable = [
        one
        for one in own
        if not one.series
        or len(levels(request, one.series)) > 1
        or (several and not levels(request, one.series))
    ]
    if has_noise(request.data):  # Noise levels without frequencies, beside the currents.
        suitable += [one for one in noise if "I" in one.needs]
    return suitable
