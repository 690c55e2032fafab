"""How the threshold moves: around a loop, with the body bias, and under stress."""

import math

import numpy as np
from numpy.typing import NDArray

from studio.errors import fix
from studio.extraction import shapes
from studio.extraction.loops import other_way
from studio.extraction.mosfet.transfer import Transfer, linear_first, transfer, transfer_sweeps
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import CLEAR_OF_FLOOR, Array, Sweep, pick
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series

_NEAR_THRESHOLD = (0.03, 0.1, 0.25)  # Shares of the greatest current. The middle one defines a shift.
_SURFACE_POTENTIAL = 0.8  # V. Twice the Fermi potential of silicon doped near 1e17 /cm³,
_SURFACE_POTENTIAL_ERROR = 0.1  # and its change for a factor of seven in doping.
_BINS_A_DECADE = 3  # Of time; the median in each steadies a noisy reading.
_SAME_DRAIN = 0.02  # The share by which two readings of one drain voltage may differ.
_NEAR_MINIMUM = 3  # Times the curve's lowest current, under which a reading no longer tells the gate voltage.


def gate_at(sweep: Sweep, currents: Array) -> Array:
    """The x at which the current last rises through each level, interpolated in its logarithm."""
    y = sweep.y[: sweep.y.argmax() + 1]
    envelope = np.minimum.accumulate(y[::-1])[::-1]
    rows = np.flatnonzero(envelope > 0)
    return np.asarray(np.interp(np.log(currents), np.log(envelope[rows]), sweep.x[rows], left=np.nan))


def add_loop(found: Worksheet, request: Request, out: Sweep) -> tuple[Sweep, Sweep] | None:
    """Add the `hysteresis` and the signed `Vt_shift` of a sweep's loop, if any, and return the ways out and back."""
    back = other_way(out, request.branches("Vgs", "Ids"))
    if back is None or not min(out.y.max(), back.y.max()) > 0:
        return None
    if back.index == out.index and back.branch < out.branch:  # The way back was chosen for being longer.
        out, back = back, out
    levels = min(out.y.max(), back.y.max()) * np.array(_NEAR_THRESHOLD)
    if not np.isfinite(gate_at(out, levels) + gate_at(back, levels)).all():
        # A device that never turns off has only the upper part of its curve to compare.
        lowest = max(out.y.min(), back.y.min(), CLEAR_OF_FLOOR * out.floor)
        levels = lowest + (min(out.y.max(), back.y.max()) - lowest) * np.array(_NEAR_THRESHOLD)
    shifts = out.polarity * (gate_at(back, levels) - gate_at(out, levels))
    if not np.isfinite(shifts).all():
        return None
    found.add("hysteresis", abs(shifts[1]), np.ptp(shifts) / 2, "V")
    found.add("Vt_shift", shifts[1], np.ptp(shifts) / 2, "V")
    return out, back


@method(
    "hysteresis",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    description="The shift of a transfer curve between the way out and the way back",
    figures={"hysteresis": "hysteresis"},
    rank=4,
)
def hysteresis(request: Request) -> Worksheet:
    """The width (V) of the loop at a tenth of the greatest current; `Vt_shift` is the way back less the way out.

    The error is half its range from 3 % to 25 % of that current, so it is small only for a rigid shift.
    """
    sweep, found = transfer(request).sweep, Worksheet()
    loop = add_loop(found, request, sweep)
    if loop is None:
        raise AssumptionError(
            "The gate is not swept out and back over the same currents, so there is no loop."
        )
    out, back = loop
    shift, level = found.values["Vt_shift"], _NEAR_THRESHOLD[1] * min(out.y.max(), back.y.max())
    found.note(
        "definition",
        f"On the way back the curve lies {abs(shift):.3g} V {'higher' if shift > 0 else 'lower'} in Vgs.",
    )
    start = out.polarity * gate_at(out, np.array([level]))[0]
    series = [
        out.series(np.abs(out.y), "out"),
        back.series(np.abs(back.y), "back", colour=2),
        Series(
            start + np.array([0, shift]), np.full(2, level), f"hysteresis = {abs(shift):.3g} V", "points", 1
        ),
    ]
    found.panels = [out.panel(Axis("|Ids|", "A", log=True), series)]
    return found.of_sweep(sweep)


@method(
    "body-effect",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    options={"phi": {"unit": "V", "sign": "positive"}},
    series="Vbs",
    description="gamma, from the threshold against the body bias",
    figures={"gamma": "gamma"},
    rank=4,
)
def body_effect(request: Request) -> Worksheet:
    """gamma (√V) of the line Vt = Vt0 + gamma·(√(phi − Vbs) − √phi), at the lowest |Vds|.

    Each Vt is the tangent's at the peak of gm, or in saturation to √Ids. Assumes even doping and
    phi = 0.8 V unless it is given; 0.1 V more goes into the error.
    """
    main = transfer(request)
    thresholds: dict[float, float] = {}
    for sweep in transfer_sweeps(request):
        alike = linear_first(sweep)[1:] == linear_first(main.sweep)[1:] and "Vbs" in sweep.constants
        if alike and all(sweep.constants.get(size) == main.sweep.constants.get(size) for size in "WL"):
            threshold = _threshold(sweep, linear=main.is_linear)
            if math.isfinite(threshold):
                thresholds.setdefault(round(sweep.polarity * sweep.constants["Vbs"], 3), threshold)
    surface = request.fixed.get("phi", _SURFACE_POTENTIAL)
    usable = sorted(pair for pair in thresholds.items() if pair[0] < surface / 2)
    if len(usable) < 2:
        raise AssumptionError("The body effect needs the threshold of one device at two or more body biases.")
    body, gate = np.transpose(usable)
    root = np.sqrt(surface - body) - math.sqrt(surface)
    (start, gamma), (start_error, error) = shapes.fitted_line(root, gate)
    found, sign = Worksheet(sweep=main.sweep), main.sweep.polarity
    found.add("gamma", gamma, error, "V^0.5")
    found.add("Vt0", sign * start, start_error, "V")
    if "phi" not in request.fixed:
        found.widen({"gamma": shapes.line(np.sqrt(surface + _SURFACE_POTENTIAL_ERROR - body), gate)[1]})
        found.note(
            "assumed",
            f"gamma is for a surface potential of {surface:g} V.",
            remedy=fix("phi", "Give another"),
        )
    if gamma < -2 * found.stderr["gamma"]:
        found.doubt("negative", "The threshold falls with reverse body bias. Check the sign of Vbs.")
    found.table = [{"Vbs": sign * bias + 0.0, "Vt": sign * voltage} for bias, voltage in usable]
    series = [
        Series(root, sign * gate, "measured", "points"),
        Series(root, sign * (start + gamma * root), f"gamma = {gamma:.3g} √V", colour=1),
    ]
    found.panels = [Panel(Axis("√(phi + |Vbs|) − √phi", "√V"), Axis("Vt", "V"), series)]
    return found


def _threshold(sweep: Sweep, *, linear: bool) -> float:
    """In x; NaN if the curve does not turn on far enough to have one."""
    try:
        curve = Transfer(sweep.despiked) if linear else Transfer(sweep.despiked).root
    except AssumptionError:
        return math.nan
    return curve.tangent_threshold if curve.is_linear or not linear else math.nan


@method(
    "threshold-shift",
    device="mosfet",
    needs={"Ids": "A"},
    options={"V_read": "V", "t": "s"},
    series="t",
    description="The shift of the threshold with time, from a current read under stress",
    compared=False,
)
def threshold_shift(request: Request) -> Worksheet:
    """`shift` (V, signed) at the last time, from a fresh transfer curve and Ids against t at the gate voltage V_read.

    The shift is V_read less the gate voltage at which the fresh curve has that current. Assumes that the
    curve moves rigidly, at one Vds. `exponent` is that of |shift| ∝ t^exponent. The table has every time.
    """
    sweeps, time, current = transfer_sweeps(request), request.needed("t"), np.abs(request.needed("Ids"))
    if "V_read" not in request.fixed:
        raise AssumptionError(
            "The gate voltage at which the current was read is not known.", remedy=fix("V_read")
        )
    curves = request.data.column("curve")
    swept = [sweep.index for sweep in request.sweeps("Vgs", "Ids")]  # Their readings may have times too.
    rows = np.flatnonzero(request.sound & (time > 0) & ~np.isin(curves, swept))
    if len(rows) < 3:
        raise AssumptionError("The method needs a transfer curve, and beside it the current against time.")
    fresh = _fresh_curve(request, sweeps, rows[0])
    found, series = Worksheet(), []
    floor = _NEAR_MINIMUM * max(float(np.abs(fresh.y).min()), fresh.floor)
    for colour, index in enumerate(np.unique(curves[rows])):
        own = rows[curves[rows] == index]
        bins = np.round(_BINS_A_DECADE * np.log10(time[own]))
        groups = [own[bins == number] for number in np.unique(bins)]
        times, levels = (np.array([np.median(of[group]) for group in groups]) for of in (time, current))
        shifts = request.fixed["V_read"] - fresh.polarity * gate_at(fresh, np.maximum(levels, floor))
        bounds = (levels < floor) | (levels > fresh.y.max())
        found.table += [
            {"curve": int(index), "t": t, "shift": shift, "bound": float(bound)}
            for t, shift, bound in zip(times, shifts, bounds, strict=True)
        ]
        series.append(Series(times, shifts, f"curve {index}", "points", colour))
        if not found.values:
            _add_drift(found, times, shifts, bounds)
    found.panels = [Panel(Axis("t", "s", log=True), Axis("Threshold shift", "V"), series)]
    return found


def _fresh_curve(request: Request, sweeps: list[Sweep], row: int) -> Sweep:
    """The transfer curve at the drain voltage of a reading under stress, where both state theirs."""
    drains = request.signal("Vds")
    drain = math.nan if drains is None else abs(drains[row])
    if math.isfinite(drain):
        sweeps = [
            sweep
            for sweep in sweeps
            if "Vds" not in sweep.constants
            or math.isclose(sweep.bias("Vds"), drain, rel_tol=_SAME_DRAIN, abs_tol=1e-3)
        ]
    if not sweeps:
        raise AssumptionError(f"The current was read at |Vds| = {drain:.3g} V, and no transfer curve was.")
    return pick(sweeps, linear_first, Transfer).sweep


def _add_drift(found: Worksheet, times: Array, shifts: Array, bounds: NDArray[np.bool_]) -> None:
    found.add("shift", shifts[-1], shapes.scatter(shifts), "V")
    if bounds[-1]:
        text = "The last current lies outside the fresh curve's range, so the shift is a lower bound in size."
        found.caution("bound", text, "shift")
    sound = ~bounds & (shifts * shifts[-1] > 0)
    if sound.sum() >= 4:
        (_, exponent), (_, error) = shapes.fitted_line(np.log(times[sound]), np.log(np.abs(shifts[sound])))
        found.add("exponent", exponent, error, "")
