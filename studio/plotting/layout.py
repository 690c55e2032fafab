"""What both renderers share: colours, titles, the grid, and which points are drawn."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from studio.plotting.figure import Axis, Figure, Panel, Series

# Okabe and Ito's hues for colour-blind readers. Their black and yellow vanish on one of the two
# backgrounds, so a grey and a violet stand in, and their blue is a little lighter.
PALETTE = ("#1783C9", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#808080", "#8A63D2")
NEUTRAL = "#808080"
_LEFT_OUT = "#9098A1"
LONGEST_LEGEND = 12
_LONG_LABEL = 24  # Characters.
_LINEAR_REACH = 1e3  # Values smaller than the greatest by this factor vanish on a linear axis.

_PREFIXABLE = {"V", "A", "ohm", "S", "F", "W", "Hz", "m", "s"}
_RAISED = str.maketrans("0123456789-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁻")


def colour(series: Series) -> str:
    if series.style == "excluded" and series.label:  # It stands for the left-out points of every curve.
        return _LEFT_OUT
    return PALETTE[series.colour % len(PALETTE)]


def second_round(series: Series) -> bool:
    """Once the palette has been used up, lines are dotted and points square."""
    return series.colour // len(PALETTE) % 2 == 1


def printable(text: str) -> str:
    """`text` without control characters or lone surrogates, which no image format can hold."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)


def unit_symbol(unit: str) -> str:
    """A unit as it is printed: "ohm*cm^2" becomes "Ω·cm²"."""
    raised = re.sub(r"\^(-?\d+)(?![.\d])", lambda power: power[1].translate(_RAISED), unit)
    return printable(raised.replace("ohm", "Ω").replace("*", "·"))


def takes_prefix(axis: Axis) -> bool:
    """Whether "m" or "µ" can stand before the unit; before "A^2/Hz" it would be squared too."""
    return axis.unit in _PREFIXABLE


def needs_log_axis(values: NDArray[np.float64]) -> bool:
    """Whether a tenth of the values or more would vanish on a linear one."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return bool(sizes.size and sizes.max() > _LINEAR_REACH * np.quantile(sizes, 0.1))


def axis_title(axis: Axis, prefix: str = "") -> str:
    unit = f"{prefix}{unit_symbol(axis.unit)}".strip()
    return printable(f"{axis.label} ({unit})" if unit else axis.label)


def short_labels(labels: Iterable[str]) -> dict[str, str]:
    """For labels that begin with long names of files: the same, without the words that all those names share."""
    parts = {label: label.partition(", ") for label in labels if len(label) > _LONG_LABEL}
    words = {name: re.split(r"[_~ ()]+|\.(?=[A-Za-z]+$)", name) for name, _, _ in parts.values()}
    if len(words) == 1:
        return {label: rest for label, (name, _, rest) in parts.items() if rest and "=" not in name}
    common = set.intersection(*map(set, words.values())) if words else set()
    short = {name: " ".join(word for word in own if word not in common) for name, own in words.items()}
    if not common or len(set(short.values()) - {""}) < len(short) or any("=" in name for name in words):
        return {}
    return {label: short[name] + comma + rest for label, (name, comma, rest) in parts.items()}


def with_short_labels(figure: Figure) -> Figure:
    short = short_labels(series.label for panel in figure.panels for series in panel.series)

    def shortened(panel: Panel) -> Panel:
        return replace(panel, series=[replace(s, label=short.get(s.label, s.label)) for s in panel.series])

    return replace(figure, panels=list(map(shortened, figure.panels)))


def grid(figure: Figure) -> tuple[int, int]:
    """Rows and columns."""
    count = max(len(figure.panels), 1)
    columns = 1 if figure.stacked or count == 1 else figure.columns or (2 if count in (2, 4) else 3)
    return -(-count // columns), columns


def row_heights(figure: Figure) -> list[float]:
    """Relative heights: under the first of stacked panels come lower ones."""
    return [0.5 if figure.stacked and row else 1.0 for row in range(grid(figure)[0])]


def shown_window(panel: Panel) -> tuple[float, float] | None:
    """The panel's window, cut to the data where it is open-ended or leaves a logarithmic axis."""
    if panel.window is None:
        return None
    x = np.concatenate([_on_axis(series.x, panel.x) for series in panel.series] or [np.empty(0)])
    if np.isnan(x).all():
        return None
    low, high = np.clip(sorted(panel.window), np.nanmin(x), np.nanmax(x))
    return (float(low), float(high)) if low < high else None


def drawable(series: Series, panel: Panel, limit: int) -> Series:
    """The series in at most about `limit` points, with NaN wherever the axes cannot show a value."""
    x, y = _on_axis(series.x, panel.x), _on_axis(series.y, panel.y)
    y = np.where(np.isnan(x), np.nan, y)
    keep = np.arange(len(x)) if series.style in ("bars", "tiles", "crosses") else thin(x, y, limit)
    band = None
    if series.band is not None:
        low, high = (_on_axis(edge, panel.y) for edge in series.band)
        if panel.y.log and np.isfinite(y).any():
            low = np.where(np.asarray(series.band[0]) <= 0, np.nanmin(y), low)
        band = low[keep], high[keep]
    error = None if series.error is None else np.asarray(series.error, dtype=float)[keep]
    return replace(series, x=x[keep], y=y[keep], band=band, error=error, label=printable(series.label))


def pitch(positions: NDArray[np.float64]) -> float:
    """The distance between neighbouring tiles."""
    steps = np.diff(np.unique(positions[np.isfinite(positions)]))
    return float(steps.min()) if len(steps) else 1.0


def thin(x: NDArray[np.float64], y: NDArray[np.float64], limit: int) -> NDArray[np.intp]:
    """Indices that keep the look of a curve: each stretch's first point, extremes and first gap."""
    if len(x) <= limit:
        return np.arange(len(x))
    size = -(-len(x) // max(limit // 4, 1))
    stretches = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    gap = np.isnan(stretches)
    starts = np.arange(len(stretches)) * size
    picks = [
        starts,
        starts + np.where(gap, np.inf, stretches).argmin(axis=1),
        starts + np.where(gap, -np.inf, stretches).argmax(axis=1),
        starts + gap.argmax(axis=1),
        np.array([len(x) - 1, np.nan_to_num(x, nan=np.inf).argmin(), np.nan_to_num(x, nan=-np.inf).argmax()]),
    ]
    return np.unique(np.minimum(np.concatenate(picks), len(x) - 1))


def _on_axis(values: NDArray[np.float64], axis: Axis) -> NDArray[np.float64]:
    numbers = np.asarray(values, dtype=float)
    return np.where(np.isfinite(numbers) & ((numbers > 0) | (not axis.log)), numbers, np.nan)
