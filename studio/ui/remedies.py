"""Remarks and errors, each with the control that settles it."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.data.reading.file_names import AUTOMATIC
from studio.devices.table import condition_units, devices
from studio.errors import Remedy, StudioError
from studio.findings import GOOD, Finding, Level, Remark
from studio.ui import state, text, widgets
from studio.ui.logic import browsing, conditions
from studio.workspace.store import Item

_OF_READING = ("metadata", "units", "roles", "pattern", "names", "decimal", "encoding", "sheet", "wide")
_OFFERS = (AUTOMATIC, "true", "false")  # Such a value needs no typing, and nor does one of these options:
_OFFERING = ("scale", "loss", "free")
_GIVES_MORE = ("fixed", "metadata", "pattern")  # A note with such a remedy leads to further figures.
_HINTS = {"where": "e.g. curve == 0", "names": "e.g. V, I", "units": "e.g. mA"}


@dataclass
class Controls:
    """What a page can settle: whatever belongs to its measurements, and the `options` that `change` sets.

    `change` takes the option, the name of its entry or "", and the value.
    """

    items: Sequence[Item]
    data: Dataset
    options: Collection[str] = ()
    change: Callable[[str, str, Any], object] = lambda option, name, value: None
    _drawn: list[Remedy] = field(default_factory=list)

    def _is_condition(self, remedy: Remedy) -> bool:
        return remedy.option in ("fixed", "metadata") and remedy.name in condition_units()

    def has_one_for(self, remedy: Remedy | None) -> bool:
        if remedy is None or (remedy.option in ("fixed", "columns", "metadata") and not remedy.name):
            return False
        if remedy.option in ("units", "roles") and not self.data.find(remedy.name):
            return False
        return remedy.option in (*self.options, *_OF_READING) or self._is_condition(remedy)

    def _concerned(self, remedy: Remedy, words: str) -> list[Item]:
        """Of joined files, those whose reading gave rise to these words; else all that the remedy can suit."""
        read = [(item, state.workspace().measurement(item)) for item in self.items]
        if remedy.option in ("units", "roles"):
            read = [(item, data) for item, data in read if data.find(remedy.name)]
        own = [
            item for item, data in read if any(r.remedy == remedy and r.text in words for r in data.remarks)
        ]
        return own or [item for item, _ in read]

    def _apply(self, remedy: Remedy, words: str, typed: str) -> None:
        workspace, option = state.workspace(), remedy.option
        if self._is_condition(remedy):
            conditions.settle_condition(workspace, self.items, remedy.name, typed)
        elif (option, typed) == ("pattern", AUTOMATIC):
            conditions.take_from_names(workspace, self.items)
        elif option in _OF_READING:
            for item in self._concerned(remedy, words):
                conditions.correct(workspace, item, option, reading_value(option, typed), remedy.name)
        else:
            self.change(option, remedy.name, typed.strip())

    def _choices(self, remedy: Remedy) -> list[str]:
        numeric = [name for name, column in self.data.columns.items() if column.quantity != "text"]
        known = {
            "columns": numeric,
            "roles": browsing.roles(),
            "device": list(devices()),
            "decimal": [".", ","],
        }
        return known.get(remedy.option, [])

    def draw(self, remedy: Remedy, words: str) -> None:
        """Once, unless it may concern another file each time."""
        of_one_file = (
            remedy.option in _OF_READING and remedy.value != AUTOMATIC and not self._is_condition(remedy)
        )
        if remedy in self._drawn and not of_one_file:
            return
        self._drawn.append(remedy)
        key = f"settle-{remedy.option}-{remedy.name}-{len(self._drawn)}-{remedy.value}"
        apply = partial(self._apply, remedy, words)
        if remedy.value in _OFFERS or (remedy.value and remedy.option in _OFFERING):
            st.button(
                literal(remedy.advice), key=key, type="primary", on_click=state.action(apply, remedy.value)
            )
            return
        label = f"Settle {literal(remedy.name or remedy.option)}"
        looks: dict[str, Any] = {"label_visibility": "collapsed", "width": 190}
        with st.container(horizontal=True, vertical_alignment="center", gap="xsmall"):
            text.plain(_prompt(remedy), "quiet", fills=False)
            if choices := self._choices(remedy):
                widgets.bound(st.selectbox, label, key, None, apply, options=choices, **looks)
            elif remedy.value:  # A suggestion, which may need editing.
                st.text_input(label, remedy.value, key=key, **looks)
                st.button(
                    "Apply", key=f"{key}-apply", on_click=state.action(lambda: apply(st.session_state[key]))
                )
            else:
                hint = conditions.hint(remedy.name) or _HINTS.get(remedy.option, "")
                widgets.bound(st.text_input, label, key, "", apply, placeholder=hint, **looks)


def _prompt(remedy: Remedy) -> str:
    """Beside a field that has its name, "Set it" adds nothing."""
    if remedy.name and remedy.option in ("fixed", "metadata") and len(remedy.advice.split()) <= 2:
        return f"{remedy.name} ="
    return f"{remedy.advice} ({remedy.name}):" if remedy.name else f"{remedy.advice}:"


def reading_value(option: str, typed: str) -> Any:
    """An option of `studio.read` from the text of its field."""
    typed = typed.strip()
    if option == "names" and typed:
        return [name.strip() for name in typed.split(",")]
    return typed == "true" if option == "wide" else typed or None


def literal(label: str) -> str:
    """Streamlit reads a label as Markdown."""
    return re.sub(r"([^\w\s,.]|_)", r"\\\1", label)


def _say(kind: text.Kind | None, words: str, remedy: Remedy | None, controls: Controls | None) -> None:
    settled = controls is not None and controls.has_one_for(remedy)
    words += f" {text.in_the_app(remedy)}" if remedy and not settled else ""
    with st.container(gap="xxsmall"):
        if kind:
            text.notice(kind, words)
        else:
            text.plain(words, "quiet")
        if controls and remedy and settled:
            controls.draw(remedy, words)


def said(remarks: Sequence[Remark], controls: Controls | None = None, *, folded: bool = True) -> None:
    """Notes are `folded` away, but for those that say how to get more."""
    notes = []
    for remark in remarks:
        if remark.level > Level.NOTE:
            _say("warning", remark.text, remark.remedy, controls)
        elif not folded or (remark.remedy and remark.remedy.option in _GIVES_MORE):
            _say(None, remark.text, remark.remedy, controls)
        else:
            notes.append(remark)
    if notes:
        with st.expander(f"{text.count(len(notes), 'note')} on what was assumed or chosen"):
            said(notes, controls, folded=False)


def headline(finding: Finding, controls: Controls | None = None, detail: str = "") -> list[Remark]:
    """The verdict with the reason that matters most. Returns the other remarks."""
    remarks, words = finding.all_remarks, f"Verdict: {finding.verdict}."
    if finding.verdict == GOOD:
        text.notice("good", f"{words} {detail}".strip())
        return remarks
    kind: text.Kind = "warning" if remarks[0].level == Level.DOUBT else "error"
    _say(kind, f"{words} {remarks[0].text} {detail}".strip(), remarks[0].remedy, controls)
    return remarks[1:]


def verdict(finding: Finding, controls: Controls | None = None, detail: str = "") -> None:
    said(headline(finding, controls, detail), controls)


def refusal(error: StudioError, controls: Controls | None, kind: text.Kind = "error") -> None:
    _say(kind, error.cause, error.remedy, controls)


def options_set(
    options: dict[str, Any], change: Callable[[str, str, Any], object], shown: Collection[str]
) -> None:
    """A button that takes back each of the options that have no field of their own."""
    for option in options.keys() & set(shown):
        entries = options[option] if isinstance(options[option], dict) else {"": options[option]}
        for name, value in entries.items():
            st.button(
                literal(f"{name or option} = {value}"),
                key=f"unset-{option}-{name}",
                icon=":material/close:",
                on_click=state.action(change, option, name, None),
            )
