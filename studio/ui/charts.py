"""Figures on the page, all with one look."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.extraction.views import draw_view, views_for
from studio.plotting.figure import Figure, Panel
from studio.plotting.interactive import to_plotly
from studio.plotting.layout import LONGEST_LEGEND, with_short_labels
from studio.ui import state, text
from studio.ui.logic.tuning import rounded_ends

_PANEL_PIXELS, _LEGEND_LINE = 250, 19
_CONFIG = {
    "displaylogo": False,
    "modeBarButtonsToRemove": ["lasso2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "sendChartToCloud"],
    "toImageButtonOptions": {"filename": "figure", "scale": 2},
}


def _drawn(figure: Figure, height: int | None) -> Any:
    drawn = to_plotly(replace(figure, title=""))
    entries = [trace.name for trace in drawn.data if trace.showlegend]
    titled = any(panel.title and not panel.z for panel in figure.panels)  # A map's colour bar is at the side.
    above = len(entries) <= 4 and sum(map(len, entries)) < 60 and not titled
    legend = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"} if above else {}
    drawn.update_layout(
        height=height or round(0.8 * drawn.layout.height),
        margin={"l": 60, "r": 10, "t": 30, "b": 45},
        legend=legend | {"font": {"size": 11 if len(entries) > LONGEST_LEGEND else 12}, "tracegroupgap": 0},
        modebar={"bgcolor": "rgba(0,0,0,0)"},
    )
    return drawn


def chart(figure: Figure, key: str, height: int | None = None) -> None:
    st.plotly_chart(_drawn(figure, height), key=key, config=_CONFIG)


def data_alone(data: Dataset, key: str) -> None:
    def draw() -> list[Figure]:
        return [draw_view(view.name, data) for view in views_for(data)[:1]]

    for figure in state.cached("data alone", data, draw):
        chart(figure, key, 420)


def _panel(panel: Panel, key: str, legend_lines: int) -> None:
    drawn = to_plotly(Figure("", [replace(panel, title="")]))
    legend = {
        "orientation": "h",
        "x": 0,
        "y": 0,
        "xref": "container",
        "yref": "container",
        "yanchor": "bottom",
    }
    room = _LEGEND_LINE * legend_lines + 8
    drawn.update_layout(
        height=_PANEL_PIXELS + room,
        margin={"l": 55, "r": 10, "t": 4, "b": 45 + room},
        legend=legend | {"font": {"size": 11}, "tracegroupgap": 0, "maxheight": max(room, 30)},
        modebar={"bgcolor": "rgba(0,0,0,0)"},
    )
    text.cell(panel.title or " ", "heading")
    st.plotly_chart(drawn, key=key, config=_CONFIG)


def _legend_lines(panel: Panel) -> int:
    """About as many as it needs, up to those from which it scrolls."""
    labels = {series.label for series in panel.series} - {""}
    across = max(46 // (max(map(len, labels), default=0) + 8), 1)
    return min(-(-len(labels) // across), 3)


def sheet(figure: Figure, key: str, columns: int = 2) -> None:
    """For panels that share no colours: each has its own legend."""
    panels = with_short_labels(figure).panels
    for first in range(0, len(panels), columns):
        row = panels[first : first + columns]
        for place, (column, panel) in enumerate(
            zip(st.columns(min(columns, len(panels))), row, strict=False)
        ):
            with column, st.container(gap=None):
                _panel(panel, f"{key}-{first + place}", max(map(_legend_lines, row)))


def by_sweep(figure: Figure) -> list[Figure]:
    """A family's figure in parts that each have one x axis, and so one legend."""
    if figure.columns is None:
        return [figure]
    groups = groupby(with_short_labels(figure).panels, key=lambda panel: panel.x.label)
    return [replace(figure, panels=list(panels)) for _, panels in groups]


def height_of(figure: Figure) -> int:
    if figure.stacked:
        return 380 if len(figure.panels) <= 2 else 600
    return 320 if len(figure.panels) == 1 else 225 * -(-len(figure.panels) // 2)


def families(figure: Figure, key: str) -> None:
    for place, part in enumerate(by_sweep(figure)):
        chart(part, f"{key}-{place}", height_of(part))


def map_chart(
    figure: Figure,
    key: str,
    rows: Sequence[Mapping[tuple[float, float], int]],
    clicked: Callable[[int], object],
) -> None:
    """`rows` has, for each panel, the number that a click on the tile at (x, y) passes to `clicked`."""
    drawn = _drawn(figure, 330 * -(-len(figure.panels) // 3))
    # A heat map reports no clicks, but markers do.
    for place, tiles in enumerate(rows[: len(figure.panels)]):
        suffix = str(place + 1) if place else ""
        x, y = zip(*tiles, strict=True)
        drawn.add_scatter(
            x=x,
            y=y,
            customdata=[[row] for row in tiles.values()],
            xaxis=f"x{suffix}",
            yaxis=f"y{suffix}",
            mode="markers",
            marker={"opacity": 0, "size": 30, "symbol": "square"},
            hovertemplate="Open the die at %{x}, %{y}<extra></extra>",
            showlegend=False,
        )
    drawn.update_traces(hoverinfo="skip", hovertemplate=None, selector=lambda trace: trace.customdata is None)

    def selected() -> None:
        for point in st.session_state[key]["selection"]["points"][:1]:
            data = point["customdata"]
            clicked(int(data["0"] if isinstance(data, dict) else data[0]))

    st.plotly_chart(drawn, key=key, config=_CONFIG, on_select=state.action(selected), selection_mode="points")


def window_chart(figure: Figure, key: str, height: int, dragged: Callable[[float, float], object]) -> None:
    """Dragging across it calls `dragged` with the ends of that stretch of x."""
    drags = state.kept("drags", dict[str, int])
    own = f"{key}-{drags.get(key, 0)}"

    def selected() -> None:
        boxes = st.session_state[own]["selection"]["box"]
        drags[key] = drags.get(key, 0) + 1  # A new key clears plotly's own outline.
        if boxes:
            dragged(*rounded_ends(*boxes[-1]["x"][:2]))

    drawn = _drawn(figure, height).update_layout(dragmode="select", selectdirection="h")
    st.plotly_chart(drawn, key=own, config=_CONFIG, on_select=state.action(selected), selection_mode="box")
