"""A series' figures or parameters against its lengths, widths, temperatures or times."""

import streamlit as st

from studio.data.dataset import Dataset
from studio.ui import charts, state, widgets
from studio.workflow.series import Trend, differing_conditions, setting_units


def is_series(data: Dataset) -> bool:
    return state.cached("is series", data, lambda: not differing_conditions(data).columns.empty)


def show(trend: Trend, key: str, *, table: bool = False) -> None:
    names = list(trend.units)
    with st.container(horizontal=True):
        chosen = widgets.field(st.multiselect, "Show", f"{key}-of-{names}", names[:4], options=names)
        against = widgets.field(
            st.selectbox, "against", f"{key}-against", trend.along[-1], options=trend.along, width=140
        )
    charts.sheet(trend.figure(chosen, against), key)
    if table:
        widgets.number_table(trend.table, setting_units() | trend.units)
