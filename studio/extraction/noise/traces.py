"""Time traces as labs record them, and their spectra by Welch's method."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from studio.data.table import rows_by_curve
from studio.errors import StudioError, choose_column, choose_points
from studio.extraction.noise.spectrum import CONDUCTANCE, CURRENT, CURRENTS, VOLTAGE, Spectrum
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError
from studio.findings import Remark, caution, note
from studio.units import engineering

Rows = NDArray[np.intp]

# By signal: the name and unit of its density, and its own unit.
_DENSITIES = {
    "Ids": ("S_Id", CURRENT, "A"),
    "I": ("S_I", CURRENT, "A"),
    "Ic": ("S_I", CURRENT, "A"),
    "G": ("S_G", CONDUCTANCE, "S"),
    "V": ("S_V", VOLTAGE, "V"),
}
_UNEVEN = "The samples are not evenly spaced in time, as a spectrum needs."
_FEWEST_SAMPLES = 64
_SHORTEST_SEGMENT = 16
_USUAL_SEGMENT = 128  # Samples. A short trace gives up averages to keep a decade and a half of band.
_LONGEST_PAUSE = 5  # Steps. A shorter pause is bridged; a longer one ends the stretch.
_MANY_PAUSES = 0.05  # A share of the steps. With more, the trace was never meant to be even.
_STEADY_RATE = 0.1  # The share by which the usual step may differ between a trace's thirds.
_MOST_SETTINGS = 10  # A voltage with more steps than this is swept.
_BLOCKS = 30  # A trace is searched for disturbances in this many parts.
_DISTURBED = 5  # Times the usual block's scatter, which 1/f noise does not reach,
_RARE = 0.25  # in at most this share of the blocks; more often is the noise itself.
_AS_LONG = 0.8  # The share of the longest stretch from which an earlier one is preferred.
_HELD_VOLTAGE = 0.01  # V. A voltage that moves by less is not switched.
_ROUNDED_STAMPS = 0.75  # Steps by which rounding may move a time stamp.


@dataclass(frozen=True)
class Samples:
    """An unbroken stretch at one bias, evenly spaced by `step` seconds from the time `start`.

    `signal` is a key of the table above, and `rows` are the readings that the values are from.
    """

    values: Array
    start: float
    step: float
    signal: str
    rows: Rows
    index: int
    label: str
    remarks: list[Remark]

    @property
    def unit(self) -> str:
        return _DENSITIES[self.signal][2]

    @property
    def time(self) -> Array:
        return self.start + self.step * np.arange(len(self.values))


def traces_of(request: Request, chosen: NDArray[np.bool_]) -> list[Samples]:
    """The longest stretch of each curve without a flagged sample, a long pause or a change of setting."""
    data, time = request.data, request.needed("t")
    labels, found = {curve.index: curve.label for curve in data.curves}, []
    for index, rows in rows_by_curve(data.column("curve")).items():
        if not len(rows := rows[chosen[rows]]):
            continue
        samples, signal = _fluctuating(request, rows)
        sound = np.isfinite(samples[rows]) & np.isfinite(time[rows]) & ~request.flagged[rows]
        steps = np.diff(time[rows])
        breaks = np.diff(sound) | (steps > _LONGEST_PAUSE * _usual_step(time[rows]))
        if breaks.mean() > _MANY_PAUSES and sound.all():
            raise AssumptionError(_UNEVEN, remedy=choose_points("Choose an even stretch"))
        switched = _switches(request, rows) if signal != "V" else {}
        for places in switched.values():
            breaks |= places
        runs = np.split(np.arange(len(rows)), np.flatnonzero(breaks) + 1)
        lengths = np.array([len(run) if sound[run[0]] else 0 for run in runs])
        # Of stretches that are about as long, the first is the one before anything was switched.
        used = rows[runs[int(np.argmax(lengths >= _AS_LONG * lengths.max()))]]
        if lengths.max() < _FEWEST_SAMPLES:
            raise AssumptionError(f"A trace needs {_FEWEST_SAMPLES} sound samples in a row, or more.")
        remarks = []
        if len(used) < len(rows):
            span = f"from {time[used[0]]:.4g} to {time[used[-1]]:.4g} s"
            text = f"Used the longest stretch without flagged samples or long pauses, {len(used)} of {len(rows)}."
            if switched:
                text = f"{' and '.join(switched)} is switched during the trace, so only the stretch {span} was used."
            remarks.append(note("stretch-chosen", text, remedy=choose_points("Choose another")))
        values, step, evened = _evenly_spaced(time[used], samples[used])
        found.append(
            Samples(values, float(time[used[0]]), step, signal, used, index, labels[index], remarks + evened)
        )
    if not found:
        raise AssumptionError(f"{data.name} has no samples.")
    return found


def welch_spectra(request: Request, resolution: float | None) -> list[tuple[Spectrum, Rows]]:
    """A spectrum for each curve, and the rows that it came from."""
    found = []
    for whole in traces_of(request, request.chosen):
        trace = _undisturbed(whole)
        f, density, averages = _welch(trace.values, trace.step, resolution)
        text = f"Welch's method: Hann window, lines {engineering(f[0] / 2, 'Hz')} apart, {averages:.3g} averages."
        name, unit, _ = _DENSITIES[trace.signal]
        spectrum = Spectrum(
            f=f,
            density=density,
            masked=density == 0,
            name=name,
            unit=unit,
            known={"averages": averages, "sampling_rate": 1 / trace.step},
            index=trace.index,
            row=trace.rows[0],
            label=trace.label,
            remarks=[note("welch", text), *trace.remarks],
            trusted=True,
        )
        found.append((spectrum, trace.rows))
    return found


def _fluctuating(request: Request, rows: Rows) -> tuple[Array, str]:
    """The signal that was named; else a current or conductance; else the one voltage that is not constant."""
    data = request.data
    for name in _DENSITIES:  # Where a voltage is named beside a current, it is the bias.
        if name in request.columns:
            return request.needed(name), name

    def moves(values: Array | None) -> bool:
        return values is not None and len(np.unique(values[rows][np.isfinite(values[rows])])) > 1

    def columns(quantity: str) -> list[Array]:
        found = (data.column(name) for name, column in data.columns.items() if column.quantity == quantity)
        return [values for values in found if moves(values)]

    readings = [(request.needed(name), name) for name in (*CURRENTS, "G") if moves(request.signal(name))]
    readings += [(values, "I") for values in columns("current")]
    if readings:
        return readings[0]
    if len(voltages := columns("voltage")) == 1:
        return voltages[0], "V"
    raise StudioError(
        f"Cannot tell which column of {data.name} fluctuates.",
        remedy=choose_column("I", "Name it, as I or V,"),
    )


def _switches(request: Request, rows: Rows) -> dict[str, NDArray[np.bool_]]:
    """Between which readings each voltage steps, as a lamp's drive does. A swept one is refused."""
    found = {}
    for name, column in request.data.columns.items():
        values = request.data.column(name)[rows]
        if column.quantity != "voltage" or not np.isfinite(values).all() or np.ptp(values) <= _HELD_VOLTAGE:
            continue
        moves = np.abs(np.diff(values))
        steps = moves > np.ptp(values) / _MOST_SETTINGS
        if 0 < steps.sum() <= _MOST_SETTINGS and moves[steps].sum() > 0.9 * np.ptp(values):
            found[name] = steps
        elif moves.sum() < 5 * np.ptp(values):  # A sweep covers its span in a few passes; noise wanders more.
            raise AssumptionError(f"{request.data.name} is a sweep, not a time trace at one bias.")
    return found


def _usual_step(time: Array) -> float:
    """The median over several samples at a time, as time stamps may be rounded to more than a step."""
    lag = max(min(8, len(time) // 8), 1)
    return float(np.nanmedian(time[lag:] - time[:-lag])) / lag if len(time) > 1 else math.nan


def _evenly_spaced(time: Array, samples: Array) -> tuple[Array, float, list[Remark]]:
    """Rounded time stamps pass, and jitter and pauses are bridged by the nearest sample. A change of rate is not."""
    step = float(time[-1] - time[0]) / (len(time) - 1)
    if step > 0 and np.abs(time - time[0] - step * np.arange(len(time))).max() <= _ROUNDED_STAMPS * step:
        return samples, step, []
    thirds = [_usual_step(part) for part in np.array_split(time, 3)]
    if not min(thirds) > 0 or np.ptp(thirds) > _STEADY_RATE * step or (np.diff(time) < 0).any():
        raise AssumptionError(_UNEVEN, remedy=choose_points("Choose an even stretch"))
    step = _usual_step(time)
    nearest = np.searchsorted((time[1:] + time[:-1]) / 2, np.arange(time[0], time[-1], step))
    text = (
        f"The time stamps are uneven, with pauses of up to {np.diff(time).max() / step:.2g} steps, so the nearest"
        " sample was taken at even times."
    )
    return samples[nearest], step, [note("resampled", text)]


def _undisturbed(trace: Samples) -> Samples:
    """The longest part without a settling transient or a lone step, whose 1/f² would pass for noise."""
    blocks = np.array_split(
        np.arange(len(trace.values)), min(_BLOCKS, len(trace.values) // _SHORTEST_SEGMENT)
    )
    # Each block reaches into the next, so that no step falls between two.
    scatter = np.array([np.std(trace.values[block[0] : block[-1] + 2]) for block in blocks])
    disturbed = scatter > _DISTURBED * np.median(scatter)
    if not disturbed.any() or disturbed.mean() > _RARE:
        return trace
    runs = np.split(np.arange(len(blocks)), np.flatnonzero(np.diff(disturbed)) + 1)
    calm = max(runs, key=lambda run: 0 if disturbed[run[0]] else len(run))
    start, stop = blocks[calm[0]][0], blocks[calm[-1]][-1] + 1
    if stop - start < _FEWEST_SAMPLES:
        return trace
    first, last = trace.time[[start, stop - 1]]
    text = f"The trace has a transient or a step, so only the calm stretch from {first:.4g} to {last:.4g} s was used."
    share = len(trace.rows) / len(trace.values)
    return replace(
        trace,
        values=trace.values[start:stop],
        start=float(first),
        rows=trace.rows[int(start * share) : int(stop * share)],
        remarks=[*trace.remarks, caution("disturbed", text, remedy=choose_points("Choose another"))],
    )


def _welch(samples: Array, step: float, resolution: float | None) -> tuple[Array, Array, float]:
    """Frequencies, the one-sided density, and the number of independent averages. Drift is taken off each segment."""
    from scipy.signal import welch

    count = len(samples)
    length = 2 ** int(math.log2(max(count / 16, min(count / 3, _USUAL_SEGMENT))))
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
