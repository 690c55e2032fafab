"""A diode around zero and in reverse: its shunt, its rectification and its breakdown."""

import math
from dataclasses import replace

import numpy as np

from studio.devices.resistor import LEAKAGE
from studio.errors import fix
from studio.extraction import shapes
from studio.extraction.diode.junction import diode_preference
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep, nearest_room_temperature, pick
from studio.extraction.worksheet import AssumptionError, NoSweepError, Worksheet
from studio.plotting.figure import Axis, Series
from studio.units import engineering

_NEAR_ZERO = 8  # Thermal voltages. Over this range a junction's own current is far from straight.
_OHMIC = 0.15  # The share by which the slopes of the window's halves may differ in a resistor.
_KEEPS_UP = 0.7  # The share of a shunt's slope that the current must keep further out.
_CLEAR = 5  # Standard errors, or times the noise.
_RECTIFIES = 2  # A lower ratio of forward to reverse current is no rectifier's.
_BREAKDOWN_STEEPNESS = 8  # d ln I / d ln V. Leakage and space charge stay under about 4.
_BREAKDOWN_RISE = 10  # Times the leakage.
_ONSET_RISE = 1.5  # Times the leakage. Here a current that starts at a sharp knee has just left it.
_SLOWING = 1.2  # The last doubling takes this many times the first one's voltage; a square law's takes 1.4.
_KNEE_STEPS = 2  # Over fewer steps of the sweep, the shape of the rise is not resolved.
_SOFT_KNEE = 0.15  # The share of BV that a tenfold rise may take, before BV depends much on its current.
_MOST_LEAKAGE = 1e-6  # A. At low voltage, a sweep at one sign that carries more may be of a conductor.
_LEAST_BREAKDOWN = 1.5  # V. A rise at a lower voltage is that of a junction in forward bias.


def _ohmic_rows(sweep: Sweep) -> slice:
    """Readings around 0 V, or starting there, on which the current is a straight line."""
    x, y = sweep.x, sweep.y
    nearest = np.sort(np.abs(x))[3]
    for reach in (_NEAR_ZERO * sweep.vt, _NEAR_ZERO * sweep.vt / 2):
        reach = max(reach, nearest) * (1 + 1e-6)
        # Where the junction turns on early, the reverse side still shows the shunt.
        for low, high in ((-reach, reach), (-2 * reach, 1e-9)):
            start, stop = (int(row) for row in np.searchsorted(x, [low, high]))
            if stop - start < 4 or np.abs(x[start:stop]).min() > np.ptp(x[start:stop]) / 2:
                continue
            middle = (start + stop) // 2
            halves = slice(start, middle + 1), slice(middle - 1, stop)
            lower, upper = (shapes.line(x[half], y[half])[1] for half in halves)
            (_, slope), (_, error) = shapes.fitted_line(x[start:stop], y[start:stop])
            is_straight = slope > _CLEAR * error and abs(upper - lower) < _OHMIC * slope
            if is_straight and not _is_chord_of_leakage(sweep, slice(start, stop), slope):
                return slice(start, stop)
    raise AssumptionError(
        "The current is no straight line clear of its noise around 0 V, so it shows no shunt."
    )


def _is_chord_of_leakage(sweep: Sweep, rows: slice, slope: float) -> bool:
    """In steps of volts, the first readings of a reverse curve look straight without showing the slope at 0 V.

    A shunt would conduct as well further out, whereas a depletion layer's current levels off.
    """
    x, y = sweep.x, sweep.y
    if np.ptp(x[rows]) < _LEAST_BREAKDOWN:
        return False
    far = 0 if -x[0] > x[-1] else len(x) - 1
    edge = rows.start if far == 0 else rows.stop - 1
    return bool(abs(y[far] - y[edge]) < _KEEPS_UP * slope * abs(x[far] - x[edge]))


def ohmic_conductance(sweep: Sweep) -> float | None:
    """The slope around 0 V in S, if the current is straight there."""
    try:
        rows = _ohmic_rows(sweep)
    except AssumptionError:
        return None
    return float(shapes.line(sweep.x[rows], sweep.y[rows])[1])


@method(
    "shunt",
    device="diode",
    needs={"V": "V", "I": "A"},
    description="Rsh from the slope around 0 V",
    figures={"Rsh": "Rsh"},
    rank=3,
    each_curve=True,
)
def shunt(request: Request) -> Worksheet:
    """Rsh (ohm) = dV/dI of the straight line through the readings around 0 V.

    Assumes that the shunt carries far more than the junction there. A junction's own current bends within
    a few thermal voltages, so a curve that is not straight is refused.
    """

    def measure(sweep: Sweep) -> Worksheet:
        rows = sweep.chosen(lambda: _ohmic_rows(sweep))
        (offset, slope), (_, error) = shapes.fitted_line(sweep.x[rows], sweep.y[rows])
        if not slope > 2 * error:
            raise AssumptionError("The current has no slope clear of its noise in the window.")
        found = Worksheet()
        found.add("Rsh", 1 / slope, error / slope**2, "ohm")
        found.widen({"Rsh": 1 / shapes.half_slope(sweep.x[rows], sweep.y[rows])})
        near = sweep.part(slice(max(rows.start - 2, 0), rows.stop + 2))
        line = near.series(offset + slope * near.x, f"Rsh = {engineering(1 / slope, 'ohm', 3)}", colour=1)
        series = [near.series(near.y, "measured", style="points"), line]
        found.panels = [replace(near.panel(Axis("I", "A"), series), window=sweep.measured(rows))]
        return found.of_sweep(sweep, rows)

    return pick(request.sweeps("V", "I"), diode_preference, measure)


@method(
    "rectification",
    device="diode",
    needs={"V": "V", "I": "A"},
    options={"V_rect": {"unit": "V", "sign": "positive"}},
    description="Forward over reverse current at one voltage",
    figures={"rectification": "rectification"},
    rank=3,
    each_curve=True,
)
def rectification(request: Request) -> Worksheet:
    """I(V_rect)/|I(−V_rect)|, by default at the highest voltage that the sweep reaches both ways.

    Where noise hides the reverse current, the ratio to that noise is given, as a lower bound.
    """

    def measure(sweep: Sweep) -> Worksheet:
        x, y = sweep.x, sweep.y
        reach = min(x[-1], -x[0])
        voltage = request.fixed.get("V_rect", reach)
        if not _NEAR_ZERO * sweep.vt / 2 < voltage <= reach * (1 + 1e-6):
            raise AssumptionError("A rectification ratio needs one sweep that reaches a voltage both ways.")
        near = np.sort(np.argsort(np.abs(x[x < 0] + voltage))[:7])
        # A reverse current that grows steadily is no noise, however coarse its steps.
        wavers = len(set(np.sign(np.diff(y[near])))) > 1
        noise = shapes.scatter(y[near]) if wavers else 0.0
        reverse = abs(float(np.interp(-voltage, x, y)))
        forward = float(np.exp(np.interp(voltage, x[y > 0], np.log(y[y > 0])))) if (y > 0).any() else 0.0
        is_offset = (y[near] > 0).all() and forward > _RECTIFIES * reverse  # As it has the forward sign
        buried = reverse <= 2 * noise or is_offset
        if buried:
            reverse = float(np.sqrt(np.mean(y[near] ** 2)))
        if not (reverse > 0 and forward > _CLEAR * noise):
            raise AssumptionError("The currents are zero or lost in noise, so they have no ratio.")
        found = Worksheet()
        ratio = forward / reverse
        found.add("rectification", ratio, math.nan if buried else ratio * noise / reverse or math.nan, "")
        found.add("V_rect", voltage, math.nan, "V")
        text = f"The rectification is at ±{voltage:.3g} V."
        found.note("definition", text, "rectification", remedy=fix("V_rect", "Choose another voltage"))
        if buried:
            text = "The reverse current is lost in the noise, so the rectification is a lower bound."
            found.caution("bound", text, "rectification")
        elif ratio < _RECTIFIES:
            text = (
                f"The forward current is only {ratio:.2g} times the reverse one, so this is no single diode."
            )
            found.doubt("no-rectifier", text)
        ends = sweep.polarity * np.array([-voltage, voltage])
        mark = Series(ends, np.array([reverse, forward]), f"ratio {ratio:.3g}", "points", 1)
        found.panels = [sweep.current_panel([mark], log=True)]
        return found.of_sweep(sweep)

    return pick(request.sweeps("V", "I"), diode_preference, measure)


def _reverse(sweep: Sweep) -> tuple[Array, Array]:
    """The sizes of the reverse voltage and current, from 0 V outward.

    A file of the reverse side alone is read as if it were forward, so then that side is taken.
    """
    if sweep.x[0] < -_LEAST_BREAKDOWN:
        offset = np.interp(0, sweep.x, sweep.y) if sweep.x[-1] >= 0 else 0.0
        # An offset of the forward sign takes the reverse current through zero, which would pass for a rise.
        return -sweep.x[sweep.x < 0][::-1], np.abs(sweep.y[sweep.x < 0][::-1] - max(offset, 0.0))
    if sweep.x[0] > -_NEAR_ZERO * sweep.vt and sweep.x[-1] > _LEAST_BREAKDOWN:
        return sweep.x[sweep.x > 0], np.abs(sweep.y[sweep.x > 0])
    raise AssumptionError("The sweep does not go far enough into reverse to show a breakdown.")


@method(
    "breakdown",
    device="diode",
    needs={"V": "V", "I": "A"},
    options={"I_crit": "A"},
    description="The reverse voltage at which the current leaves its leakage",
    figures={"BV": "BV"},
    rank=3,
    each_curve=True,
)
def breakdown(request: Request) -> Worksheet:
    """BV (V, positive): where the reverse current reaches I_crit, or else ten times the leakage before its rise.

    The rise is where d ln I / d ln V is over 8, which no leakage reaches. The error is half the distance
    between the voltages at three and at thirty times the leakage, so a soft knee has a wide one.

    A photomultiplier in Geiger mode, or a junction behind a large resistance, starts at a sharp knee and then
    rises ever more slowly, so that ten times the leakage lies well beyond. There BV is at 1.5 times the leakage.
    """

    def measure(sweep: Sweep) -> Worksheet:
        voltage, current = _reverse(sweep)
        resolution = current[current > 0].min(initial=1.0)
        current = np.maximum(current, max(shapes.scatter(current[: len(current) // 2]), resolution))
        found = Worksheet()
        if "I_crit" in request.fixed:
            level, spread = abs(request.fixed["I_crit"]), 1.0
        else:
            level, spread = _BREAKDOWN_RISE * _leakage(voltage, current, sweep), 3.0
        if not current.min() < level < current[-1]:
            raise AssumptionError(f"The reverse current does not pass {engineering(level, 'A', 3)}.")
        envelope = np.log(np.minimum.accumulate(current[::-1])[::-1])
        low, middle, high = np.interp(np.log([level / spread, level, level * spread]), envelope, voltage)
        step = np.diff(voltage)[max(np.searchsorted(voltage, middle) - 1, 0)]
        if "I_crit" not in request.fixed:
            onset = level * _ONSET_RISE / _BREAKDOWN_RISE
            knee, doubled, halfway = np.interp(np.log([onset, 2 * onset, level / 2]), envelope, voltage)
            slows = middle - halfway > _SLOWING * (doubled - knee)
            if slows and middle - knee > _KNEE_STEPS * step:
                level, low, middle, high = onset, knee - (doubled - knee), knee, doubled
        found.add("BV", middle, math.hypot((high - low) / 2, step / 4), "V")
        found.add("I_crit", level, math.nan, "A")
        text = f"BV is the size of the reverse voltage at {engineering(level, 'A', 3)}."
        is_soft = high - low > _SOFT_KNEE * middle
        if is_soft:
            text += f" The knee is soft: {engineering(current[-1], 'A', 3)} takes {voltage[-1]:.3g} V."
        say = found.caution if is_soft else found.note
        say("definition", text, "BV", remedy=fix("I_crit", "Choose another current"))
        side = sweep.polarity * (-1 if sweep.x[0] < -_LEAST_BREAKDOWN else 1)
        mark = Series(np.array([side * middle]), np.array([level]), f"BV = {middle:.3g} V", "points", 1)
        found.panels = [sweep.current_panel([mark], log=True)]
        return found.of_sweep(sweep)

    return pick(request.sweeps("V", "I"), nearest_room_temperature, measure)


@method(
    "leakage",
    device="diode",
    needs={"V": "V", "I": "A"},
    description="The current at the end of a sweep in reverse only",
    figures={"I_leak": "I_leak"},
    rank=3,
    each_curve=True,
)
def leakage(request: Request) -> Worksheet:
    """I_leak (A, positive) at V_leak, the greatest voltage of a sweep that neither turns on nor breaks down."""

    def measure(sweep: Sweep) -> Worksheet:
        one_sided = min(-sweep.x[0], sweep.x[-1]) < _NEAR_ZERO * sweep.vt
        if not one_sided or np.abs(sweep.x).max() < _LEAST_BREAKDOWN:
            raise NoSweepError("The sweep is not in reverse only.")
        voltage, current = _reverse(sweep)
        noise = shapes.scatter(current)
        last, halfway = np.median(current[-3:]), np.interp(voltage[-1] / 2, voltage, current)
        most = max(_MOST_LEAKAGE, voltage[-1] / LEAKAGE)
        if current.max() > most or last > _BREAKDOWN_RISE * (halfway + noise):
            raise NoSweepError("The current is too large or too steep for a junction's leakage.")
        found = Worksheet()
        found.add("I_leak", current[-1], noise, "A")
        found.add("V_leak", voltage[-1], math.nan, "V")
        text = f"The sweep is taken to be in reverse, with no breakdown. I_leak is at {voltage[-1]:.3g} V."
        found.caution("assumed-region", text, "I_leak")
        if current[-1] < _CLEAR * noise:
            found.caution("bound", "The leakage is lost in the noise, so it is an upper bound.", "I_leak")
        found.panels = [sweep.current_panel([], log=False)]
        return found.of_sweep(sweep)

    return pick(request.sweeps("V", "I"), nearest_room_temperature, measure)


def _leakage(voltage: Array, current: Array, sweep: Sweep) -> float:
    """The current where the steep rise begins."""
    envelope = np.minimum.accumulate(current[::-1])[::-1]
    steepness = np.diff(np.log(envelope)) / np.diff(np.log(voltage))
    if len(steepness) > 3:
        top = int(
            np.argmax(np.diff(np.log(envelope)) / np.diff(voltage) * (steepness > _BREAKDOWN_STEEPNESS))
        )
        start = shapes.stretch(steepness > _BREAKDOWN_STEEPNESS / 2, top).start
        # A wide-gap diode's forward turn-on is as steep, but comes out of the floor below about 3 V.
        one_sided = sweep.x[0] >= -_LEAST_BREAKDOWN
        least = 3 * _LEAST_BREAKDOWN if one_sided else _LEAST_BREAKDOWN / 2
        rises = current[-1] > _BREAKDOWN_RISE * current[start]
        if steepness[top] > _BREAKDOWN_STEEPNESS and voltage[start] > least and rises:
            return float(np.median(current[max(start - 2, 0) : start + 1]))
    raise AssumptionError("The reverse current shows no steep rise out of its leakage, so no breakdown.")
