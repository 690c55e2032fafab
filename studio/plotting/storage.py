"""Figures as JSON's own types, for results that keep their plot."""

from dataclasses import asdict
from typing import Any

import numpy as np

from studio.files import plain
from studio.plotting.figure import Axis, Figure, Panel, Series


def figure_to_dict(figure: Figure) -> dict[str, Any]:
    stored: dict[str, Any] = plain(asdict(figure))
    return stored


def figure_from_dict(stored: dict[str, Any]) -> Figure:
    """The inverse of `figure_to_dict`. Damage raises KeyError, TypeError or ValueError."""
    panels = [
        Panel(
            _axis(panel["x"]),
            _axis(panel["y"]),
            [_series(series) for series in panel["series"]],
            str(panel["title"]),
            _pair(panel["window"]),
            _axis(panel["z"]) if panel.get("z") else None,
            bool(panel.get("equal")),
        )
        for panel in stored["panels"]
    ]
    columns = max(int(stored["columns"]), 1) if stored.get("columns") else None
    return Figure(str(stored["title"]), panels, bool(stored["stacked"]), columns)


def _pair(stored: Any) -> tuple[float, float] | None:
    """An open end was stored as null."""
    if stored is None:
        return None
    low, high = stored
    return -np.inf if low is None else float(low), np.inf if high is None else float(high)


def _axis(stored: dict[str, Any]) -> Axis:
    names = tuple(map(str, stored["categories"]))
    return Axis(
        str(stored["label"]), str(stored["unit"]), bool(stored["log"]), _pair(stored["limits"]), names
    )


def _series(stored: dict[str, Any]) -> Series:
    def numbers(values: Any) -> Any:
        return np.array(values, dtype=float).reshape(len(stored["x"]))

    if stored["style"] not in ("points", "line", "dashed", "excluded", "bars", "tiles", "crosses"):
        raise ValueError("unknown style of series")
    band, error = stored["band"], stored["error"]
    return Series(
        numbers(stored["x"]),
        numbers(stored["y"]),
        str(stored["label"]),
        stored["style"],
        int(stored["colour"]),
        None if band is None else (numbers(band[0]), numbers(band[1])),
        None if error is None else numbers(error),
        None if stored.get("z") is None else numbers(stored["z"]),
    )
