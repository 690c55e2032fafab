"""The head of each page that works on measurements: which they are, their conditions, and a place to drop more."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pandas as pd
import streamlit as st

from studio.ui import state, text, widgets
from studio.ui.logic import conditions, dropping
from studio.ui.remedies import reading_value
from studio.workspace.store import Item

_ROW_PIXELS, _ROWS_ON_SHOW = 30, 7
_OFFERED = "Its name offers"


def _picker(items: Sequence[Item]) -> None:
    """One measurement, and any that are joined to it."""
    known = state.measurements()
    labels, ids = widgets.item_labels(list(known.values())), [item.id for item in items]
    options = {"options": list(known), "format_func": labels.__getitem__, "placeholder": "None yet"}
    first = next(iter(ids), None)
    widgets.bound(
        st.selectbox, "Measurement", "measurement", first, lambda key: state.choose([key]), **options
    )
    with st.popover(f"+{len(ids) - 1}" if len(ids) > 1 else "Join", key="join"):
        widgets.bound(
            st.multiselect,
            "Use these with it, as further curves",
            "joined",
            ids[1:],
            lambda others: state.choose([*ids[:1], *others]),
            options=[key for key in known if key not in ids[:1]],
            format_func=labels.__getitem__,
            width=420,
        )
        st.button("Use it alone", disabled=len(ids) < 2, on_click=state.choose, args=(ids[:1],))


def _report(dropped: dropping.Dropped) -> None:
    reasons = {name: text.explain(error) for name, error in dropped.refused.items()}
    if reasons:
        lines = [reason if name in reason else f"{name}: {reason}" for name, reason in reasons.items()]
        state.tell("error", text.some(lines, "\n"))
    if dropped.known:
        state.tell("info", f"Already in the workspace, and not added again: {text.some(dropped.known)}.")
    if dropped.twins:
        pairs = [f"{name} has the same content as {other}" for name, other in dropped.twins]
        state.tell("warning", f"{text.some(pairs, '; ')}.")


def choose_dropped(items: list[Item]) -> None:
    """Those of one kind of device, as one series."""
    groups = st.session_state["dropped"] = dropping.by_device(state.workspace(), items)
    state.choose(next(iter(groups.values())))


def _analyse(items: list[Item]) -> None:
    choose_dropped(items)
    state.go("analysis")


def upload_reading() -> dict[str, Any]:
    """Options of `studio.read` for the files that are dropped next."""
    given = state.kept("upload options", dict[str, str])
    return {key: option for key, typed in given.items() if (option := reading_value(key, typed))}


def drop_zone(then: Callable[[list[Item]], object] = _analyse, **reading: Any) -> None:
    """Files go straight into the workspace, and `then` gets them."""
    key = f"upload-{state.kept('uploads', int)}"

    def store() -> None:
        files = [(file.name, file.getvalue()) for file in st.session_state[key] or ()]
        dropped = dropping.add_files(state.workspace(), files, reading)
        st.session_state["uploads"] += 1  # A new key empties the zone.
        _report(dropped)
        if dropped.items:
            then(dropped.items)

    st.file_uploader("Add measurements", accept_multiple_files=True, key=key, on_change=state.action(store))


def other_devices(items: Sequence[Item]) -> None:
    """Where the files that were dropped together are of several kinds, a way to the others."""
    groups, ids = st.session_state.get("dropped", {}), [item.id for item in items]
    for (device, polarity), own in groups.items() if ids in groups.values() else ():
        if own != ids:
            label = (
                f"Also dropped: {'p-type ' if polarity < 0 else ''}{widgets.device_name(device)} ({len(own)})"
            )
            st.button(
                label,
                key=f"dropped-{device}{polarity:+}",
                type="tertiary",
                on_click=state.choose,
                args=(own,),
            )


def _set_cells(items: Sequence[Item], key: str) -> None:
    st.session_state["condition edits"] += 1  # A new key puts back a cell that was refused.
    for row, cells in st.session_state[key]["edited_rows"].items():
        for name, typed in cells.items():
            state.action(conditions.set_condition, state.workspace(), items[int(row)], name, typed or "")()


def _set_all(items: Sequence[Item], name: str, typed: str) -> None:
    for item in items:
        conditions.set_condition(state.workspace(), item, name, typed)


def conditions_table(items: Sequence[Item]) -> None:
    """What is typed here is stored with each measurement, and so holds on every page."""
    stated = [state.stated(item) for item in items]
    names, workspace = conditions.names_for(state.dataset(items[:1])), state.workspace()
    frame = pd.DataFrame([{name: own.values[name] for name in names} for own in stated])
    frame.insert(0, "File", [item.name for item in items])
    if offers := any(own.offered for own in stated):
        frame[_OFFERED] = [own.offered for own in stated]
    in_columns = [name for name in names if all(name in own.columns for own in stated)]
    key = f"conditions-{state.kept('condition edits', int)}-{hash(state.version(items))}"
    with st.container(border=True):
        st.data_editor(
            frame,
            key=key,
            hide_index=True,
            disabled=["File", _OFFERED, *in_columns],
            row_height=_ROW_PIXELS,
            height=38 + _ROW_PIXELS * min(len(items), _ROWS_ON_SHOW),
            on_change=state.action(_set_cells, items, key),
        )
        with st.container(horizontal=True, vertical_alignment="bottom"):
            for name in (name for name in names if name not in in_columns):
                label = f"{name} of all" if len(items) > 1 else name
                change, hint = partial(_set_all, items, name), conditions.hint(name)
                widgets.bound(st.text_input, label, f"all-{name}", "", change, placeholder=hint, width=145)
            if offers:
                take = state.action(conditions.take_from_names, workspace, items)
                st.button("Take what the names offer", type="primary", on_click=take)


def header(then: Callable[[list[Item]], object] = _analyse, **reading: Any) -> tuple[list[Item], Any]:
    """The chosen measurements, and a place in the middle for the page's own choice."""
    items = state.chosen()
    left, middle, right = st.columns([12, 5, 6], vertical_alignment="bottom")
    with left, st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall", wrap=False):
        _picker(items)
        is_open = bool(items) and st.session_state.get("conditions open", False)
        st.button(
            "Conditions",
            icon=":material/expand_less:" if is_open else ":material/thermostat:",
            disabled=not items,
            on_click=lambda: st.session_state.update({"conditions open": not is_open}),
        )
    with right:
        drop_zone(then, **reading)
    with st.container(), text.guarded():
        if is_open:
            conditions_table(items)
    return items, middle
