"""A bipolar transistor's output curves: the Early voltage, and the gain at a forced base current."""

import math

import numpy as np

from studio.extraction import shapes
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Sweep, nearest_room_temperature
from studio.extraction.worksheet import AssumptionError, NoSweepError, Worksheet
from studio.plotting.figure import Axis, Panel, Series
from studio.units import engineering

_SATURATION_ENDS = 0.4  # V. Below this the collector junction conducts.
_ACTIVE = 0.5  # The share of Ic/Vce that the slope is under in the active region.
_AS_STRAIGHT = 1.5  # Noise alone seldom makes the whole scatter more than this times its best half.
_UNLIKE = 2  # The factor between curves' Early voltages from which heating or avalanche rules.


def _active_rows(sweep: Sweep) -> slice:
    """The straightest half of the curve past saturation, which keeps clear of avalanche; or all, if as straight."""
    start = int(np.searchsorted(sweep.x, _SATURATION_ENDS))
    count = max((len(sweep.x) - start) // 2, 4)
    windows = [
        slice(first, first + count) for first in range(start, len(sweep.x) - count + 1, 1 + count // 20)
    ]
    if not windows:
        raise AssumptionError(f"Fewer than four points of {sweep.title} are past saturation.")

    def scatter(rows: slice) -> float:
        x, y = sweep.x[rows], sweep.y[rows]
        (intercept, slope), _ = shapes.fitted_line(x, y)
        return float(np.std(y - intercept - slope * x, ddof=2))

    half, whole = min(windows, key=scatter), slice(start, len(sweep.x))
    return whole if scatter(whole) < _AS_STRAIGHT * scatter(half) else half


def _one_curve(sweep: Sweep, base_voltage: float) -> Worksheet:
    rows = sweep.chosen(lambda: _active_rows(sweep))
    x, y = sweep.x[rows], sweep.y[rows]
    (intercept, slope), (intercept_error, slope_error) = shapes.fitted_line(x, y)
    if not (intercept > 5 * intercept_error and abs(slope) < _ACTIVE * y.mean() / x.mean()):
        raise AssumptionError(f"The current of {sweep.title} does not level off clear of its noise.")
    found, without_early = Worksheet(), intercept + slope * base_voltage
    if slope > 3 * slope_error:
        found.add("VA", without_early / slope, intercept * slope_error / slope**2, "V")
    if base := abs(sweep.constants.get("Ib", 0.0)):
        # A falling line is heating, and its intercept no current that the device ever carries.
        found.add("beta", min(without_early, y.mean()) / base, intercept_error / base, "")
    found.panels = [
        sweep.panel(Axis("|Ic|", "A"), [sweep.series(intercept + slope * sweep.x, rows=slice(rows.stop))])
    ]
    return found.of_sweep(sweep, rows)


@method(
    "early",
    device="bipolar",
    needs={"Vce": "V", "Ic": "A"},
    options={"Ib": "A"},
    description="The Early voltage and the gain, from output curves",
    figures={"VA": "VA", "beta_max": "beta"},
    rank=2,
    each_curve=True,
)
def early(request: Request) -> Worksheet:
    """VA (V) and beta of the line Ic = beta·Ib·(1 + (Vce − Vbe)/VA) through each curve's active region.

    This is SPICE's VA. Where Vbe is not recorded it is taken as 0, which lowers VA by about 0.7 V.
    VA is the median over the curves, with their spread in its error, and beta is the greatest.
    Assumes no self-heating or avalanche, which tilt the line.
    """
    sweeps = [sweep for sweep in request.sweeps("Vce", "Ic") if request.is_driven("Vce", sweep.index)]
    sweeps = [sweep for sweep in sweeps if _base_is_held(request, sweep)]
    if not sweeps:
        raise NoSweepError(f"{request.data.name} has no output curve, along which only Vce is swept.")
    nearest = min(map(nearest_room_temperature, sweeps))
    found, each, series = Worksheet(), [], []
    for colour, sweep in enumerate(sweep for sweep in sweeps if nearest_room_temperature(sweep) == nearest):
        label = (
            f"Ib = {engineering(sweep.constants['Ib'], 'A', 3)}" if "Ib" in sweep.constants else sweep.label
        )
        series.append(sweep.series(sweep.y, label, style="points", colour=colour))
        try:
            one = _one_curve(sweep, _base_voltage(request, sweep))
        except AssumptionError:
            continue
        line = one.panels[0].series[0]
        series.append(Series(line.x, line.y, style="dashed", colour=colour))
        found.table.append({"curve": sweep.index, **one.row()})
        each.append(one)
    if gains := [one for one in each if "beta" in one.values]:
        best = max(gains, key=lambda one: one.values["beta"] - 2 * one.stderr["beta"])
        found.add("beta", best.values["beta"], best.stderr["beta"], "")
        if len(gains) > 1 and best.sweep is not None:
            median = np.median([one.values["beta"] for one in gains])
            text = f"The gain is the greatest of any curve, that of {best.sweep.title}. Their median is {median:.4g}."
            found.note("definition", text, "beta")
    _add_early_voltage(found, each)
    if not found.values:
        raise AssumptionError(
            "No output curve levels off and then rises clear of its noise, so there is no VA."
        )
    found.window, found.sweep = each[-1].window, each[-1].sweep
    found.panels = [Panel(Axis("Vce", "V"), Axis("|Ic|", "A"), series, window=found.window)]
    return found


@method(
    "current-gain",
    device="bipolar",
    needs={"Ib": "A", "Ic": "A"},
    description="The greatest Ic/Ib, where the base current is swept",
    figures={"beta_max": "beta"},
    rank=3,
)
def current_gain(request: Request) -> Worksheet:
    """beta, the mean Ic/Ib of the two neighbouring readings at which it is greatest.

    Assumes a collector voltage past saturation.
    """
    base, collector = np.abs(request.needed("Ib")), np.abs(request.needed("Ic"))
    driven = [curve.index for curve in request.data.curves if request.is_driven("Ib", curve.index)]
    usable = request.sound & np.isin(request.data.column("curve"), driven) & (base > 0) & (collector > 0)
    found = Worksheet()
    rows = np.flatnonzero(request.near_room_temperature(usable, found) & request.in_window(base))
    if len(np.unique(base[rows])) < 3:
        raise NoSweepError(f"{request.data.name} has no curve along which Ib is swept.")
    gain = collector[rows] / base[rows]
    top = int(np.argmax(np.minimum(gain[1:], gain[:-1])))
    measured = request.needed("Ib")[rows]
    found.window = float(measured.min()), float(measured.max())
    found.add("beta", gain[top : top + 2].mean(), np.ptp(gain[top : top + 2]) / 2, "")
    series = [Series(collector[rows], gain, "measured", "points")]
    found.panels = [Panel(Axis("|Ic|", "A", log=True), Axis("Gain Ic/Ib"), series)]
    return found


def _base_voltage(request: Request, sweep: Sweep) -> float:
    base = request.signal("Vbe")
    return 0.0 if base is None else float(np.nan_to_num(np.median(np.abs(base[sweep.rows]))))


def _base_is_held(request: Request, sweep: Sweep) -> bool:
    """In a Gummel plot the collector follows the base, so Vce is swept there too."""
    base = request.signal("Vbe")
    return base is None or not np.ptp(base[sweep.rows]) > np.ptp(sweep.x) / 2


def _add_early_voltage(found: Worksheet, each: list[Worksheet]) -> None:
    rising = [one for one in each if "VA" in one.values]
    voltages = np.array([one.values["VA"] for one in rising])
    if len(rising) <= len(each) / 2 or voltages.max() > _UNLIKE**2 * voltages.min():
        text = "The curves are level, falling or unlike in slope, as heating makes them, so they give no VA."
        found.note("absent", text, "VA")
        return
    error = float(np.median([one.stderr["VA"] for one in rising]))
    found.add("VA", np.median(voltages), math.hypot(error, voltages.std()), "V")
    if voltages.max() > _UNLIKE * voltages.min():
        found.caution("unlike-curves", f"VA runs from {voltages.min():.3g} to {voltages.max():.3g} V.", "VA")
