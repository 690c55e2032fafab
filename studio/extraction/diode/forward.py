"""Classical extractions of n, Rs, Is and the barrier height from one forward curve."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import wrightomega

from studio.extraction import shapes
from studio.extraction.diode.junction import HIGHEST_IDEALITY, Junction, Values, diode_sweep, settled
from studio.extraction.finding import Estimator, Finding, Trace, check_window, estimate
from studio.extraction.request import Request
from studio.extraction.result import AssumptionError
from studio.extraction.sweep import ROOM_TEMPERATURE, Array
from studio.plotting.figure import Axis, Panel, Series

UNITS = {"n": "", "Rs": "ohm", "Rs_H": "ohm", "Is": "A", "phi_b": "eV"}
SILICON_RICHARDSON = 112.0  # A/(cm^2*K^2), n-type


class _Diode(Junction):
    """The steps that the methods share."""

    def __init__(self, request: Request) -> None:
        sweep, self.notes = diode_sweep(request)
        super().__init__(sweep)

    def barrier(self, values: Values) -> Values:
        """`values`, with phi_b from Is = area·A*·T²·exp(−phi_b/kT) where the area is known."""
        known = self.whole.constants
        if "area" not in known:
            return values
        limit = (
            known["area"] * known.get("A_star", SILICON_RICHARDSON) * known.get("T", ROOM_TEMPERATURE) ** 2
        )
        return {**values, "phi_b": self.vt * np.log(limit / values["Is"])}

    def run(self, method: Estimator, rows: slice, *, trimmed: bool = True) -> Finding:
        def estimator(trace: Trace) -> Values:
            return self.barrier(method(trace))

        found = estimate(estimator, self.smooth, rows, UNITS)
        n, resistance = found.values["n"], found.values.get("Rs", 0.0)
        if trimmed:
            check_window(found, estimator, self.smooth, rows, {"n": 0.03 * n, "Rs": 0.1 * abs(resistance)})
        if not (0 < n <= HIGHEST_IDEALITY and found.stderr["n"] < n / 3):
            raise AssumptionError(
                f"n comes out as {n:.3g} ± {found.stderr['n']:.2g}: this is no diode's exponential."
            )
        if "Rs" in found.values:
            self._remove_smoothing_bias(found, estimator, rows)
        found.notes += self.notes
        found.warnings += self._doubts(found)
        found.window = self.sweep.measured(rows)
        voltage = self.model_voltage(found.values)
        shown = np.abs(voltage - self.trace.x) < 0.3 * self.trace.x[-1]
        model = Series(self.sweep.polarity * voltage[shown], self.trace.y[shown], "from the values", colour=1)
        found.panels.append(self.sweep.current_panel([model], rows, log=True, whole=self.whole))
        return found

    def _remove_smoothing_bias(self, found: Finding, estimator: Estimator, rows: slice) -> None:
        """Smoothing rounds the knee, which lowers Rs. The diode that was found, smoothed alike, shows how much."""
        values = found.values
        if not values["Rs"] > 0:
            return
        n_vt, drop = values["n"] * self.vt, values["Is"] * values["Rs"]
        ideal = (
            n_vt / values["Rs"] * wrightomega(math.log(drop / n_vt) + (self.trace.x + drop) / n_vt)
            - values["Is"]
        )
        y, slope, bend = self.smooth.applied_to(ideal)
        try:
            again = estimator(self.trace._replace(y=y, slope=slope, bend=bend).cut(rows))
        except AssumptionError:
            return
        truth = values | {"Rs_H": values["Rs"]}
        for name, error in found.stderr.items():
            # A real diode leaves its model above the window, so the correction is only partly known.
            if abs(bias := again[name] - truth[name]) < 3 * error:
                values[name] -= bias
                found.stderr[name] = math.hypot(error, bias / 2)

    def _doubts(self, found: Finding) -> list[str]:
        doubts = self.whole.assumed_temperature + self.sweep.jumps
        n, known = found.values["n"], self.whole.constants
        if n + 2 * found.stderr["n"] < 0.97:
            doubts.append(f"n = {n:.3g} is below 1. Check the temperature, and the current for an offset.")
        if n > 2.2:
            doubts.append(
                f"n = {n:.3g} is above 2, which one junction's diffusion or recombination cannot give."
            )
        if "Rs" in found.values and found.values["Rs"] < 2 * found.stderr["Rs"]:
            doubts.append("Rs is not resolved: it is not two standard errors above zero.")
        if "area" in known and "A_star" not in known:
            doubts.append(
                f"phi_b assumes a Schottky contact with A_star = {SILICON_RICHARDSON:g} A/(cm^2*K^2), as on"
                " n-type silicon. Set it with --fix A_star=..."
            )
        return doubts

    def compare_with_cheung(self, found: Finding, rows: slice) -> None:
        """A method that rests on one point shows no misfit, so it is held against a line through all."""

        def estimator(trace: Trace) -> Values:
            return self.barrier(self.cheung(trace))

        try:
            line = estimate(estimator, self.smooth, rows, UNITS)
        except AssumptionError:
            return
        noise = dict(line.stderr)
        check_window(line, estimator, self.smooth, rows, {})
        gaps = {name: abs(line.values[name] - value) for name, value in found.values.items()}
        apart = [name for name in gaps if gaps[name] > 3 * math.hypot(found.stderr[name], noise[name])]
        if "Rs" in apart and gaps["Rs"] > 0.15 * found.values["Rs"]:
            found.warnings.append(
                f"Rs rests on one point. Over the window Cheung's line gives {line.values['Rs']:.3g} ohm,"
                " so n or Rs is not constant."
            )
        found.widen({name: line.values[name] for name in apart})
        for name in gaps:
            if line.stderr[name] > noise[name] and math.isfinite(found.stderr[name]):
                found.stderr[name] = max(found.stderr[name], line.stderr[name])


def _line_panel(
    x: Axis, y: Axis, points: tuple[Array, Array], rows: slice, line: tuple[float, float]
) -> Panel:
    """Points that should lie on a line; those just past the window are faint."""
    xs, ys = points
    after = slice(rows.stop, rows.stop + max((rows.stop - rows.start) // 8, 2))
    ends = np.array([0, xs[rows].max()])
    series = [
        Series(xs[rows], ys[rows], "regularized", "points"),
        Series(xs[after], ys[after], "outside the window", "excluded"),
        Series(ends, line[0] + line[1] * ends, "line", colour=1),
    ]
    return Panel(x, y, series, window=(float(xs[rows].min()), float(xs[rows].max())))


def ideality_panel(junction: Junction, rows: slice, n: float) -> Panel:
    local, sweep = junction.ideality, junction.sweep
    series = [
        sweep.series(local, "regularized", band=junction.ideality_band),
        sweep.series(np.full(len(local), n), f"n = {n:.4g}", rows, colour=1, style="dashed"),
    ]
    return sweep.panel(Axis("Local ideality", limits=(0.7 * n, 2.5 * n)), series, rows)


def ln_iv(request: Request) -> Finding:
    """ln I = ln Is + V/(n·vt), where the local ideality is lowest and level. Neglects I·Rs."""
    diode = _Diode(request)
    rows = diode.sweep.chosen(diode.exponential_rows, fewest=2)
    found = diode.run(diode.ln_iv, rows)
    try:
        corrected = diode.barrier(diode.without_resistance(diode.trace, rows))
    except AssumptionError:
        corrected = found.values
    found.widen(corrected)
    if found.values["n"] > 1.03 * corrected["n"]:
        found.warnings.append(
            f"Series resistance raises n in this window; without it n is {corrected['n']:.3g}."
        )
    found.panels.append(ideality_panel(diode, rows, found.values["n"]))
    return found


def cheung(request: Request) -> Finding:
    """S. K. Cheung and N. W. Cheung (1986). `Rs_H` is the second estimate of Rs, from H(I)."""
    diode = _Diode(request)
    rows = diode.sweep.chosen(diode.resistive_rows)
    found = diode.run(diode.cheung, rows)
    values, trace = found.values, diode.trace
    n_vt, current = values["n"] * diode.vt, trace.y + values["Is"]
    h = trace.x - n_vt * np.log(current / values["Is"]) + values["n"] * values.get("phi_b", 0.0)
    h_line = values["n"] * values.get("phi_b", 0.0), values["Rs_H"]
    along = Axis("|I|", "A")
    found.panels += [
        _line_panel(
            along, Axis("dV/d ln I", "V"), (current, current / trace.slope), rows, (n_vt, values["Rs"])
        ),
        _line_panel(
            along, Axis("H" if "phi_b" in values else "H − n·phi_b", "V"), (trace.y, h), rows, h_line
        ),
    ]
    return found


def werner(request: Request) -> Finding:
    """J. H. Werner (1988), plot A: G/I = (1 − G·Rs)/(n·vt)."""
    diode = _Diode(request)

    def method(trace: Trace) -> Values:
        # G is on both axes, so a point's distance from the line is its relative error over n·vt.
        errors = diode.expected_slope(trace)[1]
        weights = diode.voltage_error(trace) ** -2

        def step(saturation: float) -> Values:
            current = trace.y + saturation
            intercept, slope = shapes.line(trace.slope, trace.slope / current, errors)
            n_vt, resistance = 1 / intercept, -slope / intercept
            logarithms = np.log(current) - (trace.x - resistance * trace.y) / n_vt
            return {
                "n": n_vt / diode.vt,
                "Rs": resistance,
                "Is": np.exp(weights @ logarithms / weights.sum()),
            }

        return settled(step)

    rows = diode.sweep.chosen(diode.resistive_rows)
    found = diode.run(method, rows)
    values, trace = found.values, diode.trace
    top = 1 / (values["n"] * diode.vt)
    points = trace.slope, trace.slope / (trace.y + values["Is"])
    found.panels.append(
        _line_panel(Axis("G", "S"), Axis("G/I", "1/V"), points, rows, (top, -top * values["Rs"]))
    )
    return found


def power_exponent(request: Request) -> Finding:
    """V. Mikhelashvili and others (1999). At the peak of α = d ln I / d ln V:

    Rs = V/(I·α²), n = V·(α − 1)/(vt·α²) and Is = I·exp(−α − 1).
    """
    diode = _Diode(request)

    def method(trace: Trace) -> Values:
        def step(saturation: float) -> Values:
            top = shapes.peak(trace.x, trace.x * trace.slope / (trace.y + saturation))
            if top is None:
                raise AssumptionError(
                    "d ln I / d ln V has no peak inside the window, where one diode and resistor hold."
                    " The sweep must pass from the exponential into the resistive region."
                )
            voltage, alpha = top
            current = shapes.between(trace, voltage)[0] + saturation
            resistance, n_vt = voltage / (current * alpha**2), voltage * (alpha - 1) / alpha**2
            saturation = current * np.exp(-alpha - 1 - saturation * resistance / n_vt)
            return {"n": n_vt / diode.vt, "Rs": resistance, "Is": saturation}

        return settled(step)

    rows = diode.sweep.chosen(diode.resistive_rows)
    found = diode.run(method, rows, trimmed=False)
    diode.compare_with_cheung(found, rows)
    alpha = diode.trace.x * diode.trace.slope / (diode.trace.y + found.values["Is"])
    found.panels.append(_extremum_panel(diode, "α = d ln I / d ln V", "", alpha, rows, 1))
    return found


def norde(request: Request) -> Finding:
    """H. Norde (1979), for any n. F = V/γ − vt·ln I is least where G/I = 1/(γ·vt); there Rs = (γ − n)·vt/I.

    F cannot give n, which is the user's or else Cheung's. γ is the user's, or the first integer
    above n + 1/2, lowered as far as 1.25·n to bring the minimum into the window.
    """
    diode = _Diode(request)
    rows = diode.sweep.chosen(diode.resistive_rows)

    def ideality(trace: Trace) -> float:
        return request.fixed.get("n") or diode.cheung(trace)["n"]

    n = ideality(diode.trace.cut(rows))
    reach = float((diode.trace.y / diode.trace.slope)[rows][-1] / diode.vt)
    gamma = request.fixed.get("gamma", min(math.floor(n + 1.5), round(max(0.85 * reach, 1.25 * n), 2)))
    if gamma <= n:
        raise AssumptionError(f"Norde's function has a minimum only if gamma is above n = {n:.3g}.")

    def method(trace: Trace) -> Values:
        n = ideality(trace)

        def step(saturation: float) -> Values:
            total = trace.y + saturation
            # dV/d ln I is linear in I, so the minimum is interpolated exactly even on a coarse sweep.
            excess = total / trace.slope - gamma * diode.vt
            rising = np.flatnonzero((excess[:-1] < 0) & (excess[1:] >= 0))
            if not len(rising):
                raise AssumptionError(
                    f"Norde's function with gamma = {gamma:g} has no minimum inside the window, where one"
                    " diode and resistor hold. Sweep to a higher current, or fix a gamma nearer to n."
                )
            pair = slice(rising[-1], rising[-1] + 2)
            current = np.interp(0, excess[pair], total[pair])
            voltage = shapes.crossing(trace, current - saturation) or math.nan
            resistance = (gamma - n) * diode.vt / current
            junction = voltage - (current - saturation) * resistance
            return {"n": n, "Rs": resistance, "Is": current * np.exp(-junction / (n * diode.vt))}

        return settled(step)

    found = diode.run(method, rows, trimmed=False)
    if "n" in request.fixed:
        found.stderr["n"] = math.nan
    diode.compare_with_cheung(found, rows)
    found.notes.append(f"gamma = {gamma:g}; n is {'as given' if 'n' in request.fixed else 'from dV/d ln I'}.")
    saturation, offset = found.values["Is"], found.values.get("phi_b", 0.0)
    function = diode.trace.x / gamma - diode.vt * np.log1p(diode.trace.y / saturation) + offset
    found.panels.append(_extremum_panel(diode, "F" if offset else "F − phi_b", "V", function, rows, -1))
    return found


def _extremum_panel(diode: _Diode, label: str, unit: str, values: Array, rows: slice, sign: int) -> Panel:
    top = rows.start + int(np.argmax(sign * values[rows]))
    curve = diode.sweep.series(values, "regularized")
    mark = diode.sweep.series(values, "peak" if sign > 0 else "minimum", [top], style="points")
    return diode.sweep.panel(Axis(label, unit), [curve, replace(mark, colour=1)], rows)
