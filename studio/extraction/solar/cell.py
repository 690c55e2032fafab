"""The figures of a solar cell, from its curve under light."""

import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from studio.errors import choose_points, fix
from studio.extraction import shapes
from studio.extraction.loops import other_way
from studio.extraction.registry import method
from studio.extraction.request import Request, Rows
from studio.extraction.sweep import Array, Sweep
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series
from studio.units import engineering

ONE_SUN = 100.0  # mW/cm^2
_LEAST_VOC = 0.05  # V. A current that changes sign nearer to 0 V is an offset.
_LEAST_PHOTOCURRENT = 2e-3  # Of the greatest current, and
_OVER_NOISE = 5  # times the noise. Less is a dark curve.
_REACH = 0.1  # The share of Voc, or of Isc, by which a sweep may stop short of an axis.
_AT_REST = 1e-3  # Of Isc. A sweep that ends in readings under this has reached open circuit,
_FEWEST_AT_REST = 3  # if there are this many.
_WORKING = 0.5  # The share of the best cell's power from which a cell counts as working.
_SHUNT_REGION = 0.3  # Of Voc. Below it the junction carries next to nothing.
_DIODE_REGION = 0.15  # Of Isc. Where the junction takes more, an error of Isc or Rsh matters little.
_RESISTOR_FF = 0.25  # The fill factor of a straight line; one diode never gives less.
_DIODE_FF = 0.4  # Under this the curve is too straight to tell Rs from Rsh.
_FINE = 2001  # Points of the interpolated curve.


@method(
    "solar",
    device="solar-cell",
    needs={"V": "V", "I": "A"},
    description="Voc, Isc, fill factor, efficiency, Rs and Rsh of every cell and scan",
    figures={
        "Voc": "Voc",
        "Isc": "Isc",
        "Jsc": "Jsc",
        "FF": "FF",
        "Pmax": "Pmax",
        "PCE": "PCE",
        "Rs": "Rs",
        "Rsh": "Rsh",
        "hysteresis": "hysteresis",
    },
    each_curve=True,
)
def solar(request: Request) -> Worksheet:
    """The figures of the first cell that works, in SI; a table has every cell and scan.

    1. Isc, Voc and Pmax are read from the interpolated curve. FF = Pmax/(Voc·Isc), and
       PCE = Pmax/(irradiance·area). These assume no law.
    2. Rs, Rsh and n assume one diode; see `_add_resistances`.
    3. hysteresis = (Pmax of the reverse scan − Pmax of the forward scan)/Pmax of the reverse scan.
    """
    branches = request.branches("V", "I")
    cells: dict[Sweep, Worksheet] = {}
    reasons = []
    for sweep in branches:
        try:
            cells[sweep] = _one_scan(sweep)
        except AssumptionError as reason:
            reasons.append(reason)
    if not cells:
        raise reasons[0]
    for sweep, one in cells.items():
        _add_hysteresis(one, sweep, cells)
    best = max(map(_power, cells.values()))
    main = next(sweep for sweep, one in cells.items() if _power(one) >= _WORKING * best)
    found = cells[main]
    if len(branches) > 1:
        found.table = [sweep.cells | one.row() for sweep, one in cells.items()]
        text = f"Used {main.title}, the first scan of the first working cell, one of {len(branches)}."
        found.note("curve-chosen", text, remedy=choose_points("Choose another"))
    if reasons:
        found.note("left-out", f"{len(reasons)} of the curves are dark, or deliver no power.")
    back = other_way(main, list(cells))
    found.panels = _panels(found, back and cells[back].sweep)
    return found


def _power(found: Worksheet) -> float:
    """What ranks cells of different areas."""
    return found.values.get("PCE", found.values.get("Pmax", 0.0))


def _one_scan(sweep: Sweep) -> Worksheet:
    """The current is counted as delivered, so it falls with the voltage."""
    sweep = sweep.part(sweep.chosen(lambda: slice(None), fewest=5))
    sweep = replace(sweep, y=sweep.y * -np.sign(shapes.line(sweep.x, sweep.y)[1]))
    x, y = sweep.x, sweep.y
    first = int(np.searchsorted(x, 0))
    crossings = first + np.flatnonzero((y[first:-1] > 0) & (y[first + 1 :] <= 0))
    lit = slice(first, int(crossings[0]) + 1 if len(crossings) else len(x))
    noise = shapes.scatter(y[: (lit.start + lit.stop) // 2 + 1])
    least = max(_LEAST_PHOTOCURRENT * np.abs(y).max(), _OVER_NOISE * noise)
    if lit.stop - lit.start < 3 or x[lit.stop - 1] < _LEAST_VOC or not _typical(x[lit], y[lit]) > least:
        raise AssumptionError(f"No photocurrent delivers power in {sweep.title}: it is dark, or shorted.")
    found = Worksheet()
    _add_open_circuit(found, sweep, lit.stop - 1, noise)
    _add_short_circuit(found, sweep, found.values.get("Voc", x[-1]), noise)
    _add_maximum_power(found, sweep, lit, noise)
    if {"Voc", "Isc", "Pmax"} <= found.values.keys():
        values = found.values
        fill = values["Pmax"] / (values["Voc"] * values["Isc"])
        share = math.hypot(*(found.stderr[name] / values[name] for name in ("Voc", "Isc", "Pmax")))
        found.add("FF", fill, fill * share, "")
        _add_resistances(found, sweep)
    if not found.values:
        raise AssumptionError(f"{sweep.title} reaches neither axis, nor the point of greatest power.")
    _refer_to_area(found, sweep)
    return found.of_sweep(sweep)


def _typical(voltage: Array, current: Array) -> float:
    """The median current over even steps, since a load's readings pile up at open circuit."""
    even = np.linspace(voltage[0], voltage[-1], len(voltage))
    return float(np.median(np.interp(even, voltage, current)))


def _add_open_circuit(found: Worksheet, sweep: Sweep, last_lit: int, noise: float) -> None:
    """The error holds the gap between cubic and straight interpolation."""
    x, y = sweep.x, sweep.y
    inside = last_lit < len(x) - 1
    pair = slice(last_lit, last_lit + 2) if inside else slice(-2, None)
    intercept, slope = shapes.line(x[pair], y[pair])
    straight = -intercept / slope
    resting = x[(x > (1 - _REACH) * x[-1]) & (np.abs(y) < _AT_REST * y.max())]
    if len(resting) >= _FEWEST_AT_REST and x[-1] == resting[-1]:
        # A load cannot drive the cell further, so its last readings are all at open circuit, and drift there.
        found.add("Voc", np.median(resting), np.ptp(resting) / 2, "V")
    elif inside:
        fine = np.linspace(x[last_lit], x[last_lit + 1], 201)
        voltage = float(np.interp(0, -PchipInterpolator(x, y)(fine), fine))
        found.add("Voc", voltage, math.hypot((voltage - straight) / 2, noise / slope), "V")
    elif slope < 0 and y[-1] < 2 * _REACH * y.max() and straight < (1 + _REACH) * x[-1]:
        found.add("Voc", straight, (straight - x[-1]) / 2, "V")
        found.caution(
            "extrapolated", "The sweep stops just short of Voc, which is extrapolated.", "Voc", "FF"
        )
    else:
        found.doubt(
            "short-sweep", "The sweep stops short of open circuit, so there is no Voc or fill factor."
        )


def _add_short_circuit(found: Worksheet, sweep: Sweep, open_circuit: float, noise: float) -> None:
    """From the line through the five readings nearest 0 V."""
    near = np.sort(np.argsort(np.abs(sweep.x))[:5])
    near = near[np.abs(sweep.x[near]) <= max(_SHUNT_REGION * open_circuit, np.sort(np.abs(sweep.x))[1])]
    if sweep.x[0] > 2 * _REACH * open_circuit:
        found.doubt("short-sweep", "The sweep starts far from 0 V, so there is no Isc or fill factor.")
        return
    (current, _), (error, _) = shapes.line_with_errors(
        sweep.x[near], sweep.y[near], np.full(len(near), noise)
    )
    found.add("Isc", current, error, "A")


def _add_maximum_power(found: Worksheet, sweep: Sweep, lit: slice, noise: float) -> None:
    x, y = sweep.x, sweep.y
    fine = np.linspace(x[lit.start], x[min(lit.stop, len(x) - 1)], _FINE)
    power = fine * PchipInterpolator(x, y)(fine)
    top = int(np.argmax(power))
    if 0 < top < _FINE - 1:
        between = power[top] - np.max(x[lit] * y[lit])
        found.add("Pmax", power[top], math.hypot(between / 2, noise * fine[top]), "W")
        found.add("Vmp", fine[top], np.median(np.diff(x)) / 4, "V")


def _add_resistances(found: Worksheet, sweep: Sweep) -> None:
    """With I delivered, and the junction's current J = Isc − I − V/(Rsh + Rs):

    1. Near 0 V, −dV/dI = Rsh + Rs.
    2. Where J is large, V = constant + n·vt·ln J − I·Rs, which is linear in n and Rs.

    So Rs is less than `R_oc`, the slope at Voc that instruments often call Rs, by about n·vt/Isc.
    """
    x, y, values = sweep.x, sweep.y, found.values
    pair = np.sort(np.argsort(np.abs(x - values["Voc"]))[:3])
    found.add("R_oc", -1 / shapes.line(x[pair], y[pair])[1], math.nan, "ohm")
    if values["FF"] < _DIODE_FF:
        shape = (
            "which no single diode can give" if values["FF"] < _RESISTOR_FF else "too low to tell Rs from Rsh"
        )
        found.caution("not-a-diode", f"The fill factor is {values['FF']:.2f}, {shape}, so neither is given.")
        return
    low = np.abs(x) <= _SHUNT_REGION * values["Voc"]
    slope, error = 0.0, math.inf
    if low.sum() >= 4:
        (_, slope), (_, error) = shapes.fitted_line(x[low], y[low])
        error = math.hypot(error, shapes.half_slope(x[low], y[low]) - slope)
    junction = values["Isc"] - y + min(slope, 0) * x
    # Far beyond Voc a cell heats and its resistance changes, which would outweigh the part that matters.
    rows = np.flatnonzero((junction > _DIODE_REGION * values["Isc"]) & (x > 0) & (y > -values["Isc"]))
    if len(rows) >= 4:
        _add_series_resistance(found, sweep, rows, junction)
    if -slope > 3 * error:
        found.add("Rsh", -1 / slope - values.get("Rs", 0.0), error / slope**2, "ohm")
    else:
        found.note("absent", "The current is level within its noise around 0 V, so it shows no shunt.", "Rsh")


def _add_series_resistance(found: Worksheet, sweep: Sweep, rows: Rows, junction: Array) -> None:
    def solve(used: Rows) -> tuple[Array, Array]:
        scale = found.values["Isc"]
        design = np.column_stack([np.ones(len(used)), np.log(junction[used] / scale), -sweep.y[used] / scale])
        influence = np.linalg.pinv(design)
        solution = influence @ sweep.x[used]
        variance = np.sum((sweep.x[used] - design @ solution) ** 2) / max(len(used) - 3, 1)
        units = np.array([1, 1 / sweep.vt, 1 / scale])
        return solution * units, math.sqrt(variance) * np.linalg.norm(influence, axis=1) * units

    (_, n, resistance), (_, n_error, error) = solve(rows)
    trim = len(rows) // 4
    others = [solve(part)[0] for part in (rows[trim:], rows[: len(rows) - trim])] if len(rows) > 5 else []
    n_error = math.hypot(n_error, max((abs(other[1] - n) for other in others), default=0))
    error = math.hypot(error, max((abs(other[2] - resistance) for other in others), default=0))
    if n > 0 and resistance > error:
        found.add("Rs", resistance, error, "ohm")
        found.add("n_cells", n, n_error, "")
        for remark in sweep.assumed_temperature:  # Only a note, as no other figure of a cell depends on it.
            found.note(remark.code, remark.text, "n_cells", remedy=remark.remedy)
    else:
        found.note("absent", "The curve does not tell Rs from the junction's own slope.", "Rs")


def _refer_to_area(found: Worksheet, sweep: Sweep) -> None:
    """Add Jsc and PCE. Of a current density with no area, give only what is per area."""
    per_area = sweep.nominal == "area"
    if not per_area and "area" not in sweep.constants:
        found.note(
            "lacking", "Give the area for Jsc and the efficiency.", "Jsc", "PCE", remedy=fix("area", "Do so")
        )
        return
    area = 1e-4 * sweep.constants.get("area", 1.0)  # m^2
    if "Isc" in found.values:
        found.add_scaled("Jsc", "Isc", 1 / area, "A/m^2")
    if "Pmax" in found.values:
        irradiance = 10 * sweep.constants.get("irradiance", ONE_SUN)  # W/m^2
        found.add_scaled("PCE", "Pmax", 1 / (area * irradiance), "")
        if "irradiance" not in sweep.constants:
            text = f"The data give no irradiance, so the efficiency is for one sun, {ONE_SUN:g} mW/cm^2."
            found.caution("assumed-irradiance", text, "PCE", remedy=fix("irradiance", "Set it"))
    if per_area:
        found.settled.add("nominal-size")
        text = (
            "The data are a current density, so there is no Isc, and the power and resistances are per area."
        )
        found.note("lacking", text, remedy=fix("area", "Give the area"))
        found.drop("Isc")
        for name in found.values.keys() & {"Rs", "Rsh", "R_oc"}:
            found.add_scaled(name, name, area, "ohm*m^2")
        if "Pmax" in found.values:
            found.add_scaled("Pmax", "Pmax", 1 / area, "W/m^2")


def _add_hysteresis(found: Worksheet, sweep: Sweep, cells: dict[Sweep, Worksheet]) -> None:
    back = other_way(sweep, list(cells))
    if back is None or not all("Pmax" in one.values for one in (found, cells[back])):
        return
    forward, reverse = (found, cells[back]) if sweep.goes_forward else (cells[back], found)
    error = math.hypot(forward.stderr["Pmax"], reverse.stderr["Pmax"]) / reverse.values["Pmax"]
    found.add("hysteresis", 1 - forward.values["Pmax"] / reverse.values["Pmax"], error, "")


def _panels(found: Worksheet, back: Sweep | None) -> list[Panel]:
    """The power quadrant with the rectangle of greatest power, and the power itself."""
    sweep, values = found.sweep, found.values
    assert sweep is not None
    area = sweep.constants.get("area", 1.0 if sweep.nominal == "area" else None)
    scale, current, power = 1.0, Axis("I", "A"), Axis("P", "W")
    if area:
        scale, current, power = 1e3 / area, Axis("J", "mA/cm^2"), Axis("P", "mW/cm^2")
    scans = [(sweep, 0), (back, 3)] if back else [(sweep, 0)]
    currents, powers = [], []
    for scan, colour in scans:
        label = ("forward" if scan.goes_forward else "reverse") if back else "measured"
        currents.append(Series(scan.x, scale * scan.y, label, "points", colour))
        powers.append(Series(scan.x, scale * scan.x * scan.y, colour=colour))
    greatest = scale * float(np.max(sweep.x * sweep.y * (sweep.x > 0)))
    level = scale * float(np.interp(0, sweep.x, sweep.y))
    if "FF" in values:
        corner = scale * float(np.interp(values["Vmp"], sweep.x, sweep.y))
        box = np.array([0, values["Vmp"], values["Vmp"]]), np.array([corner, corner, 0])
        currents.append(Series(*box, f"FF = {100 * values['FF']:.1f} %", "dashed", 1))
        shorted = f"Jsc = {level:.4g} mA/cm²" if area else f"Isc = {engineering(level, 'A')}"
        label = f"Voc = {values['Voc']:.4g} V, {shorted}"
        currents.append(Series(np.array([0, values["Voc"]]), np.array([level, 0]), label, "crosses", 2))
    if "Pmax" in values:
        label = f"PCE = {100 * values['PCE']:.2f} %" if "PCE" in values else "Pmax"
        powers.append(Series(np.array([values["Vmp"]]), np.array([greatest]), label, "points", 1))
    reach = values.get("Voc", sweep.x[-1])
    voltage = Axis("Forward voltage", "V", limits=(-0.05 * reach, 1.08 * reach))
    return [
        Panel(voltage, replace(current, limits=(-0.15 * level, 1.2 * level)), currents),
        Panel(voltage, replace(power, limits=(0, 1.2 * greatest)), powers),
    ]
