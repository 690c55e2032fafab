"""A resistance, and the sheet and contact resistance of a series of lengths."""

import math

import numpy as np

from studio.data.remedies import give_unit
from studio.errors import Remedy, fix
from studio.extraction import shapes
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Sweep, nearest_room_temperature, pick
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series
from studio.units import engineering

_NEAR_ZERO = 0.3  # The share of the sweep's reach over which a bent curve's slope is taken.
_BENT = 0.05  # The share by which the slopes near zero and overall may differ without remark,
_NOT_OHMIC = 0.25  # and that from which the device is no resistor.
_OFF_THE_LINE = 0.1  # The rms miss, as a share of the mean resistance, from which devices are not alike.
_SAME_WIDTH = 0.02
_LONGEST_GAP = 0.1  # m


def _near_zero(sweep: Sweep) -> slice:
    """The whole sweep if it is straight within its noise; else the part nearest 0 V, free of self-heating."""
    x, y = sweep.x, sweep.y
    reach = max(_NEAR_ZERO * np.abs(x).max(), np.sort(np.abs(x))[4]) * (1 + 1e-3)
    rows = slice(*np.searchsorted(x, [-reach, reach]).tolist())
    intercept, slope = shapes.line(x, y)
    straight = np.std(y - intercept - slope * x) < 2 * shapes.scatter(y)
    return slice(0, len(x)) if straight else rows


def _resistance(sweep: Sweep) -> Worksheet:
    rows = sweep.chosen(lambda: _near_zero(sweep))
    (offset, slope), (_, error) = shapes.fitted_line(sweep.x[rows], sweep.y[rows])
    if not abs(slope) > 5 * error:
        raise AssumptionError(f"The current of {sweep.title} has no slope clear of its noise.")
    found = Worksheet()
    found.add("R", 1 / abs(slope), error / slope**2, "ohm")
    overall = 1 / abs(shapes.line(sweep.x, sweep.y)[1])
    if sweep.window is None:
        found.widen({"R": overall})
        bend = abs(overall / found.values["R"] - 1)
        if bend > _BENT:
            say = found.doubt if bend > _NOT_OHMIC else found.caution
            say("not-ohmic", f"The curve is bent: its slope overall gives {engineering(overall, 'ohm', 3)}.")
    label = f"R = {engineering(found.values['R'], 'ohm')}"
    series = [
        Series(sweep.polarity * sweep.x, sweep.polarity * sweep.y, "measured", "points"),
        sweep.series(sweep.polarity * (offset + slope * sweep.x), label, colour=1),
    ]
    found.panels = [sweep.panel(Axis("I", "A"), series, rows)]
    return found.of_sweep(sweep, rows)


@method(
    "resistance",
    device="resistor",
    needs={"V": "V", "I": "A"},
    description="R from the slope around 0 V",
    figures={"R": "R"},
    each_curve=True,
)
def resistance(request: Request) -> Worksheet:
    """R (ohm) = dV/dI of the line through the readings. An offset of the current does not change it.

    Of a bent curve only the part near 0 V is used, and the slope overall goes into the error.
    """
    return pick(request.sweeps("V", "I"), nearest_room_temperature, _resistance)


@method(
    "tlm",
    device="resistor",
    needs={"V": "V", "I": "A"},
    series="L",
    description="Sheet and contact resistance from a series of lengths",
    figures={"Rsheet": "Rsheet", "Rc": "Rc", "L_T": "L_T"},
    rank=2,
)
def tlm(request: Request) -> Worksheet:
    """The transfer-length method: the line R = Rsheet·L/W + 2·Rc through the resistances of gaps L.

    The resistances are those of I-V curves, or stand in a column R.

    Rc (ohm) is one contact's, L_T = Rc·W/Rsheet (m), and the specific contact resistance is
    rho_c = Rsheet·L_T² (ohm·m²). Assumes equal contacts that are much longer than L_T, the same sheet
    under them, and no current beside them. With two wires, Rc includes the probes.
    """
    found = Worksheet()
    width = _from_curves(found, request) if request.signal("R") is None else _from_table(found, request)
    length, ohms, errors = (np.array([row[key] for row in found.table]) for key in ("L", "R", "R_stderr"))
    if len(set(length)) < 2:
        raise AssumptionError("The method needs the resistances of two or more lengths.")
    # A bend moves all the resistances alike, so with enough devices their scatter is the better error.
    (intercept, slope), (intercept_error, slope_error) = shapes.line_with_errors(
        length, ohms, errors * (len(ohms) < 4)
    )
    if not slope > 2 * slope_error:
        raise AssumptionError("The resistance does not clearly grow with the length. Check each device's L.")
    found.add("R_per_length", slope, slope_error, "ohm/m")
    found.add("Rc", intercept / 2, intercept_error / 2, "ohm")
    share = math.hypot(intercept_error / intercept, slope_error / slope)
    found.add("L_T", intercept / (2 * slope), abs(intercept / (2 * slope)) * share, "m")
    if width:
        found.add_scaled("Rsheet", "R_per_length", width, "ohm")
        specific = found.values["Rsheet"] * found.values["L_T"] ** 2
        found.add("rho_c", specific, 2 * share * specific, "ohm*m^2")
    else:
        found.note("lacking", "Give the width W for a sheet resistance.", "Rsheet", remedy=fix("W", "Do so"))
    _check(found, miss=float(np.std(ohms - intercept - slope * length) / ohms.mean()))
    ends = np.array([min(-intercept / slope, 0), length.max()])
    label = f"2·Rc = {engineering(intercept, 'ohm', 3)}"
    if width:
        label = f"Rsheet = {engineering(found.values['Rsheet'], 'ohm')}, {label}"
    line = [
        Series(length, ohms, "measured", "points"),
        Series(ends, intercept + slope * ends, label, colour=1),
    ]
    found.panels.insert(0, Panel(Axis("L", "m"), Axis("R", "ohm"), line))
    return found


def _from_curves(found: Worksheet, request: Request) -> float:
    """Fill the table with each curve's resistance. Returns the width, or 0."""
    sweeps = _series(request)
    curves: list[Series] = []
    for sweep in sweeps:
        try:
            one = _resistance(sweep)
        except AssumptionError as reason:
            found.left_out(sweep.title, reason)
            continue
        found.table.append({"curve": sweep.index, "L": sweep.constants["L"], **one.row()})
        found.remarks += [remark.of(sweep.title) for remark in one.warned]
        label = f"L = {engineering(sweep.constants['L'], 'm', 3)}"
        curves.append(sweep.series(sweep.polarity * sweep.y, label, colour=len(curves)))
    found.panels = [Panel(Axis("V", "V"), Axis("I", "A"), curves)]
    return _one_width([sweep.constants.get("W", 0.0) for sweep in sweeps])


def _from_table(found: Worksheet, request: Request) -> float:
    """The same from a column of resistances."""
    lengths, ohms, widths = request.needed("L"), request.needed("R"), request.signal("W")
    rows = np.flatnonzero(request.near_room_temperature(request.sound & np.isfinite(lengths + ohms), found))
    found.table = [{"L": float(lengths[row]), "R": float(ohms[row]), "R_stderr": 0.0} for row in rows]
    if lengths[rows].max(initial=0) > _LONGEST_GAP:
        text = f"L is taken to reach {lengths[rows].max():g} m, but may be in µm."
        found.doubt("no-unit", text, remedy=give_unit("L"))
    return _one_width([request.fixed.get("W", 0.0)] if widths is None else widths[rows].tolist() or [0.0])


def _one_width(widths: list[float]) -> float:
    if np.ptp(widths) > _SAME_WIDTH * max(widths):
        raise AssumptionError("The devices differ in width; a transfer-length series is of one width.")
    return widths[0]


def _series(request: Request) -> list[Sweep]:
    """The curves nearest room temperature, by rising length."""
    sweeps = [sweep for sweep in request.sweeps("V", "I") if "L" in sweep.constants]
    if not sweeps:
        raise AssumptionError(
            "The method needs each device's length L, as a column, in its header or in its file's name.",
            remedy=Remedy("Take it from the names, such as", "pattern", value="gap_{L}"),
        )
    nearest = min(map(nearest_room_temperature, sweeps))
    sweeps = [sweep for sweep in sweeps if nearest_room_temperature(sweep) == nearest]
    return sorted(sweeps, key=lambda sweep: sweep.constants["L"])


def _check(found: Worksheet, miss: float) -> None:
    contact, error = found.values["Rc"], found.stderr["Rc"]
    if len({row["L"] for row in found.table}) == 2:
        found.caution("few-curves", "Two lengths cannot show whether the resistance is linear in the length.")
    if miss > _OFF_THE_LINE:
        text = (
            f"The resistances miss their line by {miss:.0%} rms, so the contacts or the sheet are not alike."
        )
        found.doubt("misses-curve", text)
    if contact < -2 * error:
        text = "Rc is negative: the true gaps are shorter than stated, or the contacts differ."
        found.doubt("negative", text, "Rc", "L_T")
    elif contact < 2 * error:
        found.caution(
            "unresolved", "Rc is not resolved: it is within two standard errors of zero.", "Rc", "L_T"
        )
    found.note(
        "definition", "Rc is half the intercept, so it also holds the probes and any error of L.", "Rc"
    )
