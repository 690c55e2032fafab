"""Extract: the classical methods, with their windows and diagnostic plots, beside the full fit."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.extraction.api import extract
from studio.extraction.method import Method
from studio.extraction.registry import find_method, methods
from studio.extraction.result import Extraction
from studio.fitting.result import Result
from studio.plotting.layout import unit_symbol
from studio.ui import charts, header, remedies, results, state, text, waiting, widgets
from studio.ui.logic import behind, browsing, method_choice
from studio.ui.pages import fit
from studio.workflow.series import for_one_device
from studio.workflow.stress import against_stress
from studio.workspace.store import Item

_APART = ("from", "to", "status", "verdict")
_MOST_COMPARED = 4
_OF_ALL = (
    "Each method has its own definition and its own stretch of the curve, and a fit's parameter belongs to its"
    " model, so their values differ by more than their errors. The Analysis page says which to quote."
)


def _shared(items: Sequence[Item]) -> dict[str, Any]:
    """The keywords of `extract` that hold for every method: at first, those of the analysis."""
    usual = {key: value for key, value in state.analysis_options(items).items() if key != "device"}
    return dict(state.fields().get(state.choice_key("extract", items), usual))


def _change(items: Sequence[Item], option: str, name: str, value: Any) -> None:
    typed = value.strip() if isinstance(value, str) else value
    widgets.set_field(
        state.choice_key("extract", items), behind.with_option(_shared(items), option, name, typed)
    )


def _keywords(items: Sequence[Item], method: str) -> dict[str, Any]:
    key = f"{state.choice_key('extract', items)}-{method}"
    ends = [state.fields().get(f"{key}-{side}", "") for side in (0, 1)]
    return _shared(items) | ({"window": ends} if any(end.strip() for end in ends) else {})


def open_with(
    items: Sequence[Item], method: str, settings: Mapping[str, Any], result: Extraction | None = None
) -> None:
    """Have the page show this method with these keywords; and `result`, in place of working it out anew."""
    key = state.choice_key("extract", items)
    widgets.set_field(f"{key}-method", method)
    widgets.set_field(key, {name: value for name, value in settings.items() if name != "window"})
    ends = settings.get("window") or (None, None)
    _set_window(f"{key}-{method}", *("" if end is None else repr(end) for end in ends))
    if result:
        waiting.desk("extraction").put((state.version(items), method, _keywords(items, method)), result)


def _fields(items: Sequence[Item], data: Dataset, method: Method) -> None:
    key, shared = f"{state.choice_key('extract', items)}-{method.name}", _shared(items)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        ends = [
            widgets.field(st.text_input, label, f"{key}-{side}", "", placeholder="automatic", width=110)
            for side, label in enumerate(("Window from", "to"))
        ]
        st.button("Clear", disabled=not any(ends), on_click=_set_window, args=(key, "", ""))
        where, change = shared.get("where", ""), partial(_change, items, "where", "")
        hint = "such as curve == 0"
        widgets.bound(st.text_input, "Only points where", "extract-where", where, change, placeholder=hint)
        fixed, constants = shared.get("fixed", {}), method_choice.constants_for(method, data)
        for name, unit in constants.items():
            known = data.metadata.get(name) is not None or data.signal(name) is not None
            widgets.bound(
                st.text_input,
                f"{name} ({unit_symbol(unit)})" if unit else name,
                f"extract-{name}",
                str(fixed.get(name, "")),
                partial(_change, items, "fixed", name),
                placeholder="from the data" if known else "",
                width=150 if len(unit) > 8 else 115,
            )
        others = shared | {"fixed": {name: value for name, value in fixed.items() if name not in constants}}
        remedies.options_set(others, partial(_change, items), others.keys() - {"where"})


def _set_window(key: str, *ends: str) -> None:
    for side, end in enumerate(ends):
        widgets.set_field(f"{key}-{side}", end)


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


def _fit_of(items: Sequence[Item]) -> Result | None:
    """That of the Fit page, or else the analysis's."""
    session, found = fit.session_of(items), waiting.finished("analysis", state.analysis_inputs(items))
    return session.step.result if session else found.fit if found else None


def _values(found: Extraction, items: Sequence[Item]) -> None:
    """Beside those of a fit, where it has the same quantity."""
    result = _fit_of(items)
    beside = {
        row.name: " ".join(text.quoted(row.name, row.value, row.stderr, row.unit))
        for row in (result.table() if result and result.converged else ())
        if row.name in found.values and row.role != "fixed" and not row.group
    }
    rows = [
        [name, " ".join(text.quoted(name, value, found.stderr[name], found.units[name]))]
        for name, value in found.values.items()
    ]
    if result and beside:
        text.table(
            ("Quantity", found.method, f"Fit of {result.model.name}"),
            ([*r, beside.get(r[0], "")] for r in rows),
        )
    else:
        text.table(("Quantity", "Value"), rows)
    results.differences(found, result)


def _stress(data: Dataset, method: Method, options: dict[str, Any], items: Sequence[Item]) -> None:
    st.subheader("Against stress time", anchor=False)
    sources: dict[str, tuple[Any, dict[str, Any]]] = (
        {} if method.name == "all" else {method.name: (method.name, options)}
    )
    if session := fit.session_of(items):
        kept = for_one_device(session.step.options)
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
    remedies.said(drift.remarks)
    widgets.number_table(drift.table, drift.units | {"stress_time": "s"})


def page() -> None:
    items, middle = header.header()
    data = widgets.need_data(items)
    devices = [item.info["device"] for item in items]
    names = state.cached("methods", data, lambda: method_choice.methods_of(data, devices))
    if not names:
        text.notice(
            "info", "The methods need to know the device. Give the columns their roles on the Data page."
        )
        return
    key = state.choice_key("extract", items)
    wanted = state.fields().get(f"{key}-method")
    if wanted in methods():  # An analysis may have used another device's.
        names = list(dict.fromkeys([*names, str(wanted)]))
    with middle:
        method = find_method(widgets.field(st.selectbox, "Method", f"{key}-method", names[0], options=names))
    _fields(items, data, method)
    options = _keywords(items, method.name)
    controls = remedies.Controls(
        items, data, ("fixed", "columns", "where", "polarity"), partial(_change, items)
    )
    heading, found = st.container(horizontal=True, vertical_alignment="center"), None
    wide = st.container()
    left, right = st.columns([5, 8], gap="medium")
    with wide if method.name == "all" else left:
        inputs = state.version(items), method.name, options
        try:
            found = waiting.outcome(
                "extraction", inputs, lambda: extract(method, data, **options), "Extracting"
            )
        except StudioError as error:
            remedies.refusal(error, controls, "warning")
        if found:
            others = remedies.headline(found, controls)
            if method.name == "all":
                _rows(found)
                text.plain(_OF_ALL, "quiet")
            else:
                _values(found, items)
            remedies.said(others, controls)
    with heading:
        text.cell(method.description, "name")
        widgets.data_tags(data, items, device=False)
        results.save_button(found, items, "extract-save")
        results.export_button(found, "extract-export")
    with right:
        if found:
            charts.sheet(found.figure(), "extract-plot")
    with left if method.name == "all" else right, text.guarded():
        _window_plot(data, method, found, key, options.get("where"))
    if found and found.table and method.name != "all":
        _rows(found)
    if browsing.stress_cycles(data):
        _stress(data, method, options, items)
