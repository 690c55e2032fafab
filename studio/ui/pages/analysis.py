"""Analysis: what the device was taken for, its figures, the verdict and the sheet."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.devices.table import devices
from studio.errors import StudioError
from studio.extraction.analysis.result import Analysis
from studio.extraction.figures import customary_unit
from studio.extraction.registry import methods
from studio.plotting.layout import short_labels
from studio.ui import charts, header, remedies, results, series, state, text, waiting, widgets
from studio.ui.logic import behind
from studio.ui.pages import extract, fit
from studio.workflow.analysis import analyze
from studio.workflow.series import figure_trend, figure_units, setting_units
from studio.workspace.store import Item

_OPTIONS = ("fixed", "columns", "where", "device", "polarity")
_DOING = "Analysing. The first time for a kind of device, its models are compiled too"
_MOST_LISTED = 200  # Curves.


def _change(items: Sequence[Item], option: str, name: str, value: Any) -> None:
    state.set_analysis_options(items, behind.with_option(state.analysis_options(items), option, name, value))


def reopen(items: Sequence[Item], found: Analysis) -> None:
    state.set_analysis_options(items, behind.options_of(found))
    waiting.desk("analysis").put(state.analysis_inputs(items), found)


def _analysed(data: Dataset, options: dict[str, Any]) -> Analysis:
    found = analyze(data, **options)
    found.figure()  # What drawing must compile is part of the wait.
    return found


def _device_picker(items: Sequence[Item], data: Dataset, taken: str) -> None:
    widgets.bound(
        st.selectbox,
        "Taken for",
        "device",
        taken,
        lambda kind: _change(items, "device", "", kind if kind in devices().keys() - {data.kind} else None),
        options=list(dict.fromkeys([*devices(), data.kind, taken])),
        format_func=widgets.device_name,
    )


def _curve_picker(items: Sequence[Item], data: Dataset, where: str | None) -> None:
    labels = {f"curve == {curve.index}": curve.label for curve in data.curves[:_MOST_LISTED]}
    widgets.bound(
        st.selectbox,
        "Curve",
        "analysis-where",
        where,
        partial(_change, items, "where", ""),
        options=list(dict.fromkeys([*filter(None, [where]), *labels])),
        format_func=lambda condition: labels.get(condition, condition),
        accept_new_options=True,
        index=None,
        placeholder="Choose a curve, or type a condition",
        label_visibility="collapsed",
        width=290,
    )


def _open_source(items: Sequence[Item], found: Analysis, stage: str) -> None:
    if stage in found.results:
        result = found.results[stage]
        extract.open_with(items, result.method, behind.repeating(result))
        state.go("extract")
    elif found.fit:
        fit.show(items, found.fit)
        state.go("fit")


def _figures(items: Sequence[Item], found: Analysis) -> None:
    with st.container(key="figures", gap=None):
        for name, value in found.values.items():
            with st.container(horizontal=True, vertical_alignment="center", wrap=False, gap="xsmall"):
                text.figure(name, *text.quoted(name, value, found.stderr[name], found.units[name]))
                st.button(
                    remedies.literal(found.source_of(name)),
                    key=f"source-{name}",
                    type="tertiary",
                    icon=":material/arrow_forward:",
                    icon_position="right",
                    on_click=state.action(_open_source, items, found, found.sources[name]),
                )


def _curves(found: Analysis) -> None:
    table, units = found.table.copy(), figure_units(found)
    for name in units:
        units[name], factor = customary_unit(name, units[name])
        table[[name, f"{name}_stderr"]] = table[[name, f"{name}_stderr"]].astype(float) / factor
    short = short_labels(table["label"])
    table["label"] = [short.get(label, label) for label in table["label"]]
    first = [key for name in units for key in (name, f"{name}_stderr")]
    order = [key for key in dict.fromkeys(["label", "direction", "verdict", *first, *table]) if key in table]
    widgets.number_table(table[order], setting_units() | units)


def _cross_check(found: Analysis) -> None:
    def row(figure: str, stage: str, result: Any, name: str) -> list[str]:
        value = " ".join(text.quoted(figure, result.values[name], result.stderr[name], result.units[name]))
        quoted = (
            "quoted" if found.sources[figure] == stage else "" if result.verdict == "good" else "doubtful"
        )
        declared = methods().get(result.method)
        return [figure, value, stage, quoted, declared.description if declared else ""]

    text.table(("Figure", "Value", "Method", "", "How"), (row(*one) for one in behind.estimates(found)))
    text.plain("A figure's error includes its distance from the other sound methods on that curve.", "quiet")


def _fit(items: Sequence[Item], found: Analysis) -> None:
    assert found.fit
    with st.container(horizontal=True, vertical_alignment="center", wrap=False):
        text.plain(f"{found.fit.model.name} ({found.fit.verdict}). {results.quality(found.fit)}")
        st.button("Open on Fit", on_click=state.action(_open_source, items, found, "fit"))
    results.differences(found, found.fit)
    results.values_table(found.fit)
    charts.families(state.cached("analysis fit", found, found.fit.figure), "analysis-fit")


def _details(items: Sequence[Item], found: Analysis) -> None:
    pages = {"Sheet": lambda: charts.sheet(state.cached("sheet", found, found.figure), "sheet")}
    if len(found.rows) > 1:
        pages["Curves"] = lambda: _curves(found)
    if series.is_series(found.data):
        pages["Series"] = lambda: series.show(figure_trend(found), "figure-series")
    pages["Cross-check"] = lambda: _cross_check(found)
    if found.fit:
        pages["Fit"] = lambda: _fit(items, found)
    widgets.tabs(state.choice_key("analysis-tabs", items), pages)


def page() -> None:
    items, middle = header.header()
    data = widgets.need_data(items)
    options, change = state.analysis_options(items), partial(_change, items)
    controls = remedies.Controls(items, data, _OPTIONS, change)
    bar = st.container(horizontal=True, vertical_alignment="center")
    left, right = st.columns([5, 8], gap="medium")
    found = None
    with left, text.guarded():
        try:
            inputs = state.analysis_inputs(items)
            found = waiting.outcome("analysis", inputs, lambda: _analysed(data, options), _DOING)
        except StudioError as error:
            remedies.refusal(error, controls)
        if found:
            which = [remark.text for remark in found.remarks if remark.code == "curve-chosen"]
            others = remedies.headline(found, controls)
            _figures(items, found)
            text.remarks([], which)
            remedies.said([remark for remark in others if remark.text not in which], controls)
            results.differences(found, found.fit, only_definitions=True)
    with middle:
        _device_picker(items, data, found.device if found else options.get("device", data.kind))
    with bar:
        widgets.data_tags(data, items, device=False)
        header.other_devices(items)
        remedies.options_set(options, change, ("fixed", "columns", "polarity"))
        if len(data.curves) > 1 or "where" in options:
            _curve_picker(items, data, options.get("where"))
        results.save_button(found, items, "analysis-save")
        results.export_button(found, "analysis-export")
    with right, text.guarded():
        if found and found.values:
            _details(items, found)
        else:
            charts.data_alone(data, "analysis-data")
