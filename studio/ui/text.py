"""Putting text on the page. Whatever a user or a file wrote goes through here, and is never Markdown or HTML."""

import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from typing import Any, Literal, TypeVar

import streamlit as st

from studio.devices.table import condition_units
from studio.errors import Remedy, StudioError, worded_by
from studio.extraction.figures import customary_unit
from studio.plotting.layout import printable, unit_symbol
from studio.units import engineering, significant_digits

T = TypeVar("T")
Kind = Literal["info", "good", "warning", "error"]
_MOST_ROWS = 500
_SHORT_CELL = 32  # Characters. A shorter cell is not folded.
# Where each option of the library is set in the app.
_CONTROLS = {
    "fixed": "by typing in {name}",
    "columns": "by correcting the columns' roles on the Data page",
    "roles": "by correcting the columns' roles on the Data page",
    "units": "under 'Written in' on the Data page",
    "where": "under 'Only points where'",
    "window": "by dragging a window on the plot",
    "bounds": "under the bounds of {name}",
    "scale": "under Residuals",
    "metadata": "under Conditions",
    "device": "under 'Taken for'",
    "loss": "under Options",
    **dict.fromkeys(
        ("pattern", "names", "decimal", "encoding", "sheet"), "under 'Understood as' on the Data page"
    ),
}
_log = logging.getLogger("studio")


def _safe(text: object) -> str:
    return "\n".join(escape(printable(line)) for line in str(text).split("\n"))


def in_the_app(remedy: Remedy) -> str:
    """Such as: Give it by typing in T."""
    elsewhere = f"with the option '{remedy.option.replace('_', ' ')}'"
    option = "metadata" if remedy.option == "fixed" and remedy.name in condition_units() else remedy.option
    control = _CONTROLS.get(option, elsewhere).format(name=remedy.name or "its value")
    value = f": {remedy.value}" if remedy.value not in ("", "true") else ""
    return f"{remedy.advice} {control}{value}."


def in_the_apps_words(make: Callable[[], T]) -> T:
    """For work whose tables hold remedies as text."""
    with worded_by(in_the_app):
        return make()


def plain(text: object, style: str = "", *, fills: bool = True) -> None:
    """`style` is "", "quiet", "name" or "busy"."""
    markup = f'<div class="studio-text studio-{style}">{_safe(text)}</div>'
    st.html(markup, width="stretch" if fills else "content")


def cell(text: object, style: str = "", hint: str = "") -> None:
    """One line that is cut rather than folded; the pointer shows `hint`, or all of it."""
    st.html(f'<div class="studio-cell studio-{style}" title="{_safe(hint or text)}">{_safe(text)}</div>')


def notice(kind: Kind, text: str) -> None:
    role = "alert" if kind == "error" else "status"
    st.html(f'<div class="studio-text studio-notice studio-{kind}" role="{role}">{_safe(text)}</div>')


def remarks(warnings: Iterable[str], notes: Iterable[str] = ()) -> None:
    for warning in warnings:
        notice("warning", warning)
    if joined := " ".join(notes):
        plain(joined, "quiet")


def figure(name: str, value: str, error: str) -> None:
    parts = {"symbol": name, "value": value, "quiet": error}
    spans = " ".join(f'<span class="studio-{style}">{_safe(words)}</span>' for style, words in parts.items())
    st.html(f'<div class="studio-figure">{spans}</div>')


def tags(words: Iterable[str], marked: Iterable[str] = ()) -> None:
    spans = [f'<span class="studio-tag studio-marked">{_safe(word)}</span>' for word in marked]
    spans += [f'<span class="studio-tag">{_safe(word)}</span>' for word in words]
    st.html(f"<div>{''.join(spans)}</div>")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    def td(value: object) -> str:
        style = "studio-short" if len(str(value)) < _SHORT_CELL else ""
        return f'<td class="{style}">{_safe(value)}</td>'

    listed = list(rows)
    head = "".join(f"<th>{_safe(title)}</th>" for title in header)
    body = "".join(f"<tr>{''.join(map(td, row))}</tr>" for row in listed[:_MOST_ROWS])
    st.html(
        f'<div class="studio-table"><table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>'
    )
    if len(listed) > _MOST_ROWS:
        plain(f"The first {_MOST_ROWS} of {len(listed)} rows.", "quiet")


def number(value: Any, unit: str = "", digits: int = 4) -> str:
    """In engineering notation, in a form that can be typed back in; "" for what is missing."""
    if value is None or math.isnan(value):
        return ""
    return unit_symbol(engineering(float(value), unit, digits))


def with_error(value: float, error: float | None, unit: str) -> str:
    if error is None or math.isnan(error) or error == 0 or math.isnan(value):
        return number(value, unit)
    return f"{number(value, unit, digits(value, error))} {error_text(value, error, unit)}"


def quoted(name: str, value: float, error: float, unit: str) -> tuple[str, str]:
    """A figure in its customary unit, and its error."""
    unit, factor = customary_unit(name, unit)
    value, error, unit = value / factor, error / factor, re.sub(r"^1/(\w+)\^", r"\1^-", unit)
    if math.isnan(error) or error == 0:
        return number(value, unit), ""
    shown = number(value, unit, digits(value, error))
    return shown, error_text(value, error, unit).removesuffix(" " + shown.rpartition(" ")[2])


def digits(value: float, error: float) -> int:
    return min(significant_digits(value, error), 7)


def error_text(value: float, error: float, unit: str) -> str:
    """With the value's own prefix where that reads well, as in 20.04 fA ± 0.081 fA."""
    if not math.isfinite(error):
        return "(not determined)"
    shown = re.fullmatch(r"-?([\d.]+)(.*)", number(value, unit, 7))
    share = float(shown[1]) * error / abs(value) if shown and value else 0
    return (
        f"± {float(f'{share:.2g}'):g}{shown[2]}"
        if shown and not shown[2].startswith("e") and 1e-4 <= share < 1e4
        else f"± {number(error, unit, 2)}"
    )


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def some(names: Sequence[str], separator: str = ", ", most: int = 4) -> str:
    """The first few, and how many more there are."""
    more = [f"and {len(names) - most} more"] if len(names) > most else []
    return separator.join([*names[:most], *more])


def explain(error: Exception) -> str:
    """A StudioError's own words. Anything else is the program's fault, and its traceback goes to the log."""
    if isinstance(error, StudioError):
        return error.worded(in_the_app)
    _log.error("A fault in the app.", exc_info=error)
    return (
        f"The studio met a fault of its own ({type(error).__name__}). The workspace is unharmed, and the"
        " details are in the terminal that runs the app."
    )


@contextmanager
def guarded() -> Iterator[None]:
    """A failure inside becomes a notice, and the rest of the page is still drawn."""
    try:
        yield
    except Exception as error:
        notice("error", explain(error))
