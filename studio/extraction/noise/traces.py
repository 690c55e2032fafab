"""Spectra from time traces, by Welch's method."""

import math

import numpy as np
from numpy.typing import NDArray

from studio.data.table import rows_by_curve
from studio.errors import StudioError, choose_column, choose_points
from studio.extraction.noise.spectrum import CURRENT, VOLTAGE, Spectrum
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError
from studio.findings import note
from studio.units import engineering

_FEWEST_SAMPLES = 64
_SHORTEST_SEGMENT = 16


def welch_spectra(request: Request, resolution: float | None) -> list[tuple[Spectrum, NDArray[np.intp]]]:
    """A spectrum for each curve, and the rows that it came from."""
    data, time = request.data, request.needed("t")
    labels, found = {curve.index: curve.label for curve in data.curves}, []
    for index, rows in rows_by_curve(data.column("curve")).items():
        if not len(rows := rows[request.chosen[rows]]):
            continue
        samples, name = _fluctuating(request, rows)
        sound = np.isfinite(samples[rows]) & np.isfinite(time[rows]) & (data.flags[rows] == 0)
        runs = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(sound)) + 1)
        used = rows[max(runs, key=lambda run: len(run) * sound[run[0]])]
        if len(used) < _FEWEST_SAMPLES or not sound.any():
            raise AssumptionError(f"A spectrum needs {_FEWEST_SAMPLES} sound samples in a row, or more.")
        f, density, averages = _welch(samples[used], _step(time[used]), resolution)
        notes = [
            note(
                "welch",
                f"Welch's method: Hann window, lines {engineering(f[0] / 2, 'Hz')} apart, {averages:.3g} averages.",
            )
        ]
        if len(used) < len(rows):
            notes.append(
                note(
                    "left-out",
                    f"Used the longest stretch without flagged samples, {len(used)} of {len(rows)}.",
                )
            )
        unit, masked = VOLTAGE if name == "S_V" else CURRENT, density == 0
        known = {"averages": averages}
        found.append(
            (
                Spectrum(f, density, masked, name, unit, known, index, used[0], labels[index], notes, True),
                used,
            )
        )
    if not found:
        raise AssumptionError(f"{data.name} has no samples.")
    return found


def _fluctuating(request: Request, rows: NDArray[np.intp]) -> tuple[Array, str]:
    """The signal that was named; else the current; else the one voltage that is not constant."""
    data = request.data
    kinds = {"Ids": "S_Id", "I": "S_I", "Ic": "S_I", "V": "S_V"}
    for name in kinds.keys() & request.columns.keys():
        return request.needed(name), kinds[name]

    def moves(values: Array | None) -> bool:
        return values is not None and len(np.unique(values[rows][np.isfinite(values[rows])])) > 1

    def columns(quantity: str) -> list[Array]:
        found = (data.column(name) for name, column in data.columns.items() if column.quantity == quantity)
        return [values for values in found if moves(values)]

    voltages = columns("voltage")
    currents = [
        (request.needed(name), kinds[name]) for name in list(kinds)[:3] if moves(request.signal(name))
    ]
    currents += [(values, "S_I") for values in columns("current")]
    if currents and any(_is_ramp(values[rows]) for values in voltages):
        raise AssumptionError(f"{data.name} is a sweep, not a time trace at one bias.")
    if currents:
        return currents[0]
    if len(voltages) == 1:
        return voltages[0], "S_V"
    raise StudioError(
        f"Cannot tell which column of {data.name} fluctuates.",
        remedy=choose_column("I", "Name it, as I or V,"),
    )


def _is_ramp(voltage: Array) -> bool:
    """A swept bias covers its span in a few passes; noise wanders far more."""
    span = np.nanmax(voltage) - np.nanmin(voltage)
    return bool(span > 0.01 and np.nansum(np.abs(np.diff(voltage))) < 5 * span)


def _step(time: Array) -> float:
    """The sampling interval. Rounded time stamps pass; gaps and changes of rate do not."""
    step = float(time[-1] - time[0]) / (len(time) - 1)
    if not step > 0 or np.abs(time - time[0] - step * np.arange(len(time))).max() > 0.75 * step:
        raise AssumptionError(
            "The samples are not evenly spaced in time, as a spectrum needs.",
            remedy=choose_points("Choose an even stretch"),
        )
    return step


def _welch(samples: Array, step: float, resolution: float | None) -> tuple[Array, Array, float]:
    """Frequencies, the one-sided density, and the number of independent averages."""
    from scipy.signal import welch

    count = len(samples)
    length = max(2 ** int(math.log2(count / 16)), _SHORTEST_SEGMENT)
    if resolution is not None:
        if not _SHORTEST_SEGMENT <= 1 / (resolution * step) < count + 0.5:
            low, high = (engineering(1 / (size * step), "Hz") for size in (count, _SHORTEST_SEGMENT))
            raise StudioError(f"This trace allows a resolution from {low} to {high}, not {resolution:g} Hz.")
        length = round(1 / (resolution * step))
    f, density = welch(samples, 1 / step, "hann", length, detrend="linear")
    segments = 1 + (count - length) // (length - length // 2)
    # Hann windows that overlap by half correlate their periodograms by 1/36.
    averages = segments / (1 + (1 - 1 / segments) / 18)
    # Detrending disturbs the first two lines, and the last has half the weight.
    return f[2:-1], density[2:-1], averages
