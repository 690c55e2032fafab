"""Logarithmic averages over devices, in which one loud device does not rule."""

from dataclasses import replace

import numpy as np

from studio.extraction.noise.spectrum import CURRENTS, SAME_BIAS, SAME_SHARE, Spectrum, remarks_of
from studio.extraction.noise.statistics import log_bias
from studio.extraction.noise.tables import VOLTAGES
from studio.extraction.sweep import SAME_TEMPERATURE
from studio.extraction.worksheet import AssumptionError

_SAME_CURRENT = 0.05  # The share by which currents that were set alike may differ.


def by_conditions(spectra: list[Spectrum]) -> list[list[Spectrum]]:
    """Spectra of one size and temperature at the same voltages, or lacking those, the same current."""
    groups: list[list[Spectrum]] = []
    for one in spectra:
        group = next((group for group in groups if _alike(group[0].known, one.known)), None)
        if group is None:
            groups.append([one])
        else:
            group.append(one)
    return groups


def _alike(one: dict[str, float], other: dict[str, float]) -> bool:
    slack = (
        dict.fromkeys(VOLTAGES, SAME_BIAS)
        | {"T": SAME_TEMPERATURE}
        | {name: SAME_SHARE * one.get(name, 0.0) for name in "WL"}
    )
    if not one.keys() & {"Vgs", "V", "Vbe"}:
        slack |= {name: _SAME_CURRENT * abs(one.get(name, 0.0)) for name in CURRENTS}
    return all(abs(one.get(name, 0.0) - other.get(name, 0.0)) <= most for name, most in slack.items())


def log_average(spectra: list[Spectrum]) -> Spectrum:
    """The geometric mean, free of the bias of few averages, at the first one's frequencies that all cover."""
    first = spectra[0]
    if len(spectra) == 1:
        return first
    low, high = max(one.f[0] for one in spectra), min(one.f[-1] for one in spectra)
    f = first.f[(first.f >= low * (1 - 1e-9)) & (first.f <= high * (1 + 1e-9))]
    logs, lacking = [], []
    for one in spectra:
        good = ~one.masked & (one.density > 0)
        if not (len(f) and good.any()):
            raise AssumptionError(f"The spectra at the bias of {first.label} share no usable frequencies.")
        bias = 0.0 if one.scatter.symmetric else log_bias(one.scatter.averages)
        logs.append(np.interp(np.log(f), np.log(one.f[good]), np.log(one.density[good])) - bias)
        lacking.append(np.interp(f, one.f, ~good))
    shared = [
        name for name in first.known if name != "averages" and all(name in one.known for one in spectra)
    ]
    known = {name: float(np.median([one.known[name] for one in spectra])) for name in shared}
    return replace(
        first,
        f=f,
        density=np.exp(np.mean(logs, axis=0)),
        masked=np.mean(lacking, axis=0) > 0.5,
        known=known,
        remarks=remarks_of(spectra),
        trusted=False,
        symmetric=True,
    )
