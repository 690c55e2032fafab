"""What a browser tab remembers: the chosen measurements, the fits under way, and messages to show."""

import json
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar, cast

import streamlit as st

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset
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


def _in_background(make: Callable[[], T]) -> Future[T]:
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(make())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=work, daemon=True).start()  # An executor's would keep the server from ending.
    return future


def awaited(key: str, inputs: Any, make: Callable[[], T], slow: Callable[[], object] = lambda: None) -> T:
    """As `cached`, for long work, during which a click on Stop or anything else must still be heard.

    `make` runs in a thread of its own and cannot use Streamlit. `slow` is called if it takes a while.
    """
    future = cached(key, inputs, lambda: _in_background(make))
    if not wait([future], 0.5).done:
        slow()
    while not wait([future], 0.1).done:
        st.session_state.get(key)  # Streamlit ends a script only where it is called.
    return future.result()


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
