"""The fields of a standard measurement plan."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import streamlit as st

from studio.ui import text, widgets
from studio.ui.logic.plan_forms import (
    CURRENT,
    GROUND,
    HOLD,
    LOG_SWEEP,
    STEP,
    SWEEP,
    SWITCHES,
    VOLTAGE,
    PlanForm,
    TerminalForm,
    instruments,
)

_TITLES = {
    "job": ("Does", 1.3),
    "force": ("Forces", 1.15),
    "start": ("From, or at", 0.9),
    "stop": ("To", 0.9),
    "step": ("Step", 0.9),
    "stress": ("Stress", 0.8),
    "compliance": ("Compliance", 0.95),
    "instrument": ("Instrument", 1.9),
    "resource": ("VISA resource", 1.75),
    "channel": ("Channel", 0.7),
    "more": ("", 0.9),
}
_TOGGLES = {
    "back": "Sweep out and back",
    "stress": "Stress between sweeps",
    "steps_temperature": "Repeat at several temperatures",
}
_CHOICES = {"circuit": ["parallel", "series"], "heater": ["low", "medium", "high"], "end": ["off", "hold"]}
_KEYS = {
    "name": ("Name of the run", 200),
    "temperature": ("Temperature (K)", 120),
    "settling": ("Settling (s)", 90),
    "nplc": ("Line cycles", 90),
    "W": ("W (m)", 90),
    "L": ("L (m)", 90),
    "area": ("Area, with unit", 110),
    "notes": ("Notes", "stretch"),
    "frequency": ("Frequencies (Hz)", 200),
    "amplitude": ("Test signal, rms (V)", 130),
    "circuit": ("Equivalent circuit", 130),
    "temperatures": ("Temperatures (K)", 230),
    "steady": ("Steady for (s)", 100),
    "heater": ("Heater range", 120),
    "end": ("Heater afterwards", 120),
}


def _more(name: str, terminal: TerminalForm, key: str) -> None:
    parts = {**SWITCHES, "pulse_width": "Pulse width (s)", "pulse_period": "Pulse period (s)"}
    chosen = sum(bool(getattr(terminal, part)) for part in parts)
    with st.popover(f"{chosen} set" if chosen else "More", key=f"{key}-{name}-more", width="stretch"):
        for part, label in parts.items():
            widget: Any = st.toggle if part in SWITCHES else st.text_input
            change = partial(setattr, terminal, part)
            widgets.bound(widget, label, f"{key}-{name}-{part}", getattr(terminal, part), change)


def _terminal(name: str, terminal: TerminalForm, shown: list[str], places: list[Any], key: str) -> None:
    choices = {
        "job": [SWEEP, LOG_SWEEP, STEP, HOLD, GROUND],
        "force": [VOLTAGE, CURRENT],
        "instrument": instruments("smu", "amplifier", "lcr"),
    }
    changes = {"force": terminal.set_force, "instrument": terminal.set_instrument}
    unused = {HOLD: ["stop", "step"], GROUND: shown[1:]}.get(terminal.job, [])
    unused += ["force", "compliance", "more"] if terminal.is_meter else []
    unused += ["stress"] if terminal.force == CURRENT else []
    for part, place in zip(shown, places, strict=True):
        if part in unused:
            continue
        with place:
            if part == "more":
                _more(name, terminal, key)
                continue
            widget: Any = st.selectbox if part in choices else st.text_input
            widgets.bound(
                widget,
                f"{name} {part}",
                f"{key}-{name}-{part}",
                getattr(terminal, part),
                changes.get(part) or partial(setattr, terminal, part),
                label_visibility="collapsed",
                **({"options": choices[part]} if part in choices else {}),
            )


def _entry(label: str, table: dict[str, str], name: str, key: str, **options: Any) -> None:
    widget: Any = st.selectbox if "options" in options else st.text_input
    widgets.bound(widget, label, f"{key}-{name}", table[name], partial(table.__setitem__, name), **options)


def _entries(table: dict[str, str], names: Iterable[str], key: str) -> None:
    for name in names:
        label, width = _KEYS.get(name, (name.title(), 100))
        _entry(
            label, table, name, key, width=width, **({"options": _CHOICES[name]} if name in _CHOICES else {})
        )


def form(plan: PlanForm, key: str) -> None:
    """Edits `plan` in place."""
    shown = [part for part in _TITLES if part != "stress" or plan.stress]
    widths = [0.9, *(_TITLES[part][1] for part in shown)]
    titles = {part: title for part, (title, _) in _TITLES.items()}
    if any(terminal.job == LOG_SWEEP for terminal in plan.terminals.values()):
        titles["step"] = "Step, or points" if len(plan.driven) > 1 else "Points"
    with st.container(key="terminals"):
        for place, title in zip(
            st.columns(widths, gap="xsmall"), ["Terminal", *(titles[part] for part in shown)], strict=True
        ):
            with place:
                text.cell(title, "quiet")
        for name, terminal in plan.terminals.items():
            label, *places = st.columns(widths, gap="xsmall", vertical_alignment="center")
            with label:
                text.cell(name, "name")
            _terminal(name, terminal, shown, places, key)
    with st.container(horizontal=True):
        _entries(plan.keys, plan.used_keys, key)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        for part, words in _TOGGLES.items():
            widgets.bound(
                st.toggle, words, f"{key}-{part}", getattr(plan, part), partial(setattr, plan, part)
            )
        if plan.stress:
            change = partial(setattr, plan, "stress_times")
            title = "Total stress after each cycle (s)"
            widgets.bound(st.text_input, title, f"{key}-times", plan.stress_times, change, width=300)
    with st.container(horizontal=True):
        _entries(plan.noise, plan.noise, key)
        _entries(plan.capacitance, plan.capacitance if plan.has_meter else (), key)
        _entries(plan.thermostat, plan.thermostat if plan.steps_temperature else (), key)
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
