"""A run from plan to data: reserved instruments, the workspace, the CSV file and the recipe."""

import atexit
import itertools
import logging
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from studio import __version__
from studio.acquisition.bench import Bench, Shutdown, visa_manager
from studio.acquisition.clock import Clock, Stopped
from studio.acquisition.plan import Plan, load_plan
from studio.acquisition.resources import reserved
from studio.acquisition.rows import Row, flag_warnings
from studio.acquisition.sequence import Sequence, column_units
from studio.acquisition.signals import on_ending_signals, on_terminal_signals
from studio.acquisition.simulated.circuit import SimulatedClock
from studio.acquisition.simulated.lab import Lab
from studio.acquisition.summary import plan_warnings
from studio.data.dataset import Dataset
from studio.devices.table import devices
from studio.errors import StudioError
from studio.files import PathLike
from studio.workflow.measuring_csv import check_target, write_run
from studio.workspace.items import now
from studio.workspace.runs import Recorder, RunHeader, recording
from studio.workspace.store import Workspace

PlanLike = Plan | PathLike | Mapping[str, Any]
_log = logging.getLogger("studio")
_KEPT_RUNS = 20


@dataclass(frozen=True)
class Measurement:
    """How a run ended.

    `status` is "complete", "stopped" or "failed", with the `reason` for the last two. `outputs_off` is
    False if a source may still be on; the first of the `warnings` then says which. `id` is the
    workspace's item, `out` the CSV written, and `extraction` what the plan's recipe gave,
    or else `analyze`.
    """

    data: Dataset
    status: str
    reason: str
    outputs_off: bool
    warnings: list[str]
    id: int | None = None
    out: Path | None = None
    extraction: Any = None
    recipe_failed: bool = False

    @property
    def complete(self) -> bool:
        return self.status == "complete"


class Run:
    """A measurement in a thread of its own, which alone talks to the instruments.

    Signals and Stop only set a flag, so no exchange and no ramp to zero is ever broken off.
    `activity` says in words what it is doing, and `done` counts the bias points out of `plan.points`.
    """

    _numbers = itertools.count(1)

    def __init__(
        self,
        plan: PlanLike,
        *,
        simulate: bool = False,
        out: PathLike | None = None,
        overwrite: bool = False,
        workspace: Workspace | PathLike | None = None,
        analyse: bool = False,
    ) -> None:
        self.analyse = analyse
        self.stop_after: int | None = None  # Points, for the check of a bench.
        self.transcript: list[str] | None = None  # A list here gets the exchange with the instruments.
        self.number, self.plan, self.simulate = next(self._numbers), load_plan(plan), simulate
        self.activity, self.done, self.switched_on = "ready", 0, False
        self.measurement: Measurement | None = None
        self._out, self._overwrite = None if out is None else Path(out).absolute(), overwrite
        if self._out:
            check_target(self._out, overwrite)
        check_recipe(self.plan)
        self.lab = Lab(self.plan) if simulate else None
        self.workspace = workspace if isinstance(workspace, Workspace) else Workspace(workspace)
        self._stop, self._safe, self._ended = threading.Event(), threading.Event(), threading.Event()
        self._rows: list[Row] = []
        self._header = RunHeader(self.plan.name, column_units(self.plan), self._metadata())

    def _metadata(self) -> dict[str, Any]:
        declared = self.plan.declared
        known = {
            "simulated": self.simulate,
            "simulation": self.lab.circuit.device.description if self.lab else None,
            "T": self.lab.circuit.device.temperature
            if self.lab and not declared.thermostat
            else declared.temperature,
            "rear_terminals": [name for name, terminal in declared.terminals.items() if terminal.rear]
            or None,
            "lcr": self.plan.capacitance.model_dump(exclude={"frequency"}) if self.plan.capacitance else None,
            "W": declared.W,
            "L": declared.L,
            "area": declared.area,
            "averages": self.plan.noise.averages if self.plan.noise else None,
            "notes": declared.notes or None,
            "started": now(),
            "studio_version": __version__,
            "plan": self.plan.toml,
        }
        return {key: value for key, value in known.items() if value is not None}

    def start(self) -> "Run":
        """Reserve the instruments, or raise if another run has one, and begin. Returns at once."""
        if self.activity != "ready":
            return self
        if self.lab:
            clock: Clock = SimulatedClock(self.lab.circuit, self._stop)
            bench = Bench(self.plan, self.lab.manager, clock, self.transcript)
        else:
            bench = Bench(self.plan, visa_manager(), Clock(self._stop), self.transcript)
        # Registered after pyvisa's own hook, so that it runs before that one closes the sessions.
        atexit.unregister(stop_all)
        atexit.register(stop_all)
        with ExitStack() as locks, _registry_guard:
            locks.enter_context(
                reserved((wire.resource for wire in self.plan.wires), simulated=self.simulate)
            )
            thread = threading.Thread(target=self._work, args=(bench, locks.pop_all()), daemon=False)
            switched_off = [run for run in _registry if run.measurement and run.measurement.outputs_off]
            for old in switched_off[:-_KEPT_RUNS]:
                _registry.remove(old)
            _registry.append(self)
            self.activity = "connecting"
            thread.start()
        return self

    def stop(self) -> None:
        """Ask the run to ramp down and end. Returns at once."""
        self._stop.set()

    def wait(self, timeout: float | None = None) -> Measurement | None:
        """How the run ended, or None if it has not within `timeout` seconds."""
        self._ended.wait(timeout)
        return self.measurement

    @property
    def status(self) -> str:
        """First "running" or "stopping", and then the status of `measurement`."""
        if self.measurement:
            return self.measurement.status
        if self._ended.is_set():
            return "failed"
        return "stopping" if self._stop.is_set() else "running"

    def data(self) -> Dataset:
        """The points so far."""
        return self.measurement.data if self.measurement else self._header.dataset(self._rows[:])

    def _work(self, bench: Bench, locks: ExitStack) -> None:
        with ExitStack() as recorded:
            recorder, status, reason = None, "complete", ""
            try:
                bench.connect()
                self._header.metadata["instruments"] = bench.instruments
                notes = self.plan.declared.notes
                recorder = recorded.enter_context(recording(self.workspace.path, self._header, notes))
                self._measure(bench, recorder)
            except Stopped:
                status, reason = "stopped", "The run was stopped."
            except StudioError as error:
                status, reason = "failed", str(error)
            except BaseException as error:
                _log.exception("The run met a fault of the program.")
                status, reason = "failed", f"{type(error).__name__}: {error}"
            try:
                self.activity = "switching off"
                with locks:
                    shutdown = bench.shut_down()
                outcome = self._keep(status, reason, shutdown, bench.notes, recorder)
                recorded.close()
                self._safe.set()
                self.measurement = self._extract(outcome)
            finally:
                self.activity = "ended"
                self._safe.set()
                self._ended.set()

    def _measure(self, bench: Bench, recorder: Recorder) -> None:
        pace = self.plan.declared.simulation.pace if self.simulate else 0
        bench.switch_on()
        self.switched_on = True
        for rows in Sequence(bench, lambda activity: setattr(self, "activity", activity)):
            self._rows += rows
            recorder.add(rows)
            self.done += 1
            if self.done == self.stop_after:
                self.stop()
            if pace:
                self._stop.wait(pace)

    def _keep(
        self, status: str, reason: str, shutdown: Shutdown, notes: list[str], recorder: Recorder | None
    ) -> Measurement:
        """Store the data twice over, each way whether or not the other works."""
        warnings = [*shutdown.warnings, *notes, *flag_warnings(self._rows), *plan_warnings(self.plan)]
        if shutdown.unconfirmed:
            _log.critical(warnings[0])
            if status == "complete":
                status, reason = "failed", "Every point was measured, but switching off failed."
        cut_short = [f"The run is incomplete. {reason}"] if self.done < self.plan.points and reason else []
        data = self._header.dataset(self._rows, cut_short + warnings, complete=not cut_short, ended=now())
        item = out = None
        if recorder:
            item = recorder.item if len(data) else None
            with _as_warning(warnings, "The run could not be closed in the workspace."):
                recorder.finish(data)
        if self._out and len(data):
            with _as_warning(warnings, "The CSV file was not written; the workspace has the points."):
                out = write_run(data, self._out, self._overwrite)
                if out != self._out:
                    warnings.append(f"{self._out.name} could not be taken, so the data are in {out}.")
        return Measurement(data, status, reason, not shutdown.unconfirmed, warnings, item, out)

    def _extract(self, outcome: Measurement) -> Measurement:
        if not outcome.complete or self._stop.is_set():
            return outcome
        self.activity = "extracting"
        if not self.plan.recipe:
            return self._analysed(outcome)
        with _as_warning(outcome.warnings, "The data are kept, but the recipe failed."):
            from studio.workflow.stages import run_recipe

            outcome = replace(outcome, extraction=run_recipe(self.plan.recipe, data=outcome.data))
            for stage, result in enumerate(outcome.extraction.results, 1):
                name = f"{self.plan.name}: {self.plan.recipe.stem}, stage {stage}"
                self.workspace.add_result(result, name, measurement=outcome.id)
        return replace(outcome, recipe_failed=outcome.extraction is None)

    def _analysed(self, outcome: Measurement) -> Measurement:
        """A stress series is followed cycle by cycle instead."""
        if self.analyse and outcome.data.kind in devices() and not self.plan.declared.stress:
            with _as_warning(outcome.warnings, "The data are kept, but they could not be analysed."):
                from studio.workflow.analysis import analyze

                kind = self.plan.declared.device
                found = analyze(outcome.data, device=kind if kind in devices() else None)
                outcome = replace(outcome, extraction=found)
                self.workspace.add_result(found, f"{self.plan.name}: analysis", measurement=outcome.id)
        return outcome


_registry: list[Run] = []
_registry_guard = threading.RLock()


@contextmanager
def _as_warning(warnings: list[str], what: str) -> Iterator[None]:
    """Once the points are in, no later failure may hide them."""
    try:
        yield
    except Exception as error:
        warnings.append(f"{what} {error}")


def check_recipe(plan: Plan) -> None:
    """Refuse a plan whose recipe is wrong, before any time goes into measuring."""
    if plan.recipe:
        from studio.workflow.recipes import load_recipe

        load_recipe(plan.recipe)


def runs() -> list[Run]:
    """This process's runs, oldest first: all under way or left switched on, and the last few others."""
    with _registry_guard:
        return list(_registry)


def stop_all() -> None:
    """Stop every run, and wait until its outputs are off and its data are stored."""
    under_way = runs()
    for run in under_way:
        run.stop()
    for run in under_way:
        while not run._safe.is_set():
            try:
                run._safe.wait(0.1)
            except KeyboardInterrupt:
                _log.warning("Still switching the outputs off.")


def _stop_and_exit() -> None:
    stop_all()
    raise SystemExit(1)


def stop_runs_with_the_terminal() -> None:
    """For a server that others started, such as `streamlit run`, which `stopping_runs_at_exit` cannot wrap."""
    on_terminal_signals(_stop_and_exit)


@contextmanager
def stopping_runs_at_exit() -> Iterator[None]:
    """Wrap a server in this, in the main thread. Runs end with the program even without it, but not when
    a signal that the server does not handle, such as the closing of its terminal, kills the program."""

    with on_ending_signals(_stop_and_exit):
        try:
            yield
        finally:
            stop_all()


def carry_out(run: Run, progress: Callable[[Run], object] | None = None) -> tuple[Measurement, list[int]]:
    """Start a run and wait for it, calling `progress` meanwhile. Also returns the signals that stopped it."""
    with on_ending_signals(run.stop) as received:
        run.start()
        try:
            while not run._ended.wait(0.1):  # On Windows, signals are handled only between waits.
                if progress:
                    progress(run)
        finally:
            run.stop()
            run.wait()
    measurement = run.measurement
    if measurement is None:
        raise StudioError("The run ended in a fault of the program. Check that the outputs are off.")
    if measurement.status == "failed" and not run.switched_on and measurement.outputs_off:
        raise StudioError(f"{measurement.reason} The run did not start.")
    return measurement, received


def measure(
    plan: PlanLike,
    *,
    simulate: bool = False,
    out: PathLike | None = None,
    overwrite: bool = False,
    workspace: Workspace | PathLike | None = None,
) -> Measurement:
    """Carry out a plan, given as the path of a TOML file or as a dict with the same keys.

    Each point is committed to the `workspace` as it arrives, and `out` gets a CSV at the end. What keeps
    a run from starting raises StudioError; a run cut short returns its points, with `complete` False.
    Ctrl-C and SIGTERM take their usual effect only once the outputs are off and the data are stored.
    """
    run = Run(plan, simulate=simulate, out=out, overwrite=overwrite, workspace=workspace, analyse=True)
    measurement, received = carry_out(run)
    if not measurement.complete:
        _log.warning("%s was cut short. %s", run.plan.name, measurement.reason)
    if received:
        signal.raise_signal(received[0])
    return measurement
