"""Extract: the classical methods, with their windows and diagnostic plots, beside the full fit."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.extraction.api import extract
from studio.extraction.method import Method
from studio.extraction.registry import find_method
from studio.extraction.result import Extraction
from studio.plotting.layout import unit_symbol
from studio.ui import charts, results, state, text, widgets
from studio.ui.logic import browsing, method_choice
from studio.ui.pages import fit
from studio.workflow.stress import against_stress
from studio.workspace.store import Item

_APART = ("from", "to", "status", "verdict")
_MOST_COMPARED = 4


def _options(data: Dataset, method: Method, key: str) -> dict[str, Any]:
    """The keywords of `extract`, from a row of fields."""
    with st.container(horizontal=True, vertical_alignment="bottom"):
        ends = [
            widgets.field(
                st.text_input, label, f"{key}-{method.name}-{side}", "", placeholder="automatic", width=110
            )
            for side, label in enumerate(("Window from", "to"))
        ]
        given = any(end.strip() for end in ends)
        st.button("Clear", disabled=not given, on_click=_set_window, args=(f"{key}-{method.name}", "", ""))
        where = widgets.field(
            st.text_input, "Only points where", f"{key}-where", "", placeholder="such as curve == 0"
        )
        fixed = {}
        for name, written in method_choice.conditions_for(method, data).items():
            known = data.metadata.get(name)
            unit = unit_symbol(written)
            hint = "from the data" if known is not None or data.signal(name) is not None else ""
            label = f"{name} ({unit})" if unit else name
            fixed[name] = widgets.field(
                st.text_input, label, f"{key}-{name}", "", placeholder=hint, width=115
            )
    fixed = {name: typed for name, typed in fixed.items() if typed.strip()}
    return {"fixed": fixed, "where": where.strip() or None, "window": ends if given else None}


def _set_window(key: str, *ends: str) -> None:
    for side, end in enumerate(ends):
        widgets.set_field(f"{key}-{side}", end)


def _attempt(method: str, data: Dataset, options: dict[str, Any]) -> Extraction | StudioError:
    try:
        return extract(method, data, **options)
    except StudioError as error:
        return error


def _window_plot(
    data: Dataset, method: Method, found: Extraction | None, key: str, where: str | None
) -> None:
    figure = state.cached(
        "window plot", (data, method, where), lambda: method_choice.window_figure(method, data, where)
    )
    if figure:

        def dragged(*ends: float) -> None:
            _set_window(f"{key}-{method.name}", *(text.number(end, method.window_unit, 6) for end in ends))

        text.plain("Drag across the data to set the window.", "quiet")
        charts.window_chart(
            browsing.with_window(figure, found.window if found else None), "extract-data", 290, dragged
        )


def _rows(found: Extraction) -> None:
    """The table of methods or curves that went into the values, and why any gave none."""
    done = [row for row in found.table if "from" in row or row.get("status", "ok") == "ok"]
    filled = Counter(key for row in done for key in row if key not in _APART and not key.endswith("_stderr"))
    shown = list(filled)
    if found.method == "all":  # A column is for what several methods give.
        shared = [name for name, count in filled.most_common(_MOST_COMPARED + 1) if count > 1]
        shown = [name for name in shown if name in shared or name == "method"]

    def value(row: dict[str, Any], name: str) -> str:
        cell = row.get(name)
        if not isinstance(cell, float):
            return "" if cell is None else str(cell)
        return text.with_error(cell, row.get(f"{name}_stderr"), method_choice.cell_unit(found, row, name))

    def window(row: dict[str, Any]) -> str:
        return " to ".join(
            text.number(row[end], found.window_unit, 3) for end in ("from", "to") if end in row
        )

    def rest(row: dict[str, Any]) -> str:
        entries = (f"{k} = {value(row, k)}" for k in row if k in filled and k not in shown)
        return ", ".join(entry.replace(" ", "\N{NO-BREAK SPACE}") for entry in entries)

    columns = {name: [value(row, name) for row in done] for name in shown}
    columns |= {"window": list(map(window, done)), "also": list(map(rest, done))}
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    text.table(list(columns), zip(*columns.values(), strict=True))
    for row in found.table:
        if row not in done:
            text.remarks([], [f"{value(row, next(iter(row)))}: {row['status']}"])


def _values(found: Extraction, items: Sequence[Item]) -> None:
    """Beside those of the Fit page, where it has the same quantity."""
    session = fit.session_of(items)
    result = session.step.result if session else None
    beside = {
        row.name: text.with_error(row.value, row.stderr, row.unit)
        for row in (result.table() if result and result.converged else ())
        if row.name in found.values and row.role != "fixed" and not row.group
    }
    rows = [
        [name, text.with_error(value, found.stderr[name], found.units[name])]
        for name, value in found.values.items()
    ]
    if result and beside:
        text.table(
            ("Quantity", found.method, f"Fit of {result.model.name}"),
            ([*r, beside.get(r[0], "")] for r in rows),
        )
    else:
        text.table(("Quantity", "Value"), rows)


def _stress(data: Dataset, method: Method, options: dict[str, Any], items: Sequence[Item]) -> None:
    st.subheader("Against stress time", anchor=False)
    sources: dict[str, tuple[Any, dict[str, Any]]] = (
        {} if method.name == "all" else {method.name: (method.name, options)}
    )
    if session := fit.session_of(items):
        kept = {k: v for k, v in session.step.options.items() if k not in ("per_curve", "per_group", "start")}
        sources[f"Fit of {session.step.name}, as on the Fit page"] = session.step.model, kept
    if not sources:
        text.plain("Choose one method above to follow its values from cycle to cycle.", "quiet")
        return
    with st.container(horizontal=True):
        source, keywords = sources[
            widgets.field(st.selectbox, "By", "drift-by", next(iter(sources)), options=list(sources))
        ]
        with st.spinner("Working through the cycles"):
            drift = state.awaited(
                "drift", (data, source, keywords), lambda: against_stress(source, data, **keywords)
            )
        names = list(drift.units)
        chosen = widgets.field(st.multiselect, "Parameters", f"drift-{names}", names[:3], options=names)
    if chosen:
        charts.chart(drift.figure(chosen), "drift-plot")
    text.said(drift.remarks)
    widgets.number_table(drift.table, drift.units | {"stress_time": "s"})


def page() -> None:
    picker, methods, files = st.columns([5, 3, 4])
    with picker:
        items = widgets.measurement_picker()
    with files:
        widgets.drop_zone()
    data = widgets.need_data(items)
    devices = [item.info["device"] for item in items]
    names = state.cached("methods", data, lambda: method_choice.methods_of(data, devices))
    if not names:
        text.notice(
            "info", "The methods need to know the device. Give the columns their roles on the Data page."
        )
        return
    key = "extract-" + "-".join(str(item.id) for item in items)
    with methods:
        method = find_method(widgets.field(st.selectbox, "Method", f"{key}-method", names[0], options=names))
    options = _options(data, method, key)
    heading = st.container(horizontal=True, vertical_alignment="center")
    with st.spinner("Extracting"):
        outcome = state.awaited(
            "extraction", (data, method, options), lambda: _attempt(method.name, data, options)
        )
    found = outcome if isinstance(outcome, Extraction) else None
    with heading:
        text.cell(method.description, "name")
        widgets.data_tags(data, items)
        results.save_button(found, items, "extract-save")
        results.export_button(found, "extract-export")
    if found:
        text.verdict(found)
    if found and method.name == "all":
        _rows(found)
    left, right = st.columns([5, 9], gap="medium")
    with left:
        if found and method.name != "all":
            _values(found, items)
        with text.guarded():
            _window_plot(data, method, found, key, options["where"])
    with right:
        if found:
            charts.chart(found.figure(), "extract-plot")
        elif isinstance(outcome, StudioError):
            text.notice("warning", text.explain(outcome))
    if found and found.table and method.name != "all":
        _rows(found)
    if browsing.stress_cycles(data):
        _stress(data, method, options, items)
