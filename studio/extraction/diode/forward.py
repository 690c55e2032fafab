"""Classical extractions of n, Rs, Is and the barrier height from one forward curve.

All assume V = n·vt·ln(J/Is) + I·Rs, with vt = k_B·T/q, J = I + Is, constant n and Rs, and no shunt.
The papers take J as I. Here Is is kept, and each rule is repeated until it settles.
"""

import math
from dataclasses import replace

import numpy as np

from studio.extraction import shapes
from studio.extraction.diode.common import IDEALITY_MATTERS, IDEALITY_SPOILT, Diode, forward_diode
from studio.extraction.diode.junction import Values, settled
from studio.extraction.estimates import Trace
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series

_NORDE_REACH = 0.85  # Norde's gamma is at most this share of the local ideality at the top of the window,
_NORDE_LEAST = 1.25  # but at least this many times n.


def _line_panel(
    x: Axis, y: Axis, points: tuple[Array, Array], rows: slice, line: tuple[float, float]
) -> Panel:
    """Points that should lie on a line; those just past the window are faint."""
    xs, ys = points
    after = slice(rows.stop, rows.stop + max((rows.stop - rows.start) // 8, 2))
    ends = np.array([0, xs[rows].max()])
    series = [
        Series(xs[rows], ys[rows], "regularized", "points"),
        Series(xs[after], ys[after], "outside the window", "excluded"),
        Series(ends, line[0] + line[1] * ends, "line", colour=1),
    ]
    return Panel(x, y, series, window=(float(xs[rows].min()), float(xs[rows].max())))


@method(
    "ln-iv",
    device="diode",
    needs={"V": "V", "I": "A"},
    options={"A_star": {"unit": "A/(cm^2*K^2)", "sign": "positive"}},
    figures={"n": "n", "Is": "Is", "phi_b": "phi_b"},
    each_curve=True,
    description="n and Is from the straight part of ln I against V",
)
def ln_iv(request: Request) -> Worksheet:
    """n and Is (A) from the line ln J = ln Is + V/(n·vt), where the local ideality is lowest and level.

    It neglects I·Rs. What the line becomes without the drop over Cheung's Rs goes into the errors.
    """
    diode = forward_diode(request)
    rows = diode.sweep.chosen(diode.exponential_rows, fewest=2)
    found = diode.run(diode.ln_iv, rows)
    try:
        corrected = diode.barrier(diode.without_resistance(diode.trace, rows))
    except AssumptionError:
        corrected = found.values
    found.widen(corrected)
    raised = found.values["n"] / corrected["n"] - 1
    if raised > IDEALITY_MATTERS:
        say = found.doubt if raised > IDEALITY_SPOILT else found.caution
        say("resistive", f"Series resistance raises n in this window; without it n is {corrected['n']:.3g}.")
    found.panels.append(diode.ideality_panel(rows, found.values["n"]))
    return found


@method(
    "cheung",
    device="diode",
    needs={"V": "V", "I": "A"},
    options={"A_star": {"unit": "A/(cm^2*K^2)", "sign": "positive"}},
    figures={"n": "n", "Is": "Is", "Rs": "Rs", "phi_b": "phi_b"},
    each_curve=True,
    models=("diode", "schottky"),
    description="n, Rs and Is from dV / d ln I against I",
    source="Cheung and Cheung, Appl. Phys. Lett. 49, 85 (1986), doi:10.1063/1.97359",
)
def cheung(request: Request) -> Worksheet:
    """n, Rs (ohm) and Is (A) of a diode in series with a resistor.

    1. dV/d ln J = Rs·J + n·vt is a line, which gives Rs and n.
    2. H = V − n·vt·ln J against I is another, which gives Is and a second estimate, `Rs_H`.
    """
    diode = forward_diode(request)
    rows = diode.sweep.chosen(diode.resistive_rows)
    found = diode.run(diode.cheung, rows)
    values, trace = found.values, diode.trace
    n_vt, current = values["n"] * diode.vt, trace.y + values["Is"]
    h = trace.x - n_vt * np.log(current / values["Is"]) + values["n"] * values.get("phi_b", 0.0)
    h_line = values["n"] * values.get("phi_b", 0.0), values["Rs_H"]
    along = Axis("|I|", "A")
    found.panels += [
        _line_panel(
            along, Axis("dV/d ln I", "V"), (current, current / trace.slope), rows, (n_vt, values["Rs"])
        ),
        _line_panel(
            along, Axis("H" if "phi_b" in values else "H − n·phi_b", "V"), (trace.y, h), rows, h_line
        ),
    ]
    return found


@method(
    "werner",
    device="diode",
    needs={"V": "V", "I": "A"},
    options={"A_star": {"unit": "A/(cm^2*K^2)", "sign": "positive"}},
    figures={"n": "n", "Is": "Is", "Rs": "Rs", "phi_b": "phi_b"},
    rank=2,
    description="n, Rs and Is from G/I against G",
    source="J. H. Werner (1988), plot A, as given by I. G. Roy",
)
def werner(request: Request) -> Worksheet:
    """n, Rs (ohm) and Is (A) from the conductance G = dI/dV.

    1. G/J = (1 − G·Rs)/(n·vt) is a line in G, which gives n and Rs.
    2. ln Is is the mean of ln J − (V − I·Rs)/(n·vt).
    """
    diode = forward_diode(request)

    def rule(trace: Trace) -> Values:
        # G is on both axes, so a point's distance from the line is its relative error over n·vt.
        of_slope = shapes.weights_of(diode.expected_slope(trace)[1])
        of_voltage = shapes.weights_of(diode.voltage_error[trace.row])

        def step(saturation: float) -> Values:
            current = trace.y + saturation
            intercept, slope = shapes.weighted_line(trace.slope, trace.slope / current, of_slope)
            n_vt, resistance = 1 / intercept, -slope / intercept
            logarithms = np.log(current) - (trace.x - resistance * trace.y) / n_vt
            return {"n": n_vt / diode.vt, "Rs": resistance, "Is": np.exp(np.dot(of_voltage, logarithms))}

        return settled(step)

    rows = diode.sweep.chosen(diode.resistive_rows)
    found = diode.run(rule, rows)
    values, trace = found.values, diode.trace
    top = 1 / (values["n"] * diode.vt)
    points = trace.slope, trace.slope / (trace.y + values["Is"])
    found.panels.append(
        _line_panel(Axis("G", "S"), Axis("G/I", "1/V"), points, rows, (top, -top * values["Rs"]))
    )
    return found


@method(
    "power-exponent",
    device="diode",
    needs={"V": "V", "I": "A"},
    options={"A_star": {"unit": "A/(cm^2*K^2)", "sign": "positive"}},
    description="n, Rs and Is at the peak of d ln I / d ln V",
    source="V. Mikhelashvili and others (1999), as given by I. G. Roy",
)
def power_exponent(request: Request) -> Worksheet:
    """n, Rs (ohm) and Is (A) from one point, the peak of α = d ln J / d ln V:

    Rs = V/(I·α²), n = V·(α − 1)/(vt·α²) and Is = I·exp(−α − 1).
    """
    diode = forward_diode(request)

    def rule(trace: Trace) -> Values:
        def step(saturation: float) -> Values:
            top = shapes.peak(trace.x, trace.x * trace.slope / (trace.y + saturation))
            if top is None:
                raise AssumptionError(
                    "d ln I / d ln V has no peak inside the window, where one diode and resistor hold."
                    " The sweep must pass from the exponential into the resistive region."
                )
            voltage, alpha = top
            current = shapes.between(trace, voltage)[0] + saturation
            resistance, n_vt = voltage / (current * alpha**2), voltage * (alpha - 1) / alpha**2
            saturation = current * np.exp(-alpha - 1 - saturation * resistance / n_vt)
            return {"n": n_vt / diode.vt, "Rs": resistance, "Is": saturation}

        return settled(step)

    rows = diode.sweep.chosen(diode.resistive_rows)
    found = diode.run(rule, rows, trimmed=False)
    diode.compare_with_cheung(found, rows)
    alpha = diode.trace.x * diode.trace.slope / (diode.trace.y + found.values["Is"])
    found.panels.append(_extremum_panel(diode, "α = d ln I / d ln V", "", alpha, rows, 1))
    return found


@method(
    "norde",
    device="diode",
    needs={"V": "V", "I": "A"},
    options={
        "A_star": {"unit": "A/(cm^2*K^2)", "sign": "positive"},
        "n": {"sign": "positive"},
        "gamma": {"sign": "positive"},
    },
    description="Rs and Is at the minimum of Norde's function",
    source="H. Norde (1979), as given by I. G. Roy",
)
def norde(request: Request) -> Worksheet:
    """Rs (ohm) and Is (A) from one point: F = V/γ − vt·ln J is least where Rs = (γ − n)·vt/J.

    F cannot give n, which is the user's or else Cheung's. γ is the user's, or the first integer
    above n + 1/2, lowered as far as 1.25·n to bring the minimum into the window.
    """
    diode = forward_diode(request)
    rows = diode.sweep.chosen(diode.resistive_rows)

    def ideality(trace: Trace) -> float:
        return request.fixed.get("n") or diode.cheung(trace)["n"]

    n = ideality(diode.trace.cut(rows))
    reach = float((diode.trace.y / diode.trace.slope)[rows][-1] / diode.vt)
    in_window = round(max(_NORDE_REACH * reach, _NORDE_LEAST * n), 2)
    gamma = request.fixed.get("gamma", min(math.floor(n + 1.5), in_window))
    if gamma <= n:
        raise AssumptionError(f"Norde's function has a minimum only if gamma is above n = {n:.3g}.")

    def rule(trace: Trace) -> Values:
        n = ideality(trace)

        def step(saturation: float) -> Values:
            total = trace.y + saturation
            # dV/d ln I is linear in I, so the minimum is interpolated exactly even on a coarse sweep.
            excess = total / trace.slope - gamma * diode.vt
            rising = np.flatnonzero((excess[:-1] < 0) & (excess[1:] >= 0))
            if not len(rising):
                raise AssumptionError(
                    f"Norde's function with gamma = {gamma:g} has no minimum inside the window, where one"
                    " diode and resistor hold. Sweep to a higher current, or fix a gamma nearer to n."
                )
            pair = slice(rising[-1], rising[-1] + 2)
            current = np.interp(0, excess[pair], total[pair])
            voltage = shapes.crossing(trace, current - saturation) or math.nan
            resistance = (gamma - n) * diode.vt / current
            junction = voltage - (current - saturation) * resistance
            return {"n": n, "Rs": resistance, "Is": current * np.exp(-junction / (n * diode.vt))}

        return settled(step)

    found = diode.run(rule, rows, trimmed=False)
    if "n" in request.fixed:
        found.stderr["n"] = math.nan
    diode.compare_with_cheung(found, rows)
    origin = "as given" if "n" in request.fixed else "from dV/d ln I"
    found.note("definition", f"gamma = {gamma:g}; n is {origin}.")
    saturation, offset = found.values["Is"], found.values.get("phi_b", 0.0)
    function = diode.trace.x / gamma - diode.vt * np.log1p(diode.trace.y / saturation) + offset
    found.panels.append(_extremum_panel(diode, "F" if offset else "F − phi_b", "V", function, rows, -1))
    return found


def _extremum_panel(diode: Diode, label: str, unit: str, values: Array, rows: slice, sign: int) -> Panel:
    top = rows.start + int(np.argmax(sign * values[rows]))
    curve = diode.sweep.series(values, "regularized")
    mark = diode.sweep.series(values, "peak" if sign > 0 else "minimum", [top], style="points")
    return diode.sweep.panel(Axis(label, unit), [curve, replace(mark, colour=1)], rows)
