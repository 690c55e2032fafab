"""One curve as methods see it, and the part of it that is signal."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from studio.devices.device import BOLTZMANN_OVER_CHARGE, ROOM_TEMPERATURE
from studio.errors import choose_points, fix
from studio.extraction.worksheet import AssumptionError
from studio.findings import Remark, caution, note
from studio.plotting.figure import Axis, Panel, Series
from studio.regularization.derivative import Derivative, differentiate
from studio.units import engineering

Array = NDArray[np.float64]
T = TypeVar("T")

FORWARD = re.compile(r"(?i)(?<![a-z])(forward|fwd|fw|for|up)(?![a-z])")
REVERSE = re.compile(r"(?i)(?<![a-z])(reverse|rev|rv|backward|bwd|bw|back|down)(?![a-z])")
FEWEST_POINTS = 5  # The smoother needs four, and a fifth shows their noise.
CLEAR_OF_FLOOR = 10  # Times the floor. Above that an offset moves a logarithm by under 0.04 decades.
# K. Readings this near belong together: a chuck drifts by less, a series steps by more.
SAME_TEMPERATURE = 1.5

# These come from our trials on measured sweeps.
_SPIKE = 1.5  # The factor by which a lone reading must leave both its neighbours.
_LEVEL = 0.1  # Neighbours within this share of each other are level.
_FLOOR_SPREAD = 3  # Readings within this factor of the lowest tenth may belong to the floor,
_FLOOR_SHARE = 0.01  # if they are also under this share of the greatest.
_DROP = 0.7  # A reading under this share of the one before is a stumble,
_DROP_SHARE = 0.05  # if the current is still under this share of the greatest.
_JUMP = 0.4  # In ln I. A smaller step between readings is never a fault of the range,
_JUMP_OVER_NEIGHBOURS = 4  # nor one that is under this many times the steps beside it.


@lru_cache(maxsize=128)
def _smoothed(x: bytes, y: bytes, log: bool) -> Derivative:
    """Several methods in turn work on one curve, and smoothing it is most of their time."""
    return differentiate(np.frombuffer(x), np.frombuffer(y), log=log)


@dataclass(frozen=True, eq=False)
class Sweep:
    """A current y against a rising voltage x, with the signs of an n-type device.

    `polarity * x` is the measured voltage. `constants` holds the known biases (as measured), temperature
    and sizes. `window` is the user's, in x. A `clipped` sweep went on in flagged readings.
    `index` is the curve's number, and `branch` counts its one-way stretches; a `rising` one was measured
    towards higher x. `rows` are its readings' rows in the data. `nominal` names the size, if any, for which
    a current per area or width had to assume a value. `temperature_rank` is set by `ranked_by_temperature`.
    `offset_error` is the uncertainty of an offset that was subtracted from y, which all its readings share.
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
    remarks: list[Remark]
    clipped: bool
    branch: int
    rising: bool
    rows: NDArray[np.intp]
    nominal: str
    temperature_rank: int = 0
    offset_error: float = 0.0

    @property
    def y_unit(self) -> str:
        return "F" if self.y_name == "C" else "A"

    @property
    def temperature(self) -> float:
        return self.constants.get("T", ROOM_TEMPERATURE)

    @property
    def vt(self) -> float:
        """The thermal voltage, V."""
        return BOLTZMANN_OVER_CHARGE * self.temperature

    @property
    def assumed_temperature(self) -> list[Remark]:
        """For methods that use the temperature, if the data do not give it."""
        if "T" in self.constants:
            return []
        text = f"The data give no temperature, so {ROOM_TEMPERATURE:g} K was assumed."
        return [caution("assumed-temperature", text, remedy=fix("T", "Set it"))]

    @property
    def title(self) -> str:
        shown = (("Vgs", "V"), ("Vds", "V"), ("Vbs", "V"), ("Vce", "V"), ("L", "m"), ("T", "K"))
        parts = [
            f"{name} = {engineering(self.constants[name], unit)}"
            for name, unit in shown
            if name in self.constants
        ]
        if self.label and "=" not in self.label and not self.label.startswith("curve "):
            parts.insert(0, self.label)
        if self.branch:
            parts.append(f"branch {self.branch}")
        return f"curve {self.index} ({', '.join(parts)})" if parts else f"curve {self.index}"

    @property
    def goes_forward(self) -> bool:
        """Whether it was measured towards conduction. A label counts first, as two ways may share a column."""
        if self.branch == 0 and bool(FORWARD.search(self.label)) != bool(REVERSE.search(self.label)):
            return bool(FORWARD.search(self.label))
        return self.rising

    @property
    def cells(self) -> dict[str, Any]:
        """The first cells of its row in a table."""
        direction = "forward" if self.goes_forward else "reverse"
        return {"curve": self.index, "label": self.label, "branch": self.branch, "direction": direction}

    def bias(self, name: str) -> float:
        """The size of a bias to the millivolt, so that measured ones compare equal; 0 if unknown."""
        return round(abs(self.constants.get(name, 0.0)), 3)

    @property
    def body_bias(self) -> tuple[float, bool]:
        """Its size, and whether it is forward: a key that sorts the least first and keeps the two signs apart."""
        size = self.bias("Vbs")
        return size, size > 0 and self.polarity * self.constants["Vbs"] > 0

    def part(self, rows: Any) -> "Sweep":
        return replace(self, x=self.x[rows], y=self.y[rows])

    def with_remark(self, remark: Remark) -> "Sweep":
        return replace(self, remarks=[*self.remarks, remark])

    @cached_property
    def smooth(self) -> Derivative:
        return _smoothed(self.x.tobytes(), self.y.tobytes(), False)

    @cached_property
    def log_smooth(self) -> Derivative:
        return _smoothed(self.x.tobytes(), self.y.tobytes(), True)

    @cached_property
    def despiked(self) -> "Sweep":
        """Without single readings that jump far out of an otherwise steady rise."""
        if len(self.y) < 7:
            return self
        far_before, before, here, after, far_after = np.lib.stride_tricks.sliding_window_view(self.y, 5).T
        rising = (far_before > 0) & (far_before < before) & (before < after) & (after < far_after)
        level = (far_before > 0) & (np.ptp([far_before, before, after, far_after], axis=0) < _LEVEL * before)
        spike = (
            (rising | level)
            & ((here > _SPIKE * after) | (here < before / _SPIKE))
            & (before > CLEAR_OF_FLOOR * self.start_noise)
        )
        spike = np.pad(spike, 2)
        spike[-1] = self._ends_in_spike
        if not spike.any():
            return self
        text = f"Left out {spike.sum()} readings that jump out of the curve."
        return self.part(~spike).with_remark(note("spikes", text))

    @property
    def _ends_in_spike(self) -> bool:
        """Whether a transfer curve's last step is far steeper than the steady rise before it.

        A sweep that starts with the device on may not have settled by its first reading. Against other
        voltages than a gate's, such a step may be a breakdown.
        """
        if self.x_name != "Vgs":
            return False
        *before, last = np.diff(self.y[-5:]) / np.diff(self.x[-5:])
        is_steady = min(before) > 0 and max(before) < _SPIKE * min(before)
        is_large = self.y[-1] > (1 + _LEVEL) * self.y[-2] > CLEAR_OF_FLOOR * self.start_noise
        return bool(is_steady and is_large and last > _JUMP_OVER_NEIGHBOURS * before[-1])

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
        lowest = y < _FLOOR_SPREAD * np.abs(np.quantile(y, 0.1))
        level = (y <= earlier) & lowest & (y < _FLOOR_SHARE * y[-1])
        drops = (y < _DROP * np.r_[0, y[:-1]]) & (y < _DROP_SHARE * y[-1])
        return int(np.flatnonzero((y <= 0) | drops | level).max(initial=-1))

    @property
    def jumps(self) -> list[Remark]:
        """A caution if a positive curve steps far more than on either side, as at a bad change of range."""
        steps = np.abs(np.diff(np.log(self.y)))
        beside = np.maximum(steps[:-2], steps[2:])
        places = np.flatnonzero(steps[1:-1] > np.maximum(_JUMP, _JUMP_OVER_NEIGHBOURS * beside)) + 1
        if not len(places):
            return []
        factor, voltage = np.exp(steps[places[0]]), self.polarity * self.x[places[0]]
        text = (
            f"{self.y_name} jumps {factor:.3g}-fold near {voltage:.3g} V. Check the instrument's range there."
        )
        return [caution("jump", text)]

    @cached_property
    def above_floor(self) -> "Sweep":
        """The rise of the current from ten times its floor upward."""
        peak = int(self.y.argmax())
        buried = np.flatnonzero(self.y[:peak] <= CLEAR_OF_FLOOR * self.floor).max(initial=-1)
        rows = np.arange(max(buried, self._last_stumble) + 1, len(self.y))
        rows = rows[self.y[rows] > CLEAR_OF_FLOOR * self.floor]
        if len(rows) < FEWEST_POINTS:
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


def temperature_ranks(temperatures: Iterable[float]) -> dict[float, int]:
    """Number the temperatures outward from the room's. Those that differ only by drift get one number."""
    levels, ranks = list[float](), dict[float, int]()
    for temperature in sorted(set(temperatures), key=lambda kelvin: (abs(kelvin - ROOM_TEMPERATURE), kelvin)):
        near = (rank for rank, level in enumerate(levels) if abs(level - temperature) <= SAME_TEMPERATURE)
        ranks[temperature] = next(near, len(levels))
        if ranks[temperature] == len(levels):
            levels.append(temperature)
    return ranks


def ranked_by_temperature(curves: list[list[Sweep]]) -> list[list[Sweep]]:
    ranks = temperature_ranks(sweep.temperature for curve in curves for sweep in curve)
    return [[replace(one, temperature_rank=ranks[one.temperature]) for one in curve] for curve in curves]


def nearest_room_temperature(sweep: Sweep) -> int:
    """A key to sort by, which is equal for the curves of one temperature."""
    return sweep.temperature_rank


def pick(sweeps: list[Sweep], key: Callable[[Sweep], Any], make: Callable[[Sweep], T]) -> T:
    """What `make` gives for the first sweep, in the order of `key`, that it does not refuse.

    The sweep's remarks say which it is, and why any before it were passed over.
    """
    reasons: list[AssumptionError] = []
    for sweep in sorted(sweeps, key=key):
        remarks = list(sweep.remarks)
        if len(sweeps) > 1:
            text = f"Used {sweep.title}, one of {len(sweeps)}."
            remarks.insert(0, note("curve-chosen", text, remedy=choose_points("Choose another")))
        if reasons:
            text = f"Passed over {len(reasons)} that would have come first. {reasons[0].cause}"
            remarks.append(caution("passed-over", text))
        try:
            return make(replace(sweep, remarks=remarks).despiked)
        except AssumptionError as reason:
            reasons.append(reason)
    raise reasons[0]
