"""Work on another thread that reports its progress and can be cancelled.

The running job is a context variable, so long computations only call `checkpoint` and take no extra argument.
"""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_running: ContextVar["Job[Any] | None"] = ContextVar("job", default=None)


class Cancelled(BaseException):
    """The job was cancelled. Like KeyboardInterrupt, it passes through handlers of ordinary errors."""


class Job(Generic[T]):
    """Starts `work` at once. `progress` is the last (done, total) that it reported."""

    def __init__(self, work: Callable[[], T]) -> None:
        self.progress: tuple[int, int] | None = None
        self._cancelled = threading.Event()
        self._outcome: Future[T] = Future()
        self._thread = threading.Thread(target=self._run, args=(work,), daemon=True)
        self._thread.start()

    def _run(self, work: Callable[[], T]) -> None:
        _running.set(self)
        try:
            self._outcome.set_result(work())
        except BaseException as error:  # `result` raises it in the thread that waits.
            self._outcome.set_exception(error)

    def cancel(self) -> None:
        """End the work at its next checkpoint. A compilation under way is finished first."""
        self._cancelled.set()

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    def wait(self, timeout: float | None = None) -> bool:
        """Whether the work has ended, in any way, within `timeout` seconds."""
        self._thread.join(timeout)
        return self._outcome.done()

    def result(self, timeout: float | None = None) -> T:
        """What the work returned. Raises what it raised, Cancelled, or TimeoutError."""
        return self._outcome.result(timeout)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(calls: Sequence[Callable[[], T]]) -> list[T]:
    """What each call returns. They share the cores, within the running job so that Cancel reaches them."""
    pool = ThreadPoolExecutor(cores())
    try:
        futures = [pool.submit(copy_context().run, call) for call in calls]
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)


def checkpoint(done: int | None = None, total: int | None = None) -> None:
    """Report progress, and raise Cancelled if the running job was cancelled. Outside a job it does nothing."""
    job = _running.get()
    if job is None:
        return
    if done is not None and total is not None:
        job.progress = (done, total)
    if job.cancelled:
        raise Cancelled
