"""The forward Gummel plot of a bipolar transistor."""

import math
from dataclasses import replace

import numpy as np

from studio.extraction.diode.common import IDEALITY_MATTERS
from studio.extraction.diode.junction import UNITS, Junction
from studio.extraction.estimates import check_window, estimate
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import (
    CLEAR_OF_FLOOR,
    FEWEST_POINTS,
    Array,
    Sweep,
    nearest_room_temperature,
    pick,
)
from studio.extraction.worksheet import AssumptionError, NoSweepError, Worksheet
from studio.findings import caution
from studio.plotting.figure import Axis, Panel, Series
from studio.units import engineering

_AT_THE_END = 1.02  # A gain that ends this many times above its median may still be rising.

# These come from our trials on measured Gummel plots.
_OFFSET_SPAN = 6  # Thermal voltages. Over these even a recombination current grows twentyfold,
_OFFSET_STRETCH = 1.5  # and over this factor of voltage a shunt's current grows by half.
_OFFSET_LEVEL = 0.1  # Readings that stay within this share of their median over both are an offset.
_OFFSET_MATTERS = 0.01  # Of the greatest reading. Below this, the readings near the floor are just left out.


def gummel_sweeps(request: Request, current: str = "Ic") -> list[Sweep]:
    """The curves along which Vbe is driven; with a forced base current, Vbe only follows Vce."""
    sweeps = [sweep for sweep in request.sweeps("Vbe", current) if request.is_driven("Vbe", sweep.index)]
    if not sweeps:
        raise NoSweepError(f"{request.data.name} has no forward Gummel curve, along which Vbe is swept.")
    return sweeps


@method(
    "gummel",
    device="bipolar",
    needs={"Vbe": "V", "Ic": "A"},
    options={"Ib": "A"},
    figures={"beta_max": "beta", "Is": "Is_c", "n_c": "n_c", "n_b": "n_b"},
    each_curve=True,
    description="Peak gain, and the idealities of Ic and Ib",
)
def gummel(request: Request) -> Worksheet:
    """The peak gain `beta` = Ic/Ib, and n and Is (A) of each current's steepest exponential region.

    There ln Ic = ln Is_c + Vbe/(n_c·vt), and likewise for the base. Assumes the forward active region.
    """

    def preference(sweep: Sweep) -> tuple[int, float]:
        # A collector near the highest base voltage is clear of both saturation and avalanche.
        return nearest_room_temperature(sweep), abs(sweep.bias("Vce") - sweep.x[-1]) * (
            "Vce" in sweep.constants
        )

    collector = pick(gummel_sweeps(request), preference, Junction)
    sweep = collector.whole
    found = Worksheet(remarks=sweep.remarks + sweep.assumed_temperature, sweep=sweep)
    series = [_readings(collector, "c"), _exponential(collector, "c", found)]
    gain = []
    try:
        base = _base_of(request, sweep)
        found.remarks += [remark for remark in base.whole.remarks if remark.code == "offset"]
        series.append(_readings(base, "b"))
        gain.append(_gain(collector, base, found))
        series.append(_exponential(base, "b", found))
    except AssumptionError as reason:
        lacking = ["n_b"] if gain else ["beta_max", "n_b"]
        found.caution("not-given", f"No {' or '.join(lacking)}. {reason.cause}", *lacking)
    found.panels = [
        Panel(Axis("Vbe", "V"), Axis("|Ic|, |Ib|", "A", log=True), series, window=found.window),
        *gain,
    ]
    return found


@method(
    "base-current",
    device="bipolar",
    needs={"Vbe": "V", "Ib": "A"},
    description="The ideality of Ib alone, from an input curve",
    figures={"n_b": "n_b"},
    rank=3,
)
def base_current(request: Request) -> Worksheet:
    """n_b and Is_b (A) of the line ln Ib = ln Is_b + Vbe/(n_b·vt), where the local ideality is lowest and level."""
    sweeps = gummel_sweeps(request, "Ib")
    base = pick(sweeps, nearest_room_temperature, lambda sweep: Junction(_without_offset(sweep)))
    found = Worksheet(remarks=base.whole.remarks + base.whole.assumed_temperature, sweep=base.whole)
    series = [_readings(base, "b"), _exponential(base, "b", found)]
    found.panels = [Panel(Axis("Vbe", "V"), Axis("|Ib|", "A", log=True), series, window=found.window)]
    return found


def _base_of(request: Request, collector: Sweep) -> Junction:
    if request.signal("Ib") is None:
        raise AssumptionError("The data have no base current.")
    for sweep in request.sweeps("Vbe", "Ib"):
        if sweep.index == collector.index:
            return Junction(_without_offset(sweep.despiked))
    raise AssumptionError(f"The base current of {collector.title} has too few usable points.")


def _without_offset(base: Sweep) -> Sweep:
    """On a coarse range, a meter's offset is a good part of Ib even at the top, and would lower the gain."""
    forward = base.part(base.x > 0)
    if not len(forward.x):
        return base
    reach = max(forward.x[0] + _OFFSET_SPAN * base.vt, _OFFSET_STRETCH * forward.x[0])
    first = forward.y[forward.x <= reach]
    start = float(np.median(first))
    is_level = np.abs(forward.y - start) < _OFFSET_LEVEL * abs(start)
    if len(first) < FEWEST_POINTS or not is_level[: len(first)].all():
        return base
    level = forward.y[is_level]
    offset = float(np.median(level))
    if abs(offset) < _OFFSET_MATTERS * base.y.max():
        return base
    # An offset drifts, so what is left of a reading must stand clear of that, and is uncertain by as much.
    drift = np.abs(first - offset).max()
    corrected = replace(base, y=base.y - offset, offset_error=float(drift))
    corrected = corrected.part(corrected.y > CLEAR_OF_FLOOR * drift)
    said = f"Ib is level at {engineering(abs(offset), 'A', 3)} at low bias, which is taken for an offset"
    if len(corrected.x) < FEWEST_POINTS:
        raise AssumptionError(f"{said}, and fewer than five points rise clear of it.")
    return corrected.with_remark(caution("offset", f"{said} and subtracted.", "beta", "n_b", "Is_b"))


def _readings(junction: Junction, suffix: str) -> Series:
    whole = junction.whole
    return whole.series(np.abs(whole.y), f"I{suffix}", whole.x > 0, style="points", colour=int(suffix == "b"))


def _exponential(junction: Junction, suffix: str, found: Worksheet) -> Series:
    found.remarks += junction.sweep.jumps
    rows = junction.sweep.chosen(junction.exponential_rows, fewest=2)
    one = estimate(junction.ln_iv, junction.smooth, rows, UNITS)
    check_window(one, junction.ln_iv, junction.smooth, rows, {"n": IDEALITY_MATTERS * one.values["n"]})
    for name, value in one.values.items():
        found.add(f"{name}_{suffix}", value, one.stderr[name], one.units[name])
    about = f"n_{suffix}", f"Is_{suffix}"
    found.remarks += [replace(remark.of(f"I{suffix}"), about=about) for remark in one.remarks]
    low, high = junction.sweep.measured(rows)
    found.window = found.window or (low, high)
    found.note("window", f"n_{suffix} and Is_{suffix} are from Vbe = {low:.3g} to {high:.3g} V.", *about)
    straight = one.values["Is"] * np.expm1(junction.trace.x / (one.values["n"] * junction.vt))
    return junction.sweep.series(
        straight, f"n_{suffix} = {one.values['n']:.4g}", rows, colour=2 + (suffix == "b")
    )


def gain_curve(collector: Junction, base: Junction) -> tuple[Array, Array, Array, Array]:
    """|Vbe|, |Ic|, the gain and its error, where both currents are clear of their floors."""
    voltage, in_collector, in_base = np.intersect1d(collector.trace.x, base.trace.x, return_indices=True)
    if len(voltage) < 3:
        raise AssumptionError("Ic and Ib are clear of their floors together at fewer than three points.")
    current = collector.trace.y[in_collector]
    gain = current / base.trace.y[in_base]
    shares = [
        (one.smooth.y_stderr / one.smooth.y)[rows]
        for one, rows in ((collector, in_collector), (base, in_base))
    ]
    shares.append(base.whole.offset_error / base.trace.y[in_base])
    return voltage, current, gain, gain * np.linalg.norm(shares, axis=0)


def _gain(collector: Junction, base: Junction, found: Worksheet) -> Panel:
    voltage, current, gain, error = gain_curve(collector, base)
    top = int(np.argmax(gain - 2 * error))
    found.add("beta", gain[top], error[top], "")
    found.add("Vbe_peak", collector.sweep.polarity * voltage[top], math.nan, "V")
    if top in (0, len(gain) - 1) and gain[top] > _AT_THE_END * np.median(gain):
        found.caution(
            "bound", "The gain is greatest at an end of the usable range, so its peak may lie beyond.", "beta"
        )
    series = [
        Series(current, gain, "regularized", band=(gain - 2 * error, gain + 2 * error)),
        Series(current[[top]], gain[[top]], f"peak {gain[top]:.3g}", "points", 1),
    ]
    return Panel(Axis("|Ic|", "A", log=True), Axis("Gain Ic/Ib"), series)
