"""What was understood of a file, and correcting it."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import streamlit as st

from studio.data.dataset import Dataset
from studio.data.names import ELECTRICAL
from studio.devices.table import terminal_names
from studio.findings import caution, note
from studio.plotting.layout import unit_symbol
from studio.ui import state, text, widgets
from studio.ui.logic import browsing
from studio.workspace.store import Item

_MOST_COLUMNS = 40
_CONDITIONS = {"T": ("K", "27 degC"), "W": ("m", "10 um"), "L": ("m", "130 nm"), "area": ("m^2", "100 um^2")}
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


def _option(key: str, typed: str) -> Any:
    if not typed.strip():
        return None
    return [name.strip() for name in typed.split(",")] if key == "names" else typed.strip()


def upload_reading() -> dict[str, Any]:
    """Options of `studio.read` for the files that are dropped next."""
    given = state.kept("upload options", dict[str, str])
    return {key: option for key, typed in given.items() if (option := _option(key, typed))}


def upload_options() -> None:
    given, reading = state.kept("upload options", dict[str, str]), upload_reading()
    with st.popover(f"Reading options{f' ({len(reading)} set)' * bool(reading)}", key="upload-options"):
        text.plain("For files added on Data and Batch. Few files need any.", "quiet")
        for key, (label, example) in _FILE_OPTIONS.items():
            change = partial(given.__setitem__, key)
            widgets.bound(
                st.text_input, label, f"upload-{key}", given.get(key, ""), change, placeholder=example
            )


def _reread(items: Sequence[Item], key: str, value: Any, entry: str | None = None) -> None:
    """Change one reading option, or one entry of it. A file that cannot take it stays as it was."""
    workspace = state.workspace()
    for item in items:
        options = dict(workspace.item(item).info["options"])
        if entry is None:
            options[key] = value
        else:
            others = {name: old for name, old in options.get(key, {}).items() if name != entry}
            options[key] = others | ({entry: value} if value else {})
        state.action(partial(workspace.reread, item, **options))()


def _columns(data: Dataset, item: Item) -> None:
    choices = [f"{role} {quantity}" for role in terminal_names() for quantity in ("voltage", "current")]
    choices += ["voltage", "current", "temperature", "frequency", "time", "none"]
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
                " to ".join(ends) + " (unit assumed)" * bool(column.unit and not column.stated) or "text"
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


def _conditions(data: Dataset, items: Sequence[Item]) -> None:
    options = items[0].info["options"]

    def entry(name: str) -> Callable[[str], None]:
        return lambda typed: _reread(items, "metadata", typed.strip(), name)

    with st.container(horizontal=True, vertical_alignment="bottom"):
        polarity = next(word for word, value in _POLARITIES.items() if value == options.get("polarity"))
        widgets.bound(
            st.selectbox,
            "Polarity",
            "read-polarity",
            polarity,
            lambda word: _reread(items, "polarity", _POLARITIES[word]),
            options=list(_POLARITIES),
            width=125,
        )
        for name, (unit, example) in _CONDITIONS.items():
            value = data.metadata.get(name)
            shown = text.number(value, unit, 6) if isinstance(value, int | float) else ""
            widgets.bound(
                st.text_input,
                "area, with unit" if name == "area" else f"{name} ({unit_symbol(unit)})",
                f"read-{name}",
                shown,
                entry(name),
                placeholder=f"e.g. {example}",
                width=125,
            )
        with st.popover("More", key="read-more"):
            for key, (label, example) in _FILE_OPTIONS.items():
                given = options.get(key, "")

                def change(typed: str, key: str = key) -> None:
                    _reread(items, key, _option(key, typed))

                shown = ", ".join(given) if isinstance(given, list) else str(given)
                widgets.bound(st.text_input, label, f"read-{key}", shown, change, placeholder=example)


def understood(data: Dataset, items: Sequence[Item]) -> None:
    _conditions(data, items)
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
    text.said([*remarks, *data.remarks])
    if len(data.curves) > 1:
        rows = ((curve.index, curve.label, curve.swept or "", curve.direction) for curve in data.curves)
        text.table(("Curve", "Label", "Swept", "Direction"), rows)
