"""Carrier number fluctuations with correlated mobility fluctuations, free of series resistance.

After Tataridou, Ghibaudo and Theodorou (2020): √S_Vg = √S_Vfb·(1 + Omega·r0), where S_Vg = S_Id/gm² and r0 is
Ids/gm of the channel alone. A resistance Rsd leaves the channel the share 1 − Ids·Rsd/Vds of the drain voltage,
so r0 = (Ids/gm)·(1 − Ids·Rsd/Vds). For the paper's device that equals
(x + eta·vt)·(1 + theta1_0·x + theta2·x²)/(1 − theta2·x²), which its equation 12 approximates.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.constants import e, k

from studio.devices.device import ROOM_TEMPERATURE
from studio.errors import StudioError, fix
from studio.extraction import shapes
from studio.extraction.estimates import FEW_POINTS
from studio.extraction.mosfet.transfer import Transfer, transfer_sweeps
from studio.extraction.noise.channel import matching_sweeps, with_own_curves
from studio.extraction.noise.gate_noise import GateNoise, gate_spectra
from studio.extraction.noise.plots import spectra_panel
from studio.extraction.noise.resistance import Resistance, resistance_from_lengths, resistance_from_theta1_0
from studio.extraction.noise.spectrum import USUAL_FREQUENCY, VOLTAGE, remarks_of
from studio.extraction.noise.statistics import Mask
from studio.extraction.noise.tables import density_of
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series

TUNNELLING_LENGTH = 1e-10  # m
_FEWEST_BIASES = 3  # Two make the line, and a third shows its scatter.
_CLEAR_GM = 0.3  # The relative error of gm up to which a spectrum is referred to the gate.
_FLICKER = (0.7, 1.3)  # The exponents of 1/f^gamma that evenly spread traps give.
_MISSES_LINE = 0.2  # The rms of ln S_Vg that is more than devices of one kind scatter by,
_BEYOND_SCATTER = 4  # if the reduced chi-square is also over this.
_POORLY_RESOLVED = 0.5  # The relative error of S_Vfb.
_SAME_EXPONENT = 0.1  # The spectra of one device differ in gamma by less, beyond their errors.
# Beyond these, a value was given in another unit.
_MOST_COX = 1e-4  # F/cm^2
_LARGEST_GATE = 0.05  # m
_LONGEST_TUNNEL = 1e-8  # m


@method(
    "noise-cnf-cmf",
    device="spectrum",
    needs={"Vgs": "V", "Ids": "A"},
    options={
        "theta1_0": "1/V",
        "Rsd": {"unit": "ohm", "sign": "non-negative"},
        "Cox": {"unit": "F/cm^2", "sign": "positive"},
        "f": {"unit": "Hz", "sign": "positive"},
        "W": {"unit": "m", "sign": "positive"},
        "L": {"unit": "m", "sign": "positive"},
        "lambda_t": {"unit": "m", "sign": "positive"},
        "averages": {"sign": "positive"},
        "gain": {"unit": "V/A", "sign": "positive"},
    },
    series="Vgs",
    source="Tataridou, Ghibaudo and Theodorou (2020)",
    description="S_Vfb, Omega and trap density, free of series resistance",
)
def noise_cnf_cmf(request: Request) -> Worksheet:
    """Omega, S_Vfb, Nt and the classic values beside them; the table has a row a gate voltage."""
    found = Worksheet()
    static, noisy = _parts(request, found)
    spectra, known = gate_spectra(noisy, request.fixed.get("L"), found)
    curves = [Transfer(sweep) for sweep in matching_sweeps(static, known)]
    if curves[0].vds is None:
        raise StudioError("The data do not give the drain voltage.", remedy=fix("Vds", "Set it"))
    curves[0].require_peak()
    known = curves[0].sweep.constants | known | request.fixed
    frequency = request.fixed.get("f", USUAL_FREQUENCY)
    resistance = _resistance(request, static, curves, found)
    noise = GateNoise(spectra, curves, frequency)
    rows = _window(request, noise, curves, found)
    ratio = noise.intrinsic_ratio(resistance.each)
    if not (ratio[rows] > 0).all():
        raise AssumptionError(
            f"Rsd = {resistance.each.mean():.4g} ohm is more than the whole device's Vds/Ids. Check Rsd or theta1_0."
        )
    line = _with_errors(noise, rows, resistance)
    classic = _classic(noise, rows)
    if len(curves[0].sweep.x) < FEW_POINTS:
        found.caution("few-points", f"gm rests on a transfer curve of only {len(curves[0].sweep.x)} points.")
    found.add("Omega", line.omega, line.omega_error, "1/V")
    found.add("S_Vfb", line.density, line.density * line.density_error, VOLTAGE)
    found.add("Omega_classic", classic.omega, classic.omega_error, "1/V")
    found.add("S_Vfb_classic", classic.density, classic.density * classic.density_error, VOLTAGE)
    found.add("Rsd", resistance.each.mean(), resistance.error or math.nan, "ohm")
    found.table = noise.table(ratio, rows)
    _add_traps(found, known, frequency, noise, ratio)
    found.remarks += remarks_of(spectra)
    found.note("definition", f"S_Vfb is at {frequency:g} Hz.")
    _check(found, noise, rows, line)
    found.remarks += noise.remarks
    found.window = float(noise.gate[rows].min()), float(noise.gate[rows].max())
    found.panels = _panels(noise, rows, ratio, line, classic)
    return found


def _parts(request: Request, found: Worksheet) -> tuple[Request, Request]:
    """Requests for the transfer curves and for the spectra. A fixed L picks a device, and relabels none."""
    current, has_spectra = request.signal("Ids"), request.signal("f") is not None
    if not has_spectra or current is None or request.signal("Vgs") is None or not np.isfinite(current).any():
        raise AssumptionError(
            "The method needs a transfer curve (Vgs, Vds, Ids) and spectra at several gate voltages"
            " (Vgs, f, S_Id). Give both, as a list or as several files. Noise at one frequency needs the column f too."
        )
    has_noise = np.isfinite(density_of(request).values)
    # Without a curve of its own, the currents that came with the spectra may make one.
    is_static = ~has_noise if np.isfinite(current[~has_noise]).any() else has_noise
    parts = []
    for rows, words in ((is_static, "transfer curves"), (has_noise, "spectra")):
        if not (rows & request.chosen).any():
            found.note(
                "condition-unused",
                f"The condition lets no row of the {words} through, so it was not applied to them.",
            )
        chosen = rows & request.chosen if (rows & request.chosen).any() else rows
        parts.append(request.restricted(chosen))
    return with_own_curves(parts[0]), parts[1]


def _resistance(request: Request, static: Request, curves: list[Transfer], found: Worksheet) -> Resistance:
    fixed = request.fixed
    if "Rsd" in fixed and "theta1_0" in fixed:
        found.note("unused-constant", "Rsd is given, so theta1_0 is not needed.")
    if "Rsd" in fixed:
        return Resistance(np.full(len(curves), fixed["Rsd"]), 0.0)
    if "theta1_0" in fixed:
        return resistance_from_theta1_0(curves, fixed["theta1_0"], found)
    if len({sweep.constants.get("L") for sweep in transfer_sweeps(static)}) < 2:
        raise AssumptionError(
            "One channel length cannot tell theta1_0 from the series resistance. Give theta1_0 or Rsd (Rsd = 0 is"
            " the classic method), or add the transfer curves of other lengths, each with its L.",
            remedy=fix("Rsd", "Give either as"),
        )
    return resistance_from_lengths(static, len(curves), found)


def _window(request: Request, noise: GateNoise, curves: list[Transfer], found: Worksheet) -> Mask:
    """The user's gate voltages, or those above threshold; either way only where gm is clear of its noise."""
    sound = noise.gm_error < _CLEAR_GM
    if not sound.all():
        lost = ", ".join(f"{gate:.4g}" for gate in noise.gate[~sound][:8])
        found.caution(
            "left-out", f"Left out the spectra at Vgs = {lost} V, where the transfer curve gives no clear gm."
        )
    if request.window:
        rows = sound & (noise.gate >= request.window[0] - 1e-6) & (noise.gate <= request.window[1] + 1e-6)
    else:
        threshold = np.median([curve.tangent_threshold for curve in curves])
        rows = sound & (curves[0].sweep.polarity * noise.gate >= threshold)
        rows = rows if rows.sum() >= _FEWEST_BIASES else sound
    if rows.sum() < _FEWEST_BIASES:
        text = (
            f"Spectra at {_FEWEST_BIASES} or more gate voltages are needed, within the window and the transfer"
            f" curve. There are {rows.sum()} such, of {len(rows)}."
        )
        raise AssumptionError(" ".join([text, *(remark.text for remark in found.warned[-1:])]))
    return np.asarray(rows)


@dataclass(frozen=True)
class _Line:
    """√S_Vg = intercept + slope·ratio. `density_error` is relative, and `misfit` the reduced chi-square."""

    intercept: float
    slope: float
    omega_error: float = math.nan
    density_error: float = math.nan
    misfit: float = math.nan

    @property
    def omega(self) -> float:
        return self.slope / self.intercept if self.intercept > 0 else math.nan

    @property
    def density(self) -> float:
        return self.intercept**2 if self.intercept > 0 else math.nan

    def with_covariance(self, covariance: Array) -> "_Line":
        towards_omega = np.array([-self.omega, 1]) / self.intercept
        return replace(
            self,
            omega_error=math.sqrt(abs(towards_omega @ covariance @ towards_omega)),
            density_error=2 * math.sqrt(covariance[0, 0]) / abs(self.intercept),
        )


def _weighted(ratio: Array, log_root: Array, level_error: Array, gm_error: Array) -> _Line:
    """The line that is best in the logarithm, where the errors of averaged spectra are even and unbiased."""
    root = np.exp(log_root)
    design = np.column_stack([np.ones(len(ratio)), ratio])
    coefficients = np.array(shapes.line(ratio, root, root))
    for _ in range(50):
        expected = np.maximum(design @ coefficients, 0.01 * root)
        # An error of gm moves a point towards the origin, and so off the line only by the intercept's share.
        errors = np.sqrt(level_error**2 + (gm_error * coefficients[0] / expected) ** 2 + 0.001**2)
        influence = np.linalg.pinv(design / (expected * errors)[:, None])
        residuals = (log_root - np.log(expected)) / errors
        coefficients += (step := influence @ residuals)
        if np.abs(design @ step / expected).max() < 1e-9:
            break
    misfit = float(residuals @ residuals) / (len(ratio) - 2)
    line = _Line(float(coefficients[0]), float(coefficients[1]), misfit=misfit)
    return line.with_covariance(max(misfit, 1) * influence @ influence.T)


def _with_errors(noise: GateNoise, rows: Mask, resistance: Resistance) -> _Line:
    """Errors from the scatter about the line or between devices, whichever is greater, and from Rsd."""

    def fitted(log_root: Array, shift: float = 0.0) -> _Line:
        ratio = noise.intrinsic_ratio(resistance.each + shift)
        return _weighted(ratio[rows], log_root[rows], noise.level_error[rows], noise.gm_error[rows])

    line = fitted(noise.log_root)
    if not line.density_error < 2 or not line.intercept > 0:
        raise AssumptionError(
            "√S_Vg against Ids/gm does not meet the axis clearly above zero, so S_Vfb is not resolved. Add spectra"
            " nearer the threshold. The noise may also be the access resistance's, or of mobility alone."
        )
    errors = np.array([line.omega_error, line.density_error])
    if others := [fitted(log_root) for log_root in noise.without_each_device()]:
        jackknife = np.nanstd([(one.omega, np.log(one.density)) for one in others], axis=0)
        errors = np.fmax(errors, jackknife * math.sqrt(len(others) - 1))
    moved = fitted(noise.log_root, -resistance.error)
    errors = np.hypot(errors, np.nan_to_num([moved.omega - line.omega, moved.density / line.density - 1]))
    return replace(line, omega_error=float(errors[0]), density_error=float(errors[1]))


def _classic(noise: GateNoise, rows: Mask) -> _Line:
    """The plain straight line against the measured Ids/gm, as it is usually drawn."""
    ratio, root = noise.intrinsic_ratio(np.zeros(1))[rows], np.exp(noise.log_root[rows])
    design = np.column_stack([np.ones(len(ratio)), ratio])
    influence = np.linalg.pinv(design)
    coefficients = influence @ root
    scatter = np.sum((root - design @ coefficients) ** 2) / (len(ratio) - 2)
    variances = np.maximum((root * noise.level_error[rows]) ** 2, scatter)
    return _Line(*map(float, coefficients)).with_covariance(influence * variances @ influence.T)


def _add_traps(
    found: Worksheet, known: dict[str, float], frequency: float, noise: GateNoise, ratio: Array
) -> None:
    """The trap density, and what one trapped charge does to the flat-band voltage and the current."""
    if lacking := [name for name in ("W", "L", "Cox") if name not in known]:
        found.caution(
            "lacking",
            f"Nt and the single-trap amplitude need {', '.join(lacking)}.",
            "Nt",
            remedy=fix(lacking[0], "Give each, as"),
        )
        return
    area, capacitance = known["W"] * known["L"], 1e4 * known["Cox"]
    length, temperature = known.get("lambda_t", TUNNELLING_LENGTH), known.get("T", ROOM_TEMPERATURE)
    per_joule_m3 = area * capacitance**2 * frequency / (e**2 * k * temperature * length)
    for suffix in ("", "_classic"):
        density, error = (
            1e-6 * e * per_joule_m3 * of[f"S_Vfb{suffix}"] for of in (found.values, found.stderr)
        )
        found.add(f"Nt{suffix}", density, error, "1/(cm^3*eV)")
    step = e / (area * capacitance)
    found.add("dVfb_trap", step, math.nan, "V")
    relative = step * (1 + found.values["Omega"] * ratio) / noise.intrinsic_ratio(np.zeros(1))
    for row, value in zip(found.table, relative, strict=True):
        row["dI_trap"] = abs(value)
    found.note(
        "definition",
        f"Nt is for a tunnelling length of {1e9 * length:.3g} nm (lambda_t) and {temperature:.5g} K.",
    )
    if known["Cox"] > _MOST_COX or max(known["W"], known["L"]) > _LARGEST_GATE or length > _LONGEST_TUNNEL:
        found.doubt(
            "implausible",
            "Nt is implausible. Check the units: bare W, L and lambda_t are in m, and Cox in F/cm^2.",
        )


def _check(found: Worksheet, noise: GateNoise, rows: Mask, line: _Line) -> None:
    gammas = noise.gamma[rows][np.isfinite(noise.gamma[rows])]
    if len(gammas) and not _FLICKER[0] < (gamma := float(np.median(gammas))) < _FLICKER[1]:
        found.doubt(
            "not-flicker",
            f"The spectra fall as 1/f^{gamma:.2g} at this frequency, not as 1/f, so they are not those of evenly"
            " spread traps and Nt has no clear meaning. Average more devices, or choose another f.",
        )
    elif (
        len(gammas)
        and (odd := rows & (np.abs(noise.gamma - gamma) > _SAME_EXPONENT + 3 * noise.gamma_error)).any()
    ):
        found.doubt(
            "not-flicker",
            f"At Vgs = {', '.join(f'{gate:.4g}' for gate in noise.gate[odd][:8])} V the spectra differ in slope"
            " from the others, so a white floor or a Lorentzian adds to their 1/f noise and biases the line."
            " Subtract the background, or choose another f or window.",
        )
    ratio = noise.intrinsic_ratio(np.full(1, found.values["Rsd"]))[rows]
    miss = float(np.std(2 * (noise.log_root[rows] - np.log(np.abs(line.intercept + line.slope * ratio)))))
    if line.misfit > _BEYOND_SCATTER and miss > _MISSES_LINE:
        found.doubt(
            "misses-curve",
            f"S_Vg misses the line by {miss:.0%} rms. Look at the plot: the model may not hold here.",
        )
    if found.values["Rsd"] < -2 * found.stderr["Rsd"]:
        found.doubt("negative", "Rsd comes out negative: theta1_0 is greater than this device's theta1.")
    if line.density_error > _POORLY_RESOLVED:
        found.doubt("unresolved", "S_Vfb and Omega are poorly resolved. Add spectra nearer the threshold.")
    if math.isnan(found.values["Omega_classic"]):
        found.caution(
            "not-given", "The classic line does not meet the axis above zero, so it gives no values."
        )


def _panels(noise: GateNoise, rows: Mask, ratio: Array, line: _Line, classic: _Line) -> list[Panel]:
    """The paper's figures 7, 6 and 3."""
    root, measured = np.exp(noise.log_root), noise.intrinsic_ratio(np.zeros(1))
    series, ratios = [], []
    for colour, (x, fit, label) in enumerate(((ratio, line, "free of Rsd"), (measured, classic, "classic"))):
        ends = np.array([0, x[rows].max()])
        series += [
            Series(x[rows], root[rows], label, "points", colour, error=(root * noise.level_error)[rows]),
            Series(x[~rows], root[~rows], "", "excluded", colour),
            Series(ends, fit.intercept + fit.slope * ends, f"Omega = {fit.omega:.3g} 1/V", colour=colour),
        ]
        ratios.append(Series(noise.gate, x, label, "points", colour))
    window = float(noise.gate[rows].min()), float(noise.gate[rows].max())
    return [
        Panel(Axis("Ids/gm", "V"), Axis("√S_Vg", "V/√Hz"), [one for one in series if len(one.x)]),
        spectra_panel(noise.referred_spectra()),
        Panel(Axis("Vgs", "V"), Axis("Ids/gm", "V"), ratios, window=window),
    ]
