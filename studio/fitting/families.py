"""Measured curves beside a model's, laid out by the kind of sweep: a transfer curve is never drawn against Vds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from studio.modeling.model import Array, Model
from studio.plotting.figure import Axis, Figure, Panel, Series
from studio.plotting.layout import short_labels

_SLOPE_NAMES = {("Ids", "Vgs"): "gm", ("Ids", "Vds"): "gds", ("Ic", "Vbe"): "gm", ("Ic", "Vce"): "go"}
_ALWAYS_A_FAMILY = (
    "Ids"  # Its linear plot, its logarithm and its slope each show faults that the others hide.
)
_LINEAR_FIRST = ("Vds", "Vce")
_WIDER = 1.5  # Another input must move so much further along a curve to count as the swept one.
_TURNING = 0.3  # Of the usual step. Where a sweep turns back the step is less, and there is no slope.
_SELDOM = (
    0.05  # With a larger share of negative slopes, as from self-heating, a logarithm would hide too much.
)
_MOST_TURNS = 4  # Rows that turn more often are in no order.
_BELOW_THE_DATA = 1e-2  # A model that falls without end would squeeze the data into a corner of the plot.


@dataclass(frozen=True)
class Drawn:
    """One output along one curve, in declared units with the device's own signs.

    x, measured, modelled, misfit: a value a reading, in the order in which they were taken.
    line, band: the model's x and y, dense enough to look smooth, and its confidence band.
    before: what the model gave at `x` before it was fitted.
    """

    label: str
    swept: str
    x: Array
    measured: Array
    modelled: Array
    misfit: Array
    line: tuple[Array, Array]
    band: tuple[Array, Array] | None = None
    before: Array | None = None


@dataclass(frozen=True)
class Output:
    """The curves of one output. `left_out` has the x and y of their unused readings, by what is swept."""

    name: str
    curves: Sequence[Drawn]
    left_out: Mapping[str, tuple[Array, Array]]
    log: bool
    misfit_unit: str


def axis_of(model: Model, name: str, log: bool = False, magnitude: bool = False) -> Axis:
    return Axis(f"|{name}|" if magnitude else name, model.quantities[name].symbol, log)


def is_logarithmic_sweep(x: Array) -> bool:
    """Points that crowd towards zero over decades, as a spectrum's do."""
    ordered = np.unique(x[np.isfinite(x)])
    return bool(
        len(ordered) > 2
        and ordered[0] > 0
        and ordered[-1] > 300 * ordered[0]
        and np.median(ordered) < 0.15 * ordered[-1]
    )


def relative_error(measured: Array, modelled: Array) -> float:
    """The rms difference, as a share of the rms reading."""
    known = np.isfinite(measured + modelled)
    size = np.linalg.norm(measured[known])
    return float(np.linalg.norm((modelled - measured)[known]) / size) if size else np.nan


def swept_along(model: Model, inputs: Array, usual: int) -> int:
    """Which of the `inputs` (inputs, points) one curve sweeps. It is the `usual` one unless that barely moves."""
    reach = np.ptp(inputs, axis=1)
    units = [model.quantities[name].unit.dimension for name in model.inputs]
    alike = np.where([unit == units[usual] for unit in units], reach, 0.0)
    if alike.max() > _WIDER * reach[usual]:
        return int(alike.argmax())
    if reach[usual] or not reach.any():
        return usual
    return int(np.argmax([len(np.unique(row)) for row in inputs]))


def family_figure(title: str, model: Model, outputs: Sequence[Output], *, fitted: bool = True) -> Figure:
    """Each output above its residuals. A family has four panels a kind of sweep, and then each curve's error."""
    kinds = list(dict.fromkeys(curve.swept for output in outputs for curve in output.curves))
    blocks = [
        _Block(model, output, swept, fitted)
        for swept in sorted(kinds, key=lambda name: name in _LINEAR_FIRST)
        for output in outputs
        if any(curve.swept == swept for curve in output.curves)
    ]
    if len(kinds) < 2 and all(block.output.name != _ALWAYS_A_FAMILY for block in blocks):
        panels = [panel for block in blocks for panel in (block.values(block.output.log), block.residuals())]
        return Figure(title, panels, stacked=True)
    panels = []
    for block in blocks:
        log = block.output.log and block.swept not in _LINEAR_FIRST
        panels += [block.values(log), block.values(not log), block.slopes(), block.residuals()]
    if sum(len(block.curves) for block in blocks) > 1:
        panels.append(_errors(blocks))
    return Figure(title, panels, columns=2)


class _Block:
    """The panels of one output against one input."""

    def __init__(self, model: Model, output: Output, swept: str, fitted: bool) -> None:
        self.model, self.output, self.swept, self.fitted = model, output, swept, fitted
        self.curves = [curve for curve in output.curves if curve.swept == swept]
        self.alone = len(output.curves) == 1
        x = np.concatenate([curve.x for curve in self.curves])
        self.x_axis = axis_of(model, swept, is_logarithmic_sweep(x))

    def _together(self, colour: int, points: Series, line: Series, before: Series | None) -> list[Series]:
        name = ("fit" if self.fitted else "model") if self.alone else ""
        style = "line" if self.fitted else "dashed"
        series = [
            replace(points, label=self.curves[colour].label, style="points", colour=colour),
            replace(line, label=name, style=style, colour=1 if self.alone else colour),  # type: ignore[arg-type]
        ]
        return series + ([replace(before, style="dashed", colour=colour)] if before else [])

    def values(self, log: bool) -> Panel:
        readings = np.concatenate([curve.measured for curve in self.curves])
        least = np.nanmin(np.abs(readings[readings != 0]), initial=np.inf)

        def shown(y: Array) -> Array:
            return np.where(np.abs(y) < _BELOW_THE_DATA * least, np.nan, np.abs(y)) if log else y

        series = []
        x, y = self.output.left_out.get(self.swept, (np.empty(0), np.empty(0)))
        if np.isfinite(y).any():
            series.append(Series(x, np.abs(y) if log else y, "left out", "excluded"))
        for colour, curve in enumerate(self.curves):
            band = None
            if curve.band and (self.output.log or not log):  # A linear band may reach below zero.
                low, high = np.sort([shown(edge) for edge in curve.band], axis=0)
                band = low, high
            order = np.argsort(curve.x, kind="stable")
            series += self._together(
                colour,
                Series(curve.x[order], shown(curve.measured)[order]),
                Series(curve.line[0], shown(curve.line[1]), band=band),
                None if curve.before is None else Series(curve.x[order], shown(curve.before)[order]),
            )
        y_axis = axis_of(self.model, self.output.name, log, log and bool((readings < 0).any()))
        return Panel(self.x_axis, y_axis, series)

    def slopes(self) -> Panel:
        """Model and readings are differenced alike, so that coarse steps do not pass for a misfit."""
        name, series = self.output.name, []
        for colour, curve in enumerate(self.curves):
            series += self._together(
                colour,
                _slope(curve.x, curve.measured),
                _slope(curve.x, curve.modelled),
                None if curve.before is None else _slope(curve.x, curve.before),
            )
        above, below = (self.model.quantities[one].symbol for one in (name, self.swept))
        unit = "S" if (above, below) == ("A", "V") else f"{above or 1}/{below}" if below else above
        label = _SLOPE_NAMES.get((name, self.swept), f"d{name}/d{self.swept}")
        falling = np.mean(np.concatenate([one.y for one in series]) < 0)
        log = self.swept in _LINEAR_FIRST and bool(falling < _SELDOM)
        return Panel(self.x_axis, Axis(label, unit, log), series)

    def residuals(self) -> Panel:
        series = [
            Series(curve.x, curve.misfit, style="points", colour=colour)
            for colour, curve in enumerate(self.curves)
        ]
        return Panel(self.x_axis, Axis("Residual", self.output.misfit_unit), series)


def _slope(x: Array, y: Array) -> Series:
    if np.count_nonzero(np.diff(np.sign(np.diff(x)))) > _MOST_TURNS:
        order = np.argsort(x, kind="stable")
        x, y = x[order], y[order]
    if len(x) < 2:
        return Series(x, np.full(len(x), np.nan))
    step = np.gradient(x)
    neighbours = np.gradient(np.concatenate([[0], np.cumsum(np.abs(np.diff(x)))]))
    step = np.where(np.abs(step) > _TURNING * neighbours, step, np.nan)
    return Series(x, np.gradient(y) / step)


def _errors(blocks: Sequence[_Block]) -> Panel:
    """A bar a curve, in that curve's colour."""
    series: list[Series] = []
    for block in blocks:
        for colour, curve in enumerate(block.curves):
            percent = 100 * relative_error(curve.measured, curve.modelled)
            series.append(Series(np.array([len(series) * 1.0]), np.array([percent]), "", "bars", colour))
    names = [curve.label for block in blocks for curve in block.curves]
    labels = tuple(short_labels(names).get(name, name) for name in names)
    return Panel(Axis("", categories=labels), Axis("rms error", "%"), series, "Each curve's error")
