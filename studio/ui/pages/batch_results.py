"""What a batch found, and the way from a row to its curve."""

from functools import partial

import streamlit as st

from studio.extraction.registry import find_method
from studio.extraction.request import Request
from studio.ui import charts, state, text, widgets
from studio.ui.logic.batch_setup import Batch, last_fit
from studio.ui.pages import analysis, extract, fit
from studio.workflow import batch_summary
from studio.workflow.analysis import run_analysis
from studio.workflow.batch_files import table_bytes
from studio.workflow.recipes import parse_recipe

_MOST_LISTED = 8
_MEASURES = {
    "Median": "median",
    "Robust σ": "robust_std",
    "Mean": "mean",
    "σ": "std",
    "Least": "min",
    "Greatest": "max",
}


def _open(batch: Batch, row: int) -> None:
    """On the page of the recipe's last stage, set up as the recipe had it."""
    item, recipe = state.workspace().item(batch.ids[row]), parse_recipe(batch.recipe)
    state.choose([item.id])
    if recipe.analyze:
        analysis.reopen([item], run_analysis(recipe, state.dataset([item])))
        state.go("analysis")
    elif setup := last_fit(state.workspace(), item, recipe):
        fit.begin([item], setup[0].name, *setup)
        state.go("fit")
    else:
        stage = recipe.stages[-1]
        request = Request(state.dataset([item]), find_method(str(stage.method)), **stage.options)
        extract.open_with([item], request.method.name, request.settings)
        state.go("extract")


def _attention(batch: Batch) -> None:
    reasons = batch.attention
    if not reasons:
        text.notice("good", f"All {text.count(len(batch.ids), 'device')} are ok, and none stands out.")
    for row, reason in list(reasons.items())[:_MOST_LISTED]:
        with st.container(horizontal=True, vertical_alignment="center"):
            text.notice("warning", f"{batch.table['name'][row]}: {reason}")
            st.button("Show its curve", key=f"open-{row}", on_click=state.action(_open, batch, row))
    if len(reasons) > _MOST_LISTED:
        text.plain(f"{len(reasons) - _MOST_LISTED} more need attention. The table marks them all.", "quiet")


def _table(batch: Batch) -> None:
    frame = batch.table.copy()
    frame.insert(1, "attention", [batch.attention.get(row, "") for row in range(len(frame))])
    chosen = widgets.number_table(
        frame,
        batch.units,
        height=360,
        row_height=30,
        key=f"batch-table-{id(batch)}",
        on_select="rerun",
        selection_mode="single-row",
    )
    rows = chosen["selection"]["rows"]
    with st.container(horizontal=True):
        label = "Show its curve" if rows else "Tick a row to see its curve"
        st.button(label, key="open-row", disabled=not rows, on_click=state.action(_open, batch, *rows))
        st.download_button(
            "CSV",
            lambda: table_bytes(batch.table, "csv"),
            "batch.csv",
            icon=":material/download:",
            on_click="ignore",
        )
        st.download_button(
            "Excel",
            lambda: table_bytes(batch.table, "xlsx"),
            "batch.xlsx",
            icon=":material/download:",
            on_click="ignore",
        )


def _overview(batch: Batch) -> None:
    statistics = batch_summary.statistics(batch.table)
    if statistics.empty or not statistics["count"].any():
        text.plain("No device gave values. The table has the reasons.", "quiet")
        return
    names, odd = list(statistics.index), statistics["outliers"].idxmax()
    mapped = batch_summary.wafer_map(batch.table, odd) is not None
    left, right = st.columns([2, 1], gap="medium") if mapped else (st.container(), st.container())
    with left:
        rows = (
            [name, row["count"], *(text.number(row[key], row["unit"]) for key in _MEASURES.values())]
            for name, row in statistics.iterrows()
        )
        text.table(["Quantity", "Devices", *_MEASURES], rows)
    with right:
        if mapped:
            name = widgets.field(
                left.selectbox, "Wafer map of", f"map-of-{odd}", odd, options=names, width=200
            )
            if figure := batch_summary.wafer_map(batch.table, name):
                charts.map_chart(figure, "batch-map", batch.dies(), partial(_open, batch))
                text.plain("Click a die to see its curve.", "quiet")
        else:
            text.plain(
                "A wafer map needs die coordinates. Take them from the files' names with a pattern such as"
                " x{die_x}_y{die_y}: on the Data page, choose the files, then Understood as, More reading options.",
                "quiet",
            )
    charts.chart(batch_summary.histograms(batch.table), "batch-histograms")


def show(batch: Batch) -> None:
    _attention(batch)
    widgets.tabs("batch-tabs", {"Overview": lambda: _overview(batch), "Table": lambda: _table(batch)})
