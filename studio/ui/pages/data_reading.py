"""What was understood of a file, and correcting it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.data.names import ELECTRICAL
from studio.findings import caution, note
from studio.ui import header, remedies, state, text, widgets
from studio.ui.logic import browsing, conditions
from studio.workspace.store import Item

_MOST_COLUMNS = 40
_FILE_OPTIONS = {
    "pattern": ("Values in the file's name", "x{die_x}_y{die_y}_{T}K"),
    "names": ("Column names, from the left", "V, I"),
    "separator": ("Separator", "; or tab"),
    "decimal": ("Decimal mark", ". or ,"),
    "encoding": ("Encoding", "cp1252"),
    "sheet": ("Sheet of a workbook", "Data"),
    "compliance": ("Compliance", "10 mA, or none"),
}
_POLARITIES = {"automatic": None, "n-type": 1, "p-type": -1}
_WIDTHS = (2.2, 2.6, 1.6, 4)


def upload_options() -> None:
    given, reading = state.kept("upload options", dict[str, str]), header.upload_reading()
    label = f"Reading options ({len(reading)} set)" if reading else "Reading options"
    with st.popover(label, key="upload-options"):
        text.plain("For files added on Data and Batch. Few files need any.", "quiet")
        for key, (label, example) in _FILE_OPTIONS.items():
            change = partial(given.__setitem__, key)
            widgets.bound(
                st.text_input, label, f"upload-{key}", given.get(key, ""), change, placeholder=example
            )


def _reread(items: Sequence[Item], key: str, value: Any, entry: str = "") -> None:
    for item in items:
        state.action(conditions.correct, state.workspace(), item, key, value, entry)()


def _columns(data: Dataset, item: Item) -> None:
    choices = browsing.roles()
    for place, title in zip(st.columns(_WIDTHS), ("Column", "Role", "Written in", "Read as"), strict=True):
        with place:
            text.cell(title, "quiet")
    for number, (name, column) in enumerate(list(data.columns.items())[:_MOST_COLUMNS]):
        label, role, unit, values = st.columns(_WIDTHS, vertical_alignment="center")
        with label:
            text.cell(name, "name")
        extent = browsing.extent(data, name)
        with values:
            ends = dict.fromkeys(text.number(end, column.unit) for end in extent or ())
            text.cell(
                " to ".join(ends) + (" (unit assumed)" if column.unit and not column.stated else "") or "text"
            )
        if extent is None:
            continue
        shown = (
            f"{column.role} {column.quantity}"
            if column.role and column.quantity in ELECTRICAL
            else column.quantity
        )

        def set_role(chosen: str, name: str = name) -> None:
            _reread([item], "roles", None if chosen == "automatic" else chosen, name)

        def set_unit(typed: str, name: str = name) -> None:
            _reread([item], "units", typed.strip(), name)

        options = list(dict.fromkeys(["automatic", shown, *choices]))
        hidden: dict[str, Any] = {"label_visibility": "collapsed"}
        widgets.bound(
            role.selectbox,
            f"Role of column {number + 1}",
            f"role-of-{number}",
            shown,
            set_role,
            options=options,
            **hidden,
        )
        written = item.info["options"].get("units", {}).get(name, "")
        hint = "as stated" if column.stated else "such as mA"
        widgets.bound(
            unit.text_input,
            f"Unit of column {number + 1}",
            f"unit-of-{number}",
            written,
            set_unit,
            placeholder=hint,
            **hidden,
        )


def _file_options(items: Sequence[Item]) -> None:
    options = items[0].info["options"]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        polarity = next(word for word, value in _POLARITIES.items() if value == options.get("polarity"))
        widgets.bound(
            st.selectbox,
            "Polarity",
            "read-polarity",
            polarity,
            lambda word: _reread(items, "polarity", _POLARITIES[word]),
            options=list(_POLARITIES),
            width=140,
        )
        with st.popover("More reading options", key="read-more"):
            for key, (label, example) in _FILE_OPTIONS.items():
                given = options.get(key, "")

                def change(typed: str, key: str = key) -> None:
                    _reread(items, key, remedies.reading_value(key, typed))

                shown = ", ".join(given) if isinstance(given, list) else str(given)
                widgets.bound(st.text_input, label, f"read-{key}", shown, change, placeholder=example)


def understood(data: Dataset, items: Sequence[Item]) -> None:
    _file_options(items)
    if len(items) == 1:
        with st.container(key="columns"):
            _columns(data, items[0])
    else:
        text.plain(
            f"These apply to all {len(items)} files. Choose one alone to correct its columns.", "quiet"
        )
    flagged = ", ".join(f"{count} {reason}" for reason, count in browsing.flag_counts(data).items())
    formats = ", ".join(dict.fromkeys(source["format"] for source in data.sources))
    remarks = [note("format", f"Read as {formats}.")] if formats else []
    if flagged:
        remarks.append(caution("flagged", f"Flagged points, which fits leave out: {flagged}."))
    remedies.said([*remarks, *data.remarks], remedies.Controls(items, data), folded=False)
    if len(data.curves) > 1:
        rows = ((curve.index, curve.label, curve.swept or "", curve.direction) for curve in data.curves)
        text.table(("Curve", "Label", "Swept", "Direction"), rows)
