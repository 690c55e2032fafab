"""Measure: a plan from a form or from text, a summary, and the run."""

from dataclasses import asdict

import streamlit as st

from studio.acquisition.plan import Plan, load_plan, plan_from_toml
from studio.acquisition.summary import TerminalSummary, summarize
from studio.files import parse_toml
from studio.ui import server, state, text, widgets
from studio.ui.logic import plan_forms
from studio.ui.logic.downloads import file_name
from studio.ui.logic.plan_forms import PlanForm
from studio.ui.pages import measure_form, measure_run
from studio.workspace.store import Item

_SIMULATED, _REAL, _WRITTEN = "Simulated", "Real instruments", "Written as text"
_ABOUT_THE_CHECK = (
    "Take the device out, and put a 1 kΩ resistor from each terminal to ground. At up to 1 V and 2 mA, each source"
    " must then give the right current, flag its compliance, and switch off when stopped."
)


def _checked(toml: str) -> Plan:
    if not server.access().local:
        plan_forms.refuse_files(parse_toml(toml, "The plan"))
    return plan_from_toml(toml, "plan")


def _levels(terminal: TerminalSummary) -> str:
    levels, unit = terminal.voltages, terminal.unit
    if len(levels) == 1:
        return f"held at {text.number(levels[0], unit)}"
    ends = " to ".join(text.number(end, unit) for end in (min(levels), max(levels)))
    return f"{'swept' if terminal.job == 'sweep' else 'stepped'} {ends}, {text.count(len(levels), 'level')}"


def _size(plan: Plan) -> None:
    summary = summarize(plan)
    words = [text.count(summary.points, "point"), text.count(summary.curves, "curve")]
    if summary.stress_cycles:
        words.append(text.count(summary.stress_cycles, "stress cycle"))
    text.tags([*words, f"about {summary.duration_text} on real instruments"])
    text.remarks(summary.warnings)


def _cancel() -> None:
    st.session_state.pop("confirming", None)


def _what_runs(plan: Plan) -> None:
    rows = (
        (
            terminal.name,
            _levels(terminal),
            text.number(terminal.stress, "V") or "none",
            terminal.limit,
            f"{terminal.instrument} at {terminal.resource}"
            + (f", channel {terminal.channel}" if terminal.channel else ""),
        )
        for terminal in summarize(plan).terminals
    )
    text.table(("Terminal", "Forced", "Stress", "Compliance", "Instrument"), rows)
    if plan.thermostat and (loop := plan.declared.thermostat):
        ends = f"{min(plan.temperatures):g} to {max(plan.temperatures):g} K"
        afterwards = "is switched off" if loop.end == "off" else "holds the last temperature"
        text.notice("warning", f"The {plan.thermostat.label} goes through {ends}, and then {afterwards}.")
    _size(plan)


@st.dialog("Switch on real outputs?", width="large", on_dismiss=_cancel)
def _confirm(plan: Plan, check: bool) -> None:
    """The plan that is summed up here is the very one that starts."""
    if check:
        text.notice("warning", _ABOUT_THE_CHECK)
        text.plain("\n".join(wire.label for name, wire in plan.sources.items() if name != plan.meter))
    else:
        _what_runs(plan)
    text.plain(
        "Check the wiring. Closing the browser does not end the run; Stop, or ending the server, does.",
        "quiet",
    )
    with st.container(horizontal=True):
        start = st.button(f"Switch on and {'check' if check else 'measure'}", type="primary")
        cancel = st.button("Cancel")
    if start and st.session_state.pop("confirming", None):
        state.action(measure_run.start, plan, False, check)()
    if start or cancel:
        _cancel()
        st.rerun()


def _request(plan: Plan, real: bool, check: bool = False) -> None:
    if real:
        st.session_state["confirming"] = plan, check
    else:
        table = plan_forms.watchable(parse_toml(plan.toml, "The plan"), plan.points)
        state.action(measure_run.start, load_plan({"name": plan.name} | table), True, check)()
    st.rerun()


def _write(toml: str) -> None:
    widgets.set_field("plan", _WRITTEN)
    state.lasting("written plans")[_WRITTEN] = toml


def _keep(plan: Plan, saved: Item | None) -> None:
    workspace = state.workspace()
    if saved:
        workspace.set_text(saved, plan.toml)
    else:
        workspace.add_text("plan", plan.name, plan.toml)
    state.tell("good", f"The plan {saved.name if saved else plan.name} is saved in the workspace.")


def _forms() -> dict[str, PlanForm]:
    typed = state.lasting("typed forms")
    standard = plan_forms.standard_forms()
    return {
        title: PlanForm.from_dict(typed[title]) if title in typed else standard[title] for title in standard
    }


def _reset(forms: dict[str, PlanForm], title: str) -> None:
    forms[title] = plan_forms.standard_forms()[title]


def _setup(busy: bool) -> None:
    forms, written = state.kept("plan forms", _forms), state.lasting("written plans")
    saved = {f"{item.name} (saved #{item.id})": item for item in state.workspace().items("plan")}
    bar = st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall")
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
        state.lasting("typed forms")[title] = asdict(forms[title])
        state.store_lasting()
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
        if st.button("Check the bench", disabled=busy or not plan, help=_ABOUT_THE_CHECK) and plan:
            _request(plan, real, check=True)
        st.space("stretch")
        if title in forms:
            changed = forms[title] != plan_forms.standard_forms()[title]
            st.button("Reset", disabled=not changed, on_click=_reset, args=(forms, title))
            st.button("Edit as text", on_click=_write, args=(toml,))
        if st.button("Save plan", disabled=not plan) and plan:
            state.action(_keep, plan, saved.get(title))()
            st.rerun()
        name = file_name(plan.name if plan else "plan", "toml")
        st.download_button("Download", toml, name, on_click="ignore")
        if title in saved:
            widgets.delete_button([saved[title]], "delete-plan")


def page() -> None:
    if confirming := st.session_state.get("confirming"):
        _confirm(*confirming)
    with st.container():
        busy = measure_run.monitor()
    _setup(busy)
