"""Any figure or parameter of a series of devices, against their size, temperature or time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from studio.acquisition.rows import STRESS_TIME
from studio.data.dataset import Dataset
from studio.data.table import Array
from studio.devices.table import condition_units, voltage_terminals
from studio.errors import StudioError
from studio.extraction.analysis.result import Analysis
from studio.extraction.figures import FIGURES, customary_unit
from studio.findings import FAILED, GOOD, judgement, refusal
from studio.fitting.api import fit
from studio.jobs import checkpoint
from studio.modeling.model import Model
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.units import engineering, parse_unit, si_symbol

_SAME = 0.003  # Conditions within this share of each other are one level, as a measured temperature wavers.
_WIDEST_LEVEL = 3  # Times that. Near neighbours that reach further are a series in fine steps.
_SAME_BIAS = 0.005  # V
_MOST_LINES = 8
_WIDE = 30  # The ratio of values from which an axis is logarithmic.


def setting_units() -> dict[str, str]:
    """The SI unit of all that may set curves apart."""
    conditions = {name: si_symbol(parse_unit(unit).dimension) for name, unit in condition_units().items()}
    return conditions | {STRESS_TIME: "s", "t": "s", "Ib": "A"} | dict.fromkeys(voltage_terminals(), "V")


def _levels(values: pd.Series, step: float = 0.0) -> pd.Series:
    """Each value as the mean of those that are nearly equal to it."""
    ordered = values.dropna().sort_values()
    near = np.maximum(_SAME * ordered.abs(), step)
    levels = ordered.groupby((ordered.diff() > near).cumsum())
    is_one = levels.transform("max") - levels.transform("min") <= _WIDEST_LEVEL * near
    return levels.transform("mean").where(is_one, ordered).reindex(values.index)


def differing_conditions(data: Dataset) -> pd.DataFrame:
    """A row a curve, with the conditions in which curves differ. Mere repeats differ in when they began."""
    columns = {name: data.signal(name) for name in condition_units()}
    columns[STRESS_TIME] = data.column(STRESS_TIME) if data.find(STRESS_TIME) else None
    curve = data.column("curve")
    known = {name: values for name, values in columns.items() if values is not None}
    table = pd.DataFrame(known, index=curve).groupby(level=0).median().apply(_levels)
    table = table.loc[:, table.nunique() > 1] if len(table.columns) else table
    alike = len({str(one.biases) for one in data.curves}) == 1
    if table.columns.empty and alike and (time := data.signal("t")) is not None:
        table = pd.DataFrame({"t": time}, index=curve).groupby(level=0).min()
        return table.loc[:, table.nunique() > 1]
    return table


@dataclass(frozen=True)
class Trend:
    """`table` has the columns `along`, each of `units` with its `_stderr`, and `verdict`.

    Rows that differ in another of `along`, or in one of `apart`, are on different lines.
    """

    name: str
    table: pd.DataFrame
    units: dict[str, str]
    along: list[str]
    apart: list[str]

    def figure(self, names: Sequence[str], against: str) -> Figure:
        """A panel for each name, with bars of one standard error. Doubtful values are hollow."""
        return Figure(self.name, [self._panel(name, against) for name in names])

    def _lines(self, rows: pd.DataFrame, against: str) -> dict[str, pd.DataFrame]:
        """Those nearest to no bias, of the ones with several points. If none has, every point is a line."""
        units = setting_units()
        keys = [key for key in (*self.along, *self.apart) if key != against and rows[key].nunique() > 1]
        groups = list(rows.groupby(keys, dropna=False)) if keys else [((), rows)]
        lines = {}
        for values, own in sorted(groups, key=lambda group: np.nan_to_num(np.abs(group[0]))[::-1].tolist()):
            words = (
                f"{key} = {engineering(value, units[key], 3)}" if key in units else f"{key} {value:g}"
                for key, value in zip(keys, values, strict=True)
                if not pd.isna(value)
            )
            lines[", ".join(words)] = own
        return {label: own for label, own in lines.items() if own[against].nunique() > 1} or lines

    def _panel(self, name: str, against: str) -> Panel:
        unit, factor = customary_unit(name, self.units[name])
        rows = self.table.dropna(subset=[name, against]).sort_values(against)
        log_x = _is_wide(rows[against][rows[against] != 0].to_numpy(float))
        lines, series = self._lines(rows, against), list[Series]()
        most = _MOST_LINES if any(len(own) > 1 for own in lines.values()) else len(lines)
        for colour, (label, own) in enumerate(list(lines.items())[:most]):
            x, sound = own[against].to_numpy(float), (own["verdict"] == GOOD).to_numpy()
            y, error = (own[key].to_numpy(float) / factor for key in (name, f"{name}_stderr"))
            series.append(Series(x, y, label, "line", colour))
            series.append(Series(x[sound], y[sound], label, "points", colour, error=error[sound]))
            if not sound.all():
                series.append(Series(x[~sound], y[~sound], "doubtful", "excluded", error=error[~sound]))
            if log_x and x[0] == 0:  # A logarithmic axis has no place for the fresh device.
                series.append(Series(x[[min(1, len(x) - 1), -1]], y[[0, 0]], "at 0", "dashed", colour))
        title = f"{most} of {len(lines)} lines" if len(lines) > most else ""
        y_axis = Axis(name, unit, _is_wide(rows[name].to_numpy(float)))
        return Panel(Axis(against, setting_units()[against], log_x), y_axis, series, title)


def _is_wide(values: Array) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() >= _WIDE * values.min())


def figure_units(found: Analysis) -> dict[str, str]:
    """Of the figures in an analysis's table, which may include some that the quoted curve lacks."""
    units = found.units | {name: one.unit for name, one in FIGURES.items() if name not in found.units}
    return {name: unit for name, unit in units.items() if name in found.table}


def figure_trend(found: Analysis) -> Trend:
    """The figures of each curve."""
    if "curve" not in found.table:
        raise StudioError("This analysis has no figures curve by curve. Choose fewer files, or follow a fit.")
    conditions = differing_conditions(found.data)
    table = found.table.drop(columns=list(conditions), errors="ignore").join(conditions, on="curve")
    biases = [name for name in (*voltage_terminals(), "Ib") if name in table]
    for name in biases:
        table[name] = _levels(table[name].astype(float), 0.0 if name == "Ib" else _SAME_BIAS)
    return Trend(found.data.name, table, figure_units(found), list(conditions), [*biases, "branch"])


def for_one_device(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a joint fit, for one of its devices: what differed between curves is simply free."""
    kept = {key: value for key, value in options.items() if key not in ("per_curve", "per_group", "start")}
    free = [name for key in ("free", "per_curve", "per_group") for name in options.get(key, ())]
    return kept | {"free": list(dict.fromkeys(free))}


def parameter_trend(model: Model, data: Dataset, options: Mapping[str, Any]) -> Trend:
    """The model fitted to each device alone. A fit that fails gets a status, and no numbers."""
    conditions, kept = differing_conditions(data), for_one_device(options)
    devices = list(conditions.groupby(list(conditions), dropna=False))
    rows, units = [], dict[str, str]()
    for done, (values, curves) in enumerate(devices):
        checkpoint(done, len(devices))
        row = dict(zip(conditions, values, strict=True))
        try:
            result = fit(model, data.select(np.isin(data.column("curve"), curves.index)), **kept)
        except StudioError as error:
            rows.append(row | judgement([refusal(error)]))
            continue
        if result.verdict == FAILED:
            rows.append(row | judgement(result.all_remarks))
            continue
        cells = result.row()
        for name in result.reported():
            if name in row or name not in cells or not np.isfinite(result.stderr[name]):
                cells.pop(name, None)  # One device does not determine it, so its value means nothing.
                cells.pop(f"{name}_stderr", None)
            else:
                units[name] = result.units[name]
        rows.append(row | cells)
    if not units:
        raise StudioError(f"No device of {data.name} could be fitted alone: {rows[0]['status']}")
    return Trend(data.name, pd.DataFrame(rows), units, list(conditions), [])
