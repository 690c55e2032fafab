"""Waiting for the server's work: the page stays usable, with progress and Cancel, and is drawn again at the end."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import streamlit as st

from studio.errors import StudioError
from studio.jobs import Cancelled
from studio.ui import state, text
from studio.ui.logic.work import Desk, Work

T = TypeVar("T")
_UNNOTICED = 0.6  # s. Work that ends within this shows no progress.


def desk(kind: str) -> Desk:
    return Desk(state.workspace().path, kind)


def start(kind: str, inputs: Any, make: Callable[[], T]) -> Work[T]:
    """`make` runs on another thread, and cannot use Streamlit."""
    return desk(kind).start(inputs, lambda: text.in_the_apps_words(make))


@st.fragment(run_every=0.7)
def _progress(work: Work[Any], doing: str) -> None:
    if not work.under_way:
        state.redraw()
    done, total = work.progress or (0, 0)
    seconds = f"{time.monotonic() - work.started:.0f} s"
    if done:
        st.progress(min(done / max(total, 1), 1.0), f"{doing} ({done} of {total}, {seconds})")
    else:
        text.plain(f"{doing} ({seconds})", "busy")


def under_way(kind: str, work: Work[Any] | None, doing: str) -> bool:
    """True, with its progress drawn, until the work has ended or is cancelled. `doing` is our own text."""
    if work is None or work.cancelled or work.wait(max(work.started + _UNNOTICED - time.monotonic(), 0)):
        return False
    st.session_state["waiting"] = True
    with st.container(horizontal=True, vertical_alignment="center"):
        with st.container():
            _progress(work, doing)
        st.button("Cancel", key=f"cancel-{kind}", on_click=work.cancel)
    return True


def outcome(kind: str, inputs: Any, make: Callable[[], T], doing: str) -> T | None:
    """What `make` gives for these inputs; None until then. It takes the place of this tab's earlier work."""
    work, earlier = start(kind, inputs, make), st.session_state.get(f"work-{kind}")
    if earlier is not None and earlier is not work and earlier.under_way:
        desk(kind).drop(earlier)
    st.session_state[f"work-{kind}"] = work
    if under_way(kind, work, doing):
        return None
    if work.cancelled:
        with st.container(horizontal=True, vertical_alignment="center"):
            text.notice("info", "Cancelled.")
            st.button("Start again", key=f"again-{kind}", on_click=desk(kind).drop, args=(work,))
        return None
    return work.result()


def finished(kind: str, inputs: Any) -> Any:
    """What such work gave, if it has been done and went well. None is started."""
    work = desk(kind).find(inputs)
    try:
        return work.result(0) if work else None
    except (Exception, Cancelled):
        return None


def watch(kind: str, doing: str, refused: Callable[[StudioError], object] | None = None) -> bool:
    """For work that a button starts. True while the latest is under way. Its failure is said, or `refused`."""
    work = desk(kind).latest
    if under_way(kind, work, doing):
        return True
    if work and not work.cancelled:
        with text.guarded():
            try:
                work.result()
            except StudioError as error:
                if refused is None:
                    raise
                refused(error)
    return False
