"""The check of a bench as the server's work: a chain of short runs, which one Stop must end whole."""

import threading
from pathlib import Path

from studio.acquisition.plan import Plan
from studio.jobs import Cancelled, Job, checkpoint
from studio.workflow.bench_check import Check, check_bench
from studio.workflow.measuring import Run, runs


class BenchCheck:
    """Starts at once. `checks`, `runs` and `transcript` grow as it goes."""

    def __init__(self, plan: Plan, simulate: bool) -> None:
        self.plan, self.simulate = plan, simulate
        self.checks: list[Check] = []
        self.runs: list[Run] = []
        self.transcript: list[str] = []
        self.after = max((run.number for run in runs()), default=0)  # The last run before it.
        self.hidden = False
        self.job = Job(self._work)

    def _work(self) -> None:
        for check in check_bench(self.plan, self.transcript, simulate=self.simulate, before=self._before):
            self._end_if_stopped()  # A trial that was cut short proves nothing.
            self.checks.append(check)

    def _before(self, run: Run) -> None:
        self.runs.append(run)
        self._end_if_stopped()

    def _end_if_stopped(self) -> None:
        """By the user, or by a server that is ending and has stopped every run."""
        checkpoint()
        cut_short = any(run.status == "stopped" and not run.stop_after for run in self.runs)
        if cut_short or not threading.main_thread().is_alive():
            raise Cancelled

    @property
    def under_way(self) -> bool:
        """Until its last run has switched off, also after Stop."""
        return not self.job.wait(0)

    def stop(self) -> None:
        self.job.cancel()
        for run in self.runs:
            run.stop()


# By workspace, oldest first.
bench_checks: dict[Path, list[BenchCheck]] = {}
