"""Figures on the page, all with one look."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import streamlit as st

from studio.plotting.figure import Figure
from studio.plotting.interactive import to_plotly
from studio.plotting.layout import LONGEST_LEGEND
from studio.ui import state
from studio.ui.logic.browsing import with_short_labels
from studio.ui.logic.tuning import rounded_ends

_LONGEST_LABEL = 30
_CONFIG = {
    "displaylogo": False,
    "modeBarButtonsToRemove": ["lasso2d", "zoomIn2d", "zoomOut2d", "autoScale2d", "sendChartToCloud"],
    "toImageButtonOptions": {"filename": "figure", "scale": 2},
}


def _drawn(figure: Figure, height: int | None) -> Any:
    drawn = to_plotly(with_short_labels(replace(figure, title=""), _LONGEST_LABEL))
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
