"""The depletion capacitance of a pn or Schottky junction."""

import math

import numpy as np
from scipy.optimize import minimize_scalar

from studio.errors import fix
from studio.extraction import shapes
from studio.extraction.capacitor.curve import CHARGE, SILICON, VACUUM_PERMITTIVITY, capacitance_panel, is_gate
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep, nearest_room_temperature, pick
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Series
from studio.units import engineering

_POTENTIALS = (0.02, 50.0)  # V. The range in which Vj is searched for.
_WIDEST_GAP = 3.5  # V, as of GaN and SiC.
_MISSED = 0.03  # The rms miss of ln C from which the law does not describe the junction.
_BENT = 0.1  # The share by which the slopes of 1/C² over the window's halves may differ,
_UNEVEN = 1.0  # and that from which no one doping stands for the profile.


def _reverse_rows(sweep: Sweep) -> slice:
    """Up to 0 V, as diffusion adds to the capacitance in forward bias."""
    if is_gate(sweep):
        raise AssumptionError(
            "The capacitance levels off towards its greatest, as a gate's does and no junction's."
        )
    stop = int(np.searchsorted(sweep.x, 1e-6))
    if stop < 5:
        raise AssumptionError("Fewer than five readings are in reverse bias.")
    return slice(0, stop)


def doping_per_slope(sweep: Sweep) -> float:
    """N in 1/m³ times |d(1/C²)/dV|, which is 2/(q·eps·area²)."""
    permittivity = sweep.constants.get("eps_s", SILICON) * VACUUM_PERMITTIVITY
    return 2 / (CHARGE * permittivity * (1e-4 * sweep.constants["area"]) ** 2)


def note_permittivity(found: Worksheet, sweep: Sweep) -> None:
    if "eps_s" not in sweep.constants:
        text = f"N is for silicon, with a relative permittivity of {SILICON}."
        found.caution("assumed-material", text, "N", remedy=fix("eps_s", "Give another"))


def _power_law(x: Array, capacitance: Array) -> tuple[dict[str, float], Array]:
    """Cj0, Vj and M, and the residuals of ln C. Once Vj is set, the law is a line."""
    logs = np.log(capacitance)

    def line(log_potential: float) -> tuple[float, float, Array]:
        depth = np.log1p(-x / math.exp(log_potential))
        intercept, slope = shapes.line(depth, logs)
        return intercept, slope, logs - intercept - slope * depth

    lowest = max(_POTENTIALS[0], 1.01 * x.max())
    bounds = math.log(lowest), math.log(_POTENTIALS[1])
    best = minimize_scalar(lambda u: np.sum(line(u)[2] ** 2), bounds=bounds, options={"xatol": 1e-8}).x
    intercept, slope, residuals = line(best)
    return {"Cj0": math.exp(intercept), "Vj": math.exp(best), "M": -slope}, residuals


@method(
    "junction-capacitance",
    device="capacitor",
    needs={"V": "V", "C": "F"},
    description="Cj0, Vj and M of a junction's depletion capacitance",
    figures={"Cj0": "Cj0", "Vj": "Vj", "M": "M"},
    rank=2,
    each_curve=True,
)
def junction_capacitance(request: Request) -> Worksheet:
    """Cj0 (F), Vj (V) and M of C = Cj0/(1 − V/Vj)^M in reverse bias, by least squares in ln C.

    M is 1/2 for an abrupt junction and 1/3 for a linearly graded one. Assumes no capacitance in parallel.
    The errors hold what the values move when the far third of the window is left out.
    """

    def measure(sweep: Sweep) -> Worksheet:
        rows = sweep.chosen(lambda: _reverse_rows(sweep), fewest=4)
        x, y = sweep.x[rows], sweep.y[rows]
        if y.min() <= 0:
            raise AssumptionError("The capacitance must be positive throughout the window.")
        values, residuals = _power_law(x, y)
        potential, grading = values["Vj"], values["M"]
        if not (1.05 * _POTENTIALS[0] < potential < _POTENTIALS[1] / 1.05 and grading > 0):
            raise AssumptionError("No built-in potential makes the capacitance follow Cj0/(1 − V/Vj)^M.")
        by_potential = -grading * x / (potential * (potential - x))
        design = np.column_stack([np.ones(len(x)), by_potential, np.log1p(-x / potential)])
        miss = math.sqrt(residuals @ residuals / max(len(x) - 3, 1))
        errors = miss * np.linalg.norm(np.linalg.pinv(design), axis=1) * [values["Cj0"], 1, 1]
        found = Worksheet()
        for (name, value), error, unit in zip(values.items(), errors, ("F", "V", ""), strict=True):
            found.add(name, value, error, unit)
        if len(x) >= 8:
            found.widen(_power_law(x[len(x) // 3 :], y[len(x) // 3 :])[0])
        if miss > max(_MISSED, 2 * shapes.scatter(np.log(y))):
            found.doubt("misses-curve", f"The law misses the capacitance by {miss:.0%} rms.")
        elif found.stderr["Vj"] > potential / 2:
            found.doubt("unresolved", "The curve does not tell Vj from M. Measure nearer to 0 V.", "Vj", "M")
        elif potential > _WIDEST_GAP:
            text = f"Vj = {potential:.3g} V is above any band gap: the doping is uneven, or traps add to C."
            found.doubt("not-a-junction", text, "Vj", "M")
        label = f"Cj0 = {engineering(values['Cj0'], 'F')}, Vj = {potential:.3g} V, M = {grading:.3g}"
        law = Series(sweep.polarity * x, y * np.exp(-residuals), label, colour=1)
        found.panels = [capacitance_panel(sweep, [law], rows)]
        return found.of_sweep(sweep, rows)

    return pick(request.sweeps("V", "C"), nearest_room_temperature, measure)


@method(
    "mott-schottky",
    device="capacitor",
    needs={"V": "V", "C": "F"},
    options={"eps_s": {"sign": "positive"}},
    description="Doping and built-in potential from 1/C² against V",
    figures={"N": "N"},
    rank=3,
    each_curve=True,
)
def mott_schottky(request: Request) -> Worksheet:
    """N (1/m³) and Vbi (V) from the line 1/C² = 2·(Vbi − V)/(q·eps·N·area²).

    Assumes a one-sided abrupt junction with even doping. Of a bent line, N is a mean over the depleted
    depth, with the halves of the window in its error, and Vbi means nothing.
    """

    def measure(sweep: Sweep) -> Worksheet:
        rows = sweep.chosen(lambda: _reverse_rows(sweep), fewest=4)
        x, inverse = sweep.x[rows], sweep.y[rows] ** -2.0
        (intercept, slope), (intercept_error, slope_error) = shapes.fitted_line(x, inverse)
        if not -slope > 3 * slope_error:
            raise AssumptionError("1/C² does not clearly grow with the reverse voltage.")
        middle = len(x) // 2
        far, near = (
            shapes.line(x[half], inverse[half])[1] for half in (slice(middle + 1), slice(middle - 1, None))
        )
        found = Worksheet()
        found.add(
            "Vbi",
            -intercept / slope,
            math.hypot(intercept_error, intercept * slope_error / slope) / -slope,
            "V",
        )
        if "area" in sweep.constants:
            doping = doping_per_slope(sweep) / -slope
            found.add("N", doping, doping * math.hypot(slope_error, (far - near) / 2) / -slope, "1/m^3")
            note_permittivity(found, sweep)
        else:
            found.note("lacking", "Give the area for the doping.", "N", remedy=fix("area", "Do so"))
        bend = abs(far - near) / -slope
        if bend > _BENT and abs(far - near) > 10 * shapes.scatter(inverse) / np.ptp(x):
            found.doubt("bent", "The line of 1/C² is bent, so its intercept is no built-in potential.", "Vbi")
            say = found.doubt if bend > _UNEVEN else found.caution
            if "N" in found.values:
                say("bent", f"N is a mean over a doping that changes by {bend:.0%} with depth.", "N")
        ends = np.array([x[0], -intercept / slope])
        label = f"N = {1e-6 * found.values['N']:.3g} /cm³" if "N" in found.values else "line"
        series = [
            sweep.series(sweep.y**-2.0, "measured", style="points"),
            Series(sweep.polarity * ends, intercept + slope * ends, label, colour=1),
        ]
        found.panels = [sweep.panel(Axis("1/C²", "1/F^2"), series, rows)]
        return found.of_sweep(sweep, rows)

    return pick(request.sweeps("V", "C"), nearest_room_temperature, measure)
