"""Methods that are a diode's derivative itself: the local ideality and the dynamic resistance."""

import numpy as np

from studio.extraction.diode.common import IDEALITY_MATTERS, IDEALITY_SPOILT, forward_diode
from studio.extraction.diode.junction import LEAST_ERROR
from studio.extraction.estimates import Trace, check_window, estimate
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series


@method(
    "ideality",
    device="diode",
    needs={"V": "V", "I": "A"},
    description="The local ideality factor, and its lowest plateau",
)
def ideality(request: Request) -> Worksheet:
    """n: the mean, over its lowest plateau, of the n of the ideal diode that has the local slope.

    Far above Is that is (dV/d ln I)/vt. A series resistance adds I·Rs/vt, which goes into the error.
    """
    diode = forward_diode(request)
    rows = diode.sweep.chosen(diode.exponential_rows, fewest=2)
    weights = np.hypot(diode.ideality_error / diode.ideality, LEAST_ERROR) ** -2

    def estimator(trace: Trace) -> dict[str, float]:
        return {"n": weights[trace.row] @ diode.local_ideality(trace) / weights[trace.row].sum()}

    found = estimate(estimator, diode.smooth, rows, {"n": ""})
    n = found.values["n"]
    check_window(found, estimator, diode.smooth, rows, {"n": IDEALITY_MATTERS * n})
    if diode.resistive is not None:
        resistance = max(diode.cheung(diode.trace.cut(diode.resistive))["Rs"], 0)
        raised = resistance * np.average(diode.trace.y[rows], weights=weights[rows]) / diode.vt
        found.widen({"n": n - raised})
        if raised > IDEALITY_MATTERS * n:
            say = found.doubt if raised > IDEALITY_SPOILT * n else found.caution
            say("resistive", f"Series resistance adds about {raised:.2g} to the ideality in this window.")
    found.remarks += diode.whole.assumed_temperature
    diode.check_ideality(found, rows)
    found.panels = [
        diode.sweep.current_panel([], rows, log=True, whole=diode.whole),
        diode.ideality_panel(rows, n),
    ]
    return found.of_sweep(diode.sweep, rows)


@method(
    "dynamic-resistance", device="diode", needs={"V": "V", "I": "A"}, description="dV/dI against the current"
)
def dynamic_resistance(request: Request) -> Worksheet:
    """r = dV/dI (ohm) at the top of the window, with the voltage and current there. It assumes no law."""
    diode = forward_diode(request)
    part = diode.sweep
    rows = part.chosen(lambda: slice(0, None), fewest=1)
    top = diode.trace.row[rows][-1]
    # Where a resistance rules, the current itself is straighter than its logarithm.
    smooth = min(diode.smooth, part.smooth, key=lambda each: each.dydx_stderr[top])
    if not smooth.dydx[top] > 3 * smooth.dydx_stderr[top]:
        raise AssumptionError("The current does not rise clear of its noise at the top of the window.")
    found = Worksheet()
    found.add("r", 1 / smooth.dydx[top], smooth.dydx_stderr[top] / smooth.dydx[top] ** 2, "ohm")
    found.add("V", part.polarity * part.x[top], np.nan, "V")
    found.add("I", part.polarity * smooth.y[top], smooth.y_stderr[top], "A")
    trace, resistance = diode.trace, 1 / diode.trace.slope
    band = resistance / (1 + 2 * diode.slope_error), resistance * (1 + 2 * diode.slope_error)
    series = [
        Series(part.y, 1 / np.gradient(part.y, part.x), "plain differences", "points", 5),
        Series(trace.y, resistance, "regularized", colour=1, band=band),
    ]
    span = float(trace.y[rows].min()), float(trace.y[rows].max())
    found.panels = [
        Panel(Axis("|I|", "A", log=True), Axis("r = dV/dI", "ohm", log=True), series, window=span)
    ]
    return found.of_sweep(part, rows)
