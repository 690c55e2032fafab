"""A compact model's parameters, to search and to tick as free."""

from collections.abc import Iterable

import streamlit as st

from studio.modeling.verilog_a.model import CompactModel
from studio.ui import state, text, widgets
from studio.ui.logic import cards

_ALL, _TICKED, _SET = "All", "Ticked", "Set by the card"
_MOST_AT_ONCE = 80  # No set of curves determines more.


def ticked(model: CompactModel) -> list[str]:
    return [name for name in state.fields().get(f"free-{model.module.name}", []) if name in model.parameters]


def tick(model: CompactModel, names: Iterable[str]) -> None:
    widgets.set_field(f"free-{model.module.name}", list(dict.fromkeys(names)))
    st.session_state["tick rounds"] = state.kept("tick rounds", int) + 1  # The table is made anew.


def table(model: CompactModel) -> None:
    every, free = state.cached("card parameters", model, lambda: cards.parameter_table(model)), ticked(model)
    counts = {_ALL: len(every), _SET: every["Set"].sum()} | dict(
        sorted(every["Group"].value_counts().items())
    )
    with st.container(horizontal=True, vertical_alignment="center"):
        hidden = {"label_visibility": "collapsed", "width": 250}
        search = widgets.field(
            st.text_input,
            "Search",
            "card-search",
            "",
            placeholder="Search",
            icon=":material/search:",
            live=True,
            **hidden,
        )
        group = widgets.field(
            st.selectbox,
            "Group",
            "card-group",
            _ALL,
            options=[_ALL, _TICKED, *list(counts)[1:]],
            format_func=lambda name: f"{name} ({counts[name]})" if name in counts else name,
            **hidden,
        )
        special = {_ALL: every["Name"].notna(), _TICKED: every["Name"].isin(free), _SET: every["Set"]}
        rows = cards.matching(every[special.get(group, every["Group"] == group)], search).drop(columns="Set")
        st.button(
            f"Tick these {len(rows)}",
            key="tick-all",
            disabled=not 0 < len(rows) <= _MOST_AT_ONCE,
            on_click=tick,
            args=(model, [*free, *rows["Name"]]),
        )
        st.button("Tick none", disabled=not free, on_click=tick, args=(model, []))
        text.cell(f"Ticked: {', '.join(free) or 'none'}", "quiet")
    key = f"card-table-{id(model)}-{group}-{search}-{state.kept('tick rounds', int)}"
    if key not in st.session_state:  # Its edits count from here, so that a tick does not scroll it back.
        st.session_state["card rows"] = rows.assign(Free=rows["Name"].isin(free))[["Free", *rows]]
    shown = st.session_state["card rows"]

    def edited() -> None:
        changes = {int(row): cells["Free"] for row, cells in st.session_state[key]["edited_rows"].items()}
        names = [name for name in ticked(model) if name not in set(shown["Name"])]
        names += [row.Name for place, row in enumerate(shown.itertuples()) if changes.get(place, row.Free)]
        widgets.set_field(f"free-{model.module.name}", names)

    st.data_editor(
        shown,
        key=key,
        hide_index=True,
        height=340,
        row_height=28,
        disabled=list(rows),
        column_config={
            "Free": st.column_config.CheckboxColumn(width=40),
            "Meaning": st.column_config.Column(width="large"),
        },
        on_change=state.action(edited),
    )
