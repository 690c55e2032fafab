"""A capacitance against voltage: its extremes, and whether its shape is a junction's or a gate's.

A sweep's x rises towards the greater capacitance: forward bias, or accumulation.
"""

import numpy as np
from scipy.ndimage import median_filter

from studio.extraction import shapes
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep, nearest_room_temperature, pick
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Axis, Panel, Series
from studio.units import engineering

CHARGE = 1.602176634e-19  # C
VACUUM_PERMITTIVITY = 8.8541878128e-12  # F/m
SILICON = 11.7  # Relative permittivity.

_DEPLETES = 0.03  # The least change of capacitance, as a share, that is depletion and no voltage coefficient.
_LEVELS_OFF = 0.5  # A gate's slope falls under this share of its steepest before the sweep ends.
_FORWARD_LIMIT = 1.3  # V. No junction's capacitance is measured further forward.
_STILL_FALLING = 0.1  # The share of its fall in reverse that a junction has in the far half; 0.2 is usual.
_STRETCHES = 20  # The slope is taken over this many parts of the sweep.


def steady(sweep: Sweep) -> Array:
    """The readings without lone outliers."""
    return np.asarray(median_filter(sweep.y, 5 if len(sweep.y) > 100 else 3, mode="nearest"))


def coarse_slope(sweep: Sweep) -> Array:
    """dC/dx over a twentieth of the sweep, from each point that has so much after it."""
    lag, y = max(len(sweep.x) // _STRETCHES, 1), steady(sweep)
    return np.asarray((y[lag:] - y[:-lag]) / (sweep.x[lag:] - sweep.x[:-lag]))


def is_gate(sweep: Sweep) -> bool:
    """Whether the capacitance levels off towards its greatest, as at an oxide. A junction's steepens."""
    y = steady(sweep)
    if np.ptp(y) < max(_DEPLETES * y.max(), 10 * shapes.scatter(sweep.y)) or y.min() <= 0:
        raise AssumptionError("The capacitance hardly changes with the voltage, so nothing is depleted.")
    slope = coarse_slope(sweep)
    return bool(slope[-1] < _LEVELS_OFF * slope.max()) and not _is_conducting_junction(sweep, y, slope)


def _is_conducting_junction(sweep: Sweep, y: Array, slope: Array) -> bool:
    """A junction's levels off too once it conducts. But its sweep ends there, and it knows no inversion."""
    x = sweep.x
    ends_at_turn_on = x[np.argmax(slope)] > 0 and x[-1] < min(_FORWARD_LIMIT, -x[0])
    halfway, at_zero = np.interp([x[0] / 2, 0], x, y)
    return bool(ends_at_turn_on and halfway - y[0] > _STILL_FALLING * (at_zero - y[0]))


def capacitance_panel(sweep: Sweep, series: list[Series], rows: slice | None = None) -> Panel:
    return sweep.panel(Axis("C", "F"), [sweep.series(sweep.y, "measured", style="points"), *series], rows)


def level_line(sweep: Sweep, name: str, level: float, colour: int) -> Series:
    label = f"{name} = {engineering(level, 'F')}"
    return Series(sweep.polarity * sweep.x[[0, -1]], np.full(2, level), label, "dashed", colour)


@method(
    "capacitance",
    device="capacitor",
    needs={"V": "V", "C": "F"},
    description="The greatest and least capacitance",
    figures={"C_max": "C_max", "C_min": "C_min"},
    each_curve=True,
)
def capacitance(request: Request) -> Worksheet:
    """C_max and C_min (F) of the sweep, without lone outliers. They include any pads and cables."""

    def measure(sweep: Sweep) -> Worksheet:
        rows = sweep.chosen(lambda: slice(None))
        y, noise = steady(sweep)[rows], shapes.scatter(sweep.y[rows])
        if not y.max() > 5 * noise:
            raise AssumptionError(f"The capacitance of {sweep.title} is lost in its noise.")
        found = Worksheet()
        found.add("C_max", y.max(), noise, "F")
        found.add("C_min", y.min(), noise, "F")
        if y.min() < -2 * noise:
            found.doubt(
                "negative", "The capacitance turns negative, as leakage or a wrong calibration makes it."
            )
        levels = [
            level_line(sweep, name, found.values[name], 1 + place) for place, name in enumerate(found.values)
        ]
        found.panels = [capacitance_panel(sweep, levels)]
        return found.of_sweep(sweep, rows)

    return pick(request.sweeps("V", "C"), nearest_room_temperature, measure)
