"""The Y function of Ghibaudo (1988), with the theta2 correction as in Tataridou, Ghibaudo and Theodorou.

With x = Vgs − Vt and Ids = beta·Vds·x/(1 + theta1·x + theta2·x²), the function Y = Ids/√gm is
√(beta·Vds)·x/√(1 − theta2·x²), whatever theta1 and so whatever the series resistance.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from studio.errors import StudioError, fix
from studio.extraction import shapes
from studio.extraction.estimates import Trace, check_window, estimate
from studio.extraction.mosfet.switching import subthreshold
from studio.extraction.mosfet.transfer import Transfer, transfer
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series

_UNITS = {"Vt": "V", "beta": "A/V^2", "theta1": "1/V", "theta2": "1/V^2"}

# These come from our trials on measured transistors.
_LEAST_GM_ERROR = 0.01  # Relative. It keeps the weights even where the noise is far under the misfit.
_FADED_GM = 0.02  # The share of the peak below which gm is mostly the series resistance's.
_THRESHOLD_MATTERS = 0.02  # V, or the share of the window if that is more.
_FROM_THE_TANGENT = 0.25  # Of the greatest overdrive. Attenuation moves the tangent's Vt by less.
_GAIN_MATTERS = 0.1  # A share of beta.
_VAGUE_GAIN = 0.5  # The relative error of beta from which the method refuses.
_SEARCH = (-3, 1.5)  # The range of the logarithm of the overdrive, around its guess.
_AT_BOUND = 0.01  # A minimum this near an end of that range is none.


class YFunction:
    """The method on one curve; `rows` is its window."""

    def __init__(self, curve: Transfer) -> None:
        if curve.vds is None:
            raise StudioError("The data do not give the drain voltage.", remedy=fix("Vds", "Set it"))
        self.curve, self.sweep, self.vds = curve, curve.sweep, curve.vds
        if self.sweep.window is None:
            curve.require_peak()
        self.rows = self.sweep.chosen(self._strong_inversion, fewest=5)
        # Y's noise is that of gm.
        smooth = self.sweep.smooth
        self._gm_error: Array = np.hypot(smooth.dydx_stderr / smooth.dydx, _LEAST_GM_ERROR)

    def _strong_inversion(self) -> slice:
        """From the peak of gm, and clear of saturation, up to where gm fades or drowns in noise."""
        curve, trace = self.curve, self.curve.trace
        clear = curve.tangent_threshold + max(self.vds, 2 * self.sweep.vt)
        start = min(max(curve.peak_row, int(np.searchsorted(trace.x, clear))), len(trace.x) - 1)
        sound = trace.slope > np.maximum(
            _FADED_GM * trace.slope[curve.peak_row], 5 * self.sweep.smooth.dydx_stderr
        )
        stop = shapes.stretch(sound, start).stop
        if stop - start < 5:
            raise AssumptionError(
                f"Only {stop - start} points with a clear gm lie above its peak, and five are needed."
                " Sweep further into strong inversion."
            )
        return slice(start, stop)

    def solve(self, trace: Trace) -> dict[str, float]:
        """Vt, beta and theta2 that make the corrected Y straightest; then theta1 from the current itself.

        Alternating between the two lines, as the paper does, has the same solution on ideal data. On measured
        data it creeps, has two solutions or none. 1/Y² = (1/x² − theta2)/(beta·Vds) is linear once Vt is set,
        so only Vt is searched for.
        """
        if trace.slope.min() <= 0 or trace.y.min() <= 0:
            raise AssumptionError(
                "The current and gm must be positive throughout the window of the Y function."
            )
        inverse, span = trace.slope / trace.y**2, np.ptp(trace.x)
        errors = inverse * self._gm_error[trace.row]

        def straightened(log_overdrive: float) -> tuple[Array, float, float, float]:
            x = trace.x - trace.x[0] + span * math.exp(log_overdrive)
            intercept, slope = shapes.line(x**-2, inverse, errors)
            return (
                x,
                1 / slope,
                -intercept / slope,
                np.sum(((intercept + slope / x**2 - inverse) / errors) ** 2),
            )

        # Without attenuation, the first point's overdrive would be Ids/gm; the search is around that.
        guess = np.log(trace.y[0] / (trace.slope[0] * span))
        low, high = guess + np.array(_SEARCH)
        best = minimize_scalar(lambda u: straightened(u)[3], bounds=(low, high), options={"xatol": 1e-9})
        x, gain, theta2, _ = straightened(best.x)
        if not (low + _AT_BOUND < best.x < high - _AT_BOUND and gain > 0):
            raise AssumptionError(
                "No theta2 makes the Y function straight: the current does not follow"
                " beta·Vds·x/(1 + theta1·x + theta2·x²) in this window."
            )
        theta1 = np.average(gain / trace.y - 1 / x - theta2 * x, weights=trace.y**2)
        threshold = self.sweep.polarity * (trace.x[0] - x[0])
        return {"Vt": threshold, "beta": gain / self.vds, "theta1": theta1, "theta2": theta2}

    def worksheet(self) -> Worksheet:
        found = estimate(self.solve, self.sweep.smooth, self.rows, _UNITS)
        for name, least in self.least_errors(found.values, self.rows).items():
            found.stderr[name] = max(found.stderr[name], least)
        span = np.ptp(self.sweep.x[self.rows])
        matters = {"Vt": _THRESHOLD_MATTERS * max(1, span), "beta": _GAIN_MATTERS * found.values["beta"]}
        check_window(found, self.solve, self.sweep.smooth, self.rows, matters)
        if found.stderr["beta"] > _VAGUE_GAIN * found.values["beta"]:
            raise AssumptionError(
                f"The Y function is too bent or noisy to give beta to better than {100 * _VAGUE_GAIN:g} %."
            )
        return found

    def least_errors(self, values: dict[str, float], rows: slice) -> dict[str, float]:
        """The Cramér-Rao bound of those readings. Heavy smoothing can steady the repeats below it."""
        smooth, x = self.sweep.smooth, self.sweep.x[rows] - self.sweep.polarity * values["Vt"]
        below = 1 + values["theta1"] * x + values["theta2"] * x**2
        of_logarithm = [(values["theta2"] * x - 1 / x) / below, np.ones(len(x)), x / below, x**2 / below]
        precision = smooth.y / np.maximum(smooth.sigma, 1e-12 * smooth.y)
        design = np.transpose(of_logarithm) * precision[rows, None]
        errors = np.linalg.norm(np.linalg.pinv(design), axis=1) * [1, values["beta"], 1, 1]
        return dict(zip(_UNITS, errors.tolist(), strict=True))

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


@method(
    "y-function",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    source="Ghibaudo (1988), with the theta2 correction of Tataridou, Ghibaudo and Theodorou (2020)",
    figures={"Vt": "Vt"},
    rank=3,
    models=("mosfet_y", "mosfet_lambert"),
    description="Vt, beta, theta1 and theta2, free of series resistance",
)
def y_function(request: Request) -> Worksheet:
    """Vt (the line's intercept), Vt_corrected (less Vds/2), beta, theta1, theta2, SS, eta and mu0.

    Assumes the linear region, strong inversion, and the law at the top of this file.
    mu0 = beta·L/(W·Cox) is in cm²/(V·s).
    """
    curve = transfer(request)
    function = YFunction(curve)
    found = function.worksheet()
    values, errors, known = found.values, found.stderr, curve.sweep.constants
    found.panels = function.panels(values)
    found.add("Vt_corrected", values["Vt"] - curve.sweep.polarity * function.vds / 2, errors["Vt"], "V")
    gap = abs(curve.sweep.polarity * values["Vt"] - curve.tangent_threshold)
    if gap > _FROM_THE_TANGENT * (curve.sweep.x[-1] - curve.tangent_threshold):
        text = f"Vt lies {gap:.2g} V from the tangent's, so the Y function has found no true threshold."
        found.doubt("misses-curve", text)
    try:
        weak = subthreshold(Transfer(replace(curve.sweep, window=None, remarks=[])))
    except AssumptionError as reason:
        found.caution("not-given", f"SS and eta are not given. {reason.cause}", "SS", "eta")
    else:
        for name in ("SS", "eta"):
            found.add(name, weak.values[name], weak.stderr[name], weak.units[name])
        found.remarks += [replace(remark, about=("SS", "eta")) for remark in weak.warned]
    if lacking := [name for name in ("W", "L", "Cox") if name not in known]:
        found.note(
            "lacking", f"mu0 needs {', '.join(lacking)}.", "mu0", remedy=fix(lacking[0], "Give each, as")
        )
    else:
        found.add_scaled("mu0", "beta", known["L"] / (known["W"] * known["Cox"]), "cm^2/(V*s)")
    return curve.finish(found, function.rows)
