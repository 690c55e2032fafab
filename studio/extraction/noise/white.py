"""The white floor of current noise, beside the full shot noise 2qI."""

import math
from dataclasses import replace

import numpy as np
from scipy.constants import e

from studio.extraction.finding import Finding
from studio.extraction.noise.components import biases_of, decompositions
from studio.extraction.noise.levels import NO_CURRENT, Levels, holds_spectra, tabulated_levels
from studio.extraction.noise.plots import DIRECT_CURRENT, levels_panel, spectra_panel
from studio.extraction.noise.spectrum import CURRENT
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.plotting.figure import Axis, Panel, Series


def noise_white(request: Request) -> Finding:
    """S_white and Fano = S_white/(2qI) at the lowest current, where other noise matters least; a table has all."""
    found = Finding()
    groups = _floors(request, found) if holds_spectra(request) else _tabulated(request, found)
    main = groups[0]
    at = int(np.argmin(np.nan_to_num(main.current, nan=np.inf)))
    found.add("S_white", main.density[at], main.density[at] * main.error[at], main.unit)
    if len(found.table) == 1:
        found.table = []
    if main.unit != CURRENT or np.isnan(main.current[at]):
        reason = (
            NO_CURRENT if main.unit == CURRENT else "The noise is not a current's; --fix gain=... refers it."
        )
        found.notes.append(f"No comparison with 2qI. {reason}")
        return found
    fano = main.density[at] / (2 * e * main.current[at])
    found.add("Fano", fano, fano * main.error[at], "")
    found.add("I", main.current[at], math.nan, "A")
    ratios = [one.density / (2 * e * one.current) for one in groups]
    if fano * (1 - 2 * np.nan_to_num(main.error[at])) > 1.2:
        found.warnings.append(
            "The floor is above the full shot noise. It may hold thermal noise, the amplifier's own noise,"
            " avalanche gain, or low-frequency noise that has not yet died away."
        )
    series = [
        Series(one.current, ratio, one.label, "points", colour, error=np.nan_to_num(ratio * one.error))
        for colour, (one, ratio) in enumerate(zip(groups, ratios, strict=True))
    ]
    # The ratios name the devices: a second legend would hide the points.
    known = [replace(one, label="") for one in groups if np.isfinite(one.current).all()]
    if known:
        found.panels += [
            levels_panel(known, "S_white", []),
            Panel(DIRECT_CURRENT, Axis("S_white/(2qI)"), series),
        ]
    return found


def _floors(request: Request, found: Finding) -> list[Levels]:
    each, rows = decompositions(request, found), []
    found.panels = [spectra_panel([one.spectrum for one in each])]
    for colour, one in enumerate(each):
        best, spectrum = one.best, one.spectrum
        floor, error = best.values.get("S_white", 0.0), best.stderr.get("S_white", 0.0)
        if not floor > 3 * error:
            found.warnings.append(f"The spectrum of {spectrum.label} does not reach a white floor.")
            continue
        found.warnings += [f"{spectrum.label}: " * (len(each) > 1) + text for text in one.finding().warnings]
        rows.append((spectrum.current or math.nan, floor, error / floor))
        found.table.append(biases_of(spectrum) | _cells(*rows[-1], spectrum.unit))
        found.panels[0].series.append(Series(one.f[[0, -1]], np.full(2, floor), "", "dashed", colour))
    if not rows:
        raise AssumptionError("No spectrum reaches a white floor. Measure to a higher frequency.")
    found.window = min(float(one.f[0]) for one in each), max(float(one.f[-1]) for one in each)
    current, density, errors = np.transpose(rows)
    return [Levels(current, density, errors, each[0].spectrum.unit, each[0].spectrum.index, "", [])]


def _tabulated(request: Request, found: Finding) -> list[Levels]:
    if request.window:
        raise AssumptionError("The data have no frequencies for a window. Choose currents with `where`.")
    groups = tabulated_levels(request, r"(?i)white|high|floor|hf")
    found.table = [
        {"curve": one.index, "device": one.label, "I": current} | _cells(current, density, math.nan, one.unit)
        for one in groups
        for current, density in zip(one.current, one.density, strict=True)
    ]
    found.notes += [*groups[0].notes, "The data hold no spectra, so their levels are taken to be white."]
    if len(groups) > 1:
        found.notes.append(f"Used {groups[0].label}, one of {len(groups)}. Choose another with `where`.")
    return groups


def _cells(current: float, floor: float, error: float, unit: str) -> dict[str, float]:
    cells = {"S_white": floor, "S_white_stderr": floor * error}
    if unit == CURRENT and current > 0:
        cells |= {"Fano": floor / (2 * e * current), "Fano_stderr": floor * error / (2 * e * current)}
    return cells
