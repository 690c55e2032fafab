"""Text and tables as HTML, for reports and notebooks. Whatever is given stays text."""

from collections.abc import Iterable, Sequence
from html import escape

from studio.plotting.layout import printable


def escaped(value: object) -> str:
    return escape(printable(str(value)))


def paragraphs(texts: Iterable[str], kind: str = "") -> str:
    return "".join(f'<p class="{kind}">{escaped(text)}</p>' for text in texts if text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Columns with nothing in them are left out."""
    cells = [[*map(escaped, row), *[""] * (len(header) - len(row))] for row in rows]
    kept = [i for i in range(len(header)) if any(row[i] for row in cells)]
    head = "".join(f"<th>{escaped(header[i])}</th>" for i in kept)
    body = "".join("<tr>" + "".join(f"<td>{row[i]}</td>" for i in kept) + "</tr>\n" for row in cells)
    return f'<div class="wide"><table><tr>{head}</tr>\n{body}</table></div>'


def for_notebook(title: str, *parts: str) -> str:
    """On white, since plots and equations are drawn in black. The classes keep a $ from starting TeX."""
    style = "background: white; color: #1c2128; padding: .5em 1em; max-width: 70em"
    fitting = "<style>.studio svg, .studio img { max-width: 100%; height: auto; }</style>"
    opening = f'<div class="studio tex2jax_ignore mathjax_ignore" style="{style}">'
    return f"{opening}{fitting}<p><b>{escaped(title)}</b></p>{''.join(parts)}</div>"
