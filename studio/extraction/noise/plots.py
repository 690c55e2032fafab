"""Panels of spectra, for the views and the methods."""

from collections.abc import Callable

import numpy as np
from scipy.constants import e

from studio.extraction.noise.levels import Levels, low_frequency_levels
from studio.extraction.noise.spectrum import CURRENT, RELATIVE, Spectrum
from studio.extraction.noise.tables import spectra_of
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError
from studio.plotting.figure import Axis, Panel, Series

FREQUENCY = Axis("f", "Hz", log=True)
DIRECT_CURRENT = Axis("|I|", "A", log=True)
_MOST_LINES = 2000  # More are drawn as bins.


def spectra_panel(
    spectra: list[Spectrum],
    y: Axis | None = None,
    scale: Callable[[Spectrum, Array], Array | float] | None = None,
) -> Panel:
    """Each spectrum times `scale(spectrum, f)`; masked lines are faint."""
    series, alone = [], len(spectra) == 1
    for colour, one in enumerate(spectra):
        f, density = one.lines
        if len(f) > _MOST_LINES:
            f, density = np.exp(one.logarithms[0]), np.exp(one.logarithms[1])
        label = "measured" if alone else one.label
        style = "points" if alone or len(f) < 3 else "line"
        series.append(Series(f, density * (scale(one, f) if scale else 1), label, style, colour))  # type: ignore[arg-type]
        if one.masked.any():
            stride = 1 + int(one.masked.sum()) // _MOST_LINES
            f, density = one.f[one.masked][::stride], one.density[one.masked][::stride]
            faint = density * (scale(one, f) if scale else 1)
            series.append(Series(f, faint, "left out" if alone else "", "excluded", colour))
    return Panel(FREQUENCY, y or Axis(spectra[0].name, spectra[0].unit, log=True), series)


def levels_panel(groups: list[Levels], label: str, others: list[Series]) -> Panel:
    """Noise against current, under other series, and beside the shot noise if it is a current's."""
    series = [
        Series(one.current, one.density, one.label if len(groups) > 1 else "measured", "points", colour)
        for colour, one in enumerate(groups)
    ]
    if groups[0].unit == CURRENT:
        currents = np.concatenate([one.current for one in groups])
        ends = np.array([currents.min() / 2, 2 * currents.max()])
        series.insert(0, Series(ends, 2 * e * ends, "2qI", "dashed", len(groups) + 1))
    return Panel(DIRECT_CURRENT, Axis(label, groups[0].unit, log=True), series + others)


def _whole_spectra(request: Request) -> list[Spectrum]:
    spectra = [one for one in spectra_of(request) if len(one.f) > 1]
    if not spectra:
        raise AssumptionError(f"{request.data.name} has noise at single frequencies only.")
    return spectra


def spectra_view(request: Request) -> list[Panel]:
    """S and f·S, in which 1/f noise is level and a Lorentzian peaks at its corner."""
    spectra = _whole_spectra(request)
    times_f = Axis(f"f·{spectra[0].name}", spectra[0].unit.removesuffix("/Hz").strip("1"), log=True)
    return [spectra_panel(spectra), spectra_panel(spectra, times_f, lambda _, f: f)]


def normalized_view(request: Request) -> list[Panel]:
    spectra = [one for one in _whole_spectra(request) if one.current and one.unit == CURRENT]
    if not spectra:
        raise AssumptionError("No spectrum of a current comes with its direct current.")
    axis = Axis(f"{spectra[0].name}/I²", RELATIVE, log=True)
    return [spectra_panel(spectra, axis, lambda one, _: (one.current or 1) ** -2)]


def current_view(request: Request) -> list[Panel]:
    groups, frequency = low_frequency_levels(request)
    if sum(len(one.current) for one in groups) < 2:
        raise AssumptionError("The noise is known at one current only.")
    return [levels_panel(groups, f"S at {frequency:g} Hz", [])]
