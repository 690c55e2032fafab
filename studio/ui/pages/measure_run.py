"""Watching and stopping a run. Runs belong to the server, so every tab sees the same one."""

import threading

import streamlit as st

from studio.acquisition.plan import Plan
from studio.errors import StudioError
from studio.ui import charts, server, state, text
from studio.ui.logic import browsing
from studio.workflow.measuring import Run, runs, stop_runs_with_the_terminal

_UNDER_WAY = ("running", "stopping")
_starting = threading.Lock()


def _runs() -> list[Run]:
    return [run for run in runs() if run.workspace.path == state.workspace().path]


def _under_way() -> Run | None:
    return next((run for run in _runs() if run.status in _UNDER_WAY), None)


def start(plan: Plan, simulate: bool) -> None:
    if not (simulate or server.access().instruments):
        raise StudioError("Real instruments are off, as the studio can be reached from other computers.")
    stop_runs_with_the_terminal()
    with _starting:
        if _under_way():
            raise StudioError("A run is under way. Wait for it, or stop it.")
        Run(plan, simulate=simulate, workspace=state.workspace()).start()


@st.fragment(run_every=1)
def _progress(run: Run) -> None:
    """When the run has ended, the whole page is drawn again."""
    if run.status not in _UNDER_WAY:
        st.rerun()
    bench = "simulated" if run.simulate else "REAL OUTPUTS ARE ON"
    activity = "stopping" if run.status == "stopping" else run.activity
    words = f"{run.plan.name} ({bench}): {activity}, {run.done:,} of {run.plan.points:,} points."
    text.notice("info" if run.simulate else "warning", words)


def _stop_line(run: Run) -> None:
    # Outside the fragment, a click on Stop interrupts whatever else the page is working on.
    stop, progress = st.columns([1, 11], vertical_alignment="center")
    stop.button(
        "Stop", key="stop", type="primary", icon=":material/stop:", on_click=run.stop, width="stretch"
    )
    with progress:
        _progress(run)


def _plot(run: Run) -> None:
    with text.guarded():
        if figure := browsing.live_figure(run.data(), run.plan):
            charts.chart(figure, "run-plot", 340)


@st.fragment(run_every=1)
def _live(run: Run) -> None:
    st.progress(min(run.done / run.plan.points, 1.0))
    _plot(run)


def _left_on() -> None:
    """Said on every page and in every tab, until someone confirms that they have looked."""
    seen = state.kept("checked runs", set[int])
    for run in _runs():
        if (
            run.status in _UNDER_WAY
            or run.number in seen
            or (run.measurement and run.measurement.outputs_off)
        ):
            continue
        unknown = "The run ended in a fault of the program. Check that the outputs are off."
        text.notice("error", run.measurement.warnings[0] if run.measurement else unknown)
        st.button(
            "I have switched it off", key=f"checked-{run.number}", on_click=seen.add, args=(run.number,)
        )


def banner() -> None:
    """For the other pages."""
    _left_on()
    if run := _under_way():
        _stop_line(run)
    else:
        st.empty()  # Else an ended run's line would stay until the page's work is done.


def _use(measurement: int, page: str) -> None:
    state.choose([measurement])
    state.go(page)


def _outcome(run: Run) -> None:
    ended = run.measurement
    if ended is None:
        return
    name = run.plan.name + " (simulated)" * run.simulate
    kept = (
        f"{text.count(len(ended.data), 'point')} are in the workspace." if ended.id else "No point was taken."
    )
    words = [f"{name} is complete." if ended.complete else f"{name}: {ended.reason}", kept]
    words += ["The outputs are off."] * (ended.outputs_off and run.switched_on)
    with st.container(horizontal=True, vertical_alignment="center"):
        text.notice(
            "good" if ended.complete else "info" if ended.status == "stopped" else "error", " ".join(words)
        )
        best = "extract" if run.plan.noise else "analysis"
        for page, icon in (("analysis", "fact_check"), ("fit", "show_chart"), ("extract", "straighten")):
            st.button(
                page.title(),
                type="primary" if page == best else "secondary",
                icon=f":material/{icon}:",
                disabled=ended.id not in state.measurements(),
                on_click=state.action(_use, ended.id, page),
            )
        st.button("Hide", on_click=lambda: st.session_state.update({"hidden run": run.number}))
    text.remarks(ended.warnings[not ended.outputs_off :])
    _plot(run)


def monitor() -> bool:
    """The run under way, or how the last one ended. True if one is under way."""
    _left_on()
    if run := _under_way():
        _stop_line(run)
        _live(run)
        return True
    for last in _runs()[-1:]:
        if st.session_state.get("hidden run") != last.number:
            with text.guarded():
                _outcome(last)
    return False
