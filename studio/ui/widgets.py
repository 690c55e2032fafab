"""Widgets that several pages share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.devices.table import condition_units
from studio.errors import StudioError
from studio.plotting.layout import unit_symbol
from studio.ui import state, text
from studio.ui.logic import conditions
from studio.workspace.store import Item

_UNSET = object()
_MOST_TO_DELETE = 8  # Names shown.
_LARGEST = 2.0**53  # Streamlit marks a larger number as an error.
_REVERSED = {"diode": "forward at negative V", "mosfet": "p-type", "bipolar": "pnp"}
_DEVICES = {"mosfet": "field-effect transistor", "bipolar": "bipolar transistor", "unknown": "unknown device"}


@contextmanager
def drawing(page: str) -> Iterator[None]:
    """Keeps track of the `bound` widgets whose value the browser is known to have.

    It starts a widget from its default on another page, and may miss what a script sent before being cut short.
    """
    if st.session_state.get("page") != page:
        st.session_state.update(page=page, shown=set())
    st.session_state["drawn"] = set()
    yield
    st.session_state["shown"] = st.session_state["drawn"]


def bound(
    widget: Callable[..., Any],
    label: str,
    key: str,
    value: Any,
    change: Callable[[Any], object],
    **options: Any,
) -> Any:
    """A widget that shows `value`, which lives elsewhere, and reports what the user does to `change`."""
    shown = state.kept("shown", set[str])
    # Setting it needlessly would undo typing under way.
    if key not in shown or st.session_state.get(key, _UNSET) != value:
        st.session_state[key] = value
        shown.discard(key)
    state.kept("drawn", set[str]).add(key)
    return widget(label, key=key, on_change=state.action(lambda: change(st.session_state[key])), **options)


def field(widget: Callable[..., Any], label: str, key: str, default: Any, **options: Any) -> Any:
    """A widget whose value survives a change of page and a reload. A choice that is no longer offered gives way."""
    values = state.fields()
    value = values.get(key, default)
    if "options" in options and isinstance(value, list):
        value = [one for one in value if one in options["options"]]
    elif "options" in options and value not in options["options"]:
        value = default
    return bound(widget, label, key, value, lambda new: set_field(key, new), **options)


def set_field(key: str, value: Any) -> None:
    state.fields()[key] = value


def editor(label: str, key: str, content: str, change: Callable[[str], object], height: int) -> None:
    """For TOML. live.js numbers its lines, and sends what is typed after each pause."""
    with st.container(key=f"editor-{key}"):
        bound(st.text_area, label, key, content, change, height=height, label_visibility="collapsed")


def tabs(key: str, pages: Mapping[str, Callable[[], object]]) -> None:
    """Only the open tab is worked out."""
    labels = list(pages)
    value = state.fields().get(key)
    shown = value if value in labels else labels[0]
    made = bound(
        lambda _, **options: st.tabs(labels, **options), "", key, shown, lambda new: set_field(key, new)
    )
    with made[labels.index(shown)], text.guarded():
        pages[shown]()


def _marks(simulated: bool, items: Sequence[Item]) -> list[str]:
    marks = ["simulated"] if simulated else []
    if any(item.status == "incomplete" for item in items):
        marks.append("incomplete")
    return marks


def item_label(item: Item) -> str:
    marks = _marks(bool(item.info.get("simulated")), [item])
    return item.name + (f" ({', '.join(marks)})" if marks else "")


def item_labels(items: Sequence[Item]) -> dict[int, str]:
    """By id. Those that would read alike also show their id."""
    seen: dict[str, list[int]] = {}
    for item in items:
        seen.setdefault(item_label(item), []).append(item.id)
    return {key: f"{label} #{key}" if len(ids) > 1 else label for label, ids in seen.items() for key in ids}


def need_data(items: Sequence[Item]) -> Dataset:
    """The chosen data. With none, the page says what to do and ends."""
    if not items:
        text.notice(
            "info",
            "There are no measurements yet. Drop files or a folder here, or take one on the Measure page.",
        )
        st.stop()
    return state.dataset(items)


def device_name(kind: str) -> str:
    return _DEVICES.get(kind, kind.replace("-", " "))


def data_tags(data: Dataset, items: Sequence[Item] = (), *, device: bool = True) -> None:
    """What kind of data these are, at a glance."""
    words = [device_name(data.kind)] if device else []
    words += [_REVERSED[data.device]] if data.polarity < 0 and data.device in _REVERSED else []
    words += [text.count(len(items), "file")] if len(items) > 1 else []
    words += [text.count(len(data.curves), "curve"), text.count(len(data), "point")]
    for name in condition_units():
        if span := conditions.span(data, name):
            words.append(f"{name} = {span}{' (not of all)' if conditions.has_gaps(data, name) else ''}")
    text.tags(words, _marks(bool(data.metadata.get("simulated")), items))


def number_table(frame: Any, units: Mapping[str, str], **options: Any) -> Any:
    """A table that can be sorted and searched, with units in its header."""

    def title(name: str) -> str:
        stem, error, _ = name.partition("_stderr")
        unit = unit_symbol(units.get(stem) or units.get(stem.partition("[")[0], ""))
        label = f"± {stem}" if error else name
        return f"{label} ({unit})" if unit and not name.endswith((")", "]")) else label

    def column(name: str) -> Any:
        values = frame[name]
        if values.dtype.kind != "f":
            return st.column_config.Column(title(name))
        sizes = values[values != 0].abs()
        everyday = sizes.empty or (sizes.min() >= 1e-3 and sizes.max() < 1e5)
        return st.column_config.NumberColumn(title(name), format="%.5g" if everyday else "%.3e")

    huge = [name for name in frame if frame[name].dtype.kind == "f" and frame[name].abs().max() > _LARGEST]
    frame = frame.assign(**{name: frame[name].map(text.number) for name in huge})
    return st.dataframe(
        frame,
        placeholder="",
        hide_index=True,
        column_config={name: column(name) for name in frame},
        **options,
    )


def delete_button(items: Sequence[Item], key: str) -> None:
    """Asks first."""
    st.button(
        "Delete",
        key=key,
        icon=":material/delete:",
        disabled=not items,
        on_click=lambda: st.session_state.update(deleting=list(items)),
    )


def _keep() -> None:
    st.session_state.pop("deleting", None)


@st.dialog("Delete for good?", on_dismiss=_keep)
def confirm_deletion(items: Sequence[Item]) -> None:
    text.plain(text.some([item.name for item in items], "\n", _MOST_TO_DELETE), "name")
    text.plain("This cannot be undone. Saved results keep their own copy of the model and data.", "quiet")
    with st.container(horizontal=True):
        delete, keep = st.button("Delete for good", type="primary"), st.button("Keep")
    for item in items if delete else ():
        try:
            state.workspace().delete(item)
        except StudioError as error:
            state.tell("error", text.explain(error))
    if delete or keep:
        _keep()
        st.rerun()
