"""Data: the workspace's measurements and results, and views of them."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd
import streamlit as st

from studio.data.dataset import Dataset
from studio.data.writing import csv_text
from studio.extraction.curve_derivatives import curve_derivatives, derivatives_figure, plotted_columns
from studio.extraction.result import Extraction
from studio.extraction.views import MOST_CURVES, draw_view, views_for
from studio.fitting.compact.result import CardResult
from studio.fitting.result import Result
from studio.plotting.figure import Figure
from studio.ui import charts, header, remedies, results, state, text, widgets
from studio.ui.logic import browsing, reopening
from studio.ui.logic.downloads import Saved, file_name
from studio.ui.pages import analysis, cards, data_reading, extract, fit
from studio.units import parse_value
from studio.workspace.store import Item

_RULES = {"auto": "likelihood", "roy": "Roy's Ψ(λ)"}
_MOST_ROWS = 5000


def _listing(items: Sequence[Item], chosen: Sequence[int], kind: str) -> None:
    """A click on a row shows it alone; ticks choose several."""
    ids = [item.id for item in items]
    rows = {"Name": [item.name for item in items]}
    if kind == "measurement":
        rows["Device"] = [item.info["device"] for item in items]
        rows["Origin"] = ["simulated" if item.info["simulated"] else "measured" for item in items]
    rows["Added"] = [f"{datetime.fromisoformat(item.created).astimezone():%Y-%m-%d}" for item in items]
    longest = max(map(len, rows["Name"]))
    picked = [place for place, key in enumerate(ids) if key in chosen]
    key = f"listing-{kind}-{hash(tuple(ids))}"
    wanted = {"rows": picked, "columns": [], "cells": []}
    if dict(st.session_state.get(key, {}).get("selection", {})) != wanted:
        st.session_state[key] = {"selection": wanted}

    def select() -> None:
        selection = st.session_state[key]["selection"]
        places = [row for row, _ in selection["cells"]] or selection["rows"]
        # Whatever the search hides stays chosen, unless one row was clicked.
        hidden = [] if selection["cells"] else [one for one in chosen if one not in ids]
        new = hidden + [ids[place] for place in places]
        if kind == "result":
            st.session_state["results"] = new
        elif new:
            state.choose(sorted(new, key=lambda one: one not in chosen))

    st.dataframe(
        pd.DataFrame(rows),
        hide_index=True,
        height=430,
        row_height=30,
        key=key,
        column_config={
            "Name": st.column_config.Column(width=min(max(165, 10 + 6 * longest), 330)),
            "Device": st.column_config.Column(width=72),
        },
        on_select=state.action(select),
        selection_mode=["multi-row", "single-cell"],
    )


def _browser(chosen: Sequence[Item]) -> tuple[str, Sequence[Item]]:
    """The kind of item being browsed, and those chosen."""
    with st.container(horizontal=True, vertical_alignment="center"):
        options = {"options": ["Measurements", "Results"], "required": True, "label_visibility": "collapsed"}
        kind = widgets.field(st.segmented_control, "Show", "kind", "Measurements", **options).lower()[:-1]
        options = {"placeholder": "Search", "live": True, "label_visibility": "collapsed"}
        search = widgets.field(st.text_input, "Search", "search", "", icon=":material/search:", **options)
    found = [item for item in state.workspace().items(kind, search) if item.status != "running"]
    if kind == "result":
        chosen = [item for item in found if item.id in st.session_state.get("results", ())] or found[:1]
    if found:
        _listing(found, [item.id for item in chosen], kind)
    elif search:
        text.plain("Nothing matches. Names, notes, devices, columns and dates are searched.", "quiet")
    elif kind == "result":
        text.notice("info", "No results yet. Press Save beside an analysis, a fit or a method.")
    return kind, chosen


def _views(data: Dataset) -> None:
    views = state.cached("views", data, lambda: {view.name: view.title for view in views_for(data)})
    if not views:
        text.notice("info", "There is nothing to plot. Check the columns under 'Understood as'.")
        return
    with st.container(horizontal=True, vertical_alignment="bottom"):
        options = {"options": list(views), "format_func": views.__getitem__, "width": 220}
        name = widgets.field(st.selectbox, "View", "view", next(iter(views)), **options)
        where = widgets.field(
            st.text_input, "Only points where", f"view-where-{data.name}", "", placeholder="such as curve < 3"
        )
        steps = []
        for noun, column, count in (
            ("cycle", "stress_time", browsing.stress_cycles(data)),
            ("curve", "curve", len(data.curves)),
        ):
            if count > 2:
                options = {"min_value": 1, "step": 1, "width": 130}
                steps.append(
                    (widgets.field(st.number_input, f"Every nth {noun}", f"nth-{noun}", 1, **options), column)
                )

    def draw() -> tuple[Figure, int]:
        shown = data
        for n, column in steps:
            shown = browsing.every_nth(shown, n, column)
        return draw_view(name, shown, where=where or None), len(shown.curves)

    with st.spinner("Drawing"):
        figure, curves = state.awaited("view figure", (data, name, where, steps), draw)
    charts.chart(figure, "view-plot", 400 if len(figure.panels) < 3 else None)
    if curves > MOST_CURVES and not where:
        text.plain(
            f"Only the first {MOST_CURVES} of {curves} curves are drawn. Show every nth to span them.",
            "quiet",
        )


def _derivative(data: Dataset) -> None:
    labels = {curve.index: f"{curve.index}: {curve.label}" for curve in data.curves}
    numeric = [name for name, column in data.columns.items() if column.quantity != "text"]
    usual = plotted_columns(data)
    names = list(dict.fromkeys([*numeric, *usual]))
    with st.container(horizontal=True, vertical_alignment="bottom"):
        curve = next(iter(labels))
        if len(labels) > 1:
            options = {"options": list(labels), "format_func": labels.__getitem__, "width": "stretch"}
            curve = widgets.field(st.selectbox, "Curve", "slope-curve", curve, **options)
        y = widgets.field(st.selectbox, "Slope of", f"slope-y-{usual}", usual[1], options=names, width=110)
        x = widgets.field(st.selectbox, "against", f"slope-x-{usual}", usual[0], options=names, width=110)
        options = {"options": list(_RULES), "format_func": _RULES.__getitem__, "width": 125}
        rule = widgets.field(st.selectbox, "Rule for λ", "slope-rule", "auto", **options)
        typed = widgets.field(
            st.text_input, "λ by hand", f"slope-strength-{rule}", "", placeholder="automatic", width=100
        )
        log = widgets.field(st.toggle, "Log", f"slope-log-{data.device}", data.device in ("diode", "bipolar"))
    strength = parse_value(typed, "", "λ") if typed.strip() else None
    found = state.awaited(
        "derivative",
        (data, curve, x, y, rule, log, strength),
        lambda: curve_derivatives(
            data, x, y, where=f"curve == {curve}", method=rule, log=log, strength=strength
        ),
    )
    slope = found[0].derivative
    text.remarks(
        found[0].warnings,
        [f"λ = {slope.strength:.3g}. The noise found is {text.number(slope.noise, found[0].y.unit, 2)} rms."],
    )
    charts.chart(derivatives_figure("", found), "slope-plot")


def _table(data: Dataset, items: Sequence[Item]) -> None:
    frame = data.select(np.arange(len(data)) < _MOST_ROWS).frame
    units = {name: column.unit for name, column in data.columns.items() if column.quantity != "text"}
    frame = frame.assign(flagged=data.flags[:_MOST_ROWS] != 0) if data.flags.any() else frame
    widgets.number_table(frame, units, height=350)
    with st.container(horizontal=True, vertical_alignment="center"):
        st.download_button("Tidy CSV", lambda: csv_text(data), file_name(data.name, "csv"), on_click="ignore")
        if len(items) == 1:
            name, content = state.cached(
                "original", items[0].id, lambda: state.workspace().original(items[0])
            )
            stem, _, suffix = name.rpartition(".")
            safe = file_name(stem, suffix) if stem and suffix.isalnum() else file_name(name, "txt")
            st.download_button("Original file", content, safe, on_click="ignore")
        if len(data) > _MOST_ROWS:
            text.plain(f"The first {_MOST_ROWS:,} rows are shown.", "quiet")


def _name_and_notes(items: Sequence[Item]) -> None:
    item, workspace = items[0], state.workspace()
    widgets.bound(
        st.text_input, "Name", f"name-{item.id}", item.name, lambda name: workspace.rename(item, name)
    )
    widgets.bound(
        st.text_area, "Notes", f"notes-{item.id}", item.notes, lambda notes: workspace.set_notes(item, notes)
    )


def _measurement(items: Sequence[Item]) -> None:
    data = widgets.need_data(items)
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        widgets.data_tags(data, items)
        st.button(
            "Analyse", type="primary", icon=":material/fact_check:", on_click=state.go, args=("analysis",)
        )
        widgets.delete_button(items, "delete-data")
    if len(items) == 1 and items[0].notes:
        text.cell(items[0].notes, "quiet")
    widgets.tabs(
        "data-tabs",
        {
            "Plot": lambda: _views(data),
            "Understood as": lambda: data_reading.understood(data, items),
            "Derivative": lambda: _derivative(data),
            "Table": lambda: _table(data, items),
            "Name and notes": lambda: _name_and_notes(items),
        },
    )


def _reopen(saved: Item, result: Saved) -> None:
    """On the page that made it, with its settings and its very values."""
    items = reopening.measurements_for(state.workspace(), saved, result.data)
    state.choose([item.id for item in items])
    if isinstance(result, CardResult):
        cards.reopen(saved, result)
        state.go("cards")
    elif isinstance(result, Result):
        fit.show(items, result)
        state.go("fit")
    elif isinstance(result, Extraction):
        extract.open_with(items, result.method, result.settings, result)
        state.go("extract")
    else:
        analysis.reopen(items, result)
        state.go("analysis")


def _result(items: Sequence[Item]) -> None:
    result = state.cached("stored result", items[0].id, lambda: state.workspace().result(items[0]))
    with st.container(horizontal=True, vertical_alignment="center"):
        text.cell(items[0].name, "name")
        st.button("Open", type="primary", on_click=state.action(_reopen, items[0], result))
        results.export_button(result, "stored-export")
        if len(items) > 1:
            results.report_button(items)
        widgets.delete_button(items, "delete-result")
    remedies.verdict(result, detail=result.quality() if isinstance(result, Result) else "")

    def plot() -> None:
        with st.spinner("Drawing"):
            figure = state.awaited("stored figure", result, result.figure)
        (charts.families if figure.stacked or figure.columns else charts.sheet)(figure, "stored-plot")

    pages = {"Values": lambda: results.values_table(result), "Plot": plot}
    widgets.tabs("result-tabs", pages | {"Name and notes": lambda: _name_and_notes(items)})


def page() -> None:
    chosen, middle = header.header(**header.upload_reading())
    with middle:
        data_reading.upload_options()
    left, right = st.columns([13, 18], gap="medium")
    with left:
        kind, items = _browser(chosen)
    with right:
        if kind == "measurement":
            _measurement(items)
        elif items:
            _result(items)
