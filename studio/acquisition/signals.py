"""The signals that would end the program with a source still on."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")  # No system has them all.


@contextmanager
def on_ending_signals(action: Callable[[], object]) -> Iterator[list[int]]:
    """Call `action` in place of ending the program, and list the signals that came. Only the main
    thread can; a signal that is being ignored, as under nohup, stays ignored."""
    received: list[int] = []

    def handle(number: int, frame: object) -> None:
        received.append(number)
        action()

    with ExitStack() as restore:
        for name in _ENDING_SIGNALS if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) not in (signal.SIG_IGN, None):
                restore.callback(signal.signal, number, signal.signal(number, handle))
        yield received
