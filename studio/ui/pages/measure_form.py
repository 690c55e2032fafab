"""The fields of a standard measurement plan."""

from functools import partial
from typing import Any

import streamlit as st

from studio.ui import text, widgets
from studio.ui.logic.plan_forms import GROUND, HOLD, STEP, SWEEP, PlanForm, TerminalForm, instruments

_TITLES = {
    "job": ("Does", 1.15),
    "start": ("From, or at", 1),
    "stop": ("To", 1),
    "step": ("Step", 1),
    "stress": ("Stress", 1),
    "compliance": ("Compliance", 1),
    "instrument": ("Instrument", 1.8),
    "resource": ("VISA resource", 2),
    "channel": ("Channel", 0.8),
}
_KEYS = {
    "name": ("Name of the run", 200),
    "temperature": ("Temperature (K)", 120),
    "settling": ("Settling (s)", 90),
    "nplc": ("Line cycles", 90),
    "W": ("W (m)", 90),
    "L": ("L (m)", 90),
    "area": ("Area, with unit", 110),
    "notes": ("Notes", "stretch"),
}


def _terminal(name: str, terminal: TerminalForm, shown: list[str], places: list[Any], key: str) -> None:
    choices = {"job": [SWEEP, STEP, HOLD, GROUND], "instrument": instruments("smu", "amplifier")}
    unused = {HOLD: ["stop", "step"], GROUND: shown[1:]}.get(terminal.job, [])
    for part, place in zip(shown, places, strict=True):
        if part not in unused:
            widgets.bound(
                place.selectbox if part in choices else place.text_input,
                f"{name} {part}",
                f"{key}-{name}-{part}",
                getattr(terminal, part),
                partial(setattr, terminal, part),
                label_visibility="collapsed",
                **({"options": choices[part]} if part in choices else {}),
            )


def _entry(label: str, table: dict[str, str], name: str, key: str, **options: Any) -> None:
    widget: Any = st.selectbox if "options" in options else st.text_input
    widgets.bound(widget, label, f"{key}-{name}", table[name], partial(table.__setitem__, name), **options)


def form(plan: PlanForm, key: str) -> None:
    """Edits `plan` in place."""
    shown = [part for part in _TITLES if part != "stress" or plan.stress]
    widths = [0.9, *(_TITLES[part][1] for part in shown)]
    with st.container(key="terminals"):
        for place, title in zip(
            st.columns(widths, gap="xsmall"), ["Terminal", *(_TITLES[p][0] for p in shown)], strict=True
        ):
            with place:
                text.cell(title, "quiet")
        for name, terminal in plan.terminals.items():
            label, *places = st.columns(widths, gap="xsmall", vertical_alignment="center")
            with label:
                text.cell(name, "name")
            _terminal(name, terminal, shown, places, key)
    with st.container(horizontal=True):
        for name in plan.keys:
            _entry(_KEYS[name][0], plan.keys, name, key, width=_KEYS[name][1])
    with st.container(horizontal=True, vertical_alignment="bottom"):
        widgets.bound(
            st.toggle, "Sweep out and back", f"{key}-back", plan.back, partial(setattr, plan, "back")
        )
        widgets.bound(
            st.toggle, "Stress between sweeps", f"{key}-stress", plan.stress, partial(setattr, plan, "stress")
        )
        if plan.stress:
            change = partial(setattr, plan, "stress_times")
            title = "Total stress after each cycle (s)"
            widgets.bound(st.text_input, title, f"{key}-times", plan.stress_times, change, width=300)
        for name in plan.noise:
            _entry(name.title(), plan.noise, name, key, width=100)
    with st.container(horizontal=True):
        for kind in plan.needed_helpers:
            _entry(
                kind.title(),
                plan.helpers[kind],
                "instrument",
                f"{key}-{kind}",
                options=instruments(kind),
                width=170,
            )
            _entry(f"{kind.title()} resource", plan.helpers[kind], "resource", f"{key}-{kind}", width=190)
