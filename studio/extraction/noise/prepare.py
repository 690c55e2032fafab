"""`studio.spectrum`: from what an instrument recorded to the device's own noise."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from studio.data.contents import share_metadata
from studio.data.curves import is_label
from studio.data.dataset import CurveInfo, Dataset, Flag
from studio.data.reading.api import as_dataset, from_table
from studio.errors import StudioError, choose_points
from studio.extraction.noise.averaging import by_conditions, log_average
from studio.extraction.noise.channel import matching_sweeps, operating_points
from studio.extraction.noise.spectrum import CURRENT, SAME_SHARE, VOLTAGE, Spectrum, remarks_of
from studio.extraction.noise.statistics import harmonics
from studio.extraction.noise.tables import read_spectra, through_gain
from studio.extraction.request import Request
from studio.findings import Remark, note
from studio.units import parse_value

_METADATA = ("T", "W", "L", "averages", "sampling_rate")
# A number with its unit, unlike a file such as 1.csv.
_NUMBER = re.compile(r"\s*[-+]?(?:\d*\.?\d+|\d+\.(?![A-Za-z]{2}))(?:[eE][-+]?\d+)?\s*[A-Za-zµμ/]{0,6}\s*")
_BURIED = 0.75  # The background's share of a reading from which what is left of it is mostly scatter.


def spectrum(
    data: Any,
    *,
    background: Any = None,
    gain: float | str | None = None,
    gm: Any = None,
    mains: float | str = "auto",
    average: bool = False,
    resolution: float | str | None = None,
    columns: Mapping[str, str] | None = None,
    where: str | None = None,
) -> Dataset:
    """One-sided power spectral densities, a curve each, from frequency tables or time traces.

    data: as for `fit`. Tables may be in A²/Hz, A/√Hz, V²/Hz or V/√Hz; traces go through Welch's method.
    background: a spectrum or trace recorded like the data but without the device, or a white level, to subtract.
    gain: of the amplifier, in V/A. Text may give a sensitivity ("1 uA/V") or a voltage gain ("100 V/V").
    gm: a transconductance in S, or a transfer curve to take it from, to refer drain noise to the gate.
    mains: "auto" masks every narrow spike; 50 or 60 also masks all multiples of that; "none" masks nothing.
    average: take the geometric mean of the spectra at each bias, as over devices.
    resolution: the spacing of a trace's lines in Hz. By default there are 30 to 60 averages.

    The steps run in that order. Masked lines stay in the result, flagged, and `notes` tells what was done.
    """
    request = Request(as_dataset(data), columns=columns, where=where)
    spacing = None if resolution is None else _positive(resolution, "Hz", "resolution")
    with np.errstate(all="ignore"):
        spectra = [_without_mains(one, mains) for one in read_spectra(request, spacing)]
        notes = []
        if background is not None:
            floor = _background(background, spectra[0], columns, spacing)
            spectra = [_less_background(one, floor) for one in spectra]
            notes.append("A background was subtracted.")
        if gain is not None:
            factor, unit = _gain(gain)
            spectra = [through_gain(one, factor, unit) for one in spectra]
            notes.append(f"Referred through a gain of {factor:.4g} {'V/A' if unit == CURRENT else 'V/V'}.")
        if gm is not None:
            spectra = _to_gate(spectra, gm)
            notes.append("Referred to the gate: S_Vg = S_Id/gm².")
        if average:
            groups = by_conditions(spectra)
            notes.append(f"{len(spectra)} spectra were averaged in the logarithm, into {len(groups)}.")
            spectra = [log_average(group) for group in groups]
    return _as_dataset(
        spectra,
        request.data,
        [*remarks_of(spectra), *(note("prepared", text) for text in notes)],
        alone=not average,
    )


def _positive(value: Any, unit: str, name: str) -> float:
    number = abs(parse_value(value, unit, name))
    if not 0 < number < math.inf:
        raise StudioError(f"{name} must be a finite number other than zero, not {value}.")
    return number


def _is_number(given: Any) -> bool:
    return isinstance(given, int | float | np.number) or (
        isinstance(given, str) and bool(_NUMBER.fullmatch(given))
    )


def _gain(given: Any) -> tuple[float, str]:
    """Output volts for each unit at the input, and the unit of the input's density."""
    text = given.replace(" ", "") if isinstance(given, str) else ""
    if text.endswith("V/V"):
        return _positive(text.removesuffix("V/V"), "", "gain"), VOLTAGE
    if text.endswith("A/V"):
        return 1 / _positive(given, "A/V", "gain"), CURRENT
    return _positive(given, "V/A", "gain"), CURRENT


def _without_mains(one: Spectrum, mains: float | str) -> Spectrum:
    if mains == "none":
        return one
    one = one.without_spikes()
    if mains == "auto":
        return one
    if not _is_number(mains):
        raise StudioError(f"mains is auto, none, or a frequency such as 50, not {mains!r:.60}.")
    frequency = _positive(mains, "Hz", "mains")
    text = f"Masked the lines at multiples of {frequency:g} Hz."
    return replace(
        one, masked=one.masked | harmonics(one.f, frequency), remarks=[*one.remarks, note("masked", text)]
    )


def _background(
    given: Any, like: Spectrum, columns: Mapping[str, str] | None, spacing: float | None
) -> Spectrum | float:
    if _is_number(given):
        return 0.0 if given == 0 else _positive(given, like.unit, "background")
    data = as_dataset(given)
    named = {name: column for name, column in (columns or {}).items() if data.find(column)}
    spectra = read_spectra(Request(data, columns=named), spacing if data.signal("f") is None else None)
    if spectra[0].unit != like.unit:
        raise StudioError(f"The background is in {spectra[0].unit}, and the data are in {like.unit}.")
    return log_average([one.without_spikes() for one in spectra])


def _less_background(one: Spectrum, background: Spectrum | float) -> Spectrum:
    """Lines are masked by the smoothed ratio: dropping those that scatter low would bias the rest."""
    floor, uncovered = np.full(len(one.f), background), np.zeros(len(one.f), dtype=bool)
    if isinstance(background, Spectrum):
        f, density = background.lines
        uncovered = (one.f < (1 - SAME_SHARE) * background.f[0]) | (
            one.f > (1 + SAME_SHARE) * background.f[-1]
        )
        if uncovered.all() or not len(f):
            raise StudioError("The background covers none of the spectrum's frequencies.")
        floor = np.interp(np.log(one.f), np.log(f), density)
    share = median_filter(floor / one.density, min(31, 1 + len(one.f) // 8 * 2), mode="nearest")
    buried = ~uncovered & ~(share < _BURIED)
    remarks = list(one.remarks)
    if buried.any():
        remarks.append(
            note("masked", "Masked lines where the background is over three quarters of the reading.")
        )
    if uncovered.any():
        remarks.append(note("masked", "Masked lines that the background does not cover."))
    masked = one.masked | buried | uncovered
    return replace(one, density=one.density - floor, masked=masked, remarks=remarks)


def _to_gate(spectra: list[Spectrum], gm: Any) -> list[Spectrum]:
    if spectra[0].unit != CURRENT:
        raise StudioError(
            f"gm refers a current's noise to the gate, but this is in {spectra[0].unit}. Give the gain too."
        )
    curves = None if _is_number(gm) else Request(as_dataset(gm))
    slopes: dict[tuple[Any, ...], float] = {}
    referred = []
    for one in spectra:
        key = tuple(one.known.get(name) for name in ("Vgs", "Vds", "Vbs", "T", "W", "L"))
        if key not in slopes:
            slopes[key] = _positive(gm, "S", "gm") if curves is None else _gm_of(curves, one)
        referred.append(replace(one, density=one.density / slopes[key] ** 2, name="S_Vg", unit=VOLTAGE))
    return referred


def _gm_of(curves: Request, one: Spectrum) -> float:
    if "Vgs" not in one.known:
        raise StudioError("To take gm from a transfer curve, each spectrum needs its Vgs.")
    gate = np.array([one.known["Vgs"]])
    slopes = [operating_points(sweep, gate).gm[0] for sweep in matching_sweeps(curves, one.known)]
    if not np.isfinite(slopes).all():
        raise StudioError(
            f"The transfer curve gives no gm at Vgs = {gate[0]:.4g} V.", remedy=choose_points("Leave it out")
        )
    return float(np.exp(np.mean(np.log(slopes))))


def _as_dataset(spectra: list[Spectrum], source: Dataset, notes: list[Remark], *, alone: bool) -> Dataset:
    """`alone` spectra keep what tells their devices apart: labels, text columns and metadata."""
    sizes, first = [len(one.f) for one in spectra], spectra[0]
    table = {
        "f": np.concatenate([one.f for one in spectra]),
        first.name: np.concatenate([one.density for one in spectra]),
    }
    units = {"f": "Hz", first.name: first.unit}
    for name in dict.fromkeys(name for one in spectra for name in one.known if name not in _METADATA):
        table[name] = np.repeat([one.known.get(name, np.nan) for one in spectra], sizes)
        units[name] = "V" if name.startswith("V") else "A"
    for name, column in source.columns.items() if alone else ():
        if name not in table and (column.quantity == "text" or is_label(column)):
            table[name] = np.repeat(source.column(name)[[one.row for one in spectra]], sizes)
    flags = np.concatenate([one.masked for one in spectra]) * int(Flag.SUSPECT)
    made = from_table(
        table, name=source.name, units=units, flags=flags, curve=np.repeat(range(len(sizes)), sizes)
    )
    info = {}
    for number, one in enumerate(spectra):
        own = source.contents.info[one.index] if alone else CurveInfo()
        metadata = {
            key: value for key, value in (source.metadata | own.metadata).items() if key != "averages"
        }
        metadata |= {name: one.known[name] for name in _METADATA if name in one.known}
        info[number] = CurveInfo(own.label, "f", metadata)
    metadata, info = share_metadata(info)
    contents = replace(made.contents, info=info)
    return Dataset(contents, source.name, metadata, [*source.remarks, *notes], list(source.sources))
