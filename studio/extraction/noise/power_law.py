"""Low-frequency noise against the direct current: S ∝ I^a, with one slope or with two and their break."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import fdtri

from studio.errors import choose_points
from studio.extraction.noise.levels import Levels, low_frequency_levels
from studio.extraction.noise.plots import levels_panel
from studio.extraction.registry import method
from studio.extraction.request import Request
from studio.extraction.sweep import Array
from studio.extraction.worksheet import AssumptionError, Worksheet
from studio.plotting.figure import Series

_TOO_FEW = 6  # Fewer points cannot show their own scatter about two slopes.
_ASSUMED_SCATTER = 0.05  # Of ln S, as for levels that were read to two digits.
_LEAST_SCATTER = 0.002  # Of ln S. Less is rounding, and earns no second slope.
_LEAST_SPAN = 1.5  # The ratio of the greatest current to the least.
_CONFIDENCE = 0.99  # With which two slopes must be better than one.
_MOST_KNEES = 200


class _Law:
    """Least squares of ln S against ln I, with a change of slope at `knee` if there is one."""

    def __init__(self, x: Array, y: Array, knee: float | None = None) -> None:
        self.knee, self._centre = knee, float(x.mean())
        self.coefficients = np.linalg.lstsq(self.design(x), y)[0]
        self.squares = float(np.sum((y - self.at(x)) ** 2))

    def design(self, x: Array) -> Array:
        if self.knee is None:
            return np.column_stack([np.ones(len(x)), x - self._centre])
        return np.column_stack([np.ones(len(x)), np.minimum(x - self.knee, 0), np.maximum(x - self.knee, 0)])

    def at(self, x: Array) -> Array:
        return np.asarray(self.design(x) @ self.coefficients)

    def errors(self, x: Array, variance: float, free_knee: bool = False) -> Array:
        """Of the coefficients, and last of the knee if that was fitted."""
        design = self.design(x)
        if free_knee and self.knee is not None:
            design = np.column_stack([design, np.where(x > self.knee, *self.coefficients[:0:-1])])
        return np.asarray(math.sqrt(variance) * np.linalg.norm(np.linalg.pinv(design), axis=1))


@method(
    "noise-power-law",
    device="spectrum",
    needs={"I": "A"},
    options={
        "f": {"unit": "Hz", "sign": "positive"},
        "averages": {"sign": "positive"},
        "gain": {"unit": "V/A", "sign": "positive"},
    },
    series="I",
    description="The exponents of S ∝ I^a at low frequency, and their break",
)
def noise_power_law(request: Request) -> Worksheet:
    """`a` over all currents; and `a_low`, `a_high` and `I_break` where two slopes fit clearly better."""
    groups, frequency = low_frequency_levels(request)
    done: list[tuple[Levels, Worksheet, _Law]] = []
    for levels in groups:
        rows = request.in_window(levels.current)
        part = replace(
            levels, current=levels.current[rows], density=levels.density[rows], error=levels.error[rows]
        )
        if rows.any() and part.current.max() > _LEAST_SPAN * part.current.min():
            done.append((part, *_analyse(part)))
    if not done:
        raise AssumptionError(
            "An exponent needs the noise at two or more currents that differ by half or more."
        )
    main, found, _ = done[0]
    found.remarks[:0] = main.remarks
    if len(done) > 1:
        found.note(
            "curve-chosen", f"Used {main.label}, one of {len(done)}.", remedy=choose_points("Choose another")
        )
        found.table = [{"curve": part.index, "device": part.label, **one.row()} for part, one, _ in done]
    else:
        found.table = [
            {"I": current, "S": density} for current, density in zip(main.current, main.density, strict=True)
        ]
    found.window = float(main.current.min()), float(main.current.max())
    lines = []
    for place, (part, _, law) in enumerate(done):
        x = np.log([part.current.min(), part.current.max()])
        x = x if law.knee is None else np.insert(x, 1, law.knee)
        label, colour = ("power law", 1) if len(done) == 1 else ("", place)
        lines.append(Series(np.exp(x), np.exp(law.at(x)), label, colour=colour))
    shown = groups if len(groups) == 1 else [part for part, _, _ in done]
    found.panels = [
        replace(
            levels_panel(shown, f"S at {frequency:g} Hz", lines),
            window=found.window if len(done) == 1 else None,
        )
    ]
    return found


def _analyse(levels: Levels) -> tuple[Worksheet, _Law]:
    x, y = np.log(levels.current), np.log(levels.density)
    count, found, straight = len(x), Worksheet(), _Law(x, y)
    known = float(np.mean(levels.error**2))  # NaN if the levels came without errors.

    def variance(law: _Law, parameters: int) -> float:
        return float(np.fmax(known, law.squares / (count - parameters) if count > parameters else math.nan))

    found.add("a", straight.coefficients[1], straight.errors(x, variance(straight, 2))[1], "")
    broken = _broken(x, y)
    if broken is None or broken.knee is None or not _is_better(broken, straight, count, known):
        return found, straight
    free_knee = len(np.unique(x)) > 3
    errors = broken.errors(x, variance(broken, 3 + free_knee), free_knee)
    found.add("a_low", broken.coefficients[1], errors[1], "")
    found.add("a_high", broken.coefficients[2], errors[2], "")
    found.add(
        "I_break", math.exp(broken.knee), math.exp(broken.knee) * errors[3] if free_knee else math.nan, "A"
    )
    found.note(
        "definition", "Two slopes fit clearly better than one; `a` is the single slope through all points."
    )
    if not free_knee:
        found.caution("few-points", "Three currents cannot place the break, so it was put at the middle one.")
    elif min(np.sum(x < broken.knee), np.sum(x > broken.knee)) < 2:
        found.caution("few-points", "One slope rests on a single point beyond the break.")
    return found, broken


def _broken(x: Array, y: Array) -> _Law | None:
    """The best two slopes. The knee lies on a point, or where the lines through either side cross."""
    nodes = np.unique(x)
    inner = nodes[1:-1]
    if len(inner) > _MOST_KNEES:
        inner = inner[np.linspace(0, len(inner) - 1, _MOST_KNEES).astype(int)]
    knees = inner.tolist()
    for node in inner[:-1]:
        below, above = (np.polyfit(x[side] - node, y[side], 1) for side in (x <= node, x > node))
        crossing = node + (above[1] - below[1]) / (below[0] - above[0])
        if inner[0] < crossing < inner[-1]:
            knees.append(crossing)
    return min((_Law(x, y, knee) for knee in knees), key=lambda law: law.squares, default=None)


def _is_better(broken: _Law, straight: _Law, count: int, known: float) -> bool:
    """An F test at 1 %, against the larger of the levels' errors and their scatter."""
    gain = (straight.squares - broken.squares) / 2
    least = known if known > 0 else (_ASSUMED_SCATTER if count < _TOO_FEW else 0) ** 2
    if gain < fdtri(2, 1e6, _CONFIDENCE) * max(least, _LEAST_SCATTER**2):
        return False
    return count < _TOO_FEW or bool(gain > fdtri(2, count - 4, _CONFIDENCE) * broken.squares / (count - 4))
