"""The static side of MOSFET noise: Ids and gm at the gate voltages of the spectra, and the series resistance."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from studio.errors import StudioError
from studio.extraction.finding import Finding
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.extraction.sweep import ROOM_TEMPERATURE, Array, Sweep
from studio.extraction.transfer import Transfer, linear_first, transfer_sweeps
from studio.extraction.y_function import YFunction
from studio.regularization.derivative import Derivative


class Operating(NamedTuple):
    """Sizes of Ids and gm, and the relative error of gm. NaN where the transfer curve does not tell."""

    current: Array
    gm: Array
    gm_error: Array


def operating_points(sweep: Sweep, gate: Array) -> Operating:
    """At gate voltages as measured, on or between the curve's points."""
    x = sweep.polarity * gate
    linear, logarithmic = _between(sweep.smooth, x), _between(sweep.above_floor.log_smooth, x)
    # Weak inversion is smoother in the logarithm.
    better = np.nan_to_num(logarithmic.gm_error, nan=np.inf) < np.nan_to_num(linear.gm_error, nan=np.inf)
    return Operating(*np.where(better, logarithmic, linear))


def _between(smooth: Derivative, x: Array) -> Operating:
    slack = 1e-3 * np.ptp(smooth.x)
    inside = np.where((x >= smooth.x[0] - slack) & (x <= smooth.x[-1] + slack), x, np.nan)
    current = CubicHermiteSpline(smooth.x, smooth.y, smooth.dydx)(inside)
    gm = CubicHermiteSpline(smooth.x, smooth.dydx, smooth.d2ydx2)(inside)
    sound = (current > 0) & (gm > 0)
    return Operating(*np.where(sound, [current, gm, np.interp(x, smooth.x, smooth.dydx_stderr) / gm], np.nan))


def matching_sweeps(request: Request, known: dict[str, float]) -> list[Sweep]:
    """The transfer curves taken under a spectrum's conditions; where it does not say, in the linear region."""
    sweeps = transfer_sweeps(request)
    for name, slack in (("Vds", 2e-3), ("Vbs", 2e-3), ("T", 5.0), ("W", 0.0), ("L", 0.0)):
        if name not in known:
            continue
        wanted = known[name]
        sweeps = [
            sweep
            for sweep in sweeps
            if abs(abs(sweep.constants.get(name, wanted)) - abs(wanted)) <= slack + 0.01 * abs(wanted)
        ]
        if not sweeps:
            raise AssumptionError(f"The spectra have {name} = {wanted:.4g}, and no transfer curve has.")
    for name in "LW":
        if len({sweep.constants.get(name) for sweep in sweeps}) > 1:
            raise StudioError(
                f"The transfer curves differ in {name}, and the spectra do not say which is theirs."
                f" Give it with --fix {name}=..."
            )
    first = min(map(linear_first, sweeps))
    sweeps = [sweep.despiked for sweep in sweeps if linear_first(sweep) == first]
    if len({sweep.polarity for sweep in sweeps}) > 1:
        raise AssumptionError("The transfer curves mix n-type and p-type devices.")
    return sweeps


@dataclass(frozen=True)
class Resistance:
    """Rsd of each device in ohm, and the standard error of their mean."""

    each: Array
    error: float


def resistance_from_theta1_0(curves: list[Transfer], theta1_0: float, found: Finding) -> Resistance:
    """Rsd = (theta1 − theta1_0)/beta, with theta1 and beta of the Y function.

    Those depend on taking the charge as Vgs − Vt. Where Lambert's charge describes the whole curve to
    within its noise, its theta1 is the true one and is used. Real devices seldom allow that.
    """
    methods = [YFunction(curve) for curve in curves]
    plain = [method.solve(method.curve.trace.cut(method.rows)) for method in methods]
    lambert = [_lambert(methods[0], plain[0])]
    if lambert[0] is not None or len(curves) > 2:
        lambert += [_lambert(method, values) for method, values in zip(methods[1:], plain[1:], strict=True)]
    exact = [one for one in lambert if one is not None]
    if len(exact) > len(curves) / 2:
        found.notes.append(
            "theta1 and beta are from `mosfet_lambert`, which fits the curve to within its noise."
        )
        values, errors = [one.values for one in exact], exact[0].stderr
    else:
        found.notes.append("theta1 and beta are from the Y function in strong inversion.")
        first = methods[0].finding()
        found.warnings += first.warnings
        values, errors = plain, first.stderr
    each = np.array([(one["theta1"] - theta1_0) / one["beta"] for one in values])
    # beta and theta1 err together, so that theta1/beta is better known than either.
    error = errors["theta1"] / values[0]["beta"] * (1 + abs(theta1_0)) / (1 + abs(values[0]["theta1"]))
    if len(each) > 3:
        error = float(each.std(ddof=1))
    whole = each if len(each) == len(curves) else np.full(len(curves), each.mean())
    return Resistance(whole, error / math.sqrt(len(each)))


def _lambert(method: YFunction, start: dict[str, float]) -> Finding | None:
    """The fit of `mosfet_lambert` from weak to strong inversion, unless it misses by more than the noise."""
    from studio.fitting.api import fit

    sweep = method.sweep.above_floor
    noise = np.hypot(sweep.log_smooth.sigma / sweep.log_smooth.y, 0.002)
    threshold = sweep.polarity * start["Vt"]
    try:
        result = fit(
            "mosfet_lambert",
            {"Vgs": sweep.x, "Ids": sweep.y},
            fixed={"Vds": method.vds, "T": sweep.constants.get("T", ROOM_TEMPERATURE)},
            start={"Vt": threshold, "beta": start["beta"], "theta1": 1.0, "theta2": 0.1, "eta": 1.3},
            sigma=noise * sweep.y,
            scale="log",
            polarity=1,
            keep_flagged=True,
        )
    except StudioError:
        return None
    misfit = np.mean((np.log(sweep.y / result.fitted["Ids"]) / noise) ** 2)
    # Strong inversion alone fits either charge.
    reaches_threshold = sweep.x[0] < threshold + sweep.vt
    if not (result.converged and reaches_threshold and misfit < 2):
        return None
    return Finding(result.values, result.stderr)
