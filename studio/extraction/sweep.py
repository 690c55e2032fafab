"""One curve as methods see it, and the part of it that is signal."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.constants import e, k

from studio.extraction.result import AssumptionError
from studio.plotting.figure import Axis, Panel, Series
from studio.regularization.derivative import Derivative, differentiate
from studio.units import engineering

Array = NDArray[np.float64]
ROOM_TEMPERATURE = 300.0


@dataclass(frozen=True, eq=False)
class Sweep:
    """A current y against a rising voltage x, with the signs of an n-type device.

    `polarity * x` is the measured voltage. `constants` holds the known biases (as measured), temperature
    and sizes. `window` is the user's, in x. A `clipped` sweep went on in flagged readings.
    """

    x_name: str
    y_name: str
    x: Array
    y: Array
    polarity: int
    constants: dict[str, float]
    window: tuple[float, ...] | None
    index: int
    label: str
    notes: list[str]
    clipped: bool

    @property
    def vt(self) -> float:
        """The thermal voltage, V."""
        return float(k * self.constants.get("T", ROOM_TEMPERATURE) / e)

    @property
    def assumed_temperature(self) -> list[str]:
        """A warning for methods that use the temperature, if the data do not give it."""
        text = f"The data give no temperature, so {ROOM_TEMPERATURE:g} K was assumed. Set it with --fix T=..."
        return [] if "T" in self.constants else [text]

    @property
    def title(self) -> str:
        shown = (("Vgs", "V"), ("Vds", "V"), ("Vbs", "V"), ("Vce", "V"), ("L", "m"), ("T", "K"))
        parts = [
            f"{name} = {engineering(self.constants[name], unit)}"
            for name, unit in shown
            if name in self.constants
        ]
        return (
            f"curve {self.index} ({', '.join(parts) or self.label})"
            if parts or self.label
            else f"curve {self.index}"
        )

    def bias(self, name: str) -> float:
        """The size of a bias to the millivolt, so that measured ones compare equal; 0 if unknown."""
        return round(abs(self.constants.get(name, 0.0)), 3)

    def part(self, rows: Any) -> "Sweep":
        return replace(self, x=self.x[rows], y=self.y[rows])

    @cached_property
    def smooth(self) -> Derivative:
        return differentiate(self.x, self.y)

    @cached_property
    def log_smooth(self) -> Derivative:
        return differentiate(self.x, self.y, log=True)

    @cached_property
    def despiked(self) -> "Sweep":
        """Without single readings that jump far out of an otherwise steady rise."""
        if len(self.y) < 7:
            return self
        far_before, before, here, after, far_after = np.lib.stride_tricks.sliding_window_view(self.y, 5).T
        rising = (far_before > 0) & (far_before < before) & (before < after) & (after < far_after)
        level = (far_before > 0) & (np.ptp([far_before, before, after, far_after], axis=0) < 0.1 * before)
        spike = (
            (rising | level)
            & ((here > 1.5 * after) | (here < before / 1.5))
            & (before > 10 * self.start_noise)
        )
        if not spike.any():
            return self
        note = f"Left out {spike.sum()} readings that jump out of the curve."
        return replace(self.part(~np.pad(spike, 2)), notes=[*self.notes, note])

    @property
    def start_noise(self) -> float:
        """The scatter of the first readings, where the device is off."""
        return float(np.median(np.abs(np.diff(self.y[: max(10, len(self.y) // 50)], 2))))

    @property
    def floor(self) -> float:
        """The size of the readings where noise, offset or leakage ends the curve's fall; 0 if none does."""
        return float(np.median(np.abs(self._floor_readings)))

    @property
    def offset(self) -> float:
        """What the readings of the floor have in common."""
        return float(np.median(self._floor_readings))

    @property
    def _floor_readings(self) -> Array:
        last = self._last_stumble
        return np.zeros(1) if last < 0 else self.y[max(last - 6, 0) : last + 1]

    @cached_property
    def _last_stumble(self) -> int:
        """The last reading before the rise that is not positive, drops, or is among the lowest and level."""
        y = self.y[: self.y.argmax() + 1]
        lag = max(len(y) // 25, 1)
        earlier = np.r_[np.zeros(lag), y][: len(y)]
        level = (y <= earlier) & (y < 3 * np.abs(np.quantile(y, 0.1))) & (y < 0.01 * y[-1])
        drops = (y < 0.7 * np.r_[0, y[:-1]]) & (y < 0.05 * y[-1])
        return int(np.flatnonzero((y <= 0) | drops | level).max(initial=-1))

    @property
    def jumps(self) -> list[str]:
        """A warning if a positive curve steps far more than on either side, as at a bad change of range."""
        steps = np.abs(np.diff(np.log(self.y)))
        jump = steps[1:-1] > np.maximum(0.4, 4 * np.maximum(steps[:-2], steps[2:]))
        return [
            f"{self.y_name} jumps {np.exp(steps[at]):.3g}-fold near {self.polarity * self.x[at]:.3g} V."
            " Check the instrument's range there."
            for at in np.flatnonzero(jump)[:1] + 1
        ]

    @cached_property
    def above_floor(self) -> "Sweep":
        """The rise of the current from ten times its floor upward."""
        peak = int(self.y.argmax())
        buried = np.flatnonzero(self.y[:peak] <= 10 * self.floor).max(initial=-1)
        rows = np.arange(max(buried, self._last_stumble) + 1, len(self.y))
        rows = rows[self.y[rows] > 10 * self.floor]
        if len(rows) < 5:
            raise AssumptionError(
                f"Fewer than five points of {self.y_name} rise clear of its floor of"
                f" {engineering(self.floor, 'A', 2)}, so there is no turn-on to analyse."
            )
        return self.part(rows)

    def chosen(self, automatic: Callable[[], slice], fewest: int = 3) -> slice:
        """The rows in the user's window, or else the automatic ones."""
        if self.window is None:
            return automatic()
        low, high = self.window
        slack = 1e-6 * np.ptp(self.x)
        start, stop = np.searchsorted(self.x, [low - slack, high + slack])
        if stop - start < fewest:
            first, last = self.measured(slice(None))
            raise AssumptionError(
                f"The window holds {stop - start} usable points and {fewest} are needed."
                f" The usable {self.x_name} runs from {first:.4g} to {last:.4g} V."
            )
        return slice(int(start), int(stop))

    def measured(self, rows: slice) -> tuple[float, float]:
        """The range of some rows' voltage, with its sign as measured."""
        ends = self.polarity * self.x[rows][[0, -1]] + 0.0
        return float(ends.min()), float(ends.max())

    def series(self, y: Array, label: str = "", rows: Any = slice(None), **looks: Any) -> Series:
        """`y[rows]` against the measured voltage."""
        return Series(self.polarity * self.x[rows], y[rows], label, **looks)

    def panel(self, y: Axis, series: list[Series], rows: slice | None = None) -> Panel:
        return Panel(Axis(self.x_name, "V"), y, series, window=None if rows is None else self.measured(rows))

    def current_panel(
        self, series: list[Series], rows: slice | None = None, *, log: bool, whole: "Sweep | None" = None
    ) -> Panel:
        """The readings under other series. Those of `whole` that this part lacks are drawn faint."""
        shown = [self.series(np.abs(self.y) if log else self.y, "measured", style="points")]
        if whole is not None and (lacking := ~np.isin(whole.x, self.x)).any():
            shown.append(whole.series(np.abs(whole.y), "left out", lacking, style="excluded"))
        return self.panel(Axis(f"|{self.y_name}|", "A", log), shown + series, rows)


def nearest_room_temperature(sweep: Sweep) -> int:
    """A key to sort by, in steps that ignore the drift of a measured temperature."""
    return round(abs(sweep.constants.get("T", ROOM_TEMPERATURE) - ROOM_TEMPERATURE) / 2)


def pick(sweeps: list[Sweep], key: Callable[[Sweep], Any]) -> tuple[Sweep, list[str]]:
    """The first sweep by `key`, and notes that say which it is and what it lacks."""
    sweep = min(sweeps, key=key).despiked
    which = f"Used {sweep.title}, one of {len(sweeps)}. Choose another with `where`."
    return sweep, [which] * (len(sweeps) > 1) + sweep.notes
