"""Watching and stopping a run. Runs belong to the server, so every tab sees the same one."""

import threading

import streamlit as st

from studio.acquisition.plan import Plan
from studio.errors import StudioError
from studio.jobs import Cancelled
from studio.ui import charts, server, state, text
from studio.ui.logic import browsing
from studio.ui.logic.checking import BenchCheck, bench_checks
from studio.workflow.measuring import Run, runs, stop_runs_with_the_terminal

_UNDER_WAY = ("running", "stopping")
_starting = threading.Lock()


def _runs() -> list[Run]:
    return [run for run in runs() if run.workspace.path == state.workspace().path]


def _under_way() -> Run | None:
    return next((run for run in _runs() if run.status in _UNDER_WAY), None)


def _checks() -> list[BenchCheck]:
    return bench_checks.setdefault(state.workspace().path, [])


def _checking() -> BenchCheck | None:
    return next((check for check in _checks() if check.under_way), None)


def start(plan: Plan, simulate: bool, check: bool = False) -> None:
    """A run of the plan, or the check of its bench."""
    if not (simulate or server.access().instruments):
        raise StudioError("Real instruments are off, as the studio can be reached from other computers.")
    stop_runs_with_the_terminal()
    with _starting:
        if _under_way() or _checking():
            raise StudioError("A run is under way. Wait for it, or stop it.")
        if check:
            _checks().append(BenchCheck(plan, simulate))
        else:
            Run(plan, simulate=simulate, workspace=state.workspace()).start()


@st.fragment(run_every=1)
def _check_progress(check: BenchCheck) -> None:
    if not check.under_way:
        st.rerun()
    bench = "simulated" if check.simulate else "REAL OUTPUTS ARE ON"
    words = f"Checking the bench ({bench}): {text.count(len(check.checks), 'check')} done."
    text.notice("info" if check.simulate else "warning", words)


@st.fragment(run_every=1)
def _progress(run: Run) -> None:
    """When the run has ended, the whole page is drawn again."""
    if run.status not in _UNDER_WAY:
        st.rerun()
    bench = "simulated" if run.simulate else "REAL OUTPUTS ARE ON"
    activity = "stopping" if run.status == "stopping" else run.activity
    words = f"{run.plan.name} ({bench}): {activity}, {run.done:,} of {run.plan.points:,} points."
    text.notice("info" if run.simulate else "warning", words)


def _stop_line(going: Run | BenchCheck) -> None:
    # Outside the fragment, a click on Stop interrupts whatever else the page is working on.
    stop, progress = st.columns([1, 11], vertical_alignment="center")
    stop.button(
        "Stop", key="stop", type="primary", icon=":material/stop:", on_click=going.stop, width="stretch"
    )
    with progress:
        if isinstance(going, BenchCheck):
            _check_progress(going)
        else:
            _progress(going)


def _plot(run: Run) -> None:
    with text.guarded():
        if figure := browsing.live_figure(run.data(), run.plan):
            charts.chart(figure, "run-plot", 280)


@st.fragment(run_every=1)
def _live(run: Run) -> None:
    st.progress(min(run.done / run.plan.points, 1.0))
    _plot(run)


def _left_on() -> None:
    """Said on every page and in every tab, until someone confirms that they have looked."""
    seen = state.kept("checked runs", set[int])
    trials = [run for check in _checks() for run in check.runs if run.activity != "ready"]
    for run in (*_runs(), *trials):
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
    if going := _under_way() or _checking():
        _stop_line(going)
    else:
        st.empty()  # Else an ended run's line would stay until the page's work is done.


def _use(measurement: int, page: str) -> None:
    state.choose([measurement])
    state.go(page)


def _outcome(run: Run) -> None:
    ended = run.measurement
    if ended is None:
        return
    name = f"{run.plan.name} (simulated)" if run.simulate else run.plan.name
    kept = (
        f"{text.count(len(ended.data), 'point')} are in the workspace." if ended.id else "No point was taken."
    )
    words = [f"{name} is complete." if ended.complete else f"{name}: {ended.reason}", kept]
    if ended.outputs_off and run.switched_on:
        words.append("The outputs are off.")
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
    text.remarks(ended.warnings if ended.outputs_off else ended.warnings[1:])  # `_left_on` says the first.
    _plot(run)


def _check_outcome(check: BenchCheck) -> None:
    try:
        check.job.result()
        passed = sum(one.passed for one in check.checks)
        kind: text.Kind = "good" if passed == len(check.checks) else "error"
        words = f"{passed} of {len(check.checks)} checks passed"
    except Cancelled:
        kind, words = "info", "The check was stopped"
    except Exception as error:
        kind, words = "error", text.explain(error).removesuffix(".")
    with st.container(horizontal=True, vertical_alignment="center"):
        text.notice(kind, f"{words}{' on the simulated bench' if check.simulate else ''}.")
        log = "\n".join(check.transcript)
        st.download_button("The exchange", log, "exchange.txt", icon=":material/download:", on_click="ignore")
        st.button("Hide", on_click=setattr, args=(check, "hidden", True))
    rows = (
        (one.terminal, one.name, "passed" if one.passed else "FAILED", one.detail) for one in check.checks
    )
    text.table(("Terminal", "Check", "Result", "Detail"), rows)


def monitor() -> bool:
    """The run under way, or how the last one ended. True if one is under way."""
    _left_on()
    if run := _under_way():
        _stop_line(run)
        _live(run)
        return True
    if check := _checking():
        _stop_line(check)
        return True
    if _checks() and all(run.number <= _checks()[-1].after for run in _runs()):
        if not _checks()[-1].hidden:
            _check_outcome(_checks()[-1])
        return False
    for last in _runs()[-1:]:
        if st.session_state.get("hidden run") != last.number:
            with text.guarded():
                _outcome(last)
    return False
