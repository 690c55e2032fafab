"""A result of any kind: its values, and ways to keep it."""

from collections.abc import Sequence

import streamlit as st

from studio.extraction.analysis.result import Analysis
from studio.extraction.result import Extraction
from studio.fitting.figures import curve_errors
from studio.fitting.result import Result
from studio.ui import state, text, widgets
from studio.ui.logic import behind, downloads, reopening
from studio.ui.logic.downloads import Saved
from studio.workspace.store import Item

_ABOUT = {
    "JSON": "The whole result with its model, data and settings, for studio.load_result and the command line.",
    "Report": "One HTML page that needs no network.",
    "Recipe": "Repeats this with 'studio run'. The archive has the data too.",
    "Python": "A script that repeats this. The archive has the data too.",
    "Table": "A row for each curve, in SI.",
}
_WHY_THEY_DIFFER = {
    False: "The definitions differ: a method makes a construction on the curve, while a parameter is whatever"
    " lets that model's equations follow every point. Quote the first, and use the second only in that model.",
    True: "The method reads one stretch of the curve and neglects the rest, while the fit weighs every point"
    " and lets its parameters trade against each other. The gap shows how far either can be trusted.",
}


def quality(result: Result) -> str:
    """A pooled error can hide one curve that is far off, so the worst is named."""
    rms = text.number(result.rmse, result.rmse_unit, 3)
    if result.rmse_log is not None:
        rms = f"{result.rmse_log:.3g} decades"
    left_out = "".join(f"; {count:,} {reason}" for reason, count in result.left_out.items())
    words = "Converged" if result.converged else "NOT converged"
    words += (
        f": rms error {rms} on the {result.scale} scale, over {text.count(result.points, 'point')}{left_out}."
    )
    errors = curve_errors(result._analysis) if len(result.curves) > 1 else []
    if errors:
        number, _, error = max(errors, key=lambda one: one[2])
        label = next(curve.label for curve in result.data.curves if curve.index == number)
        words += f" The worst curve, {label}, is {100 * error:.{0 if error > 0.1 else 1}f} % off."
    return words


def differences(found: Analysis | Extraction, fit: Result | None, *, only_definitions: bool = False) -> None:
    """Why a method and a fit give two numbers under one name."""
    listed = sorted(behind.differences(found, fit))
    for same, reason in _WHY_THEY_DIFFER.items():
        pairs = [
            f"{one.name} is {text.quoted(one.name, one.by_method, 0, one.unit)[0]} by {one.method} and"
            f" {text.quoted(one.name, one.by_fit, 0, one.unit)[0]} in the fit"
            for one in listed
            if one.same_quantity == same
        ]
        if fit and pairs and not (same and only_definitions):
            text.notice("info", f"{'; '.join(pairs)} of {fit.model.name}. {reason}")


def values_table(result: Saved) -> None:
    if not isinstance(result, Result):
        rows = ((k, *text.quoted(k, v, result.stderr[k], result.units[k])) for k, v in result.values.items())
        text.table(("Quantity", "Value", "Error"), rows)
        return
    quantities, shared = result.model.quantities, []
    groups: dict[str, dict[str, str]] = {}
    for row in result.table():
        value, bound = text.with_error(row.value, row.stderr, row.unit), row.name in result.at_bound
        if row.group:
            groups.setdefault(row.group, {})[row.name] = value
        else:
            meaning = quantities[row.name].description if row.name in quantities else ""
            shared.append((row.name, value, f"{row.role}, at a bound" if bound else row.role, meaning))
    if groups:
        names = list(dict.fromkeys(name for values in groups.values() for name in values))
        titles = (f"{name} (some at a bound)" if name in result.at_bound else name for name in names)
        text.table(
            ("Curves", *titles), ([group, *(own.get(n, "") for n in names)] for group, own in groups.items())
        )
    if shared:
        text.table(("Quantity", "Value", "Kind", "Meaning"), shared)


def save_button(result: Saved | None, items: Sequence[Item], key: str) -> None:
    saved = state.kept("saved", dict[str, object])

    def save() -> None:
        if result and saved.get(key) is not result:
            item = state.workspace().add_result(result, downloads.title(result), measurement=items[0])
            reopening.file_under(state.workspace(), item, items)
            saved[key] = result

    done = result is not None and saved.get(key) is result
    st.button(
        "Saved" if done else "Save",
        key=key,
        icon=":material/check:" if done else ":material/save:",
        disabled=result is None or done,
        on_click=state.action(save),
    )


def export_button(result: Saved | None, key: str) -> None:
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
