"""Series resistance from transistors that differ only in length."""

from collections import Counter

import numpy as np

from studio.errors import Remedy, fix
from studio.extraction import shapes
from studio.extraction.estimates import BEYOND_CHANCE
from studio.extraction.mosfet.transfer import Preference, Transfer, linear_first, transfer_sweeps
from studio.extraction.mosfet.y_function import YFunction
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Sweep
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series

# Shares of each device's window to cut from its lower and upper end.
_TRIMS = ((0.125, 0), (0.25, 0), (0.4, 0), (0, 0.25), (0, 0.4), (0.2, 0.2))
_LEAST_GAIN_RATIO = 1.5  # Of the greatest beta to the least. Over less, the line has no lever.
_RESISTANCE_MATTERS = 0.05  # The share of Rsd that an engineer would notice.


@method(
    "series-resistance",
    device="mosfet",
    needs={"Vgs": "V", "Ids": "A"},
    series="L",
    source="Tataridou, Ghibaudo and Theodorou (2020)",
    description="Rsd, theta1_0 and mobility from a length series",
)
def series_resistance(request: Request) -> Worksheet:
    """theta1 = theta1_0 + beta·Rsd over the Y functions of devices that share theta1_0 and Rsd."""
    found, functions = Worksheet(), []
    for sweep in _devices(request, found):
        try:
            function = YFunction(Transfer(sweep.despiked))
            one = function.worksheet()
        except AssumptionError as reason:
            found.left_out(sweep.title, reason)
            continue
        low, high = function.sweep.measured(function.rows)
        length = {"L": sweep.constants["L"]} if "L" in sweep.constants else {}
        found.table.append({"curve": sweep.index, **length, **one.row(*one.values), "from": low, "to": high})
        functions.append(function)
    beta, theta1, errors = (
        np.array([row[key] for row in found.table]) for key in ("beta", "theta1", "theta1_stderr")
    )
    lengths = {row.get("L", row["curve"]) for row in found.table}
    if len(lengths) < 2 or beta.max() < _LEAST_GAIN_RATIO * beta.min():
        text = "Rsd needs the Y function of two or more lengths whose beta differs by half or more."
        text += f" It was found for {len(lengths)}" + (", of nearly equal beta." if len(lengths) > 1 else ".")
        raise AssumptionError(" ".join([text, *(remark.text for remark in found.warned[:1])]))
    # With three or more devices the scatter about the line holds their own errors too.
    line, line_errors = shapes.line_with_errors(beta, theta1, errors * (len(beta) < 4))
    found.add("Rsd", line[1], line_errors[1], "ohm")
    found.add("theta1_0", line[0], line_errors[0], "1/V")
    if width := functions[0].sweep.constants.get("W"):
        found.add("Rsd_W", 1e6 * width * line[1], 1e6 * width * line_errors[1], "ohm*um")
    _check(found, functions)
    _mobility(found, functions)
    found.window = min(row["from"] for row in found.table), max(row["to"] for row in found.table)
    ends = np.array([0, beta.max()])
    plot = [
        Series(beta, theta1, "devices", "points", error=errors),
        Series(ends, line[0] + line[1] * ends, "line", colour=1),
    ]
    found.panels = [_windows_panel(functions), Panel(Axis("beta", "A/V^2"), Axis("theta1", "1/V"), plot)]
    return found


def _mobility(found: Worksheet, functions: list[YFunction]) -> None:
    """Each device's own mu0, and one for the series from 1/beta = (L - delta_L)/(mu0·Cox·W)."""
    known = [function.sweep.constants for function in functions]
    if lacking := [name for name in ("W", "L", "Cox") if not all(name in each for each in known)]:
        remedy = fix(lacking[0], "Give what all devices share, as")
        if "L" in lacking:
            remedy = Remedy("Take the sizes from the files' names", "pattern", value="w{W}_l{L}_")
        found.note("lacking", f"mu0 needs {', '.join(lacking)}.", "mu0", remedy=remedy)
        return
    capacitance = known[0]["W"] * known[0]["Cox"]
    for row in found.table:
        row |= {f"mu0{end}": row[f"beta{end}"] * row["L"] / capacitance for end in ("", "_stderr")}
    length, beta, error = (
        np.array([row[key] for row in found.table]) for key in ("L", "beta", "beta_stderr")
    )
    line, errors = shapes.line_with_errors(length, 1 / beta, error / beta**2)
    if not line[1] > 0:
        found.caution(
            "not-given", "beta does not fall with length, so there is no mu0. Check each device's L."
        )
        return
    mobility = 1 / (line[1] * capacitance)
    found.add("mu0", mobility, mobility * errors[1] / line[1], "cm^2/(V*s)")
    found.add("delta_L", -line[0] / line[1], errors[0] / line[1], "m")


def _devices(request: Request, found: Worksheet) -> list[Sweep]:
    """The linear-region curve of each device, all of one type, width, temperature and body bias."""
    sweeps = transfer_sweeps(request)
    if len({sweep.polarity for sweep in sweeps}) > 1:
        raise AssumptionError("The data mix n-type and p-type devices; a length series is of one type.")
    conditions = min(linear_first(sweep)[:2] for sweep in sweeps)
    sweeps = [sweep for sweep in sweeps if linear_first(sweep)[:2] == conditions]
    widths = Counter(sweep.constants.get("W") for sweep in sweeps)
    if len(widths) > 1:
        width = widths.most_common(1)[0][0]
        sweeps = [sweep for sweep in sweeps if sweep.constants.get("W") == width]
        found.caution(
            "left-out", "The devices differ in width, and so in Rsd; only the commonest width was used."
        )
    lowest: dict[float | None, Preference] = {}
    for sweep in sorted(sweeps, key=linear_first):
        lowest.setdefault(sweep.constants.get("L"), linear_first(sweep))
    chosen = [sweep for sweep in sweeps if linear_first(sweep) == lowest[sweep.constants.get("L")]]
    found.note(
        "curves-used", "Used each device's curve at the lowest |Vds| and body bias, nearest room temperature."
    )
    return sorted(chosen, key=lambda sweep: sweep.constants.get("L", 0.0))


def _check(found: Worksheet, functions: list[YFunction]) -> None:
    resistance, error = found.values["Rsd"], found.stderr["Rsd"]
    reached = [resistance]
    for other, own_error in filter(None, (_trimmed(functions, *trim) for trim in _TRIMS)):
        chance = BEYOND_CHANCE * max(error, own_error)  # A shorter window is noisier.
        if abs(other - resistance) > max(chance, _RESISTANCE_MATTERS * abs(resistance)):
            reached.append(other)
    if len(reached) > 1:
        found.doubt(
            "window-dependent",
            f"Rsd moves from {min(reached):.3g} to {max(reached):.3g} ohm with the window, far beyond its"
            f" standard error of {error:.2g} ohm. Take that range as its uncertainty.",
        )
    if resistance < -2 * error:
        found.doubt(
            "negative", "Rsd is negative, so theta1_0 is not the same for all lengths, as the method assumes."
        )
    elif resistance < 2 * error:
        found.caution("unresolved", "Rsd is not resolved: it is within two standard errors of zero.")
    if len(functions) == 2:
        found.caution("few-curves", "Two devices cannot show whether theta1 is linear in beta.")


def _trimmed(functions: list[YFunction], lower: float, upper: float) -> tuple[float, float] | None:
    """Rsd and its error with every device's window trimmed; None if any then has no solution."""
    points = []
    for function in functions:
        count = function.rows.stop - function.rows.start
        rows = slice(function.rows.start + round(lower * count), function.rows.stop - round(upper * count))
        try:
            values = function.solve(function.curve.trace.cut(rows))
        except AssumptionError:
            return None
        points.append((values["beta"], values["theta1"], function.least_errors(values, rows)["theta1"]))
    line, errors = shapes.line_with_errors(*np.transpose(points))
    return float(line[1]), float(errors[1])


def _windows_panel(functions: list[YFunction]) -> Panel:
    series = []
    for colour, function in enumerate(functions):
        sweep = function.sweep
        label = (
            f"L = {1e6 * sweep.constants['L']:.3g} µm" if "L" in sweep.constants else f"curve {sweep.index}"
        )
        share = sweep.y / sweep.y.max()
        series += [
            sweep.series(share, style="excluded", colour=colour),
            sweep.series(share, label, function.rows, colour=colour),
        ]
    return Panel(Axis("Vgs", "V"), Axis("Ids / its maximum"), series, "Lines mark the windows")
