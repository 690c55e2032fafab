"""Writing a figure to a file."""

import html
from pathlib import Path

from studio.errors import StudioError
from studio.files import PathLike, write_atomically
from studio.plotting.figure import Figure
from studio.plotting.layout import printable

KINDS = ("png", "svg", "pdf", "html")


def figure_kind(path: PathLike) -> str:
    """The format that a file name asks for. Call it early to refuse a bad name before any work."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in KINDS:
        raise StudioError(f"Cannot draw to {path}: the name must end in .png, .svg, .pdf or .html.")
    return kind


def figure_bytes(figure: Figure, kind: str) -> bytes:
    """The content of a file in one of `KINDS`. The web page needs no network."""
    if kind != "html":
        from studio.plotting.static import render

        return render(figure, kind)
    from studio.plotting.interactive import to_plotly

    plot = to_plotly(figure).to_html(
        full_html=False, include_plotlyjs=True, div_id="figure", config={"displaylogo": False}
    )
    head = f'<meta charset="utf-8"><title>{html.escape(printable(figure.title))}</title>'
    return f'<!DOCTYPE html>\n<html lang="en"><head>{head}</head><body>{plot}</body></html>\n'.encode()


def save_figure(figure: Figure, path: PathLike, overwrite: bool = False) -> None:
    """Draw to a .png, .svg, .pdf or .html file."""
    write_atomically(path, figure_bytes(figure, figure_kind(path)), overwrite)
