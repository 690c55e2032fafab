"""What a browser tab remembers: the chosen measurements, the fits under way, and messages to show."""

import json
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

import streamlit as st

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset
from studio.jobs import Job
from studio.ui import text
from studio.ui.logic import choosing
from studio.workspace.store import Item, Workspace

T = TypeVar("T")


def kept(key: str, make: Callable[[], T]) -> T:
    """A value that lasts as long as the tab does."""
    if key not in st.session_state:
        st.session_state[key] = make()
    return cast(T, st.session_state[key])


def cached(key: str, inputs: Any, make: Callable[[], T]) -> T:
    """The last value made under `key`, for as long as `inputs` stay equal."""
    if key not in st.session_state or st.session_state[key][0] != inputs:
        st.session_state[key] = inputs, make()
    return cast(T, st.session_state[key][1])


def awaited(key: str, inputs: Any, make: Callable[[], T], slow: Callable[[], object] = lambda: None) -> T:
    """As `cached`, for long work, during which a click on Stop or anything else must still be heard.

    `make` runs as a Job, which new inputs cancel, and cannot use Streamlit. `slow` is called if it takes a while.
    """
    if key in st.session_state and st.session_state[key][0] != inputs:
        cancel(key)
    job = cached(key, inputs, lambda: Job(make))
    if not job.wait(0.5):
        slow()
    while not job.wait(0.1):
        st.session_state.get(key)  # Streamlit ends a script only where it is called.
    return job.result()


def cancel(key: str) -> None:
    """End the work that is awaited under `key`, if there is any."""
    if key in st.session_state:
        st.session_state.pop(key)[1].cancel()


def workspace() -> Workspace:
    return kept("workspace", Workspace)


def measurements() -> dict[int, Item]:
    """By id, newest first, without runs that are under way."""
    return {item.id: item for item in workspace().items("measurement") if item.status != "running"}


def chosen() -> list[Item]:
    """The measurements that the pages work on; the newest, if those chosen are gone."""
    known, wanted = measurements(), kept("chosen", lambda: choosing.last_choice(workspace()))
    return [known[key] for key in wanted if key in known] or list(known.values())[:1]


def choose(ids: Sequence[int]) -> None:
    st.session_state["chosen"] = list(ids)
    choosing.remember_choice(workspace(), ids)


def version(items: Sequence[Item]) -> tuple[tuple[int, str], ...]:
    """Changes whenever the data of these measurements do."""
    return tuple((item.id, json.dumps([item.name, item.created, item.info])) for item in items)


@lru_cache(maxsize=16)
def _joined(path: Path, versions: tuple[tuple[int, str], ...]) -> Dataset:
    store = Workspace(path)
    return as_dataset([store.measurement(key) for key, _ in versions])


def dataset(items: Sequence[Item]) -> Dataset:
    return _joined(workspace().path, version(items))


def go(page: str) -> None:
    """Change page when the script next runs; for callbacks."""
    st.session_state["go"] = page


def tell(kind: text.Kind, message: str) -> None:
    """Show a message at the top of the page when the script next runs; for callbacks."""
    kept("messages", list[tuple[text.Kind, str]]).append((kind, message))


def action(function: Callable[..., object], *arguments: Any) -> Callable[[], None]:
    """A callback whose failure becomes a message."""

    def call() -> None:
        try:
            function(*arguments)
        except Exception as error:
            tell("error", text.explain(error))

    return call
