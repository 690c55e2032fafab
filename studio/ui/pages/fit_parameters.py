"""The Fit page's table of parameters: sliders, values, errors and roles."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import streamlit as st

from studio.devices.table import condition_units
from studio.plotting.layout import unit_symbol
from studio.ui import state, text, widgets
from studio.ui.logic import conditions
from studio.ui.logic.browsing import groupings
from studio.ui.logic.fit_session import FIXED, PER, PER_CURVE, SHARED, TIED, FitSession
from studio.ui.logic.tuning import NOTCHES
from studio.units import parse_unit
from studio.workspace.store import Item

_WIDTHS = (1.7, 2, 3.1, 2.6, 2.3)
_ROWS_ON_SHOW = 7
_DRAG_SCRIPT = Path(__file__).with_name("fit_drag.js").read_text(encoding="utf-8")
_HIDDEN: dict[str, Any] = {"label_visibility": "collapsed"}


def _columns() -> list[Any]:
    return list(st.columns(_WIDTHS, gap="xsmall", vertical_alignment="center"))


def _error(session: FitSession, name: str) -> float | None:
    result = session.step.result
    error = result.stderr.get(name) if result and result.converged else None
    return error if isinstance(error, float) and error else None


def _is_condition(session: FitSession, name: str) -> bool:
    """Whether the model takes it from the measurement, where it is then typed too."""
    model, entry = session.step.model, session.step.model.parameters.get(name)
    if name not in condition_units() or name in session.step.options.get("fixed", {}):
        return False
    same = model.quantities[name].unit.dimension == parse_unit(condition_units()[name]).dimension
    return same and (entry is None or (entry.fixed and entry.value is None and session.role(name) == FIXED))


def _value_field(session: FitSession, items: Sequence[Item], name: str, editable: bool = True) -> None:
    value, unit, error = (
        session.value(name),
        session.step.model.quantities[name].symbol,
        _error(session, name),
    )
    single = isinstance(value, float)
    digits = text.digits(value, error) if isinstance(value, float) and error else 5

    def change(typed: str) -> None:
        if _is_condition(session, name):
            conditions.settle_condition(state.workspace(), items, name, conditions.with_unit(typed, unit))
        elif typed.strip():
            session.set_value(name, typed, recentre=True)
        else:
            session.set_entry("fixed", name, None)

    widgets.bound(
        st.text_input,
        f"Value of {name}",
        f"value-{name}",
        text.number(value, unit, digits) if single and editable else "",
        change,
        placeholder="see Values" if isinstance(value, dict) or not editable else unit_symbol(unit),
        disabled=not editable,
        **_HIDDEN,
    )


def _parameter(session: FitSession, items: Sequence[Item], name: str, roles: list[str]) -> None:
    quantity, role, result = session.step.model.quantities[name], session.role(name), session.step.result
    label, moving, typing, error, choosing = _columns()
    with label:
        text.cell(name, "name", f"{name}: {quantity.description}" if quantity.description else "")
    slider, value = session.slider(name), session.value(name)
    if slider and isinstance(value, float) and role != TIED:
        with moving:
            widgets.bound(
                st.slider,
                f"Move {name}",
                f"slider-{name}",
                slider.notch(value),
                lambda notch: session.set_value(name, slider.value(notch)),
                min_value=-NOTCHES,
                max_value=NOTCHES,
                **_HIDDEN,
            )
    with typing:
        _value_field(session, items, name, editable=role != TIED)
    with error:
        if result and name in result.at_bound:
            text.cell("at a bound")
        elif stderr := _error(session, name):
            text.cell(text.error_text(value if isinstance(value, float) else stderr, stderr, quantity.symbol))
    with choosing:
        options = roles if role in roles else [*roles, role]
        change = partial(session.set_role, name)
        widgets.bound(
            st.selectbox, f"Role of {name}", f"role-{name}", role, change, options=options, **_HIDDEN
        )


def _input(session: FitSession, items: Sequence[Item], name: str) -> None:
    label, _, typing, _, kind = _columns()
    with label:
        text.cell(name, "name", session.step.model.quantities[name].description)
    with typing:
        _value_field(session, items, name)
    with kind:
        text.cell("given" if name in session.step.options.get("fixed", {}) else "not in the data", "quiet")


def dragged(session: FitSession) -> dict[str, float]:
    """The value under a slider that has not been let go yet. It is only drawn, and changes nothing."""
    listener = st.components.v2.component("studio_drag", js=_DRAG_SCRIPT)
    with st.container(key="drag-listener"):
        held = listener(key="drag", on_held_change=lambda: None).held
    if not held or held["name"] not in session.step.model.parameters:
        return {}
    slider, value = session.slider(held["name"]), session.value(held["name"])
    if not slider or not isinstance(value, float) or slider.notch(value) != held["start"]:
        return {}  # It has been let go since.
    return {held["name"]: slider.value(held["notch"])}


def table(session: FitSession, items: Sequence[Item]) -> None:
    """Of a long list, the model's own constants are folded away."""
    parameters, roles = session.step.model.parameters, [SHARED, FIXED]
    if len(session.data.curves) > 1:
        roles += [PER_CURVE, *(PER + key for key in groupings(session.data))]
    constants = [name for name, entry in parameters.items() if entry.fixed and entry.value is not None]
    folded = constants if len(parameters) > _ROWS_ON_SHOW else []
    with st.container(key="parameters"):
        for column, title in zip(_columns(), ("Name", "Tune", "Value", "Std. error", "Role"), strict=True):
            with column:
                text.cell(title, "quiet")
        for name in parameters:
            if name not in folded:
                _parameter(session, items, name, roles)
        for name in session.open_inputs():
            _input(session, items, name)
        if folded and widgets.field(
            st.toggle, f"Show {text.count(len(folded), 'constant')}", "constants", False
        ):
            for name in folded:
                _parameter(session, items, name, roles)
