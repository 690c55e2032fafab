"""Evaluate a model along any input or parameter, for a table or a figure."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from studio.errors import StudioError, suggest
from studio.fitting.families import is_logarithmic_sweep
from studio.modeling.entries import part_names
from studio.modeling.model import Array, Model
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.layout import needs_log_axis
from studio.units import engineering, parse_value

MAX_POINTS = 2_000_000
_MOST_CURVES = 40


def parse_values(text: str, model: Model, name: str) -> Array:
    """One value, a list "1,2,5", or "START:STOP:COUNT" with an optional ":log"."""
    if name not in model.given:
        raise StudioError(f"{model.name} has no input or parameter '{name}'. {suggest(name, model.given)}")
    unit = model.quantities[name].symbol
    if ":" not in text:
        return np.array([parse_value(item, unit, name) for item in text.split(",")])
    parts = [part.strip() for part in text.split(":")]
    log = parts[-1] == "log"
    start, stop, *rest = parts[: len(parts) - log] if len(parts) > 1 + log else ("", "", "")
    if len(rest) > 1 or not all(part.isdecimal() and len(part) < 8 and int(part) >= 2 for part in rest):
        raise StudioError(f"A sweep is START:STOP:COUNT, such as {name}=0:1:101, with :log for equal ratios.")
    ends = [parse_value(end, unit, name) for end in (start, stop)]
    if not all(map(math.isfinite, ends)) or (log and not ends[0] * ends[1] > 0):
        raise StudioError(
            f"The sweep of {name} needs finite ends, and ends of one sign if it is logarithmic."
        )
    return np.asarray((np.geomspace if log else np.linspace)(ends[0], ends[1], int(rest[0]) if rest else 101))


@dataclass(frozen=True)
class Sweep:
    """`columns` has every combination of the `varied` names, the first of them changing fastest."""

    model: Model
    varied: dict[str, Array]
    outputs: list[str]
    columns: dict[str, Array]
    units: dict[str, str]

    @property
    def warnings(self) -> list[str]:
        counts = {name: int(np.count_nonzero(~np.isfinite(self.columns[name]))) for name in self.outputs}
        return [f"{name} has no finite value at {count} points." for name, count in counts.items() if count]

    def figure(self, log: bool | None = None, against: str | None = None) -> Figure:
        """A panel for each unit, against the first varied name or another column. `log` is for the y axes."""
        if not self.varied:
            raise StudioError("A plot needs a sweep, such as V=0:1:101.")
        swept, *stepped = self.varied
        against, length = against or swept, len(self.varied[swept])
        x = self.columns[against].reshape(-1, length)
        heading = f"The first {_MOST_CURVES} of {len(x)} curves" if len(x) > _MOST_CURVES else ""
        by_unit: dict[str, list[str]] = {}
        for name in self.outputs:
            if name != against:
                by_unit.setdefault(self.units[name] or name, []).append(name)
        panels = []
        for names in by_unit.values():
            values = np.concatenate([self.columns[name] for name in names])
            in_log = needs_log_axis(values) if log is None else log
            negative = in_log and (values < 0).any()
            series: list[Series] = []
            for name in names:
                for k, y in enumerate(self.columns[name].reshape(-1, length)[:_MOST_CURVES]):
                    steps = [
                        f"{key} = {engineering(self.columns[key][k * length], self.units[key])}"
                        for key in stepped
                    ]
                    label = ", ".join([name, *steps] if len(names) > 1 else steps)
                    series.append(Series(x[k], np.abs(y) if in_log else y, label, colour=len(series)))
            title = ", ".join(f"|{name}|" if negative else name for name in names)
            x_axis = Axis(against, self.units[against], is_logarithmic_sweep(x[0][np.isfinite(x[0])]))
            panels.append(Panel(x_axis, Axis(title, self.units[names[0]], in_log), series, heading))
        return Figure(self.model.name, panels)


def sweep(model: Model, values: Mapping[str, Any], outputs: Sequence[str] = (), polarity: int = 1) -> Sweep:
    """Outputs, intermediates or expressions at every combination of the arrays in `values` (declared units)."""
    varied = {name: np.asarray(value, dtype=float) for name, value in values.items() if np.size(value) > 1}
    if math.prod(map(len, varied.values())) > MAX_POINTS:
        raise StudioError(f"These sweeps make more than {MAX_POINTS} points.")
    grids = np.meshgrid(*reversed(varied.values()), indexing="ij")
    columns = dict(zip(varied, reversed(grids), strict=True))
    wanted = list(outputs or model.outputs)
    extended, names = model.with_expressions(wanted)
    halves = {
        text: part_names(text)
        for text, name in zip(wanted, names, strict=True)
        if name in extended.complex_names
    }
    wanted = [half for text in wanted for half in halves.get(text, [text])]
    found = model.evaluate({**values, **columns}, wanted, polarity=polarity, strict=False)
    extended, names = model.with_expressions(wanted)
    units = {name: model.quantities[name].symbol for name in varied}
    units |= {text: extended.quantities[name].symbol for text, name in zip(wanted, names, strict=True)}
    return Sweep(
        model, varied, wanted, {name: column.ravel() for name, column in (columns | found).items()}, units
    )
