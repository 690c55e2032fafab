"""The series resistance of a MOSFET, from its theta1_0 or from a length series."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from studio.errors import StudioError
from studio.extraction import shapes
from studio.extraction.mosfet.length_series import series_resistance
from studio.extraction.mosfet.transfer import Transfer, transfer_sweeps
from studio.extraction.mosfet.y_function import YFunction
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep
from studio.extraction.worksheet import Worksheet
from studio.findings import Level

_CLEAR_OF_KNEE = 8  # Thermal voltages above threshold.
_LEAST_NOISE = 0.002  # Relative.
_WITHIN_NOISE = 2  # The reduced chi-square under which a model follows a curve.
_NEAR_MISS = 0.025  # The rms relative miss of the whole curve that a blurred knee can explain.
_FEWEST_STRONG = 12  # Points in strong inversion.
_FAR_WORSE = 4  # The ratio of two misfits that decides between the charges.


@dataclass(frozen=True)
class Resistance:
    """Rsd of each device in ohm, and the standard error of their mean."""

    each: Array
    error: float


def resistance_from_theta1_0(curves: list[Transfer], theta1_0: float, found: Worksheet) -> Resistance:
    """Rsd = (theta1 − theta1_0)/beta."""
    fits = _lambert_fits(curves, found)
    if fits is None:
        found.note(
            "definition", "theta1 and beta are from the Y function, so theta1_0 must be that method's too."
        )
        fits = [_strong_inversion(curve).worksheet() for curve in curves]
        found.remarks += [remark.at_most(Level.CAUTION) for remark in fits[0].warned]
    beta, theta1 = (np.array([one.values[name] for one in fits]) for name in ("beta", "theta1"))
    each = (theta1 - theta1_0) / beta
    # beta and theta1 err together, so that theta1/beta is better known than either.
    error = fits[0].stderr["theta1"] / beta[0] * (1 + abs(theta1_0)) / (1 + abs(theta1[0]))
    if len(each) > 3:
        error = each.std(ddof=1)
    whole = each if len(each) == len(curves) else np.full(len(curves), each.mean())
    return Resistance(whole, float(error / math.sqrt(len(each))))


def resistance_from_lengths(request: Request, count: int, found: Worksheet) -> Resistance:
    """The Rsd that `count` devices share with a length series. `found` gets theta1_0."""
    series = series_resistance(request)
    used = {row["curve"] for row in series.table}
    curves = [Transfer(sweep.despiked) for sweep in transfer_sweeps(request) if sweep.index in used]
    values, errors = ([of["theta1_0"], of["Rsd"]] for of in (series.values, series.stderr))
    fits = _lambert_fits(curves, found) or []
    if len(fits) == len(curves):
        points = [(one.values["beta"], one.values["theta1"], one.stderr["theta1"]) for one in fits]
        values, errors = (part.tolist() for part in shapes.line_with_errors(*np.transpose(points)))
    else:
        found.remarks += series.warned
    found.add("theta1_0", values[0], errors[0], "1/V")
    found.note("definition", f"Rsd and theta1_0 are from the length series of {len(curves)} devices.")
    return Resistance(np.full(count, values[1]), errors[1])


def _strong_inversion(curve: Transfer) -> YFunction:
    """A large Rsd pulls the peak of gm down into the knee of the curve, which the window must avoid."""
    function = YFunction(curve)
    start = int(np.searchsorted(curve.sweep.x, curve.tangent_threshold + _CLEAR_OF_KNEE * curve.sweep.vt))
    if function.rows.start < start <= (function.rows.start + function.rows.stop) // 2 - 3:
        function.rows = slice(start, function.rows.stop)
    return function


def _lambert_fits(curves: list[Transfer], found: Worksheet) -> list[Worksheet] | None:
    """Fits of `mosfet_lambert`, if the curves show that most devices have its charge.

    The Y function takes the charge as Vgs − Vt, and on such devices misses theta1. On others it is the theta1
    of `mosfet_lambert` that means nothing.
    """
    fits: list[Worksheet] = []
    for number, curve in enumerate(curves, 1):
        with suppress(StudioError):
            fits += filter(None, [_lambert(curve)])
        if number - len(fits) >= len(curves) / 2:
            return None
    found.note(
        "definition", "theta1 and beta are from `mosfet_lambert`, whose charge the transfer curves follow."
    )
    return fits


def _lambert(curve: Transfer) -> Worksheet | None:
    """The fit of the whole curve, if it is within the noise; or of strong inversion, if Vgs − Vt is far worse."""
    assert curve.vds is not None
    sweep = curve.sweep.above_floor
    gain = curve.trace.slope[curve.peak_row] / curve.vds
    start = {"Vt": curve.tangent_threshold, "beta": 1.5 * gain, "theta1": 1.0, "theta2": 0.1, "eta": 1.3}
    fixed = {"Vds": curve.vds, "T": sweep.temperature}
    whole, misfit, miss = _fit("mosfet_lambert", sweep, slice(None), start, fixed)
    if misfit < _WITHIN_NOISE and sweep.x[0] < whole.values["Vt"] + sweep.vt:
        return whole
    # Averaging over thresholds blurs the knee, and leaves strong inversion as it was.
    rows = slice(int(np.searchsorted(sweep.x, curve.tangent_threshold + _CLEAR_OF_KNEE * sweep.vt)), None)
    if miss > _NEAR_MISS or len(sweep.x[rows]) < _FEWEST_STRONG:
        return None
    del start["eta"]
    strong, misfit, _ = _fit("mosfet_lambert", sweep, rows, start, fixed | {"eta": whole.values["eta"]})
    plain_misfit = _fit("mosfet_y", sweep, rows, start, {"Vds": curve.vds})[1]
    return strong if misfit < min(_WITHIN_NOISE, plain_misfit / _FAR_WORSE) else None


def _fit(
    model: str, sweep: Sweep, rows: slice, start: dict[str, float], fixed: dict[str, float]
) -> tuple[Worksheet, float, float]:
    """Values and errors, the mean squared residual in units of the noise, and the relative miss."""
    from studio.fitting.api import fit

    current, noise = sweep.y[rows], np.hypot(sweep.log_smooth.sigma / sweep.log_smooth.y, _LEAST_NOISE)[rows]
    data = {"Vgs": sweep.x[rows], "Ids": current}
    result = fit(
        model,
        data,
        fixed=fixed,
        start=start,
        sigma=noise * current,
        scale="log",
        polarity=1,
        keep_flagged=True,
    )
    residuals = np.log(current / result.fitted["Ids"])
    misfit = float(np.mean((residuals / noise) ** 2)) if result.converged else math.inf
    return Worksheet(result.values, result.stderr), misfit, float(residuals.std())
