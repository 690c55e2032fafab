"""Looking through a Dataset: what was understood of it, some of its curves, and other axes."""

from dataclasses import replace

import numpy as np

from studio.acquisition.plan import Plan
from studio.acquisition.rows import STRESS_TIME
from studio.data.dataset import Dataset, Flag
from studio.data.table import rows_by_curve
from studio.devices.table import terminal_names
from studio.plotting.figure import Axis, Figure, Panel, Series

_LIVE_CURVES = 12


def every_nth(data: Dataset, n: int, column: str = "curve") -> Dataset:
    """Every nth curve, or every nth level of a column such as stress_time. The last is always kept."""
    values = data.column(column)
    levels = np.unique(values)
    return data if n == 1 else data.select(np.isin(values, [*levels[::n], levels[-1]]))


def stress_cycles(data: Dataset) -> int:
    """How many times a stressed device was measured; 0 for other data."""
    return len(np.unique(data.column(STRESS_TIME))) if data.find(STRESS_TIME) else 0


def roles() -> list[str]:
    """What a column may be said to hold."""
    of_terminals = [f"{role} {quantity}" for role in terminal_names() for quantity in ("voltage", "current")]
    return [*of_terminals, "voltage", "current", "temperature", "frequency", "time", "none"]


def extent(data: Dataset, column: str) -> tuple[float, float] | None:
    """The least and greatest value; None for text."""
    if data.columns[column].quantity == "text" or not len(data):
        return None
    return float(np.fmin.reduce(data.column(column))), float(np.fmax.reduce(data.column(column)))


def flag_counts(data: Dataset) -> dict[str, int]:
    counts = {str(flag.name).lower(): int(np.count_nonzero(data.flags & flag)) for flag in Flag}
    return {name: count for name, count in counts.items() if count}


def groupings(data: Dataset) -> list[str]:
    """The biases and conditions that some curves share and others do not."""
    described = [curve.biases | curve.metadata for curve in data.curves]
    keys = dict.fromkeys(key for one in described for key in one if all(key in other for other in described))
    return [key for key in keys if 1 < len({str(one[key]) for one in described}) < len(described)]


def with_log(panel: Panel, log: bool) -> Panel:
    """The panel on a linear or logarithmic y axis; the second shows magnitudes."""
    if log == panel.y.log:
        return panel
    if not log or not any((series.y < 0).any() for series in panel.series):
        return replace(panel, y=replace(panel.y, log=log, limits=None))
    series = [replace(one, y=np.abs(one.y), band=None) for one in panel.series]
    return replace(
        panel, y=replace(panel.y, label=f"|{panel.y.label}|", log=True, limits=None), series=series
    )


def with_window(figure: Figure, window: tuple[float, float] | None) -> Figure:
    return replace(figure, panels=[replace(panel, window=window) for panel in figure.panels])


def live_figure(data: Dataset, plan: Plan) -> Figure | None:
    """A run's latest curves as they are, however few their points: the main reading, or the spectra."""
    if not len(data):
        return None
    x, y = _live_columns(plan)
    xs, ys, series = data.column(x), data.column(y), []
    labels = {curve.index: curve.label for curve in data.curves}
    for index, rows in list(rows_by_curve(data.column("curve")).items())[-_LIVE_CURVES:]:
        good, flagged = rows[data.flags[rows] == 0], rows[data.flags[rows] != 0]
        label = labels[index] if len(labels) > 1 else ""
        series.append(Series(xs[good], ys[good], label, "line" if plan.noise else "points", index))
        if len(flagged):
            series.append(Series(xs[flagged], ys[flagged], "", "excluded", index))
    x_axis, y_axis = (
        Axis(x, data.columns[x].unit, log=x == "f"),
        Axis(y, data.columns[y].unit, bool(plan.noise)),
    )
    if x == f"V_{plan.swept}" and not plan.declared.terminals[str(plan.swept)].forces_current:
        levels = plan.declared.terminals[str(plan.swept)].levels
        margin = 0.03 * (max(levels) - min(levels)) or 1.0
        x_axis = replace(x_axis, limits=(min(levels) - margin, max(levels) + margin))
    panel = Panel(x_axis, y_axis, series)
    return Figure(data.name, [panel, with_log(panel, True)] if y_axis.unit == "A" else [panel])


def _live_columns(plan: Plan) -> tuple[str, str]:
    if plan.noise:
        return "f", "S_I"
    x = f"V_{plan.swept}" if plan.swept else "f"
    main = next((name for name in ("drain", "collector", "anode") if name in plan.sources), plan.swept)
    return x, "C" if plan.meter else f"I_{main}"
