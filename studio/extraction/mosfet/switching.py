"""How well a MOSFET turns off: swing, on/off ratio and drain-induced barrier lowering."""

import math
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from studio.errors import fix
from studio.extraction import shapes
from studio.extraction.estimates import Trace, check_window, estimate
from studio.extraction.mosfet.thresholds import criterion, threshold_at
from studio.extraction.mosfet.transfer import Transfer, linear_first, transfer, transfer_sweeps
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Series
from studio.units import engineering

_LN10 = math.log(10)

# These come from our trials on measured transistors.
_LEAST_ERROR = 0.003  # Relative. No real device follows an exponential more closely.
_PLATEAU_LEEWAY = 1.4  # How far the swing may move over a fourfold rise; a square law's doubles.
_STILL_FALLING = 1.2  # The ratio of the swings at a window's ends from which it is no plateau.
_BOUND_DECADES = 4  # A current that rises less over its floor may show no weak inversion at all.
_BOUND_SPAN = 0.7  # Decades, a fivefold rise. Over less, one noisy reading could set the bound.
_BOUND_OVER_FLOOR = 3  # Times the floor, from which readings count for a bound once it is taken off.
_SWING_MATTERS = 0.1  # The share of SS that an engineer would notice.
_SHORT_WINDOW = 1.5  # Decades.
_NOISY_FLOOR = 0.1  # Readings that scatter by this share of themselves are the instrument's floor.
_OFF_STILL_FALLS = 1.05  # The ratio of neighbouring readings from which the off current has not levelled.
_DRAIN_STEP = 0.2  # V. Over less, DIBL is lost in the error of two thresholds.
_WEAK_INVERSION = 0.6  # The share of the steepest slope of log Ids that still counts as weak inversion.


@method(
    "swing",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    figures={"SS": "SS"},
    rank=2,
    each_curve=True,
    models=("mosfet_lambert",),
    description="The subthreshold swing",
)
def swing(request: Request) -> Worksheet:
    """SS in V a decade, from the steepest straight stretch of log Ids, and eta = SS/(vt·ln 10).

    Where the swing never levels, as in a film with many traps, its lowest value is given as an upper bound.
    """
    curve = transfer(request)
    try:
        return subthreshold(curve)
    except AssumptionError as reason:
        if curve.sweep.window is not None:
            raise
        return _swing_bound(curve, reason)


def _swing_bound(curve: Transfer, reason: AssumptionError) -> Worksheet:
    """The lowest swing over any fivefold rise of the current, once the floor's offset is taken off."""
    sweep = curve.sweep
    current = (sweep.y - sweep.offset)[: sweep.y.argmax() + 1]
    floor = max(sweep.floor, sweep.start_noise)
    start = int(np.flatnonzero(current <= _BOUND_OVER_FLOOR * floor).max(initial=-1)) + 1
    if start and floor:  # The last buried reading is at most this, so it too bounds the swing.
        start -= 1
        current[start] = _BOUND_OVER_FLOOR * floor
    x, decades = sweep.x[start : len(current)], np.log10(current[start:])
    # Exact zeros below threshold are a formula's, and the first reading above them may be any size.
    if len(x) < 5 or decades[-1] - (np.log10(floor) if floor else decades[1]) < _BOUND_DECADES:
        raise reason
    ends = np.searchsorted(np.maximum.accumulate(decades), decades + _BOUND_SPAN)
    starts = np.flatnonzero((ends < len(x)) & (ends > np.arange(len(x))))
    if not len(starts):
        raise reason
    swings = (x[ends[starts]] - x[starts]) / (decades[ends[starts]] - decades[starts])
    best = int(np.argmin(swings))
    first, last = int(starts[best]), int(ends[starts[best]])
    from_noise = floor / current[start + first] / _LN10 / (decades[last] - decades[first]) * swings[best]
    from_window = np.ptp(swings[best : best + 2]) / 2
    if swings[best] < min(from_window, sweep.vt * _LN10):
        raise AssumptionError(
            "The current leaves its floor in one jump, steeper than the thermal limit at"
            f" {sweep.temperature:.3g} K, so the readings show no weak inversion.",
            remedy=fix("T", "If the device was colder, say so") if sweep.assumed_temperature else None,
        )
    found = Worksheet()
    found.add("SS", swings[best], math.hypot(from_noise, from_window), "V/dec")
    found.add_scaled("eta", "SS", 1 / (sweep.vt * _LN10), "")
    rows = slice(start + first, start + last + 1)
    low, high = sweep.measured(rows)
    text = f"The swing never levels, so SS is an upper bound: that between Vgs = {low:.3g} and {high:.3g} V."
    found.caution("bound", text, "SS", "eta")
    found.remarks += [replace(remark, about=("eta",)) for remark in sweep.assumed_temperature]
    label = f"SS ≤ {1e3 * swings[best]:.0f} mV/dec"
    line = sweep.series(sweep.y, label, [rows.start, rows.stop - 1], colour=1)
    found.panels = [sweep.current_panel([line], rows, log=True)]
    return curve.finish(found, rows)


def subthreshold(curve: Transfer) -> Worksheet:
    on = curve.sweep.above_floor
    smooth = on.log_smooth
    local = _LN10 * smooth.y / smooth.dydx
    errors = np.abs(local * smooth.dydx_stderr / smooth.dydx)
    noise = np.hypot(smooth.sigma / smooth.y, _LEAST_ERROR)

    def near_floor(rows: slice) -> bool:
        """It also is when noise has left only a short stretch usable."""
        return bool(on.y[rows.start] < 10 * on.y[0] or on.y[rows.stop - 1] < 10 * on.y[rows.start])

    def automatic() -> slice:
        rows = shapes.plateau(local, errors, smooth.y, _PLATEAU_LEEWAY)
        if rows is None:
            raise AssumptionError(
                "The current has no exponential region above its floor: nowhere does the swing stay level"
                " while the current rises fourfold."
            )
        if near_floor(rows) and local[rows.stop - 1] > _STILL_FALLING * local[rows.start]:
            raise AssumptionError(
                "The subthreshold region lies under the floor or before the sweep: the swing is still"
                f" falling at {engineering(on.y[rows.start], 'A', 2)}, where it is"
                f" {1e3 * local[rows.start]:.0f} mV a decade."
            )
        return rows

    def line(trace: Trace) -> tuple[float, float]:
        return shapes.line(trace.x, np.log10(trace.y), noise[trace.row])

    def estimator(trace: Trace) -> dict[str, float]:
        per_decade = 1 / line(trace)[1]
        return {"SS": per_decade, "eta": per_decade / (on.vt * _LN10)}

    rows = on.chosen(automatic, fewest=2)
    found = estimate(estimator, smooth, rows, {"SS": "V/dec", "eta": ""})
    value = found.values["SS"]
    if value < 3 * found.stderr["SS"]:
        raise AssumptionError("The current does not rise clear of its noise in the window.")
    check_window(found, estimator, smooth, rows, {"SS": _SWING_MATTERS * value})
    # An offset like the floor's would tilt the line, and few points cannot show their own misfit.
    trace = Trace.of(smooth).cut(rows)
    found.widen(estimator(trace._replace(y=trace.y - curve.sweep.offset)))
    if len(trace.x) > 3:  # The swing grows towards threshold, so the lower half is as sound as the whole.
        found.widen(estimator(trace.cut(slice(len(trace.x) // 2 + 1))))
    uneven = math.sqrt(max(np.var(local[rows]) - np.mean(errors[rows] ** 2), 0) / len(trace.x)) / value
    found.widen({name: number * (1 + uneven) for name, number in found.values.items()})
    found.remarks += [replace(remark, about=("eta",)) for remark in on.assumed_temperature]
    if on.window is None and near_floor(rows) and np.ptp(np.log10(smooth.y[rows])) < _SHORT_WINDOW:
        text = "The slope is steepest where the usable current begins, so the true SS may be lower."
        found.caution("bound", text, "SS", "eta")
    intercept, slope = line(Trace.of(smooth).cut(rows))
    near = slice(max(rows.start - 2, 0), rows.stop + 2)
    straight = on.series(10 ** (intercept + slope * on.x), f"SS = {1e3 * value:.0f} mV/dec", near, colour=1)
    along = [on.series(local, "regularized", band=(local - 2 * errors, local + 2 * errors))]
    found.panels = [
        on.current_panel([straight], rows, log=True, whole=curve.sweep),
        on.panel(Axis("Local swing", "V/dec", limits=(0, 4 * value)), along, rows),
    ]
    return curve.finish(found, rows, on)


@method(
    "on-off",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    figures={"on_off": "on_off"},
    rank=3,
    each_curve=True,
    description="On current, off current and their ratio",
)
def on_off(request: Request) -> Worksheet:
    """The greatest and least current at the highest |Vds|, their ratio, and the current at Vgs = 0."""
    curve = transfer(request, saturated=True)
    rows = curve.sweep.chosen(lambda: slice(0, None))
    part = curve.sweep.part(rows)
    top = int(part.y.argmax())
    found = Worksheet()
    found.add("Ion", part.y[top], curve.sweep.smooth.sigma[rows][top], "A")
    low = int(median_filter(np.abs(part.y[: top + 1]), 3, mode="nearest").argmin())
    near = part.y[max(low - 4, 0) : low + 5]
    wavers = np.count_nonzero(np.diff(np.sign(np.diff(near)))) > 1
    buried = near.min() <= 0 or (wavers and shapes.scatter(near) > _NOISY_FLOOR * np.median(near))
    if buried:
        off = float(np.sqrt(np.mean(np.square(part.y[max(low - 6, 0) : low + 1]))))
        if not off:  # The readings there are rounded to zero, so the floor is the instrument's last digit.
            off = float(np.abs(part.y[part.y != 0]).min())
        found.add("Ioff", off, math.nan, "A")
        found.caution(
            "bound",
            f"The off current is lost in the floor of about {engineering(off, 'A', 2)}: Ioff is an upper"
            " bound and the ratio a lower one.",
        )
    else:
        bottom = part.part(slice(max(low - 4, 0), max(low + 5, 5)))
        error = bottom.log_smooth.sigma[min(low, 4)] if len(bottom.x) > 3 else math.nan
        found.add("Ioff", part.y[low], error, "A")
        if low == 0 and part.window is None and (near[1:] > _OFF_STILL_FALLS * near[:-1]).all():
            found.caution("bound", "The current is still falling at the end of the sweep, which sets Ioff.")
    if part.clipped and part.x[top] == curve.sweep.x[-1]:
        found.caution(
            "bound", "The sweep goes on in flagged readings, so Ion and the ratio are lower bounds."
        )
    ratio = found.values["Ion"] / found.values["Ioff"]
    share = math.hypot(*(found.stderr[name] / found.values[name] for name in ("Ion", "Ioff")))
    found.add("on_off", ratio, share * ratio, "")
    zero = int(np.searchsorted(part.x, 0.0))
    pair = slice(max(zero - 1, 0), zero + 1)
    least = _BOUND_OVER_FLOOR * found.values["Ioff"] if buried else 0.0
    if part.x[0] <= 0 < part.x[-1] and part.y[pair].min() > least:
        found.add("I_0V", np.exp(np.interp(0, part.x[pair], np.log(part.y[pair]))), math.nan, "A")
    levels = [
        part.series(np.full(len(part.x), found.values[name]), name, [0, -1], style="dashed", colour=colour)
        for colour, name in ((1, "Ion"), (2, "Ioff"))
    ]
    found.panels = [curve.sweep.current_panel(levels, rows, log=True)]
    return curve.finish(found, rows)


@method(
    "dibl",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    options={"I_crit": "A"},
    figures={"DIBL": "DIBL"},
    rank=3,
    series="Vds",
    description="The fall of the threshold with drain voltage",
)
def dibl(request: Request) -> Worksheet:
    """−ΔVt/ΔVds in V/V between the lowest and highest |Vds|, with Vt at a constant current.

    Assumes that the current is in weak inversion, where the drain acts only through the barrier.
    """
    low = transfer(request)
    same = [
        sweep
        for sweep in transfer_sweeps(request)
        if linear_first(sweep)[:2] == linear_first(low.sweep)[:2]
        and sweep.polarity == low.sweep.polarity
        and not linear_first(sweep).drain_is_reversed
        and all(sweep.constants.get(name) == low.sweep.constants.get(name) for name in ("W", "L"))
    ]
    high = Transfer(max(same or [low.sweep], key=lambda sweep: sweep.bias("Vds")).despiked)
    if low.vds is None or high.vds is None or high.vds < low.vds + _DRAIN_STEP:
        raise AssumptionError(
            f"DIBL needs transfer curves of one device at drain voltages {_DRAIN_STEP:g} V or more apart."
        )
    current, _ = criterion(low.sweep)
    if "I_crit" not in low.sweep.constants:
        current = _subthreshold_current(current, low, high)
    linear, saturated = threshold_at(low, current), threshold_at(high, current)
    found = Worksheet(sweep=low.sweep)
    found.note("curves-used", f"DIBL is from {low.sweep.title} and {high.sweep.title}.")
    step, shift = high.vds - low.vds, linear.values["Vt"] - saturated.values["Vt"]
    error = math.hypot(linear.stderr["Vt"], saturated.stderr["Vt"])
    found.add("DIBL", low.sweep.polarity * shift / step, error / step, "V/V")
    found.add("Vt_lin", linear.values["Vt"], linear.stderr["Vt"], "V")
    found.add("Vt_sat", saturated.values["Vt"], saturated.stderr["Vt"], "V")
    found.add("I_crit", current, math.nan, "A")
    # At low Vds even the weak-inversion current lacks a share exp(−Vds/vt), which mimics a shift.
    lacking = 1 - math.exp(-low.vds / low.sweep.vt)
    deeper = max(current / 3, _lowest_common_current(low, high))
    for level in {current, min(deeper, current)}:
        gate = [
            shapes.crossing(Trace.of(curve.sweep.above_floor.log_smooth), share * level)
            for curve, share in ((low, lacking), (high, 1.0))
        ]
        if gate[0] is not None and gate[1] is not None:
            found.stderr["DIBL"] = max(
                found.stderr["DIBL"], abs((gate[0] - gate[1]) / step - found.values["DIBL"])
            )
    if _steepness(low, current) < _WEAK_INVERSION:
        found.doubt(
            "not-weak-inversion",
            "I_crit is not in weak inversion, where the current is independent of Vds, so DIBL is overstated.",
        )
    ends = [end for one in (linear, saturated) for end in one.window or ()]
    found.window = min(ends), max(ends)
    series = [
        curve.sweep.series(np.abs(curve.sweep.y), f"|Vds| = {curve.vds:.3g} V", colour=colour)
        for colour, curve in enumerate((low, high))
    ]
    marks = Series(
        np.array([linear.values["Vt"], saturated.values["Vt"]]),
        np.full(2, current),
        f"DIBL = {1e3 * found.values['DIBL']:.3g} mV/V",
        "points",
        2,
    )
    found.panels = [replace(linear.panels[0], series=[*series, marks], window=found.window)]
    return found


def _steepness(curve: Transfer, current: float) -> float:
    """The slope of log Ids at a current, as a share of the steepest."""
    smooth = curve.sweep.above_floor.log_smooth
    slope = smooth.dydx / smooth.y
    steepest = np.max(slope - 2 * smooth.dydx_stderr / smooth.y)
    return float(np.interp(math.log(current), np.maximum.accumulate(np.log(smooth.y)), slope) / steepest)


def _lowest_common_current(*curves: Transfer) -> float:
    """Clear of where each curve's usable part begins, and of its noise there."""
    smoothed = [curve.sweep.above_floor.log_smooth for curve in curves]
    return float(max(max(1.5 * one.measured.min(), 3 * one.sigma[0]) for one in smoothed))


def _subthreshold_current(usual: float, low: Transfer, high: Transfer) -> float:
    """The usual criterion, moved by half decades until both curves pass it in weak inversion, if they can."""
    bottom = _lowest_common_current(low, high)
    current = max(usual, bottom)
    while _steepness(low, current) < _WEAK_INVERSION and current / math.sqrt(10) > bottom:
        current /= math.sqrt(10)
    return current
