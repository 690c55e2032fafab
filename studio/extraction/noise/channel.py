"""The static side of MOSFET noise: Ids and gm at the gate voltages of the spectra."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from studio.data.reading.api import from_table
from studio.errors import StudioError, fix
from studio.extraction.mosfet.transfer import linear_first, transfer_sweeps
from studio.extraction.noise.spectrum import SAME_BIAS, SAME_SHARE
from studio.extraction.noise.tables import VOLTAGES
from studio.extraction.request import Request
from studio.extraction.sweep import SAME_TEMPERATURE, Array, Sweep
from studio.extraction.worksheet import AssumptionError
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


def _agree(name: str, own: float, wanted: float) -> bool:
    """Whether two values of a condition are one. A p-type device's Vds is often stated by its size."""
    if name == "T":
        return abs(own - wanted) <= SAME_TEMPERATURE
    if name == "Vds":
        own, wanted = abs(own), abs(wanted)
    slack = SAME_BIAS if name in VOLTAGES else 0.0
    return abs(own - wanted) <= slack + SAME_SHARE * abs(wanted)


def matching_sweeps(request: Request, known: dict[str, float]) -> list[Sweep]:
    """The transfer curves taken under a spectrum's conditions; where it does not say, in the linear region."""
    sweeps = transfer_sweeps(request)
    for name in ("Vds", "Vbs", "T", "W", "L"):
        if name not in known:
            continue
        wanted = known[name]
        sweeps = [sweep for sweep in sweeps if _agree(name, sweep.constants.get(name, wanted), wanted)]
        if not sweeps:
            raise AssumptionError(f"The spectra have {name} = {wanted:.4g}, and no transfer curve has.")
    for name in "LW":
        if len({sweep.constants.get(name) for sweep in sweeps}) > 1:
            raise StudioError(
                f"The transfer curves differ in {name}, and the spectra do not say which is theirs.",
                remedy=fix(name),
            )
    first = min(map(linear_first, sweeps))
    sweeps = [sweep.despiked for sweep in sweeps if linear_first(sweep) == first]
    if len({sweep.polarity for sweep in sweeps}) > 1:
        raise AssumptionError("The transfer curves mix n-type and p-type devices.")
    return sweeps


def with_own_curves(request: Request) -> Request:
    """The request, or where its rows were cut into curves along frequency, one for their voltages and currents."""
    try:
        request.sweeps("Vgs", "Ids")
    except AssumptionError:
        rows = request.sound & np.isfinite(request.needed("Ids"))
        signals = {name: request.signal(name) for name in ("Vgs", "Vds", "Vbs", "Ids", "T", "W", "L")}
        known = {
            name: values[rows]
            for name, values in signals.items()
            if values is not None and np.isfinite(values[rows]).all()
        }
        if "Vgs" not in known or not rows.any():
            raise
        fresh = np.r_[True, np.diff(known["Vgs"]) != 0]
        data = from_table({name: values[fresh] for name, values in known.items()}, name=request.data.name)
        return Request(data, request.method, fixed=request.fixed, polarity=request.polarity)
    return request
