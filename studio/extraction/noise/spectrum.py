"""One noise spectrum as the methods see it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from studio.errors import fix
from studio.extraction.noise import statistics
from studio.extraction.noise.statistics import FEWEST_LINES, Mask, Scatter
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError
from studio.findings import Remark, note
from studio.units import engineering

CURRENT, VOLTAGE, CONDUCTANCE, RELATIVE = "A^2/Hz", "V^2/Hz", "S^2/Hz", "1/Hz"
CURRENTS = ("Ids", "I", "Ic")  # The direct currents that noise may belong to.
USUAL_FREQUENCY = 10.0  # Hz
SAME_BIAS = 2e-3  # V. A measured bias wavers by less.
SAME_SHARE = 0.01  # Two statements of one size, bias or frequency differ by less.
_LISTED_SPIKES = 8
_EXTRAPOLATED = 1.7  # The factor in frequency by which a level may lie outside a whole spectrum,
_SAME_FREQUENCY = 0.03  # and the share by which it may lie outside a few lines.
_HALF_WIDTHS = (2.31, 1.6, 1.1, 0.7, 0.4)  # In ln f, of the bands that a level is read from.
_NO_BEND = 2.5  # Standard errors.


class Level(NamedTuple):
    """ln S at one frequency and gamma of the 1/f^gamma there, with standard errors; NaN where unknown."""

    log: float
    error: float
    gamma: float
    gamma_error: float = math.nan


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A one-sided power density in `unit` against a rising frequency. `masked` lines are not to be used.

    `name` is such as "S_Id". `known` has the biases as measured, T, W, L and the stated `averages`.
    `row` is its first row in the data. `trusted` averages are the user's, and are not checked.
    One with a `sampling_rate` in `known` is from a trace, so all noise above its top is folded into it.
    """

    f: Array
    density: Array
    masked: Mask
    name: str
    unit: str
    known: dict[str, float]
    index: int
    row: int
    label: str
    remarks: list[Remark] = field(default_factory=list)
    trusted: bool = False
    symmetric: bool = False

    @property
    def current(self) -> float | None:
        """The size of the direct current, A."""
        return next((abs(self.known[name]) for name in CURRENTS if self.known.get(name)), None)

    @property
    def lines(self) -> tuple[Array, Array]:
        return self.f[~self.masked], self.density[~self.masked]

    @cached_property
    def scatter(self) -> Scatter:
        """The stated averages, unless the lines contradict them: smoothing and overlap change what counts."""
        shown, stated = Scatter.of(*self.lines), self.known.get("averages")
        few = len(self.lines[0]) < FEWEST_LINES
        if stated and (self.trusted or few or 0.5 < shown.averages / stated < 2):
            return replace(shown, averages=stated)
        return replace(shown, symmetric=self.symmetric)

    @cached_property
    def logarithms(self) -> tuple[Array, Array, Array]:
        """ln f, ln S free of the bias of few averages, and its standard error."""
        return statistics.binned_logarithms(*self.lines, self.scatter)

    def within(self, window: tuple[float, float] | None) -> "Spectrum":
        low, high = window or (0, math.inf)
        return replace(self, masked=self.masked | (self.f < low) | (self.f > high))

    def without_spikes(self) -> "Spectrum":
        f, density = self.lines
        found = statistics.spikes(f, density)
        if not found.any():
            return self
        runs = np.split(np.flatnonzero(found), np.flatnonzero(np.diff(np.flatnonzero(found)) > 1) + 1)
        tops = np.isin(np.arange(len(f)), [run[density[run].argmax()] for run in runs])
        mains = statistics.mains_frequency(f, tops)
        listed = ", ".join(f"{at:.4g}" for at in f[tops][:_LISTED_SPIKES])
        if len(runs) > _LISTED_SPIKES:
            listed += f" and {len(runs) - _LISTED_SPIKES} more"
        text = f"Masked spikes at {listed} Hz{f', from mains of {mains:g} Hz' if mains else ''}."
        return replace(
            self,
            masked=self.masked | np.isin(self.f, f[found]),
            remarks=[*self.remarks, note("spikes", text)],
        )

    def level(self, frequency: float) -> Level:
        """From the straight line through the widest band, up to a decade each way, that shows no bend."""
        log_f, y, errors = self.logarithms
        x = log_f - math.log(frequency)
        reach = math.log(_EXTRAPOLATED) if len(x) >= FEWEST_LINES else _SAME_FREQUENCY
        if not len(x) or x[0] > reach or x[-1] < -reach:
            ends = np.exp([*log_f[:1], *log_f[-1:]])
            span = " to ".join(dict.fromkeys(engineering(end, "Hz") for end in ends))
            raise AssumptionError(
                f"The spectrum of {self.label} has {f'lines at {span}' if span else 'no usable line'}, and none"
                f" near {engineering(frequency, 'Hz')}.",
                remedy=fix("f", "Choose another frequency"),
            )
        if len(x) < FEWEST_LINES:
            slope = np.interp(0, x, np.gradient(y, x)) if len(x) > 1 else math.nan
            error = np.interp(0, x, errors) if "averages" in self.known else math.nan
            return Level(float(np.interp(0, x, y)), float(error), -float(slope))
        nearest = np.sort(np.abs(x))[4]
        for half_width in _HALF_WIDTHS:
            band = np.abs(x) <= max(half_width, nearest)
            bent, bent_errors = _polynomial(x[band], y[band], errors[band], 2)
            if abs(bent[2]) < _NO_BEND * bent_errors[2]:
                bent, bent_errors = _polynomial(x[band], y[band], errors[band], 1)
                break
        return Level(float(bent[0]), float(bent_errors[0]), -float(bent[1]), float(bent_errors[1]))


def _polynomial(x: Array, y: Array, errors: Array, degree: int) -> tuple[Array, Array]:
    """Coefficients from the constant upward, and their standard errors."""
    influence = np.linalg.pinv(np.vander(x, degree + 1, increasing=True) / errors[:, None])
    return influence @ (y / errors), np.linalg.norm(influence, axis=1)


def remarks_of(spectra: list[Spectrum]) -> list[Remark]:
    """The spectra's remarks, each once. Of many about spikes, the first stands for all."""
    remarks = list(dict.fromkeys(remark for one in spectra for remark in one.remarks))
    spiked = [remark for remark in remarks if remark.code == "spikes"]
    if len(spiked) > 2:
        remarks = [remark for remark in remarks if remark not in spiked]
        remarks.append(note("spikes", f"{spiked[0].text} Other spectra had other spikes masked."))
    return remarks
