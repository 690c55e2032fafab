"""Measure: a plan from a form or from text, a summary, and the run."""

import streamlit as st

from studio.acquisition.plan import Plan, load_plan, plan_from_toml
from studio.acquisition.summary import TerminalSummary, summarize
from studio.files import parse_toml
from studio.ui import server, state, text, widgets
from studio.ui.logic import plan_forms
from studio.ui.logic.downloads import file_name
from studio.ui.pages import measure_form, measure_run
from studio.workspace.store import Item

_SIMULATED, _REAL, _WRITTEN = "Simulated", "Real instruments", "Written as text"


def _checked(toml: str) -> Plan:
    if not server.access().local:
        plan_forms.refuse_files(parse_toml(toml, "The plan"))
    return plan_from_toml(toml, "plan")


def _voltages(terminal: TerminalSummary) -> str:
    levels = terminal.voltages
    if len(levels) == 1:
        return f"held at {text.number(levels[0], 'V')}"
    ends = " to ".join(text.number(end, "V") for end in (min(levels), max(levels)))
    return f"{'swept' if terminal.job == 'sweep' else 'stepped'} {ends}, {text.count(len(levels), 'level')}"


def _size(plan: Plan) -> None:
    summary = summarize(plan)
    words = [text.count(summary.points, "point"), text.count(summary.curves, "curve")]
    words += [text.count(summary.stress_cycles, "stress cycle")] * bool(summary.stress_cycles)
    text.tags([*words, f"about {summary.duration_text} on real instruments"])
    text.remarks(summary.warnings)


def _cancel() -> None:
    st.session_state.pop("confirming", None)


@st.dialog("Switch on real outputs?", width="large", on_dismiss=_cancel)
def _confirm(plan: Plan) -> None:
    """The plan that is summed up here is the very one that starts."""
    rows = (
        (
            terminal.name,
            _voltages(terminal),
            text.number(terminal.stress, "V") or "none",
            terminal.limit,
            f"{terminal.instrument} at {terminal.resource}"
            + f", channel {terminal.channel}" * bool(terminal.channel),
        )
        for terminal in summarize(plan).terminals
    )
    text.table(("Terminal", "Voltage", "Stress", "Compliance", "Instrument"), rows)
    _size(plan)
    text.plain(
        "Check the wiring. Closing the browser does not end the run; Stop, or ending the server, does.",
        "quiet",
    )
    with st.container(horizontal=True):
        start, cancel = st.button("Switch on and measure", type="primary"), st.button("Cancel")
    if start and st.session_state.pop("confirming", None):
        state.action(measure_run.start, plan, False)()
    if start or cancel:
        _cancel()
        st.rerun()


def _request(plan: Plan, real: bool) -> None:
    if real:
        st.session_state["confirming"] = plan
    else:
        table = plan_forms.watchable(parse_toml(plan.toml, "The plan"), plan.points)
        state.action(measure_run.start, load_plan({"name": plan.name} | table), True)()
    st.rerun()


def _write(toml: str) -> None:
    widgets.set_field("plan", _WRITTEN)
    state.kept("written plans", dict[str, str])[_WRITTEN] = toml


def _keep(plan: Plan, saved: Item | None) -> None:
    workspace = state.workspace()
    if saved:
        workspace.set_text(saved, plan.toml)
    else:
        workspace.add_text("plan", plan.name, plan.toml)
    state.tell("good", f"The plan {saved.name if saved else plan.name} is saved in the workspace.")


def _setup(busy: bool) -> None:
    forms, written = (
        state.kept("plan forms", plan_forms.standard_forms),
        state.kept("written plans", dict[str, str]),
    )
    saved = {f"{item.name} (saved #{item.id})": item for item in state.workspace().items("plan")}
    bar = st.container(horizontal=True, vertical_alignment="bottom")
    with bar:
        title = widgets.field(
            st.selectbox, "Plan", "plan", next(iter(forms)), options=[*forms, _WRITTEN, *saved], width=240
        )
        benches = [_SIMULATED, _REAL] if server.access().instruments else [_SIMULATED]
        real = (
            widgets.field(
                st.segmented_control,
                "Bench",
                "bench",
                _SIMULATED,
                options=benches,
                required=True,
                label_visibility="collapsed",
            )
            == _REAL
        )
    about = st.container()
    if title in forms:
        measure_form.form(forms[title], title)
        toml = forms[title].toml()
    else:
        stored = state.workspace().text(saved[title]) if title in saved else next(iter(forms.values())).toml()
        toml = written.get(title, stored)
        widgets.editor("Plan text", "plan-text", toml, lambda new: written.update({title: new}), 400)
    plan = None
    with about, text.guarded():
        plan = _checked(toml)
        _size(plan)
    with bar:
        label = "Review and start" if real else "Start"
        if (
            st.button(
                label, key="start", type="primary", icon=":material/play_arrow:", disabled=busy or not plan
            )
            and plan
        ):
            _request(plan, real)
        st.space("stretch")
        if title in forms:
            st.button("Edit as text", icon=":material/edit:", on_click=_write, args=(toml,))
        if st.button("Save plan", icon=":material/save:", disabled=not plan) and plan:
            state.action(_keep, plan, saved.get(title))()
            st.rerun()
        name = file_name(plan.name if plan else "plan", "toml")
        st.download_button("Download", toml, name, icon=":material/download:", on_click="ignore")
        if title in saved:
            widgets.delete_button([saved[title]], "delete-plan")


def page() -> None:
    if plan := st.session_state.get("confirming"):
        _confirm(plan)
    with st.container():
        busy = measure_run.monitor()
    _setup(busy)
