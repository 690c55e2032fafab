"""What a figure shows, with no word on how it is drawn. All text in it is plain text."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Axis:
    """A logarithmic axis leaves out what is not positive; pass magnitudes where the sign is known.

    `limits` is the range first shown. `categories` names the positions 0, 1, 2, ... in place of numbers.
    """

    label: str
    unit: str = ""
    log: bool = False
    limits: tuple[float, float] | None = None
    categories: tuple[str, ...] = ()


@dataclass(frozen=True)
class Series:
    """Series of one `colour` number share a colour. "excluded" draws faint points.

    `band` is a lower and an upper curve; `error` is the half-length of each point's error bar in y.
    "tiles" are the cells of a map, coloured by `z` on the panel's `z` axis.
    """

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    label: str = ""
    style: Literal["points", "line", "dashed", "excluded", "bars", "tiles", "crosses"] = "line"
    colour: int = 0
    band: tuple[NDArray[np.float64], NDArray[np.float64]] | None = None
    error: NDArray[np.float64] | None = None
    z: NDArray[np.float64] | None = None


@dataclass(frozen=True)
class Panel:
    """One pair of axes. `window` shades the stretch of x that a method or fit used.

    With `z`, the colour scale of its tiles, the panel is a map: x and y are drawn to one scale.
    So they are with `equal`, as a Nyquist plot needs for its arcs to be round.
    """

    x: Axis
    y: Axis
    series: list[Series] = field(default_factory=list)
    title: str = ""
    window: tuple[float, float] | None = None
    z: Axis | None = None
    equal: bool = False


@dataclass(frozen=True)
class Figure:
    """Panels in a grid; `stacked` puts them above each other on one x axis, as for residuals.

    `columns` is chosen by the number of panels, unless it is given.
    """

    title: str
    panels: list[Panel]
    stacked: bool = False
    columns: int | None = None
