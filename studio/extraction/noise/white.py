"""The white floor of current noise, beside the full shot noise 2qI."""

import math
from dataclasses import replace

import numpy as np
from scipy.constants import e

from studio.errors import choose_points, fix
from studio.extraction.noise.components import biases_of, decompositions
from studio.extraction.noise.levels import GIVE_CURRENT, NO_CURRENT, Levels, holds_spectra, tabulated_levels
from studio.extraction.noise.plots import DIRECT_CURRENT, levels_panel, spectra_panel
from studio.extraction.noise.spectrum import CURRENT
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series

_ABOVE_SHOT_NOISE = 1.2  # Times 2qI; a calibration error is less.
_NO_SHOT_NOISE = 100  # Times 2qI. Only strong avalanche gain comes near it.


@method(
    "noise-white",
    device="spectrum",
    needs={"f": "Hz", "I": "A"},
    options={
        "averages": {"sign": "positive"},
        "lorentzians": {"sign": "non-negative"},
        "gain": {"unit": "V/A", "sign": "positive"},
    },
    description="The white floor, against the shot noise 2qI",
)
def noise_white(request: Request) -> Worksheet:
    """S_white and Fano = S_white/(2qI) at the lowest current, where other noise matters least; a table has all."""
    found = Worksheet()
    groups = _floors(request, found) if holds_spectra(request) else _tabulated(request, found)
    main = groups[0]
    at = int(np.argmin(np.nan_to_num(main.current, nan=np.inf)))
    found.add("S_white", main.density[at], main.density[at] * main.error[at], main.unit)
    if len(found.table) == 1:
        found.table = []
    if main.unit != CURRENT or np.isnan(main.current[at]):
        reason, remedy = NO_CURRENT, GIVE_CURRENT
        if main.unit != CURRENT:
            reason, remedy = "The noise is not a current's.", fix("gain", "Refer it to one")
        found.note("lacking", f"No comparison with 2qI. {reason}", "Fano", remedy=remedy)
        return found
    fano = main.density[at] / (2 * e * main.current[at])
    found.add("Fano", fano, fano * main.error[at], "")
    found.add("I", main.current[at], math.nan, "A")
    ratios = [one.density / (2 * e * one.current) for one in groups]
    if fano * (1 - 2 * np.nan_to_num(main.error[at])) > _ABOVE_SHOT_NOISE:
        say = found.doubt if fano > _NO_SHOT_NOISE else found.caution
        say(
            "above-shot-noise",
            "The floor is above the full shot noise. It may hold thermal noise, the amplifier's own noise,"
            " avalanche gain, or low-frequency noise that has not yet died away.",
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


def _floors(request: Request, found: Worksheet) -> list[Levels]:
    each, rows = decompositions(request, found), []
    found.panels = [spectra_panel([one.spectrum for one in each])]
    for colour, one in enumerate(each):
        best, spectrum = one.best, one.spectrum
        floor, error = best.values.get("S_white", 0.0), best.stderr.get("S_white", 0.0)
        if one.floor_is_alias or not floor > 3 * error:
            found.caution("no-floor", f"The spectrum of {spectrum.label} does not reach a white floor.")
            continue
        found.remarks += [
            remark.of(spectrum.label) if len(each) > 1 else remark for remark in one.worksheet().warned
        ]
        rows.append((spectrum.current or math.nan, floor, error / floor))
        found.table.append(biases_of(spectrum) | _cells(*rows[-1], spectrum.unit))
        found.panels[0].series.append(Series(one.f[[0, -1]], np.full(2, floor), "", "dashed", colour))
    if not rows:
        raise AssumptionError("No spectrum reaches a white floor. Measure to a higher frequency.")
    found.window = min(float(one.f[0]) for one in each), max(float(one.f[-1]) for one in each)
    current, density, errors = np.transpose(rows)
    return [Levels(current, density, errors, each[0].spectrum.unit, each[0].spectrum.index, "", [])]


def _tabulated(request: Request, found: Worksheet) -> list[Levels]:
    if request.window:
        raise AssumptionError(
            "The data have no frequencies for a window.", remedy=choose_points("Choose currents")
        )
    groups = tabulated_levels(request, r"(?i)white|high|floor|hf")
    found.table = [
        {"curve": one.index, "device": one.label, "I": current} | _cells(current, density, math.nan, one.unit)
        for one in groups
        for current, density in zip(one.current, one.density, strict=True)
    ]
    found.remarks += groups[0].remarks
    found.note("assumed-white", "The data hold no spectra, so their levels are taken to be white.")
    if len(groups) > 1:
        found.note(
            "curve-chosen",
            f"Used {groups[0].label}, one of {len(groups)}.",
            remedy=choose_points("Choose another"),
        )
    return groups


def _cells(current: float, floor: float, error: float, unit: str) -> dict[str, float]:
    cells = {"S_white": floor, "S_white_stderr": floor * error}
    if unit == CURRENT and current > 0:
        cells |= {"Fano": floor / (2 * e * current), "Fano_stderr": floor * error / (2 * e * current)}
    return cells
