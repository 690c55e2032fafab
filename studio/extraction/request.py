"""A user's data and options, checked and turned into the sweeps that methods work on."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from studio.data.branches import monotonic_runs
from studio.data.dataset import Dataset
from studio.data.table import rows_by_curve
from studio.data.where import where_mask
from studio.errors import StudioError, suggest
from studio.extraction.result import AssumptionError
from studio.extraction.sweep import Array, Sweep
from studio.files import plain
from studio.units import engineering, parse_value

# What `fixed` takes, with the unit of a bare number. All but the biases and theta1_0 are positive.
CONSTANTS = {
    "T": "K",
    "area": "cm^2",
    "A_star": "A/(cm^2*K^2)",
    "n": "",
    "gamma": "",
    "W": "m",
    "L": "m",
    "Cox": "F/cm^2",
    "I_crit": "A",
    "Vgs": "V",
    "Vds": "V",
    "Vbs": "V",
    "Vce": "V",
    "f": "Hz",
    "averages": "",
    "lorentzians": "",
    "gain": "V/A",
    "theta1_0": "1/V",
    "Rsd": "ohm",
    "lambda_t": "m",
}
BIASES = ("Vgs", "Vds", "Vbs", "Vce")
DENSITIES = ("S", "S_I", "S_Id", "S_V", "S_Vg")
SIGNALS = ("V", "I", "Vgs", "Vds", "Vbs", "Ids", "Vbe", "Vce", "Ic", "Ib", "T", "W", "L", "area", "f", "t")
_SIGNED, _MAY_BE_ZERO = (*BIASES, "theta1_0"), ("Rsd", "lorentzians")
_DEVICE_OF = {"I": "diode", "Ids": "mosfet", "Ic": "bipolar", "Ib": "bipolar"}
_PER_SIZE = {"current per width": ("W", 1.0, 1e-6, "1 µm"), "current density": ("area", 1e-4, 1.0, "1 cm²")}
_MOST_POINTS = 2000  # Each method smooths its curve hundreds of times to find its errors.
_FEWEST_POINTS = 5


class Request:
    """The arguments of one call of `extract`. `chosen` marks the rows that `where` lets through."""

    def __init__(
        self,
        data: Dataset,
        fixed: Mapping[str, Any] | None = None,
        columns: Mapping[str, str] | None = None,
        where: str | None = None,
        window: Any = None,
        polarity: int | None = None,
        window_unit: str = "V",
    ) -> None:
        if polarity not in (None, 1, -1):
            raise StudioError(f"polarity is 1, or -1 for a p-type device, not {polarity!r}.")
        self.data, self.polarity, self.window = data, polarity, _window(window, window_unit)
        self.fixed = {name: _constant(name, value) for name, value in _mapping(fixed, "fixed").items()}
        self.columns = {
            name: self._column(name, given) for name, given in _mapping(columns, "columns").items()
        }
        self.warnings: list[str] = []
        self._signals: dict[str, Array | None] = {}
        self._sweeps: dict[tuple[str, str], list[Sweep]] = {}
        self._described = {curve.index: curve for curve in data.curves}
        self.chosen = self._chosen(where)
        given = {"fixed": self.fixed, "columns": self.columns, "where": where, "window": self.window}
        self.settings = plain({key: value for key, value in {**given, "polarity": polarity}.items() if value})

    def varied(self, chosen: NDArray[np.bool_], without: str = "") -> "Request":
        """The same request for other rows, with no window, and without one of the fixed values."""
        fixed = {name: value for name, value in self.fixed.items() if name != without}
        other = Request(self.data, fixed, self.columns, polarity=self.polarity)
        other.chosen, other.warnings = chosen, self.warnings
        return other

    @property
    def device(self) -> str:
        """The kind of device: by the current that the user named, else as the data were read."""
        if self.columns.keys() & DENSITIES:
            return "spectrum"
        return next((_DEVICE_OF[name] for name in self.columns if name in _DEVICE_OF), self.data.device)

    def signal(self, name: str) -> Array | None:
        """A value a row, in the unit of CONSTANTS or else SI, with its sign as measured."""
        if name not in self._signals:
            values = self._read(name)
            if name == "area" and values is not None:
                values = 1e4 * values
            # A bias that the data hold tells their curves apart, so `fixed` only fills it in.
            if name in self.fixed and name in BIASES and values is not None:
                values = np.where(np.isnan(values), self.fixed[name], values)
            elif name in self.fixed and name != "f":  # A fixed f is where spectra are read.
                values = np.full(len(self.data), self.fixed[name])
            self._signals[name] = values
        return self._signals[name]

    def _read(self, name: str) -> Array | None:
        """A current per width or area is scaled by the device's size, or else by a nominal one."""
        sources = [self.columns[name]] if name in self.columns else self.data.signal_columns(name)
        per = _PER_SIZE.get(self.data.columns[sources[0]].quantity) if len(sources) == 1 else None
        if name not in self.columns and (per is None or name not in _DEVICE_OF):
            return self.data.signal(name)
        values = np.asarray(self.data.column(sources[0]), dtype=float)
        if per is None:
            return values
        size_name, to_si, nominal, words = per
        size = self.signal(size_name)
        if size is None:
            self.warnings.append(
                f"{sources[0]} is per unit of {size_name}, which is unknown: results are for {words}."
            )
        return np.asarray(values * to_si * (nominal if size is None else size))

    def needed(self, name: str) -> Array:
        values = self.signal(name)
        if values is None:
            raise StudioError(
                f"Cannot tell which column of {self.data.name} holds {name}. Use --column {name}=COLUMN"
                f" (`columns` in Python). The columns are {', '.join(list(self.data.columns)[:20])}."
            )
        return values

    def sweeps(self, x: str, y: str) -> list[Sweep]:
        """Every curve along which x is swept, without flagged rows and as an n-type device would give it."""
        if not self._sweeps:
            self._check_overrides()
        if (x, y) not in self._sweeps:
            found = [self._sweep(x, y, index, rows) for index, rows in self._curves()]
            self._sweeps[x, y] = [sweep for sweep in found if sweep is not None]
        if not self._sweeps[x, y]:
            raise AssumptionError(
                f"{self.data.name} has no sweep of {x} with at least {_FEWEST_POINTS} usable points of {y}"
                f"{' that the `where` condition lets through' if not self.chosen.all() else ''}."
            )
        return self._sweeps[x, y]

    def _check_overrides(self) -> None:
        """A fixed value wins over the data's, but must not give unlike curves one label."""
        for name in (name for name in ("T", "W", "L", "area") if name in self.fixed):
            values = self._read(name)
            stated = np.empty(0) if values is None else values[self.chosen & np.isfinite(values)]
            if not stated.size:
                continue
            to_si = 1e-4 if name == "area" else 1.0
            if np.ptp(stated) > 0.02 * stated.max():
                raise StudioError(
                    f"{name} is fixed, but it varies in the data. "
                    f"To choose a curve, use where: {name} == {self.fixed[name] * to_si:g}."
                )
            if abs(stated.mean() / to_si / self.fixed[name] - 1) > 0.005:
                given, was = (
                    engineering(v, CONSTANTS[name]) for v in (self.fixed[name], stated.mean() / to_si)
                )
                self.warnings.append(f"{name} is fixed at {given}, though the data say {was}.")

    def is_driven(self, name: str, curve: int) -> bool:
        """Whether a curve's swept column is one that the signal is made from."""
        swept = self._described[curve].swept
        return name in self.columns or swept is None or swept in self.data.signal_columns(name)

    def _curves(self) -> list[tuple[int, NDArray[np.intp]]]:
        return list(rows_by_curve(self.data.column("curve")).items())

    def _sweep(self, x_name: str, y_name: str, index: int, rows: NDArray[np.intp]) -> Sweep | None:
        x, y = self.needed(x_name), self.needed(y_name)
        whole = rows[np.isfinite(x[rows]) & np.isfinite(y[rows])]
        rows = whole[self.chosen[whole]]
        flagged = self.data.flags[rows] != 0
        rows, left_out = rows[~flagged], rows[flagged]
        if len(rows) < _FEWEST_POINTS or not self._is_swept(x_name, rows):
            return None
        polarity = self._polarity(x_name, y_name, whole)
        notes = [f"Left out {flagged.sum()} flagged points, such as readings in compliance."] * bool(
            flagged.any()
        )
        runs = [rows[run] for run in monotonic_runs(x[rows])]
        branch = max(runs, key=lambda run: len(np.unique(x[run])) + 2 * (run is runs[0]))
        if len(runs) > 1 and len(branch) >= max(_FEWEST_POINTS, len(rows) / 20):
            notes.append(
                f"The sweep turns; the branch from {x[branch[0]]:.4g} to {x[branch[-1]]:.4g} V was used."
                ' Choose with where="branch == 1", counting from 0.'
            )
            rows = branch
        nodes, node_of = np.unique(polarity * x[rows], return_inverse=True)
        if len(nodes) < _FEWEST_POINTS:
            return None
        if len(nodes) > _MOST_POINTS:
            group = -(-len(nodes) // _MOST_POINTS)
            notes.append(f"The sweep is very dense, so each {group} neighbouring points were averaged.")
            node_of //= group
            nodes = np.bincount(node_of, polarity * x[rows]) / np.bincount(node_of)
        means = np.bincount(node_of, y[rows]) / np.bincount(node_of)
        forward = means[nodes > 0] if (nodes > 0).any() and x_name != "Vgs" else means
        means *= np.sign(np.median(forward[np.argsort(np.abs(forward))[-3:]])) or 1.0
        known = {name: self._level(name, rows) for name in CONSTANTS if name != x_name}
        constants = {name: value for name, value in known.items() if value is not None}
        window = None if self.window is None else tuple(sorted(polarity * end for end in self.window))
        label = self._described[index].label
        clipped = bool((polarity * x[left_out] > nodes[-1]).any())
        return Sweep(x_name, y_name, nodes, means, polarity, constants, window, index, label, notes, clipped)

    def _is_swept(self, name: str, rows: NDArray[np.intp]) -> bool:
        """A measured bias wavers; that is no sweep."""
        spans = {
            other: float(np.ptp(values[rows]))
            for other in (("Vgs", "Vds") if name in ("Vgs", "Vds") else (name,))
            if (values := self.signal(other)) is not None
        }
        return spans[name] > 1e-3 and not any(spans[name] < 0.2 * span for span in spans.values())

    def _level(self, name: str, rows: NDArray[np.intp]) -> float | None:
        """The value of what is constant along a curve."""
        values = self.signal(name) if name in SIGNALS else None
        if values is None or not np.isfinite(values[rows]).all():
            return self.fixed.get(name)
        level = float(np.median(values[rows]))
        return None if name in BIASES and np.ptp(values[rows]) > 0.2 * abs(level) + 2e-3 else level

    def _polarity(self, x_name: str, y_name: str, rows: NDArray[np.intp]) -> int:
        if self.polarity is not None:
            return self.polarity
        as_read = self.data.device == _DEVICE_OF[y_name] and not {x_name, y_name} & set(self.columns)
        if as_read and len(self.data.sources) <= 1:
            return int(self.data.polarity)
        # The device conducts at the end of the sweep that has the larger current.
        x, size = self.needed(x_name)[rows], np.abs(self.needed(y_name)[rows])
        off = np.median(x[size <= np.median(size)]) if x_name == "Vgs" else 0.0
        return -1 if np.median(x[np.argsort(size)[-3:]]) < off else 1

    def _column(self, name: str, given: str) -> str:
        if name not in (known := (*SIGNALS, *DENSITIES)):
            raise StudioError(f"No method reads a quantity '{name}'. {suggest(name, known)}")
        found = self.data.find(str(given))
        if found is None or found == "curve":
            raise StudioError(
                f"{self.data.name} has no column '{given}'. {suggest(given, self.data.columns)}"
            )
        if self.data.columns[found].quantity == "text":
            raise StudioError(f"Column '{found}' holds text, so it cannot be {name}.")
        return found

    def _chosen(self, where: str | None) -> NDArray[np.bool_]:
        if not where:
            return np.ones(len(self.data), dtype=bool)
        names = {name: values for name in SIGNALS if (values := self.signal(name)) is not None}
        names["branch"] = np.zeros(len(self.data))
        for index, rows in self._curves():
            if swept := self._described[index].swept:
                x = np.nan_to_num(self.data.column(swept)[rows])
                for number, run in enumerate(monotonic_runs(x)):
                    names["branch"][rows[run]] = number
        chosen = where_mask(where, self.data, names)
        if not chosen.any():
            raise StudioError(f"No point of {self.data.name} meets the condition '{where}'.")
        return chosen


def _mapping(given: Any, option: str) -> Mapping[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise StudioError(f"{option} must be a dict by name, not {given!r:.60}.")
    return given or {}


def _constant(name: str, value: Any) -> float:
    if name not in CONSTANTS:
        raise StudioError(f"No method takes a fixed '{name}'. {suggest(name, CONSTANTS)}")
    number = parse_value(value, CONSTANTS[name], name)
    number = abs(number) if name == "I_crit" else number
    allowed = number > 0 or name in _SIGNED or (number == 0 and name in _MAY_BE_ZERO)
    if not (math.isfinite(number) and allowed):
        raise StudioError(
            f"{name} must be a {'finite' if name in _SIGNED else 'positive'} number, not {value}."
        )
    return number


def _window(given: Any, unit: str) -> tuple[float, float] | None:
    if given is None:
        return None
    ends = re.split(r"[:,]", given) if isinstance(given, str) else given
    if not hasattr(ends, "__len__") or len(ends) != 2:
        kind = {"Hz": "frequencies", "A": "currents"}.get(unit, "voltages")
        raise StudioError(f"A window is two {kind}, such as 0.3:0.8 or (0.3, 0.8), not {given!r:.60}.")
    low, high = sorted(
        open_end if end is None or not str(end).strip() else parse_value(end, unit, "The window")
        for end, open_end in zip(ends, (-math.inf, math.inf), strict=True)
    )
    return low, high
