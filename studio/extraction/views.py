"""Ready-made plots of a whole Dataset. `views_for` lists those that suit it, and `draw_view` draws one."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from studio.data.dataset import Dataset
from studio.data.table import rows_by_curve
from studio.errors import StudioError, suggest
from studio.extraction.bipolar.gummel import gain_curve
from studio.extraction.curve_derivatives import plotted_columns, quantity
from studio.extraction.diode.junction import Junction
from studio.extraction.noise import plots
from studio.extraction.request import Request
from studio.extraction.sweep import Array, Sweep
from studio.extraction.worksheet import AssumptionError
from studio.plotting.figure import Axis, Figure, Panel, Series

MOST_CURVES = 48


@dataclass(frozen=True)
class View:
    """`needs` names the swept voltage and the current that the data must have, or is ("f", "S") for noise."""

    name: str
    title: str
    needs: tuple[str, str] | None
    panels: Callable[[Request], list[Panel]]
    along: str = ""  # The quantity on its first x axis, if a window can be dragged there.


def views_for(data: Dataset) -> list[View]:
    """The views that suit a Dataset, the most telling first."""
    request = Request(data)

    def suits(view: View) -> bool:
        try:
            if view.needs is None:
                return bool(plotted_columns(data))
            x, y = view.needs
            if x == "f":
                with np.errstate(all="ignore"):
                    return bool(view.panels(_first_curves(request)[0]))
            return any(x != "Vbe" or request.is_driven(x, sweep.index) for sweep in request.sweeps(x, y))
        except StudioError:
            return False

    return [view for view in VIEWS.values() if suits(view)]


def draw_view(
    name: str, data: Dataset, *, where: str | None = None, temperature: float | None = None
) -> Figure:
    """A view of the first `MOST_CURVES` curves that `where` lets through. `temperature` is in K."""
    if name not in VIEWS:
        raise StudioError(f"'{name}' is not a view. {suggest(name, VIEWS)}")
    fixed = {"T": temperature} if temperature else None
    request, count = _first_curves(Request(data, fixed=fixed, where=where))
    some = f" (first {MOST_CURVES} of {count} curves)" if count > MOST_CURVES else ""
    with np.errstate(all="ignore"):
        return Figure(f"{VIEWS[name].title}: {data.name}{some}", VIEWS[name].panels(request))


def _first_curves(request: Request) -> tuple[Request, int]:
    """The request cut to `MOST_CURVES`, and how many it had."""
    numbers = request.data.column("curve")
    curves = np.unique(numbers[request.chosen])
    return request.restricted(request.chosen & np.isin(numbers, curves[:MOST_CURVES])), len(curves)


def _measured(request: Request, x: tuple[Array, Axis], y: tuple[Array, Axis]) -> Panel:
    """Every reading in the order it was taken; flagged ones are faint."""
    data, (xs, x_axis), (ys, y_axis) = request.data, x, y
    ys = np.abs(ys) if y_axis.log else ys
    series: list[Series] = []
    for colour, (curve, rows) in enumerate(
        zip(data.curves, rows_by_curve(data.column("curve")).values(), strict=True)
    ):
        rows = rows[request.chosen[rows] & np.isfinite(xs[rows])]
        if len(np.unique(xs[rows])) < min(len(rows), 2) or not len(rows):
            continue
        flagged = data.flags[rows] != 0
        alone = len(data.curves) == 1
        series.append(
            Series(
                xs[rows],
                np.where(flagged, np.nan, ys[rows]),
                "" if alone else curve.label,
                "points" if alone else "line",
                colour,
            )
        )
        if flagged.any():
            series.append(
                Series(xs[rows[flagged]], ys[rows[flagged]], "flagged" if alone else "", "excluded", colour)
            )
    return Panel(x_axis, replace(y_axis, label=f"|{y_axis.label}|") if y_axis.log else y_axis, series)


def _currents(x: str, y: str, *scales: bool) -> Callable[[Request], list[Panel]]:
    def panels(request: Request) -> list[Panel]:
        voltage = request.needed(x), Axis(x, "V")
        return [_measured(request, voltage, (request.needed(y), Axis(y, "A", log))) for log in scales]

    return panels


def _columns(request: Request) -> list[Panel]:
    x, (ys, y_axis) = (quantity(request.data, name) for name in plotted_columns(request.data))
    if request.data.device == "spectrum":
        return [
            _measured(
                request, (x[0], replace(x[1], log=True)), (ys, replace(y_axis, log=bool(np.nanmin(ys) >= 0)))
            )
        ]
    return [_measured(request, x, (ys, y_axis))]


def _each(sweeps: list[Sweep], draw: Callable[[Sweep], Series]) -> list[Series]:
    """A series for every curve that allows one; if none does, the reason."""
    series, reasons = [], []
    for sweep in sweeps:
        try:
            series.append(
                replace(draw(sweep), label=sweep.label if len(sweeps) > 1 else "", colour=sweep.index)
            )
        except AssumptionError as reason:
            reasons.append(reason)
    if not series:
        raise reasons[0]
    return series


def _slopes(x: str, name: str, *, log: bool) -> Callable[[Request], list[Panel]]:
    def panels(request: Request) -> list[Panel]:
        sweeps = request.sweeps(x, "Ids")
        series = _each(
            sweeps,
            lambda sweep: sweep.series(
                sweep.smooth.dydx, band=sweep.smooth.band if len(sweeps) < 4 else None
            ),
        )
        return [Panel(Axis(x, "V"), Axis(name, "S", log), series)]

    return panels


def _resistance(request: Request) -> list[Panel]:
    def draw(sweep: Sweep) -> Series:
        trace = Junction(sweep.despiked).trace
        return Series(trace.y, 1 / trace.slope)

    return [
        Panel(Axis("|I|", "A", True), Axis("r = dV/dI", "ohm", True), _each(request.sweeps("V", "I"), draw))
    ]


def _ideality(request: Request) -> list[Panel]:
    def draw(sweep: Sweep) -> Series:
        junction = Junction(sweep.despiked)
        if np.isnan(junction.ideality).all():
            raise AssumptionError("The current nowhere rises faster than the voltage, so it has no ideality.")
        return junction.sweep.series(junction.ideality, band=junction.ideality_band)

    sweeps = request.sweeps("V", "I")
    series = _each(sweeps, draw)
    top = 4 * max(float(np.nanquantile(one.y, 0.1)) for one in series)
    assumed = "At an assumed 300 K" if any(sweep.assumed_temperature for sweep in sweeps) else ""
    return [Panel(Axis("V", "V"), Axis("Local ideality", limits=(0, top)), series, assumed)]


def _gummel(request: Request) -> list[Panel]:
    collector, base = (_currents("Vbe", name, True)(request)[0] for name in ("Ic", "Ib"))
    alone = len(request.data.curves) == 1
    series = [
        replace(
            one,
            label="" if one.style == "excluded" else ", ".join(filter(None, [name, one.label])),
            colour=1 if alone and name == "Ib" else one.colour,
            style="dashed" if (name, one.style) == ("Ib", "line") else one.style,
        )
        for name, panel in (("Ic", collector), ("Ib", base))
        for one in panel.series
    ]
    return [Panel(collector.x, Axis("|Ic|, |Ib|", "A", True), series)]


def _gain(request: Request) -> list[Panel]:
    bases = {sweep.index: sweep for sweep in request.sweeps("Vbe", "Ib")}

    def draw(sweep: Sweep) -> Series:
        if sweep.index not in bases:
            raise AssumptionError("The base current has too few usable points.")
        _, current, gain, error = gain_curve(Junction(sweep), Junction(bases[sweep.index]))
        return Series(current, gain, band=(gain - 2 * error, gain + 2 * error))

    return [Panel(Axis("|Ic|", "A", True), Axis("Gain Ic/Ib"), _each(request.sweeps("Vbe", "Ic"), draw))]


VIEWS = {
    view.name: view
    for view in (
        View("spectrum", "Noise spectra", ("f", "S"), plots.spectra_view, "f"),
        View("normalized-noise", "Noise over the current squared", ("f", "S"), plots.normalized_view),
        View("iv", "Current", ("V", "I"), _currents("V", "I", True, False), "V"),
        View("dynamic-resistance", "Dynamic resistance", ("V", "I"), _resistance),
        View("ideality", "Local ideality", ("V", "I"), _ideality),
        View("transfer", "Transfer curves", ("Vgs", "Ids"), _currents("Vgs", "Ids", True, False), "Vgs"),
        View("gm", "Transconductance", ("Vgs", "Ids"), _slopes("Vgs", "gm", log=False)),
        View("output", "Output curves", ("Vds", "Ids"), _currents("Vds", "Ids", False), "Vds"),
        View("gds", "Output conductance", ("Vds", "Ids"), _slopes("Vds", "gds", log=True)),
        View("gummel", "Gummel plot", ("Vbe", "Ic"), _gummel, "Vbe"),
        View("gain", "Current gain", ("Vbe", "Ic"), _gain),
        View("collector", "Output curves", ("Vce", "Ic"), _currents("Vce", "Ic", False), "Vce"),
        View("noise-current", "Noise against current", ("f", "S"), plots.current_view, "I"),
        View("columns", "As measured", None, _columns),
    )
}
