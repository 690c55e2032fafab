"""Methods that are a derivative itself: local ideality, dynamic resistance, gm and gds."""

import numpy as np

from studio.extraction import shapes
from studio.extraction.diode.forward import ideality_panel
from studio.extraction.diode.junction import Junction, diode_sweep
from studio.extraction.finding import Finding, Trace, check_window, estimate
from studio.extraction.mosfet.transfer import around_peak, transfer
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.extraction.sweep import Sweep, nearest_room_temperature, pick
from studio.plotting.figure import Axis, Panel, Series


def ideality(request: Request) -> Finding:
    """The mean of the local ideality over its lowest plateau."""
    sweep, notes = diode_sweep(request)
    junction = Junction(sweep)
    rows = junction.sweep.chosen(junction.exponential_rows, fewest=2)
    weights = np.hypot(junction.ideality_error / junction.ideality, 0.003) ** -2

    def estimator(trace: Trace) -> dict[str, float]:
        return {"n": weights[trace.row] @ junction.local_ideality(trace) / weights[trace.row].sum()}

    found = estimate(estimator, junction.smooth, rows, {"n": ""})
    check_window(found, estimator, junction.smooth, rows, {"n": 0.03 * found.values["n"]})
    if junction.resistive is not None:
        diode = junction.cheung(junction.trace.cut(junction.resistive))
        raised = max(diode["Rs"], 0) * np.average(junction.trace.y[rows], weights=weights[rows]) / junction.vt
        found.widen({"n": found.values["n"] - raised})
        if raised > 0.03 * found.values["n"]:
            found.warnings.append(
                f"Series resistance adds about {raised:.2g} to the ideality in this window."
            )
    found.notes, found.window = notes, junction.sweep.measured(rows)
    found.warnings += sweep.assumed_temperature
    found.panels = [
        junction.sweep.current_panel([], rows, log=True, whole=sweep),
        ideality_panel(junction, rows, found.values["n"]),
    ]
    return found


def dynamic_resistance(request: Request) -> Finding:
    """r = dV/dI at the top of the window, with the voltage and current there."""
    sweep, notes = diode_sweep(request)
    junction = Junction(sweep)
    part = junction.sweep
    rows = part.chosen(lambda: slice(0, None), fewest=1)
    top = junction.trace.row[rows][-1]
    # Where a resistance rules, the current itself is straighter than its logarithm.
    smooth = min(junction.smooth, part.smooth, key=lambda each: each.dydx_stderr[top])
    if not smooth.dydx[top] > 3 * smooth.dydx_stderr[top]:
        raise AssumptionError("The current does not rise clear of its noise at the top of the window.")
    found = Finding(notes=notes, window=part.measured(rows))
    found.add("r", 1 / smooth.dydx[top], smooth.dydx_stderr[top] / smooth.dydx[top] ** 2, "ohm")
    found.add("V", part.polarity * part.x[top], np.nan, "V")
    found.add("I", part.polarity * smooth.y[top], smooth.y_stderr[top], "A")
    trace, resistance = junction.trace, 1 / junction.trace.slope
    band = resistance / (1 + 2 * junction.slope_error), resistance * (1 + 2 * junction.slope_error)
    series = [
        Series(part.y, 1 / np.gradient(part.y, part.x), "plain differences", "points", 5),
        Series(trace.y, resistance, "regularized", colour=1, band=band),
    ]
    span = float(trace.y[rows].min()), float(trace.y[rows].max())
    found.panels = [
        Panel(Axis("|I|", "A", log=True), Axis("r = dV/dI", "ohm", log=True), series, window=span)
    ]
    return found


def transconductance(request: Request) -> Finding:
    """The greatest gm, and the gate voltage at which it is reached."""
    curve = transfer(request)
    sweep = curve.sweep

    def estimator(trace: Trace) -> dict[str, float]:
        top = int(np.argmax(trace.slope))
        place, height = shapes.peak(trace.x, trace.slope) or (trace.x[top], trace.slope[top])
        return {"gm_max": height, "Vgs_peak": sweep.polarity * place}

    rows = sweep.chosen(lambda: around_peak(curve.trace.slope, curve.peak_row, 0.95))
    found = estimate(estimator, sweep.smooth, rows, {"gm_max": "S", "Vgs_peak": "V"})
    if shapes.peak(sweep.x[rows], curve.trace.slope[rows]) is None:
        found.warnings.append("gm is greatest at an end of the window, so its peak may lie beyond.")
    found.panels = [sweep.current_panel([], rows, log=False), curve.gm_panel(rows)]
    return curve.finish(found, rows)


def output_conductance(request: Request) -> Finding:
    """gds over the top quarter of Vds and Ron at Vds = 0, for the highest curve; a table has all.

    Where the curve saturates, also lambda of Ids = I0·(1 + lambda·Vds).
    """
    sweeps = request.sweeps("Vds", "Ids")
    main, notes = pick(
        sweeps, lambda sweep: (sweep.bias("Vbs"), nearest_room_temperature(sweep), -sweep.y.max())
    )
    found, rows = _output(main)
    found.notes, found.window = notes, main.measured(rows)
    currents, slopes = [], []
    for colour, sweep in enumerate(sweep for sweep in sweeps if sweep.bias("Vbs") == main.bias("Vbs")):
        try:
            one = _output(sweep)[0]
        except AssumptionError:
            continue
        gate = {"Vgs": sweep.constants["Vgs"]} if "Vgs" in sweep.constants else {}
        found.table.append({"curve": sweep.index, **gate, **one.row(*one.values)})
        label = f"Vgs = {gate['Vgs']:.3g} V" if gate else sweep.label
        currents.append(sweep.series(sweep.y, label, colour=colour))
        slopes.append(sweep.series(sweep.smooth.dydx, colour=colour))
    found.panels = [
        main.panel(Axis("|Ids|", "A"), currents, rows),
        main.panel(Axis("gds", "S", log=True), slopes, rows),
    ]
    return found


def _output(sweep: Sweep) -> tuple[Finding, slice]:
    x, smooth = sweep.x, sweep.smooth
    quarter = min(int(np.searchsorted(x, x[-1] - (x[-1] - max(x[0], 0)) / 4)), len(x) - 3)
    rows = sweep.chosen(lambda: slice(quarter, len(x)))
    if np.median(sweep.y[rows]) < 5 * np.median(smooth.sigma[rows]):
        raise AssumptionError(f"The current of {sweep.title} does not rise clear of its noise.")

    def estimator(trace: Trace) -> dict[str, float]:
        intercept, slope = shapes.line(trace.x, trace.y)
        return {"gds": slope, "lambda": slope / intercept}

    found = estimate(estimator, smooth, rows, {"gds": "S", "lambda": "1/V"})
    if found.values["gds"] > 0.5 * np.mean(sweep.y[rows]) / np.mean(x[rows]):
        for entries in (found.values, found.stderr, found.units):
            del entries["lambda"]
        found.warnings.append("The current does not saturate in the window, so lambda is not given.")
    elif found.values["gds"] < -2 * found.stderr["gds"]:
        found.warnings.append("gds is negative, as self-heating or charge trapping makes it.")
    if x[0] <= 0.02 * x[-1]:
        slope, error = np.interp(0, x, smooth.dydx), np.interp(0, x, smooth.dydx_stderr)
        if slope > 5 * error:
            found.add("Ron", 1 / slope, error / slope**2, "ohm")
    return found, rows
