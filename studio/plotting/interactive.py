"""Figures for the app and for web pages, drawn by plotly."""

import html
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from studio.plotting import layout
from studio.plotting.figure import Axis, Figure, Panel, Series

_POINTS_PER_PANEL = 8000
_ROW_PIXELS = 380
_X_STANDOFF, _Y_STANDOFF = 8, 16  # Pixels from ticks to title. A turned title takes 8 of them itself.
_GRID = "rgba(128,128,128,0.25)"


def to_plotly(figure: Figure) -> go.Figure:
    """A plotly figure with a clear background, so that it suits a light or a dark page."""
    figure = layout.with_short_labels(figure)
    rows, columns = layout.grid(figure)
    heights = layout.row_heights(figure)
    pixels = _ROW_PIXELS * sum(heights)
    drawn = make_subplots(
        rows,
        columns,
        shared_xaxes=figure.stacked,
        row_heights=heights,
        subplot_titles=[_text(panel.title) for panel in figure.panels],
        horizontal_spacing=(0.45 if any(panel.z for panel in figure.panels) else 0.26) / columns,
        vertical_spacing=(40 if figure.stacked else 110) / pixels,
    )
    in_legend: set[tuple[str, int]] = set()
    for index, panel in enumerate(figure.panels):
        place = {"row": index // columns + 1, "col": index % columns + 1}
        traces = _panel_traces(panel, in_legend)
        if panel.z:
            traces[:0] = [
                _tiles(s, panel, drawn.get_subplot(**place)) for s in panel.series if s.style == "tiles"
            ]
        drawn.add_traces(traces or [go.Scatter(showlegend=False)], rows=place["row"], cols=place["col"])
        titled = not figure.stacked or index == rows - 1
        drawn.update_xaxes(_axis(panel.x, _X_STANDOFF, titled=titled), **place)
        drawn.update_yaxes(_axis(panel.y, _Y_STANDOFF, titled=True), **place)
        if panel.equal:
            y_axis = drawn.get_subplot(**place).yaxis
            y_axis.update(scaleanchor=y_axis.anchor, scaleratio=1)
        if window := layout.shown_window(panel):
            drawn.add_vrect(
                *window, fillcolor=layout.NEUTRAL, opacity=0.15, line_width=0, layer="below", **place
            )
    drawn.update_annotations(font_size=13)
    drawn.update_layout(
        title={"text": _text(figure.title), "font": {"size": 16}},
        template="none",
        height=round(pixels) + 100,
        margin={"l": 70, "r": 20, "t": 70 if figure.title else 35, "b": 55},
        paper_bgcolor="rgba(0,0,0,0)",
        plot_bgcolor="rgba(0,0,0,0)",
        hovermode="closest",
        barmode="overlay",
        showlegend=bool(in_legend),
    )
    return drawn


def _text(text: str) -> str:
    """plotly reads tags, $...$ and %{...} in text; as entities they are only shown."""
    return html.escape(layout.printable(text), quote=False).replace("$", "&#36;").replace("%", "&#37;")


def _exponents(axis: Axis) -> dict[str, Any]:
    """Prefixes where the unit takes them; but 0.2 V reads better than 200m."""
    if not layout.takes_prefix(axis):
        return {"exponentformat": "power", "minexponent": 3}
    return {"exponentformat": "SI", "minexponent": 2 if axis.unit == "V" and not axis.log else 0}


def _axis(axis: Axis, standoff: int, *, titled: bool) -> dict[str, Any]:
    settings: dict[str, Any] = {
        "title": {"text": _text(layout.axis_title(axis)) if titled else "", "standoff": standoff},
        "type": "log" if axis.log else "linear",
        **_exponents(axis),
        "gridcolor": _GRID,
        "linecolor": layout.NEUTRAL,
        "showline": True,
        "zeroline": False,
        "ticks": "outside",
        "tickcolor": layout.NEUTRAL,
        "automargin": True,
    }
    if axis.categories:
        count = len(axis.categories)
        names = [_text(name) for name in axis.categories]
        settings.update(tickvals=list(range(count)), ticktext=names, range=[-0.5, count - 0.5])
    if axis.limits:
        settings["range"] = list(np.log10(axis.limits) if axis.log else axis.limits)
    return settings


def _panel_traces(panel: Panel, in_legend: set[tuple[str, int]]) -> list[Any]:
    """A label that recurs in one colour has one legend entry, which switches all of its traces."""
    limit = max(_POINTS_PER_PANEL // max(len(panel.series), 2), 200)
    x_name, y_name = (_text(layout.axis_title(axis)) for axis in (panel.x, panel.y))
    traces = []
    for whole in panel.series:
        if whole.style == "tiles":
            continue
        series = layout.drawable(whole, panel, limit)
        key = (series.label, series.colour)
        group = f"{series.colour} {_text(series.label)}" if series.label else None
        if series.band is not None:
            traces.append(_band(series, *series.band).update(legendgroup=group))
        trace = _trace(series).update(
            name=_text(series.label),
            legendgroup=group,
            showlegend=bool(series.label) and key not in in_legend,
            hovertemplate=f"{x_name}: %{{x:.5~g}}<br>{y_name}: %{{y:.5~g}}<extra>%{{fullData.name}}</extra>",
        )
        traces.append(trace)
        if series.label:
            in_legend.add(key)
    return traces


def _trace(series: Series) -> Any:
    colour = layout.colour(series)
    shared: dict[str, Any] = {"x": series.x, "y": series.y}
    if series.error is not None:
        shared["error_y"] = {"array": series.error, "color": colour, "thickness": 1.2}
    if series.style == "bars":
        return go.Bar(**shared, marker_color=colour, opacity=0.8)
    if series.style in ("line", "dashed"):
        dash = "dash" if series.style == "dashed" else "dot" if layout.second_round(series) else "solid"
        return go.Scatter(**shared, mode="lines", line={"color": colour, "width": 2, "dash": dash})
    if series.style == "crosses":
        cross = {"color": colour, "size": 11, "symbol": "x", "line": {"color": "white", "width": 1}}
        return go.Scatter(**shared, mode="markers", marker=cross)
    size = 8 if len(series.x) < 15 else 5 if len(series.x) < 500 else 3
    faint = series.style == "excluded"
    symbol = "circle-open" if faint else "square" if layout.second_round(series) else "circle"
    marker = {"color": colour, "size": size, "symbol": symbol}
    if faint:  # Hollow, and not pale, which a dark page would swallow.
        marker |= {"size": size + 1, "line": {"width": 1.2}}
    return go.Scatter(**shared, mode="markers", marker=marker, opacity=0.8)


def _tiles(series: Series, panel: Panel, cell: Any) -> Any:
    """A heat map in the subplot `cell`, with its colour bar at the side."""
    assert panel.z and series.z is not None
    (bottom, top), right = cell.yaxis.domain, cell.xaxis.domain[1]
    shape = layout.pitch(series.x) / layout.pitch(series.y)
    cell.yaxis.update(scaleanchor=cell.yaxis.anchor, scaleratio=shape, showgrid=False, tickformat=",~g")
    cell.xaxis.update(showgrid=False)
    low, high = panel.z.limits or (None, None)
    title = _text(layout.axis_title(panel.z))
    bar = {"x": right, "y": bottom, "yanchor": "bottom", "len": top - bottom, "thickness": 12}
    # Plotly stretches a tile halfway to the next one, so each missing column and row gets a blank tile.
    columns, rows = _missing_places(series.x), _missing_places(series.y)
    return go.Heatmap(
        x=np.r_[series.x, columns, np.repeat(series.x[:1], len(rows))],
        y=np.r_[series.y, np.repeat(series.y[:1], len(columns)), rows],
        z=np.r_[series.z, np.full(len(columns) + len(rows), np.nan)],
        zmin=low,
        zmax=high,
        xgap=2,
        ygap=2,
        colorscale="Viridis",
        colorbar=bar | {"title": {"text": title, "side": "right"}, **_exponents(panel.z)},
        hoverongaps=False,
        hovertemplate=f"%{{x}}, %{{y}}<br>{title}: %{{z:.5~g}}<extra></extra>",
    )


def _missing_places(positions: Any) -> Any:
    """One pitch inside either edge of each gap between tiles, which is all that bounds them."""
    taken, pitch = np.unique(positions[np.isfinite(positions)]), layout.pitch(positions)
    missing = np.round(np.diff(taken) / pitch) - 1
    return np.r_[taken[:-1][missing > 0] + pitch, taken[1:][missing > 1] - pitch]


def _band(series: Series, low: Any, high: Any) -> Any:
    known = np.isfinite(series.x) & np.isfinite(low) & np.isfinite(high)
    return go.Scatter(
        x=np.concatenate([series.x[known], series.x[known][::-1]]),
        y=np.concatenate([low[known], high[known][::-1]]),
        mode="none",
        fill="toself",
        fillcolor=layout.colour(series),
        opacity=0.22,
        hoverinfo="skip",
        showlegend=False,
    )
