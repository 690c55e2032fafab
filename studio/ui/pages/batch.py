"""Batch: one recipe over many measurements."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from studio.extraction.registry import methods_for
from studio.files import parse_toml
from studio.modeling.library import built_in_names
from studio.ui import header, server, state, text, waiting, widgets
from studio.ui.logic import choosing
from studio.ui.logic.batch_setup import (
    ANALYSIS_RECIPE,
    batch_number,
    fit_recipe,
    last_batch,
    method_recipe,
    run_batch,
)
from studio.ui.logic.downloads import file_name
from studio.ui.logic.plan_forms import refuse_files
from studio.ui.pages import batch_results, data_reading, fit
from studio.workflow.recipes import Recipe, parse_recipe
from studio.workspace.store import Item


def _dropped(items: list[Item]) -> None:
    widgets.set_field("batch files", [item.id for item in items])
    widgets.set_field("batch-search", "")


def _devices() -> list[Item]:
    """The files that were just dropped here, or else all that the search finds."""
    dropped = set(state.fields().get("batch files", ()))
    search = widgets.field(
        st.text_input,
        "Devices: measurements that match",
        "batch-search",
        "wafer",
        placeholder="the files just added" if dropped else "every measurement",
        icon=":material/search:",
        live=True,
    )
    found = [item for item in state.workspace().items("measurement", search) if item.status != "running"]
    if not search.strip() and dropped:
        found = [item for item in found if item.id in dropped]
    return sorted(found, key=lambda item: item.name)


def _recipes(items: Sequence[Item], saved: dict[str, Item]) -> dict[str, Callable[[], str]]:
    """What gives each recipe's text, by title; the first suits the first device."""
    workspace, data = state.workspace(), state.dataset(items[:1])

    def of_model(name: str, options: dict[str, Any]) -> str:
        return fit_recipe(choosing.find_model(workspace, name), options)

    recipes: dict[str, Callable[[], str]] = {}
    if setup := fit.suggested_setup(items[:1]):
        recipes[f"Fit {setup[0]}"] = partial(of_model, *setup)
    recipes["Analyse each"] = lambda: ANALYSIS_RECIPE
    if session := fit.session_of(state.chosen()):
        step = session.step
        recipes[f"As set on the Fit page ({step.name})"] = partial(fit_recipe, step.model, step.options)
    recipes |= {title: partial(workspace.text, item) for title, item in saved.items()}
    for name in (*choosing.own_models(workspace), *built_in_names()):
        recipes.setdefault(f"Fit {name}", partial(of_model, name, {}))
    return recipes | {
        f"Method {one.name}": partial(method_recipe, one.name) for one in methods_for(data.device)
    }


def _checked(toml: str) -> Recipe:
    if not server.access().local:
        refuse_files(parse_toml(toml, "The recipe"))
    return parse_recipe(toml)


def _keep(name: str, toml: str, saved: Item | None) -> None:
    if saved and saved.name == name:
        state.workspace().set_text(saved, toml)
    else:
        state.workspace().add_text("recipe", name, toml)
    state.tell("good", f"The recipe {name} is saved in the workspace.")


def _editor(title: str, toml: str, saved: Item | None) -> None:
    edits = state.lasting("recipe edits")
    widgets.editor("Recipe text", "recipe-text", toml, lambda new: edits.update({title: new}), 230)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name = widgets.field(
            st.text_input, "Name", f"recipe-name-{title}", saved.name if saved else "my recipe", width=240
        )
        if st.button("Save recipe", icon=":material/save:"):
            state.action(_keep, name, toml, saved)()
            st.rerun()
        st.download_button(
            "Download", toml, file_name(name, "toml"), icon=":material/download:", on_click="ignore"
        )
        st.button(
            "Revert",
            icon=":material/undo:",
            disabled=title not in edits,
            on_click=state.action(edits.pop, title, None),
        )
        widgets.delete_button([saved] if saved else [], "delete-recipe")


def _run(items: Sequence[Item], recipe: str) -> None:
    workspace = state.workspace()
    waiting.start("batch", time.monotonic(), lambda: run_batch(workspace, items, recipe))


def _setup(items: Sequence[Item], place: Any, busy: bool) -> None:
    saved = {f"{item.name} (saved #{item.id})": item for item in state.workspace().items("recipe")}
    with st.container():
        known = _recipes(items, saved)
    with place:
        title = widgets.field(st.selectbox, "Recipe", "recipe", next(iter(known)), options=list(known))
    toml = state.lasting("recipe edits").get(title) or known[title]()
    with st.container(horizontal=True, vertical_alignment="center"):
        label = f"Run on {text.count(len(items), 'device')}"
        asked = st.button(label, key="run", type="primary", icon=":material/play_arrow:", disabled=busy)
        names = [item.name for item in items]
        text.cell(text.some(names, " ", most=1), "quiet", text.some(names, "\n", most=40))
        conditions = widgets.field(st.toggle, "Conditions", "batch-conditions", False)
        editing = widgets.field(st.toggle, "Edit the recipe", "recipe-open", False)
        data_reading.upload_options()
    with st.container(), text.guarded():
        if conditions:
            header.conditions_table(items)
        if editing:
            _editor(title, toml, saved.get(title))
        _checked(toml)
        if asked and not busy:
            _run(items, toml)
            st.rerun()


def page() -> None:
    search, recipes, files = st.columns([10, 7, 6])
    with search:
        items = _devices()
    with files:
        header.drop_zone(_dropped, **header.upload_reading())
    setup, workspace = st.container(), state.workspace()
    with st.container():
        busy = waiting.watch("batch", "Running. It goes on if you leave this page")
    with setup:
        if items:
            _setup(items, recipes, busy)
        else:
            text.notice(
                "info", "No measurement matches. Change the search, or drop your devices' files above."
            )
    if batch := state.cached("batch", batch_number(workspace), lambda: last_batch(workspace)):
        if busy:
            text.plain("Meanwhile, this is the batch before.", "quiet")
        batch_results.show(batch)
    elif items and not busy:
        text.plain("Run it to get a row for each device, histograms, a wafer map and the outliers.", "quiet")
