"""One call of a method: its options checked, its data selected, and those cut into sweeps."""

import copy
import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studio.data.branches import monotonic_runs
from studio.data.dataset import Dataset
from studio.data.matching import signal_unit
from studio.data.selection import Need, Selection, select
from studio.data.signs import check_polarity
from studio.data.table import rows_by_curve
from studio.data.where import branch_numbers
from studio.devices.device import ROOM_TEMPERATURE
from studio.devices.table import condition_units, current_terminals, devices, lineage, voltage_terminals
from studio.errors import StudioError, choose_column, choose_points, suggest
from studio.extraction.method import Method, Option
from studio.extraction.registry import known_constants
from studio.extraction.sweep import FEWEST_POINTS, SAME_TEMPERATURE, Array, Sweep, ranked_by_temperature
from studio.extraction.worksheet import NoSweepError, Worksheet
from studio.files import plain
from studio.findings import Remark, note
from studio.units import parse_unit, parse_value

Rows = NDArray[np.intp]

DENSITIES = ("S", "S_I", "S_Id", "S_V", "S_Vg")  # Noise columns, which may be amplitudes or decibels.
_MOST_POINTS = 2000  # Each method smooths its curve hundreds of times to find its errors.
_LEAST_SWEEP = 1e-3  # V. A measured bias wavers by less,
_WAVERS = 0.2  # and by less than this share of itself, or of the other bias's sweep.
_ANY_METHOD = Method("views", "")


class Request:
    """The arguments of `extract`, for one method. Without one, it offers every signal that the data have."""

    def __init__(
        self,
        data: Dataset,
        method: Method = _ANY_METHOD,
        *,
        fixed: Mapping[str, Any] | None = None,
        columns: Mapping[str, str] | None = None,
        where: str | None = None,
        window: Any = None,
        polarity: int | str | None = None,
        keep_flagged: bool = False,
    ) -> None:
        self.data, self.method, self.where, self.keep_flagged = data, method, where, keep_flagged
        self.polarity, self.window = check_polarity(polarity), _window(window, method.window_unit)
        self.constants = known_constants(method)
        self.fixed = checked_constants(method, _mapping(fixed, "fixed")) if fixed is not None else {}
        self.columns = {name: self._column(name, text) for name, text in _mapping(columns, "columns").items()}
        self.flagged = np.zeros(len(data), dtype=bool) if keep_flagged else data.flags != 0
        self._rows: NDArray[np.bool_] | None = None
        self._branches: dict[tuple[str, str], list[list[Sweep]]] = {}

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords with which `extract` repeats it."""
        keys = ("fixed", "columns", "where", "window", "polarity", "keep_flagged")
        return dict(plain({key: getattr(self, key) for key in keys if getattr(self, key)}))

    def changed(self, method: Method | None = None, **changes: Any) -> "Request":
        """The same request for another method, or with other options."""
        options: dict[str, Any] = {**self.settings, "window": self.window, **changes}
        return Request(self.data, method or self.method, **options)

    def restricted(self, rows: NDArray[np.bool_]) -> "Request":
        """The same request for other rows, with no window."""
        other = copy.copy(self)
        other.selection = self.selection
        other._rows, other.window, other._branches = rows, None, {}
        return other

    def only(self, sweep: Sweep) -> "Request":
        """The same request for one branch of one curve."""
        rows = np.zeros(len(self.data), dtype=bool)
        rows[sweep.rows] = True
        other = self.restricted(rows)
        other.window = self.window
        return other

    def select(self, *, keep_flagged: bool) -> Selection:
        needs = self._needs()
        # A method's own option is a setting, and says nothing about the data.
        fixed = {name: value for name, value in self.fixed.items() if name in needs}
        fixed = {name: value for name, value in fixed.items() if name not in self.method.options}
        if self.method.device not in devices():
            fixed.pop("f", None)  # It is where spectra are read.
        return select(
            self.data,
            needs,
            device=self.method.device if self.method.device in devices() else None,
            asker=self.method.name,
            columns={name: text for name, text in self.columns.items() if name not in DENSITIES},
            fixed=fixed,
            where=self.where,
            polarity=self.polarity,
            keep_flagged=keep_flagged,
        )

    def _needs(self) -> dict[str, Need]:
        """What the method declares, and beside it whatever else describes its device's curves."""
        device = devices().get(self.method.device)
        if device is None:
            beside = [*voltage_terminals(), *current_terminals(), "f", "t", "G", "C", *condition_units()]
        else:
            beside = [*device.voltages, *device.conditions]
        told = [name for name in (*self.columns, *self.fixed) if signal_unit(name) and name not in ("f", "R")]
        signed = {*voltage_terminals(), *current_terminals(), "J"}
        needs = {}
        # The noise methods take several shapes of data, and say themselves what is lacking.
        optional = device is None and self.method.is_built_in
        if self.method.device == "resistor" and self.data.signal_columns("R"):  # In place of the curves
            needs["R"], optional = Need("ohm"), True
        for place, (name, unit) in enumerate(self.method.needs.items()):
            is_setting = name in voltage_terminals() or name in condition_units()
            measured = place > 0 and not is_setting
            needs[name] = Need(unit, mirror=name in signed, measured=measured, optional=optional)
        for name in (*beside, *told, *self.method.options):
            unit = self.constants[name].unit if name in self.constants else signal_unit(name) or ""
            if name not in needs and (signal_unit(name) or not self.method.is_built_in):
                needs[name] = Need(unit, mirror=name in signed, optional=True)
        return needs

    @cached_property
    def selection(self) -> Selection:
        """With the flagged rows, as each sweep counts its own."""
        selection = self.select(keep_flagged=True)
        guessed = [remark for remark in selection.about_data if remark.code == "column-by-unit"]
        own = devices().get(self.data.device)
        if guessed and own and (name := guessed[-1].about[0]) not in (*own.voltages, *own.currents):
            raise StudioError(
                f"Cannot tell which column of {self.data.name} holds {name}: the data look like {own.description}'s.",
                remedy=choose_column(name),
            )
        if self.where and not selection.used.any():
            raise StudioError(f"No point of {self.data.name} meets the condition '{self.where}'.")
        return selection

    @property
    def chosen(self) -> NDArray[np.bool_]:
        """The rows that `where` lets through."""
        return self.selection.used if self._rows is None else self._rows

    @property
    def sound(self) -> NDArray[np.bool_]:
        """The chosen rows, less the flagged ones."""
        return np.asarray(self.chosen & ~self.flagged)

    def near_room_temperature(self, rows: NDArray[np.bool_], found: Worksheet) -> NDArray[np.bool_]:
        """Those of some rows that are at one temperature, for methods that read rows and not sweeps."""
        temperature = self.signal("T")
        if temperature is None or not rows.any():
            return rows
        temperature = np.nan_to_num(temperature, nan=ROOM_TEMPERATURE)
        nearest = temperature[rows][np.argmin(np.abs(temperature[rows] - ROOM_TEMPERATURE))]
        others = rows & (np.abs(temperature - nearest) > SAME_TEMPERATURE)
        if others.any():
            text = f"Left out {others.sum()} rows at other temperatures than {nearest:.4g} K."
            found.note("left-out", text, remedy=choose_points("Choose others"))
        return np.asarray(rows & ~others)

    def in_window(self, sizes: Array) -> NDArray[np.bool_]:
        """Which sizes of a current lie in the window, whose ends may have a p-type device's sign."""
        low, high = self.window or (0, math.inf)
        if high <= 0 or (-math.inf < low < 0 and high == math.inf):
            low, high = -high, -low
        return (sizes >= low) & (sizes <= high)

    @property
    def unused(self) -> list[Remark]:
        """A note on the constants that were given for another method's sake."""
        device = devices().get(self.method.device)
        used = {*self.method.constants, *self.method.needs, *(device.voltages if device else ())}
        names = [name for name in self.fixed if name not in used and (device or not signal_unit(name))]
        if not names or self.method.device == "any":
            return []
        return [note("unused-constant", f"{self.method.name} does not use {', '.join(names)}.", *names)]

    def signal(self, name: str) -> Array | None:
        """A value a row with its sign as measured: a condition in the unit of a bare number, all else in SI."""
        values = self.selection.as_measured.get(name)
        if values is None or name in self.selection.assumed:
            return None
        return np.asarray(parse_unit(self.selection.needs[name].unit).from_si(values))

    def needed(self, name: str) -> Array:
        values = self.signal(name)
        if values is None:
            listed = ", ".join(list(self.data.columns)[:20])
            raise StudioError(
                f"Cannot tell which column of {self.data.name} holds {name}. The columns are {listed}.",
                remedy=choose_column(name),
            )
        return values

    def is_driven(self, name: str, curve: int) -> bool:
        """Whether a curve's swept column is one that the signal is made from."""
        swept = self.data.contents.info[curve].swept
        return name in self.columns or swept is None or swept in self.data.signal_columns(name)

    def branches(self, x: str, y: str) -> list[Sweep]:
        """Each one-way stretch of every curve along which x is swept, as an n-type device would give it."""
        return [sweep for curve in self._by_curve(x, y) for sweep in curve]

    def sweeps(self, x: str, y: str) -> list[Sweep]:
        """The main branch of every such curve: the longest, or of equal ones the first."""
        return [_main_branch(curve) for curve in self._by_curve(x, y)]

    def _by_curve(self, x_name: str, y_name: str) -> list[list[Sweep]]:
        if (x_name, y_name) not in self._branches:
            x, y = self.needed(x_name), self.needed(y_name)
            curves = rows_by_curve(self.data.column("curve")).values()
            found = [self._cut(x_name, y_name, rows[np.isfinite(x[rows] + y[rows])]) for rows in curves]
            self._branches[x_name, y_name] = ranked_by_temperature([curve for curve in found if curve])
        if not self._branches[x_name, y_name]:
            raise NoSweepError(
                f"{self.data.name} has no sweep of {x_name} with at least {FEWEST_POINTS} usable points of"
                f" {y_name}{' that meet the condition' if self.where else ''}."
            )
        return self._branches[x_name, y_name]

    def _cut(self, x_name: str, y_name: str, whole: Rows) -> list[Sweep]:
        """The branches of one curve. Readings in no order are pooled into one."""
        rows = whole[self.chosen[whole]]
        sound = rows[~self.flagged[rows]]
        if len(sound) < FEWEST_POINTS or not self._is_swept(x_name, sound):
            return []
        runs = [rows[run] for run in monotonic_runs(self.needed(x_name)[rows])]
        shortest = max(FEWEST_POINTS, len(rows) / 20) if len(runs) > 2 else FEWEST_POINTS
        longest = max(map(len, runs))
        runs = [run for run in runs if len(run) >= min(shortest, max(longest / 2, 4 * FEWEST_POINTS))] or [
            rows
        ]
        polarity = self._polarity(x_name, y_name, whole)
        sweeps = [self._sweep(x_name, y_name, run, polarity) for run in runs]
        return [sweep for sweep in sweeps if sweep is not None]

    def _sweep(self, x_name: str, y_name: str, run: Rows, polarity: int) -> Sweep | None:
        x, y = polarity * self.needed(x_name), self.needed(y_name)
        rows, left_out = run[~self.flagged[run]], run[self.flagged[run]]
        nodes, node_of = np.unique(x[rows], return_inverse=True)
        if len(nodes) < FEWEST_POINTS:
            return None
        remarks = []
        if len(left_out):
            text = f"Left out {len(left_out)} flagged points, such as readings in compliance."
            remarks.append(note("left-out", text))
        if len(nodes) > _MOST_POINTS:
            group = math.ceil(len(nodes) / _MOST_POINTS)
            text = f"The sweep is very dense, so each {group} neighbouring points were averaged."
            remarks.append(note("averaged", text))
            node_of //= group
            nodes = np.bincount(node_of, x[rows]) / np.bincount(node_of)
        means = np.bincount(node_of, y[rows]) / np.bincount(node_of)
        # The greatest forward readings show which way the current is counted.
        forward = means[nodes > 0] if (nodes > 0).any() and x_name != "Vgs" else means
        means *= np.sign(np.median(forward[np.argsort(np.abs(forward))[-3:]])) or 1.0
        levels = {name: self._level(name, rows) for name in self.constants if name != x_name}
        index = int(self.data.contents.curve[rows[0]])
        return Sweep(
            x_name=x_name,
            y_name=y_name,
            x=nodes,
            y=means,
            polarity=polarity,
            constants={name: level for name, level in levels.items() if level is not None},
            window=None if self.window is None else tuple(sorted(polarity * end for end in self.window)),
            index=index,
            label=self._labels[index],
            remarks=remarks,
            clipped=bool((x[left_out] > nodes[-1]).any()),
            branch=int(self._branch_numbers[rows[len(rows) // 2]]),
            rising=bool(x[rows[-1]] > x[rows[0]]),
            rows=run,
            nominal=next(
                (remark.about[0] for remark in self.selection.about_data if remark.code == "nominal-size"), ""
            ),
        )

    @cached_property
    def _labels(self) -> dict[int, str]:
        return {curve.index: curve.label for curve in self.data.curves}

    @cached_property
    def _branch_numbers(self) -> Array:
        return branch_numbers(self.data)

    def _is_swept(self, name: str, rows: Rows) -> bool:
        """A measured bias wavers; that is no sweep."""
        rivals = ("Vgs", "Vds") if name in ("Vgs", "Vds") else (name,)
        spans = {
            other: float(np.ptp(values[rows]))
            for other in rivals
            if (values := self.signal(other)) is not None
        }
        return spans[name] > _LEAST_SWEEP and not any(spans[name] < _WAVERS * span for span in spans.values())

    def _level(self, name: str, rows: Rows) -> float | None:
        """The value of what is constant along a curve."""
        values = self.signal(name)
        if values is None or not np.isfinite(values[rows]).all():
            return self.fixed.get(name)
        level = float(np.median(values[rows]))
        if name in voltage_terminals() and np.ptp(values[rows]) > _WAVERS * abs(level) + 2 * _LEAST_SWEEP:
            return None
        return level

    def _polarity(self, x_name: str, y_name: str, rows: Rows) -> int:
        """The selection's, unless the curve may be of a device that the reader did not judge by itself."""
        kinds = lineage(self.data.device)
        as_read = any(y_name in (*devices()[kind].currents, "C") for kind in kinds)
        as_read &= len(self.data.sources) <= 1 and not {x_name, y_name} & self.columns.keys()
        if self.polarity or self.data.given_polarity or as_read:
            return self.polarity or self.data.polarity
        device = devices().get(self.method.device)
        if device and device.delivers:
            signals = {name: self.needed(name)[rows] for name in (x_name, y_name)}
            match = device.recognise(signals.get)
            return match.polarity if match else self.data.polarity
        # The device conducts at the end of the sweep that has the larger reading.
        x, size = self.needed(x_name)[rows], np.abs(self.needed(y_name)[rows])
        off = np.median(x[size <= np.median(size)]) if x_name == "Vgs" or y_name == "C" else 0.0
        return -1 if np.median(x[np.argsort(size)[-3:]]) < off else 1

    def _column(self, name: str, text: str) -> str:
        if name not in (*self.method.needs, *self.method.options, *DENSITIES) and not signal_unit(name):
            known = [*self.method.needs, *voltage_terminals(), *current_terminals(), *condition_units()]
            raise StudioError(f"No method reads a quantity '{name}'. {suggest(name, [*known, *DENSITIES])}")
        if name not in DENSITIES:
            return str(text)
        found = self.data.find(str(text))
        if found is None or found == "curve":
            raise StudioError(f"{self.data.name} has no column '{text}'. {suggest(text, self.data.columns)}")
        if self.data.columns[found].quantity == "text":
            raise StudioError(f"Column '{found}' holds text, so it cannot be {name}.")
        return found


def _main_branch(branches: list[Sweep]) -> Sweep:
    # The turning point belongs to the first branch, which a loop's two ways must not be told apart by.
    main = max(branches, key=lambda sweep: len(sweep.rows) + 2 * (sweep is branches[0]))
    if len(branches) == 1:
        return main
    start, end = main.polarity * main.x[[0, -1] if main.rising else [-1, 0]] + 0.0
    other = next(sweep.branch for sweep in branches if sweep is not main)
    text = f"The sweep turns; the branch from {start:.4g} to {end:.4g} V was used."
    return main.with_remark(
        note("branch", text, remedy=choose_points("Choose another", f"branch == {other}"))
    )


def checked_constants(method: Method, fixed: Mapping[str, Any]) -> dict[str, Any]:
    """`fixed` as numbers in their declared units. A condition may have a list, with a value a curve."""
    known = known_constants(method)
    known |= {name: Option(unit) for name, unit in method.needs.items() if name not in known}
    checked: dict[str, Any] = {}
    for name, typed in fixed.items():
        if name not in known:
            raise StudioError(f"No method takes a fixed '{name}'. {suggest(name, known)}")
        if isinstance(typed, list | tuple | np.ndarray) and np.ndim(typed) == 1 and signal_unit(name):
            checked[name] = [known[name].parse(name, item) for item in typed]
        else:
            checked[name] = known[name].parse(name, typed)
    return checked


def _mapping(given: Any, option: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise StudioError(f"{option} must be a dict by name, not {given!r:.60}.")
    return given or {}


def _window(given: Any, unit: str) -> tuple[float, float] | None:
    if given is None:
        return None
    ends = re.split(r"[:,]", given) if isinstance(given, str) else given
    if not hasattr(ends, "__len__") or len(ends) != 2:
        kind = {"Hz": "frequencies", "A": "currents", "V": "voltages", "s": "times"}.get(unit, "values")
        raise StudioError(f"A window is two {kind}, such as 0.3:0.8 or (0.3, 0.8), not {given!r:.60}.")
    low, high = sorted(
        open_end if end is None or not str(end).strip() else parse_value(end, unit, "The window")
        for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    return low, high
