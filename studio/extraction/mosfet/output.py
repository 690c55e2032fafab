"""A transistor's output curves: on-resistance, output conductance, and the kink."""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from studio.extraction import shapes
from studio.extraction.estimates import Trace, estimate
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep, nearest_room_temperature, pick
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series
from studio.units import engineering

_CLEAR = 5  # Standard errors, or times the noise.
_SATURATED = 0.5  # The share of Ids/Vds that gds must be under.
_STARTS_AT_ZERO = 0.02  # The share of the sweep within which its first point counts as 0 V.
_NOT_OHMIC = 1.2  # A slope that grows by this factor above 0 V shows a barrier at the contacts.
_KINK_RISE = 1.12  # Of gds over its minimum. Measured curves without a kink stay under 1.05.
_STRONG_KINK = 0.2  # Of Ids/Vds. On a faint curve, slow noise mimics a smaller rise and fall.
_FAINT = 0.01  # Of the highest curve. One below that is off, and its gds is noise.
_KINK_SMOOTHING = 0.1  # The share of the sweep over which gds is averaged; a kink is wider.


def _highest_first(sweep: Sweep) -> tuple[object, ...]:
    return sweep.body_bias, nearest_room_temperature(sweep), -sweep.y.max()


@method(
    "gds",
    device="mosfet",
    needs={"Vds": "V", "Ids": "A"},
    description="Output conductance and on-resistance",
    figures={"Ron": "Ron", "gds": "gds"},
    rank=5,
    each_curve=True,
)
def output_conductance(request: Request) -> Worksheet:
    """gds (S) over the top quarter of Vds and Ron (ohm) at Vds = 0, for the highest curve; a table has all.

    Where the curve saturates, also lambda (1/V) of the line Ids = I0·(1 + lambda·Vds).
    """
    sweeps = request.sweeps("Vds", "Ids")
    found = pick(sweeps, _highest_first, _output)
    main = found.sweep
    assert main is not None
    currents, slopes = [], []
    for colour, sweep in enumerate(sweep for sweep in sweeps if sweep.body_bias == main.body_bias):
        try:
            one = found if sweep.index == main.index else _output(sweep)
        except AssumptionError:
            continue
        gate = {"Vgs": sweep.constants["Vgs"]} if "Vgs" in sweep.constants else {}
        found.table.append({"curve": sweep.index, **gate, **one.row()})
        label = f"Vgs = {gate['Vgs']:.3g} V" if gate else sweep.label
        currents.append(sweep.series(sweep.y, label, colour=colour))
        slopes.append(sweep.series(sweep.smooth.dydx, colour=colour))
    if "Ron" in found.values:
        current = np.array([0, main.y.max()])
        label = f"Ron = {engineering(found.values['Ron'], 'ohm', 3)}"
        reach = np.minimum(current * found.values["Ron"], main.x[-1])
        currents.append(
            Series(main.polarity * reach, reach / found.values["Ron"], label, "dashed", len(currents))
        )
    found.panels = [
        Panel(Axis("Vds", "V"), Axis("|Ids|", "A"), currents, window=found.window),
        Panel(Axis("Vds", "V"), Axis("gds", "S", log=True), slopes, window=found.window),
    ]
    return found


def _output(sweep: Sweep) -> Worksheet:
    x, smooth = sweep.x, sweep.smooth
    quarter = min(int(np.searchsorted(x, x[-1] - (x[-1] - max(x[0], 0)) / 4)), len(x) - 3)
    rows = sweep.chosen(lambda: slice(quarter, len(x)))
    if not np.median(sweep.y[rows]) > _CLEAR * np.median(smooth.sigma[rows]):
        raise AssumptionError(f"The current of {sweep.title} does not rise clear of its noise.")

    def estimator(trace: Trace) -> dict[str, float]:
        intercept, slope = shapes.line(trace.x, trace.y)
        return {"gds": slope, "lambda": slope / intercept}

    found = estimate(estimator, smooth, rows, {"gds": "S", "lambda": "1/V"})
    found.widen({"gds": shapes.half_slope(x[rows], smooth.y[rows])})
    if found.values["gds"] > _SATURATED * np.mean(sweep.y[rows]) / np.mean(x[rows]):
        found.drop("lambda")
        found.caution(
            "not-saturated", "The current does not saturate in the window, so lambda is not given.", "gds"
        )
    elif found.values["gds"] < -2 * found.stderr["gds"]:
        found.caution("negative", "gds is negative, as self-heating or charge trapping makes it.", "gds")
    if x[0] <= _STARTS_AT_ZERO * x[-1]:
        slope, error = np.interp(0, x, smooth.dydx), np.interp(0, x, smooth.dydx_stderr)
        if slope > _CLEAR * error:
            found.add("Ron", 1 / slope, error / slope**2, "ohm")
        if (smooth.dydx - 2 * smooth.dydx_stderr)[: len(x) // 2].max() > _NOT_OHMIC * (slope + 2 * error):
            text = "The curve bends upward near 0 V, so the contacts are not ohmic and Ron is mostly theirs."
            found.caution("not-ohmic", text, "Ron")
    return found.of_sweep(sweep, rows)


class Rise(NamedTuple):
    """Where gds has risen half way from its minimum to its next peak, and the ratio of those two.

    A floating body's gds `falls_back` after its peak. Avalanche, and DIBL near threshold, only raise it.
    """

    voltage: float
    error: float
    ratio: float
    falls_back: bool


def _averaged_conductance(sweep: Sweep) -> tuple[Array, Array, Array]:
    """Vds, and gds with its error from the line through the points around each."""
    x, y = sweep.x[sweep.x >= 0], sweep.y[sweep.x >= 0]
    half = max(round(_KINK_SMOOTHING * len(x) / 3), 2)
    centres = range(half, len(x) - half)
    windows = [slice(centre - half, centre + half + 1) for centre in centres]
    slopes = np.array([shapes.line(x[rows], y[rows])[1] for rows in windows])
    noise = shapes.scatter(y[len(y) // 2 :])
    errors = np.array([noise / np.linalg.norm(x[rows] - x[rows].mean()) for rows in windows])
    # A change of the meter's range is a step, which leaves a bump as wide as one window.
    return x[half : len(x) - half], median_filter(slopes, 4 * half + 1, mode="nearest"), errors


def conductance_rise(sweep: Sweep) -> Rise | None:
    """The rise of gds after its minimum in saturation, if noise cannot explain it."""
    if np.count_nonzero(sweep.x >= 0) < 15:
        return None
    x, gds, errors = _averaged_conductance(sweep)
    start = int(np.argmax(gds[: len(gds) // 2]))
    x, gds, errors = x[start:], gds[start:], errors[start:]
    top = int(np.argmax(gds - np.minimum.accumulate(gds)))
    bottom = int(np.argmin(gds[: top + 1]))
    rise, chord = gds[top] - gds[bottom], np.interp(x[bottom], sweep.x, sweep.y) / x[bottom]
    saturates = gds[bottom] < min(_SATURATED * gds[0], chord) and gds[top] < 2 * gds[0]
    # Where gds is near zero, any ratio is large; so the rise must also show in the current.
    shows = rise > max((_KINK_RISE - 1) * gds[bottom], 0.01 * chord)
    if not (saturates and shows and rise > _CLEAR * math.hypot(errors[top], errors[bottom])):
        return None
    falls_back = bool(gds[top] - gds[-1] > max(rise / 10, 3 * errors[top]) and rise > _STRONG_KINK * chord)
    if not falls_back and x[bottom] < x[-1] / 3:  # It has risen ever since the knee, as in weak inversion.
        return None
    climb = np.minimum.accumulate(gds[bottom : top + 1][::-1])[::-1]
    early, middle, late = np.interp(
        gds[bottom] + rise * np.array([0.25, 0.5, 0.75]), climb, x[bottom : top + 1]
    )
    return Rise(float(middle), float(late - early) / 2, float(gds[top] / gds[bottom]), falls_back)


@method(
    "kink-onset",
    device="mosfet",
    needs={"Vds": "V", "Ids": "A"},
    description="Vkink, where the output conductance rises again",
    figures={"Vkink": "Vkink"},
    rank=6,
    each_curve=True,
)
def kink_onset(request: Request) -> Worksheet:
    """Vkink (V, signed): where gds is half way from its minimum in saturation to its next peak.

    It is of the highest curve, or of the highest on which gds also falls back after its peak.
    Its error is half the distance between a quarter and three quarters of the rise.
    It assumes no law, and does not tell a floating body from avalanche.
    """

    def measure(sweep: Sweep) -> Worksheet:
        part = sweep.part(sweep.chosen(lambda: slice(None)))
        rise = conductance_rise(part)
        is_strong = rise and rise.falls_back and sweep.y.max() > _FAINT * highest.y.max()
        if rise is None or not (is_strong or sweep.index == highest.index):
            raise AssumptionError(
                "gds does not rise again once the current has saturated, so there is no kink."
            )
        found = Worksheet()
        found.add("Vkink", sweep.polarity * rise.voltage, rise.error, "V")
        if rise.ratio > 0:
            found.add("gds_rise", rise.ratio, math.nan, "")
        x, gds, _ = _averaged_conductance(part)
        place, height = np.array([sweep.polarity * rise.voltage]), np.array([np.interp(rise.voltage, x, gds)])
        series = [
            Series(sweep.polarity * x, gds, "measured"),
            Series(place, height, f"Vkink = {place[0]:.3g} V", "points", 1),
        ]
        found.panels = [sweep.panel(Axis("gds", "S", log=True), series)]
        return found.of_sweep(part)

    sweeps = request.sweeps("Vds", "Ids")
    highest = min(sweeps, key=_highest_first)
    usual = _highest_first(highest)[:2]
    found = pick([sweep for sweep in sweeps if _highest_first(sweep)[:2] == usual], _highest_first, measure)
    found.remarks = [remark for remark in found.remarks if remark.code != "passed-over"]
    return found
