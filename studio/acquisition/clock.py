"""Waiting, in a way that a stop request can cut short."""

import threading
import time


class Stopped(Exception):
    """The run was asked to stop."""


class Clock:
    """Real time. Times are in seconds."""

    def __init__(self, stop: threading.Event | None = None) -> None:
        self.stop = stop or threading.Event()

    def now(self) -> float:
        return time.monotonic()

    def check(self) -> None:
        """Raise `Stopped` on request, or when the program that started the run is ending."""
        if self.stop.is_set() or not threading.main_thread().is_alive():
            raise Stopped

    def pause(self, seconds: float) -> None:
        """Wait whatever happens: ramps to zero are never hurried."""
        time.sleep(seconds)

    def wait(self, seconds: float) -> None:
        """Wait, unless the run is stopped."""
        end = time.monotonic() + seconds
        self.check()
        while (left := end - time.monotonic()) > 0:
            self.stop.wait(min(left, 0.1))
            self.check()

    def watch_interval(self, duration: float) -> float:
        """How often the currents are looked at during a stress."""
        return 1.0
