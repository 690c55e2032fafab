"""Models: the library, an editor for declarations, and a live preview."""

import re

import streamlit as st

from studio.errors import StudioError
from studio.modeling.library import built_in_names, load_model
from studio.modeling.model import Model
from studio.plotting.layout import unit_symbol
from studio.ui import charts, state, text, widgets
from studio.ui.logic import choosing
from studio.ui.logic.downloads import file_name
from studio.ui.logic.tuning import preview_range, typical_value
from studio.ui.pages import fit, fit_details
from studio.workflow.sweeps import parse_values, sweep

_NEW = "new model"
_TEMPLATE = """name = "my_model"
description = "A diode with a shunt resistance"
device = "diode"
equations = [
  "Vj = V - I*Rs",
  "I = Is * (exp(q*Vj / (n*k_B*T)) - 1) + Vj/Rsh",
]

[inputs]
V = { unit = "V", min = 0, max = 1 }
T = { unit = "K", default = 300 }

[outputs]
I = { unit = "A" }

[parameters]
Is = { unit = "A", value = 1e-14, min = 1e-30, max = 1, scale = "log" }
n = { value = 1.2, min = 0.5, max = 10 }
Rs = { unit = "ohm", value = 10, min = 0, max = 1e9, scale = "log" }
Rsh = { unit = "ohm", value = 1e9, min = 1, max = 1e18, scale = "log" }
"""
_NONE = "nothing"


def _drafts() -> dict[str, str]:
    """Unsaved text by entry, so that looking at another model loses none."""
    return state.lasting("drafts")


def _open(name: str, draft: str | None = None) -> None:
    widgets.set_field("library", name)
    if draft is not None:
        _drafts()[name] = draft


def _copy(declaration: str) -> None:
    taken = choosing.own_models(state.workspace())

    def renamed(match: re.Match[str]) -> str:
        names = (
            f"my_{match[2].removeprefix('my_')}{f'_{k}' if k > 1 else ''}" for k in range(1, len(taken) + 2)
        )
        return f'{match[1]}"{next(name for name in names if name not in taken)}"'

    _open(_NEW, re.sub(r"""(?m)^(name\s*=\s*)["'](\w+)["']""", renamed, declaration, count=1))


def _save(entry: str, then_fit: bool) -> None:
    """Reads the draft when called, as the click that calls it may also have ended an edit."""
    workspace, name = state.workspace(), entry
    draft = st.session_state["declaration"]
    if entry == _NEW or draft != _stored(entry):
        model = choosing.save_model(workspace, draft, replacing=entry)
        name = model.name
        fit.model_saved(model)
        _drafts().pop(entry, None)
        _open(name)
        state.tell("good", f"The model {name} is saved in the workspace.")
    if then_fit:
        if items := state.chosen():
            fit.use_model(items, name)
        state.go("fit")


def _stored(name: str) -> str:
    if name in built_in_names():
        return load_model(name).to_toml()
    item = choosing.own_models(state.workspace()).get(name)
    return state.workspace().text(item) if item else _TEMPLATE


def _toolbar() -> tuple[str, str]:
    """The open entry and its text."""
    own = choosing.own_models(state.workspace())
    with st.container(horizontal=True, vertical_alignment="bottom"):
        names = [*own, *built_in_names(), _NEW]
        name = widgets.field(st.selectbox, "Model", "library", "diode", options=names, width=260)
        stored = _stored(name)
        draft = _drafts().get(name, stored)
        st.button("New", icon=":material/add:", on_click=_open, args=(_NEW, _TEMPLATE))
        st.button("Copy", icon=":material/content_copy:", on_click=state.action(_copy, draft))
        st.button(
            "Revert", icon=":material/undo:", disabled=draft == stored, on_click=_open, args=(name, stored)
        )
        st.download_button(
            "Download", draft, file_name(name, "toml"), icon=":material/download:", on_click="ignore"
        )
        widgets.delete_button([own[name]] if name in own else [], "delete-model")
        st.space("stretch")
        unsaved = draft != stored or name == _NEW
        st.button(
            "Save", icon=":material/save:", on_click=state.action(_save, name, False), disabled=not unsaved
        )
        label = "Save and fit" if unsaved else "Fit with it"
        st.button(
            label,
            key="model-fit",
            type="primary",
            icon=":material/show_chart:",
            on_click=state.action(_save, name, True),
        )
    return name, draft


def _preview(model: Model) -> None:
    key, outputs = f"preview-{model.name}", [*model.outputs, *model.intermediates]
    if not model.given:
        text.plain("There is no input or parameter to sweep.", "quiet")
        return
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        y = widgets.field(st.selectbox, "Plot", f"{key}-y", outputs[0], options=outputs, width=105)
        by = widgets.field(
            st.selectbox, "Derivative by", f"{key}-by", _NONE, options=[_NONE, *model.given], width=105
        )
        x = widgets.field(
            st.selectbox, "Against", f"{key}-x", model.given[0], options=list(model.given), width=95
        )
        span = widgets.field(
            st.text_input, "From : to : points", f"{key}-span-{x}", preview_range(model, x), width=135
        )
        axis = widgets.field(
            st.selectbox, "Axis", "preview-axis", "auto", options=["auto", "log", "linear"], width=90
        )
    plot, typed = st.container(), {x: span}
    with st.container(horizontal=True):
        for name in (name for name in model.given if name != x and name in model.quantities[y].depends):
            unit = unit_symbol(model.quantities[name].symbol)
            usual = f"{typical_value(model, name):g}"
            label = f"{name} ({unit})" if unit else name
            typed[name] = (
                widgets.field(st.text_input, label, f"{key}-at-{name}", usual, width=120).strip() or usual
            )
    text.plain("A list such as 1, 2, 5 draws a curve for each value.", "quiet")
    with plot, text.guarded(), st.spinner("Compiling"):
        values = {name: parse_values(given, model, name) for name, given in typed.items()}
        if len(values[x]) < 2:
            raise StudioError(f"Give {x} a range, such as 0:1:101.")
        swept = sweep(model, values, [y if by == _NONE else f"diff({y}, {by})"])
        charts.chart(swept.figure({"log": True, "linear": False}.get(axis)), "preview-plot", 320)
        text.remarks(swept.warnings)


def page() -> None:
    name, draft = _toolbar()
    left, right = st.columns(2, gap="medium")
    with left:
        verdict = st.container()
        widgets.editor("Declaration", "declaration", draft, lambda new: _open(name, new), 520)
    try:
        model = Model.from_toml(draft)
    except StudioError as error:
        with verdict:
            text.notice("error", text.explain(error))
        with right:
            text.plain("The preview returns once the declaration is right.", "quiet")
        return
    with verdict:
        if name in built_in_names() and draft != _stored(name) and model.name in built_in_names():
            text.notice("info", "Built-in models cannot be changed. Give this one a new name to save it.")
        else:
            text.notice(
                "good",
                f"Checked: {', '.join(model.outputs)} from {', '.join(model.inputs) or 'parameters alone'}.",
            )
    with right:
        pages = {
            "Preview": lambda: _preview(model),
            "Equations": lambda: fit_details.equations(model),
            "About": lambda: fit_details.describe(model),
        }
        widgets.tabs("model-tabs", pages)
