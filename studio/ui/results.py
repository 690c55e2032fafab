"""A fit's or a method's result: its verdict, its values, and ways to keep it."""

from collections.abc import Sequence

import streamlit as st

from studio.extraction.result import Extraction
from studio.fitting.result import Result
from studio.ui import state, text, widgets
from studio.ui.logic import downloads
from studio.workspace.store import Item

_ABOUT = {
    "JSON": "The whole result with its model, data and settings, for studio.load_result and the command line.",
    "Report": "One HTML page that needs no network.",
    "Recipe": "Repeats this with 'studio run'. The archive has the data too.",
    "Python": "A script that repeats this. The archive has the data too.",
}


def verdict(result: Result | Extraction) -> None:
    if isinstance(result, Extraction):
        text.verdict(result)
        return
    rms = text.number(result.rmse, result.rmse_unit, 3)
    if result.rmse_log is not None:
        rms = f"{result.rmse_log:.3g} decades"
    left_out = "".join(f"; {count:,} {reason}" for reason, count in result.left_out.items())
    detail = (
        f"rms error {rms} on the {result.scale} scale, over {text.count(result.points, 'point')}{left_out}."
    )
    text.verdict(result, f"{'Converged' if result.converged else 'NOT converged'}: {detail}")


def values_table(result: Result | Extraction) -> None:
    if isinstance(result, Extraction):
        text.table(
            ("Quantity", "Value"),
            ((k, text.with_error(v, result.stderr[k], result.units[k])) for k, v in result.values.items()),
        )
        return
    quantities, shared = result.model.quantities, []
    groups: dict[str, dict[str, str]] = {}
    for row in result.table():
        value, bound = text.with_error(row.value, row.stderr, row.unit), row.name in result.at_bound
        if row.group:
            groups.setdefault(row.group, {})[row.name] = value
        else:
            meaning = quantities[row.name].description if row.name in quantities else ""
            shared.append((row.name, value, row.role + ", at a bound" * bound, meaning))
    if groups:
        names = list(dict.fromkeys(name for values in groups.values() for name in values))
        titles = (name + " (some at a bound)" * (name in result.at_bound) for name in names)
        text.table(
            ("Curves", *titles), ([group, *(own.get(n, "") for n in names)] for group, own in groups.items())
        )
    if shared:
        text.table(("Quantity", "Value", "Kind", "Meaning"), shared)


def save_button(result: Result | Extraction | None, items: Sequence[Item], key: str) -> None:
    saved = state.kept("saved", dict[str, object])

    def save() -> None:
        if result and saved.get(key) is not result:
            state.workspace().add_result(result, downloads.title(result), measurement=items[0])
            saved[key] = result

    done = result is not None and saved.get(key) is result
    st.button(
        "Saved" if done else "Save",
        key=key,
        icon=":material/check:" if done else ":material/save:",
        disabled=result is None or done,
        on_click=state.action(save),
    )


def export_button(result: Result | Extraction | None, key: str) -> None:
    menu = st.popover(
        "Export", icon=":material/download:", disabled=result is None, key=key, on_change="rerun"
    )
    if result is None or not menu.open:
        return
    with menu, st.container(width=600), text.guarded():
        options = {"options": downloads.formats(result), "required": True, "label_visibility": "collapsed"}
        kind = widgets.field(st.pills, "Format", f"{key}-format", "JSON", **options)
        curve = None
        if kind in ("SPICE", "Verilog-A") and isinstance(result, Result) and len(result.curves) > 1:
            labels = {one.index: f"{one.index}: {one.label}" for one in result.data.curves}
            options = {"options": result.curves, "format_func": labels.__getitem__}
            curve = widgets.field(
                st.selectbox, "With the values of", f"{key}-curve", result.curves[0], **options
            )
        file = state.cached(
            "download", (result, kind, curve), lambda: downloads.download(result, kind, curve)
        )
        if kind in _ABOUT:
            text.plain(_ABOUT[kind], "quiet")
        st.download_button(
            "Download", file.content, file.name, type="primary", on_click="ignore", key=f"{key}-file"
        )
        if file.preview:
            st.code(file.preview, {"Python": "python", "Recipe": "toml"}.get(kind), height=240)


def report_button(items: Sequence[Item]) -> None:
    """One report of several saved results."""
    workspace = state.workspace()

    def report() -> str:
        from studio.export.report import report_html

        return report_html([workspace.result(item) for item in items])

    st.download_button(f"Report of all {len(items)}", report, "report.html", on_click="ignore")
