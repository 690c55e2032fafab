"""Barrier height and Richardson constant from a temperature series."""

import numpy as np
from scipy.constants import e, k

from studio.errors import fix
from studio.extraction import shapes
from studio.extraction.diode.junction import UNITS, Junction, Values
from studio.extraction.estimates import Trace, check_window, estimate
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series

_STEADY_IDEALITY = 0.1  # The share by which n may move with temperature over one barrier,
_THERMIONIC_IDEALITY = 1.3  # and the n above which another current rules.
_RICHARDSON_RANGE = (1, 500)  # A/(cm^2*K^2). It is 120 times the effective mass.
_SAME_BARRIER = 0.02  # eV. A factor of two in A* or the area moves phi_b about this much.
_VAGUE_INTERCEPT = 0.5  # The error of ln A*.


@method(
    "richardson",
    device="diode",
    needs={"V": "V", "I": "A"},
    options={"A_star": {"unit": "A/(cm^2*K^2)", "sign": "positive"}},
    series="T",
    figures={"phi_b": "phi_b"},
    rank=0,
    description="Barrier height and A* from several temperatures",
)
def richardson(request: Request) -> Worksheet:
    """phi_b (eV) and A* from the line ln(Is/T²) = ln(area·A*) − phi_b/(k_B·T).

    Each Is is from its curve's exponential region, less the drop over Rs. Assumes thermionic emission over
    one constant barrier; otherwise phi_b is only an activation energy. A given A_star, with the area, holds
    the intercept: phi_b is then the mean of each curve's, and `phi_b_slope` that of the free line.
    """
    sweeps = request.sweeps("V", "I")
    _require_temperatures(sweeps, "the data give")
    areas = {float(f"{sweep.constants['area']:.3g}") for sweep in sweeps if "area" in sweep.constants}
    if len(areas) > 1:
        raise AssumptionError(
            "The curves are of diodes with different areas; a Richardson plot is of one diode."
        )
    found, curves = Worksheet(), []
    used: list[Sweep] = []
    for sweep in sorted(
        (sweep for sweep in sweeps if "T" in sweep.constants), key=lambda sweep: sweep.constants["T"]
    ):
        try:
            junction = Junction(sweep.despiked)
            one, rows = _saturation(junction)
        except AssumptionError as reason:
            found.left_out(sweep.title, reason)
            continue
        label, part = f"{sweep.constants['T']:.4g} K", junction.sweep
        low, high = part.measured(rows)
        found.table.append(
            {"curve": sweep.index, "T": sweep.constants["T"], **one.row("n", "Is"), "from": low, "to": high}
        )
        curves.append(part.series(part.y, style="excluded", colour=len(used)))
        curves.append(part.series(part.y, label, rows, colour=len(used)))
        used.append(sweep)
    _require_temperatures(used, "an exponential region was found at")
    temperature, n, saturation, errors = (
        np.array([row[key] for row in found.table]) for key in ("T", "n", "Is", "Is_stderr")
    )
    inverse, reduced = e / (k * temperature), np.log(saturation / temperature**2)
    (intercept, slope), (intercept_error, slope_error) = shapes.line_with_errors(
        inverse, reduced, errors / saturation
    )
    if -slope < 2 * slope_error:
        raise AssumptionError("Is/T² does not clearly rise with temperature, so it shows no barrier.")
    found.add("phi_b", -slope, slope_error, "eV")
    product, given = np.exp(intercept), used[0].constants.get("A_star")
    area = next((sweep.constants["area"] for sweep in sweeps if "area" in sweep.constants), None)
    if area and given:
        intercept, intercept_error = np.log(area * given), 0.0
        slope = -_held_barrier(found, (intercept - reduced) / inverse, errors / saturation / inverse)
    elif area:
        found.add("A_star", product / area, intercept_error * product / area, "A/(cm^2*K^2)")
    else:
        found.add("area_A_star", product, intercept_error * product, "A/K^2")
        if given:
            found.caution("lacking", "The given A_star is of no use without the area.", remedy=fix("area"))
        else:
            found.note("lacking", "A_star needs the area.", "A_star", remedy=fix("area", "Set it"))
    _check(found, n, intercept_error)
    found.window = min(row["from"] for row in found.table), max(row["to"] for row in found.table)
    plot = [
        Series(1000 / temperature, reduced, "measured", "points", error=errors / saturation),
        Series(1000 / temperature, intercept + slope * inverse, "line", colour=1),
    ]
    found.panels += [
        Panel(Axis("V", "V"), Axis("|I|", "A", log=True), curves, "Lines mark the windows"),
        Panel(Axis("1000/T", "1/K"), Axis("ln(Is/T²), Is in A and T in K"), plot),
    ]
    return found


def _held_barrier(found: Worksheet, barriers: Array, errors: Array) -> float:
    """Put the mean of each curve's barrier, with the given A*, in place of the free line's."""
    free, free_error = found.values["phi_b"], found.stderr["phi_b"]
    mean, error = float(barriers.mean()), float(np.hypot(barriers.std(ddof=1), errors.mean()))
    found.add("phi_b", mean, error, "eV")
    found.add("phi_b_slope", free, free_error, "eV")
    if abs(free - mean) > max(_SAME_BARRIER, 3 * np.hypot(error, free_error)):
        text = f"With the given A_star, phi_b is {mean:.3f} eV, but the slope alone gives {free:.3f} eV."
        found.caution("richardson-differs", f"{text} A_star or the area does not suit these data.", "phi_b")
    return mean


def _require_temperatures(sweeps: list[Sweep], which: str) -> None:
    count = len({sweep.temperature_rank for sweep in sweeps if "T" in sweep.constants})
    if count < 2:
        raise AssumptionError(
            f"A Richardson plot needs curves at two or more temperatures, and {which} {count}."
        )


def _saturation(junction: Junction) -> tuple[Worksheet, slice]:
    """n and Is of the exponential region without the drop over Rs; where Rs hides that region, Cheung's."""
    try:
        rows = junction.sweep.chosen(junction.exponential_rows)
    except AssumptionError:
        rows = junction.sweep.chosen(junction.resistive_rows)
        found = estimate(junction.cheung, junction.smooth, rows, UNITS)
        check_window(found, junction.cheung, junction.smooth, rows, {})
        return found, rows

    def estimator(trace: Trace) -> Values:
        return junction.without_resistance(trace, rows)

    return estimate(estimator, junction.smooth, slice(None), UNITS), rows


def _check(found: Worksheet, n: Array, intercept_error: float) -> None:
    if len(n) == 2:
        found.caution("few-curves", "Two temperatures cannot show whether the plot is straight.")
    low, high = _RICHARDSON_RANGE
    if np.ptp(n) > _STEADY_IDEALITY * n.min() or n.min() > _THERMIONIC_IDEALITY:
        found.doubt(
            "not-thermionic",
            f"n runs from {n.min():.3g} to {n.max():.3g}, which is not thermionic emission over one barrier;"
            " phi_b is only an apparent activation energy.",
        )
    elif "A_star" in found.values and not low < found.values["A_star"] < high:
        found.caution(
            "not-thermionic",
            "A_star is far from that of thermionic emission (about 4 to 260). For a pn junction phi_b is"
            " an activation energy near the band gap, and A_star has no meaning.",
        )
    if intercept_error > _VAGUE_INTERCEPT:
        text = f"The intercept, and so A_star, is known only to a factor of {np.exp(intercept_error):.2g}."
        found.caution("unresolved", text, "A_star")
