"""Threshold voltages by the customary definitions. They differ by tens of millivolts on any real device."""

from dataclasses import replace

import numpy as np

from studio.extraction import shapes
from studio.extraction.finding import Finding, Trace, estimate
from studio.extraction.mosfet.transfer import Transfer, around_peak, transfer
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.extraction.sweep import Sweep
from studio.plotting.figure import Axis, Series
from studio.units import engineering

_UNITS = {"Vt": "V", "gm_max": "S", "beta_sat": "A/V^2"}
_CURRENT_PER_SQUARE = 1e-7  # A
_UNKNOWN_DRAIN = "The data give no drain voltage; the curve is taken to be {}. Set it with --fix Vds=..."


def _tangent(curve: Transfer, rows: slice, slope_name: str) -> Finding:
    """Where the steepest tangent in `rows` meets zero. Near its peak the intercept is stationary."""
    sweep = curve.sweep

    def estimator(trace: Trace) -> dict[str, float]:
        top = int(np.argmax(trace.slope - 2 * sweep.smooth.dydx_stderr[trace.row]))
        place, slope = shapes.peak(
            trace.x[max(top - 1, 0) : top + 2], trace.slope[max(top - 1, 0) : top + 2]
        ) or (trace.x[top], trace.slope[top])
        height = trace.y[top] + (place - trace.x[top]) * (slope + trace.slope[top]) / 2
        return {"Vt": sweep.polarity * (place - height / slope), slope_name: slope}

    found = estimate(estimator, sweep.smooth, rows, _UNITS)
    # What interpolating the peak between the points changed is also a measure of its error.
    trace = curve.trace.cut(rows)
    top = int(np.argmax(trace.slope - 2 * sweep.smooth.dydx_stderr[rows]))
    found.widen(estimator(trace.cut(slice(top, top + 1))))
    if found.values[slope_name] < 5 * found.stderr[slope_name]:
        raise AssumptionError("The current has no slope clear of its noise in the window.")
    if sweep.polarity * found.values["Vt"] < sweep.x[0] - 0.05 * np.ptp(sweep.x):
        found.warnings.append(
            "Vt lies outside the sweep: the device was never off, and the slope may peak lower."
        )
    return found


def _tangent_line(sweep: Sweep, threshold: float, slope: float) -> Series:
    reach = np.array([0, sweep.y.max() / slope])
    return Series(threshold + sweep.polarity * reach, slope * reach, "tangent", "dashed", 1)


def peak_gm(request: Request) -> Finding:
    """Linear extrapolation: Vt = Vgs − Ids/gm at the peak of gm; Vt_corrected is less Vds/2."""
    curve = transfer(request)

    def automatic() -> slice:
        curve.require_linear_region()
        return around_peak(curve.trace.slope, curve.peak_row, 0.95)

    rows = curve.sweep.chosen(automatic)
    found = _tangent(curve, rows, "gm_max")
    threshold = found.values["Vt"]
    if curve.vds is None:
        found.warnings.append(_UNKNOWN_DRAIN.format("in the linear region"))
    else:
        found.add("Vt_corrected", threshold - curve.sweep.polarity * curve.vds / 2, found.stderr["Vt"], "V")
    tangent = _tangent_line(curve.sweep, threshold, found.values["gm_max"])
    found.panels = [curve.sweep.current_panel([tangent], rows, log=False), curve.gm_panel(rows)]
    return curve.finish(found, rows)


def sqrt_current(request: Request) -> Finding:
    """The square law Ids = beta_sat·(Vgs − Vt)²/2, by the steepest tangent to √Ids at the highest |Vds|."""
    curve = transfer(request, saturated=True)
    on = curve.sweep.above_floor
    root = Transfer(replace(on, y=np.sqrt(on.y)), curve.notes)
    rows = root.sweep.chosen(lambda: around_peak(root.trace.slope, root.peak_row, 0.95))
    found = _tangent(root, rows, "beta_sat")
    threshold, slope = found.values["Vt"], found.values["beta_sat"]
    overdrive = on.x[max(root.peak_row, rows.start)] - on.polarity * threshold
    if curve.vds is None:
        found.warnings.append(_UNKNOWN_DRAIN.format("saturated"))
    elif curve.vds < max(overdrive, 8 * on.vt):
        raise AssumptionError(
            f"The method needs saturation, but |Vds| = {curve.vds:.3g} V is too low for that where √Ids is"
            " steepest. In the linear region use peak-gm or y-function."
        )
    if root.peak_row >= len(on.x) - 2:
        found.warnings.append(
            "√Ids is still steepening at the end of the sweep, so Vt depends on where it ends."
        )
    found.add("beta_sat", 2 * slope**2, 4 * slope * found.stderr["beta_sat"], "A/V^2")
    series = [
        root.sweep.series(root.sweep.y, "measured", style="points"),
        _tangent_line(root.sweep, threshold, slope),
    ]
    found.panels = [on.panel(Axis("√|Ids|", "√A"), series, rows)]
    return root.finish(found, rows)


def second_derivative(request: Request) -> Finding:
    """Vt where gm rises fastest, below its peak. Assumes the linear region."""
    curve = transfer(request)
    sweep, bend = curve.sweep, curve.trace.bend
    # Once gm is nearly at its plateau, a peak of its slope is a glitch and no threshold.
    inside = np.arange(curve.on_rows.start, curve.peak_row + 1)
    gm = curve.trace.slope[inside]
    inside = inside[: np.argmax(gm >= 0.8 * np.median(curve.trace.slope[inside[-1] :][:5])) + 1]

    def automatic() -> slice:
        curve.require_linear_region()
        return around_peak(bend, int(inside[np.argmax(bend[inside])]), 0.3)

    def estimator(trace: Trace) -> dict[str, float]:
        top = shapes.peak(trace.x, trace.bend)
        if top is None:
            raise AssumptionError(
                "dgm/dVgs has no peak inside the window; the sweep must start below threshold."
            )
        return {"Vt": sweep.polarity * top[0]}

    rows = sweep.chosen(automatic)
    found = estimate(estimator, sweep.smooth, rows, _UNITS)
    # A parabola through three points finds a peak of about their own width only to a tenth of a step.
    found.stderr["Vt"] = float(np.hypot(found.stderr["Vt"], np.median(np.diff(sweep.x[rows])) / 10))
    if (
        sweep.window is None
        and (bend[inside[(inside < rows.start) | (inside >= rows.stop)]] > 0.6 * bend[rows].max()).any()
    ):
        found.warnings.append("dgm/dVgs has another peak of nearly the same height, so Vt is ambiguous.")
    if curve.vds is None:
        found.warnings.append(_UNKNOWN_DRAIN.format("in the linear region"))
    mark = Series(np.full(2, found.values["Vt"]), np.array([0, bend[rows].max()]), "Vt", "dashed", 1)
    found.panels = [
        curve.gm_panel(rows),
        sweep.panel(Axis("dgm/dVgs", "A/V^2"), [sweep.series(bend, "regularized"), mark], rows),
    ]
    return curve.finish(found, rows)


def criterion(sweep: Sweep) -> tuple[float, list[str]]:
    """The current that defines the threshold, in A, and a warning if it could not be scaled to the device."""
    known = sweep.constants
    if "I_crit" in known:
        return known["I_crit"], []
    if "W" in known and "L" in known:
        return _CURRENT_PER_SQUARE * known["W"] / known["L"], []
    return _CURRENT_PER_SQUARE, [
        "W and L are unknown, so Vt is taken at 100 nA. Give them, or I_crit, with --fix."
    ]


def threshold_at(curve: Transfer, current: float) -> Finding:
    """The gate voltage at which the current is reached."""
    on = curve.sweep.above_floor

    def estimator(trace: Trace) -> dict[str, float]:
        place = shapes.crossing(trace, current)
        if place is None:
            raise AssumptionError(
                f"The current does not pass {engineering(current, 'A', 3)}: clear of its floor it runs from"
                f" {engineering(trace.y.min(), 'A', 3)} to {engineering(trace.y.max(), 'A', 3)}."
                " Choose another with --fix I_crit=..."
            )
        return {"Vt": on.polarity * place}

    rows = on.chosen(lambda: slice(None), fewest=2)
    found = estimate(estimator, on.log_smooth, rows, _UNITS)
    at = int(np.searchsorted(on.x, on.polarity * found.values["Vt"]))
    # On a clean sweep the error is that of interpolating between its steps.
    found.stderr["Vt"] = float(np.hypot(found.stderr["Vt"], np.diff(on.x)[max(at - 1, 0)] / 500))
    rows = on.chosen(lambda: slice(max(at - 2, 0), at + 2), fewest=2)
    mark = Series(np.array([found.values["Vt"]]), np.array([current]), "Vt", "points", 1)
    found.panels = [on.current_panel([on.series(on.log_smooth.y), mark], rows, log=True, whole=curve.sweep)]
    return curve.finish(found, rows, on)


def constant_current(request: Request) -> Finding:
    """Vt where |Ids| is I_crit, by default 100 nA·W/L."""
    curve = transfer(request)
    current, warnings = criterion(curve.sweep)
    found = threshold_at(curve, current)
    found.add("I_crit", current, np.nan, "A")
    found.warnings += warnings
    return found
