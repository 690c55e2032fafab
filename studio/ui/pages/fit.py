"""Fit: a model on the chosen data, with its window, sliders and verdict."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.errors import StudioError
from studio.fitting.result import Result
from studio.modeling.library import built_in_names
from studio.modeling.model import Model
from studio.plotting.figure import Axis
from studio.ui import charts, header, remedies, results, state, text, waiting, widgets
from studio.ui.logic import browsing, choosing
from studio.ui.logic.fit_session import FitSession
from studio.ui.logic.tuning import Window
from studio.ui.pages import fit_details, fit_parameters
from studio.units import parse_value
from studio.workspace.store import Item

_KEPT_SESSIONS = 12
_SETTLED_HERE = ("fixed", "columns", "where", "scale", "loss", "polarity")
_SHOWN_IN_FIELD = 30  # Characters.


def _sessions() -> dict[Any, FitSession]:
    return state.kept("fit sessions", dict[Any, FitSession])


def session_of(items: Sequence[Item]) -> FitSession | None:
    """The fit of these measurements in this tab, if one has been begun."""
    return _sessions().get(state.version(items))


def begin(
    items: Sequence[Item], name: str, model: Model, options: Mapping[str, Any] | None = None
) -> FitSession:
    """Have these measurements fitted with a model when the page is next drawn."""
    sessions, key = _sessions(), state.version(items)
    if key in sessions:
        sessions[key].use_model(name, model, options)
    else:
        sessions[key] = FitSession(state.dataset(items), name, model, options or {})
        for old in list(sessions)[:-_KEPT_SESSIONS]:
            del sessions[old]
    return sessions[key]


def show(items: Sequence[Item], result: Result) -> None:
    """Put a fit of these measurements on the page, as it is."""
    begin(items, result.model.name, result.model, result.settings).take(result)


def use_model(items: Sequence[Item], name: str) -> None:
    begin(items, name, choosing.find_model(state.workspace(), name))


def model_saved(model: Model) -> None:
    """Fits with an earlier version of it are made anew."""
    for session in _sessions().values():
        if session.step.name == model.name:
            session.use_model(model.name, model)


def suggested_setup(items: Sequence[Item]) -> tuple[str, dict[str, Any]] | None:
    """None while the models are being tried, and if none suits."""
    workspace, data = state.workspace(), state.dataset(items)
    inputs = state.version(items), list(choosing.own_models(workspace))
    doing = "Finding the simplest model that follows the data"
    return waiting.outcome("setup", inputs, lambda: choosing.suggest_setup(workspace, data), doing)


def _session(items: Sequence[Item]) -> FitSession | None:
    workspace = state.workspace()
    if session := session_of(items):
        return session
    setup = choosing.last_setup(workspace, [item.id for item in items])
    setup = setup or suggested_setup(items)
    return begin(items, setup[0], choosing.find_model(workspace, setup[0]), setup[1]) if setup else None


def _model_picker(items: Sequence[Item], session: FitSession | None) -> None:
    current = session.step.name if session else None
    names = [*choosing.own_models(state.workspace()), *built_in_names()]
    widgets.bound(
        st.selectbox,
        "Model",
        "model",
        current,
        lambda name: use_model(items, name),
        options=names if current in (*names, None) else [current, *names],
        placeholder="Choose a model",
        disabled=not items,
    )


def _fit(session: FitSession, place: Any, plot: Any) -> None:
    """While it lasts, `place` has a way out, and `plot` the data if there is nothing else to look at."""
    step = session.step
    with place.container(horizontal=True, vertical_alignment="center"):
        line = st.container(horizontal=True, width="content")

        def cancel() -> None:
            session.give_up()
            state.cancel("fitting")

        def slow() -> None:
            line.button("Cancel", key="fit-cancel", on_click=cancel)
            if not session.fits:
                with plot:
                    charts.data_alone(session.data, "fit-waiting")

        with st.spinner("Fitting. A model's first fit also compiles it."):
            session.fit(lambda work: state.awaited("fitting", (id(step), step), work, slow))
    place.empty()
    plot.empty()


def _plot(session: FitSession) -> None:
    figure, window = session.figure(fit_parameters.dragged(session)), session.window
    if figure is None:
        charts.data_alone(session.data, "fit-data")
        _window_fields(session, None)
        return
    parts, swept = charts.by_sweep(figure), session.overlay.swept if session.overlay else None
    x = next((part.panels[0].x for part in parts if part.panels[0].x.label == swept), None)
    above, below = st.container(), st.container(horizontal=True, vertical_alignment="bottom")
    with below:
        _window_fields(session, x)
        if figure.stacked:
            natural = figure.panels[0].y.log
            log = widgets.field(st.toggle, "Log axis", f"fit-log-{natural}", natural)
            panels = [
                panel if i % 2 else browsing.with_log(panel, log) for i, panel in enumerate(figure.panels)
            ]
            parts = [replace(figure, panels=panels)]
    if len(session.condition) > _SHOWN_IN_FIELD:
        text.plain(f"Only points where {session.condition}", "quiet")
    for place, part in enumerate(parts):
        with st.container() if place else above:
            if x is None or part.panels[0].x != x:
                charts.chart(part, f"fit-part-{place}", charts.height_of(part))
                continue
            shaded = browsing.with_window(part, (window.low, window.high)) if window else part
            charts.window_chart(
                shaded,
                "fit-plot",
                charts.height_of(part),
                lambda *ends: session.set_where(Window(x.label, *ends), session.condition),
            )


def _window_fields(session: FitSession, x: Axis | None) -> None:
    window = session.window
    if x:
        whole = window if window and window.name == x.label else Window(x.label, -math.inf, math.inf)
        for side, label, open_end in (("low", "Window from", "-inf"), ("high", "to", "inf")):

            def change(typed: str, side: str = side, open_end: str = open_end) -> None:
                end: dict[str, Any] = {side: parse_value(typed.strip() or open_end, x.unit, "The window")}
                session.set_where(replace(whole, **end), session.condition)

            end = getattr(whole, side)
            shown = text.number(end, x.unit, 6) if math.isfinite(end) else ""
            hint = "drag on plot" if side == "low" else ""
            widgets.bound(st.text_input, label, f"window-{side}", shown, change, placeholder=hint, width=105)
    st.button(
        "Clear",
        key="window-clear",
        disabled=not window,
        on_click=state.action(session.set_where, None, session.condition),
    )
    widgets.bound(
        st.text_input,
        "Only points where",
        "fit-where",
        session.condition,
        lambda condition: session.set_where(window, condition),
        placeholder="such as curve == 0",
    )
    widgets.bound(
        st.selectbox,
        "Residuals",
        "fit-scale",
        session.step.options.get("scale", "auto"),
        lambda scale: session.set_option("scale", scale),
        options=["auto", "log", "linear", "relative"],
        width=105,
    )


def _settle(session: FitSession, option: str, name: str, value: Any) -> None:
    if option == "fixed":
        session.set_entry(option, name, parse_value(value, session.step.model.quantities[name].symbol, name))
    elif name:
        session.set_entry(option, name, value)
    elif option == "where":
        session.set_where(session.window, value)
    else:
        session.set_option(option, value)
    session.ask()


def _status(session: FitSession, items: Sequence[Item], above: Any) -> None:
    """The verdict goes `above` the plot: over the sliders, it would move them in mid-drag."""
    step = session.step
    controls = remedies.Controls(items, session.data, _SETTLED_HERE, partial(_settle, session))
    others = []
    with above:
        if step.result:
            others = remedies.headline(step.result, controls, results.quality(step.result))
        elif error := step.error or session.fault:
            remedies.refusal(error, controls)
        elif not step.values:
            text.notice("info", "Not fitted yet: the dashed line shows typical values. Press Fit.")
        else:
            text.notice(
                "info", "Not fitted as it stands: the dashed line shows the values at right. Press Fit."
            )
    if found := waiting.finished("analysis", state.analysis_inputs(items)):
        results.differences(found, step.result)
    remedies.said(others, controls)
    if session.overlay is None:
        fit_details.columns(session, "beside")


def _remember(session: FitSession, items: Sequence[Item]) -> None:
    """Whether fitted or not, so that neither a reload nor a corrected condition loses a setting."""
    ids, step = [item.id for item in items], session.step
    inputs = ids, step.name, step.options
    state.cached("remembered", inputs, lambda: choosing.remember_setup(state.workspace(), *inputs))


def _without_model(data: Dataset) -> None:
    if data.device == "spectrum":
        text.notice("info", "These are noise spectra. Their methods are on the Extract page.")
        st.button("Go to Extract", type="primary", on_click=state.go, args=("extract",))
    elif not st.session_state["waiting"]:
        text.notice(
            "info", "Choose a model above, give the columns their roles on the Data page, or write a model."
        )
    charts.data_alone(data, "fit-data")


def page() -> None:
    items, middle = header.header()
    session = None
    with st.container():
        try:
            session = _session(items) if items else None
        except StudioError as error:
            text.notice("error", text.explain(error))
    with middle:
        _model_picker(items, session)
    data = widgets.need_data(items)
    if session is None:
        _without_model(data)
        return
    _remember(session, items)
    left, right = st.columns([7, 5], gap="medium")
    with left:
        widgets.data_tags(data, items)
        verdict, meanwhile = st.container(), st.empty()
    with right:
        buttons, busy = st.container(horizontal=True), st.empty()
        if buttons.button("Fit", key="fit", type="primary", icon=":material/play_arrow:", width="stretch"):
            session.ask()
        if session.due:
            _fit(session, busy, meanwhile)
        with buttons:
            st.button("Undo", icon=":material/undo:", disabled=not session.can_undo, on_click=session.undo)
            results.save_button(session.step.result, items, "fit-save")
            results.export_button(session.step.result, "fit-export")
        fit_parameters.table(session, items)
        _status(session, items, verdict)
    with left, text.guarded():
        _plot(session)
    with right, text.guarded():
        fit_details.equations(session.step.model, most=3)
    fit_details.tabs(session, items)
