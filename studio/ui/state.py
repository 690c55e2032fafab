"""What a browser tab remembers: the chosen measurements, the fits under way, and messages to show."""

import copy
import json
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any, NoReturn, TypeVar, cast

import streamlit as st

from studio.data.dataset import Dataset
from studio.data.reading.api import as_dataset
from studio.jobs import Job
from studio.ui import text
from studio.ui.logic import choosing, conditions
from studio.workspace.store import Item, Workspace

T = TypeVar("T")
_NEVER_STORED = ("bench", "search")  # Real instruments are chosen anew each time.
_ABSENT = object()


def kept(key: str, make: Callable[[], T]) -> T:
    """A value that lasts as long as the tab does."""
    if key not in st.session_state:
        st.session_state[key] = make()
    return cast(T, st.session_state[key])


def lasting(key: str) -> dict[str, Any]:
    """Entries that the workspace keeps, so that a reload loses none. They must be JSON's own types."""
    if key not in st.session_state:
        st.session_state[key] = workspace().setting(f"app.kept.{key}", {})
        kept("as stored", dict[str, Any])[key] = copy.deepcopy(st.session_state[key])
    return cast(dict[str, Any], st.session_state[key])


def store_lasting() -> None:
    """Only what this tab changed, so that it never undoes another tab's drafts."""
    for key, before in kept("as stored", dict[str, Any]).items():
        now = {name: value for name, value in st.session_state[key].items() if name not in _NEVER_STORED}
        changed = {name: value for name, value in now.items() if before.get(name, _ABSENT) != value}
        gone = changed.keys() | (before.keys() - now.keys())
        if gone:
            stored = workspace().setting(f"app.kept.{key}", {})
            merged = {name: value for name, value in stored.items() if name not in gone} | changed
            workspace().set_setting(f"app.kept.{key}", merged)
            st.session_state["as stored"][key] = copy.deepcopy(now)


def fields() -> dict[str, Any]:
    """What has been typed and chosen, by the widgets' keys."""
    return lasting("fields")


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
    job = cached(key, inputs, lambda: Job(lambda: text.in_the_apps_words(make)))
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


@lru_cache(maxsize=1024)
def _stated(path: Path, own: tuple[int, str]) -> conditions.Stated:
    return conditions.stated(Workspace(path).measurement(own[0]))


def stated(item: Item) -> conditions.Stated:
    return _stated(workspace().path, version([item])[0])


def choice_key(page: str, items: Sequence[Item]) -> str:
    """For the fields that belong to these measurements."""
    return "-".join([page, *(str(item.id) for item in items)])


def analysis_options(items: Sequence[Item]) -> dict[str, Any]:
    """The keywords of `analyze` that were set for these measurements."""
    return dict(fields().get(choice_key("analysis", items), {}))


def set_analysis_options(items: Sequence[Item], options: dict[str, Any]) -> None:
    fields()[choice_key("analysis", items)] = options


def analysis_inputs(items: Sequence[Item]) -> Any:
    return version(items), analysis_options(items)


def redraw() -> NoReturn:
    """Run the page again. The user did nothing, so its messages stay."""
    st.session_state["messages"] = st.session_state.get("shown messages", [])
    st.rerun()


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
