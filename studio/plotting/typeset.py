"""Equations and figures as pictures inside a web page, which then needs no script, font or network."""

import base64
import html
import io
import re

from matplotlib.figure import Figure as Canvas

from studio.plotting.figure import Figure
from studio.plotting.static import drawing, render

_LARGEST_SVG = 1_500_000  # Bytes. Beyond it a browser is slow, and pixels serve better.
_INNERMOST_CASES = re.compile(r"\\begin\{cases\}((?:(?!\\begin\{cases\}).)*?)\\end\{cases\}", re.DOTALL)


def _stacked(cases: re.Match[str]) -> str:
    """As fractions without a bar, which stand centred on the line of the equation."""

    def stack(rows: list[str]) -> str:
        half = len(rows) // 2
        return (
            rf"\genfrac{{}}{{}}{{0}}{{0}}{{{stack(rows[:half])}}}{{{stack(rows[half:])}}}"
            if half
            else rows[0]
        )

    return r"\left\{" + stack(cases[1].replace("&", r"\quad").split(r"\\")) + r"\right."


def _plainer(latex: str) -> str:
    """What sympy writes, in the part of TeX that matplotlib knows."""
    while (plain := _INNERMOST_CASES.sub(_stacked, latex)) != latex:
        latex = plain
    return latex.replace(r"\frac", r"\dfrac")


def _inline(svg: bytes, label: str) -> str:
    text = svg.decode()
    text = re.sub(r"<metadata>.*?</metadata>|<!--.*?-->", "", text[text.index("<svg") :], flags=re.DOTALL)
    return text.replace("<svg", f'<svg role="img" aria-label="{html.escape(label)}"', 1)


def equation_html(latex: str) -> str:
    """An inline SVG; or the TeX as text, if it cannot be set."""
    content = io.BytesIO()
    try:
        with drawing():
            canvas = Canvas()
            canvas.text(0, 0, f"${_plainer(latex)}$", size=13, math_fontfamily="stix")
            canvas.savefig(content, format="svg", bbox_inches="tight", pad_inches=0.03, transparent=True)
    except (ValueError, RecursionError):
        return f"<code>{html.escape(latex)}</code>"
    return _inline(content.getvalue(), latex)


def figure_html(figure: Figure) -> str:
    svg = render(figure, "svg")
    if len(svg) <= _LARGEST_SVG:
        return _inline(svg, figure.title)
    pixels = base64.b64encode(render(figure, "png")).decode()
    return f'<img alt="{html.escape(figure.title)}" src="data:image/png;base64,{pixels}">'
