"""The steps that the methods for a forward curve share: errors, the barrier, and checks on the answer."""

import math

import numpy as np

from studio.devices.device import ROOM_TEMPERATURE
from studio.errors import fix
from studio.extraction.diode.junction import HIGHEST_IDEALITY, UNITS, Junction, Values, diode_preference
from studio.extraction.diode.leakage import ohmic_conductance
from studio.extraction.estimates import Estimator, Trace, check_window, estimate
from studio.extraction.figures import UNFOUNDED
from studio.extraction.request import Request
from studio.extraction.sweep import pick
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Series
from studio.units import engineering

SILICON_RICHARDSON = 112.0  # A/(cm^2*K^2), n-type
_HIGHEST_ON_SILICON = 0.95  # eV. Iridium silicide has 0.93.
IDEALITY_MATTERS = 0.03  # The share of n that an engineer would notice,
_RESISTANCE_MATTERS = 0.1  # and of Rs.
IDEALITY_SPOILT = 0.1  # An n that is biased by this share is not to be quoted.
_RECOMBINATION_IDEALITY = 2.2  # Two, and a tenth for an unknown temperature.
_WIDEST_GAP = 5.5  # V, of diamond. One junction conducts before that.
_MISSED_TOP = 1.8  # The factor in current. Real diodes, whose Rs falls as they conduct, stay within 1.5.
_ONE_POINT_GAP = 0.15  # The share by which a one-point Rs may differ from Cheung's without remark.


def forward_diode(request: Request) -> "Diode":
    return pick(request.sweeps("V", "I"), diode_preference, Diode)


def _question_the_barrier(found: Worksheet) -> None:
    """Without a Richardson constant, the diode is only assumed to be a metal on silicon."""
    barrier = found.values["phi_b"]
    if barrier > _HIGHEST_ON_SILICON:
        text = (
            f"No metal on silicon has a barrier of {barrier:.3g} eV. This is a pn junction, which has none,"
            " or a contact to another semiconductor."
        )
        found.caution(UNFOUNDED, text, "phi_b", remedy=fix("A_star", "Then give its Richardson constant"))
    else:
        text = (
            f"phi_b assumes a Schottky contact with A_star = {SILICON_RICHARDSON:g} A/(cm^2*K^2), as on"
            " n-type silicon."
        )
        found.caution("assumed-richardson", text, "phi_b", remedy=fix("A_star", "Set it"))


class Diode(Junction):
    def barrier(self, values: Values) -> Values:
        """`values`, with phi_b from Is = area·A*·T²·exp(−phi_b/kT) where the area is known."""
        known = self.whole.constants
        if "area" not in known:
            return values
        richardson, temperature = known.get("A_star", SILICON_RICHARDSON), known.get("T", ROOM_TEMPERATURE)
        limit = known["area"] * richardson * temperature**2
        return {**values, "phi_b": self.vt * np.log(limit / values["Is"])}

    def run(self, rule: Estimator, rows: slice, *, trimmed: bool = True) -> Worksheet:
        """Apply a method's rule to some rows. One that rests on a single point is not `trimmed`."""

        def estimator(trace: Trace) -> Values:
            return self.barrier(rule(trace))

        found = estimate(estimator, self.smooth, rows, UNITS)
        n, resistance = found.values["n"], found.values.get("Rs", 0.0)
        if trimmed:
            matters = {"n": IDEALITY_MATTERS * n, "Rs": _RESISTANCE_MATTERS * abs(resistance)}
            check_window(found, estimator, self.smooth, rows, matters)
        if not (0 < n <= HIGHEST_IDEALITY and found.stderr["n"] < n / 3):
            raise AssumptionError(
                f"n comes out as {n:.3g} ± {found.stderr['n']:.2g}: this is no diode's exponential."
            )
        onset = self.trace.x[rows.start or 0]
        if onset > n * _WIDEST_GAP:
            raise AssumptionError(
                f"The current rises only from {onset:.3g} V: that is a breakdown, not a turn-on."
            )
        if onset > _WIDEST_GAP:
            text = (
                f"The current rises only from {onset:.3g} V: this may be a breakdown, or junctions in series."
            )
            found.doubt("late-onset", text)
        if resistance > 0:
            self._remove_smoothing_bias(found, estimator, rows)
        found.remarks += self.whole.assumed_temperature + self.sweep.jumps
        self.check_ideality(found, rows)
        if "Rs" in found.values:
            self._check_resistance(found)
        if "phi_b" in found.values and "A_star" not in self.whole.constants:
            _question_the_barrier(found)
        voltage = self.model_voltage(found.values)
        shown = np.abs(voltage - self.trace.x) < 0.3 * self.trace.x[-1]
        label = f"n = {found.values['n']:.4g}"
        if "Rs" in found.values:
            label += f", Rs = {engineering(found.values['Rs'], 'ohm', 3)}"
        model = Series(self.sweep.polarity * voltage[shown], self.trace.y[shown], label, colour=1)
        found.panels.append(self.sweep.current_panel([model], rows, log=True, whole=self.whole))
        return found.of_sweep(self.sweep, rows)

    def _remove_smoothing_bias(self, found: Worksheet, estimator: Estimator, rows: slice) -> None:
        """Smoothing rounds the knee, which lowers Rs. The diode that was found, smoothed alike, shows how much."""
        values = found.values
        y, slope, bend = self.smooth.applied_to(self.model_current(values))
        try:
            again = estimator(self.trace._replace(y=y, slope=slope, bend=bend).cut(rows))
        except AssumptionError:
            return
        truth = values | {"Rs_H": values["Rs"]}
        for name, error in found.stderr.items():
            # A real diode leaves its model above the window, so the correction is only partly known.
            # Is may be uncertain by more than its own size, and must stay positive.
            bias = again[name] - truth[name]
            if abs(bias) < 3 * error and (name != "Is" or bias < values[name]):
                values[name] -= bias
                found.stderr[name] = math.hypot(error, bias / 2)

    def check_ideality(self, found: Worksheet, rows: slice) -> None:
        """A shunt that carries the share s of the current raises the local ideality by about s/(1 − s)."""
        n = found.values["n"]
        conductance = ohmic_conductance(self.whole)
        if conductance is not None:
            x, y = self.trace.x[rows], self.trace.y[rows]
            own = found.values.get("Is", 0.0) / (n * self.vt)  # The diode's own slope at 0 V.
            share = float(np.median(max(conductance - own, 0) * x / y))
            ends = np.log(np.maximum(y - max(conductance - own, 0) * x, 1e-3 * y)[[0, -1]])
            bias = 1 - math.log(y[-1] / y[0]) / float(ends[1] - ends[0])
            found.widen({"n": n * (1 + bias)})
            if max(share, bias) > IDEALITY_SPOILT:
                text = f"A shunt carries {min(share, 1):.0%} of the current in the window, which raises n and Is."
                found.doubt("shunted", text + " A model with a shunt can separate them.")
        if n > _RECOMBINATION_IDEALITY:
            text = f"n = {n:.3g} is above 2, which one junction's diffusion or recombination cannot give."
            found.caution("high-ideality", text, "n")

    def _check_resistance(self, found: Worksheet) -> None:
        """Hold the answer against the top of the sweep, where Rs rules, though the window may end before it."""
        values = found.values
        if values["Rs"] < 2 * found.stderr["Rs"]:
            code = "unresolved" if values["Rs"] > 0 else UNFOUNDED
            found.caution(code, "Rs is not resolved: it is not two standard errors above zero.", "Rs")
        if self.whole.window is not None:
            return
        tiny = 1e-9 * self.vt / self.trace.y[-1]  # Stands for no resistance at all.
        ratio = self.model_current(values | {"Rs": max(values["Rs"], tiny)})[-1] / self.trace.y[-1]
        if not 1 / _MISSED_TOP < ratio < _MISSED_TOP:
            top = self.sweep.polarity * self.trace.x[-1]
            found.doubt(
                "misses-curve",
                f"These values give {ratio:.2g} times the measured current at {top:.3g} V, the top of the"
                " sweep, so one constant Rs does not describe this diode.",
                "Rs",
            )

    def compare_with_cheung(self, found: Worksheet, rows: slice) -> None:
        """A method that rests on one point shows no misfit, so it is held against a line through all."""

        def estimator(trace: Trace) -> Values:
            return self.barrier(self.cheung(trace))

        try:
            line = estimate(estimator, self.smooth, rows, UNITS)
        except AssumptionError:
            return
        noise = dict(line.stderr)
        check_window(line, estimator, self.smooth, rows, {})
        gaps = {name: abs(line.values[name] - value) for name, value in found.values.items()}
        apart = [name for name in gaps if gaps[name] > 3 * math.hypot(found.stderr[name], noise[name])]
        if "Rs" in apart and gaps["Rs"] > _ONE_POINT_GAP * found.values["Rs"]:
            found.caution(
                "one-point",
                f"Rs rests on one point. Over the window Cheung's line gives {line.values['Rs']:.3g} ohm,"
                " so n or Rs is not constant.",
                "Rs",
            )
        found.widen({name: line.values[name] for name in apart})
        for name in gaps:
            if line.stderr[name] > noise[name] and math.isfinite(found.stderr[name]):
                found.stderr[name] = max(found.stderr[name], line.stderr[name])
