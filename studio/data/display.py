"""A Dataset as a notebook shows it: what was read, and each measured column against the swept one."""

from typing import TYPE_CHECKING

import numpy as np

from studio.data.table import rows_by_curve
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.markup import for_notebook, paragraphs, table
from studio.plotting.typeset import figure_html

if TYPE_CHECKING:
    from studio.data.dataset import Dataset

_MOST_CURVES, _MOST_PANELS = 12, 4
_LOGARITHMIC_SPAN = 1e3  # A column whose sizes spread more widely gets a logarithmic axis.


def _panel(data: "Dataset", swept: str, measured: str) -> Panel:
    x, y = data.column(swept), data.column(measured)
    sizes = np.abs(y[np.isfinite(y) & (y != 0)])
    log = bool(sizes.size and sizes.max() > _LOGARITHMIC_SPAN * np.quantile(sizes, 0.1))
    rows = rows_by_curve(data.column("curve"))
    curves = [curve for curve in data.curves if curve.swept == swept][:_MOST_CURVES]
    shown, series = np.abs(y) if log else y, []
    for colour, curve in enumerate(curves):
        own, label = rows[curve.index], curve.label if len(curves) > 1 else ""
        series.append(Series(x[own], shown[own], label, "points", colour))
    across = Axis(swept, data.columns[swept].unit, log=data.columns[swept].unit == "Hz")
    return Panel(across, Axis(f"|{measured}|" if log else measured, data.columns[measured].unit, log), series)


def dataset_html(data: "Dataset") -> str:
    numeric = [name for name, column in data.columns.items() if column.quantity != "text"]
    panels = []
    for swept, curve in {curve.swept: curve for curve in data.curves if curve.swept}.items():
        held = {swept, *curve.biases, *curve.metadata}
        panels += [_panel(data, swept, name) for name in numeric if name not in held]
    rows = []
    for name, column in data.columns.items():
        ends = ""
        if name in numeric and len(data):
            ends = f"{np.fmin.reduce(data.column(name)):.4g} to {np.fmax.reduce(data.column(name)):.4g}"
        rows.append((name, column.role or "", ends, column.unit))
    plot = figure_html(Figure("", panels[:_MOST_PANELS])) if panels else ""
    count = f"{len(data)} points in {len(data.curves)} curve{'' if len(data.curves) == 1 else 's'}"
    columns = table(("Column", "Role", "Range", "Unit"), rows)
    return for_notebook(f"{data.name}: {data.kind}, {count}", columns, plot, paragraphs(data.notes))
