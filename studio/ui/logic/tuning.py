"""Tuning by hand: sliders' scales, windows as conditions, and a model drawn over data without a fit."""

import math
import re
from collections.abc import Container, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np

from studio.data.dataset import Dataset
from studio.data.table import rows_by_curve
from studio.fitting import points
from studio.fitting.families import Drawn, Output, axis_of, family_figure, swept_along
from studio.fitting.figures import spread_over
from studio.fitting.needs import outputs_of, select_for
from studio.fitting.result import Result
from studio.fitting.settings import Settings, apply_ties
from studio.modeling.model import Model
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.layout import needs_log_axis

Value = float | dict[int, float]  # One for all curves, or one for each curve's number.
NOTCHES = 100  # Either side of a slider's centre.
_END = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
_WINDOW = re.compile(
    rf"(?P<name>\w+) (?:>= (?P<low>{_END})(?: and \1 <= (?P<high>{_END}))?|<= (?P<below>{_END}))"
    r"(?: and \((?P<condition>.*)\))?",
    re.DOTALL,
)


@dataclass(frozen=True)
class Window:
    """A stretch of one input, in its declared unit and with signs as measured."""

    name: str
    low: float
    high: float


def join_where(window: Window | None, condition: str) -> str:
    """The `where` of a window together with a further condition."""
    if window is None:
        return condition
    ends = ((">=", window.low), ("<=", window.high))
    text = " and ".join(f"{window.name} {sign} {end:.12g}" for sign, end in ends if math.isfinite(end))
    return f"{text} and ({condition})" if condition else text


def split_where(where: str, inputs: Container[str]) -> tuple[Window | None, str]:
    """The inverse of `join_where`, for a window along one of `inputs`."""
    match = _WINDOW.fullmatch(where)
    if not match or match["name"] not in inputs:
        return None, where
    condition = match["condition"] or ""
    if min(accumulate((c == "(") - (c == ")") for c in condition), default=0) < 0:  # As in "(a) or (b)".
        return None, where
    low, high = float(match["low"] or "-inf"), float(match["high"] or match["below"] or "inf")
    return Window(match["name"], low, high), condition


def rounded_ends(first: float, second: float) -> tuple[float, float]:
    """The ends of a dragged stretch, in order and with no more digits than a hand can mean."""
    low, high = sorted((first, second))

    def tidy(end: float) -> float:
        size = min(high - low, abs(end)) if low > 0 and high > 100 * low else high - low
        return round(end, 2 - math.floor(math.log10(size))) + 0.0 if size else end

    return tidy(low), tidy(high)


def typical_value(model: Model, name: str, polarity: int = 1) -> float:
    """A plausible value of a parameter or input, in its declared unit, to show before any is known."""
    if name in model.inputs:
        given = model.inputs[name]
        value = next((v for v in (given.default, given.max, given.min) if v is not None), 1.0)
    elif (entry := model.parameters[name]).value is not None:
        value = entry.value
    else:
        low, high = entry.search or (entry.min, entry.max)
        if not math.isfinite(high - low):
            value = min(max(1.0, low), high)
        else:
            value = math.sqrt(low * high) if low > 0 else low + 0.6 * (high - low)
        value = float(f"{value:.2g}") if low <= float(f"{value:.2g}") <= high else value
    return value * (polarity if model.quantities[name].mirror else 1)


def preview_range(model: Model, name: str) -> str:
    """A sweep worth seeing of an input or a parameter, as "START:STOP:COUNT"."""
    if name in model.inputs:
        given = model.inputs[name]
        low = given.min if given.min is not None else (given.default or 0) / 2
        high = given.max if given.max is not None else max(1.5 * (given.default or 0), low + 1)
        return f"{low:g}:{high:g}:121" + (":log" if low > 0 and high >= 1e3 * low else "")
    slider = Slider.around(model, name, typical_value(model, name), declared_range(model, name, 1))
    return f"{slider.value(-NOTCHES):g}:{slider.value(NOTCHES):g}:121" + (":log" if slider.log else "")


def declared_range(model: Model, name: str, polarity: int) -> tuple[float, float]:
    """A parameter's bounds, with the device's own signs."""
    entry, sign = model.parameters[name], polarity if model.quantities[name].mirror else 1
    low, high = sorted((sign * (max(entry.min, 0) if entry.scale == "log" else entry.min), sign * entry.max))
    return low + 0.0, high + 0.0


@dataclass(frozen=True)
class Slider:
    """Notches from -NOTCHES to NOTCHES around `centre`. `reach` is in decades if `log`."""

    centre: float
    reach: float
    log: bool
    bounds: tuple[float, float]

    @classmethod
    def around(cls, model: Model, name: str, centre: float, bounds: tuple[float, float]) -> "Slider":
        entry = model.parameters[name]
        low, high = entry.search or (0.0, 0.0)
        if centre > 0 and (
            entry.scale == "log" or (entry.min > 0 and 1e3 * entry.min <= entry.max < math.inf)
        ):
            return cls(centre, min(max(math.log10(high / low) / 6, 0.3), 2) if low > 0 else 1, True, bounds)
        wide = abs(typical_value(model, name)) if entry.scale == "log" else 0.15 * (high - low)
        return cls(centre, max(0.5 * abs(centre), wide) or 1.0, False, bounds)

    def value(self, notch: int) -> float:
        step = self.reach * notch / NOTCHES
        moved = float(f"{self.centre * 10**step if self.log else self.centre + step:.4g}")
        return min(max(moved, self.bounds[0]), self.bounds[1]) if notch else self.centre

    def notch(self, value: float) -> int:
        step = math.log10(max(value / self.centre, 1e-300)) if self.log else value - self.centre
        return round(min(max(step / self.reach, -1), 1) * NOTCHES)


def parameter_values(result: Result) -> dict[str, Value]:
    """A result's parameters, with those of groups spelled out for each curve."""
    problem = result._analysis.problem
    found: dict[str, Value] = {}
    for j, name in enumerate(problem.model.parameters):
        value = result.values.get(name)
        if isinstance(value, list):
            slots = problem.layout.slots[:, j]
            groups = slots - slots.min() if slots.min() >= 0 else range(len(slots))
            found[name] = {curve: value[group] for curve, group in zip(result.curves, groups, strict=True)}
        elif value is not None:
            found[name] = value
    return found


class Overlay:
    """Data matched to a model. It is always evaluated at every row, so that no window changes the size
    of the arrays and nothing is compiled twice."""

    def __init__(self, model: Model, data: Dataset, settings: Settings, polarity: int | None = None) -> None:
        self.model, self.data = apply_ties(model, settings), data
        self.selection = select_for(self.model, data, settings)
        self.polarity, self._used = polarity or self.selection.polarity, self.selection.used
        columns = {name: np.ones(len(data)) for name in self.model.inputs} | dict(self.selection.as_measured)
        columns = {name: values for name, values in columns.items() if name in self.model.quantities}
        self._columns = {name: self.model.quantities[name].unit.from_si(v) for name, v in columns.items()}

    @cached_property
    def swept(self) -> str | None:
        """The input on the x axis."""
        if not self.model.inputs:
            return None
        numbers = self.data.column("curve")
        inputs = np.nan_to_num([self._columns[name] for name in self.model.inputs])
        rows = np.flatnonzero(self._used) if self._used.sum() > 1 else np.arange(len(numbers))
        return list(self.model.inputs)[points.sweep_orders(inputs[:, rows], numbers[rows])[1]]

    def _evaluate(self, values: Mapping[str, Value]) -> dict[str, Any]:
        given: dict[str, Any] = {}
        for name in self.model.parameters:
            value = values.get(name, typical_value(self.model, name, self.polarity))
            if isinstance(value, dict):
                by_curve = {curve.index: value.get(curve.index, math.nan) for curve in self.data.curves}
                given[name] = self.data.contents.by_row(by_curve)
            else:
                given[name] = np.full(len(self.data), value)
        given |= {name: column for name, column in self._columns.items() if name in self.model.given}
        return self.model.evaluate(given, outputs_of(self.selection), polarity=self.polarity, strict=False)

    def figure(self, values: Mapping[str, Value], log: bool | None = None) -> Figure:
        """Laid out as a fit's figure is. `log` is by default true for data that span decades."""
        title, predicted = f"{self.model.name} over {self.data.name}, not fitted", self._evaluate(values)
        if not self.swept:
            rows, name = np.arange(len(self.data), dtype=float), next(iter(predicted))
            series = [Series(rows, self._columns[name], style="points"), Series(rows, predicted[name])]
            return Figure(title, [Panel(Axis("Row"), axis_of(self.model, name), series)])
        with np.errstate(all="ignore"):
            outputs = [self._output(name, own, log) for name, own in predicted.items()]
            return family_figure(title, self.model, outputs, fitted=False)

    @cached_property
    def _curves(self) -> list[tuple[str, str, Any]]:
        """The label, swept input and rows of each curve that is drawn."""
        names, labels = list(self.model.inputs), {curve.index: curve.label for curve in self.data.curves}
        every = list(rows_by_curve(self.data.column("curve")).items())
        in_use = [(index, rows) for index, rows in every if self._used[rows].any()] or every
        curves = []
        for index, rows in (in_use[place] for place in spread_over(len(in_use))):
            inputs = np.nan_to_num([self._columns[name][rows] for name in names])
            swept = names[swept_along(self.model, inputs, names.index(str(self.swept)))]
            curves.append((labels[index] if len(in_use) > 1 else "measured", swept, rows))
        return curves

    def _output(self, name: str, predicted: Any, log: bool | None) -> Output:
        y = self._columns[name]
        log = needs_log_axis(y) if log is None else log
        misfit = np.log10(np.abs(y / predicted)) if log else y - predicted
        curves, unused = [], dict[str, list[int]]()
        for label, swept, rows in self._curves:
            x, used = self._columns[swept], rows[self._used[rows]]
            along = rows[np.argsort(x[rows], kind="stable")]
            line = x[along], predicted[along]
            curves.append(Drawn(label, swept, x[used], y[used], predicted[used], misfit[used], line))
            unused.setdefault(swept, []).extend(rows[~self._used[rows]])
        left_out = {swept: (self._columns[swept][rows], y[rows]) for swept, rows in unused.items()}
        return Output(name, curves, left_out, log, "decades" if log else self.model.quantities[name].symbol)
