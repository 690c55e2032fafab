"""One noise level for each direct current: read from spectra, or from a table that has only the levels."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from studio.data.table import rows_by_curve
from studio.errors import Remedy, StudioError, choose_points
from studio.extraction.noise.spectrum import CURRENT, CURRENTS, USUAL_FREQUENCY, VOLTAGE, Spectrum, remarks_of
from studio.extraction.noise.tables import density_of, spectra_of
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError
from studio.findings import Remark, doubt

NO_CURRENT = "The direct current of the noise is not known."
GIVE_CURRENT = Remedy("Name its column, or give a file's", "metadata", "I")
_ALIKE = 1.05  # Temperatures or sizes within this ratio change a level by less than its usual error.


@dataclass(frozen=True)
class Levels:
    """One device's `density` against the size of its current. `error` is relative; NaN if unknown."""

    current: Array
    density: Array
    error: Array
    unit: str
    index: int
    label: str
    remarks: list[Remark]


def holds_spectra(request: Request) -> bool:
    return request.signal("f") is not None or (
        request.signal("t") is not None
        and not any(column.quantity == "spectrum" for column in request.data.columns.values())
    )


def low_frequency_levels(request: Request) -> tuple[list[Levels], float]:
    """The noise at the fixed f, or at 10 Hz, and that frequency. Spectra are taken to be of one device."""
    frequency = request.fixed.get("f", USUAL_FREQUENCY)
    if not holds_spectra(request):
        return tabulated_levels(request, rf"(?i)(?<![\d.]){frequency:g}[ _]?Hz"), frequency
    spectra = [one for one in spectra_of(request) if one.current]
    if not spectra:
        raise AssumptionError(NO_CURRENT, remedy=GIVE_CURRENT)
    levels = np.array([one.level(frequency) for one in spectra])
    currents, first = np.array([one.current for one in spectra]), spectra[0]
    remarks = [*remarks_of(spectra), *_if_unlike(spectra)]
    found = Levels(currents, np.exp(levels[:, 0]), levels[:, 1], first.unit, first.index, "", remarks)
    return [found], frequency


def _if_unlike(spectra: list[Spectrum]) -> Iterator[Remark]:
    for name in ("T", "W", "L"):
        values = [one.known[name] for one in spectra if name in one.known]
        if values and max(values) > _ALIKE * min(values):
            text = f"The spectra differ in {name}, which changes the noise too."
            remedy = choose_points("Take one value")
            yield doubt("unlike-spectra", text, remedy=remedy, brief=f"the spectra differ in {name}")


def tabulated_levels(request: Request, preferred: str) -> list[Levels]:
    """A device for each curve of a table without frequencies. `preferred` picks among its noise columns."""
    data, density = request.data, density_of(request, preferred)
    values, unit = density.values, density.unit
    if "gain" in request.fixed:
        if unit != VOLTAGE:
            raise StudioError(f"A gain refers an amplifier's output voltage, but the noise is in {unit}.")
        values, unit = values / request.fixed["gain"] ** 2, CURRENT
    signals = [current for name in CURRENTS if (current := request.signal(name)) is not None]
    if not signals:
        raise AssumptionError(NO_CURRENT, remedy=GIVE_CURRENT)
    current = np.abs(signals[0])
    usable = np.flatnonzero(request.sound & (current > 0) & (values > 0))
    if not len(usable):
        raise AssumptionError(f"No row of {data.name} has both a current and a noise density.")
    labels = {curve.index: curve.label for curve in data.curves}
    groups = {index: usable[at] for index, at in rows_by_curve(data.column("curve")[usable]).items()}
    if len(groups) == len(usable):  # One reading a file, as of one device at several biases.
        groups = {min(groups): usable}
    return [
        Levels(
            current[rows],
            values[rows],
            np.full(len(rows), np.nan),
            unit,
            index,
            labels[index],
            density.remarks,
        )
        for index, rows in groups.items()
    ]
