"""Figures for print, drawn by matplotlib without pyplot and so without a display."""

import io
import math
import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter
from matplotlib.transforms import ScaledTranslation

from studio.plotting import layout
from studio.plotting.figure import Axis, Figure, Panel, Series

_POINTS_PER_SERIES = 6000
_LETTER, _LINE, _HANDLE = 0.06, 0.16, 0.55  # Inches, in a legend.
_UNDER_A_PANEL = 3.1  # Inches of width.
_TILE_FILL = 0.95  # Of the pitch, which leaves a line between tiles.
_PREFIXES = dict(zip(range(-18, 15, 3), [*"afpnµm", "", *"kMGT"], strict=True))
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 7.5,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.useoffset": False,
    "text.usetex": False,
    "pdf.fonttype": 42,  # Journals refuse the default Type 3 fonts.
    "svg.fonttype": "path",
    "svg.hashsalt": "studio",
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}, "png": {}}
# matplotlib's settings are global, and the app draws from several threads.
_DRAWING = threading.Lock()


@contextmanager
def drawing() -> Iterator[None]:
    """Hold it for any use of matplotlib."""
    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing|Data has no positive values")
        yield


def render(figure: Figure, kind: str) -> bytes:
    """The content of a "png", "svg" or "pdf" file. The same figure gives the same bytes."""
    content = io.BytesIO()
    with drawing():
        to_matplotlib(figure).savefig(content, format=kind, dpi=300, metadata=_UNDATED[kind])
    return content.getvalue()


def to_matplotlib(figure: Figure) -> Canvas:
    """A legend stands beside a single column of panels, and else under its panel: never over the data."""
    figure = layout.with_short_labels(figure)
    rows, columns = layout.grid(figure)
    heights = layout.row_heights(figure)
    width = 5.0 if columns == 1 else 3.7 * columns
    height = (3.4 if columns == 1 else 2.9) * sum(heights) + 0.3
    canvas = Canvas(figsize=(width, height), layout="constrained")
    cells = canvas.subplots(
        rows, columns, squeeze=False, sharex=figure.stacked, height_ratios=heights
    ).ravel()
    room, previous = np.zeros((rows, columns)), set[tuple[str, int]]()
    for place, (axes, panel) in enumerate(zip(cells, figure.panels, strict=False)):
        entries = _draw_panel(axes, panel)
        if not entries.keys() <= previous:
            room.flat[place] = _legend(axes, entries, beside=columns == 1, slanted=bool(panel.x.categories))
            previous = set(entries)
    if columns == 1:
        canvas.set_figwidth(width + room.max())
    else:
        canvas.set_figheight(height + room.max(axis=1).sum())
    for axes in cells[len(figure.panels) :]:
        axes.set_axis_off()
    for axes in cells[:-1] if figure.stacked else ():
        axes.set_xlabel("")
    if figure.title:
        canvas.suptitle(_wrapped(figure.title, round(11 * width)), fontsize=10, parse_math=False)
    return canvas


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(layout.printable(text), width, max_lines=3, placeholder=" ...")


def _draw_panel(axes: Axes, panel: Panel) -> dict[tuple[str, int], Any]:
    """Returns the entries of its legend."""
    axes.set(xscale="log" if panel.x.log else "linear", yscale="log" if panel.y.log else "linear")
    legend: dict[tuple[str, int], Any] = {}
    for whole in panel.series:
        series = layout.drawable(whole, panel, _POINTS_PER_SERIES)
        if series.style == "tiles" and panel.z:
            _draw_tiles(axes, series, panel.z)
        elif np.isfinite(series.y).any():
            handle = _draw_series(axes, series)
            if series.label:
                legend.setdefault((series.label, series.colour), handle)
    if window := layout.shown_window(panel):
        axes.axvspan(*window, color=layout.NEUTRAL, alpha=0.15, linewidth=0, zorder=0)
    _label(axes.xaxis, panel.x, axes.set_xlim)
    _label(axes.yaxis, panel.y, axes.set_ylim)
    axes.set_title(_wrapped(panel.title, 50), parse_math=False)
    if not panel.z:
        axes.grid(alpha=0.25, linewidth=0.5)
    if panel.equal:
        axes.set_aspect("equal", adjustable="datalim")
    if any(series.style == "bars" and not (series.y % 1).any() for series in panel.series):  # Counts.
        axes.locator_params(axis="y", integer=True)
        axes.locator_params(axis="x", nbins=5)
        axes.set_axisbelow(True)
    axes.tick_params(which="both", direction="in", top=True, right=True)
    return legend


def _legend(axes: Axes, entries: dict[tuple[str, int], Any], *, beside: bool, slanted: bool) -> float:
    """Returns the inches that it takes: of width if it is `beside` the axes, and else of height."""
    shown = list(entries)[: layout.LONGEST_LEGEND]
    title = f"first {len(shown)} of {len(entries)}" if len(shown) < len(entries) else None
    labels = [_wrapped(label, 40) for label, _ in shown]
    width = _HANDLE + _LETTER * max(len(line) for label in labels for line in label.split("\n"))
    across = 1 if beside else max(int(_UNDER_A_PANEL / width), 1)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    has_colour_bar = any(isinstance(drawn, PolyCollection) and drawn.colorbar for drawn in axes.collections)
    if has_colour_bar or not beside:
        lowered = ScaledTranslation(0, -0.9 if slanted else -0.4, axes.figure.dpi_scale_trans)
        place = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": axes.transAxes + lowered,
        }
    # Labels are set afterwards, as matplotlib hides those that begin with an underscore.
    handles = [entries[key] for key in shown]
    box = axes.legend(handles, ["x"] * len(shown), title=title, frameon=False, ncols=across, **place)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)
    lines = sum(label.count("\n") + 1 for label in labels)
    return width if beside else _LINE * (math.ceil(lines / across) + bool(title) + 0.5)


def _draw_tiles(axes: Axes, series: Series, scale: Axis) -> None:
    half = np.array([layout.pitch(series.x), layout.pitch(series.y)]) / 2
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    corners = np.column_stack([series.x, series.y])[:, None] + _TILE_FILL * half * square
    tiles = PolyCollection(list(corners), array=series.z, cmap="viridis", clim=scale.limits, linewidths=0)
    axes.add_collection(tiles)
    axes.autoscale_view()
    axes.set_aspect(half[0] / half[1])
    axes.locator_params(integer=True, min_n_ticks=1)
    z, (low, high) = np.asarray(series.z), scale.limits or (-np.inf, np.inf)
    beyond = ("neither", "min", "max", "both")[int((z < low).any()) + 2 * int((z > high).any())]
    bar = axes.figure.colorbar(tiles, ax=axes, shrink=0.85, extend=beyond)
    _label(bar.ax.yaxis, replace(scale, limits=None), bar.ax.set_ylim)


def _draw_series(axes: Axes, series: Series) -> Any:
    colour = layout.colour(series)
    if series.band is not None:
        axes.fill_between(series.x, *series.band, color=colour, alpha=0.22, linewidth=0)
    if series.error is not None:
        axes.errorbar(series.x, series.y, np.abs(series.error), fmt="none", ecolor=colour, lw=0.9, capsize=2)
    if series.style == "bars":
        steps = np.diff(np.unique(series.x[np.isfinite(series.x)]))
        return axes.bar(series.x, series.y, 0.9 * steps.min() if len(steps) else 0.8, color=colour, alpha=0.8)
    size = 5 if len(series.x) < 15 else 3 if len(series.x) < 500 else 1.2
    looks: dict[str, dict[str, Any]] = {
        "line": {"linewidth": 1.3, "zorder": 3},
        "dashed": {"linewidth": 1.1, "linestyle": "--", "zorder": 3},
        "points": {"linestyle": "", "marker": "o", "markersize": size, "markeredgewidth": 0, "alpha": 0.8},
        "crosses": {"linestyle": "", "marker": "X", "markersize": 7, "markeredgecolor": "white", "mew": 0.6},
        "excluded": {"linestyle": "", "marker": "o", "markersize": size, "fillstyle": "none", "alpha": 0.6},
    }
    if layout.second_round(series):
        looks["line"]["linestyle"], looks["points"]["marker"] = ":", "s"
    return axes.plot(series.x, series.y, color=colour, **looks[series.style])[0]


def _label(drawn: Any, axis: Axis, set_limits: Any) -> None:
    """Title an axis. A linear one is read in the prefixed unit that suits its range, such as µA."""
    prefix = ""
    if axis.categories:
        slanted = {"rotation": 30, "ha": "right"} if drawn.axis_name == "x" else {}
        names = [_wrapped(name, 30) for name in axis.categories]
        drawn.set_ticks(range(len(names)), names, parse_math=False, **slanted)
        set_limits(-0.5, len(names) - 0.5)
    if axis.limits:
        set_limits(*axis.limits)
    if layout.takes_prefix(axis) and not axis.log:
        reach = float(np.abs(set_limits(auto=None)).max())
        exponent = 0 if 0.1 <= reach < 1000 else 3 * math.floor(math.log10(reach) / 3)
        if exponent and exponent in _PREFIXES:
            prefix = _PREFIXES[exponent]
            drawn.set_major_formatter(FuncFormatter(lambda value, _: _tick(value / 10.0**exponent)))
    drawn.set_label_text(_wrapped(layout.axis_title(axis, prefix), 45), parse_math=False)


def _tick(value: float) -> str:
    return f"{round(value, 9) + 0.0:.10g}".replace("-", "−")
