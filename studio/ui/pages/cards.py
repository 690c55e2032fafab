"""Cards: a Verilog-A source and its card, refitted to the chosen measurements."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.files import shipped
from studio.fitting.api import fit
from studio.fitting.compact.result import CardResult
from studio.fitting.settings import AUTO
from studio.modeling.verilog_a.model import CompactModel
from studio.ui import header, remedies, state, text, waiting, widgets
from studio.ui.logic import behind, cards, downloads, dropping, reopening
from studio.ui.pages import cards_parameters, cards_results
from studio.workspace.store import Item, Workspace

_NONE = "none: the source's defaults"
_RESULT = "app.card.result"
_CHOSEN, _TICKED = "Let the data choose what to fit", "Fit only those ticked"


def _use_example() -> None:
    workspace, folder = state.workspace(), shipped("examples/compact")
    cards.store_files(workspace, {})
    cards.add_files(workspace, [(path.name, path.read_bytes()) for path in folder.glob("simple_mos.*")])
    sizes = shipped("examples/data") / "mosfet_sizes.csv"
    header.choose_dropped(dropping.add_files(workspace, [(sizes.name, sizes.read_bytes())], {}).items)


def reopen(saved: Item, result: CardResult) -> None:
    """With its own source and card beside any that were uploaded, and its choice of parameters."""
    workspace, files = state.workspace(), cards.files_of(result.model)
    cards.store_files(workspace, cards.stored_files(workspace) | files)
    free = result.settings.get("free", [])
    widgets.set_field("card-source", result.model.sources.main)
    widgets.set_field("card-card", list(files)[-1])
    widgets.set_field("card-free", _CHOSEN if AUTO in free else _TICKED)
    widgets.set_field("card-options", {key: own for key, own in result.settings.items() if key != "free"})
    cards_parameters.tick(result.model, [name for name in free if name != AUTO])
    workspace.set_setting(_RESULT, saved.id)
    waiting.desk("card result").put(saved.id, result)


def _model_files() -> None:
    key = f"model-upload-{state.kept('model uploads', int)}"

    def store() -> None:
        st.session_state["model uploads"] += 1
        cards.add_files(state.workspace(), [(file.name, file.getvalue()) for file in st.session_state[key]])

    label = "Add a source, a card and what they include"
    st.file_uploader(label, accept_multiple_files=True, key=key, on_change=state.action(store), width=330)


def _choice(label: str, names: list[str]) -> Any:
    if not names:
        return None
    return widgets.field(st.selectbox, label, f"card-{label.lower()}", names[0], options=names)


def _model() -> CompactModel | None:
    workspace = state.workspace()
    version = cards.files_version(workspace)
    files = state.cached("card files", version, lambda: cards.stored_files(workspace))
    sources = state.cached("sources", version, lambda: cards.source_names(files))
    row = st.container(horizontal=True, vertical_alignment="bottom", wrap=False)
    section = entry = None
    try:
        with row:
            source = _choice("Source", sources)
            libraries = state.cached("libraries", (version, source), lambda: cards.card_names(files, source))
            card = _choice("Card", [*libraries, _NONE] if files else [])
            card = None if card == _NONE else card
            if card:
                known = state.cached("sections", (version, card), lambda: cards.sections(files, card))
                section = _choice("Section", known)
                inputs = version, card, section
                entry = _choice(
                    "Entry", state.cached("entries", inputs, lambda: cards.entries(files, card, section))
                )
    finally:  # A card that cannot be read must not take the way to a better one with it.
        with row:
            _model_files()
            if files:
                st.button("Clear", key="card-clear", on_click=state.action(cards.store_files, workspace, {}))
            else:
                st.button("Use the example", on_click=state.action(_use_example))
    if not source:
        text.notice(
            "info",
            "Add a Verilog-A source (.va) with the files that it includes, and a SPICE card if you have one.",
        )
        return None
    chosen = source, card, section, entry
    return waiting.outcome(
        "card model", (version, chosen), lambda: cards.load(files, *chosen), "Reading the model"
    )


def _fitted(
    workspace: Workspace, model: CompactModel, items: Sequence[Item], data: Dataset, options: dict[str, Any]
) -> tuple[int, CardResult]:
    """Minutes may have gone into it, so it is saved unasked."""
    result: Any = fit(model, data, **options)
    saved = workspace.add_result(result, downloads.title(result), measurement=items[0])
    reopening.file_under(workspace, saved, items)
    return saved.id, result


def _start(model: CompactModel, items: Sequence[Item], chosen: bool) -> None:
    workspace, data, results = state.workspace(), state.dataset(items), waiting.desk("card result")
    ticked = cards_parameters.ticked(model)
    options = _options() | {"free": [AUTO, *ticked] if chosen else ticked}

    def make() -> None:
        saved, result = _fitted(workspace, model, items, data, options)
        results.put(saved, result)
        workspace.set_setting(_RESULT, saved)

    waiting.desk("analysis").drop_unfinished()  # It would take half of the processor.
    waiting.start("card fit", time.monotonic(), make)
    widgets.set_field("card-tabs", "Before and after")


def _options() -> dict[str, Any]:
    return dict(state.fields().get("card-options", {}))


def _change(option: str, name: str, value: Any) -> None:
    if option == "free":
        widgets.set_field("card-free", _CHOSEN)
    else:
        widgets.set_field("card-options", behind.with_option(_options(), option, name, value))


def _accept(result: CardResult) -> None:
    cards_parameters.tick(result.model, result.free)
    widgets.set_field("card-free", _TICKED)
    widgets.set_field("card-tabs", "Parameters")


def _last_result() -> CardResult | None:
    workspace = state.workspace()
    saved = workspace.setting(_RESULT)
    if saved not in [item.id for item in workspace.items("result")]:
        return None
    return waiting.outcome("card result", saved, lambda: workspace.result(saved), "Opening the last fit")


def _fit_bar(model: CompactModel, items: Sequence[Item], busy: bool) -> None:
    looks: dict[str, Any] = {"label_visibility": "collapsed"}
    free = widgets.field(
        st.segmented_control, "Free", "card-free", _CHOSEN, options=[_CHOSEN, _TICKED], required=True, **looks
    )
    where, change = _options().get("where", ""), partial(_change, "where", "")
    hint = "Only points where"
    widgets.bound(st.text_input, hint, "card-where", where, change, placeholder=hint, **looks)
    remedies.options_set(_options(), _change, _options().keys() - {"where"})
    st.button(
        "Fit" if free == _CHOSEN or cards_parameters.ticked(model) else "Score the card",
        key="card-fit",
        type="primary",
        icon=":material/play_arrow:",
        disabled=busy or not items,
        on_click=state.action(_start, model, items, free == _CHOSEN),
    )


def page() -> None:
    items, middle = header.header(header.choose_dropped)
    controls = None
    if items:
        data = state.dataset(items)
        controls = remedies.Controls(
            items, data, ("fixed", "columns", "where", "scale", "loss", "free"), _change
        )
        with middle:
            text.tags([text.count(len(items), "file"), text.count(len(data.curves), "curve")])
            header.other_devices(items)
    model = None
    with st.container(), text.guarded():
        model = _model()
    bar = st.container(horizontal=True, vertical_alignment="center")
    with st.container():
        busy = waiting.watch("card fit", "Fitting the card", partial(remedies.refusal, controls=controls))
        result = None if busy else _last_result()
    with bar:
        if model:
            _fit_bar(model, items, busy)
        if result:
            cards_results.downloads(result)
    pages: dict[str, Callable[[], object]] = {}
    if model:
        pages["Parameters"] = partial(cards_parameters.table, model)
    if result:
        others = remedies.headline(result, controls, cards_results.summary(result))
        pages |= cards_results.pages(result, partial(_accept, result))
        pages[f"Remarks ({len(others)})"] = partial(remedies.said, others, controls, folded=False)
    if pages:
        widgets.tabs("card-tabs", pages)
