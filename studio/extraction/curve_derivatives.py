"""The regularized derivative of a Dataset's curves, for `studio derive` and the app."""

from dataclasses import dataclass, replace

import numpy as np

from studio.data.dataset import SIGNALS, Dataset
from studio.data.names import meaning
from studio.data.table import rows_by_curve
from studio.data.where import where_mask
from studio.errors import StudioError, suggest
from studio.extraction.sweep import Array
from studio.plotting.figure import Axis, Figure
from studio.regularization.branch import FEWEST_POINTS
from studio.regularization.derivative import Derivative, differentiate

_MAIN_CURRENT = {"diode": "I", "mosfet": "Ids", "bipolar": "Ic"}


@dataclass(frozen=True)
class CurveDerivative:
    """The derivative of one curve, without its flagged rows."""

    curve: int
    label: str
    x: Axis
    y: Axis
    derivative: Derivative
    warnings: list[str]


def plotted_columns(data: Dataset, x: str | None = None, y: str | None = None) -> tuple[str, str]:
    """The given names, or else the swept column and the main current (or whatever else varies)."""
    numeric = [name for name, column in data.columns.items() if column.quantity != "text"]
    x = x or next((curve.swept for curve in data.curves if curve.swept), next(iter(numeric), None))
    if y is None and data.device in _MAIN_CURRENT:
        current = _MAIN_CURRENT[data.device]
        sources = data.signal_columns(current)
        y = sources[0] if len(sources) == 1 else current if sources else None
    held = {name for curve in data.curves[:1] for name in curve.biases}
    others = [name for name in numeric if name != x and name not in held]
    y = y or min(
        others,
        key=lambda name: (data.columns[name].quantity != "current", data.columns[name].quantity == "time"),
        default=None,
    )
    if x is None or y is None:
        raise StudioError(
            f"Cannot tell which columns of {data.name} are x and y. Name them: {', '.join(numeric)}."
        )
    return x, y


def quantity(data: Dataset, name: str) -> tuple[Array, Axis]:
    """A column, or a signal such as Vgs, with its axis."""
    column = data.find(name)
    if column is not None and column in data.columns:
        if data.columns[column].quantity == "text":
            raise StudioError(f"Column '{column}' holds text, not numbers.")
        return np.asarray(data.column(column), dtype=float), Axis(
            meaning(column).stem or column, data.columns[column].unit
        )
    values = data.signal(name) if name in SIGNALS else None
    if values is None:
        raise StudioError(f"{data.name} has no column '{name}'. {suggest(name, data.columns)}")
    return values, Axis(name, {"V": "V", "I": "A"}.get(name[0], ""))


def curve_derivatives(
    data: Dataset,
    x: str | None = None,
    y: str | None = None,
    *,
    where: str | None = None,
    method: str = "auto",
    log: bool = False,
    strength: float | None = None,
) -> list[CurveDerivative]:
    """dy/dx of each curve along which x varies; the options are those of `studio.differentiate`."""
    (xs, x_axis), (ys, y_axis) = (quantity(data, name) for name in plotted_columns(data, x, y))
    chosen = where_mask(where or "", data) & np.isfinite(xs) & np.isfinite(ys)
    found = []
    for curve, rows in zip(data.curves, rows_by_curve(data.column("curve")).values(), strict=True):
        rows = rows[chosen[rows]]
        good = rows[data.flags[rows] == 0]
        if len(np.unique(xs[good])) >= FEWEST_POINTS and (
            not log or np.count_nonzero(ys[good]) >= FEWEST_POINTS
        ):
            derivative = differentiate(xs[good], ys[good], method=method, log=log, strength=strength)
            flagged = [f"Left out {len(rows) - len(good)} flagged points."] if len(good) < len(rows) else []
            found.append(
                CurveDerivative(
                    curve.index, curve.label, x_axis, y_axis, derivative, flagged + derivative.warnings
                )
            )
    if not found:
        raise StudioError(
            f"No curve of {data.name} has {FEWEST_POINTS} usable points at different {x_axis.label}."
        )
    return found


def derivatives_figure(title: str, curves: list[CurveDerivative]) -> Figure:
    """One curve with the choice of its λ, or several together, each in its own colour."""
    figures = [curve.derivative.figure(curve.x, curve.y, title) for curve in curves]
    if len(curves) == 1:
        return figures[0]
    panels = []
    for place in (0, 1):
        series = [
            replace(one, colour=colour, label=curve.label if one.style == "line" and place == 0 else "")
            for colour, (curve, figure) in enumerate(zip(curves, figures, strict=True))
            for one in figure.panels[place].series
        ]
        panels.append(replace(figures[0].panels[place], series=series, title="Lines are regularized"))
    return Figure(title, panels)
