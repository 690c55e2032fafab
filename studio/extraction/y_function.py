"""The Y function of Ghibaudo (1988), with the theta2 correction as in Tataridou, Ghibaudo and Theodorou.

With x = Vgs − Vt and Ids = beta·Vds·x/(1 + theta1·x + theta2·x²), Y = Ids/√gm is √(beta·Vds)·x/√(1 − theta2·x²),
whatever theta1 and so whatever the series resistance.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import root

from studio.errors import StudioError
from studio.extraction import shapes
from studio.extraction.finding import Finding, Trace, check_window, estimate
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.extraction.sweep import Array
from studio.extraction.switching import subthreshold
from studio.extraction.transfer import Transfer, transfer
from studio.plotting.figure import Axis, Panel, Series

_UNITS = {"Vt": "V", "beta": "A/V^2", "theta1": "1/V", "theta2": "1/V^2"}


class YFunction:
    """The method on one curve; `rows` is its window."""

    def __init__(self, curve: Transfer) -> None:
        if curve.vds is None:
            raise StudioError("The data do not give the drain voltage. Set it with --fix Vds=...")
        self.curve, self.sweep, self.vds = curve, curve.sweep, curve.vds
        smooth = self.sweep.smooth
        # Y's noise is that of gm. The floor keeps the weights even where the noise is far under the misfit.
        share = np.abs(smooth.dydx_stderr / (2 * smooth.dydx))
        y = np.abs(smooth.y) / np.sqrt(np.abs(smooth.dydx))
        if self.sweep.window is None:
            curve.require_linear_region()
        self.rows = self.sweep.chosen(self._strong_inversion, fewest=5)
        self._y_error: Array = np.hypot(share * y, 0.003 * np.median(y[self.rows]))
        self._start: tuple[float, float] | None = None
        nominal = self.solve(curve.trace.cut(self.rows))
        self._start = self.sweep.polarity * nominal["Vt"], nominal["theta2"]

    def _strong_inversion(self) -> slice:
        """From the peak of gm, and clear of saturation, up to where gm fades or drowns in noise."""
        curve, trace = self.curve, self.curve.trace
        clear = curve.tangent_threshold + max(self.vds, 2 * self.sweep.vt)
        start = min(max(curve.peak_row, int(np.searchsorted(trace.x, clear))), len(trace.x) - 1)
        sound = trace.slope > np.maximum(
            0.02 * trace.slope[curve.peak_row], 5 * self.sweep.smooth.dydx_stderr
        )
        stop = shapes.stretch(sound, start).stop
        if stop - start < 5:
            raise AssumptionError(
                f"Only {stop - start} points with a clear gm lie above its peak, and the Y function needs five."
                " Sweep further into strong inversion."
            )
        return slice(start, stop)

    def solve(self, trace: Trace) -> dict[str, float]:
        """The Vt and theta2 that the two lines give back unchanged."""
        if trace.slope.min() <= 0 or trace.y.min() <= 0:
            raise AssumptionError(
                "The current and gm must be positive throughout the window of the Y function."
            )
        y, span = trace.y / np.sqrt(trace.slope), np.ptp(trace.x)

        def step(threshold: float, theta2: float) -> tuple[float, float, float, float]:
            corrected = y * np.sqrt(np.maximum(1 - theta2 * (trace.x - threshold) ** 2, 1e-3))
            intercept, slope = shapes.line(trace.x, corrected, self._y_error[trace.row])
            threshold = -intercept / slope
            x = trace.x - threshold
            theta1, theta2 = shapes.line(x, slope**2 / trace.y - 1 / x)
            return threshold, theta2, theta1, slope**2 / self.vds

        def change(scaled: Array) -> Array:
            threshold, theta2, _, _ = step(scaled[0] * span, scaled[1] / span**2)
            return np.array([threshold / span, theta2 * span**2]) - scaled

        guess = self._start or self._first_guess(trace, y)
        solution = root(change, [guess[0] / span, guess[1] * span**2], tol=1e-9)
        threshold, theta2, theta1, beta = step(solution.x[0] * span, solution.x[1] / span**2)
        reach = theta2 * (trace.x[-1] - threshold) ** 2
        if not (np.abs(solution.fun).max() < 1e-6 and threshold < trace.x[0] and reach < 0.999):
            raise AssumptionError(
                "The theta2 correction of the Y function does not settle: the current does not follow"
                " beta·Vds·x/(1 + theta1·x + theta2·x²) in this window."
            )
        return {"Vt": self.sweep.polarity * threshold, "beta": beta, "theta1": theta1, "theta2": theta2}

    @staticmethod
    def _first_guess(trace: Trace, y: Array) -> tuple[float, float]:
        """Vt and theta2 that best meet 1/Y² = (1/x² − theta2)/(beta·Vds), which is linear once Vt is set."""
        thresholds = trace.x[0] - np.ptp(trace.x) * np.geomspace(0.003, 3, 80)
        lines = [shapes.line((trace.x - each) ** -2, y**-2, y**-2) for each in thresholds]
        misfits = [
            np.sum(((a + b / (trace.x - each) ** 2) * y**2 - 1) ** 2)
            for (a, b), each in zip(lines, thresholds, strict=True)
        ]
        best = int(np.argmin(misfits))
        return thresholds[best], -lines[best][0] / lines[best][1]

    def finding(self) -> Finding:
        found = estimate(self.solve, self.sweep.smooth, self.rows, _UNITS)
        span = np.ptp(self.sweep.x[self.rows])
        matters = {"Vt": max(0.02, 0.02 * span), "beta": 0.1 * found.values["beta"]}
        check_window(found, self.solve, self.sweep.smooth, self.rows, matters)
        if found.stderr["beta"] > 0.5 * found.values["beta"]:
            raise AssumptionError("The Y function is not straight enough to give beta to better than 50 %.")
        return found

    def panels(self, values: dict[str, float]) -> list[Panel]:
        sweep, trace, rows = self.sweep, self.curve.trace, self.rows
        x, gain = trace.x - sweep.polarity * values["Vt"], values["beta"] * self.vds
        shown = (x > 0) & (np.arange(len(x)) < rows.stop)
        y = trace.y / np.sqrt(trace.slope)
        model = gain * x / (1 + values["theta1"] * x + values["theta2"] * x**2)
        ends = np.array([0, x[rows][-1]])
        straight = [
            sweep.series(y, "Y", shown, style="excluded"),
            sweep.series(
                y * np.sqrt(1 - values["theta2"] * x**2), "Y·√(1 − theta2·x²)", shown, style="points"
            ),
            Series(values["Vt"] + sweep.polarity * ends, math.sqrt(gain) * ends, "line", colour=1),
        ]
        attenuation = [
            Series(x[rows], (gain / trace.y - 1 / x)[rows], "regularized", "points"),
            Series(ends, values["theta1"] + values["theta2"] * ends, "theta1 + theta2·x", colour=1),
        ]
        return [
            sweep.current_panel([sweep.series(model, "from the values", shown, colour=1)], rows, log=False),
            self.curve.gm_panel(rows),
            sweep.panel(Axis("Y = Ids/√gm", "√(A·V)"), straight, rows),
            Panel(Axis("x = |Vgs − Vt|", "V"), Axis("beta·Vds/Ids − 1/x", "1/V"), attenuation),
        ]


def y_function(request: Request) -> Finding:
    """Vt (the line's intercept), Vt_corrected (less Vds/2), beta, theta1, theta2, SS, eta and mu0."""
    curve = transfer(request)
    method = YFunction(curve)
    found = method.finding()
    values, errors, known = found.values, found.stderr, curve.sweep.constants
    found.panels = method.panels(values)
    found.add("Vt_corrected", values["Vt"] - curve.sweep.polarity * method.vds / 2, errors["Vt"], "V")
    try:
        weak = subthreshold(Transfer(replace(curve.sweep, window=None), []))
    except AssumptionError as reason:
        found.warnings.append(f"SS and eta are not given. {reason}")
    else:
        for name in ("SS", "eta"):
            found.add(name, weak.values[name], weak.stderr[name], weak.units[name])
        found.warnings += weak.warnings
    if lacking := [name for name in ("W", "L", "Cox") if name not in known]:
        found.notes.append(f"mu0 needs {' and '.join(lacking)}, which --fix can give.")
    else:
        per_beta = 1e4 * known["L"] / (known["W"] * known["Cox"])
        found.add("mu0", per_beta * values["beta"], per_beta * errors["beta"], "cm^2/(V*s)")
        if not 1e-4 < values["mu0"] < 3e4:
            found.warnings.append(
                "mu0 is implausible. Check the units: bare W and L are in m, and Cox in F/m^2."
            )
    return curve.finish(found, method.rows)
