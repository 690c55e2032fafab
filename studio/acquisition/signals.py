"""The signals that would end the program with a source still on."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

_TERMINAL_SIGNALS = ("SIGHUP", "SIGQUIT", "SIGBREAK")  # No system has them all.
_ENDING_SIGNALS = ("SIGINT", "SIGTERM", *_TERMINAL_SIGNALS)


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


@cache
def on_terminal_signals(action: Callable[[], object]) -> object:
    """From any thread, and for good: call `action` on those of the terminal's signals that nobody handles.

    Only the main thread may set a handler, and a server never hands it over, so CPython is asked to call
    on it. The cache keeps the callback alive.
    """

    def install(_: object) -> int:
        for number in filter(None, (getattr(signal, name, None) for name in _TERMINAL_SIGNALS)):
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, lambda number, frame: action())
        return 0

    callback = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.c_void_p)(install)
    ctypes.pythonapi.Py_AddPendingCall(callback, None)
    return callback
