"""Long work belongs to the server, so that it goes on through a reload or a change of page."""

import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from studio.jobs import Job

T = TypeVar("T")
_KEPT = 8  # Of each kind, once ended.


class Work(Job[T], Generic[T]):
    """A Job, and the `inputs` by which it is found again."""

    def __init__(self, inputs: Any, make: Callable[[], T]) -> None:
        self.inputs, self.started = inputs, time.monotonic()
        super().__init__(make)

    @property
    def under_way(self) -> bool:
        return not (self.cancelled or self.wait(0))


_works: dict[tuple[Path, str], list[Work[Any]]] = {}
_guard = threading.RLock()


class Desk:
    """The work of one kind, such as "analysis", in one workspace."""

    def __init__(self, workspace: Path, kind: str) -> None:
        with _guard:
            self._works = _works.setdefault((workspace, kind), [])

    def find(self, inputs: Any) -> Work[Any] | None:
        with _guard:
            return next((work for work in self._works if work.inputs == inputs), None)

    @property
    def latest(self) -> Work[Any] | None:
        with _guard:
            return self._works[-1] if self._works else None

    def start(self, inputs: Any, make: Callable[[], T]) -> Work[T]:
        """Unless the same is there already."""
        with _guard:
            if work := self.find(inputs):
                return work
            for old in [work for work in self._works if not work.under_way][:-_KEPT]:
                self._works.remove(old)
            self._works.append(Work(inputs, make))
            return self._works[-1]

    def put(self, inputs: Any, outcome: Any) -> None:
        """Have `outcome` count as what the work would give."""
        with _guard:
            self.drop(self.find(inputs))
            self.start(inputs, lambda: outcome).wait()

    def drop(self, work: Work[Any] | None) -> None:
        with _guard:
            if work and work in self._works:
                work.cancel()
                self._works.remove(work)

    def drop_unfinished(self) -> None:
        with _guard:
            for work in [work for work in self._works if work.under_way]:
                self.drop(work)


def unfinished() -> list[Work[Any]]:
    with _guard:
        return [work for works in _works.values() for work in works if work.under_way]
