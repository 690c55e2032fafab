"""A forward-biased junction: its local ideality, and the stretches on which diode methods hold.

Textbook forms of the methods assume I ≫ Is. Here the current is J = I + Is, with Is iterated, which makes
them exact for V = n·vt·ln(J/Is) + I·Rs.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.special import lambertw, wrightomega

from studio.extraction import shapes
from studio.extraction.estimates import Trace
from studio.extraction.sweep import FEWEST_POINTS, Array, Sweep, nearest_room_temperature
from studio.extraction.worksheet import AssumptionError
from studio.plotting.figure import Axis, Panel

Values = dict[str, float]
UNITS = {"n": "", "Rs": "ohm", "Rs_H": "ohm", "Is": "A", "phi_b": "eV"}

HIGHEST_IDEALITY = 20.0  # Beyond it a curve is too nearly straight to be told from a power law.
LEAST_ERROR = 0.003  # Relative. No real device follows its model to the noise of a good instrument.

# These come from our trials on measured and simulated diodes.
_SUPERLINEAR = 1.05  # The least d ln I / d ln V that shows an ideality.
_EXPONENTIAL_FROM = 1.5  # In n·vt. There the current is 3.5 times Is.
_PLATEAU_LEEWAY = 1.25  # How far the ideality may move over a fourfold rise; a square law's doubles.
_LEVEL_IDEALITY = 0.02  # The share within which the ideality counts as being at its lowest.
_STRAIGHT = 0.04  # The share by which dV/d ln I may leave Cheung's line, beyond its noise,
_STRAIGHT_POINTS = 0.95  # at this share of the points.
_POWER_LAW_ERRORS = (0.005, 0.03)  # The range of relative errors against which a power law is tried,
_POWER_LAW_MISFIT = 1.5  # and the reduced chi-square under which it holds.


def diode_preference(sweep: Sweep) -> tuple[int, int]:
    """Nearest room temperature; then the highest forward current, in steps of two decades."""
    reach = sweep.y[sweep.x > 0].max(initial=1e-300)
    return nearest_room_temperature(sweep), -round(math.log10(reach) / 2)


def settled(step: Callable[[float], Values]) -> Values:
    """Iterate a method from Is = 0 until it returns the Is that it was given."""
    saturation = 0.0
    for _ in range(60):
        values = step(saturation)
        if not 0 < values["Is"] < math.inf:
            break
        if abs(values["Is"] - saturation) < 1e-7 * values["Is"]:
            return values
        saturation = values["Is"]
    raise AssumptionError("The current does not rise far above a saturation current, as the method assumes.")


class Junction:
    """`sweep` is the forward current above its floor, and `whole` all that was measured."""

    def __init__(self, whole: Sweep) -> None:
        self.whole, self.vt = whole, whole.vt
        forward = whole.part(whole.x > self.vt / 2)
        if len(forward.x) < FEWEST_POINTS:
            raise AssumptionError(f"Fewer than five points of {whole.y_name} are forward biased.")
        self.sweep = forward.above_floor
        self.smooth = self.sweep.log_smooth
        self.trace = Trace.of(self.smooth)
        self.current_error: Array = np.hypot(self.smooth.sigma / self.smooth.y, LEAST_ERROR)
        # The noise of the current, seen as a voltage.
        self.voltage_error: Array = np.abs(self.current_error * self.trace.y / self.trace.slope)
        self.slope_error: Array = np.abs(self.smooth.dydx_stderr / self.smooth.dydx)
        self.ideality = self.local_ideality(self.trace)
        steeper = self.trace._replace(slope=self.trace.slope * (1 + self.slope_error))
        self.ideality_error: Array = np.abs(self.ideality - self.local_ideality(steeper))

    @property
    def ideality_band(self) -> tuple[Array, Array]:
        return self.ideality - 2 * self.ideality_error, self.ideality + 2 * self.ideality_error

    def local_ideality(self, trace: Trace) -> Array:
        """The n of the ideal diode that has this slope; NaN where the current is less than linear in V.

        For it α = d ln I / d ln V = u/(1 − exp(−u)) with u = V/(n·vt). I/(G·vt) alone would sink to 0 at 0 V.
        """
        alpha = trace.x * trace.slope / trace.y
        alpha = np.where(alpha > _SUPERLINEAR, alpha, np.nan)
        return np.asarray(trace.x / (self.vt * (alpha + lambertw(-alpha * np.exp(-alpha)).real)))

    @cached_property
    def _usable_ideality(self) -> Array:
        """Only where the current is several times Is does a level ideality show an exponential."""
        return np.where(self.trace.x > _EXPONENTIAL_FROM * self.ideality * self.vt, self.ideality, np.nan)

    def exponential_rows(self) -> slice:
        rows = shapes.plateau(self._usable_ideality, self.ideality_error, self.trace.y, _PLATEAU_LEEWAY)
        if rows is None or np.median(self.ideality[rows]) > HIGHEST_IDEALITY or self._is_power_law(rows):
            raise AssumptionError(
                f"{self.sweep.y_name} has no exponential region: nowhere is its local ideality level and"
                f" under {HIGHEST_IDEALITY:g} while it rises fourfold. It may be a reverse curve, or ruled by"
                " resistance or leakage."
            )
        return rows

    def resistive_rows(self) -> slice:
        """From where the ideality is lowest, as far up as one diode and one resistor explain the slope."""
        lowest = shapes.lowest_level(self._usable_ideality, self.ideality_error, self.trace.y)
        if lowest is not None and not self._is_power_law(slice(lowest[0], lowest[0] + 4)):
            start = shapes.level_stretch(
                self._usable_ideality, self.ideality_error, lowest, _LEVEL_IDEALITY
            ).start
            count = len(self.trace.x)
            for stop in np.unique(np.linspace(start + 4, count, 60).astype(int))[::-1]:
                if start + 4 <= stop <= count and self._is_straight(rows := slice(start, int(stop))):
                    return rows
        raise AssumptionError(
            "No stretch of the current behaves as one diode in series with a constant resistance."
            " It may be a reverse curve, or ruled by leakage or space charge."
        )

    def _is_power_law(self, rows: slice) -> bool:
        """A few steps of I ∝ V^m pass for a diode's knee; over a doubling of the voltage they do not."""
        x = self.sweep.x
        stop = max(rows.stop, int(np.searchsorted(x, 2 * x[rows.start])) + 1)
        if stop > len(x):
            return False
        wider = slice(rows.start, stop)
        log_x, log_y = np.log(x[wider]), np.log(self.sweep.y[wider])
        errors = np.clip(self.current_error[wider], *_POWER_LAW_ERRORS)
        intercept, slope = shapes.line(log_x, log_y, errors)
        return bool(np.mean(((intercept + slope * log_x - log_y) / errors) ** 2) < _POWER_LAW_MISFIT)

    def _is_straight(self, rows: slice) -> bool:
        trace = self.trace.cut(rows)
        try:
            found = self.cheung(trace)
        except AssumptionError:
            return False
        current = trace.y + found["Is"]
        misfit = np.abs((current * found["Rs"] + found["n"] * self.vt) * trace.slope / current - 1)
        level = np.mean(misfit <= _STRAIGHT + 3 * self.slope_error[rows]) >= _STRAIGHT_POINTS
        return bool(
            level and found["n"] <= HIGHEST_IDEALITY and trace.y[-1] > max(4 * trace.y[0], 20 * found["Is"])
        )

    def ln_iv(self, trace: Trace, resistance: float = 0.0) -> Values:
        """The line through ln J against the junction's voltage."""
        voltage = trace.x - resistance * trace.y
        weights = shapes.weights_of(self.current_error[trace.row])

        def step(saturation: float) -> Values:
            intercept, slope = shapes.weighted_line(voltage, np.log(trace.y + saturation), weights)
            return {"n": 1 / (slope * self.vt), "Is": np.exp(intercept)}

        return settled(step)

    def cheung(self, trace: Trace) -> Values:
        """dV/d ln J = J·Rs + n·vt, then H = V − n·vt·ln J = I·Rs − n·vt·ln Is."""
        expected, share = self.expected_slope(trace)
        of_slope = shapes.weights_of(share * expected)
        of_voltage = shapes.weights_of(self.voltage_error[trace.row])

        def step(saturation: float) -> Values:
            current = trace.y + saturation
            n_vt, resistance = shapes.weighted_line(current, current / trace.slope, of_slope)
            if not n_vt > 0:
                raise AssumptionError("dV/d ln I against I does not meet the axis above zero, as n·vt must.")
            offset, second = shapes.weighted_line(trace.y, trace.x - n_vt * np.log(current), of_voltage)
            return {"n": n_vt / self.vt, "Rs": resistance, "Is": np.exp(-offset / n_vt), "Rs_H": second}

        return settled(step)

    def expected_slope(self, trace: Trace) -> tuple[Array, Array]:
        """dV/d ln I by a first line, and its relative error. Weights that follow the noise bias Rs."""
        measured = np.abs(trace.y / trace.slope)
        of_log_slope = (self.smooth.dydx_stderr / self.smooth.y)[trace.row]
        intercept, slope = shapes.line(
            trace.y, measured, measured * np.hypot(of_log_slope * measured, LEAST_ERROR)
        )
        expected = np.clip(intercept + slope * trace.y, measured / 2, 2 * measured)
        return expected, np.hypot(of_log_slope * expected, LEAST_ERROR)

    @cached_property
    def resistive(self) -> slice | None:
        """`resistive_rows`, if there are any."""
        try:
            return self.resistive_rows()
        except AssumptionError:
            return None

    def without_resistance(self, trace: Trace, rows: slice) -> Values:
        """`ln_iv` on some rows of a whole trace, after the drop over Cheung's Rs is taken from V."""
        resistance = 0.0 if self.resistive is None else self.cheung(trace.cut(self.resistive))["Rs"]
        return self.ln_iv(trace.cut(rows), max(resistance, 0.0))

    def model_current(self, values: Values) -> Array:
        """The current that n, Is and a positive Rs give at each point's voltage."""
        n_vt, drop = values["n"] * self.vt, values["Is"] * values["Rs"]
        exponent = math.log(drop / n_vt) + (self.trace.x + drop) / n_vt
        return np.asarray(n_vt / values["Rs"] * wrightomega(exponent) - values["Is"])

    def model_voltage(self, values: Values) -> Array:
        """The voltage that extracted parameters give at each point's current."""
        current = self.trace.y
        return values["n"] * self.vt * np.log1p(current / values["Is"]) + values.get("Rs", 0.0) * current

    def ideality_panel(self, rows: slice, n: float) -> Panel:
        series = [
            self.sweep.series(self.ideality, "regularized", band=self.ideality_band),
            self.sweep.series(np.full(len(self.ideality), n), f"n = {n:.4g}", rows, colour=1, style="dashed"),
        ]
        return self.sweep.panel(Axis("Local ideality", limits=(0.7 * n, 2.5 * n)), series, rows)
