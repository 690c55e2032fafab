"""A spectrum as 1/f^gamma noise, Lorentzians and a white floor: as many of them as the data support."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from studio.errors import StudioError, choose_points
from studio.extraction.noise.plots import FREQUENCY, spectra_panel
from studio.extraction.noise.spectrum import CURRENTS, USUAL_FREQUENCY, Spectrum, remarks_of
from studio.extraction.noise.tables import spectra_of
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.findings import Level, note
from studio.plotting.figure import Axis, Panel, Series

MODEL = "noise_spectrum"
MOST_LORENTZIANS = 4
MOST_SPECTRA = 48
_FEWEST_BINS = 5  # For the 1/f term and the floor; each Lorentzian needs two more.
_WORTH_A_LOOK = 0.02  # The rms miss of ln S under which a significant misfit still does not matter,
_MISSED = 0.25  # and that over which the terms do not describe the spectrum.
_FLICKER = (0.5, 2.2)  # The exponents that a 1/f term may have.
_NEARLY_LORENTZIAN = 1.7  # An exponent above this is more like the tail of a trap or of drift.
_TRAP_EVIDENCE = 6  # The fall of the criterion that a Lorentzian must bring; less is weak evidence.
_FLOOR_RULES = 0.7  # The floor's share of the density at a third of the top, from which it is no alias.
_EDGE = 1.5  # The factor within which a corner lies at the edge of the band.
_ALIASED = (
    "The top of the band is flattened by noise that sampling folds into it, so it shows no white floor."
)
_ABSENT = {"A": 0.0, "gamma": 1.0, "S_white": 0.0} | {
    name: value for k in range(1, MOST_LORENTZIANS + 1) for name, value in ((f"B{k}", 0.0), (f"fc{k}", 1.0))
}


@dataclass(frozen=True)
class Components:
    """One fit of the model. `values` has only the terms that took part; `residuals` are of ln S."""

    values: dict[str, float]
    stderr: dict[str, float]
    residuals: Array
    misfit: float  # The reduced chi-square.
    bic: float

    @property
    def corners(self) -> list[float]:
        return [value for name, value in self.values.items() if name.startswith("fc")]

    def terms(self, f: Array) -> dict[str, Array]:
        """Each term and their sum, "S_I"."""
        from studio.modeling.library import load_model

        return load_model(MODEL).evaluate_plain({"f": f, **_ABSENT, **self.values})


class Decomposition:
    """Fits of one spectrum, in its logarithm. `best` has the lowest Bayesian information criterion."""

    def __init__(self, spectrum: Spectrum, lorentzians: float | None, *, floor: bool = True) -> None:
        if lorentzians is not None and lorentzians not in range(MOST_LORENTZIANS + 1):
            raise StudioError(
                f"lorentzians is a whole number from 0 to {MOST_LORENTZIANS}, not {lorentzians:g}."
            )
        self.spectrum, self._floor = spectrum, floor
        log_f, log_density, self.errors = spectrum.logarithms
        self.f, self.density = np.exp(log_f), np.exp(log_density)
        if len(self.f) < _FEWEST_BINS + 2 * (lorentzians or 0):
            raise AssumptionError(
                f"The spectrum of {spectrum.label} has {len(self.f)} usable lines at distinct frequencies,"
                f" and {_FEWEST_BINS + 2 * (lorentzians or 0):g} are needed."
            )
        self.tried = [self._fit(self._starts([[]])[0])]
        for count in range(1, MOST_LORENTZIANS + 1):
            # One more may help only with the next, so the search goes one past the best.
            fruitless = lorentzians is None and count - int(np.argmin([one.bic for one in self.tried])) > 2
            if fruitless or count - 1 == lorentzians or len(self.f) < _FEWEST_BINS + 2 * count:
                break
            self.tried.append(self._with_one_more(self.tried[-1]))
        self.tried = [self._pruned(one) for one in self.tried]
        self.best = self.tried[-1]
        if lorentzians is None:
            self.best = min(self.tried, key=lambda one: one.bic + _TRAP_EVIDENCE * len(one.corners))

    @property
    def floor_is_alias(self) -> bool:
        """Sampling folds faster noise into the band, which flattens its top octave as a floor would."""
        if "sampling_rate" not in self.spectrum.known or "S_white" not in self.best.values:
            return False
        top = min(self.f[-1], self.spectrum.known["sampling_rate"] / 6)
        return bool(self.best.values["S_white"] < _FLOOR_RULES * self.best.terms(np.array([top]))["S_I"][0])

    def _with_one_more(self, before: Components) -> Components:
        count = max(round(3 * math.log10(self.f[-1] / self.f[0])), 4)
        grid = np.geomspace(self.f[0], self.f[-1], count)
        choices = [[*before.corners, corner] for corner in grid]
        # One Lorentzian may have stood in for two.
        choices += [[*(c for c in before.corners if c != old), old / 3, 3 * old] for old in before.corners]
        return min((self._fit(start) for start in self._starts(choices)[:2]), key=lambda one: one.bic)

    def _starts(self, choices: list[list[float]]) -> list[dict[str, float]]:
        """Start values for each choice of corners, best first. With gamma set, the amplitudes are linear."""
        ranked = []
        for corners in choices:
            corners = np.clip(corners, self.f[0], self.f[-1]).tolist()
            trials = []
            for gamma in (0.7, 0.85, 1.0, 1.15, 1.4, 1.8):
                shapes = [
                    self.f**-gamma,
                    np.ones(len(self.f)),
                    *(1 / (1 + (self.f / c) ** 2) for c in corners),
                ]
                design = np.transpose(shapes) / self.density[:, None]
                sizes = design.max(axis=0)
                shares, distance = nnls(design / sizes / self.errors[:, None], 1 / self.errors, maxiter=200)
                trials.append((distance, gamma, np.maximum(shares, 0.02) / sizes))
            distance, gamma, amplitudes = min(trials, key=lambda trial: trial[0])
            start = {"A": amplitudes[0], "gamma": gamma, "S_white": amplitudes[1]}
            for k, (corner, amplitude) in enumerate(zip(corners, amplitudes[2:], strict=True), 1):
                start |= {f"B{k}": amplitude, f"fc{k}": corner}
            ranked.append((distance, start))
        return [start for _, start in sorted(ranked, key=lambda pair: pair[0])]

    def _fit(self, start: dict[str, float]) -> Components:
        from studio.fitting.api import fit

        if not self._floor:
            start = {name: value for name, value in start.items() if name != "S_white"}
        # A corner far outside the band would only mimic the floor or a slope of 2.
        band = (self.f[0] / 2, 2 * self.f[-1])
        result = fit(
            MODEL,
            {"f": self.f, "S_I": self.density},
            start=start,
            free=list(start),
            fixed={name: value for name, value in _ABSENT.items() if name not in start},
            bounds={name: band for name in start if name.startswith("fc")},
            sigma=self.errors * self.density,
            scale="log",
            keep_flagged=True,
        )
        residuals = np.log(self.density / result.fitted["S_I"])
        count, squares = len(self.f), float(np.sum((residuals / self.errors) ** 2))
        overlap = self.spectrum.scatter.overlap
        misfit = squares / max(count - len(start), 1)
        # Where the misfit exceeds the scatter, it stands for the variance.
        variance = max(squares * overlap / count, 1)
        deviance = count * math.log(variance) / overlap + squares / variance
        # A corner may settle wherever chance favours it, so it counts twice.
        corners = sum(name.startswith("fc") for name in start)
        bic = deviance + (len(start) + corners) * math.log(count)
        widening = math.sqrt(max(misfit, 1))
        order = sorted(range(1, corners + 1), key=lambda k: result.values[f"fc{k}"])
        names: dict[str, str] = {name: name for name in ("A", "gamma", "S_white") if name in start}
        names |= {f"{kind}{new}": f"{kind}{old}" for new, old in enumerate(order, 1) for kind in ("B", "fc")}
        values = {new: float(result.values[old]) for new, old in names.items()}
        stderr = {new: widening * float(result.stderr[old]) for new, old in names.items()}
        return Components(values, stderr, residuals, misfit, bic)

    def _pruned(self, whole: Components) -> Components:
        """Without the floor or the 1/f term, where the criterion is no worse for it."""
        for term in (("S_white",), ("A", "gamma")):
            rest = {name: value for name, value in whole.values.items() if name not in term}
            present = [name for name in term if name in whole.values]
            doubtful = any(not whole.values[name] > 6 * whole.stderr[name] for name in present)
            if rest and doubtful:
                whole = min(self._fit(rest), whole, key=lambda one: one.bic)
        # A faint term that is too flat for flicker noise only stands in for the floor.
        if (
            self._floor
            and whole.values.get("gamma", 1) < _FLICKER[0]
            and whole.values["A"] < 2 * whole.stderr["A"]
        ):
            rest = {name: value for name, value in whole.values.items() if name not in ("A", "gamma")}
            return self._fit({"S_white": float(self.density.min()) / 2} | rest)
        return whole

    def worksheet(self) -> Worksheet:
        best, unit = self.best, self.spectrum.unit
        found = Worksheet(window=(float(self.spectrum.lines[0][0]), float(self.spectrum.lines[0][-1])))
        for name, value in best.values.items():
            found.add(
                name, value, best.stderr[name], "" if name == "gamma" else "Hz" if "fc" in name else unit
            )
        found.add("lorentzians", len(best.corners), math.nan, "")
        for name, words in (("A", "1/f noise"), ("S_white", "white floor")):
            if name not in best.values:
                found.note("absent", f"The spectrum shows no {words}.", name)
        if self.floor_is_alias:
            found.drop("S_white")
            found.note("aliased", _ALIASED, "S_white")
        self._check(found)
        return found

    def _check(self, found: Worksheet) -> None:
        best = self.best
        rms = float(np.sqrt(np.mean(best.residuals**2)))
        if best.misfit > 2 + 6 / math.sqrt(len(self.f)) and rms > _WORTH_A_LOOK:
            say = found.doubt if rms > _MISSED else found.caution
            say(
                "misses-curve",
                f"The model misses the spectrum by {rms:.0%} rms, more than its scatter explains. Look at the"
                " plot for a filter's roll-off or a resonance, and set a window.",
            )
        gamma = best.values.get("gamma", 1)
        if not _FLICKER[0] < gamma < _FLICKER[1]:
            found.doubt(
                "not-flicker",
                f"gamma = {gamma:.2g} is far from 1, so that term is no flicker noise. It may"
                " stand in for a tilted floor, a roll-off or drift.",
            )
        elif gamma > _NEARLY_LORENTZIAN:
            found.caution(
                "corner-below-band",
                f"gamma = {gamma:.2g} is near 2: the band may start above the corner of a Lorentzian, or hold drift.",
            )
        for k, corner in enumerate(best.corners, 1):
            if not _EDGE * self.f[0] < corner < self.f[-1] / _EDGE:
                text = f"fc{k} lies at the edge of the band, so it may be drift or the amplifier's roll-off."
                found.caution("at-edge", text, f"fc{k}", f"B{k}")
            elif not best.values[f"B{k}"] > 2 * best.stderr[f"B{k}"]:
                found.caution("unresolved", f"Lorentzian {k} is not resolved from the other terms.", f"B{k}")
        if "S_white" in found.values and best.values["S_white"] < best.terms(self.f[-1:])["S_I"][0] / 2:
            text = "The spectrum is not yet flat at its top, so S_white is extrapolated."
            found.caution("extrapolated", text, "S_white")

    def panels(self) -> list[Panel]:
        f = np.geomspace(self.f[0], self.f[-1], 200)
        terms, measured = self.best.terms(f), spectra_panel([self.spectrum])
        terms["white"] = np.full(len(f), self.best.values.get("S_white", 0.0))
        floor = self.density.min() / 5
        labels = {"flicker": "1/f^gamma", "white": "white"} | {
            f"lorentzian{k}": f"Lorentzian {k}" for k in range(1, MOST_LORENTZIANS + 1)
        }
        series = [Series(f, terms["S_I"], "model", colour=1)] + [
            Series(f[terms[name] > floor], terms[name][terms[name] > floor], label, "dashed", colour)
            for colour, (name, label) in enumerate(labels.items(), 2)
            if (terms[name] > floor).any()
        ]
        residuals = Series(self.f, self.best.residuals / math.log(10), style="points")
        return [
            replace(measured, series=measured.series + series, window=(float(f[0]), float(f[-1]))),
            Panel(FREQUENCY, Axis("Residual", "decades"), [residuals]),
        ]


def _decomposed(spectrum: Spectrum, lorentzians: float | None) -> Decomposition:
    """A false floor would steepen the 1/f term, so then the top octave is left out and the floor with it."""
    first = Decomposition(spectrum, lorentzians)
    is_a_tail = first.best.values.get("gamma", 1) > _NEARLY_LORENTZIAN
    if not first.floor_is_alias or first.best.corners or is_a_tail:
        return first
    lower = spectrum.within((0, spectrum.known["sampling_rate"] / 4))
    lower = replace(lower, remarks=[*lower.remarks, note("aliased", _ALIASED, "S_white")])
    try:
        return Decomposition(lower, lorentzians or 0, floor=False)
    except AssumptionError:
        return first


def decompositions(request: Request, found: Worksheet) -> list[Decomposition]:
    """Of every spectrum that allows one. `found` gets the notes, and the reasons for the others."""
    spectra, done, reasons = spectra_of(request), [], []
    if len(spectra) > MOST_SPECTRA:
        found.caution("left-out", f"Only the first {MOST_SPECTRA} of {len(spectra)} spectra were fitted.")
    for spectrum in spectra[:MOST_SPECTRA]:
        try:
            done.append(_decomposed(spectrum.within(request.window), request.fixed.get("lorentzians")))
        except AssumptionError as reason:
            reasons.append(reason)
    if not done:
        raise reasons[0]
    for refusal in reasons:
        found.left_out("a spectrum", refusal)
    found.remarks += remarks_of([one.spectrum for one in done])
    return done


def biases_of(spectrum: Spectrum) -> dict[str, float]:
    """The first cells of a spectrum's row in a table."""
    shown = ("Vgs", "Vds", "V", "Vbe", *CURRENTS)
    return {"curve": spectrum.index} | {
        name: spectrum.known[name] for name in shown if name in spectrum.known
    }


@method(
    "noise-spectrum",
    device="spectrum",
    needs={"f": "Hz"},
    options={
        "averages": {"sign": "positive"},
        "lorentzians": {"sign": "non-negative"},
        "gain": {"unit": "V/A", "sign": "positive"},
        "f": {"unit": "Hz", "sign": "positive"},
    },
    description="1/f^gamma noise, Lorentzians and the white floor",
)
def noise_spectrum(request: Request) -> Worksheet:
    """A (at 1 Hz), gamma, S_white, and B and fc of each Lorentzian, for the first spectrum; a table has all."""
    common = Worksheet()
    each = decompositions(request, common)
    main, sheets = each[0], [one.worksheet() for one in each]
    found, scatter = sheets[0], main.spectrum.scatter
    frequency = request.fixed.get("f", USUAL_FREQUENCY)
    if main.f[0] <= frequency <= main.f[-1]:
        level = main.spectrum.level(frequency)
        found.add("S_f", math.exp(level.log), math.exp(level.log) * level.error, main.spectrum.unit)
        found.note("definition", f"S_f is the whole density at {frequency:g} Hz.")
    lowest = min(one.bic for one in main.tried)
    excess = ", ".join(f"{count}: {one.bic - lowest:.1f}" for count, one in enumerate(main.tried))
    found.note("criterion", f"BIC above its lowest, by the number of Lorentzians: {excess}.")
    if scatter.averages < 200 and not scatter.symmetric:
        stated = scatter.averages == main.spectrum.known.get("averages")
        found.note(
            "corrected",
            f"Logarithms are corrected for the bias of {scatter.averages:.3g} averages"
            f"{'' if stated else ', as the scatter shows them'}.",
        )
    if len(each) > 1:
        found.note(
            "curve-chosen",
            f"Used {main.spectrum.label}, one of {len(each)}.",
            remedy=choose_points("Choose another"),
        )
        found.table = [
            biases_of(one.spectrum) | sheet.row(*(name for name in sheet.values if name != "S_f"))
            for one, sheet in zip(each, sheets, strict=True)
        ]
        for one, sheet in zip(each[1:], sheets[1:], strict=True):
            found.remarks += [remark.of(one.spectrum.label).at_most(Level.CAUTION) for remark in sheet.warned]
    found.remarks[:0] = common.remarks
    found.panels = main.panels()
    return found
