"""A MOS capacitor: its oxide, the doping under it, and its flat-band voltage."""

import math

import numpy as np

from studio.devices.device import ROOM_TEMPERATURE
from studio.errors import fix
from studio.extraction import shapes
from studio.extraction.capacitor.curve import (
    CHARGE,
    SILICON,
    VACUUM_PERMITTIVITY,
    capacitance_panel,
    coarse_slope,
    is_gate,
    level_line,
    steady,
)
from studio.extraction.capacitor.depletion import doping_per_slope, note_permittivity
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Sweep, nearest_room_temperature, pick
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Series
from studio.units import engineering

SILICON_DIOXIDE = 3.9  # Relative permittivity.
_INTRINSIC = 1e16  # 1/m^3, of silicon at 300 K.
_HALF_GAP = 0.6  # eV, of silicon extrapolated to 0 K.
_STILL_RISING = 0.03  # The share of the steepest slope over which accumulation has not levelled off.
_FAR_FROM_OXIDE = 0.65  # The share of C_max, gained in the last fifth of the sweep, that shows no plateau.
_RISES_AGAIN = 0.25  # The share of the whole swing by which inversion follows the test signal.
_LEVEL_END = 0.05  # The share by which C may move over the last fifth of the sweep in inversion.


@method(
    "mos-capacitor",
    device="capacitor",
    needs={"V": "V", "C": "F"},
    options={"eps_ox": {"sign": "positive"}, "eps_s": {"sign": "positive"}},
    description="Oxide thickness, doping and flat-band voltage",
    figures={"tox": "tox", "Vfb": "Vfb", "N": "N"},
    rank=2,
    each_curve=True,
)
def mos_capacitor(request: Request) -> Worksheet:
    """tox (m), N (1/m³) and Vfb (V) from a high-frequency curve.

    1. tox = eps_ox·area/C_max, the thickness of silicon dioxide unless eps_ox is given.
    2. In inversion, 1/C = 1/C_max + w/(eps_s·area), and w² = 4·eps_s·vt·ln(N/n_i)/(q·N) gives N.
       Where the curve runs on into deep depletion, N is from the slope of 1/C² instead.
    3. Vfb is where 1/C = 1/C_max + L_D/(eps_s·area), with the Debye length L_D² = eps_s·vt/(q·N).

    Assumes even doping in silicon, and no pads, gate depletion, interface traps or quantum effects.
    """
    return pick(request.sweeps("V", "C"), nearest_room_temperature, _measure)


def _measure(whole: Sweep) -> Worksheet:
    sweep = whole.part(whole.chosen(lambda: slice(None), fewest=5))
    if not is_gate(sweep):
        raise AssumptionError("The capacitance only steepens towards its greatest, as a junction's does.")
    if "area" not in sweep.constants:
        raise AssumptionError("The oxide thickness, doping and flat band need the area.", remedy=fix("area"))
    found, y = Worksheet(), steady(sweep)
    oxide, area = float(y.max()), 1e-4 * sweep.constants["area"]
    thickness = sweep.constants.get("eps_ox", SILICON_DIOXIDE) * VACUUM_PERMITTIVITY * area / oxide
    # Accumulation nears Cox only slowly, so about as much is still to come as the last part brought.
    to_come = max(oxide - y[-max(len(y) // 5, 2)], shapes.scatter(sweep.y))
    found.add("tox", thickness, thickness * to_come / oxide, "m")
    if "eps_ox" not in sweep.constants:
        text = (
            f"tox is the equivalent thickness of silicon dioxide, of relative permittivity {SILICON_DIOXIDE}."
        )
        found.note("assumed-material", text, "tox", remedy=fix("eps_ox", "Give another"))
    slope = coarse_slope(sweep)
    if to_come > _FAR_FROM_OXIDE * oxide:
        text = "The sweep ends too soon after depletion to show the oxide's capacitance."
        found.doubt("unfinished", text, "tox", "N", "Vfb")
    elif slope[-1] > _STILL_RISING * slope.max():
        found.caution("bound", "The capacitance is still rising at the end, so tox is an upper bound.", "tox")
    series = [level_line(sweep, f"tox = {engineering(thickness, 'm', 3)}, C_max", oxide, 1)]
    if y[0] - y.min() > _RISES_AGAIN * np.ptp(y):
        text = "The capacitance rises again in inversion, so its minimum gives no doping or flat band."
        found.note(
            "absent",
            text + " They need a capacitor with no source or drain, at a high frequency.",
            "N",
            "Vfb",
        )
    else:
        series += _add_doping_and_flat_band(found, sweep, oxide, to_come)
    found.panels = [capacitance_panel(whole, series)]
    return found.of_sweep(sweep)


def _add_doping_and_flat_band(found: Worksheet, sweep: Sweep, oxide: float, to_come: float) -> list[Series]:
    y = steady(sweep)
    far = y[: max(len(y) // 5, 3)]
    by_slope = _doping_from_slope(sweep)
    series = []
    if np.ptp(far) < _LEVEL_END * np.ptp(y):
        inversion = float(np.median(far))
        doping = _doping_from_inversion(sweep, oxide, inversion)
        others = [_doping_from_inversion(sweep, oxide + to_come, inversion), by_slope]
        series.append(level_line(sweep, f"N = {1e-6 * doping:.2g} /cm³, C", inversion, 2))
    else:
        doping, others = by_slope, [_doping_from_inversion(sweep, oxide, float(y.min()))]
        found.caution(
            "no-inversion", "The capacitance does not level off, so N is from the slope of 1/C².", "N"
        )
    if not doping > 0:
        found.note("absent", "The curve has too few points in depletion to give the doping.", "N", "Vfb")
        return []
    spread = max((abs(math.log(other / doping)) for other in others if other > 0), default=0.0) / 2
    found.add("N", doping, doping * spread, "1/m^3")
    note_permittivity(found, sweep)
    found.remarks += sweep.assumed_temperature
    voltage, level = _flat_band(sweep, oxide, doping)
    moved = [
        _flat_band(sweep, oxide + to_come, doping)[0],
        _flat_band(sweep, oxide, doping * math.exp(spread))[0],
    ]
    found.add("Vfb", voltage, math.hypot(*(other - voltage for other in moved)), "V")
    return [*series, Series(np.array([voltage]), np.array([level]), f"Vfb = {voltage:.3g} V", "crosses", 3)]


def _permittivity(sweep: Sweep) -> float:
    return sweep.constants.get("eps_s", SILICON) * VACUUM_PERMITTIVITY


def _doping_from_inversion(sweep: Sweep, oxide: float, inversion: float) -> float:
    depth = _permittivity(sweep) * 1e-4 * sweep.constants["area"] * (1 / inversion - 1 / oxide)
    warmer = sweep.temperature / ROOM_TEMPERATURE
    log_intrinsic = math.log(_INTRINSIC * warmer**1.5) + _HALF_GAP / sweep.vt * (warmer - 1)
    doping = 1e22
    for _ in range(30):  # The logarithm changes slowly, so this settles in a few rounds.
        bending = sweep.vt * max(math.log(doping) - log_intrinsic, 1.0)
        doping = 4 * _permittivity(sweep) * bending / (CHARGE * depth**2)
    return doping


def _doping_from_slope(sweep: Sweep) -> float:
    """From 1/C² over the middle of its fall, which is depletion; NaN if too few points lie there."""
    inverse = steady(sweep) ** -2.0
    top = int(np.argmax(inverse))
    share = (inverse - inverse.min()) / np.ptp(inverse)
    rows = top + np.flatnonzero((share[top:] > 0.25) & (share[top:] < 0.75))
    if len(rows) < 2:
        return math.nan
    return doping_per_slope(sweep) / -shapes.line(sweep.x[rows], inverse[rows])[1]


def _flat_band(sweep: Sweep, oxide: float, doping: float) -> tuple[float, float]:
    """The voltage as measured, and the capacitance there."""
    debye = math.sqrt(_permittivity(sweep) * sweep.vt / (CHARGE * doping))
    level = 1 / (1 / oxide + debye / (_permittivity(sweep) * 1e-4 * sweep.constants["area"]))
    y = steady(sweep)
    rows = slice(int(np.argmin(y)), None)
    return sweep.polarity * float(np.interp(level, np.maximum.accumulate(y[rows]), sweep.x[rows])), level
