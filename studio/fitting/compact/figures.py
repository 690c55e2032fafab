"""The figure of a fit to several devices: points measured, solid lines fitted, dashed lines the card as it came."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from studio.devices.device import ROOM_TEMPERATURE
from studio.fitting.compact.errors import CardAnalysis
from studio.fitting.compact.scores import Score, file_of_each_curve, with_the_card
from studio.fitting.figures import fit_figure
from studio.fitting.problem import Index, Problem
from studio.modeling.model import Array
from studio.modeling.verilog_a.model import CompactModel
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.units import engineering

_THRESHOLD_CURRENT = 1e-7  # A, times W/L: the usual constant-current criterion.
_MOST_LINES = 4  # in a panel against L, W or T
_MOST_CURVES = 6
_STYLES = ("points", "line", "dashed")
_UNITS = {"L": "m", "W": "m", "T": "K"}


class _Device(NamedTuple):
    """Each figure three times: measured, fitted, and with the card."""

    conditions: dict[str, float]
    threshold: Array
    linear: Array
    saturated: Array


def _crossing(gate: Array, current: Array, level: float) -> float:
    below = np.flatnonzero(np.abs(current) < level)
    if not below.size or below[-1] == len(gate) - 1:
        return np.nan
    pair = slice(below[-1], below[-1] + 2)
    return float(np.interp(np.log(level), np.log(np.abs(current[pair]) + 1e-30), gate[pair]))


def _devices(model: CompactModel, problem: Problem, currents: Array) -> list[_Device]:
    """From the transfer curves with the least body bias. `currents` is (3, points)."""
    inputs = dict(zip(model.inputs, problem.inputs, strict=True))
    names = {"L": model.spelling("l"), "W": model.spelling("w"), "T": model.temperature}
    sign = np.sign(np.nanmedian(currents[0]))
    curves: dict[tuple[float, ...], list[Index]] = {}
    for order in problem.orders:
        order = order[np.isfinite(currents[0, order])]
        if len(order) > 2 and np.ptp(inputs["Vgs"][order]) > 10 * np.ptp(inputs["Vds"][order]):
            key = tuple(
                float(f"{inputs[name][order[0]]:.4g}") if name in inputs else 1.0 for name in names.values()
            )
            curves.setdefault(key, []).append(order[np.argsort(sign * inputs["Vgs"][order])])
    devices = []
    for key, orders in curves.items():
        body = [abs(inputs["Vbs"][order[0]]) if "Vbs" in inputs else 0.0 for order in orders]
        unbiased = [order for order, bias in zip(orders, body, strict=True) if bias <= min(body) + 1e-3]
        low, high = (pick(unbiased, key=lambda order: abs(inputs["Vds"][order[0]])) for pick in (min, max))
        squares = key[1] / key[0]
        threshold = [
            _crossing(inputs["Vgs"][low], own[low], _THRESHOLD_CURRENT * squares) for own in currents
        ]
        linear, saturated = (np.abs(currents[:, order[-1]]) / squares for order in (low, high))
        devices.append(_Device(dict(zip(names, key, strict=True)), np.array(threshold), linear, saturated))
    return devices


def _trends(devices: list[_Device], against: str) -> dict[str, list[_Device]]:
    """The longest runs of devices that differ only in `against`, at room temperature if that is not it."""
    runs: dict[str, list[_Device]] = {}
    room = min(
        (device.conditions["T"] for device in devices), key=lambda kelvin: abs(kelvin - ROOM_TEMPERATURE)
    )
    for device in sorted(devices, key=lambda device: device.conditions[against]):
        if against == "T" or device.conditions["T"] == room:
            others = [name for name in ("W", "L") if name != against]
            label = ", ".join(f"{name} = {engineering(device.conditions[name], 'm', 3)}" for name in others)
            runs.setdefault(label, []).append(device)
    longest = sorted(runs, key=lambda label: -len(runs[label]))[:_MOST_LINES]
    return {label: runs[label] for label in longest if len(runs[label]) > 1}


def _scaling_panels(devices: list[_Device]) -> list[Panel]:
    figures = {
        "threshold": Axis("Threshold, at 100 nA × W/L", "V"),
        "linear": Axis("Ids × L/W, full gate, lowest Vds", "A"),
        "saturated": Axis("Ids × L/W, full gate, highest Vds", "A"),
    }
    panels = []
    for against, unit in _UNITS.items():
        trends = _trends(devices, against)
        for figure, axis in figures.items() if trends else ():
            series = []
            for colour, (label, run) in enumerate(trends.items()):
                x = np.array([device.conditions[against] for device in run])
                versions = np.array([getattr(device, figure) for device in run]).T
                series += _three_ways(x, versions, label if figure == "threshold" else "", colour)
            panels.append(Panel(Axis(against, unit, log=against != "T"), axis, series))
    return panels


def _three_ways(x: Array, versions: Array, label: str, colour: int) -> list[Series]:
    labels = (label, "", "")
    return [Series(x, y, own, style, colour) for y, own, style in zip(versions, labels, _STYLES, strict=True)]  # type: ignore[arg-type]


def _file_panel(problem: Problem, name: str, readings: Array, orders: Sequence[Index], title: str) -> Panel:
    longest = max(orders, key=len)
    swept = int(np.argmax([len(np.unique(row[longest])) for row in problem.inputs]))
    inputs, shown = list(problem.model.inputs), orders[:: math.ceil(len(orders) / _MOST_CURVES)]
    stepped = [
        place
        for place, row in enumerate(problem.inputs)
        if place != swept and np.ptp(row[np.concatenate(shown)])
    ]
    size = np.abs(readings[0, np.concatenate(shown)])
    log = bool(size.max() > 1e3 * np.quantile(size, 0.2))
    series = []
    for colour, order in enumerate(shown):
        order = order[np.argsort(problem.inputs[swept, order])]
        label = ", ".join(f"{inputs[place]} = {problem.inputs[place, order[0]]:.3g}" for place in stepped)
        series += _three_ways(
            problem.inputs[swept, order],
            np.abs(readings[:, order]) if log else readings[:, order],
            label,
            colour,
        )
    quantities = problem.model.quantities
    x_axis = Axis(
        inputs[swept], quantities[inputs[swept]].symbol, log=quantities[inputs[swept]].symbol == "Hz"
    )
    limits = (0.3 * float(size[size > 0].min()), 3 * float(size.max())) if log else None
    return Panel(
        x_axis, Axis(f"|{name}|" if log else name, quantities[name].symbol, log, limits), series, title
    )


def _conditions(model: CompactModel, problem: Problem, point: int) -> str:
    values = dict(zip(model.inputs, problem.inputs[:, point], strict=True))
    sizes = [engineering(values[name], "m", 3) for name in map(model.spelling, "wl") if name in values]
    return ", ".join(filter(None, [" / ".join(sizes), f"{values[model.temperature]:.0f} K"]))


def file_figure(model: CompactModel, analysis: CardAnalysis, file: str) -> Figure:
    """Every curve of one file, or of one size and temperature of a table."""
    positions = [place for place, own in enumerate(file_of_each_curve(analysis.problem)) if own == file]
    return fit_figure(analysis, positions, with_the_card(model, analysis.problem))


def set_figure(model: CompactModel, analysis: CardAnalysis, files: Sequence[Score], title: str) -> Figure:
    problem = analysis.problem
    readings = np.stack([problem.measured, analysis.at.fitted, with_the_card(model, problem)], axis=1)
    panels = []
    if "Ids" in problem.outputs and (
        devices := _devices(model, problem, readings[problem.outputs.index("Ids")])
    ):
        panels += _scaling_panels(devices)
    file_of = file_of_each_curve(problem)
    for k, name in enumerate(problem.outputs):
        curves: dict[str, list[Index]] = {}
        for file, order in zip(file_of, problem.orders, strict=True):
            if analysis.used[k, order].any():
                curves.setdefault(file, []).append(order[analysis.used[k, order]])
        ranked = sorted(
            (score for score in files if score.name in curves), key=lambda score: score.fitted or 0.0
        )
        picks = {"Worst": -1} if k else {"Best": 0, "Median": len(ranked) // 2, "Worst": -1}
        for file, rank in {ranked[place].name: rank for rank, place in picks.items() if ranked}.items():
            panels.append(
                _file_panel(
                    problem,
                    name,
                    readings[k],
                    curves[file],
                    f"{rank} file: {_conditions(model, problem, curves[file][0][0])}",
                )
            )
    return Figure(f"{title} (dashed: the card as it came)", panels)
