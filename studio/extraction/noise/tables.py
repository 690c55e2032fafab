"""Find the spectra in a Dataset, whatever their unit and the order of their rows."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from studio.data.dataset import Dataset
from studio.data.names import meaning
from studio.data.table import Column, rows_by_curve
from studio.errors import Remedy, StudioError, choose_column
from studio.extraction.noise import statistics
from studio.extraction.noise.spectrum import (
    CONDUCTANCE,
    CURRENT,
    CURRENTS,
    RELATIVE,
    SAME_BIAS,
    VOLTAGE,
    Spectrum,
)
from studio.extraction.noise.traces import welch_spectra
from studio.extraction.request import DENSITIES, Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError
from studio.findings import Remark, note

Rows = NDArray[np.intp]
VOLTAGES = ("Vgs", "Vds", "Vbs", "V", "Vbe", "Vce")
_CONDITIONS = (*VOLTAGES, *CURRENTS, "T", "W", "L")
_ROOTS = {"A/Hz^0.5": CURRENT, "V/Hz^0.5": VOLTAGE}
_STEADY_CURRENT = 0.2  # The share by which the direct current may drift during one spectrum.
_LEAKAGE_REACH = 2.5  # Resolution bandwidths over which an analyser's peak at 0 Hz spreads.


class Density(NamedTuple):
    """A power density for each row of the data; NaN in rows that have none."""

    values: Array
    name: str
    unit: str
    remarks: list[Remark]


def spectra_of(request: Request) -> list[Spectrum]:
    """The spectra that a method works on: without spikes, and referred through the `gain`, if it is given."""
    spectra = [one.without_spikes() for one in read_spectra(request)]
    return (
        [through_gain(one, request.fixed["gain"]) for one in spectra] if "gain" in request.fixed else spectra
    )


def through_gain(spectrum: Spectrum, gain: float, unit: str = CURRENT) -> Spectrum:
    """An amplifier's output noise as the noise at its input, which is a current or else a voltage."""
    if spectrum.unit != VOLTAGE:
        raise StudioError(
            f"A gain refers an amplifier's output voltage to its input, but {spectrum.name} is in {spectrum.unit}."
        )
    name = "S_I" if unit == CURRENT else "S_V"
    return replace(spectrum, density=spectrum.density / gain**2, name=name, unit=unit)


def read_spectra(request: Request, resolution: float | None = None) -> list[Spectrum]:
    """The spectra as tabulated, or else Welch's of the time traces, with lines `resolution` Hz apart."""
    f, data = request.signal("f"), request.data
    if f is None and request.signal("t") is not None:
        spectra = [
            replace(one, known=conditions(request, rows) | one.known)
            for one, rows in welch_spectra(request, resolution)
        ]
        return _of_one_kind(spectra)
    if resolution is not None:
        raise StudioError(f"A resolution is for time traces, and {data.name} holds none.")
    if f is None:
        raise AssumptionError(
            f"{data.name} has no column of frequency, nor of time."
            f" The columns are {', '.join(list(data.columns)[:20])}.",
            remedy=choose_column("f", "Name it"),
        )
    density = density_of(request)
    usable = np.flatnonzero(request.chosen & (f > 0) & np.isfinite(f) & np.isfinite(density.values))
    if not len(usable):
        raise AssumptionError(f"{data.name} has no usable line of a spectrum.")
    if np.mean(density.values[usable] > 0) < 0.5:
        raise AssumptionError(
            f"Most values of {density.name} are not positive, so it is no noise density.",
            remedy=Remedy("If they are in decibels, give their unit, as", "units", "COLUMN", "dBm/Hz"),
        )
    spectra = [_tabulated(request, density, rows, label) for rows, label in _grouped(request, f, usable)]
    unstated = [statistics.roughness(*one.lines) for one in spectra if "averages" not in one.known]
    if unstated and statistics.is_symmetric(np.concatenate(unstated)):
        spectra = [replace(one, symmetric=True) for one in spectra]
    return spectra


def _of_one_kind(spectra: list[Spectrum]) -> list[Spectrum]:
    if len({one.unit for one in spectra}) > 1:
        raise StudioError("The data mix traces of current and of voltage. Take them one kind at a time.")
    return spectra


def _tabulated(request: Request, density: Density, rows: Rows, label: str) -> Spectrum:
    data = request.data
    f, line_of = np.unique(request.needed("f")[rows], return_inverse=True)
    values = np.bincount(line_of, density.values[rows]) / np.bincount(line_of)
    masked = (np.bincount(line_of, request.flagged[rows]) > 0) | (values == 0)
    index, known = int(data.column("curve")[rows[0]]), conditions(request, rows)
    metadata = data.metadata | data.contents.info[index].metadata
    stated, bandwidth = metadata.get("averages"), metadata.get("rbw")
    if column := data.find("averages"):
        stated = data.column(column)[rows[0]]
    stated = request.fixed.get("averages", stated)
    if isinstance(stated, int | float) and stated >= 1:
        known["averages"] = float(stated)
    if isinstance(rate := metadata.get("sampling_rate"), int | float):
        known["sampling_rate"] = rate
    remarks = list(density.remarks)
    if masked.any():
        remarks.append(note("left-out", "Left out flagged lines."))
    # The analyser's own peak at 0 Hz would pass for low-frequency noise.
    if isinstance(bandwidth, int | float) and (leaked := f < _LEAKAGE_REACH * bandwidth).any():
        masked |= leaked
        remarks.append(
            note("masked", f"Masked the lines within {_LEAKAGE_REACH:g} resolution bandwidths of 0 Hz.")
        )
    trusted = "averages" in request.fixed
    return Spectrum(
        f, values, masked, density.name, density.unit, known, index, rows[0], label, remarks, trusted
    )


def conditions(request: Request, rows: Rows) -> dict[str, float]:
    """The biases, temperature and sizes that some rows share."""
    signals = {name: request.signal(name) for name in _CONDITIONS}
    known = {
        name: float(np.median(values[rows]))
        for name, values in signals.items()
        if values is not None and np.isfinite(values[rows]).all()
    }
    # A drain's voltage and current also pass for a diode's, where there is no gate.
    return {name: value for name, value in known.items() if not (name in ("V", "I") and f"{name}ds" in known)}


def _grouped(request: Request, f: Array, usable: Rows) -> list[tuple[Rows, str]]:
    """The rows of each spectrum: a curve's, or where curves run across biases, those of one bias."""
    data = request.data
    biases = {
        name: np.nan_to_num(values)
        for name in VOLTAGES
        if (values := request.signal(name)) is not None and np.isfinite(values[usable]).any()
    }
    currents = [values for name in CURRENTS if (values := request.signal(name)) is not None]
    curves = {index: usable[at] for index, at in rows_by_curve(data.column("curve")[usable]).items()}

    def is_one_spectrum(rows: Rows) -> bool:
        steady = all(np.ptp(values[rows]) <= 2 * SAME_BIAS for values in biases.values()) and not any(
            np.ptp(values[rows]) > _STEADY_CURRENT * np.abs(values[rows]).max() for values in currents
        )
        return steady and len(np.unique(f[rows])) == len(rows)

    if all(is_one_spectrum(rows) for rows in curves.values()):
        labels = {curve.index: curve.label for curve in data.curves}
        return [(rows, labels[index]) for index, rows in curves.items()]
    keys = [np.round(values[usable], 3) for values in biases.values()] or [
        np.nan_to_num(values[usable]) for values in currents
    ]
    keys += [np.nan_to_num(sizes[usable]) for name in "TWL" if (sizes := request.signal(name)) is not None]
    table = np.column_stack([np.zeros(len(usable)), *keys])
    # The second reading of a frequency at one bias belongs to a second spectrum.
    repeat = _occurrence(
        np.unique(np.column_stack([table, f[usable]]), axis=0, return_inverse=True)[1].ravel()
    )
    group = np.unique(np.column_stack([repeat, table]), axis=0, return_inverse=True)[1].ravel()
    return [
        (
            usable[at],
            ", ".join(f"{name} = {values[usable[at[0]]]:.4g} V" for name, values in biases.items())
            or f"spectrum {number}",
        )
        for number, at in rows_by_curve(group).items()
    ]


def _occurrence(kinds: Rows) -> Rows:
    """For each item, how many of its kind came before it."""
    order = np.argsort(kinds, kind="stable")
    counts = np.empty_like(order)
    counts[order] = np.arange(len(kinds)) - np.searchsorted(kinds[order], kinds[order])
    return counts


def density_of(request: Request, preferred: str = "") -> Density:
    """The noise column of each joined file. Of several, one whose name matches the pattern `preferred`."""
    data, contents = request.data, request.data.contents
    layout_of = contents.by_row({index: info.layout for index, info in contents.info.items()})
    named = next((name for name in DENSITIES if name in request.columns), None)
    values, found = np.full(len(data), np.nan), []
    for number, layout in enumerate(contents.layouts):
        rows = layout_of == number
        column = layout.get(request.columns[named]) if named else _noise_column(request, layout, preferred)
        if column is not None and rows.any():
            found.append(_as_power(request, column, named if named not in (None, "S") else None))
            values[rows] = found[-1].values[rows]
    if not found:
        raise AssumptionError(
            f"Cannot tell which column of {data.name} holds the noise density."
            f" The columns are {', '.join(list(data.columns)[:20])}.",
            remedy=choose_column("S"),
        )
    if len(units := {one.unit for one in found}) > 1:
        raise StudioError(f"The data mix spectra in {' and '.join(sorted(units))}. Refer them to one first.")
    return Density(values, found[0].name, found[0].unit, [remark for one in found for remark in one.remarks])


def _noise_column(request: Request, layout: dict[str, Column], preferred: str) -> Column | None:
    columns = [column for column in layout.values() if column.quantity == "spectrum"]
    frequencies = [request.columns["f"]] if "f" in request.columns else request.data.signal_columns("f")
    if not columns and layout.keys() & frequencies:
        others = [c for c in layout.values() if c.quantity == "other" and c.name not in frequencies]
        columns = [c for c in others if re.match(r"(?i)s$|s_|noise", c.name)]
        if not columns and len(layout) == 2:
            columns = others
    for pattern in (preferred, r"(?i)^s_?i(ds?)?$"):
        matching = [c for c in columns if pattern and re.search(pattern, meaning(c.name).stem)]
        columns = matching or columns
    if len(columns) > 1:
        raise StudioError(
            f"{request.data.name} has several noise densities: {', '.join(c.name for c in columns[:10])}.",
            remedy=choose_column("S", "Choose one"),
        )
    return columns[0] if columns else None


def _as_power(request: Request, column: Column, name: str | None) -> Density:
    values, remarks = np.asarray(request.data.column(column.name), dtype=float), []
    stem = re.sub(r"[\W_]", "", name or meaning(column.name).stem).lower()
    if column.unit in _ROOTS:
        values, unit = np.sign(values) * values**2, _ROOTS[column.unit]
    elif column.unit.startswith("dB"):
        values, unit = 10 ** (values / 10) * _decibel_references(request.data, column), VOLTAGE
        remarks.append(note("converted", f"'{column.name}' was converted from {column.unit} to {VOLTAGE}."))
    elif column.unit in (CURRENT, VOLTAGE, CONDUCTANCE, RELATIVE):
        unit = column.unit
    elif not column.stated and re.fullmatch(r"s(id?)\1[2²]", re.sub(r"[\W_]", "", column.name).lower()):
        unit = RELATIVE  # Such as Sid/Id^2.
    elif column.stated or re.search("asd|sqrt|norm", stem):
        raise StudioError(
            f"'{column.name}' is not known to be in A²/Hz, A/√Hz, V²/Hz, V/√Hz or 1/Hz.",
            remedy=Remedy("Give its unit", "units", column.name),
        )
    else:
        unit = VOLTAGE if stem.startswith("sv") or "gain" in request.fixed else CURRENT
        if not stem.startswith(("si", "sv")):
            remarks.append(
                note("unit-assumed", f"'{column.name}' has no unit, and is taken to be in {unit}.")
            )
    if unit == VOLTAGE:
        return Density(values, "S_Vg" if stem.startswith("svg") else "S_V", unit, remarks)
    usual = "S_Id" if stem.startswith("sid") else "S_I"
    return Density(values, {CURRENT: usual, CONDUCTANCE: "S_G"}.get(unit, "S_relative"), unit, remarks)


def _decibel_references(data: Dataset, column: Column) -> Array:
    """For each row, as joined files may have been taken with different settings."""
    contents, references = data.contents, {}
    for index, info in contents.info.items():
        has_column = column.name in contents.layouts[info.layout]
        references[index] = (
            _decibel_reference(data.metadata | info.metadata, column) if has_column else np.nan
        )
    return contents.by_row(references)


def _decibel_reference(metadata: Mapping[str, Any], column: Column) -> float:
    """0 dB in V²/Hz. A level in dBm is the power in the analyser's bandwidth and input impedance."""
    impedance, bandwidth = metadata.get("impedance", 50.0), metadata.get("rbw")
    if re.fullmatch(r"dBV(rms)?\S*/\S*Hz\S*", column.unit):
        return 1.0
    if isinstance(impedance, int | float) and column.unit == "dBm/Hz":
        return 1e-3 * impedance
    if isinstance(impedance, int | float) and isinstance(bandwidth, int | float) and column.unit == "dBm":
        return 1e-3 * impedance / bandwidth
    raise StudioError(
        f"'{column.name}' is in {column.unit}. Only dBV/√Hz, dBm/Hz, and dBm with the bandwidth in Hz"
        " can be turned into a density.",
        remedy=Remedy("Give the bandwidth", "metadata", "rbw"),
    )
