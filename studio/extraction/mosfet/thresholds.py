"""Threshold voltages by the customary definitions. They differ by tens of millivolts on any real device."""

import numpy as np

from studio.errors import fix
from studio.extraction import shapes
from studio.extraction.estimates import Trace, estimate
from studio.extraction.mosfet.shifts import add_loop
from studio.extraction.mosfet.transfer import Transfer, around_peak, transfer
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Sweep
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.findings import Remark, caution
from studio.plotting.figure import Axis, Series
from studio.units import engineering

_UNITS = {"Vt": "V", "gm_max": "S", "beta_sat": "A/V^2"}
_CURRENT_PER_SQUARE = 1e-7  # A. The customary criterion, which suits silicon's mobility.
_NEAR_PEAK = 0.95  # The share of the greatest slope within which its peak is searched for.
_SATURATES = 8  # Thermal voltages. Below this Vds, no overdrive is saturated and clear of weak inversion.
_SATURATION_SLACK = 0.9  # Of the overdrive. With Vds at that, the current is within 1 % of saturation.
_NEARER_SQUARE = 1.5  # An exponent of the overdrive above this is nearer the square law than a line.
_OFF = 0.1  # The share of the greatest current under which a sweep starts below threshold.
_PAST_WEAK_INVERSION = 2  # Ids/gm is level in weak inversion, and above threshold this many times that.
_LAST_STRETCH = 0.2  # The share of the overdrive over which the tangent at the end is taken,
_FEWEST_FOR_LINE = 4  # if it has this many points.
_LOOP_MATTERS = 0.01  # The share of the sweep from which a loop's width is more than drift.
_NEAR_PLATEAU = 0.8  # The share of its greatest from which gm has turned on.
_BEND_WINDOW = 0.3  # The share of the peak of dgm/dVgs down to which the window reaches.
_SECOND_PEAK = 0.6  # The share of that peak from which another one rivals it.
_CRITERION_MISS = 0.15  # Of the greatest overdrive. 100 nA·W/L may lie that far above the tangent's Vt.
_CLEAR_SLOPE = 5  # Standard errors.


def _unknown_drain(found: Worksheet, taken: str) -> None:
    text = f"The data give no drain voltage; the curve is taken to be {taken}."
    found.caution("assumed-region", text, remedy=fix("Vds", "Set it"))


def _tangent(curve: Transfer, rows: slice, slope_name: str) -> Worksheet:
    """Where the steepest tangent in `rows` meets zero. Near its peak the intercept is stationary."""
    sweep = curve.sweep

    def estimator(trace: Trace) -> dict[str, float]:
        top = int(np.argmax(trace.slope - 2 * sweep.smooth.dydx_stderr[trace.row]))
        near = slice(max(top - 1, 0), top + 2)
        place, slope = shapes.peak(trace.x[near], trace.slope[near]) or (trace.x[top], trace.slope[top])
        height = trace.y[top] + (place - trace.x[top]) * (slope + trace.slope[top]) / 2
        return {"Vt": sweep.polarity * (place - height / slope), slope_name: slope}

    is_straight = rows == curve.straight_rows
    if is_straight:
        found = _straight_line(sweep, rows, slope_name)
    else:
        found = estimate(estimator, sweep.smooth, rows, _UNITS)
        # What interpolating the peak between the points changed is also a measure of its error.
        trace = curve.trace.cut(rows)
        top = int(np.argmax(trace.slope - 2 * sweep.smooth.dydx_stderr[rows]))
        found.widen(estimator(trace.cut(slice(top, top + 1))))
        if len(trace.x) > 2 and sweep.window is None:  # The line through the whole window is as sound.
            intercept, slope = shapes.line(trace.x, trace.y)
            found.widen({"Vt": sweep.polarity * -intercept / slope})
    if found.values[slope_name] < _CLEAR_SLOPE * found.stderr[slope_name]:
        raise AssumptionError("The current has no slope clear of its noise in the window.")
    if curve.still_rising and sweep.window is None and not is_straight:
        _through_last_points(curve, found, slope_name)
        _widen_by_upper_half(curve, found, slope_name)
    return found


def _straight_line(sweep: Sweep, rows: slice, slope_name: str) -> Worksheet:
    """A straight curve is its own tangent. The line through its lower half shows what a hidden bend could do."""
    x, y = sweep.x[rows], sweep.y[rows]
    (intercept, slope), (intercept_error, slope_error) = shapes.fitted_line(x - x[0], y)
    found = Worksheet()
    error = np.hypot(intercept_error, intercept * slope_error / slope) / slope
    found.add("Vt", sweep.polarity * (x[0] - intercept / slope), error, "V")
    found.add(slope_name, slope, slope_error, _UNITS[slope_name])
    intercept, slope = shapes.line(x[: len(x) // 2], y[: len(x) // 2])
    found.widen({"Vt": sweep.polarity * -intercept / slope, slope_name: slope})
    return found


def _through_last_points(curve: Transfer, found: Worksheet, slope_name: str) -> None:
    """Noise tells most on the slope at the very end. Where it shows, take the line through the last points."""
    sweep = curve.sweep
    count = round(_LAST_STRETCH * np.count_nonzero(sweep.x > sweep.polarity * found.values["Vt"]))
    slopes = np.diff(sweep.y[-count:]) / np.diff(sweep.x[-count:])
    if count >= _FEWEST_FOR_LINE and (np.diff(slopes) <= 0).any():
        intercept, slope = shapes.line(sweep.x[-count:], sweep.y[-count:])
        found.values |= {"Vt": sweep.polarity * -intercept / slope, slope_name: slope}


def _widen_by_upper_half(curve: Transfer, found: Worksheet, slope_name: str) -> None:
    """Without a peak, the tangent at the end is one of many. The line above half the current is as sound."""
    sweep = curve.sweep
    start = min(int(np.argmax(curve.trace.y > curve.trace.y[-1] / 2)), len(sweep.x) - 3)
    intercept, slope = shapes.line(sweep.x[start:], sweep.y[start:])
    other = sweep.polarity * -intercept / slope
    found.widen({"Vt": other, slope_name: slope})
    what = "gm" if slope_name == "gm_max" else "The slope of √Ids"
    found.caution(
        "still-rising",
        f"{what} is still rising at the end of the sweep, so the values are those of the tangent near"
        f" Vgs = {sweep.polarity * sweep.x[-1]:.3g} V. The line above half the current gives Vt = {other:.3g} V.",
    )
    on = curve.trace.cut(slice(min(curve.on_rows.start + 3, start), None))
    reach = (on.y / on.slope)[(on.slope > 0) & (on.y > 0)]
    if reach[-1] < _PAST_WEAK_INVERSION * np.quantile(reach, 0.1):
        found.doubt(
            "never-on", "The current is still nearly exponential at the end: the sweep stops short of Vt."
        )


def _add_way_back(found: Worksheet, request: Request, sweep: Sweep) -> None:
    """Of a loop, also the hysteresis and the threshold of the way back, which may be the sweep itself."""
    loop = add_loop(found, request, sweep)
    if loop is None:
        return
    threshold, shift, error = found.values["Vt"], found.values["Vt_shift"], found.stderr["Vt_shift"]
    found.drop("Vt_shift")
    if sweep is loop[0]:
        found.add("Vt_back", threshold + shift, np.hypot(found.stderr["Vt"], error), "V")
        text = f"The way back differs: there Vt is {threshold + shift:.3g} V."
    else:
        found.add_scaled("Vt_back", "Vt", 1.0, "V")
        text = f"Vt is that of the way back, which is longer. On the way out it is {threshold - shift:.3g} V."
    if abs(shift) > _LOOP_MATTERS * np.ptp(sweep.x):
        found.caution("hysteresis", text, "Vt")


def _tangent_line(sweep: Sweep, threshold: float, slope: float) -> Series:
    reach = np.array([0, sweep.y.max() / slope])
    return Series(threshold + sweep.polarity * reach, slope * reach, f"Vt = {threshold:.3g} V", "dashed", 1)


@method(
    "peak-gm",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    figures={"Vt": "Vt", "gm_max": "gm_max", "mu_lin": "mu_lin"},
    each_curve=True,
    description="Vt and mobility from the tangent at the peak of gm",
)
def peak_gm(request: Request) -> Worksheet:
    """Vt (V) by linear extrapolation, gm_max (S), and the field-effect mobility mu_lin.

    1. At the peak of gm, Vt = Vgs − Ids/gm. Vt_corrected is less Vds/2.
    2. mu_lin = gm_max·L/(W·Cox·Vds).

    Assumes the linear region and no series resistance. If gm never peaks, the tangent is that at the end.
    """
    curve = transfer(request)

    def automatic() -> slice:
        curve.require_linear_region()
        return curve.straight_rows or around_peak(curve.trace.slope, curve.peak_row, _NEAR_PEAK)

    rows = curve.sweep.chosen(automatic)
    found = _tangent(curve, rows, "gm_max")
    threshold = found.values["Vt"]
    if curve.vds is None:
        _unknown_drain(found, "in the linear region")
    else:
        found.add("Vt_corrected", threshold - curve.sweep.polarity * curve.vds / 2, found.stderr["Vt"], "V")
        curve.add_mobility(found, "mu_lin", "gm_max", 1 / curve.vds)
    _add_way_back(found, request, curve.sweep)
    tangent = _tangent_line(curve.sweep, threshold, found.values["gm_max"])
    found.panels = [curve.sweep.current_panel([tangent], rows, log=False), curve.gm_panel(rows)]
    return curve.finish(found, rows)


@method(
    "sqrt-current",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    figures={"Vt": "Vt", "mu_sat": "mu_sat"},
    rank=2,
    each_curve=True,
    description="Vt and mobility in saturation, from the tangent to √Ids",
)
def sqrt_current(request: Request) -> Worksheet:
    """Vt (V), beta_sat (A/V²) and the mobility mu_sat, from the steepest tangent to √Ids at the highest |Vds|.

    Assumes the square law Ids = beta_sat·(Vgs − Vt)²/2, with beta_sat = mu_sat·Cox·W/L, and so saturation.
    """
    curve = transfer(request, saturated=True)
    on, root = curve.sweep.above_floor, curve.root
    rows = root.sweep.chosen(
        lambda: root.straight_rows or around_peak(root.trace.slope, root.peak_row, _NEAR_PEAK)
    )
    found = _tangent(root, rows, "beta_sat")
    threshold, slope = found.values["Vt"], found.values["beta_sat"]
    steepest = rows.stop - 1 if rows == root.straight_rows else max(root.peak_row, rows.start)
    overdrive = on.x[steepest] - on.polarity * threshold
    if curve.vds is None:
        saturated = not curve.is_linear or curve.exponent > _NEARER_SQUARE or on.window is not None
    else:
        saturated = curve.vds >= max(overdrive * _SATURATION_SLACK, _SATURATES * on.vt)
    if not saturated:
        drain = (
            "the drain voltage, by the curve's shape," if curve.vds is None else f"|Vds| = {curve.vds:.3g} V"
        )
        text = f"The method needs saturation, but {drain} is too low for that where √Ids is steepest."
        if curve.is_linear:
            raise AssumptionError(text + " In the linear region use peak-gm.")
        found.doubt("not-saturated", text + " Nor is the curve linear. constant-current needs neither.")
    if curve.vds is None:
        _unknown_drain(found, "saturated")
    found.add("beta_sat", 2 * slope**2, 4 * slope * found.stderr["beta_sat"], "A/V^2")
    curve.add_mobility(found, "mu_sat", "beta_sat", 1.0)
    _add_way_back(found, request, curve.sweep)
    series = [
        root.sweep.series(root.sweep.y, "measured", style="points"),
        _tangent_line(root.sweep, threshold, slope),
    ]
    found.panels = [on.panel(Axis("√|Ids|", "√A"), series, rows)]
    return curve.finish(found, rows, on)


@method(
    "second-derivative",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    figures={"Vt": "Vt"},
    rank=4,
    description="Vt at the peak of dgm/dVgs",
)
def second_derivative(request: Request) -> Worksheet:
    """Vt where gm rises fastest, below its peak. Assumes the linear region."""
    curve = transfer(request)
    sweep, bend = curve.sweep, curve.trace.bend
    # Once gm is nearly at its plateau, a peak of its slope is a glitch and no threshold.
    inside = np.arange(curve.on_rows.start, curve.peak_row + 1)
    gm = curve.trace.slope[inside]
    inside = inside[: np.argmax(gm >= _NEAR_PLATEAU * np.median(curve.trace.slope[inside[-1] :][:5])) + 1]

    def automatic() -> slice:
        curve.require_peak()
        if sweep.y[: curve.peak_row + 1].min() > _OFF * sweep.y.max():
            raise AssumptionError("The device is never off, and the sweep must start below threshold.")
        return around_peak(bend, int(inside[np.argmax(bend[inside])]), _BEND_WINDOW)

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
    elsewhere = bend[inside[(inside < rows.start) | (inside >= rows.stop)]]
    if sweep.window is None and (elsewhere > _SECOND_PEAK * bend[rows].max()).any():
        found.doubt("ambiguous", "dgm/dVgs has another peak of nearly the same height, so Vt is ambiguous.")
    if curve.vds is None:
        _unknown_drain(found, "in the linear region")
    mark = Series(np.full(2, found.values["Vt"]), np.array([0, bend[rows].max()]), "Vt", "dashed", 1)
    found.panels = [
        curve.gm_panel(rows),
        sweep.panel(Axis("dgm/dVgs", "A/V^2"), [sweep.series(bend, "regularized"), mark], rows),
    ]
    return curve.finish(found, rows)


def criterion(sweep: Sweep) -> tuple[float, list[Remark]]:
    """The current that defines the threshold, in A, and a warning if it could not be scaled to the device."""
    known = sweep.constants
    if "I_crit" in known:
        return abs(known["I_crit"]), []
    if "W" in known and "L" in known:
        return _CURRENT_PER_SQUARE * known["W"] / known["L"], []
    text = "W and L are unknown, so Vt is taken at 100 nA."
    return _CURRENT_PER_SQUARE, [
        caution("assumed-size", text, remedy=fix("I_crit", "Give them, or the current"))
    ]


def threshold_at(curve: Transfer, current: float) -> Worksheet:
    """The gate voltage at which the current is reached."""
    on = curve.sweep.above_floor

    def estimator(trace: Trace) -> dict[str, float]:
        place = shapes.crossing(trace, current)
        if place is None:
            raise AssumptionError(
                f"The current does not pass {engineering(current, 'A', 3)}: clear of its floor it runs from"
                f" {engineering(trace.y.min(), 'A', 3)} to {engineering(trace.y.max(), 'A', 3)}.",
                remedy=fix("I_crit", "Choose another"),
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


@method(
    "constant-current",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    options={"I_crit": "A"},
    description="Vt where Ids is 100 nA·W/L",
)
def constant_current(request: Request) -> Worksheet:
    """Vt (V) where |Ids| is I_crit, by default 100 nA·W/L. That lies at threshold only for silicon's mobility."""
    curve = transfer(request)
    current, remarks = criterion(curve.sweep)
    found = threshold_at(curve, current)
    found.add("I_crit", current, np.nan, "A")
    found.remarks += remarks
    sweep, tangent = curve.sweep, curve.tangent_threshold
    above = sweep.polarity * found.values["Vt"] - tangent
    if "I_crit" not in sweep.constants and above > _CRITERION_MISS * (sweep.x[-1] - tangent):
        found.doubt(
            "criterion-too-high",
            f"{engineering(current, 'A', 3)} does not suit this device's mobility: it is reached {above:.2g} V"
            " beyond the threshold that the tangent gives.",
            remedy=fix("I_crit", "Choose a lower current"),
        )
    return found


@method(
    "gm",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    figures={"gm_max": "gm_max"},
    rank=3,
    each_curve=True,
    description="The transconductance and its peak",
)
def transconductance(request: Request) -> Worksheet:
    """gm_max (S), the greatest dIds/dVgs, and the gate voltage at which it is reached. It assumes no law."""
    curve = transfer(request)
    sweep = curve.sweep

    def estimator(trace: Trace) -> dict[str, float]:
        top = int(np.argmax(trace.slope))
        place, height = shapes.peak(trace.x, trace.slope) or (trace.x[top], trace.slope[top])
        return {"gm_max": height, "Vgs_peak": sweep.polarity * place}

    rows = sweep.chosen(lambda: around_peak(curve.trace.slope, curve.peak_row, _NEAR_PEAK))
    found = estimate(estimator, sweep.smooth, rows, {"gm_max": "S", "Vgs_peak": "V"})
    if (straight := curve.straight_rows) and sweep.window is None:  # Then the peak may be the noise's.
        found.widen({"gm_max": shapes.line(sweep.x[straight], sweep.y[straight])[1]})
    if shapes.peak(sweep.x[rows], curve.trace.slope[rows]) is None:
        found.caution("bound", "gm is greatest at an end of the window, so its peak may lie beyond.")
    found.panels = [curve.gm_panel(rows), sweep.current_panel([], rows, log=False)]
    return curve.finish(found, rows)
