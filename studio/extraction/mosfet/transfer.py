"""A MOSFET's transfer curve: which one to use, and where its transconductance peaks."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from studio.errors import choose_points, fix
from studio.extraction import shapes
from studio.extraction.estimates import Trace
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep, nearest_room_temperature, pick
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel

MOBILITY_UNIT = "m^2/(V*s)"

# These come from our trials on measured transistors.
_TURNS_ON = 1.5  # The least ratio of the current at the end of the sweep to its lowest.
_SETBACK = 0.75  # A conducting channel's current does not fall back to this share of what it had reached,
_SETBACK_POINTS = 0.05  # at more than this share of the points.
_CONDUCTS = 0.05  # The share of the greatest current from which the channel counts as conducting,
_OVER_NOISE = 20  # if that is also this many times the noise.
_ON_FROM = 1e-3  # The share of the greatest current below which gm is not searched.
_LINEAR_DRAIN = 0.5  # The greatest |Vds| of the linear region, as a share of the greatest overdrive.
_STRAIGHT_FROM = (0.1, 0.2, 0.3)  # Shares of the greatest current above which a straight line is tried,
_STRAIGHT_POINTS = 12  # if that leaves this many points.
_NO_BEND = 3  # Standard errors within which its square and cubic terms count as zero.
_OUTSIDE_SWEEP = 0.05  # The share of the sweep by which Vt may lie before its start.
_LATE_PEAK = 0.4  # The share of the greatest current from which a peak of gm is late,
_LATE_OVERDRIVE = 0.3  # V. if Ids/gm is also more than in a turn-on's bend.
_SQUARE_LAW = 1.7  # The exponent of the overdrive that shows saturation before such a peak,
_ABOVE_LINEAR = 1.4  # and with no peak at all. A falling mobility takes a saturated curve's down to 1.5.


def transfer_sweeps(request: Request) -> list[Sweep]:
    """The transfer curves that have a drain bias, or may have."""
    sweeps = [
        sweep for sweep in request.sweeps("Vgs", "Ids") if sweep.bias("Vds") or "Vds" not in sweep.constants
    ]
    if not sweeps:
        raise AssumptionError("Every transfer curve is at Vds = 0, where no channel current flows.")
    return sweeps


class Preference(NamedTuple):
    """Prefer no body bias, room temperature, the lowest |Vds|, and then its usual sign."""

    body: tuple[float, bool]
    temperature: int
    drain: float
    drain_is_reversed: bool


def linear_first(sweep: Sweep) -> Preference:
    reverse = sweep.polarity * sweep.constants.get("Vds", 0.0) < 0
    return Preference(sweep.body_bias, nearest_room_temperature(sweep), sweep.bias("Vds"), reverse)


def saturated_first(sweep: Sweep) -> tuple[object, ...]:
    body, temperature, drain, reverse = linear_first(sweep)
    return body, temperature, reverse, -drain


def transfer(request: Request, *, saturated: bool = False) -> "Transfer":
    """The curve at the lowest |Vds| that conducts, or at the highest, of the first device that works."""
    return pick(transfer_sweeps(request), saturated_first if saturated else linear_first, Transfer)


class Transfer:
    """One transfer curve of a working transistor. `vds` is the size of its drain bias, if known."""

    def __init__(self, sweep: Sweep) -> None:
        self.sweep = sweep
        self.vds = abs(sweep.constants["Vds"]) if "Vds" in sweep.constants else None
        y = sweep.y
        if y.max() <= 0 or y[-max(len(y) // 10, 1) :].mean() < _TURNS_ON * np.abs(y[: y.argmax() + 1]).min():
            raise AssumptionError(f"The gate does not turn the current on in {sweep.title}.")
        reached = np.maximum.accumulate(y[y.argmin() :])
        on = reached > max(_CONDUCTS * y.max(), _OVER_NOISE * sweep.start_noise)
        setbacks = np.count_nonzero(y[y.argmin() :][on] < _SETBACK * reached[on])
        wandering = np.abs(np.diff(y)).sum() > (2.5 + 0.1 * len(y)) * np.ptp(y)
        if wandering or setbacks > max(1, _SETBACK_POINTS * on.sum()):
            raise AssumptionError(
                f"The current of {sweep.title} is erratic: it falls back by more than a quarter as the gate"
                " turns it on. Check the contacts.",
                remedy=choose_points("Or leave that part out"),
            )

    @cached_property
    def trace(self) -> Trace:
        return Trace.of(self.sweep.smooth)

    @cached_property
    def root(self) -> "Transfer":
        """√Ids above the floor, which a saturated square law makes straight."""
        on = self.sweep.above_floor
        return Transfer(replace(on, y=np.sqrt(on.y)))

    @cached_property
    def on_rows(self) -> slice:
        """From where the current leaves a thousandth of its maximum; an ambipolar branch is left out."""
        y = self.sweep.y[: self.sweep.y.argmax() + 1]
        start = np.flatnonzero(y <= max(_ON_FROM * y[-1], y.min())).max()
        return slice(max(min(int(start) - 2, len(self.sweep.y) - 5), 0), len(self.sweep.y))

    @cached_property
    def peak_row(self) -> int:
        """The first point whose gm cannot be told from the greatest."""
        gm, error = self.trace.slope[self.on_rows], self.sweep.smooth.dydx_stderr[self.on_rows]
        top = int(np.argmax(gm - 2 * error))
        return int(self.on_rows.start + np.argmax(gm >= 0.998 * gm[top] - error[top]))

    @property
    def tangent_threshold(self) -> float:
        return float((self.trace.x - self.trace.y / self.trace.slope)[self.peak_row])

    @cached_property
    def straight_rows(self) -> slice | None:
        """The upper part of the curve, if noise hides any bend in it. There the greatest gm is only chance's."""
        x, y = self.sweep.x, self.sweep.y
        for share in _STRAIGHT_FROM:
            start = int(np.flatnonzero(y <= share * y.max()).max(initial=-1)) + 1
            if len(x) - start < _STRAIGHT_POINTS:
                break
            along, upper = (x[start:] - x[start:].mean()) / np.ptp(x), y[start:]
            influence = np.linalg.pinv(np.vander(along, 4) / upper[:, None])
            terms = influence @ np.ones(len(upper))
            misses = 1 - np.polyval(terms, along) / upper
            errors = np.linalg.norm(influence, axis=1) * np.linalg.norm(misses) / math.sqrt(len(upper) - 4)
            only_noise = misses.std() < 2 * shapes.scatter(misses)
            if only_noise and (np.abs(terms[:2]) < _NO_BEND * errors[:2]).all():
                return slice(start, len(x))
        return None

    @property
    def still_rising(self) -> bool:
        """Whether gm is greatest at the end of the sweep."""
        return self.peak_row >= len(self.trace.x) - 2

    @property
    def exponent(self) -> float:
        """m of Ids ∝ (Vgs − Vt)^m over the upper part of the curve, where Ids/gm = (Vgs − Vt)/m."""
        return self._exponent_up_to(len(self.trace.y) - 1)

    def _exponent_up_to(self, row: int) -> float:
        y = self.trace.y[: row + 1]
        upper = self.trace.cut(shapes.stretch(y > y.max() / 5, row))
        slope = shapes.line(upper.x, upper.y / upper.slope)[1] if len(upper.x) > 2 else 0.0
        return 1 / slope if slope > 0 else math.inf

    @property
    def is_linear(self) -> bool:
        """Whether |Vds| is small beside the greatest overdrive; without a Vds, whether the curve looks so."""
        if self.vds is None:
            return (
                not (self.still_rising and self.exponent > _ABOVE_LINEAR) and not self._is_square_up_to_peak
            )
        return bool(self.vds <= _LINEAR_DRAIN * (self.trace.x[-1] - self.tangent_threshold))

    @property
    def _is_square_up_to_peak(self) -> bool:
        """A saturated curve's gm may peak too, but late, where Vds or a limit of the current cuts it short."""
        peak = self.peak_row
        y, gm = self.trace.y[peak], self.trace.slope[peak]
        is_late = y > _LATE_PEAK * self.trace.y.max() and y / gm > _LATE_OVERDRIVE
        return bool(is_late and self._exponent_up_to(peak) > _SQUARE_LAW)

    def require_linear_region(self) -> None:
        if self.is_linear:
            return
        if self.vds is None:
            reason = "the current grows much faster than the overdrive"
        else:
            overdrive = self.trace.x[-1] - self.tangent_threshold
            reason = (
                f"|Vds| = {self.vds:.3g} V is not small beside the greatest overdrive of {overdrive:.3g} V"
            )
        raise AssumptionError(
            f"The method needs the linear region, but {reason}. In saturation use sqrt-current."
        )

    def require_peak(self) -> None:
        """For methods that need the linear region, and the part of it in which the mobility falls."""
        self.require_linear_region()
        if self.still_rising:
            raise AssumptionError(
                "gm is still rising at the end of the sweep: the mobility grows with the gate voltage, or the"
                " sweep stops too early. peak-gm then gives the tangent at the end."
            )

    def add_mobility(self, found: Worksheet, name: str, of: str, per_beta: float) -> None:
        """The mobility, from a value that is beta = mu·Cox·W/L when multiplied by `per_beta`."""
        # A current per width is given for a nominal width, which then is the one to divide by.
        known = ({"W": 1e-6} if self.sweep.nominal == "W" else {}) | self.sweep.constants
        lacking = [size for size in ("W", "L", "Cox") if size not in known]
        if lacking:
            listed = " and ".join(filter(None, [", ".join(lacking[:-1]), lacking[-1]]))
            found.note("lacking", f"Give {listed} for a mobility.", name, remedy=fix(lacking[0], "Do so"))
            return
        capacitance = 1e4 * known["Cox"]  # F/m^2
        found.add_scaled(name, of, per_beta * known["L"] / (known["W"] * capacitance), MOBILITY_UNIT)

    def finish(self, found: Worksheet, rows: slice, part: Sweep | None = None) -> Worksheet:
        found.of_sweep(part or self.sweep, rows)
        earliest = self.sweep.x[0] - _OUTSIDE_SWEEP * np.ptp(self.sweep.x)
        if "Vt" in found.values and self.sweep.polarity * found.values["Vt"] < earliest:
            text = "Vt lies outside the sweep: the device was never off, and the slope may peak lower."
            found.doubt("extrapolated", text, "Vt")
        if self.sweep.bias("Vbs"):
            found.note("body-bias", f"The curve has a body bias of {self.sweep.constants['Vbs']:.3g} V.")
        return found

    def gm_panel(self, rows: slice) -> Panel:
        sweep = self.sweep
        plain = sweep.series(np.gradient(sweep.y, sweep.x), "plain differences", style="points", colour=5)
        smooth = sweep.series(self.trace.slope, "regularized", colour=1, band=sweep.smooth.band)
        return sweep.panel(Axis("gm", "S"), [plain, smooth], rows)


def around_peak(values: Array, row: int, share: float) -> slice:
    """The rows around a peak that keep a share of its height, and one more on each side."""
    rows = shapes.stretch(values >= share * values[row], row)
    return slice(max(rows.start - 1, 0), min(rows.stop + 1, len(values)))
